"""One lane's clock: from a solved step to the start of the next, as EPANET goes."""

import math

from epanet_opt.arrays import Ints
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.layout import (
    CONVERGED,
    ITERATION,
    N_SWITCHES,
    SETTING,
    STATE,
    STATUS,
    Equations,
    Scratch,
)
from epanet_opt.simulation.controls import apply_controls, own_row, until_a_control_acts
from epanet_opt.simulation.energy import add_energy, measure_power
from epanet_opt.simulation.layout import (
    BAND,
    FREE,
    N_COUNTS,
    PERIOD,
    PHASE,
    RECORDED,
    SOLVING,
    STEPS,
    TIME,
    Candidates,
    Clock,
    Outcome,
    Progress,
    Tallies,
)
from epanet_opt.simulation.operating import add_step, note_orders
from epanet_opt.simulation.rules import apply_rules
from epanet_opt.simulation.storage import (
    fill_tanks,
    link_flow,
    measure_draw,
    measure_inflows,
    set_sources,
    stop_tanks_at_limits,
    until_full_or_empty,
    volume_at,
)
from epanet_opt.units import HOUR_S

_FINISHED, _NOT_CONVERGED, _TOO_MANY_STEPS, _BELOW_FLOOR = map(int, Outcome)


@inlined
def _set_patterns(clock: Clock, progress: Progress, lane: int) -> bool:
    """Look up the lane's factors, if its time has brought a new period. Return whether it has."""
    period = (progress.counts[TIME, lane] + clock.pattern_start_s) // clock.pattern_step_s
    if period == progress.counts[PERIOD, lane]:
        return False
    progress.counts[PERIOD, lane] = period
    for i in range(len(clock.patterns)):
        pattern = clock.patterns[i]
        progress.factor[i, lane] = clock.factors[pattern.first + period % (pattern.last - pattern.first)]
    return True


@inlined
def begin_step(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates, lane: int
) -> bool:
    """Set the sources and devices for the lane's time. Return whether its demands have changed."""
    is_new_period = _set_patterns(clock, progress, lane)
    set_sources(clock, scratch, progress, lane)
    apply_controls(equations, clock, scratch, progress, candidates, lane)
    return is_new_period


@inlined
def reset(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates, lane: int
) -> None:
    """Put a lane at time zero, for the candidate that it has been given."""
    for row in range(N_COUNTS):
        progress.counts[row, lane] = 0
    progress.counts[PHASE, lane], progress.counts[PERIOD, lane] = SOLVING, -1
    progress.demand_factor[0, lane] = candidates.demand_factor[own_row(candidates.demand_factor, scratch, lane), 0]
    for i in range(len(equations.devices)):
        device, at = equations.devices[i], N_SWITCHES * i
        for row in range(at, at + N_SWITCHES):
            scratch.switches[row, lane] = 0.0
        scratch.switches[at + STATUS, lane] = scratch.switches[at + STATE, lane] = device.status
        scratch.switches[at + SETTING, lane] = device.setting
    triggers = candidates.triggers[own_row(candidates.triggers, scratch, lane)]
    for k in range(len(clock.pressure_triggers)):
        scratch.trigger_m[k, lane] = triggers[clock.pressure_triggers[k]]
    for i in range(len(clock.sources)):
        progress.inflow_m3_s[i, lane] = 0.0
    for i in range(len(clock.tanks)):
        tank = clock.tanks[i]
        progress.source_head_m[tank.source, lane], progress.volume_m3[i, lane] = (
            tank.head_m,
            volume_at(clock, tank, tank.head_m),
        )
        progress.spilled_m3[i, lane] = 0.0
        progress.rounded_m3[i, lane] = 0.0
    for i in range(len(clock.pumps)):
        progress.power_kw[i, lane] = 0.0
    for i in range(len(clock.scheduled)):
        progress.made[i, lane] = 0
    for row in range(equations.n_unknown):
        scratch.head_m[row, lane] = clock.sources[0].elevation_m


@inlined
def _step_length(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates, lane: int
) -> int:
    time_s = progress.counts[TIME, lane]
    # EPANET looks for the next period without taking the pattern start off again, and runs past the duration.
    to_period_s = (progress.counts[PERIOD, lane] + 1) * clock.pattern_step_s - time_s
    step_s = min(clock.hydraulic_step_s, to_period_s, clock.report_step_s - time_s % clock.report_step_s)
    step_s = until_full_or_empty(clock, progress, lane, step_s)
    return until_a_control_acts(equations, clock, scratch, progress, candidates, lane, step_s)


@inlined
def _band_column(clock: Clock, progress: Progress, lane: int) -> int:
    band = progress.counts[BAND, lane]
    while band + 1 < len(clock.band_start_s) and clock.band_start_s[band + 1] <= progress.counts[TIME, lane]:
        band += 1
    progress.counts[BAND, lane] = band
    return int(clock.band_column[band])


@inlined
def _let_time_pass(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates, lane: int
) -> None:
    """Go on to the next event. With rules that is a rule step at a time, until one of them acts."""
    if stop_tanks_at_limits(clock, progress, lane):
        return
    end_s = progress.counts[TIME, lane] + _step_length(equations, clock, scratch, progress, candidates, lane)
    triggers = candidates.triggers[own_row(candidates.triggers, scratch, lane)]
    while progress.counts[TIME, lane] < end_s:
        time_s = progress.counts[TIME, lane]
        step_s = (
            min(end_s - time_s, clock.rule_step_s - time_s % clock.rule_step_s) if len(clock.rules) else end_s - time_s
        )
        progress.counts[TIME, lane] += step_s
        fill_tanks(clock, progress, lane, step_s)
        if len(clock.rules):
            in_force = triggers[_band_column(clock, progress, lane) :]
            if apply_rules(equations, clock, scratch, progress, in_force, lane, step_s):
                return


@inlined
def _note_solution(clock: Clock, scratch: Scratch, progress: Progress, out: Tallies, lane: int) -> None:
    """Write the present solution in the next row of the series, before a rule can change the pumps and valves."""
    candidate, row = scratch.design[lane], progress.counts[RECORDED, lane]
    for node in range(len(scratch.by_node)):
        out.head_m[candidate, row, node] = math.nan if progress.idle_m[node, lane] else scratch.by_node[node, lane]
    for link in range(len(scratch.by_link)):
        is_absent = link < len(scratch.wall) and scratch.resistance[clock.places[link].slot, lane] < 0
        out.flow_m3_s[candidate, row, link] = 0.0 if is_absent else link_flow(clock, scratch, link, lane)
    for i in range(out.switches.shape[2] // 2):
        out.switches[candidate, row, 2 * i] = scratch.switches[N_SWITCHES * i + STATUS, lane]
        out.switches[candidate, row, 2 * i + 1] = scratch.switches[N_SWITCHES * i + SETTING, lane]


@inlined
def _keep_solution(scratch: Scratch, progress: Progress, times_s: Ints, out: Tallies, lane: int, before_s: int) -> None:
    """Keep the noted solution for each time that is asked for, up to the next step. If there is none, blank it."""
    candidate, noted = scratch.design[lane], progress.counts[RECORDED, lane]
    row = noted
    while row < len(times_s) and times_s[row] < before_s:
        row += 1
    progress.counts[RECORDED, lane] = row
    for series in (out.head_m[candidate], out.flow_m3_s[candidate], out.switches[candidate]):
        for later in range(noted, max(row, noted + 1)):
            for column in range(series.shape[1]):
                series[later, column] = series[noted, column] if row > noted else math.nan


@inlined
def end_step(
    equations: Equations,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    candidates: Candidates,
    times_s: Ints,
    out: Tallies,
    lane: int,
    is_hopeless: bool,
) -> bool:
    """Account for the step that a lane has solved, and move its clock on. Return whether its simulation goes on."""
    candidate, time_s = scratch.design[lane], progress.counts[TIME, lane]
    progress.counts[STEPS, lane] += 1
    out.iterations[candidate] += int(scratch.sums[ITERATION, lane])
    for i in range(len(clock.tanks)):
        out.tank_end_m[candidate, i] = progress.source_head_m[clock.tanks[i].source, lane]
        out.tank_min_m[candidate, i] = min(out.tank_min_m[candidate, i], out.tank_end_m[candidate, i])
    if not scratch.sums[CONVERGED, lane]:
        out.outcome[candidate] = _NOT_CONVERGED
        return False
    is_last = time_s >= clock.duration_s
    if not is_last and (is_hopeless or progress.counts[STEPS, lane] >= clock.most_steps):
        out.outcome[candidate] = _BELOW_FLOOR if is_hopeless else _TOO_MANY_STEPS
        return False
    row = progress.counts[RECORDED, lane]
    may_be_wanted = row < len(times_s) and times_s[row] <= time_s + clock.hydraulic_step_s
    if may_be_wanted:
        _note_solution(clock, scratch, progress, out, lane)
    if not is_last or clock.duration_s == 0:
        measure_inflows(clock, scratch, progress, lane)
        if len(times_s):
            measure_draw(equations, clock, scratch, progress, lane)
        measure_power(equations, clock, scratch, progress, out, lane)
        if len(out.by_pump):
            note_orders(clock, scratch, progress, out, lane)
        if not is_last:
            _let_time_pass(equations, clock, scratch, progress, candidates, lane)
        if len(out.by_pump):
            add_step(clock, scratch, progress, out, lane, time_s)
        step_s = HOUR_S if is_last else progress.counts[TIME, lane] - time_s  # EPANET prices an instant as an hour.
        add_energy(clock, progress, out, candidate, lane, step_s)
        for i in range(len(clock.sources)):
            out.inflow_m3[candidate, i] += progress.inflow_m3_s[i, lane] * step_s
        out.drawn_m3[candidate] += progress.drawn_m3_s[0, lane] * step_s
    if may_be_wanted:
        _keep_solution(scratch, progress, times_s, out, lane, time_s + 1 if is_last else progress.counts[TIME, lane])
    return not is_last


@inlined
def hand_in(scratch: Scratch, progress: Progress, out: Tallies, lane: int) -> None:
    """Write what a lane has gathered, and set it free."""
    candidate = scratch.design[lane]
    out.ended_s[candidate], out.steps[candidate] = progress.counts[TIME, lane], progress.counts[STEPS, lane]
    for i in range(len(progress.spilled_m3)):
        out.spilled_m3[candidate, i] = progress.spilled_m3[i, lane]
    for node in range(len(progress.min_head_m)):
        out.min_head_m[candidate, node] = progress.min_head_m[node, lane]
    if len(out.max_head_m):
        for node in range(len(progress.max_head_m)):
            out.max_head_m[candidate, node] = progress.max_head_m[node, lane]
        for pipe in range(len(progress.max_loss_m)):
            out.max_flow_m3_s[candidate, pipe] = progress.max_flow_m3_s[pipe, lane]
            out.max_loss_m[candidate, pipe] = progress.max_loss_m[pipe, lane]
    progress.counts[PHASE, lane] = FREE
