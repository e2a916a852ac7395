"""A design, written into the text of the original .inp."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design, Segment
from epanet_opt.decisions.head import Lift
from epanet_opt.decisions.menu import Action
from epanet_opt.decisions.prepare import add_twin
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError
from epanet_opt.inp import Editor
from epanet_opt.inp.cutting import Part, cut_pipe
from epanet_opt.inp.geometry import Point, coordinates
from epanet_opt.inp.superseding import supersede
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.problem.added import CURVE_SUFFIX, OUTLET_SUFFIX, PUMP_SUFFIX, TWIN_SUFFIX
from epanet_opt.problem.diameters import Diameters
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: An added pump is drawn this share of the map long.
_OUTLET_OFFSET = 0.02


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
    editor, network = Editor(study.original), study.network
    editor.reserve(network.link_ids)
    places = coordinates(editor.document) if design.segments or design.lift_m else {}
    parents = _lay_pipes(editor, study, design, places)
    written = editor.to_network()
    if study.lift and design.lift_m > 0:  # Last, so that whatever now leaves the reservoir goes through the pump.
        written = _with_head(written, network.node_ids[study.lift.node], study.lift, design.lift_m, places)
    return Written(
        written,
        np.array([written.node_index[name] for name in network.node_ids]),
        np.array([written.link_index.get(name, -1) for name in network.link_ids]),
        np.array(
            [parents[name] if name in parents else network.link_index[name] for name in written.pipe_ids], dtype=int
        ),
    )


def _lay_pipes(editor: Editor, study: Study, design: Design, places: Mapping[str, Point]) -> dict[str, int]:
    """Return the IDs of the new segments, each with its pipe."""
    menu, original, waiting = study.menu, study.original, set(study.waiting_pipes.tolist())
    parents, sizes = dict[str, int](), dict[int, tuple[float, float]]()
    for site, option in enumerate(design.choices[menu.gene].tolist()):
        pipe, twin = int(menu.pipe[site]), int(menu.twin[site])
        if site in design.segments:
            parents |= dict.fromkeys(_split(editor, study, site, design.segments[site], places), pipe)
        elif menu.action[site, option] in (Action.REPLACE, Action.CLEAN):
            sizes[pipe] = menu.diameter_m[site, option], menu.roughness[site, option]
        twin_m, twin_roughness = menu.twin_diameter_m[site, option], menu.twin_roughness[site, option]
        if twin != NO_TWIN and twin < original.n_pipes:
            sizes[twin] = twin_m, twin_roughness
        elif twin_m > 0:
            size = twin_m / original.units.diameter_m, twin_roughness / original.roughness_factor
            add_twin(editor, pipe, study.network.link_ids[twin], *size, "Open")
    for pipe, (diameter_m, roughness) in sizes.items():
        _resize(editor, original, pipe, diameter_m, roughness, pipe in waiting)
    if left_out := {original.link_ids[pipe] for pipe, (diameter_m, _) in sizes.items() if diameter_m == 0}:
        supersede(editor, left_out, for_closing=True)
    return parents


def with_diameters(network: Network, given: Diameters) -> Network:
    """A closed placeholder that gets a size is opened, and a pipe that gets none is closed."""
    editor, left_out = Editor(network), set[str]()
    for pipe, size in given.own.items():
        was_m, diameter_m = network.diameter_m[pipe], size.diameter_m * (size.diameter_m >= PLACEHOLDER_DIAMETER_M)
        if diameter_m == 0 and network.link_kind[pipe] == LinkKind.CHECK_VALVE:
            raise InputError(f"{network.link_ids[pipe]} is a check valve, which EPANET cannot close. Give it a size.")
        if diameter_m > 0 or was_m >= PLACEHOLDER_DIAMETER_M:
            roughness = network.roughness[pipe] if np.isnan(size.roughness) else size.roughness
            _resize(editor, network, pipe, diameter_m, roughness, was_m < PLACEHOLDER_DIAMETER_M)
            left_out |= set() if diameter_m else {network.link_ids[pipe]}
    for pipe, size in given.beside.items():
        roughness = (network.roughness[pipe] if np.isnan(size.roughness) else size.roughness) / network.roughness_factor
        add_twin(
            editor,
            pipe,
            editor.new_id(network.link_ids[pipe], TWIN_SUFFIX),
            size.diameter_m / network.units.diameter_m,
            roughness,
            "Open",
        )
    supersede(editor, left_out, for_closing=True)
    return editor.to_network()


def as_written(network: Network) -> Written:
    """Return a network as its own written file."""
    return Written(network, np.arange(network.n_nodes), np.arange(network.n_links), np.arange(network.n_pipes))


def _resize(editor: Editor, network: Network, pipe: int, diameter_m: float, roughness: float, is_waiting: bool) -> None:
    row, is_closed = editor.link_rows[pipe], network.status[pipe] == Status.CLOSED
    if diameter_m > 0:
        editor.set(row, 4, diameter_m / network.units.diameter_m)
        editor.set(row, 5, roughness / network.roughness_factor)
    if is_waiting and is_closed if diameter_m > 0 else not is_closed:
        editor.set_pipe_status(pipe, "Open" if is_closed else "Closed")


def _split(
    editor: Editor, study: Study, site: int, segments: tuple[Segment, ...], places: Mapping[str, Point]
) -> list[str]:
    """Cut a pipe into segments and return the IDs of the new ones."""
    network, menu, pipe = study.original, study.menu, int(study.menu.pipe[site])
    name = network.link_ids[pipe]
    pipes = [name, *(editor.new_id(name, f"_{number}") for number in range(2, len(segments) + 1))]
    joints = [editor.new_id(name, f"_j{number}") for number in range(1, len(segments))]
    # A source may stand high above the ground at the pipe, so the other end's elevation is used if that is lower.
    ends = np.array([network.start_node[pipe], network.end_node[pipe]])
    ground_m = network.ground_m[ends]
    ground_m[(ends >= network.n_junctions) & (ends.min() < network.n_junctions)] = ground_m.min()
    parts = [
        Part(x, part_m, menu.diameter_m[site, i], menu.roughness[site, i]) for x, (i, part_m) in zip(pipes, segments)
    ]
    cut_pipe(editor, network, pipe, parts, joints, ground_m.tolist(), places)
    return pipes[1:]


def _with_head(network: Network, source: str, lift: Lift, lift_m: float, places: Mapping[str, Point]) -> Network:
    """Raise the source, or put a pump after it."""
    editor, units, node = Editor(network), network.units, network.node_index[source]
    level = network.elevation_m[node] / units.length_m
    if not lift.as_pump:
        editor.set(editor.node_rows[node], 1, level + lift_m / units.length_m)
        return editor.to_network()
    outlet, pump, curve = (editor.new_id(source, suffix) for suffix in (OUTLET_SUFFIX, PUMP_SUFFIX, CURVE_SUFFIX))
    for column, ends in ((1, network.start_node), (2, network.end_node)):
        for link in np.flatnonzero(ends == node):
            editor.set(editor.link_rows[link], column, outlet)
    editor.add("JUNCTIONS", [outlet, network.ground_m[node] / units.length_m, 0])
    editor.add("PUMPS", [pump, source, outlet, "HEAD", curve])
    editor.add("CURVES", [curve, lift.duty_m3_s / units.flow_m3_s, lift_m / units.length_m])
    if source in places:
        step = _OUTLET_OFFSET * float(np.ptp(np.array(list(places.values())), axis=0).max())
        editor.add("COORDINATES", [outlet, *(f"{value + step:.14g}" for value in places[source])])
    return editor.to_network()
