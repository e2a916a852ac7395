"""Which searches a problem gets, and in what order. All that they find goes to one incumbent."""

from dataclasses import dataclass, replace

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import UNSOLVED, Evaluator
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.limits.design_rules import DesignRules
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.cases.mending import in_every_case
from epanet_opt.sizing.few_sizes import with_few_bores
from epanet_opt.sizing.incumbent import Incumbent
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.linear.exact import has_fixed_flows
from epanet_opt.sizing.local.search import every_design
from epanet_opt.sizing.methods import Request, conventional_design
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.proof import DOUBT_M, has_given_instants
from epanet_opt.sizing.refinement import refine
from epanet_opt.sizing.simulated.finishing import lower_head, split_pipes
from epanet_opt.sizing.simulated.rounds import SimulatedRounds, needs_simulator
from epanet_opt.sizing.simulated.search import can_enumerate
from epanet_opt.sizing.undoing import undo_works
from epanet_opt.sizing.works.appraisal import Appraiser
from epanet_opt.sizing.works.exchanges import Aim
from epanet_opt.sizing.works.search import WorksSearch

#: The most of the time that the hand rules may take.
_HAND_SHARE = 0.2
#: The share for exchanging works, under `max_works`.
_WORKS_SHARE = 0.6
#: Genes times instants. Above this the hand rules take a while, and are run only where they may give the answer.
_LARGE = 5000
#: Of the time on a simulation: the share for choosing a head on instants, and that for whole sizes before splitting.
_HEAD_SHARE, _WHOLE_SHARE = 0.35, 0.75


@dataclass(frozen=True, eq=False)
class Effort:
    """What the searches did. Its design is not always the incumbent's."""

    outcome: Outcome | None
    conventional_cost: float | None


def is_simulated(study: Study, request: Request) -> bool:
    is_search = request.method in ("auto", "search") and study.problem.sizing.fixed_flows is None
    return is_search and needs_simulator(study)


def search_for_designs(subproblem: Subproblem, incumbent: Incumbent, request: Request, allowance: Allowance) -> Effort:
    search = _on_the_simulator if is_simulated(subproblem.study, request) else _on_instants
    narrowed, spent = _with_few_bores(subproblem, request, allowance)
    starts, more = _with_few_works(narrowed, incumbent, request, allowance.share(_WORKS_SHARE, spent))
    effort = search(
        narrowed,
        incumbent,
        request,
        replace(allowance, evaluations=max(allowance.evaluations - spent - more, 1)),
        starts,
    )
    if (outcome := effort.outcome) is None:
        return effort
    if narrowed is not subproblem:  # What is shown for some bores says nothing of the others.
        outcome = replace(outcome, bound=None, proven_infeasible=False)
    return replace(effort, outcome=replace(outcome, evaluations=outcome.evaluations + spent + more))


def accept(subproblem: Subproblem, incumbent: Incumbent, choices: Ints | None, allowance: Allowance) -> Effort | None:
    """Take a design without a search, if EPANET has nothing against it."""
    if choices is not None:
        incumbent.offer(subproblem, Design(choices), "lp")
    if not incumbent.holds or incumbent.best is None or incumbent.best.looks_wrong:
        return None
    conventional = conventional_design(subproblem, allowance.share(_HAND_SHARE))
    return Effort(None, conventional.cost if conventional else None)


def _is_exact(subproblem: Subproblem, request: Request) -> bool:
    return (
        request.method in ("auto", "lp") and not is_simulated(subproblem.study, request) and has_fixed_flows(subproblem)
    )


def _with_few_bores(subproblem: Subproblem, request: Request, allowance: Allowance) -> tuple[Subproblem, int]:
    study, most = subproblem.study, subproblem.study.problem.max_sizes
    if most is None or most >= len(DesignRules(study).bores_m) - 1 or _is_exact(subproblem, request):
        return subproblem, 0
    is_few = (
        can_enumerate(study, allowance)
        if is_simulated(study, request)
        else every_design(subproblem, allowance.evaluations) is not None
    )
    if is_few and request.method in ("auto", "search") and not study.lift:
        return subproblem, 0
    return with_few_bores(subproblem, request, allowance)


def _with_few_works(
    subproblem: Subproblem, incumbent: Incumbent, request: Request, allowance: Allowance
) -> tuple[list[Ints], int]:
    """Under `max_works` one work must give way to another, which steps of size seldom bring about."""
    study = subproblem.study
    is_exact = _is_exact(subproblem, request)
    if study.problem.max_works is None or request.method not in ("auto", "search") or is_exact or study.lift:
        return [], 0
    as_given = replace(study, conditions=tuple(replace(x, wanted=None) for x in study.conditions))
    search = WorksSearch(Appraiser(RunLimits.of(*begin(as_given.accepting_shortfall()))), Aim(), request)
    try:
        search.begin(allowance)
        search.exchange(allowance)
    except KeyboardInterrupt:
        incumbent.offer(subproblem, Design(search.kept[0].choices), "search")
        raise
    return [search.kept[0].choices], search.evaluations


def _on_instants(
    subproblem: Subproblem, incumbent: Incumbent, request: Request, allowance: Allowance, starts: list[Ints]
) -> Effort:
    study, is_search = subproblem.study, request.method in ("auto", "search")
    is_large = study.menu.n_genes * len(subproblem.instants) > _LARGE
    # The hand rules need a source head and the instants that govern. Known now, they can go within the time limit.
    is_settled = study.lift is None and all(condition.scenario for condition in study.conditions)
    compares = is_search or not is_large
    conventional = None
    if compares and study.lift is None:
        conventional = conventional_design(subproblem, allowance.share(_HAND_SHARE))
    starts = starts or ([conventional.choices] if conventional and subproblem.has_many_cases else [])
    attempt = refine(subproblem, incumbent, request, allowance, starts)
    known = [study.nearest_to_existing(), *([conventional.choices] if conventional else [])]
    if attempt is None or (is_search and not attempt.outcome.proven_infeasible):
        for choices in sorted(known, key=lambda each: study.cost(Design(each))):
            _offer_if_near(subproblem, incumbent, choices, attempt.outcome.method if attempt else request.method)
    if attempt and not is_settled and attempt.verdict.feasible and not incumbent.interrupted:
        learnt = replace(attempt.subproblem, lift_m=attempt.outcome.design.lift_m)
        if compares and (not is_large or allowance.is_open):
            conventional = conventional_design(learnt, allowance)
            if conventional and is_search:
                incumbent.offer(learnt, Design(conventional.choices, lift_m=learnt.lift_m), attempt.outcome.method)
    if is_search:
        _undo(incumbent, allowance)
    return Effort(attempt.outcome if attempt else None, conventional.cost if conventional else None)


def _offer_if_near(subproblem: Subproblem, incumbent: Incumbent, choices: Ints, method: str) -> None:
    """A design that clearly fails at an instant that is the same for all is not worth EPANET's time."""
    if subproblem.study.cost(Design(choices)) >= incumbent.cost:
        return
    is_certain = incumbent.best is not None and has_given_instants(subproblem.study)
    if not is_certain or not DOUBT_M <= in_every_case(CaseScreen(Evaluator(subproblem)), choices).violation < UNSOLVED:
        incumbent.offer(subproblem, Design(choices), method)


def _undo(incumbent: Incumbent, allowance: Allowance) -> None:
    best = incumbent.best
    if best is None or not incumbent.holds or incumbent.interrupted or best.outcome.design.segments:
        return
    design, subproblem = best.outcome.design, replace(best.subproblem, lift_m=best.outcome.design.lift_m)
    if subproblem.menu.gene_cost.min(axis=1).all():
        return
    found = undo_works(
        CaseScreen(Evaluator(subproblem)), design.choices, incumbent.less_reserve(allowance.with_grace(), 1)
    )
    incumbent.offer(subproblem, replace(design, choices=found.choices), best.outcome.method)


def _on_the_simulator(
    subproblem: Subproblem, incumbent: Incumbent, request: Request, allowance: Allowance, starts: list[Ints]
) -> Effort:
    """With [pump], the steady methods choose a head. Whole sizes are then searched for with none, and with that."""
    heads, spent = [subproblem], 0
    if (lift := subproblem.study.lift) and (
        first := refine(subproblem, incumbent, request, allowance.share(_HEAD_SHARE))
    ):
        design, spent = first.outcome.design, first.outcome.evaluations
        if design.lift_m > 0 and not lift.as_pump:
            heads.append(replace(subproblem, study=first.subproblem.study, lift_m=design.lift_m))
        starts = [design.choices] if first.subproblem.menu is subproblem.menu else []
    searches = [SimulatedRounds(each, incumbent, request) for each in heads]
    for number, rounds in enumerate(searches):
        if incumbent.interrupted and incumbent.best:
            break
        share = allowance.share(1 / (len(searches) - number), spent)
        rounds.run(share.share(_WHOLE_SHARE) if request.split else share, starts)
        spent += rounds.evaluations
        _finish(rounds, incumbent, request, share)
    if incumbent.best is None:
        return Effort(None, None)
    details = {"history": tuple(incumbent.history), "still_falling": any(x.still_falling for x in searches)}
    outcome = Outcome(incumbent.best.outcome.design, incumbent.best.outcome.method, spent, **details)  # type: ignore[arg-type]
    return Effort(outcome, searches[-1].conventional_cost)


def _finish(rounds: SimulatedRounds, incumbent: Incumbent, request: Request, allowance: Allowance) -> None:
    if rounds.best is None or not rounds.best.verdict.feasible or incumbent.interrupted:
        return
    try:
        if rounds.limits.subproblem.lift_m:
            lower_head(rounds.limits, rounds.best, incumbent, allowance.with_grace())
        if request.split:
            split_pipes(rounds.limits, rounds.best, incumbent, allowance)
    except KeyboardInterrupt:
        incumbent.interrupted = True
