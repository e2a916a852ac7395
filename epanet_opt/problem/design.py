"""A design, and the pump head that may be part of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epanet_opt.arrays import Ints, ReadOnlyArrays
from epanet_opt.errors import InputError
from epanet_opt.network import Network, demands_at, peak_time_s
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.problem.catalog import capital_recovery
from epanet_opt.problem.statement import Problem
from epanet_opt.units import WATER_WEIGHT_KN_M3

#: An option and its length in m.
Segment = tuple[int, float]


@dataclass(frozen=True, eq=False)
class Design(ReadOnlyArrays):
    #: One option for each gene.
    choices: Ints
    #: For a split site, its segments from the pipe's start node to its end node.
    segments: Mapping[int, tuple[Segment, ...]] = field(default_factory=dict)
    lift_m: float = 0.0


@dataclass(frozen=True)
class Lift:
    """Head that can be bought at a reservoir."""

    node: int
    as_pump: bool
    most_m: float
    energy_cost_per_m: float
    capital_cost_per_m: float
    fixed_cost: float

    @property
    def cost_per_m(self) -> float:
        return self.energy_cost_per_m + self.capital_cost_per_m

    def cost(self, lift_m: float) -> float:
        return self.cost_per_m * lift_m + self.fixed_cost * (lift_m > 0)


def read_lift(network: Network, problem: Problem) -> Lift | None:
    keys, units = problem.pump, network.units
    if keys is None:
        return None
    reservoirs = network.reservoirs
    if keys.source is None and len(reservoirs) != 1:
        raise InputError("pump: name the reservoir to pump from, as `source`.")
    node = min(reservoirs) if keys.source is None else network.find("source", keys.source, "pump.source")
    if node not in reservoirs or network.head_pattern[node] != NO_PATTERN:
        raise InputError(f"pump.source: {keys.source} is not a reservoir of constant head. Name one that is.")
    if (keys.energy_price or keys.write_as == "pump") and network.n_nodes - network.n_junctions > 1:
        raise InputError(
            'pump: with several sources the pumped flow is not known beforehand. Set write_as = "level", '
            "and put the whole cost of a metre of head, energy included, in price_per_m."
        )
    slope, fixed = keys.price_per_m, keys.fixed_price
    if keys.price_list:
        heads_m = [units.to_si(head, "length", "pump.price_list") for head, _ in keys.price_list]
        if len(set(heads_m)) < 2:
            raise InputError("pump.price_list: give the prices of at least two different heads.")
        slope, fixed = np.polyfit(heads_m, [price for _, price in keys.price_list], 1).clip(min=0)
    interest = problem.prices.interest if keys.interest is None else keys.interest
    years = keys.life_years or problem.prices.life_years
    if (interest is None) != (years is None):
        raise InputError("pump: give both interest and life_years for an annual cost, or neither.")
    annuity = capital_recovery(interest, years) if interest is not None and years else 1.0
    flow_m3_s = float(demands_at(network, peak_time_s(network)).sum())
    energy = keys.energy_price * keys.hours_per_year * WATER_WEIGHT_KN_M3 * flow_m3_s / keys.efficiency
    most_m = units.to_si(keys.max_head, "length", "pump.max_head")
    if most_m <= 0:
        raise InputError("pump.max_head must be above zero.")
    return Lift(node, keys.write_as == "pump", most_m, energy, annuity * slope, annuity * fixed)
