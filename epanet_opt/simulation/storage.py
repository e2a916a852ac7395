"""Reservoirs and tanks, and what flows into them, for one lane."""

from typing import Any

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.layout import BARS_FORWARD, BARS_REVERSE, N_SWITCHES, STATE, Equations, Scratch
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
def measure_draw(equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, lane: int) -> None:
    """Sum what leaves at the junctions: demands as far as they are met, emitters and leaks."""
    drawn_m3_s = progress.net_demand_m3_s[0, lane]
    for k in range(len(equations.outlets)):
        drawn_m3_s += scratch.next_flow_m3_s[len(equations.edges) + k, lane]
        if equations.outlets[k].is_demand:
            drawn_m3_s -= scratch.outlet_scale[k, lane]
    # The equations force a demand that is cut off through the shut links. A source gives no such water.
    for end in clock.ends:
        device = clock.places[end.link].device
        if device >= 0 and not lets_through(scratch, device, lane):
            drawn_m3_s += end.sign * scratch.next_flow_m3_s[device, lane]
    progress.drawn_m3_s[0, lane] = drawn_m3_s


@inlined
def seconds_until(volume_m3: float, inflow_m3_s: float) -> int:
    """Return how long a tank takes to gain a volume, rounded as EPANET does; zero if it never will."""
    seconds = volume_m3 / inflow_m3_s if abs(inflow_m3_s) > NO_FLOW_M3_S else 0.0
    return int(seconds + 0.5) if 0 < seconds < 1e15 else 0


@inlined
def _is_full(tank: Any, head_m: float) -> bool:
    """Return whether a tank takes no more water."""
    return bool(head_m >= tank.most_m - SAME_LEVEL_M and not tank.overflows)


@inlined
def _is_empty(tank: Any, head_m: float) -> bool:
    return bool(head_m <= tank.least_m + SAME_LEVEL_M)


@inlined
def _put_at_limit(clock: Clock, progress: Progress, i: int, lane: int, is_top: bool) -> None:
    """Make tank `i` full or empty, when it is within a second's flow of that.

    EPANET forgets the odd volume, which adds up where twin tanks fill in turn every few seconds. We forget it only up
    to the run's allowance. Beyond that the head alone is rounded, and the volume stays in the account.
    """
    tank = clock.tanks[i]
    limit_m3 = tank.full_m3 if is_top else 0.0
    rounded_m3 = progress.rounded_m3[i, lane] + progress.volume_m3[i, lane] - limit_m3
    in_all_m3 = abs(rounded_m3)
    for other in range(len(clock.tanks)):
        if other != i:
            in_all_m3 += abs(progress.rounded_m3[other, lane])
    if in_all_m3 <= clock.most_rounded_m3:
        progress.rounded_m3[i, lane] = rounded_m3
        progress.volume_m3[i, lane] = limit_m3
    progress.source_head_m[tank.source, lane] = tank.most_m if is_top else tank.least_m


@inlined
def stop_tanks_at_limits(clock: Clock, progress: Progress, lane: int) -> bool:
    """Make full or empty each tank that will be so in under half a second. Return whether there is any.

    The instant must then be solved again. EPANET rounds such a time to zero, takes that for never, and so goes on
    filling the full tank, or drawing on the empty one, for a whole step.
    """
    is_any_stopped = False
    for i in range(len(clock.tanks)):
        tank = clock.tanks[i]
        head_m = progress.source_head_m[tank.source, lane]
        inflow_m3_s = progress.inflow_m3_s[tank.source, lane]
        soon_m3 = progress.volume_m3[i, lane] + 0.5 * inflow_m3_s
        fills = inflow_m3_s > NO_FLOW_M3_S and soon_m3 > tank.full_m3 and not tank.overflows
        empties = inflow_m3_s < -NO_FLOW_M3_S and soon_m3 < 0
        if (fills and not _is_full(tank, head_m)) or (empties and not _is_empty(tank, head_m)):
            _put_at_limit(clock, progress, i, lane, fills)
            is_any_stopped = True
    return is_any_stopped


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
    """Let the present inflows run for some seconds.

    Steps last whole seconds, so a tank seldom stops exactly at a limit. As in EPANET, one within a second of full is
    full, and one may end a second below empty. One that is less than half a second from empty is empty.
    """
    for i in range(len(clock.tanks)):
        tank = clock.tanks[i]
        inflow_m3_s = progress.inflow_m3_s[tank.source, lane]
        if inflow_m3_s == 0:
            continue
        volume_m3 = progress.volume_m3[i, lane] + inflow_m3_s * seconds
        if tank.overflows and volume_m3 > tank.full_m3:
            progress.spilled_m3[i, lane] += volume_m3 - tank.full_m3
            volume_m3 = tank.full_m3
        progress.volume_m3[i, lane] = volume_m3
        if inflow_m3_s > 0 and volume_m3 + inflow_m3_s >= tank.full_m3:
            _put_at_limit(clock, progress, i, lane, True)
        elif volume_m3 <= inflow_m3_s < 0 or 0 <= volume_m3 < -0.5 * inflow_m3_s:
            _put_at_limit(clock, progress, i, lane, False)
        else:
            head_m = interpolate(clock.points, tank.first, tank.last, 1, volume_m3, True)
            progress.source_head_m[tank.source, lane] = min(head_m, tank.most_m)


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
        is_full = _is_full(tank, head_m)
        is_empty = _is_empty(tank, head_m)
        for k in range(source.first, source.last if is_full or is_empty else 0):
            at, arrives = N_SWITCHES * clock.places[clock.ends[k].link].device, clock.ends[k].sign > 0
            scratch.switches[at + BARS_FORWARD, lane] += is_full if arrives else is_empty
            scratch.switches[at + BARS_REVERSE, lane] += is_empty if arrives else is_full
