"""Putting designs, and the demands on them, into the lanes."""

import math

from epanet_opt.arrays import Bools
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import helper, inlined
from epanet_opt.hydraulics.lanes import Lanes, add, larger, like, load, put, smaller, splat, store, where
from epanet_opt.hydraulics.laws import darcy_terms, is_darcy, minor_resistance, resistance_of, wall_factor
from epanet_opt.hydraulics.layout import (
    BRANCHES,
    COLD,
    HELD,
    ITERATING,
    ITERATION,
    N_SWITCHES,
    NEXT_TEST,
    SETTING,
    SOUNDNESS,
    STATE,
    STATUS,
    STRIDE,
    Equations,
    Scratch,
)
from epanet_opt.hydraulics.newton import TEST_EVERY
from epanet_opt.hydraulics.outlets import outlet_flow

#: A demand that depends on pressure is scaled by at least this, so that it can be divided by.
_LEAST_SCALE_M3_S = 1e-30


@helper
def load_walls(equations: Equations, scratch: Scratch) -> None:
    """Follow a change of `roughness`."""
    for pipe in range(len(scratch.wall)):
        roughness = load(scratch.roughness, pipe)
        wall = wall_factor(equations.friction, roughness)
        store(scratch.wall, pipe, where((roughness >= 0.0) & (roughness < math.inf), wall, math.nan))


@helper
def load_pipes(equations: Equations, scratch: Scratch) -> None:
    """Work out all that depends on the diameters, which are in `by_link`, and not on the flows."""
    soundness = splat(0.0)
    for i in range(len(equations.slots)):
        slot = equations.slots[i]
        bore_m, wall = load(scratch.by_link, slot.link), load(scratch.wall, slot.link)
        store(scratch.resistance, i, resistance_of(equations.friction, wall, slot.length_m, bore_m))
        soundness += where(bore_m >= 0.0, 0.0 * (bore_m + wall), math.nan)
        if equations.starts_as_epanet:
            store(scratch.slot_gradient, i, (dev.START_FLOW_PER_M2 * slot.sign) * bore_m * bore_m)
        if slot.minor_loss > 0:
            store(scratch.minor, i, minor_resistance(slot.minor_loss, bore_m))
        if is_darcy(equations.friction):
            relative, reynolds = darcy_terms(equations.viscosity_m2_s, bore_m, load(scratch.roughness, slot.link))
            store(scratch.relative_roughness, i, relative)
            store(scratch.reynolds, i, reynolds)
    store(scratch.sums, SOUNDNESS, soundness)


@helper
def spread_demands(equations: Equations, scratch: Scratch) -> None:
    """Load the demands in `by_node`, which are used up."""
    scale_outlets(equations, scratch)
    gather_demands(equations, scratch)


@helper
def scale_outlets(equations: Equations, scratch: Scratch) -> None:
    """Move the demands in `by_node` that depend on pressure to their outlets."""
    drawn = scratch.by_node
    for k in range(len(equations.outlets)):
        outlet = equations.outlets[k]
        store(scratch.outlet_scale, k, 1.0)
        if outlet.is_demand:
            store(scratch.outlet_scale, k, larger(load(drawn, outlet.node), _LEAST_SCALE_M3_S))
            store(drawn, outlet.node, smaller(load(drawn, outlet.node), 0.0))


@helper
def gather_demands(equations: Equations, scratch: Scratch) -> None:
    """Gather the demands in `by_node`, which are used up, along the branches and the chains onto the rows."""
    drawn, branches = scratch.by_node, splat(0.0)
    for k in range(len(equations.slots) - 1, equations.n_edge_slots - 1, -1):
        slot = equations.slots[k]
        carried = load(drawn, slot.far)
        store(scratch.offset_m3_s, k, carried)
        add(drawn, slot.near, carried)
        branches += abs(carried)
    for edge in equations.edges:
        offset = splat(0.0)
        for k in range(edge.first + 1, edge.last):
            offset -= load(drawn, equations.slots[k].near)
            store(scratch.offset_m3_s, k, offset)
        if edge.last > edge.first + 1:
            add(drawn, equations.slots[edge.last - 1].far, -offset)
    for row in range(len(equations.row_node)):
        store(scratch.row_demand_m3_s, row, load(drawn, equations.row_node[row]))
    store(scratch.sums, BRANCHES, branches)


@helper
def start_cold(equations: Equations, scratch: Scratch, fresh: Lanes) -> None:
    """Give some lanes their first flows. Their pipes, heads and devices must be loaded."""
    for i in range(len(equations.edges)):
        edge, flow_m3_s = equations.edges[i], splat(0.0)
        if edge.first == edge.last:
            device, at = equations.devices[i], N_SWITCHES * i
            flow_m3_s = (
                device.start_m3_s * load(scratch.switches, at + SETTING)
                if device.kind == dev.PUMP
                else splat(device.start_m3_s)
            )
            flow_m3_s = where(load(scratch.switches, at + STATUS) == dev.CLOSED, 0.0, flow_m3_s)
        elif equations.starts_as_epanet:
            flow_m3_s = like(flow_m3_s, load(scratch.slot_gradient, edge.first))
        put(scratch.flow_m3_s, i, fresh, flow_m3_s)
    for k in range(len(equations.outlets)):
        outlet = equations.outlets[k]
        flow_m3_s = load(scratch.outlet_scale, k) * outlet_flow(outlet, load(scratch.head_m, outlet.row))
        put(scratch.flow_m3_s, len(equations.edges) + k, fresh, flow_m3_s)
    put(scratch.sums, COLD, fresh, 1.0)
    put(scratch.sums, STRIDE, fresh, 0.0)


@inlined
def start_iterating(scratch: Scratch, which: Lanes) -> None:
    put(scratch.sums, ITERATING, which, 1.0)
    put(scratch.sums, ITERATION, which, 0.0)
    put(scratch.sums, NEXT_TEST, which, TEST_EVERY)


@helper
def hold_closed(equations: Equations, scratch: Scratch, closed: Bools, lane: int, is_fresh: bool) -> None:
    """Close a design's own links: a pipe by taking its diameter out of `by_link`, a device against all controls."""
    for pipe in range(len(scratch.wall)):
        if closed[pipe]:
            scratch.by_link[pipe, lane] = 0.0
    for i in range(len(equations.devices) if is_fresh else 0):
        if closed[equations.devices[i].link]:
            scratch.switches[N_SWITCHES * i + STATUS, lane] = scratch.switches[N_SWITCHES * i + STATE, lane] = (
                dev.CLOSED
            )
            scratch.switches[N_SWITCHES * i + HELD, lane] = 1.0
