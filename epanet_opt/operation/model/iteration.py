"""Propose a schedule, replay it in EPANET, correct the duties, and again."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.errors import InputError
from epanet_opt.evaluation.timeline import EMPTY_M, worst_margins
from epanet_opt.network import Network
from epanet_opt.network.graph import refuse_placeholders
from epanet_opt.operation.figures import Figures, in_periods
from epanet_opt.operation.model.duties import DutySolver, difference
from epanet_opt.operation.model.proposal import Margins, ModeProgramme, Proposal
from epanet_opt.operation.model.replay import Replay, replay, schedule_of
from epanet_opt.operation.model.rounding import brief_spells, without_spell
from epanet_opt.operation.model.schedule import time_in_modes
from epanet_opt.operation.model.setup import Operation, set_up
from epanet_opt.operation.model.writing import write_schedule
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.search.budget import Budget

_log = logging.getLogger(__name__)

#: The price on changing the schedule in each round. It rises, so that the plan settles; and then all again.
_CAUTION = (1e-3, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.6, 1.2, 2.5, 2.5, 2.5)
_MOST_CYCLES, _WORTHWHILE = 4, 0.002
_PRICE_OF_TIDINESS = 0.01
_FIRST_MARGIN_M = 0.002
#: The marginal cost at junctions takes a solve for each and each period; beyond this many, only tanks get one.
_MOST_MARGINAL_SOLVES = 5000


@dataclass(frozen=True, eq=False)
class Trial:
    proposal: Proposal
    #: The model with the plan in it, and the lines that the plan supersedes.
    network: Network
    superseded: tuple[str, ...]
    #: At the expected demand, and with the margin.
    nominal: Replay
    stressed: Replay

    @property
    def failures(self) -> tuple[str, ...]:
        with_margin = () if self.stressed is self.nominal else self.stressed.failures
        return (*self.nominal.failures, *(f"with the demand margin, {text}" for text in with_margin))

    @property
    def rank(self) -> tuple[float, float]:
        return self.nominal.missed + self.stressed.missed, self.nominal.figures.cost


@dataclass(frozen=True, eq=False)
class Dispatched:
    operation: Operation
    best: Trial
    #: The best trial's, with marginal costs or with what is lacking.
    figures: Figures
    #: The model under its own controls.
    own: Replay
    interrupted: bool


def dispatch_model(model: Network, problem: DispatchProblem, budget: Budget) -> Dispatched:
    refuse_placeholders(model)
    operation = set_up(model, problem)
    own = replay(operation, operation.network)
    best, interrupted = _find_schedule(operation, budget)
    if best is None:
        raise InputError("No plan was found in the time allowed. Give a longer time limit.")
    return Dispatched(operation, best, _explained(operation, best), own, interrupted)


def _try(operation: Operation, proposal: Proposal) -> Trial:
    network, superseded = write_schedule(operation.network, operation.switches, proposal.schedule)
    nominal = stressed = replay(operation, network, proposal.schedule)
    if operation.problem.demand_margin:
        stressed = replay(
            operation,
            write_schedule(operation.stressed, operation.switches, proposal.schedule)[0],
            proposal.schedule,
        )
    return Trial(proposal, network, superseded, nominal, stressed)


def _find_schedule(operation: Operation, budget: Budget) -> tuple[Trial | None, bool]:
    """Return the cheapest plan that holds in EPANET, or the nearest to holding; and whether Ctrl-C cut it short."""
    best: Trial | None = None
    try:
        for trial in _trials(operation, budget):
            best = trial if best is None or trial.rank < best.rank else best
            status = f"{best.rank[1]:,.2f}" + ", which does not hold" * bool(best.failures)
            _log.info("Replaying: best cost %s", status, extra={"passing": True})
            if budget.seconds_left <= 0:
                break
        return best and _tidied(operation, best, budget), False
    except KeyboardInterrupt:
        if best is None:
            raise
        return best, True


def _trials(operation: Operation, budget: Budget) -> Iterator[Trial]:
    duties, last = DutySolver(operation), replay(operation, operation.stressed)
    schedule, tank_m = schedule_of(operation, last.run), np.full(len(operation.network.tanks), _FIRST_MARGIN_M)
    least = Margins(
        tank_m, 10 * tank_m, np.full(len(operation.bounds_s) - 1, _FIRST_MARGIN_M), np.zeros(len(operation.supplies))
    )
    margins, ranks = least, [(math.inf, math.inf)]
    for _ in range(_MOST_CYCLES):
        before = min(ranks)
        for caution in _CAUTION:
            spent = time_in_modes(schedule, operation.bounds_s)
            programme = ModeProgramme(operation, last, spent, duties.periods(last, spent))
            if (proposal := programme.improve(margins, caution, max(budget.seconds_left, 1))) is None:
                return
            yield (trial := _try(operation, proposal))
            ranks.append(trial.rank)
            settled, last, schedule = proposal.schedule == schedule, trial.stressed, proposal.schedule
            if settled and not trial.failures:
                break
            if caution > _CAUTION[2] or settled:
                margins = _widened(operation, margins, last)
        missed, cost = min(ranks)
        if missed >= 0.9 * before[0] and (missed > 0 or cost > before[1] * (1 - _WORTHWHILE)):
            return
        margins = Margins(*((a + b) / 2 for a, b in zip(vars(margins).values(), vars(least).values())))


def _tidied(operation: Operation, best: Trial, budget: Budget) -> Trial:
    """Drop or draw out each very short run or stop, where the plan still holds and costs hardly more."""
    horizon_s, most = int(operation.bounds_s[-1]), best.rank[1] * (1 + _PRICE_OF_TIDINESS)
    for spell in [] if best.failures else list(brief_spells(best.proposal.schedule, horizon_s)):
        for schedule in without_spell(best.proposal.schedule, spell, horizon_s) if budget.seconds_left > 0 else ():
            trial = _try(operation, replace(best.proposal, schedule=schedule))
            if not trial.failures and trial.rank[1] <= most:
                best = trial
                break
    return best


def _widened(operation: Operation, margins: Margins, last: Replay) -> Margins:
    """Keep more in hand wherever a replay failed narrowly."""
    run, (least_m, most_m) = last.run, operation.end_levels_m
    off_m = np.maximum(least_m - last.level_m[:, -1], last.level_m[:, -1] - most_m).clip(0, 0.05)
    emptied = run.tank_level_m[1:].min(axis=0) <= np.array([tank.min_level_m for tank in run.network.tanks]) + EMPTY_M
    short_m = np.zeros(len(margins.pressure_m))
    period = np.searchsorted(operation.bounds_s[1:-1], run.time_s, "right")
    for k in () if emptied.any() else np.unique(period):  # Once a tank is empty, pressures mean nothing.
        worst = worst_margins(run, np.flatnonzero(period == k), operation.condition.limits)
        short_m[k] = np.clip(-min((margin.slack_m for margin in worst), default=0.0), 0, 1)
    over = [
        np.max(volume / supply.most_m3.clip(min=1e-9) - 1).clip(0, 0.02)
        for supply, volume in zip(operation.supplies, last.supplied_m3)
    ]
    return Margins(
        margins.end_m + off_m,
        margins.empty_m * (1 + emptied),
        margins.pressure_m + 1.2 * short_m,
        margins.supply + over,
    )


def _explained(operation: Operation, trial: Trial) -> Figures:
    """Return a trial's figures, with the marginal cost of water, or else with what is lacking and what binds."""
    network, figures, proposal = operation.network, trial.nominal.figures, trial.proposal
    tank_ids = [network.node_ids[tank.node] for tank in network.tanks]
    if not trial.failures:
        return replace(
            figures, marginal_cost=dict(zip(tank_ids, proposal.tank_value)) | _junction_values(operation, trial)
        )
    lacking = zip(
        [*tank_ids, *(x.name for x in operation.supplies)],
        [*proposal.tank_short_m3, *proposal.supply_short_m3],
    )
    length_s = np.diff(operation.bounds_s)
    binding = [
        f"pump {name} runs all the time"
        for name, run_s in figures.run_time_s.items()
        if run_s.sum() > 0.98 * length_s.sum()
    ]
    for supply, volume_m3 in zip(operation.supplies, trial.stressed.supplied_m3):
        if (full := volume_m3 > 0.97 * supply.most_m3).any():
            binding.append(f"{supply.kind} {supply.name} is at its limit {in_periods(full)}")
    return replace(
        figures,
        shortfall_m3={name: short for name, short in lacking if short.max() > 0.1},
        binding=tuple(binding),
    )


def _junction_values(operation: Operation, trial: Trial) -> dict[str, Floats]:
    """Price one more cubic metre at each demand node by what it takes from the tanks, the supplies and the pumps."""
    network, proposal, duties = operation.stressed, trial.proposal, DutySolver(operation)
    nodes, spent = np.flatnonzero(network.has_demand), time_in_modes(proposal.schedule, operation.bounds_s)
    if len(nodes) * len(spent) > _MOST_MARGINAL_SOLVES:
        return {}
    values = np.zeros((len(nodes), len(spent)))
    for k, seconds in enumerate(spent):
        loading = duties.loading(trial.stressed, k, max(seconds, key=seconds.__getitem__))
        before, more_m3_s = duties.duty(loading, k), 1e-3 * float(abs(loading.demand_m3_s).sum()) + 1e-6
        for i, node in enumerate(nodes.tolist()):
            change = difference(duties.with_more_demand(loading, node, k, more_m3_s), before, more_m3_s)
            values[i, k] = (
                change.cost_per_s
                + change.supply_m3_s @ proposal.supply_value[:, k]
                - change.tank_inflow_m3_s @ proposal.tank_value[:, k]
            )
    return {network.node_ids[node]: row for node, row in zip(nodes, values)}
