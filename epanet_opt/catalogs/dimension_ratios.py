"""Each product's outside diameter over its wall: as a list states it, or from the grade and class of polyethylene."""

import re
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.pipe_standards import polyethylene_ratio
from epanet_opt.catalogs.trade_sizes import Make
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn

#: A dimension ratio in a cell: the outside diameter over the wall, or for SIDR the bore over the wall.
DIMENSION_RATIO = re.compile(r"(?i)(?<![a-z])(?P<name>s?i?dr|rde?)[ .:_-]*(?P<ratio>[0-9]+(?:[.,][0-9]+)?)")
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


def read_ratios(table: Sheet, makes: list[Make], rating_bar: Floats) -> Ratios:
    """Read the ratios from their own column, or else from the class, the name, the material or the title."""
    ratio, is_on_bore = np.full(len(table), np.nan), np.full(len(table), False)
    own = table.one("dimension ratio")
    columns = [own] if own else []
    columns += [column for role in ("pressure class", "name", "material") for column in table.all(role)]
    # One ratio cannot hold for several classes.
    if len(set(rating_bar[np.isfinite(rating_bar)])) <= 1:
        columns.append(_title_as_column(table, makes))
    for column in columns:
        found, is_found_on_bore = _ratios_in(table, column)
        is_on_bore |= np.isnan(ratio) & np.isfinite(found) & is_found_on_bore
        ratio = np.where(np.isnan(ratio), found, ratio)
    by_class = [polyethylene_ratio(make.grade, bar) if make.grade else np.nan for make, bar in zip(makes, rating_bar)]
    return Ratios(ratio, is_on_bore, np.array(by_class))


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
