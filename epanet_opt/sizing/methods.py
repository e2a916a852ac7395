"""The sizing methods by name, and the choice among them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.errors import InputError, suggestion
from epanet_opt.evaluation.evaluator import Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.problem.design import Design
from epanet_opt.problem.limits import Check
from epanet_opt.search.budget import Budget
from epanet_opt.search.executor import Executor
from epanet_opt.sizing.hand import rules
from epanet_opt.sizing.hand.routes import size_by_routes
from epanet_opt.sizing.linear.descent import descend
from epanet_opt.sizing.linear.exact import BY_ROUTES, has_fixed_flows, size_for_flows
from epanet_opt.sizing.linear.model import Settings
from epanet_opt.sizing.linear.options import PipeOptions, SplitSizes
from epanet_opt.sizing.linear.splitting import lengthen_segments, round_lift, to_design, unsplittable
from epanet_opt.sizing.local.annealing import Annealer
from epanet_opt.sizing.local.search import search
from epanet_opt.sizing.local.tasks import TaskContext, round_by_milp
from epanet_opt.sizing.outcome import Outcome

METHODS = ("auto", "search", "lp", "routes", "velocity", "gradient")
#: A design within this share of its bound is proven optimal: the rest is the rounding of lengths.
PROVEN_GAP = 2e-5
#: On loops, rounding a length moves every flow a little.
_SPLIT_MARGIN_M = 1e-3
_MOST_GENES_TO_POLISH = 3000
_MOST_RATINGS = 4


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


def assess(subproblem: Subproblem, design: Design) -> tuple[float, float]:
    """Return about the violation, and the cost, of any design."""
    subproblem = replace(subproblem, lift_m=design.lift_m)
    evaluator, options, shares = (
        Evaluator(subproblem),
        PipeOptions(subproblem),
        SplitSizes.pure(subproblem, design.choices).shares,
    )
    for site, segments in design.segments.items():
        shares[subproblem.menu.gene[site]] = 0
        for option, length_m in segments:
            shares[subproblem.menu.gene[site], option] = (
                length_m / subproblem.network.length_m[subproblem.menu.pipe[site]]
            )
    sizes = SplitSizes(shares, design.lift_m)
    diameter_m, roughness = options.equivalent_sizes(
        sizes, options.main_flows(options.solve(evaluator, sizes)[0].flow_m3_s)
    )
    violation = float(evaluator.score(diameter_m[None], roughness[None], np.zeros(1)).violation[0])
    return (round(violation, 3) if design.segments else violation) + int(
        subproblem.menu.under_rated.sum()
    ), subproblem.study.cost(design)


def _run(subproblem: Subproblem, request: Request, budget: Budget, starts: Sequence[Ints]) -> Outcome:
    method, known_flows = (
        request.method,
        has_fixed_flows(subproblem) or subproblem.study.problem.sizing.fixed_flows is not None,
    )
    if method in ("auto", "lp") and known_flows:
        polish = method == "auto" and not request.split and subproblem.menu.n_genes <= _MOST_GENES_TO_POLISH
        exact = size_for_flows(
            Evaluator(subproblem), budget.share(0.7 if polish else 0.9), request.split, method == "lp"
        )
        gap = 1 - (exact.bound or 0) / max(subproblem.study.cost(exact.design), 1e-300)
        is_settled = exact.method == BY_ROUTES or exact.proven_infeasible or gap <= PROVEN_GAP
        if not polish or is_settled or exact.interrupted:
            return exact
        found = search(
            replace(subproblem, lift_m=exact.design.lift_m),
            budget,
            request.executor,
            request.seed,
            [exact.design.choices],
        )
        return replace(found.outcome, method="lp, then search", bound=exact.bound, head_value=exact.head_value)

    context = TaskContext(replace(subproblem, lift_m=_choose_lift(subproblem, budget)))
    subproblem, evaluator, options = context.subproblem, context.evaluator, context.model.options
    if method in ("auto", "search") or request.split:
        found = search(
            subproblem, budget.share(0.75) if request.split else budget, request.executor, request.seed, starts
        )
        outcome = found.outcome
        if request.split and not outcome.interrupted:
            return _split_loops(subproblem, outcome, [each.sizes for each in found.relaxed], budget)
    else:
        if method == "lp":
            start = SplitSizes.pure(subproblem, context.tree_design())
            local = descend(context.model, evaluator, start, Settings(), lambda: budget.seconds_left)
            choices = round_by_milp(context, local.step.sizes if local else start, lambda: budget.seconds_left)
        elif method == "routes":
            choices = size_by_routes(evaluator, options, budget).choices
        else:
            choices = (rules.velocity_rule if method == "velocity" else rules.gradient_rule)(evaluator, options)
        choices = _made_feasible(context, rules.repair(evaluator, options, choices), request.seed, budget)
        outcome = Outcome(Design(choices, lift_m=subproblem.lift_m), method, evaluator.evaluations)
    if subproblem.study.lift:  # What was shown for one head says nothing of the others.
        outcome = replace(outcome, design=_least_lift(subproblem, outcome.design), bound=None, proven_infeasible=False)
    return outcome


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


def _split_loops(subproblem: Subproblem, whole: Outcome, optima: list[SplitSizes], budget: Budget) -> Outcome:
    """Descend to split pipes from the best designs of the search, keeping the limits in every segment."""
    context = TaskContext(subproblem.tightened(dict.fromkeys(Check, _SPLIT_MARGIN_M)))
    evaluator, model, own = context.evaluator, context.model, SplitSizes.pure(subproblem, whole.design.choices)
    fixed = unsplittable(subproblem)[:, None]
    allowed = np.where(fixed, own.shares > 0, subproblem.menu.is_option)
    settings = Settings(by_segment=True, free_lift=True, allowed=allowed)
    best, best_cost = (
        whole.design,
        subproblem.study.cost(whole.design)
        if best_of(Evaluator(subproblem), own.shares.argmax(axis=1)).violation == 0
        else math.inf,
    )
    for sizes in [own, *optima]:
        if budget.seconds_left <= 0 and sizes is not own:
            break
        start = SplitSizes(np.where(fixed, own.shares, sizes.shares), sizes.lift_m)
        local = descend(model, evaluator, start, settings, lambda: max(budget.seconds_left, 1))
        if local is None:
            continue
        step, states = local.step, local.states
        for trust in (
            1e-2,
            1e-3,
        ):  # Ever smaller steps, until the programme's heads are those of the network.
            about, near = step.sizes, replace(settings, trust=trust)
            step = model.step(about, states, near, basis=step.basis) or step
            step = lengthen_segments(context.subproblem, model, about, states, step, near, budget)
            states = model.options.solve(evaluator, step.sizes, states)
        design = to_design(subproblem, step.sizes, model.options.main_flows(states[0].flow_m3_s))
        if step.objective < step.cost * (1 + 1e-3) and assess(subproblem, design) < (0, best_cost):
            best, best_cost = design, subproblem.study.cost(design)
    return Outcome(best, "search, then split", whole.evaluations + evaluator.evaluations, history=whole.history)
