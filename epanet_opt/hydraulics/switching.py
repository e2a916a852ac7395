"""The devices' part of a Newton step, for one design of a block."""

from epanet_opt import units
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import helper
from epanet_opt.hydraulics.layout import SETTING, STATE, STATUS, Case, Scratch

_CLOSED_CONDUCTANCE = 1 / units.CLOSED_RESISTANCE_S_M2
#: Ties a node to the head that a valve holds it at.
_HOLDING_CONDUCTANCE = 1e12


@helper
def linearise_devices(case: Case, scratch: Scratch, grounds: int, lane: int) -> None:
    """Set each device's conductance and its flow at the present heads.

    On entry `step_m` holds the rows' surplus at the present flows, if any valve needs it.
    """
    switches, head_m = scratch.switches, scratch.head_m
    for i in range(len(case.devices)):
        device, edge = case.devices[i], case.edges[i]
        state, setting = int(switches[STATE, i, lane]), switches[SETTING, i, lane]
        flow_m3_s, drop_m = scratch.flow_m3_s[i, lane], head_m[edge.a, lane] - head_m[edge.b, lane]
        conductance = _CLOSED_CONDUCTANCE
        if state == dev.CLOSED or state == dev.SHUT:
            flow_m3_s = conductance * drop_m
        elif device.kind < dev.PUMP:
            continue  # An open pipe keeps the tangent that it was given with the other pipes.
        elif state == dev.ACTIVE and device.kind == dev.FCV:
            flow_m3_s = setting + conductance * drop_m
        elif state == dev.ACTIVE and (device.kind == dev.PRV or device.kind == dev.PSV):
            # The valve passes whatever balances the node that it holds.
            reduces = device.kind == dev.PRV
            flow_m3_s += -scratch.step_m[edge.b, lane] if reduces else scratch.step_m[edge.a, lane]
            scratch.conductance[grounds + (edge.b if reduces else edge.a), lane] += _HOLDING_CONDUCTANCE
        else:
            status = int(switches[STATUS, i, lane])
            loss_m, gradient = dev.device_loss(device, case.curve_points, status, setting, flow_m3_s)
            conductance = 1 / gradient
            flow_m3_s += conductance * (drop_m - loss_m)
        scratch.next_flow_m3_s[i, lane], scratch.edge_conductance[i, lane] = flow_m3_s, conductance


@helper
def hold_heads(case: Case, scratch: Scratch, lane: int) -> None:
    """Pull the node of each active PRV or PSV to its target. Such a valve never feeds backwards."""
    for i in range(len(case.devices)):
        device, edge = case.devices[i], case.edges[i]
        if scratch.switches[STATE, i, lane] == dev.ACTIVE and (device.kind == dev.PRV or device.kind == dev.PSV):
            reduces = device.kind == dev.PRV
            held = edge.b if reduces else edge.a
            target_m = device.elevation_m + scratch.switches[SETTING, i, lane]
            scratch.step_m[held, lane] += _HOLDING_CONDUCTANCE * (target_m - scratch.head_m[held, lane])
            reverse_m3_s = min(scratch.next_flow_m3_s[i, lane], 0.0)
            scratch.step_m[edge.a if reduces else edge.b, lane] += reverse_m3_s if reduces else -reverse_m3_s


@helper
def update_states(case: Case, scratch: Scratch, lane: int, valves: bool, links: bool, settled: bool) -> bool:
    """Apply the chosen kinds of rule to the new heads and flows. Return whether anything changed.

    Controls act only once the iteration has `settled`.
    """
    switches, changed = scratch.switches, False
    for i in range(len(case.devices)):
        device, edge = case.devices[i], case.edges[i]
        status, setting = int(switches[STATUS, i, lane]), switches[SETTING, i, lane]
        before = state = int(switches[STATE, i, lane])
        inlet_m = scratch.head_m[edge.a, lane] + scratch.step_m[edge.a, lane]
        outlet_m = scratch.head_m[edge.b, lane] + scratch.step_m[edge.b, lane]
        flow_m3_s = scratch.next_flow_m3_s[i, lane]
        if valves and status == dev.ACTIVE and (device.kind == dev.PRV or device.kind == dev.PSV):
            state = dev.pressure_valve_state(device, state, setting, inlet_m, outlet_m, flow_m3_s)
        if links:
            state = dev.link_state(device, status, state, setting, inlet_m - outlet_m, flow_m3_s)
        # A PSV that starves the only way to some demand would leave absurd heads beyond it.
        starves = device.kind == dev.PSV and status == dev.ACTIVE and inlet_m - outlet_m > units.ADRIFT_M
        if settled and starves and state == before:
            state = dev.FORCED_OPEN
        switches[STATE, i, lane] = state
        changed |= state != before
    for k in range(len(case.controls) if settled else 0):
        control = case.controls[k]
        head_m, i = scratch.head_m[control.row, lane] + scratch.step_m[control.row, lane], control.device
        has_setting = control.status == dev.ACTIVE or case.devices[i].kind == dev.PUMP
        differs = switches[STATUS, i, lane] != control.status
        differs |= has_setting and switches[SETTING, i, lane] != control.setting
        if differs and control.side * (head_m - control.head_m) >= -units.HEAD_TOLERANCE_M:
            switches[STATUS, i, lane] = switches[STATE, i, lane] = control.status
            switches[SETTING, i, lane] = control.setting
            if case.devices[i].power > 0:  # From zero flow, a pump of constant power would never start.
                scratch.next_flow_m3_s[i, lane] = case.devices[i].start_m3_s
            changed = True
    return changed
