"""Tables as people save them: find the header, tell what each column holds, and read its cells."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.spreadsheet.cells import INCH_MARK, Cell, Grid, decimal_mark, read_grids, read_number
from epanet_opt.units import Units

#: What a column can hold, and a pattern for the headers that say so. The first match counts.
Vocabulary = Mapping[str, str]

#: Headers that most vocabularies need.
REMARKS = r"notes?|notas?|comments?|comentarios?|remarks?|observac\w+|commentaires?|remarques?|observations?"
NODE = r"nodes?|junctions?|nudos?|nodos?|nos?|juncao|noeuds?|jonctions?|^id"
PIPE = r"pipes?|links?|tuberias?|tubos?|tramos?|trechos?|lineas?|conduites?|tuyaux?|troncons?|canalisations?|arcs?|^id"
#: A column that holds the IDs only if no other does.
LABEL = r"label|name|etiqueta|nombre|nome|nom|libelle"

HEADER_ROWS = 50
_TOTALS = ("total", "totals", "totales", "totais", "sum", "suma", "soma", "total general", "totaux", "somme")
_IDS = ("name", "label", "node", "pipe", "parallel", "group", "case", "from", "to")
_DASHES = ("", "-", "–", "—")
_BLANKS = (*_DASHES, "n/a", "na", "n.a.")
#: Codes that mean something else in a list of pipes, such as ALL and IDR, are left out.
_CURRENCIES = re.compile(
    r"\b(usd|eur|euros?|gbp|chf|cad|aud|nzd|jpy|cny|inr|pkr|bdt|npr|lkr|php|vnd|thb|myr|aed|sar|egp|mad|dzd|tnd"
    r"|f?cfa|xof|xaf|gnf|cdf|mga|rwf|bif|kes|ksh|ugx|tzs|etb|ngn|ghs|zar|zmw|mwk|mzn|htg"
    r"|mxn|gtq|hnl|nio|crc|dop|cop|pen|bob|clp|ars|pyg|uyu|brl|soles|pesos|dollars|dolares)\b"
)
_UNIT_WORDS = {
    r"(l|litres?|liters?|litros?)( per| por| par)? (s|sec|seg|segundo|seconde?)|lps": "l/s",
    r"m3( per| por| par)? s": "m3/s",
    r"m3( per| por| par)? (h|heure)": "m3/h",
    r"m3( per| por| par)? (d|day|dia|j|jour)": "m3/d",
    r"m3": "m3",
    r"l( per| por| par)? min": "l/min",
    r"m( per| por| par)? s": "m/s",
    r"ft( per)? s|fps": "ft/s",
    r"kgf? cm2": "kgf/cm2",
    r"lbs? (in|pulg|plg|pol)2": "psi",
    r"atm|atmosferas?": "atm",
    r"bar(s|es)": "bar",
    r"m c [ae]|mc[ae]|mh2o": "m",
    r"mft|millifeet|milli ?ft": "mft",
    r"(in )?(mm|millimet(re|er)s?|milimetros?)": "mm",
    r"(in )?(cm|centimet(re|er|ro)s?)": "cm",
    r"(in )?(ft|foot|feet|lf|l f|lft|pies?|pes?)": "ft",
    r"(in )?(km)": "km",
    r"(in )?(m|ml|mts?|met(re|er|ro)s?( lineal| linear| lineaire)?)": "m",
    r"inch(es)?|pulg(adas?)?|plg|pol(egadas?)?|pouces?|in$": "in",
    **{word: word for word in ("psi", "bar", "kpa", "mpa", "gpm", "cfs", "mgd", "cmh", "cmd", "cms", "lpm", "mld")},
    **{word: word for word in ("imgd", "afd")},
}


def plain_words(text: str) -> str:
    """Reduce a header or a label to lower-case words without accents."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", text).casefold()
    # Saved as CSV for MS-DOS or Macintosh, "Diámetro" loses its á and would read as DI, in metres.
    text = re.sub(r"\bdi[^a-z(\[_]{1,2}metro\b", "diametro", text)
    text = re.sub(r"\bdiam[^a-z(\[_]{1,2}tre\b", "diametre", text).replace("œ", "oe")
    text = INCH_MARK.sub(" inch ", re.sub("[ø⌀∅]", " diameter ", text))
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[a-z0-9]+", letters))


def find_unit(words: str) -> tuple[str, str]:
    """Return the unit that some words name, and the words after it."""
    for pattern, unit in _UNIT_WORDS.items():
        if found := re.search(rf"\b(?:{pattern})\b", words):
            return unit, words[found.end() :].strip()
    return "", ""


class NoHeaderError(InputError):
    """No row of a file has the headers that a table needs."""


@dataclass(frozen=True)
class SheetColumn:
    #: What it holds, as a key of the vocabulary; empty if that is not known.
    role: str
    header: Cell
    unit: str
    #: The words after the unit, as in "cost_per_m_major_road".
    label: str
    cells: tuple[Cell, ...]

    @property
    def has_bare_numbers(self) -> bool:
        """Whether some number has no unit, in its cell or in the header. Zero is the same in any."""
        texts = (cell.text for cell in self.cells if re.search("[1-9]", cell.text))
        return not self.unit and any(text[-1] in "0123456789." for text in texts)

    def refuse(self, wrong: Bools, complaint: str) -> None:
        """Raise an error that names the first wrong cell, if there is one."""
        for row in np.flatnonzero(wrong):
            raise InputError(f"{self.cells[row].place}: '{self.cells[row].text}' {complaint}.")


class Sheet:
    """The first table in a file whose header has one of each of the `required` groups of roles.

    A header that has all the roles in `unlike` is that of another kind of table. `grids` stands in for the file's
    own, if they had to be rearranged.
    """

    def __init__(
        self,
        path: Path,
        vocabulary: Vocabulary,
        required: Sequence[tuple[str, ...]],
        example: str,
        unlike: Sequence[str] = (),
        grids: Iterable[Grid] | None = None,
    ) -> None:
        self.name = str(path)
        #: By header: the unit that was taken for numbers that name none.
        self.assumed_units: dict[str, str] = {}
        tried = []
        for grid in read_grids(path) if grids is None else grids:
            tried.append(grid)
            for top, row in enumerate(grid.rows[:HEADER_ROWS]):
                is_stacked = _is_stacked(grid, top, vocabulary)
                header = _stacked(row, grid.rows[top + 1]) if is_stacked else row
                roles = _roles(header, vocabulary)
                if unlike and set(unlike) <= set(roles):
                    break
                has_required = all(set(group) & set(roles) for group in required)
                if has_required and (is_stacked or not _is_title(grid, top, vocabulary)):
                    self._grid = grid
                    #: All the text above the header.
                    self.title = " ".join(str(value) for above in grid.rows[:top] for value in above if value != "")
                    self.columns = self._read(top + 1 if is_stacked else top, header, roles)
                    return
        first = next((row for grid in tried for row in grid.rows if any(row)), [])
        found = f"It starts with: {listing(str(value)[:40] for value in first)}" if first else "It is empty"
        raise NoHeaderError(f"{path}: no header row was recognised. {found}. Use headers such as: {example}")

    def _read(self, top: int, header: list[str | float], roles: list[str]) -> list[SheetColumn]:
        """Return the columns of the table whose header ends in row `top`."""
        grid = self._grid
        filled = [i for i in range(top + 1, len(grid.rows)) if any(value not in _DASHES for value in grid.rows[i])]
        rows = [i for i in filled if grid.rows[i] != header and not str(grid.rows[i][0]).startswith("#")]
        unit_row = None
        if rows and _is_unit_row(grid.rows[rows[0]], roles):
            unit_row = rows.pop(0)
        # Notes below a table stand apart from it, or are prose, and fill one cell.
        while rows and _is_note(grid.rows[rows[-1]], apart=rows[-1] - top > len(rows), wide=sum(map(bool, header)) > 1):
            rows.pop()
        if rows and plain_words(str(next(filter(None, grid.rows[rows[-1]]), ""))) in _TOTALS:
            rows.pop()
        if not rows:
            raise InputError(f"{self.name} has a header but no rows. Add the rows.")
        for i in rows:
            if any(value != "" for value in grid.rows[i][len(header) :]):
                raise without_header(grid.cell(i, len(header)))
        columns = []
        for j, role in enumerate(roles):
            below = "" if unit_row is None else grid.cell(unit_row, j).text
            unit, label = find_unit(plain_words(f"{header[j]} {below}"))
            heading = replace(grid.cell(top, j), value=header[j])
            columns.append(SheetColumn(role, heading, unit, label, tuple(grid.cell(i, j) for i in rows)))
        return columns

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def row_place(self, row: int) -> str:
        """Return the file and the number of a row, for messages."""
        return re.sub(r"cell [A-Z]+(?=[0-9]+$)", "row ", self.columns[0].cells[row].place)

    def keep(self, rows: Sequence[int]) -> None:
        self.columns = [replace(x, cells=tuple(x.cells[row] for row in rows)) for x in self.columns]

    def disuse(self, columns: Sequence[SheetColumn]) -> None:
        """Take their roles from some columns, so that nothing reads them."""
        self.columns = [replace(column, role="") if column in columns else column for column in self.columns]

    def ignore(self, columns: Sequence[SheetColumn]) -> None:
        """Keep some columns from being read, and from being listed as unused."""
        self.columns = [replace(column, role="ignored") if column in columns else column for column in self.columns]

    def prefer(self, role: str, *patterns: str) -> None:
        """Narrow down the columns of a role, by each pattern in turn that some of their headers match."""
        for pattern in patterns:
            columns = self.all(role)
            others = [column for column in columns if not re.search(pattern, plain_words(column.header.text))]
            if len(others) < len(columns):
                self.disuse(others)

    def all(self, role: str) -> list[SheetColumn]:
        return [column for column in self.columns if column.role == role]

    def one(self, role: str) -> SheetColumn | None:
        found = self.all(role)
        if len(found) > 1:
            headers = " and ".join(f"'{column.header.text}'" for column in found)
            raise InputError(f"{self.name}: columns {headers} both seem to give the {role}. Remove or rename one.")
        return found[0] if found else None

    def cells(self, role: str) -> tuple[Cell, ...]:
        """Return a column's cells; blank ones if there is no such column."""
        column = self.one(role)
        return column.cells if column else (Cell("", self.name),) * len(self)

    def unused(self) -> list[str]:
        """Return a warning if there are columns that nothing reads."""
        headers = [f"'{c.header.text}'" for c in self.columns if not c.role and c.header.text]
        return (
            [say("{name}: these columns are not used: {names}.", name=self.name, names=listing(headers))]
            if headers
            else []
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        texts = ("", "ignored", *_IDS)
        return decimal_mark(cell for column in self.columns if column.role not in texts for cell in column.cells)

    def numbers(self, column: SheetColumn, factors: Mapping[str, float] | None = None, unit: str = "") -> Floats:
        """Read a column, with NaN for blanks. With `factors`, convert from its own unit or else from `unit`."""
        mark, values = decimal_mark(column.cells) or self._decimal_mark, []
        if factors is not None and (column.unit or unit) not in factors:
            raise InputError(
                f"{column.header.place}: '{column.header.text}' needs one of these units: {', '.join(factors)}."
            )
        for cell in column.cells:
            if cell.text.casefold() in _BLANKS:
                values.append(np.nan)
                continue
            usual = "." if self._grid.point_is_decimal and "," not in cell.text else None
            number, written = read_number(cell, mark or usual)
            own = find_unit(plain_words(written))[0] if written else column.unit or unit
            if written and (own not in factors if factors else own != column.unit or not own):
                raise InputError(f"{cell.place}: the unit in '{cell.text}' does not fit here. Write the number alone.")
            values.append(number * (factors[own] if factors else 1.0))
        return np.array(values)

    def quantities(self, role: str, units: Units, kind: str) -> Floats:
        """Read a column in SI, taking the model's unit where the header has none. All NaN if it is absent."""
        column = self.one(role)
        if column is None:
            return np.full(len(self), np.nan)
        self.assume_unit(column, units.symbol(kind))
        return self.numbers(column, units.factors(kind), units.own(kind))

    def assume_unit(self, column: SheetColumn, unit: str) -> None:
        """Record the unit in which a column's bare numbers are read, if it has any."""
        if column.has_bare_numbers:
            self.assumed_units[column.header.text] = unit


def without_header(cell: Cell) -> InputError:
    """Return the error for a value to the right of the last header."""
    return InputError(
        f"{cell.place} has no header. If the row has decimal commas, separate the columns with semicolons."
    )


def role_of(header: str | float, vocabulary: Vocabulary) -> str:
    """Return what a header says that its column holds; empty if that is not known."""
    words = plain_words(str(header))
    return next((role for role, pattern in vocabulary.items() if re.search(rf"\b(?:{pattern})\b", words)), "")


def _roles(row: list[str | float], vocabulary: Vocabulary) -> list[str]:
    """Return the role of each header. One such as "$/LF" or "total_fcfa_per_m" heads prices if nothing else does."""
    roles = [role_of(value, vocabulary) for value in row]
    if "price" in roles or "price" not in vocabulary:
        return roles
    for column, value in enumerate(row):
        if roles[column] in ("", "material") and names_money(str(value)):
            roles[column] = "price"
    return roles


def names_money(text: str) -> bool:
    """Whether a header names a currency."""
    return bool(re.search("[$€£]", text) or _CURRENCIES.search(plain_words(text)))


def _is_unit_row(row: list[str | float], roles: list[str]) -> bool:
    """Whether a row holds units or currencies, and neither a number nor an ID."""
    words = [plain_words(str(value)) for value in row]
    if any(re.search(r"(?<!m)[0-9]", text) or (text and role in _IDS) for text, role in zip(words, roles)):
        return False
    return any(find_unit(text)[0] or str(value) in tuple("$€£%") for text, value in zip(words, row))


def _is_stacked(grid: Grid, top: int, vocabulary: Vocabulary) -> bool:
    """Whether a header takes two rows as EPANET's do, with "Link ID" in the lower one beside the units."""
    if top + 1 >= len(grid.rows) or not any(grid.rows[top]):
        return False
    has_ids = False
    for upper, lower in zip_longest(grid.rows[top], grid.rows[top + 1], fillvalue=""):
        if upper == "":
            has_ids |= role_of(lower, vocabulary) in _IDS
        elif lower != "" and not _is_unit(str(lower)):
            return False
    return has_ids


def _is_unit(text: str) -> bool:
    """Whether a cell holds only a unit, be it one that nothing reads, such as mg/L."""
    words = plain_words(text)
    is_known = any(re.fullmatch(pattern, words) for pattern in _UNIT_WORDS)
    return is_known or re.fullmatch(r"\S+/\S+|%|percent|h(ou)?rs|horas|heures", text) is not None


def _stacked(upper: list[str | float], lower: list[str | float]) -> list[str | float]:
    return [f"{above} {below}".strip() for above, below in zip_longest(upper, lower, fillvalue="")]


def _is_title(grid: Grid, top: int, vocabulary: Vocabulary) -> bool:
    """A title such as "Pipes to size" can pass for a header of one column."""
    filled = [value for value in grid.rows[top] if value != ""]
    following = next((row for row in grid.rows[top + 1 :] if any(row)), [])
    below = [role_of(value, vocabulary) for value in following if not re.search(r"[0-9]", str(value))]
    if len(filled) != 1:
        return False
    return any(below) or len(plain_words(str(filled[0])).split()) > 3 or _is_stacked(grid, top + 1, vocabulary)


def _is_note(row: list[str | float], apart: bool, wide: bool) -> bool:
    filled = [value for value in row if value != ""]
    return len(filled) == 1 and isinstance(filled[0], str) and (apart or wide) and len(filled[0].split()) > 2
