"""The limits of a problem, in a few lines."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from epanet_opt.decisions.study import Study
from epanet_opt.errors import listing
from epanet_opt.language import figure, joined, say
from epanet_opt.network import Network
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.problem.statement import CaseKeys, Energy, LimitKeys
from epanet_opt.problem.static import most_static_m
from epanet_opt.results.terms import term
from epanet_opt.results.wording import first_few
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


def limits_in_words(study: Study, varied: str = "", has_original: bool = True) -> tuple[str, ...]:
    """`varied` is a key whose value differs from point to point."""
    lines = (_on_heads(study, varied), _on_sizes(study), _on_supply(study, has_original), _on_prices(study))
    return (*filter(None, (joined("; ", line) for line in lines)), *_cases(study), *on_times(study.network))


def on_times(network: Network) -> tuple[str, ...]:
    """Times could be taken for those of the clock."""
    start = show_clock(network.times.clock_start_s)
    is_needed = network.times.duration_s and network.times.clock_start_s
    return (say("times count from the start of the simulation, {start} on the clock", start=start),) * bool(is_needed)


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


def _on_prices(study: Study) -> Iterator[str]:
    if (prices := study.problem.prices).interest is not None:
        yield say(
            "costs a year at {interest:g} % over {years:g} years",
            interest=100 * prices.interest,
            years=prices.life_years,
        )
    elif study.is_annual:
        yield say("the catalogue's prices are taken as a year's")
    if prices.laying_per_m:
        yield say("laying at {price:,g} a metre", price=prices.laying_per_m)
    if prices.waste and np.isfinite(study.catalog.piece_m).any():
        yield say("{share:g} % waste in the pieces", share=100 * prices.waste)
    if study.tariff and study.problem.energy:
        yield _tariff(study.problem.energy)


def _tariff(energy: Energy) -> str:
    usual = say("the model's prices") if energy.price is None else say("{price:g} a kWh", price=energy.price)
    bands = [say("{price:g} from {start} to {end}", price=x.price, start=x.start, end=x.end) for x in energy.bands]
    return first_few([say("energy at {prices}", prices=usual), *bands], 1 + _MOST_NAMES)


def _on_supply(study: Study, has_original: bool) -> Iterator[str]:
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
        length = network.units.show(study.tank_tolerance_m, "length")
        rule = say("tanks end at most {length} lower than in the original", length=length)
        yield rule if has_original else say("tank levels are not judged, as there is no original to compare with")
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
        words.append(say("link {links} out of service", links=named("out_of_service")))
    if case.each_out_of_service:
        links = say("every pipe") if case.each_out_of_service == "all" else named("each_out_of_service")
        words.append(say("{links} out of service in turn", links=links))
    words += [say("{multiplier:g} times the demand", multiplier=case.demand_multiplier)] * (case.demand_multiplier != 1)
    words += [say("demands from {file}", file=case.demands.name)] if case.demands else []
    words += [f"{link} = " + (term(x) if isinstance(x, str) else figure(x, "g")) for link, x in case.status.items()]
    words += [say("at {time}", time=case.at)] if case.at not in (None, "peak") else []
    return joined("; ", [*words, *(list(_given(case, units)) or [say("the same limits")])])


def rules_of_operation(problem: DispatchProblem, network: Network) -> tuple[str, ...]:
    units = network.units
    heads = [*_given(problem, units), *[say("minimum pressure at demand nodes only")] * problem.demand_nodes_only]
    tolerance = _amount(units, problem.tank_tolerance, "length")
    tanks = {
        "no_lower": [say("tanks end at most {length} below their start", length=tolerance)],
        "cyclic": [say("tanks end within {length} of their start", length=tolerance)],
        "free": [say("tanks may end at any level")],
    }[problem.tanks_end]
    lines = heads, [*tanks, *_on_operation(problem)], [_tariff(problem.energy)]
    return (*(joined("; ", line) for line in lines if line), *on_times(network))


def _on_operation(problem: DispatchProblem) -> Iterator[str]:
    if (reserve := problem.tank_reserve) is not None:
        levels = listing(f"{name} {level}" for name, level in reserve.items()) if isinstance(reserve, dict) else reserve
        yield say("tanks keep a reserve of {levels}", levels=str(levels))
    if problem.max_starts is not None:
        yield say("at most {count} starts a pump", count=problem.max_starts)
    if problem.min_run:
        yield say("runs of at least {time}", time=problem.min_run)
    if problem.min_stop:
        yield say("stops of at least {time}", time=problem.min_stop)
    if problem.demand_multiplier != 1:
        yield say("{multiplier:g} times the demand", multiplier=problem.demand_multiplier)
    if problem.demand_margin:
        yield say("also with {share:g} % more demand", share=100 * problem.demand_margin)
