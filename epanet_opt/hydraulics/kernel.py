"""The compiled solver of one instant: blocks of designs in, heads and flows out."""

from typing import NamedTuple

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.hydraulics.jit import compiled_by_precision, helper
from epanet_opt.hydraulics.lanes import WIDTH, any_lane, load, put, splat, store
from epanet_opt.hydraulics.layout import (
    BARS_FORWARD,
    BARS_REVERSE,
    COLD,
    CONVERGED,
    HELD,
    ITERATING,
    ITERATION,
    N_SWITCHES,
    SETTING,
    STATE,
    STATUS,
    Equations,
    Scratch,
)
from epanet_opt.hydraulics.loading import (
    gather_demands,
    hold_closed,
    load_pipes,
    load_walls,
    scale_outlets,
    start_cold,
    start_iterating,
)
from epanet_opt.hydraulics.newton import iterate, recover_flows, recover_heads
from epanet_opt.hydraulics.ordering import Pattern
from epanet_opt.hydraulics.reference import by_reference
from epanet_opt.hydraulics.tiles import read_columns, read_table, write_columns


class Boundary(NamedTuple):
    """What a loading gives the kernel, besides its devices."""

    #: Fixed for the sources; the first guess for the junctions.
    row_head_m: Floats
    closed_pipes: Ints
    #: Devices x (forwards, backwards): whether a full or empty tank bars the way.
    bars: Bools


class DesignTables(NamedTuple):
    """Tables with a row for each design. All but the first may have one row for all; the last four may have none."""

    diameter_m: Floats
    roughness: Floats
    demand_m3_s: Floats
    start_m3_s: Floats
    closed: Bools
    source_head_m: Floats
    #: The part of the demands that does not depend on pressure.
    fire_m3_s: Floats


class Output(NamedTuple):
    head_m: Floats
    flow_m3_s: Floats
    device_state: Ints
    iterations: Ints
    converged: Bools


@helper
def _load_devices(equations: Equations, scratch: Scratch, boundary: Boundary) -> None:
    for i in range(len(equations.devices)):
        device, at = equations.devices[i], N_SWITCHES * i
        store(scratch.switches, at + STATUS, device.status)
        store(scratch.switches, at + STATE, device.status)
        store(scratch.switches, at + SETTING, device.setting)
        store(scratch.switches, at + BARS_FORWARD, 1.0 if boundary.bars[i, 0] else 0.0)
        store(scratch.switches, at + BARS_REVERSE, 1.0 if boundary.bars[i, 1] else 0.0)
        store(scratch.switches, at + HELD, 0.0)
    for k in range(len(equations.controls)):
        store(scratch.trigger_m, k, equations.controls[k].head_m)


@helper
def _start_warm(equations: Equations, scratch: Scratch, start_m3_s: Floats) -> None:
    read_table(start_m3_s, scratch.design, scratch.by_link)
    for i in range(len(equations.edges)):
        edge = equations.edges[i]
        if edge.first == edge.last:
            given = load(scratch.by_link, equations.devices[i].link)
            put(scratch.flow_m3_s, i, abs(given) > 0.0, given)
        else:
            slot = equations.slots[edge.first]
            store(scratch.flow_m3_s, i, load(scratch.by_link, slot.link) * slot.sign)
    store(scratch.sums, COLD, 0.0)


@helper
def _add_fires(scratch: Scratch, fire_m3_s: Floats, sign: float) -> None:
    for lane in range(WIDTH if len(fire_m3_s) else 0):
        own_m3_s = fire_m3_s[min(scratch.design[lane], len(fire_m3_s) - 1)]
        for node in range(len(own_m3_s)):
            scratch.by_node[node, lane] += sign * own_m3_s[node]


@helper
def _begin(equations: Equations, scratch: Scratch, boundary: Boundary, designs: DesignTables, is_first: bool) -> None:
    if is_first or len(designs.roughness) > 1:
        read_table(designs.roughness, scratch.design, scratch.roughness)
        load_walls(equations, scratch)
    if is_first or len(designs.demand_m3_s) > 1 or len(designs.fire_m3_s) > 1:
        read_table(designs.demand_m3_s, scratch.design, scratch.by_node)
        _add_fires(scratch, designs.fire_m3_s, -1.0)
        scale_outlets(equations, scratch)
        _add_fires(scratch, designs.fire_m3_s, 1.0)
        gather_demands(equations, scratch)
    _load_devices(equations, scratch, boundary)
    read_columns(designs.diameter_m, scratch.design, scratch.by_link)
    for pipe in boundary.closed_pipes:
        store(scratch.by_link, pipe, 0.0)
    for lane in range(WIDTH if len(designs.closed) else 0):
        hold_closed(equations, scratch, designs.closed[min(scratch.design[lane], len(designs.closed) - 1)], lane, True)
    load_pipes(equations, scratch)
    for row in range(len(equations.row_node)):
        store(scratch.head_m, row, boundary.row_head_m[row])
    for lane in range(WIDTH if len(designs.source_head_m) else 0):
        own_m = designs.source_head_m[min(scratch.design[lane], len(designs.source_head_m) - 1)]
        for source in range(len(own_m)):
            scratch.head_m[len(equations.row_node) - len(own_m) + source, lane] = own_m[source]
    everywhere = splat(0.0) == 0.0
    start_cold(equations, scratch, everywhere)
    if len(designs.start_m3_s):
        _start_warm(equations, scratch, designs.start_m3_s)
    start_iterating(scratch, everywhere)


@helper
def _finish(equations: Equations, scratch: Scratch, out: Output) -> None:
    recover_heads(equations, scratch)
    recover_flows(equations, scratch)
    write_columns(scratch.by_node, scratch.design, out.head_m)
    write_columns(scratch.by_link, scratch.design, out.flow_m3_s)
    for lane in range(WIDTH):
        design = scratch.design[lane]
        out.iterations[design], out.converged[design] = scratch.sums[ITERATION, lane], scratch.sums[CONVERGED, lane] > 0
        for i in range(len(equations.devices)):
            out.device_state[design, i] = scratch.switches[N_SWITCHES * i + STATE, lane]


@helper
def _solve(
    equations: Equations, pattern: Pattern, scratch: Scratch, boundary: Boundary, designs: DesignTables, out: Output
) -> None:
    count = len(designs.diameter_m)
    for first in range(0, count, WIDTH):
        for lane in range(WIDTH):  # Spare lanes repeat the last design.
            scratch.design[lane] = min(first + lane, count - 1)
        _begin(equations, scratch, boundary, designs, first == 0)
        while any_lane(load(scratch.sums, ITERATING) > 0.0):
            iterate(equations, pattern, scratch)
        _finish(equations, scratch, out)


def _solve_blocks(
    equations: Equations, pattern: Pattern, scratch: Scratch, boundary: Boundary, designs: DesignTables, out: Output
) -> None:
    _solve(
        by_reference(equations),
        by_reference(pattern),
        by_reference(scratch),
        by_reference(boundary),
        by_reference(designs),
        by_reference(out),
    )


SOLVE_BLOCKS = compiled_by_precision(_solve_blocks)
