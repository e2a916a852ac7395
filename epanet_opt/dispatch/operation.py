"""A model set up for dispatch, and the replay of a plan in EPANET."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.dispatch.plan import Plan, in_periods, supply_figures
from epanet_opt.dispatch.schedule import Schedule, Switch, count_starts, find_switches
from epanet_opt.dispatch.statement import DispatchProblem
from epanet_opt.dispatch.supply import (
    MINUTE_S,
    Supply,
    mean_between,
    period_bounds_s,
    prices_by_minute,
    read_supplies,
)
from epanet_opt.epanet import Run, simulate
from epanet_opt.errors import InputError
from epanet_opt.inp.variations import with_demand_factor, with_duration
from epanet_opt.network import Network, Status
from epanet_opt.problem.limits import Condition, read_conditions
from epanet_opt.problem.prepare import hold_other_nodes
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.timeline import EMPTY_M, worst_margins
from epanet_opt.units import DAY_S, HOUR_S, show_clock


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
    if given is None:
        factors = np.array([network.pattern_values(time_s) for time_s in range(0, horizon_s + 1, MINUTE_S)])
        price = np.reshape(
            [pump.energy_price * factors[:, pump.price_pattern] for pump in network.pumps], (-1, len(factors))
        )
    else:
        price = np.tile(given, (len(network.pumps), 1))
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


@dataclass(frozen=True, eq=False)
class Replay:
    run: Run
    plan: Plan
    #: What fails, in words; and a measure of it all, in metres or so.
    failures: tuple[str, ...]
    missed: float
    #: Tanks x (periods + 1).
    level_m: Floats
    #: Supplies x periods.
    supplied_m3: Floats

    @property
    def tank_stood(self) -> Bools:
        """Tanks x periods: whether the tank was full or empty for a while."""
        tanks, level_m = self.run.network.tanks, self.run.tank_level_m[:-1]
        stopped = (level_m <= [x.min_level_m + EMPTY_M for x in tanks]) | (
            level_m >= [x.max_level_m - EMPTY_M for x in tanks]
        )
        stood = np.zeros((len(self.plan.bounds_s) - 1, len(tanks)), dtype=bool)
        np.logical_or.at(stood, np.searchsorted(self.plan.bounds_s[1:-1], self.run.time_s[:-1], "right"), stopped)
        return stood.T


def replay(operation: Operation, network: Network, schedule: Schedule | None = None) -> Replay:
    """Run a version of the model in EPANET, price the run, and list what fails in it."""
    run, bounds_s, units = simulate(network), operation.bounds_s, network.units
    times_s = np.minimum(run.time_s, bounds_s[-1])

    def by_period(rate: Floats) -> Floats:
        total = np.append(0, np.cumsum(rate[:-1] * np.diff(times_s)))
        return np.asarray(np.diff(np.interp(bounds_s, times_s, total)))

    supplied_m3 = np.reshape(
        [by_period(flow.clip(min=0)) for flow in (run.flow_m3_s @ operation.supply_incidence).T],
        (-1, len(bounds_s) - 1),
    )
    costs, releases, output = supply_figures(operation.supplies, list(supplied_m3))
    hours = np.diff(times_s) / HOUR_S
    costs["pumping"] = sum(
        float(mean_between(price, times_s) * hours @ kw[:-1])
        for price, kw in zip(operation.price_by_minute, run.power_kw.T)
    )
    if network.options.demand_charge:
        costs["demand charge"] = network.options.demand_charge * float(run.power_kw[:-1].sum(axis=1).max())
    unlisted = [node for node in network.reservoirs if network.node_ids[node] not in (*releases, *output)]
    drawn = {
        network.node_ids[node]: by_period(-flow)
        for node, flow in zip(unlisted, (run.flow_m3_s @ network.incidence(unlisted)).T)
    }
    level_m = np.reshape(
        [np.interp(bounds_s, run.time_s, levels) for levels in run.tank_level_m.T], (-1, len(bounds_s))
    )
    plan = Plan(
        bounds_s,
        network.times.clock_start_s,
        mean_between(operation.price_by_minute.sum(axis=0) / max(len(network.pumps), 1), bounds_s),
        costs,
        {**releases, **drawn},
        output,
        run_time_s={
            network.link_ids[x.link]: by_period(1.0 * (run.status[:, x.link] != Status.CLOSED)) for x in network.pumps
        },
        tank_m3={
            network.node_ids[x.node]: np.array([x.volume_m3(each) for each in levels])
            for x, levels in zip(network.tanks, level_m)
        },
        flow_m3={network.link_ids[x.link]: by_period(run.flow_m3_s[:, x.link]) for x in operation.switches},
    )

    failures: list[tuple[float, str]] = []
    for margin in worst_margins(run, np.arange(len(times_s)), operation.condition.limits):
        if margin.slack_m < 0:
            node, short = network.node_ids[margin.element], units.show(-margin.slack_m, "pressure")
            failures.append(
                (
                    min(-margin.slack_m, 100),
                    f"the pressure at node {node} is short by {short} at {show_clock(run.time_s[margin.row])}",
                )
            )
    for tank, levels_m, end_m, low_m, high_m in zip(
        network.tanks, run.tank_level_m.T, level_m[:, -1], *operation.end_levels_m
    ):
        name, is_empty = network.node_ids[tank.node], levels_m[1:] <= tank.min_level_m + EMPTY_M
        if is_empty.any() and tank.initial_level_m > tank.min_level_m + EMPTY_M:
            failures.append((1.0, f"tank {name} runs empty at {show_clock(run.time_s[1 + is_empty.argmax()])}"))
        if (off_m := max(low_m - end_m, end_m - high_m)) > 0:
            side = "below" if end_m < low_m else "above"
            failures.append(
                (
                    off_m,
                    f"tank {name} ends {units.show(abs(end_m - tank.initial_level_m), 'length')} {side} its start",
                )
            )
    for supply, volume_m3 in zip(operation.supplies, supplied_m3):
        if (over := volume_m3 > supply.most_m3 * (1 + 1e-4) + 1e-3).any():
            excess_m3 = float((volume_m3 - supply.most_m3)[over].sum())
            failures.append(
                (
                    excess_m3 / volume_m3.sum(),
                    f"{supply.kind} {supply.name} gives {excess_m3:,.1f} m3 too much {in_periods(over)}",
                )
            )
    for switch, starts in zip(operation.switches, count_starts(schedule or schedule_of(operation, run))):
        if switch.is_pump and operation.problem.max_starts is not None and starts > operation.problem.max_starts:
            failures.append((1.0, f"pump {network.link_ids[switch.link]} starts {starts} times"))
    if not run.converged.all():
        failures.append((1.0, f"EPANET does not converge at {show_clock(run.time_s[run.converged.argmin()])}"))
    failures.sort(reverse=True)
    return Replay(
        run,
        plan,
        tuple(text for _, text in failures),
        sum(size for size, _ in failures),
        level_m,
        supplied_m3,
    )


def schedule_of(operation: Operation, run: Run) -> Schedule:
    """Return what the switches did in a run, as on or off."""
    links = [switch.link for switch in operation.switches]
    modes = (run.status[:, links] != Status.CLOSED) * np.array(
        [len(switch.positions) - 1 for switch in operation.switches]
    )
    return tuple(
        (int(time_s), tuple(mode))
        for time_s, mode in zip(run.time_s, modes.tolist())
        if time_s < operation.bounds_s[-1]
    )
