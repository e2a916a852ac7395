"""What a plan of operation is judged on, gathered as the clock runs: figures by interval of time, and by pump."""

import math

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import helper
from epanet_opt.hydraulics.layout import N_SWITCHES, STATUS, Scratch
from epanet_opt.simulation.layout import INTERVAL, TIME, Clock, Progress, Tallies
from epanet_opt.simulation.storage import lets_through
from epanet_opt.units import HOUR_S, IDLE_PUMP_M3_S

#: The first column of `by_interval` is the kWh of all pumps. Each reservoir and tank then has these: the volume that it
#: gives, and its highest outflow; and a tank's lowest, highest and last head.
GIVEN, PEAK, LOWEST, HIGHEST, LAST, PER_SOURCE = range(6)
#: The columns of `by_pump`, on how it is told to run: its starts; its shortest run and stop that lie wholly within the
#: simulation; the length of its first spell, once that is over; when its last began; and 1 if it is on at first, and
#: at last. Then for how long it is on but passes nothing: while no tank is full, and while one is.
STARTS, SHORTEST_RUN, SHORTEST_STOP, FIRST_SPELL, SINCE, FIRST_ON, LAST_ON, IDLE, IDLE_AT_FULL = range(9)
#: Its highest flow; and 1 while it is idle.
MOST_FLOW, _IS_IDLE, PER_PUMP = 9, 10, 11


def empty_tallies(count: int, clock: Clock) -> tuple[Floats, Floats]:
    count, sources = count * (len(clock.bounds_s) > 0), len(clock.sources)
    by_interval = np.zeros((count, max(len(clock.bounds_s) - 1, 0), 1 + PER_SOURCE * sources))
    by_interval[:, :, 1 + LOWEST :: PER_SOURCE], by_interval[:, :, 1 + HIGHEST :: PER_SOURCE] = math.inf, -math.inf
    by_pump = np.zeros((count, len(clock.pumps), PER_PUMP))
    by_pump[:, :, [SHORTEST_RUN, SHORTEST_STOP, FIRST_SPELL]] = math.inf
    return by_interval, by_pump


@helper
def note_orders(clock: Clock, scratch: Scratch, progress: Progress, out: Tallies, lane: int) -> None:
    """Follow the pumps' runs and stops, at the start of a step."""
    time_s = progress.counts[TIME, lane]
    for i in range(len(clock.pumps)):
        device, own = clock.pumps[i].device, out.by_pump[scratch.design[lane], i]
        is_on = scratch.switches[N_SWITCHES * device + STATUS, lane] != dev.CLOSED
        if time_s == 0:
            own[FIRST_ON] = own[LAST_ON] = is_on
        elif is_on != own[LAST_ON]:
            column = FIRST_SPELL if own[SINCE] == 0 else SHORTEST_STOP if is_on else SHORTEST_RUN
            own[column] = min(own[column], time_s - own[SINCE])
            own[STARTS], own[SINCE], own[LAST_ON] = own[STARTS] + is_on, time_s, is_on
        passes = lets_through(scratch, device, lane) and scratch.next_flow_m3_s[device, lane] > IDLE_PUMP_M3_S
        own[MOST_FLOW] = max(own[MOST_FLOW], scratch.next_flow_m3_s[device, lane] * passes)
        own[_IS_IDLE] = is_on and not passes


@helper
def add_step(clock: Clock, scratch: Scratch, progress: Progress, out: Tallies, lane: int, from_s: int) -> None:
    """Account for the step that has just passed. `tank_end_m` still has the heads at its start."""
    candidate, to_s, is_any_full, power_kw = scratch.design[lane], progress.counts[TIME, lane], False, 0.0
    for i in range(len(clock.tanks)):
        is_any_full |= out.tank_end_m[candidate, i] >= clock.tanks[i].most_m
    for i in range(len(clock.pumps)):
        power_kw += max(progress.power_kw[i, lane], 0.0)
        own = out.by_pump[candidate, i]
        own[IDLE_AT_FULL if is_any_full else IDLE] += own[_IS_IDLE] * (to_s - from_s)
    for k in range(progress.counts[INTERVAL, lane], len(clock.bounds_s) - 1):
        if clock.bounds_s[k] >= to_s:
            break
        progress.counts[INTERVAL, lane], row = k, out.by_interval[candidate, k]
        first_s, last_s = max(from_s, clock.bounds_s[k]), min(to_s, clock.bounds_s[k + 1])
        row[0] += power_kw * max(last_s - first_s, 0) / HOUR_S
        for i in range(len(clock.sources) if last_s > first_s else 0):
            at, tank, outflow_m3_s = 1 + PER_SOURCE * i, clock.sources[i].tank, max(-progress.inflow_m3_s[i, lane], 0.0)
            row[at + GIVEN] += outflow_m3_s * (last_s - first_s)
            row[at + PEAK] = max(row[at + PEAK], outflow_m3_s)
            if tank >= 0:
                before_m = out.tank_end_m[candidate, tank]
                head_m = before_m + (progress.source_head_m[i, lane] - before_m) * (last_s - from_s) / (to_s - from_s)
                row[at + LOWEST], row[at + HIGHEST] = min(row[at + LOWEST], head_m), max(row[at + HIGHEST], head_m)
                row[at + LAST] = head_m
