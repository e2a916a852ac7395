"""Columns of diameters, as lists write them: with or without a unit, in fractions, or after DN."""

import re
from dataclasses import replace

from epanet_opt.arrays import Floats
from epanet_opt.errors import InputError
from epanet_opt.language import say
from epanet_opt.spreadsheet.cells import INCH_MARK, read_fraction
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn
from epanet_opt.units import INCH_M, NARROWEST_BORE_M, WIDEST_BORE_M, Units

_SIZE_PREFIX = re.compile(r"(?i)^(dn|nps|d?ips|d[ei]|[oi]d|[ø⌀∅])[ .:-]*(?=[0-9¼½¾])| *d?ips$")


def read_sizes_m(table: Sheet, column: SheetColumn, units: Units, warnings: list[str]) -> Floats:
    """Read a column of diameters."""
    return in_metres(table, column, units, unit_of_sizes(table, column, units, warnings))


def unit_of_sizes(table: Sheet, column: SheetColumn, units: Units, warnings: list[str]) -> str:
    """Return the unit of some diameters. If they name none, it is the model's if that fits, else the other."""
    unit = column.unit or unit_in_cells(column)
    if not unit:
        fits = [name for name in (units.diameter, "mm" if units.is_us else "in") if _fits(table, column, units, name)]
        if not fits:
            raise InputError(
                f"{column.header.place}: the diameters, from '{column.cells[0].text}', have no unit and fit neither "
                "millimetres nor inches. Put the unit in the header, as in diameter_mm."
            )
        unit = fits[0]
        if unit != units.diameter:
            warnings.append(
                say(
                    "{name}: the diameters have no unit. They fit only '{unit}', which is assumed.",
                    name=table.name,
                    unit=unit,
                )
            )
    return unit


def unit_of_model(table: Sheet, outside: SheetColumn, units: Units) -> str:
    """The other unit is not tried: service pipes of 21 to 48 mm would pass for mains in inches."""
    if not _fits(table, outside, units, units.diameter):
        raise InputError(
            f"{outside.header.place}: '{outside.header.text}' has no unit. Put it in the header, "
            "as in outside_diameter_mm."
        )
    return units.diameter


def unit_in_cells(column: SheetColumn) -> str:
    """Return the unit that the cells show, if they do: only inches come in fractions."""
    texts = [cell.text.lower() for cell in without_prefixes(column).cells if cell.text]
    if texts and all(text.endswith("mm") for text in texts):
        return "mm"
    others = [text for text in texts if not read_fraction(text) and not INCH_MARK.search(text)]
    # Among fractions a bare 2 is in inches too, but not a bare 110.
    return "in" if len(others) < len(texts) and all(len(text) == 1 for text in others) else ""


def is_in_trade_inches(table: Sheet, column: SheetColumn) -> bool:
    """Whether a column holds sizes in whole quarters of an inch, as no true bores are."""
    if (column.unit or unit_in_cells(column)) != "in":
        return False
    quarters = table.numbers(without_prefixes(column), {"in": 4}, "in")
    return not (quarters % 1 > 0).any()


def has_fractions(column: SheetColumn) -> bool:
    return any(read_fraction(cell.text) for cell in column.cells)


def _fits(table: Sheet, column: SheetColumn, units: Units, unit: str) -> bool:
    """Whether, in this unit, the sizes are those of a list of water pipes."""
    sizes_m = table.numbers(without_prefixes(column), units.factors("diameter"), unit)
    sizes_m = sizes_m[sizes_m > 0]
    return bool(len(sizes_m) and 0.009 < sizes_m.min() <= 48 * INCH_M and 0.049 < sizes_m.max() <= 240 * INCH_M)


def in_metres(table: Sheet, column: SheetColumn, units: Units, unit: str) -> Floats:
    if unit == units.diameter and not unit_in_cells(column):
        table.assume_unit(column, unit)
    size_m = table.numbers(without_prefixes(column), units.factors("diameter"), unit)
    column.refuse(
        (size_m != 0) & ((size_m < NARROWEST_BORE_M) | (size_m > WIDEST_BORE_M)),
        f"is not the diameter of a pipe in {unit}. Correct it, or the unit in the header",
    )
    return size_m


def without_prefixes(column: SheetColumn) -> SheetColumn:
    """Turn "DN 110" and "Ø110" into "110", and "6 IPS" into "6"."""
    cells = (replace(x, value=_SIZE_PREFIX.sub("", x.value)) if isinstance(x.value, str) else x for x in column.cells)
    return replace(column, cells=tuple(cells))
