"""What the user is told of the places for chambers, and of why no choice of them holds."""

import math
from collections.abc import Iterator, Sequence

from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.problem.added import later_reaches
from epanet_opt.problem.chambers import after_flow_valves, flow_valves_before
from epanet_opt.problem.menu import SAME_PRESSURE_M
from epanet_opt.problem.statement import BreakPressure
from epanet_opt.problem.static import most_static_m
from epanet_opt.problem.study import Study
from epanet_opt.sizing.chambers.inlets import Inlet
from epanet_opt.sizing.chambers.models import CutStudy
from epanet_opt.sizing.trees.forest import Forest
from epanet_opt.sizing.trees.planning import Planned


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
            "junctions: to keep it, put one just before the inlet, with demand_nodes_only = true.",
            names=names,
        )


def why_none(forest: Forest, planned: Planned, keys: BreakPressure) -> Iterator[str]:
    network, lacking = forest.study.network, {each.node: each for each in forest.branches if not each.zones}
    along = {
        x: say("a point of {pipe}", pipe=pipe) for pipe in network.pipe_ids for _, x in later_reaches(network, pipe)
    }
    ids = [along.get(name, name) for name in network.node_ids]
    remedy = (
        say("Offer more places, such as with break_pressure.spacing")
        if keys.spacing is None
        else say("Shorten break_pressure.spacing")
    )
    if first := [ids[each.end] for each in lacking.values() if each.parent not in lacking]:
        yield (
            say(
                "No place for a chamber gives {names} both its minimum pressure and a static pressure within the "
                "limit and the classes. {remedy}.",
                names=listing(first),
                remedy=remedy,
            )
        )
    else:
        found = say("meets") if planned.bound == math.inf else say("was found that meets")
        yield say(
            "No choice of chambers and sizes {found} the limits. {remedy}; or offer more sizes.",
            found=found,
            remedy=remedy,
        )
