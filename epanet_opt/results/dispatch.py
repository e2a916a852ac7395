"""From a plan, of a model or of tables, to its result."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.clock import current_clock, unless_overdue
from epanet_opt.epanet import version_warnings
from epanet_opt.epanet.results import false_storage
from epanet_opt.errors import listing
from epanet_opt.evaluation.plausibility import halting_warning, run_warnings
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.operation.figures import Figures, in_periods
from epanet_opt.operation.model.dispatching import Dispatched
from epanet_opt.operation.model.failures import idle_pumps
from epanet_opt.operation.model.replay import pumping_costs
from epanet_opt.operation.tables.system import UNITS, System
from epanet_opt.results.courses import courses_of
from epanet_opt.results.criteria import rules_of_operation
from epanet_opt.results.kinds import DispatchResult
from epanet_opt.results.tables import Column, Table, column
from epanet_opt.results.terms import term
from epanet_opt.units import DAY_S, HOUR_S, Units, show_clock

#: How many failures are listed: of the nearest plan, and of the model's own controls.
_MOST_FAILURES = 10
#: A junction that is not judged draws a warning if it falls by this; and so does this share between two ways to price.
_NOTABLE_FALL_M, _NOTABLE_PRICING = 1.0, 0.005
#: A plan that shifts more than this share of the supply to an unpriced reservoir draws a remark.
_NOTABLE_SHIFT = 0.2


def model_result(model: Network, found: Dispatched) -> DispatchResult:
    best, own = found.best, found.own
    return DispatchResult(
        name=model.name,
        network=best.planned.network,
        units=model.units,
        tables=_tables(found.figures) | {"pumps": _pumps(found)},
        warnings=(
            *model.warnings,
            *_of_the_plan(model, best.planned.network),
            *version_warnings(model),
            *found.operation.warnings,
            *_cautions(found),
        ),
        feasible=not best.failures,
        cost=found.figures.cost,
        estimated_cost=found.estimated_cost,
        existing_cost=own.cost,
        existing_feasible=not own.failures,
        existing_loses_water=bool(false_storage(own.nominal.run)),
        lasts=found.long_run.lasts if found.long_run else None,
        long_run=found.long_run,
        verified_by=f"EPANET {best.nominal.run.engine}",
        findings=tuple(_findings(found)),
        superseded=best.planned.superseded,
        seed=found.seed,
        evaluations=found.evaluations,
        seconds=current_clock().seconds,
        interrupted=current_clock().is_interrupted,
        currency=found.operation.problem.currency,
        limits=rules_of_operation(found.operation.problem, model),
        courses=courses_of(own.nominal.run, best.nominal.run),
    )


def _of_the_plan(model: Network, planned: Network) -> list[str]:
    """Return the kinds of warning that the written file draws and the model did not, as when it gains rules."""
    known = {getattr(warning, "template", warning) for warning in model.warnings}
    return [warning for warning in planned.warnings if getattr(warning, "template", warning) not in known]


def _pumps(found: Dispatched) -> Table:
    kinds = {"kwh": "number", "cost": "money", "hours": "number", "starts": "number"}
    before, after = found.own.nominal.figures.pumps, found.figures.pumps
    rows = ((name, *(getattr(x[name], kind) for kind in kinds for x in (before, after))) for name in after)
    columns = {f"{name}{when}": kind for name, kind in kinds.items() for when in ("_before", "")}
    return Table.from_rows({"pump": "text"} | columns, rows, totals=tuple(columns))


def _cautions(found: Dispatched) -> Iterator[str]:
    best, own = found.best.nominal.run, found.own.nominal.run
    yield from (*run_warnings(best), *filter(None, [found.best.doubt]), *_excused(found))
    if found.best is found.own or found.best.failures:  # For a plan that holds, this is the plan's doubt.
        yield from _halting(best.network)
    if found.long_run:
        yield from found.long_run.warnings
    for text in false_storage(own):
        yield (
            say(
                "With the model's own controls, EPANET {engine} {text}. That water does not exist, so their cost "
                "is in doubt, and no saving is claimed.",
                engine=own.engine,
                text=text,
            )
        )
    for idle in idle_pumps(found.operation, own):
        yield say("With the model's own controls, {text}.", text=idle.finding)
    charged, due = (pumping_costs(found.operation, best, as_epanet).sum() for as_epanet in (True, False))
    if found.operation.has_own_prices and abs(charged - due) > _NOTABLE_PRICING * abs(due):
        yield (
            say(
                "Pumping is priced as in EPANET's report, each step at the price of its start: {charged:,.2f}. Its "
                "steps straddle changes of price; at the prices that hold from minute to minute it would be "
                "{due:,.2f}.",
                charged=charged,
                due=due,
            )
        )


def _halting(network: Network) -> list[str]:
    with unless_overdue():
        if halting := halting_warning(network):
            return [halting]
    return []


def _excused(found: Dispatched) -> Iterator[str]:
    limits, run = found.operation.limits, found.best.nominal.run
    lowest_m = run.lowest_head_m[: run.network.n_junctions]
    fall_m = np.subtract(limits.own_lowest_m, lowest_m, out=0 * run.network.emitter_m3_s, where=limits.is_excused)
    if (fallen := np.flatnonzero(fall_m > _NOTABLE_FALL_M)).size:
        names, most = listing(run.network.node_ids[i] for i in fallen), run.network.units.show(fall_m.max(), "pressure")
        yield (
            say(
                "Node {names} is below zero pressure under the model's own controls, and is not judged. With this "
                "plan it falls by up to {most} more. To hold it, list it in a `limits` table.",
                names=names,
                most=most,
            )
        )


def _findings(found: Dispatched) -> Iterator[str]:
    figures, own, failures = found.figures, found.own, found.best.failures
    yield from (
        *_the_worst(failures),
        *_shortfalls_in_words(figures, found.best.planned.network.units),
        *figures.binding,
    )
    if (found.best.stressed.level_m[:, -1] < found.operation.limits.least_end_m).any():
        yield say('to let tanks end lower, raise tank_tolerance or set tanks_end = "free"')
    if failures and found.is_complete:
        yield say("every plan by whole periods was tried, and none holds")
    elif failures and found.is_hopeless:
        yield say("no way of running the pumps that was tried, from none to all, comes nearer on one of the limits")
    elif failures:
        yield say("this is not proven: more time, or another seed, may find a plan")
    if found.best is own:
        better = say("nearer") if failures else say("cheaper")
        yield say("no plan was found that is {better} than the model's own controls, which are kept", better=better)
    else:
        yield from (say("with the model's own controls, {text}", text=text) for text in _the_worst(own.failures))
    if not failures:
        yield from _free_water(found)


def _the_worst(failures: tuple[str, ...]) -> tuple[str, ...]:
    rest = len(failures) - _MOST_FAILURES
    return failures if rest <= 1 else (*failures[:_MOST_FAILURES], say("{rest} more limits fail", rest=rest))


def _free_water(found: Dispatched) -> Iterator[str]:
    listed, before_m3 = {supply.name for supply in found.operation.supplies}, found.own.nominal.figures.releases_m3
    demand_m3 = sum(max(volume_m3.sum(), 0) for volume_m3 in before_m3.values())
    for name, volume_m3 in found.figures.releases_m3.items():
        if name not in listed and (more_m3 := volume_m3.sum() - before_m3[name].sum()) > _NOTABLE_SHIFT * demand_m3:
            yield (
                say(
                    "the plan takes {volume} more from reservoir {name}, which is taken as free and "
                    "unlimited; list it under [[sources]] if not",
                    volume=found.best.planned.network.units.show(more_m3, "volume", 0),
                    name=name,
                )
            )


def tables_result(name: str, system: System, figures: Figures, is_optimal: bool) -> DispatchResult:
    unproven = () if is_optimal else (say("The search was cut short: a cheaper plan may exist."),)
    cost = None if figures.shortfall_m3 else figures.cost
    return DispatchResult(
        name=name,
        network=None,
        units=UNITS,
        tables=_tables(figures),
        warnings=(*system.warnings, *unproven),
        feasible=not figures.shortfall_m3,
        cost=cost,
        estimated_cost=cost,
        findings=(*_shortfalls_in_words(figures, UNITS), *figures.binding),
    )


def _shortfalls_in_words(figures: Figures, units: Units, most: int = 5) -> list[str]:
    ranked = sorted(figures.shortfall_m3.items(), key=lambda each: -each[1].sum())
    words = [
        say(
            "node {name} is short of {volume} {when}",
            name=name,
            volume=units.show(short.sum(), "volume", 0),
            when=in_periods(short > 0.0001),
        )
        for name, short in ranked[:most]
    ]
    total_m3 = sum(short.sum() for _, short in ranked)
    return (
        [
            say(
                "{volume} cannot be supplied, at {count} nodes",
                volume=units.show(total_m3, "volume", 0),
                count=len(ranked),
            ),
            *words,
        ]
        if len(ranked) > 1
        else words
    )


def _tables(figures: Figures) -> dict[str, Table]:
    clocks = [show_clock((figures.clock_start_s + time_s) % DAY_S) for time_s in figures.bounds_s.tolist()]
    periods = range(1, len(clocks))

    def long(name: str, value: Column, series: Mapping[str, Floats], keep_zeros: bool = True) -> Table:
        rows = [(key, k, clocks[k - 1], values[k - 1] + 0.0) for key, values in series.items() for k in periods]
        kinds = {name: "text", "period": "number", "start": "text", value.name: value.kind}
        *others, last = Table.from_rows(kinds, (row for row in rows if keep_zeros or row[-1] > 1e-4)).columns
        return Table((*others, replace(last, label=value.label)))

    def volumes(kind: str, series: Mapping[str, Floats]) -> Iterator[Column]:
        for name, values in series.items():
            yield column(f"{kind} {name} (m3)", "volume", np.asarray(values) + 0.0, kind + f" {name}")

    made = (
        *volumes(say("source"), figures.releases_m3),
        *volumes(say("plant"), figures.plant_output_m3),
        *(column(say("pump") + f" {name} (h)", "number", x / HOUR_S + 0.0) for name, x in figures.run_time_s.items()),
    )
    schedule = (
        column("period", "number", periods),
        column("start", "text", clocks[:-1]),
        column(say("price of a kWh"), "number", figures.energy_price),
    )
    tanks = (
        column("hours", "number", figures.bounds_s / HOUR_S),
        column("time", "text", clocks),
        *volumes(say("tank"), figures.tank_m3),
        *(column(say("level of {name}", name=name), "length", x) for name, x in figures.tank_level_m.items()),
    )
    costs = ((term(kind), cost) for kind, cost in figures.costs.items())
    tables = {
        "costs": Table.from_rows({"kind": "text", "cost": "money"}, costs, totals=("cost",)),
        "schedule": Table((*schedule, *made), totals=tuple(each.name for each in made)),
        "tanks": Table(tanks),
        "marginal_costs": long("node", Column("cost_per_m3", "per_volume", ()), figures.marginal_cost),
        "flows": long("link", Column("volume_m3", "volume", (), say("volume")), figures.flow_m3),
    }
    if figures.shortfall_m3:
        short = Column("short_m3", "volume", (), say("not supplied"))
        tables["shortfalls"] = long("node", short, figures.shortfall_m3, False)
    return tables
