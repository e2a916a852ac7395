"""The search for a plan: enumeration if the plans are few, else rounds of annealing."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import give_up_if_overdue, is_stopped
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.operation.model.incumbent import PlanProposal, Trial
from epanet_opt.operation.model.plans import Plans
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.timetables import Timetables
from epanet_opt.operation.model.triggers import Triggers
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor, PerWorker
from epanet_opt.search.loop import Proposer
from epanet_opt.search.sampling import TRIALS, most_promising, sample
from epanet_opt.search.scheduler import run_together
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
#: With an open allowance: about this long on one core, and at most this many plans for each switch.
_OPEN_S, _OPEN_PLANS_PER_SWITCH = 6.0, 20_000
#: The room that the search leaves in every limit at first, and its growth each time that EPANET disagrees.
FIRST_MARGIN_M, _MARGIN_GROWTH, _MOST_MARGIN_M = 0.0005, 4.0, 0.1
#: Plans are enumerated if that takes no longer than this, so many at a time. Those this near to holding go to EPANET.
_ENUMERATION_S, _CHUNK, _DOUBT_M, _MOST_REPLAYS = 5.0, 2048, 0.001, 20
#: Making and scoring a plan, and the iterations that its switchings add, cost about as much as this much simulation.
_WORK_PER_PLAN = 7000
#: The best plan of a round is replayed, and the next if that fails.
_REPLAYS_A_ROUND = 2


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


class EveryTimetable(Proposer[PlanProposal, Trial]):
    """Tries every timetable by whole periods, if they are few."""

    verdicts_in_reserve = 0

    def __init__(self, job: PlanJob) -> None:
        self._job = job
        #: Whether it has found the cheapest plan that holds, or shown that there is none.
        self.has_settled = False

    def propose(self, allowance: Allowance) -> Iterator[PlanProposal]:
        plans = replace(self._job, margin_m=0.0).plans()
        rows = plans.allowed_rows() if isinstance(plans, Timetables) else None
        seconds = min(_ENUMERATION_S, allowance.seconds_left / 2)
        if rows is None or (total := math.prod(map(len, rows))) > min(
            allowance.evaluations, self._job.plans_per_second * seconds
        ):
            return

        def numbered(numbers: Ints) -> Ints:
            return np.hstack([each[i] for each, i in zip(rows, np.unravel_index(numbers, [*map(len, rows)]))])

        parts = []
        for first in range(0, total, _CHUNK):
            give_up_if_overdue()
            parts.append(plans.score(numbered(np.arange(first, min(first + _CHUNK, total)))))
        cost = np.concatenate([part.cost for part in parts])
        violation = np.concatenate([part.violation for part in parts])
        starts = np.concatenate([part.starts for part in parts])
        self.evaluations += total
        self.has_settled = bool(violation.min() >= _DOUBT_M)
        order = np.lexsort((starts, (cost / self._job.typical_cost).round(6), violation.clip(min=_DOUBT_M)))
        for number in order[: np.clip((violation < _DOUBT_M).sum(), 1, _MOST_REPLAYS)]:
            yield PlanProposal(partial(plans.write, numbered(number[None])[0]), is_exact=True)
            if self.has_settled:
                return

    def learn(self, proposal: PlanProposal, judged: Trial) -> bool:
        if judged.holds:
            self.has_settled = True
        return False


class AnnealPlans(Proposer[PlanProposal, Trial]):
    """Rounds of annealing, ever colder. Each time that EPANET disagrees, more room is left in every limit."""

    most_repairs = _REPAIRS

    def __init__(self, job: PlanJob, starts: Ints, executor: Executor, seed: int) -> None:
        self._job, self._executor, self._seed = job, executor, seed
        self.plans = job.plans()
        self._per_worker = PerWorker(PlanJob.plans, job)
        self._found = starts
        self._rounds = 0
        self._confirmed: set[bytes] = set()
        #: Both are set from the first round's allowance.
        self._most_evaluations = math.inf
        self._warmth = 1.0
        #: The plan that is being replayed, and whether it is the best of its round.
        self._key = b""
        self._is_first = True
        #: The best of the plans proposed from here.
        self.best: Trial | None = None
        self.evaluations = len(starts)

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        if number == 0:
            self._most_evaluations = left.evaluations + self.evaluations
            if left.is_open:
                most = _OPEN_PLANS_PER_SWITCH * len(self._job.operation.switches)
                self._most_evaluations = min(most, _OPEN_S * self._job.plans_per_second)
            self._warmth = self._job.warmth(replace(left, evaluations=self._most_evaluations))
        if number >= min(len(_ROUNDS), left.tasks) or (number and left.seconds_left <= 0):
            return None
        return replace(left, evaluations=self._most_evaluations).share(_ROUNDS[number][0], self.evaluations)

    def propose(self, allowance: Allowance) -> Iterator[PlanProposal]:
        number = self._rounds
        self._rounds += 1
        if number >= len(_ROUNDS):
            allowance = replace(allowance, evaluations=_REPAIR_SHARE * self._most_evaluations)
        kept = self._ranked(self._found)  # The margin may have grown.
        if number == 0:
            kept = most_promising(self.plans, kept)
        hottest = self._warmth * _ROUNDS[min(number, len(_ROUNDS) - 1)][1]
        found = self._round(number, kept, hottest, allowance)
        self._found = np.array([each.choices for each in found])
        for place, each in enumerate(sorted(found, key=lambda each: each.rank)[:_REPLAYS_A_ROUND]):
            self._key = each.choices.tobytes()
            if self._key in self._confirmed:
                return
            self._is_first = place == 0
            yield PlanProposal(partial(self.plans.write, each.choices), each.violation)
            if each.violation > 0:
                return

    def learn(self, proposal: PlanProposal, judged: Trial) -> bool:
        if self.best is None or judged.rank < self.best.rank:
            self.best = judged
        if judged.holds and not judged.is_doubted:
            self._confirmed.add(self._key)
            return False
        if proposal.violation > 0 or not self._is_first:
            return False
        self._job = replace(self._job, margin_m=min(_MARGIN_GROWTH * self._job.margin_m, _MOST_MARGIN_M))
        self.plans = self._job.plans()
        self._per_worker = PerWorker(PlanJob.plans, self._job)
        return True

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
            for place, result in zip(places, run_together(partial(_anneal, self._per_worker), tasks, self._executor)):
                if result is None:
                    continue
                best, evaluations = result
                self.evaluations += evaluations
                if number and best.rank < found[place].rank:
                    best, found[place] = found[place], best
                if number == 0 or waves == 1:
                    found.append(best)
            if is_stopped():
                break
        return found
