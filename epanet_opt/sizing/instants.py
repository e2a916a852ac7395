"""The few instants that stand for a whole simulation in the search, and what EPANET's verdicts teach about them."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet import Run, check_readable, loading_at
from epanet_opt.evaluation.subproblem import Subproblem, make_instant
from epanet_opt.hydraulics import Solver
from epanet_opt.network import Loading, Network, Status, demands_at
from epanet_opt.network.isolation import possible_directions
from epanet_opt.problem.limits import STATED_CHECKS, Check
from epanet_opt.problem.prepare import working_model
from epanet_opt.problem.study import Study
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
    if (reference := tank_reference(study)) is None:
        return subproblem, None
    model = reference.network
    subproblem = _with_typical_instants(subproblem, reference)
    inflow_m3_s = _mean_inflow_m3_s(subproblem, model.diameter_m, model.roughness)
    least_m3_s = inflow_m3_s - _inflow_per_metre(model) * study.tank_tolerance_m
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
    solver, total = Solver(subproblem.network, 1e-6), np.zeros(len(subproblem.network.tanks))
    for instant, loading in zip(subproblem.instants, subproblem.loadings()):
        if instant.weight:
            total += (
                instant.weight
                * solver.solve(diameter_m, roughness=roughness, loading=loading).flow_m3_s
                @ subproblem.study.tank_incidence
            )
    return total


def _inflow_per_metre(network: Network) -> Floats:
    """By tank: the steady inflow that raises it a metre over the simulation."""
    return np.array([tank.mean_area_m2 / network.times.duration_s for tank in network.tanks])


def learn_from_tanks(
    subproblem: Subproblem, verdict: Verdict, reference: Run, sizes: tuple[Floats, Floats]
) -> Subproblem:
    """Ask more inflow for the tanks that fell short with a design, and less for those with some to spare."""
    assert verdict.simulation is not None
    spare_m = verdict.simulation.tank_level_m[-1] - reference.tank_level_m[-1] + subproblem.study.tank_tolerance_m
    short_m = verdict.tank_shortfall_m
    wanted_m = np.where(short_m > 0, _TANK_GAIN * short_m + _DRIFT_M, -(spare_m - _DRIFT_M).clip(min=0) / _TANK_GAIN)
    least_m3_s = _mean_inflow_m3_s(subproblem, *sizes) + wanted_m * _inflow_per_metre(subproblem.network)
    before_m3_s = subproblem.least_inflow_m3_s
    return replace(subproblem, least_inflow_m3_s=np.where(short_m > 0, least_m3_s, np.minimum(least_m3_s, before_m3_s)))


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
