"""The compiled simulator. Each lane keeps its own time, and one that ends takes the next candidate."""

import math

from epanet_opt.arrays import Ints
from epanet_opt.hydraulics.jit import compiled_by_precision, helper, inlined
from epanet_opt.hydraulics.lanes import WIDTH, Lanes, lane_bits, lane_sum, larger, load, put, splat, store
from epanet_opt.hydraulics.layout import CONVERGED, ITERATING, STRIDE, Equations, Scratch
from epanet_opt.hydraulics.loading import (
    hold_closed,
    load_pipes,
    load_walls,
    spread_demands,
    start_cold,
    start_iterating,
)
from epanet_opt.hydraulics.newton import iterate, recover_flows, recover_heads
from epanet_opt.hydraulics.ordering import Pattern
from epanet_opt.hydraulics.reference import by_reference
from epanet_opt.hydraulics.tiles import read_table
from epanet_opt.simulation.controls import own_row
from epanet_opt.simulation.extremes import find_idle_nodes, find_zones, gather_heads, gather_pipes
from epanet_opt.simulation.layout import FREE, PHASE, SOLVING, STEPS, Candidates, Clock, Progress, Tallies
from epanet_opt.simulation.stepping import begin_step, end_step, hand_in, reset

#: Work between steps costs the same for one lane as for all. So it waits for this share of the lanes to be ready,
#: but for no more than this many iterations: a lane that does not converge holds nobody up.
_READY_SHARE, _MOST_WAITING = 0.6, 2
#: Likewise, new candidates are loaded when this many lanes are free.
_LEAST_FREE = 3


@inlined
def _chosen(progress: Progress) -> Lanes:
    return load(progress.chosen, 0) > 0.0


@helper
def _load_demands(equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, has_extra: bool) -> None:
    """Work out every lane's demands from its own factors."""
    system_m3_s, scale, k = splat(0.0), load(progress.demand_factor, 0), 0
    net_m3_s = splat(0.0)
    for node in range(len(progress.demand_m3_s)):
        demand_m3_s = load(progress.extra_m3_s, node) if has_extra else splat(0.0)
        system_m3_s += larger(demand_m3_s, 0.0)
        while k < len(clock.demands) and clock.demands[k].node == node:
            part_m3_s = clock.demands[k].base_m3_s * scale * load(progress.factor, clock.demands[k].pattern)
            demand_m3_s, system_m3_s, k = demand_m3_s + part_m3_s, system_m3_s + larger(part_m3_s, 0.0), k + 1
        store(progress.demand_m3_s, node, demand_m3_s)
        store(scratch.by_node, node, demand_m3_s)
        net_m3_s += demand_m3_s
    store(progress.net_demand_m3_s, 0, net_m3_s)
    store(progress.system_m3_s, 0, system_m3_s)
    spread_demands(equations, scratch)


@helper
def _load_candidates(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates
) -> None:
    """Load the pipes of every lane afresh; only in the chosen lanes does that change anything."""
    fresh = _chosen(progress)
    read_table(candidates.roughness, scratch.design, scratch.roughness)
    load_walls(equations, scratch)
    for table, block in (
        (candidates.diameter_m, scratch.by_link),
        (candidates.extra_m3_s, progress.extra_m3_s),
        (candidates.floor_m, progress.floor_m),
    ):
        if len(table):
            read_table(table, scratch.design, block)
    for pipe in clock.closed_pipes:
        store(scratch.by_link, pipe, 0.0)
    for lane in range(WIDTH if len(candidates.closed) else 0):
        closed = candidates.closed[own_row(candidates.closed, scratch, lane)]
        hold_closed(equations, scratch, closed, lane, progress.chosen[0, lane] > 0)
    load_pipes(equations, scratch)
    for node in range(len(progress.min_head_m)):
        put(progress.min_head_m, node, fresh, math.inf)
        put(progress.max_head_m, node, fresh, -math.inf)
    for pipe in range(len(progress.max_loss_m)):
        put(progress.max_loss_m, pipe, fresh, 0.0)
        put(progress.max_flow_m3_s, pipe, fresh, 0.0)


@helper
def _refill(
    equations: Equations,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    candidates: Candidates,
    taken: int,
    count: int,
) -> int:
    """Give the free lanes new candidates, and mark them as chosen. Return how many candidates have been taken."""
    for lane in range(WIDTH):
        progress.chosen[0, lane] = progress.counts[PHASE, lane] == FREE and taken < count
        if progress.chosen[0, lane]:
            scratch.design[lane], taken = taken, taken + 1
            reset(equations, clock, scratch, progress, candidates, lane)
    _load_candidates(equations, clock, scratch, progress, candidates)
    for lane in range(WIDTH):
        if progress.chosen[0, lane]:
            find_zones(equations, clock, scratch, progress, lane)
    return taken


@helper
def _end_steps(
    equations: Equations,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    candidates: Candidates,
    times_s: Ints,
    out: Tallies,
) -> None:
    """Gather the results of the lanes that have solved their step, and move their clocks on."""
    for lane in range(WIDTH):
        progress.chosen[0, lane] = progress.counts[PHASE, lane] == SOLVING and not scratch.sums[ITERATING, lane]
    solved, extremes = _chosen(progress) & (load(scratch.sums, CONVERGED) > 0.0), len(out.max_head_m) > 0
    recover_heads(equations, scratch)
    has_idle = find_idle_nodes(equations, clock, scratch, progress, solved)
    hopeless = lane_bits(gather_heads(scratch, progress, solved, has_idle, len(candidates.floor_m) > 0, extremes))
    if extremes:
        recover_flows(equations, scratch)
        gather_pipes(clock, scratch, progress, solved)
    for lane in range(WIDTH):
        if progress.chosen[0, lane] and not end_step(
            equations, clock, scratch, progress, candidates, times_s, out, lane, hopeless >> lane & 1 == 1
        ):
            hand_in(scratch, progress, out, lane)


@helper
def _begin_steps(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, candidates: Candidates, any_fresh: bool
) -> int:
    """Start the lanes that are between steps: from their last solution, or cold. Return how many lanes are at work."""
    new_demands, at_work = False, 0
    for lane in range(WIDTH):
        at_work += progress.counts[PHASE, lane] == SOLVING
        progress.chosen[0, lane] = progress.counts[PHASE, lane] == SOLVING and not scratch.sums[ITERATING, lane]
        if progress.chosen[0, lane]:
            new_demands |= begin_step(equations, clock, scratch, progress, candidates, lane)
    if new_demands:
        _load_demands(equations, clock, scratch, progress, len(candidates.extra_m3_s) > 0)
    start_iterating(scratch, _chosen(progress))
    put(scratch.sums, STRIDE, _chosen(progress), 1.0)
    if any_fresh:
        for lane in range(WIDTH):
            progress.chosen[0, lane] *= progress.counts[STEPS, lane] == 0
        start_cold(equations, scratch, _chosen(progress))
    return at_work


@helper
def _simulate(
    equations: Equations,
    pattern: Pattern,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    candidates: Candidates,
    times_s: Ints,
    out: Tallies,
) -> None:
    count, taken = len(out.outcome), 0
    store(scratch.sums, ITERATING, 0.0)
    store(scratch.sums, STRIDE, 0.0)
    for lane in range(WIDTH):
        progress.counts[PHASE, lane], scratch.design[lane] = FREE, 0
    while True:
        free = 0
        for lane in range(WIDTH):
            free += progress.counts[PHASE, lane] == FREE
        refills = taken < count and free >= min(_LEAST_FREE, count - taken)
        if refills:
            taken = _refill(equations, clock, scratch, progress, candidates, taken, count)
        at_work = _begin_steps(equations, clock, scratch, progress, candidates, refills)
        if at_work == 0:
            return
        waited = 0
        while waited <= _MOST_WAITING:
            iterate(equations, pattern, scratch)
            ready = at_work - lane_sum(load(scratch.sums, ITERATING))
            waited += _MOST_WAITING + 1 if ready >= _READY_SHARE * at_work else ready > 0
        _end_steps(equations, clock, scratch, progress, candidates, times_s, out)


def _simulate_lanes(
    equations: Equations,
    pattern: Pattern,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    candidates: Candidates,
    times_s: Ints,
    out: Tallies,
) -> None:
    _simulate(
        by_reference(equations),
        by_reference(pattern),
        by_reference(clock),
        by_reference(scratch),
        by_reference(progress),
        by_reference(candidates),
        times_s,
        by_reference(out),
    )


SIMULATE_LANES = compiled_by_precision(_simulate_lanes)
