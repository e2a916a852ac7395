"""The two conventional hand rules, and the repair that an engineer would make after them."""

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.network import bore_area_m2
from epanet_opt.network.graph import (
    Tree,
    link_lengths_m,
    tree_flows_m3_s,
)
from epanet_opt.problem.limits import Check
from epanet_opt.proposers.feed_routes import feeding_directions, routes
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes
from epanet_opt.search.allowance import Allowance

_MOST_REBALANCINGS, _MOST_REPAIRS = 10, 200


def _first_that_suits(subproblem: Subproblem, suits: Bools) -> Ints:
    """Return, by gene, the first option that suits all its sites, or else the largest."""
    menu, choices = subproblem.menu, np.zeros(subproblem.menu.n_genes, dtype=int)
    np.maximum.at(choices, menu.gene, np.where(suits.any(axis=1), suits.argmax(axis=1), menu.count[menu.gene] - 1))
    return choices


def _cheapest_as_wide(subproblem: Subproblem, choices: Ints) -> Ints:
    """Nobody buys a product when a wider one is cheaper."""
    cost = subproblem.menu.gene_cost
    return np.asarray(np.where(np.arange(cost.shape[1]) >= choices[:, None], cost, np.inf).argmin(axis=1))


def for_velocity(subproblem: Subproblem, flow_m3_s: Floats, velocity_m_s: float) -> Ints:
    """Return the smallest sizes that carry some flows at no more than a velocity."""
    menu = subproblem.menu
    area_m2 = bore_area_m2(menu.diameter_m) + bore_area_m2(menu.twin_diameter_m)
    return _first_that_suits(subproblem, area_m2 * velocity_m_s >= abs(flow_m3_s[menu.pipe, None]))


def velocity_rule(evaluator: Evaluator, options: PipeOptions) -> Ints:
    """Give each pipe the smallest size that keeps to the design velocity, rebalancing any loops."""
    subproblem = evaluator.subproblem
    given = subproblem.network.units.to_si(
        subproblem.study.problem.sizing.design_velocity, "velocity", "sizing.design_velocity"
    )
    tree = routes(subproblem, feeding_directions(subproblem))
    choices = for_velocity(
        subproblem, tree_flows_m3_s(subproblem.network, tree, subproblem.instants[0].loading.demand_m3_s), given
    )
    for _ in range(_MOST_REBALANCINGS):
        flows = [
            abs(options.main_flows(state.flow_m3_s))
            for state in options.solve(evaluator, SplitSizes.pure(subproblem, choices))
        ]
        choices, before = for_velocity(subproblem, np.max(flows, axis=0), given), choices
        if (choices == before).all():
            break
    return choices


def device_drops_m(subproblem: Subproblem, tree: Tree, state: State) -> Floats:
    """By node: the head lost in the pump or valve that feeds it, if one does."""
    fed = tree.link >= subproblem.network.n_pipes
    return np.where(fed, state.head_m[tree.parent] - state.head_m, 0.0)


def gradient_rule(evaluator: Evaluator, options: PipeOptions) -> Ints:
    """Spend the available head evenly along the route to the critical node, and likewise in each branch."""
    subproblem = evaluator.subproblem
    network, menu, instant = subproblem.network, subproblem.menu, subproblem.instants[0]
    tree = routes(subproblem, feeding_directions(subproblem))
    loss_m = options.losses(options.floored(tree_flows_m3_s(network, tree, instant.loading.demand_m3_s))).loss_m
    start = options.solve(evaluator, SplitSizes.pure(subproblem, menu.count - 1))[0]
    drop_m = device_drops_m(subproblem, tree, start)

    # Number the nodes so that all those fed through one node follow it.
    size, place, free = (
        tree.accumulate(np.ones(network.n_nodes)).astype(int),
        np.zeros(network.n_nodes, dtype=int),
        {-1: 0},
    )
    lost_m = np.zeros(network.n_nodes)
    for node in tree.order.tolist():
        parent = int(tree.parent[node])
        place[node], free[node] = free[parent], free[parent] + 1
        free[parent] += size[node]
        lost_m[node] = lost_m[parent] + drop_m[node] if parent >= 0 else 0
    ordered = tree.order[np.argsort(place[tree.order])]
    needed_m = (
        np.pad(instant.limits.min_head_m, (0, network.n_nodes - network.n_junctions), constant_values=-np.inf) + lost_m
    )[ordered]
    distance_m, head_m = tree.distance[ordered], start.head_m.copy()
    first = np.searchsorted(options.site, np.arange(len(menu.pipe) + 1))
    site_of, suits = (
        dict(zip(menu.pipe.tolist(), range(len(menu.pipe)))),
        np.ones(menu.cost.shape, dtype=bool),
    )
    fixed_m = np.pad(options.by_pipe(loss_m), (0, network.n_links - network.n_pipes))
    for node in tree.order[tree.parent[tree.order] >= 0].tolist():
        parent, link = tree.parent[node], int(tree.link[node])
        head_m[node] = head_m[parent] - fixed_m[link]
        if (site := site_of.get(link)) is not None:
            below = slice(place[node], place[node] + size[node])
            gradient = np.min((head_m[parent] - needed_m[below]) / (distance_m[below] - tree.distance[parent]))
            losses_m = loss_m[first[site] : first[site + 1]]
            suits[site] = False
            suits[site, : len(losses_m)] = losses_m <= gradient * network.length_m[link]
            head_m[node] = head_m[parent] - losses_m[suits[site].argmax() if suits[site].any() else -1]
    return _first_that_suits(subproblem, suits)


def repair(evaluator: Evaluator, options: PipeOptions, choices: Ints, allowance: Allowance) -> Ints:
    """Enlarge the pipes that run too fast or feed a wider one, and the steepest on the way to each node short."""
    subproblem = evaluator.subproblem
    network, menu, choices = subproblem.network, subproblem.menu, _cheapest_as_wide(subproblem, choices)
    gene_of = np.full(network.n_links, -1)
    gene_of[menu.pipe] = menu.gene
    gene_of[menu.twin[menu.twin != NO_TWIN]] = menu.gene[menu.twin != NO_TWIN]
    for _ in range(_MOST_REPAIRS):
        can_grow = (gene_of >= 0) & (choices < menu.count - 1)[gene_of]
        grow = np.zeros(network.n_links, dtype=bool)
        for instant, state in enumerate(states := options.solve(evaluator, SplitSizes.pure(subproblem, choices))):
            broken = evaluator.broken(instant, state, subproblem.study.sizes(choices)[0])
            grow[broken["element"][broken["kind"] >= Check.MAX_VELOCITY]] = True
            steepest = _steepest_upstream(subproblem, state, can_grow)[
                broken["element"][broken["kind"] <= Check.MIN_PRESSURE]
            ]
            grow[steepest[steepest >= 0]] = True
        before, is_late = choices.copy(), allowance.seconds_left <= 0
        choices[np.unique(gene_of[grow & can_grow & (not is_late)])] += 1
        choices = _cheapest_as_wide(subproblem, choices)
        choices = evaluator.rules.telescoped(choices, states[0].flow_m3_s) if states else choices
        if is_late or (choices == before).all():
            break
    return choices


def _steepest_upstream(subproblem: Subproblem, state: State, can_grow: Bools) -> Ints:
    """By node: the steepest pipe that can grow, or -1, going up the largest inflow at each node."""
    network = subproblem.network
    forward = state.flow_m3_s >= 0
    upstream, downstream = (
        np.where(forward, network.start_node, network.end_node),
        np.where(forward, network.end_node, network.start_node),
    )
    steepness = np.where(
        can_grow,
        abs(state.head_m[upstream] - state.head_m[downstream]) / link_lengths_m(network).clip(min=1e-9),
        -1.0,
    )
    by_flow = np.argsort(abs(state.flow_m3_s))
    best, parent = np.full(network.n_nodes, steepness.argmin()), np.arange(network.n_nodes)
    feeding = by_flow[downstream[by_flow] < network.n_junctions]
    best[downstream[feeding]], parent[downstream[feeding]] = feeding, upstream[feeding]
    found = np.where(parent != np.arange(network.n_nodes), steepness[best], -1.0)
    for _ in range(network.n_nodes.bit_length()):  # Each pass doubles the distance looked upstream.
        best, found, parent = (
            np.where(found[parent] > found, best[parent], best),
            np.maximum(found[parent], found),
            parent[parent],
        )
    return np.where(found >= 0, best, -1)
