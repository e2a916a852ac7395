"""The cases and times that can govern a branch. Its flows are known in any sizes, so most can be passed over."""

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network import demands_at
from epanet_opt.network.graph import Tree
from epanet_opt.network.loading import pattern_times_s

#: The most instants times nodes that are compared, and the most losses that a plan's tables then hold: 80 MB each.
_MOST_FLOWS, _MOST_LOSSES = 1e7, 1e7
#: Flows this near differ only by rounding.
_SAME_M3_S = 1e-12


def with_governing_instants(subproblem: Subproblem, tree: Tree) -> Subproblem:
    """Take on, for each junction, the instants with most flow to it, its highest minimum and its lowest maximum.

    The ends come first: a fire there also governs the pipes that lead to it.
    """
    network, conditions = subproblem.network, subproblem.study.conditions
    nodes, every = [node for node in tree.order[::-1].tolist() if tree.link[node] >= 0], _every_instant(subproblem)
    held = {(instant.condition, instant.loading.time_s) for instant in subproblem.instants}
    if not nodes or held.issuperset(every) or len(every) * network.n_nodes > _MOST_FLOWS:
        return subproblem
    flow_m3_s, is_held = _drawn_m3_s(subproblem, every), np.array([each in held for each in every])
    low_m = np.transpose([conditions[condition].limits.min_head_m for condition, _ in every])
    high_m = np.transpose([conditions[condition].limits.max_head_m for condition, _ in every])
    most = _MOST_LOSSES / (len(nodes) * subproblem.menu.cost.shape[1])
    for node in nodes:
        flow_m3_s[tree.parent[node]] += flow_m3_s[node]
        rankings = [(flow_m3_s[node], low_m[node]), (low_m[node], flow_m3_s[node])]
        if np.isfinite(high_m[node]).any():
            rankings.append((np.where(np.isfinite(high_m[node]), -flow_m3_s[node], -np.inf), -high_m[node]))
        for is_worst in (_greatest(*ranking) for ranking in rankings):
            is_held[is_worst.argmax()] |= not is_held[is_worst].any() and is_held.sum() < most
    return subproblem.with_instants(every[i] for i in np.flatnonzero(is_held))


def _every_instant(subproblem: Subproblem) -> list[tuple[int, int]]:
    """Return each condition with each of its times. An outage makes another tree, and waits until a plan fails it."""
    times_s, conditions = pattern_times_s(subproblem.network), enumerate(subproblem.study.conditions)
    whole = ((i, x.scenario) for i, x in conditions if not (x.scenario and x.scenario.closed))
    return [(i, time_s) for i, scenario in whole for time_s in ([scenario.time_s] if scenario else times_s)]


def _drawn_m3_s(subproblem: Subproblem, instants: list[tuple[int, int]]) -> Floats:
    """Return nodes x instants."""
    network, drawn_m3_s = subproblem.network, np.zeros((subproblem.network.n_nodes, len(instants)))
    for column, (condition, time_s) in enumerate(instants):
        scenario, usual_m3_s = subproblem.study.conditions[condition].scenario, demands_at(network, time_s)
        drawn_m3_s[: network.n_junctions, column] = scenario.demands(usual_m3_s) if scenario else usual_m3_s
    return drawn_m3_s


def _greatest(first: Floats, second: Floats) -> Bools:
    """By instant: whether it has the greatest `first`, and among those the greatest `second`."""
    is_first = first >= first.max() - _SAME_M3_S
    return np.asarray(is_first & (second >= second[is_first].max() - _SAME_M3_S))
