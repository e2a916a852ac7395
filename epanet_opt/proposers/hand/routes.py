"""Design by shortest feed routes (after Rubinstein, 1977).

Size the tree of feed routes by dynamic programming, leave the loop pipes at their minimum, balance
the looped network, revise the routes where flows turned round, and repeat. Every iterate is
repaired, and the best is kept.
"""

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.clock import now
from epanet_opt.errors import InputError, listing
from epanet_opt.evaluation.evaluator import Candidate, Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.network.graph import Adjacency, Tree, link_lengths_m, tree_flows_m3_s
from epanet_opt.proposers.feed_routes import feeding_directions, routes
from epanet_opt.proposers.hand.rules import device_drops_m, repair
from epanet_opt.proposers.hand.tree_dp import MOST_STATES, size_tree
from epanet_opt.proposers.linear.operating_point import flow_windows
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes
from epanet_opt.search.allowance import Allowance

_MOST_ITERATES = 30
#: In revising routes, a link that the user chose counts this many times shorter.
_PREFERENCE = 1e6


def first_routes(subproblem: Subproblem) -> Tree:
    """Return the shortest routes, with the parents that the user gave."""
    network, given = subproblem.network, _given_parents(subproblem)
    near = [
        [(link, to) for link, to in pairs if given.get(to, node) == node]
        for node, pairs in enumerate(feeding_directions(subproblem))
    ]
    tree = routes(subproblem, near)
    if stranded := [network.node_ids[node] for node in given if tree.parent[node] < 0]:
        raise InputError(
            f"sizing.routes: no water reaches {listing(stranded)} by these routes. "
            "Each node needs an open pipe from its parent, and the routes must not run in a circle."
        )
    return tree


def _given_parents(subproblem: Subproblem) -> dict[int, int]:
    network, where = subproblem.network, "sizing.routes"
    return {
        network.find("junction", a, where): network.find("node", b, where)
        for a, b in subproblem.study.problem.sizing.routes.items()
    }


def size_by_routes(
    evaluator: Evaluator, options: PipeOptions, allowance: Allowance, most_states: int = MOST_STATES
) -> Candidate:
    subproblem = evaluator.subproblem
    network, tree, directions = subproblem.network, first_routes(subproblem), feeding_directions(subproblem)
    weight = link_lengths_m(network)
    weight[tree.link[list(_given_parents(subproblem))]] /= _PREFERENCE
    flow_m3_s = tree_flows_m3_s(network, tree, subproblem.instants[0].loading.demand_m3_s)
    state = options.solve(evaluator, SplitSizes.pure(subproblem, subproblem.menu.count - 1))[0]
    seen: set[bytes] = set()
    iterates = []
    for _ in range(_MOST_ITERATES):
        began = now()
        choices = _size(subproblem, options, tree, flow_m3_s, state, most_states)
        if choices.tobytes() in seen:
            break
        seen.add(choices.tobytes())
        iterates.append(repair(evaluator, options, choices, allowance.with_grace()))
        if allowance.seconds_left <= now() - began or evaluator.evaluations >= allowance.evaluations:
            break
        state = options.solve(evaluator, SplitSizes.pure(subproblem, choices))[0]
        flow_m3_s = options.main_flows(state.flow_m3_s)
        tree = routes(subproblem, _with_the_flow(subproblem, directions, flow_m3_s, tree), weight)
    return best_of(evaluator, np.array(iterates))


def _with_the_flow(subproblem: Subproblem, directions: Adjacency, flow_m3_s: Floats, tree: Tree) -> Adjacency:
    """Keep the directions in which water flows. A node that nothing flows into keeps its route."""
    network = subproblem.network
    downstream = np.where(flow_m3_s > 0, network.end_node, network.start_node)
    flowing = abs(flow_m3_s) > 1e-6 * subproblem.flow_scale_m3_s
    is_fed = np.bincount(downstream[flowing], minlength=network.n_nodes) > 0
    return [
        [
            (link, to)
            for link, to in pairs
            if (flowing[link] and downstream[link] == to if is_fed[to] else tree.link[to] == link)
        ]
        for pairs in directions
    ]


def _size(
    subproblem: Subproblem, options: PipeOptions, tree: Tree, flow_m3_s: Floats, state: State, most_states: int
) -> Ints:
    network, menu, limits = subproblem.network, subproblem.menu, subproblem.instants[0].limits
    losses = options.losses(options.floored(flow_m3_s))
    least, most = flow_windows(options, limits, losses, flow_m3_s)
    size = abs(flow_m3_s[options.pipe])
    outside = np.maximum(size - most, least - size).clip(min=0)
    cost = np.pad(menu.cost[options.site, options.option], (0, len(size) - options.n_sized))
    order = np.argsort(options.pipe, kind="stable")
    suitable = {}
    for pipe, own in zip(
        options.mains.tolist(), np.split(order, np.searchsorted(options.pipe[order], options.mains[1:]))
    ):
        suitable[pipe] = own[outside[own] == outside[own].min()]

    # Loop pipes take the cheapest size that the velocity limits allow.
    taken = {pipe: own[cost[own].argmin()] for pipe, own in suitable.items()}
    drop_m, by_node = device_drops_m(subproblem, tree, state), {}
    for node in np.flatnonzero(tree.link >= 0).tolist():
        fitting = suitable.get(tree.link[node])
        by_node[node] = (
            (drop_m[node : node + 1], np.zeros(1)) if fitting is None else (losses.loss_m[fitting], cost[fitting])
        )
    head_m = np.concatenate([limits.min_head_m, subproblem.loadings()[0].source_head_m])
    for node, option in size_tree(tree, by_node, head_m, most_states).items():
        if tree.link[node] < network.n_pipes:
            taken[tree.link[node]] = suitable[tree.link[node]][option]
    choices = np.zeros(menu.n_genes, dtype=int)
    np.maximum.at(choices, menu.gene, options.option[[taken[pipe] for pipe in menu.pipe.tolist()]])
    return choices
