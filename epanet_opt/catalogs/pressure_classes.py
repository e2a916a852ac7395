"""The pressure that each product in a catalogue is rated for, from classes as suppliers write them."""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.dimension_ratios import DIMENSION_RATIO
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.spreadsheet.cells import Cell
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import Units

_PREFIX = re.compile(r"(?i)(pn|classe?|clase|cl|pc|c|a)[ .:–-]*(?=[0-9])")
#: Only what cannot be a standard, a steel grade or a roughness: C900, A-36 and C-140 are no classes.
_IN_A_NAME = re.compile(
    r"(?i)(?<![a-z0-9.,])(?:(?:pn[ .:-]*)?[0-9]+(?:[.,][0-9]+)? ?(?:bar|psi|[km]pa)\b|pn[ .:-]*[0-9]+(?:[.,][0-9]+)?"
    r"|(?:c-|clase )[1-3]?[0-9](?:[.,]5)?(?![0-9]))"
)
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
    """Return each product's class as a head, from its column or else its description.

    It is infinite where the class is only a dimension ratio, and NaN where nothing is said.
    """
    rating_m, is_explained = np.full(len(table), np.nan), np.zeros(len(table), dtype=bool)
    if columns := table.all("pressure class"):
        column = max(columns, key=lambda each: (bool(each.unit), "pn" in plain_words(each.header.text).split()))
        rating_m = _in_column_m(table, column, units, warnings)
        is_explained = np.array([bool(DIMENSION_RATIO.search(cell.text)) for cell in column.cells])
    for names in table.all("name"):
        described = _classes_in_names(names, np.isnan(rating_m))
        rating_m = np.fmin(rating_m, _in_column_m(table, described, units, warnings))
    if columns and (ratios := [x.text for x in compress(column.cells, is_explained & np.isnan(rating_m))]):
        warnings.append(
            say(
                "{name}: {names} in '{text}' gives no pressure, so those products are allowed at any. To limit "
                "them, add pressure_class_m.",
                name=table.name,
                names=listing(dict.fromkeys(ratios)),
                text=column.header.text,
            )
        )
    return np.where(np.isnan(rating_m) & ~is_explained, np.nan, np.nan_to_num(rating_m, nan=np.inf))


def _classes_in_names(names: SheetColumn, is_wanted: Bools) -> SheetColumn:
    """Return a column of just the classes that descriptions such as "PVC 110 mm PN 10" state."""
    found = (_IN_A_NAME.search(cell.text) if wanted else None for cell, wanted in zip(names.cells, is_wanted))
    cells = (replace(cell, value=each[0] if each else "") for cell, each in zip(names.cells, found))
    return replace(names, unit="", cells=tuple(cells))


def _in_column_m(table: Sheet, column: SheetColumn, units: Units, warnings: list[str]) -> Floats:
    classes = [_split(cell) for cell in column.cells]
    amounts = replace(column, cells=tuple(each.amount for each in classes))
    # A bare number comes back as it is, unless the header has a unit.
    rating_m = table.numbers(amounts, _factors(units), "m")
    column.refuse(rating_m <= 0, "is not a pressure class. Correct it")
    if not column.unit:
        bare = [row for row, each in enumerate(classes) if not each.has_unit and not np.isnan(rating_m[row])]
        rating_m[bare] = _by_custom_m(table, column, [classes[row] for row in bare], rating_m[bare], units, warnings)
    return rating_m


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
            assumed.append(
                say("{text} as {pressure}", text=each.cell.text, pressure=units.show(heads_m[-1], "pressure"))
            )
    if assumed:
        warnings.append(
            say(
                "{name}: the classes have no unit, and are taken thus: {names}. If that is wrong, put the unit in "
                "the header, as in pressure_class_m.",
                name=table.name,
                names=listing(dict.fromkeys(assumed)),
            )
        )
    return heads_m


def _is_spanish(each: _Class, heading: set[str]) -> bool:
    # Brazil's Classe 15 is 75 m, and an English Class 12 is 12 bar or 120 m.
    return "classe" not in heading and (each.prefix in _SPANISH or (not each.prefix and "clase" in heading))
