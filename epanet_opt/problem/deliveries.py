"""Water that must still get where it went: to a reservoir, or to a tank in a model without a duration."""

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet import Run, simulate_original, solve_scenarios
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.graph import doubt_about_diameters, has_design
from epanet_opt.problem.limits import Condition

#: Less than this is a leak through a closed link, or rounding.
LEAST_DELIVERY_M3_S = 1e-5
#: A limit that the user never stated is this share lower, so that no design fails it by a hair.
_ALLOWANCE = 1e-4
#: And by at least this in a model with a flow control valve, which in EPANET passes about that much more than its
#: setting with 500 m across it.
_VALVE_LEAK_M3_S = 5e-7


def least_inflows_m3_s(network: Network, own: Condition, earlier: Network, share: float, holds_mains: bool) -> Floats:
    """By reservoir and tank: the net inflow that it must have under the model's own loading, or minus infinity.

    That is a share of what it receives in `earlier`. With `holds_mains`, a tank that gives more than it takes in there
    may lose only the rest of what it takes in. In a model with a duration, the tanks have limits of their own.
    """
    least_m3_s = np.full(network.n_nodes - network.n_junctions, -np.inf)
    may_receive = network.reservoirs if network.times.duration_s else range(network.n_junctions, network.n_nodes)
    # What a lone source receives, no size can change.
    if len(least_m3_s) < 2 or not (may_receive and share and has_design(earlier)) or doubt_about_diameters(earlier):
        return least_m3_s
    run, leak_m3_s = run_of(earlier, own), _VALVE_LEAK_M3_S * (network.link_kind == LinkKind.FCV).any()
    by_name = dict(zip(earlier.node_ids[earlier.n_junctions :], zip(run.source_inflow_m3_s, taken_in_m3_s(run))))
    for node in may_receive if run.converged.all() else ():
        net_m3_s, gross_m3_s = by_name.get(network.node_ids[node], (0.0, 0.0))
        held_m3_s = gross_m3_s if holds_mains and net_m3_s <= LEAST_DELIVERY_M3_S else net_m3_s
        if held_m3_s > LEAST_DELIVERY_M3_S:
            spared_m3_s = held_m3_s * (1 - share) + max(held_m3_s * share * _ALLOWANCE, leak_m3_s)
            least_m3_s[node - network.n_junctions] = net_m3_s - spared_m3_s
    return least_m3_s


def taken_in_m3_s(run: Run) -> Floats:
    """By reservoir and tank: what comes by the links that bring it water on the whole."""
    network, flow_m3_s = run.network, run.mean_flow_m3_s
    entered = np.where(flow_m3_s > 0, network.end_node, network.start_node)
    return np.asarray(np.bincount(entered, abs(flow_m3_s), network.n_nodes)[network.n_junctions :])


def run_of(earlier: Network, own: Condition) -> Run:
    return solve_scenarios(earlier, [own.scenario]) if own.scenario else simulate_original(earlier)
