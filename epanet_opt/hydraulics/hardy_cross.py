"""Hardy Cross's method of flow corrections, for comparing with a hand calculation."""

import numpy as np

from epanet_opt.arrays import Bools, Ints
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.laws import head_losses
from epanet_opt.hydraulics.solver import State
from epanet_opt.network import Loading, Network, Status, bore_area_m2
from epanet_opt.network.graph import (
    Path,
    Tree,
    adjacency,
    chords,
    feed_tree,
    loop_through,
    shortest_tree,
    tree_flows_m3_s,
)

MAX_LOOPS = 200
_MOST_ITERATIONS, _TABULATED_ITERATIONS = 5000, 50
_CLOSURE_M = 1e-6

#: Iteration, loop, pipe, its flow and loss in the loop's direction, their gradient, and the loop's correction.
Correction = tuple[int, int, str, float, float, float, float]


def find_loops(network: Network, tree: Tree, usable: Bools) -> list[Path]:
    """Return independent loops, as short as they come, and the paths between sources."""
    closing = sorted(chords(tree, usable).tolist(), key=lambda chord: len(loop_through(network, tree, chord)))
    if len(closing) > MAX_LOOPS:
        raise InputError(
            f"{network.name} has {len(closing)} loops; Hardy Cross takes {MAX_LOOPS}. Use the gradient method."
        )
    known, loops = usable.copy(), []
    known[closing] = False
    for chord in closing:
        # Each loop may use the chords before its own, which keeps it short and the set independent.
        start, end = int(network.start_node[chord]), int(network.end_node[chord])
        around = shortest_tree(adjacency(network, known), np.ones(network.n_links), {end: 0.0})
        loops.append(loop_through(network, around if around.parent[start] >= 0 else tree, chord))
        known[chord] = around.parent[start] >= 0
    return loops


def hardy_cross(network: Network, loading: Loading, status: Ints) -> tuple[State, list[Correction]]:
    """Balance a network of plain pipes, one loop after another. Return the first iterations too."""
    usable = status == Status.OPEN
    tree = feed_tree(network, usable)
    flow_m3_s = tree_flows_m3_s(network, tree, loading.demand_m3_s)
    head_m = np.concatenate([np.full(network.n_junctions, np.nan), loading.source_head_m])
    loops = []
    for path in find_loops(network, tree, usable):
        pipes, signs = np.transpose(path)
        first = (network.start_node if signs[0] > 0 else network.end_node)[pipes[0]]
        last = (network.end_node if signs[-1] > 0 else network.start_node)[pipes[-1]]
        loops.append((pipes, signs, 0.0 if first == last else head_m[first] - head_m[last]))
        if first != last:  # Between sources nothing may flow yet, and at zero flow there is no gradient to divide by.
            flow_m3_s[pipes] += signs * 0.3 * bore_area_m2(network.diameter_m[pipes]).min()

    steps: list[Correction] = []
    for iteration in range(1, _MOST_ITERATIONS + 1):
        worst_m = 0.0
        for number, (pipes, signs, drop_m) in enumerate(loops, 1):
            along = signs * flow_m3_s[pipes]
            loss_m, gradient = head_losses(network, pipes, network.diameter_m[pipes], network.roughness[pipes], along)
            correction = float((drop_m - loss_m.sum()) / gradient.sum())
            flow_m3_s[pipes] += signs * correction
            worst_m = max(worst_m, abs(drop_m - loss_m.sum()))
            if iteration <= _TABULATED_ITERATIONS:
                for pipe, flow, loss, slope in zip(pipes, along, loss_m, gradient):
                    steps.append((iteration, number, network.link_ids[pipe], flow, loss, slope, correction))
        if worst_m <= _CLOSURE_M:
            break
    loss_m = head_losses(network, np.arange(network.n_pipes), network.diameter_m, network.roughness, flow_m3_s)[0]
    for node in tree.order[tree.link[tree.order] >= 0]:
        link = tree.link[node]
        head_m[node] = head_m[tree.parent[node]] - loss_m[link] * (1 if network.end_node[link] == node else -1)
    return State(head_m, flow_m3_s, status, bool(worst_m <= _CLOSURE_M), iteration), steps
