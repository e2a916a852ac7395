"""The data from which the page's scripts draw its map, its profile and its front."""

from dataclasses import replace
from typing import Any

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.language import Language, say
from epanet_opt.limits.telescoping import STILL_M3_S
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.graph import feed_tree, largest_inflows, link_lengths_m
from epanet_opt.problem.added import added_chambers, later_parts
from epanet_opt.report.layout import drawing
from epanet_opt.results import wording
from epanet_opt.results.kinds import DesignResult, FrontResult, Result, SurveyResult, title_in
from epanet_opt.results.profiles import Profile
from epanet_opt.results.surveys import failing_rows
from epanet_opt.results.tables import Table
from epanet_opt.results.terms import term

_MAP_SIZE = 1000
#: What the scripts write.
_WORDS = {
    **{word: term(word) for word in ("reservoir", "tank", "pump", "node", "link", "class", "diameter")},
    "valve": say("valve"),
    "chamber": say("break-pressure chamber"),
    "works": term("works"),
    "critical": say("critical node"),
    "failing": say("fails"),
    "none": say("none"),
    "over": say("over"),
    "upTo": say("up to"),
    "ground": say("ground"),
    "grade": say("hydraulic grade line"),
    "static": say("static line"),
    "minimum": say("minimum"),
    "level": say("level"),
    "distance": say("distance from the source"),
    "member": say("Member"),
    "knee": say("the knee"),
    "existing": say("existing"),
    "notFeasible": say(" (not feasible)"),
    "colour": say("colour, from dark to light"),
}


def drawings(result: Result, language: Language) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if isinstance(result, DesignResult):
        data = _design(result, language)
    elif isinstance(result, SurveyResult):
        data = _survey(result, language)
    elif isinstance(result, FrontResult) and result.feasible:
        data = {"map": _map(result.network) | {"hasOldPipes": True}, "front": _front(result, language)}
    words = {key: language(word) for key, word in _WORDS.items()}
    units = {kind: result.units.own(kind) for kind in ("length", "diameter", "pressure")}
    return data | {"words": words, "marks": [language.thousands, language.decimal], "units": units}


def _numbers(values: Any) -> list[float | None]:
    rounded = np.array(values, dtype=float).round(3)
    return list(np.where(np.isfinite(rounded), rounded, None).tolist())  # type: ignore[call-overload]


def _map(network: Network) -> dict[str, Any]:
    place, bends = drawing(network)
    is_schematic, bends = bends is None, bends or {}
    every = np.vstack([place, *bends.values()])
    corner, scale = np.array([every[:, 0].min(), every[:, 1].max()]), _MAP_SIZE / (np.ptp(every, axis=0).max() or 1)

    def on_page(points: Floats) -> Any:
        return ((points - corner) * [scale, -scale]).round(2).tolist()

    tanks, chambers = [tank.node for tank in network.tanks], added_chambers(network)
    return {
        "size": (np.ptp(every, axis=0) * scale).tolist(),
        "isSchematic": is_schematic,
        "nodeIds": network.node_ids,
        "linkIds": network.link_ids,
        "junctions": network.n_junctions,
        "places": on_page(place),
        "ends": np.column_stack([network.start_node, network.end_node]).tolist(),
        "bends": {link: on_page(points) for link, points in bends.items()},
        "atNodes": {"reservoir": sorted({*range(network.n_junctions, network.n_nodes)} - {*tanks}), "tank": tanks},
        "onLinks": {
            "pump": [pump.link for pump in network.pumps],
            "valve": np.setdiff1d(np.flatnonzero(network.link_kind > LinkKind.PUMP), chambers).tolist(),
            "chamber": chambers,
        },
    }


def _layer(table: Table, name: str, result: Result, language: Language) -> dict[str, Any]:
    found = next(each for each in table.columns if each.name == name)
    return {
        "name": (plain := name.replace("_", " ")),
        "label": language(term(plain)),
        "title": language(found.title(result.units)),
        "values": _numbers(found.shown(result.units)),
        "onNodes": table.columns[0].name == "node",
    }


def _survey(result: SurveyResult, language: Language) -> dict[str, Any]:
    network, (table,), is_fire = result.network, result.tables.values(), "hydrants" in result.tables
    ids, layers = network.node_ids if is_fire else network.link_ids, []
    for name in ("available", "residual") if is_fire else ("min_pressure", "cut_off", "nodes_short"):
        layer = _layer(table, name, result, language)
        by_id = dict(zip(table.columns[0].values, layer["values"]))
        if any(value is not None for value in by_id.values()):
            layers.append(layer | {"values": [by_id.get(each) for each in ids]})
    critical = network.node_index[table["node"][0]] if is_fire else None
    index = network.node_index if is_fire else network.link_index
    failing = sorted({index[str(name)] for name, fails in zip(table.columns[0].values, failing_rows(table)) if fails})
    marks = {"critical": critical, "failing": failing}
    return {"map": _map(network) | marks, "layers": layers, "shows": language(table.shows)}


def _design(result: DesignResult, language: Language) -> dict[str, Any]:
    network, tables, changes = result.network, result.tables, result.tables.get("changes")
    names = {x for x, action in zip(changes["pipe"], changes["action"]) if action != "same size"} if changes else set()
    works = {
        link for x in names & network.link_index.keys() for link in (network.link_index[x], *later_parts(network, x))
    }
    critical = network.node_index[result.critical.element] if result.critical else None
    columns = (("diameter", "links"), ("pressure", "nodes"), ("velocity", "links"))
    layers = [_layer(tables[table], name, result, language) for name, table in columns]
    layers[0]["values"][network.n_pipes :] = [None] * (network.n_links - network.n_pipes)  # A valve is no size to buy.
    return {
        "map": _map(network)
        | {"works": sorted(works), "hasOldPipes": len(works) < network.n_pipes, "critical": critical},
        "layers": layers,
        "profile": result.profile and _profile(result, result.profile),
        "shows": language(tables["nodes"].shows),
    }


def _profile(result: DesignResult, profile: Profile) -> dict[str, Any]:
    network, units, products = result.network, result.units, list(dict.fromkeys(profile.products.values()))
    flow_m3_s = np.nan_to_num(np.array(result.tables["links"]["flow_m3_s"], dtype=float))
    feeder, number = feed_tree(network).link.copy(), {product: i for i, product in enumerate(products)}
    for node, link in largest_inflows(network, np.where(abs(flow_m3_s) > STILL_M3_S, flow_m3_s, 0)).items():
        feeder[node] = link
    levels_m = {
        "ground": network.ground_m,
        "grade": np.array(result.tables["nodes"]["head_m"], dtype=float),
        "static": profile.static_head_m,
        "minimum": profile.least_head_m,
    }
    return {
        "levels": {name: _numbers(x / units.length_m) for name, x in levels_m.items()},
        "feeder": feeder[: network.n_junctions].tolist(),
        "lengths": _numbers(link_lengths_m(network) / units.length_m),
        "names": [name for name, _ in products],
        "classes": _numbers([round(class_m / units.pressure_m, 2) for _, class_m in products]),
        "product": {pipe: number[product] for pipe, product in profile.products.items()},
    }


def _front(result: FrontResult, language: Language) -> dict[str, Any]:
    units, columns = result.units, {each.name: each for each in result.tables["front"].columns}
    # One character a pipe keeps a large front's page small.
    sizes_m, which = np.unique(result.diameters_m, return_inverse=True)
    letters = (2 * which.reshape(result.diameters_m.shape) + result.works + ord("?")).astype("<u4")
    shown, existing = [columns[name] for name in result.objectives], result.existing
    return {
        "names": [language(title_in(result, each)) for each in shown],
        "values": [each.shown(units) for each in shown],
        "knee": result.knee,
        "existing": existing
        and {
            "values": [replace(x, values=(existing[x.name],)).shown(units)[0] for x in shown],
            "feasible": existing["feasible"],
        },
        "sizes": _numbers(sizes_m / units.diameter_m),
        "designs": [row.tobytes().decode("utf-32-le") for row in letters],
        "command": wording.pick_command(result, "\0").split("\0"),
    }
