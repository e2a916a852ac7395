"""Tables as CSV files and workbooks, in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path

from epanet_opt.files import PathLike, write_atomic
from epanet_opt.report.results import Result
from epanet_opt.report.tables import Table, Value
from epanet_opt.units import Units

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def write_tables(result: Result, path: PathLike) -> None:
    """Write a result's tables in the model's units: to a workbook if the path ends in .xlsx, else to a CSV folder."""
    if Path(path).suffix.lower() == ".xlsx":
        write_atomic(path, _workbook(result))
        return
    for name, table in result.tables.items():
        write_atomic(Path(path, f"{name}.csv"), table_csv(table, result.units))


def table_csv(table: Table, units: Units) -> bytes:
    return csv_bytes(
        [each.heading(units) for each in table.columns],
        zip(*(each.in_units(units) for each in table.columns)),
    )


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


def _workbook(result: Result) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook(write_only=True)
    for name, table in result.tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        headings = [each.heading(result.units) for each in table.columns]
        for number, heading in enumerate(headings, 1):
            sheet.column_dimensions[get_column_letter(number)].width = max(len(heading) + 3, 12)
        for number, row in enumerate((headings, *zip(*(each.in_units(result.units) for each in table.columns)))):
            cells = [WriteOnlyCell(sheet, _CONTROL_CHARACTERS.sub("", x)) if isinstance(x, str) else x for x in row]
            for cell, value in zip(cells, row):
                if isinstance(value, str):
                    cell.data_type = "s"
                    if number == 0:
                        cell.font = Font(bold=True)
            sheet.append(cells)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()
