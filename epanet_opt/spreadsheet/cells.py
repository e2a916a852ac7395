"""A CSV file or a workbook as a grid of cells, and the numbers in those cells."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from epanet_opt.errors import InputError
from epanet_opt.files import decode, read_bytes

MAX_FILE_MB = 20
MAX_ROWS = 500_000

_CURRENCY = r"(?:[A-Z]{0,3}[$€£¥₡₲]|S/\.?|Bs\.?|F ?CFA|[A-Z]{3})"
_AROUND = re.compile(rf"([-+]?)\s*{_CURRENCY}?\s*([-+]?[0-9.,][0-9.,'’ ]*(?:[eE][-+]?[0-9]+)?)\s*{_CURRENCY}?\s*(.*)")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
#: 1 1/2 is also typed as 1-1/2 and 1.1/2.
_FRACTION = re.compile(r"(?:([0-9]+)(?: +| ?- ?|\.))?([0-9]{1,2})[/⁄]([0-9]{1,2})\s*([^0-9]*)")
#: What keyboards and word processors make of the sign for inches.
INCH_MARK = re.compile(r"[\"“”″]|['’′´]{2}")


@dataclass(frozen=True)
class Cell:
    value: str | float
    #: The file and the cell's name in a spreadsheet, for messages.
    place: str

    @property
    def name(self) -> str:
        """The place without the file, as in "cell B2"."""
        return self.place.rpartition(", ")[2]

    @property
    def text(self) -> str:
        """The cell as an ID: a spreadsheet turns the ID 12 into the number 12.0."""
        return self.value if isinstance(self.value, str) else f"{self.value:.15g}"


@dataclass(frozen=True)
class Grid:
    name: str
    rows: list[list[str | float]]
    #: Whether a lone point can be taken as decimal: so in a file separated by commas.
    point_is_decimal: bool
    #: Where each cell is in the file, if the grid has been rearranged.
    places: list[list[str]] | None = None

    def cell(self, row: int, column: int) -> Cell:
        if self.places and column < len(self.places[row]):
            return Cell(self.rows[row][column], self.places[row][column])
        letters, rest = "", column + 1
        while rest:
            rest, last = divmod(rest - 1, 26)
            letters = chr(ord("A") + last) + letters
        values = self.rows[row]
        return Cell(values[column] if column < len(values) else "", f"{self.name}, cell {letters}{row + 1}")


def grid_of_cells(source: Grid, cells: list[list[Cell]]) -> Grid:
    """Return the cells of a grid in a new arrangement, in which messages still name their places in the file."""
    values = [[cell.value for cell in row] for row in cells]
    return replace(source, rows=values, places=[[cell.place for cell in row] for row in cells])


def read_grids(path: Path) -> list[Grid]:
    """Return the ways to see a file as a grid: each sheet of a workbook, or each likely separator of a text."""
    data = read_bytes(path, MAX_FILE_MB)
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, str(path))
    text = decode(data, str(path))[0].rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{path} is neither text nor an .xlsx workbook. Save it as .xlsx or CSV.")
    lines = text.splitlines()[:200]
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} rows. Check that it is the right file.")
    # A decimal comma can appear on every line, so any other separator that does is the likelier.
    counts = {mark: sum(mark in line for line in lines) for mark in ";\t|,"}
    marks = sorted(counts, key=lambda mark: -counts[mark])
    try:
        return [
            Grid(str(path), [[_trim(x) for x in row] for row in _split(text, mark)], mark == ",")
            for mark in marks
            if counts[mark] or mark == ","
        ]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV ({error}). Save it again as CSV or .xlsx.") from None


def _split(text: str, mark: str) -> Iterable[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=mark != "\t")


def _trim(text: str) -> str:
    text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip().strip("\ufeff\u200b")
    guarded = re.fullmatch(r'="(.*)"|\'([=+\-@].*)', text)  # How spreadsheets are told that a cell is text.
    return (guarded[1] or guarded[2] or "") if guarded else text


def _sheets(data: bytes, name: str) -> list[Grid]:
    import openpyxl

    def content(value: object, formula: object) -> str | float:
        value = formula if value is None else value  # A formula with no saved result must not pass for a blank.
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else _trim(str(value))

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 10 * MAX_FILE_MB * 1e6:
            raise InputError(f"{name} unpacks to over {10 * MAX_FILE_MB} MB. Save the table alone in a new workbook.")
        books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=x) for x in (True, False)]
        grids = []
        for values, formulas in zip(*(book.worksheets for book in books)):
            values.reset_dimensions()
            formulas.reset_dimensions()
            rows = [list(map(content, *pair)) for pair in zip(values.values, formulas.values)]
            if values.sheet_state == "visible":
                grids.append(Grid(f"{name}, sheet {values.title}", rows, point_is_decimal=False))
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError):
        raise InputError(f"{name} is not a readable .xlsx workbook. Save it again as .xlsx or CSV.") from None
    return grids


def _digits(cell: Cell) -> tuple[str, str] | None:
    """Split a text cell into its number and whatever unit follows, dropping currency signs and spaces."""
    found = _AROUND.fullmatch(re.sub(r"\s", " ", INCH_MARK.sub('"', cell.text)).replace("−", "-"))
    if found is None or (found[1] and found[2][0] in "+-"):
        return None
    if re.match(r"[/⁄] ?[0-9]", found[3]):  # The rest of a fraction is no unit.
        return None
    digits = re.sub(r"(?<=[0-9])[ '’](?=[0-9]{3}(?![0-9]))", "", found[1] + found[2].strip())
    return digits, found[3].lower()


def decimal_mark(cells: Iterable[Cell]) -> str | None:
    """Return the decimal mark that some cells show beyond doubt, if they agree on one."""
    votes: Counter[str] = Counter()
    for cell in cells:
        parts = _digits(cell) if isinstance(cell.value, str) else None
        if parts and not _EITHER_WAY.fullmatch(parts[0]) and (marks := re.findall(r"[.,]", parts[0])):
            votes[marks[-1] if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]] += 1
    return next(iter(votes)) if len(votes) == 1 else None


def read_fraction(text: str) -> tuple[float, str] | None:
    """Return a number such as 3/4, 1 1/2 or 1½, and the unit after it; None if the text is something else."""
    found = _FRACTION.fullmatch(unicodedata.normalize("NFKC", re.sub("(?=[¼½¾⅛⅜⅝⅞])", " ", text)).strip())
    # 11/2 is more likely 1 1/2 without its space than 5.5.
    if found is None or int(found[2]) >= int(found[3]):
        return None
    return int(found[1] or 0) + int(found[2]) / int(found[3]), found[4].lower()


def read_number(cell: Cell, mark: str | None) -> tuple[float, str]:
    """Return a cell's number and the unit written after it. `mark` settles a number such as 1,250."""
    if not isinstance(cell.value, str):
        return cell.value, ""
    if fraction := read_fraction(INCH_MARK.sub('"', cell.value)):
        return fraction
    digits, unit = _digits(cell) or ("", "")
    if _EITHER_WAY.fullmatch(digits):
        if mark is None:
            whole, part = re.split(r"[.,]", digits)
            raise InputError(
                f"{cell.place}: '{cell.value}' could mean {whole}{part} or about {whole}. "
                f"Write {whole}{part} for the first, or {digits}0 for the second."
            )
    else:
        mark = decimal_mark([cell]) or "."
    thousands = re.escape(",."[mark == ","])
    if re.fullmatch(rf"[-+]?([0-9]*|[0-9]{{1,3}}({thousands}[0-9]{{3}})+)(\{mark}[0-9]*)?([eE].*)?", digits):
        plain = re.sub(thousands, "", digits).replace(",", ".")
        if re.match(r"[-+]?\.?[0-9]", plain) and math.isfinite(number := float(plain)):
            return number, unit
    remedy = "Open the workbook and save it, so that it holds the result" if cell.value.startswith("=") else "Write one"
    raise InputError(f"{cell.place}: '{cell.value}' is not a number. {remedy}.")
