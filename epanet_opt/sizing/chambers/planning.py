"""The best plan of chambers and sizes that holds at every instant."""

import math
from collections.abc import Callable
from dataclasses import replace

from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.problem.study import Study
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.chambers.instants import lacks_instants, with_failed_instants
from epanet_opt.sizing.trees.forest import Forest, Plan
from epanet_opt.sizing.trees.planning import Planned, plan_forest
from epanet_opt.sizing.trees.programme import programme_forest

#: The share of the time for the grid, where a MILP may follow; and the most links times instants for that.
_GRID_SHARE, _MOST_TO_PROGRAMME = 0.7, 600
#: Where a plan may fail at other instants, it has this share of the time left, and is made anew at most so often.
_PLAN_SHARE, _MOST_REPLANS = 0.5, 8


def plan_for_every_instant(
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
