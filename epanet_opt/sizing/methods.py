"""The sizing methods by name, and the choice among them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.errors import InputError, suggestion
from epanet_opt.evaluation.evaluator import Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.problem.design import Design
from epanet_opt.search.budget import Budget
from epanet_opt.search.executor import Executor
from epanet_opt.sizing.hand import rules
from epanet_opt.sizing.hand.routes import size_by_routes
from epanet_opt.sizing.linear.descent import descend
from epanet_opt.sizing.linear.exact import BY_ROUTES, has_fixed_flows, size_for_flows
from epanet_opt.sizing.linear.model import Settings
from epanet_opt.sizing.linear.options import PipeOptions, SplitSizes, assess
from epanet_opt.sizing.linear.splitting import round_lift
from epanet_opt.sizing.local.annealing import Annealer
from epanet_opt.sizing.local.search import search
from epanet_opt.sizing.local.split_loops import BY_SPLITTING, split_loops
from epanet_opt.sizing.local.tasks import TaskContext, round_by_milp
from epanet_opt.sizing.outcome import Outcome

METHODS = ("auto", "search", "lp", "routes", "velocity", "gradient")
#: A design within this share of its bound is proven optimal: the rest is the rounding of lengths.
PROVEN_GAP = 2e-5
_MOST_GENES_TO_POLISH = 3000
_MOST_RATINGS = 4

#: The share of the budget for the programme on a tree, with a search to follow and without; and for the search
#: that comes before splitting on loops.
_SHARE_BEFORE_POLISH, _SHARE_ALONE, _SHARE_BEFORE_SPLIT = 0.7, 0.9, 0.75


@dataclass(frozen=True)
class Request:
    method: str
    split: bool
    seed: int
    executor: Executor

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(
                f"Unknown method '{self.method}'.{suggestion(self.method, METHODS)} Use {', '.join(METHODS)}."
            )
        if self.split and self.method not in ("auto", "lp", "search"):
            raise InputError(f"Method '{self.method}' gives one size a pipe. Use --split with auto, lp or search.")
        if self.seed < 0:
            raise InputError(f"The seed is {self.seed}. It must not be negative.")


def optimise(
    subproblem: Subproblem, request: Request, budget: Budget, starts: Sequence[Ints] = ()
) -> tuple[Subproblem, Outcome]:
    """Size a subproblem. It comes back too, because the head of a pump can change its options and prices."""
    if (
        subproblem.study.problem.sizing.fixed_flows is not None
        and not request.split
        and not has_fixed_flows(subproblem)
    ):
        raise InputError("Fixed flows in loops can be met only by split pipes. Add --split.")
    catalog = subproblem.study.catalog
    if subproblem.study.lift is None or not (catalog.steel or np.isfinite(catalog.rating_m).any()):
        return subproblem, _run(subproblem, request, budget, starts)

    # More head calls for stronger pipe. Try the heads that the cheapest classes allow, and what the next asks for.
    tried: list[tuple[tuple[float, float], Subproblem, Outcome]] = []
    wanted = _run(subproblem, request, budget.share(1 / (_MOST_RATINGS + 1)), ())
    room_m = np.unique(catalog.rating_m[:, None] - subproblem.menu.static_m)
    room_m = room_m[(room_m >= 0) & (room_m < wanted.design.lift_m)]
    lower_m = room_m[np.unique(np.linspace(0, len(room_m) - 1, _MOST_RATINGS - 1).astype(int))] if len(room_m) else []
    caps_m = [wanted.design.lift_m, *lower_m]
    for number, cap_m in enumerate(caps_m):
        rated = replace(subproblem, study=subproblem.study.with_most_lift(cap_m))
        outcome = _run(rated, request, budget.share(1 / (len(caps_m) - number)), ())
        outcome = replace(outcome, design=replace(outcome.design, lift_m=min(outcome.design.lift_m, cap_m)))
        outcome = replace(outcome, bound=wanted.bound, proven_infeasible=wanted.proven_infeasible)
        tried.append((assess(rated, outcome.design), rated, outcome))
        if outcome.interrupted:
            break
    return min(tried, key=lambda each: each[0])[1:]


def _run(subproblem: Subproblem, request: Request, budget: Budget, starts: Sequence[Ints]) -> Outcome:
    knows_flows = has_fixed_flows(subproblem) or subproblem.study.problem.sizing.fixed_flows is not None
    if request.method in ("auto", "lp") and knows_flows:
        return _for_known_flows(subproblem, request, budget)
    subproblem = replace(subproblem, lift_m=_choose_lift(subproblem, budget))
    if request.method in ("auto", "search") or request.split:
        outcome = _by_search(subproblem, request, budget, starts)
    else:
        outcome = _by_one_pass(TaskContext(subproblem), request, budget)
    if subproblem.study.lift and outcome.method != BY_SPLITTING:  # What was shown for one head holds for no other.
        return replace(outcome, design=_least_lift(subproblem, outcome.design), bound=None, proven_infeasible=False)
    return outcome


def _for_known_flows(subproblem: Subproblem, request: Request, budget: Budget) -> Outcome:
    """Solve the programme. Where it leaves a gap, `auto` goes on with the search."""
    polish = request.method == "auto" and not request.split and subproblem.menu.n_genes <= _MOST_GENES_TO_POLISH
    share = budget.share(_SHARE_BEFORE_POLISH if polish else _SHARE_ALONE)
    exact = size_for_flows(Evaluator(subproblem), share, request.split, request.method == "lp")
    gap = 1 - (exact.bound or 0) / max(subproblem.study.cost(exact.design), 1e-300)
    is_settled = exact.method == BY_ROUTES or exact.proven_infeasible or gap <= PROVEN_GAP
    if not polish or is_settled or exact.interrupted:
        return exact
    lifted = replace(subproblem, lift_m=exact.design.lift_m)
    found = search(lifted, budget, request.executor, request.seed, [exact.design.choices])
    return replace(found.outcome, method="lp, then search", bound=exact.bound, head_value=exact.head_value)


def _by_search(subproblem: Subproblem, request: Request, budget: Budget, starts: Sequence[Ints]) -> Outcome:
    share = budget.share(_SHARE_BEFORE_SPLIT) if request.split else budget
    found = search(subproblem, share, request.executor, request.seed, starts)
    if request.split and not found.outcome.interrupted:
        return split_loops(subproblem, found.outcome, [each.sizes for each in found.relaxed], budget)
    return found.outcome


def _by_one_pass(context: TaskContext, request: Request, budget: Budget) -> Outcome:
    """Size by a method that gives one design, and repair that."""
    subproblem, evaluator, options = context.subproblem, context.evaluator, context.model.options
    if request.method == "lp":
        start = SplitSizes.pure(subproblem, context.tree_design())
        local = descend(context.model, evaluator, start, Settings(), lambda: budget.seconds_left)
        choices = round_by_milp(context, local.step.sizes if local else start, lambda: budget.seconds_left)
    elif request.method == "routes":
        choices = size_by_routes(evaluator, options, budget).choices
    else:
        choices = (rules.velocity_rule if request.method == "velocity" else rules.gradient_rule)(evaluator, options)
    choices = _made_feasible(context, rules.repair(evaluator, options, choices), request.seed, budget)
    return Outcome(Design(choices, lift_m=subproblem.lift_m), request.method, evaluator.evaluations)


def conventional_cost(subproblem: Subproblem) -> float | None:
    """Return the cost of the cheaper hand rule, once repaired; None if neither can be made to meet the limits."""
    evaluator, options = Evaluator(subproblem), PipeOptions(subproblem)
    designs = [
        rules.repair(evaluator, options, rule(evaluator, options))
        for rule in (rules.velocity_rule, rules.gradient_rule)
    ]
    best = best_of(evaluator, np.array(designs))
    return best.cost if best.violation == 0 else None


def _made_feasible(context: TaskContext, choices: Ints, seed: int, budget: Budget) -> Ints:
    """Mend what enlarging pipes cannot, such as a maximum pressure, and stop as soon as it is mended."""
    annealer = Annealer(context.evaluator, context.neighbourhoods, np.random.default_rng(seed), choices)

    def is_over() -> bool:
        return (
            annealer.best.violation == 0
            or budget.seconds_left <= 0
            or context.evaluator.evaluations >= budget.evaluations
        )

    return annealer.run(0.2, 30, is_over).choices


def _choose_lift(subproblem: Subproblem, budget: Budget) -> float:
    """Return the head that the linear programme would buy."""
    if subproblem.study.lift is None:
        return 0.0
    context = TaskContext(subproblem)
    start = SplitSizes.pure(subproblem, context.tree_design())
    local = descend(
        context.model, context.evaluator, start, Settings(free_lift=True), lambda: max(budget.seconds_left, 1)
    )
    if local is None or local.step.sizes.lift_m <= 0:
        return 0.0
    # Whole sizes need some room to round in. What they leave unused is taken off again afterwards.
    return min(round_lift(local.step.sizes.lift_m * 1.01), subproblem.study.lift.most_m)


def _least_lift(subproblem: Subproblem, design: Design) -> Design:
    """Lower the added head, by bisection, for as long as the design stays feasible."""
    evaluator = Evaluator(subproblem)

    def holds(lift_m: float) -> bool:
        evaluator.loadings = subproblem.loadings(lift_m)
        return bool(evaluator.evaluate(design.choices).violation[0] == 0)

    if not holds(design.lift_m):
        return design
    low_m, high_m = 0.0, 0.0 if holds(0.0) else design.lift_m
    while high_m - low_m > 1e-5:
        middle_m = (low_m + high_m) / 2
        low_m, high_m = (low_m, middle_m) if holds(middle_m) else (middle_m, high_m)
    return replace(design, lift_m=min(round_lift(high_m), design.lift_m))
