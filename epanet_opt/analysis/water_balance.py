"""Whether a run of our simulator conserves water."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.network import Network, bore_area_m2
from epanet_opt.simulation import Runs
from epanet_opt.simulation.layout import most_rounded_m3

#: The share of all the water moved that may be missed because each step's flows are only solved so closely.
_UNSOLVED_SHARE = 1e-4
#: A tank counts as full or empty when it is within this long a flow of that.
_ROUNDED_S = 1


@dataclass(frozen=True)
class WaterBalance:
    #: All that was gained or lost. A gain in one place does not make up for a loss in another.
    error_m3: float
    #: As much of that as rounding can explain.
    allowed_m3: float

    @property
    def holds(self) -> bool:
        return self.error_m3 <= self.allowed_m3


def water_balance(network: Network, runs: Runs) -> WaterBalance:
    """Return the balance of a run of the model as it stands, made with `extremes` and `series`.

    What the reservoirs and tanks give must leave at the junctions. What a tank receives must overflow or show in its
    level.
    """
    assert runs.drawn_m3 is not None and runs.spilled_m3 is not None
    inflow_m3 = runs.inflow_m3[0]
    drawn_m3 = runs.drawn_m3[0]
    error_m3 = abs(inflow_m3.sum() + drawn_m3)
    # A model without a duration is counted as an hour's flow, in which no level moves.
    tanks = network.tanks if network.times.duration_s else ()
    for tank, level_m, spilled_m3 in zip(tanks, runs.tank_end_m[0], runs.spilled_m3[0]):
        stored_m3 = tank.volume_m3(level_m) - tank.volume_m3(tank.initial_level_m)
        error_m3 += abs(inflow_m3[tank.node - network.n_junctions] - spilled_m3 - stored_m3)
    allowed_m3 = most_rounded_m3(network) + _UNSOLVED_SHARE * (abs(inflow_m3).sum() + abs(drawn_m3))
    allowed_m3 += (1 + len(tanks)) * _ROUNDED_S * _highest_flow_m3_s(network, runs)
    return WaterBalance(float(error_m3), float(allowed_m3))


def _highest_flow_m3_s(network: Network, runs: Runs) -> float:
    """Return the highest flow in a pipe at any step, or in any link at a report step."""
    assert runs.max_velocity_m_s is not None and runs.flow_m3_s is not None
    in_pipes_m3_s = runs.max_velocity_m_s[0] * bore_area_m2(network.diameter_m)
    reported_m3_s = abs(runs.flow_m3_s[0]).ravel()
    return float(np.nanmax(np.concatenate([[0.0], in_pipes_m3_s, reported_m3_s])))
