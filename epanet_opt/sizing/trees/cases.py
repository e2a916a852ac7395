"""The loading cases that can govern a branch. Its flows are known in any sizes, so most cases can be passed over."""

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import Tree

#: The most cases times nodes that are compared, and the most losses that a plan's tables then hold: 160 and 80 MB.
_MOST_FLOWS, _MOST_LOSSES = 2e7, 1e7
#: Flows this near differ only by rounding.
_SAME_M3_S = 1e-12


def with_governing_cases(subproblem: Subproblem, tree: Tree) -> Subproblem:
    """Take on, for each junction, the cases with most flow to it, with its highest minimum and its lowest maximum.

    The ends come first: a fire there also governs the pipes that lead to it.
    """
    network, cases = subproblem.network, {i: x for i, x in enumerate(subproblem.study.conditions) if x.scenario}
    nodes = [node for node in tree.order[::-1].tolist() if tree.link[node] >= 0]
    held = {instant.condition for instant in subproblem.instants}
    if not nodes or cases.keys() <= held or len(cases) * network.n_nodes > _MOST_FLOWS:
        return subproblem
    flow_m3_s, is_held = _drawn_m3_s(subproblem), np.isin(list(cases), list(held))
    low_m = np.transpose([case.limits.min_head_m for case in cases.values()])
    high_m = np.transpose([case.limits.max_head_m for case in cases.values()])
    most = _MOST_LOSSES / (len(nodes) * subproblem.menu.cost.shape[1])
    for node in nodes:
        flow_m3_s[tree.parent[node]] += flow_m3_s[node]
        rankings = [(flow_m3_s[node], low_m[node]), (low_m[node], flow_m3_s[node])]
        if np.isfinite(high_m[node]).any():
            rankings.append((np.where(np.isfinite(high_m[node]), -flow_m3_s[node], -np.inf), -high_m[node]))
        for is_worst in (_greatest(*ranking) for ranking in rankings):
            is_held[is_worst.argmax()] |= not is_held[is_worst].any() and is_held.sum() < most
    return subproblem.with_cases(np.array(list(cases))[is_held].tolist())


def _drawn_m3_s(subproblem: Subproblem) -> Floats:
    """Return nodes x cases."""
    scenarios, network = filter(None, (x.scenario for x in subproblem.study.conditions)), subproblem.network
    demand_m3_s = np.array([x.demands(subproblem.model_loadings[x.time_s].demand_m3_s) for x in scenarios])
    return np.pad(demand_m3_s.T, ((0, network.n_nodes - network.n_junctions), (0, 0)))


def _greatest(first: Floats, second: Floats) -> Bools:
    """By case: whether it has the greatest `first`, and among those the greatest `second`."""
    is_first = first >= first.max() - _SAME_M3_S
    return np.asarray(is_first & (second >= second[is_first].max() - _SAME_M3_S))
