"""The map of a file: node coordinates and link vertices. A damaged row is left out."""

import math
from collections import defaultdict

from epanet_opt.inp.document import Document, Row, is_number

Point = tuple[float, float]


def _point(row: Row) -> Point | None:
    if len(row.tokens) < 3 or not all(is_number(x) and math.isfinite(float(x)) for x in row.tokens[1:3]):
        return None
    return float(row.tokens[1]), float(row.tokens[2])


def coordinates(document: Document) -> dict[str, Point]:
    return {row.tokens[0]: point for row in document.rows("COORDINATES") if (point := _point(row))}


def vertices(document: Document) -> dict[str, list[tuple[Row, Point]]]:
    found = defaultdict(list)
    for row in document.rows("VERTICES"):
        if point := _point(row):
            found[row.tokens[0]].append((row, point))
    return dict(found)
