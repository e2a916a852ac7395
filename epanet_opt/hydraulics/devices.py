"""Pumps, valves and the pipes that can shut, as records for the kernel."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from epanet_opt import units
from epanet_opt.arrays import Floats, Ints, Records
from epanet_opt.network import LinkKind, Loading, Network, Status
from epanet_opt.network.model import NO_PATTERN, Pump

_, CHECK_VALVE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV, PCV = (int(kind) for kind in LinkKind)
CLOSED, OPEN, ACTIVE, SHUT, FORCED_OPEN = (int(status) for status in Status)
#: EPANET starts every pipe and valve at one foot a second. This times the squared diameter is that flow.
START_FLOW_PER_M2 = math.pi / 4 * units.FOOT_M
_SHUT_OFF_RATIO = 1.33334

#: A pump is `power` / flow, or `shut_off_m` - `droop` * flow ** `exponent`, or the segments `first` to `last`.
#: `unit_loss` is a valve's resistance for a loss coefficient of 1.
DEVICE = np.dtype(
    [
        *((name, "i8") for name in ("link", "kind", "status", "first", "last")),
        *((name, "f8") for name in ("setting", "start_m3_s", "unit_loss", "minor_loss", "elevation_m")),
        *((name, "f8") for name in ("power", "shut_off_m", "droop", "exponent")),
    ],
    align=True,
)
Device = Any


def describe(network: Network, links: Ints, loading: Loading) -> tuple[Records, Floats]:
    """Return the devices' records under a loading, and the segments of all their curves."""
    devices = np.zeros(len(links), DEVICE)
    devices["link"], devices["kind"] = links, network.link_kind[links]
    devices["status"], devices["setting"] = loading.status[links], loading.setting[links]
    held = np.where(devices["kind"] == PSV, network.start_node[links], network.end_node[links])
    devices["elevation_m"] = network.elevation_m[held]
    pumps, segments = {pump.link: pump for pump in network.pumps}, list[tuple[float, float, float]]()
    for device, link in zip(devices, links.tolist()):
        device["first"] = len(segments)
        if link in pumps:
            segments += segments_of(_describe_pump(device, pumps[link]))
        elif link in network.valve_diameter_m:
            segments += segments_of(_describe_valve(device, network, link))
        device["last"] = len(segments)
    return devices, np.array(segments, dtype=float).reshape(-1, 3)


def segments_of(points: Sequence[tuple[float, float]]) -> list[tuple[float, float, float]]:
    """Return the x at which each segment of a curve starts, its intercept and its slope."""
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    return [(x, y - slope * x, slope) for (x, y), slope in zip(points, slopes)]


def _describe_valve(device: Device, network: Network, link: int) -> list[tuple[float, float]]:
    diameter_m, curve = network.valve_diameter_m[link], list(network.valve_curves.get(link, ()))
    device["unit_loss"], device["minor_loss"] = units.MINOR_LOSS_FACTOR / diameter_m**4, network.valve_minor_loss[link]
    device["start_m3_s"] = START_FLOW_PER_M2 * diameter_m**2
    if not curve or device["kind"] != PCV:
        return curve
    # EPANET extends the curve down to (0, 0), and upwards along the line from (1, 1) through its end.
    x, y = curve[-1]
    return [(0.0, 0.0)] * (curve[0][0] > 0) + curve + ([(100.0, 1 + 99 * (y - 1) / (x - 1))] if 1 < x < 100 else [])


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


def shut_off_head_m(pump: Pump) -> float:
    """Return a pump's head at no flow and full speed; infinite for constant power. A curve is extended to zero flow."""
    device = np.zeros(1, DEVICE)[0]
    points = _describe_pump(device, pump)
    return segments_of(points)[0][1] if points else float(device["shut_off_m"])


def one_point_head(share_of_duty: float) -> float:
    """Return the head of a pump with a one-point curve, as a multiple of that at its duty."""
    device = np.zeros(1, DEVICE)[0]
    _describe_pump(device, Pump(0, ((1.0, 1.0),), 0.0, NO_PATTERN))
    return float(device["shut_off_m"] - device["droop"] * max(share_of_duty, 0.0) ** device["exponent"])


def run_out_m3_s(pump: Pump) -> float:
    """Return the flow at which a pump's curve ends, at full speed."""
    device = np.zeros(1, DEVICE)[0]
    if points := _describe_pump(device, pump):
        return points[-1][0]
    return math.inf if pump.power_kw else float((device["shut_off_m"] / device["droop"]) ** (1 / device["exponent"]))
