"""From a survey of hydrants or outages to its result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.analysis.fire_flow import Hydrant
from epanet_opt.analysis.outages import Outage
from epanet_opt.analysis.planning import Surveyed
from epanet_opt.analysis.survey import REPLACED, Survey
from epanet_opt.arrays import Floats
from epanet_opt.errors import listing
from epanet_opt.language import joined, say
from epanet_opt.network import Network
from epanet_opt.results.criteria import on_times
from epanet_opt.results.kinds import SurveyResult
from epanet_opt.results.tables import Table
from epanet_opt.units import Units, show_clock

_HYDRANTS = {"node": "text", "required": "flow", "residual": "pressure", "holds": "text", "available": "flow"}
_HYDRANTS |= dict.fromkeys(("limit", "limited_by", "case", "checked"), "text")
_OUTAGES = {"link": "text", "cut_off": "flow", "nodes_short": "number", "min_pressure": "pressure"}
_OUTAGES |= dict.fromkeys(("at_node", "isolated", "case", "checked"), "text")
#: The isolated junctions that a row names.
_MOST_NAMES = 4


def fire_flow_result(network: Network, found: Surveyed[Hydrant]) -> SurveyResult:
    rows = (
        (
            network.node_ids[x.node],
            x.required_m3_s,
            x.residual_m,
            x.holds,
            x.available_m3_s,
            x.limit,
            x.limited_by,
            x.case,
            x.checked,
        )
        for x in found.rows
    )
    required_m3_s = np.array([x.required_m3_s for x in found.rows], dtype=float)
    limits = [_criteria(survey, survey.basis.limits.max_velocity_m_s) for survey in found.surveys]
    limits += (say("a fire of {flow}", flow=x) for x in _range(network.units, required_m3_s, "flow"))
    return _result(network, found, {"hydrants": Table.from_rows(_HYDRANTS, rows)}, tuple(limits))


def outages_result(network: Network, found: Surveyed[Outage]) -> SurveyResult:
    def row(x: Outage) -> tuple[object, ...]:
        isolated = listing((network.node_ids[node] for node in x.cut_off), _MOST_NAMES)
        lowest = x.min_pressure_m, "" if x.lowest_node is None else network.node_ids[x.lowest_node]
        return network.link_ids[x.link], x.cut_off_m3_s, x.nodes_short, *lowest, isolated, x.case, x.checked

    limits = tuple(_criteria(survey, np.zeros(0)) for survey in found.surveys)
    return _result(network, found, {"outages": Table.from_rows(_OUTAGES, map(row, found.rows))}, limits)


def failing_rows(table: Table) -> list[bool]:
    """Return, for each hydrant or outage, whether it fails."""
    if table.columns[0].name == "node":
        return [holds is False for holds in table["holds"]]
    return [bool(cut_off) or short != 0 for cut_off, short in zip(table["isolated"], table["nodes_short"])]


def _result(
    network: Network,
    found: Surveyed[Hydrant] | Surveyed[Outage],
    tables: dict[str, Table],
    limits: tuple[str, ...],
) -> SurveyResult:
    marks = [x.checked for x in found.rows]
    checked, replaced = sum(map(bool, marks)), marks.count(REPLACED)
    doubt = say(
        "Our solver differs from EPANET in {replaced} of the {checked} rows checked, so it may in others too.",
        replaced=replaced,
        checked=checked,
    )
    return SurveyResult(
        network=network,
        units=network.units,
        tables={name: replace(x, shows=joined("; ", limits)) for name, x in tables.items()},
        warnings=(*found.warnings, *[doubt] * (replaced > 0 and checked < len(marks))),
        failing=sum(failing_rows(*tables.values())),
        checked=checked,
        replaced=replaced,
        verified_by=f"EPANET {found.surveys[0].engine}",
        limits=(*limits, *on_times(network)),
    )


def _criteria(survey: Survey, most_m_s: Floats) -> str:
    basis, units = survey.basis, survey.network.units
    words = [say("at {time}", time=show_clock(basis.scenario.time_s))] * bool(survey.network.times.duration_s)
    words += [say("{multiplier:g} times the demand", multiplier=basis.scenario.multiplier)] * (
        basis.scenario.multiplier != 1
    )
    words += (say("min pressure") + " " + x for x in _range(units, survey.least_head_m - survey.ground_m, "pressure"))
    words += (say("max velocity") + " " + x for x in _range(units, most_m_s, "velocity"))
    return (basis.name + ": ") * bool(basis.name) + joined(", ", words)


def _range(units: Units, values: Floats, kind: str) -> Iterator[str]:
    if (values := values[np.isfinite(values)]).size:
        yield say(" to ").join(dict.fromkeys(units.show(x, kind) for x in (values.min(), values.max())))
