"""One step of the global gradient method, for a block of designs.

The step is solved for the change of head, not for the head. Rounding errors then shrink with the step, and accuracies
far below EPANET's own limit can be reached. A lane that has stopped stays where it was, and so finds its last step
again and again: its result is the same however long its neighbours take.
"""

import math

import numpy as np

from epanet_opt.hydraulics.elimination import solve_linear
from epanet_opt.hydraulics.jit import helper, inlined
from epanet_opt.hydraulics.lanes import (
    Lanes,
    add,
    any_lane,
    larger,
    like,
    load,
    put,
    root,
    smaller,
    splat,
    store,
    where,
)
from epanet_opt.hydraulics.laws import is_darcy, pipe_loss
from epanet_opt.hydraulics.layout import (
    BRANCHES,
    CHANGE,
    COLD,
    CONVERGED,
    ITERATING,
    ITERATION,
    NEXT_TEST,
    SOUNDNESS,
    STRIDE,
    TOTAL,
    Equations,
    Scratch,
)
from epanet_opt.hydraulics.ordering import Pattern
from epanet_opt.hydraulics.outlets import linearise_outlet, outlet_flow
from epanet_opt.hydraulics.switching import linearise_devices, stamp, update_states
from epanet_opt.units import CLOSED_RESISTANCE_S_M2, LEAST_GRADIENT_S_M2

_TYPICAL_GRADIENT = 0.002
_TYPICAL_FRICTION_FACTOR = 0.02
#: As in EPANET, links are tested every second iteration up to the tenth, and at convergence.
TEST_EVERY, _TEST_UNTIL = 2, 10
#: Past this iteration statuses are probably cycling: steps are shortened and valves tested less.
_DAMP_AFTER, _DAMPING, _VALVE_TEST_ERROR = 30, 0.6, 0.01
#: A change this small is converged even where nothing flows.
_NO_CHANGE_M3_S = 1e-9
#: These keep the ratio of a drop in head to a loss within single precision.
_LEAST_LOSS_M, _MOST_RATIO = 1e-12, 1e6
#: The conductance over the tangent's, for a flow far too large; and how fast that falls. Bolder values overshoot.
_CHORD_GAIN, _CHORD_FALL = 1.2, 0.3


@inlined
def slot_loss(equations: Equations, scratch: Scratch, slot: int, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    """The flow must be in the precision of the laws."""
    relative = reynolds = minor = like(flow_m3_s, 0.0)
    if is_darcy(equations.friction):
        relative, reynolds = load(scratch.relative_roughness, slot), load(scratch.reynolds, slot)
    if equations.slots[slot].minor_loss > 0:
        minor = load(scratch.minor, slot)
    resistance = load(scratch.resistance, slot)
    return pipe_loss(equations.friction, resistance, minor, relative, reynolds, flow_m3_s)


@inlined
def _first_gradient(equations: Equations, scratch: Scratch, slot: int) -> Lanes:
    """Return the slope of the line from zero to the pipe's flow at a typical hydraulic gradient.

    Solving with these lines shares the flow out about as the true laws do, which saves iterations
    over EPANET's start of one velocity in every pipe.
    """
    resistance = load(scratch.resistance, slot)
    typical_m = _TYPICAL_GRADIENT * equations.slots[slot].length_m
    if is_darcy(equations.friction):
        typical_m *= _TYPICAL_FRICTION_FACTOR
    gradient = root(larger(resistance * typical_m, LEAST_GRADIENT_S_M2**2))
    return where(resistance < 0.0, CLOSED_RESISTANCE_S_M2, gradient)


@inlined
def _secant_conductance(gradient: Lanes, loss_m: Lanes, gross_m: Lanes, excess_m: Lanes) -> Lanes:
    """Lean an edge's tangent towards the chord to the flow that its present heads would drive.

    The tangent only halves a flow that is far too large, at each step. `ratio` is the drop in head over the
    loss. At the solution it is 1, so the last steps are Newton's; where an edge's pipes flow both ways it stays near 1.
    """
    per_loss = 1.0 / (gross_m + _LEAST_LOSS_M)
    ratio = smaller(larger(1.0 + (excess_m * per_loss) * (loss_m * per_loss), 0.0), _MOST_RATIO)
    # A closed pipe's law is a line. A chord would misplace the heads beside it, and no flow would show that.
    ratio = where(gradient < CLOSED_RESISTANCE_S_M2, ratio, 1.0)
    return (_CHORD_GAIN + (1 + _CHORD_FALL - _CHORD_GAIN) * ratio) / (gradient * (1.0 + _CHORD_FALL * ratio))


@inlined
def _take_step(scratch: Scratch, edge: int, stride: Lanes) -> Lanes:
    before = load(scratch.flow_m3_s, edge)
    after = where(stride > 0.0, before + stride * (load(scratch.next_flow_m3_s, edge) - before), before)
    store(scratch.flow_m3_s, edge, after)
    return after


@helper
def _clear(equations: Equations, scratch: Scratch) -> None:
    """Take the last step in the heads, and empty the linear system."""
    moves = load(scratch.sums, STRIDE) > 0.0
    for row in range(len(equations.row_node)):
        if row < equations.n_unknown:
            add(scratch.head_m, row, where(moves, load(scratch.step_m, row), 0.0))
        store(scratch.step_m, row, -load(scratch.row_demand_m3_s, row))
    for entry in range(len(scratch.conductance)):
        store(scratch.conductance, entry, 0.0)


@helper
def _linearise_pipes(equations: Equations, scratch: Scratch) -> None:
    """Set each edge's conductance, and the flow that it would carry if no head changed."""
    stride, cold, total = load(scratch.sums, STRIDE), load(scratch.sums, COLD) > 0.0, like(scratch.resistance, 0.0)
    from_lines = any_lane(cold) and not equations.starts_as_epanet
    from_first_flows = any_lane(cold) and equations.starts_as_epanet
    for i in range(len(equations.edges)):
        edge, flow_m3_s = equations.edges[i], _take_step(scratch, i, stride)
        if edge.first == edge.last:
            total += abs(like(total, flow_m3_s))
            continue
        total_m = total_gradient = gross_m = like(total, 0.0)
        for slot in range(edge.first, edge.last):
            own_m3_s = like(total, flow_m3_s + load(scratch.offset_m3_s, slot) if slot > edge.first else flow_m3_s)
            if from_lines:
                gradient = _first_gradient(equations, scratch, slot)
                loss_m = gradient * own_m3_s
            else:
                at_m3_s = where(cold, load(scratch.slot_gradient, slot), own_m3_s) if from_first_flows else own_m3_s
                loss_m, gradient = slot_loss(equations, scratch, slot, at_m3_s)
                if from_first_flows:
                    loss_m += gradient * (own_m3_s - at_m3_s)
            if edge.first + 1 < edge.last:  # Needed for the heads between rows.
                store(scratch.slot_loss_m, slot, loss_m)
                store(scratch.slot_gradient, slot, gradient)
            total += abs(own_m3_s)
            total_m += loss_m
            total_gradient += gradient
            gross_m += abs(loss_m)
        excess_m = load(scratch.head_m, edge.a) - load(scratch.head_m, edge.b) - total_m
        if from_lines or equations.starts_as_epanet:
            conductance = 1.0 / total_gradient
        else:
            conductance = _secant_conductance(total_gradient, total_m, gross_m, like(total, excess_m))
        flow_m3_s += conductance * excess_m
        store(scratch.edge_conductance, i, conductance)
        store(scratch.next_flow_m3_s, i, flow_m3_s)
        if i >= len(equations.devices):
            stamp(scratch, edge, flow_m3_s, conductance)
    store(scratch.sums, TOTAL, total + load(scratch.sums, BRANCHES))


@helper
def _linearise_outlets(equations: Equations, scratch: Scratch, grounds: int) -> None:
    for k in range(len(equations.outlets)):
        outlet, i, scale = equations.outlets[k], len(equations.edges) + k, load(scratch.outlet_scale, k)
        before = _take_step(scratch, i, load(scratch.sums, STRIDE))
        flow_m3_s, slope = linearise_outlet(outlet, load(scratch.head_m, outlet.row), before / scale)
        store(scratch.next_flow_m3_s, i, scale * flow_m3_s)
        store(scratch.edge_conductance, i, scale * slope)
        add(scratch.conductance, grounds + outlet.row, scale * slope)
        add(scratch.step_m, outlet.row, -scale * flow_m3_s)
        add(scratch.sums, TOTAL, abs(before))


@helper
def _find_flows(equations: Equations, scratch: Scratch) -> None:
    """Turn the changes of head into the next flows, and sum the changes as EPANET does."""
    for row in range(equations.n_unknown, len(equations.row_node)):
        store(scratch.step_m, row, 0.0)
    change = splat(0.0)
    for i in range(len(equations.edges)):
        edge, before = equations.edges[i], load(scratch.flow_m3_s, i)
        drop_m = load(scratch.step_m, edge.a) - load(scratch.step_m, edge.b)
        after = load(scratch.next_flow_m3_s, i) + load(scratch.edge_conductance, i) * drop_m
        if edge.first == edge.last and equations.devices[i].power > 0:
            after = where(after < 0.0, 0.5 * before, after)  # A pump of constant power has a pole at zero flow.
        store(scratch.next_flow_m3_s, i, after)
        change += abs(after - before) * max(np.int64(edge.last) - np.int64(edge.first), 1)
    for k in range(len(equations.outlets)):
        outlet, i = equations.outlets[k], len(equations.edges) + k
        step_m = load(scratch.step_m, outlet.row)
        after = load(scratch.next_flow_m3_s, i) + load(scratch.edge_conductance, i) * step_m
        store(scratch.next_flow_m3_s, i, after)
        lawful = load(scratch.outlet_scale, k) * outlet_flow(outlet, load(scratch.head_m, outlet.row) + step_m)
        change += larger(abs(after - load(scratch.flow_m3_s, i)), abs(after - lawful))
    store(scratch.sums, CHANGE, change)


@helper
def _judge(equations: Equations, scratch: Scratch) -> None:
    """Test statuses and convergence, and stop the lanes that are done or have failed."""
    sums = scratch.sums
    going, change, total = load(sums, ITERATING) > 0.0, load(sums, CHANGE), load(sums, TOTAL)
    iteration = load(sums, ITERATION) + load(sums, ITERATING)
    done = going & (load(sums, COLD) == 0.0) & (change <= larger(equations.accuracy * total, _NO_CHANGE_M3_S))
    if len(equations.devices):
        valves = done | (going & ((iteration <= _DAMP_AFTER) | (change <= _VALVE_TEST_ERROR * total)))
        links = done | (going & (iteration == load(sums, NEXT_TEST)) & (iteration <= _TEST_UNTIL))
        put(sums, NEXT_TEST, links, iteration + TEST_EVERY)
        done = done & ~update_states(equations, scratch, valves, links, done)
    is_finite = change + load(sums, SOUNDNESS) < math.inf
    goes_on = going & ~done & is_finite & (iteration < equations.max_iterations)
    store(sums, ITERATION, iteration)
    put(sums, CONVERGED, going, where(done & is_finite, 1.0, 0.0))
    store(sums, ITERATING, where(goes_on, 1.0, 0.0))
    store(sums, STRIDE, where(goes_on, where(iteration > _DAMP_AFTER, _DAMPING, 1.0), 0.0))
    store(sums, COLD, 0.0)


@helper
def iterate(equations: Equations, pattern: Pattern, scratch: Scratch) -> None:
    _clear(equations, scratch)
    _linearise_pipes(equations, scratch)
    if len(equations.outlets):
        _linearise_outlets(equations, scratch, len(pattern.row))
    if len(equations.devices):
        linearise_devices(equations, scratch, len(pattern.row))
    solve_linear(pattern, scratch.conductance, scratch.step_m, scratch.inverse, scratch.entry_of)
    _find_flows(equations, scratch)
    _judge(equations, scratch)


@helper
def recover_heads(equations: Equations, scratch: Scratch) -> None:
    """Put every node's head in `by_node`, with those that the reduction left out."""
    head_m = scratch.by_node
    for row in range(len(equations.row_node)):
        store(head_m, equations.row_node[row], load(scratch.head_m, row) + load(scratch.step_m, row))
    for i in range(len(equations.devices), len(equations.edges)):
        edge = equations.edges[i]
        if edge.last > edge.first + 1:
            gradient = like(scratch.slot_gradient, 0.0)
            for k in range(edge.first, edge.last):
                gradient += load(scratch.slot_gradient, k)
            # The step may have been a chord's. Its change of head is shared among the pipes by their tangents.
            change = load(scratch.next_flow_m3_s, i) - load(scratch.flow_m3_s, i)
            change = change / (load(scratch.edge_conductance, i) * gradient)
            near_m = load(head_m, equations.slots[edge.first].near)
            for k in range(edge.first, edge.last - 1):
                near_m -= load(scratch.slot_loss_m, k) + load(scratch.slot_gradient, k) * change
                store(head_m, equations.slots[k].far, near_m)
    for k in range(equations.n_edge_slots, len(equations.slots)):
        slot, flow_m3_s = equations.slots[k], like(scratch.resistance, load(scratch.offset_m3_s, k))
        store(head_m, slot.far, load(head_m, slot.near) - slot_loss(equations, scratch, k, flow_m3_s)[0])


@helper
def recover_flows(equations: Equations, scratch: Scratch) -> None:
    """Put every link's flow in `by_link`."""
    for i in range(len(equations.edges)):
        edge, through = equations.edges[i], load(scratch.next_flow_m3_s, i)
        if edge.first == edge.last:
            store(scratch.by_link, equations.devices[i].link, through)
        for k in range(edge.first, edge.last):
            slot = equations.slots[k]
            store(scratch.by_link, slot.link, (through + load(scratch.offset_m3_s, k)) * slot.sign)
    for k in range(equations.n_edge_slots, len(equations.slots)):
        store(scratch.by_link, equations.slots[k].link, load(scratch.offset_m3_s, k) * equations.slots[k].sign)
