"""A loading: the demands, water levels, statuses and settings of one instant."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.network.model import NO_PATTERN, Control, Network, Status
from epanet_opt.units import DAY_S

#: Levels that differ by less than this are equal but for rounding.
SAME_LEVEL_M = 1e-9


@dataclass(frozen=True, eq=False)
class Loading(ReadOnlyArrays):
    time_s: int
    #: By junction.
    demand_m3_s: Floats
    #: By source, in node order.
    source_head_m: Floats
    #: By link: closed, open or active.
    status: Ints
    setting: Floats
    #: Controls on junction pressure, which act only once the heads are known.
    pressure_controls: tuple[Control, ...] = ()
    #: By junction: the part of its demand that is a fire, and so is drawn in full whatever the pressure.
    fire_m3_s: Floats | None = None

    @property
    def may_pass(self) -> Bools:
        """By link: whether it is open, or a control on pressure can open it."""
        may_pass: Bools = self.status != Status.CLOSED
        may_pass[[control.link for control in self.pressure_controls if control.status != Status.CLOSED]] = True
        return may_pass


def full_and_empty(network: Network, source_head_m: Floats) -> tuple[Bools, Bools]:
    """By source, for one or more rows of heads: whether it is a tank that takes no more, and one that gives no more."""
    full, empty = np.zeros((2, *source_head_m.shape), dtype=bool)
    for tank in network.tanks:
        source = tank.node - network.n_junctions
        level_m = source_head_m[..., source] - network.elevation_m[tank.node]
        full[..., source] = (level_m >= tank.max_level_m - SAME_LEVEL_M) & (not tank.can_overflow)
        empty[..., source] = level_m <= tank.min_level_m + SAME_LEVEL_M
    return full, empty


def demands_at(network: Network, time_s: int) -> Floats:
    """Return each junction's demand at a time, in m3/s."""
    demands = network.demands
    flows = demands.base_m3_s * network.pattern_values(time_s)[demands.pattern]
    return np.bincount(demands.node, flows, network.n_junctions) * network.options.demand_multiplier


def peak_time_s(network: Network) -> int:
    """Return the first time in the simulation at which consumers draw the most."""
    demands = network.demands
    drawn = demands.base_m3_s.clip(min=0)
    by_pattern = np.bincount(demands.pattern % (len(network.patterns) + 1), drawn, len(network.patterns) + 1)
    # Once all the patterns have come round together, nothing new happens.
    cycle = math.lcm(*map(len, network.patterns))
    times_s = pattern_times_s(network, most=cycle)
    return max(times_s, key=lambda time_s: float(by_pattern @ network.pattern_values(time_s)))


def pattern_times_s(network: Network, most: int | None = None) -> list[int]:
    """Return the start of the simulation, and each time in it at which the patterns move on; or the first of them."""
    times = network.times
    first_change = times.pattern_step_s - times.pattern_start_s % times.pattern_step_s
    return [0, *range(first_change, times.duration_s + 1, times.pattern_step_s)[:most]]


def initial_loading(network: Network) -> Loading:
    """Return the loading at time zero, built in the order that EPANET builds it."""
    factors = network.pattern_values(0)
    head_m = network.elevation_m * factors[network.head_pattern]
    for tank in network.tanks:
        head_m[tank.node] += tank.initial_level_m
    status, setting = network.status.copy(), network.setting.copy()
    for pump in network.pumps:
        if pump.speed_pattern != NO_PATTERN:
            setting[pump.link] = factors[pump.speed_pattern]
            status[pump.link] = Status.OPEN if setting[pump.link] > 0 else Status.CLOSED
    on_pressure = []
    for control in network.controls:
        if 0 <= control.node < network.n_junctions:
            on_pressure.append(control)
        elif _acts_at_start(network, control, head_m):
            status[control.link], setting[control.link] = control.status, control.setting
    return Loading(0, demands_at(network, 0), head_m[network.n_junctions :], status, setting, tuple(on_pressure))


def _acts_at_start(network: Network, control: Control, head_m: Floats) -> bool:
    if control.trigger == "time":
        return control.level == 0
    if control.trigger == "clock":
        return control.level % DAY_S == network.times.clock_start_s % DAY_S
    if all(tank.node != control.node for tank in network.tanks):
        return True  # EPANET compares volumes, and a reservoir's is the same at every level.
    excess_m = float(head_m[control.node] - control.level)
    return excess_m >= -SAME_LEVEL_M if control.trigger == "above" else excess_m <= SAME_LEVEL_M
