"""A plan that is proposed, and what EPANET finds when it replays it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.clock import now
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
from epanet_opt.search.incumbent import Incumbent

#: A plan that fails in some engine at the file's own accuracy, as users will run it, counts as this share dearer.
#: So does a timetable with a very short run or stop.
_PRICE_OF_DOUBT = 0.02
#: Until a replay has been timed: it takes about as long as this many runs of the model's own controls.
_RUNS = 3


@dataclass(frozen=True, eq=False)
class PlanProposal:
    #: Puts the plan into a model.
    write: Callable[[Network], Planned]
    #: By how much it misses its limits on our own simulator.
    violation: float = 0.0
    #: The cheapest of all plans pays no price for its starts.
    is_exact: bool = False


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
    def holds(self) -> bool:
        return not self.failures

    @property
    def is_doubted(self) -> bool:
        return self.doubt is not None

    @property
    def cost(self) -> float:
        return self.nominal.figures.cost

    @property
    def rank(self) -> tuple[float, float]:
        dearer = self.start_price
        if self.is_doubted:
            dearer += _PRICE_OF_DOUBT
        return self.nominal.missed + self.stressed.missed, self.cost + abs(self.cost) * dearer


class PlanIncumbent(Incumbent[PlanProposal, Trial]):
    """It starts with the model's own controls."""

    best: Trial

    def __init__(self, operation: Operation) -> None:
        self._operation = operation
        run = simulate_original(operation.network)
        began = now()
        nominal = stressed = replay(operation, run, is_own=True)
        if operation.problem.demand_margin:
            stressed = replay(operation, simulate(operation.stressed), is_own=True)
        super().__init__(self._replay, _RUNS * run.solving_s + now() - began)
        self.own = Trial(Planned(operation.network), nominal, stressed)
        self.keep(self.own)

    def _replay(self, proposal: PlanProposal) -> Trial | None:
        operation = self._operation
        planned = proposal.write(operation.network)
        try:
            nominal = stressed = replay(operation, simulate(planned.network))
            if operation.problem.demand_margin:
                stressed = replay(operation, simulate(proposal.write(operation.stressed).network))
        except EngineError:
            return None
        trial = Trial(planned, nominal, stressed, 0.0 if proposal.is_exact else _start_price(operation, nominal))
        if trial.holds and trial.rank < self.best.rank:
            return replace(trial, doubt=_doubt(operation, planned.network))
        return trial


def _start_price(operation: Operation, nominal: Replay) -> float:
    starts = sum(pump.starts for pump in nominal.figures.pumps.values())
    price = float(operation.start_price(np.array(starts, dtype=float)))
    if _has_short_spell(operation, nominal.run):
        price += _PRICE_OF_DOUBT
    return price


def _has_short_spell(operation: Operation, run: Run) -> bool:
    problem = operation.problem
    if problem.write_as != "times" or problem.whole_periods:
        return False
    least_s = LEAST_SPELL_S - TIME_ROUNDING_S
    for spells in (Spells.of(operation, run, switch.link) for switch in operation.switches if switch.is_pump):
        if problem.min_run is None and spells.shortest_run_s < least_s:
            return True
        if problem.min_stop is None and spells.shortest_stop_s < least_s:
            return True
    return False


def _doubt(operation: Operation, network: Network) -> str | None:
    """Say what fails when a plan is run as users will run it."""
    if halting := halting_warning(network):
        return halting
    for engine in sound_engines(network):
        try:
            failures = replay(operation, simulate(network, engine, tight=False)).failures
        except EngineError as error:
            return str(error)
        if failures:
            return say("In EPANET {engine}, at the file's own accuracy, {failure}.", engine=engine, failure=failures[0])
    return None
