"""The goal of least cost: give every proposer its turn, and say what is proven."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.clock import NothingJudged, is_stopped, unless_overdue
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.evaluator import Evaluator, best_of
from epanet_opt.goals.governing import governing
from epanet_opt.goals.impossible import why_impossible
from epanet_opt.goals.obstacles import is_beyond_sizes, name_cause, without_demand
from epanet_opt.goals.sized import Sized
from epanet_opt.language import joined, say
from epanet_opt.proposers.attempt import Attempt, Proposal
from epanet_opt.proposers.features import Feature
from epanet_opt.proposers.outcome import PROVEN_GAP
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.table import LAYOUT, PREPARING, SIZING, WIDENING, Row, proposers_for, task_features
from epanet_opt.proposers.task import Findings, Task
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.hopeless import brief
from epanet_opt.search.loop import optimise

#: The design rules whose cost is reported, and the share of the time for sizing again without each.
_PRICED_RULES, _RULE_SHARE = ("telescoping", "max_sizes"), 0.17
#: Where some options were ruled out on a guess, the share for going back on that.
_WIDENING_SHARE = 0.15


def find_least_cost(task: Task, allowance: Allowance) -> Sized:
    """Find the cheapest design, and then what each of its design rules costs."""
    study = task.study
    rules = [name for name in _PRICED_RULES if name in study.problem.design_rules]
    sized = size_task(task, allowance.share(1 - _RULE_SHARE * len(rules)))
    if not task.incumbent.holds:
        return sized
    spent = sized.evaluations
    without = {}
    for number, name in enumerate(rules):
        if allowance.seconds_left <= 0:
            break
        with unless_overdue():
            side = Task.of(study.without_rules(name), task.request)
            found = size_task(side, allowance.share(1 / (len(rules) - number), spent))
            spent += found.evaluations
            if found.attempt.holds and not is_stopped():
                without[name] = found
                _offer_from_side(task, found.attempt)
    assert task.incumbent.best is not None
    if task.incumbent.best is not sized.attempt:
        sized = replace(sized, attempt=task.incumbent.best, history=(*sized.history, task.incumbent.history[-1]))
    costs = {
        name: (max(sized.attempt.cost - found.attempt.cost, 0.0), found.proven == sized.proven == "optimal")
        for name, found in without.items()
    }
    return replace(sized, rule_costs=costs)


def _offer_from_side(task: Task, found: Attempt) -> None:
    """A design that was found without a rule may happen to keep to it."""
    if found.cost < task.incumbent.cost * (1 - PROVEN_GAP):
        study = found.subproblem.study
        given = study.unchambered and replace(study.unchambered, problem=task.first.study.problem)
        ruled = replace(study, problem=task.first.study.problem, unchambered=given)
        if ruled.problem.max_sizes is None or _count_bores(found) <= ruled.problem.max_sizes:
            subproblem = replace(found.subproblem, study=ruled)
            task.incumbent.judge(Proposal(subproblem, found.design, found.proposal.method))


def _count_bores(attempt: Attempt) -> int:
    study = attempt.subproblem.study
    return int(np.count_nonzero(np.unique(study.menu.chosen(study.new_bore_m, attempt.design.choices))))


def size_task(task: Task, allowance: Allowance) -> Sized:
    """Search for the cheapest design, and describe the best that EPANET has judged."""
    give_turns(task, LAYOUT, allowance)
    impossible = why_impossible(task.subproblem)
    is_hopeless = impossible is not None or (not task.holds and _seems_hopeless(task, allowance))
    if is_hopeless:
        search_for_designs(task, brief(allowance))
        is_hopeless = not task.incumbent.holds
    if not is_hopeless:
        search_for_designs(task, allowance)
    best, findings = task.incumbent.best, task.findings
    if best is None:
        raise NothingJudged
    proven, bound = _what_is_proven(best, math.inf if impossible and not task.is_narrowed else findings.bound)
    warnings = [*findings.warnings]
    if not best.holds:
        warnings += findings.causes
    warnings += _unused_settings(task.study, task.request)
    warnings += _notes(best, findings, impossible, is_hopeless, proven)
    if not proven and not is_stopped():
        warnings += findings.doubts
    return Sized(
        best,
        task.request.seed,
        findings.evaluations,
        proven,
        bound,
        findings.conventional_cost,
        governing(best),
        tuple(warnings),
        findings.head_value,
        _falling([*findings.history, *task.incumbent.history]),
    )


def search_for_designs(task: Task, allowance: Allowance) -> Task:
    """Give the proposers of sizes their turns. Return the task for the last head held, with what was learnt."""
    narrowed = task.with_held(task.subproblem)
    narrowed.best = task.best
    narrowed.is_settled = task.is_settled
    give_turns(narrowed, PREPARING, allowance)
    has_lost_options = narrowed.subproblem.menu is not task.subproblem.menu
    for_sizing = allowance.share(1 - _WIDENING_SHARE) if has_lost_options else allowance
    every = [narrowed, *map(narrowed.with_held, narrowed.also_held)]
    for number, held in enumerate(every):
        held.first = held.subproblem
        give_turns(held, SIZING, for_sizing, 1 / (len(every) - number))
    if has_lost_options:
        give_turns(task, WIDENING, allowance)
    return every[-1]


def give_turns(task: Task, rows: Iterable[Row], allowance: Allowance, share: float = 1.0) -> None:
    """Run the proposers of some rows of the table, in a share of what is left of an allowance."""
    if not (is_stopped() and task.incumbent.holds):
        left = allowance.share(share, task.findings.evaluations)
        task.findings.evaluations += optimise(proposers_for(task, rows), task.incumbent, left)


def _seems_hopeless(task: Task, allowance: Allowance) -> bool:
    """Return whether no choice of sizes seems able to meet the limits."""
    if task.is_short_of_time(allowance):
        return False
    features = task_features(task)
    # The programme on a tree is quick to say so itself, with a proof.
    if Feature.SEARCH not in features or not features.isdisjoint({Feature.KNOWN_FLOWS, Feature.ADDED_HEAD}):
        return False
    evaluator = task.simulator if Feature.SIMULATED in features else Evaluator(task.subproblem)
    known = np.array([task.study.menu.count - 1, task.study.nearest_to_existing()])
    return best_of(evaluator, known).violation > 0 and is_beyond_sizes(evaluator)


def _falling(history: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Keep, in order of time, the entries that are cheaper than all before them."""
    kept: list[tuple[float, float]] = []
    for when, cost in sorted(history):
        if not kept or cost < kept[-1][1] * (1 - 1e-9):
            kept.append((when, cost))
    return tuple(kept)


def _what_is_proven(best: Attempt, bound: float | None) -> tuple[str | None, float | None]:
    """Return what is proven, and the lower bound."""
    if not best.holds:
        return ("infeasible" if bound == math.inf else None), None
    if bound is None or best.cost < bound * (1 - PROVEN_GAP):  # A design below a bound shows it false.
        return None, None
    if best.cost - bound <= PROVEN_GAP * best.cost:
        return "optimal", min(bound, best.cost)
    return None, bound


def _notes(
    best: Attempt, findings: Findings, impossible: str | None, is_hopeless: bool, proven: str | None
) -> Iterator[str]:
    study = best.judged.study
    if impossible and not best.holds:
        yield say("No sizes can help: {impossible}.", impossible=impossible)
    elif not best.holds and (is_hopeless or not findings.still_falling):
        parts = []
        if is_hopeless:
            parts.append(
                say("One limit is missed by as much with all the sizes that do best, so the search was cut short.")
            )
        if cause := name_cause(study, best.verdict):
            parts.append(cause)
        if parts:
            yield joined(" ", parts)
    elif findings.still_falling and not proven and not is_stopped():
        yield _cut_short(best.holds)
    if not best.holds and not impossible and study.problem.design_rules:
        note = say("A design may exist without {names}.", names=say(" or ").join(study.problem.design_rules))
        if study.problem.max_works is not None:
            note += say(" For the most that so few works can do, give a generous --budget.")
        yield note
    yield from without_demand(study, best.verdict)


def _cut_short(holds: bool) -> str:
    if holds:
        return say("The run was cut short before the cost had stopped falling. More time may find a cheaper design.")
    note = say("The run was cut short before the shortfall had stopped falling.")
    return note + say(" More time may find a design that holds.")


def _unused_settings(study: Study, request: Request) -> Iterator[str]:
    keys = study.problem.sizing
    if "min_segment" in keys.model_fields_set and not request.split:
        yield say("min_segment has no effect without --split.")
    if keys.fixed_flows is not None and request.method not in ("auto", "lp"):
        yield say("fixed_flows has no effect with method '{method}'. Use auto or lp.", method=request.method)
    if keys.routes and request.method != "routes":
        yield say("sizing.routes has no effect without --method routes.")
