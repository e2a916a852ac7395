"""The few instants that stand for a whole simulation in the search, and what EPANET's verdicts teach about them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.prepare import working_model
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run, check_readable, loading_at, simulate_original
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem, make_instant
from epanet_opt.hydraulics import Solver
from epanet_opt.network import Loading, Status, demands_at
from epanet_opt.network.isolation import possible_directions
from epanet_opt.problem.limits import STATED_CHECKS, Check
from epanet_opt.verification.judging import tank_reference
from epanet_opt.verification.verdict import Finding, Moment, Verdict
from epanet_opt.verification.writing import Written, as_written

_MOST_NEW_INSTANTS, _MOST_TYPICAL_INSTANTS = 2, 3
#: A limit that EPANET finds broken is made stricter by this many times the shortfall, and a little more.
_OVERSHOOT, _LEAST_MARGIN_M = 1.5, 1e-4
#: Tank levels move with the design, so an instant taken from one simulation is held with some room to spare.
_DRIFT_M = 0.01
#: A tank that is lower draws more in, so its level follows the estimate of its inflow only weakly.
_TANK_GAIN = 2.0


def begin(study: Study) -> tuple[Subproblem, Run | None]:
    """Return a study's first subproblem, and the simulation that its tanks are held to, if there is one."""
    check_readable(study.network)
    subproblem = Subproblem.first(study)
    if subproblem.has_many_cases:  # What the largest pipes fail is likely to be beyond any sizes.
        evaluator = Evaluator(subproblem)
        subproblem = subproblem.with_cases(CaseScreen(evaluator).failing(study.menu.count - 1, _MOST_NEW_INSTANTS))
    if (reference := tank_reference(study)) is None:
        return subproblem, None
    run = simulate_original(working_model(study)) if study.unchambered else reference
    subproblem, model = _with_typical_instants(subproblem, run), run.network
    spare_m3_s = spare_inflow_m3_s(study, run, _spare_level_m(study, run, reference))
    least_m3_s = _mean_inflow_m3_s(subproblem, model.diameter_m, model.roughness) - spare_m3_s
    return replace(subproblem, least_inflow_m3_s=least_m3_s), reference


def _with_typical_instants(subproblem: Subproblem, run: Run) -> Subproblem:
    """Add the most typical step of each of the commonest states of the pumps and valves."""
    states, which = np.unique(run.status == Status.CLOSED, axis=0, return_inverse=True)
    duration_s = np.bincount(which.ravel(), run.step_s, len(states))
    common = [state for state in np.argsort(-duration_s)[:_MOST_TYPICAL_INSTANTS] if duration_s[state] > 0]
    typical = []
    for state in common:
        rows = np.flatnonzero(which.ravel() == state)
        flow = run.flow_m3_s[rows]
        row = rows[abs(flow - np.average(flow, axis=0, weights=run.step_s[rows])).sum(axis=1).argmin()]
        loading = _loading_at_moment(subproblem, as_written(run.network), Moment(0, run, int(row)))
        typical.append(make_instant(subproblem.study, 0, loading, weight=duration_s[state] / duration_s[common].sum()))
    return replace(subproblem, instants=(*subproblem.instants, *typical))


def _mean_inflow_m3_s(subproblem: Subproblem, diameter_m: Floats, roughness: Floats) -> Floats:
    """By reservoir and tank, over the instants."""
    network, solver = subproblem.network, Solver(subproblem.network, 1e-6)
    flow_m3_s = np.zeros(network.n_links)
    for instant, loading in zip(subproblem.instants, subproblem.loadings()):
        if instant.weight:
            flow_m3_s += instant.weight * solver.solve(diameter_m, roughness=roughness, loading=loading).flow_m3_s
    return network.outflow_m3_s(flow_m3_s)[network.n_junctions :]


def _spare_level_m(study: Study, run: Run, reference: Run) -> Floats:
    return np.asarray(run.tank_level_m[-1] - reference.tank_level_m[-1] + study.tank_tolerance_m)


def spare_inflow_m3_s(study: Study, run: Run, spare_level_m: Floats) -> Floats:
    """By reservoir and tank: the steady inflow that it could do without; infinite where there is no limit."""
    network, spare_m3_s = study.network, run.source_inflow_m3_s - study.least_delivery_m3_s
    for tank, level_m in zip(network.tanks, spare_level_m) if study.has_duration else ():
        spare_m3_s[tank.node - network.n_junctions] = level_m * tank.mean_area_m2 / network.times.duration_s
    return spare_m3_s


def learn_from_inflows(
    subproblem: Subproblem, verdict: Verdict, reference: Run | None, sizes: tuple[Floats, Floats]
) -> Subproblem:
    """Ask more inflow for the tanks and deliveries that fell short with a design, and less for tanks with spare."""
    if reference is None:
        least_m3_s = subproblem.least_inflow_m3_s
        is_short = verdict.delivery_shortfall_m3_s.any()
        more_m3_s = _OVERSHOOT * verdict.delivery_shortfall_m3_s
        return replace(subproblem, least_inflow_m3_s=least_m3_s + more_m3_s) if is_short else subproblem
    assert verdict.simulation is not None
    study, short_m = subproblem.study, verdict.tank_shortfall_m
    spare_m = _spare_level_m(study, verdict.simulation, reference)
    spare_m = np.where(short_m > 0, -_TANK_GAIN * short_m - _DRIFT_M, (spare_m - _DRIFT_M).clip(min=0) / _TANK_GAIN)
    spare_m3_s = spare_inflow_m3_s(study, verdict.simulation, spare_m) - verdict.delivery_shortfall_m3_s
    least_m3_s = _mean_inflow_m3_s(subproblem, *sizes) - spare_m3_s
    least_m3_s = np.where(spare_m3_s < 0, least_m3_s, np.minimum(least_m3_s, subproblem.least_inflow_m3_s))
    return replace(subproblem, least_inflow_m3_s=least_m3_s)


def learn_from_limits(subproblem: Subproblem, verdict: Verdict, boldness: float = 1.0) -> Subproblem:
    """Take on the instants at which a design failed; where one is already held, make its limits stricter."""
    by_moment: dict[tuple[int, int], list[Finding]] = {}
    for margin in verdict.shortfalls:
        by_moment.setdefault((margin.moment.condition, margin.moment.time_s), []).append(margin)
    added = 0
    for (condition, time_s), margins in by_moment.items():
        held = [i for i, x in enumerate(subproblem.instants) if (x.condition, x.loading.time_s) == (condition, time_s)]
        moment = margins[0].moment
        # Only after the clock has run can the same time bring another loading.
        if held and (time_s == 0 or -margins[0].slack_m < 10 * _DRIFT_M):
            subproblem = subproblem.tightened(
                {check: boldness * size for check, size in _margins_m(subproblem, verdict, margins).items()}, held[-1]
            )
        elif added < _MOST_NEW_INSTANTS:
            is_scored = moment.row == verdict.scored[condition].row
            instant = make_instant(
                subproblem.study, condition, _loading_at_moment(subproblem, verdict.written, moment), scored=is_scored
            )
            subproblem = replace(subproblem, instants=(*subproblem.instants, replace(instant, scored=False)))
            if time_s and subproblem.network.tanks:
                drifting = {
                    check: _DRIFT_M * (size > 0) for check, size in _margins_m(subproblem, verdict, margins).items()
                }
                subproblem = subproblem.tightened(drifting, len(subproblem.instants) - 1)
            added += 1
    return subproblem


def learn_from_shortfall(subproblem: Subproblem, verdict: Verdict) -> Subproblem:
    """Take on the instants of a simulation at which junctions are shortest, and EPANET's tank levels in the cases."""
    study, instants = subproblem.study, list(subproblem.instants)
    for i, instant in enumerate(instants):
        if study.conditions[instant.condition].scenario and instant.loading.time_s:
            loading = _loading_at_moment(subproblem, verdict.written, verdict.scored[instant.condition])
            new = make_instant(study, instant.condition, loading, scored=instant.scored, weight=instant.weight)
            instants[i] = replace(new, limits=instant.limits)
    if (run := verdict.simulation) is not None:
        lowest = np.nan_to_num(run.fed_head_m[:, np.flatnonzero(verdict.short_m)], nan=np.inf).argmin(axis=0)
        held = {x.loading.time_s for x in instants if x.condition == 0}
        rows = [row for row, _ in Counter(lowest.tolist()).most_common() if run.time_s[row] not in held]
        moments = (Moment(0, run, row) for row in rows[: 2 * _MOST_NEW_INSTANTS])
        instants += [make_instant(study, 0, _loading_at_moment(subproblem, verdict.written, x)) for x in moments]
    return replace(subproblem, instants=tuple(instants))


def _margins_m(subproblem: Subproblem, verdict: Verdict, margins: list[Finding]) -> dict[Check, Floats]:
    network, written = subproblem.network, verdict.written
    sizes: dict[Check, Floats] = {
        check: np.zeros(network.n_junctions if check <= Check.MAX_PRESSURE else network.n_pipes)
        for check in STATED_CHECKS
    }
    for margin in (each for each in margins if each.check != Check.CUT_OFF):
        on_node = margin.check <= Check.MAX_PRESSURE
        element = (
            network.node_index.get(written.network.node_ids[margin.element])
            if on_node
            else written.parent_pipe[margin.element]
        )
        if element is not None:
            sizes[margin.check][element] = _LEAST_MARGIN_M - _OVERSHOOT * max(margin.slack_m, -1.0)
    return sizes


def _loading_at_moment(subproblem: Subproblem, written: Written, moment: Moment) -> Loading:
    """Return what EPANET's clock had set at a moment, for the subproblem's network."""
    study, network, there = subproblem.study, subproblem.network, moment.run.loading(moment.row)
    head_m = there.source_head_m[written.node[network.n_junctions :] - written.network.n_junctions]
    if study.lift:  # The subproblem adds the head itself.
        head_m[study.lift.node - network.n_junctions] = network.elevation_m[study.lift.node]
    status, switched = there.status[written.link], np.intersect1d(study.removable_pipes, study.switched_links)
    left_out = switched[~possible_directions(written.network)[0][written.link[switched]]]
    if len(left_out):  # Another design may lay these, with their controls.
        status[left_out] = loading_at(working_model(study), there.time_s).status[left_out]
    demand_m3_s, setting = demands_at(network, there.time_s), there.setting[written.link]
    return Loading(there.time_s, demand_m3_s, head_m, status, setting, network.pressure_controls)
