"""The whole job of a front: find the instants that govern, evolve, and have EPANET check the members."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.decisions.chambers import refuse_chambers
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.prepare import open_study
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.errors import InputError
from epanet_opt.evaluation.cases import CaseScreen, with_deciding_cases
from epanet_opt.evaluation.evaluator import UNSOLVED
from epanet_opt.evaluation.indices import INDICES
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evolution.archive import Members, front_of, survivors
from epanet_opt.evolution.driver import FrontJob, Progress, evolve, first_progress
from epanet_opt.evolution.folder import FrontFolder, load_checkpoint, save_checkpoint
from epanet_opt.evolution.objectives import Objective, Scorer
from epanet_opt.evolution.operators import GENOME
from epanet_opt.evolution.screening import Screened, is_as_priced, most_members, screen, seconds_per_member
from epanet_opt.evolution.seeding import simulated_seeds
from epanet_opt.hydraulics.solver import TIGHT_ACCURACY
from epanet_opt.limits.shortfall import OTHERS_M
from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network
from epanet_opt.problem.limits import Condition, Limits
from epanet_opt.problem.statement import Problem
from epanet_opt.search.allowance import Allowance, despite_interrupt
from epanet_opt.search.executor import Executor
from epanet_opt.sizing.incumbent import Incumbent
from epanet_opt.sizing.instants import begin, learn_from_shortfall
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.refinement import refine
from epanet_opt.sizing.simulated.rounds import SimulatedRounds, needs_simulator
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.sizing.strategy import search_for_designs
from epanet_opt.sizing.works.appraisal import Appraiser
from epanet_opt.sizing.works.greedy import rising_path
from epanet_opt.verification.judging import judge_design

_log = logging.getLogger(__name__)
_CHECKPOINT_EVERY_S = 5.0
#: Steps of each least-cost search that finds the instants, and the share of the time that they may take.
_LEARNING_TASKS, _LEARNING_SHARE = 3, 0.3
#: On the simulator, the most steps of the search for the cheapest member.
_SIMULATED_TASKS = 40
#: The share of the time for a greedy path of works, and the room that it leaves in the limits of a simulation.
_PATH_SHARE, _MARGIN_M = 0.2, 0.001
#: With many cases: the members screened after each epoch; the cases taken on for one; the share by which an objective
#: must be wrong for that; and the candidates screened at the end for each that can be verified.
_SCREENED, _CASES_A_MEMBER, _NOTABLE, _SPARE_CANDIDATES = 6, 4, 0.01, 2
#: The most of a time limit that is kept back for EPANET; and the seconds that it gets after Ctrl-C.
_CHECKING_SHARE, _CHECKING_AFTER_INTERRUPT_S = 0.3, 4.0


@dataclass(frozen=True, eq=False)
class Front:
    job: FrontJob
    progress: Progress
    #: Each has been confirmed by EPANET.
    members: Members
    #: If there are none: what the nearest design breaks.
    violations: tuple[Violation, ...]
    interrupted: bool
    seconds: float
    #: The engines that confirmed the members, and how many more designs there was no time to put to them.
    engines: tuple[str, ...]
    unchecked: int
    #: By member, if shortfall is an objective: EPANET's figure for it, and whether every limit is met.
    shortfall_m: Floats
    meets_all: Bools


def open_front_study(network: Network, problem: Problem, objectives: Sequence[str | Objective]) -> Study:
    study = open_study(network, problem)
    if study.lift:
        raise InputError(
            "A front takes the source heads as they are. Remove [pump], or use `sweep` on the source head."
        )
    refuse_chambers(study, "A front")
    study = _with_simulation(study) if "energy" in objectives else study
    return study.accepting_shortfall() if "shortfall" in objectives else study


def _with_simulation(study: Study) -> Study:
    """Energy is that of the model's own simulation, which must then be the first condition."""
    if not study.network.pumps:
        raise InputError(f"{study.network.name} has no pumps, so it uses no energy. Choose another objective.")
    if study.problem.at is not None:
        raise InputError("The objective energy is that of the whole simulation. Remove `at`.")
    own, *cases = study.conditions
    if own.name:
        own, cases = Condition("", None, Limits.none(study.network)), [own, *cases]
    return replace(study, conditions=(replace(own, scenario=None), *cases))


def first_limits(
    study: Study, objectives: Sequence[str | Objective]
) -> tuple[Subproblem, RunLimits | None, Run | None]:
    """Return the instants; what the simulator holds designs to, if it is needed; and the tanks' reference."""
    subproblem, reference = begin(study)
    is_whole = needs_simulator(study) or "energy" in objectives
    return subproblem, RunLimits.of(subproblem, reference) if is_whole else None, reference


def find_front(
    study: Study,
    objectives: Sequence[str | Objective],
    algorithm: str,
    request: Request,
    watch: Stopwatch,
    folder: FrontFolder | None,
    resume: bool,
) -> Front:
    """`folder` takes the checkpoints."""
    subproblem, whole, reference = first_limits(study, objectives)
    job = FrontJob(subproblem, _cost_first(objectives), algorithm, request.seed, whole)
    if whole:
        SimulatedEvaluator(whole).evaluate(subproblem.menu.count - 1)
    (began, allowance), incumbent = watch.without_compiling(subproblem), Incumbent(subproblem, reference)
    start = _with_works if study.accepts_shortfall else _with_least_cost
    job, seeds, spent = start(job, incumbent, request, allowance)
    progress = load_checkpoint(folder, job) if folder and resume else None
    if progress:
        _log.info("Resuming after %s designs", f"{progress.evaluations:,}")
        progress, began = (
            _scored_again(job, progress) if whole or subproblem.has_many_cases else progress,
            began - progress.seconds,
        )
    allowance = replace(allowance, deadline=began + _seconds_to_evolve(subproblem, watch.limit_s, request.executor))
    if progress is None:
        progress = despite_interrupt(partial(first_progress, job, allowance, seeds))
        progress = replace(progress, evaluations=progress.evaluations + spent)
    if not (interrupted := incumbent.interrupted):
        job, progress, interrupted = _evolved(job, progress, allowance, request.executor, folder)
    _log.info("Checking the front in EPANET")
    deadline = time.time() + _CHECKING_AFTER_INTERRUPT_S if interrupted else began + (watch.limit_s or math.inf)
    candidates = despite_interrupt(partial(_candidates, job, progress))
    checked = screen(subproblem, candidates.genomes, reference, request.executor, Allowance(deadline))
    members, shortfall_m, meets_all = _members(job, incumbent, candidates, checked)
    violations = () if len(members) else _nearest_violations(job, progress, reference)
    engines = checked.engines | {run.engine for run in (incumbent.best.verdict.runs if incumbent.best else ())}
    seconds, interrupted = time.time() - began, interrupted or checked.interrupted
    by_epanet = tuple(sorted(engines)), checked.unchecked, shortfall_m, meets_all
    return Front(job, progress, members, violations, interrupted, seconds, *by_epanet)


def _members(
    job: FrontJob, incumbent: Incumbent, candidates: Members, checked: Screened
) -> tuple[Members, Floats, Bools]:
    """Return the front of what EPANET has confirmed, with its shortfalls where they are an objective."""
    confirmed = _confirmed(job, incumbent)
    members = candidates[checked.holds] + confirmed
    shortfall_m = np.append(checked.shortfall_m[checked.holds], np.zeros(len(confirmed)))
    meets_all = np.append(checked.meets_all[checked.holds], np.ones(len(confirmed), dtype=bool))
    if job.subproblem.study.accepts_shortfall:
        members.points[:, job.objectives.index("shortfall")] = shortfall_m + OTHERS_M * (
            ~meets_all & (shortfall_m == 0)
        )
    kept = survivors(members.points, members.violation) if len(members) else np.zeros(0, dtype=int)
    return members[kept], shortfall_m[kept], meets_all[kept]


def _with_works(
    job: FrontJob, incumbent: Incumbent, request: Request, allowance: Allowance
) -> tuple[FrontJob, list[Ints], int]:
    """As `_with_least_cost`, for a front from doing nothing to meeting every limit: its ends, and a path."""
    study, reference = job.subproblem.study, incumbent.reference
    limits = replace(RunLimits.of(job.subproblem, reference), margin_m=_MARGIN_M, confirmed=study.doing_nothing)
    ends, share = [study.least_works, study.menu.cheapest], allowance.share(_LEARNING_SHARE)
    _log.info("Finding the cheapest design that meets every limit first")
    share = replace(share, tasks=_SIMULATED_TASKS)
    effort = search_for_designs(begin(study.as_stated())[0], incumbent, replace(request, method="auto"), share)
    if incumbent.best:
        ends.append(incumbent.best.outcome.design.choices)
        if not limits.subproblem.study.conditions[0].scenario:
            subproblem = learn_from_shortfall(job.subproblem, judge_design(study, Design(ends[0]), reference).verdict)
            limits = replace(limits, subproblem=subproblem)
    appraiser = Appraiser(limits).with_cases_of(np.array(ends))
    path = rising_path(
        appraiser, ends[0], math.inf, Allowance(time.time()) if incumbent.interrupted else allowance.share(_PATH_SHARE)
    )
    job = replace(job, subproblem=appraiser.subproblem, whole=job.whole and appraiser.limits)
    return (
        job,
        [*ends[::-1], *path],
        appraiser.evaluator.evaluations + (effort.outcome.evaluations if effort.outcome else 0),
    )


def _cost_first(objectives: Sequence[str | Objective]) -> tuple[str | Objective, ...]:
    return tuple(sorted(objectives, key=lambda objective: objective != "cost"))


def _with_least_cost(
    job: FrontJob, incumbent: Incumbent, request: Request, allowance: Allowance
) -> tuple[FrontJob, list[Ints], int]:
    """Over a simulation or many cases, search briefly for the cheapest design, and learn from EPANET's verdicts.

    Also return designs to start from, and the simulations spent.
    """
    first, share = job.subproblem, allowance.share(_LEARNING_SHARE)
    if first.study.conditions[0].scenario and not first.has_many_cases:
        return job, [], 0
    _log.info("Finding the cheapest design first")
    if job.whole:
        rounds = SimulatedRounds(first, incumbent, request)
        rounds.run(replace(share, tasks=_SIMULATED_TASKS))
        if rounds.best is None:
            raise KeyboardInterrupt
        seeds = simulated_seeds(rounds.evaluator, rounds.best.outcome.design.choices)
        return replace(job, subproblem=rounds.limits.subproblem, whole=rounds.limits), list(seeds), rounds.evaluations
    if (learnt := refine(first, incumbent, request, Allowance(share.deadline, tasks=_LEARNING_TASKS))) is None:
        raise KeyboardInterrupt
    first = first.with_cases(x.condition for x in learnt.subproblem.instants)
    instants = (*first.instants, *(x for x in learnt.subproblem.instants if not x.scored and not x.weight))
    return replace(job, subproblem=replace(first, instants=instants)), [learnt.outcome.design.choices], 0


def _scored(scorer: Scorer, genomes: Ints, in_every_case: bool = False) -> Members:
    values, violation = (scorer.in_every_case if in_every_case else scorer.evaluate)(genomes)
    return Members.new(genomes.astype(GENOME), values * -np.array(scorer.weights), violation)


def _scored_again(job: FrontJob, progress: Progress) -> Progress:
    """What other instants said of the designs, as in a checkpoint, no longer holds."""
    state, scorer = progress.state, job.scorer()
    archive, population = (_scored(scorer, x.genomes) if len(x) else x for x in (state.archive, state.population))
    return replace(progress, state=replace(state, archive=front_of(archive, len(archive)), population=population))


def _seconds_to_evolve(subproblem: Subproblem, limit_s: float | None, executor: Executor) -> float:
    checking_s = 1 + seconds_per_member(subproblem) * most_members(subproblem) / min(executor.workers, 2)
    return limit_s - min(checking_s, _CHECKING_SHARE * limit_s) if limit_s else math.inf


def _evolved(
    job: FrontJob, progress: Progress, allowance: Allowance, executor: Executor, folder: FrontFolder | None
) -> tuple[FrontJob, Progress, bool]:
    """Evolve, with checkpoints, taking on cases as they bind. Also return whether Ctrl-C cut it short."""
    saved, wider = time.time(), job
    try:
        while True:
            screen = job.scorer().screen
            for progress in chain([progress], evolve(job, progress, allowance, executor)):  # noqa: B020
                if folder and time.time() - saved > _CHECKPOINT_EVERY_S:
                    save_checkpoint(folder, job, progress)
                    saved = time.time()
                if (
                    screen
                    and allowance.seconds_left > 0
                    and (wider := _with_binding_cases(job, screen, progress)) is not job
                ):
                    break
            if wider is job:
                return job, progress, False
            again = first_progress(wider, allowance) if progress.is_exact else _scored_again(wider, progress)
            job, progress = wider, replace(progress, state=again.state)
    except KeyboardInterrupt:
        if folder:
            save_checkpoint(folder, job, progress)
        return job, progress, True


def _with_binding_cases(job: FrontJob, screen: CaseScreen, progress: Progress) -> FrontJob:
    """Screen some members, spread along the front, and take on the cases that change what is thought of them."""
    archive, rng = (
        progress.state.archive,
        np.random.default_rng([job.seed, progress.epoch, len(job.subproblem.instants)]),
    )
    places = (np.arange(_SCREENED) + rng.random()) / _SCREENED * len(archive)
    genomes = archive.genomes[
        slice(None) if progress.is_exact or not len(archive) else np.unique([0, *places.astype(int)])
    ]
    indices = tuple(name for name in INDICES if name in job.objectives)
    seen, every = screen.evaluator.evaluate(genomes, indices=indices), screen.evaluate(genomes, indices)
    columns = [list(INDICES).index(name) for name in indices]
    thought, true = (np.column_stack([x.shortfalls.merit_m, x.indices[:, columns]]) for x in (seen, every))
    is_near = np.isclose(thought, true, rtol=_NOTABLE * (not progress.is_exact), atol=1e-6).all(axis=1)
    is_misjudged = (every.violation > seen.violation) | ~is_near
    subproblem = with_deciding_cases(screen, job.subproblem, genomes[is_misjudged], _CASES_A_MEMBER, indices)
    if subproblem is job.subproblem:
        return job
    return replace(job, subproblem=subproblem, whole=job.whole and replace(job.whole, subproblem=subproblem))


def _candidates(job: FrontJob, progress: Progress) -> Members:
    """Evaluate the archive tightly, and thin it to what can be verified."""
    archive, scorer = progress.state.archive, job.scorer(TIGHT_ACCURACY)
    most = len(archive) if progress.is_exact else most_members(job.subproblem)
    if scorer.screen:
        archive = _scored(scorer, front_of(archive, _SPARE_CANDIDATES * most).genomes, in_every_case=True)
    elif not job.whole:
        archive = _scored(scorer, archive.genomes)
    front = front_of(archive, most)
    return front[(front.violation == 0) & (not job.subproblem.menu.under_rated.any())]


def _confirmed(job: FrontJob, incumbent: Incumbent) -> Members:
    """Return the cheapest design that EPANET has confirmed already, if there is one, whatever our engine says of it."""
    best, scorer = incumbent.best, job.scorer(TIGHT_ACCURACY)
    member = _scored(
        scorer, (best.outcome.design.choices if best else job.subproblem.menu.cheapest)[None], in_every_case=True
    )
    is_sound = best is not None and is_as_priced(job.subproblem.study, best.outcome.design, best.judged)
    return replace(member, violation=np.zeros(1))[: int(is_sound and member.violation[0] < UNSOLVED)]


def _nearest_violations(job: FrontJob, progress: Progress, reference: Run | None) -> tuple[Violation, ...]:
    genomes = progress.state.archive.genomes
    if not len(genomes):
        return ()
    return judge_design(job.subproblem.study, Design(genomes[0].copy()), reference).verdict.violations
