"""The best plan that EPANET has replayed. The model's own controls are the first."""

import contextlib
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.epanet import Run, simulate, simulate_original, sound_engines
from epanet_opt.errors import EngineError
from epanet_opt.evaluation.plausibility import halting_warning
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.operation.model.failures import Spells
from epanet_opt.operation.model.limits import LEAST_SPELL_S, TIME_ROUNDING_S
from epanet_opt.operation.model.replay import Replay, replay
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.writing import Planned
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.work import simulation_work

_log = logging.getLogger(__name__)
#: A plan that fails in some engine at the file's own accuracy, as users will run it, counts as this share dearer.
#: So does a timetable with a very short run or stop.
_PRICE_OF_DOUBT = 0.02
#: Until a replay has been timed: it takes about this many runs of EPANET, each this long for a link and a time step.
_RUNS, _S_PER_WORK = 3, 2e-6


@dataclass(frozen=True, eq=False)
class Trial:
    planned: Planned
    #: At the expected demand, and with the margin.
    nominal: Replay
    stressed: Replay
    #: The share by which its starts make it count as dearer.
    start_price: float = 0.0
    #: What fails when it is run as users will run it, though not when it is converged tightly.
    doubt: str | None = None

    @property
    def failures(self) -> tuple[str, ...]:
        with_margin = () if self.stressed is self.nominal else self.stressed.failures
        return (*self.nominal.failures, *(say("with the demand margin, {text}", text=text) for text in with_margin))

    @property
    def cost(self) -> float:
        return self.nominal.figures.cost

    @property
    def rank(self) -> tuple[float, float]:
        dearer = self.start_price + _PRICE_OF_DOUBT * (self.doubt is not None)
        return self.nominal.missed + self.stressed.missed, self.cost + abs(self.cost) * dearer


def _has_short_spell(operation: Operation, run: Run) -> bool:
    problem, every = operation.problem, (Spells.of(operation, run, x.link) for x in operation.switches if x.is_pump)
    return (problem.write_as, problem.whole_periods) == ("times", False) and any(
        given is None and spell_s < LEAST_SPELL_S - TIME_ROUNDING_S
        for each in every
        for given, spell_s in ((problem.min_run, each.shortest_run_s), (problem.min_stop, each.shortest_stop_s))
    )


class PlanIncumbent:
    def __init__(self, operation: Operation) -> None:
        self._operation, began = operation, time.time()
        nominal = replay(operation, simulate_original(operation.network), is_own=True)
        stressed = replay(operation, simulate(operation.stressed), is_own=True) if self._has_margin else nominal
        self.best = self.own = Trial(Planned(operation.network), nominal, stressed)
        self.checking_s, self.interrupted = (
            time.time() - began + _RUNS * _S_PER_WORK * simulation_work(operation.network, 0),
            False,
        )

    @property
    def _has_margin(self) -> bool:
        return self._operation.problem.demand_margin > 0

    def less_reserve(self, allowance: Allowance, replays: float) -> Allowance:
        return replace(allowance, deadline=allowance.deadline - replays * self.checking_s)

    def judge(self, write: Callable[[Network], Planned], is_exact: bool = False) -> Trial | None:
        """Replay the plan that `write` puts into a model. Return None if EPANET cannot run it.

        One that `is_exact`, the cheapest of all, pays no price for its starts.
        """
        began = time.time()
        try:
            trial = self._replayed(write)
        except KeyboardInterrupt:
            if self.interrupted:
                raise
            self.interrupted = True
            trial = self._replayed(write)
        self.checking_s = max(time.time() - began, self.checking_s * bool(trial is None or trial.failures))
        trial = replace(trial, start_price=0.0) if trial and is_exact else trial
        if trial and trial.rank < self.best.rank:
            self.best = trial
        status = f"{self.best.cost:,.2f}" + ", which does not hold" * bool(self.best.failures)
        _log.info("Replaying: best cost %s", status, extra={"passing": True})
        return trial

    def _replayed(self, write: Callable[[Network], Planned]) -> Trial | None:
        operation, planned = self._operation, write(self._operation.network)
        with contextlib.suppress(EngineError):
            nominal = replay(operation, simulate(planned.network))
            stressed = replay(operation, simulate(write(operation.stressed).network)) if self._has_margin else nominal
            starts = np.array(sum(pump.starts for pump in nominal.figures.pumps.values()), dtype=float)
            price = float(operation.start_price(starts)) + _PRICE_OF_DOUBT * _has_short_spell(operation, nominal.run)
            trial = Trial(planned, nominal, stressed, price)
            may_win = not trial.failures and trial.rank < self.best.rank
            return replace(trial, doubt=self._doubt(planned.network)) if may_win else trial
        return None

    def _doubt(self, network: Network) -> str | None:
        if halting := halting_warning(network):
            return halting
        for engine in sound_engines(network):
            try:
                failures = replay(self._operation, simulate(network, engine, tight=False)).failures
            except EngineError as error:
                return str(error)
            if failures:
                return say(
                    "In EPANET {engine}, at the file's own accuracy, {failure}.", engine=engine, failure=failures[0]
                )
        return None
