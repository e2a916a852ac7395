"""A table of results, held in SI and shown in the model's units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epanet_opt.language import Language, say
from epanet_opt.results.terms import term
from epanet_opt.spreadsheet.writing import Value
from epanet_opt.units import Units

if TYPE_CHECKING:
    import pandas

_SI_SUFFIX = {
    "length": "_m",
    "pressure": "_m",
    "diameter": "_m",
    "flow": "_m3_s",
    "velocity": "_m_s",
    "gradient": "_m_m",
}
#: Kinds whose keys and CSV columns are in SI whatever the model, and the quantity as which people are shown each.
_STORED_IN_SI = {"volume": "volume", "metres": "length", "per_volume": "volume"}
#: A price is shown for this many of a small unit of volume.
_PRICED_VOLUME = {"gal": 1000, "ft3": 100}


@dataclass(frozen=True)
class Column:
    name: str
    #: "text", "money", "number", or a kind of quantity.
    kind: str
    values: tuple[Value, ...]
    #: What people are shown in place of the name, without a unit.
    label: str = ""
    #: Whether it is money that is never made annual.
    is_list_price: bool = False

    @property
    def key(self) -> str:
        """The name with its SI unit, as in DataFrames and JSON."""
        return self.name + _SI_SUFFIX.get(self.kind, "")

    def heading(self, units: Units) -> str:
        """Return the header of a CSV file."""
        title = self.name if " " in self.name else self.name.replace("_", " ")  # A phrase may hold a user's ID.
        if self.kind not in _SI_SUFFIX:
            return title
        return f"{title} ({units.symbol(self.kind)})"

    def in_units(self, units: Units) -> tuple[Value, ...]:
        if self.kind not in _SI_SUFFIX:
            return self.values
        factor = units.from_si(1.0, self.kind)
        return tuple(None if value is None else float(value) * factor for value in self.values)

    def title(self, units: Units, currency: str = "", is_annual: bool = False) -> str:
        """Return the heading for people."""
        label = self.label or term(self.name if " " in self.name else self.name.replace("_", " "))
        unit = currency * (self.kind == "money")
        if self.kind == "money" and is_annual and not self.is_list_price:
            unit = say("{currency} a year", currency=currency) if currency else say("a year")
        elif self.kind == "per_volume":
            volume = f"{_PRICED_VOLUME.get(units.own('volume'), '')} {units.own('volume')}".strip()
            label, unit = say("cost per {unit}", unit=volume), currency
        elif self.kind in _SI_SUFFIX or self.kind in _STORED_IN_SI:
            unit = units.symbol(_STORED_IN_SI.get(self.kind, self.kind))
        return label + " (" + unit + ")" if unit else label

    def shown(self, units: Units) -> tuple[Value, ...]:
        """Return the values that go with the title."""
        if self.kind not in _STORED_IN_SI:
            return self.in_units(units)
        factor = units.from_si(1.0, _STORED_IN_SI[self.kind])
        factor = _PRICED_VOLUME.get(units.own("volume"), 1) / factor if self.kind == "per_volume" else factor
        return tuple(None if value is None else float(value) * factor for value in self.values)

    def digits(self, units: Units) -> int:
        """Return how many decimals are worth showing."""
        numbers = [abs(value) for value in self.shown(units) if isinstance(value, float)]
        if self.kind == "diameter":
            return next((n for n in range(3) if all(abs(round(x, n) - x) < 1e-6 for x in set(numbers))), 3)
        largest = max(numbers, default=0.0)
        if self.kind in ("money", "length", "pressure", "velocity") or largest >= 10 or (numbers and not largest):
            return 0 if self.kind == "volume" and largest >= 1000 else 2
        return 0 if not numbers else 3 if largest >= 1 else 4 if largest >= 0.01 else 6

    def formatted(self, units: Units, language: Language, with_total: bool = False) -> list[str]:
        values, spec = self.shown(units), f"z,.{self.digits(units)}f"

        def text(value: Value) -> str:
            if isinstance(value, float):
                return language.number(format(value, spec))
            if isinstance(value, bool):
                return language(say("yes") if value else say("no"))
            return "" if value is None else language(value) if isinstance(value, str) else str(value)

        return [*map(text, (*values, *[total_of(values)] * with_total))]


def total_of(values: Iterable[Value]) -> float | None:
    numbers = [value for value in values if isinstance(value, int | float)]
    return sum(numbers) if numbers else None


def column(name: str, kind: str, values: Iterable[Any], label: str = "") -> Column:
    """Make a column from any values. One that is not a finite number becomes a blank."""
    plain = (value.item() if hasattr(value, "item") else value for value in values)
    return Column(name, kind, tuple(None if isinstance(x, float) and x - x != 0 else x for x in plain), label)


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]
    #: The names of the columns that are added up for people; and the case and time that the figures are of.
    totals: tuple[str, ...] = ()
    shows: str = ""

    @classmethod
    def from_rows(
        cls, kinds: dict[str, str], rows: Iterable[Iterable[Any]], totals: tuple[str, ...] = (), shows: str = ""
    ) -> "Table":
        """Make a table from each column's name and kind, and the rows."""
        by_column = list(zip(*rows)) or [()] * len(kinds)
        return cls(tuple(column(name, kind, x) for (name, kind), x in zip(kinds.items(), by_column)), totals, shows)

    def formatted(self, units: Units, language: Language) -> list[tuple[str, ...]]:
        """Return the rows as text; and then, if there are totals, a row of those."""
        cells = [each.formatted(units, language, each.name in self.totals) for each in self.columns]
        for number, each in enumerate(cells if self.totals else ()):
            each += [language(say("Total")) * (number == 0)] * (len(each) == len(self))
        return list(zip(*cells))

    def __len__(self) -> int:
        return len(self.columns[0].values)

    def __getitem__(self, key: str) -> tuple[Any, ...]:
        """Return a column's values by its key, such as "pressure_m"."""
        return {each.key: each.values for each in self.columns}[key]

    def records(self) -> Iterator[dict[str, Value]]:
        keys = [each.key for each in self.columns]
        return (dict(zip(keys, row)) for row in zip(*(each.values for each in self.columns)))

    def by_id(self) -> dict[str, dict[str, Value]]:
        """Return the rows keyed by their first column."""
        return {str(record.pop(self.columns[0].key)): record for record in self.records()}

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a DataFrame in SI units."""
        import pandas

        return pandas.DataFrame({each.key: list(each.values) for each in self.columns})
