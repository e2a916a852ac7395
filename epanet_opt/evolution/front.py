"""The whole job of a front: find the instants that govern, evolve, and have EPANET check the members."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run
from epanet_opt.errors import InputError
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evaluation.violation import Violation
from epanet_opt.evolution.archive import Members, front_of
from epanet_opt.evolution.driver import FrontJob, Progress, evolve, first_progress
from epanet_opt.evolution.folder import FrontFolder, load_checkpoint, save_checkpoint
from epanet_opt.evolution.objectives import Objective, Scorer
from epanet_opt.evolution.screening import most_members, screen, seconds_per_member
from epanet_opt.hydraulics.solver import TIGHT_ACCURACY
from epanet_opt.network import Network
from epanet_opt.problem.design import Design
from epanet_opt.problem.prepare import open_study
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study
from epanet_opt.search.budget import Budget
from epanet_opt.search.executor import Executor
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.refinement import refine
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.verification.judging import judge_design

_log = logging.getLogger(__name__)
_CHECKPOINT_EVERY_S = 5.0
#: Steps of each least-cost search that finds the instants, and the share of the time that they may take.
_LEARNING_TASKS, _LEARNING_SHARE = 3, 0.3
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


def open_front_study(network: Network, problem: Problem) -> Study:
    study = open_study(network, problem)
    if study.lift:
        raise InputError(
            "A front takes the source heads as they are. Remove [pump], or use `sweep` on the source head."
        )
    if study.tariff:
        raise InputError("A front prices the pipes alone. Remove [energy], or use `size` or `sweep`, which count it.")
    return study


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
    subproblem, reference = begin(study)
    began, budget = watch.without_compiling(subproblem)
    job, known, interrupted = FrontJob(subproblem, _cost_first(objectives), algorithm, request.seed), [], False
    if any(condition.scenario is None for condition in study.conditions):
        subproblem, cheapest = _with_governing_instants(subproblem, reference, request, budget)
        job, known, interrupted = replace(job, subproblem=subproblem), [cheapest.design.choices], cheapest.interrupted
    progress = load_checkpoint(folder, job) if folder and resume else None
    if progress:
        _log.info("Resuming after %s designs", f"{progress.evaluations:,}")
        began -= progress.seconds
    budget = replace(budget, deadline=began + _seconds_to_evolve(subproblem, watch.limit_s, request.executor))
    progress = progress or first_progress(job, budget, known)
    if not interrupted:
        progress, interrupted = _evolved(job, progress, budget, request.executor, folder)
    _log.info("Checking the front in EPANET")
    members = _verified(job, progress, known, reference, request.executor)
    violations = () if len(members) else _nearest_violations(job, progress, reference)
    return Front(job, progress, members, violations, interrupted, time.time() - began)


def _cost_first(objectives: Sequence[str | Objective]) -> tuple[str | Objective, ...]:
    return tuple(sorted(objectives, key=lambda objective: objective != "cost"))


def _with_governing_instants(
    first: Subproblem, reference: Run | None, request: Request, budget: Budget
) -> tuple[Subproblem, Outcome]:
    """Take on the instants at which a short least-cost search failed. Return its design too."""
    _log.info("Finding the instants that govern")
    learnt = refine(first, reference, request, Budget(budget.share(_LEARNING_SHARE).deadline, tasks=_LEARNING_TASKS))
    instants = (*first.instants, *(x for x in learnt.subproblem.instants if not x.scored and not x.weight))
    return replace(first, instants=instants, least_inflow_m3_s=learnt.subproblem.least_inflow_m3_s), learnt.outcome


def _seconds_to_evolve(subproblem: Subproblem, limit_s: float | None, executor: Executor) -> float:
    checking_s = 1 + seconds_per_member(subproblem) * most_members(subproblem) / min(executor.workers, 2)
    return limit_s - min(checking_s, _CHECKING_SHARE * limit_s) if limit_s else math.inf


def _evolved(
    job: FrontJob, progress: Progress, budget: Budget, executor: Executor, folder: FrontFolder | None
) -> tuple[Progress, bool]:
    """Evolve, with checkpoints. Also return whether Ctrl-C cut it short."""
    saved = time.time()
    try:
        for progress in evolve(job, progress, budget, executor):  # noqa: B020
            if folder and time.time() - saved > _CHECKPOINT_EVERY_S:
                save_checkpoint(folder, job, progress)
                saved = time.time()
    except KeyboardInterrupt:
        if folder:
            save_checkpoint(folder, job, progress)
        return progress, True
    return progress, False


def _verified(
    job: FrontJob, progress: Progress, known: list[Ints], reference: Run | None, executor: Executor
) -> Members:
    """Evaluate the archive tightly, thin it to what can be verified, and keep what EPANET accepts."""
    subproblem, genomes = job.subproblem, progress.state.archive.genomes
    scorer = Scorer(subproblem, job.objectives, TIGHT_ACCURACY)

    def members(genomes: Ints) -> Members:
        values, violation = scorer.evaluate(genomes)
        return Members.new(genomes, values * -np.array(scorer.weights), violation)

    front = front_of(members(genomes), len(genomes) if progress.is_exact else most_members(subproblem))
    front = front[(front.violation == 0) & (not subproblem.menu.under_rated.any())]
    if known:  # EPANET, not our estimate from a few instants, is the judge of these.
        front += replace(members(np.array(known)), violation=np.zeros(len(known)))
    return front_of(front[screen(subproblem, front.genomes, reference, executor)], len(front))


def _nearest_violations(job: FrontJob, progress: Progress, reference: Run | None) -> tuple[Violation, ...]:
    genomes = progress.state.archive.genomes
    if not len(genomes):
        return ()
    return judge_design(job.subproblem.study, Design(genomes[0].copy()), reference).verdict.violations
