"""The programme that shares each period out among the combinations of pumps, and turns the shares into a schedule."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.dispatch.duties import Period
from epanet_opt.dispatch.operation import Operation, Replay
from epanet_opt.dispatch.schedule import Mode, Schedule
from epanet_opt.dispatch.supply import MINUTE_S
from epanet_opt.programme import Programme

#: A metre missed costs this many times the day's operation.
_PENALTY = 20.0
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
class Timetable:
    schedule: Schedule
    cost: float
    #: Tanks x periods: the worth of one more cubic metre, and the volume that cannot be found.
    tank_value: Floats
    tank_short_m3: Floats
    #: Supplies x periods.
    supply_value: Floats
    supply_short_m3: Floats


def plan_timetable(
    operation: Operation,
    replay: Replay,
    spent: list[dict[Mode, float]],
    periods: list[Period],
    margins: Margins,
    caution: float,
    seconds: float,
) -> Timetable | None:
    """Improve on a replayed schedule. Changing all of one switch's time would cost `caution` of the day's cost."""
    network, programme = operation.stressed, Programme()
    length_s, tanks = np.diff(operation.bounds_s), network.tanks
    period = np.array([k for k, each in enumerate(periods) for _ in each.duties])
    modes = [mode for each in periods for mode in each.duties]
    duties = [duty for each in periods for duty in each.duties.values()]
    was = np.array([spent[k].get(mode, 0.0) for k, mode in zip(period, modes)]) / length_s[period]
    cost = np.array([duty.cost_per_s for duty in duties]) * length_s[period]
    money = max(replay.plan.cost, float(cost.mean()) * len(periods), 1e-9)

    short_m = (margins.pressure_m[period] - [duty.slack_m for duty in duties]).clip(min=0)
    share = programme.columns(
        cost + _PENALTY * money * (short_m + 0.1 * (short_m > 0)) / len(periods), 0.0, 1.0
    )
    programme.put(programme.rows(np.ones(len(periods)), 1.0)[period], share, 1.0)

    # Levels are changes from the replay, whose own errors of linearisation thus drop out.
    area_m2 = np.array([tank.mean_area_m2 for tank in tanks]).reshape(-1, 1)
    low_m = (
        np.array([tank.min_level_m for tank in tanks]).reshape(-1, 1)
        + margins.empty_m[:, None]
        - replay.level_m
    )
    high_m = np.array([tank.max_level_m for tank in tanks]).reshape(-1, 1) - replay.level_m
    low_m[:, 0] = high_m[:, 0] = 0
    cost_per_m = np.reshape(
        [[d.cost_per_s * s / 2 for d in each.per_metre] for each, s in zip(periods, length_s)],
        (len(periods), len(tanks)),
    ).T
    rise = programme.columns(
        np.pad(cost_per_m, ((0, 0), (0, 1))) + np.pad(cost_per_m, ((0, 0), (1, 0))),
        np.minimum(low_m, high_m),
        high_m,
    )
    inflow_m = (
        np.reshape([duty.tank_inflow_m3_s for duty in duties], (len(duties), len(tanks))).T
        * length_s[period]
        / area_m2
    )
    as_replayed_m = np.reshape(
        [np.bincount(period, row * was) for row in inflow_m], (len(tanks), len(periods))
    )
    # A tank that stood full or empty took in less, or gave less, than its duties say.
    stood = (np.minimum(high_m[:, 1:], margins.empty_m[:, None] - low_m[:, 1:]) < 0.01) * (
        as_replayed_m - np.diff(replay.level_m)
    )
    balance = programme.require(
        stood - as_replayed_m, stood - as_replayed_m, (rise[:, 1:], 1.0), (rise[:, :-1], -1.0)
    )
    programme.put(balance[:, period], share, -inflow_m)
    for k, each in enumerate(periods):
        for tank, duty in enumerate(each.per_metre):
            programme.put(
                balance[:, k, None],
                rise[tank, k : k + 2],
                -duty.tank_inflow_m3_s[:, None] * length_s[k] / area_m2 / 2,
            )
        slope = np.array([duty.slack_m for duty in each.per_metre]).clip(0, 1)
        if slope.any():
            spare_m = min(each.duties[mode].slack_m for mode in spent[k]) - margins.pressure_m[k]
            row = programme.rows([min(-spare_m, 0.1)], math.inf)
            programme.put(row, rise[:, k : k + 2], slope[:, None] / 2)
            programme.elastic(row, 1.0, _PENALTY * money / len(periods))
    lacking = programme.elastic(balance, -1.0, 2 * _PENALTY * money)
    programme.elastic(
        balance, 1.0, 1e-3 * money if operation.problem.tanks_end != "cyclic" else money
    )  # A full tank shuts its inlet.
    least_m, most_m = (bound - replay.level_m[:, -1] for bound in operation.end_levels_m)
    room_m = np.minimum(margins.end_m, (most_m - least_m) / 2)
    ending = programme.require(least_m + room_m, most_m - room_m, (rise[:, -1], 1.0))
    ends_low = programme.elastic(ending, 1.0, _PENALTY * money)
    programme.elastic(ending, -1.0, _PENALTY * money)

    supply_rows, excess = [], []
    for i, supply in enumerate(operation.supplies):
        volume_m3 = np.array([duty.supply_m3_s[i] for duty in duties]) * length_s[period]
        error_m3 = replay.supplied_m3[i] - np.bincount(period, volume_m3 * was)
        error_m3 = error_m3 * (replay.supplied_m3[i] > 0) + margins.supply[i] * np.nan_to_num(
            supply.most_m3, posinf=0
        )
        supply_rows.append(programme.require(error_m3, math.inf, (supply.add_to(programme), 1.0)))
        programme.put(supply_rows[-1][period], share, -volume_m3)
        excess.append(programme.elastic(supply_rows[-1], 1.0, _PENALTY * money / max(volume_m3.max(), 1e-9)))
    if charge := network.options.demand_charge:
        used = programme.columns(np.zeros(len(share)), 0, 1, integer=True)
        programme.require(-math.inf, 0, (share, 1.0), (used, -1.0))
        programme.require(
            -math.inf, 0, (used, [duty.power_kw for duty in duties]), (programme.columns([charge]), -1.0)
        )

    # Each switch's time in each period, and a price on moving it: small steps keep the duties true.
    position = np.array(modes) / [len(switch.positions) - 1 for switch in operation.switches]
    before = np.array([np.bincount(period, column * was) for column in position.T])
    running = programme.columns(np.zeros(before.shape), 0.0, 1.0)
    programme.put(programme.require(0, 0, (running, -1.0))[:, period], share, position.T)
    staying = programme.require(before, before, (running, 1.0))
    for sign in (1.0, -1.0):
        programme.elastic(staying, sign, caution * money / len(periods))
    on_at_bound = (
        None if operation.problem.max_starts is None else _limit_starts(programme, operation, running)
    )

    best = programme.solve(seconds=seconds, gap=_GAP, nodes=_MOST_NODES)
    if best is None or programme.interrupted:
        if programme.interrupted:
            raise KeyboardInterrupt
        return None
    solution = programme.solve(held=best) or best
    values, duals = solution.values, solution.row_duals
    if on_at_bound is None:
        schedule = _in_sequence(operation.bounds_s, period, modes, values[share])
    else:
        schedule = _at_the_edges(operation, values[running], values[on_at_bound] > 0.5)
    lacking_m3 = values[lacking] * area_m2
    lacking_m3[:, -1] += values[ends_low] * area_m2[:, 0]
    supplied = [
        (values[share] * length_s[period]) * [duty.supply_m3_s[i] for duty in duties]
        for i in range(len(operation.supplies))
    ]
    water = sum(sum(x.costs(np.bincount(period, v)).values()) for x, v in zip(operation.supplies, supplied))
    peak = charge * max(duty.power_kw for duty, part in zip(duties, values[share]) if part > 1e-6)
    shape = len(operation.supplies), len(periods)
    return Timetable(
        schedule, float(cost @ values[share]) + water + peak, -duals[balance] / area_m2, lacking_m3,
        np.reshape([duals[rows] for rows in supply_rows], shape), np.reshape([values[columns] for columns in excess], shape),
    )  # fmt: skip


def _limit_starts(programme: Programme, operation: Operation, running: Ints) -> Ints:
    """Let a pump switch once in a period at most, and count its starts. Return whether each is on at each bound."""
    on = programme.columns(np.zeros((len(running), len(operation.bounds_s))), 0, 1, integer=True)
    pumps = [i for i, switch in enumerate(operation.switches) if switch.is_pump]
    ends = (on[pumps, :-1], -1.0), (on[pumps, 1:], -1.0)
    programme.require(-1, 0, (running[pumps], 1.0), *ends)
    starts = programme.columns(np.zeros(running[pumps].shape))
    programme.require(0, math.inf, (starts, 1.0), (on[pumps, 1:], -1.0), (on[pumps, :-1], 1.0))
    programme.put(
        programme.rows(np.zeros(len(pumps)), operation.problem.max_starts or 0)[:, None], starts, 1.0
    )
    return on


def _to_minute(time_s: float) -> int:
    return round(time_s / MINUTE_S) * MINUTE_S


def _changes_only(steps: list[tuple[int, Mode]], horizon_s: int) -> Schedule:
    latest = [
        step for step in dict(steps).items() if step[0] < horizon_s
    ]  # A later step at the same minute wins.
    return tuple(
        step for step, earlier in zip(latest, [None, *latest]) if earlier is None or step[1] != earlier[1]
    )


def _in_sequence(bounds_s: Ints, period: Ints, modes: list[Mode], share: Floats) -> Schedule:
    """Order each period's modes so that little is switched: from the one before, towards those that follow."""
    used = [
        {modes[i]: share[i] for i in np.flatnonzero((period == k) & (share > 1e-6))}
        for k in range(len(bounds_s) - 1)
    ]
    steps: list[tuple[int, Mode]] = []
    for k, shares in enumerate(used):
        following = np.average(
            list(used[min(k + 1, len(used) - 1)]),
            axis=0,
            weights=list(used[min(k + 1, len(used) - 1)].values()),
        )
        time_s, waiting = float(bounds_s[k]), dict(shares)
        while waiting:
            last = np.array(steps[-1][1] if steps else following)
            mode = min(
                waiting,
                key=lambda each: bool(steps) * abs(last - each).sum() - 0.5 * abs(following - each).sum(),
            )  # noqa: B023
            steps.append((_to_minute(time_s), mode))
            time_s += waiting.pop(mode) * (bounds_s[k + 1] - bounds_s[k])
    return _changes_only(steps, int(bounds_s[-1]))


def _at_the_edges(operation: Operation, running: Floats, on_at_bound: np.ndarray) -> Schedule:
    """Run each switch at the start of a period if it was on already, and otherwise at its end."""
    bounds_s, top = operation.bounds_s, [len(switch.positions) - 1 for switch in operation.switches]
    steps = []
    for k, length_s in enumerate(np.diff(bounds_s)):
        first = on_at_bound[:, k]
        switch_s = np.array(
            [
                _to_minute(bounds_s[k] + part * length_s)
                for part in np.where(first, running[:, k], 1 - running[:, k])
            ]
        )
        for time_s in np.union1d(switch_s[switch_s < bounds_s[k + 1]], [bounds_s[k]]).tolist():
            steps.append((time_s, tuple(((first == (time_s < switch_s)) * top).tolist())))
    return _changes_only(steps, int(bounds_s[-1]))
