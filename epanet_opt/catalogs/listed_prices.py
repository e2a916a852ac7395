"""The price of a metre, from prices listed by the metre, the foot or the piece."""

import re

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.catalogs.prices import Prices
from epanet_opt.errors import InputError, listing, suggestion
from epanet_opt.language import say
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words
from epanet_opt.units import FOOT_M, Units

_PIECE = r"pieces?|piezas?|pecas?|tubos?|barras?|tiras?|barres?|couronnes?|unidad|unidade|each|[0-9]+ ?m"
_BY_WEIGHT = r"(?i)(/|\b(per|por|par|au|le) ) ?(kg|kilo|lb|ton|tonne|tonelada)\b"
#: Prices are rounded, so a total may fall this far short of its parts.
_ROUNDING = 0.01
#: A year, as in "Price 2024 (m)", is no length.
_STATED_PIECE = re.compile(
    r"(?i)(?<![0-9])(?!(?:19|20)[0-9]{2})(?P<number>[0-9]+(?:[.,][0-9]+)?)[\s_(-]*"
    r"(?:(?P<metres>m|ml|mts?|met(?:re|er|ro)s?)|ft|lf|foot|feet|pies)(?![a-z0-9])"
)
#: A price for one of these lengths is not for a piece: a metre, a foot, and a hundred or a thousand feet.
_UNITS_OF_LENGTH_M = 1.0, FOOT_M, 100 * FOOT_M, 1000 * FOOT_M


def per_metre(table: Sheet, column: SheetColumn | None, units: Units) -> Floats:
    if column is None:
        return np.full(len(table), np.nan)
    table.assume_unit(column, f"1/{units.length}")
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


def prefer_total(table: Sheet, units: Units, keys: Prices, warnings: list[str]) -> None:
    """Where a price such as `total_cost_per_m` stands beside its parts, leave the parts unread."""
    columns = _price_columns(table, keys)
    totals = [column for column in columns if column.unit and "total" in plain_words(column.header.text).split()]
    if len(totals) != 1:
        return
    total = totals[0]
    # A column with another label, as cost_per_m_major_road, is a price class and no part.
    parts = [column for column in table.all("price") if column is not total and column.label == total.label]
    laying = table.one("laying cost")
    if laying:
        parts_per_m = sum(np.nan_to_num(per_metre(table, column, units)) for column in (*parts, laying))
        # A total of price and tax leaves no room for the laying.
        if not (per_metre(table, total, units) < (1 - _ROUNDING) * parts_per_m).any():
            parts.append(laying)
    if parts:
        table.ignore(parts)
        warnings.append(
            say(
                "{name}: '{text}' is taken to include {names}.",
                name=table.name,
                text=total.header.text,
                names=listing(f"'{column.header.text}'" for column in parts),
            )
        )


def listed_prices(table: Sheet, units: Units, keys: Prices, warnings: list[str]) -> tuple[dict[str, Floats], Floats]:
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
    if units.is_us and not columns[0].unit and not table.all("packaging"):
        warnings.append(
            say("{name}: the prices name no length, so they are taken as per foot, like the model.", name=table.name)
        )
    found = {label: _price(table, column, units, keys, warnings) for label, column in zip(labels, columns)}
    return {label: price for label, (price, _) in found.items()}, found[""][1]


def _stated_piece(column: SheetColumn) -> str | None:
    """Return the length that a price's header says it is for, as in "tubo de 5,8 m"."""
    return stated_length(column.header.text)


def stated_length(text: str) -> str | None:
    """Return the length in a text such as "Barre 6 m", with its unit."""
    found = _STATED_PIECE.search(text)
    if found is None:
        return None
    number = re.sub(r"(?<=[1-9])[.,](?=000$)", "", found["number"])  # Per 1,000 ft.
    return f"{number} {'m' if found['metres'] else 'ft'}"


def _as_sold_m(table: Sheet, units: Units, piece_m: Floats) -> Floats:
    """Return the length that each price is for, where a column says "m", "LF" or "tubo 6 m"."""
    sold_m = piece_m.copy()
    for row, cell in enumerate(table.cells("sales unit")):
        if length := stated_length(cell.text) or stated_length(f"1 {cell.text}"):
            sold_m[row] = units.to_si(length, "length", cell.place)
    return sold_m


def _as_packed_m(table: Sheet, prices: SheetColumn, units: Units, piece_m: Floats, warnings: list[str]) -> Floats:
    """Return the length that each price is for, taking that of the bar or coil where nothing else says."""
    packaging = table.one("packaging")
    if packaging is None:
        return piece_m
    packed_m = piece_m.copy()
    for row, cell in enumerate(packaging.cells):
        if np.isnan(piece_m[row]) and (length := stated_length(cell.text)):
            packed_m[row] = units.to_si(length, "length", cell.place)
    if not np.array_equal(packed_m, piece_m, equal_nan=True):
        warnings.append(
            say(
                "{name}: '{text}' is taken as the price of the whole length in '{other}'. If it is for a metre, "
                "head it price_per_m.",
                name=table.name,
                text=prices.header.text,
                other=packaging.header.text,
            )
        )
    return packed_m


def _is_sold_whole(table: Sheet) -> bool:
    return any(
        re.search(rf"\b({_PIECE}|rollos?|und?|ud|pza|ea)\b", plain_words(x.text)) for x in table.cells("sales unit")
    )


def _price(table: Sheet, column: SheetColumn, units: Units, keys: Prices, warnings: list[str]) -> tuple[Floats, Floats]:
    words, stated = plain_words(column.header.text), _stated_piece(column)
    if re.search(_BY_WEIGHT, column.header.text.replace("_", " ")):
        raise InputError(f"{column.header.place}: '{column.header.text}' is by weight. Give the price of a metre.")
    piece_m = table.quantities("piece length", units, "length")
    if stated:
        piece_m = np.nan_to_num(piece_m, nan=units.to_si(stated, "length", column.header.place))
    else:
        piece_m = piece_m if column.unit else _as_sold_m(table, units, piece_m)
    if not stated and keys.piece_length is not None:
        piece_m = np.nan_to_num(piece_m, nan=units.to_si(keys.piece_length, "length", "prices.piece_length"))
    if not stated and not column.unit:
        piece_m = _as_packed_m(table, column, units, piece_m, warnings)
    per_piece = stated or (
        not column.unit
        and (re.search(rf"\b({_PIECE})\b", words) or not np.isnan(piece_m).all() or _is_sold_whole(table))
    )
    if not per_piece:
        return per_metre(table, column, units), np.full(len(table), np.nan)
    price = table.numbers(column)
    column.refuse(price < 0, "is a negative price. Correct it")
    column.refuse((price > 0) & ~(piece_m > 0), "is the price of a piece of no known length. Add piece_length_m")
    return price / piece_m, np.where(np.isin(piece_m, _UNITS_OF_LENGTH_M), np.nan, piece_m)


def why_no_piece_length(table: Sheet, keys: Prices) -> str | None:
    columns, lengths = _price_columns(table, keys), table.one("piece length")
    if not columns:
        return say("the catalogue has no prices")
    if all(column.unit or _stated_piece(column) for column in columns):
        return say("'{text}' says what length it is for", text=columns[0].header.text)
    if lengths and all(re.search("[0-9]", cell.text) for cell in lengths.cells):
        return say("'{text}' gives the length of every piece", text=lengths.header.text)
    return None
