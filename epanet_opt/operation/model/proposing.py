"""The linear programme as a proposer: propose a schedule, replay it in EPANET, correct the duties, and again."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epanet_opt.epanet import Run
from epanet_opt.limits.timeline import worst_margins
from epanet_opt.operation.model.duties import DutySolver
from epanet_opt.operation.model.incumbent import PlanIncumbent
from epanet_opt.operation.model.proposal import Margins, ModeProgramme, Proposal
from epanet_opt.operation.model.replay import Replay
from epanet_opt.operation.model.schedule import schedule_of, time_in_modes
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.writing import write_schedule
from epanet_opt.search.allowance import Allowance

#: The price on changing the schedule in each round. It rises, so that the plan settles.
_CAUTION = (1e-3, 0.01, 0.03, 0.1, 0.3, 1.0)
_FIRST_MARGIN_M = 0.002
#: About how long the duties of a round take: this for each period, each mode or tank, and each link or this many more.
_S_PER_LINK, _LINKS_OF_OVERHEAD = 1.2e-6, 400


def coarse(operation: Operation) -> Operation:
    """The programme tries combinations of positions, so each switch has few."""
    return replace(operation, switches=tuple(switch.coarse() for switch in operation.switches))


def seconds_per_round(operation: Operation) -> float:
    solves = (len(operation.bounds_s) - 1) * (
        min(2 ** len(operation.switches), 3 * len(operation.switches) + 4) + len(operation.network.tanks)
    )
    return solves * _S_PER_LINK * (operation.network.n_links + _LINKS_OF_OVERHEAD)


def first_margins(operation: Operation) -> Margins:
    tank_m, by_period = (
        np.full(len(operation.network.tanks), _FIRST_MARGIN_M),
        np.full(len(operation.bounds_s) - 1, _FIRST_MARGIN_M),
    )
    return Margins(tank_m, 10 * tank_m, by_period, np.zeros(len(operation.supplies)))


def improve(
    operation: Operation, duties: DutySolver, last: Replay, margins: Margins, caution: float, allowance: Allowance
) -> Proposal | None:
    spent = time_in_modes(schedule_of(last.run, operation.switches, operation.horizon_s), operation.bounds_s)
    return ModeProgramme(operation, last, spent, duties.periods(last, spent)).improve(
        margins, caution, allowance.seconds_left
    )


def propose(operation: Operation, incumbent: PlanIncumbent, allowance: Allowance) -> Iterator[Run]:
    """Offer the incumbent each round's schedule, and yield its run."""
    operation = coarse(operation)
    duties, last, margins = DutySolver(operation), incumbent.own.stressed, first_margins(operation)
    for caution in _CAUTION:
        if allowance.seconds_left < seconds_per_round(operation) + incumbent.checking_s or incumbent.interrupted:
            return
        if (proposal := improve(operation, duties, last, margins, caution, allowance)) is None:
            return
        write = partial(write_schedule, switches=operation.switches, schedule=proposal.schedule)
        if (trial := incumbent.judge(write)) is None:
            return
        yield trial.nominal.run
        last = trial.stressed
        margins = _widened(operation, margins, last) if caution > _CAUTION[1] else margins


def _widened(operation: Operation, margins: Margins, last: Replay) -> Margins:
    """Keep more in hand wherever a replay failed narrowly."""
    run, (least_m, most_m) = last.run, (operation.limits.least_end_m, operation.limits.most_end_m)
    off_m = np.maximum(least_m - last.level_m[:, -1], last.level_m[:, -1] - most_m).clip(0, 0.05)
    emptied = run.tank_level_m[1:].min(axis=0) < operation.limits.least_level_m
    short_m = np.zeros(len(margins.pressure_m))
    period = np.searchsorted(operation.bounds_s[1:-1], run.time_s, "right")
    for k in () if emptied.any() else np.unique(period):  # Once a tank is empty, pressures mean nothing.
        worst = worst_margins(run, np.flatnonzero(period == k), operation.limits.pressures)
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
