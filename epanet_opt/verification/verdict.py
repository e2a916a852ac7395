"""EPANET's verdict on a written file: every condition, at every time step."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import Engine, Run, simulate, solve_scenarios
from epanet_opt.evaluation.indices import counts_in_indices
from epanet_opt.evaluation.slack import ROUNDING_M
from epanet_opt.evaluation.timeline import despite_wavering, tank_floors_m, worst_margins
from epanet_opt.evaluation.violation import Violation
from epanet_opt.network import demands_at, peak_time_s
from epanet_opt.network.isolation import name_barriers, passes_water, shut_off
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import METRES_PER_M_S, Check, Condition, Limits, instant_name
from epanet_opt.problem.study import Study
from epanet_opt.verification.writing import Written

#: Where the limits come from that the user never stated, and how to change them.
_OF_DELIVERY = "It must get what it got in the original; to allow less, give min_delivery, such as 0.9 or 0"
_OF_END_LEVEL = "It must end as high as in the original, less tank_tolerance; to allow less, raise that"
_OF_FLOOR = (
    "With demand_nodes_only, a junction without demand is held to zero pressure or, if that is lower, to about its "
    "lowest in the original; to change that, give it a row in a `limits` table"
)
_OF_FULL_DEMAND = "That is the model's Required Pressure, below which demand is not met in full; see [OPTIONS]"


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
class Verdict:
    written: Written
    violations: tuple[Violation, ...]
    #: Those that are negative, worst first.
    shortfalls: tuple[Finding, ...]
    #: The junction with the least pressure to spare, if any has a minimum.
    critical: Finding | None
    #: For each condition, its own instant, or the peak of the simulation.
    scored: tuple[Moment, ...]
    simulation: Run | None
    #: By tank: how far it ends below, or would have had to stay above, what the rules on tanks allow.
    tank_shortfall_m: Floats
    #: By reservoir and tank: how much less it receives than it must.
    delivery_shortfall_m3_s: Floats

    @property
    def runs(self) -> list[Run]:
        return list(dict.fromkeys(moment.run for moment in self.scored))

    @property
    def steps(self) -> int:
        return sum(len(run.time_s) for run in self.runs)

    @property
    def verified_by(self) -> str:
        return "EPANET " + " and ".join(dict.fromkeys(run.engine for run in self.runs))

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
    margins: list[Finding] = []
    unsettled, scored = list[Violation](), []
    for i, condition in enumerate(study.conditions):
        run, scenario = cases if condition.scenario else simulation, scenarios.get(i, Scenario())
        assert run is not None
        rows = np.array([list(scenarios).index(i)]) if condition.scenario else np.arange(len(run.time_s))
        scored.append(Moment(i, run, int(rows[abs(run.time_s[rows] - peak_time_s(network)).argmin()])))
        limits = despite_wavering(moved_limits(study, condition.limits, written), run)
        worst = worst_margins(run, rows, limits, scenario, scored[-1].row)
        moments = {x.row: Moment(i, run, x.row) for x in worst}
        margins += [Finding(x.check, x.element, x.slack_m, x.limit, moments[x.row]) for x in worst]
        unsettled += _unsettled(run, rows, condition)
    shortfalls = sorted((margin for margin in margins if margin.slack_m < 0), key=lambda margin: margin.slack_m)
    tanks = list(_tank_violations(study, simulation, reference)) if simulation and reference else []
    tank_shortfall_m = np.zeros(len(network.tanks))
    for tank, violation in tanks:
        tank_shortfall_m[tank] = max(tank_shortfall_m[tank], violation.bound - violation.value)
    short_m3_s = np.fmax(study.least_delivery_m3_s - scored[0].run.source_inflow_m3_s, 0)
    broken = (*(describe(study, margin) for margin in shortfalls), *_short_deliveries(study, short_m3_s))
    violations, critical = (*unsettled, *broken, *(each for _, each in tanks)), _critical(margins, scored, scenarios)
    return Verdict(
        written, violations, tuple(shortfalls), critical, tuple(scored), simulation, tank_shortfall_m, short_m3_s
    )


def _short_deliveries(study: Study, short_m3_s: Floats) -> Iterator[Violation]:
    for source in np.flatnonzero(short_m3_s):
        name, least_m3_s = study.network.node_ids[study.network.n_junctions + source], study.least_delivery_m3_s[source]
        yield Violation("delivery", name, "", float(least_m3_s - short_m3_s[source]), float(least_m3_s), _OF_DELIVERY)


def _unsettled(run: Run, rows: Ints, condition: Condition) -> Iterator[Violation]:
    for row in rows[~run.converged[rows]][:1]:
        when = instant_name(run.network, condition.name, int(run.time_s[row]))
        yield Violation("convergence", "", when, float(run.relative_error[row]), 0.0)


def _critical(margins: list[Finding], scored: list[Moment], scenarios: dict[int, Scenario]) -> Finding | None:
    demands = [scenarios.get(x.condition, Scenario()).demands(demands_at(x.run.network, x.time_s)) for x in scored]
    counts = counts_in_indices(demands)
    pressures = (x for x in margins if x.check == Check.MIN_PRESSURE and (counts[x.moment.condition] or x.slack_m < 0))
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
    return Limits(low_m, high_m, limits.min_velocity_m_s[parent], limits.max_velocity_m_s[parent], loss_m)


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
        return f"That includes {study.network.units.show(wavering_m, 'pressure')} by which EPANET's own result wavers"
    if node is None or margin.limit > condition.limits.min_head_m[node]:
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
