"""The bore of each product in a catalogue: as stated, or from the outside diameter and the wall."""

import re
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.problem.size_columns import has_fractions, in_metres, read_sizes_m, unit_in_cells, unit_of_model
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import NARROWEST_BORE_M, Units

DIAMETERS = ("inner diameter", "diameter", "outside diameter", "nominal diameter")
WALLS = ("wall", "minimum wall", "dimension ratio")
#: A dimension ratio in a cell: the outside diameter over the wall, or for SIDR the bore over the wall.
DIMENSION_RATIO = re.compile(r"(?i)(?<![a-z])(?P<name>s?i?dr|rde?)[ .:-]*(?P<ratio>[0-9]+(?:[.,][0-9]+)?)")

#: Steel mains reach about 240 walls across. Beyond this, the wall is in another unit.
_THINNEST_RATIO = 300
#: Rounding, and mean walls in place of the least, put a stated bore this far from the outside less two walls.
_ROUNDING = 0.02
#: No tolerance makes a bore this much wider than its walls allow. A lining can make it narrower.
_IMPOSSIBLE_EXCESS = 0.05


@dataclass(frozen=True)
class Bores:
    diameter_m: Floats
    #: The columns of walls and ratios that gave a bore, or checked one.
    used: tuple[SheetColumn, ...] = ()
    #: NaN where it is not known.
    outside_m: Floats | float = np.nan


@dataclass(frozen=True)
class _Outside:
    """The outside diameters, and what is left inside the walls: NaN where a row does not say."""

    column: SheetColumn
    diameter_m: Floats
    bore_m: Floats
    used: tuple[SheetColumn, ...]


def read_bores(table: Sheet, units: Units, is_steel: Bools, warnings: list[str]) -> Bores:
    """`is_steel` marks the rows whose wall is yet to be designed, so that their minimum wall gives no bore."""
    if table.all("outside diameter"):
        bores = _beside_outside_diameters(table, units, is_steel, warnings)
    else:
        column = next(found for role in DIAMETERS if (found := table.one(role)))
        _warn_if_nominal(table, column, warnings)
        bores = Bores(read_sizes_m(table, column, units, warnings))
    for row in np.flatnonzero(np.isnan(bores.diameter_m)).tolist():
        raise InputError(f"{table.row_place(row)}: the product has no bore. {_what_is_missing(table, row, is_steel)}")
    if not bores.diameter_m.any():
        raise InputError(f"{table.row_place(0)}: a diameter of 0 lays nothing. Add a product.")
    return bores


def _what_is_missing(table: Sheet, row: int, is_steel: Bools) -> str:
    outside = table.all("outside diameter")
    if not outside or not re.search("[0-9]", outside[0].cells[row].text):
        return "Fill in its diameter, or delete the row."
    if is_steel[row]:
        return "The wall of steel depends on the pressure, so give its inner diameter, as inner_diameter_mm."
    return (
        f"'{outside[0].header.text}' is the outside diameter. With it, give the wall, the SDR or the inner diameter, "
        "as wall_mm, SDR or inner_diameter_mm."
    )


def _warn_if_nominal(table: Sheet, column: SheetColumn, warnings: list[str]) -> None:
    if column.role == "nominal diameter" or (column.role == "diameter" and has_fractions(column)):
        warnings.append(
            say(
                "{name} gives no inner diameter, so '{text}' is taken as the bore.",
                name=table.name,
                text=column.header.text,
            )
        )


def _beside_outside_diameters(table: Sheet, units: Units, is_steel: Bools, warnings: list[str]) -> Bores:
    plain = table.all("diameter")
    # Two plain diameters are one trade size, in inches and in millimetres.
    stated = table.one("inner diameter") or (plain[0] if len(plain) == 1 else None)
    stated_m = read_sizes_m(table, stated, units, warnings) if stated else np.full(len(table), np.nan)
    try:
        outside = _read_outside(table, units, is_steel)
    except InputError as error:
        if stated is None or np.isnan(stated_m).any() or (stated.role == "diameter" and any(map(table.all, WALLS))):
            raise
        warnings.append(say("The bores are not checked against the outside diameters. {error}", error=error))
        return Bores(stated_m)
    if stated is None or _is_trade_size(stated, stated_m, outside):
        return Bores(outside.bore_m, outside.used, outside.diameter_m)
    _warn_if_nominal(table, stated, warnings)
    _check_stated(table, stated, stated_m, outside, units, warnings)
    return Bores(np.where(np.isnan(stated_m), outside.bore_m, stated_m), outside.used, outside.diameter_m)


def _is_trade_size(column: SheetColumn, size_m: Floats, outside: _Outside) -> bool:
    """Whether a column headed only "diameter" or "size" names the product, while the walls give its bore."""
    if column.role != "diameter" or not (abs(size_m - outside.bore_m) > _ROUNDING * outside.bore_m).any():
        return False
    return bool(
        "size" in plain_words(column.header.text).split()
        or column.unit != outside.column.unit
        or has_fractions(column)
        or (size_m > (1 + _ROUNDING) * outside.bore_m).any()
    )


def _check_stated(
    table: Sheet, stated: SheetColumn, stated_m: Floats, outside: _Outside, units: Units, warnings: list[str]
) -> None:
    stated.refuse(
        (stated_m > 0) & (stated_m >= outside.diameter_m),
        "is no bore, as it is not less than the outside diameter. Give the inner diameter, or the wall",
    )
    excess_m = np.where(stated_m > 0, stated_m - outside.bore_m, 0)
    for row in np.flatnonzero(excess_m > _IMPOSSIBLE_EXCESS * outside.bore_m).tolist():
        raise InputError(
            f"{stated.cells[row].place}: the bore is '{stated.cells[row].text}', but the outside diameter less two "
            f"walls is {units.show(outside.bore_m[row], 'diameter')}. Correct one of the three."
        )
    if rows := np.flatnonzero(abs(excess_m) > _ROUNDING * outside.bore_m).tolist():
        warnings.append(
            say(
                "{name}: '{text}' is taken as the bore, though it is not the outside diameter less two walls in "
                "{names}.",
                name=table.name,
                text=stated.header.text,
                names=listing(stated.cells[row].place.rpartition(", ")[2] for row in rows),
            )
        )


def _read_outside(table: Sheet, units: Units, is_steel: Bools) -> _Outside:
    column = table.one("outside diameter")
    assert column is not None
    wall = table.one("wall") or table.one("minimum wall")
    unit = column.unit or unit_in_cells(column) or (wall and wall.unit) or unit_of_model(table, column, units)
    outside_m = in_metres(table, column, units, unit)
    ratio, used = _dimension_ratios(table)
    wall_m = outside_m / ratio
    if wall:
        given_m = table.numbers(wall, units.factors("diameter"), unit)
        if wall.role == steel_wall_role(table):
            given_m[is_steel] = np.nan
        _check_walls(wall, given_m, outside_m)
        wall_m = np.where(np.isnan(given_m), wall_m, given_m)
        used += (wall,)
    # Rounded to a nanometre, so that 33 less twice 1.8 is written as 29.4.
    return _Outside(column, outside_m, np.where(outside_m == 0, 0, outside_m - 2 * wall_m).round(9), used)


def steel_wall_role(table: Sheet) -> str:
    """Return the role of the column that holds the least wall of steel."""
    return "minimum wall" if table.all("minimum wall") else "wall"


def _check_walls(wall: SheetColumn, wall_m: Floats, outside_m: Floats) -> None:
    remedy = "Correct it, or the units in the headers"
    wall.refuse(
        (outside_m > 0) & (outside_m - 2 * wall_m < NARROWEST_BORE_M), f"is a wall that leaves no bore. {remedy}"
    )
    wall.refuse(wall_m * _THINNEST_RATIO < outside_m, f"is too thin for the wall of this pipe. {remedy}")


def _dimension_ratios(table: Sheet) -> tuple[Floats, tuple[SheetColumn, ...]]:
    """Return the outside diameter over the wall: from its own column, or else from the class or the name."""
    own = table.one("dimension ratio")
    ratio = np.full(len(table), np.nan)
    for column in filter(None, (own, *table.all("pressure class"), *table.all("name"))):
        ratio = np.where(np.isnan(ratio), _ratios_in(table, column), ratio)
    return ratio, (own,) if own else ()


def _ratios_in(table: Sheet, column: SheetColumn) -> Floats:
    is_own = column.role == "dimension ratio"
    cells, is_on_bore = [], []
    for cell in column.cells:
        found = DIMENSION_RATIO.search(cell.text)
        cells.append(replace(cell, value=found["ratio"] if found else cell.value if is_own else ""))
        is_on_bore.append("idr" in (found["name"] if found else column.header.text).lower())
    ratio: Floats = table.numbers(replace(column, cells=tuple(cells))) + 2 * np.array(is_on_bore)
    column.refuse((ratio <= 2) | (ratio > _THINNEST_RATIO), "is not a dimension ratio, such as SDR 17. Correct it")
    return ratio


def read_walls_m(table: Sheet, units: Units, bores: Bores) -> Floats:
    """Return each product's wall, from its outside diameter or else from a column beside its inner one; or NaN."""
    wall_m, column = (bores.outside_m - bores.diameter_m) / 2, table.one("wall")
    if column and column.unit and table.all("inner diameter") and not table.all("outside diameter"):
        wall_m = table.numbers(column, units.factors("diameter"), column.unit)
    return np.where(wall_m > 0, wall_m, np.nan)
