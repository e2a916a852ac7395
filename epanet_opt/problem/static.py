"""Static pressure: what a pipe must bear when nothing flows."""

import math
from collections.abc import Sequence

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.devices import shut_off_head_m
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import adjacency
from epanet_opt.network.isolation import possible_directions
from epanet_opt.network.model import Order
from epanet_opt.problem.statement import Problem
from epanet_opt.units import PLACEHOLDER_DIAMETER_M, Units


def static_heads_m(network: Network, orders: Sequence[Order] = (), boost: tuple[int, float] | None = None) -> Floats:
    """Return, by node, the highest head that can reach it at rest.

    That is whatever the model's controls, rules and patterns do, or these `orders`. `boost` is a source and the head
    that a pump adds to it.
    """
    head_m = _highest_sources_m(network)
    if boost:
        head_m[boost[0]] += boost[1]
    _spread(network, head_m, orders)
    return head_m


def static_pressure_m(network: Network, head_m: Floats) -> Floats:
    """Return, by pipe, the higher of the heads at its ends, less the elevation of its lower end."""
    ends = np.stack([network.start_node, network.end_node])[:, : network.n_pipes]
    static_m: Floats = (head_m[ends].max(axis=0) - network.ground_m[ends].min(axis=0)).clip(min=0)
    return static_m


def with_allowances_m(static_m: Floats, problem: Problem, units: Units) -> Floats:
    """Return what a class must cover for a static pressure."""
    if (surge_m := units.to_si(problem.surge_allowance, "pressure", "surge_allowance")) < 0:
        raise InputError(f"surge_allowance is {problem.surge_allowance}. It must not be negative.")
    return static_m * problem.class_factor + surge_m


def most_static_m(problem: Problem, units: Units) -> float:
    """Return the limit on the static pressure at junctions; infinite if there is none."""
    if problem.max_static_pressure is None:
        return math.inf
    if (most_m := units.to_si(problem.max_static_pressure, "pressure", "max_static_pressure")) <= 0:
        raise InputError(f"max_static_pressure is {problem.max_static_pressure}. It must be above zero.")
    return most_m


def _highest_sources_m(network: Network) -> Floats:
    head_m = np.full(network.n_nodes, -math.inf)
    head_m[network.n_junctions :] = network.ground_m[network.n_junctions :]
    for tank in network.tanks:
        head_m[tank.node] += tank.max_level_m
    return head_m


def _highest_settings(network: Network, orders: Sequence[Order]) -> Floats:
    setting = network.setting.copy()
    for order in (*network.orders, *orders):
        if order.status != Status.CLOSED:
            setting[order.link] = np.fmax(setting[order.link], order.setting)
    for pump in network.pumps:
        setting[pump.link] = max(setting[pump.link], 1.0, *(*network.patterns, (1.0,))[pump.speed_pattern])
    return setting


def _spread(network: Network, head_m: Floats, orders: Sequence[Order]) -> None:
    """Carry the sources' heads to every junction that they can reach."""
    (forwards, backwards), setting = possible_directions(network, orders), _highest_settings(network, orders)
    forwards[: network.n_pipes] &= network.diameter_m >= PLACEHOLDER_DIAMETER_M
    gain_m = {pump.link: shut_off_head_m(pump) * setting[pump.link] ** 2 for pump in network.pumps}
    caps = (network.link_kind == LinkKind.PRV) & ~backwards  # One that can be ordered open caps nothing.
    near = adjacency(network, forwards)
    # Each entry carries the pumps already passed, so that a loop through a pump is not climbed for ever.
    frontier = [(node, frozenset[int]()) for node in range(network.n_junctions, network.n_nodes)]
    frontier.sort(key=lambda entry: head_m[entry[0]])
    while frontier:
        node, passed = frontier.pop()
        for link, other in near[node]:
            if other >= network.n_junctions or (network.end_node[link] == node and not backwards[link]):
                continue
            reach_m = head_m[node] + (gain_m.get(link, 0.0) if node not in passed else 0.0)
            if caps[link]:
                reach_m = min(reach_m, network.elevation_m[other] + setting[link])
            if reach_m > head_m[other]:
                head_m[other] = reach_m
                frontier.append((other, passed | {node} if link in gain_m else passed))
