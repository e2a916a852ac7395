"""The compiled solver: blocks of designs in, heads and flows out."""

import math
from typing import NamedTuple

from numpy import uintp

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.elimination import solve_linear
from epanet_opt.hydraulics.jit import compiled, helper
from epanet_opt.hydraulics.lanes import WIDTH, any_lane, gather, load, splat, store, where
from epanet_opt.hydraulics.laws import is_darcy, pipe_terms
from epanet_opt.hydraulics.layout import (
    CHANGE,
    ITERATING,
    SETTING,
    SOUNDNESS,
    STATE,
    STATUS,
    TOTAL,
    Case,
    Scratch,
)
from epanet_opt.hydraulics.newton import assemble, find_flows, linearise_pipes, slot_loss
from epanet_opt.hydraulics.ordering import Pattern
from epanet_opt.hydraulics.outlets import outlet_flow
from epanet_opt.hydraulics.switching import update_states

#: As in EPANET, links are tested every second iteration up to the tenth, and at convergence.
_TEST_EVERY, _TEST_UNTIL = 2, 10
#: Past this iteration statuses are probably cycling: steps are shortened and valves tested less.
_DAMP_AFTER, _DAMPING, _VALVE_TEST_ERROR = 30, 0.6, 0.01
#: A change this small is converged even where nothing flows.
_NO_CHANGE_M3_S = 1e-9


class Output(NamedTuple):
    head_m: Floats
    flow_m3_s: Floats
    device_state: Ints
    iterations: Ints
    converged: Bools


@helper
def _begin(case: Case, scratch: Scratch, diameter_m: Floats, roughness: Floats, start: Floats, first: int) -> None:
    soundness = splat(0.0)
    for i in range(len(case.slots)):
        slot = case.slots[i]
        bore_m = splat(0.0) if case.slot_closed[i] else gather(diameter_m, first, slot.link)
        wall = gather(roughness, first, slot.link) if len(roughness) > 1 else splat(roughness[0, slot.link])
        terms = pipe_terms(case.friction, case.viscosity_m2_s, slot.length_m, bore_m, wall, slot.minor_loss)
        store(scratch.resistance, i, terms[0])
        soundness += where((bore_m >= 0.0) & (wall >= 0.0), 0.0 * (bore_m + wall), math.nan)
        if case.starts_as_epanet:
            store(scratch.slot_gradient, i, (dev.START_FLOW_PER_M2 * slot.sign) * bore_m * bore_m)
        if slot.minor_loss > 0:
            store(scratch.minor, i, terms[1])
        if is_darcy(case.friction):
            store(scratch.relative_roughness, i, terms[2])
            store(scratch.reynolds, i, terms[3])
    for row in range(len(case.row_node)):
        store(scratch.head_m, row, case.row_head_m[row])
    for i in range(len(case.edges)):
        edge, flow_m3_s = case.edges[i], splat(0.0)
        if edge.first == edge.last:
            device = case.devices[i]
            flow_m3_s = splat(device.start_m3_s * (device.setting if device.kind == dev.PUMP else 1.0))
            if device.status == dev.CLOSED:
                flow_m3_s = splat(0.0)
            if len(start):
                given = gather(start, first, device.link)
                flow_m3_s = where(abs(given) > 0.0, given, flow_m3_s)
        elif len(start):
            flow_m3_s = gather(start, first, case.slots[edge.first].link) * case.slots[edge.first].sign
        elif case.starts_as_epanet:
            flow_m3_s = load(scratch.slot_gradient, edge.first)
        store(scratch.flow_m3_s, i, flow_m3_s)
    for k in range(len(case.outlets)):
        outlet = case.outlets[k]
        store(scratch.flow_m3_s, len(case.edges) + k, outlet_flow(outlet, load(scratch.head_m, outlet.row)))
    for i in range(len(case.devices)):
        for lane in range(WIDTH):
            scratch.switches[STATUS, i, lane] = scratch.switches[STATE, i, lane] = case.devices[i].status
            scratch.switches[SETTING, i, lane] = case.devices[i].setting
    store(scratch.sums, ITERATING, 1.0)
    store(scratch.sums, SOUNDNESS, soundness)


@helper
def _judge(case: Case, scratch: Scratch, out: Output, first: int, iteration: int, accuracy: float) -> None:
    """Test statuses and convergence, and retire the designs that are done. An accuracy below 0 retires none."""
    sums = scratch.sums
    for lane in range(WIDTH):
        if first + lane >= len(out.converged):
            sums[ITERATING, lane] = 0
        if sums[ITERATING, lane] == 0:
            continue
        change, total = sums[CHANGE, lane], sums[TOTAL, lane]
        done = accuracy > 0 and change <= max(accuracy * total, _NO_CHANGE_M3_S)
        if len(case.devices):
            valves = iteration <= _DAMP_AFTER or change <= _VALVE_TEST_ERROR * total or done
            links = done or (iteration <= _TEST_UNTIL and iteration % _TEST_EVERY == 0)
            done &= not update_states(case, scratch, lane, valves, links, done)
        is_finite = total + sums[SOUNDNESS, lane] < math.inf
        out.iterations[first + lane], out.converged[first + lane] = iteration, done and is_finite
        if done or not is_finite:
            sums[ITERATING, lane] = 0


@helper
def _advance(scratch: Scratch, damping: float) -> None:
    """Take the step, in the designs that go on.

    A retired design stays where it was, and so finds its last step again and again. Its result
    is thus the same however long its neighbours take.
    """
    going = load(scratch.sums, ITERATING) > 0.0
    for i in range(len(scratch.flow_m3_s)):
        before = load(scratch.flow_m3_s, i)
        store(
            scratch.flow_m3_s,
            i,
            where(going, before + damping * (load(scratch.next_flow_m3_s, i) - before), before),
        )
    for row in range(len(scratch.head_m)):
        store(scratch.head_m, row, load(scratch.head_m, row) + where(going, load(scratch.step_m, row), 0.0))


@helper
def _finish(case: Case, scratch: Scratch, out: Output, first: int) -> None:
    """Recover the heads and flows that the reduction left out, and write the block's results."""
    head_m, flow_m3_s = scratch.node_head_m, scratch.link_flow_m3_s
    for row in range(len(case.row_node)):
        store(head_m, case.row_node[row], load(scratch.head_m, row) + load(scratch.step_m, row))
    for i in range(len(case.edges)):
        edge, through = case.edges[i], load(scratch.next_flow_m3_s, i)
        change = through - load(scratch.flow_m3_s, i)
        if edge.first == edge.last:
            store(flow_m3_s, case.devices[i].link, through)
        for k in range(edge.first, edge.last):
            slot = case.slots[k]
            store(flow_m3_s, slot.link, (through + case.slot_offset_m3_s[k]) * slot.sign)
            if k + 1 < edge.last:
                loss_m = load(scratch.slot_loss_m, k) + load(scratch.slot_gradient, k) * change
                store(head_m, slot.far, load(head_m, slot.near) - loss_m)
    for k in range(case.n_edge_slots, len(case.slots)):
        slot, carried = case.slots[k], case.slot_offset_m3_s[k]
        store(flow_m3_s, slot.link, carried * slot.sign)
        store(head_m, slot.far, load(head_m, slot.near) - slot_loss(case, scratch, k, splat(carried))[0])
    count = min(WIDTH, len(out.converged) - first)
    _transpose(head_m, out.head_m, first, count)
    _transpose(flow_m3_s, out.flow_m3_s, first, count)
    for lane in range(count):
        for i in range(len(case.devices)):
            out.device_state[first + lane, i] = scratch.switches[STATE, i, lane]


@helper
def _transpose(block: Floats, table: Floats, first: int, count: int) -> None:
    for start in range(0, len(block), 64):  # In tiles that stay in the nearest cache.
        for lane in range(count):
            for element in range(start, min(start + 64, len(block))):
                table[uintp(first + lane), uintp(element)] = block[uintp(element), uintp(lane)]


@compiled
def solve_blocks(
    case: Case,
    pattern: Pattern,
    scratch: Scratch,
    diameter_m: Floats,
    roughness: Floats,
    start_m3_s: Floats,
    accuracy: float,
    max_iterations: int,
    out: Output,
) -> None:
    """Solve every row of `diameter_m`. `roughness` may have one row for all; `start_m3_s` may have none."""
    branch_m3_s, holds_heads = 0.0, False
    for slot in range(case.n_edge_slots, len(case.slots)):
        branch_m3_s += abs(case.slot_offset_m3_s[slot])
    for i in range(len(case.devices)):
        holds_heads |= case.devices[i].kind == dev.PRV or case.devices[i].kind == dev.PSV
    for first in range(0, len(diameter_m), WIDTH):
        _begin(case, scratch, diameter_m, roughness, start_m3_s, first)
        for iteration in range(1, max_iterations + 1):
            cold = iteration == 1 and len(start_m3_s) == 0
            linearise_pipes(case, scratch, cold)
            assemble(case, scratch, len(pattern.row), holds_heads)
            solve_linear(pattern, scratch.conductance, scratch.step_m, scratch.inverse, scratch.entry_of)
            find_flows(case, scratch, len(pattern.column_start) - 1, branch_m3_s)
            _judge(case, scratch, out, first, iteration, -1.0 if cold else accuracy)
            if iteration == max_iterations or not any_lane(load(scratch.sums, ITERATING) > 0.0):
                break
            _advance(scratch, _DAMPING if iteration > _DAMP_AFTER else 1.0)
        _finish(case, scratch, out, first)
