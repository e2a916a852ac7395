"""The reduced graph that the kernel iterates on.

Branches are peeled off, since their flows follow from the demands. Pipes in series merge into one
edge with one unknown flow. What remains are edges between "rows": the junctions where loops meet,
then the sources. A link whose status can change is an edge of its own, called a device.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Ints, Records
from epanet_opt.hydraulics.ordering import Pattern, analyse, entry_index
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.graph import Adjacency, adjacency

#: A pipe, walked from node `near` to node `far`. `sign` is +1 if that is the pipe's own direction.
SLOT = np.dtype(
    [("link", "u4"), ("near", "u4"), ("far", "u4"), ("sign", "f8"), ("length_m", "f8"), ("minor_loss", "f8")],
    align=True,
)
#: Slots `first` to `last` (exclusive) in series from row `a` to row `b`, and its place among the conductances.
EDGE = np.dtype([("a", "u4"), ("b", "u4"), ("entry", "u4"), ("first", "u4"), ("last", "u4")], align=True)

_Step = tuple[int, int, int]


@dataclass(frozen=True, eq=False)
class Topology:
    #: The pipes of each edge in turn, then the branches, each after the pipe that feeds it.
    slots: Records
    n_edge_slots: int
    #: The devices come first.
    edges: Records
    device_link: Ints
    row_node: Ints
    #: -1 for a node that was peeled or merged away.
    node_row: Ints
    pattern: Pattern


def reduce_network(network: Network, pinned: Bools, switched: Sequence[int] = ()) -> Topology:
    """Reduce a network. `pinned` marks junctions that must stay rows, as their outflow follows their head.

    The links that are `switched` become devices too.
    """
    is_device = _devices(network)
    is_device[list(switched)] = True
    keep = np.pad(pinned, (0, network.n_nodes - network.n_junctions), constant_values=True)
    keep[network.start_node[is_device]] = keep[network.end_node[is_device]] = True
    keep[[control.node for control in network.pressure_controls]] = True
    # The pipes at a node that a valve holds stay apart, so the valve's first flow is the one EPANET gives it.
    held = [
        *network.end_node[network.link_kind == LinkKind.PRV],
        *network.start_node[network.link_kind == LinkKind.PSV],
    ]
    beside = np.isin(network.start_node, held) | np.isin(network.end_node, held)
    keep[network.start_node[beside]] = keep[network.end_node[beside]] = True
    near = adjacency(network, ~is_device)
    used = is_device.tolist()
    branches, degree = _peel(near, keep.tolist(), used)
    is_row = keep | (degree > 2)

    device_link = np.flatnonzero(is_device)
    chains: list[list[_Step]] = [[(i, network.start_node[i], network.end_node[i])] for i in device_link.tolist()]
    chains += _merge(near, is_row.tolist(), used)
    ends = np.array([(chain[0][1], chain[-1][2]) for chain in chains], dtype=int).reshape(-1, 2)
    chains = [[step for step in chain if step[0] < network.n_pipes] for chain in chains]

    nodes = np.flatnonzero(is_row)
    size = int(is_row[: network.n_junctions].sum())
    node_row = np.full(network.n_nodes, -1)
    node_row[nodes] = np.arange(len(nodes))
    a, b = node_row[ends].T
    inner = (a != b) & (np.maximum(a, b) < size)
    node_row[nodes[:size]], pattern = analyse(size, a[inner], b[inner])

    edges = np.zeros(len(chains), EDGE)
    a, b = node_row[ends].T
    edges["a"], edges["b"] = a, b
    # An edge to a source grounds its other row. One that touches no unknown goes to a spare place.
    edges["entry"] = len(pattern.row) + np.where(a != b, np.minimum(np.minimum(a, b), size), size)
    edges["entry"][inner] = entry_index(pattern, a[inner], b[inner])
    counts = np.array([len(chain) for chain in chains], dtype=int)
    edges["last"] = np.cumsum(counts)
    edges["first"] = edges["last"] - counts
    steps = [step for chain in chains for step in chain] + branches[::-1]
    row_node = nodes[np.argsort(node_row[nodes])]
    return Topology(_slots(network, steps), int(counts.sum()), edges, device_link, row_node, node_row, pattern)


def _devices(network: Network) -> Bools:
    tanks = [tank.node for tank in network.tanks]
    is_device: Bools = network.link_kind != LinkKind.PIPE
    is_device |= np.isin(network.start_node, tanks) | np.isin(network.end_node, tanks)
    is_device[[control.link for control in network.pressure_controls]] = True
    return is_device


def _peel(near: Adjacency, keep: list[bool], used: list[bool]) -> tuple[list[_Step], Ints]:
    """Remove dead ends until none is left. Return their pipes, tips first, and the degrees that remain."""
    degree = [len(links) for links in near]
    tips = [node for node, count in enumerate(degree) if count == 1 and not keep[node]]
    peeled = []
    while tips:
        tip = tips.pop()
        link, feeder = next(pair for pair in near[tip] if not used[pair[0]])
        used[link] = True
        peeled.append((link, feeder, tip))
        degree[tip], degree[feeder] = 0, degree[feeder] - 1
        if degree[feeder] == 1 and not keep[feeder]:
            tips.append(feeder)
    return peeled, np.array(degree)


def _merge(near: Adjacency, is_row: list[bool], used: list[bool]) -> list[list[_Step]]:
    """Walk the unused pipes from row to row."""
    chains = []
    for origin in (node for node, row in enumerate(is_row) if row):
        for link, node in near[origin]:
            if used[link]:
                continue
            used[link] = True
            chain = [(link, origin, node)]
            while not is_row[here := chain[-1][2]]:
                onward, there = next(pair for pair in near[here] if not used[pair[0]])
                used[onward] = True
                chain.append((onward, here, there))
            chains.append(chain)
    return chains


def _slots(network: Network, steps: list[_Step]) -> Records:
    link, near, far = np.array(steps, dtype=int).reshape(-1, 3).T
    slots = np.zeros(len(steps), SLOT)
    slots["link"], slots["near"], slots["far"] = link, near, far
    slots["sign"] = np.where(network.start_node[link] == near, 1.0, -1.0)
    slots["length_m"], slots["minor_loss"] = network.length_m[link], network.minor_loss[link]
    return slots
