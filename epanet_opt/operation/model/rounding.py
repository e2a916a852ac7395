"""From shares of each period to a schedule in whole minutes."""

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.operation.model.schedule import Mode, Schedule
from epanet_opt.operation.model.setup import Operation
from epanet_opt.units import MINUTE_S


def _to_minute(time_s: float) -> int:
    return round(time_s / MINUTE_S) * MINUTE_S


def _changes_only(steps: list[tuple[int, Mode]], horizon_s: int) -> Schedule:
    latest = [step for step in dict(steps).items() if step[0] < horizon_s]  # A later step at the same minute wins.
    return tuple(step for step, earlier in zip(latest, [None, *latest]) if earlier is None or step[1] != earlier[1])


def in_sequence(bounds_s: Ints, period: Ints, modes: list[Mode], share: Floats) -> Schedule:
    """Setting each period's modes so that little is switched: from the one before, towards those that follow."""
    used = [
        {modes[i]: share[i] for i in np.flatnonzero((period == k) & (share > 1e-6))} for k in range(len(bounds_s) - 1)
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
            )
            steps.append((_to_minute(time_s), mode))
            time_s += waiting.pop(mode) * (bounds_s[k + 1] - bounds_s[k])
    return _changes_only(steps, int(bounds_s[-1]))


def at_the_edges(operation: Operation, running: Floats, on_at_bound: np.ndarray) -> Schedule:
    """Run each switch at the start of a period if it was on already, and otherwise at its end."""
    bounds_s, top = operation.bounds_s, [len(switch.positions) - 1 for switch in operation.switches]
    steps = []
    for k, length_s in enumerate(np.diff(bounds_s)):
        first = on_at_bound[:, k]
        switch_s = np.array(
            [_to_minute(bounds_s[k] + part * length_s) for part in np.where(first, running[:, k], 1 - running[:, k])]
        )
        for time_s in np.union1d(switch_s[switch_s < bounds_s[k + 1]], [bounds_s[k]]).tolist():
            steps.append((time_s, tuple(((first == (time_s < switch_s)) * top).tolist())))
    return _changes_only(steps, int(bounds_s[-1]))
