"""The search for a plan: enumeration if the plans are few, else rounds of annealing."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from typing import Any

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.operation.model.incumbent import PlanIncumbent, Trial
from epanet_opt.operation.model.plans import Plans
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.timetables import Timetables
from epanet_opt.operation.model.triggers import Triggers
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor, PerWorker, wait_for
from epanet_opt.search.sampling import TRIALS, most_promising, sample
from epanet_opt.search.work import WORK_PER_SECOND, simulation_work

#: For each round: its share of what is left of the budget, and its temperature as a share of a typical cost.
_ROUNDS, _COOLING = ((0.5, 5e-3), (0.55, 4e-3), (0.7, 2e-3), (1.0, 5e-4)), 10
#: Good plans lie far apart, so a round is many short runs: in up to this many waves, from the best few so far.
_MOST_WAVES, _RUNS_PER_START = 12, 2
#: The best plans that later runs take parts of.
_MOST_KEPT = 16
#: Those temperatures suit up to this many days of one switch, with this many plans to try for each. With more days,
#: each is a smaller part of the cost; with fewer plans, there is no time to come back from far away.
_SWITCH_DAYS, _PLANS_PER_SWITCH_DAY = 7, 3000
#: Further rounds, only while EPANET rejects the best: how many, and the share of a round's evaluations that each takes.
_REPAIRS, _REPAIR_SHARE = 3, 0.15
#: Without a time limit, a wave has this many runs of annealing, on any number of workers.
_RUNS = 2
#: With no budget at all: about this long on one core, and at most this many plans for each switch.
_OPEN_S, _OPEN_PLANS_PER_SWITCH = 6.0, 20_000
#: The room that the search leaves in every limit at first, and its growth each time that EPANET disagrees.
FIRST_MARGIN_M, _MARGIN_GROWTH, _MOST_MARGIN_M = 0.0005, 4.0, 0.1
#: Plans are enumerated if that takes no longer than this, so many at a time. Those this near to holding go to EPANET.
_ENUMERATION_S, _CHUNK, _DOUBT_M, _MOST_REPLAYS = 5.0, 2048, 0.001, 20
#: Making and scoring a plan, and the iterations that its switchings add, cost about as much as this much simulation.
_WORK_PER_PLAN = 7000
#: Time is kept back for this many replays.
_REPLAYS_IN_RESERVE = 1.5


@dataclass(frozen=True, eq=False)
class PlanJob:
    operation: Operation
    by_levels: bool
    typical_cost: float
    margin_m: float = FIRST_MARGIN_M

    def plans(self) -> Plans:
        return (Triggers if self.by_levels else Timetables)(self.operation, self.typical_cost, self.margin_m)

    @property
    def plans_per_second(self) -> float:
        """Each switching adds a step."""
        work = simulation_work(self.operation.network, 4 * len(self.operation.switches))
        return WORK_PER_SECOND / (work + _WORK_PER_PLAN) / (1 + bool(self.operation.problem.demand_margin))

    def runs_in(self, allowance: Allowance) -> float:
        """Return how many runs of a good length one core makes."""
        plans = min(allowance.evaluations, allowance.seconds_left * self.plans_per_second)
        return plans / (_PLANS_PER_SWITCH_DAY * self.operation.switch_days)

    def warmth(self, allowance: Allowance) -> float:
        return min(_SWITCH_DAYS / self.operation.switch_days, 1) * min(self.runs_in(allowance), 1)


def _anneal(
    per_worker: PerWorker[Plans],
    start: Ints,
    others: Ints | None,
    hottest: float,
    seed: tuple[int, ...],
    allowance: Allowance,
) -> tuple[Candidate, int]:
    plans = per_worker.get()
    before, plans.others = plans.evaluations, others
    return sample(plans, np.random.default_rng(seed), start, hottest, allowance, _COOLING), plans.evaluations - before


class PlanSearch:
    def __init__(self, job: PlanJob, incumbent: PlanIncumbent, executor: Executor, seed: int) -> None:
        self._job, self._incumbent, self._executor, self._seed = job, incumbent, executor, seed
        self.plans, self._per_worker, self._offered = job.plans(), PerWorker(PlanJob.plans, job), set[bytes]()
        #: The best of the plans offered from here.
        self.best: Trial | None = None
        self.evaluations = 0

    def enumerate(self, allowance: Allowance) -> bool:
        """Try every timetable, if they are few. Return whether that has settled the matter."""
        plans = replace(self._job, margin_m=0.0).plans()
        rows = plans.allowed_rows() if isinstance(plans, Timetables) else None
        most = min(allowance.evaluations, self._job.plans_per_second * min(_ENUMERATION_S, allowance.seconds_left / 2))
        if rows is None or (total := math.prod(map(len, rows))) > most:
            return False

        def numbered(numbers: Ints) -> Ints:
            return np.hstack([each[i] for each, i in zip(rows, np.unravel_index(numbers, [*map(len, rows)]))])

        parts = [plans.score(numbered(np.arange(x, min(x + _CHUNK, total)))) for x in range(0, total, _CHUNK)]
        cost, violation, starts = (
            np.concatenate([getattr(x, name) for x in parts]) for name in ("cost", "violation", "starts")
        )
        self.evaluations += total
        order = np.lexsort((starts, (cost / self._job.typical_cost).round(6), violation.clip(min=_DOUBT_M)))
        for number in order[: max(min((violation < _DOUBT_M).sum(), _MOST_REPLAYS), 1)]:
            trial = self._incumbent.judge(partial(plans.write, numbered(number[None])[0]), is_exact=True)
            if (trial and not trial.failures) or self._incumbent.interrupted or allowance.seconds_left <= 0:
                return True
        return bool(violation.min() >= _DOUBT_M)

    def anneal(self, starts: Ints, allowance: Allowance) -> None:
        if allowance.is_open:
            most = _OPEN_PLANS_PER_SWITCH * len(self._job.operation.switches)
            allowance = replace(allowance, evaluations=min(most, _OPEN_S * self._job.plans_per_second))
        self.evaluations += len(starts)
        kept, is_confirmed, warmth = (
            most_promising(self.plans, self._ranked(starts)),
            False,
            self._job.warmth(allowance),
        )
        for number in range(int(min(len(_ROUNDS) + _REPAIRS, allowance.tasks))):
            left, is_repair = self._incumbent.less_reserve(allowance, _REPLAYS_IN_RESERVE), number >= len(_ROUNDS)
            share, hottest = _ROUNDS[min(number, len(_ROUNDS) - 1)]
            if is_repair and (is_confirmed or kept[0].violation > 0):
                break
            if self._incumbent.interrupted or (left.seconds_left <= 0 and number):
                break
            part = left.share(share, self.evaluations)
            part = replace(part, evaluations=_REPAIR_SHARE * allowance.evaluations) if is_repair else part
            found = self._round(number, kept, warmth * hottest, part)
            is_confirmed = self._offer(found, allowance)
            kept = self._ranked(np.array([each.choices for each in found]))  # The margin may have grown.

    def _ranked(self, plans: Ints) -> list[Candidate]:
        """Return those that differ in cost, best first."""
        again = map(Candidate, plans, *(x.tolist() for x in self.plans.judge(plans)))
        return sorted({each.rank: each for each in again}.values(), key=lambda each: each.rank)

    def _round(self, number: int, kept: list[Candidate], hottest: float, allowance: Allowance) -> list[Candidate]:
        """After the first round, a run's plan takes the place of its start, or near copies would crowd out all."""
        runs, found = _RUNS if allowance.deadline == math.inf else self._executor.workers, list(kept)
        waves = int(
            np.clip(self._job.runs_in(replace(allowance, evaluations=allowance.evaluations / runs)), 1, _MOST_WAVES)
        )
        turns = cycle(range(min(math.ceil(runs * waves / _RUNS_PER_START), len(kept))))
        for wave in range(waves):
            each = replace(
                allowance.share(1 / (waves - wave)), evaluations=max(allowance.evaluations / runs / waves, TRIALS)
            )
            others = np.array([plan.choices for plan in found[:_MOST_KEPT]]) if number else None
            places = list(islice(turns, runs))
            tasks = [
                (found[x].choices, others, hottest, (self._seed, number, wave, i), each) for i, x in enumerate(places)
            ]
            for place, best in zip(places, self._annealed(tasks)):
                if number and best.rank < found[place].rank:
                    best, found[place] = found[place], best
                found += [best] * (not number or waves == 1)
            if self._incumbent.interrupted:
                break
        return found

    def _annealed(self, tasks: list[Any]) -> list[Candidate]:
        pending = [self._executor.submit(_anneal, self._per_worker, *task) for task in tasks]
        try:
            results = [wait_for(run) for run in pending]
        except KeyboardInterrupt:
            self._incumbent.interrupted, results = True, self._executor.cut_short(pending)
        self.evaluations += sum(evaluations for _, evaluations in results)
        return [best for best, _ in results]

    def _offer(self, found: list[Candidate], allowance: Allowance) -> bool:
        """Replay the best, and the next if that fails. Return whether the best holds; if not, leave more room."""
        ranked = sorted(found, key=lambda each: each.rank)
        for each in ranked[:2]:
            if (key := each.choices.tobytes()) in self._offered:
                return each is ranked[0]
            trial = self._incumbent.judge(partial(self.plans.write, each.choices))
            self.best = min(filter(None, (self.best, trial)), key=lambda x: x.rank, default=None)
            if trial and not (trial.failures or trial.doubt):
                self._offered.add(key)
                return each is ranked[0]
            if each.violation > 0:
                return False
            if each is ranked[0]:
                self._job = replace(self._job, margin_m=min(_MARGIN_GROWTH * self._job.margin_m, _MOST_MARGIN_M))
                self.plans, self._per_worker = self._job.plans(), PerWorker(PlanJob.plans, self._job)
            if self._incumbent.interrupted or self._incumbent.less_reserve(allowance, 1).seconds_left < 0:
                break
        return False
