"""EPANET's verdict on a written file: every condition, at every time step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, Records
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Engine, Run, simulate, solve_scenarios
from epanet_opt.evaluation.indices import counts_in_indices
from epanet_opt.language import say
from epanet_opt.limits.slack import ROUNDING_M
from epanet_opt.limits.timeline import despite_wavering, margin_table, tank_floors_m, worst_of_each
from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network, demands_at, peak_time_s
from epanet_opt.network.isolation import name_barriers, passes_water, shut_off
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import METRES_PER_M_S, Check, Condition, Limits, instant_name
from epanet_opt.verification.writing import Written

#: Where the limits come from that the user never stated, and how to change them.
_OF_DELIVERY = say("It must get what it got in the original; to allow less, give min_delivery, such as 0.9 or 0")
_OF_END_LEVEL = say("It must end as high as in the original, less tank_tolerance; to allow less, raise that")
_OF_FLOOR = say(
    "With demand_nodes_only, a junction without demand is held to zero pressure or, if that is lower, "
    "to about its lowest in the original; to change that, give it a row in a `limits` table"
)
_OF_NO_WORSE = say("That is its value in the original, to which no_worse holds it")
_OF_FULL_DEMAND = say("That is the model's Required Pressure, below which demand is not met in full; see [OPTIONS]")


#: With more conditions than this, a broken limit is listed only in the one where it is worst.
_MOST_LISTED_APART = 20


@dataclass(frozen=True, eq=False)
class Moment:
    """One row of one of EPANET's runs."""

    condition: int
    run: Run
    row: int

    @property
    def time_s(self) -> int:
        return int(self.run.time_s[self.row])

    @cached_property
    def shut_off(self) -> Bools:
        return shut_off(self.run.network, self.run.status[self.row], self.run.head_m[self.row])

    @cached_property
    def barriers(self) -> dict[int, str]:
        """For each node that is shut off: the links around its part of the network."""
        network = self.run.network
        return name_barriers(network, passes_water(network, self.run.status[self.row], self.run.head_m[self.row]))


@dataclass(frozen=True, eq=False)
class Finding:
    """The least slack of one limit at one node or pipe of the written file, and when it occurs."""

    check: Check
    element: int
    slack_m: float
    limit: float
    moment: Moment


@dataclass(frozen=True, eq=False)
class CaseVerdict:
    """One condition in a few figures."""

    converged: bool
    limits_broken: int
    nodes_short: int
    #: The limit that is missed by most, if any is; and the junction with the least pressure to spare.
    worst: Finding | None
    critical: Finding | None


@dataclass(frozen=True, eq=False)
class Verdict:
    written: Written
    violations: tuple[Violation, ...]
    #: Those that are negative, worst first.
    shortfalls: tuple[Finding, ...]
    #: The junction with the least pressure to spare above its stated minimum, if any has one.
    critical: Finding | None
    #: For each condition, its own instant, or the peak of the simulation.
    scored: tuple[Moment, ...]
    simulation: Run | None
    #: By tank: how far it ends below, or would have had to stay above, what the rules on tanks allow.
    tank_shortfall_m: Floats
    #: By reservoir and tank: how much less it receives than it must.
    delivery_shortfall_m3_s: Floats
    cases: tuple[CaseVerdict, ...]
    #: By junction: the most that it falls below its stated minimum. One that is cut off has no pressure.
    short_m: Floats
    #: Whether the limits on heads and flows are met as they were stated, before any was eased.
    is_as_stated: bool

    @property
    def shortfall_m(self) -> float:
        return float(self.short_m.sum())

    @property
    def runs(self) -> list[Run]:
        return list(dict.fromkeys(moment.run for moment in self.scored))

    @property
    def steps(self) -> int:
        return sum(len(run.time_s) for run in self.runs)

    @property
    def verified_by(self) -> str:
        return "EPANET " + say(" and ").join(dict.fromkeys(run.engine for run in self.runs))

    @property
    def feasible(self) -> bool:
        return not self.violations


def verify(
    study: Study, written: Written, reference: Run | None, engine: Engine | None = None, tight: bool = True
) -> Verdict:
    """Run a file in EPANET. `reference` is the simulation that its tanks must do no worse than."""
    network = written.network
    scenarios = {i: x.scenario.moved(study.network, network) for i, x in enumerate(study.conditions) if x.scenario}
    simulation = simulate(network, engine, tight=tight) if len(scenarios) < len(study.conditions) else None
    engine = simulation.engine if simulation and simulation.note else engine
    cases = solve_scenarios(network, list(scenarios.values()), engine, tight=tight) if scenarios else None
    row_of, peak_s = {i: row for row, i in enumerate(scenarios)}, peak_time_s(network)
    unsettled, scored, tables, short_m = list[Violation](), list[Moment](), [], np.zeros(network.n_junctions)
    summaries, is_as_stated = list[CaseVerdict](), True
    for i, condition in enumerate(study.conditions):
        run, scenario = cases if condition.scenario else simulation, scenarios.get(i, Scenario())
        assert run is not None
        rows = np.array([row_of[i]]) if condition.scenario else np.arange(len(run.time_s))
        scored.append(Moment(i, run, int(rows[abs(run.time_s[rows] - peak_s).argmin()])))
        limits = [
            despite_wavering(moved_limits(study, x, written), run) for x in (condition.limits, condition.wanted) if x
        ]
        found = [margin_table(run, rows, each, scenario, scored[-1].row) for each in limits]
        tables.append(found[0])
        summaries.append(_summary(scored[-1], found[0], found[-1]))
        is_as_stated &= bool((found[-1]["slack_m"] >= 0).all())
        np.maximum(short_m, _short_m(network, found[-1], limits[-1]), out=short_m)
        unsettled += _unsettled(run, rows, condition)
    shortfalls = sorted(_broken(scored, tables), key=lambda margin: margin.slack_m)
    tanks = list(_tank_violations(study, simulation, reference)) if simulation and reference else []
    tank_shortfall_m = np.zeros(len(network.tanks))
    for tank, violation in tanks:
        tank_shortfall_m[tank] = max(tank_shortfall_m[tank], violation.bound - violation.value)
    short_m3_s = np.fmax(study.least_delivery_m3_s - scored[0].run.source_inflow_m3_s, 0)
    broken = (*(describe(study, margin) for margin in shortfalls), *_short_deliveries(study, short_m3_s))
    violations, critical = (*unsettled, *broken, *(each for _, each in tanks)), _critical(summaries, scored, scenarios)
    totals = tank_shortfall_m, short_m3_s, tuple(summaries), short_m, is_as_stated
    return Verdict(written, violations, tuple(shortfalls), critical, tuple(scored), simulation, *totals)


def _findings(scored: Moment, table: Records) -> list[Finding]:
    moments = {row: Moment(scored.condition, scored.run, row) for row in table["row"].tolist()}
    return [Finding(Check(check), *values, moments[row]) for check, *values, row in table.tolist()]  # type: ignore[call-arg]


def _broken(scored: list[Moment], tables: list[Records]) -> Iterator[Finding]:
    tables = [table[table["slack_m"] < 0] for table in tables]
    is_listed = np.full(sum(map(len, tables)), len(tables) <= _MOST_LISTED_APART)
    is_listed[worst_of_each(np.concatenate(tables))] = True
    for moment, table, listed in zip(scored, tables, np.split(is_listed, np.cumsum([*map(len, tables)]))):
        yield from _findings(moment, table[listed])


def _summary(scored: Moment, held: Records, stated: Records) -> CaseVerdict:
    """A case holds by the limits that it is `held` to. Its pressures are shown against those that were `stated`."""
    broken, pressures, run = held[held["slack_m"] < 0], stated[stated["check"] == Check.MIN_PRESSURE], scored.run
    worst, critical = (
        _findings(scored, x[[x["slack_m"].argmin()]])[0] if len(x) else None for x in (broken, pressures)
    )
    converged = run.converged.all() if run.is_simulation else run.converged[scored.row]
    short = int(((stated["check"] <= Check.MIN_PRESSURE) & (stated["slack_m"] < 0)).sum())
    return CaseVerdict(bool(converged), len(broken), short, worst, critical)


def _short_m(network: Network, table: Records, limits: Limits) -> Floats:
    short_m, low, dry = (
        np.zeros(network.n_junctions),
        *(table[table["check"] == x] for x in (Check.MIN_PRESSURE, Check.CUT_OFF)),
    )
    short_m[low["element"]] = -low["slack_m"]
    np.maximum.at(short_m, dry["element"], limits.min_head_m[dry["element"]] - network.elevation_m[dry["element"]])
    return short_m


def _short_deliveries(study: Study, short_m3_s: Floats) -> Iterator[Violation]:
    for source in np.flatnonzero(short_m3_s):
        name, least_m3_s = study.network.node_ids[study.network.n_junctions + source], study.least_delivery_m3_s[source]
        yield Violation("delivery", name, "", float(least_m3_s - short_m3_s[source]), float(least_m3_s), _OF_DELIVERY)


def _unsettled(run: Run, rows: Ints, condition: Condition) -> Iterator[Violation]:
    for row in rows[~run.converged[rows]][:1]:
        when = instant_name(run.network, condition.name, int(run.time_s[row]))
        yield Violation("convergence", "", when, float(run.relative_error[row]), 0.0)


def _critical(cases: list[CaseVerdict], scored: list[Moment], scenarios: dict[int, Scenario]) -> Finding | None:
    demands = [scenarios.get(x.condition, Scenario()).demands(demands_at(x.run.network, x.time_s)) for x in scored]
    counts = counts_in_indices(demands)
    pressures = (x.critical for x, count in zip(cases, counts) if x.critical and (count or x.critical.slack_m < 0))
    return min(pressures, key=lambda margin: margin.slack_m, default=None)


def moved_limits(study: Study, limits: Limits, written: Written) -> Limits:
    """Return the limits for the written file. A segment has its pipe's; a new joint has none of its own."""
    network, junctions, parent = (
        written.network,
        written.node[: study.network.n_junctions],
        written.parent_pipe,
    )
    low_m, high_m = np.full(network.n_junctions, -np.inf), np.full(network.n_junctions, np.inf)
    low_m[junctions], high_m[junctions] = limits.min_head_m, limits.max_head_m
    loss_m = limits.max_loss_m[parent] * network.length_m / study.network.length_m[parent]
    speeds_m_s = limits.min_velocity_m_s[parent], limits.max_velocity_m_s[parent]
    return Limits(low_m, high_m, *speeds_m_s, loss_m, limits.needs_full_demand)


def describe(study: Study, margin: Finding) -> Violation:
    """Put a margin in the terms in which its limit was stated."""
    network, check, element = margin.moment.run.network, margin.check, margin.element
    when = instant_name(network, study.conditions[margin.moment.condition].name, margin.moment.time_s)
    if check == Check.CUT_OFF:
        return _cut_off(study, margin, when)
    beyond = (margin.slack_m - ROUNDING_M) * (1 if check in (Check.MIN_PRESSURE, Check.MIN_VELOCITY) else -1)
    if check <= Check.MAX_PRESSURE:
        name, bound = network.node_ids[element], margin.limit - network.elevation_m[element]
    elif check <= Check.MAX_VELOCITY:
        name, bound, beyond = network.link_ids[element], margin.limit, beyond / METRES_PER_M_S
    else:
        name, bound, beyond = (
            network.link_ids[element],
            margin.limit / network.length_m[element],
            beyond / network.length_m[element],
        )
    origin = _origin(study, margin) if check == Check.MIN_PRESSURE else ""
    return Violation(check.name.lower(), name, when, float(bound + beyond), float(bound), origin)


def _origin(study: Study, margin: Finding) -> str:
    """Say where a minimum pressure comes from, if not from the user."""
    condition = study.conditions[margin.moment.condition]
    node = study.network.node_index.get(margin.moment.run.network.node_ids[margin.element])
    if wavering_m := margin.moment.run.wavering_m[margin.element]:
        return say(
            "That includes {pressure} by which EPANET's own result wavers",
            pressure=study.network.units.show(wavering_m, "pressure"),
        )
    if node is not None and margin.limit < condition.stated.min_head_m[node]:
        return _OF_NO_WORSE
    if node is None or margin.limit > condition.stated.min_head_m[node]:
        return _OF_FULL_DEMAND
    return _OF_FLOOR if condition.is_floor is not None and condition.is_floor[node] else ""


def _cut_off(study: Study, margin: Finding, when: str) -> Violation:
    moment, node = margin.moment, margin.element
    network, scenario = moment.run.network, study.conditions[moment.condition].scenario or Scenario()
    demand_m3_s = scenario.moved(study.network, network).demands(demands_at(network, moment.time_s))[node]
    return Violation("cut_off", network.node_ids[node], when, float(demand_m3_s), 0.0, moment.barriers[node])


def _tank_violations(study: Study, run: Run, reference: Run) -> Iterator[tuple[int, Violation]]:
    network = run.network
    lowest_m = reference.tank_level_m.min(axis=0)
    floors = dict(zip(reference.network.tank_ids, zip(*tank_floors_m(reference, study.tank_tolerance_m), lowest_m)))
    for i, (name, level_m) in enumerate(zip(network.tank_ids, run.tank_level_m.T)):
        end_m, empty_m, before_m = floors.get(name, (-np.inf,) * 3)
        if level_m.min() <= empty_m:
            when = instant_name(network, "", int(run.time_s[(level_m <= empty_m).argmax()]))
            yield i, Violation("tank_empty", name, when, float(level_m.min()), float(before_m))
        if level_m[-1] < end_m:
            when = instant_name(network, "", int(run.time_s[-1]))
            yield i, Violation("tank_level", name, when, float(level_m[-1]), float(end_m), _OF_END_LEVEL)
