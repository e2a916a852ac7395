"""The measures of a design other than its cost, for a whole batch."""

import math
from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, read_only
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.jit import compiled, inlined
from epanet_opt.network import Loading, Network, Status
from epanet_opt.problem.limits import Limits
from epanet_opt.problem.statement import ObjectiveKeys
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: The columns of `measure_indices`, and the sign that makes each one a quantity to minimise.
INDICES = {"resilience": -1.0, "todini": -1.0, "velocity": 1.0, "surplus": -1.0}


class Scoring(NamedTuple):
    """What the indices of one instant depend on, besides the design."""

    start_node: Ints
    end_node: Ints
    is_open_pipe: Bools
    #: The links that are pumps or touch a source.
    supply_links: Ints
    first_valve: int
    #: The open pipes at each junction, as a compressed sparse row structure.
    meeting_start: Ints
    meeting_pipe: Ints
    demand_m3_s: Floats
    required_head_m: Floats
    has_minimum: Bools
    #: Slow, fast and excessive velocity; and 1 if the penalty is graded.
    thresholds: Floats
    #: By junction: its ground, and the flow at 1 m of a consumer's emitter.
    ground_m: Floats
    emitter_m3_s: Floats
    emitter_exponent: float


def make_scoring(network: Network, loading: Loading, limits: Limits, keys: ObjectiveKeys) -> Scoring:
    units, junctions, pipes = network.units, network.n_junctions, network.n_pipes
    speeds = [
        units.to_si(x, "velocity", "objectives")
        for x in (keys.slow_velocity, keys.fast_velocity, keys.excessive_velocity)
    ]
    if not 0 <= speeds[0] <= speeds[1] <= speeds[2]:
        raise InputError("objectives: slow_velocity, fast_velocity and excessive_velocity must rise in that order.")
    elevation_m, has_minimum = network.elevation_m[:junctions], np.isfinite(limits.min_head_m)
    required_m = np.where(has_minimum, limits.min_head_m, elevation_m)
    if keys.required_pressure is not None:
        required_m = elevation_m + units.to_si(keys.required_pressure, "pressure", "objectives.required_pressure")
    is_open = loading.status[:pipes] != Status.CLOSED
    laid = np.flatnonzero(is_open)
    ends = np.concatenate([network.start_node[laid], network.end_node[laid]])
    order = np.argsort(ends, kind="stable")
    supplies = np.maximum(network.start_node, network.end_node) >= junctions
    supplies[[pump.link for pump in network.pumps]] = True
    return Scoring(
        network.start_node.astype(np.uint32),
        network.end_node.astype(np.uint32),
        is_open,
        np.flatnonzero(supplies),
        pipes + len(network.pumps),
        np.searchsorted(ends[order], np.arange(junctions + 1)).astype(np.uint32),
        np.tile(laid, 2)[order].astype(np.uint32),
        loading.demand_m3_s.copy(),
        required_m,
        has_minimum | (not has_minimum.any()),
        np.array([*speeds, float(keys.graded_velocity)]),
        elevation_m.copy(),
        network.emitter_m3_s * network.has_consumer_emitter,
        float(network.options.emitter_exponent),
    )


@inlined
def _velocity_penalty(speed: float, thresholds: Floats) -> float:
    slow, fast, excessive = thresholds[0], thresholds[1], thresholds[2]
    if speed > excessive:
        return 1.0
    if speed > fast:
        return float((speed - fast) / (excessive - fast)) if thresholds[3] else 0.5
    if speed < slow:
        return float(1 - speed / slow) if thresholds[3] else 1.0
    return 0.0


@inlined
def _power_supplied(scoring: Scoring, head_m: Floats, flow_m3_s: Floats) -> float:
    """Return the sum of flow times head over the sources and pumps. A tank that fills counts against it."""
    junctions, pipes, power = len(scoring.demand_m3_s), len(scoring.is_open_pipe), 0.0
    for link in scoring.supply_links:
        start, end, flow = scoring.start_node[link], scoring.end_node[link], flow_m3_s[link]
        if start >= junctions:
            power += flow * head_m[start]
        if end >= junctions:
            power -= flow * head_m[end]
        if pipes <= link < scoring.first_valve:
            power += flow * (head_m[end] - head_m[start])
    return power


@compiled
def _measure(
    scoring: Scoring, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats, velocity: bool, out: Floats
) -> None:
    for design in range(len(head_m)):
        heads, flows, bores = head_m[design], flow_m3_s[design], diameter_m[design]
        available = _power_supplied(scoring, heads, flows)
        surplus, weighted, least_m = 0.0, 0.0, math.inf
        for node in range(len(scoring.demand_m3_s)):
            demand, above_m = scoring.demand_m3_s[node], heads[node] - scoring.required_head_m[node]
            if scoring.emitter_m3_s[node] > 0:
                pressure_m = max(heads[node] - scoring.ground_m[node], 0.0)
                demand += scoring.emitter_m3_s[node] * pressure_m**scoring.emitter_exponent
            if scoring.has_minimum[node]:
                least_m = min(least_m, above_m)
            if demand <= 0:
                available -= demand * heads[node]  # An inflow is a source.
                continue
            total_m, widest_m, count = 0.0, 0.0, 0
            for k in range(scoring.meeting_start[node], scoring.meeting_start[node + 1]):
                bore_m = bores[scoring.meeting_pipe[k]]
                if bore_m >= PLACEHOLDER_DIAMETER_M:
                    total_m, widest_m, count = total_m + bore_m, max(widest_m, bore_m), count + 1
            available -= demand * scoring.required_head_m[node]
            surplus += demand * above_m
            weighted += demand * above_m * (total_m / (count * widest_m) if count else 1.0)
        penalty, count = 0.0, 0
        for pipe in range(len(bores) if velocity else 0):
            if scoring.is_open_pipe[pipe] and bores[pipe] >= PLACEHOLDER_DIAMETER_M:
                speed = abs(flows[pipe]) / (math.pi / 4 * bores[pipe] ** 2)
                penalty, count = penalty + _velocity_penalty(speed, scoring.thresholds), count + 1
        out[design, 0] = weighted / available if available > 0 else 0.0
        out[design, 1] = surplus / available if available > 0 else 0.0
        out[design, 2], out[design, 3] = penalty / max(count, 1), least_m


def measure_indices(
    scoring: Scoring, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats, velocity: bool = True
) -> Floats:
    """Return designs x `INDICES`. Leaving the velocity penalty out, as zero, saves time."""
    tables = [read_only(np.ascontiguousarray(np.atleast_2d(x))) for x in (head_m, flow_m3_s, diameter_m)]
    out = np.empty((len(tables[0]), len(INDICES)))
    _measure(scoring, tables[0], tables[1], tables[2], velocity, out)
    return out


def worst_indices(by_instant: list[Floats]) -> Floats:
    """Combine the indices of several instants, taking the worst of each."""
    signs = np.array(list(INDICES.values()))
    worst: Floats = by_instant[0] if len(by_instant) == 1 else np.max(np.array(by_instant) * signs, axis=0) * signs
    return worst


def counts_in_indices(demands_m3_s: list[Floats]) -> list[bool]:
    """A loading without demand says nothing of resilience or velocity, and counts only if there is no other."""
    draws = [bool((demand_m3_s > 0).any()) for demand_m3_s in demands_m3_s]
    return [each or not any(draws) for each in draws]
