"""Outflows that depend on pressure: emitters, leaks and pressure-driven demand.

All are `coefficient * (head - base) ** exponent`, held between a least and a most flow. A demand's law is
that of a unit flow, and each design scales it by what it wants.
"""

import math
from typing import Any

import numpy as np

from epanet_opt import units
from epanet_opt.arrays import Bools, Floats, Records
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.lanes import Lanes, larger, smaller, where
from epanet_opt.hydraulics.powers import exp2, log2
from epanet_opt.network import Network

OUTLET = np.dtype(
    [
        *((name, "i8") for name in ("node", "row", "is_demand")),
        *((name, "f8") for name in ("base_m", "coefficient", "exponent", "least_m3_s", "most_m3_s")),
    ]
)
_LEAST_PRESSURE_M = 1e-15


def _leaks_m3_s(network: Network) -> list[Floats]:
    """Share each pipe's two kinds of leak among the junctions at its ends."""
    ends = np.stack([network.start_node, network.end_node])[:, : network.n_pipes]
    share = 1 / (ends < network.n_junctions).sum(axis=0).clip(min=1)
    return [
        np.bincount(ends.ravel(), np.tile(leak * share, 2), network.n_nodes)[: network.n_junctions].astype(float)
        for leak in network.leak_m3_s.T
    ]


def may_have_outlet(network: Network) -> Bools:
    """By junction, whether its outflow can depend on its head under some loading."""
    has_outlet: Bools = network.emitter_m3_s + sum(_leaks_m3_s(network)) > 0
    return has_outlet | (network.options.pressure_driven is not None)


def describe_outlets(network: Network, may_draw: Bools) -> Records:
    """Return the outlets, without their rows. `may_draw` marks the junctions that can have a positive demand."""
    options, (fixed_area, expanding) = network.options, _leaks_m3_s(network)
    kinds = [
        (network.emitter_m3_s, 0.0, options.emitter_exponent, -math.inf if options.emitter_backflow else 0.0, math.inf),
        (fixed_area, 0.0, 0.5, 0.0, math.inf),
        (expanding, 0.0, 1.5, 0.0, math.inf),
    ]
    if driven := options.pressure_driven:
        coefficients = may_draw / (driven.required_m - driven.minimum_m) ** driven.exponent
        kinds.append((coefficients, driven.minimum_m, driven.exponent, 0.0, 1.0))
    parts = []
    for coefficient, threshold_m, exponent, least_m3_s, most_m3_s in kinds:
        nodes = np.flatnonzero(coefficient)
        part = np.zeros(len(nodes), OUTLET)
        part["node"], part["base_m"] = nodes, network.elevation_m[nodes] + threshold_m
        part["coefficient"], part["exponent"] = coefficient[nodes], exponent
        part["least_m3_s"], part["most_m3_s"], part["is_demand"] = least_m3_s, most_m3_s, math.isfinite(most_m3_s)
        parts.append(part)
    return np.concatenate(parts, dtype=OUTLET)


@inlined
def outlet_flow(outlet: Any, head_m: Lanes) -> Lanes:
    pressure_m = head_m - outlet.base_m
    flow = outlet.coefficient * exp2(outlet.exponent * log2(larger(abs(pressure_m), 1e-30)))
    return smaller(larger(where(pressure_m < 0.0, -flow, flow), outlet.least_m3_s), outlet.most_m3_s)


@inlined
def linearise_outlet(outlet: Any, head_m: Lanes, flow_m3_s: Lanes) -> tuple[Lanes, Lanes]:
    """Return the outflow at the present head, and its slope with head, by a tangent to the law.

    The tangent is taken at the last flow where the law is concave and at the present head where it
    is convex: from either, Newton's method closes in from one side.
    """
    lawful = outlet_flow(outlet, head_m)
    at = lawful
    if outlet.exponent < 1:
        at = where(flow_m3_s <= outlet.least_m3_s, lawful, smaller(flow_m3_s, outlet.most_m3_s))
    size = larger(abs(at), 1e-30)
    needed_m = larger(exp2(larger(log2(size / outlet.coefficient) / outlet.exponent, -900.0)), _LEAST_PRESSURE_M)
    slope = smaller(larger(outlet.exponent * size / needed_m, 1e-30), 1 / units.LEAST_GRADIENT_S_M2)
    saturated = (at >= outlet.most_m3_s) & (lawful >= outlet.most_m3_s)
    slope = where(saturated | (at <= outlet.least_m3_s), 0.0, slope)
    return at + slope * (head_m - outlet.base_m - where(at < 0.0, -needed_m, needed_m)), slope
