"""A plan, or the model's own controls, run in EPANET: what it costs and what fails."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import Run
from epanet_opt.language import say
from epanet_opt.limits.timeline import EMPTY_M
from epanet_opt.network import is_passing
from epanet_opt.operation.figures import Figures, PumpFigures, supply_figures
from epanet_opt.operation.model.failures import Spells, failures_of, idle_pumps
from epanet_opt.operation.model.setup import Operation
from epanet_opt.problem.tariff import energy_kwh, mean_between
from epanet_opt.units import HOUR_S


@dataclass(frozen=True, eq=False)
class Replay:
    run: Run
    figures: Figures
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
        stood = np.zeros((len(self.figures.bounds_s) - 1, len(tanks)), dtype=bool)
        np.logical_or.at(stood, np.searchsorted(self.figures.bounds_s[1:-1], self.run.time_s[:-1], "right"), stopped)
        return stood.T


def replay(operation: Operation, run: Run, is_own: bool = False) -> Replay:
    """Price one of EPANET's runs, and list what fails in it. The model's own controls may leave a pump idle."""
    bounds_s = operation.bounds_s
    supplied_m3 = supplied_by_period_m3(operation, run)
    level_m = np.reshape([np.interp(bounds_s, run.time_s, x) for x in run.tank_level_m.T], (-1, len(bounds_s)))
    failures = [
        *failures_of(operation, run, level_m[:, -1], supplied_m3),
        *(() if is_own else idle_pumps(operation, run)),
    ]
    figures = _figures(operation, run, level_m, supplied_m3)
    findings = tuple(each.finding for each in failures)
    return Replay(run, figures, findings, sum(each.size for each in failures), level_m, supplied_m3)


def supplied_by_period_m3(operation: Operation, run: Run) -> Floats:
    """Return supplies x periods."""
    return _by_period(run, operation.bounds_s, (run.flow_m3_s @ operation.supply_incidence).clip(min=0))


def pumping_costs(operation: Operation, run: Run, as_epanet: bool) -> Floats:
    """By pump. EPANET charges each step at the price of its start; otherwise, at the prices during it."""
    if as_epanet:
        factors = np.array([run.network.pattern_values(time_s) for time_s in run.time_s.tolist()])
        prices = [pump.energy_price * factors[:, pump.price_pattern] for pump in run.network.pumps]
        return np.array([price @ kwh for price, kwh in zip(prices, energy_kwh(run).T)])
    times_s = np.minimum(run.time_s, operation.horizon_s)
    used_kwh = run.power_kw[:-1].T * np.diff(times_s) / HOUR_S
    return np.array([mean_between(price, times_s) @ kwh for price, kwh in zip(operation.price_by_minute, used_kwh)])


def _by_period(run: Run, bounds_s: Ints, rates: Floats) -> Floats:
    """Turn rows x series of rates into series x periods of amounts."""
    totals = np.cumsum(rates * run.step_s[:, None], axis=0) - rates * run.step_s[:, None]
    return np.reshape([np.diff(np.interp(bounds_s, run.time_s, total)) for total in totals.T], (-1, len(bounds_s) - 1))


def _figures(operation: Operation, run: Run, level_m: Floats, supplied_m3: Floats) -> Figures:
    network, bounds_s, pumping = (
        run.network,
        operation.bounds_s,
        pumping_costs(operation, run, operation.has_own_prices),
    )
    costs, releases, output = supply_figures(operation.supplies, list(supplied_m3))
    costs["pumping"] = float(pumping.sum())
    if network.options.demand_charge:
        costs[say("demand charge")] = network.options.demand_charge * float(run.power_kw[:-1].sum(axis=1).max())

    def named(names: tuple[str, ...], which: list[int], rates: Floats) -> dict[str, Floats]:
        return dict(zip((names[i] for i in which), _by_period(run, bounds_s, rates)))

    unlisted = [node for node in network.reservoirs if network.node_ids[node] not in (*releases, *output)]
    pumps, switched = [pump.link for pump in network.pumps], [switch.link for switch in operation.switches]
    is_running = 1.0 * is_passing(run.status[:, pumps])
    levels = {network.node_ids[tank.node]: each for tank, each in zip(network.tanks, level_m)}
    return Figures(
        bounds_s,
        network.times.clock_start_s,
        mean_between(operation.price_by_minute.sum(axis=0) / max(len(pumps), 1), bounds_s),
        costs,
        {**releases, **named(network.node_ids, unlisted, -run.flow_m3_s @ network.incidence(unlisted))},
        output,
        run_time_s=named(network.link_ids, pumps, is_running),
        tank_m3={name: np.array([*map(tank.volume_m3, levels[name])]) for name, tank in zip(levels, network.tanks)},
        tank_level_m=levels,
        pumps={
            network.link_ids[link]: PumpFigures(
                float(kwh), float(cost), float(on_s / HOUR_S), Spells.of(operation, run, link).starts
            )
            for link, kwh, cost, on_s in zip(pumps, energy_kwh(run).sum(axis=0), pumping, run.step_s @ is_running)
        },
        flow_m3=named(network.link_ids, switched, run.flow_m3_s[:, switched]),
    )
