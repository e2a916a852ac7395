"""Columns that a header alone does not tell: they are known by their cells, or drawn out of another column."""

import re
from dataclasses import replace

from epanet_opt.catalogs.dimension_ratios import DIMENSION_RATIO, SIZE_BY_WALL
from epanet_opt.catalogs.listed_prices import stated_length
from epanet_opt.catalogs.trade_sizes import series_in
from epanet_opt.catalogs.walls import wall_column
from epanet_opt.spreadsheet.cells import INCH_MARK
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words

_INCHES = rf" ?(?:{INCH_MARK.pattern}|inch|pulg|pouce)|in\b"
#: How a description states its size, and in what unit. The first that fits every row counts.
_SIZES_IN_A_NAME = (
    ("mm", re.compile(rf"(?i)(?:(?<![a-z])dn|[ø⌀∅])[ .:-]*(?P<size>[0-9]{{2,4}})(?![0-9]|[.,][0-9]|{_INCHES})")),
    ("mm", SIZE_BY_WALL),
    (
        "in",
        re.compile(
            r"(?i)(?<![a-z0-9.,/])(?P<size>(?:[1-9][ .-])?[1-7]/[248]|(?:[1-9] ?)?[¼½¾]|[0-9]{1,2}(?:[.,][0-9]+)?)"
            rf"(?:{_INCHES})"
        ),
    ),
)
#: These patterns are for the plain words of a header.
_SCHEDULE = r"sch|schedule|ced|cedula"
_SHORT_FOR_WALL = r"ep|epaiss?|esp|thk"
_PACKAGING = r"\b(conditionnement|packag\w+|packing|sold as|presentacion|suministro|apresentacao|embalagem)\b"


def sizes_in_names(names: SheetColumn) -> SheetColumn | None:
    """Return a column of the sizes in descriptions such as "PE100 DN250 SDR11", if each has one."""
    # The 9 of 'DR 9 1/2"' is no part of the size.
    texts = [DIMENSION_RATIO.sub(";", cell.text) for cell in names.cells]
    for unit, pattern in _SIZES_IN_A_NAME:
        found = zip(names.cells, map(pattern.search, texts))
        sizes = tuple(replace(cell, value=each["size"]) for cell, each in found if each)
        if len(sizes) == len(texts):
            return replace(names, role="nominal diameter", unit=unit, cells=sizes)
    return None


def find_implied_columns(table: Sheet) -> None:
    """Give a role to the unknown columns whose cells tell it, and split sizes such as "90 x 4.3" in two."""
    table.columns = [column if column.role else _by_its_cells(table, column) for column in table.columns]
    if wall_column(table):
        return
    sizes = table.all("outside diameter") or [*table.all("diameter"), *table.all("nominal diameter")]
    for column in sizes:
        if parts := _size_and_wall(column):
            table.ignore([column])
            table.columns += parts
            return


def _by_its_cells(table: Sheet, column: SheetColumn) -> SheetColumn:
    header = plain_words(column.header.text)
    texts = [cell.text for cell in column.cells]
    if re.fullmatch(_SCHEDULE, header):
        cells = (replace(cell, value=f"Sch {cell.text}") if cell.text.isdigit() else cell for cell in column.cells)
        return replace(column, role="series", cells=tuple(cells))
    if any(series_in(plain_words(text)) for text in texts):
        return replace(column, role="series")
    if re.search(_PACKAGING, header) and any(map(stated_length, texts)):
        return replace(column, role="packaging")
    # "Esp." may also be short for a specification.
    has_only_figures = any(texts) and all(re.fullmatch(r"[0-9.,-]*( ?mm)?", text) for text in texts)
    if re.fullmatch(_SHORT_FOR_WALL, header) and has_only_figures and not wall_column(table):
        return replace(column, role="wall")
    return column


def _size_and_wall(column: SheetColumn) -> list[SheetColumn]:
    """Return the outside diameters and the walls, if every cell has both."""
    sizes, walls = [], []
    for cell in column.cells:
        found = SIZE_BY_WALL.search(cell.text)
        if found is None:
            return []
        sizes.append(replace(cell, value=found["size"]))
        walls.append(replace(cell, value=found["wall"]))
    return [
        replace(column, role="outside diameter", unit="mm", cells=tuple(sizes)),
        replace(column, role="wall", unit="mm", cells=tuple(walls)),
    ]
