"""Simple proofs that no design can meet the limits."""

import numpy as np

from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network import LinkKind


def is_plainly_infeasible(subproblem: Subproblem) -> bool:
    """Whether some junction must have more head than any source, in a network where nothing adds head."""
    network = subproblem.network
    if np.isin(network.link_kind, (LinkKind.PUMP, LinkKind.PBV)).any() or network.emitter_m3_s.any():
        return False
    for instant in subproblem.instants:
        loading = instant.loading
        # Later on, the level of a tank depends on the design.
        if (loading.time_s == 0 or not network.tanks) and (loading.demand_m3_s >= 0).all():
            highest_m = loading.source_head_m.max() + (subproblem.study.lift.most_m if subproblem.study.lift else 0)
            if (instant.limits.min_head_m > highest_m).any():
                return True
    return False
