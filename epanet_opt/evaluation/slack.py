"""How far a solved state is inside each limit.

Every limit is one *check*, so that the searches, the linear programmes and the verification all
judge by the same list.
"""

import math
from typing import Any

import numpy as np

from epanet_opt.arrays import Bools, Floats, Records, read_only
from epanet_opt.hydraulics.jit import compiled, inlined
from epanet_opt.network import Network
from epanet_opt.network.graph import cut_off
from epanet_opt.problem.limits import METRES_PER_M_S, Check, Limits
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: What is allowed for rounding where a value is held exactly at its limit, as by a PRV.
ROUNDING_M = 1e-7
_CHECK = np.dtype([("kind", "u4"), ("element", "u4"), ("start", "u4"), ("end", "u4"), ("limit", "f8")])
_MIN_PRESSURE, _MAX_PRESSURE, _MIN_VELOCITY, _MAX_VELOCITY, _ = (int(check) for check in Check)


def list_checks(network: Network, limits: Limits) -> Records:
    parts = []
    for kind, limit in zip(Check, vars(limits).values()):
        elements = np.flatnonzero(limit > 0 if kind == Check.MIN_VELOCITY else np.isfinite(limit))
        part = np.zeros(len(elements), _CHECK)
        part["kind"], part["element"], part["limit"] = kind, elements, limit[elements]
        if kind == Check.MAX_HEAD_LOSS:
            part["start"], part["end"] = network.start_node[elements], network.end_node[elements]
        parts.append(part)
    return np.concatenate(parts)


@inlined
def _slack_m(check: Any, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats) -> float:
    limit: float = check.limit
    if check.kind <= _MAX_PRESSURE:
        above_m: float = head_m[check.element] - limit
        return above_m if check.kind == _MIN_PRESSURE else -above_m
    bore_m: float = diameter_m[check.element]
    if bore_m < PLACEHOLDER_DIAMETER_M:
        return 1.0  # A pipe that is not laid breaks no limit.
    if check.kind <= _MAX_VELOCITY:
        above_m_s: float = abs(flow_m3_s[check.element]) / (math.pi / 4 * bore_m * bore_m) - limit
        return METRES_PER_M_S * (above_m_s if check.kind == _MIN_VELOCITY else -above_m_s)
    loss_m: float = abs(head_m[check.start] - head_m[check.end])
    return limit - loss_m


@compiled
def measure(
    checks: Records, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats, violation: Floats, slack_m: Floats
) -> None:
    """Add each design's shortfalls to `violation`. Also store each slack, if `slack_m` has rows."""
    for design in range(len(head_m)):
        heads, flows, bores = head_m[design], flow_m3_s[design], diameter_m[min(design, len(diameter_m) - 1)]
        total = 0.0
        for k in range(len(checks)):
            slack = _slack_m(checks[k], heads, flows, bores) + ROUNDING_M
            total -= min(slack, 0.0)
            if len(slack_m):
                slack_m[design, k] = slack
        violation[design] += total


def slacks_m(checks: Records, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats) -> Floats:
    """Return the slack of each check, by row of the heads and flows. Negative is a violation."""
    tables = [read_only(np.ascontiguousarray(np.atleast_2d(x), dtype=float)) for x in (head_m, flow_m3_s, diameter_m)]
    slack_m = np.empty((len(tables[0]), len(checks)))
    measure(checks, tables[0], tables[1], tables[2], np.zeros(len(slack_m)), slack_m)
    return slack_m


def limits_in_force(network: Network, limits: Limits, is_open: Bools, demand_m3_s: Floats) -> Limits:
    """Return the limits for one state of the links and demands.

    A junction that is shut off and draws nothing has no meaningful head. Pressure-driven demand
    must be met in full, so it raises the minimum to its required pressure.
    """
    low_m, high_m = limits.min_head_m, limits.max_head_m
    if driven := network.options.pressure_driven:
        required_m = network.elevation_m[: network.n_junctions] + driven.required_m
        low_m = np.where(demand_m3_s > 0, np.maximum(low_m, required_m), low_m)
    if not is_open.all():
        isolated = cut_off(network, is_open)[: network.n_junctions]
        starved_m = np.maximum(low_m, network.elevation_m[: network.n_junctions])
        low_m = np.where(isolated, np.where(demand_m3_s > 0, starved_m, -np.inf), low_m)
        high_m = np.where(isolated, np.inf, high_m)
    open_pipe = is_open[: network.n_pipes]
    return Limits(
        low_m,
        high_m,
        np.where(open_pipe, limits.min_velocity_m_s, 0.0),
        np.where(open_pipe, limits.max_velocity_m_s, np.inf),
        np.where(open_pipe, limits.max_loss_m, np.inf),
    )
