"""The default method on looped networks: linear programmes find flow patterns, annealing makes them discrete."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import now
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.evaluator import UNSOLVED, Candidate, best_of, best_scored
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.hand.rules import repair
from epanet_opt.proposers.local.annealing import MOST_GENES, TRIALS_PER_GENE
from epanet_opt.proposers.local.tasks import LocalOptimum, Task, TaskContext, TaskResult, run_task
from epanet_opt.proposers.outcome import DOUBT_M, Outcome
from epanet_opt.search.allowance import Allowance, has_stalled, is_still_falling
from epanet_opt.search.executor import Executor, PerWorker
from epanet_opt.search.scheduler import run_schedule

_log = logging.getLogger(__name__)

#: Without a deadline, a task is chosen from the results of those this many places before it.
_LAG = 8
_POOL_SIZE = 6
#: With an open allowance, the search ends when this many tasks gain less than this share of the cost.
_STALL_TASKS, _STALL_GAIN = 30, 5e-4
_TEMPERATURES = (0.05, 0.15, 0.5, 1.5, 4.0)
#: A subproblem with no more designs times links than this is enumerated.
_MOST_TO_ENUMERATE = 10_000_000
#: Genes times instants. Above this a MILP is too slow, and descents are made less often.
_LARGE = 500

#: From this many genes the first task sizes feed routes. Its share of the time grows with genes times instants.
_ROUTES_FROM, _ROUTES_SHARE_PER_SIZE, _ROUTES_SHARES = 600, 1 / 4000, (0.2, 0.85)
#: Descents end cheaper, so below this size they come first, given this many seconds for each gene and instant.
_SLOW_DESCENT, _DESCENT_S_PER_SIZE = 2000, 0.01
#: Genes times instants. From here one descent takes longer than most allowances, so there are none.
_HUGE = 8000
#: A task gets a share of the allowance, but at least this many rounds of annealing.
_LEAST_ROUNDS = 20
#: The share of tasks that look for new patterns of flow: with an open allowance; and in its first part, and after.
_EXPLORING_OPEN, _EXPLORING_EARLY, _EXPLORING_LATE, _EARLY = 0.4, 0.7, 0.15, 0.3
#: Of those, the share that starts afresh rather than from a local optimum; and of these, from the best design.
_FRESH_SHARE, _FROM_BEST_SHARE = 0.3, 0.2
#: Of the annealing, the share that works on a region of a large network, and that starts from a local optimum.
_PATCH_SHARE, _FROM_OPTIMUM_SHARE = 0.7, 0.3
#: Sweeps times genes, and the least and most sweeps: after a descent, and in a task of annealing alone.
_SHORT_ANNEALING, _LONG_ANNEALING = (3000, 5, 30), (20_000, 10, 300)
_PATCH_SWEEPS = 40
#: With an open allowance annealing is this many times shorter, so that a stall is noticed soon.
_OPEN_HASTE = 3
#: How fast a temperature's merit follows its success, and the share of the mean merit that each always keeps.
_MERIT_RATE, _MERIT_FLOOR = 0.25, 0.1
#: Each member of a pool is chosen with this chance, if none before it was.
_GREED = 0.45
#: Local optima closer in cost than this share are taken for the same.
_SAME_OPTIMUM = 2e-4


@dataclass(frozen=True, eq=False)
class Found:
    outcome: Outcome
    #: The best local optima of the linear programme, best first.
    relaxed: tuple[LocalOptimum, ...]


def search(
    subproblem: Subproblem, allowance: Allowance, executor: Executor, seed: int, starts: Sequence[Ints] = ()
) -> Found:
    """Search for the cheapest design of whole sizes. `starts` are designs known to be good."""
    state = _Search(subproblem, allowance, seed, starts)
    run_schedule(state, partial(run_task, PerWorker(TaskContext, subproblem)), executor, allowance, _LAG)
    best = state.elite[0]
    outcome = Outcome(
        Design(best.choices, lift_m=subproblem.lift_m), "search", state.evaluations, history=tuple(state.history)
    )
    if state.least_possible is not None:
        is_impossible = state.least_possible == math.inf
        outcome = replace(
            outcome, bound=None if is_impossible else state.least_possible, proven_infeasible=is_impossible
        )
    return Found(replace(outcome, still_falling=state.still_falling), tuple(state.relaxed))


def every_design(subproblem: Subproblem, most: float) -> Ints | None:
    """Return all the designs of a subproblem, if there are no more than `most` and they take only moments."""
    counts, most = subproblem.menu.count.tolist(), min(most, _MOST_TO_ENUMERATE / max(subproblem.network.n_links, 20))
    if sum(map(math.log, counts)) > math.log(max(most, 1)) + 1e-9:
        return None
    number, strides = np.arange(math.prod(counts))[:, None], np.cumprod([1, *counts[:-1]])
    return np.asarray(number // strides % counts, dtype=np.uint16)


class _Search:
    def __init__(self, subproblem: Subproblem, allowance: Allowance, seed: int, starts: Sequence[Ints]) -> None:
        self._subproblem, self._allowance, self._seed = subproblem, allowance, seed
        self._rng, self._began = np.random.default_rng(seed), now()
        self._context = context = TaskContext(subproblem)
        self.relaxed: list[LocalOptimum] = []
        self.elite: list[Candidate] = []
        self.history: list[tuple[float, float]] = []
        self._issued, self._from_tasks, self._n_free = 0, 0, len(context.neighbourhoods.free_genes)
        self._progress: list[tuple[float, float]] = []
        #: How well each temperature has done lately, by kind of task.
        self._merit = {kind: np.ones(len(_TEMPERATURES)) for kind in ("anneal", "patch")}
        everything = every_design(subproblem, allowance.evaluations)
        #: If every design was tried: the cost of the cheapest that holds, or that might in EPANET.
        self.least_possible: float | None = None
        tree, existing = context.tree_design(), subproblem.study.nearest_to_existing()
        if starts and subproblem.menu.n_genes >= _ROUTES_FROM:  # New limits may need many pipes enlarged at once.
            starts = [repair(context.evaluator, context.model.options, starts[0], allowance)]
        if subproblem.study.problem.telescoping:
            tree = repair(context.evaluator, context.model.options, tree, allowance)
        known = np.array([*starts, tree, existing, subproblem.menu.count - 1, subproblem.menu.cheapest])
        designs = known if everything is None else everything
        scores = context.evaluator.evaluate(designs)
        self._keep(best_scored(designs, scores))
        if everything is not None:
            might_hold = (scores.violation < DOUBT_M) | (scores.violation >= UNSOLVED)
            self.least_possible = float(scores.cost.min(initial=math.inf, where=might_hold))
        # Some limits can be reached only from above: a check valve must shut before the head behind it can rise.
        self._openings = deque(starts or [tree, subproblem.menu.count - 1, *([existing] if existing.any() else [])])
        self._from_scratch = not starts
        self._least_cost = subproblem.study.cost(Design(subproblem.menu.cheapest, lift_m=subproblem.lift_m))
        self._size = subproblem.menu.n_genes * len(subproblem.instants)
        self._rounded = self._size > _LARGE
        can_descend = self._size < _SLOW_DESCENT and allowance.seconds_left > self._size * _DESCENT_S_PER_SIZE
        self._wants_routes = subproblem.menu.n_genes >= _ROUTES_FROM and not (starts or can_descend)
        if self._size >= _HUGE:
            self._openings.clear()

    @property
    def evaluations(self) -> int:
        return self._from_tasks + self._context.evaluator.evaluations

    @property
    def still_falling(self) -> bool:
        return not (self._is_complete() or self._allowance.is_open) and is_still_falling(self._progress)

    def _is_complete(self) -> bool:
        best = self.elite[0]
        return self.least_possible is not None or (best.violation == 0 and best.cost <= self._least_cost)

    def _is_over(self) -> bool:
        if self._is_complete() or self._allowance.seconds_left <= 0:
            return True
        return self._allowance.is_open and has_stalled(self._progress, _STALL_TASKS, _STALL_GAIN)

    def next_task(self, running: Sequence[Task]) -> Task | None:
        if (quota := self._quota(sum(task.allowance.evaluations for task in running))) is None:
            return None
        self._issued += 1
        task = Task(
            "start",
            (self._seed, self._issued),
            Allowance(self._allowance.deadline, quota),
            best_objective=self.relaxed[0].objective if self.relaxed else math.inf,
            sweeps=self._sweeps(*_SHORT_ANNEALING),
        )
        if self._wants_routes:
            self._wants_routes, share = False, float(np.clip(self._size * _ROUTES_SHARE_PER_SIZE, *_ROUTES_SHARES))
            return replace(task, kind="routes", allowance=Allowance(self._allowance.share(share).deadline, quota))
        if self._openings or (self._from_scratch and not self.relaxed and self._size <= _LARGE):
            return replace(task, choices=self._openings.popleft() if self._openings else None)
        if not self._rounded and self.relaxed and self._issued > _LAG:
            self._rounded = True
            return replace(task, kind="round", relaxed=self.relaxed[0])
        if self.relaxed and self._rng.random() < self._exploring_share():
            return self._exploring(task)
        return self._annealing(task)

    def _quota(self, promised: float) -> float | None:
        """Return the evaluations that another task may use; None if there is to be none."""
        allowance = self._allowance
        spare = allowance.evaluations - self.evaluations - promised if allowance.evaluations < math.inf else math.inf
        one_round = TRIALS_PER_GENE * min(self._n_free, MOST_GENES)
        if self._is_over() or spare <= one_round or self._issued >= allowance.tasks:
            return None
        return min(spare - one_round, max(allowance.evaluations / (2 * _LAG), _LEAST_ROUNDS * one_round))

    def _sweeps(self, work: int, least: int, most: int) -> int:
        return int(np.clip(work // self._n_free, least, most))

    def _exploring_share(self) -> float:
        allowance, elapsed_s = self._allowance, now() - self._began
        spent = max(elapsed_s / max(elapsed_s + allowance.seconds_left, 1e-9), self.evaluations / allowance.evaluations)
        share = _EXPLORING_OPEN if allowance.is_open else _EXPLORING_EARLY if spent < _EARLY else _EXPLORING_LATE
        return share * min(1, _LARGE / self._size)

    def _exploring(self, task: Task) -> Task:
        if self._rng.random() < _FRESH_SHARE:
            return replace(task, choices=self.elite[0].choices if self._rng.random() < _FROM_BEST_SHARE else None)
        return replace(task, kind="kick", relaxed=self.relaxed[self._pick(len(self.relaxed))])

    def _annealing(self, task: Task) -> Task:
        haste = _OPEN_HASTE if self._allowance.is_open else 1
        if self._size >= _HUGE or (self._n_free > MOST_GENES / 2 and self._rng.random() < _PATCH_SHARE):
            task = replace(task, kind="patch", temperature=self._temperature("patch"))
            return replace(task, choices=self.elite[0].choices, sweeps=_PATCH_SWEEPS // haste)
        task = replace(task, kind="anneal", temperature=self._temperature("anneal"))
        choices = self.elite[self._pick(len(self.elite))].choices
        if self.relaxed and self._rng.random() < _FROM_OPTIMUM_SHARE:
            choices = self._context.whole_sizes(self.relaxed[self._pick(len(self.relaxed))])
        return replace(task, choices=choices, sweeps=self._sweeps(*_LONG_ANNEALING) // haste)

    def _temperature(self, kind: str) -> float:
        merit = self._merit[kind] + _MERIT_FLOOR * self._merit[kind].mean()
        return _TEMPERATURES[self._rng.choice(len(merit), p=merit / merit.sum())]

    def _pick(self, count: int) -> int:
        return min(int(self._rng.geometric(_GREED)) - 1, count - 1)

    def absorb(self, task: Task, result: TaskResult) -> None:
        self._from_tasks += result.evaluations
        found, best = result.candidate, self.elite[0]
        if result.relaxed:
            self.relaxed = sorted([*self.relaxed, result.relaxed], key=lambda each: each.objective)
            ranked = zip([0.0, *(each.objective for each in self.relaxed)], self.relaxed)
            self.relaxed = [each for before, each in ranked if each.objective >= before * (1 + _SAME_OPTIMUM)][
                :_POOL_SIZE
            ]
        kept = bool(found and self._keep(found))
        if found and task.kind == "patch" and task.choices is not None and task.choices is not best.choices:
            # The best has moved on meanwhile. The patch may fit it too.
            patched = np.where(found.choices != task.choices, found.choices, best.choices)
            self._keep(best_of(self._context.evaluator, patched))
        if task.kind in self._merit:
            merit, place = self._merit[task.kind], _TEMPERATURES.index(task.temperature)
            merit[place] += _MERIT_RATE * (kept - merit[place])
        self._progress.append(self.elite[0].rank)
        best = self.elite[0]
        status = (
            f"best cost {best.cost:,.2f}" + " in the cases taken on so far" * self._context.subproblem.has_many_cases
            if best.violation == 0
            else f"limits still missed by {best.violation:.3g} m in all"
        )
        _log.info("Searching: %s after %s designs", status, f"{self.evaluations:,}", extra={"passing": True})

    def _keep(self, candidate: Candidate) -> bool:
        """Add a design to the elite, in place of any worse one that is nearly the same. Return whether it got in."""
        close = max(2, len(candidate.choices) // 20)
        alike = [each for each in self.elite if (each.choices != candidate.choices).sum() <= close]
        if any(each.rank <= candidate.rank for each in alike):
            return False
        if candidate.violation == 0 and (not self.elite or candidate.rank < self.elite[0].rank):
            self.history.append((now(), candidate.cost))
        others = [each for each in self.elite if each not in alike]
        self.elite = sorted([*others, candidate], key=lambda each: each.rank)[:_POOL_SIZE]
        return candidate in self.elite
