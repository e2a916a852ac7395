"""Mains that run by gravity into a tank or a reservoir. Without its inlet, such a main is a branch like any other."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.chambers import End, branches_of
from epanet_opt.decisions.menu import SAME_PRESSURE_M
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.study import Study, with_every_pipe
from epanet_opt.epanet import Run
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.graph import Tree
from epanet_opt.network.isolation import possible_directions
from epanet_opt.problem.added import later_reaches
from epanet_opt.problem.deliveries import LEAST_DELIVERY_M3_S, run_of
from epanet_opt.problem.limits import case_orders
from epanet_opt.proposers.instants import spare_inflow_m3_s
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes
from epanet_opt.verification.judging import tank_reference

#: Chambers leave a main less fall, so it may carry as little as this share of what the smallest pipes do without any.
_LEAST_OF_SMALLEST = 0.4
#: No main is planned for less.
_TRICKLE_M3_S = 1e-4


@dataclass(frozen=True)
class Inlet:
    """The last link of a main, by its IDs in the model as it was given."""

    link: str
    tank: str
    #: The flow that it must carry; and about the least that it can, in sizes that do so.
    needed_m3_s: float
    least_m3_s: float

    def end_in(self, network: Network) -> End:
        """`network` may have the pipe cut into reaches."""
        tank = network.node_index[self.tank]
        links = [network.link_index[self.link], *(reach for reach, _ in later_reaches(network, self.link))]
        link = next(x for x in links if tank in (network.start_node[x], network.end_node[x]))
        return End(link, int(network.start_node[link] + network.end_node[link] - tank), tank)


def find_inlets(study: Study) -> tuple[Inlet, ...]:
    """Return the links by which water only ever enters a tank or a reservoir, on a route from higher ground."""
    network = study.network
    if network.n_nodes - network.n_junctions < 2:
        return ()
    subproblem, run = Subproblem.first(study), _original_run(study)
    menu, evaluator, options = study.menu, Evaluator(subproblem), PipeOptions(subproblem)
    largest, smallest = (
        options.main_flows(options.solve(evaluator, SplitSizes.pure(subproblem, choices))[0].flow_m3_s)
        for choices in (menu.count - 1, (menu.diameter_m[menu.first_site] > 0).argmax(axis=1))
    )
    static_m = study.static_head_m()
    ends = [end for end in _every_end(study) if _only_enters(network, end, largest, run, static_m)]
    tree, inlets = branches_of(study, ends), []
    for end in (end for end in ends if _falls(network, tree, end)):
        needed_m3_s = _needed_m3_s(study, run, end, ends) if run else 0.0
        least_m3_s = max(needed_m3_s, _LEAST_OF_SMALLEST * end.sign(network) * smallest[end.link], _TRICKLE_M3_S)
        inlets.append(Inlet(network.link_ids[end.link], network.node_ids[end.tank], needed_m3_s, least_m3_s))
    return tuple(inlets)


def _original_run(study: Study) -> Run | None:
    """Return the run that tanks and deliveries are held to, if there is one."""
    return tank_reference(study) or (run_of(study.original, study.conditions[0]) if study.has_deliveries else None)


def _every_end(study: Study) -> list[End]:
    """Return the ways into tanks and reservoirs that can be open. A main beside a pipe counts with it."""
    network, is_main = study.network, study.network.link_kind != LinkKind.PUMP
    is_main[study.menu.twin[study.menu.twin != NO_TWIN]] = False
    forwards, backwards = possible_directions(with_every_pipe(network, study.specs), case_orders(study.conditions))
    return [
        End(link, other, tank)
        for link, nodes in enumerate(zip(network.start_node.tolist(), network.end_node.tolist()))
        for (other, tank), may_pass in ((nodes, forwards), (nodes[::-1], backwards))
        if tank >= network.n_junctions and is_main[link] and may_pass[link]
    ]


def _inflow_m3_s(network: Network, end: End, run: Run, flow_m3_s: Floats) -> Floats:
    """`flow_m3_s` has a column for each link of the run, whose network may lack this one."""
    link = run.network.link_index.get(network.link_ids[end.link])
    return np.zeros(len(flow_m3_s)) if link is None else end.sign(network) * flow_m3_s[:, link]


def _only_enters(network: Network, end: End, largest_m3_s: Floats, run: Run | None, static_m: Floats) -> bool:
    """A chamber would stop a tank from giving water back. An inlet may be shut all the time that is judged."""
    earlier_m3_s = _inflow_m3_s(network, end, run, run.flow_m3_s) if run else np.zeros(0)
    seen_m3_s = np.append(earlier_m3_s, end.sign(network) * largest_m3_s[end.link])
    may_enter = seen_m3_s.max() > LEAST_DELIVERY_M3_S or static_m[end.parent] > static_m[end.tank] + SAME_PRESSURE_M
    return bool(may_enter and seen_m3_s.min() > -LEAST_DELIVERY_M3_S)


def _falls(network: Network, tree: Tree, end: End) -> bool:
    is_fed = np.isfinite(tree.distance[end.parent]) and end.tank not in tree.route(end.parent)
    return bool(is_fed and network.elevation_m[tree.route(end.parent)].max() > network.elevation_m[end.tank])


def _needed_m3_s(study: Study, run: Run, end: End, ends: list[End]) -> float:
    """Each inlet of a tank is to bring what it did on average, less its part of what the tank may do without."""
    network, source = study.network, end.tank - study.network.n_junctions
    own = (each for each in ends if each.tank == end.tank)
    mean_m3_s = {each: float(_inflow_m3_s(network, each, run, run.mean_flow_m3_s[None])[0]) for each in own}
    spare_m3_s = spare_inflow_m3_s(study, run, np.full(len(network.tanks), study.tank_tolerance_m))[source]
    total_m3_s = sum(mean_m3_s.values())
    return float(mean_m3_s[end] * (1 - spare_m3_s / total_m3_s)) if spare_m3_s < total_m3_s else 0.0
