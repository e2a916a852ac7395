"""A plan, or the model's own controls, run in EPANET: what it costs and what fails."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import Run, simulate
from epanet_opt.evaluation.timeline import EMPTY_M, worst_margins
from epanet_opt.network import Network, Status
from epanet_opt.operation.figures import Figures, in_periods, supply_figures
from epanet_opt.operation.model.schedule import Schedule, count_starts
from epanet_opt.operation.model.setup import Operation
from epanet_opt.problem.limits import Check
from epanet_opt.problem.tariff import mean_between
from epanet_opt.units import HOUR_S, show_clock

#: An FCV lets a trace more through than its setting.
_METERING = 1e-4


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


def replay(operation: Operation, network: Network, schedule: Schedule | None = None) -> Replay:
    """Run a version of the model in EPANET, price the run, and list what fails in it."""
    run, bounds_s = simulate(network), operation.bounds_s
    supplied_m3 = _by_period(run, bounds_s, (run.flow_m3_s @ operation.supply_incidence).clip(min=0))
    level_m = np.reshape(
        [np.interp(bounds_s, run.time_s, levels) for levels in run.tank_level_m.T], (-1, len(bounds_s))
    )
    failures = sorted(
        _failures(operation, run, schedule or schedule_of(operation, run), level_m, supplied_m3), reverse=True
    )
    figures = _figures(operation, run, level_m, supplied_m3)
    return Replay(
        run, figures, tuple(text for _, text in failures), sum(size for size, _ in failures), level_m, supplied_m3
    )


def _by_period(run: Run, bounds_s: Ints, rates: Floats) -> Floats:
    """Turn rows x series of rates into series x periods of amounts."""
    totals = np.cumsum(rates * run.step_s[:, None], axis=0) - rates * run.step_s[:, None]
    return np.reshape([np.diff(np.interp(bounds_s, run.time_s, total)) for total in totals.T], (-1, len(bounds_s) - 1))


def _figures(operation: Operation, run: Run, level_m: Floats, supplied_m3: Floats) -> Figures:
    network, bounds_s, times_s = run.network, operation.bounds_s, np.minimum(run.time_s, operation.bounds_s[-1])
    costs, releases, output = supply_figures(operation.supplies, list(supplied_m3))
    energy_kwh = run.power_kw[:-1].T * np.diff(times_s) / HOUR_S
    costs["pumping"] = sum(
        float(mean_between(price, times_s) @ kwh) for price, kwh in zip(operation.price_by_minute, energy_kwh)
    )
    if network.options.demand_charge:
        costs["demand charge"] = network.options.demand_charge * float(run.power_kw[:-1].sum(axis=1).max())

    def named(names: tuple[str, ...], which: list[int], rates: Floats) -> dict[str, Floats]:
        return dict(zip((names[i] for i in which), _by_period(run, bounds_s, rates)))

    unlisted = [node for node in network.reservoirs if network.node_ids[node] not in (*releases, *output)]
    pumps, switched = [pump.link for pump in network.pumps], [switch.link for switch in operation.switches]
    levels = {network.node_ids[tank.node]: each for tank, each in zip(network.tanks, level_m)}
    return Figures(
        bounds_s,
        network.times.clock_start_s,
        mean_between(operation.price_by_minute.sum(axis=0) / max(len(pumps), 1), bounds_s),
        costs,
        {**releases, **named(network.node_ids, unlisted, -run.flow_m3_s @ network.incidence(unlisted))},
        output,
        run_time_s=named(network.link_ids, pumps, 1.0 * (run.status[:, pumps] != Status.CLOSED)),
        tank_m3={name: np.array([*map(tank.volume_m3, levels[name])]) for name, tank in zip(levels, network.tanks)},
        tank_level_m=levels,
        flow_m3=named(network.link_ids, switched, run.flow_m3_s[:, switched]),
    )


def _failures(
    operation: Operation, run: Run, schedule: Schedule, level_m: Floats, supplied_m3: Floats
) -> Iterator[tuple[float, str]]:
    """Yield how badly each thing fails, and the words for it."""
    network, units, most_starts = run.network, run.network.units, operation.problem.max_starts
    for margin in worst_margins(run, np.arange(len(run.time_s)), operation.condition.limits):
        if (short_m := -margin.slack_m) > 0:
            trouble = (
                "is cut off"
                if margin.check == Check.CUT_OFF
                else f"is short of pressure by {units.show(short_m, 'pressure')}"
            )
            yield (
                min(short_m, 100),
                f"node {network.node_ids[margin.element]} {trouble} at {show_clock(run.time_s[margin.row])}",
            )
    for tank, levels_m, end_m, low_m, high_m in zip(
        network.tanks, run.tank_level_m.T, level_m[:, -1], *operation.end_levels_m
    ):
        name, is_empty = network.node_ids[tank.node], levels_m <= tank.min_level_m + EMPTY_M
        if (empties := is_empty[1:] & ~is_empty[:-1]).any():
            yield 1.0, f"tank {name} runs empty at {show_clock(run.time_s[1 + empties.argmax()])}"
        if (off_m := max(low_m - end_m, end_m - high_m)) > 0:
            distance = units.show(abs(end_m - tank.initial_level_m), "length")
            yield off_m, f"tank {name} ends {distance} {'below' if end_m < low_m else 'above'} its start"
    for supply, volume_m3 in zip(operation.supplies, supplied_m3):
        if (over := volume_m3 > supply.most_m3 * (1 + _METERING) + _METERING).any():
            excess_m3 = float((volume_m3 - supply.most_m3)[over].sum())
            yield (
                excess_m3 / volume_m3.sum(),
                f"{supply.kind} {supply.name} gives {excess_m3:,.1f} m3 too much {in_periods(over)}",
            )
    for switch, starts in zip(operation.switches, count_starts(schedule)):
        if switch.is_pump and most_starts is not None and starts > most_starts:
            yield 1.0, f"pump {network.link_ids[switch.link]} starts {starts} times"
    if not run.converged.all():
        yield 1.0, f"EPANET does not converge at {show_clock(run.time_s[run.converged.argmin()])}"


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
