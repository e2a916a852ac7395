"""The search for works: enumeration if the designs are few; else a greedy path, and rounds of exchanges."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.proposers.features import needs_simulator
from epanet_opt.proposers.local.search import every_design
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.works.appraisal import Appraiser
from epanet_opt.proposers.works.exchanges import Aim, Exchanges
from epanet_opt.proposers.works.greedy import rising_path
from epanet_opt.search.allowance import Allowance, is_still_falling
from epanet_opt.search.executor import PerWorker
from epanet_opt.search.sampling import TRIALS, sample
from epanet_opt.search.scheduler import run_together
from epanet_opt.search.work import WORK_PER_SECOND, simulation_work

_log = logging.getLogger(__name__)

#: The seconds that enumerating, and a run of annealing, should take at most; and the designs a gene that a run needs.
_ENUMERATION_S, _RUN_S, _DESIGNS_PER_GENE = 6.0, 2.0, 150
#: The runs in a round without a time limit, and their temperatures in turn, as shares of what is minimised.
_RUNS, _TEMPERATURES = 4, (0.05, 0.005, 0.2, 0.015)
#: With an open allowance, the search ends when this many rounds gain less than this share.
_STALL_ROUNDS, _STALL_GAIN = 2, 1e-3
_GREEDY_SHARE, _KEPT = 0.7, 4


class WorksSearch:
    def __init__(self, appraiser: Appraiser, aim: Aim, request: Request) -> None:
        self.appraiser, self._aim, self._request = appraiser, aim, request
        #: The best designs, judged in every case; the best first.
        self.kept: list[Candidate] = []
        self.evaluations, self._ranks, self.is_complete = 0, list[tuple[float, float]](), False
        study = appraiser.study
        self.offer(np.array([study.menu.cheapest, study.least_works, study.nearest_to_existing()]))

    @property
    def still_falling(self) -> bool:
        return not self.is_complete and is_still_falling([x for x in self._ranks for _ in range(2)])

    def offer(self, designs: Ints) -> None:
        """Keep the best of some designs, and take on the cases that decide it."""
        designs = np.unique(np.vstack([designs, *(each.choices for each in self.kept)]), axis=0)
        self.kept = self._aim.ranked(self.appraiser.in_every_case(designs))[:_KEPT]
        self.evaluations += len(designs)

    def begin(self, allowance: Allowance) -> None:
        """Enumerate, or else spend the money greedily."""
        every = every_design(
            self.appraiser.subproblem,
            min(allowance.evaluations, min(_ENUMERATION_S, allowance.seconds_left / 2) * self._designs_per_second),
        )
        share = allowance.share(1 if every is not None else _GREEDY_SHARE)
        self._learn(self.kept[0].choices)
        while share.seconds_left > 0:
            before = self.appraiser.evaluator.evaluations
            if every is None:
                start = self.kept[0].choices if self._aim.money < math.inf else self.appraiser.study.least_works
                found = rising_path(self.appraiser, start, self._aim.money, share)[-1]
            else:
                seen = self.appraiser.on_instants(every)
                found = every[np.lexsort(self._aim.judge(seen))[0]]
            self.evaluations += self.appraiser.evaluator.evaluations - before
            self.offer(found[None])
            if not self._learn(found) or (every is None and self.evaluations >= share.evaluations):
                self.is_complete = every is not None
                return

    def _learn(self, *designs: Ints) -> bool:
        before, self.appraiser = self.appraiser, self.appraiser.with_cases_of(np.array(designs))
        return self.appraiser is not before

    @property
    def _designs_per_second(self) -> float:
        subproblem = self.appraiser.subproblem
        if needs_simulator(subproblem.study):
            return WORK_PER_SECOND / simulation_work(subproblem.network, len(subproblem.instants))
        return WORK_PER_SECOND / (max(subproblem.network.n_links, 100) * len(subproblem.instants))

    def exchange(self, allowance: Allowance, starts: Sequence[Ints] = ()) -> None:
        """Anneal from the best design, and once from each of `starts`, which may cost too much."""
        executor, first, waiting = self._request.executor, self.evaluations, list(starts)
        per_worker, self._ranks = PerWorker(Appraiser, self.appraiser.limits), [self.kept[0].rank]
        while not self._is_over(allowance, self.evaluations - first):
            runs = _RUNS if allowance.deadline == math.inf else executor.workers
            most = min(
                _DESIGNS_PER_GENE * (self.appraiser.study.menu.count > 1).sum(), _RUN_S * self._designs_per_second
            )
            each = Allowance(
                allowance.deadline, max(min(most, (allowance.evaluations - self.evaluations + first) / runs), TRIALS)
            )
            seeds = [(self._request.seed, self.evaluations, len(self._ranks) * runs + run) for run in range(runs)]
            begins = [waiting.pop() if waiting else self.kept[0].choices for _ in seeds]
            tasks = [(per_worker, self._aim, *task, each) for task in zip(begins, seeds)]
            if not (results := list(filter(None, run_together(_anneal, tasks, executor)))):
                return
            self.evaluations += sum(spent for _, spent in results)
            self.offer(found := np.array([choices for choices, _ in results]))
            if allowance.seconds_left > 0 and self._learn(*found):
                per_worker = PerWorker(Appraiser, self.appraiser.limits)
            self._ranks.append(self.kept[0].rank)
            _log.info("Choosing works: %s designs tried", f"{self.evaluations:,}", extra={"passing": True})

    def _is_over(self, allowance: Allowance, spent: int) -> bool:
        if (
            self.is_complete
            or allowance.seconds_left <= 0
            or spent >= allowance.evaluations
            or len(self._ranks) > allowance.tasks
        ):
            return True
        if (
            self._aim.money < math.inf
            and self.appraiser.on_instants(self.kept[0].choices).missed_m[0] == 0
            and not self._learn(self.kept[0].choices)
        ):
            return True
        if not allowance.is_open or len(self._ranks) <= _STALL_ROUNDS:
            return False
        return all(
            now >= then * (1 - _STALL_GAIN) for now, then in zip(self._ranks[-1], self._ranks[-1 - _STALL_ROUNDS])
        )


def _anneal(
    per_worker: PerWorker[Appraiser], aim: Aim, start: Ints, seed: tuple[int, ...], allowance: Allowance
) -> tuple[Ints, int]:
    appraiser, rng, start = per_worker.get(), np.random.default_rng(seed), start[None].copy()
    space, before = Exchanges(appraiser, aim), appraiser.evaluator.evaluations
    space.mend(start, rng)
    best = sample(space, rng, start[0], _TEMPERATURES[seed[-1] % len(_TEMPERATURES)], allowance)
    return best.choices, appraiser.evaluator.evaluations - before
