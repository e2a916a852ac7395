"""Water that must still get where it went: to a reservoir, or to a tank in a model without a duration."""

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet import Run, simulate_original, solve_scenarios
from epanet_opt.network import Network
from epanet_opt.network.graph import doubt_about_diameters, has_design
from epanet_opt.problem.limits import Condition

#: Less than this is a leak through a closed link, or rounding.
LEAST_DELIVERY_M3_S = 1e-5
#: A limit that the user never stated is this share lower, so that no design fails it by a hair.
_ALLOWANCE = 1e-4


def deliveries_m3_s(network: Network, own: Condition, earlier: Network) -> Floats:
    """By reservoir and tank: what it receives in `earlier` under the model's own loading; zero if that is no delivery.

    In a model with a duration, the tanks have limits of their own.
    """
    received_m3_s = np.zeros(network.n_nodes - network.n_junctions)
    may_receive = network.reservoirs if network.times.duration_s else range(network.n_junctions, network.n_nodes)
    # What a lone source receives, no size can change.
    if len(received_m3_s) < 2 or not may_receive or not has_design(earlier) or doubt_about_diameters(earlier):
        return received_m3_s
    run = run_of(earlier, own)
    by_name = dict(zip(earlier.node_ids[earlier.n_junctions :], run.source_inflow_m3_s))
    for node in may_receive if run.converged.all() else ():
        received_m3_s[node - network.n_junctions] = by_name.get(network.node_ids[node], 0.0)
    return np.where(received_m3_s > LEAST_DELIVERY_M3_S, received_m3_s, 0.0)


def run_of(earlier: Network, own: Condition) -> Run:
    return solve_scenarios(earlier, [own.scenario]) if own.scenario else simulate_original(earlier)


def least_inflows_m3_s(received_m3_s: Floats, share: float) -> Floats:
    """Return what each source must receive; minus infinity where there is no limit."""
    return np.where(received_m3_s * share > 0, received_m3_s * share * (1 - _ALLOWANCE), -np.inf)
