"""EPANET's verdict on a written file: every condition, at every time step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.epanet import Engine, Run, simulate, solve_scenarios, sound_engines
from epanet_opt.network import Loading, Network, Status, demands_at, peak_time_s
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import METRES_PER_M_S, Check, Limits
from epanet_opt.problem.slack import ROUNDING_M, list_checks, slacks_m
from epanet_opt.problem.study import Study, instant_name, limits_in_force
from epanet_opt.report.results import Violation
from epanet_opt.workflow.writing import Written

#: A tank this near its minimum level is empty.
_EMPTY_M = 1e-3


@dataclass(frozen=True, eq=False)
class Moment:
    """One row of one of EPANET's runs."""

    condition: int
    run: Run
    row: int

    @property
    def time_s(self) -> int:
        return int(self.run.time_s[self.row])


@dataclass(frozen=True, eq=False)
class Margin:
    """The least slack of one limit at one node or pipe of the written file, and when it occurs."""

    check: Check
    element: int
    slack_m: float
    limit: float
    moment: Moment


@dataclass(frozen=True, eq=False)
class Verdict:
    written: Written
    engine: Engine
    violations: tuple[Violation, ...]
    #: Those that are negative, worst first.
    shortfalls: tuple[Margin, ...]
    #: The junction with the least pressure to spare, if any has a minimum.
    critical: Margin | None
    #: For each condition, its own instant, or the peak of the simulation.
    scored: tuple[Moment, ...]
    simulation: Run | None
    #: By tank: how far it ends below, or would have had to stay above, what the rules on tanks allow.
    tank_shortfall_m: Floats
    steps: int

    @property
    def feasible(self) -> bool:
        return not self.violations


def tank_levels_m(run: Run) -> Floats:
    """Return steps x tanks."""
    nodes = [tank.node for tank in run.network.tanks]
    return run.head_m[:, nodes] - run.network.elevation_m[nodes]


def verify(study: Study, written: Written, reference: Run | None, engine: Engine | None = None, tight: bool = True) -> Verdict:
    """Run a file in EPANET. `reference` is the simulation that its tanks must do no worse than."""
    network = written.network
    engine = engine or sound_engines(network)[0]
    scenarios = {i: x.scenario.moved(study.network, network) for i, x in enumerate(study.conditions) if x.scenario}
    cases = solve_scenarios(network, list(scenarios.values()), engine, tight=tight) if scenarios else None
    simulation = simulate(network, engine, tight=tight) if len(scenarios) < len(study.conditions) else None
    margins: list[Margin] = []
    violations, scored = [], []
    for i, condition in enumerate(study.conditions):
        run = cases if condition.scenario else simulation
        assert run is not None
        rows = np.array([list(scenarios).index(i)]) if condition.scenario else np.arange(len(run.time_s))
        scored.append(Moment(i, run, int(rows[abs(run.time_s[rows] - peak_time_s(network)).argmin()])))
        margins += _margins(scored[-1], rows, scenarios.get(i, Scenario()), moved_limits(study, condition.limits, written))
        if tight and len(unsettled := rows[~run.converged[rows]]):
            when = instant_name(network, condition.name, int(run.time_s[unsettled[0]]))
            violations.append(Violation("convergence", "", when, float(run.relative_error[unsettled[0]]), 0.0))
    shortfalls = sorted((margin for margin in margins if margin.slack_m < 0), key=lambda margin: margin.slack_m)
    violations += [describe(study, margin) for margin in shortfalls]
    tank_shortfall_m = np.zeros(len(network.tanks))
    if simulation and reference:
        for tank, violation in _tank_violations(study, simulation, reference):
            violations.append(violation)
            tank_shortfall_m[tank] = max(tank_shortfall_m[tank], violation.bound - violation.value)
    pressures = (margin for margin in margins if margin.check == Check.MIN_PRESSURE)
    critical = min(pressures, key=lambda margin: margin.slack_m, default=None)
    steps = sum(len(run.time_s) for run in (cases, simulation) if run)
    return Verdict(written, engine, tuple(violations), tuple(shortfalls), critical, tuple(scored), simulation, tank_shortfall_m, steps)


def moved_limits(study: Study, limits: Limits, written: Written) -> Limits:
    """Return the limits for the written file. A segment has its pipe's; a new joint has none of its own."""
    network, junctions, parent = written.network, written.node[: study.network.n_junctions], written.parent_pipe
    low_m, high_m = np.full(network.n_junctions, -np.inf), np.full(network.n_junctions, np.inf)
    low_m[junctions], high_m[junctions] = limits.min_head_m, limits.max_head_m
    loss_m = limits.max_loss_m[parent] * network.length_m / study.network.length_m[parent]
    return Limits(low_m, high_m, limits.min_velocity_m_s[parent], limits.max_velocity_m_s[parent], loss_m)


def demand_of(network: Network, scenario: Scenario, time_s: int) -> Floats:
    empty = np.zeros(network.n_links, dtype=int)
    return scenario.apply(Loading(time_s, demands_at(network, time_s), np.zeros(0), empty, 0.0 * empty)).demand_m3_s


def _margins(scored: Moment, rows: Ints, scenario: Scenario, limits: Limits) -> list[Margin]:
    """Return the worst moment of each limit that is broken, and of the minimum pressure that is nearest to it."""
    run, network = scored.run, scored.run.network
    is_open = ~np.isin(run.status[rows], (Status.CLOSED, Status.SHUT))
    alike: dict[tuple[bytes, bytes, bool], list[int]] = {}
    for row, open_now in zip(rows.tolist(), is_open):
        drawing = demand_of(network, scenario, int(run.time_s[row])) > 0
        alike.setdefault((open_now.tobytes(), drawing.tobytes(), row == scored.row), []).append(row)
    worst: dict[tuple[Check, int], Margin] = {}
    for (open_now, drawing, is_scored), same in alike.items():
        state = np.frombuffer(open_now, dtype=bool), np.frombuffer(drawing, dtype=bool) * 1.0
        checks = list_checks(network, limits_in_force(network, limits if is_scored else limits.without_min_velocity(), *state))
        slack_m = np.nan_to_num(slacks_m(checks, run.head_m[same], run.flow_m3_s[same], network.diameter_m), nan=-np.inf)
        least_m, pressures = slack_m.min(axis=0), np.flatnonzero(checks["kind"] == Check.MIN_PRESSURE)
        # Of two nodes equally near their limits, the one with demand is the more telling.
        nearest = pressures[np.argsort(least_m[pressures] + 1e3 * (state[1][checks["element"][pressures]] == 0))[:1]]
        for k in np.union1d(np.flatnonzero(least_m < 0), nearest):
            key = Check(checks["kind"][k]), int(checks["element"][k])
            if key not in worst or least_m[k] < worst[key].slack_m:
                moment = Moment(scored.condition, run, same[slack_m[:, k].argmin()])
                worst[key] = Margin(*key, float(least_m[k]), float(checks["limit"][k]), moment)
    return list(worst.values())


def describe(study: Study, margin: Margin) -> Violation:
    """Put a margin in the terms in which its limit was stated."""
    network, check, element = margin.moment.run.network, margin.check, margin.element
    beyond = (margin.slack_m - ROUNDING_M) * (1 if check in (Check.MIN_PRESSURE, Check.MIN_VELOCITY) else -1)
    if check <= Check.MAX_PRESSURE:
        name, bound = network.node_ids[element], margin.limit - network.elevation_m[element]
    elif check <= Check.MAX_VELOCITY:
        name, bound, beyond = network.link_ids[element], margin.limit, beyond / METRES_PER_M_S
    else:
        name, bound, beyond = network.link_ids[element], margin.limit / network.length_m[element], beyond / network.length_m[element]
    when = instant_name(network, study.conditions[margin.moment.condition].name, margin.moment.time_s)
    return Violation(check.name.lower(), name, when, float(bound + beyond), float(bound))


def _tank_violations(study: Study, run: Run, reference: Run) -> Iterator[tuple[int, Violation]]:
    network, tolerance_m = run.network, study.tank_tolerance_m
    level_m, before_m = tank_levels_m(run), tank_levels_m(reference)
    for i, tank in enumerate(network.tanks):
        name, empty_m = network.node_ids[tank.node], tank.min_level_m + _EMPTY_M
        if level_m[:, i].min() <= empty_m < before_m[:, i].min():
            when = instant_name(network, "", int(run.time_s[(level_m[:, i] <= empty_m).argmax()]))
            yield i, Violation("tank_empty", name, when, float(level_m[:, i].min()), float(before_m[:, i].min()))
        if level_m[-1, i] < before_m[-1, i] - tolerance_m:
            when = instant_name(network, "", int(run.time_s[-1]))
            yield i, Violation("tank_level", name, when, float(level_m[-1, i]), float(before_m[-1, i] - tolerance_m))


def study_loading(study: Study, written: Written, moment: Moment) -> Loading:
    """Return what EPANET's clock had set at a moment, for the study's network."""
    network, there = study.network, moment.run.loading(moment.row)
    sources = written.node[network.n_junctions :] - written.network.n_junctions
    head_m = there.source_head_m[sources]
    if study.lift:  # The study adds the head itself.
        head_m[study.lift.node - network.n_junctions] = network.elevation_m[study.lift.node]
    controls = study.instants[0].loading.pressure_controls if there.pressure_controls else ()
    return Loading(there.time_s, demands_at(network, there.time_s), head_m, there.status[written.link], there.setting[written.link], controls)
