"""The limits of a problem, in a few lines."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from epanet_opt.errors import listing
from epanet_opt.language import figure, joined, say
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.problem.statement import CaseKeys, LimitKeys
from epanet_opt.problem.static import most_static_m
from epanet_opt.problem.study import Study
from epanet_opt.report.terms import term
from epanet_opt.units import Quantity, Units, show_clock

_LIMITS = {
    "min_pressure": (say("min pressure"), "pressure"),
    "max_pressure": (say("max pressure"), "pressure"),
    "min_velocity": (say("min velocity"), "velocity"),
    "max_velocity": (say("max velocity"), "velocity"),
    "max_head_loss": (say("max head loss"), "gradient"),
}
#: The kinds of case that get a line each, and the names that a line lists.
_MOST_KINDS, _MOST_NAMES = 6, 4


def limits_in_words(study: Study, varied: str = "") -> tuple[str, ...]:
    """`varied` is a key whose value differs from point to point."""
    lines = (_on_heads(study, varied), _on_sizes(study), _on_supply(study))
    return (*filter(None, (joined("; ", line) for line in lines)), *_cases(study))


def _amount(units: Units, given: Quantity, kind: str) -> str:
    return units.show(units.to_si(given, kind, kind), kind)


def _given(keys: LimitKeys | DispatchProblem, units: Units, varied: str = "") -> Iterator[str]:
    for name, (words, kind) in _LIMITS.items():
        if (value := getattr(keys, name, None)) is not None and name != varied:
            yield words + " " + _amount(units, value, kind)
    if keys.limits:
        yield say("limits by node from {file}", file=keys.limits.name)


def _on_heads(study: Study, varied: str) -> Iterator[str]:
    problem, units = study.problem, study.network.units
    yield from _given(problem, units, varied)
    if problem.max_static_pressure is not None:
        yield say("max static pressure") + " " + units.show(most_static_m(problem, units), "pressure")
    if problem.demand_nodes_only:
        yield say("minimum pressure at demand nodes only")
    if any(condition.scenario is None for condition in study.conditions):
        yield say("at every time step")
    elif problem.at is not None and (own := study.conditions[0].scenario):
        yield say("at {time}", time=show_clock(own.time_s))
    if problem.no_worse:
        yield say("a limit that the original breaks is held at the original's value")


def _on_sizes(study: Study) -> Iterator[str]:
    problem = study.problem
    if problem.max_works is not None:
        yield say("at most {count} pipes changed", count=problem.max_works)
    if problem.max_sizes is not None:
        yield say("at most {count} sizes", count=problem.max_sizes)
    if problem.telescoping:
        yield say("no pipe wider than the widest that feeds it")
    if np.isfinite(study.catalog.rating_m).any():
        surge_m, factor = float(study.to_cover_m(np.zeros(1))[0]), problem.class_factor
        times = say(" times {factor:g}", factor=factor) * (factor != 1)
        plus = say(", plus {surge}", surge=study.network.units.show(surge_m, "pressure")) * (surge_m > 0)
        yield say("pressure class covers static pressure") + times + plus
    if (prices := problem.prices).interest is not None:
        yield say(
            "costs a year at {interest:g} % over {years:g} years",
            interest=100 * prices.interest,
            years=prices.life_years,
        )
    elif study.is_annual:
        yield say("the catalogue's prices are taken as a year's")


def _on_supply(study: Study) -> Iterator[str]:
    network = study.network
    if (pump := study.problem.pump) and study.lift:
        energy = say(
            ", {hours:,g} h a year at {price:g} a kWh and {efficiency:.0%} efficiency",
            hours=pump.hours_per_year,
            price=pump.energy_price,
            efficiency=pump.efficiency,
        )
        yield say("head added at {source}", source=network.node_ids[study.lift.node]) + energy * bool(pump.energy_price)
    if network.tanks and any(condition.scenario is None for condition in study.conditions):
        yield say(
            "tanks end at most {length} lower than in the original",
            length=network.units.show(study.tank_tolerance_m, "length"),
        )
    if study.has_deliveries:
        held = np.flatnonzero(np.isfinite(study.least_delivery_m3_s)) + network.n_junctions
        names = listing(network.node_ids[node] for node in held)
        yield say(
            "{names} must receive {share:.0%} of the inflow in the original",
            names=names,
            share=study.problem.min_delivery,
        )


def _cases(study: Study) -> Iterator[str]:
    """Cases that differ only in their hydrants or their links share a line."""
    alike: defaultdict[str, list[CaseKeys]] = defaultdict(list)
    for case in study.problem.cases:
        alike[_case(case, [], study.network.units)].append(case)
    kinds = sorted(alike.values(), key=lambda cases: not cases[0].has_fires)
    for cases in kinds[:_MOST_KINDS]:
        names = listing((case.name for case in cases), _MOST_NAMES)
        head = (
            say("case {name}", name=names)
            if len(cases) == 1
            else say("{count} cases ({names})", count=len(cases), names=names)
        )
        yield head + ": " + _case(cases[0], cases, study.network.units)
    if rest := [case.name for cases in kinds[_MOST_KINDS:] for case in cases]:
        yield say("{count} more cases ({names})", count=len(rest), names=listing(rest, _MOST_NAMES))


def _case(case: CaseKeys, together: list[CaseKeys], units: Units) -> str:
    def named(key: str) -> str:
        return listing(dict.fromkeys(name for each in together for name in getattr(each, key)), _MOST_NAMES)

    words = list[str]()
    if case.fire_flow is not None:
        everywhere = {"all": say("every junction"), "demand": say("every junction with demand")}
        nodes = everywhere[case.fire_nodes] if isinstance(case.fire_nodes, str) else named("fire_nodes")
        words.append(say("a fire of {flow} at {nodes}", flow=_amount(units, case.fire_flow, "flow"), nodes=nodes))
    for tag, flow in case.fire_flow_by_tag.items():
        words.append(say("a fire of {flow} at junctions tagged {tag}", flow=_amount(units, flow, "flow"), tag=tag))
    if case.fire_flows:
        words.append(say("fire flows from {file}", file=case.fire_flows.name))
    if case.out_of_service:
        words.append(say("{links} out of service", links=named("out_of_service")))
    if case.each_out_of_service:
        links = say("every pipe") if case.each_out_of_service == "all" else named("each_out_of_service")
        words.append(say("{links} out of service in turn", links=links))
    words += [say("{multiplier:g} times the demand", multiplier=case.demand_multiplier)] * (case.demand_multiplier != 1)
    words += [say("demands from {file}", file=case.demands.name)] if case.demands else []
    words += [f"{link} = " + (term(x) if isinstance(x, str) else figure(x, "g")) for link, x in case.status.items()]
    words += [say("at {time}", time=case.at)] if case.at not in (None, "peak") else []
    return joined("; ", [*words, *(list(_given(case, units)) or [say("the same limits")])])


def rules_of_operation(problem: DispatchProblem, units: Units) -> tuple[str, ...]:
    heads = [*_given(problem, units), *[say("minimum pressure at demand nodes only")] * problem.demand_nodes_only]
    tolerance = _amount(units, problem.tank_tolerance, "length")
    tanks = {
        "no_lower": [say("tanks end at most {length} below their start", length=tolerance)],
        "cyclic": [say("tanks end within {length} of their start", length=tolerance)],
        "free": [say("tanks may end at any level")],
    }[problem.tanks_end]
    keys = ("tank_reserve", "max_starts", "min_run", "min_stop", "demand_margin", "demand_multiplier")
    rules = [f"{key} = {getattr(problem, key)}" for key in keys if key in problem.model_fields_set]
    return tuple(joined("; ", line) for line in (heads, tanks, rules) if line)
