"""Choosing the chambers. The sizes are then found anew on the model with those in it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.errors import listing
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.language import say
from epanet_opt.network.graph import Tree
from epanet_opt.problem.added import later_reaches
from epanet_opt.problem.chambers import (
    Cuts,
    branches_of,
    candidates,
    point_name,
    possible_cuts,
    with_chambers,
    with_cuts,
)
from epanet_opt.problem.prepare import prepare
from epanet_opt.problem.statement import BreakPressure
from epanet_opt.problem.study import Study
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.chamber_instants import first_instants, lacks_instants, with_failed_instants
from epanet_opt.sizing.linear.exact import has_fixed_flows
from epanet_opt.sizing.proof import is_provable
from epanet_opt.sizing.trees.forest import Forest, Plan
from epanet_opt.sizing.trees.planning import Planned, plan_forest
from epanet_opt.sizing.trees.programme import programme_forest

#: The share of the time for the grid, where a MILP may follow; and the most links times instants for that.
_GRID_SHARE, _MOST_TO_PROGRAMME = 0.7, 600
#: Where a plan may fail at other instants, it has this share of the time left, and is made anew at most so often.
_PLAN_SHARE, _MOST_REPLANS = 0.5, 8


@dataclass(frozen=True, eq=False)
class Chambered:
    #: The question with the chambers in its model.
    study: Study
    #: For every choice of chambers. It is infinite if none holds; None if that may not be claimed.
    bound: float | None
    warnings: tuple[str, ...]
    interrupted: bool = False
    has_places: bool = True
    #: The sizes that the chambers were chosen with.
    start: tuple[Ints, ...] = ()


def place_chambers(study: Study, keys: BreakPressure, split: bool, budget: Budget) -> Chambered:
    cuts = possible_cuts(study, branches_of(study), keys)
    cut = _with_cuts(study, cuts)
    tree, network = branches_of(cut), cut.network
    is_candidate, unfit = candidates(cut, tree, keys)
    warnings = list(_remarks(cut, tree, unfit, bool(is_candidate.any())))
    if not is_candidate.any():
        return Chambered(study, None, tuple(warnings), has_places=False)
    points = {
        network.node_index[point_name(pipe, n + 1)]: (pipe, x)
        for pipe, shares in cuts.items()
        for n, x in enumerate(shares)
    }
    forest_of = partial(Forest.of, tree=tree, candidates=set(np.flatnonzero(is_candidate).tolist()), points=points)
    forest, planned = _plan_for_every_instant(
        forest_of, partial(_with_chambers, study, cut), first_instants(cut, budget), split, budget
    )
    subproblem = forest.subproblem
    is_exact = is_provable(cut) and has_fixed_flows(subproblem) and not cut.lift and _is_all_branches(cut, tree)
    bound = (math.inf if forest.is_strained else planned.bound) if is_exact else None
    nodes = planned.plan.chambers if planned.plan else _as_low_as_may_be(forest)
    warnings += () if planned.plan else _why_none(forest, planned, keys)
    chosen: dict[str, list[float]] = {}
    names = {node: network.node_ids[node] for node in nodes}
    for node in sorted(names.keys() & points.keys(), key=lambda node: points[node]):
        chosen.setdefault(points[node][0], []).append(points[node][1])
        names[node] = point_name(points[node][0], len(chosen[points[node][0]]))
    placed = _with_chambers(study, _with_cuts(study, chosen), list(names.values()))
    sites = _sites_in(cut, cuts, placed, chosen)
    start = placed.menu.same_option(subproblem.menu, planned.plan.choices, sites) if planned.plan else np.full(1, -1)
    return Chambered(placed, bound, tuple(warnings), planned.interrupted, start=(start,) * bool(start.min() >= 0))


def _sites_in(cut: Study, cuts: Cuts, placed: Study, chosen: Cuts) -> Ints:
    """For each site of the study with only the chosen points: that which begins at the same place in `cut`."""
    pipe = [cut.network.link_index.get(name, -1) for name in placed.network.pipe_ids]
    for name, shares in chosen.items():
        begins_at = dict(zip(cuts[name], (reach for reach, _ in later_reaches(cut.network, name))))
        for share, (reach, _) in zip(shares, later_reaches(placed.network, name)):
            pipe[reach] = begins_at[share]
    site = {own: number for number, own in enumerate(cut.menu.pipe.tolist())}
    return np.array([site[pipe[own]] for own in placed.menu.pipe])


def _is_all_branches(study: Study, tree: Tree) -> bool:
    return bool((tree.link[: study.network.n_junctions] >= 0).all() and np.isin(study.menu.pipe, tree.link).all())


def _plan_for_every_instant(
    forest_of: Callable[[Evaluator], Forest],
    with_chambers_at: Callable[[list[str]], Study],
    subproblem: Subproblem,
    split: bool,
    budget: Budget,
) -> tuple[Forest, Planned]:
    """Plan again with the cases and times at which a plan fails, until there are none."""

    def plan(instants: Subproblem) -> tuple[Forest, Planned]:
        forest = forest_of(Evaluator(instants))
        return forest, _best_plan(forest, split, budget.share(_PLAN_SHARE if lacks_instants(instants) else 1))

    forest, planned = plan(subproblem)
    try:
        for _ in range(_MOST_REPLANS):
            if not planned.plan or planned.interrupted or budget.seconds_left <= 0 or not lacks_instants(subproblem):
                break
            chambered = with_chambers_at([subproblem.network.node_ids[node] for node in planned.plan.chambers])
            subproblem = with_failed_instants(subproblem, chambered, planned.plan.choices)
            if subproblem is forest.subproblem:
                break
            later, again = plan(subproblem)
            if not again.plan and again.bound < math.inf:  # It ran out of time: other sizes may yet save the last.
                return forest, replace(planned, interrupted=again.interrupted)
            forest, planned = later, replace(again, bound=max(again.bound, planned.bound))
    except KeyboardInterrupt:
        return forest, replace(planned, interrupted=True)
    return forest, planned


def _best_plan(forest: Forest, split: bool, budget: Budget) -> Planned:
    if not forest.has_zones:
        return Planned(None, math.inf)
    is_small = len(forest.branches) * len(forest.subproblem.instants) <= _MOST_TO_PROGRAMME
    grid = plan_forest(forest, budget.share(_GRID_SHARE if is_small else 1))
    known = -math.inf if split else grid.bound
    if grid.interrupted or (grid.is_settled and not split) or (grid.plan and not is_small):
        return replace(grid, bound=known)
    exact = programme_forest(forest, split, grid.plan, budget)
    plan = _cheaper(grid.plan, exact.plan)
    return Planned(plan, min(max(known, exact.bound), plan.cost if plan else math.inf), exact.interrupted)


def _cheaper(*plans: Plan | None) -> Plan | None:
    return min(filter(None, plans), key=lambda each: each.cost, default=None)


def _as_low_as_may_be(forest: Forest) -> list[int]:
    """Where no plan holds, break the pressure as the static limits need, so that the nearest shows the obstacle."""
    study, ground_m = forest.study, forest.study.network.elevation_m
    surge_m = float(study.to_cover_m(np.zeros(1))[0])
    strongest_m = (study.catalog.rating_m.max() - surge_m) / study.problem.class_factor
    most_m = np.minimum(study.most_static_head_m, ground_m[: study.network.n_junctions] + strongest_m)
    by_node, static_m, placed = {x.node: x for x in forest.branches}, study.static_head_m(), set[int]()
    for each in forest.branches:
        above, places = by_node.get(each.parent), list[int]()
        while above and above.node not in placed:
            places += [above.node] * above.is_candidate
            above = by_node.get(above.parent)
        if min(static_m[each.node], ground_m[above.node] if above else math.inf) > most_m[each.node]:
            placed.update(places[:1])
    return sorted(placed)


def _with_cuts(study: Study, cuts: Cuts) -> Study:
    return prepare(with_cuts(study.original, cuts), study.problem, study.original) if cuts else study


def _with_chambers(study: Study, cut: Study, junctions: list[str]) -> Study:
    """`cut` is the study with the points along its pipes."""
    if not junctions:
        return cut
    parent, network = branches_of(cut).parent, cut.network
    feeders = {name: network.node_ids[parent[network.node_index[name]]] for name in junctions}
    return prepare(with_chambers(cut.original, feeders), study.problem, study.original)


def _remarks(study: Study, tree: Tree, unfit: list[str], has_any: bool) -> Iterator[str]:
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


def _why_none(forest: Forest, planned: Planned, keys: BreakPressure) -> Iterator[str]:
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
