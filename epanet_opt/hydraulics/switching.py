"""The devices' part of a Newton step."""

from typing import Any

from epanet_opt import units
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.device_laws import device_loss, link_state, pressure_valve_state
from epanet_opt.hydraulics.jit import helper, inlined
from epanet_opt.hydraulics.lanes import Lanes, add, any_lane, load, put, smaller, store, where
from epanet_opt.hydraulics.layout import (
    BARS_FORWARD,
    BARS_REVERSE,
    HELD,
    N_SWITCHES,
    SETTING,
    STATE,
    STATUS,
    Equations,
    Scratch,
)

_CLOSED_CONDUCTANCE = 1 / units.CLOSED_RESISTANCE_S_M2
#: Ties a node to the head that a valve holds it at.
_HOLDING_CONDUCTANCE = 1e12


@inlined
def stamp(scratch: Scratch, edge: Any, flow_m3_s: Lanes, conductance: Lanes) -> None:
    """Put an edge into the linear system."""
    add(scratch.step_m, edge.a, -flow_m3_s)
    add(scratch.step_m, edge.b, flow_m3_s)
    add(scratch.conductance, edge.entry, conductance)


@inlined
def is_stopped(state: Lanes) -> Lanes:
    return (state == dev.CLOSED) | (state == dev.SHUT)


@helper
def linearise_devices(equations: Equations, scratch: Scratch, grounds: int) -> None:
    """Set each device's conductance and its flow at the present heads."""
    for i in range(len(equations.devices)):
        device, edge, at = equations.devices[i], equations.edges[i], N_SWITCHES * i
        state, setting = load(scratch.switches, at + STATE), load(scratch.switches, at + SETTING)
        drop_m, stopped = load(scratch.head_m, edge.a) - load(scratch.head_m, edge.b), is_stopped(state)
        # An open pipe keeps the tangent that it was given with the other pipes.
        flow_m3_s, conductance = load(scratch.next_flow_m3_s, i), load(scratch.edge_conductance, i)
        if device.kind >= dev.PUMP and any_lane(~stopped):
            before = load(scratch.flow_m3_s, i)
            loss_m, gradient = device_loss(
                device, equations.segments, load(scratch.switches, at + STATUS), setting, before
            )
            conductance = 1.0 / gradient
            flow_m3_s = before + conductance * (drop_m - loss_m)
        flow_m3_s = where(stopped, _CLOSED_CONDUCTANCE * drop_m, flow_m3_s)
        if device.kind == dev.FCV:
            flow_m3_s = where(state == dev.ACTIVE, setting + _CLOSED_CONDUCTANCE * drop_m, flow_m3_s)
            stopped = stopped | (state == dev.ACTIVE)
        elif device.kind == dev.PRV or device.kind == dev.PSV:
            flow_m3_s = where(state == dev.ACTIVE, _hold_head(equations, scratch, grounds, i), flow_m3_s)
            stopped = stopped | (state == dev.ACTIVE)
        conductance = where(stopped, _CLOSED_CONDUCTANCE, conductance)
        store(scratch.next_flow_m3_s, i, flow_m3_s)
        store(scratch.edge_conductance, i, conductance)
        stamp(scratch, edge, flow_m3_s, conductance)


@inlined
def _hold_head(equations: Equations, scratch: Scratch, grounds: int, i: int) -> Lanes:
    """Pull the node of an active PRV or PSV to its target, and return the flow that balances it.

    Such a valve never feeds backwards.
    """
    device, edge = equations.devices[i], equations.edges[i]
    held, other, sign = (edge.b, edge.a, 1.0) if device.kind == dev.PRV else (edge.a, edge.b, -1.0)
    surplus_m3_s, active = (
        -load(scratch.row_demand_m3_s, held),
        load(scratch.switches, N_SWITCHES * i + STATE) == dev.ACTIVE,
    )
    for k in range(equations.feed_start[i], equations.feed_start[i + 1]):
        surplus_m3_s += equations.feeds[k].sign * load(scratch.flow_m3_s, equations.feeds[k].edge)
    flow_m3_s = load(scratch.flow_m3_s, i) - sign * surplus_m3_s
    short_m = device.elevation_m + load(scratch.switches, N_SWITCHES * i + SETTING) - load(scratch.head_m, held)
    add(scratch.conductance, grounds + held, where(active, _HOLDING_CONDUCTANCE, 0.0))
    add(scratch.step_m, held, where(active, _HOLDING_CONDUCTANCE * short_m, 0.0))
    add(scratch.step_m, other, where(active, sign * smaller(flow_m3_s, 0.0), 0.0))
    return flow_m3_s


@helper
def update_states(equations: Equations, scratch: Scratch, valves: Lanes, links: Lanes, settled: Lanes) -> Lanes:
    """Apply each kind of rule, in the lanes given, to the new heads and flows. Return where anything changed.

    Controls act only once the iteration has `settled`.
    """
    switches, changed, tests_links = scratch.switches, valves & ~valves, any_lane(links)
    for i in range(len(equations.devices)):
        device, edge, at = equations.devices[i], equations.edges[i], N_SWITCHES * i
        regulates = device.kind == dev.PRV or device.kind == dev.PSV
        if not (regulates or tests_links):
            continue
        status, setting, before = load(switches, at + STATUS), load(switches, at + SETTING), load(switches, at + STATE)
        inlet_m = load(scratch.head_m, edge.a) + load(scratch.step_m, edge.a)
        outlet_m = load(scratch.head_m, edge.b) + load(scratch.step_m, edge.b)
        state, flow_m3_s, drop_m = before, load(scratch.next_flow_m3_s, i), inlet_m - outlet_m
        if regulates:
            after = pressure_valve_state(device, state, setting, inlet_m, outlet_m, flow_m3_s)
            state = where(valves & (status == dev.ACTIVE), after, state)
        forward, reverse = load(switches, at + BARS_FORWARD) > 0.0, load(switches, at + BARS_REVERSE) > 0.0
        state = where(links, link_state(device, status, state, setting, drop_m, flow_m3_s, forward, reverse), state)
        if device.kind == dev.PSV:  # One that starves the only way to some demand would leave absurd heads beyond it.
            starves = settled & (status == dev.ACTIVE) & (drop_m > units.ADRIFT_M) & (state == before)
            state = where(starves, dev.FORCED_OPEN, state)
        store(switches, at + STATE, state)
        changed = changed | (state != before)
    for k in range(len(equations.controls) if any_lane(settled) else 0):
        changed = changed | _apply_control(equations, scratch, k, settled)
    return changed


@inlined
def _apply_control(equations: Equations, scratch: Scratch, k: int, settled: Lanes) -> Lanes:
    control, switches = equations.controls[k], scratch.switches
    device, at = equations.devices[control.device], N_SWITCHES * control.device
    differs = load(switches, at + STATUS) != control.status
    if control.status == dev.ACTIVE or device.kind == dev.PUMP:
        differs = differs | (load(switches, at + SETTING) != control.setting)
    above_m = load(scratch.head_m, control.row) + load(scratch.step_m, control.row) - load(scratch.trigger_m, k)
    acts = settled & differs & (control.side * above_m >= -units.HEAD_TOLERANCE_M) & (load(switches, at + HELD) == 0.0)
    put(switches, at + STATUS, acts, control.status)
    put(switches, at + STATE, acts, control.status)
    put(switches, at + SETTING, acts, control.setting)
    if device.power > 0:  # From zero flow, a pump of constant power would never start.
        put(scratch.next_flow_m3_s, control.device, acts, device.start_m3_s)
    return acts
