"""The search on the simulator: enumeration if the designs are few, else descents and annealing as tasks."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.evaluator import Candidate, best_of, best_scored
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.proposers.local.annealing import MOST_GENES, TRIALS_PER_GENE, Annealer
from epanet_opt.proposers.local.neighbourhoods import Neighbourhoods
from epanet_opt.proposers.simulated.moves import descend
from epanet_opt.proposers.simulated.sampling import Designs
from epanet_opt.search.allowance import Allowance, has_stalled, is_still_falling
from epanet_opt.search.executor import Executor, PerWorker
from epanet_opt.search.sampling import TRIALS, sample
from epanet_opt.search.scheduler import run_schedule
from epanet_opt.search.work import WORK_PER_SECOND, simulation_work

_log = logging.getLogger(__name__)

_MOST_TO_ENUMERATE, _SECONDS_TO_ENUMERATE, _ENUMERATION_CHUNK = 3_000_000, 8.0, 2048
#: The longest that a task, and one batch of sensitivities in it, should take; and the least genes in such a batch.
_TASK_S, _PROBE_S, _LEAST_GENES = 1.5, 0.1, 8
#: A task needs no more designs than this for each gene, and gets at most this share of the allowance.
_DESIGNS_PER_GENE, _TASK_SHARE = 600, 0.1
#: As in the steady search, a task is chosen from the results of those this many places before it.
_LAG = 4
#: With an open allowance, the search ends when this many tasks gain less than this share of the cost.
_STALL_TASKS, _STALL_GAIN = 24, 2e-3
#: The kinds of task, with their temperatures: a walk's in steps of cost, and a sample's as a share of the cost.
_KINDS = (("descend", 0.0), *(("walk", x) for x in (0.05, 0.3, 1.5)), *(("sample", x) for x in (3e-4, 2e-3, 1e-2)))
#: After the first descents come long runs of annealing, which can leave that design far behind. Their temperatures,
#: in turn; their share of the allowance that is left; and the designs for each gene that one needs at most.
_LONG_TEMPERATURES, _LONG_SHARE, _LONG_DESIGNS_PER_GENE = (2e-2, 6e-3), 0.9, 1500
#: Without a time limit: how many there are, and about how long each is with an open allowance.
_LONG_RUNS, _LONG_OPEN_S = 2, 6.0
#: The last part of one, in which it is polished by a walk at this temperature.
_POLISH_SHARE, _POLISH_TEMPERATURE = 0.15, 0.3
#: How fast a kind's merit follows its gain, and the share of the mean merit that each always keeps.
_MERIT_RATE, _MERIT_FLOOR = 0.4, 0.3
#: The designs that are kept in case EPANET rejects the best.
_KEPT = 8
#: Of many loading cases, a search takes on about this many.
_TYPICAL_CASES = 24


def work_per_design(study: Study) -> int:
    return simulation_work(study.network, min(len(study.conditions), _TYPICAL_CASES))


def can_enumerate(study: Study, allowance: Allowance) -> bool:
    seconds = min(_SECONDS_TO_ENUMERATE, allowance.seconds_left / 2)
    most = min(_MOST_TO_ENUMERATE, allowance.evaluations, seconds * WORK_PER_SECOND / work_per_design(study))
    return bool(np.log(study.menu.count).sum() <= math.log(max(most, 1)) + 1e-9)


def enumerate_by_cost(evaluator: SimulatedEvaluator, allowance: Allowance, doubt_m: float) -> list[Candidate]:
    """Try the designs from the cheapest pipes up. Return the best, after any cheaper that only just miss."""
    menu, pipes_cost = evaluator.subproblem.menu, np.zeros(1)
    for costs, count in zip(menu.gene_cost, menu.count):
        pipes_cost = (costs[:count, None] + pipes_cost).ravel()
    order, strides = np.argsort(pipes_cost, kind="stable"), np.cumprod([1, *menu.count[:-1]])
    doubtful, best = list[Candidate](), best_of(evaluator, menu.cheapest)
    for first in range(0, len(order), _ENUMERATION_CHUNK):
        if (best.violation == 0 and best.cost <= pipes_cost[order[first]]) or allowance.seconds_left <= 0:
            break
        designs = order[first : first + _ENUMERATION_CHUNK, None] // strides % menu.count
        scores = evaluator.evaluate(designs)
        best = min(best, best_scored(designs, scores), key=lambda each: each.rank)
        near = np.flatnonzero((scores.violation > 0) & (scores.violation < doubt_m))
        doubtful += [Candidate(designs[i], scores.cost[i], scores.violation[i]) for i in near]
    cheaper = sorted((x for x in doubtful if x.cost < best.cost or best.violation), key=lambda each: each.cost)
    return [*cheaper[:_KEPT], best]


@dataclass(frozen=True, eq=False)
class _Task:
    kind: int
    seed: tuple[int, ...]
    choices: Ints
    allowance: Allowance
    #: For a long run of annealing, its temperature.
    long_temperature: float = 0.0


def _tools(whole: RunLimits) -> tuple[SimulatedEvaluator, Neighbourhoods]:
    return SimulatedEvaluator(whole), Neighbourhoods(whole.subproblem)


def _run_task(per_worker: PerWorker[tuple[SimulatedEvaluator, Neighbourhoods]], task: _Task) -> tuple[Candidate, int]:
    (evaluator, near), rng, (kind, temperature) = per_worker.get(), np.random.default_rng(task.seed), _KINDS[task.kind]
    before, allowance = evaluator.evaluations, task.allowance

    def should_stop() -> bool:
        return allowance.seconds_left <= 0 or evaluator.evaluations - before >= allowance.evaluations

    def walk(start: Ints, temperature: float, designs: float) -> Candidate:
        probed = _PROBE_S * WORK_PER_SECOND / work_per_design(evaluator.subproblem.study) / TRIALS_PER_GENE
        genes = near.region(rng, int(np.clip(probed, _LEAST_GENES, MOST_GENES)))
        sweeps = max(int(designs) // (TRIALS_PER_GENE * len(genes)), 1)
        return Annealer(evaluator, near, rng, start).run(temperature, sweeps, should_stop, genes)

    if task.long_temperature:
        best = sample(
            Designs(evaluator, near), rng, task.choices, task.long_temperature, allowance.share(1 - _POLISH_SHARE)
        )
        best = walk(best.choices, _POLISH_TEMPERATURE, _POLISH_SHARE * allowance.evaluations)
    elif kind == "descend":
        best = descend(evaluator, rng, best_of(evaluator, task.choices), should_stop)
    elif kind == "sample":
        best = sample(Designs(evaluator, near), rng, task.choices, temperature, allowance)
    else:
        best = walk(task.choices, temperature, allowance.evaluations)
    return best, evaluator.evaluations - before


class Search:
    """It may be run again with other limits, and remembers which kinds of task have paid."""

    # The round that is under way.
    _evaluator: SimulatedEvaluator
    _allowance: Allowance
    _kept: list[Candidate]
    _round_ranks: list[tuple[float, float]]
    _spent: int
    _is_descending: bool

    def __init__(self, study: Study, allowance: Allowance, executor: Executor, seed: int) -> None:
        self._executor, self._seed, self._rng = executor, seed, np.random.default_rng(seed)
        self._merit, self._issued = np.ones(len(_KINDS)), 0
        per_second = WORK_PER_SECOND / work_per_design(study)
        most = min(_TASK_SHARE * allowance.evaluations, per_second * min(_TASK_S, _TASK_SHARE * allowance.seconds_left))
        self._designs_per_task = max(min(most, _DESIGNS_PER_GENE * study.menu.n_genes), 4 * TRIALS)
        self._most_long = max(_LONG_DESIGNS_PER_GENE * float((study.menu.count > 1).sum()), TRIALS)
        self._most_long = min(self._most_long, per_second * _LONG_OPEN_S) if allowance.is_open else self._most_long
        #: The long runs that are issued, and the allowance for them, once the descents are over.
        self._long_runs, self._long_s = 0, 0.0
        self._long_phase: Allowance | None = None
        self._is_open, self._ranks = allowance.is_open, list[tuple[float, float]]()

    @property
    def still_falling(self) -> bool:
        return not self._is_open and self._ranks[-1:] != [(0, 0)] and is_still_falling(self._ranks)

    def run(
        self, whole: RunLimits, evaluator: SimulatedEvaluator, start: Candidate, allowance: Allowance
    ) -> tuple[list[Candidate], int]:
        """Search for one round. Return the best designs, the best first; and the evaluations of its tasks."""
        self._evaluator, self._allowance = evaluator, allowance
        self._kept = [start]
        self._round_ranks = [start.rank]
        self._spent = 0
        self._is_descending = self._issued == 0
        if (whole.subproblem.menu.count > 1).any():
            run_schedule(self, partial(_run_task, PerWorker(_tools, whole)), self._executor, allowance, _LAG)
        return self._kept, self._spent

    def next_task(self, running: Sequence[_Task]) -> _Task | None:
        allowance, ranks = self._allowance, self._round_ranks
        promised = self._spent + sum(task.allowance.evaluations for task in running)
        if allowance.is_spent(promised, len(ranks) - 1) or ranks[-1] == (0, 0):
            return None
        if allowance.is_open and has_stalled(ranks, _STALL_TASKS, _STALL_GAIN):
            return None
        return self._next_task(self._kept[0], allowance, promised, self._is_descending)

    def absorb(self, task: _Task, result: tuple[Candidate, int]) -> None:
        found, evaluations = result
        best = self._kept[0]
        if task.choices is not best.choices:  # The best has moved on meanwhile. The changes may fit it too.
            merged = np.where(found.choices != task.choices, found.choices, best.choices)
            found = best_of(self._evaluator, np.array([found.choices, merged]))
        gain = self._absorb(task, found, self._kept)
        if task.kind != 0 or evaluations < self._designs_per_task or gain <= 0:
            self._is_descending = False
        self._spent += evaluations + 2
        self._round_ranks.append(self._kept[0].rank)

    def _next_task(self, best: Candidate, allowance: Allowance, promised: float, is_descending: bool) -> _Task:
        self._issued += 1
        task = _Task(
            0, (self._seed, self._issued), best.choices, replace(allowance, evaluations=self._designs_per_task)
        )
        if is_descending and best.violation == 0:
            return task
        if long_run := self._long_run(allowance, promised):
            temperature = _LONG_TEMPERATURES[(self._long_runs - 1) % len(_LONG_TEMPERATURES)]
            return replace(task, allowance=long_run, long_temperature=temperature)
        merit = self._merit + _MERIT_FLOOR * self._merit.mean() + 1e-300
        return replace(task, kind=int(self._rng.choice(len(merit), p=merit / merit.sum())))

    def _long_run(self, allowance: Allowance, promised: float) -> Allowance | None:
        """Return the allowance of another long run, if their part of the search is not over."""
        if (phase := self._long_phase) is None:
            self._long_phase = phase = allowance.share(_LONG_SHARE, int(promised))
            self._long_s = phase.seconds_left
        if allowance.deadline == math.inf:
            is_over = self._long_runs >= _LONG_RUNS
        else:  # A run that has too little time left is not worth starting.
            is_over = phase.seconds_left < self._long_s / 4
        if is_over or allowance.tasks < 2 * _LAG:
            return None
        self._long_runs += 1
        return Allowance(phase.deadline, min(self._most_long, phase.evaluations / _LONG_RUNS))

    def _absorb(self, task: _Task, found: Candidate, kept: list[Candidate]) -> float:
        """Return the share of the violation, or else of the cost, that a task has saved."""
        best, gain = kept[0], 0.0
        if found.rank < best.rank:
            gain = 1 - found.violation / best.violation if best.violation else 1 - found.cost / best.cost
            kept[:] = [found, *kept][:_KEPT]
        self._ranks.append(kept[0].rank)
        if not task.long_temperature:
            self._merit[task.kind] += _MERIT_RATE * (math.sqrt(gain) - self._merit[task.kind])
        status = (
            f"limits missed by {kept[0].violation:.3g} m" if kept[0].violation else f"best cost {kept[0].cost:,.2f}"
        )
        _log.info("Simulating designs: %s", status, extra={"passing": True})
        return gain
