"""EPANET's verdict on all the members of a front."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.clock import current_clock, now, to_the_end, unless_overdue
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run, solve_designs, sound_engines
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.limits.shortfall import Shortfalls
from epanet_opt.limits.timeline import despite_wavering, run_slacks_m
from epanet_opt.network import demands_at
from epanet_opt.problem.limits import Check
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor
from epanet_opt.search.scheduler import ends_then_halves, run_schedule
from epanet_opt.verification.classes import may_exceed_static
from epanet_opt.verification.judging import Judged, judge_design

_MOST_MEMBERS, _LEAST_MEMBERS = 2000, 20
#: About what EPANET takes for each link of a steady state, to start on a file, and to judge a case.
_SECONDS_PER_LINK, _SECONDS_PER_FILE, _SECONDS_PER_CASE = 3e-6, 0.06, 5e-4
_SECONDS_ALLOWED = 10.0
#: Designs go to EPANET in batches of about this long, on at most so many workers.
_BATCH_S, _MOST_WORKERS = 0.5, 8


@dataclass(frozen=True, eq=False)
class Screened:
    #: False also for a design that there was no time for.
    holds: Bools
    #: If the study accepts a shortfall: EPANET's, and whether the design meets every stated limit.
    shortfall_m: Floats
    meets_all: Bools
    unchecked: int
    engines: set[str]


def _is_steady(subproblem: Subproblem) -> bool:
    """Whether designs differ only in values that EPANET can be given without a file for each."""
    study = subproblem.study
    at_start = all(condition.scenario and condition.scenario.time_s == 0 for condition in study.conditions)
    is_switched = np.isin([*study.waiting_pipes, *study.removable_pipes], study.switched_links).any()
    has_rules = bool(study.problem.design_rules or len(study.over_static())) or (
        study.depends_on_pressure and may_exceed_static(study)
    )
    return at_start and not (is_switched or has_rules or subproblem.has_many_cases)


def seconds_per_member(subproblem: Subproblem) -> float:
    """Estimate the time to verify one design, from sizes alone so that the front does not depend on the machine."""
    times = subproblem.network.times
    until_s = [
        times.duration_s if condition.scenario is None else condition.scenario.time_s
        for condition in subproblem.study.conditions
    ]
    steps = sum(1 + time_s / min(times.hydraulic_step_s, times.pattern_step_s) / 3 for time_s in until_s)
    if subproblem.has_many_cases:  # Those at one time share a run of the clock.
        steps = len(until_s) + sum(time_s / times.longest_step_s / 3 for time_s in set(until_s))
    own_file_s = 0 if _is_steady(subproblem) else _SECONDS_PER_FILE + _SECONDS_PER_CASE * (len(until_s) - 1)
    return _SECONDS_PER_LINK * subproblem.network.n_links * steps + own_file_s


def most_members(subproblem: Subproblem) -> int:
    return int(np.clip(_SECONDS_ALLOWED / seconds_per_member(subproblem), _LEAST_MEMBERS, _MOST_MEMBERS))


def screen(
    subproblem: Subproblem, genomes: Ints, reference: Run | None, executor: Executor, allowance: Allowance
) -> Screened:
    """Find which designs EPANET finds feasible. If the time runs out, those checked are spread along the front."""
    workers = min(_MOST_WORKERS, executor.workers)
    size = min(int(_BATCH_S / seconds_per_member(subproblem)), math.ceil(len(genomes) / workers))
    is_quick = seconds_per_member(subproblem) <= _BATCH_S
    batches = _Batches(genomes, max(size, 1), workers, allowance.deadline, is_quick)
    run = partial(_screen_unless_overdue, subproblem, reference)
    run_schedule(batches, run, executor, allowance, workers, outlasts_interrupt=True)
    found = batches.found
    return Screened(found[:, 0] > 0, found[:, 1], found[:, 2] > 0, len(genomes) - batches.done, batches.engines)


class _Batch(NamedTuple):
    places: Ints
    genomes: Ints
    #: Whether it is checked however late it is.
    is_needed: bool


_Checked = tuple[Floats, set[str]]


class _Batches:
    def __init__(self, genomes: Ints, size: int, workers: int, deadline: float, is_quick: bool) -> None:
        self._genomes, self._workers, self._deadline, self._is_quick = genomes, workers, deadline, is_quick
        order = ends_then_halves(len(genomes))
        self._waiting = deque(np.sort(order[first : first + size]) for first in range(0, len(order), size))
        self.found = np.zeros((len(genomes), 3))
        self.done = 0
        self.engines: set[str] = set()

    def next_task(self, running: Sequence[_Batch]) -> _Batch | None:
        clock = current_clock()
        # The cheapest member alone is a poor front, so it does for an answer only where each verdict takes long.
        is_needed = not self.found[:, 0].any() and (self._is_quick or not clock.has_answer)
        is_late = not is_needed and (clock.is_overdue or now() > self._deadline)
        if not self._waiting or is_late or len(running) >= self._workers:
            return None
        places = self._waiting.popleft()
        return _Batch(places, self._genomes[places], is_needed)

    def absorb(self, task: _Batch, result: _Checked | None) -> None:
        if result is None:
            return
        self.found[task.places], engines = result
        self.engines |= engines
        self.done += len(task.places)
        if self.found[:, 0].any():
            current_clock().has_answer = True


def _screen_unless_overdue(subproblem: Subproblem, reference: Run | None, batch: _Batch) -> _Checked | None:
    with to_the_end() if batch.is_needed else unless_overdue():
        return _screen(subproblem, batch.genomes, reference)
    return None


def _screen(subproblem: Subproblem, genomes: Ints, reference: Run | None) -> tuple[Floats, set[str]]:
    """Return designs x the first three fields of `Screened`, and the engines that confirmed any."""
    if _is_steady(subproblem):
        return _screen_steady(subproblem, genomes), {sound_engines(subproblem.network)[0]}
    found, engines = [], set[str]()
    for design in (Design(genome.copy()) for genome in genomes):
        judged = judge_design(subproblem.study, design, reference)
        found.append(
            (is_as_priced(subproblem.study, design, judged), judged.verdict.shortfall_m, judged.verdict.is_as_stated)
        )
        engines |= {run.engine for run in judged.verdict.runs if found[-1][0]}
    return np.array(found), engines


def _screen_steady(subproblem: Subproblem, genomes: Ints) -> Floats:
    diameter_m, roughness, _ = Evaluator(subproblem).expand(genomes)
    study, rows, feasible = subproblem.study, np.arange(len(genomes)), np.ones(len(genomes), dtype=bool)
    missed = Shortfalls.none(len(genomes), study.network.n_junctions * study.accepts_shortfall)
    for condition in study.conditions:
        assert condition.scenario is not None
        run = solve_designs(study.network, condition.scenario, diameter_m, roughness, study.optional_pipes)
        given = condition.scenario.demands(demands_at(study.network, 0)), diameter_m
        if condition is study.conditions[0]:
            incidence, least_m3_s = subproblem.held_inflows
            feasible &= (run.flow_m3_s @ incidence >= least_m3_s).all(axis=1)
        slack_m = run_slacks_m(run, rows, despite_wavering(condition.limits, run), *given)[1]
        feasible &= run.converged & (slack_m >= 0).all(axis=1)
        if study.accepts_shortfall:
            checks, slack_m = run_slacks_m(run, rows, despite_wavering(condition.stated, run), *given)
            missed.add(checks["element"][checks["kind"] == Check.MIN_PRESSURE], slack_m)
    return np.column_stack([feasible, missed.total_m, missed.merit_m == 0])


def is_as_priced(study: Study, design: Design, judged: Judged) -> bool:
    """Whether a design holds. One that turns out to need dearer classes is not the member that the front lists."""
    return judged.verdict.feasible and judged.study.cost(judged.design) <= study.cost(design) * (1 + 1e-9)
