"""Why no choice of chambers holds, and what to change."""

import math
from collections.abc import Iterator

import numpy as np

from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.problem.added import later_reaches
from epanet_opt.problem.statement import BreakPressure
from epanet_opt.proposers.chambers.models import CutStudy
from epanet_opt.proposers.chambers.points import Points
from epanet_opt.proposers.trees.branch import Branch
from epanet_opt.proposers.trees.forest import Forest
from epanet_opt.proposers.trees.planning import Planned


def off_the_branches(uncut: CutStudy) -> Iterator[str]:
    if len(over := np.intersect1d(uncut.study.over_static(), np.flatnonzero(uncut.tree.link < 0))):
        yield say(
            "No chamber can lower the static pressure at {names}, on a loop or between sources. Where mains join, "
            "model the collecting chamber as a tank; on a loop, put PRVs in the model.",
            names=listing(uncut.study.network.node_ids[node] for node in over),
        )


def why_none(forest: Forest | None, planned: Planned, keys: BreakPressure, points: Points) -> Iterator[str]:
    """There is no forest if there is no place for a chamber."""
    if forest is None:
        yield from [_more_places(keys, points) + "."] * (keys.spacing is None)
    elif forest.study.strongest_m <= 0:
        yield say("No class covers even surge_allowance. Lower it, or offer stronger pipes.")
    elif not forest.has_zones:
        yield _without_zones(forest, keys, points)
    elif planned.bound == math.inf:
        yield say(
            "No choice of chambers and sizes meets the limits. {remedy}; or offer more sizes.",
            remedy=_more_places(keys, points),
        )
    else:
        yield say("No choice of chambers and sizes was found that meets the limits.")


def _without_zones(forest: Forest, keys: BreakPressure, points: Points) -> str:
    """Name the first junctions on their routes that no chamber above could serve."""
    study, lacking = forest.study, {each.node: each for each in forest.branches if not each.zones}
    first = [each for each in lacking.values() if each.parent not in lacking]
    if beyond := [each for each in first if each.low_m.max() - each.ground_m > study.most_fall_m]:
        return say(
            "The minimum pressure at {names} is more than max_static_pressure or the classes allow.",
            names=_names(forest, beyond),
        )
    remedy = _more_places(keys, points)
    if uncut := [name for name in (study.network.link_ids[each.link] for each in first) if name in points.left_whole]:
        remedy = _more_junctions(uncut)
    return say(
        "No place for a chamber gives {names} both its minimum pressure and a static pressure within the "
        "limit and the classes. {remedy}.",
        names=_names(forest, first),
        remedy=remedy,
    )


def _more_places(keys: BreakPressure, points: Points) -> str:
    if keys.spacing is None:
        return say("Offer more places, such as with break_pressure.spacing")
    if points.left_whole and not points.every:
        return _more_junctions(sorted(points.left_whole))
    return say("Ease the limits") if points.are_dense else say("Shorten break_pressure.spacing")


def _more_junctions(pipes: list[str]) -> str:
    return say(
        "Put junctions along {pipes}: only a new branch pipe with a size of its own gets points", pipes=listing(pipes)
    )


def _names(forest: Forest, branches: list[Branch]) -> str:
    network = forest.study.network
    along = {
        x: say("a point of {pipe}", pipe=pipe) for pipe in network.pipe_ids for _, x in later_reaches(network, pipe)
    }
    return listing(along.get(name, name) for name in (network.node_ids[each.end] for each in branches))
