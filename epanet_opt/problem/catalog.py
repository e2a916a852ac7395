"""The products that can be laid, and what they cost."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools, Floats, ReadOnlyArrays
from epanet_opt.errors import InputError, listing, suggestion
from epanet_opt.language import say
from epanet_opt.network import Friction, Network
from epanet_opt.problem.bores import DIAMETERS, WALLS, Bores, read_bores, read_walls_m, steel_wall_role
from epanet_opt.problem.pressure_classes import read_ratings_m
from epanet_opt.problem.statement import Prices, Steel
from epanet_opt.spreadsheet.sheet import REMARKS, Sheet, SheetColumn, plain_words
from epanet_opt.units import FOOT_M, MM_M, WATER_WEIGHT_KN_M3, Units

MAX_PRODUCTS = 250

#: What `init` writes beside the prices that it invents.
PLACEHOLDER_NOTE = "placeholder price"
_MONEY = r"costs?|prices?|precios?|costos?|costes?|custos?|precos?|valor|importe|pu"
_PIECE = r"pieces?|piezas?|pecas?|tubos?|barras?|tiras?|unidad|unidade|each|[0-9]+ ?m"
#: A year, as in "Price 2024 (m)", is no length.
_STATED_PIECE = re.compile(
    r"(?i)(?<![0-9])(?!(?:19|20)[0-9]{2})(?P<number>[0-9]+(?:[.,][0-9]+)?)[\s_(-]*"
    r"(?:(?P<metres>m|ml|mts?|met(?:re|er|ro)s?)|ft|lf|foot|feet|pies)(?![a-z0-9])"
)
_WALL = r"thickness|wall|espesor|espessura|pared|parede"
_CODE = r"\b(code|codigo|id)\b|^item( no?| number)?$"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|source|fuente|fonte",
    "cleaning cost": r"clean(ing)?|lining|limpieza|limpeza|revestimi?ento",
    "laying cost": r"^(\w+ )?(de )?(laying|installation|instalacion|colocacion|tendido|assentamento|instalacao)",
    "price": _MONEY,
    "pressure class": r"class|rating|clase|classe|pn|pressure|presion|pressao",
    "dimension ratio": r"^(\w+ )?(s?i?dr|rde?)(?! [0-9])|dimension(al)? ratio|relac\w+ (de )?(dimension\w*|diametro)",
    "minimum wall": rf"min(im\w+)? (\w+ )?({_WALL})|({_WALL}) (\w+ )*min(im\w+)?|^e ?min",
    "wall": rf"{_WALL}|^(e|t|esp) (mm|in|pulg|pol)",
    "sales unit": r"^(unidad|unidade|units?|unid|und|ud|un|um|u m|uom)( (de|of) \w+)?$",
    "piece length": r"length|longitud|largo|comprimento",
    "inner diameter": r"inner|internal|inside|bore|interior|interno|d?int|di|^d i|^i d (mm|in)|^id (mm|in|inch(es)?)"
    r"|(avg|average|approx) i ?d",
    "outside diameter": r"outside|outer|external|exterior|externo|d?ext|od|o d|^(dn )?d ?e( mm| in| pulg| pol)?$",
    "nominal diameter": r"nominal|dn|nps",
    "diameter": r"diameters?|diametros?|diam|dia|size|^d",
    "roughness": r"roughness|rugosidad|rugosidade|hazen|manning|^c|^ks?|chw|coeficiente",
    "material": r"material",
    "name": r"name|product|nombre|producto|nome|produto|code|codigo|descri\w+|item|^id",
}
_PLAUSIBLE_ROUGHNESS = {
    Friction.HAZEN_WILLIAMS: (20, 200, "a Hazen-Williams C"),
    Friction.DARCY_WEISBACH: (1e-12, 0.015, "a Darcy-Weisbach roughness (mm)"),
    Friction.CHEZY_MANNING: (0.005, 0.1, "a Manning's n"),
}
#: A price for one of these lengths is not for a piece: a metre, a foot, and a hundred or a thousand feet.
_UNITS_OF_LENGTH_M = 1.0, FOOT_M, 100 * FOOT_M, 1000 * FOOT_M
#: A pipe in the model is of a catalogue size if it is this near to it.
SAME_SIZE = 0.002


@dataclass(frozen=True, eq=False)
class Catalog(ReadOnlyArrays):
    """One entry for each product. Prices are for a metre, laid, and annual if the problem says so."""

    names: tuple[str, ...]
    #: All that each may be called in a problem file: its name, its code and its description.
    known_as: tuple[frozenset[str], ...]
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
    #: Where the price is by the piece: its length, and its ordinary price without laying. Otherwise NaN.
    piece_m: Floats
    piece_price: Floats
    #: NaN where it is not known.
    wall_m: Floats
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
    table, units, annuity = _open_table(path, keys), network.units, _annuity(keys)
    warnings = [] if keys.column else table.unused()
    if any(cell.text == PLACEHOLDER_NOTE for column in table.columns for cell in column.cells) and not keys.power_law:
        warnings.append(
            say("{name} has prices marked as placeholders. Put in real ones, and delete the mark.", name=path.name)
        )
    no_pieces = np.full(len(table), np.nan)
    price, piece_m = ({}, no_pieces) if keys.power_law else _listed_prices(table, units, keys, warnings)
    is_steel = np.isnan(price[""]) if keys.steel and price else np.full(len(table), False)
    bores = read_bores(table, units, is_steel, warnings)
    diameter_m = bores.diameter_m
    is_steel &= diameter_m > 0
    if keys.power_law:
        price = {"": keys.power_law.a * (diameter_m / MM_M) ** keys.power_law.b}
    price[""] = np.where(is_steel | (diameter_m == 0), 0, price[""])
    thickness_m = np.full(len(table), np.nan)
    if is_steel.any():
        thickness_m = table.quantities(steel_wall_role(table), units, "diameter")
    _require_prices(table, price[""], is_steel & np.isnan(thickness_m))
    wall_m = read_walls_m(table, units, bores)
    warnings += (*_idle_keys(table, keys, is_steel), *_idle_walls(table, bores, is_steel, wall_m))
    if keys.waste and np.isnan(piece_m).all():
        warnings.append(say("prices.waste is not used, as the prices in {name} are not by the piece.", name=table.name))
    laying = np.nan_to_num(_per_metre(table, table.one("laying cost"), units)) + keys.laying_per_m
    laid = {
        name: (np.where(np.isnan(x), price[""], x) + laying) * (diameter_m > 0) * annuity for name, x in price.items()
    }
    names, rating_m = _names(table, diameter_m, units), read_ratings_m(table, units, warnings)
    warnings += _gaps(table, np.array(names)[diameter_m > 0], laid[""][diameter_m > 0], rating_m[diameter_m > 0], keys)
    return Catalog(
        names=names,
        known_as=tuple(
            frozenset([name, *(x.cells[row].text for x in table.all("name"))]) for row, name in enumerate(names)
        ),
        materials=tuple(cell.text for cell in table.cells("material")),
        diameter_m=diameter_m,
        roughness=read_roughness(table, network),
        rating_m=np.where(np.isnan(rating_m), np.inf, rating_m),
        price_per_m=laid,
        cleaning_per_m=_per_metre(table, table.one("cleaning cost"), units) * annuity,
        piece_m=piece_m,
        piece_price=price[""] * piece_m,
        wall_m=wall_m,
        is_steel=is_steel,
        min_thickness_m=thickness_m,
        steel=keys.steel,
        annuity=annuity,
        warnings=tuple(warnings),
    )


def _open_table(path: Path, keys: Prices) -> Sheet:
    priced_by_keys = keys.power_law or keys.steel or keys.column
    required = [DIAMETERS] if priced_by_keys else [DIAMETERS, ("price",)]
    table = Sheet(path, _VOCABULARY, required, "diameter_mm, cost_per_m")
    if len(table) > MAX_PRODUCTS:
        raise InputError(f"{path} has {len(table)} products; the limit is {MAX_PRODUCTS}. Leave some out.")
    return table


def _annuity(keys: Prices) -> float:
    if (keys.interest is None) != (keys.life_years is None):
        raise InputError("prices: give both interest and life_years for annual costs, or neither.")
    return 1.0 if keys.interest is None else capital_recovery(keys.interest, keys.life_years or 1)


def _require_prices(table: Sheet, price_per_m: Floats, is_steel_without_wall: Bools) -> None:
    for row in np.flatnonzero(np.isnan(price_per_m) | is_steel_without_wall).tolist():
        missing = "minimum wall thickness, which prices steel" if is_steel_without_wall[row] else "price"
        raise InputError(f"{table.row_place(row)}: the product has no {missing}. Fill it in or delete the row.")


def _gaps(table: Sheet, names: np.ndarray, price_per_m: Floats, rating_m: Floats, keys: Prices) -> Iterator[str]:
    """Warn of the blanks and zeros that make a product look better than the others."""
    if np.isfinite(rating_m).any() and len(unrated := names[np.isnan(rating_m)]):
        yield say(
            "{name} gives no class for {names}, so any pressure is allowed there. Fill it in.",
            name=table.name,
            names=listing(unrated),
        )
    if not keys.steel and len(free := names[price_per_m == 0]):
        yield say(
            "{name}: {names} costs nothing. If its price is not known, delete the row.",
            name=table.name,
            names=listing(free),
        )


def _idle_keys(table: Sheet, keys: Prices, is_steel: Bools) -> Iterator[str]:
    """Warn of the keys under [prices] that change nothing."""
    if keys.power_law:
        for key in ("column", "piece_length", "steel"):
            if getattr(keys, key) is not None:
                yield say("prices.{key} is not used, as power_law prices every product. Remove one of them.", key=key)
        if keys.column is None and (listed := table.all("price")):
            yield say(
                "{name}: '{text}' is not used, as prices.power_law prices every product.",
                name=table.name,
                text=listed[0].header.text,
            )
        return
    if keys.steel and not is_steel.any():
        yield say(
            "prices.steel is not used, as every product in {name} has a price. Leave those of steel blank.",
            name=table.name,
        )
    if keys.piece_length is not None and (reason := _why_no_piece_length(table, keys)):
        yield say(
            "prices.piece_length is not used, as {reason}. Remove it, or correct {name}.",
            reason=reason,
            name=table.name,
        )


def _why_no_piece_length(table: Sheet, keys: Prices) -> str | None:
    columns, lengths = _price_columns(table, keys), table.one("piece length")
    if not columns:
        return say("the catalogue has no prices")
    if all(column.unit or _stated_piece(column) for column in columns):
        return say("'{text}' says what length it is for", text=columns[0].header.text)
    if lengths and all(re.search("[0-9]", cell.text) for cell in lengths.cells):
        return say("'{text}' gives the length of every piece", text=lengths.header.text)
    return None


def _idle_walls(table: Sheet, bores: Bores, is_steel: Bools, wall_m: Floats) -> Iterator[str]:
    """Walls beside a nominal or a plain diameter suggest that it is the outside one."""
    used = [*bores.used, *(table.all(steel_wall_role(table)) if is_steel.any() else ())]
    used += table.all("wall") if np.isfinite(wall_m).any() and table.all("material") else ()
    if idle := [f"'{column.header.text}'" for role in WALLS for column in table.all(role) if column not in used]:
        is_bore_known = table.all("inner diameter") or table.all("outside diameter")
        remedy = "" if is_bore_known else say(" If the diameters are outside ones, head them outside_diameter_mm.")
        yield say("{name}: nothing uses {names}.{remedy}", name=table.name, names=listing(idle), remedy=remedy)


def _per_metre(table: Sheet, column: SheetColumn | None, units: Units) -> Floats:
    if column is None:
        return np.full(len(table), np.nan)
    price = table.numbers(column, {name: 1 / metres for name, metres in units.factors("length").items()}, units.length)
    column.refuse(price < 0, "is a negative price. Correct it")
    return price


def _price_columns(table: Sheet, keys: Prices) -> list[SheetColumn]:
    if not keys.column:
        return table.all("price")
    headers = {column.header.text: column for column in table.columns}
    if keys.column not in headers:
        raise InputError(f"prices.column: {table.name} has no '{keys.column}'.{suggestion(keys.column, headers)}")
    return [headers[keys.column]]


def _listed_prices(table: Sheet, units: Units, keys: Prices, warnings: list[str]) -> tuple[dict[str, Floats], Floats]:
    """Return the prices a metre by their labels, and the length of the pieces that the ordinary ones are for."""
    columns = _price_columns(table, keys)
    if not columns:
        return {"": np.full(len(table), np.nan)}, np.full(len(table), np.nan)
    labels = [column.label if len(columns) > 1 else "" for column in columns]
    if labels.count("") != 1 or len(set(labels)) < len(labels):
        raise InputError(
            f"{table.name} has several prices: {listing(column.header.text for column in columns)}. "
            "Keep one, or name it as `column` under [prices] in a problem file."
        )
    if units.is_us and not columns[0].unit:
        warnings.append(
            say("{name}: the prices name no length, so they are taken as per foot, like the model.", name=table.name)
        )
    found = {label: _price(table, column, units, keys) for label, column in zip(labels, columns)}
    return {label: price for label, (price, _) in found.items()}, found[""][1]


def _stated_piece(column: SheetColumn) -> str | None:
    """Return the length that a price's header says it is for, as in "tubo de 5,8 m"."""
    return _stated_length(column.header.text)


def _stated_length(text: str) -> str | None:
    found = _STATED_PIECE.search(text)
    if found is None:
        return None
    number = re.sub(r"(?<=[1-9])[.,](?=000$)", "", found["number"])  # Per 1,000 ft.
    return f"{number} {'m' if found['metres'] else 'ft'}"


def _as_sold_m(table: Sheet, units: Units, piece_m: Floats) -> Floats:
    """Return the length that each price is for, where a column says "m", "LF" or "tubo 6 m"."""
    sold_m = piece_m.copy()
    for row, cell in enumerate(table.cells("sales unit")):
        if length := _stated_length(cell.text) or _stated_length(f"1 {cell.text}"):
            sold_m[row] = units.to_si(length, "length", cell.place)
    return sold_m


def _is_sold_whole(table: Sheet) -> bool:
    return any(
        re.search(rf"\b({_PIECE}|rollos?|und?|ud|pza|ea)\b", plain_words(x.text)) for x in table.cells("sales unit")
    )


def _price(table: Sheet, column: SheetColumn, units: Units, keys: Prices) -> tuple[Floats, Floats]:
    words, stated = plain_words(column.header.text), _stated_piece(column)
    piece_m = table.quantities("piece length", units, "length")
    if stated:
        piece_m = np.nan_to_num(piece_m, nan=units.to_si(stated, "length", column.header.place))
    else:
        piece_m = piece_m if column.unit else _as_sold_m(table, units, piece_m)
    if not stated and keys.piece_length is not None:
        piece_m = np.nan_to_num(piece_m, nan=units.to_si(keys.piece_length, "length", "prices.piece_length"))
    per_piece = stated or (
        not column.unit
        and (re.search(rf"\b({_PIECE})\b", words) or not np.isnan(piece_m).all() or _is_sold_whole(table))
    )
    if not per_piece:
        return _per_metre(table, column, units), np.full(len(table), np.nan)
    price = table.numbers(column)
    column.refuse(price < 0, "is a negative price. Correct it")
    column.refuse((price > 0) & ~(piece_m > 0), "is the price of a piece of no known length. Add piece_length_m")
    return price / piece_m, np.where(np.isin(piece_m, _UNITS_OF_LENGTH_M), np.nan, piece_m)


def read_roughness(table: Sheet, network: Network) -> Floats:
    column, friction = table.one("roughness"), network.options.friction
    if column is None:
        return np.full(len(table), np.nan)
    if friction == Friction.DARCY_WEISBACH:
        roughness = table.numbers(column, network.units.factors("diameter") | {"mft": FOOT_M / 1000}, "mm")
    else:
        roughness = table.numbers(column)
    low, high, what = _PLAUSIBLE_ROUGHNESS[friction]
    column.refuse(
        (roughness < low) | (roughness > high),
        f"is not {what}, which {network.name} needs. Correct it",
    )
    return roughness


def _name_column(table: Sheet) -> SheetColumn | None:
    """Prefer a description to a code, if it tells the products apart."""
    columns = table.all("name")
    for column in columns:
        is_code = re.search(_CODE, plain_words(column.header.text))
        if not is_code and (column is columns[0] or len({cell.text for cell in column.cells}) == len(table)):
            return column
    return columns[0] if columns else None


def _trade_sizes(table: Sheet) -> list[SheetColumn]:
    """Beside an outside diameter, a column headed "size" is what the product is ordered by."""
    headed = [column for column in table.all("diameter") if "size" in plain_words(column.header.text).split()]
    return headed if table.all("outside diameter") else []


def _names(table: Sheet, diameter_m: Floats, units: Units) -> tuple[str, ...]:
    given, classes = _name_column(table), table.all("pressure class")
    names = []
    sizes = table.all("nominal diameter") or _trade_sizes(table) or table.all("outside diameter")
    for row, material in enumerate(table.cells("material")):
        nominal = sizes[0].cells[row].text if sizes else ""
        size = f"DN {nominal}" if nominal else f"{diameter_m[row] / units.diameter_m:g} {units.diameter}"
        rating = f"class {classes[0].cells[row].text}" if classes and classes[0].cells[row].text else ""
        names.append((given and given.cells[row].text) or " ".join(filter(None, (material.text, size, rating))))
    return tuple(names)
