"""The products that can be laid, and what they cost."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools, Floats, ReadOnlyArrays
from epanet_opt.catalogs.bores import DIAMETERS, Bores, read_bores, read_walls_m
from epanet_opt.catalogs.catalog_table import open_table
from epanet_opt.catalogs.listed_prices import listed_prices, per_metre, prefer_total, why_no_piece_length
from epanet_opt.catalogs.pressure_classes import read_ratings_m
from epanet_opt.catalogs.prices import Prices, Steel
from epanet_opt.catalogs.size_columns import without_prefixes
from epanet_opt.catalogs.walls import WALLS, steel_wall_role
from epanet_opt.epanet.bare_columns import bare_column_warnings
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.network import Friction, Network
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import FOOT_M, MM_M, WATER_WEIGHT_KN_M3, Units

#: What `init` writes beside the prices that it invents.
PLACEHOLDER_NOTE = "placeholder price"
_CODE = r"\b(code|codigo|id)\b|^item( no?| number)?$"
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
    table, units, annuity = open_table(path, keys), network.units, _annuity(keys)
    warnings = [] if keys.column else table.unused()
    if any(cell.text == PLACEHOLDER_NOTE for column in table.columns for cell in column.cells) and not keys.power_law:
        warnings.append(
            say("{name} has prices marked as placeholders. Put in real ones, and delete the mark.", name=path.name)
        )
    if not keys.power_law:
        prefer_total(table, units, keys, warnings)
    no_pieces = np.full(len(table), np.nan)
    price, piece_m = ({}, no_pieces) if keys.power_law else listed_prices(table, units, keys, warnings)
    is_steel = np.isnan(price[""]) if keys.steel and price else np.full(len(table), False)
    class_warnings: list[str] = []
    rating_m = read_ratings_m(table, units, class_warnings)
    bores = read_bores(table, units, is_steel, rating_m, warnings)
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
    laying = np.nan_to_num(per_metre(table, table.one("laying cost"), units)) + keys.laying_per_m
    laid = {
        name: (np.where(np.isnan(x), price[""], x) + laying) * (diameter_m > 0) * annuity for name, x in price.items()
    }
    short_names = _names(table, diameter_m, units)
    names = _told_apart(table, short_names)
    warnings += class_warnings
    warnings += _gaps(table, np.array(names)[diameter_m > 0], laid[""][diameter_m > 0], rating_m[diameter_m > 0], keys)
    cleaning_per_m = per_metre(table, table.one("cleaning cost"), units) * annuity
    warnings += bare_column_warnings(table, network)
    return Catalog(
        names=names,
        known_as=tuple(
            frozenset([name, short_names[row], *(x.cells[row].text for x in table.all("name"))])
            for row, name in enumerate(names)
        ),
        materials=tuple(cell.text for cell in table.cells("material")),
        diameter_m=diameter_m,
        roughness=read_roughness(table, network),
        rating_m=np.where(np.isnan(rating_m), np.inf, rating_m),
        price_per_m=laid,
        cleaning_per_m=cleaning_per_m,
        piece_m=piece_m,
        piece_price=price[""] * piece_m,
        wall_m=wall_m,
        is_steel=is_steel,
        min_thickness_m=thickness_m,
        steel=keys.steel,
        annuity=annuity,
        warnings=tuple(warnings),
    )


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
    if keys.piece_length is not None and (reason := why_no_piece_length(table, keys)):
        yield say(
            "prices.piece_length is not used, as {reason}. Remove it, or correct {name}.",
            reason=reason,
            name=table.name,
        )


def _idle_walls(table: Sheet, bores: Bores, is_steel: Bools, wall_m: Floats) -> Iterator[str]:
    """Walls beside a nominal or a plain diameter suggest that it is the outside one."""
    used = [*bores.used, *(table.all(steel_wall_role(table)) if is_steel.any() else ())]
    used += table.all("wall") if np.isfinite(wall_m).any() and table.all("material") else ()
    if idle := [f"'{column.header.text}'" for role in WALLS for column in table.all(role) if column not in used]:
        is_bore_known = table.all("inner diameter") or table.all("outside diameter")
        remedy = "" if is_bore_known else say(" If the diameters are outside ones, head them outside_diameter_mm.")
        if not is_bore_known and any(column.unit == "in" for role in DIAMETERS for column in table.all(role)):
            remedy = say(" Say whether the sizes are IPS or DIPS, or add outside_diameter_in.")
        yield say("{name}: nothing uses {names}.{remedy}", name=table.name, names=listing(idle), remedy=remedy)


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


def _names(table: Sheet, diameter_m: Floats, units: Units) -> list[str]:
    given, classes = _name_column(table), table.all("pressure class")
    names = []
    columns = table.all("nominal diameter") or _trade_sizes(table) or table.all("outside diameter")
    sizes = without_prefixes(columns[0]).cells if columns else table.cells("nominal diameter")
    for row, material in enumerate(table.cells("material")):
        nominal = sizes[row].text
        size = f"DN {nominal}" if nominal else f"{diameter_m[row] / units.diameter_m:g} {units.diameter}"
        rating = f"class {classes[0].cells[row].text}" if classes and classes[0].cells[row].text else ""
        names.append((given and given.cells[row].text) or " ".join(filter(None, (material.text, size, rating))))
    return names


def _told_apart(table: Sheet, names: list[str]) -> tuple[str, ...]:
    """Add the SDR to the names that several products would share."""
    ratios = table.cells("dimension ratio")
    told_apart = []
    for name, ratio in zip(names, ratios):
        is_ambiguous = any(other == name and each.text != ratio.text for other, each in zip(names, ratios))
        if is_ambiguous and ratio.text:
            name += f" SDR {ratio.text}" if ratio.text[0].isdigit() else f" {ratio.text}"
        told_apart.append(name)
    return tuple(told_apart)
