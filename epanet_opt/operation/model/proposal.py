"""The programme that shares each period out among the combinations of pumps, and turns the shares into a schedule."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.operation.figures import supply_figures
from epanet_opt.operation.model.duties import Period
from epanet_opt.operation.model.failures import METERING, METERING_M3_S
from epanet_opt.operation.model.replay import Replay
from epanet_opt.operation.model.rounding import at_the_edges, in_sequence
from epanet_opt.operation.model.schedule import Mode, Schedule
from epanet_opt.operation.model.setup import Operation
from epanet_opt.search.programme import Programme

#: A metre missed costs this many times the day's operation.
_PENALTY = 20.0
#: No more pressure than this is sought from the tanks' levels in one step; the rest must come from other modes.
_MOST_LIFT_M = 0.5
_WATCHED_NODES, _LEAST_SLOPE = 12, 0.3
_MOST_NODES, _GAP = 100, 0.005


@dataclass(frozen=True, eq=False)
class Margins:
    """What replays have shown must be kept in hand."""

    #: By tank.
    end_m: Floats
    empty_m: Floats
    #: By period.
    pressure_m: Floats
    #: By supply, as a share of its limit.
    supply: Floats


@dataclass(frozen=True, eq=False)
class Proposal:
    schedule: Schedule
    cost: float
    #: Tanks x periods: the worth of one more cubic metre, and the volume that cannot be found.
    tank_value: Floats
    tank_short_m3: Floats
    #: Supplies x periods.
    supply_value: Floats
    supply_short_m3: Floats


class ModeProgramme:
    """The programme about one replayed schedule. Its main variables are the shares of each period in each mode."""

    def __init__(
        self, operation: Operation, replay: Replay, spent: list[dict[Mode, float]], periods: list[Period]
    ) -> None:
        self._operation, self._replay, self._spent, self._periods = operation, replay, spent, periods
        self._programme = Programme()
        self._period = np.array([k for k, each in enumerate(periods) for _ in each.duties])
        self._modes = [mode for each in periods for mode in each.duties]
        self._duties = [duty for each in periods for duty in each.duties.values()]
        self._length_s = np.diff(operation.bounds_s)[self._period]
        self._replayed = (
            np.array([spent[k].get(mode, 0.0) for k, mode in zip(self._period, self._modes)]) / self._length_s
        )
        self._cost = np.array([duty.cost_per_s for duty in self._duties]) * self._length_s
        self._money = max(replay.figures.cost, float(self._cost.mean()) * len(periods), 1e-9)
        self._area_m2 = np.array([tank.mean_area_m2 for tank in operation.network.tanks])[:, None]
        #: By period, tanks x junctions: the pressure that a metre in the tank gives.
        shape = len(self._area_m2), operation.network.n_junctions
        self._slopes = [np.reshape([duty.slack_m for duty in each.per_metre], shape).clip(0, 1) for each in periods]
        #: Supplies x modes.
        self._supply_m3 = np.array([duty.supply_m3_s for duty in self._duties]).T * self._length_s

    def _by_period(self, by_mode: Floats) -> Floats:
        return np.add.reduceat(by_mode, np.searchsorted(self._period, np.arange(len(self._periods))), axis=-1)

    def improve(self, margins: Margins, caution: float, seconds: float) -> Proposal | None:
        """Small steps keep the duties true, so changing all of a switch's time costs `caution` times the day."""
        operation, programme, count = self._operation, self._programme, len(self._periods)
        short_m = self._shortfalls_m(margins)
        share = programme.columns(
            self._cost + _PENALTY * self._money * (short_m + 0.1 * (short_m > 0)) / count, 0.0, 1.0
        )
        programme.put(programme.rows(np.ones(count), 1.0)[self._period], share, 1.0)
        balance, lacking = self._add_tanks(share, margins)
        supplied, excess = self._add_supplies(share, margins)
        power_kw, charge = np.array([duty.power_kw for duty in self._duties]), operation.network.options.demand_charge
        if charge:
            used = programme.columns(np.zeros(len(share)), 0, 1, integer=True)
            programme.require(-math.inf, 0, (share, 1.0), (used, -1.0))
            programme.require(-math.inf, 0, (used, power_kw), (programme.columns([charge]), -1.0))
        running = self._add_running_times(share, caution * self._money / count)
        on_at_bound = None if operation.problem.max_starts is None else _limit_starts(programme, operation, running)

        best = programme.solve(seconds=seconds, gap=_GAP, nodes=_MOST_NODES)
        if best is None:
            return None
        solution = programme.solve(held=best) or best
        values, duals, shares = solution.values, solution.row_duals, solution.values[share]
        if on_at_bound is None:
            schedule = in_sequence(operation.bounds_s, self._period, self._modes, shares)
        else:
            schedule = at_the_edges(operation, values[running], values[on_at_bound] > 0.5)
        water = supply_figures(operation.supplies, list(self._by_period(self._supply_m3 * shares)))[0]
        cost = float(self._cost @ shares + sum(water.values()) + charge * power_kw[shares > 1e-6].max())
        lacking_m = values[lacking][:, :-1] + values[lacking][:, -1:] * (np.arange(count) == count - 1)
        return Proposal(
            schedule, cost, -duals[balance] / self._area_m2, lacking_m * self._area_m2, duals[supplied], values[excess]
        )

    def _add_tanks(self, share: Ints, margins: Margins) -> tuple[Ints, Ints]:
        """Return the rows of the storage balance, and the columns of what lacks in each period and at the end.

        Levels enter as changes from the replay, so that the errors in its own duties drop out.
        """
        operation, programme, level_m, period = self._operation, self._programme, self._replay.level_m, self._period
        tanks, length_s, penalty = operation.network.tanks, np.diff(operation.bounds_s), _PENALTY * self._money
        low_m = operation.limits.least_level_m[:, None] + margins.empty_m[:, None] - level_m
        high_m = np.array([tank.max_level_m for tank in tanks])[:, None] - level_m
        low_m[:, 0] = high_m[:, 0] = 0
        per_metre = [each.per_metre for each in self._periods]
        half_cost = (
            np.reshape([[duty.cost_per_s for duty in each] for each in per_metre], (len(length_s), len(tanks))).T
            * length_s
            / 2
        )
        rise = programme.columns(
            np.pad(half_cost, ((0, 0), (0, 1))) + np.pad(half_cost, ((0, 0), (1, 0))), np.minimum(low_m, high_m), high_m
        )

        inflow_m = np.array([duty.tank_inflow_m3_s for duty in self._duties]).T * self._length_s / self._area_m2
        # A tank that stood full or empty took in, or gave, only what its level shows.
        replayed_m = np.where(self._replay.tank_stood, np.diff(level_m), self._by_period(inflow_m * self._replayed))
        balance = programme.require(-replayed_m, -replayed_m, (rise[:, 1:], 1.0), (rise[:, :-1], -1.0))
        programme.put(balance[:, period], share, -inflow_m)
        for k, by_tank in enumerate(per_metre):
            for tank, duty in enumerate(by_tank):
                response = duty.tank_inflow_m3_s[:, None] * length_s[k] / self._area_m2
                programme.put(balance[:, k, None], rise[tank, k : k + 2], -response / 2)
            self._add_pressure(k, rise[:, k : k + 2], margins)
        # A tank must last out a period even if the modes that drain it come first.
        lasting = programme.require(
            np.minimum(low_m[:, 1:] + np.diff(level_m), high_m[:, :-1]), math.inf, (rise[:, :-1], 1.0)
        )
        programme.put(lasting[:, period], share, inflow_m.clip(max=0))
        programme.elastic(lasting, 1.0, penalty)
        programme.elastic(
            balance, 1.0, self._money * (1.0 if operation.problem.tanks_end == "cyclic" else 1e-3)
        )  # It can fill.

        least_m, most_m = (
            bound - level_m[:, -1] for bound in (operation.limits.least_end_m, operation.limits.most_end_m)
        )
        room_m = np.minimum(margins.end_m, (most_m - least_m) / 2)
        ending = programme.require(least_m + room_m, most_m - room_m, (rise[:, -1], 1.0))
        programme.elastic(ending, -1.0, penalty)
        return balance, np.column_stack(
            [programme.elastic(balance, -1.0, 2 * penalty), programme.elastic(ending, 1.0, penalty)]
        )

    def _add_pressure(self, k: int, rise: Ints, margins: Margins) -> None:
        """Keep the tanks high enough, at both ends of a period, for the pressure of the modes in use."""
        period, level_m = self._periods[k], self._replay.level_m[:, k : k + 2]
        spare_m = np.min([period.duties[mode].slack_m for mode in self._spent[k]], axis=0) - margins.pressure_m[k]
        slope = self._slopes[k]
        nodes = np.flatnonzero(slope.sum(axis=0) > _LEAST_SLOPE)
        nodes = nodes[np.argsort(spare_m[nodes])[:_WATCHED_NODES]]
        at_ends_m = spare_m[nodes, None] + slope[:, nodes].T @ (level_m - level_m.mean(axis=1, keepdims=True))
        rows = self._programme.rows(np.minimum(-at_ends_m, 2 * _MOST_LIFT_M), math.inf)
        self._programme.put(rows, rise[:, None], slope[:, nodes, None])
        self._programme.elastic(rows, 1.0, _PENALTY * self._money / len(self._periods))

    def _shortfalls_m(self, margins: Margins) -> Floats:
        """By mode: the pressure that it lacks, less what higher tanks could make up if it is in use.

        One that takes more than a supply's `max_flow` lacks a metre.
        """
        short_m = []
        for k, duty, share in zip(self._period, self._duties, self._replayed):
            mendable_m = _MOST_LIFT_M * (self._slopes[k].sum(axis=0) > _LEAST_SLOPE) * (share > 0)
            most_m3_s = np.array([supply.most_m3_s[k] for supply in self._operation.supplies])
            is_over = (duty.supply_m3_s > most_m3_s * (1 + METERING) + METERING_M3_S).any()
            short_m.append(np.max(margins.pressure_m[k] - duty.slack_m - mendable_m, initial=float(is_over)))
        return np.array(short_m)

    def _add_supplies(self, share: Ints, margins: Margins) -> tuple[Ints, Ints]:
        """Return supplies x periods: the rows that tie the modes to the supplies, and the columns of any excess."""
        programme, given_m3 = self._programme, self._replay.supplied_m3
        error_m3 = (given_m3 - self._by_period(self._supply_m3 * self._replayed)) * (given_m3 > 0)
        rows = np.zeros(given_m3.shape, dtype=int)
        for i, supply in enumerate(self._operation.supplies):
            in_hand_m3 = margins.supply[i] * np.nan_to_num(supply.most_m3, posinf=0)
            rows[i] = programme.require(error_m3[i] + in_hand_m3, math.inf, (supply.add_to(programme), 1.0))
        programme.put(rows[:, self._period], share, -self._supply_m3)
        return rows, programme.elastic(rows, 1.0, _PENALTY * self._money / self._supply_m3.max(initial=1e-9))

    def _add_running_times(self, share: Ints, price_of_change: float) -> Ints:
        """Return switches x periods: the share of the time that each runs."""
        programme = self._programme
        position = (np.array(self._modes) / [len(switch.positions) - 1 for switch in self._operation.switches]).T
        before = self._by_period(position * self._replayed)
        running = programme.columns(np.zeros(before.shape), 0.0, 1.0)
        programme.put(programme.require(0, 0, (running, -1.0))[:, self._period], share, position)
        staying = programme.require(before, before, (running, 1.0))
        for sign in (1.0, -1.0):
            programme.elastic(staying, sign, price_of_change)
        return running


def _limit_starts(programme: Programme, operation: Operation, running: Ints) -> Ints:
    """Let a pump switch once in a period at most, and count its starts. Return whether each is on at each bound."""
    on = programme.columns(np.zeros((len(running), len(operation.bounds_s))), 0, 1, integer=True)
    pumps = [i for i, switch in enumerate(operation.switches) if switch.is_pump]
    ends = (on[pumps, :-1], -1.0), (on[pumps, 1:], -1.0)
    programme.require(-1, 0, (running[pumps], 1.0), *ends)
    starts = programme.columns(np.zeros(running[pumps].shape))
    programme.require(0, math.inf, (starts, 1.0), (on[pumps, 1:], -1.0), (on[pumps, :-1], 1.0))
    programme.put(programme.rows(np.zeros(len(pumps)), operation.problem.max_starts or 0)[:, None], starts, 1.0)
    return on
