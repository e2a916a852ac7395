"""Which way water can go, and the shortest routes by which it can feed each node."""

from epanet_opt.arrays import Bools, Floats
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network import Status
from epanet_opt.network.graph import Adjacency, Tree, adjacency, link_lengths_m, shortest_tree

#: A source this much lower counts as a metre farther away, in choosing which source feeds a node.
_TYPICAL_GRADIENT = 0.005


def mains_in_service(subproblem: Subproblem, instant: int = 0) -> Bools:
    """By link: open at an instant, and not a twin."""
    usable: Bools = subproblem.instants[instant].loading.status != Status.CLOSED
    usable[subproblem.menu.twin[subproblem.menu.twin != NO_TWIN]] = False
    return usable


def feeding_directions(subproblem: Subproblem) -> Adjacency:
    """Return the ways in which water can go."""
    network = subproblem.network
    one_way, ends = network.is_one_way.tolist(), network.end_node.tolist()
    near = adjacency(network, mains_in_service(subproblem))
    return [[(link, other) for link, other in pairs if not one_way[link] or ends[link] == other] for pairs in near]


def routes(subproblem: Subproblem, near: Adjacency, weight: Floats | None = None, head_weight: float = 1.0) -> Tree:
    """Return the shortest feed routes, with a higher source reaching farther."""
    network, head_m = subproblem.network, subproblem.loadings()[0].source_head_m.copy()
    for pump in network.pumps:  # A source that feeds through a pump is as good as the highest.
        if network.start_node[pump.link] >= network.n_junctions:
            head_m[network.start_node[pump.link] - network.n_junctions] = head_m.max()
    handicap_m = head_weight * (head_m.max() - head_m) / _TYPICAL_GRADIENT
    roots = dict(enumerate(handicap_m.tolist(), network.n_junctions))
    return shortest_tree(near, link_lengths_m(network) if weight is None else weight, roots)
