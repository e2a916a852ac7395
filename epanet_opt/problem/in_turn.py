"""What a case takes in turn: its hydrants, each with a flow, or its links out of service."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.epanet.bare_columns import bare_column_warnings
from epanet_opt.errors import InputError, listing, suggestion
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.isolation import possible_directions
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.added import added_junctions, added_pipes
from epanet_opt.problem.statement import CaseKeys
from epanet_opt.spreadsheet.ids import settle_ids
from epanet_opt.spreadsheet.sheet import LABEL, NODE, REMARKS, Sheet
from epanet_opt.units import Quantity

_VOCABULARY = {
    "ignored": REMARKS,
    "flow": r"flows?|fire(?! hydrant)|caudal|incendio|vazao|debit|demands?|demandas?|demandes?|besoins?|q",
    # A report of fire flows also names, for each hydrant, the junction with the least pressure.
    "": r"(junction|node) (w|with)",
    "node": rf"{NODE}|hydrants?|hidrantes?|poteaux?|bouches?",
    "label": LABEL,
}
#: Of several flows, as in a report of fire flows, these words mark the one to draw.
_NEEDED = r"\b(needed|required|requerid[oa]|necesario|necessari[oa]|requis|necessaire)\b"
_FIRE = r"\b(fire|incendio|incendie)\b"


def read_hydrants(network: Network, case: CaseKeys, where: str, warnings: list[str]) -> dict[int, float]:
    """Return each hydrant's flow in m3/s; NaN where none is given. A table counts more than a tag."""
    usual_m3_s = math.nan if case.fire_flow is None else _flow_m3_s(network, case.fire_flow, f"{where}: fire_flow")
    own = dict(_by_tag(network, case, where)) | (
        _from_table(network, case.fire_flows, warnings) if case.fire_flows else {}
    )
    if isinstance(case.fire_nodes, str):
        chosen = network.has_demand if case.fire_nodes == "demand" else ~added_junctions(network)
        nodes = np.flatnonzero(chosen).tolist()
    else:
        nodes = [network.find("junction", name, where) for name in case.fire_nodes]
    if case.fire_flow is not None and not case.fire_nodes:
        raise InputError(f"{where}: give both fire_flow and fire_nodes.")
    if case.fire_nodes and (others := listing(network.node_ids[node] for node in sorted(own.keys() - set(nodes)))):
        warnings.append(
            say(
                "{where}: {others} has a fire flow, but is not among fire_nodes, and is left out.",
                where=where,
                others=others,
            )
        )
    return {node: own.get(node, usual_m3_s) for node in (nodes if case.fire_nodes else sorted(own))}


def _flow_m3_s(network: Network, given: Quantity, where: str) -> float:
    if (flow_m3_s := network.units.to_si(given, "flow", where)) < 0:
        raise InputError(f"{where} is {given}. It must not be negative.")
    return flow_m3_s


def tagged_junctions(network: Network, tag: str, where: str) -> list[int]:
    if not (nodes := [node for node, each in network.node_tags.items() if each == tag and node < network.n_junctions]):
        hint = suggestion(tag, network.node_tags.values()) or " Tag the junctions in EPANET."
        raise InputError(f"{where}: no junction of {network.name} has the tag '{tag}'.{hint}")
    return nodes


def _by_tag(network: Network, case: CaseKeys, where: str) -> Iterator[tuple[int, float]]:
    for tag, given in case.fire_flow_by_tag.items():
        flow_m3_s = _flow_m3_s(network, given, f"{where}: the fire flow of {tag}")
        yield from dict.fromkeys(tagged_junctions(network, tag, where), flow_m3_s).items()


def _from_table(network: Network, path: Path, warnings: list[str]) -> dict[int, float]:
    table = Sheet(path, _VOCABULARY, [("node", "label"), ("flow",)], "node, fire_flow_lps")
    settle_ids(table, "node", network.node_index, network.n_junctions)
    table.prefer("flow", _NEEDED, _FIRE)
    found: dict[int, float] = {}
    warnings += table.unused()
    for cell, flow_m3_s in zip(table.cells("node"), table.quantities("flow", network.units, "flow").tolist()):
        if (node := network.find("junction", cell.text, cell.place)) in found:
            raise InputError(f"{cell.place}: node {cell.text} is listed twice. Keep one row for it.")
        if not flow_m3_s >= 0:
            raise InputError(f"{cell.place}: give node {cell.text} a fire flow of zero or more, or delete its row.")
        found[node] = flow_m3_s
    warnings += bare_column_warnings(table, network)
    return found


def listed_outages(network: Network, case: CaseKeys, where: str) -> list[int]:
    return list(dict.fromkeys(network.find("link", name, where) for name in case.each_out_of_service))


def outages_to_size_for(network: Network, case: CaseKeys, where: str, warnings: list[str]) -> list[int]:
    """`all` is the same pipes before and after sizing, so that `check` asks what `size` did."""
    if case.each_out_of_service != "all":
        return listed_outages(network, case, where)
    pipes = np.flatnonzero(~added_pipes(network))
    is_one_way = network.link_kind[pipes] == LinkKind.CHECK_VALVE
    if names := listing(network.link_ids[pipe] for pipe in pipes[is_one_way]):
        warnings.append(
            say(
                "{where}: EPANET cannot close a check valve, so {names} is never out of service.",
                where=where,
                names=names,
            )
        )
    return list(pipes[~is_one_way].tolist())


def isolated_by_each(network: Network, scenario: Scenario, links: list[int]) -> Iterator[Bools]:
    """For each link, by junction: whether water can reach it only through that."""
    from scipy.sparse import csgraph, csr_array

    # Arcs lead from an extra vertex to every source, and along each link in the ways that it lets water through.
    root, stays = network.n_nodes, ~np.isin(np.arange(network.n_links), scenario.closed)
    forwards, backwards = (np.flatnonzero(x & stays) for x in possible_directions(network, scenario.orders))
    sources = np.arange(network.n_junctions, root)
    tails = np.concatenate([network.start_node[forwards], network.end_node[backwards], np.full(len(sources), root)])
    heads = np.concatenate([network.end_node[forwards], network.start_node[backwards], sources])
    order = np.argsort(tails, kind="stable")
    link_of, first = (
        np.concatenate([forwards, backwards, -sources - 1])[order],
        np.searchsorted(tails[order], range(root + 2)),
    )

    def out_of_reach_without(closed: int) -> Bools:
        ends = np.where(link_of == closed, root, heads[order]).astype(np.int32)
        arcs = csr_array((np.ones(len(ends)), ends, first.astype(np.int32)), shape=(root + 1,) * 2)
        is_dry = np.ones(root + 1, dtype=bool)
        is_dry[csgraph.breadth_first_order(arcs, root, return_predecessors=False)] = False
        return is_dry[: network.n_junctions]

    before = out_of_reach_without(network.n_links)
    for link in links:
        yield out_of_reach_without(link) & ~before
