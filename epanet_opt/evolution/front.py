"""The whole job of a front: find the instants that govern, evolve, and have EPANET check the members."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.clock import current_clock, now, unless_overdue
from epanet_opt.decisions.chambers import refuse_chambers
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.prepare import open_study
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.errors import InputError
from epanet_opt.evaluation.cases import CaseScreen, with_deciding_cases
from epanet_opt.evaluation.evaluator import UNSOLVED
from epanet_opt.evaluation.indices import INDICES
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evolution.archive import Members, front_of, survivors
from epanet_opt.evolution.driver import FrontJob, Progress, evolve, first_progress
from epanet_opt.evolution.first_members import as_genome, first_members
from epanet_opt.evolution.folder import FrontFolder, load_checkpoint, save_checkpoint
from epanet_opt.evolution.objectives import Objective, Scorer
from epanet_opt.evolution.operators import GENOME
from epanet_opt.evolution.screening import Screened, is_as_priced, most_members, screen, seconds_per_member
from epanet_opt.hydraulics.solver import TIGHT_ACCURACY
from epanet_opt.limits.shortfall import OTHERS_M
from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network
from epanet_opt.problem.limits import Condition, Limits
from epanet_opt.problem.statement import Problem
from epanet_opt.proposers.attempt import Attempt
from epanet_opt.proposers.features import needs_simulator
from epanet_opt.proposers.instants import begin
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.task import Task
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor
from epanet_opt.verification.judging import judge_design

_log = logging.getLogger(__name__)
_CHECKPOINT_EVERY_S = 5.0
#: With many cases: the members screened after each epoch; the cases taken on for one; the share by which an objective
#: must be wrong for that; and the candidates screened at the end for each that can be verified.
_SCREENED, _CASES_A_MEMBER, _NOTABLE, _SPARE_CANDIDATES = 6, 4, 0.01, 2
#: The most of a time limit that is kept back for EPANET.
_CHECKING_SHARE = 0.3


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
    return subproblem, RunLimits.of(subproblem, reference) if _is_whole(study, objectives) else None, reference


def _is_whole(study: Study, objectives: Sequence[str | Objective]) -> bool:
    return needs_simulator(study) or "energy" in objectives


def find_front(
    study: Study,
    objectives: Sequence[str | Objective],
    algorithm: str,
    request: Request,
    allowance: Allowance,
    folder: FrontFolder | None,
    resume: bool,
) -> Front:
    """`folder` takes the checkpoints. A run that goes on from one counts the time that it had before."""
    clock, task = current_clock(), Task.of(study, request)
    whole = task.run_limits if _is_whole(study, objectives) else None
    job = FrontJob(task.subproblem, _cost_first(objectives), algorithm, request.seed, whole)
    stored = load_checkpoint(folder, job) if folder and resume else None
    earlier_s = stored.seconds if stored else 0.0
    if stored:
        _log.info("Resuming after %s designs", f"{stored.evaluations:,}")
    if folder and not (stored and stored.epoch):
        task.incumbent.listeners.append(partial(_save_cheapest, folder, job, earlier_s))
    if stored and not stored.epoch:
        task.starts = [genome.astype(int) for genome in stored.state.archive.genomes[:1]]
    known = list(task.starts)
    job, seeds, spent = first_members(job, task, allowance)
    confirmed = _confirmed(job, task)
    clock.has_answer = len(confirmed) > 0
    allowance = allowance.less(seconds=earlier_s)
    evolving = allowance.less(seconds=_seconds_to_check(job.subproblem, clock.limit_s, request.executor))
    if stored and stored.epoch:
        progress = _scored_again(job, stored) if whole or job.subproblem.has_many_cases else stored
    else:
        progress = first_progress(job, evolving, [*known, *seeds])
        progress = replace(progress, evaluations=progress.evaluations + spent)
    progress = replace(progress, seconds=earlier_s + clock.seconds)
    job, progress = _evolved(job, progress, evolving, request.executor, folder)
    _log.info("Checking the front in EPANET")
    candidates = _candidates(job, progress)
    checked = screen(task.first, candidates.genomes, task.reference, request.executor, allowance)
    members, shortfall_m, meets_all = _members(job, confirmed, candidates, checked)
    violations = () if len(members) else _nearest_violations(job, progress, task.reference)
    cheapest = task.incumbent.best
    engines = checked.engines | {run.engine for run in (cheapest.verdict.runs if cheapest else ())}
    if folder and clock.is_interrupted:
        save_checkpoint(folder, job, progress)
    by_epanet = tuple(sorted(engines)), checked.unchecked, shortfall_m, meets_all
    return Front(job, progress, members, violations, clock.is_interrupted, earlier_s + clock.seconds, *by_epanet)


def _save_cheapest(folder: FrontFolder, job: FrontJob, earlier_s: float, best: Attempt) -> None:
    """While the cheapest member is being found, a checkpoint holds the best so far."""
    if genomes := as_genome(job, best):
        progress = first_progress(replace(job, algorithm="auto"), Allowance(evaluations=1), genomes)
        save_checkpoint(folder, job, replace(progress, seconds=earlier_s + current_clock().seconds, is_exact=False))


def _members(
    job: FrontJob, confirmed: Members, candidates: Members, checked: Screened
) -> tuple[Members, Floats, Bools]:
    """Return the front of what EPANET has confirmed, with its shortfalls where they are an objective."""
    members = candidates[checked.holds] + confirmed
    shortfall_m = np.append(checked.shortfall_m[checked.holds], np.zeros(len(confirmed)))
    meets_all = np.append(checked.meets_all[checked.holds], np.ones(len(confirmed), dtype=bool))
    if job.subproblem.study.accepts_shortfall:
        members.points[:, job.objectives.index("shortfall")] = shortfall_m + OTHERS_M * (
            ~meets_all & (shortfall_m == 0)
        )
    kept = survivors(members.points, members.violation) if len(members) else np.zeros(0, dtype=int)
    return members[kept], shortfall_m[kept], meets_all[kept]


def _cost_first(objectives: Sequence[str | Objective]) -> tuple[str | Objective, ...]:
    return tuple(sorted(objectives, key=lambda objective: objective != "cost"))


def _scored(scorer: Scorer, genomes: Ints, in_every_case: bool = False) -> Members:
    values, violation = (scorer.in_every_case if in_every_case else scorer.evaluate)(genomes)
    return Members.new(genomes.astype(GENOME), values * -np.array(scorer.weights), violation)


def _scored_again(job: FrontJob, progress: Progress) -> Progress:
    """What other instants said of the designs, as in a checkpoint, no longer holds."""
    state, scorer = progress.state, job.scorer()
    archive, population = (_scored(scorer, x.genomes) if len(x) else x for x in (state.archive, state.population))
    return replace(progress, state=replace(state, archive=front_of(archive, len(archive)), population=population))


def _seconds_to_check(subproblem: Subproblem, limit_s: float, executor: Executor) -> float:
    checking_s = 1 + seconds_per_member(subproblem) * most_members(subproblem) / min(executor.workers, 2)
    return min(checking_s, _CHECKING_SHARE * limit_s)


def _evolved(
    job: FrontJob, progress: Progress, allowance: Allowance, executor: Executor, folder: FrontFolder | None
) -> tuple[FrontJob, Progress]:
    """Evolve, with checkpoints, taking on cases as they bind."""
    saved_at = -math.inf
    with unless_overdue():
        while True:
            screen, wider = job.scorer().screen, job
            for progress in chain([progress], evolve(job, progress, allowance, executor)):  # noqa: B020
                if folder and now() - saved_at > _CHECKPOINT_EVERY_S:
                    save_checkpoint(folder, job, progress)
                    saved_at = now()
                if screen and allowance.seconds_left > 0:
                    wider = _with_binding_cases(job, screen, progress)
                if wider is not job:
                    break
            if wider is job:
                break
            again = first_progress(wider, allowance) if progress.is_exact else _scored_again(wider, progress)
            job, progress = wider, replace(progress, state=again.state)
    return job, progress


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


def _confirmed(job: FrontJob, task: Task) -> Members:
    """Return the cheapest design that EPANET has confirmed already, if there is one, whatever our engine says of it."""
    best, study = task.incumbent.best, job.subproblem.study
    genomes = as_genome(job, best) if best else []
    member = _scored(job.scorer(TIGHT_ACCURACY), np.array(genomes or [study.menu.cheapest]), in_every_case=True)
    if best and genomes and is_as_priced(study, Design(genomes[0]), best.judged) and member.violation[0] < UNSOLVED:
        return replace(member, violation=np.zeros(1))
    return member[:0]


def _nearest_violations(job: FrontJob, progress: Progress, reference: Run | None) -> tuple[Violation, ...]:
    genomes = progress.state.archive.genomes
    if not len(genomes):
        return ()
    return judge_design(job.subproblem.study, Design(genomes[0].copy()), reference).verdict.violations
