"""Cutting a pipe of a file into several in series."""

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from epanet_opt.inp.document import is_number
from epanet_opt.inp.editor import Editor
from epanet_opt.inp.geometry import Point
from epanet_opt.network import Network


class Part(NamedTuple):
    name: str
    length_m: float
    diameter_m: float
    roughness: float


def cut_pipe(
    editor: Editor,
    network: Network,
    pipe: int,
    parts: Sequence[Part],
    joints: list[str],
    ground_m: Sequence[float],
    places: Mapping[str, Point],
) -> None:
    """`ground_m` is the elevation at the two ends.

    The first part keeps the pipe's row, and so its status, check valve and controls, which act on all in series.
    """
    row, length_m, units = editor.link_rows[pipe], network.length_m[pipe], network.units
    name, start, end = row.tokens[:3]
    fractions = [laid_m / length_m for laid_m in accumulate(part.length_m for part in parts)][:-1]
    for joint, fraction in zip(joints, fractions):
        editor.add("JUNCTIONS", [joint, round(np.interp(fraction, [0, 1], ground_m) / units.length_m, 4), 0])
    for number, (part, nodes) in enumerate(zip(parts, pairwise([start, *joints, end]))):
        size = part.diameter_m / units.diameter_m, part.roughness / network.roughness_factor
        minor_loss = network.minor_loss[pipe] * part.length_m / length_m
        fields: list[str | float] = [part.name, *nodes, part.length_m / units.length_m, *size, minor_loss]
        if number:
            editor.add("PIPES", [*fields, "Open"], after=row)
            continue
        has_minor_loss = len(row.tokens) > 6 and is_number(row.tokens[6])
        for column in range(2, 6 + has_minor_loss):
            editor.set(row, column, fields[column])
    editor.copy_link_rows(name, [part.name for part in parts[1:]])
    if start in places and end in places:
        _share_route(editor, [part.name for part in parts], joints, fractions, places[start], places[end])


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
