"""How a long run drifts: tanks that keep falling, and what differs from the first day."""

from collections.abc import Iterator

import numpy as np

from epanet_opt.epanet import Run
from epanet_opt.errors import listing
from epanet_opt.language import joined, say
from epanet_opt.limits.failures import Failure
from epanet_opt.network import Network, demands_at, is_passing
from epanet_opt.units import DAY_S, show_clock

#: The run is cut into this many parts. Each is over a week long, and so holds all of a weekly pattern.
_PARTS = 4
#: A tank is still falling if both its lowest and its highest level drop by this much from part to part, in each of
#: the last two. Under level controls the extremes stay where they are, or wander both ways.
_FALL_M = 0.02
#: Smaller differences from the first repeat, in a level and in the total demand, explain nothing.
_NOTABLE_LEVEL_M, _NOTABLE_DEMAND = 0.05, 0.01


class LevelRanges:
    """The lowest and the highest level of each tank, in each part of a long run."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._lowest_m = np.full((_PARTS, len(network.tanks)), np.inf)
        self._highest_m = -self._lowest_m

    def add(self, stretch: Run) -> None:
        part = np.minimum(stretch.time_s * _PARTS // self._network.times.duration_s, _PARTS - 1)
        np.minimum.at(self._lowest_m, part, stretch.tank_level_m)
        np.maximum.at(self._highest_m, part, stretch.tank_level_m)

    def still_falling(self) -> Iterator[Failure]:
        network, end_s = self._network, self._network.times.duration_s
        # The first part is left out: in it the levels may still be settling from where the model starts them.
        drops_m = -np.maximum(np.diff(self._lowest_m[1:], axis=0), np.diff(self._highest_m[1:], axis=0))
        for tank in np.flatnonzero((drops_m > _FALL_M).all(axis=0)):
            name = network.tank_ids[tank]
            weekly_m = drops_m[-1, tank] * 7 * DAY_S / (end_s / _PARTS)
            fall = network.units.show(weekly_m, "length")
            finding = say("tank {name} is still falling, by {fall} a week", name=name, fall=fall)
            yield Failure(weekly_m, finding, "tank_falling", name, end_s)


class FirstRepeat:
    """The levels and the pumps over the model's own duration, to compare later days with."""

    def __init__(self, stretch: Run, period_s: int) -> None:
        self._period_s = period_s
        self._pumps = [pump.link for pump in stretch.network.pumps]
        self._time_s = stretch.time_s
        self._level_m = stretch.tank_level_m
        self._is_running = is_passing(stretch.status[:, self._pumps])

    def difference(self, stretch: Run, time_s: int) -> str:
        """Say how the system differs at a time from the same time in the first repeat; or nothing."""
        if time_s < self._period_s:
            return ""
        then_s = time_s % self._period_s
        row = int(np.searchsorted(stretch.time_s, time_s, "right")) - 1
        differences = [
            *self._pumps_then(stretch, row, then_s),
            *self._tank_then(stretch, row, then_s),
            *_reservoirs_then(stretch.network, time_s, then_s),
            *_demand_then(stretch.network, time_s, then_s),
        ]
        if not differences:
            return ""
        return say(
            "At {now}, unlike at {then}: {differences}.",
            now=show_clock(time_s),
            then=show_clock(then_s),
            differences=joined("; ", differences),
        )

    def _pumps_then(self, stretch: Run, row: int, then_s: int) -> Iterator[str]:
        names = np.array(stretch.network.pump_ids)
        was_running = self._is_running[np.searchsorted(self._time_s, then_s, "right") - 1]
        is_running = is_passing(stretch.status[row, self._pumps])
        if (stopped := was_running & ~is_running).any():
            yield say("pump {names} is off", names=listing(names[stopped].tolist()))
        if (started := is_running & ~was_running).any():
            yield say("pump {names} is on", names=listing(names[started].tolist()))

    def _tank_then(self, stretch: Run, row: int, then_s: int) -> Iterator[str]:
        """Name the tank that differs most."""
        was_m = np.array([np.interp(then_s, self._time_s, level_m) for level_m in self._level_m.T])
        rise_m = stretch.tank_level_m[row] - was_m
        tank = int(abs(rise_m).argmax())
        if abs(rise_m[tank]) < _NOTABLE_LEVEL_M:
            return
        name = stretch.network.tank_ids[tank]
        by = stretch.network.units.show(abs(rise_m[tank]), "length")
        if rise_m[tank] < 0:
            yield say("tank {name} is {by} lower", name=name, by=by)
        else:
            yield say("tank {name} is {by} higher", name=name, by=by)


def _reservoirs_then(network: Network, now_s: int, then_s: int) -> Iterator[str]:
    change = network.pattern_values(now_s) - network.pattern_values(then_s)
    for node in network.reservoirs:
        rise_m = network.elevation_m[node] * change[network.head_pattern[node]]
        name, by = network.node_ids[node], network.units.show(abs(rise_m), "length")
        if rise_m < -_NOTABLE_LEVEL_M:
            yield say("its pattern makes reservoir {name} {by} lower", name=name, by=by)
        elif rise_m > _NOTABLE_LEVEL_M:
            yield say("its pattern makes reservoir {name} {by} higher", name=name, by=by)


def _demand_then(network: Network, now_s: int, then_s: int) -> Iterator[str]:
    """Patterns that are longer than the model's duration bring demands that it never sees."""
    now_m3_s, then_m3_s = (float(demands_at(network, time_s).sum()) for time_s in (now_s, then_s))
    if abs(now_m3_s - then_m3_s) > _NOTABLE_DEMAND * abs(then_m3_s):
        now, then = (network.units.show(flow_m3_s, "flow") for flow_m3_s in (now_m3_s, then_m3_s))
        yield say("the patterns make the demand {now} in place of {then}", now=now, then=then)
