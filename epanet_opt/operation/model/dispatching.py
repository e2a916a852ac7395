"""The goal of dispatch on a model: give the proposers of plans their turns, and explain the best."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import current_clock, is_stopped, now, unless_overdue
from epanet_opt.errors import InputError
from epanet_opt.network import Network
from epanet_opt.network.graph import refuse_placeholders
from epanet_opt.operation.figures import Figures
from epanet_opt.operation.model.explaining import explained
from epanet_opt.operation.model.incumbent import PlanIncumbent, PlanProposal, Trial
from epanet_opt.operation.model.lasting import run_plan_on
from epanet_opt.operation.model.proposing import ProgrammeRounds, seconds_per_round
from epanet_opt.operation.model.schedule import schedule_of
from epanet_opt.operation.model.search import AnnealPlans, EveryTimetable, PlanJob
from epanet_opt.operation.model.setup import Operation, set_up
from epanet_opt.operation.model.timetables import Timetables
from epanet_opt.operation.model.triggers import by_levels
from epanet_opt.operation.model.writing import write_schedule
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor
from epanet_opt.search.hopeless import brief, has_stubborn_limit
from epanet_opt.search.loop import Proposer, optimise
from epanet_opt.units import DAY_S
from epanet_opt.verification.long_run import LongRun, seconds_to_set_aside

_log = logging.getLogger(__name__)
#: The most of the time for the programme's proposals, and for explaining the result; and the longest round that is
#: worth making where there is no time limit.
_PROPOSING_SHARE, _EXPLAINING_SHARE, _LONGEST_ROUND_S = 0.12, 0.05, 3.0
#: Where no plan to start from holds, a timetable also starts from the best trigger levels found in a share of the
#: allowance: the first of these, or the second for longer than this.
_LEVELS_SHARES, _LONG_S = (0.2, 0.4), 2 * DAY_S
#: The typical cost of a plan is the mean of this many plain ones, those that come nearest to holding.
_TYPICAL_PLANS = 4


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
    #: Whether every plan was tried; or else, whether the search was cut short as some limit seems out of reach.
    is_complete: bool
    is_hopeless: bool
    long_run: LongRun | None


def dispatch_model(
    model: Network, problem: DispatchProblem, allowance: Allowance, executor: Executor, seed: int
) -> Dispatched:
    if seed < 0:
        raise InputError(f"The seed is {seed}. It must not be negative.")
    refuse_placeholders(model)
    operation = set_up(model, problem)
    if problem.write_as == "levels":
        operation = by_levels(operation)
    incumbent = PlanIncumbent(operation)
    incumbent.listeners.append(_show_progress)
    current_clock().has_answer = True  # The model's own controls are one, whether they hold or not.
    before_long_run = allowance.less(seconds=seconds_to_set_aside(incumbent.own.nominal.run, allowance.seconds_left))
    goal = _Goal(operation, incumbent, executor, seed)
    with unless_overdue():
        goal.search(before_long_run.less(seconds=_explaining_s(operation, allowance)))
    best = incumbent.best
    figures, estimated_cost = best.nominal.figures, None
    with unless_overdue():
        left = before_long_run.with_grace() if allowance.has_deadline else Allowance(now() + 10 * _LONGEST_ROUND_S)
        figures, estimated_cost = explained(operation, best, left)
    long_run = run_plan_on(operation, best.nominal.run, best is incumbent.own)
    effort = seed, goal.evaluations, goal.is_complete, goal.is_hopeless
    return Dispatched(operation, best, figures, estimated_cost, incumbent.own, *effort, long_run)


def _show_progress(best: Trial) -> None:
    remark = "" if best.holds else ", which does not hold"
    _log.info("Replaying: best cost %s%s", f"{best.cost:,.2f}", remark, extra={"passing": True})


def _explaining_s(operation: Operation, allowance: Allowance) -> float:
    needed_s = 2 * seconds_per_round(operation)
    return needed_s if needed_s < _EXPLAINING_SHARE * allowance.seconds_left else 0.0


class _Goal:
    def __init__(self, operation: Operation, incumbent: PlanIncumbent, executor: Executor, seed: int) -> None:
        self._operation, self._incumbent, self._executor, self._seed = operation, incumbent, executor, seed
        self._job = PlanJob(operation, operation.problem.write_as == "levels", 1.0)
        self._plans = self._job.plans()
        self.evaluations = 0
        self.is_complete = self.is_hopeless = False

    def search(self, allowance: Allowance) -> None:
        plain = self._plans.plain(np.random.default_rng(self._seed))
        if len(plain) / self._job.plans_per_second > allowance.seconds_left:
            return  # There is no time even to see where to start.
        probes = self._plans.score(plain)
        own = self._incumbent.own
        nearest = np.argsort(probes.violation, kind="stable")[:_TYPICAL_PLANS]
        typical = own.cost if own.holds else probes.cost[nearest].mean()
        self._job = replace(self._job, typical_cost=abs(typical) or abs(probes.cost).max() or 1.0)
        self._plans = self._job.plans()
        if self._operation.problem.whole_periods:
            enumeration = EveryTimetable(self._job)
            self._give_turn(enumeration, allowance)
            self.is_complete = enumeration.has_settled
        if self.is_complete:
            return
        if not self._incumbent.holds and has_stubborn_limit(probes.slack_m):
            self._anneal(plain, brief(allowance))
            self.is_hopeless = not self._incumbent.holds
        if not self.is_hopeless:
            self._anneal(plain, allowance)

    def _give_turn(self, proposer: Proposer[PlanProposal, Trial], allowance: Allowance, share: float = 1.0) -> None:
        if not is_stopped():
            self.evaluations += optimise([proposer], self._incumbent, allowance.share(share, self.evaluations))

    def _anneal(self, plain: Ints, allowance: Allowance) -> None:
        starts = self._starts(plain, allowance) if isinstance(self._plans, Timetables) else plain
        self._give_turn(AnnealPlans(self._job, starts, self._executor, self._seed), allowance)

    def _starts(self, plain: Ints, allowance: Allowance) -> Ints:
        """Return timetables to start from: plain ones, the model's own, the programme's, and perhaps by levels."""
        plans, incumbent = self._plans, self._incumbent
        assert isinstance(plans, Timetables)
        runs = [incumbent.own.nominal.run, incumbent.best.nominal.run]
        if seconds_per_round(self._operation) < _LONGEST_ROUND_S:
            programme = ProgrammeRounds(self._operation, incumbent.own)
            self._give_turn(programme, allowance, _PROPOSING_SHARE)
            runs += programme.runs
        starts = np.vstack([plain, *map(plans.like, runs)])
        if incumbent.holds or allowance.seconds_left <= 0 or plans.score(starts).violation.min() == 0:
            return starts
        if by_triggers := self._best_by_levels(allowance):
            return np.vstack([starts, plans.like(by_triggers.nominal.run)])
        return starts

    def _best_by_levels(self, allowance: Allowance) -> Trial | None:
        """Ask the side question of trigger levels, which are few numbers however long the time."""
        is_long = self._operation.horizon_s > _LONG_S
        if is_stopped() or (self._operation.problem.whole_periods and not is_long):
            return None
        problem = self._operation.problem.replace(write_as="levels", whole_periods=False)
        try:
            operation = by_levels(replace(self._operation, problem=problem))
        except InputError:
            return None
        job = replace(self._job, operation=operation, by_levels=True)
        plain = job.plans().plain(np.random.default_rng(self._seed))
        annealing = AnnealPlans(job, plain, self._executor, self._seed)
        share = allowance.share(_LEVELS_SHARES[is_long], self.evaluations)
        self.evaluations += optimise([annealing], PlanIncumbent(operation), share)
        if annealing.best is not None:
            # Rounded to minutes it may fail, so it is also offered as it ran.
            switches = self._operation.switches
            schedule = schedule_of(annealing.best.nominal.run, switches, self._operation.horizon_s)
            self._incumbent.judge(PlanProposal(partial(write_schedule, switches=switches, schedule=schedule)))
        return annealing.best
