"""CSV files in which users' text stays text."""

import csv
import io
from collections.abc import Iterable

Value = str | float | int | bool | None


def csv_bytes(header: Iterable[str], rows: Iterable[Iterable[Value]]) -> bytes:
    """Return UTF-8. A byte-order mark, which Excel needs to show accents, is added only if there are any."""
    stream = io.StringIO()
    csv.writer(stream).writerows(map(_csv_cell, row) for row in (header, *rows))
    return stream.getvalue().encode("utf-8" if stream.getvalue().isascii() else "utf-8-sig")


def _csv_cell(value: Value) -> Value:
    if isinstance(value, float):
        return f"{value:.12g}"
    # A spreadsheet would run this as a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
