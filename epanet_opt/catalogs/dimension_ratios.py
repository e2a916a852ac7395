"""Each product's outside diameter over its wall: as a list states it, or from the grade and class of polyethylene."""

import re
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.pipe_standards import polyethylene_ratio
from epanet_opt.catalogs.size_columns import without_prefixes
from epanet_opt.catalogs.trade_sizes import Make
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn

#: A dimension ratio in a cell: the outside diameter over the wall, or for SIDR the bore over the wall.
DIMENSION_RATIO = re.compile(r"(?i)(?<![a-z])(?P<name>s?i?dr|rde?)[ .:_-]*(?P<ratio>[0-9]+(?:[.,][0-9]+)?)")
#: An outside diameter and a wall in millimetres, as in "90x4,3". A bare 5, 6 or 12 is more likely a length in metres.
SIZE_BY_WALL = re.compile(
    r"(?i)(?<![0-9.,])(?P<size>[0-9]{2,4}(?:[.,][0-9])?) ?(?:mm)? ?[x×] ?(?!(?:5|6|12)(?![0-9]|[.,][0-9]| ?mm))"
    r"(?P<wall>[0-9]{1,2}(?:[.,][0-9]{1,2})?)(?![0-9]|[.,][0-9]| ?(?:(?:ml?|mts?|m[eè]t\w+|ft)\b|['’\"]))"
)
#: Steel mains reach about 240 walls across. Beyond this, the wall is in another unit.
THINNEST_RATIO = 300
#: Pressure pipes are made within this range. Outside it, "DR-100" in a name is a code.
_USUAL_RATIOS = 5, 64
#: What follows the first figure of "SDR 11, 17" or "SDR 11 to 26".
_ANOTHER_RATIO = re.compile(r"(?i) ?([,/&–-]|to|and|al?|y|e|et|à) ?[0-9]")


@dataclass(frozen=True)
class Ratios:
    #: NaN where none is stated.
    stated: Floats
    #: Marks an SIDR. Such pipe is made to a bore, so its trade size tells nothing of its outside.
    is_on_bore: Bools
    #: What the standard gives for the grade and the class; NaN where it gives none.
    by_class: Floats
    #: As in `Make`. A schedule gives the wall once the outside diameter is known.
    schedules: tuple[int, ...]


def read_ratios(table: Sheet, makes: list[Make], rating_bar: Floats) -> Ratios:
    """Read the ratios from their own column, or else from the class, the name, the material or the title."""
    ratio, is_on_bore = np.full(len(table), np.nan), np.full(len(table), False)
    own = table.one("dimension ratio")
    columns = [own] if own else []
    columns += [column for role in ("pressure class", "name", "material") for column in table.all(role)]
    sources = [_ratios_in(table, column) for column in columns]
    sources += [(_by_described_walls(table, names, makes), np.full(len(table), False)) for names in table.all("name")]
    # One ratio cannot hold for several classes.
    if len(set(rating_bar[np.isfinite(rating_bar)])) <= 1:
        sources.append(_ratios_in(table, _title_as_column(table, makes)))
    for found, is_found_on_bore in sources:
        is_on_bore |= np.isnan(ratio) & np.isfinite(found) & is_found_on_bore
        ratio = np.where(np.isnan(ratio), found, ratio)
    by_class = [polyethylene_ratio(make.grade, bar) if make.grade else np.nan for make, bar in zip(makes, rating_bar)]
    return Ratios(ratio, is_on_bore, np.array(by_class), tuple(make.schedule for make in makes))


def _by_described_walls(table: Sheet, names: SheetColumn, makes: list[Make]) -> Floats:
    """Return the ratios of plastic pipes that are described as "90x4,3", where 90 is the size in their row."""
    columns = table.all("outside diameter") or [*table.all("nominal diameter"), *table.all("diameter")]
    sizes = [without_prefixes(column).cells for column in columns]
    ratios = np.full(len(table), np.nan)
    for row, cell in enumerate(names.cells):
        found = SIZE_BY_WALL.search(cell.text)
        if found and makes[row].is_plastic and any(cells[row].text == found["size"] for cells in sizes):
            size_mm, wall_mm = (float(found[part].replace(",", ".")) for part in ("size", "wall"))
            if _USUAL_RATIOS[0] * wall_mm <= size_mm <= _USUAL_RATIOS[1] * wall_mm:
                ratios[row] = size_mm / wall_mm
    return ratios


def _title_as_column(table: Sheet, makes: list[Make]) -> SheetColumn:
    """Return a column that repeats the ratio in the title, if that names just one."""
    found = list(DIMENSION_RATIO.finditer(table.title))
    is_single = len({each["ratio"] for each in found}) == 1 and not _ANOTHER_RATIO.match(table.title, found[0].end())
    text = found[0][0] if is_single else ""
    first = table.columns[0]
    cells = (replace(cell, value=text if make.is_as_titled else "") for cell, make in zip(first.cells, makes))
    return replace(first, role="name", cells=tuple(cells))


def _ratios_in(table: Sheet, column: SheetColumn) -> tuple[Floats, Bools]:
    is_own = column.role == "dimension ratio"
    cells, is_on_bore = [], []
    for cell in column.cells:
        if found := DIMENSION_RATIO.search(cell.text):
            cells.append(replace(cell, value=float(found["ratio"].replace(",", "."))))
        else:
            cells.append(cell if is_own else replace(cell, value=""))
        is_on_bore.append("idr" in (found["name"] if found else column.header.text).lower())
    ratio: Floats = table.numbers(replace(column, cells=tuple(cells))) + 2 * np.array(is_on_bore)
    if column.role in ("name", "material"):
        ratio[(ratio < _USUAL_RATIOS[0]) | (ratio > _USUAL_RATIOS[1])] = np.nan
    column.refuse((ratio <= 2) | (ratio > THINNEST_RATIO), "is not a dimension ratio, such as SDR 17. Correct it")
    return ratio, np.array(is_on_bore)
