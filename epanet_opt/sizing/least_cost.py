"""The whole least-cost job: search, verify, and say what is proven and what governs."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.epanet import Run
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.problem.design import Design
from epanet_opt.problem.study import Study
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.methods import PROVEN_GAP, Request, conventional_design
from epanet_opt.sizing.proof import why_impossible
from epanet_opt.sizing.refinement import Attempt, cheaper_of, refine
from epanet_opt.sizing.simulated.rounds import SimulatedRounds, is_simulated
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.verification.verdict import describe

#: An instant governs if some limit is within this of being broken in it.
_BINDING_M = 0.25
#: Genes times instants. Above this, the hand rules would take too much of a budget.
_MOST_CONVENTIONAL_SIZE = 5000
#: Steps of the search where no design can hold: enough to show how near one can come.
_HOPELESS_TASKS = 4


@dataclass(frozen=True, eq=False)
class Sized:
    attempt: Attempt
    seed: int
    began: float
    seconds: float
    #: "optimal" or "infeasible", where that is proven.
    proven: str | None
    lower_bound: float | None
    conventional_cost: float | None
    governing: tuple[str, ...]
    warnings: tuple[str, ...]


def find_least_cost(study: Study, request: Request, watch: Stopwatch) -> Sized:
    subproblem, reference = begin(study)
    rounds = SimulatedRounds(subproblem, reference, request) if is_simulated(study, request) else None
    if rounds:
        rounds.compile()
    began, budget = watch.without_compiling(subproblem)
    hopeless = why_impossible(subproblem)
    budget = replace(budget, tasks=_HOPELESS_TASKS) if hopeless else budget
    if rounds:
        attempt, conventional = rounds.run(budget), rounds.conventional_cost
    else:
        attempt, conventional = _on_instants(subproblem, reference, request, budget)
    proven, bound = _proof(attempt, hopeless is not None)
    warnings = (
        *_unused_settings(study, request),
        *([f"No sizes can help: {hopeless}."] if hopeless and not attempt.verdict.feasible else []),
    )
    return Sized(
        attempt, request.seed, began, time.time() - began, proven, bound, conventional, _governing(attempt), warnings
    )


def _on_instants(
    subproblem: Subproblem, reference: Run | None, request: Request, budget: Budget
) -> tuple[Attempt, float | None]:
    """Return the best attempt, and the cost of the conventional design."""
    study = subproblem.study
    is_quick = study.menu.n_genes * len(subproblem.instants) <= _MOST_CONVENTIONAL_SIZE or budget.is_open
    # The hand rules need a source head and the instants that govern. Known now, they can go within the time limit.
    is_settled = study.lift is None and all(condition.scenario for condition in study.conditions)
    conventional = conventional_design(subproblem) if is_quick and study.lift is None else None
    known = [study.nearest_to_existing(), *([conventional.choices] if conventional else [])]
    attempt = refine(subproblem, reference, request, budget, known if request.method in ("auto", "search") else [])
    if not is_settled:
        conventional, lift_m = None, attempt.outcome.design.lift_m
        if is_quick and attempt.verdict.feasible and not attempt.outcome.interrupted:
            conventional = conventional_design(replace(attempt.subproblem, lift_m=lift_m))
        if conventional and request.method in ("auto", "search"):
            attempt = cheaper_of(attempt, Design(conventional.choices, lift_m=lift_m), reference)
    return attempt, conventional.cost if conventional else None


def _unused_settings(study: Study, request: Request) -> Iterator[str]:
    keys = study.problem.sizing
    if "min_segment" in keys.model_fields_set and not request.split:
        yield "min_segment has no effect without --split."
    if keys.fixed_flows is not None and request.method not in ("auto", "lp"):
        yield f"fixed_flows has no effect with method '{request.method}'. Use auto or lp."
    if keys.routes and request.method != "routes":
        yield "sizing.routes has no effect without --method routes."


def _proof(attempt: Attempt, hopeless: bool) -> tuple[str | None, float | None]:
    """Return what is proven, and the lower bound."""
    outcome, cost = attempt.outcome, attempt.cost
    if not attempt.verdict.feasible:
        return "infeasible" if hopeless or outcome.proven_infeasible else None, None
    if outcome.bound is None or cost < outcome.bound * (1 - PROVEN_GAP):  # A design below it shows a bound false.
        return None, None
    return "optimal" if cost - outcome.bound <= PROVEN_GAP * cost else None, min(outcome.bound, cost)


def _governing(attempt: Attempt) -> tuple[str, ...]:
    """Name the cases and times in which the design has next to nothing to spare."""
    subproblem, design = attempt.subproblem, attempt.outcome.design
    evaluator, instants = Evaluator(replace(subproblem, lift_m=design.lift_m)), subproblem.instants
    slack_m = evaluator.evaluate(design.choices, slack=True).slack_m[0]
    by_instant = np.split(slack_m, np.cumsum([len(checks.items) for checks in evaluator.checks]))
    least_m = [part.min(initial=np.inf) for part in by_instant[: len(instants)]]
    names = [x.name for x, each_m in zip(instants, least_m) if each_m <= max(min(least_m), 0) + _BINDING_M]
    if attempt.verdict.critical:
        names.insert(0, describe(subproblem.study, attempt.verdict.critical).when)
    if not any(names) and len(subproblem.study.conditions) == 1:
        return ()
    tanks = ["the tanks' levels"] if by_instant[-1].min(initial=np.inf) <= _BINDING_M else []
    return (*dict.fromkeys(name or "normal demand" for name in names), *tanks)
