"""The limits of a study, in words."""

import numpy as np

from epanet_opt.errors import listing
from epanet_opt.problem.limits import STATED_CHECKS
from epanet_opt.problem.statement import LimitKeys
from epanet_opt.problem.static import most_static_m
from epanet_opt.problem.study import Study


def limits_in_words(study: Study) -> tuple[str, ...]:
    problem, units = study.problem, study.network.units
    kinds = dict(
        zip(
            (check.name.lower() for check in STATED_CHECKS),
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
    if problem.no_worse:
        lines.append("a limit that the original breaks is held at the original's value")
    if problem.max_works is not None:
        lines.append(f"at most {problem.max_works} pipes changed")
    if problem.max_sizes is not None:
        lines.append(f"at most {problem.max_sizes} sizes")
    if problem.telescoping:
        lines.append("no pipe wider than the widest that feeds it")
    if problem.max_static_pressure is not None:
        lines.append(f"max static pressure {units.show(most_static_m(problem, units), 'pressure')}")
    if problem.demand_nodes_only:
        lines.append("minimum pressure at demand nodes only")
    if any(condition.scenario is None for condition in study.conditions):
        lines.append("at every time step")
        if study.network.tanks:
            lines.append(f"tanks end at most {units.show(study.tank_tolerance_m, 'length')} lower than before")
    if study.has_deliveries:
        held = np.flatnonzero(np.isfinite(study.least_delivery_m3_s)) + study.network.n_junctions
        names = listing(study.network.node_ids[node] for node in held)
        lines.append(f"{names} must receive {problem.min_delivery:.0%} of the inflow in the original")
    if np.isfinite(study.catalog.rating_m).any():
        surge_m, factor = float(study.to_cover_m(np.zeros(1))[0]), problem.class_factor
        allowances = f" times {factor:g}" * (factor != 1) + f", plus {units.show(surge_m, 'pressure')}" * (surge_m > 0)
        lines.append(f"pressure class covers static pressure{allowances}")
    return (
        *lines,
        *(f"case {case.name}: {', '.join(given(case)) or 'the same limits'}" for case in problem.cases),
    )
