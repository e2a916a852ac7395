"""Which nodes no water can reach: in one solved state, and in any state that the model allows."""

from collections.abc import Iterable, Sequence

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.errors import listing
from epanet_opt.network.graph import adjacency, cut_off, shortest_tree
from epanet_opt.network.model import NO_PATTERN, LinkKind, Network, Order, Status, is_passing
from epanet_opt.units import ADRIFT_M, PLACEHOLDER_DIAMETER_M

#: A pump that an empty tank has stopped lifts less than this.
LEAST_LIFT_M = 0.01


def has_shut_off_head(network: Network) -> Bools:
    """By link: whether it is a pump with a curve. One of constant power has no head at rest."""
    return np.isin(np.arange(network.n_links), [pump.link for pump in network.pumps if pump.curve])


def passes_water(network: Network, status: Ints, head_m: Floats) -> Bools:
    """By link, in a solved state. A valve that starves what lies beyond it shows by an absurd drop in head."""
    passing, pipes = is_passing(status), network.n_pipes
    passing[:pipes] &= network.diameter_m >= PLACEHOLDER_DIAMETER_M
    lift_m = head_m[network.end_node] - head_m[network.start_node]
    passing[pipes:] &= abs(lift_m[pipes:]) < ADRIFT_M
    # A pump that runs against a dead end is reported as shut, yet it holds the head beyond it.
    pressing = (status == Status.SHUT) & (lift_m > LEAST_LIFT_M)
    pressing &= pressing.any() and has_shut_off_head(network)
    while (pressing := pressing & ~passing & (lift_m < ADRIFT_M)).any():
        is_off = cut_off(network, passing)
        if not (holding := pressing & ~is_off[network.start_node] & is_off[network.end_node]).any():
            break
        passing |= holding
    return passing


def shut_off(network: Network, status: Ints, head_m: Floats) -> Bools:
    """By node, in a solved state: whether nothing holds its head."""
    passing = passes_water(network, status, head_m)
    return np.zeros(network.n_nodes, dtype=bool) if passing.all() else cut_off(network, passing)


def name_barriers(network: Network, passing: Bools) -> dict[int, str]:
    """For each node that is shut off, name the links between its part of the network and the parts that are fed."""
    is_off, ends = cut_off(network, passing), (network.start_node, network.end_node)
    inside, border = is_off[ends[0]] & is_off[ends[1]], np.flatnonzero(is_off[ends[0]] != is_off[ends[1]])
    near, found = adjacency(network, inside), dict[int, str]()
    for first in np.flatnonzero(is_off).tolist():
        if first not in found:
            part = shortest_tree(near, np.ones(network.n_links), {first: 0.0}).order
            links = border[np.isin(ends[0][border], part) | np.isin(ends[1][border], part)]
            found |= dict.fromkeys(part.tolist(), listing(network.link_ids[link] for link in links))
    return found


def possible_directions(network: Network, orders: Sequence[Order] = ()) -> tuple[Bools, Bools]:
    """By link: whether anything in the model, or these orders, can let water through forwards, and backwards."""
    is_regulator = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV))
    forwards, wide_open = network.status != Status.CLOSED, network.status == Status.OPEN
    forwards[[pump.link for pump in network.pumps if pump.speed_pattern != NO_PATTERN]] = True
    for order in (*network.orders, *orders):
        forwards[order.link] |= order.status != Status.CLOSED
        wide_open[order.link] |= order.status == Status.OPEN
    return forwards, forwards & (~network.is_one_way | (is_regulator & wide_open))


def may_ever_pass(network: Network) -> Bools:
    """By link: whether it is there, and anything in the model can open it."""
    may_pass = possible_directions(network)[0]
    may_pass[: network.n_pipes] &= network.diameter_m >= PLACEHOLDER_DIAMETER_M
    return may_pass


def out_of_reach(network: Network, forwards: Bools, backwards: Bools, roots: Iterable[int]) -> Bools:
    """By node: whether no water can come to it from the roots, along links in the directions given."""
    ends = network.end_node.tolist()
    near = [
        [(link, other) for link, other in pairs if (forwards if ends[link] == other else backwards)[link]]
        for pairs in adjacency(network, forwards | backwards)
    ]
    return np.isinf(shortest_tree(near, np.ones(network.n_links), dict.fromkeys(roots, 0.0)).distance)
