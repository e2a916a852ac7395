"""From the places for chambers to the model with the chosen ones in it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import is_stopped
from epanet_opt.decisions.chambers import candidates
from epanet_opt.decisions.menu import SAME_PRESSURE_M
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.problem.statement import BreakPressure
from epanet_opt.proposers.chambers.causes import off_the_branches, why_none
from epanet_opt.proposers.chambers.inlets import find_inlets
from epanet_opt.proposers.chambers.instants import first_instants
from epanet_opt.proposers.chambers.mains import plan_with_mains
from epanet_opt.proposers.chambers.models import CutStudy
from epanet_opt.proposers.chambers.planning import best_plan, plan_for_every_instant
from epanet_opt.proposers.chambers.points import Place, Points
from epanet_opt.proposers.chambers.remarks import on_dense_points, on_inlets, on_places
from epanet_opt.proposers.features import is_provable
from epanet_opt.proposers.linear.exact import has_fixed_flows
from epanet_opt.proposers.outcome import PROVEN_GAP
from epanet_opt.proposers.trees.forest import Forest, Places, Plan
from epanet_opt.proposers.trees.planning import CLOSE_ENOUGH, Planned
from epanet_opt.search.allowance import Allowance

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
    #: What was planned. There is no forest without a place for a chamber.
    cut: CutStudy
    forest: Forest | None = None
    #: The sizes that the chambers were chosen with.
    choices: Ints | None = None
    #: What to say if no design holds.
    causes: tuple[str, ...] = ()

    @property
    def places(self) -> set[Place]:
        nodes = self.planned.plan.chambers if self.planned.plan else ()
        return {self.cut.points.get(node) or self.cut.study.network.node_ids[node] for node in nodes}

    @property
    def cost(self) -> float:
        return self.planned.cost

    @property
    def rank(self) -> tuple[bool, float]:
        return self.planned.fails or not self.planned.plan, self.cost

    @property
    def is_final(self) -> bool:
        return self.bound is not None and self.cost * (1 - CLOSE_ENOUGH) <= self.bound < math.inf

    @property
    def may_gain_from_time(self) -> bool:
        return self.planned.is_cut_short and self.planned.bound < self.cost * (1 - _NEAR_BOUND)


def place_chambers(study: Study, keys: BreakPressure, split: bool, allowance: Allowance) -> Chambered:
    """Points along the pipes slow the planning and coarsen its grid, so a plan without them comes first."""
    uncut = CutStudy(study, {}, find_inlets(study))
    points = Points.of(uncut, keys)
    allowance = allowance.share(_TREE_SHARE if _is_all_branches(uncut) and not split else _LOOPS_SHARE)
    best = _place(uncut, keys, split, None, allowance.share(_JUNCTIONS_SHARE if points.every else 1))
    best = _with_points(best, points, keys, split, allowance) if points.every else best
    causes = [*off_the_branches(uncut)]
    if not (causes or best.planned.plan):
        causes += why_none(best.forest, best.planned, keys, points)
    return replace(best, causes=tuple(causes))


def _with_points(best: Chambered, points: Points, keys: BreakPressure, split: bool, allowance: Allowance) -> Chambered:
    """Only a plan with all the points gives a bound."""
    uncut, may_prove = best.cut, _is_all_branches(best.cut)
    ends_with_all = not points.are_dense or (may_prove and not points.are_too_many)
    looks = points.looks(ends_with_all)
    for number, look in enumerate(looks):
        if is_stopped() or (number and allowance.seconds_left <= 0):
            return replace(best, bound=None, planned=replace(best.planned, bound=-math.inf, is_cut_short=True))
        if cuts := look(best.places):
            cut = CutStudy(uncut.study, cuts, uncut.inlets)
            share = allowance.share(1 / (len(looks) - number))
            best = _better(_place(cut, keys, split, best.planned.plan, share), best)
    if ends_with_all:
        return best
    return replace(best, bound=None, warnings=(*best.warnings, *[on_dense_points()] * may_prove))


def _better(later: Chambered, earlier: Chambered) -> Chambered:
    """The bound is the later one's in any case."""
    if later.rank <= (earlier.rank[0], earlier.cost * (1 - PROVEN_GAP)):
        return later
    planned = replace(later.planned, plan=earlier.planned.plan, fails=earlier.planned.fails)
    return replace(earlier, bound=later.bound if later.bound != math.inf else None, planned=planned)


def _place(cut: CutStudy, keys: BreakPressure, split: bool, earlier: Plan | None, allowance: Allowance) -> Chambered:
    study = cut.study
    is_candidate, unfit = candidates(study, cut.tree, cut.ends, keys)
    warnings = list(on_places(cut, unfit, bool(is_candidate.any())))
    if not is_candidate.any():
        return Chambered(study, None, (*warnings, *on_inlets(study, cut.inlets)), Planned(None, -math.inf), cut)
    places = Places(cut.tree, set(np.flatnonzero(is_candidate).tolist()), cut.points, cut.ends)

    def planner(instants: Subproblem, earlier: Plan | None, share: Allowance) -> tuple[Forest, Planned]:
        if cut.inlets:
            return plan_with_mains(instants, places, cut.inlets, earlier, share)
        return (forest := Forest.of(Evaluator(instants), places)), best_plan(forest, split, earlier, share)

    first = first_instants(study, cut.tree, allowance)
    forest, planned = plan_for_every_instant(planner, cut.with_chambers, first, earlier, allowance)
    built, sites = cut.as_built(planned.plan.chambers if planned.plan else _as_low_as_may_be(forest))
    warnings += on_inlets(built, cut.inlets)
    choices = built.menu.same_option(forest.study.menu, planned.plan.choices, sites) if planned.plan else None
    choices = choices if choices is not None and choices.min() >= 0 else None
    return Chambered(built, _claimed_bound(cut, forest, planned, split), tuple(warnings), planned, cut, forest, choices)


def _claimed_bound(cut: CutStudy, forest: Forest, planned: Planned, split: bool) -> float | None:
    study, bound = cut.study, math.inf if forest.is_strained else planned.bound
    is_exact = is_provable(study) and not study.lift and _is_all_branches(cut) and has_fixed_flows(forest.subproblem)
    return bound if is_exact and bound > -math.inf and not _may_bind_in_vain(cut, forest, split) else None


def _may_bind_in_vain(cut: CutStudy, forest: Forest, split: bool) -> bool:
    """A plan holds every point to the maximum pressure, though only those with a chamber are written.

    That costs nothing where the pressure runs evenly between two ends that have no higher maximum.
    """
    network, reaches = cut.study.network, [each for each in forest.branches if each.is_tied or each.node in cut.points]
    ends = [node for each in reaches for node in (each.parent, each.end) if node < network.n_junctions]
    for limits in (instant.limits for instant in forest.subproblem.instants if ends):
        most_m = limits.max_head_m - network.elevation_m[: network.n_junctions]
        at_points_m = most_m[list(cut.points)].min()
        if np.isfinite(at_points_m) and (split or most_m[ends].max() > at_points_m + SAME_PRESSURE_M):
            return True
    return False


def _is_all_branches(cut: CutStudy) -> bool:
    link, study = cut.tree.link, cut.study
    return not cut.ends and bool(
        (link[: study.network.n_junctions] >= 0).all() and np.isin(study.menu.pipe, link).all()
    )


def _as_low_as_may_be(forest: Forest) -> list[int]:
    """Where no plan holds, break the pressure as the static limits need, so that the nearest shows the obstacle."""
    study, ground_m = forest.study, forest.study.network.ground_m
    most_m, junctions = ground_m + study.strongest_m, slice(study.network.n_junctions)
    most_m[junctions] = np.minimum(most_m[junctions], study.most_static_head_m)
    by_node, static_m, placed = {x.node: x for x in forest.branches}, study.static_head_m(), set[int]()
    for each in forest.branches:
        above, places = by_node.get(each.parent), list[int]()
        while above and above.node not in placed:
            places += [above.node] * above.is_candidate
            above = by_node.get(above.parent)
        top_m = above.ground_m if above else math.inf
        if min(static_m[each.node if each.node == each.end else each.parent], top_m) > most_m[each.end]:
            placed.update(places[:1])
    return sorted(placed)
