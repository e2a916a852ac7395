"""The report: one HTML file that needs no network and prints well."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from epanet_opt.errors import InputError
from epanet_opt.files import PathLike, check_output, write_atomic
from epanet_opt.network import Network
from epanet_opt.report import charts, wording
from epanet_opt.report.failure import NOT_FEASIBLE
from epanet_opt.report.files import protected_by
from epanet_opt.report.layout import drawing
from epanet_opt.report.results import DesignResult, DispatchResult, FrontResult, Result, SurveyResult, SweepResult
from epanet_opt.report.tables import Table

_TITLES = {
    "bill": "Bill of quantities",
    "works": "Works, in order",
    "changes": "Changes",
    "cases": "Loading cases",
    "classes": "Pressures against classes",
    "head_values": "What one more unit of head is worth",
    "nodes": "Nodes",
    "links": "Pipes, pumps and valves",
    "front": "Members",
    "points": "Points",
    "hydrants": "Hydrants, worst first",
    "outages": "Outages, worst first",
    "costs": "Cost by kind",
    "pumps": "Pumps, under the model's own controls (before) and with the plan",
    "shortfalls": "Shortfalls",
    "schedule": "Releases, plant output and run times",
    "tanks": "Tank contents",
    "marginal_costs": "Marginal cost of water",
    "flows": "Volumes carried",
}
_MAP_SIZE = 1000


def write_report(result: Result, path: PathLike) -> None:
    """Write the report of a result of size, check, pick, pareto, sweep, dispatch, fireflow or outages."""
    check_output(path, protected_by(result))
    write_atomic(path, report_page(result))


def report_page(result: Result) -> bytes:
    content: dict[str, Any] = {
        "problems": [],
        "facts": [],
        "charts": {},
        "limits": (),
        "data": {},
        "superseded": (),
    }
    if isinstance(result, DesignResult):
        content |= _design(result)
    elif isinstance(result, FrontResult):
        content |= _front(result)
    elif isinstance(result, SurveyResult):
        content |= _survey(result)
    elif isinstance(result, SweepResult):
        content |= {
            "kind": "Sweep",
            "name": result.name,
            "verdict": wording.sweep_verdict(result),
            "limits": result.limits,
        }
        content |= {"good": any(result.tables["points"]["feasible"]), "facts": [("Seed", str(result.seed))]}
        content["charts"] = {"Least cost": charts.sweep_chart(result)}
    elif isinstance(result, DispatchResult):
        content |= {
            "kind": "Dispatch",
            "name": result.name,
            "verdict": wording.dispatch_verdict(result),
            "good": result.feasible,
        }
        content |= {
            "facts": wording.dispatch_facts(result),
            "problems": result.findings,
            "superseded": result.superseded,
        }
        content["charts"] = {"Tariff, schedule and tanks": charts.dispatch_chart(result)}
    else:
        raise InputError("There is no report for this kind of result. Use write_tables.")
    content["mark"] = "" if content["good"] or isinstance(result, SurveyResult) else f" — {NOT_FEASIBLE}"
    content["name"] = Path(content["name"]).name
    content["charts"] = {title: charts.svg(figure) for title, figure in content["charts"].items() if figure}
    tables = [
        _table(title, result.tables[name], result)
        for name, title in _TITLES.items()
        if len(result.tables.get(name, ()))
    ]
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
    )
    text = pages.get_template("report.html").render(content, tables=tables, warnings=result.warnings)
    return text.encode("utf-8", "replace")


def _table(title: str, table: Table, result: Result) -> dict[str, Any]:
    return {
        "title": title,
        "headings": [each.heading(result.units) for each in table.columns],
        "numeric": [number for number, each in enumerate(table.columns, 1) if each.kind != "text"],
        "rows": list(zip(*(each.formatted(result.units) for each in table.columns))),
    }


def _map(network: Network) -> dict[str, Any]:
    place, bends = drawing(network)
    every = np.vstack([place, *bends.values()])
    corner, scale = (
        np.array([every[:, 0].min(), every[:, 1].max()]),
        _MAP_SIZE / (np.ptp(every, axis=0).max() or 1),
    )

    def on_page(points: np.ndarray) -> Any:
        return ((points - corner) * [scale, -scale]).round(2).tolist()

    return {
        "size": (np.ptp(every, axis=0) * scale).tolist(),
        "nodeIds": network.node_ids,
        "linkIds": network.link_ids,
        "junctions": network.n_junctions,
        "places": on_page(place),
        "ends": np.column_stack([network.start_node, network.end_node]).tolist(),
        "bends": {link: on_page(points) for link, points in bends.items()},
    }


def _layer(table: Table, name: str, result: Result) -> dict[str, Any]:
    found = next(each for each in table.columns if each.name == name)
    values = [value if value is None else round(float(value), 3) for value in found.in_units(result.units)]
    return {"title": found.heading(result.units), "values": values, "onNodes": table.columns[0].name == "node"}


def _survey(result: SurveyResult) -> dict[str, Any]:
    network, (table,), is_fire = result.network, result.tables.values(), "hydrants" in result.tables
    ids, layers = network.node_ids if is_fire else network.link_ids, {}
    for name in ("available", "residual") if is_fire else ("min_pressure", "cut_off", "nodes_short"):
        layer = _layer(table, name, result)
        by_id = dict(zip(table.columns[0].values, layer["values"]))
        if any(value is not None for value in by_id.values()):
            layers[name.replace("_", " ")] = layer | {"values": [by_id.get(each) for each in ids]}
    critical = network.node_index[table["node"][0]] if is_fire else None
    return {
        "kind": "Fire flow" if is_fire else "Outages",
        "name": network.name,
        "subtitle": network.title,
        "good": not result.failing,
        "verdict": wording.survey_verdict(result),
        "facts": wording.survey_facts(result),
        "data": {"map": _map(network) | {"critical": critical}, "layers": layers},
    }


def _design(result: DesignResult) -> dict[str, Any]:
    network, tables = result.network, result.tables
    changes = tables.get("changes")
    changed = (
        {name for name, action in zip(changes["pipe"], changes["action"]) if action != "same size"}
        if changes
        else set()
    )
    layers = {
        name: _layer(tables[table], name, result)
        for name, table in (("diameter", "links"), ("pressure", "nodes"), ("velocity", "links"))
    }
    marks = {
        "changed": [link for link, name in enumerate(network.link_ids) if name in changed],
        "critical": network.node_index[result.critical.element] if result.critical else None,
    }
    return {
        "kind": "Design" if result.method else "Check",
        "name": network.name,
        "subtitle": network.title,
        "good": result.feasible,
        "verdict": wording.design_verdict(result),
        "problems": wording.violations_in_words(result.violations, result.units),
        "facts": wording.design_facts(result),
        "limits": result.limits,
        "charts": {"Hydraulic grade line to the critical node": charts.grade_line_chart(result)},
        "data": {"map": _map(network) | marks, "layers": layers},
    }


def _front(result: FrontResult) -> dict[str, Any]:
    content = {
        "kind": "Front",
        "name": result.network.name,
        "subtitle": result.network.title,
        "good": result.feasible,
        "verdict": wording.front_verdict(result),
        "problems": wording.violations_in_words(result.violations, result.units),
        "facts": wording.front_facts(result),
        "limits": result.limits,
    }
    if not result.feasible:
        return content
    # One character a pipe keeps a large front's page small.
    sizes_m, which = np.unique(result.diameters_m, return_inverse=True)
    letters = (which.reshape(result.diameters_m.shape) + ord("?")).astype("<u4")
    front = {
        "names": result.objectives,
        "values": [result.tables["front"][name] for name in result.objectives],
        "knee": result.knee,
        "existing": result.existing,
        "sizes": (sizes_m / result.units.diameter_m).round(3).tolist(),
        "sizeTitle": f"diameter ({result.units.diameter})",
        "designs": [row.tobytes().decode("utf-32-le") for row in letters],
        "command": wording.pick_command(result, "\0").split("\0"),
    }
    return content | {
        "charts": {"Convergence": charts.history_chart(result)},
        "data": {"map": _map(result.network), "front": front},
    }
