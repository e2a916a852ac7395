"""Break-pressure chambers: where they may go, and the model with some of them in it.

A chamber is written as a PRV set to zero, from its junction to a new one from which the pipes then leave.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError
from epanet_opt.inp import Editor
from epanet_opt.inp.cutting import Part, cut_pipe
from epanet_opt.inp.document import MAX_ID_BYTES
from epanet_opt.inp.geometry import coordinates
from epanet_opt.inp.naming import caseless
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.branches import branches
from epanet_opt.network.graph import Tree
from epanet_opt.network.isolation import possible_directions
from epanet_opt.problem.added import (
    CHAMBER_OUTLET_SUFFIX,
    CHAMBER_SUFFIX,
    POINT_SUFFIX,
    REACH_SUFFIX,
    added_junctions,
    added_pipes,
    points_along_pipes,
)
from epanet_opt.problem.in_turn import tagged_junctions
from epanet_opt.problem.limits import case_orders
from epanet_opt.problem.statement import BreakPressure

MAX_POINTS = 5000
#: The valve has no loss of its own, so its diameter only shows in the velocity that EPANET reports.
_VALVE_DIAMETER_M = 0.1
#: The outlet is drawn this share of the way to the next node.
_OUTLET_OFFSET = 0.12

#: By pipe: the shares of its length, from its start, at which it is cut.
Cuts = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class End:
    """The link by which a main enters a tank or a reservoir, and the node before it."""

    link: int
    parent: int
    tank: int

    def sign(self, network: Network) -> int:
        """Return that of a flow into the tank."""
        return 1 if network.end_node[self.link] == self.tank else -1


def branches_of(study: Study, ends: Sequence[End] = ()) -> Tree:
    """Return the branches by every link that can ever be open, but the ends. A main beside a pipe counts with it."""
    usable = possible_directions(study.network, case_orders(study.conditions))[0]
    usable[study.waiting_pipes] = True
    usable[[*study.menu.twin[study.menu.twin != NO_TWIN], *(end.link for end in ends)]] = False
    return branches(study.network, usable)


def links_outwards(network: Network, tree: Tree, ends: Sequence[End]) -> list[tuple[int, int, int]]:
    """Return (node, parent, link) for each link, after its feeder. An end gets a node after all the others."""
    steps = [(node, int(tree.parent[node]), int(tree.link[node])) for node in tree.order.tolist()]
    steps += [(node, end.parent, end.link) for node, end in enumerate(ends, network.n_nodes)]
    return [step for step in steps if step[2] >= 0]


def flow_valves_before(network: Network, tree: Tree, end: End) -> list[int]:
    """Return the flow control valves on the branch to an end, from the tank upwards."""
    return [link for link in tree.link[tree.route(end.parent)[:-1]].tolist() if network.link_kind[link] == LinkKind.FCV]


def after_flow_valves(network: Network, tree: Tree, end: End) -> list[int]:
    """Return the junctions between a flow control valve and a tank. EPANET would run a chamber there dry."""
    valves, route = flow_valves_before(network, tree, end), tree.route(end.parent)
    return route[: tree.link[route].tolist().index(valves[-1]) + 1] if valves else []


def may_take_chamber(study: Study, tree: Tree, ends: Sequence[End]) -> Bools:
    """By node: whether it is on a branch, only pipes meet there, and nothing below needs head or sends water back."""
    network, fed = study.network, np.flatnonzero(tree.link >= 0)
    is_unfit = np.zeros(network.n_nodes)
    is_unfit[network.demands.node[network.demands.base_m3_s < 0]] = 1
    links = tree.link[fed]
    is_backwards = network.is_one_way[links] & (network.end_node[links] != fed)
    is_unfit[tree.parent[fed[np.isin(network.link_kind[links], (LinkKind.PUMP, LinkKind.PBV)) | is_backwards]]] = 1
    feeds = np.isin(np.arange(network.n_nodes), [*tree.parent, *(end.parent for end in ends)])
    suits = (tree.link >= 0) & (tree.accumulate(is_unfit) == 0) & feeds
    suits[[*network.start_node[network.n_pipes :], *network.end_node[network.n_pipes :]]] = False
    suits[[node for end in ends for node in after_flow_valves(network, tree, end)]] = False
    return np.asarray(suits)


def candidates(study: Study, tree: Tree, ends: Sequence[End], keys: BreakPressure) -> tuple[Bools, list[str]]:
    """Return by node whether a chamber may be built there; and the junctions that were named but cannot have one."""
    network, where = study.network, "break_pressure"
    suits = may_take_chamber(study, tree, ends)
    named = [] if keys.tag is None else tagged_junctions(network, keys.tag, where)
    if isinstance(keys.nodes, tuple):
        named += [network.find("junction", name, where) for name in keys.nodes]
    is_offered = np.isin(np.arange(network.n_nodes), named)
    if keys.nodes == "all" or (keys.nodes is None and keys.tag is None):
        is_offered[: network.n_junctions] |= ~added_junctions(network)
    is_offered[points_along_pipes(network)] = True
    return suits & is_offered, [network.node_ids[node] for node in dict.fromkeys(named) if not suits[node]]


def spacing_m(network: Network, keys: BreakPressure) -> float:
    """Infinite if there are to be no points."""
    if keys.spacing is None:
        return math.inf
    if (most_m := network.units.to_si(keys.spacing, "length", "break_pressure.spacing")) <= 0:
        raise InputError(f"break_pressure.spacing is {keys.spacing}. It must be above zero.")
    return most_m


def possible_cuts(study: Study, ends: Sequence[End], keys: BreakPressure) -> Cuts:
    """Return the points along the long branch pipes that are bought new, each by itself, and not yet cut."""
    network, menu, apart_m = study.network, study.menu, spacing_m(study.network, keys)
    if keys.spacing is None:
        return {}
    is_new = (study.new_bore_m == menu.diameter_m).all(axis=1) & (menu.diameter_m[:, 0] > 0) & (menu.twin == NO_TWIN)
    is_new &= (np.bincount(menu.gene)[menu.gene] == 1) & ~added_pipes(network)[menu.pipe]
    if study.problem.max_works is not None:  # Only its first reach is counted, so that must be a work in any size.
        is_new &= study.works_by_gene.min(axis=1)[menu.gene] > 0
    pipes = np.intersect1d(menu.pipe[is_new], [*branches_of(study, ends).link, *(end.link for end in ends)]).tolist()
    reaches = {network.link_ids[x]: math.ceil(network.length_m[x] / apart_m - 1e-9) for x in pipes}
    if (points := sum(reaches.values()) - len(reaches)) > MAX_POINTS:
        raise InputError(f"break_pressure.spacing gives {points:,} points; the limit is {MAX_POINTS:,}. Widen it.")
    taken = [caseless(name) for name in (*network.link_index, *network.node_index)]
    clashes = {
        name[: name.rfind(suffix)]
        for suffix in (REACH_SUFFIX, POINT_SUFFIX)
        for name in taken
        if name.rstrip("0123456789").endswith(suffix)
    }
    # The points of pipes A and a would be the same nodes to the GUI.
    clashes |= {name for name, count in Counter(map(caseless, reaches)).items() if count > 1}
    return {
        name: (np.arange(1, count) / count).tolist()
        for name, count in reaches.items()
        if count > 1
        and caseless(name) not in clashes
        and len(point_name(name, count).encode()) <= MAX_ID_BYTES
        and " " not in name
    }


def point_name(pipe: str, number: int) -> str:
    return f"{pipe}{POINT_SUFFIX}{number}"


def with_cuts(network: Network, cuts: Cuts) -> Network:
    """The ground is taken to fall evenly along a pipe, and to be at the water's level at a reservoir."""
    if not cuts:
        return network
    editor = Editor(network)
    places = coordinates(editor.document)
    for name, shares in cuts.items():
        pipe = network.link_index[name]
        lengths_m: Floats = np.diff([0, *shares, 1]) * network.length_m[pipe]
        names = [name, *(f"{name}{REACH_SUFFIX}{number + 2}" for number in range(len(shares)))]
        parts = [
            Part(x, part_m, network.diameter_m[pipe], network.roughness[pipe]) for x, part_m in zip(names, lengths_m)
        ]
        ground_m = network.ground_m[[network.start_node[pipe], network.end_node[pipe]]].tolist()
        cut_pipe(editor, network, pipe, parts, [point_name(name, n + 1) for n in range(len(shares))], ground_m, places)
    return editor.to_network()


def with_chambers(network: Network, feeders: Mapping[str, str]) -> Network:
    """`feeders` has, for each junction with a chamber, the node from which water comes to it."""
    editor, units = Editor(network), network.units
    places = coordinates(editor.document)
    for name, upstream in feeders.items():
        node, outlet, beyond = network.node_index[name], editor.new_id(name, CHAMBER_OUTLET_SUFFIX), []
        for column, ends, others in (
            (1, network.start_node, network.end_node),
            (2, network.end_node, network.start_node),
        ):
            for link in np.flatnonzero(ends == node):
                if (other := network.node_ids[others[link]]) != upstream:
                    editor.set(editor.link_rows[link], column, outlet)
                    beyond += [places[other]] if other in places else []
        editor.add("JUNCTIONS", [outlet, editor.node_rows[node].tokens[1], 0])
        valve = editor.new_id(name, CHAMBER_SUFFIX)
        editor.add("VALVES", [valve, name, outlet, round(_VALVE_DIAMETER_M / units.diameter_m), "PRV", 0, 0])
        if name in places:
            here = np.array(places[name])
            there = here + _OUTLET_OFFSET * (np.mean(beyond or [places[name]], axis=0) - here)
            editor.add("COORDINATES", [outlet, *(f"{value:.14g}" for value in there)])
    return editor.to_network()


def refuse_chambers(study: Study, job: str) -> None:
    if study.problem.break_pressure:
        raise InputError(
            f"{job} takes the chambers as they are. Place them with `size` first, and then give that file, "
            "without [break_pressure]."
        )
