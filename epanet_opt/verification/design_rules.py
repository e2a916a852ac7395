"""The rules on a design as a whole, judged on the written file."""

from collections.abc import Iterator

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import SAME_PRESSURE_M, Action
from epanet_opt.decisions.study import Study, is_changed, with_every_pipe
from epanet_opt.limits.telescoping import SAME_BORE, room, widest_feeders
from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network, Status, is_passing
from epanet_opt.network.graph import cut_off
from epanet_opt.network.isolation import may_ever_pass, name_barriers
from epanet_opt.problem.added import later_parts
from epanet_opt.units import PLACEHOLDER_DIAMETER_M
from epanet_opt.verification.classes import heads_at_rest_m
from epanet_opt.verification.verdict import Verdict
from epanet_opt.verification.writing import Written


def broken_rules(study: Study, verdict: Verdict, original: Network | None, bought: Bools) -> Iterator[Violation]:
    """`bought` is by pipe of the written file."""
    problem, network = study.problem, verdict.written.network
    if (most := problem.max_works) is not None and original and (works := count_works(original, network)) > most:
        yield Violation("max_works", "", "", works, most)
    bores_m = np.unique(network.diameter_m[bought])
    sizes = int((np.diff(bores_m, prepend=0) > SAME_BORE * bores_m).sum())
    if problem.max_sizes is not None and sizes > problem.max_sizes:
        yield Violation("max_sizes", "", "", sizes, problem.max_sizes)
    if network.has_consumer_emitter.any():
        yield from _emitters_left_out(study, network)
    if problem.telescoping:
        yield from _too_wide(verdict, bought)
    if problem.max_static_pressure is not None:
        yield from _over_static(study, verdict.written)


def _emitters_left_out(study: Study, network: Network) -> Iterator[Violation]:
    """Yield each consumer's emitter to which no pipe is laid, though one could be. A valve may shut one off."""
    possible = with_every_pipe(study.network, study.specs)
    could_be_fed = possible.has_consumer_emitter & ~cut_off(possible, may_ever_pass(possible))[: possible.n_junctions]
    barriers = name_barriers(network, may_ever_pass(network))
    for name in (possible.node_ids[node] for node in np.flatnonzero(could_be_fed)):
        if (node := network.node_index[name]) in barriers:
            yield Violation("cut_off", name, "", 0.0, 0.0, barriers[node])


def _too_wide(verdict: Verdict, bought: Bools) -> Iterator[Violation]:
    network, peak = verdict.written.network, verdict.scored[0]
    flow_m3_s = np.where(is_passing(peak.run.status[peak.row]), peak.run.flow_m3_s[peak.row], 0)
    feeder = widest_feeders(network, network.diameter_m[None], flow_m3_s[None], bought[None])
    for pipe in np.flatnonzero(room(network.diameter_m[None], feeder)[0] < 0):
        own_m, widest_m = network.diameter_m[[pipe, feeder[0, pipe]]].tolist()
        yield Violation("telescoping", network.link_ids[pipe], "", own_m, widest_m, network.link_ids[feeder[0, pipe]])


def _over_static(study: Study, written: Written) -> Iterator[Violation]:
    nodes, ground_m = written.node[: study.network.n_junctions], study.network.elevation_m
    head_m, most_m = heads_at_rest_m(study, written.network)[nodes], study.most_static_head_m
    for node in sorted(np.flatnonzero(head_m > most_m + SAME_PRESSURE_M), key=lambda x: most_m[x] - head_m[x]):
        static_m, bound_m = (float(x[node] - ground_m[node]) for x in (head_m, most_m))
        yield Violation("max_static_pressure", study.network.node_ids[node], "", static_m, bound_m)


def bought_pipes(study: Study, design: Design, written: Written) -> Bools:
    """By pipe of the written file. Where a pipe may be kept, a segment of its old size is."""
    menu, network, parent = study.menu, written.network, written.parent_pipe
    action, is_bought = menu.chosen(menu.action, design.choices), np.zeros(study.network.n_pipes, dtype=bool)
    is_bought[menu.pipe[(action == Action.REPLACE) & (menu.chosen(menu.diameter_m, design.choices) > 0)]] = True
    is_bought[menu.twin[action == Action.PARALLEL]] = True
    mixed = [site for site in design.segments if (menu.action[site] != Action.REPLACE).any()]
    return np.where(
        np.isin(parent, menu.pipe[mixed]),
        abs(network.diameter_m / study.network.diameter_m[parent] - 1) > SAME_BORE,
        is_bought[parent],
    )


def count_works(original: Network, network: Network) -> int:
    """Count the pipes that differ from the original's, or are new. The segments of a pipe are one."""
    whole = np.arange(network.n_pipes)
    for pipe, name in reversed([*enumerate(network.pipe_ids)]):
        whole[[x for x in later_parts(network, name) if network.link_ids[x] not in original.link_index]] = pipe
    there = np.array([original.link_index.get(network.link_ids[pipe], -1) for pipe in whole])
    there[there >= original.n_pipes] = -1
    was_m, is_m = (np.where(x.diameter_m < PLACEHOLDER_DIAMETER_M, 0.0, x.diameter_m) for x in (original, network))
    was_m = np.append(was_m, 0.0)[there]
    was_closed, is_closed = original.status[there] == Status.CLOSED, network.status[: network.n_pipes] == Status.CLOSED
    differs = is_changed(was_m, original.roughness[there], is_m, network.roughness)
    return len(np.unique(whole[differs | ((was_closed != is_closed) & (is_m > 0))]))
