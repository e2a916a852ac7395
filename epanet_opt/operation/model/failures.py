"""What fails in one of EPANET's runs of a plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.epanet import Run
from epanet_opt.evaluation.timeline import EMPTY_M, despite_wavering, worst_margins
from epanet_opt.language import say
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
#: How badly something fails, in metres or so; and the words for it.
Failure = tuple[float, str]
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
    """Return them worst first. `supplied_m3` is supplies x periods."""
    found = [*_pressures(operation, run), *_tanks(operation, run, end_m), *_supplies(operation, run, supplied_m3)]
    found += (*_switching(operation, run), *_pump_flows(operation, run))
    if not run.converged.all():
        found.append(
            (1.0, say("EPANET does not converge at {time}", time=show_clock(run.time_s[run.converged.argmin()])))
        )
    return sorted(found, reverse=True)


def _pressures(operation: Operation, run: Run) -> Iterator[Failure]:
    network, limits = run.network, operation.limits
    for margin in worst_margins(run, np.arange(len(run.time_s)), despite_wavering(limits.pressures, run)):
        if margin.slack_m >= 0:
            continue
        by, is_low = network.units.show(-margin.slack_m, "pressure"), margin.check == Check.MIN_PRESSURE
        trouble = (
            say("is cut off")
            if margin.check == Check.CUT_OFF
            else say("is short of pressure by {by}", by=by)
            if is_low
            else say("is over its pressure by {by}", by=by)
        )
        text = say(
            "node {node} {trouble} at {time}",
            node=network.node_ids[margin.element],
            trouble=trouble,
            time=show_clock(run.time_s[margin.row]),
        )
        yield (
            min(-margin.slack_m, WORST_SHORTFALL_M),
            text + _OF_FLOOR * bool(is_low and limits.is_floor[margin.element]),
        )


def _once_within(is_outside: Bools) -> Bools:
    """A tank that starts empty, or full, fails only when it gets there again."""
    return is_outside & np.logical_or.accumulate(~is_outside)


def _tanks(operation: Operation, run: Run, end_m: Floats) -> Iterator[Failure]:
    limits, show = operation.limits, run.network.units.show
    for i, (name, level_m) in enumerate(zip(run.network.tank_ids, run.tank_level_m.T)):
        if (is_low := _once_within(level_m < limits.least_level_m[i])).any():
            short_m, when = limits.least_level_m[i] - level_m.min(), show_clock(run.time_s[is_low.argmax()])
            if limits.has_reserve[i]:
                yield (
                    short_m,
                    say(
                        "tank {name} falls {length} into its reserve, from {when}",
                        name=name,
                        length=show(short_m, "length"),
                        when=when,
                    ),
                )
            else:
                yield 1.0, say("tank {name} runs empty at {when}", name=name, when=when)
        if (is_high := _once_within(level_m > limits.most_level_m[i])).any():
            yield 1.0, say("tank {name} is full at {time}", name=name, time=show_clock(run.time_s[is_high.argmax()]))
        if (off_m := max(limits.least_end_m[i] - end_m[i], end_m[i] - limits.most_end_m[i])) > 0:
            side = say("below") if end_m[i] < level_m[0] else say("above")
            yield (
                off_m,
                say(
                    "tank {name} ends {length} {side} its start",
                    name=name,
                    length=show(abs(end_m[i] - level_m[0]), "length"),
                    side=side,
                ),
            )


def _supplies(operation: Operation, run: Run, supplied_m3: Floats) -> Iterator[Failure]:
    bounds_s, outflow_m3_s = operation.bounds_s, run.flow_m3_s @ operation.supply_incidence
    lasts_s = np.minimum((run.time_s + run.step_s)[:, None], bounds_s[1:]) - np.maximum(
        run.time_s[:, None], bounds_s[:-1]
    )
    for supply, flow_m3_s, volume_m3 in zip(operation.supplies, outflow_m3_s.T, supplied_m3):
        peak_m3_s, who = (
            ((lasts_s >= TIME_ROUNDING_S) * flow_m3_s[:, None]).max(axis=0),
            supply.kind + f" {supply.name}",
        )
        if (over := peak_m3_s > supply.most_m3_s * (1 + METERING) + METERING_M3_S).any():
            flow = run.network.units.show(peak_m3_s[over].max(), "flow")
            yield (
                1 - (supply.most_m3_s[over] / peak_m3_s[over]).min(),
                say("{who} gives {flow}, over its max_flow, {when}", who=who, flow=flow, when=in_periods(over)),
            )
        elif (
            over := (volume_m3 > supply.most_m3 * (1 + METERING) + METERING) & is_held_by_blocks(operation, supply)
        ).any():
            excess_m3 = float((volume_m3 - supply.most_m3)[over].sum())
            yield (
                excess_m3 / volume_m3.sum(),
                say(
                    "{who} gives {volume} too much {when}",
                    who=who,
                    volume=run.network.units.show(excess_m3, "volume", 1),
                    when=in_periods(over),
                ),
            )


def is_held_by_blocks(operation: Operation, supply: Supply) -> Bools:
    """By period: whether the last block ends before `max_flow` does."""
    return supply.most_m3 < supply.most_m3_s * np.diff(operation.bounds_s) * (1 - 1e-9)


def _pump_flows(operation: Operation, run: Run) -> Iterator[Failure]:
    for pump, name, most_m3_s in zip(run.network.pumps, run.network.pump_ids, operation.limits.most_flow_m3_s):
        flow_m3_s = run.flow_m3_s[:, pump.link]
        if flow_m3_s.max() > most_m3_s:
            flow, when = run.network.units.show(flow_m3_s.max(), "flow"), show_clock(run.time_s[flow_m3_s.argmax()])
            yield (
                1 - most_m3_s / flow_m3_s.max(),
                say("pump {name} delivers {flow}, over its max_pump_flow, at {when}", name=name, flow=flow, when=when),
            )


def _switching(operation: Operation, run: Run) -> Iterator[Failure]:
    problem, limits = operation.problem, operation.limits
    for switch in operation.switches:
        who, spells = (
            (say("pump") if switch.is_pump else say("valve")) + f" {run.network.link_ids[switch.link]}",
            Spells.of(operation, run, switch.link),
        )
        if problem.whole_periods and (when := _within_a_period(operation, run, switch.link)):
            yield 1.0, say("{who} is switched within a period, at {when}", who=who, when=when)
        if not switch.is_pump:
            continue
        if problem.max_starts is not None and spells.starts > problem.max_starts:
            yield 1.0, say("{who} starts {starts} times", who=who, starts=spells.starts)
        for verb, spell_s, least_s in (
            (say("runs"), spells.shortest_run_s, limits.min_run_s),
            (say("stops"), spells.shortest_stop_s, limits.min_stop_s),
        ):
            if spell_s < least_s - TIME_ROUNDING_S:
                yield 1.0, say("{who} {verb} for only {time}", who=who, verb=verb, time=show_clock(spell_s))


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
            when = show_clock(run.time_s[is_idle.argmax()])
            how_long = say("for {minutes:.0f} min from {when}", minutes=idle_s / MINUTE_S, when=when)
            yield (
                1.0,
                say(
                    "pump {link} is on but can pass no water, {how_long}",
                    link=run.network.link_ids[link],
                    how_long=how_long,
                ),
            )
