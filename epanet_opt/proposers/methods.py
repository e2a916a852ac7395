"""The sizing methods by name, and the choice among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import is_stopped, now
from epanet_opt.decisions.design import Design
from epanet_opt.errors import InputError
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.language import say
from epanet_opt.proposers.cases.mending import mended
from epanet_opt.proposers.hand import rules
from epanet_opt.proposers.hand.routes import size_by_routes
from epanet_opt.proposers.heads import over_all_heads
from epanet_opt.proposers.linear.descent import descend
from epanet_opt.proposers.linear.exact import BY_ROUTES, has_fixed_flows, size_for_flows, without_idle_branches
from epanet_opt.proposers.linear.model import Settings
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes
from epanet_opt.proposers.local.annealing import Annealer
from epanet_opt.proposers.local.search import search
from epanet_opt.proposers.local.split_loops import BY_SPLITTING, split_loops
from epanet_opt.proposers.local.tasks import TaskContext, round_by_milp
from epanet_opt.proposers.outcome import PROVEN_GAP, Outcome
from epanet_opt.proposers.request import Request
from epanet_opt.search.allowance import Allowance

_RULES = {"velocity": rules.velocity_rule, "gradient": rules.gradient_rule}
_MOST_GENES_TO_POLISH = 3000

#: The share of the allowance for the programme on a tree, with a search to follow and without; and for the search
#: that comes before splitting on loops.
_SHARE_BEFORE_POLISH, _SHARE_ALONE, _SHARE_BEFORE_SPLIT = 0.7, 0.9, 0.75


def size_subproblem(
    subproblem: Subproblem, request: Request, allowance: Allowance, starts: Sequence[Ints] = ()
) -> tuple[Subproblem, Outcome]:
    """Size a subproblem. It comes back too, because the head of a pump can change its options and prices."""
    if (
        subproblem.study.problem.sizing.fixed_flows is not None
        and not request.split
        and not has_fixed_flows(subproblem)
    ):
        raise InputError("Fixed flows in loops can be met only by split pipes. Add --split.")
    if subproblem.study.lift is None:
        return subproblem, _run(subproblem, request, allowance, starts)

    def solve(part: Subproblem, share: Allowance) -> Outcome:
        return _run(part, request, share, starts if part.menu is subproblem.menu else ())

    return over_all_heads(
        subproblem, solve, allowance, is_quick=request.method in ("auto", "lp") and has_fixed_flows(subproblem)
    )


def _run(subproblem: Subproblem, request: Request, allowance: Allowance, starts: Sequence[Ints]) -> Outcome:
    knows_flows = has_fixed_flows(subproblem) or subproblem.study.problem.sizing.fixed_flows is not None
    if request.method in ("auto", "lp") and knows_flows:
        return _for_known_flows(subproblem, request, allowance)
    subproblem = replace(subproblem, lift_m=choose_lift(subproblem, allowance))
    if request.is_search or request.split:
        outcome = _by_search(subproblem, request, allowance, starts)
    else:
        outcome = _by_one_pass(TaskContext(subproblem), request, allowance)
    has_lift = bool(subproblem.study.lift and subproblem.study.lift.most_m)
    if has_lift and outcome.method != BY_SPLITTING:
        outcome = replace(outcome, design=_least_lift(subproblem, outcome.design))
    # What enumeration shows for one head, or for whole sizes, holds for nothing else.
    return replace(outcome, bound=None, proven_infeasible=False) if has_lift or request.split else outcome


def _for_known_flows(subproblem: Subproblem, request: Request, allowance: Allowance) -> Outcome:
    """Solve the programme. Where it leaves a gap, `auto` goes on with the search."""
    polish = request.method == "auto" and not request.split and subproblem.menu.n_genes <= _MOST_GENES_TO_POLISH
    share = allowance.share(_SHARE_BEFORE_POLISH if polish else _SHARE_ALONE)
    pruned = without_idle_branches(subproblem) if has_fixed_flows(subproblem) else subproblem
    exact = size_for_flows(Evaluator(pruned), share, request.split, request.method == "lp")
    gap = 1 - (exact.bound or 0) / max(subproblem.study.cost(exact.design), 1e-300)
    is_settled = exact.method == BY_ROUTES or exact.proven_infeasible or gap <= PROVEN_GAP
    if not polish or is_settled or is_stopped():
        return exact
    lifted = replace(subproblem, lift_m=exact.design.lift_m)
    found = search(lifted, allowance, request.executor, request.seed, [exact.design.choices])
    return replace(found.outcome, method=say("lp, then search"), bound=exact.bound, head_value=exact.head_value)


def _by_search(subproblem: Subproblem, request: Request, allowance: Allowance, starts: Sequence[Ints]) -> Outcome:
    share = allowance.share(_SHARE_BEFORE_SPLIT) if request.split else allowance
    found = search(subproblem, share, request.executor, request.seed, starts)
    if request.split and not is_stopped():
        return split_loops(subproblem, found.outcome, [each.sizes for each in found.relaxed], allowance)
    return found.outcome


def _by_one_pass(context: TaskContext, request: Request, allowance: Allowance) -> Outcome:
    """Size by a method that gives one design, and repair that."""
    subproblem, evaluator, options = context.subproblem, context.evaluator, context.model.options
    if request.method == "lp":
        start = SplitSizes.pure(subproblem, context.tree_design())
        local = descend(context.model, evaluator, start, Settings(), lambda: allowance.seconds_left)
        choices = round_by_milp(context, local.step.sizes if local else start, lambda: allowance.seconds_left)
    elif request.method == "routes":
        choices = size_by_routes(evaluator, options, allowance).choices
    else:
        choices = _RULES[request.method](evaluator, options)
    choices = _made_feasible(
        context, rules.repair(evaluator, options, choices, _for_repair(allowance)), request.seed, allowance
    )
    return Outcome(Design(choices, lift_m=subproblem.lift_m), request.method, evaluator.evaluations)


def _for_repair(allowance: Allowance) -> Allowance:
    """A design that does not hold is worth nothing, so its repair always gets a moment."""
    return replace(allowance, deadline=max(allowance.deadline, now())).with_grace()


def hand_designs(subproblem: Subproblem, allowance: Allowance) -> Ints:
    """Return the designs of the two hand rules, once repaired."""
    evaluator, options, designs = Evaluator(subproblem), PipeOptions(subproblem), []
    for number, rule in enumerate(_RULES.values()):
        share = _for_repair(allowance.share(1 / (len(_RULES) - number)))
        designs.append(rules.repair(evaluator, options, rule(evaluator, options), share))
    evaluator.rules.mend(every := np.array(designs), np.random.default_rng(0))
    return every


def conventional_design(subproblem: Subproblem, allowance: Allowance) -> Candidate | None:
    """Return the cheaper hand rule's design; None if neither can be made to meet the limits."""
    screen, designs = CaseScreen(Evaluator(subproblem)), hand_designs(subproblem, allowance)
    if screen:  # Repairing for every case takes long, so only the cheaper is.
        best = mended(screen, best_of(screen.evaluator, designs).choices, _for_repair(allowance))
    else:
        best = best_of(screen.evaluator, designs)
    cost = subproblem.study.cost(Design(best.choices, lift_m=subproblem.lift_m))  # Summed as a result's cost is.
    return replace(best, cost=cost) if best.violation == 0 else None


def _made_feasible(context: TaskContext, choices: Ints, seed: int, allowance: Allowance) -> Ints:
    """Mend what enlarging pipes cannot, such as a maximum pressure, and stop as soon as it is mended."""
    annealer = Annealer(context.evaluator, context.neighbourhoods, np.random.default_rng(seed), choices)

    def is_over() -> bool:
        return (
            annealer.best.violation == 0
            or allowance.seconds_left <= 0
            or context.evaluator.evaluations >= allowance.evaluations
        )

    return annealer.run(0.2, 30, is_over).choices


def choose_lift(subproblem: Subproblem, allowance: Allowance) -> float:
    """Return the head that the linear programme would buy."""
    if subproblem.study.lift is None or subproblem.study.lift.most_m == 0:
        return 0.0
    context = TaskContext(subproblem)
    start = SplitSizes.pure(subproblem, context.tree_design())
    local = descend(
        context.model, context.evaluator, start, Settings(free_lift=True), lambda: max(allowance.seconds_left, 1)
    )
    if local is None or local.step.sizes.lift_m <= 0:
        return 0.0
    # Whole sizes need some room to round in. What they leave unused is taken off again afterwards.
    return subproblem.study.rounded_lift_m(local.step.sizes.lift_m * 1.01)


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
    return replace(design, lift_m=min(subproblem.study.rounded_lift_m(high_m), design.lift_m))
