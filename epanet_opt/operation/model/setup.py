"""A model set up for dispatch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.errors import InputError
from epanet_opt.inp.variations import with_demand_factor, with_duration
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.network.graph import cut_off
from epanet_opt.operation.model.limits import OperatingLimits, read_limits
from epanet_opt.operation.model.schedule import Switch, find_switches
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.operation.supply import Supply, period_bounds_s, read_supplies
from epanet_opt.problem.tariff import mean_between, prices_by_minute, pump_prices
from epanet_opt.units import DAY_S

#: One more start a day of every pump is worth this share of the cost.
_START_PRICE, _TIE_BREAK = 1.5e-3, 1e-6


@dataclass(frozen=True, eq=False)
class Operation:
    problem: DispatchProblem
    #: The model over the horizon; and the same with the demand margin, which the plan is made for.
    network: Network
    stressed: Network
    bounds_s: Ints
    #: Pumps x minutes.
    price_by_minute: Floats
    supplies: tuple[Supply, ...]
    switches: tuple[Switch, ...]
    limits: OperatingLimits
    #: Whether the prices are those of the model, which EPANET's own report can be compared with.
    has_own_prices: bool
    warnings: tuple[str, ...]

    @cached_property
    def supply_incidence(self) -> Floats:
        """Links x supplies: multiply flows by this for what each supply gives."""
        return -self.network.incidence([self.network.node_index[supply.name] for supply in self.supplies])

    @property
    def horizon_s(self) -> int:
        return int(self.bounds_s[-1])

    @property
    def switch_days(self) -> float:
        return len(self.switches) * max(self.horizon_s / DAY_S, 1)

    def start_price(self, starts: Floats) -> Floats:
        """Return the share by which starts make a plan count as dearer. With a limit on them, it only breaks ties."""
        each = _START_PRICE if self.problem.max_starts is None else _TIE_BREAK
        return each * starts / self.switch_days


def _feeds(network: Network, source: int, valve: int) -> bool:
    return not cut_off(network, np.arange(network.n_links) != valve, [source])[network.start_node[valve]]


def set_up(model: Network, problem: DispatchProblem) -> Operation:
    bounds_s = period_bounds_s(problem, model.times.duration_s or DAY_S)
    horizon_s = int(bounds_s[-1])
    network = with_demand_factor(with_duration(model, horizon_s), problem.demand_multiplier)
    given = prices_by_minute(problem.energy, network.times.clock_start_s, horizon_s)
    price = pump_prices(network, given, horizon_s)
    general = mean_between(price.sum(axis=0) / max(len(price), 1) if given is None else given, bounds_s)
    supplies = tuple(read_supplies(problem, network.units, bounds_s, general))
    for supply in supplies:
        if network.find("source", supply.name, supply.kind) not in network.reservoirs:
            raise InputError(f"{supply.kind} '{supply.name}' is a tank. In a model, sources and plants are reservoirs.")
    if not (
        price.any()
        or network.options.demand_charge
        or any(x.price_per_m3.any() or x.block_price.any() for x in supplies)
    ):
        raise InputError(f"Nothing has a price, in {model.name} or in the problem. Give `price` under [energy].")
    warnings: list[str] = []
    switches, limits = find_switches(network, problem, supplies), read_limits(network, problem, warnings)
    warnings += (
        say(
            "valve: {valve} is not at the outlet of {name}, whose water cannot reach its inlet. Check the IDs.",
            valve=x.valve,
            name=x.name,
        )
        for x in supplies
        if x.valve and not _feeds(network, network.node_index[x.name], network.link_index[x.valve])
    )
    stressed = with_demand_factor(network, 1 + problem.demand_margin)
    if problem.starts_wrap and (problem.max_starts, problem.min_run, problem.min_stop) == (None, None, None):
        warnings.append(say("starts_wrap has no effect on the plan without max_starts, min_run or min_stop."))
    return Operation(
        problem, network, stressed, bounds_s, price, supplies, switches, limits, given is None, tuple(warnings)
    )
