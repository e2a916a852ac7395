"""A design, written into the text of the original .inp."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.inp import Editor
from epanet_opt.inp.document import is_number
from epanet_opt.inp.geometry import Point, coordinates
from epanet_opt.network import Network, Status, demands_at, peak_time_s
from epanet_opt.problem.design import Design, Segment
from epanet_opt.problem.menu import Action
from epanet_opt.problem.prepare import add_twin
from epanet_opt.problem.selection import NO_TWIN
from epanet_opt.problem.study import Study
from epanet_opt.units import PLACEHOLDER_DIAMETER_M


@dataclass(frozen=True, eq=False)
class Written:
    """The network of the written file, and how it corresponds to the study's."""

    network: Network
    #: For each of the study's nodes and links, its index here; -1 for a parallel main that is not laid.
    node: Ints
    link: Ints
    #: For each pipe here, the study's pipe that it is, or is a segment of.
    parent_pipe: Ints


def write_design(study: Study, design: Design) -> Written:
    """Return the original file with only the values that the design changes changed."""
    menu, network, original = study.menu, study.network, study.original
    editor, units = Editor(original), original.units
    optional, parents = set(study.optional_pipes.tolist()), dict[str, int]()
    editor.reserve(network.link_ids)
    places = coordinates(editor.document) if design.segments or design.lift_m else {}
    for site, option in enumerate(design.choices[menu.gene].tolist()):
        pipe, twin = int(menu.pipe[site]), int(menu.twin[site])
        if site in design.segments:
            parents |= dict.fromkeys(_split(editor, study, site, design.segments[site], places), pipe)
        elif menu.action[site, option] in (Action.REPLACE, Action.CLEAN):
            _resize(
                editor,
                original,
                pipe,
                menu.diameter_m[site, option],
                menu.roughness[site, option],
                pipe in optional,
            )
        twin_m, twin_roughness = menu.twin_diameter_m[site, option], menu.twin_roughness[site, option]
        if twin != NO_TWIN and twin < original.n_pipes:
            _resize(editor, original, twin, twin_m, twin_roughness, optional=True)
        elif twin_m > 0:
            add_twin(
                editor,
                pipe,
                network.link_ids[twin],
                twin_m / units.diameter_m,
                twin_roughness / original.roughness_factor,
                "Open",
            )
    if design.lift_m > 0:
        _add_head(editor, study, design.lift_m, places)
    written = editor.to_network()
    return Written(
        written,
        np.array([written.node_index[name] for name in network.node_ids]),
        np.array([written.link_index.get(name, -1) for name in network.link_ids]),
        np.array(
            [parents[name] if name in parents else network.link_index[name] for name in written.pipe_ids],
            dtype=int,
        ),
    )


def as_written(network: Network) -> Written:
    """Return a network as its own written file."""
    return Written(network, np.arange(network.n_nodes), np.arange(network.n_links), np.arange(network.n_pipes))


def _resize(editor: Editor, network: Network, pipe: int, diameter_m: float, roughness: float, optional: bool) -> None:
    row = editor.link_rows[pipe]
    if diameter_m > 0:
        editor.set(row, 4, diameter_m / network.units.diameter_m)
        editor.set(row, 5, roughness / network.roughness_factor)
    if optional and (network.status[pipe] == Status.CLOSED) == (diameter_m >= PLACEHOLDER_DIAMETER_M):
        editor.set_pipe_status(pipe, "Open" if diameter_m > 0 else "Closed")


def _split(
    editor: Editor, study: Study, site: int, segments: tuple[Segment, ...], places: Mapping[str, Point]
) -> list[str]:
    """Cut a pipe into segments and return the IDs of the new ones.

    The first keeps the pipe's ID, and so its status, check valve and controls, which act on all in series.
    """
    network, menu, units = study.original, study.menu, study.original.units
    pipe = int(menu.pipe[site])
    row, length_m = editor.link_rows[pipe], network.length_m[pipe]
    name, start, end = row.tokens[:3]
    pipes = [name, *(editor.new_id(name, f"_{number}") for number in range(2, len(segments) + 1))]
    joints = [editor.new_id(name, f"_j{number}") for number in range(1, len(segments))]
    fractions = [laid_m / length_m for laid_m in accumulate(part_m for _, part_m in segments)][:-1]

    # A source's elevation is not that of the ground at the pipe, so the other end's is used instead.
    ends = [node for node in (network.start_node[pipe], network.end_node[pipe]) if node < network.n_junctions]
    ends = ends or [network.start_node[pipe], network.end_node[pipe]]
    for joint, fraction in zip(joints, fractions):
        elevation_m = np.interp(fraction, [0, 1], network.elevation_m[[ends[0], ends[-1]]])
        editor.add("JUNCTIONS", [joint, round(elevation_m / units.length_m, 4), 0])
    for number, ((option, part_m), nodes) in enumerate(zip(segments, pairwise([start, *joints, end]))):
        size = (
            menu.diameter_m[site, option] / units.diameter_m,
            menu.roughness[site, option] / network.roughness_factor,
        )
        fields: list[str | float] = [
            pipes[number],
            *nodes,
            part_m / units.length_m,
            *size,
            network.minor_loss[pipe] * part_m / length_m,
        ]
        if number:
            editor.add("PIPES", [*fields, "Open"], after=row)
            continue
        has_minor_loss = len(row.tokens) > 6 and is_number(row.tokens[6])
        for column in range(2, 6 + has_minor_loss):
            editor.set(row, column, fields[column])
    editor.copy_link_rows(name, pipes[1:])
    if start in places and end in places:
        _share_route(editor, pipes, joints, fractions, places[start], places[end])
    return pipes[1:]


def _share_route(
    editor: Editor, pipes: list[str], joints: list[str], fractions: list[float], start: Point, end: Point
) -> None:
    """Place the joints along the drawn route, and give each vertex to the segment that it falls in."""
    vertices = editor.vertices.get(pipes[0], [])
    route = np.array([start, *(point for _, point in vertices), end])
    along = np.array([0, *accumulate(math.dist(a, b) for a, b in pairwise(route))])
    cuts = along[-1] * np.array(fractions)
    for joint, cut in zip(joints, cuts):
        editor.add("COORDINATES", [joint, *(f"{np.interp(cut, along, axis):.14g}" for axis in route.T)])
    for (row, _), distance in zip(vertices, along[1:]):
        editor.set(row, 0, pipes[np.searchsorted(cuts, distance)])


def _add_head(editor: Editor, study: Study, lift_m: float, places: Mapping[str, Point]) -> None:
    """Raise the source, or put a pump after it whose duty point is the design flow and this head."""
    network, units, lift = study.original, study.original.units, study.lift
    assert lift is not None
    source, level = network.node_ids[lift.node], network.elevation_m[lift.node] / units.length_m
    if not lift.as_pump:
        editor.set(editor.node_rows[lift.node], 1, level + lift_m / units.length_m)
        return
    outlet, pump, curve = (editor.new_id(source, suffix) for suffix in ("_out", "_pump", "_duty"))
    for link, row in enumerate(editor.link_rows):
        for column, ends in ((1, network.start_node), (2, network.end_node)):
            if ends[link] == lift.node:
                editor.set(row, column, outlet)
    # At the largest flow of any loading the pump gives the design head; at smaller flows, more.
    cases = [x.scenario for x in study.conditions if x.scenario]
    flows = [demands_at(network, peak_time_s(network)), *(x.demands(demands_at(network, x.time_s)) for x in cases)]
    editor.add("JUNCTIONS", [outlet, level, 0])
    editor.add("PUMPS", [pump, source, outlet, "HEAD", curve])
    editor.add("CURVES", [curve, max(float(flow.sum()) for flow in flows) / units.flow_m3_s, lift_m / units.length_m])
    if source in places:
        step = 0.02 * float(np.ptp(np.array(list(places.values())), axis=0).max())
        editor.add("COORDINATES", [outlet, *(f"{value + step:.14g}" for value in places[source])])
