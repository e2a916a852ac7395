"""The bore of each product in a catalogue: as stated, or from the outside diameter or trade size and the wall."""

import re
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.dimension_ratios import Ratios, read_ratios
from epanet_opt.catalogs.pipe_standards import schedule_wall_in
from epanet_opt.catalogs.size_columns import (
    has_fractions,
    in_metres,
    is_in_trade_inches,
    read_sizes_m,
    unit_in_cells,
    unit_of_model,
    unit_of_sizes,
    without_prefixes,
)
from epanet_opt.catalogs.trade_sizes import Make, is_metric_size, is_named_by_dn, outside_diameters_m, read_makes
from epanet_opt.catalogs.walls import WALLS, Outside, subtract_walls, wall_column, warn_of_walls
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import INCH_M, MM_M, Units

DIAMETERS = ("inner diameter", "diameter", "outside diameter", "nominal diameter")
#: Rounding, and mean walls in place of the least, put a stated bore this far from the outside less two walls.
_ROUNDING = 0.02
#: No tolerance makes a bore this much wider than its walls allow. A lining can make it narrower.
_IMPOSSIBLE_EXCESS = 0.05
#: A list of only 12, 16 and 20 is of mains in inches.
_LARGEST_DN_IN_INCHES = 20
#: Pipe with an SIDR in iron pipe sizes is made to the bore of this schedule (ASTM D2239).
_SCHEDULE_OF_SIDR = 40


@dataclass(frozen=True)
class Bores:
    diameter_m: Floats
    #: The columns of walls and ratios that gave a bore, or checked one.
    used: tuple[SheetColumn, ...] = ()
    #: NaN where it is not known.
    outside_m: Floats | float = np.nan


def read_bores(table: Sheet, units: Units, is_steel: Bools, rating_m: Floats, warnings: list[str]) -> Bores:
    """Return each product's bore.

    `is_steel` marks the rows whose wall is yet to be designed, so that their minimum wall gives no bore.
    """
    rating_bar = rating_m / units.factors("pressure")["bar"]
    if table.all("outside diameter"):
        bores = _beside_outside_diameters(table, units, is_steel, rating_bar, warnings)
    elif inner := table.one("inner diameter"):
        bores = Bores(read_sizes_m(table, inner, units, warnings))
    else:
        bores = _from_trade_sizes(table, units, is_steel, rating_bar, warnings)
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


def _warn_if_nominal(table: Sheet, column: SheetColumn, warnings: list[str], is_trade_size: bool = False) -> None:
    if column.role != "inner diameter" and (is_trade_size or is_named_by_dn(column) or has_fractions(column)):
        warnings.append(
            say(
                "{name} gives no inner diameter, so '{text}' is taken as the bore.",
                name=table.name,
                text=column.header.text,
            )
        )


def _beside_outside_diameters(
    table: Sheet, units: Units, is_steel: Bools, rating_bar: Floats, warnings: list[str]
) -> Bores:
    plain = table.all("diameter")
    # Two plain diameters are one trade size, in inches and in millimetres.
    stated = table.one("inner diameter") or (plain[0] if len(plain) == 1 else None)
    stated_m = read_sizes_m(table, stated, units, warnings) if stated else np.full(len(table), np.nan)
    try:
        outside = _read_outside(table, units, is_steel, rating_bar)
    except InputError as error:
        if stated is None or np.isnan(stated_m).any() or (stated.role == "diameter" and any(map(table.all, WALLS))):
            raise
        warnings.append(say("The bores are not checked against the outside diameters. {error}", error=error))
        return Bores(stated_m)
    if stated is None or _is_trade_size(stated, stated_m, outside):
        warn_of_walls(table, outside, warnings)
        return Bores(outside.bore_m, outside.used, outside.diameter_m)
    _warn_if_nominal(table, stated, warnings)
    _check_stated(table, stated, stated_m, outside, units, warnings)
    warn_of_walls(table, outside, warnings, is_used=np.isnan(stated_m))
    return Bores(np.where(np.isnan(stated_m), outside.bore_m, stated_m), outside.used, outside.diameter_m)


def _is_trade_size(column: SheetColumn, size_m: Floats, outside: Outside) -> bool:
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
    table: Sheet, stated: SheetColumn, stated_m: Floats, outside: Outside, units: Units, warnings: list[str]
) -> None:
    stated.refuse(
        (stated_m > 0) & (stated_m >= outside.diameter_m),
        "is no bore, as it is not less than the outside diameter. Give the inner diameter, or the wall",
    )
    is_wall_listed = ~outside.is_by_class & ~outside.is_by_schedule
    excess_m = np.where((stated_m > 0) & is_wall_listed, stated_m - outside.bore_m, 0)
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
                names=listing(stated.cells[row].name for row in rows),
            )
        )


def _read_outside(table: Sheet, units: Units, is_steel: Bools, rating_bar: Floats) -> Outside:
    column, wall = table.one("outside diameter"), wall_column(table)
    assert column is not None
    unit = column.unit or unit_in_cells(column) or (wall and wall.unit) or unit_of_model(table, column, units)
    ratios = read_ratios(table, read_makes(table), rating_bar)
    return subtract_walls(table, column, in_metres(table, column, units, unit), unit, units, ratios, is_steel)


def _from_trade_sizes(table: Sheet, units: Units, is_steel: Bools, rating_bar: Floats, warnings: list[str]) -> Bores:
    """Return the bores of a list with neither inner nor outside diameters. A size that tells no more is the bore."""
    makes = read_makes(table)
    column = _size_column(table, makes)
    unit = "mm" if _is_metric_dn(table, column) else unit_of_sizes(table, column, units, warnings)
    size_m = in_metres(table, column, units, unit)
    ratios = read_ratios(table, makes, rating_bar)
    outside_m = outside_diameters_m(size_m, unit == "in", makes, np.isfinite(ratios.stated))
    outside_m = np.where(ratios.is_on_bore, _outside_of_sidr_m(outside_m, makes, ratios), outside_m)
    outside_m[is_steel] = np.nan
    is_nominal = is_named_by_dn(column)
    is_standard = np.isfinite(outside_m).any() and (is_nominal or _are_standard_sizes(column, size_m, outside_m, makes))
    is_of_a_series = bool(is_standard) and any(make.series for make in makes)
    if is_standard:
        outside = subtract_walls(table, column, outside_m, unit, units, ratios, is_steel)
        if is_nominal:
            _require_walls(table, outside, size_m)
        if np.isfinite(outside.bore_m).any():
            return _worked_out(table, outside, size_m, warnings)
    if (plain := table.one("diameter")) and plain is not column:
        # Of 4 in and DN 110, the inches are nearer to the bore.
        column, size_m = plain, read_sizes_m(table, plain, units, warnings)
    _warn_if_nominal(table, column, warnings, is_of_a_series)
    is_like_outside = np.isclose(outside_m, size_m)
    if is_like_outside.any() and is_metric_size(size_m[is_like_outside]).all() and not any(map(table.all, WALLS)):
        warnings.append(
            say(
                "{name}: '{text}' is taken as the bore, but these are the outside diameters of PE and PVC. If they "
                "are bores, head them inner_diameter_mm; if not, outside_diameter_mm.",
                name=table.name,
                text=column.header.text,
            )
        )
    return Bores(size_m)


def _outside_of_sidr_m(standard_m: Floats, makes: list[Make], ratios: Ratios) -> Floats:
    """Return the outside diameters of pipes that are made to a bore, from those of their trade sizes; or NaN."""
    wall_m = INCH_M * np.array([schedule_wall_in(_SCHEDULE_OF_SIDR, each / INCH_M) for each in standard_m])
    bore_m = np.where([make.series == "IPS" for make in makes], standard_m - 2 * wall_m, np.nan)
    outside_m: Floats = bore_m * ratios.stated / (ratios.stated - 2)
    return outside_m


def _size_column(table: Sheet, makes: list[Make]) -> SheetColumn:
    """Return the column to work from. A plain diameter is the bore, unless it only repeats a DN in inches."""
    plain, nominal = table.one("diameter"), table.all("nominal diameter")
    if plain and not (nominal and is_in_trade_inches(table, plain)):
        return plain
    columns = [*nominal, *table.all("diameter")]
    inches = [column for column in columns if is_in_trade_inches(table, column)]
    metric = [column for column in columns if column not in inches]
    if len(inches) == len(metric) == 1:
        if any(make.series for make in makes):
            return inches[0]
        return metric[0]
    column = plain or table.one("nominal diameter")
    assert column is not None
    return column


def _is_metric_dn(table: Sheet, column: SheetColumn) -> bool:
    """Whether sizes with no unit are those of metric plastic. In a US model, DN 32 to 110 would pass for inches."""
    if column.unit or unit_in_cells(column) or not is_named_by_dn(column):
        return False
    size_m = table.numbers(without_prefixes(column), {"mm": MM_M, "in": INCH_M}, "mm")
    return bool(is_metric_size(size_m).all() and size_m.max() > _LARGEST_DN_IN_INCHES * MM_M)


def _are_standard_sizes(column: SheetColumn, size_m: Floats, outside_m: Floats, makes: list[Make]) -> bool:
    """Whether a column headed only "diameter" or "size" holds nothing but the sizes of a standard."""
    # Our own headers, such as diameter_mm, always mean the bore.
    if column.header.text.startswith("diameter_"):
        return False
    has_series = np.array([bool(make.series) for make in makes])
    is_metric = np.isfinite(outside_m) & ~has_series
    return bool(np.isfinite(outside_m[has_series]).all() and is_metric_size(size_m[is_metric]).all())


def _require_walls(table: Sheet, outside: Outside, size_m: Floats) -> None:
    """Refuse a DN that is known to be the outside diameter, as the bore may be a fifth less."""
    is_dn_outside = (outside.diameter_m == size_m) & is_metric_size(size_m)
    for row in np.flatnonzero(is_dn_outside & np.isnan(outside.bore_m)).tolist():
        raise InputError(
            f"{table.row_place(row)}: the product has no bore. For PE and PVC in metric sizes, "
            f"'{outside.column.header.text}' is the outside diameter. With it, give the wall, the SDR or the inner "
            "diameter, as wall_mm, SDR or inner_diameter_mm."
        )


def _worked_out(table: Sheet, outside: Outside, size_m: Floats, warnings: list[str]) -> Bores:
    """Return the bores, with the size itself for the rows that give none, and warn of what was assumed."""
    column, is_unknown = outside.column, np.isnan(outside.bore_m)
    warn_of_walls(table, outside, warnings)
    is_own_outside = ~is_unknown & (size_m > 0) & (outside.diameter_m == size_m) & (column.unit != "in")
    if is_own_outside.any() and not (is_named_by_dn(column) and is_metric_size(size_m[is_own_outside]).all()):
        warnings.append(
            say(
                "{name}: '{text}' is taken as the outside diameter. If it is the bore, head it inner_diameter_mm.",
                name=table.name,
                text=column.header.text,
            )
        )
    if rows := np.flatnonzero(is_unknown & (size_m > 0)).tolist():
        warnings.append(
            say(
                "{name}: the bore cannot be worked out in {names}, so '{text}' is taken as the bore there.",
                name=table.name,
                names=listing(dict.fromkeys(column.cells[row].name for row in rows)),
                text=column.header.text,
            )
        )
    bore_m = np.where(is_unknown, size_m, outside.bore_m)
    return Bores(bore_m, outside.used, np.where(is_unknown, np.nan, outside.diameter_m))


def read_walls_m(table: Sheet, units: Units, bores: Bores) -> Floats:
    """Return each product's wall, from its outside diameter or else from a column beside its inner one; or NaN."""
    wall_m, column = (bores.outside_m - bores.diameter_m) / 2, table.one("wall")
    if column and column.unit and table.all("inner diameter") and not table.all("outside diameter"):
        wall_m = table.numbers(column, units.factors("diameter"), column.unit)
    return np.where(wall_m > 0, wall_m, np.nan)
