"""The pressure that each product in a catalogue is rated for, from classes as suppliers write them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.errors import InputError, listing
from epanet_opt.problem.bores import DIMENSION_RATIO
from epanet_opt.spreadsheet.cells import Cell
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import Units

_PREFIX = re.compile(r"(?i)(pn|classe?|clase|cl|pc|c|a)[ .:–-]*(?=[0-9])")
#: A Spanish class, as in C-10, A-10 or Clase 10, counts kgf/cm2: 10 m of water each.
_SPANISH = {"c", "a", "clase"}
_KGF_CM2_M, _ATMOSPHERE_M = 10.0, 10.33
#: Above this the number is something else: Clase 150 is in psi, and C900 is a standard.
_HIGHEST_SPANISH_CLASS = 40
#: Outside this range a PN may not be in bar: PN 1.6 can be MPa, and PN 80 metres.
_USUAL_PN_BAR = 2.5, 40


@dataclass(frozen=True)
class _Class:
    """A cell such as "PN 1.6 MPa", in its parts."""

    cell: Cell
    prefix: str
    #: The number, with any unit after it.
    amount: Cell

    @property
    def has_unit(self) -> bool:
        return re.search(r"(?i)[a-z]", self.amount.text) is not None


def read_ratings_m(table: Sheet, units: Units, warnings: list[str]) -> Floats:
    """Return each product's class as a head; infinite where it has none."""
    columns = table.all("pressure class")
    if not columns:
        return np.full(len(table), np.inf)
    column = max(columns, key=lambda each: (bool(each.unit), "pn" in plain_words(each.header.text).split()))
    classes = [_split(cell) for cell in column.cells]
    factors = _factors(units)
    amounts = replace(column, cells=tuple(each.amount for each in classes))
    # A bare number comes back as it is, unless the header has a unit.
    rating_m = table.numbers(amounts, factors, "m")
    column.refuse(rating_m <= 0, "is not a pressure class. Correct it")
    if not column.unit:
        bare = [row for row, each in enumerate(classes) if not each.has_unit and not np.isnan(rating_m[row])]
        rating_m[bare] = _by_custom_m(table, column, [classes[row] for row in bare], rating_m[bare], units, warnings)
    if ratios := [each.cell.text for each in classes if each.cell.text and not each.amount.text]:
        warnings.append(
            f"{table.name}: {listing(dict.fromkeys(ratios))} in '{column.header.text}' gives no pressure, so those "
            "products are allowed at any. To limit them, add pressure_class_m."
        )
    return np.where(np.isnan(rating_m), np.inf, rating_m)


def _factors(units: Units) -> dict[str, float]:
    gravity = units.specific_gravity
    return units.factors("pressure") | {"kgf/cm2": _KGF_CM2_M / gravity, "atm": _ATMOSPHERE_M / gravity}


def _split(cell: Cell) -> _Class:
    if not isinstance(cell.value, str):
        return _Class(cell, "", cell)
    text = DIMENSION_RATIO.sub("", cell.value)
    text = text if text == cell.value else text.strip(" /,;()-")
    found = _PREFIX.match(text)
    return _Class(cell, found[1].lower() if found else "", replace(cell, value=text[found.end() if found else 0 :]))


def _by_custom_m(
    table: Sheet, column: SheetColumn, classes: list[_Class], numbers: Floats, units: Units, warnings: list[str]
) -> list[float]:
    """Turn classes with no unit into heads, where custom says what they are in."""
    factors, heading = _factors(units), set(plain_words(column.header.text).split())
    is_pn_list = "pn" in heading or any(each.prefix == "pn" for each in classes)
    heads_m, assumed = [], []
    for each, number in zip(classes, numbers.tolist()):
        if each.prefix == "pn" or (is_pn_list and not each.prefix):
            unit, is_certain = "bar", _USUAL_PN_BAR[0] <= number <= _USUAL_PN_BAR[1]
        elif _is_spanish(each, heading) and number <= _HIGHEST_SPANISH_CLASS:
            unit, is_certain = "kgf/cm2", False
        else:
            raise InputError(
                f"{column.header.place}: '{column.header.text}' needs one of these units: {', '.join(factors)}. "
                f"Countries differ on what a class such as '{each.cell.text}' means."
            )
        heads_m.append(number * factors[unit])
        if not is_certain:
            assumed.append(f"{each.cell.text} as {units.show(heads_m[-1], 'pressure')}")
    if assumed:
        warnings.append(
            f"{table.name}: the classes have no unit, and are taken thus: {listing(dict.fromkeys(assumed))}. "
            "If that is wrong, put the unit in the header, as in pressure_class_m."
        )
    return heads_m


def _is_spanish(each: _Class, heading: set[str]) -> bool:
    # Brazil's Classe 15 is 75 m, and an English Class 12 is 12 bar or 120 m.
    return "classe" not in heading and (each.prefix in _SPANISH or (not each.prefix and "clase" in heading))
