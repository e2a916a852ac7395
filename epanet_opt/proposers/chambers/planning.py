"""The best plan of chambers and sizes that holds at every instant."""

import math
from collections.abc import Callable
from dataclasses import replace

from epanet_opt.clock import is_stopped
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.chambers.instants import lacks_instants, with_failed_instants
from epanet_opt.proposers.trees.forest import Forest, Plan
from epanet_opt.proposers.trees.planning import Planned, plan_forest
from epanet_opt.proposers.trees.programme import is_small, programme_forest
from epanet_opt.search.allowance import Allowance

#: The share of the time for the grid, where a MILP is likely to be needed after it.
_GRID_SHARE = 0.7
#: Where a plan may fail at other instants, it has this share of the time left, and is made anew at most so often.
_PLAN_SHARE, _MOST_REPLANS = 0.75, 8

#: Plans for some instants. It is given a plan that was found before, whose bores are worth a try.
Planner = Callable[[Subproblem, Plan | None, Allowance], tuple[Forest, Planned]]


def plan_for_every_instant(
    planner: Planner,
    with_chambers_at: Callable[[tuple[int, ...]], Study],
    subproblem: Subproblem,
    earlier: Plan | None,
    allowance: Allowance,
) -> tuple[Forest, Planned]:
    """Plan again with the cases and times at which a plan fails, until there are none."""
    forest, planned = planner(subproblem, earlier, _share(subproblem, allowance))
    for _ in range(_MOST_REPLANS):
        if not planned.plan or allowance.seconds_left <= 0 or not lacks_instants(subproblem):
            break
        before = subproblem
        subproblem = with_failed_instants(before, with_chambers_at(planned.plan.chambers), planned.plan.choices)
        if subproblem is before:
            break
        later, again = planner(subproblem, planned.plan, _share(subproblem, allowance))
        if not again.plan and again.bound < math.inf:  # It ran out of time: other sizes may yet save the last.
            return forest, replace(planned, is_cut_short=True, fails=True)
        forest = later
        planned = replace(again, bound=max(again.bound, planned.bound))
    return forest, planned


def _share(subproblem: Subproblem, allowance: Allowance) -> Allowance:
    return allowance.share(_PLAN_SHARE) if lacks_instants(subproblem) else allowance


def best_plan(forest: Forest, split: bool, earlier: Plan | None, allowance: Allowance) -> Planned:
    menu, problem = forest.study.menu, forest.study.problem
    may_leave_gap = split or len(forest.head_m) > 1 or menu.n_genes < len(menu.pipe) or problem.max_works is not None
    grid = plan_forest(forest, allowance.share(_GRID_SHARE if is_small(forest) and may_leave_gap else 1), earlier)
    known = -math.inf if split else grid.bound
    is_final = grid.plan and (not is_small(forest) or (grid.is_cut_short and not may_leave_gap))
    if not forest.has_zones:
        return grid
    if is_stopped() or (grid.is_settled and not split) or is_final:
        return replace(grid, bound=known)
    exact = programme_forest(forest, split, grid.plan, allowance)
    plan = min(filter(None, (grid.plan, exact.plan)), key=lambda each: each.cost, default=None)
    bound = min(max(known, exact.bound), plan.cost if plan else math.inf)
    return Planned(plan, bound, grid.is_cut_short or allowance.seconds_left <= 0)
