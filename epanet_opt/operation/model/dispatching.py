"""The whole dispatch of a model: its own controls, proposals, the search, and what explains the result."""

import contextlib
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.jit import seconds_compiling
from epanet_opt.network import Network
from epanet_opt.network.graph import refuse_placeholders
from epanet_opt.operation.figures import Figures
from epanet_opt.operation.model.explaining import explained
from epanet_opt.operation.model.incumbent import PlanIncumbent, Trial
from epanet_opt.operation.model.lasting import run_plan_on
from epanet_opt.operation.model.proposing import propose, seconds_per_round
from epanet_opt.operation.model.schedule import schedule_of
from epanet_opt.operation.model.search import PlanJob, PlanSearch
from epanet_opt.operation.model.setup import Operation, set_up
from epanet_opt.operation.model.timetables import Timetables
from epanet_opt.operation.model.triggers import by_levels
from epanet_opt.operation.model.writing import write_schedule
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor
from epanet_opt.search.hopeless import brief, has_stubborn_limit
from epanet_opt.units import DAY_S
from epanet_opt.verification.long_run import LongRun, seconds_to_set_aside

#: The most of the time for the programme's proposals, and for explaining the result; and the longest round that is
#: worth making where there is no time limit.
_PROPOSING_SHARE, _EXPLAINING_SHARE, _LONGEST_ROUND_S = 0.12, 0.05, 3.0
#: Where no plan to start from holds, a timetable also starts from the best trigger levels found in a share of the
#: budget: the first of these, or the second for longer than this.
_LEVELS_SHARES, _LONG_S = (0.2, 0.4), 2 * DAY_S


@dataclass(frozen=True, eq=False)
class Dispatched:
    operation: Operation
    best: Trial
    #: The best trial's, with marginal costs or with what is lacking.
    figures: Figures
    estimated_cost: float | None
    #: The model under its own controls.
    own: Trial
    seed: int
    evaluations: int
    seconds: float
    #: Whether every plan was tried; or else, whether the search was cut short as some limit seems out of reach.
    is_complete: bool
    is_hopeless: bool
    interrupted: bool
    long_run: LongRun | None


def dispatch_model(
    model: Network, problem: DispatchProblem, allowance: Allowance, executor: Executor, seed: int
) -> Dispatched:
    if seed < 0:
        raise InputError(f"The seed is {seed}. It must not be negative.")
    began, compiling_s = time.time(), seconds_compiling()
    refuse_placeholders(model)
    operation = set_up(model, problem)
    operation = by_levels(operation) if problem.write_as == "levels" else operation
    run = _Dispatch(operation, PlanIncumbent(operation), executor, seed)
    lost_s = seconds_compiling() - compiling_s
    allowance, incumbent = replace(allowance, deadline=allowance.deadline + lost_s), run.incumbent
    long_run_s = seconds_to_set_aside(incumbent.own.nominal.run, allowance.seconds_left)
    before_long_run = replace(allowance, deadline=allowance.deadline - long_run_s)
    try:
        run.search(replace(allowance, deadline=before_long_run.deadline - _explaining_s(operation, allowance)))
    except KeyboardInterrupt:
        incumbent.interrupted = True
    figures, estimated_cost = incumbent.best.nominal.figures, None
    with contextlib.suppress(KeyboardInterrupt):
        left = before_long_run.with_grace()
        if allowance.deadline == np.inf:
            left = Allowance(time.time() + 10 * _LONGEST_ROUND_S)
        figures, estimated_cost = explained(operation, incumbent.best, Allowance(0) if incumbent.interrupted else left)
    deadline = allowance.last_deadline(incumbent.interrupted)
    long_run = run_plan_on(operation, incumbent.best.nominal.run, incumbent.best is incumbent.own, deadline)
    return Dispatched(
        operation,
        incumbent.best,
        figures,
        estimated_cost,
        incumbent.own,
        seed,
        run.evaluations,
        time.time() - began - lost_s,
        run.is_complete,
        run.is_hopeless,
        incumbent.interrupted,
        long_run,
    )


def _explaining_s(operation: Operation, allowance: Allowance) -> float:
    needed_s = 2 * seconds_per_round(operation)
    return needed_s if needed_s < _EXPLAINING_SHARE * allowance.seconds_left else 0.0


class _Dispatch:
    """Making one compiles all that the search needs."""

    def __init__(self, operation: Operation, incumbent: PlanIncumbent, executor: Executor, seed: int) -> None:
        self._operation, self.incumbent, self._executor, self._seed = operation, incumbent, executor, seed
        job = PlanJob(operation, operation.problem.write_as == "levels", 1.0)
        plans, rng = job.plans(), np.random.default_rng(seed)
        self._plain = plans.plain(rng)
        self._probes = plans.score(self._plain)
        usual = abs(self._probes.cost[np.argsort(self._probes.violation, kind="stable")[:4]].mean())
        own = incumbent.own
        self._job = replace(
            job, typical_cost=(usual if own.failures else abs(own.cost)) or abs(self._probes.cost).max() or 1.0
        )
        self._searches: list[PlanSearch] = []
        self.is_complete = self.is_hopeless = False

    @property
    def evaluations(self) -> int:
        return sum(search.evaluations for search in self._searches)

    def _new_search(self, job: PlanJob) -> PlanSearch:
        self._searches.append(PlanSearch(job, self.incumbent, self._executor, self._seed))
        return self._searches[-1]

    def search(self, allowance: Allowance) -> None:
        search = self._new_search(self._job)
        self.is_complete = self._operation.problem.whole_periods and search.enumerate(allowance)
        if self.is_complete:
            return
        self.is_hopeless = bool(self.incumbent.best.failures) and has_stubborn_limit(self._probes.slack_m)
        if self.is_hopeless:
            search.anneal(self._starts(search, brief(allowance)), brief(allowance))
            self.is_hopeless = bool(self.incumbent.best.failures)
        if not (self.is_hopeless or self.incumbent.interrupted):
            starts = self._starts(search, allowance)
            search.anneal(
                starts, allowance if allowance.is_open else allowance.share(1.0, self.evaluations - search.evaluations)
            )

    def _starts(self, search: PlanSearch, allowance: Allowance) -> Ints:
        if not isinstance(search.plans, Timetables):
            return self._plain
        runs = [self.incumbent.own.nominal.run, self.incumbent.best.nominal.run]
        if seconds_per_round(self._operation) < _LONGEST_ROUND_S:
            runs += propose(self._operation, self.incumbent, allowance.share(_PROPOSING_SHARE))
        starts = np.vstack([self._plain, *map(search.plans.like, runs)])
        if self.incumbent.best.failures and search.plans.score(starts).violation.min() > 0:
            return np.vstack([starts, *map(search.plans.like, self._by_levels(allowance))])
        return starts

    def _by_levels(self, allowance: Allowance) -> list[Run]:
        """Levels are few numbers however long the time. Their plan is no answer, so it has its own incumbent."""
        is_long = self._operation.horizon_s > _LONG_S
        if self.incumbent.interrupted or (self._operation.problem.whole_periods and not is_long):
            return []
        problem = self._operation.problem.replace(write_as="levels", whole_periods=False)
        try:
            operation = by_levels(replace(self._operation, problem=problem))
        except InputError:
            return []
        job, incumbent = replace(self._job, operation=operation, by_levels=True), PlanIncumbent(operation)
        self._searches.append(search := PlanSearch(job, incumbent, self._executor, self._seed))
        search.anneal(
            search.plans.plain(np.random.default_rng(self._seed)),
            allowance if allowance.is_open else allowance.share(_LEVELS_SHARES[is_long]),
        )
        self.incumbent.interrupted |= incumbent.interrupted
        if search.best is None:
            return []
        # Rounded to minutes it may fail, so it is also offered as it ran.
        run, switches = search.best.nominal.run, self._operation.switches
        schedule = schedule_of(run, switches, self._operation.horizon_s)
        self.incumbent.judge(partial(write_schedule, switches=switches, schedule=schedule))
        return [run]
