"""From a problem to its surveys: which cases, hydrants and links they cover."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from epanet_opt.analysis.fire_flow import Hydrant, survey_hydrants
from epanet_opt.analysis.outages import Outage, survey_outages
from epanet_opt.analysis.survey import Survey
from epanet_opt.epanet import version_warnings
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.graph import refuse_placeholders
from epanet_opt.problem.conditions import CaseBasis, read_bases
from epanet_opt.problem.in_turn import listed_outages, read_hydrants
from epanet_opt.problem.statement import CaseKeys, Problem
from epanet_opt.units import Quantity

_Row = TypeVar("_Row", Hydrant, Outage)


@dataclass(frozen=True, eq=False)
class Surveyed(Generic[_Row]):
    #: Worst first; and of a hydrant or a link that is in several cases, only the worst.
    rows: list[_Row]
    surveys: list[Survey]
    warnings: tuple[str, ...]


def find_fire_flows(network: Network, problem: Problem, given: dict[str, Quantity]) -> Surveyed[Hydrant]:
    """`given` are keys that override those of every case."""
    cases = [case for case in problem.cases if case.has_fires] or [CaseKeys(name="", at=problem.at, fire_nodes="all")]
    warnings, surveys, rows = list[str](), list[Survey](), list[Hydrant]()
    if network.options.pressure_driven:
        warnings.append(
            say(
                "Demand is pressure-driven: each fire is drawn in full, while other consumers draw less below the "
                "model's Required Pressure. `size` and `check` also hold every consumer to that pressure."
            )
        )
    for case, basis in _bases(network, problem, cases, given, warnings):
        survey = Survey(network, replace(basis, limits=replace(basis.limits, needs_full_demand=False)))
        if not (hydrants := read_hydrants(network, case, case.where, warnings)):
            raise InputError(f'{case.where}: no junction has demand. Give fire_nodes = "all", or a list.')
        surveys.append(survey)
        rows += survey_hydrants(survey, hydrants)
    worst = {each.node: each for each in sorted(rows, key=lambda x: x.rank, reverse=True)}
    return Surveyed(sorted(worst.values(), key=lambda x: x.rank), surveys, _warnings(network, warnings, surveys))


def find_outages(network: Network, problem: Problem, given: dict[str, Quantity]) -> Surveyed[Outage]:
    cases = [case for case in problem.cases if case.each_out_of_service]
    cases = cases or [CaseKeys(name="", at=problem.at, each_out_of_service="all")]
    warnings, surveys, rows = list[str](), list[Survey](), list[Outage]()
    every = np.flatnonzero(network.link_kind <= LinkKind.PUMP).tolist()
    for case, basis in _bases(network, problem, cases, given, warnings):
        survey = Survey(network, basis)
        surveys.append(survey)
        rows += survey_outages(
            survey, every if case.each_out_of_service == "all" else listed_outages(network, case, case.where)
        )
    worst = {each.link: each for each in sorted(rows, key=lambda x: x.rank, reverse=True)}
    return Surveyed(sorted(worst.values(), key=lambda x: x.rank), surveys, _warnings(network, warnings, surveys))


def _bases(
    network: Network, problem: Problem, cases: Sequence[CaseKeys], given: dict[str, Quantity], warnings: list[str]
) -> Iterator[tuple[CaseKeys, CaseBasis]]:
    refuse_placeholders(network)
    if others := listing(case.name for case in problem.cases if case not in cases):
        warnings.append(say("These cases are of another kind, and are left out: {others}.", others=others))
    cases = [CaseKeys.model_validate(case.model_dump(exclude_unset=True) | given) for case in cases]
    for case, basis in zip(cases, read_bases(network, problem.replace(demand_nodes_only=True), cases, warnings)):
        if (case.min_pressure, problem.min_pressure, case.limits, problem.limits) == (None,) * 4:
            raise InputError("Give a minimum pressure, such as --min-pressure 14m.")
        yield case, basis


def _warnings(network: Network, own: list[str], surveys: list[Survey]) -> tuple[str, ...]:
    every = *network.warnings, *version_warnings(network), *own, *(text for each in surveys for text in each.warnings)
    return tuple(dict.fromkeys(every))
