"""What fails in one of EPANET's runs of a plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import Run
from epanet_opt.language import say
from epanet_opt.limits.failures import Failure, first_time_outside, unconverged
from epanet_opt.limits.timeline import EMPTY_M, despite_wavering, worst_margins
from epanet_opt.network import Status, is_passing
from epanet_opt.operation.figures import in_periods
from epanet_opt.operation.model.limits import MOST_IDLE_S, TIME_ROUNDING_S
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.supply import Supply
from epanet_opt.problem.limits import Check
from epanet_opt.units import IDLE_PUMP_M3_S, MINUTE_S, show_clock

#: An FCV lets a trace more through than its setting: this share, and this flow.
METERING, METERING_M3_S = 1e-4, 1e-7
#: No pressure counts as more than this many metres short.
WORST_SHORTFALL_M = 100.0
_OF_FLOOR = say(
    ". No minimum was given for it, so it is held to zero, or to about its lowest under the model's "
    "own controls; to change that, list it in a `limits` table"
)


@dataclass(frozen=True)
class Spells:
    """How a link was told to run."""

    starts: int
    shortest_run_s: float
    shortest_stop_s: float

    @classmethod
    def of(cls, operation: Operation, run: Run, link: int) -> "Spells":
        """A spell that the beginning or the end cuts off has no length, unless the day repeats."""
        within = run.time_s < operation.horizon_s
        is_on, time_s = run.status[within, link] != Status.CLOSED, run.time_s[within]
        changes = np.flatnonzero(is_on != np.roll(is_on, 1))
        changes = changes if operation.problem.starts_wrap else changes[changes > 0]
        ends_s = np.append(time_s[changes], time_s[changes[:1]] + operation.horizon_s)
        length_s = np.diff(ends_s)[: None if operation.problem.starts_wrap else -1]
        begins_on = is_on[changes][: len(length_s)]
        shortest_s = (float(length_s[x].min(initial=np.iinfo(np.int32).max)) for x in (begins_on, ~begins_on))
        return cls(int(is_on[changes].sum()), *shortest_s)


def failures_of(operation: Operation, run: Run, end_m: Floats, supplied_m3: Floats) -> list[Failure]:
    """Return what fails, worst first. `supplied_m3` is supplies x periods."""
    found = [
        *pressure_failures(operation, run, np.arange(len(run.time_s))),
        *level_failures(operation, run),
        *_end_failures(operation, run, end_m),
        *supply_failures(operation, run, supplied_m3),
        *switching_failures(operation, run),
        *pump_flow_failures(operation, run),
        *unconverged(run),
    ]
    return sorted(found, reverse=True)


def pressure_failures(operation: Operation, run: Run, rows: Ints) -> Iterator[Failure]:
    network, limits = run.network, operation.limits
    for margin in worst_margins(run, rows, despite_wavering(limits.pressures, run)):
        if margin.slack_m >= 0:
            continue
        by = network.units.show(-margin.slack_m, "pressure")
        if margin.check == Check.CUT_OFF:
            trouble = say("is cut off")
        elif margin.check == Check.MIN_PRESSURE:
            trouble = say("is short of pressure by {by}", by=by)
        else:
            trouble = say("is over its pressure by {by}", by=by)
        node, time_s = network.node_ids[margin.element], int(run.time_s[margin.row])
        text = say("node {node} {trouble} at {time}", node=node, trouble=trouble, time=show_clock(time_s))
        if margin.check == Check.MIN_PRESSURE and limits.is_floor[margin.element]:
            text += _OF_FLOOR
        yield Failure(min(-margin.slack_m, WORST_SHORTFALL_M), text, margin.check.name.lower(), node, time_s)


def level_failures(operation: Operation, run: Run) -> Iterator[Failure]:
    limits = operation.limits
    for i, (name, level_m) in enumerate(zip(run.network.tank_ids, run.tank_level_m.T)):
        low_s = first_time_outside(run, level_m < limits.least_level_m[i])
        if low_s is not None and limits.has_reserve[i]:
            short_m = limits.least_level_m[i] - level_m.min()
            text = say(
                "tank {name} falls {length} into its reserve, from {when}",
                name=name,
                length=run.network.units.show(short_m, "length"),
                when=show_clock(low_s),
            )
            yield Failure(short_m, text, "tank_reserve", name, low_s)
        elif low_s is not None:
            yield Failure.of_empty_tank(name, low_s)
        high_s = first_time_outside(run, level_m > limits.most_level_m[i])
        if high_s is not None:
            text = say("tank {name} is full at {time}", name=name, time=show_clock(high_s))
            yield Failure(1.0, text, "tank_full", name, high_s)


def _end_failures(operation: Operation, run: Run, end_m: Floats) -> Iterator[Failure]:
    limits = operation.limits
    for i, (name, start_m) in enumerate(zip(run.network.tank_ids, run.tank_level_m[0])):
        off_m = max(limits.least_end_m[i] - end_m[i], end_m[i] - limits.most_end_m[i])
        if off_m > 0:
            text = say(
                "tank {name} ends {length} {side} its start",
                name=name,
                length=run.network.units.show(abs(end_m[i] - start_m), "length"),
                side=say("below") if end_m[i] < start_m else say("above"),
            )
            yield Failure(off_m, text, "tanks_end", name, operation.horizon_s)


def supply_failures(operation: Operation, run: Run, supplied_m3: Floats) -> Iterator[Failure]:
    bounds_s, show = operation.bounds_s, run.network.units.show
    outflow_m3_s = run.flow_m3_s @ operation.supply_incidence
    # Rows x periods: how long each step lasts within each period.
    until_s = np.minimum((run.time_s + run.step_s)[:, None], bounds_s[1:])
    lasts_s = until_s - np.maximum(run.time_s[:, None], bounds_s[:-1])
    for supply, flow_m3_s, volume_m3 in zip(operation.supplies, outflow_m3_s.T, supplied_m3):
        who = supply.kind + f" {supply.name}"
        peak_m3_s = ((lasts_s >= TIME_ROUNDING_S) * flow_m3_s[:, None]).max(axis=0)
        too_fast = peak_m3_s > supply.most_m3_s * (1 + METERING) + METERING_M3_S
        too_much = (volume_m3 > supply.most_m3 * (1 + METERING) + METERING) & is_held_by_blocks(operation, supply)
        if too_fast.any():
            flow = show(peak_m3_s[too_fast].max(), "flow")
            text = say("{who} gives {flow}, over its max_flow, {when}", who=who, flow=flow, when=in_periods(too_fast))
            share = 1 - (supply.most_m3_s[too_fast] / peak_m3_s[too_fast]).min()
            yield Failure(share, text, "max_flow", supply.name, int(bounds_s[too_fast.argmax()]))
        elif too_much.any():
            excess_m3 = float((volume_m3 - supply.most_m3)[too_much].sum())
            volume = show(excess_m3, "volume", 1)
            text = say("{who} gives {volume} too much {when}", who=who, volume=volume, when=in_periods(too_much))
            yield Failure(excess_m3 / volume_m3.sum(), text, "blocks", supply.name, int(bounds_s[too_much.argmax()]))


def is_held_by_blocks(operation: Operation, supply: Supply) -> Bools:
    """By period: whether the last block ends before `max_flow` does."""
    return supply.most_m3 < supply.most_m3_s * np.diff(operation.bounds_s) * (1 - 1e-9)


def pump_flow_failures(operation: Operation, run: Run) -> Iterator[Failure]:
    for pump, name, most_m3_s in zip(run.network.pumps, run.network.pump_ids, operation.limits.most_flow_m3_s):
        flow_m3_s = run.flow_m3_s[:, pump.link]
        if flow_m3_s.max() > most_m3_s:
            time_s = int(run.time_s[flow_m3_s.argmax()])
            text = say(
                "pump {name} delivers {flow}, over its max_pump_flow, at {when}",
                name=name,
                flow=run.network.units.show(flow_m3_s.max(), "flow"),
                when=show_clock(time_s),
            )
            yield Failure(1 - most_m3_s / flow_m3_s.max(), text, "max_pump_flow", name, time_s)


def switching_failures(operation: Operation, run: Run) -> Iterator[Failure]:
    problem, limits = operation.problem, operation.limits
    for switch in operation.switches:
        name = run.network.link_ids[switch.link]
        who = (say("pump") if switch.is_pump else say("valve")) + f" {name}"
        if problem.whole_periods and (when := _within_a_period(operation, run, switch.link)):
            text = say("{who} is switched within a period, at {when}", who=who, when=when)
            yield Failure(1.0, text, "whole_periods", name, 0)
        if not switch.is_pump:
            continue
        spells = Spells.of(operation, run, switch.link)
        if problem.max_starts is not None and spells.starts > problem.max_starts:
            yield Failure(1.0, say("{who} starts {starts} times", who=who, starts=spells.starts), "max_starts", name, 0)
        for limit, verb, spell_s, least_s in (
            ("min_run", say("runs"), spells.shortest_run_s, limits.min_run_s),
            ("min_stop", say("stops"), spells.shortest_stop_s, limits.min_stop_s),
        ):
            if spell_s < least_s - TIME_ROUNDING_S:
                text = say("{who} {verb} for only {time}", who=who, verb=verb, time=show_clock(spell_s))
                yield Failure(1.0, text, limit, name, 0)


def _within_a_period(operation: Operation, run: Run, link: int) -> str | None:
    told = (run.status[:, link] != Status.CLOSED) * (1 + run.setting[:, link - run.network.n_pipes])
    time_s = run.time_s[1:][(np.diff(told) != 0) & (run.time_s[1:] < operation.horizon_s)]
    between_s = time_s[abs(time_s[:, None] - operation.bounds_s).min(axis=1) > TIME_ROUNDING_S]
    return show_clock(between_s[0]) if len(between_s) else None


def idle_pumps(operation: Operation, run: Run) -> Iterator[Failure]:
    """Yield each scheduled pump that runs against a shut valve. By whole periods, a full tank may stop one."""
    is_any_full = (run.tank_level_m >= [tank.max_level_m - EMPTY_M for tank in run.network.tanks]).any(axis=1)
    for link in (switch.link for switch in operation.switches if switch.is_pump):
        passes = is_passing(run.status[:, link]) & (run.flow_m3_s[:, link] > IDLE_PUMP_M3_S)
        is_idle = (run.status[:, link] != Status.CLOSED) & ~passes & ~(is_any_full & operation.problem.whole_periods)
        if (idle_s := run.step_s[is_idle].sum()) > MOST_IDLE_S:
            name, time_s = run.network.link_ids[link], int(run.time_s[is_idle.argmax()])
            how_long = say("for {minutes:.0f} min from {when}", minutes=idle_s / MINUTE_S, when=show_clock(time_s))
            text = say("pump {link} is on but can pass no water, {how_long}", link=name, how_long=how_long)
            yield Failure(1.0, text, "idle_pump", name, time_s)
