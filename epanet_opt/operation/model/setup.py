"""A model set up for dispatch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.errors import InputError
from epanet_opt.inp.variations import with_demand_factor, with_duration
from epanet_opt.network import Network
from epanet_opt.operation.model.schedule import Switch, find_switches
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.operation.supply import Supply, period_bounds_s, read_supplies
from epanet_opt.problem.conditions import hold_other_nodes, read_conditions
from epanet_opt.problem.limits import Condition
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.tariff import mean_between, prices_by_minute, pump_prices
from epanet_opt.units import DAY_S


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
    condition: Condition

    @cached_property
    def supply_incidence(self) -> Floats:
        """Links x supplies: multiply flows by this for what each supply gives."""
        return -self.network.incidence([self.network.node_index[supply.name] for supply in self.supplies])

    @cached_property
    def end_levels_m(self) -> tuple[Floats, Floats]:
        """By tank: the least and the most level to end at."""
        start_m, end = np.array([tank.initial_level_m for tank in self.network.tanks]), self.problem.tanks_end
        tolerance_m = self.network.units.to_si(self.problem.tank_tolerance, "length", "tank_tolerance")
        return start_m - (np.inf if end == "free" else tolerance_m), start_m + (
            tolerance_m if end == "cyclic" else np.inf
        )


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
    limits = Problem(
        min_pressure=problem.min_pressure,
        demand_nodes_only=problem.demand_nodes_only or not problem.min_pressure,
    )
    conditions = hold_other_nodes(network, read_conditions(network, limits, []), network)
    stressed = with_demand_factor(network, 1 + problem.demand_margin)
    return Operation(
        problem,
        network,
        stressed,
        bounds_s,
        price,
        supplies,
        find_switches(network, problem, supplies),
        conditions[0],
    )
