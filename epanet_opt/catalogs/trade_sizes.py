"""What a list says of each product's make, and the outside diameter that its trade size then stands for."""

import re
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.pipe_standards import METRIC_OUTSIDE_MM, OUTSIDE_IN, inches_of_dn
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import INCH_M, MM_M

#: These patterns are for plain words.
_PLASTIC = r"\b([hml]dpe|pe|pead|pe[hbm]d|[umoc]?pvc[umo]?|pol[iy]eth?[iy]len[eo])( ?[0-9]{2,4}(rc)?)?\b"
_OTHER_MATERIAL = (
    r"\b(iron|ductile?|dip|steel|galvani\w+|hierro|fierro|fundicion|acero|ferro|aco|fonte|acier|grp|prfv)\b"
)
#: "PE 40" with a space may be a size, so it is a grade only if it is said to be of low density.
_GRADE = r"\b(?:hdpe|pe|pead|pehd|pebd|ldpe) ?(80|100|(?<! )40|40(?= (?:bd|ld|baja)\b))(?: ?rc|sdr\w*|pn\w*)?\b"
_SCHEDULE = r"\b(?:sch|schedule|ced|cedula) ?([0-9]{2,3})\b"
_SERIES = {"IPS": rf"\b[0-9]*ips\b|{_SCHEDULE}", "DIPS": r"\b[0-9]*dips\b|\bciod\b|\bc ?900\b"}
_DESCRIBING = ("name", "material", "pressure class", "dimension ratio", "nominal diameter", "diameter", "series")


@dataclass(frozen=True)
class Make:
    """What is said of one product, in its row or else above the table."""

    is_plastic: bool
    #: 40, 80 or 100 for polyethylene; otherwise 0.
    grade: int
    #: IPS, DIPS or empty.
    series: str
    #: As the 40 of Schedule 40; otherwise 0.
    schedule: int
    #: Whether the title of the list can be taken to describe it.
    is_as_titled: bool


def read_makes(table: Sheet) -> list[Make]:
    """Return the make of each product."""
    columns = [column for role in _DESCRIBING for column in table.all(role)]
    above = plain_words(" ".join([table.title, *(column.header.text for column in columns)]))
    makes = []
    for row, material in enumerate(table.cells("material")):
        own = plain_words(" ".join(column.cells[row].text for column in columns))
        is_as_titled = _is_as_titled(own, material.text, above)
        inherited = above if is_as_titled else ""
        grades = set(re.findall(_GRADE, own) or re.findall(_GRADE, inherited))
        series = series_in(own) or series_in(inherited)
        schedules = set(re.findall(_SCHEDULE, own) or re.findall(_SCHEDULE, inherited))
        # Steel may be coated with PE. A cell that names both is not taken for plastic.
        is_plastic = bool(grades or re.search(_PLASTIC, f"{own} {inherited}")) and not re.search(_OTHER_MATERIAL, own)
        makes.append(
            Make(
                is_plastic=is_plastic,
                grade=int(grades.pop()) if len(grades) == 1 else 0,
                series=series[0] if len(series) == 1 else "",
                schedule=int(schedules.pop()) if len(schedules) == 1 else 0,
                is_as_titled=is_as_titled,
            )
        )
    return makes


def _is_as_titled(own: str, material: str, above: str) -> bool:
    """A title does not describe a product of another material, nor any if it names both plastic and metal."""
    titled = _plastics_in(above)
    if not titled:
        return True
    if re.search(_OTHER_MATERIAL, f"{own} {above}"):
        return False
    named = _plastics_in(own)
    return named == titled if named else not material


def _plastics_in(words: str) -> set[str]:
    return {"PVC" if "pvc" in found[1] else "PE" for found in re.finditer(_PLASTIC, words)}


def series_in(words: str) -> list[str]:
    """Return which of IPS and DIPS some plain words name."""
    return [series for series, pattern in _SERIES.items() if re.search(pattern, words)]


def is_metric_size(size_m: Floats) -> Bools:
    """Mark the sizes in which metric PE and PVC are made."""
    return np.isin((size_m / MM_M).round(3), METRIC_OUTSIDE_MM)


def outside_diameters_m(size_m: Floats, is_in_inches: bool, makes: list[Make], has_ratio: Bools) -> Floats:
    """Return the outside diameter that each trade size stands for; NaN where that is not known."""
    outside_m = np.full(len(size_m), np.nan)
    has_series = np.array([bool(make.series) for make in makes])
    for row in np.flatnonzero(has_series & (size_m > 0)).tolist():
        size_in = round(size_m[row] / INCH_M, 3) if is_in_inches else inches_of_dn(size_m[row] / MM_M)
        outside_m[row] = OUTSIDE_IN[makes[row].series].get(size_in, np.nan) * INCH_M
    if is_in_inches:
        return outside_m
    is_plastic = np.array([make.is_plastic for make in makes]) & ~has_series & (size_m > 0)
    # Where PVC comes as DN 100, 150 and 200, its DN is near the bore: so too at 200, which is in both series.
    if not is_metric_size(size_m[is_plastic & ~has_ratio]).all():
        is_plastic[:] = False
    return np.where(is_plastic | (has_ratio & ~has_series), size_m, outside_m)


def is_named_by_dn(column: SheetColumn) -> bool:
    """Whether a column holds nominal sizes, by its header or by cells such as "DN250"."""
    return column.role == "nominal diameter" or any(cell.text.upper().startswith("DN") for cell in column.cells)
