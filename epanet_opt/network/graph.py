"""The network as a graph: what is connected, shortest feed routes, and loops."""

import heapq
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.network.loading import demands_at, peak_time_s
from epanet_opt.network.model import Network, bore_area_m2
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: For each node, its (link, node at the other end) pairs.
Adjacency = list[list[tuple[int, int]]]
#: Links with their direction of travel: +1 from start node to end node, -1 against.
Path = list[tuple[int, int]]

#: What a diameter in metres or feet looks like as a number. Less is a placeholder.
_IN_LENGTH_UNITS = 0.01, 5.0
#: No main runs this fast. Feet read as inches raise a velocity 144 times.
_IMPOSSIBLE_VELOCITY_M_S = 20.0


@dataclass(frozen=True, eq=False)
class Tree(ReadOnlyArrays):
    """Feed routes from the sources. A source or an unreached node has parent and link -1."""

    parent: Ints
    link: Ints
    distance: Floats
    #: The reached nodes, each after its parent.
    order: Ints

    def accumulate(self, by_node: Floats) -> Floats:
        """Return, for each node, the sum of a quantity over it and all that it feeds."""
        total = by_node.astype(float).tolist()
        parent = self.parent.tolist()
        for node in self.order[::-1].tolist():
            if parent[node] >= 0:
                total[parent[node]] += total[node]
        return np.array(total)

    def route(self, node: int) -> list[int]:
        """Return the nodes from this one up to its source."""
        nodes = [node]
        while self.parent[nodes[-1]] >= 0:
            nodes.append(int(self.parent[nodes[-1]]))
        return nodes


def adjacency(network: Network, usable: Bools | None = None) -> Adjacency:
    near: Adjacency = [[] for _ in range(network.n_nodes)]
    starts, ends = network.start_node.tolist(), network.end_node.tolist()
    for link in range(network.n_links) if usable is None else np.flatnonzero(usable).tolist():
        near[starts[link]].append((link, ends[link]))
        near[ends[link]].append((link, starts[link]))
    return near


def link_lengths_m(network: Network) -> Floats:
    """Return a length for every link: pumps and valves have none."""
    return np.pad(network.length_m, (0, network.n_links - network.n_pipes))


def shortest_tree(near: Adjacency, weight: Floats, roots: dict[int, float]) -> Tree:
    """Grow shortest routes from the roots, each starting at its own distance (Dijkstra)."""
    size, cost = len(near), weight.tolist()
    parent, via, distance, order = [-1] * size, [-1] * size, [math.inf] * size, []
    for root, start in roots.items():
        distance[root] = start
    queue = sorted((start, root) for root, start in roots.items())
    while queue:
        reached, node = heapq.heappop(queue)
        if reached > distance[node]:
            continue
        order.append(node)
        for link, other in near[node]:
            if reached + cost[link] < distance[other] and other not in roots:
                distance[other], parent[other], via[other] = reached + cost[link], node, link
                heapq.heappush(queue, (distance[other], other))
    return Tree(np.array(parent), np.array(via), np.array(distance), np.array(order))


def feed_tree(network: Network, usable: Bools | None = None, weight: Floats | None = None) -> Tree:
    """Return the shortest routes from the nearest source, by length unless weights are given."""
    roots = dict.fromkeys(range(network.n_junctions, network.n_nodes), 0.0)
    return shortest_tree(adjacency(network, usable), link_lengths_m(network) if weight is None else weight, roots)


def cut_off(network: Network, usable: Bools | None = None, roots: list[int] | None = None) -> Bools:
    """By node, whether no chain of usable links joins it to a root; by default, to a source."""
    return _cut_off(
        network, None if usable is None else usable.tobytes(), None if roots is None else tuple(roots)
    ).copy()


@lru_cache(maxsize=8)
def _cut_off(network: Network, usable: bytes | None, roots: tuple[int, ...] | None) -> Bools:
    """The steps of a simulation ask the same over and over."""
    near, reached = (
        adjacency(network, None if usable is None else np.frombuffer(usable, bool)),
        [False] * network.n_nodes,
    )
    frontier = list(range(network.n_junctions, network.n_nodes) if roots is None else roots)
    for node in frontier:
        reached[node] = True
    while frontier:
        for _, other in near[frontier.pop()]:
            if not reached[other]:
                reached[other] = True
                frontier.append(other)
    return ~np.array(reached)


def has_design(network: Network) -> bool:
    """Whether the diameters in the file make a working network, rather than stand in for a design."""
    real = np.pad(
        network.diameter_m >= PLACEHOLDER_DIAMETER_M,
        (0, network.n_links - network.n_pipes),
        constant_values=True,
    )
    return bool(real.all()) or not (cut_off(network, real)[: network.n_junctions] & network.has_consumer).any()


def chords(tree: Tree, usable: Bools) -> Ints:
    """Return the usable links outside the tree. Each closes one loop, or joins two sources."""
    outside = usable.copy()
    outside[tree.link[tree.link >= 0]] = False
    return np.flatnonzero(outside)


def loop_through(network: Network, tree: Tree, chord: int) -> Path:
    """Return the loop that a chord closes, in order of travel, or the path between two sources."""
    before, after = tree.route(int(network.start_node[chord])), tree.route(int(network.end_node[chord]))
    while len(before) > 1 and len(after) > 1 and before[-2] == after[-2]:
        before.pop()
        after.pop()

    def step(node: int, downwards: bool) -> tuple[int, int]:
        link = int(tree.link[node])
        return link, 1 if (network.end_node[link] == node) == downwards else -1

    return [*(step(n, True) for n in before[-2::-1]), (chord, 1), *(step(n, False) for n in after[:-1])]


def tree_flows_m3_s(network: Network, tree: Tree, demand_m3_s: Floats) -> Floats:
    """Return the flow of every link when the tree alone carries the demand."""
    carried = tree.accumulate(np.pad(demand_m3_s, (0, network.n_nodes - network.n_junctions)))
    fed = np.flatnonzero(tree.link >= 0)
    flow_m3_s = np.zeros(network.n_links)
    flow_m3_s[tree.link[fed]] = np.where(network.end_node[tree.link[fed]] == fed, 1, -1) * carried[fed]
    return flow_m3_s


def largest_inflows(network: Network, flow_m3_s: Floats) -> dict[int, int]:
    """Return, by node that water enters, the link that brings it most."""
    entered = np.where(flow_m3_s > 0, network.end_node, network.start_node)
    return {int(entered[link]): int(link) for link in np.argsort(abs(flow_m3_s)) if flow_m3_s[link]}


def feeding_path(network: Network, flow_m3_s: Floats, node: int) -> tuple[list[int], list[int]]:
    """Return the nodes and links from a source to a node, going up the largest inflow at each node."""
    feeder, upstream = (
        largest_inflows(network, flow_m3_s),
        np.where(flow_m3_s > 0, network.start_node, network.end_node),
    )
    nodes, links = [node], dict[int, None]()
    while nodes[-1] < network.n_junctions and nodes[-1] in feeder and feeder[nodes[-1]] not in links:
        links[feeder[nodes[-1]]] = None
        nodes.append(int(upstream[feeder[nodes[-1]]]))
    return nodes[::-1], list(links)[::-1]


def doubt_about_diameters(network: Network) -> str | None:
    """Ask whether the diameters are in metres or feet, if pipes with such numbers cannot carry the demand."""
    units, (least, most) = network.units, _IN_LENGTH_UNITS
    typed = network.diameter_m / units.diameter_m
    if not ((typed >= least) & (typed < most)).any():
        return None
    # However the flow divides, all that is drawn beyond the narrow pipes must pass through the first of them.
    beyond = cut_off(network, np.pad(typed >= most, (0, network.n_links - network.n_pipes), constant_values=True))
    first = (beyond[network.start_node] != beyond[network.end_node])[: network.n_pipes]
    drawn_m3_s = demands_at(network, peak_time_s(network))[beyond[: network.n_junctions]].sum()
    suspects = np.flatnonzero(first & (typed >= least))
    if not suspects.size or drawn_m3_s <= _IMPOSSIBLE_VELOCITY_M_S * bore_area_m2(network.diameter_m[first]).sum():
        return None
    wrong, right = (say("feet"), say("inches")) if units.is_us else (say("metres"), say("millimetres"))
    return say(
        "{name}: pipe {link} is {typed:g} {diameter} wide, too narrow for the demand. Are the diameters in "
        "{wrong}? With {flow}, EPANET takes them in {right}: multiply them by {factor:g}.",
        name=network.name,
        link=network.link_ids[suspects[0]],
        typed=typed[suspects[0]],
        diameter=units.diameter,
        wrong=wrong,
        flow=units.flow,
        right=right,
        factor=units.length_m / units.diameter_m,
    )


def refuse_placeholders(network: Network) -> None:
    """Refuse a network whose diameters give no heads that mean anything."""
    if doubt := doubt_about_diameters(network):
        raise InputError(f"{doubt} If they only stand in for a design, find it with `epanet-opt size`.")
    if not has_design(network):
        names = listing(network.link_ids[pipe] for pipe in np.flatnonzero(network.diameter_m < PLACEHOLDER_DIAMETER_M))
        raise InputError(
            f"{network.name} has placeholder diameters, in pipes {names}, so it has no heads yet. "
            "Give them real ones, or find them with `epanet-opt size`."
        )
