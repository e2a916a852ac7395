"""The first phase of a front: its cheapest member, and the instants that govern."""

import logging
import math
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import NothingJudged, unless_overdue
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.evolution.driver import FrontJob
from epanet_opt.evolution.seeding import simulated_seeds
from epanet_opt.goals.least_cost import give_turns, search_for_designs
from epanet_opt.proposers.attempt import Attempt
from epanet_opt.proposers.features import needs_simulator
from epanet_opt.proposers.instants import begin, learn_from_shortfall
from epanet_opt.proposers.table import SIZING
from epanet_opt.proposers.task import Task
from epanet_opt.proposers.works.appraisal import Appraiser
from epanet_opt.proposers.works.greedy import rising_path
from epanet_opt.search.allowance import Allowance
from epanet_opt.verification.judging import judge_design

_log = logging.getLogger(__name__)
#: Steps of each least-cost search that finds the instants, and the share of the time that they may take.
_LEARNING_TASKS, _LEARNING_SHARE = 3, 0.3
#: On the simulator, the most steps of the search for the cheapest member.
_SIMULATED_TASKS = 40
#: The share of the time for a greedy path of works, and the room that it leaves in the limits of a simulation.
_PATH_SHARE, _MARGIN_M = 0.2, 0.001


def first_members(job: FrontJob, task: Task, allowance: Allowance) -> tuple[FrontJob, list[Ints], int]:
    """Return the job with what EPANET's verdicts have taught, designs to start from, and the evaluations spent."""
    if task.study.accepts_shortfall:
        return _with_works(job, task, allowance)
    if task.study.conditions[0].scenario and not task.subproblem.has_many_cases:
        return job, [], 0
    _log.info("Finding the cheapest design first")
    share = allowance.share(_LEARNING_SHARE)
    if needs_simulator(task.study):
        return _on_the_simulator(job, task, share.at_most(_SIMULATED_TASKS))
    return _on_instants(job, task, Allowance(share.deadline, tasks=_LEARNING_TASKS))


def as_genome(job: FrontJob, attempt: Attempt) -> list[Ints]:
    """Return a design in the options of a front, in a list; or an empty list if they do not offer it."""
    choices = job.subproblem.menu.same_option(attempt.subproblem.menu, attempt.design.choices)
    return [choices] if choices.min() >= 0 else []


def _cheapest(task: Task, allowance: Allowance) -> Attempt:
    give_turns(task, SIZING, allowance)
    if task.best is None:
        raise NothingJudged
    return task.best


def _on_the_simulator(job: FrontJob, task: Task, allowance: Allowance) -> tuple[FrontJob, list[Ints], int]:
    seeds = as_genome(job, _cheapest(task, allowance))
    if seeds:
        seeds = list(simulated_seeds(task.simulator, seeds[0]))
    limits = replace(task.run_limits, subproblem=replace(task.subproblem, study=job.subproblem.study))
    return replace(job, subproblem=limits.subproblem, whole=limits), seeds, task.findings.evaluations


def _on_instants(job: FrontJob, task: Task, allowance: Allowance) -> tuple[FrontJob, list[Ints], int]:
    cheapest = _cheapest(task, allowance)
    learnt = (
        cheapest.subproblem if len(cheapest.subproblem.instants) >= len(task.subproblem.instants) else task.subproblem
    )
    first = job.subproblem.with_cases(instant.condition for instant in learnt.instants if instant.scored)
    others = [instant for instant in learnt.instants if not instant.scored and not instant.weight]
    subproblem = replace(first, instants=(*first.instants, *others))
    job = replace(job, subproblem=subproblem, whole=job.whole and replace(job.whole, subproblem=subproblem))
    seeds = as_genome(job, cheapest)
    if job.whole and seeds:
        seeds = list(simulated_seeds(SimulatedEvaluator(job.whole), seeds[0]))
    return job, seeds, 0


def _with_works(job: FrontJob, task: Task, allowance: Allowance) -> tuple[FrontJob, list[Ints], int]:
    """For a front from doing nothing to meeting every limit: its ends, and a greedy path between them."""
    study = task.study
    limits = replace(task.run_limits, margin_m=_MARGIN_M, confirmed=study.doing_nothing)
    ends = [study.least_works, study.menu.cheapest]
    _log.info("Finding the cheapest design that meets every limit first")
    in_full = task.with_held(begin(study.as_stated())[0])
    in_full.request = replace(task.request, method="auto")
    search_for_designs(in_full, allowance.share(_LEARNING_SHARE).at_most(_SIMULATED_TASKS))
    if task.incumbent.best:
        ends += as_genome(job, task.incumbent.best)
    if not study.conditions[0].scenario:
        with unless_overdue():
            verdict = judge_design(study, Design(ends[0]), task.reference).verdict
            limits = replace(limits, subproblem=learn_from_shortfall(job.subproblem, verdict))
    appraiser = Appraiser(limits).with_cases_of(np.array(ends))
    path = rising_path(appraiser, ends[0], math.inf, allowance.share(_PATH_SHARE))
    job = replace(job, subproblem=appraiser.subproblem, whole=job.whole and appraiser.limits)
    return job, [*ends[::-1], *path], appraiser.evaluator.evaluations + task.findings.evaluations
