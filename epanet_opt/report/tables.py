"""A table of results, held in SI and shown in the model's units."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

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


@dataclass(frozen=True)
class Column:
    name: str
    #: "text", "money", "number", or a kind of quantity that `Units` knows.
    kind: str
    values: tuple[Value, ...]

    @property
    def key(self) -> str:
        """The name with its SI unit, as in DataFrames and JSON."""
        return self.name + _SI_SUFFIX.get(self.kind, "")

    def heading(self, units: Units) -> str:
        title = self.name if " " in self.name else self.name.replace("_", " ")  # A phrase may hold a user's ID.
        if self.kind not in _SI_SUFFIX:
            return title
        return f"{title} ({units.flow if self.kind == 'flow' else units.own(self.kind)})"

    def in_units(self, units: Units) -> tuple[Value, ...]:
        if self.kind not in _SI_SUFFIX:
            return self.values
        factor = units.from_si(1.0, self.kind)
        return tuple(None if value is None else float(value) * factor for value in self.values)

    def formatted(self, units: Units) -> list[str]:
        values = self.in_units(units)
        largest = max((abs(value) for value in values if isinstance(value, float)), default=0.0)
        digits = 2 if self.kind == "money" or largest >= 10 else 3 if largest >= 1 else 4 if largest >= 0.01 else 6
        if self.kind == "diameter":
            return ["" if value is None else f"{value:.6g}" for value in values]
        return [
            f"{value:z,.{digits}f}" if isinstance(value, float) else "" if value is None else str(value)
            for value in values
        ]


def column(name: str, kind: str, values: Iterable[Any]) -> Column:
    """Make a column from any values. One that is not a finite number becomes a blank."""
    plain = (value.item() if hasattr(value, "item") else value for value in values)
    return Column(name, kind, tuple(None if isinstance(x, float) and x - x != 0 else x for x in plain))


@dataclass(frozen=True)
class Table:
    columns: tuple[Column, ...]

    @classmethod
    def from_rows(cls, kinds: dict[str, str], rows: Iterable[Iterable[Any]]) -> "Table":
        """Make a table from each column's name and kind, and the rows."""
        by_column = list(zip(*rows)) or [()] * len(kinds)
        return cls(tuple(column(name, kind, values) for (name, kind), values in zip(kinds.items(), by_column)))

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
