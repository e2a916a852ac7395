"""From a design and EPANET's verdict to the result that the user sees."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from epanet_opt.clock import current_clock, unless_overdue
from epanet_opt.decisions.head import Lift
from epanet_opt.decisions.menu import NO_PRODUCT
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run, simulate_original
from epanet_opt.evaluation.indices import INDICES, counts_in_indices, make_scoring, measure_indices, worst_indices
from epanet_opt.evaluation.pricing import price_as_it_is
from epanet_opt.goals.sized import Sized
from epanet_opt.language import say
from epanet_opt.network import demands_at
from epanet_opt.network.graph import doubt_about_diameters, has_design
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import instant_name
from epanet_opt.problem.tariff import energy_kwh
from epanet_opt.proposers.works.ranking import rank_works
from epanet_opt.results.bill import laid_products, priced_bill, works_tables
from epanet_opt.results.courses import courses_of, tank_levels_table
from epanet_opt.results.criteria import limits_in_words
from epanet_opt.results.hydraulic_tables import hydraulic_tables
from epanet_opt.results.kinds import DesignResult
from epanet_opt.results.planning import cases_table, works_table
from epanet_opt.results.pressure_classes import classes_table
from epanet_opt.results.profiles import profile_of
from epanet_opt.results.tables import Table
from epanet_opt.verification.cautions import cautions
from epanet_opt.verification.checking import Checked
from epanet_opt.verification.judging import Judged, pumping_cost
from epanet_opt.verification.long_run import LongRun
from epanet_opt.verification.side_effects import original_run, side_effects
from epanet_opt.verification.verdict import Verdict, describe, moved_limits

#: A head is worth listing if a metre of it saves more than this share of the cost.
_LEAST_WORTH = 1e-9


def sized_result(sized: Sized) -> DesignResult:
    clock = current_clock()
    return judged_result(
        sized.attempt.judged,
        {"head_values": _head_values(sized)} if sized.head_value else None,
        sized.warnings,
        method=sized.attempt.proposal.method,
        seed=sized.seed,
        evaluations=sized.evaluations,
        seconds=clock.seconds,
        interrupted=clock.is_interrupted,
        proven=sized.proven,
        lower_bound=sized.lower_bound,
        conventional_cost=sized.conventional_cost,
        governing=sized.governing,
        rule_costs={name: {"cost": cost, "proven": proven} for name, (cost, proven) in sized.rule_costs.items()},
        budget=sized.money,
        accepts_shortfall=sized.money is not None,
        history=tuple((when - clock.began, cost) for when, cost in sized.history),
    )


def judged_result(
    judged: Judged,
    more: dict[str, Table] | None = None,
    warnings: Sequence[str] = (),
    **details: Any,
) -> DesignResult:
    study, design, verdict = judged.study, judged.design, judged.verdict
    every = (*study.warnings, *warnings, *cautions(study, verdict, judged.reference))
    before, given = None, study.as_given
    if study.lift:
        details |= _lift_details(study.lift, design.lift_m, study.pipe_cost(design))
    if has_design(given.network) and not doubt_about_diameters(given.network):
        with unless_overdue():
            before = original_run(given, verdict, judged.reference)
            before = before or (simulate_original(given.network) if verdict.simulation else None)
        if not study.lift and (before or not study.tariff):
            priced = price_as_it_is(given)
            details["existing_cost"] = float(priced.cost.sum()) + pumping_cost(study, before) or None
            details["existing_is_estimated"] = NO_PRODUCT in priced.product
        if before and verdict.simulation and study.network.pumps:
            details["existing_energy_kwh"] = float(energy_kwh(before).sum())
        every += tuple(side_effects(study, verdict, before)) if verdict.feasible else ()
    tables = works_tables(study, design) | (more or {})
    if (verdict.feasible or details.get("accepts_shortfall")) and (ranking := rank_works(judged)):
        tables["works"] = works_table(study, tables["changes"], ranking)
        details["existing_shortfall_m"] = None if ranking.first_to_choose else ranking.first_shortfall_m
    laid, details["limits"] = list(laid_products(study, design)), limits_in_words(study)
    return _design_result(study, verdict, tables, study.cost(design), laid, before, every, **details)


def with_long_run(result: DesignResult, long_run: LongRun | None) -> DesignResult:
    if long_run is None:
        return result
    return replace(result, lasts=long_run.lasts, long_run=long_run, warnings=(*result.warnings, *long_run.warnings))


def _lift_details(lift: Lift, lift_m: float, pipes: float) -> dict[str, Any]:
    parts = {"pipes": pipes, "energy": lift.energy_cost(lift_m), "pump": lift.pump_cost(lift_m)}
    return {"added_head_m": lift_m, "cost_parts": parts}


def _head_values(sized: Sized) -> Table:
    attempt = sized.attempt
    network = attempt.subproblem.network
    rows = [
        (network.node_ids[node], instant.name, values[node] * network.units.length_m)
        for instant, values in zip(attempt.subproblem.instants, sized.head_value)
        for node in np.flatnonzero(abs(values) > _LEAST_WORTH * attempt.cost)
    ]
    return Table.from_rows({"node": "text", "when": "text", f"saving_per_{network.units.length}": "money"}, rows)


def checked_result(checked: Checked) -> DesignResult:
    study, cost, details = checked.study, float(checked.priced.cost.sum()), {}
    if study.lift and checked.lift_m is not None:
        cost, details = cost + study.lift.cost(checked.lift_m), _lift_details(study.lift, checked.lift_m, cost)
    laid = [x for x in zip(checked.priced.pipe.tolist(), checked.priced.product.tolist()) if x[1] >= 0]
    tables, cost = {"bill": priced_bill(study, checked.priced)}, cost + study.fixed_cost(0)
    details["limits"] = limits_in_words(study, has_original=checked.has_original)
    return _design_result(study, checked.verdict, tables, cost, laid, checked.before, checked.warnings, **details)


def _design_result(
    study: Study,
    verdict: Verdict,
    tables: dict[str, Table],
    cost: float,
    laid: list[tuple[int, int]],
    before: Run | None,
    warnings: Sequence[str],
    **details: Any,
) -> DesignResult:
    """`cost` leaves out the model's own pumping. Nodes and links are shown when pressure is most critical."""
    network, pumping = verdict.written.network, pumping_cost(study, verdict.simulation)
    if study.tariff:
        details["cost_parts"] = {"pipes": cost - study.fixed_cost(0), "energy": pumping}
    if study.chambers and study.problem.break_pressure:
        parts = details.get("cost_parts", {"pipes": cost - study.fixed_cost(0)})
        details["cost_parts"] = parts | {"chambers": study.fixed_cost(0)}
    if verdict.simulation and network.pumps:
        details["energy_kwh"] = float(energy_kwh(verdict.simulation).sum())
    shown = verdict.critical.moment if verdict.critical else verdict.scored[0]
    scenarios = [(x.scenario or Scenario()).moved(study.network, network) for x in study.conditions]
    state = shown.run.head_m[shown.row], shown.run.flow_m3_s[shown.row], shown.run.status[shown.row]
    shown_at = instant_name(network, study.conditions[shown.condition].name or say("normal demand"), shown.time_s)
    shows = shown_at + say(", when pressure is most critical") * (verdict.steps > 1 and verdict.critical is not None)
    hydraulics = hydraulic_tables(
        network, *state, scenarios[shown.condition].demands(demands_at(network, shown.time_s)), shows
    )
    courses = courses_of(before, verdict.simulation)
    tables = tables | classes_table(study, verdict, laid) | tank_levels_table(courses)
    if any(condition.name for condition in study.conditions):
        tables = tables | {"cases": cases_table(study, verdict)}
    return DesignResult(
        network=network,
        units=network.units,
        tables=tables | hydraulics,
        feasible=verdict.feasible,
        cost=cost + pumping,
        is_annual=study.is_annual,
        violations=verdict.violations,
        verified_by=verdict.verified_by,
        verified_steps=verdict.steps,
        critical=describe(study, verdict.critical) if verdict.critical else None,
        indices=_indices(study, verdict, scenarios),
        shortfall_m=verdict.shortfall_m,
        chambers=study.chambers,
        warnings=tuple(warnings),
        currency=study.problem.currency,
        courses=courses,
        shown_at=shown_at,
        profile=profile_of(study, verdict, shown.condition, laid),
        **details,
    )


def _indices(study: Study, verdict: Verdict, scenarios: list[Scenario]) -> dict[str, float]:
    """Each is at its worst over the conditions. A junction that is shut off counts as having no pressure."""
    written, network, by_condition = verdict.written, verdict.written.network, []
    loadings = [scenario.apply(x.run.loading(x.row)) for x, scenario in zip(verdict.scored, scenarios)]
    counts = counts_in_indices([loading.demand_m3_s for loading in loadings])
    for moment, condition, loading in compress(zip(verdict.scored, study.conditions, loadings), counts):
        limits = moved_limits(study, condition.stated, written)
        is_idle = moment.shut_off[: network.n_junctions] & (loading.demand_m3_s == 0)
        limits = replace(limits, min_head_m=np.where(is_idle, -np.inf, limits.min_head_m))
        head_m = np.where(moment.shut_off, network.elevation_m, moment.run.head_m[moment.row])
        scoring = make_scoring(network, loading, limits, study.problem.objectives)
        by_condition.append(measure_indices(scoring, head_m, moment.run.flow_m3_s[moment.row], network.diameter_m))
    indices = dict(zip(INDICES, worst_indices(by_condition)[0].tolist()))
    # The least surplus need not come at the peak of demand; and pressure-driven demand raises the minimum.
    if verdict.critical and (verdict.simulation or network.options.pressure_driven):
        indices["surplus"] = min(verdict.critical.slack_m, -verdict.short_m.max() or np.inf)
    return indices
