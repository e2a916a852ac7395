"""What the user is told of the places for chambers, and of why no choice of them holds."""

import math
from collections.abc import Iterator

from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.network.graph import Tree
from epanet_opt.problem.added import later_reaches
from epanet_opt.problem.statement import BreakPressure
from epanet_opt.problem.study import Study
from epanet_opt.sizing.trees.forest import Forest
from epanet_opt.sizing.trees.planning import Planned


def on_places(study: Study, tree: Tree, unfit: list[str], has_any: bool) -> Iterator[str]:
    if on_loops := int((tree.link[: study.network.n_junctions] < 0).sum()):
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


def why_none(forest: Forest, planned: Planned, keys: BreakPressure) -> Iterator[str]:
    network, lacking = forest.study.network, {each.node: each.parent for each in forest.branches if not each.zones}
    along = {
        x: say("a point of {pipe}", pipe=pipe) for pipe in network.pipe_ids for _, x in later_reaches(network, pipe)
    }
    ids = [along.get(name, name) for name in network.node_ids]
    remedy = (
        say("Offer more places, such as with break_pressure.spacing")
        if keys.spacing is None
        else say("Shorten break_pressure.spacing")
    )
    if first := [ids[node] for node, parent in lacking.items() if parent not in lacking]:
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
