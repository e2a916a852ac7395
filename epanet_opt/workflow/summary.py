"""From a design and EPANET's verdict to the result that the user sees."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epanet_opt.evaluation.indices import INDICES, make_scoring, measure_indices, worst_indices
from epanet_opt.evaluation.pricing import Priced
from epanet_opt.network import demands_at
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.design import Design
from epanet_opt.problem.limits import Check
from epanet_opt.problem.menu import NO_PRODUCT, Action
from epanet_opt.problem.statement import LimitKeys
from epanet_opt.problem.study import Study
from epanet_opt.report.hydraulic_tables import hydraulic_tables
from epanet_opt.report.results import DesignResult
from epanet_opt.report.tables import Table
from epanet_opt.units import PLACEHOLDER_DIAMETER_M
from epanet_opt.verification.verdict import Verdict, describe, moved_limits

_BILL = {
    "item": "text",
    "diameter": "diameter",
    "pipes": "number",
    "length": "length",
    "price": "money",
    "cost": "money",
}
_CHANGES = {
    "pipe": "text",
    "before": "diameter",
    "after": "diameter",
    "action": "text",
    "product": "text",
    "length": "length",
    "cost": "money",
}
#: Pipe, diameter before and after, action, product, length, cost.
_Work = tuple[str, float | None, float, str, str, float, float]


def design_result(study: Study, verdict: Verdict, tables: dict[str, Table], **details: Any) -> DesignResult:
    """The node and link tables show the moment at which pressure is most critical."""
    written, network = verdict.written, verdict.written.network
    shown = verdict.critical.moment if verdict.critical else verdict.scored[0]
    scenarios = [(x.scenario or Scenario()).moved(study.network, network) for x in study.conditions]
    state = shown.run.head_m[shown.row], shown.run.flow_m3_s[shown.row], shown.run.status[shown.row]
    hydraulics = hydraulic_tables(
        network, *state, scenarios[shown.condition].demands(demands_at(network, shown.time_s))
    )
    by_condition = []
    for moment, condition, scenario in zip(verdict.scored, study.conditions, scenarios):
        loading, limits = (
            scenario.apply(moment.run.loading(moment.row)),
            moved_limits(study, condition.limits, written),
        )
        scoring = make_scoring(network, loading, limits, study.problem.objectives)
        by_condition.append(
            measure_indices(
                scoring, moment.run.head_m[moment.row], moment.run.flow_m3_s[moment.row], network.diameter_m
            )
        )
    indices = dict(zip(INDICES, worst_indices(by_condition)[0].tolist()))
    if verdict.critical and verdict.simulation:  # The least surplus need not come at the peak of demand.
        indices["surplus"] = verdict.critical.slack_m
    return DesignResult(
        network=network,
        units=network.units,
        tables=tables | hydraulics,
        feasible=verdict.feasible,
        violations=verdict.violations,
        verified_by=f"EPANET {verdict.engine}",
        verified_steps=verdict.steps,
        critical=describe(study, verdict.critical) if verdict.critical else None,
        indices=indices,
        limits=limits_in_words(study),
        **details,
    )


def _works(study: Study, design: Design) -> Iterator[_Work]:
    network, menu = study.network, study.menu
    for site, chosen in enumerate(design.choices[menu.gene].tolist()):
        pipe = menu.pipe[site]
        length_m = network.length_m[pipe]
        before_m = network.diameter_m[pipe] if network.diameter_m[pipe] >= PLACEHOLDER_DIAMETER_M else None
        for option, part_m in design.segments.get(site, ((chosen, length_m),)):
            action, product = Action(menu.action[site, option]), menu.product[site, option]
            name = "" if product == NO_PRODUCT else study.catalog.names[product]
            cost, after_m = menu.cost[site, option] * part_m / length_m, menu.diameter_m[site, option]
            if action == Action.PARALLEL:
                twin = menu.twin[site]
                beside = f"lay beside {network.link_ids[pipe]}"
                yield (
                    network.link_ids[twin],
                    None,
                    menu.twin_diameter_m[site, option],
                    beside,
                    name,
                    network.length_m[twin],
                    cost,
                )
            elif action == Action.CLEAN:
                yield (
                    network.link_ids[pipe],
                    before_m,
                    after_m,
                    "clean and line",
                    "cleaning and lining",
                    part_m,
                    cost,
                )
            elif action == Action.REPLACE:
                same = before_m is not None and abs(after_m / before_m - 1) < 1e-6
                word = "leave out" if after_m == 0 else "lay" if before_m is None else "same size" if same else "resize"
                yield network.link_ids[pipe], before_m, after_m, word, name, part_m, cost


def _bill(study: Study, works: list[_Work]) -> Table:
    totals: dict[tuple[float, str], list[float]] = {}
    for _, _, after_m, _, item, length_m, cost in works:
        if after_m > 0:
            totals[after_m, item] = [
                sum(pair) for pair in zip(totals.get((after_m, item), (0, 0.0, 0.0)), (1, length_m, cost))
            ]
    unit_m = study.network.units.length_m
    rows = [
        (item, size_m, count, laid_m, cost / laid_m * unit_m, cost)
        for (size_m, item), (count, laid_m, cost) in sorted(totals.items())
    ]
    names = {
        f"price_per_{study.network.units.length}" if name == "price" else name: kind for name, kind in _BILL.items()
    }
    return Table.from_rows(names, rows)


def works_tables(study: Study, design: Design) -> dict[str, Table]:
    """Return the bill of quantities, and the list of what changes."""
    works = list(_works(study, design))
    in_ground = {study.network.link_ids[pipe] for pipe, rule in study.rules.items() if "keep" in rule.actions}
    named = [
        (*work[:3], "replace", *work[4:]) if work[0] in in_ground and work[3] in ("resize", "same size") else work
        for work in works
    ]
    return {"bill": _bill(study, works), "changes": Table.from_rows(_CHANGES, named)}


def priced_bill(study: Study, priced: Priced) -> Table:
    network = study.network
    items = [
        "not in the catalogue" if product == NO_PRODUCT else study.catalog.names[product] for product in priced.product
    ]
    works: list[_Work] = [
        ("", None, network.diameter_m[pipe], "", item, network.length_m[pipe], cost)
        for pipe, item, cost in zip(priced.pipe, items, priced.cost)
    ]
    return _bill(study, works)


def limits_in_words(study: Study) -> tuple[str, ...]:
    problem, units = study.problem, study.network.units
    kinds = dict(
        zip(
            (check.name.lower() for check in Check),
            ("pressure", "pressure", "velocity", "velocity", "gradient"),
        )
    )

    def given(keys: LimitKeys) -> list[str]:
        values = {name: getattr(keys, name) for name in kinds if getattr(keys, name) is not None}
        words = [
            f"{name.replace('_', ' ')} {units.show(units.to_si(x, kinds[name], name), kinds[name])}"
            for name, x in values.items()
        ]
        return words + ([f"limits by node from {keys.limits.name}"] if keys.limits else [])

    lines = given(problem)
    if problem.demand_nodes_only:
        lines.append("minimum pressure at demand nodes only")
    if any(condition.scenario is None for condition in study.conditions):
        lines.append("at every time step")
        if study.network.tanks:
            lines.append(f"tanks end at most {units.show(study.tank_tolerance_m, 'length')} lower than before")
    if np.isfinite(study.catalog.rating_m).any():
        lines.append("pressure class covers static pressure")
    return (
        *lines,
        *(f"case {case.name}: {', '.join(given(case)) or 'the same limits'}" for case in problem.cases),
    )
