"""Head that can be bought at a reservoir, as `[pump]` offers it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from epanet_opt.catalogs.catalog import capital_recovery
from epanet_opt.catalogs.prices import Prices
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.devices import one_point_head
from epanet_opt.language import say
from epanet_opt.network import Network, demands_at, peak_time_s
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.problem.limits import Condition
from epanet_opt.problem.statement import Problem, PumpKeys
from epanet_opt.units import WATER_WEIGHT_KN_M3, Units

#: Heads are given to this.
LIFT_STEP_M = 1e-4


@dataclass(frozen=True)
class Lift:
    node: int
    as_pump: bool
    #: The flow at which a pump gives exactly the head added, and the flow at which its energy is priced.
    duty_m3_s: float
    peak_m3_s: float
    #: Of a metre that the water is really lifted.
    energy_price_per_m: float
    #: A pump costs the larger of `least_price` and a line.
    price_per_m: float
    fixed_price: float
    least_price: float
    most_m: float
    least_m: float = 0.0

    def head_factor(self, flow_m3_s: float) -> float:
        """Return the head at some flow for each metre added: a pump's follows its curve."""
        return one_point_head(flow_m3_s / self.duty_m3_s) if self.as_pump else 1.0

    def energy_cost(self, lift_m: float) -> float:
        return self.energy_price_per_m * self.head_factor(self.peak_m3_s) * lift_m

    def pump_cost(self, lift_m: float) -> float:
        return max(self.price_per_m * lift_m + self.fixed_price, self.least_price) if lift_m > 0 else 0.0

    def cost(self, lift_m: float) -> float:
        return self.energy_cost(lift_m) + self.pump_cost(lift_m)

    @property
    def _knee_m(self) -> float:
        """The head up to which the least price holds."""
        return (self.least_price - self.fixed_price) / self.price_per_m if self.fixed_price < 0 else 0.0

    def pieces(self) -> list["Lift"]:
        """Cut the range of heads so that the cost is a line in each part. Adding no head may be a part by itself."""
        if self.fixed_price == 0:
            return [self]
        cuts_m = sorted({0.0, min(self._knee_m, self.most_m), self.most_m})
        return [replace(self, least_m=a, most_m=b) for a, b in pairwise([0.0, *cuts_m])]

    @property
    def cost_per_m(self) -> float:
        """With `base_cost`, the line of one of the `pieces`."""
        return self.energy_cost(1.0) + self.price_per_m * (self.most_m > self._knee_m)

    @property
    def base_cost(self) -> float:
        return self.cost(self.most_m) - self.cost_per_m * self.most_m

    def rounded(self, lift_m: float) -> float:
        """Round up, with at least half a step to spare, but never beyond the most."""
        steps = math.ceil(lift_m / LIFT_STEP_M + 0.5 - 1e-7) if lift_m > 1e-9 else 0
        return min(round(steps * LIFT_STEP_M, 9), self.most_m)


def read_lift(network: Network, problem: Problem, conditions: Sequence[Condition], warnings: list[str]) -> Lift | None:
    keys = problem.pump
    if keys is None:
        return None
    node, most_m = _reservoir(network, keys), network.units.to_si(keys.max_head, "length", "pump.max_head")
    if most_m <= 0:
        raise InputError("pump.max_head must be above zero.")
    peak_m3_s = float(demands_at(network, peak_time_s(network)).sum())
    scenarios = (condition.scenario for condition in conditions if condition.scenario)
    duty_m3_s = max([peak_m3_s, *(float(x.demands(demands_at(network, x.time_s)).sum()) for x in scenarios)])
    if keys.write_as == "pump" and duty_m3_s <= 0:
        raise InputError('pump: the network draws no water, so a pump has no duty. Set write_as = "level".')
    if not keys.energy_price and keys.model_fields_set & {"hours_per_year", "efficiency"}:
        warnings.append(say("pump: with no energy_price, hours_per_year and efficiency have no effect."))
    energy = keys.energy_price * keys.hours_per_year * WATER_WEIGHT_KN_M3 * max(peak_m3_s, 0) / keys.efficiency
    per_m, fixed, least = (
        _annuity(keys, problem.prices) * price for price in _price_line(keys, network.units, warnings)
    )
    return Lift(node, keys.write_as == "pump", duty_m3_s, peak_m3_s, energy, per_m, fixed, least, most_m)


def _reservoir(network: Network, keys: PumpKeys) -> int:
    reservoirs = network.reservoirs
    if keys.source is None and len(reservoirs) != 1:
        raise InputError("pump: name the reservoir to pump from, as `source`.")
    node = min(reservoirs) if keys.source is None else network.find("source", keys.source, "pump.source")
    if node not in reservoirs or network.head_pattern[node] != NO_PATTERN:
        raise InputError(
            f"pump.source: {network.node_ids[node]} is not a reservoir of constant head. Name one that is."
        )
    if (keys.energy_price or keys.write_as == "pump") and network.n_nodes - network.n_junctions > 1:
        raise InputError(
            'pump: with several sources the pumped flow is not known beforehand. Set write_as = "level", '
            "and put the whole cost of a metre of head, energy included, in price_per_m."
        )
    return node


def _price_line(keys: PumpKeys, units: Units, warnings: list[str]) -> tuple[float, float, float]:
    """Return the price of a metre, the fixed price and the least price."""
    if not keys.price_list:
        return keys.price_per_m, keys.fixed_price, 0.0
    if keys.price_per_m or keys.fixed_price:
        warnings.append(say("pump: price_list gives the whole price, so price_per_m and fixed_price are not used."))
    heads_m = [units.to_si(head, "length", "pump.price_list") for head, _ in keys.price_list]
    prices = [price for _, price in keys.price_list]
    if len(set(heads_m)) < 2:
        raise InputError("pump.price_list: give the prices of at least two different heads.")
    slope, fixed = np.polyfit(heads_m, prices, 1).tolist()
    if slope <= 0:
        return 0.0, float(np.mean(prices)), 0.0
    fixed = round(fixed, 6)  # A line through the origin must not start a rounding error below it.
    return slope, fixed, max(slope * min(heads_m) + fixed, 0.0) if fixed < 0 else 0.0


def _annuity(keys: PumpKeys, pipes: Prices) -> float:
    interest, years = pipes.interest if keys.interest is None else keys.interest, keys.life_years or pipes.life_years
    if (interest is None) != (years is None):
        raise InputError("pump: give both interest and life_years for an annual cost, or neither.")
    return capital_recovery(interest, years) if interest is not None and years else 1.0
