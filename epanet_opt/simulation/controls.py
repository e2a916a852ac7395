"""Speed patterns, simple controls and schedules, for one lane."""

import math
from typing import Any

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.layout import HELD, N_SWITCHES, SETTING, STATE, STATUS, Equations, Scratch
from epanet_opt.simulation.layout import ABOVE, AT_CLOCK, AT_TIME, TIME, Candidates, Clock, Progress
from epanet_opt.simulation.storage import lets_through, seconds_until, volume_at
from epanet_opt.units import DAY_S

#: Volumes this near differ only by rounding.
_SAME_VOLUME_M3 = 1e-7


@inlined
def own_row(table: Any, scratch: Scratch, lane: int) -> int:
    """Return the row of a table that is this lane's."""
    return int(scratch.design[lane]) if len(table) > 1 else 0


@inlined
def tell(
    equations: Equations, scratch: Scratch, device: int, lane: int, status: int, state: int, setting: float
) -> None:
    """Order a device. A pump that starts is given its design flow: from none, Newton's method overshoots."""
    at, record = N_SWITCHES * device, equations.devices[device]
    if scratch.switches[at + HELD, lane]:
        return
    if record.kind == dev.PUMP and state == dev.OPEN and not lets_through(scratch, device, lane):
        scratch.next_flow_m3_s[device, lane] = record.start_m3_s * setting
    scratch.switches[at + STATUS, lane], scratch.switches[at + STATE, lane] = status, state
    scratch.switches[at + SETTING, lane] = setting


@inlined
def _other_setting(equations: Equations, scratch: Scratch, device: int, lane: int, status: int, setting: float) -> bool:
    """A valve that is told to open or close has no setting."""
    at, kind = N_SWITCHES * device, equations.devices[device].kind
    has_setting = scratch.switches[at + STATUS, lane] == dev.ACTIVE
    if kind > dev.PUMP and kind != dev.GPV and has_setting != (status == dev.ACTIVE):
        return True
    return bool((kind == dev.PUMP or status == dev.ACTIVE) and scratch.switches[at + SETTING, lane] != setting)


@inlined
def _order(equations: Equations, scratch: Scratch, device: int, lane: int, status: int, setting: float) -> None:
    now = dev.OPEN if lets_through(scratch, device, lane) else dev.CLOSED
    if now != status or _other_setting(equations, scratch, device, lane, status, setting):
        tell(equations, scratch, device, lane, status, status, setting)


@inlined
def _would_change(equations: Equations, scratch: Scratch, device: int, lane: int, status: int, setting: float) -> bool:
    if scratch.switches[N_SWITCHES * device + HELD, lane]:
        return False
    state = scratch.switches[N_SWITCHES * device + STATE, lane]
    state = dev.OPEN if state == dev.ACTIVE and equations.devices[device].kind == dev.GPV else state
    return bool(state != status or _other_setting(equations, scratch, device, lane, status, setting))


@inlined
def _scheduled_status(equations: Equations, device: int, setting: float) -> int:
    kind = equations.devices[device].kind
    regulates = kind > dev.PUMP and kind != dev.GPV and setting < math.inf
    return dev.CLOSED if setting <= 0 else dev.ACTIVE if regulates else dev.OPEN


@inlined
def _is_due(clock: Clock, progress: Progress, control: Any, trigger: float, lane: int) -> bool:
    time_s = progress.counts[TIME, lane]
    if control.kind == AT_TIME:
        return bool(time_s == int(trigger))
    if control.kind == AT_CLOCK:
        return bool((time_s + clock.clock_start_s) % DAY_S == int(trigger) % DAY_S)
    tank = clock.sources[control.source].tank
    if tank < 0:
        return True  # EPANET compares volumes, and a reservoir's is the same at every level.
    excess_m3 = progress.volume_m3[tank, lane] - volume_at(clock, clock.tanks[tank], trigger)
    within_m3 = abs(progress.inflow_m3_s[control.source, lane]) + _SAME_VOLUME_M3  # A second's flow.
    return bool(excess_m3 >= -within_m3 if control.kind == ABOVE else excess_m3 <= within_m3)


@inlined
def apply_controls(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates, lane: int
) -> None:
    """Do what is due at the lane's time: speed patterns, then controls in the file's order, then the schedule."""
    for pump in clock.pumps:
        if pump.speed_pattern >= 0:
            speed = progress.factor[pump.speed_pattern, lane]
            _order(equations, scratch, pump.device, lane, dev.OPEN if speed > 0 else dev.CLOSED, speed)
    triggers = candidates.triggers[own_row(candidates.triggers, scratch, lane)]
    for control in clock.controls:
        if _is_due(clock, progress, control, triggers[control.trigger], lane):
            _order(equations, scratch, control.device, lane, control.status, control.setting)
    for i in range(len(clock.scheduled)):
        times_s, settings = _changes(clock, scratch, candidates, i, lane)
        made = progress.made[i, lane]
        while made < len(times_s) and times_s[made] <= progress.counts[TIME, lane]:
            made += 1
        if made > progress.made[i, lane]:
            device, setting = clock.scheduled[i], settings[made - 1]
            status = _scheduled_status(equations, device, setting)
            _order(equations, scratch, device, lane, status, setting if setting < math.inf else 1.0)
        progress.made[i, lane] = made


@inlined
def _changes(clock: Clock, scratch: Scratch, candidates: Candidates, i: int, lane: int) -> tuple[Floats, Floats]:
    times_s, settings = candidates.switch_time_s, candidates.switch_setting
    count = times_s.shape[1] // len(clock.scheduled)
    own = slice(i * count, (i + 1) * count)
    return times_s[own_row(times_s, scratch, lane)][own], settings[own_row(settings, scratch, lane)][own]


@inlined
def _seconds_to(clock: Clock, progress: Progress, control: Any, trigger: float, lane: int) -> int:
    time_s = progress.counts[TIME, lane]
    if control.kind == AT_TIME:
        return int(trigger) - int(time_s)
    if control.kind == AT_CLOCK:
        return int(int(trigger) - time_s - clock.clock_start_s) % DAY_S
    tank, inflow_m3_s = clock.sources[control.source].tank, progress.inflow_m3_s[control.source, lane]
    if tank < 0 or (inflow_m3_s > 0) != (control.kind == ABOVE):
        return 0
    return seconds_until(volume_at(clock, clock.tanks[tank], trigger) - progress.volume_m3[tank, lane], inflow_m3_s)


@inlined
def until_a_control_acts(
    equations: Equations,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    candidates: Candidates,
    lane: int,
    step_s: int,
) -> int:
    """Cut a step at the first control, or change in the schedule, that would change anything."""
    triggers = candidates.triggers[own_row(candidates.triggers, scratch, lane)]
    for control in clock.controls:
        seconds = _seconds_to(clock, progress, control, triggers[control.trigger], lane)
        if 0 < seconds < step_s and _would_change(
            equations, scratch, control.device, lane, control.status, control.setting
        ):
            step_s = seconds
    for i in range(len(clock.scheduled)):
        times_s, settings = _changes(clock, scratch, candidates, i, lane)
        for k in range(progress.made[i, lane], len(times_s)):
            device, ahead_s = clock.scheduled[i], times_s[k] - progress.counts[TIME, lane]
            if not ahead_s < step_s:
                break
            is_last = k + 1 == len(times_s) or times_s[k + 1] != times_s[k]  # Of changes at one time, the last counts.
            if is_last and _would_change(
                equations, scratch, device, lane, _scheduled_status(equations, device, settings[k]), settings[k]
            ):
                step_s = int(ahead_s)
    return step_s
