"""The whole least-cost job: search, verify, and say what is proven and what governs."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.errors import listing
from epanet_opt.evaluation.evaluator import Evaluator, best_of
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.language import joined, say
from epanet_opt.limits.timeline import tank_floors_m
from epanet_opt.problem.deliveries import taken_in_m3_s
from epanet_opt.search.allowance import GRACE_S, Allowance, despite_interrupt
from epanet_opt.search.hopeless import brief
from epanet_opt.sizing.incumbent import Attempt, Incumbent
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.linear.exact import has_fixed_flows
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.obstacles import is_beyond_sizes, name_cause, without_demand
from epanet_opt.sizing.outcome import PROVEN_GAP
from epanet_opt.sizing.proof import why_impossible
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.sizing.strategy import Effort, accept, is_simulated, search_for_designs
from epanet_opt.verification.judging import Judged
from epanet_opt.verification.verdict import describe

#: An instant governs if some limit is within this of being broken in it.
_BINDING_M = 0.25
#: A delivery governs if it is within this share of its least.
_BINDING_SHARE = 0.05
#: The other engine's opinion takes about this many verdicts, and may overrun the time limit by this share of it.
_SECOND_OPINION_VERDICTS, _OVERRUN_SHARE = 2, 0.05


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
    #: Whether there is time to run the other engine too.
    has_time: bool
    #: The budget, if the design is the best for that money.
    money: float | None = None
    #: By design rule: what it adds to the cost, and whether that is proven.
    rule_costs: Mapping[str, tuple[float, bool]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Prior:
    """What the choice of chambers has shown. A proof by the sizing itself would hold only for those chambers."""

    #: The sizes that they were chosen with.
    choices: Ints | None
    #: For every choice of chambers. It is infinite if none holds; None if that may not be claimed.
    bound: float | None
    #: Whether no search could gain much on those sizes.
    is_final: bool


def find_least_cost(study: Study, request: Request, watch: Stopwatch, prior: Prior | None = None) -> Sized:
    subproblem, reference = begin(study)
    incumbent, evaluator = Incumbent(subproblem, reference), _compiled(subproblem, reference, request)
    began, allowance = watch.without_compiling(subproblem)
    impossible = why_impossible(subproblem)
    is_hopeless = impossible is not None or (study.lift is None and _seems_hopeless(evaluator, request))
    known = prior.choices if prior and request.method in ("auto", "search") and not study.lift else None
    try:
        effort = accept(subproblem, incumbent, known, allowance) if prior and prior.is_final else None
        effort = effort or search_for_designs(
            subproblem, incumbent, request, brief(allowance) if is_hopeless else allowance
        )
        if is_hopeless and incumbent.holds and not incumbent.interrupted:
            effort, is_hopeless = search_for_designs(subproblem, incumbent, request, allowance), False
        if known is not None:
            incumbent.offer(subproblem, Design(known), "lp")
    except KeyboardInterrupt:
        effort, incumbent.interrupted = Effort(None, None), True
    if (best := incumbent.best) is None:
        raise KeyboardInterrupt
    outcome = replace(effort.outcome or best.outcome, design=best.outcome.design, interrupted=incumbent.interrupted)
    if prior:
        is_infeasible = prior.bound == math.inf
        bound = None if is_infeasible else prior.bound
        outcome = replace(outcome, bound=bound, proven_infeasible=is_infeasible, head_value=())
    later = (x for x in incumbent.history if not outcome.history or x[1] < outcome.history[-1][1] * (1 - 1e-9))
    attempt = replace(best, outcome=replace(outcome, history=(*outcome.history, *later)))
    proven, bound = _what_is_proven(attempt, impossible is not None and not prior)
    warnings = (*_unused_settings(study, request), *_notes(attempt, impossible, is_hopeless, proven))
    governing = despite_interrupt(partial(_governing, attempt))
    has_time = _has_time(incumbent, allowance, watch.limit_s)
    seconds = time.time() - began
    return Sized(
        attempt, request.seed, began, seconds, proven, bound, effort.conventional_cost, governing, warnings, has_time
    )


def _compiled(subproblem: Subproblem, reference: Run | None, request: Request) -> Evaluator:
    """Return the evaluator that the search will use, with the simulator compiled if it needs that."""
    if not is_simulated(subproblem.study, request):
        return Evaluator(subproblem)
    evaluator = SimulatedEvaluator(RunLimits.of(subproblem, reference))
    evaluator.evaluate(subproblem.menu.count - 1)
    return evaluator


def _seems_hopeless(evaluator: Evaluator, request: Request) -> bool:
    """The programme on a tree is quick to say so itself, with a proof."""
    subproblem = evaluator.subproblem
    is_exact = not is_simulated(subproblem.study, request) and has_fixed_flows(subproblem)
    if request.method not in ("auto", "search") or (is_exact and request.method == "auto"):
        return False
    known = np.array([subproblem.menu.count - 1, subproblem.study.nearest_to_existing()])
    return best_of(evaluator, known).violation > 0 and is_beyond_sizes(evaluator)


def _has_time(incumbent: Incumbent, allowance: Allowance, limit_s: float | None) -> bool:
    spare_s = (0.0 if incumbent.interrupted else allowance.seconds_left) + _OVERRUN_SHARE * (limit_s or 0)
    return _SECOND_OPINION_VERDICTS * incumbent.checking_s < max(spare_s, 0) + GRACE_S


def _notes(attempt: Attempt, impossible: str | None, is_hopeless: bool, proven: str | None) -> Iterator[str]:
    outcome, holds = attempt.outcome, attempt.verdict.feasible
    if impossible and not holds:
        yield say("No sizes can help: {impossible}.", impossible=impossible)
    elif not holds and (is_hopeless or not outcome.still_falling):
        cut = say("One limit is missed by as much with all the sizes that do best, so the search was cut short.")
        if parts := [*[cut] * is_hopeless, *filter(None, [name_cause(attempt.judged.study, attempt.verdict)])]:
            yield joined(" ", parts)
    elif outcome.still_falling and not (proven or outcome.interrupted):
        yield (
            say("The run was cut short before the cost had stopped falling. More time may find a cheaper design.")
            if holds
            else say("The run was cut short before the shortfall had stopped falling.")
            + say(" More time may find a design that holds.")
        )
    if not (holds or impossible) and (rules := (problem := attempt.judged.study.problem).design_rules):
        yield say("A design may exist without {names}.", names=say(" or ").join(rules)) + (
            say(" For the most that so few works can do, give a generous --budget.") * (problem.max_works is not None)
        )
    yield from without_demand(attempt.judged.study, attempt.verdict)


def _unused_settings(study: Study, request: Request) -> Iterator[str]:
    keys = study.problem.sizing
    if "min_segment" in keys.model_fields_set and not request.split:
        yield say("min_segment has no effect without --split.")
    if keys.fixed_flows is not None and request.method not in ("auto", "lp"):
        yield say("fixed_flows has no effect with method '{method}'. Use auto or lp.", method=request.method)
    if keys.routes and request.method != "routes":
        yield say("sizing.routes has no effect without --method routes.")


def _what_is_proven(attempt: Attempt, hopeless: bool) -> tuple[str | None, float | None]:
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
    if attempt.verdict.critical and not (attempt.verdict.feasible and attempt.verdict.shortfall_m):
        names.insert(0, describe(subproblem.study, attempt.verdict.critical).when)
    held = [*_held_to_the_original(attempt.judged)]
    if not any(names) and not held and len(subproblem.study.conditions) == 1:
        return ()
    return (*dict.fromkeys(name or say("normal demand") for name in names), *held)


def _held_to_the_original(judged: Judged) -> Iterator[str]:
    study, run = judged.study, judged.verdict.scored[0].run
    if judged.reference and judged.verdict.simulation:
        spare_m = run.tank_level_m[-1] - tank_floors_m(judged.reference, study.tank_tolerance_m)[0]
        if names := listing(compress(study.network.tank_ids, spare_m < study.tank_tolerance_m / 2)):
            yield say("the last level of tank {names}", names=names)
    least_m3_s = study.least_delivery_m3_s
    is_binding = run.source_inflow_m3_s - least_m3_s < _BINDING_SHARE * np.where(
        least_m3_s > 0, least_m3_s, taken_in_m3_s(run)
    )
    if names := listing(compress(study.network.node_ids[study.network.n_junctions :], is_binding)):
        yield say("the delivery to {names}", names=names)
