"""Reservoirs and tanks, and what flows into them, for one lane."""

from typing import Any

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.layout import BARS_FORWARD, BARS_REVERSE, N_SWITCHES, STATE, Scratch
from epanet_opt.network.loading import SAME_LEVEL_M
from epanet_opt.simulation.layout import Clock, Progress
from epanet_opt.units import CFS_M3_S

#: A tank with less inflow than this stands still.
NO_FLOW_M3_S = 1e-6 * CFS_M3_S


@inlined
def interpolate(points: Floats, first: int, last: int, along: int, x: float, extended: bool) -> float:
    """Read a rising curve at x, which is in the column `along`. Beyond its ends it is level, unless `extended`."""
    if last == first + 1 or not (extended or x > points[first, along]):
        return float(points[first, 1 - along])
    k = first + 1
    while k < last - 1 and points[k, along] < x:
        k += 1
    if x >= points[k, along] and not extended:
        return float(points[k, 1 - along])
    share = (x - points[k - 1, along]) / max(points[k, along] - points[k - 1, along], 1e-300)
    return float(points[k - 1, 1 - along] + share * (points[k, 1 - along] - points[k - 1, 1 - along]))


@inlined
def volume_at(clock: Clock, tank: Any, head_m: float) -> float:
    return interpolate(clock.points, tank.first, tank.last, 0, head_m, True)


@inlined
def lets_through(scratch: Scratch, device: int, lane: int) -> bool:
    state = scratch.switches[N_SWITCHES * device + STATE, lane]
    return bool(state != dev.CLOSED and state != dev.SHUT)


@inlined
def link_flow(clock: Clock, scratch: Scratch, link: int, lane: int) -> float:
    place = clock.places[link]
    if place.device >= 0:
        return float(scratch.next_flow_m3_s[place.edge, lane]) if lets_through(scratch, place.device, lane) else 0.0
    through = scratch.next_flow_m3_s[place.edge, lane] if place.edge >= 0 else 0.0
    return float(place.sign * (through + scratch.offset_m3_s[place.slot, lane]))


@inlined
def measure_inflows(clock: Clock, scratch: Scratch, progress: Progress, lane: int) -> None:
    for i in range(len(clock.sources)):
        total = 0.0
        for k in range(clock.sources[i].first, clock.sources[i].last):
            total += clock.ends[k].sign * link_flow(clock, scratch, clock.ends[k].link, lane)
        progress.inflow_m3_s[i, lane] = total


@inlined
def seconds_until(volume_m3: float, inflow_m3_s: float) -> int:
    """Return how long a tank takes to gain a volume, rounded as EPANET does; zero if it never will."""
    seconds = volume_m3 / inflow_m3_s if abs(inflow_m3_s) > NO_FLOW_M3_S else 0.0
    return int(seconds + 0.5) if 0 < seconds < 1e15 else 0


@inlined
def until_full_or_empty(clock: Clock, progress: Progress, lane: int, step_s: int) -> int:
    for i in range(len(clock.tanks)):
        tank, volume_m3 = clock.tanks[i], progress.volume_m3[i, lane]
        inflow_m3_s = progress.inflow_m3_s[tank.source, lane]
        seconds = seconds_until(tank.full_m3 - volume_m3 if inflow_m3_s > 0 else -volume_m3, inflow_m3_s)
        if 0 < seconds < step_s:
            step_s = seconds
    return step_s


@inlined
def fill_tanks(clock: Clock, progress: Progress, lane: int, seconds: int) -> None:
    """Steps last whole seconds, so a tank seldom stops exactly at a limit.

    As in EPANET, one within a second of full is full, and one may end a second below empty. One that is less than half
    a second from empty is empty: EPANET would go on drawing on it for a whole step.
    """
    for i in range(len(clock.tanks)):
        tank = clock.tanks[i]
        inflow_m3_s = progress.inflow_m3_s[tank.source, lane]
        volume_m3 = progress.volume_m3[i, lane] + inflow_m3_s * seconds
        if inflow_m3_s > 0 and volume_m3 + inflow_m3_s >= tank.full_m3:
            volume_m3, head_m = tank.full_m3, tank.most_m
        elif volume_m3 <= inflow_m3_s < 0 or 0 <= volume_m3 < -0.5 * inflow_m3_s:
            volume_m3, head_m = 0.0, tank.least_m
        else:
            head_m = interpolate(clock.points, tank.first, tank.last, 1, volume_m3, True)
        progress.volume_m3[i, lane], progress.source_head_m[tank.source, lane] = volume_m3, head_m


@inlined
def set_sources(clock: Clock, scratch: Scratch, progress: Progress, lane: int) -> None:
    """Give the kernel the sources' heads, and bar the ways into full tanks and out of empty ones."""
    for i in range(len(clock.sources)):
        source = clock.sources[i]
        if source.tank < 0:
            progress.source_head_m[i, lane] = source.elevation_m * progress.factor[source.pattern, lane]
        scratch.head_m[source.row, lane] = progress.source_head_m[i, lane]
        for k in range(source.first, source.last if source.tank >= 0 else 0):
            at = N_SWITCHES * clock.places[clock.ends[k].link].device
            scratch.switches[at + BARS_FORWARD, lane] = scratch.switches[at + BARS_REVERSE, lane] = 0.0
    for tank in clock.tanks:
        source, head_m = clock.sources[tank.source], progress.source_head_m[tank.source, lane]
        is_full, is_empty = (
            head_m >= tank.most_m - SAME_LEVEL_M and not tank.overflows,
            head_m <= tank.least_m + SAME_LEVEL_M,
        )
        for k in range(source.first, source.last if is_full or is_empty else 0):
            at, arrives = N_SWITCHES * clock.places[clock.ends[k].link].device, clock.ends[k].sign > 0
            scratch.switches[at + BARS_FORWARD, lane] += is_full if arrives else is_empty
            scratch.switches[at + BARS_REVERSE, lane] += is_empty if arrives else is_full
