"""The least and the most of heads and flows, gathered as the clock runs. A node that is shut off does not count."""

import math

from epanet_opt.arrays import Ints
from epanet_opt.hydraulics.components import find_root
from epanet_opt.hydraulics.jit import helper, inlined
from epanet_opt.hydraulics.lanes import WIDTH, Lanes, lane_bits, larger, load, put, smaller, splat, store, where
from epanet_opt.hydraulics.layout import N_SWITCHES, STATE, Equations, Scratch
from epanet_opt.hydraulics.switching import is_stopped
from epanet_opt.simulation.layout import HAS_IDLE, STEPS, Clock, Progress
from epanet_opt.units import ADRIFT_M


@inlined
def _join(joined_to: Ints, one: int, other: int) -> None:
    """Always towards the higher number, so that a source, if there is one, is the root."""
    one, other = find_root(joined_to, one), find_root(joined_to, other)
    joined_to[min(one, other)] = max(one, other)


@inlined
def find_zones(equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, lane: int) -> None:
    """Join the nodes that a candidate's plain pipes always join."""
    zone = progress.zone[lane]
    for node in range(len(zone)):
        zone[node] = node
    for k in range(len(equations.slots)):
        place = clock.places[equations.slots[k].link]
        if place.device < 0 and scratch.resistance[k, lane] >= 0:
            _join(zone, place.start, place.end)
    for node in range(len(zone) - 1, -1, -1):
        zone[node] = zone[zone[node]]


@inlined
def _mark_idle(equations: Equations, clock: Clock, progress: Progress, lane: int) -> None:
    zone, joined_to, junctions, has_idle = progress.zone[lane], progress.joined_to, len(progress.demand_m3_s), False
    for node in range(len(zone)):
        joined_to[node] = node
    for i in range(len(equations.devices)):
        if progress.passing[i, lane]:
            place = clock.places[equations.devices[i].link]
            _join(joined_to, zone[place.start], zone[place.end])
    for node in range(junctions):
        is_idle = zone[node] < junctions and find_root(joined_to, zone[node]) < junctions
        progress.idle_m[node, lane] = math.inf if is_idle else 0.0
        has_idle |= is_idle
    progress.counts[HAS_IDLE, lane] = has_idle


@helper
def find_idle_nodes(equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, solved: Lanes) -> bool:
    """Follow the devices that have stopped or started passing water. Return whether any node is shut off."""
    changed = 0
    for i in range(len(equations.devices)):
        edge, place = equations.edges[i], clock.places[equations.devices[i].link]
        if edge.first == edge.last:  # A valve that starves what lies beyond it shows by an absurd drop in head.
            passes = abs(load(scratch.by_node, place.start) - load(scratch.by_node, place.end)) < ADRIFT_M
        else:
            passes = load(scratch.resistance, edge.first) >= 0.0
        passing = where(passes & ~is_stopped(load(scratch.switches, N_SWITCHES * i + STATE)), 1.0, 0.0)
        changed |= lane_bits(solved & (passing != load(progress.passing, i)))
        put(progress.passing, i, solved, passing)
    wanted, has_idle = lane_bits(solved), False
    for lane in range(WIDTH):
        if wanted >> lane & 1:
            if changed >> lane & 1 or progress.counts[STEPS, lane] == 0:
                _mark_idle(equations, clock, progress, lane)
            has_idle |= progress.counts[HAS_IDLE, lane] != 0
    return has_idle


@helper
def gather_heads(
    scratch: Scratch, progress: Progress, solved: Lanes, has_idle: bool, has_floor: bool, highest: bool
) -> Lanes:
    """Return the lanes that have fallen below their floor. Demand that is cut off has a head of minus infinity."""
    aside_m, spare_m = where(solved, 0.0, math.inf), splat(math.inf)
    for node in range(len(progress.min_head_m)):
        head_m = load(scratch.by_node, node)
        low_m, high_m = head_m + aside_m, head_m - aside_m
        if has_idle:
            idle_m = load(progress.idle_m, node)
            is_cut = solved & (idle_m > 0.0) & (load(progress.demand_m3_s, node) != 0.0)
            low_m, high_m = where(is_cut, -math.inf, low_m + idle_m), high_m - idle_m
        store(progress.min_head_m, node, smaller(low_m, load(progress.min_head_m, node)))
        if has_floor:
            spare_m = smaller(low_m - load(progress.floor_m, node), spare_m)
        if highest:
            store(progress.max_head_m, node, larger(high_m, load(progress.max_head_m, node)))
    return spare_m < 0.0


@helper
def gather_pipes(clock: Clock, scratch: Scratch, progress: Progress, solved: Lanes) -> None:
    """The flows must have been recovered. A pipe counts while it is open and fed."""
    for pipe in range(len(progress.max_loss_m)):
        place = clock.places[pipe]
        counts = solved & (load(scratch.resistance, place.slot) >= 0.0) & (load(progress.idle_m, place.start) == 0.0)
        if place.device >= 0:
            counts = counts & (load(progress.passing, place.device) > 0.0)
        loss_m = abs(load(scratch.by_node, place.start) - load(scratch.by_node, place.end))
        put(progress.max_loss_m, pipe, counts, larger(loss_m, load(progress.max_loss_m, pipe)))
        put(
            progress.max_flow_m3_s,
            pipe,
            counts,
            larger(abs(load(scratch.by_link, pipe)), load(progress.max_flow_m3_s, pipe)),
        )
