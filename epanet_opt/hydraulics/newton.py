"""One step of the global gradient method, for a block of designs.

The step is solved for the change of head, not for the head. Rounding errors then shrink with the
step, and accuracies far below EPANET's own limit can be reached.
"""

from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import helper, inlined
from epanet_opt.hydraulics.lanes import WIDTH, Lanes, exp2, larger, load, log2, splat, store, where
from epanet_opt.hydraulics.laws import is_darcy, pipe_loss
from epanet_opt.hydraulics.layout import CHANGE, TOTAL, Case, Scratch
from epanet_opt.hydraulics.outlets import linearise_outlet, outlet_flow
from epanet_opt.hydraulics.switching import hold_heads, linearise_devices
from epanet_opt.units import CLOSED_RESISTANCE_S_M2, LEAST_GRADIENT_S_M2

_TYPICAL_GRADIENT = 0.002
_TYPICAL_FRICTION_FACTOR = 0.02


@inlined
def slot_loss(case: Case, scratch: Scratch, slot: int, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    relative = reynolds = minor = splat(0.0)
    if is_darcy(case.friction):
        relative, reynolds = load(scratch.relative_roughness, slot), load(scratch.reynolds, slot)
    if case.slots[slot].minor_loss > 0:
        minor = load(scratch.minor, slot)
    return pipe_loss(case.friction, load(scratch.resistance, slot), minor, relative, reynolds, flow_m3_s)


@inlined
def _first_gradient(case: Case, scratch: Scratch, slot: int) -> Lanes:
    """Return the slope of the line from zero to the pipe's flow at a typical hydraulic gradient.

    Solving with these lines shares the flow out about as the true laws do, which saves iterations
    over EPANET's start of one velocity in every pipe.
    """
    resistance = load(scratch.resistance, slot)
    typical_m = _TYPICAL_GRADIENT * case.slots[slot].length_m
    if is_darcy(case.friction):
        typical_m *= _TYPICAL_FRICTION_FACTOR
    gradient = exp2(0.5 * log2(larger(resistance * typical_m, LEAST_GRADIENT_S_M2**2)))
    return where(resistance < 0.0, CLOSED_RESISTANCE_S_M2, gradient)


@helper
def _first_tangent(case: Case, scratch: Scratch, slot: int, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    first_m3_s = load(scratch.slot_gradient, slot)
    loss_m, gradient = slot_loss(case, scratch, slot, first_m3_s)
    return loss_m + gradient * (flow_m3_s - first_m3_s), gradient


@helper
def linearise_pipes(case: Case, scratch: Scratch, cold: bool) -> None:
    """Set each edge's conductance, and the flow that it would carry if no head changed."""
    for i in range(len(case.edges)):
        edge = case.edges[i]
        flow_m3_s = load(scratch.flow_m3_s, i)
        total_m = total_gradient = splat(0.0)
        for slot in range(edge.first, edge.last):
            own_m3_s = flow_m3_s + case.slot_offset_m3_s[slot]
            if cold and case.starts_as_epanet:
                loss_m, gradient = _first_tangent(case, scratch, slot, own_m3_s)
            elif cold:
                gradient = _first_gradient(case, scratch, slot)
                loss_m = gradient * own_m3_s
            else:
                loss_m, gradient = slot_loss(case, scratch, slot, own_m3_s)
            if slot + 1 < edge.last:  # Needed for the heads between rows.
                store(scratch.slot_loss_m, slot, loss_m)
                store(scratch.slot_gradient, slot, gradient)
            total_m += loss_m
            total_gradient += gradient
        conductance = 1.0 / total_gradient
        drop_m = load(scratch.head_m, edge.a) - load(scratch.head_m, edge.b)
        store(scratch.edge_conductance, i, conductance)
        store(scratch.next_flow_m3_s, i, flow_m3_s + conductance * (drop_m - total_m))


@inlined
def _add(array: Lanes, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@helper
def _surplus(case: Case, scratch: Scratch, flows: Lanes) -> None:
    """Set `step_m` to each row's inflow less its outflow."""
    for row in range(len(case.row_node)):
        store(scratch.step_m, row, -case.row_demand_m3_s[row])
    for i in range(len(case.edges)):
        flow_m3_s = load(flows, i)
        _add(scratch.step_m, case.edges[i].a, -flow_m3_s)
        _add(scratch.step_m, case.edges[i].b, flow_m3_s)
    for k in range(len(case.outlets)):
        _add(scratch.step_m, case.outlets[k].row, -load(flows, len(case.edges) + k))


@helper
def assemble(case: Case, scratch: Scratch, grounds: int, holds_heads: bool) -> None:
    """Build the linear system for the changes of head."""
    for entry in range(len(scratch.conductance)):
        store(scratch.conductance, entry, 0.0)
    for k in range(len(case.outlets)):
        outlet, i = case.outlets[k], len(case.edges) + k
        flow_m3_s, slope = linearise_outlet(outlet, load(scratch.head_m, outlet.row), load(scratch.flow_m3_s, i))
        store(scratch.next_flow_m3_s, i, flow_m3_s)
        store(scratch.edge_conductance, i, slope)
        _add(scratch.conductance, grounds + outlet.row, slope)
    if holds_heads:
        _surplus(case, scratch, scratch.flow_m3_s)
    for lane in range(WIDTH if len(case.devices) else 0):
        linearise_devices(case, scratch, grounds, lane)
    _surplus(case, scratch, scratch.next_flow_m3_s)
    for i in range(len(case.edges)):
        _add(scratch.conductance, case.edges[i].entry, load(scratch.edge_conductance, i))
    for lane in range(WIDTH if holds_heads else 0):
        hold_heads(case, scratch, lane)


@helper
def find_flows(case: Case, scratch: Scratch, n_unknown: int, branch_m3_s: float) -> None:
    """Turn the changes of head into the next flows, and sum the changes and the flows as EPANET does."""
    for row in range(n_unknown, len(case.row_node)):
        store(scratch.step_m, row, 0.0)
    change, total = splat(0.0), splat(branch_m3_s)
    for i in range(len(case.edges)):
        edge, before = case.edges[i], load(scratch.flow_m3_s, i)
        drop_m = load(scratch.step_m, edge.a) - load(scratch.step_m, edge.b)
        after = load(scratch.next_flow_m3_s, i) + load(scratch.edge_conductance, i) * drop_m
        if edge.first == edge.last:
            if case.devices[i].kind == dev.PUMP and case.devices[i].power > 0:
                after = where(after < 0.0, 0.5 * before, after)  # Its law has a pole at zero flow.
            change += abs(after - before)
            total += abs(after)
        store(scratch.next_flow_m3_s, i, after)
        change += abs(after - before) * (edge.last - edge.first)
        for slot in range(edge.first, edge.last):
            total += abs(after + case.slot_offset_m3_s[slot])
    for k in range(len(case.outlets)):
        outlet, i = case.outlets[k], len(case.edges) + k
        step_m = load(scratch.step_m, outlet.row)
        after = load(scratch.next_flow_m3_s, i) + load(scratch.edge_conductance, i) * step_m
        store(scratch.next_flow_m3_s, i, after)
        lawful = outlet_flow(outlet, load(scratch.head_m, outlet.row) + step_m)
        change += larger(abs(after - load(scratch.flow_m3_s, i)), abs(after - lawful))
        total += abs(after)
    store(scratch.sums, CHANGE, change)
    store(scratch.sums, TOTAL, total)
