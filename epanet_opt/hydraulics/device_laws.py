"""The head loss of pumps and valves, and the rules by which a device's state changes, for a block of designs."""

import math

import numpy as np

from epanet_opt import units
from epanet_opt.arrays import Floats, Records
from epanet_opt.hydraulics.devices import (
    ACTIVE,
    CHECK_VALVE,
    CLOSED,
    FCV,
    GPV,
    OPEN,
    PBV,
    PCV,
    PRV,
    PUMP,
    SHUT,
    TCV,
    Device,
    describe,
)
from epanet_opt.hydraulics.jit import compiled, inlined
from epanet_opt.hydraulics.lanes import Lanes, larger, load, rows, smaller, splat, store, where
from epanet_opt.hydraulics.powers import power
from epanet_opt.network import Loading, Network

_HEAD_TOLERANCE_M = units.HEAD_TOLERANCE_M
_FLOW_TOLERANCE_M3_S = units.FLOW_TOLERANCE_M3_S
_NO_FLOW_M3_S = 1e-6 * units.CFS_M3_S
_TIGHTEST_VALVE = units.CLOSED_RESISTANCE_S_M2 / units.CFS_M3_S
_TINY = 1e-12


@inlined
def _segment(device: Device, segments: Floats, x: Lanes) -> tuple[Lanes, Lanes]:
    """Return the intercept and slope of the device's curve at x. The end segments are extended."""
    intercept, slope = splat(segments[device.first, 1]), splat(segments[device.first, 2])
    for k in range(device.first + 1, device.last):
        beyond = x > segments[k, 0]
        intercept, slope = where(beyond, segments[k, 1], intercept), where(beyond, segments[k, 2], slope)
    return intercept, slope


@inlined
def _pump_loss(device: Device, segments: Floats, setting: Lanes, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    flow, speed = larger(abs(flow_m3_s), _TINY), larger(setting, _TINY)
    if device.power > 0:
        gain_m = device.power * speed * speed * speed / flow
        stalled = gain_m / flow > units.CLOSED_RESISTANCE_S_M2
        loss_m = where(stalled, units.CLOSED_RESISTANCE_S_M2 * flow_m3_s, where(flow_m3_s < 0.0, gain_m, -gain_m))
        return loss_m, smaller(larger(gain_m / flow, units.OPEN_RESISTANCE_S_M2), units.CLOSED_RESISTANCE_S_M2)
    if device.last > device.first:
        intercept_m, slope = _segment(device, segments, flow / speed)
        return -intercept_m * speed * speed - slope * speed * flow_m3_s, -slope * speed
    secant = device.droop * speed * power(flow / speed, device.exponent - 1)
    gradient = larger(device.exponent * secant, units.LEAST_GRADIENT_S_M2)
    return secant * flow_m3_s - device.shut_off_m * speed * speed, gradient


@inlined
def _loss_coefficient(device: Device, segments: Floats, follows_setting: Lanes, setting: Lanes) -> Lanes:
    if device.kind == TCV:
        return where(follows_setting, setting, device.minor_loss)
    if device.kind != PCV:
        return splat(device.minor_loss)
    percent = setting
    if device.last > device.first:
        intercept, slope = _segment(device, segments, setting)
        percent = intercept + slope * setting
    share = smaller(larger(percent * 0.01, 1e-6), 1.0)
    throttled = where(setting <= 0.0, math.inf, device.minor_loss / (share * share))
    return where(follows_setting & (setting < 100.0), throttled, device.minor_loss)


@inlined
def device_loss(
    device: Device, segments: Floats, status: Lanes, setting: Lanes, flow_m3_s: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the head loss and its gradient for a pump or valve that is passing water freely."""
    if device.kind == PUMP:
        return _pump_loss(device, segments, setting, flow_m3_s)
    flow, follows_setting = abs(flow_m3_s), status == ACTIVE
    if device.kind == GPV:
        intercept_m, slope = _segment(device, segments, flow)
        slope = larger(slope, units.OPEN_RESISTANCE_S_M2)
        return where(flow_m3_s < 0.0, -1.0, 1.0) * (intercept_m + slope * flow), slope
    coefficient = _loss_coefficient(device, segments, follows_setting, setting)
    resistance = smaller(device.unit_loss * coefficient, _TIGHTEST_VALVE)
    secant = larger(resistance * flow, units.LEAST_GRADIENT_S_M2 / 2)
    loss_m = where(resistance == 0.0, units.OPEN_RESISTANCE_S_M2, secant) * flow_m3_s
    gradient = where(resistance == 0.0, units.OPEN_RESISTANCE_S_M2, 2.0 * secant)
    if device.kind == PBV:
        breaks = follows_setting & (setting > 0.0) & (resistance * flow * flow <= setting)
        return where(breaks, setting, loss_m), where(breaks, units.LEAST_GRADIENT_S_M2, gradient)
    return loss_m, gradient


@inlined
def pressure_valve_state(
    device: Device, state: Lanes, setting: Lanes, inlet_m: Lanes, outlet_m: Lanes, flow_m3_s: Lanes
) -> Lanes:
    """Return the next state of a PRV or PSV that follows its setting."""
    above_m, below_m = (
        setting + (device.elevation_m + _HEAD_TOLERANCE_M),
        setting + (device.elevation_m - _HEAD_TOLERANCE_M),
    )
    open_loss_m = (device.unit_loss * device.minor_loss) * flow_m3_s * flow_m3_s
    if device.kind == PRV:
        opens, acts = inlet_m < below_m, (inlet_m >= above_m) & (outlet_m < below_m)
        lets_go, takes_hold = inlet_m - open_loss_m < below_m, outlet_m >= above_m
    else:
        opens, acts = outlet_m > above_m, inlet_m >= above_m
        lets_go, takes_hold = outlet_m + open_loss_m > above_m, inlet_m < below_m
    from_closed = where(
        inlet_m <= outlet_m + _HEAD_TOLERANCE_M, CLOSED, where(opens, OPEN, where(acts, ACTIVE, CLOSED))
    )
    forwards = where((state == ACTIVE) & lets_go, OPEN, where((state == OPEN) & takes_hold, ACTIVE, state))
    return where(state == CLOSED, from_closed, where(flow_m3_s < -_FLOW_TOLERANCE_M3_S, CLOSED, forwards))


@inlined
def link_state(
    device: Device,
    status: Lanes,
    state: Lanes,
    setting: Lanes,
    drop_m: Lanes,
    flow_m3_s: Lanes,
    bars_forward: Lanes,
    bars_reverse: Lanes,
) -> Lanes:
    """Return the next state of any device, by the rules that are tested only now and then.

    A full or empty tank bars a direction.
    """
    backwards = (drop_m < -_HEAD_TOLERANCE_M) | (flow_m3_s < -_FLOW_TOLERANCE_M3_S)
    state = where(state == SHUT, OPEN, state)
    if device.kind == CHECK_VALVE:
        state = where(status == CLOSED, state, where(backwards, CLOSED, where(drop_m > _HEAD_TOLERANCE_M, OPEN, state)))
    elif device.kind == PUMP:
        stops = (
            flow_m3_s < _NO_FLOW_M3_S
            if device.power > 0
            else -drop_m > setting * setting * device.shut_off_m + _HEAD_TOLERANCE_M
        )
        state = where((state == OPEN) & (stops | bars_forward), SHUT, state)
    elif device.kind == FCV:
        starved = (state == ACTIVE) & (drop_m < (device.unit_loss * device.minor_loss) * flow_m3_s * flow_m3_s)
        state = where(
            status == ACTIVE, where(backwards | starved, OPEN, where(flow_m3_s >= setting, ACTIVE, state)), state
        )
    return where(
        (state != CLOSED) & (((flow_m3_s > 0.0) & bars_forward) | ((flow_m3_s < 0.0) & bars_reverse)), SHUT, state
    )


@compiled
def _losses(devices: Records, segments: Floats, table: Floats) -> None:
    for i in range(len(devices)):
        device = devices[i]
        loss_m, gradient = device_loss(
            device, segments, splat(device.status), splat(device.setting), load(table, 2 * i)
        )
        store(table, 2 * i, loss_m)
        store(table, 2 * i + 1, gradient)


def device_losses(network: Network, loading: Loading, flow_m3_s: Floats) -> tuple[Floats, Floats]:
    """Return the loss and its gradient of each pump and valve, if it passes its flow freely. Flows are by link."""
    links = np.arange(network.n_pipes, network.n_links)
    table = rows(2 * len(links))
    table[::2] = flow_m3_s[links, None]
    if len(links):
        _losses(*describe(network, links, loading), table)
    return table[::2, 0], table[1::2, 0]
