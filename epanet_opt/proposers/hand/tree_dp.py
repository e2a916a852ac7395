"""The cheapest sizes of a tree for fixed flows, by dynamic programming.

Each node keeps every pair of (head needed, cost of all that it feeds) that no other pair betters.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.network.graph import Tree

#: Beyond this many pairs at a node, the cheapest in each of this many bands of head is kept.
MOST_STATES = 1500


class _Frontier(NamedTuple):
    """Head rises and cost falls."""

    head_m: Floats
    cost: Floats


def _undominated(head_m: Floats, cost: Floats, ceiling_m: float, most: int) -> Ints:
    """Return the states worth keeping. Those that need more head than can ever arrive would only use up bands."""
    order = np.lexsort((cost, head_m))
    order = order[: max(int(np.searchsorted(head_m[order], ceiling_m, "right")), 1)]
    cheapest = np.minimum.accumulate(cost[order])
    kept: Ints = order[np.concatenate([[True], cheapest[1:] < cheapest[:-1]])]
    if len(kept) > most:
        tops_m = np.linspace(head_m[kept[0]], head_m[kept[-1]], most)
        kept = kept[np.unique(np.searchsorted(head_m[kept], tops_m, "right") - 1)]
    return kept


def _within(frontier: _Frontier, head_m: Floats | float) -> Ints:
    """Return the cheapest state that needs no more than each head; the most modest if none does."""
    return np.maximum(np.searchsorted(frontier.head_m, head_m, "right") - 1, 0)


def size_tree(
    tree: Tree, options: Mapping[int, tuple[Floats, Floats]], head_m: Floats, most: int = MOST_STATES
) -> dict[int, int]:
    """Return the option to take for the link that feeds each node.

    `options` gives the head losses and costs of that link. `head_m` is the minimum head at each
    junction, and the given head at each source. If no design is feasible, the nearest comes back.
    """
    # Stands in for no minimum at all, in a way that can be added to.
    floor_m = np.maximum(head_m, -1e6)
    below = {node: _Frontier(floor_m[node : node + 1], np.zeros(1)) for node in options}
    ceiling_m = head_m.astype(float)
    for node in (node for node in tree.order.tolist() if node in options):
        ceiling_m[node] = ceiling_m[tree.parent[node]] - options[node][0].min()
    through: dict[int, tuple[_Frontier, Ints, Floats]] = {}
    for node in (node for node in tree.order[::-1].tolist() if node in options):
        (loss_m, price), own = options[node], below.pop(node)
        needed_m, cost = (own.head_m[:, None] + loss_m).ravel(), (own.cost[:, None] + price).ravel()
        kept = _undominated(needed_m, cost, ceiling_m[tree.parent[node]], most)
        state, option = np.divmod(kept, len(loss_m))
        through[node] = _Frontier(needed_m[kept], cost[kept]), option, own.head_m[state]
        if (parent := int(tree.parent[node])) in below:
            pair = below[parent], through[node][0]
            heads_m = np.concatenate([each.head_m for each in pair]).clip(min=max(each.head_m[0] for each in pair))
            total = pair[0].cost[_within(pair[0], heads_m)] + pair[1].cost[_within(pair[1], heads_m)]
            kept = _undominated(heads_m, total, ceiling_m[parent], most)
            below[parent] = _Frontier(heads_m[kept], total[kept])

    chosen, given_m = {}, head_m.astype(float)
    for node in (node for node in tree.order.tolist() if node in options):
        frontier, option, remaining_m = through[node]
        state = _within(frontier, given_m[tree.parent[node]])
        chosen[node], given_m[node] = int(option[state]), remaining_m[state]
    return chosen
