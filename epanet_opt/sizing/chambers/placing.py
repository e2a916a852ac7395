"""From the places for chambers to the model with the chosen ones in it."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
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
from epanet_opt.sizing.chambers.instants import first_instants
from epanet_opt.sizing.chambers.planning import best_plan, plan_for_every_instant
from epanet_opt.sizing.chambers.remarks import on_places, why_none
from epanet_opt.sizing.linear.exact import has_fixed_flows
from epanet_opt.sizing.outcome import PROVEN_GAP
from epanet_opt.sizing.proof import is_provable
from epanet_opt.sizing.trees.forest import Forest, Plan
from epanet_opt.sizing.trees.planning import CLOSE_ENOUGH, Planned

#: The share of a scheme's time for choosing the chambers: on a tree, where that settles the sizes too, and otherwise.
_TREE_SHARE, _LOOPS_SHARE = 0.8, 0.5
#: Of that, the share for a plan with chambers at junctions only, before one with points along the pipes.
_JUNCTIONS_SHARE = 0.35
#: A plan that was cut short is worth a warning unless it is this near its bound.
_NEAR_BOUND = 0.005


@dataclass(frozen=True, eq=False)
class Chambered:
    #: The question with the chambers in its model.
    study: Study
    #: For every choice of chambers. It is infinite if none holds; None if that may not be claimed.
    bound: float | None
    warnings: tuple[str, ...]
    planned: Planned
    has_places: bool = True
    #: The sizes that the chambers were chosen with.
    choices: Ints | None = None

    @property
    def cost(self) -> float:
        return self.planned.plan.cost if self.planned.plan else math.inf

    @property
    def rank(self) -> tuple[bool, float]:
        return self.planned.fails or not self.planned.plan, self.cost

    @property
    def is_final(self) -> bool:
        return self.bound is not None and self.cost * (1 - CLOSE_ENOUGH) <= self.bound < math.inf

    @property
    def may_gain_from_time(self) -> bool:
        return self.planned.is_cut_short and self.planned.bound < self.cost * (1 - _NEAR_BOUND)


def place_chambers(study: Study, keys: BreakPressure, split: bool, budget: Budget) -> Chambered:
    """Points along the pipes slow the planning and coarsen its grid, so a plan without them comes first."""
    tree = branches_of(study)
    cuts = possible_cuts(study, tree, keys)
    budget = budget.share(_TREE_SHARE if _is_all_branches(study, tree) and not split else _LOOPS_SHARE)
    plain = _place(study, {}, split, None, budget.share(_JUNCTIONS_SHARE if cuts else 1))
    if not cuts:
        return plain
    if plain.planned.interrupted:
        return replace(plain, bound=None)
    try:
        along = _place(study, cuts, split, plain.planned.plan, budget)
    except KeyboardInterrupt:
        return replace(plain, bound=None, planned=replace(plain.planned, interrupted=True))
    if along.rank <= (plain.rank[0], plain.cost * (1 - PROVEN_GAP)):
        return along
    bound = along.bound if along.bound != math.inf else None
    return replace(plain, bound=bound, planned=replace(along.planned, plan=plain.planned.plan))


def _place(study: Study, cuts: Cuts, split: bool, earlier: Plan | None, budget: Budget) -> Chambered:
    cut, keys = _with_cuts(study, cuts), study.problem.break_pressure
    assert keys is not None
    tree, network = branches_of(cut), cut.network
    is_candidate, unfit = candidates(cut, tree, keys)
    warnings = list(on_places(cut, tree, unfit, bool(is_candidate.any())))
    if not is_candidate.any():
        return Chambered(study, None, tuple(warnings), Planned(None, -math.inf), has_places=False)
    points = {
        network.node_index[point_name(pipe, n + 1)]: (pipe, x)
        for pipe, shares in cuts.items()
        for n, x in enumerate(shares)
    }

    def planner(instants: Subproblem, earlier: Plan | None, share: Budget) -> tuple[Forest, Planned]:
        forest = Forest.of(Evaluator(instants), tree, set(np.flatnonzero(is_candidate).tolist()), points)
        return forest, best_plan(forest, split, earlier, share)

    first = first_instants(cut, tree, budget)
    forest, planned = plan_for_every_instant(planner, partial(_with_chambers, study, cut), first, earlier, budget)
    subproblem = forest.subproblem
    is_exact = is_provable(cut) and has_fixed_flows(subproblem) and not cut.lift and _is_all_branches(cut, tree)
    bound = math.inf if forest.is_strained else planned.bound
    claimed = bound if is_exact and bound > -math.inf else None
    nodes = planned.plan.chambers if planned.plan else _as_low_as_may_be(forest)
    warnings += () if planned.plan else why_none(forest, planned, keys)
    chosen: dict[str, list[float]] = {}
    names = {node: network.node_ids[node] for node in nodes}
    for node in sorted(names.keys() & points.keys(), key=lambda node: points[node]):
        chosen.setdefault(points[node][0], []).append(points[node][1])
        names[node] = point_name(points[node][0], len(chosen[points[node][0]]))
    placed = _with_chambers(study, _with_cuts(study, chosen), list(names.values()))
    sites = _sites_in(cut, cuts, placed, chosen)
    start = placed.menu.same_option(subproblem.menu, planned.plan.choices, sites) if planned.plan else np.full(1, -1)
    return Chambered(placed, claimed, tuple(warnings), planned, choices=start if start.min() >= 0 else None)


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
