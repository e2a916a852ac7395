"""The linear programme as a proposer: propose a schedule, replay it in EPANET, correct the duties, and again."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epanet_opt.epanet import Run
from epanet_opt.limits.timeline import worst_margins
from epanet_opt.operation.model.duties import DutySolver
from epanet_opt.operation.model.incumbent import PlanProposal, Trial
from epanet_opt.operation.model.proposal import Margins, ModeProgramme, Proposal
from epanet_opt.operation.model.replay import Replay
from epanet_opt.operation.model.schedule import schedule_of, time_in_modes
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.writing import write_schedule
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.loop import Proposer

#: The price on changing the schedule in each round. It rises, so that the plan settles.
_CAUTION = (1e-3, 0.01, 0.03, 0.1, 0.3, 1.0)
#: The first rounds change too much for their failures to say what margins are needed.
_ROUNDS_BEFORE_WIDENING = 2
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


class ProgrammeRounds(Proposer[PlanProposal, Trial]):
    """Each round improves on the last replay, at a higher price on changing it."""

    verdicts_in_reserve = 1

    def __init__(self, operation: Operation, own: Trial) -> None:
        self._operation = coarse(operation)
        self._duties = DutySolver(self._operation)
        self._margins = first_margins(self._operation)
        self._last = own.stressed
        #: EPANET's run of each round's schedule.
        self.runs: list[Run] = []

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        has_failed = len(self.runs) < number
        if has_failed or number >= len(_CAUTION) or left.seconds_left < seconds_per_round(self._operation):
            return None
        return left

    def propose(self, allowance: Allowance) -> Iterator[PlanProposal]:
        caution = _CAUTION[len(self.runs)]
        if found := improve(self._operation, self._duties, self._last, self._margins, caution, allowance):
            yield PlanProposal(partial(write_schedule, switches=self._operation.switches, schedule=found.schedule))

    def learn(self, proposal: PlanProposal, judged: Trial) -> bool:
        self.runs.append(judged.nominal.run)
        self._last = judged.stressed
        if len(self.runs) > _ROUNDS_BEFORE_WIDENING:
            self._margins = _widened(self._operation, self._margins, self._last)
        return False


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
