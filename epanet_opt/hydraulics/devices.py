"""Pumps and valves: their laws and the rules by which their status changes.

These act on one design at a time, because designs differ in status, and devices are few.
"""

import math
from typing import Any

import numpy as np

from epanet_opt import units
from epanet_opt.arrays import Floats, Ints, Records
from epanet_opt.hydraulics.jit import helper
from epanet_opt.network import LinkKind, Loading, Network, Status
from epanet_opt.network.loading import SAME_LEVEL_M
from epanet_opt.network.model import Pump

_, CHECK_VALVE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV, PCV = (int(kind) for kind in LinkKind)
CLOSED, OPEN, ACTIVE, SHUT, FORCED_OPEN = (int(status) for status in Status)
_HEAD_TOLERANCE_M = units.HEAD_TOLERANCE_M
_FLOW_TOLERANCE_M3_S = units.FLOW_TOLERANCE_M3_S
_NO_FLOW_M3_S = 1e-6 * units.CFS_M3_S
_TIGHTEST_VALVE = units.CLOSED_RESISTANCE_S_M2 / units.CFS_M3_S
#: EPANET starts every pipe and valve at one foot a second. This times the squared diameter is that flow.
START_FLOW_PER_M2 = math.pi / 4 * units.FOOT_M
_SHUT_OFF_RATIO = 1.33334

#: A pump is `power` / flow, or `shut_off_m` - `droop` * flow ** `exponent`, or the points `first` to `last`.
#: `unit_loss` is a valve's resistance for a loss coefficient of 1. A full or empty tank bars a direction.
DEVICE = np.dtype(
    [
        *((name, "i8") for name in ("link", "kind", "status", "first", "last")),
        *((name, "f8") for name in ("setting", "start_m3_s", "unit_loss", "minor_loss", "elevation_m")),
        *((name, "f8") for name in ("power", "shut_off_m", "droop", "exponent")),
        *((name, "?") for name in ("bars_forward", "bars_reverse")),
    ],
    align=True,
)
Device = Any


def describe(network: Network, links: Ints, loading: Loading) -> tuple[Records, Floats]:
    """Return the devices' records under a loading, and the points of all their curves."""
    devices = np.zeros(len(links), DEVICE)
    devices["link"], devices["kind"] = links, network.link_kind[links]
    devices["status"], devices["setting"] = loading.status[links], loading.setting[links]
    start, end = network.start_node[links], network.end_node[links]
    devices["elevation_m"] = network.elevation_m[np.where(devices["kind"] == PSV, start, end)]
    full, empty = np.zeros((2, network.n_nodes), dtype=bool)
    for tank in network.tanks:
        level_m = loading.source_head_m[tank.node - network.n_junctions] - network.elevation_m[tank.node]
        full[tank.node] = level_m >= tank.max_level_m - SAME_LEVEL_M and not tank.can_overflow
        empty[tank.node] = level_m <= tank.min_level_m + SAME_LEVEL_M
    devices["bars_forward"], devices["bars_reverse"] = empty[start] | full[end], full[start] | empty[end]

    pumps = {pump.link: pump for pump in network.pumps}
    points: list[tuple[float, float]] = []
    for device, link in zip(devices, links.tolist()):
        device["first"] = len(points)
        if link in pumps:
            points += _describe_pump(device, pumps[link])
        elif link in network.valve_diameter_m:
            diameter_m = network.valve_diameter_m[link]
            device["unit_loss"] = units.MINOR_LOSS_FACTOR / diameter_m**4
            device["minor_loss"] = network.valve_minor_loss[link]
            device["start_m3_s"] = START_FLOW_PER_M2 * diameter_m**2
            curve = list(network.valve_curves.get(link, ()))
            if curve and device["kind"] == PCV:
                # EPANET extends the curve down to (0, 0), and upwards along the line from (1, 1) through its end.
                x, y = curve[-1]
                curve = (
                    [(0.0, 0.0)] * (curve[0][0] > 0)
                    + curve
                    + ([(100.0, 1 + 99 * (y - 1) / (x - 1))] if 1 < x < 100 else [])
                )
            points += curve
        device["last"] = len(points)
    return devices, np.array(points, dtype=float).reshape(-1, 2)


def _describe_pump(device: Device, pump: Pump) -> list[tuple[float, float]]:
    """Fill in a pump's record. Return its curve if that is to be followed point by point."""
    curve = list(pump.curve)
    if not curve:
        device["power"], device["shut_off_m"] = units.LIFT_PER_KW * pump.power_kw, math.inf
        device["start_m3_s"] = units.CFS_M3_S
        return []
    if len(curve) == 1:
        curve = [(0.0, _SHUT_OFF_RATIO * curve[0][1]), curve[0], (2 * curve[0][0], 0.0)]
    device["shut_off_m"] = curve[0][1]
    if len(curve) != 3 or curve[0][0] != 0:
        device["start_m3_s"] = (curve[0][0] + curve[-1][0]) / 2
        return curve
    (_, h0), (q1, h1), (q2, h2) = curve
    device["exponent"] = math.log((h0 - h2) / (h0 - h1)) / math.log(q2 / q1)
    device["droop"], device["start_m3_s"] = (h0 - h1) / q1 ** device["exponent"], q1
    return []


def pump_head_m(pump: Pump, flow_m3_s: float) -> float:
    """Return a pump's head at full speed. With no flow it is the shut-off head: infinite for constant power."""
    device = np.zeros(1, DEVICE)[0]
    points = np.reshape(_describe_pump(device, pump), (-1, 2))
    device["last"] = len(points)
    return float(device["shut_off_m"]) if flow_m3_s <= 0 else -float(_pump_loss(device, points, 1.0, flow_m3_s)[0])


def run_out_m3_s(pump: Pump) -> float:
    """Return the flow at which a pump's curve ends, at full speed."""
    device = np.zeros(1, DEVICE)[0]
    if points := _describe_pump(device, pump):
        return points[-1][0]
    return math.inf if pump.power_kw else float((device["shut_off_m"] / device["droop"]) ** (1 / device["exponent"]))


@helper
def _segment(device: Device, points: Floats, x: float) -> tuple[float, float]:
    """Return the intercept and slope of the device's curve at x. The end segments are extended."""
    k = device["first"] + 1
    while k < device["last"] - 1 and points[k, 0] < x:
        k += 1
    slope = (points[k, 1] - points[k - 1, 1]) / (points[k, 0] - points[k - 1, 0])
    return points[k, 1] - slope * points[k, 0], slope


@helper
def _pump_loss(device: Device, points: Floats, speed: float, flow_m3_s: float) -> tuple[float, float]:
    flow, speed = max(abs(flow_m3_s), 1e-12), max(speed, 1e-12)
    if device["power"] > 0:
        gain_m = device["power"] * speed**3 / flow
        if gain_m / flow > units.CLOSED_RESISTANCE_S_M2:
            return units.CLOSED_RESISTANCE_S_M2 * flow_m3_s, units.CLOSED_RESISTANCE_S_M2
        return -math.copysign(gain_m, flow_m3_s), max(gain_m / flow, units.OPEN_RESISTANCE_S_M2)
    if device["last"] > device["first"]:
        intercept_m, slope = _segment(device, points, flow / speed)
        return -intercept_m * speed**2 - slope * speed * flow_m3_s, -slope * speed
    secant = device["droop"] * speed * (flow / speed) ** (device["exponent"] - 1)
    gradient = max(device["exponent"] * secant, units.LEAST_GRADIENT_S_M2)
    return secant * flow_m3_s - device["shut_off_m"] * speed**2, gradient


@helper
def _loss_coefficient(device: Device, points: Floats, status: int, setting: float) -> float:
    coefficient: float = device["minor_loss"]
    if status == ACTIVE and device["kind"] == TCV:
        return setting
    if status == ACTIVE and device["kind"] == PCV and setting < 100:
        if setting <= 0:
            return math.inf
        percent = setting
        if device["last"] > device["first"]:
            intercept, slope = _segment(device, points, setting)
            percent = intercept + slope * setting
        return coefficient / min(max(percent / 100, 1e-6), 1.0) ** 2
    return coefficient


@helper
def device_loss(device: Device, points: Floats, status: int, setting: float, flow_m3_s: float) -> tuple[float, float]:
    """Return the head loss and its gradient for a pump or valve that is passing water freely."""
    kind, flow = device["kind"], abs(flow_m3_s)
    if kind == PUMP:
        return _pump_loss(device, points, setting, flow_m3_s)
    if kind == GPV:
        intercept_m, slope = _segment(device, points, flow)
        slope = max(slope, units.OPEN_RESISTANCE_S_M2)
        return math.copysign(1.0, flow_m3_s) * (intercept_m + slope * flow), slope
    resistance = min(device["unit_loss"] * _loss_coefficient(device, points, status, setting), _TIGHTEST_VALVE)
    if kind == PBV and status == ACTIVE and setting > 0 and resistance * flow**2 <= setting:
        return setting, units.LEAST_GRADIENT_S_M2
    if resistance == 0:
        return units.OPEN_RESISTANCE_S_M2 * flow_m3_s, units.OPEN_RESISTANCE_S_M2
    secant = max(resistance * flow, units.LEAST_GRADIENT_S_M2 / 2)
    return secant * flow_m3_s, 2 * secant


@helper
def pressure_valve_state(
    device: Device, state: int, setting: float, inlet_m: float, outlet_m: float, flow_m3_s: float
) -> int:
    """Return the next state of a PRV or PSV that follows its setting."""
    target_m = device["elevation_m"] + setting
    above_m, below_m = target_m + _HEAD_TOLERANCE_M, target_m - _HEAD_TOLERANCE_M
    open_loss_m = device["unit_loss"] * device["minor_loss"] * flow_m3_s**2
    reduces = device["kind"] == PRV
    if state == CLOSED:
        if inlet_m <= outlet_m + _HEAD_TOLERANCE_M:
            return CLOSED
        if inlet_m < below_m if reduces else outlet_m > above_m:
            return OPEN
        return ACTIVE if inlet_m >= above_m and (outlet_m < below_m or not reduces) else CLOSED
    if flow_m3_s < -_FLOW_TOLERANCE_M3_S:
        return CLOSED
    if state == ACTIVE and (inlet_m - open_loss_m < below_m if reduces else outlet_m + open_loss_m > above_m):
        return OPEN
    if state == OPEN and (outlet_m >= above_m if reduces else inlet_m < below_m):
        return ACTIVE
    return state


@helper
def link_state(device: Device, status: int, state: int, setting: float, drop_m: float, flow_m3_s: float) -> int:
    """Return the next state of any device, by the rules that are tested only now and then."""
    kind = device["kind"]
    backwards = drop_m < -_HEAD_TOLERANCE_M or flow_m3_s < -_FLOW_TOLERANCE_M3_S
    if state == SHUT:
        state = OPEN
    if kind == CHECK_VALVE and status != CLOSED:
        state = CLOSED if backwards else OPEN if drop_m > _HEAD_TOLERANCE_M else state
    elif kind == PUMP and state == OPEN:
        too_high = -drop_m > setting**2 * device["shut_off_m"] + _HEAD_TOLERANCE_M
        if too_high or device["bars_forward"] or (device["power"] > 0 and flow_m3_s < _NO_FLOW_M3_S):
            state = SHUT
    elif kind == FCV and status == ACTIVE:
        if backwards or (state == ACTIVE and drop_m < device["unit_loss"] * device["minor_loss"] * flow_m3_s**2):
            state = OPEN
        elif flow_m3_s >= setting:
            state = ACTIVE
    if state != CLOSED and (device["bars_forward"] if flow_m3_s > 0 else flow_m3_s < 0 and device["bars_reverse"]):
        state = SHUT
    return state
