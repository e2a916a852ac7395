"""What the user is told of the places for chambers."""

from collections.abc import Iterator, Sequence

from epanet_opt.decisions.chambers import after_flow_valves, flow_valves_before
from epanet_opt.decisions.menu import SAME_PRESSURE_M
from epanet_opt.decisions.study import Study
from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.problem.deliveries import LEAST_DELIVERY_M3_S
from epanet_opt.problem.static import most_static_m
from epanet_opt.proposers.chambers.inlets import Inlet
from epanet_opt.proposers.chambers.models import CutStudy


def on_places(cut: CutStudy, unfit: list[str], has_any: bool) -> Iterator[str]:
    yield from _on_mains(cut, has_any)
    if on_loops := int((cut.tree.link[: cut.study.network.n_junctions] < 0).sum()):
        yield (
            say(
                "Chambers are offered only on the branches, and not at the {on_loops} junctions on loops or "
                "between sources. They are chosen for the heads that the largest pipes give there, so the choice "
                "is not proven.",
                on_loops=on_loops,
            )
        )
    if unfit:
        yield (
            say(
                "No chamber can go at {names}. It needs a junction on a branch, with only pipes, that feeds others "
                "and has no pump or inflow beyond it.",
                names=listing(unfit),
            )
        )
    if not has_any:
        yield say("[break_pressure] has no effect: there is no place for a chamber.")


def _on_mains(cut: CutStudy, has_any: bool) -> Iterator[str]:
    network = cut.study.network
    if cut.inlets and has_any:
        yield say(
            "The flow to {names} depends on the sizes, so the chambers are chosen for a range of flows, and the choice "
            "is not proven.",
            names=listing(dict.fromkeys(inlet.tank for inlet in cut.inlets)),
        )
    held = {inlet.tank for inlet in cut.inlets if inlet.needed_m3_s > LEAST_DELIVERY_M3_S}
    if names := listing(dict.fromkeys(inlet.tank for inlet in cut.inlets if inlet.tank not in held)):
        yield say(
            "No limit sets what the main to {names} must carry, so it may be laid too narrow. Give a model in which it "
            "delivers the flow you need, with its inlet open, and a min_delivery above zero.",
            names=names,
        )
    for end in cut.ends:
        _, *beyond = after_flow_valves(network, cut.tree, end)[::-1] or [end.tank]
        if (network.elevation_m[beyond] > network.elevation_m[end.tank]).any():
            yield say(
                "No chamber can go between the flow control valve {valve} and {tank}, as EPANET would run it dry. Put "
                "the valve just before {tank}.",
                valve=network.link_ids[flow_valves_before(network, cut.tree, end)[-1]],
                tank=network.node_ids[end.tank],
            )


def on_inlets(built: Study, inlets: Sequence[Inlet]) -> Iterator[str]:
    """A float valve shuts a main in, though the limit on static pressure is stated only for junctions."""
    network, static_m = built.network, built.static_head_m()
    most_m, ends = most_static_m(built.problem, network.units), (inlet.end_in(network) for inlet in inlets)
    over = (x.tank for x in ends if static_m[x.parent] - network.elevation_m[x.tank] > most_m + SAME_PRESSURE_M)
    if names := listing(network.node_ids[tank] for tank in dict.fromkeys(over)):
        yield say(
            "With its inlet shut, the main to {names} has more than max_static_pressure there. The limit holds only at "
            "junctions: to keep it, put one at the level of the inlet, with demand_nodes_only = true.",
            names=names,
        )


def on_dense_points() -> str:
    return say(
        "The points along the pipes are too many to try together. Some were tried, and then all near the chambers "
        "chosen, so the choice is not proven. For a proof, widen break_pressure.spacing."
    )
