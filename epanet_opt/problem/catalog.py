"""The products that can be laid, and what they cost."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools, Floats, ReadOnlyArrays
from epanet_opt.errors import InputError, listing, suggestion
from epanet_opt.network import Friction, Network
from epanet_opt.problem.statement import Prices, Steel
from epanet_opt.spreadsheet.sheet import REMARKS, Sheet, SheetColumn, plain_words
from epanet_opt.units import INCH_M, MM_M, WATER_WEIGHT_KN_M3, Units

MAX_PRODUCTS = 250

_MONEY = r"costs?|prices?|precios?|costos?|costes?|custos?|precos?|valor|importe|pu"
_PIECE = r"pieces?|piezas?|pecas?|tubos?|barras?|tiras?|unidad|unidade|each|[0-9]+ ?m"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|source|fuente|fonte",
    "cleaning cost": r"clean(ing)?|lining|limpieza|limpeza|revestimi?ento",
    "laying cost": r"^(\w+ )?(de )?(laying|installation|instalacion|colocacion|tendido|assentamento|instalacao)",
    "price": _MONEY,
    "pressure class": r"class|rating|clase|classe|pn|pressure|presion|pressao",
    "wall thickness": r"thickness|wall|espesor|espessura",
    "piece length": r"length|longitud|largo|comprimento",
    "inner diameter": r"inner|internal|inside|bore|interior|interno|int|di|^id (mm|in)",
    "nominal diameter": r"nominal|dn|outside|outer|external|exterior|externo|ext|od",
    "diameter": r"diameters?|diametros?|diam|dia|size|^d",
    "roughness": r"roughness|rugosidad|rugosidade|hazen|manning|^c|^ks?|chw|coeficiente",
    "material": r"material",
    "name": r"name|product|nombre|producto|nome|produto|code|codigo|descri\w+|item|^id",
}
_DIAMETERS = ("inner diameter", "diameter", "nominal diameter")
_PLAUSIBLE_ROUGHNESS = {
    Friction.HAZEN_WILLIAMS: (20, 200, "a Hazen-Williams C"),
    Friction.DARCY_WEISBACH: (1e-12, 0.015, "a Darcy-Weisbach roughness (mm)"),
    Friction.CHEZY_MANNING: (0.005, 0.1, "a Manning's n"),
}
#: A pipe in the model is of a catalogue size if it is this near to it.
SAME_SIZE = 0.002


@dataclass(frozen=True, eq=False)
class Catalog(ReadOnlyArrays):
    """One entry for each product. Prices are for a metre, laid, and annual if the problem says so."""

    names: tuple[str, ...]
    materials: tuple[str, ...]
    #: Zero stands for laying nothing.
    diameter_m: Floats
    #: NaN where the pipe keeps its own.
    roughness: Floats
    #: Infinite where no class is given.
    rating_m: Floats
    #: By price class; "" is the ordinary price. For steel, the laying alone.
    price_per_m: Mapping[str, Floats]
    cleaning_per_m: Floats
    is_steel: Bools
    min_thickness_m: Floats
    steel: Steel | None
    #: Turns a purchase price into the problem's cost.
    annuity: float
    warnings: tuple[str, ...]

    def prices(self, price_class: str, static_m: Floats) -> Floats:
        """Return each product's price a metre, for pipes at the given static pressures."""
        price = np.tile(self.price_per_m[price_class], (len(static_m), 1))
        if self.steel:
            # Hoop stress sets the wall.
            pressure_mpa = static_m[:, None] * WATER_WEIGHT_KN_M3 / 1000
            needed_m = pressure_mpa * self.diameter_m / (2 * self.steel.working_stress_mpa)
            mass_kg = self.steel.density_kg_m3 * math.pi * self.diameter_m * np.fmax(needed_m, self.min_thickness_m)
            price += np.where(self.is_steel, mass_kg * self.steel.price_per_kg * self.annuity, 0)
        return price

    def price_class(self, name: str, where: str) -> str:
        """Return the price column that a pipe's class names: "major" finds `cost_per_m_major_road`."""
        words = set(plain_words(name).split())
        found = [label for label in self.price_per_m if words and words <= set(label.split())]
        if len(found) > 1:
            raise InputError(f"{where}: price class '{name}' fits {listing(found)}. Write it in full.")
        return found[0] if found else ""


def capital_recovery(interest: float, years: float) -> float:
    """Return the annual payment that repays one unit."""
    return 1 / years if interest == 0 else interest / (1 - math.pow(1 + interest, -years))


def read_catalog(path: Path, network: Network, keys: Prices) -> Catalog:
    priced_by_formula = keys.power_law or keys.steel or keys.column
    required = [_DIAMETERS] if priced_by_formula else [_DIAMETERS, ("price",)]
    table, units = Sheet(path, _VOCABULARY, required, "diameter_mm, cost_per_m"), network.units
    if len(table) > MAX_PRODUCTS:
        raise InputError(f"{path} has {len(table)} products; the limit is {MAX_PRODUCTS}. Leave some out.")
    if (keys.interest is None) != (keys.life_years is None):
        raise InputError("prices: give both interest and life_years for annual costs, or neither.")
    annuity = 1.0 if keys.interest is None else capital_recovery(keys.interest, keys.life_years or 1)
    warnings = [] if keys.column else table.unused()
    diameter_m = _diameters_m(table, units, warnings)
    materials = tuple(cell.text for cell in table.cells("material"))
    thickness_m = table.quantities("wall thickness", units, "diameter")
    price = _price_columns(table, units, keys, diameter_m, warnings)
    is_steel = np.isnan(price[""]) & (diameter_m > 0) & (keys.steel is not None)
    price[""] = np.where(is_steel | (diameter_m == 0), 0, price[""])
    for row in np.flatnonzero(np.isnan(price[""]) | (is_steel & np.isnan(thickness_m))):
        missing = "minimum wall thickness, which prices steel" if is_steel[row] else "price"
        raise InputError(f"{_row_of(table, int(row))}: the product has no {missing}. Fill it in or delete the row.")
    laying = np.nan_to_num(_per_metre(table, table.one("laying cost"), units)) + keys.laying_per_m
    laid = {
        name: (np.where(np.isnan(x), price[""], x) + laying) * (diameter_m > 0) * annuity for name, x in price.items()
    }
    return Catalog(
        names=_names(table, diameter_m, units),
        materials=materials,
        diameter_m=diameter_m,
        roughness=_roughness(table, network),
        rating_m=_ratings_m(table, units),
        price_per_m=laid,
        cleaning_per_m=_per_metre(table, table.one("cleaning cost"), units) * annuity,
        is_steel=is_steel,
        min_thickness_m=thickness_m,
        steel=keys.steel,
        annuity=annuity,
        warnings=tuple(warnings),
    )


def _row_of(table: Sheet, row: int) -> str:
    return re.sub(r"cell [A-Z]+", "row ", table.columns[0].cells[row].place)


def _refuse(column: SheetColumn, wrong: Bools, complaint: str) -> None:
    for row in np.flatnonzero(wrong):
        raise InputError(f"{column.cells[row].place}: '{column.cells[row].text}' {complaint}.")


def _diameters_m(table: Sheet, units: Units, warnings: list[str]) -> Floats:
    column = next(found for role in _DIAMETERS if (found := table.one(role)))
    if column.role == "nominal diameter":
        warnings.append(f"{table.name} gives no inner diameter, so '{column.header.text}' is taken as the bore.")
    factors = units.factors("diameter")
    unit = column.unit or units.diameter
    if not column.unit:
        readings = {name: table.numbers(column, factors, name) for name in (unit, "mm" if units.is_us else "in")}
        fits = [name for name, sizes in readings.items() if _is_plausible(sizes[sizes > 0])]
        if not fits:
            raise InputError(
                f"{column.header.place}: the diameters, from '{column.cells[0].text}', have no unit and fit neither "
                "millimetres nor inches. Put the unit in the header, as in diameter_mm."
            )
        unit = fits[0]
        if unit != units.diameter:
            warnings.append(f"{table.name}: the diameters have no unit. They fit only '{unit}', which is assumed.")
    diameter_m = table.numbers(column, factors, unit)
    sound = (diameter_m == 0) | ((diameter_m >= 3 * MM_M) & (diameter_m <= 15))
    _refuse(column, ~sound, f"is not the diameter of a pipe in {unit}. Correct it, or the unit in the header")
    _refuse(column, np.full(len(table), not diameter_m.any()), "lays nothing. Add a product")
    return diameter_m


def _is_plausible(sizes_m: Floats) -> bool:
    return bool(len(sizes_m) and 0.009 < sizes_m.min() <= 48 * INCH_M and 0.049 < sizes_m.max() <= 240 * INCH_M)


def _per_metre(table: Sheet, column: SheetColumn | None, units: Units) -> Floats:
    if column is None:
        return np.full(len(table), np.nan)
    price = table.numbers(column, {name: 1 / metres for name, metres in units.factors("length").items()}, units.length)
    _refuse(column, price < 0, "is a negative price. Correct it")
    return price


def _price_columns(
    table: Sheet, units: Units, keys: Prices, diameter_m: Floats, warnings: list[str]
) -> dict[str, Floats]:
    if keys.power_law:
        return {"": keys.power_law.a * (diameter_m / MM_M) ** keys.power_law.b}
    columns = table.all("price")
    if keys.column:
        headers = {column.header.text: column for column in table.columns}
        if keys.column not in headers:
            raise InputError(f"prices.column: {table.name} has no '{keys.column}'.{suggestion(keys.column, headers)}")
        columns = [headers[keys.column]]
    if not columns:
        return {"": np.full(len(table), np.nan)}
    labels = [column.label if len(columns) > 1 else "" for column in columns]
    if labels.count("") != 1 or len(set(labels)) < len(labels):
        raise InputError(
            f"{table.name} has several prices: {listing(column.header.text for column in columns)}. "
            "Keep one, or name it as `column` under [prices] in a problem file."
        )
    if units.is_us and not columns[0].unit:
        warnings.append(f"{table.name}: the prices name no length, so they are taken as per foot, like the model.")
    return {label: _price(table, column, units, keys) for label, column in zip(labels, columns)}


def _price(table: Sheet, column: SheetColumn, units: Units, keys: Prices) -> Floats:
    words = plain_words(column.header.text)
    stated = re.search(r"\b([0-9]+) ?(m|ft)\b", words)
    piece_m = table.quantities("piece length", units, "length")
    if stated or keys.piece_length is not None:
        given = "".join(stated.groups()) if stated else keys.piece_length or 0
        piece_m = np.nan_to_num(piece_m, nan=units.to_si(given, "length", "prices.piece_length"))
    per_piece = stated or (not column.unit and (re.search(rf"\b({_PIECE})\b", words) or not np.isnan(piece_m).all()))
    if not per_piece:
        return _per_metre(table, column, units)
    price = table.numbers(column)
    _refuse(column, price < 0, "is a negative price. Correct it")
    _refuse(column, (price > 0) & ~(piece_m > 0), "is the price of a piece of no known length. Add piece_length_m")
    return price / piece_m


def _roughness(table: Sheet, network: Network) -> Floats:
    column, friction = table.one("roughness"), network.options.friction
    if column is None:
        return np.full(len(table), np.nan)
    if friction == Friction.DARCY_WEISBACH:
        roughness = table.numbers(column, network.units.factors("diameter"), "mm")
    else:
        roughness = table.numbers(column)
    low, high, what = _PLAUSIBLE_ROUGHNESS[friction]
    _refuse(
        column,
        (roughness < low) | (roughness > high),
        f"is not {what}, which {network.name} needs. Correct it",
    )
    return roughness


def _ratings_m(table: Sheet, units: Units) -> Floats:
    columns = table.all("pressure class")
    if not columns:
        return np.full(len(table), np.inf)
    column = next((each for each in columns if each.unit), columns[0])
    in_bar = any("pn" in plain_words(cell.text).replace("pn", "pn ").split() for cell in (column.header, *column.cells))
    cells = tuple(replace(cell, value=re.sub(r"(?i)^pn[ -]*", "", cell.text)) for cell in column.cells)
    # With no unit, "class 10" means 10 bar in some countries and 10 m is no class at all: it must be said.
    rating_m = table.numbers(replace(column, cells=cells), units.factors("pressure"), "bar" if in_bar else "")
    _refuse(column, rating_m <= 0, "is not a pressure class. Correct it")
    return np.where(np.isnan(rating_m), np.inf, rating_m)


def _names(table: Sheet, diameter_m: Floats, units: Units) -> tuple[str, ...]:
    given, classes = table.all("name"), table.all("pressure class")
    names = []
    for row, (nominal, material) in enumerate(zip(table.cells("nominal diameter"), table.cells("material"))):
        size = f"DN {nominal.text}" if nominal.text else f"{diameter_m[row] / units.diameter_m:g} {units.diameter}"
        rating = f"class {classes[0].cells[row].text}" if classes and classes[0].cells[row].text else ""
        names.append((given and given[0].cells[row].text) or " ".join(filter(None, (material.text, size, rating))))
    return tuple(names)
