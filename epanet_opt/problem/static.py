"""Static pressure: what a pipe must bear when nothing flows."""

import math

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics.devices import shut_off_head_m
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import adjacency


def static_pressure_m(network: Network, raised: tuple[int, float] | None = None) -> Floats:
    """Return, by pipe, the highest head that can reach it at rest, less the elevation of its lower end.

    Reservoirs stand at their highest and tanks are full. A pump adds its shut-off head, infinite at
    constant power, and a PRV caps the head at its setting. `raised` lifts one source by some metres.
    """
    head_m = np.full(network.n_nodes, -math.inf)
    for node in range(network.n_junctions, network.n_nodes):
        factors = (*network.patterns, (1.0,))[network.head_pattern[node]]
        head_m[node] = max(network.elevation_m[node] * factor for factor in factors)
    for tank in network.tanks:
        head_m[tank.node] += tank.max_level_m
    if raised:
        head_m[raised[0]] += raised[1]
    usable = (network.status != Status.CLOSED) | (network.link_kind == LinkKind.PUMP)
    usable[[control.link for control in network.controls]] = True
    near, gain_m = adjacency(network, usable), {pump.link: shut_off_head_m(pump) for pump in network.pumps}

    # Each entry carries the pumps already passed, so that a loop through a pump is not climbed for ever.
    frontier = [(node, frozenset[int]()) for node in range(network.n_junctions, network.n_nodes)]
    frontier.sort(key=lambda entry: head_m[entry[0]])
    while frontier:
        node, passed = frontier.pop()
        for link, other in near[node]:
            kind, reach_m = network.link_kind[link], head_m[node]
            regulates = network.status[link] == Status.ACTIVE and kind in (LinkKind.PRV, LinkKind.PSV)
            if network.end_node[link] == node and (regulates or kind in (LinkKind.PUMP, LinkKind.CHECK_VALVE)):
                continue
            if kind == LinkKind.PUMP and node not in passed:
                reach_m += gain_m[link] * max(network.setting[link], 1.0) ** 2
            elif regulates and kind == LinkKind.PRV:
                reach_m = min(reach_m, network.elevation_m[other] + network.setting[link])
            if other < network.n_junctions and reach_m > head_m[other]:
                head_m[other] = reach_m
                frontier.append((other, passed | {node} if kind == LinkKind.PUMP else passed))
    ends = np.stack([network.start_node, network.end_node])[:, : network.n_pipes]
    static_m: Floats = (head_m[ends].max(axis=0) - network.elevation_m[ends].min(axis=0)).clip(min=0)
    return static_m
