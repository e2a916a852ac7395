"""The parts of a network that hang from the rest as trees, so that their demands alone decide their flows."""

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.network.graph import Tree, adjacency, feed_tree
from epanet_opt.network.model import Network


def branches(network: Network, usable: Bools) -> Tree:
    """Return the feed routes of the junctions on branches. Every other node has no parent."""
    near, tree = adjacency(network, usable), feed_tree(network, usable)
    degree, is_branch = [len(pairs) for pairs in near], np.zeros(network.n_nodes, dtype=bool)
    for node in tree.order[::-1].tolist():
        if node < network.n_junctions and degree[node] == 1:
            is_branch[node] = True
            degree[tree.parent[node]] -= 1
    return Tree(np.where(is_branch, tree.parent, -1), np.where(is_branch, tree.link, -1), tree.distance, tree.order)
