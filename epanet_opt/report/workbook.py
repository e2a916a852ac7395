"""A result's tables as a workbook that opens with the verdict. Users' text stays text."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.comments import Comment
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from epanet_opt.language import Language, say
from epanet_opt.results.kinds import Result, title_in
from epanet_opt.results.summary import Summary, summarise
from epanet_opt.results.tables import Table, total_of
from epanet_opt.results.terms import TITLES, term
from epanet_opt.spreadsheet.writing import Value

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_FILLS = {"good": "EAFAF1", "doubtful": "FEF5E7", "bad": "FDEDEC", "heading": "F3F5F7"}
_BOLD = Font(bold=True)
#: In characters: the columns of the summary, and the least and most for a table's. So many rows are measured.
_SUMMARY_WIDTHS, _WIDTHS, _ROWS_MEASURED = (42, 90, 14, 16), (11, 60), 200


def workbook(result: Result, tables: Mapping[str, Table], language: Language) -> bytes:
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    if summary := summarise(result):
        _Sheet(book, "summary", result, language).put_summary(summary, tables)
    for name, table in tables.items():
        _Sheet(book, name, result, language).put_table(table)
    book.save(stream)
    return stream.getvalue()


class _Sheet:
    def __init__(self, book: Any, name: str, result: Result, language: Language) -> None:
        self._sheet, self._result, self._language = book.create_sheet(language(term(name))), result, language
        self._sheet.page_setup.orientation, self._sheet.page_setup.fitToHeight = "landscape", 0
        self._sheet.sheet_properties.pageSetUpPr.fitToPage = True

    def _cell(self, value: Value, digits: int | None = None, is_bold: bool = False, fill: str = "") -> Any:
        is_text = isinstance(value, str)
        cell = WriteOnlyCell(
            self._sheet, _CONTROL_CHARACTERS.sub("", self._language(value)) if isinstance(value, str) else value
        )
        if is_text:
            cell.data_type = "s"
        elif digits is not None and not isinstance(value, bool):
            cell.number_format = "#,##0" + f".{'0' * digits}" * bool(digits and isinstance(value, float))
        if is_bold:
            cell.font = _BOLD
        if fill:
            cell.fill = PatternFill("solid", fgColor=_FILLS[fill])
        return cell

    def _set_widths(self, widths: Iterable[int]) -> None:
        for number, width in enumerate(widths, 1):
            self._sheet.column_dimensions[get_column_letter(number)].width = width

    def _rows(self, table: Table) -> Iterator[list[Any]]:
        units, columns = self._result.units, table.columns
        yield [self._cell(title_in(self._result, x), is_bold=True, fill="heading") for x in columns]
        digits, values = [x.digits(units) for x in columns], [x.shown(units) for x in columns]
        yield from ([*map(self._cell, row, digits)] for row in zip(*values))
        if table.totals and len(table):
            totals = [total_of(each) if x.name in table.totals else None for x, each in zip(columns, values)]
            yield [self._cell(x, places, True) for x, places in zip((say("Total"), *totals[1:]), digits)]

    def put_table(self, table: Table) -> None:
        self._sheet.freeze_panes = "A2"
        texts = (
            (
                self._language(title_in(self._result, x)),
                *(v for v in x.values[:_ROWS_MEASURED] if isinstance(v, str)),
            )
            for x in table.columns
        )
        self._set_widths(min(max(*(len(text) + 4 for text in each), _WIDTHS[0]), _WIDTHS[1]) for each in texts)
        for number, row in enumerate(self._rows(table)):
            if number == 0 and table.shows:  # A row of its own would keep programs from finding the headings.
                row[0].comment = Comment(self._cell(table.shows).value, "epanet_opt", 60, 300)
            self._sheet.append(row)

    def _line(self, label: str, text: str, fill: str = "") -> None:
        cells = [self._cell(label, is_bold=True, fill=fill), self._cell(text, is_bold=bool(fill), fill=fill)]
        for cell in cells:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
        self._sheet.append(cells)

    def _lines(self, label: str, texts: Iterable[str]) -> None:
        for number, text in enumerate(texts):
            self._line(label * (number == 0), text)

    def put_summary(self, summary: Summary, tables: Mapping[str, Table]) -> None:
        self._set_widths(_SUMMARY_WIDTHS)
        self._line(summary.title, summary.subtitle)
        self._line(say("Verdict"), summary.verdict, summary.tone)
        self._lines("", summary.problems)
        for label, text in summary.facts:
            self._line(label, text)
        self._lines(say("Criteria"), summary.criteria)
        for label, text in summary.inputs:
            self._line(label, text)
        self._lines(say("Notes"), summary.notes)
        self._lines(say("Warnings"), dict.fromkeys(self._result.warnings))
        sheets = (
            term(name) + ": " + TITLES[name] + (". " + x.shows) * bool(x.shows)
            for name, x in tables.items()
            if name in TITLES
        )
        self._lines(say("Sheets"), sheets)
        if summary.parts:
            self._sheet.append([])
            self._line(say("Cost by part"), summary.parts.shows)
            for row in self._rows(summary.parts):
                self._sheet.append(row)
