"""Tables as CSV files and workbooks, in which users' text stays text."""

import io
import re
from pathlib import Path

from epanet_opt.files import PathLike, write_atomic
from epanet_opt.report.results import Result
from epanet_opt.report.tables import Table
from epanet_opt.spreadsheet.writing import csv_bytes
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
