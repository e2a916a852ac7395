"""Good designs to start a front from."""

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import tree_flows_m3_s
from epanet_opt.problem.limits import Check
from epanet_opt.proposers.feed_routes import feeding_directions, routes
from epanet_opt.proposers.hand.rules import for_velocity
from epanet_opt.proposers.local.search import search
from epanet_opt.proposers.local.tasks import Task, TaskContext, run_task
from epanet_opt.proposers.simulated.moves import blends
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor, PerWorker
from epanet_opt.search.scheduler import results_of

#: Margins on the minimum pressure, as shares of what the largest pipes leave to spare.
_MARGINS = (0.1, 0.25, 0.45, 0.65, 0.8, 0.92)
_VELOCITIES_M_S = (0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5)
_SEARCH_TASKS = 8


def _tree_flows_m3_s(subproblem: Subproblem) -> Floats:
    return tree_flows_m3_s(
        subproblem.network,
        routes(subproblem, feeding_directions(subproblem)),
        subproblem.instants[0].loading.demand_m3_s,
    )


def plain_seeds(subproblem: Subproblem) -> Ints:
    """Return the existing design, one size everywhere, and the feed routes sized at several velocities."""
    menu = subproblem.menu
    flow_m3_s = _tree_flows_m3_s(subproblem)
    uniform = np.minimum(np.arange(menu.count.max())[::-1, None], menu.count - 1)
    by_velocity = [for_velocity(subproblem, flow_m3_s, speed) for speed in _VELOCITIES_M_S]
    return np.array([subproblem.study.nearest_to_existing(), *uniform, *by_velocity])


def optimised_seeds(subproblem: Subproblem, allowance: Allowance, executor: Executor, seed: int) -> tuple[Ints, int]:
    """Return the least-cost design, and those for higher minimum pressures; and the evaluations that they took."""
    surplus_m = Evaluator(subproblem).evaluate(subproblem.menu.count - 1, indices=("surplus",)).indices[0, -1]
    each = Allowance(allowance.deadline, allowance.evaluations / (2 * len(_MARGINS)))
    studies = [subproblem.tightened({Check.MIN_PRESSURE: share * max(surplus_m, 1.0)}) for share in _MARGINS]
    start = for_velocity(subproblem, _tree_flows_m3_s(subproblem), 1.0)
    tasks = [
        (PerWorker(TaskContext, stricter), Task("start", (seed, i), each, start, sweeps=2))
        for i, stricter in enumerate(studies)
    ]
    running = [executor.submit(run_task, *task) for task in tasks]
    for_cheapest = Allowance(allowance.deadline, allowance.evaluations / 2, _SEARCH_TASKS)
    cheapest = search(subproblem, for_cheapest, executor, seed).outcome
    results = list(filter(None, results_of(running)))
    designs = [cheapest.design.choices, *(result.candidate.choices for result in results if result.candidate)]
    return np.array(designs), 1 + cheapest.evaluations + sum(result.evaluations for result in results)


def simulated_seeds(evaluator: SimulatedEvaluator, cheapest: Ints) -> Ints:
    """Return designs from the cheapest that holds up to the model as it is, and to the largest; the cheapest first."""
    menu, existing = evaluator.subproblem.menu, evaluator.subproblem.study.nearest_to_existing()
    larger = np.minimum(cheapest + np.arange(menu.count.max())[:, None], menu.count - 1)
    return np.vstack([larger, *(blends(evaluator, cheapest, x) for x in (existing, larger[min(2, len(larger) - 1)]))])
