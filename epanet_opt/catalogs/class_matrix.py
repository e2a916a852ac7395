"""Lists with the sizes down the side and the classes across the top, rewritten with one row for each product.

      SDR 17 / PN 10     SDR 11 / PN 16              DN    Wall   Price   class
DN    Wall    Price      Wall    Price       ->      110   6.6    7.3     SDR 17 / PN 10
110   6.6     7.3        10      10.9                110   10     10.9    SDR 11 / PN 16
"""

import re
from collections import Counter
from dataclasses import dataclass, replace

from epanet_opt.catalogs.bores import DIAMETERS
from epanet_opt.catalogs.dimension_ratios import DIMENSION_RATIO
from epanet_opt.errors import InputError
from epanet_opt.spreadsheet.cells import Cell, Grid, grid_of_cells
from epanet_opt.spreadsheet.sheet import (
    HEADER_ROWS,
    Vocabulary,
    find_unit,
    names_money,
    plain_words,
    role_of,
    without_header,
)

_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_UNIT = r"(?:bar|psi|[km]pa|atm)(?![a-z])"
_PRESSURE = re.compile(rf"(?i)(?<![a-z])(?:pn|classe?|clase|c-)[ .:_-]*{_NUMBER}(?: ?{_UNIT})?|{_NUMBER} ?{_UNIT}")
#: What ends the heading of a row of bare classes, as in "PN (bar) | 10 | 16" or "DN / SDR | 17 | 11".
_KEY = re.compile(rf"(?i)(?<![a-z])(?P<key>s?i?dr|rde?|pn|classe?|clase)\W*(?P<unit>{_UNIT})?\W*$")
_MATERIAL = re.compile(r"(?i)\b(?:hd)?pe ?(?:80|100)\b|\b(?:hdpe|pead|pehd|u?pvc|d?ips)\b")
#: What a title says that a price is for, as in "USD per metre" or "$/m".
_PER = re.compile(r"(?i)\b(?:per|por|par|au)\b(?:[^,;()]|,(?=[0-9]))*|/ ?(?:ml?|ft|lf|kg)\b")
#: A column of one of these cannot serve several classes.
_BY_CLASS = ("price", "wall", "minimum wall", "inner diameter")
_SAYS_NOTHING = re.compile(r"(pipes?|tubos?|tubes?)?( ?(s|series?) ?[0-9 ]+)?")
_NOT_MADE = re.compile(r"(?i)[-–—x*]*|n[/.]?[ad]\.?")


@dataclass(frozen=True)
class _Class:
    """The label over some columns."""

    ratio: str = ""
    pressure: str = ""
    material: str = ""

    @property
    def text(self) -> str:
        return " / ".join(filter(None, (self.ratio, self.pressure)))


@dataclass(frozen=True)
class _Column:
    index: int
    header: Cell
    #: None for a column that all classes share.
    label: _Class | None


def unfold(grid: Grid, vocabulary: Vocabulary, price_header: str | None) -> Grid:
    """Return a matrix as a plain table, and any other grid as it is.

    If `price_header` heads the prices of just one class, the other classes are left out.
    """
    class_row = next((row for row in range(min(len(grid.rows), HEADER_ROWS)) if _is_class_row(grid, row)), None)
    if class_row is None or _is_product(grid, class_row, vocabulary):
        return grid
    top, end = _header_rows(grid, class_row)
    columns = _read_header(grid, top, class_row, end, vocabulary)
    shared_roles = {role_of(column.header.text, vocabulary) for column in columns if column.label is None}
    if shared_roles.isdisjoint(DIAMETERS) or "price" in shared_roles:
        return grid
    rows = _body_rows(grid, top, end, width=1 + max(column.index for column in columns if column.header.text))
    chosen = [x for x in columns if x.label and price_header == grid.cell(end - 1, x.index).text]
    if len(chosen) == 1:
        named = replace(chosen[0], header=grid.cell(end - 1, chosen[0].index))
        columns = [named if x is chosen[0] else x for x in columns if x.label in (None, named.label)]
    title = [[grid.cell(row, index) for index in range(len(grid.rows[row]))] for row in range(top)]
    return grid_of_cells(grid, title + _products(grid, columns, rows, vocabulary))


def _texts(grid: Grid, row: int) -> list[str]:
    """Return a row as wide as the header can be, with "PN | 10 | 16" spelt out as "PN 10 | PN 16"."""
    width = max(map(len, grid.rows[: 2 * HEADER_ROWS]))
    texts = [grid.cell(row, index).text for index in range(width)]
    filled = [index for index, text in enumerate(texts) if text]
    figures = [index for index in filled if re.fullmatch(_NUMBER, texts[index])]
    if len(figures) < 2 or figures[0] == filled[0]:
        return texts
    heading = filled[filled.index(figures[0]) - 1]
    if found := _KEY.search(texts[heading]):
        for index in figures:
            texts[index] = f"{found['key']} {texts[index]} {found['unit'] or ''}".strip()
        texts[heading] = texts[heading][: found.start()].strip(" /\\")
    return texts


def _label(text: str) -> _Class | None:
    matches = DIMENSION_RATIO.search(text), _PRESSURE.search(text)
    if not any(matches):
        return None
    ratio, pressure = (found[0].replace("_", " ") if found else "" for found in matches)
    return _Class(ratio, pressure, " ".join(_MATERIAL.findall(text)))


def _without_label(text: str) -> str:
    for pattern in (DIMENSION_RATIO, _PRESSURE, _MATERIAL):
        text = pattern.sub("", text)
    return text.replace("()", "").strip(" _/,;:-")


def _has_figures(texts: list[str]) -> bool:
    """Whether a row holds a size or a price, and so is no header."""
    return any(re.match(r"(?i)\W*(dn|ø)?\W*[0-9]", text) and not _label(text) for text in texts)


def _is_class_row(grid: Grid, row: int) -> bool:
    texts = _texts(grid, row)
    labels = [label for text in texts if (label := _label(text))]
    ratios = {label.ratio for label in labels if label.ratio}
    pressures = {label.pressure for label in labels if label.pressure}
    materials = {label.material for label in labels if label.material}
    return max(len(ratios), len(pressures), len(materials)) > 1 and not _has_figures(texts)


def _is_product(grid: Grid, row: int, vocabulary: Vocabulary) -> bool:
    """Whether a row such as "PE100 SDR | 63 | 11" belongs to a plain list: each figure has a header, one of sizes."""
    figures = [index for index in range(len(grid.rows[row])) if _has_figures([grid.cell(row, index).text])]
    for above in range(row):
        headers = [grid.cell(above, index).text for index in figures]
        has_size = any(role_of(header, vocabulary) in DIAMETERS for header in headers)
        if has_size and all(headers) and len(set(headers)) == len(headers):
            return True
    return False


def _header_rows(grid: Grid, class_row: int) -> tuple[int, int]:
    """Return the first row of the header, and the row after its last."""
    top, end = class_row, class_row + 1
    above = _texts(grid, class_row - 1) if class_row else []
    # A title fills the first cell alone.
    if any(above[1:]) and not _has_figures(above):
        top -= 1
    for row in range(end, min(len(grid.rows), class_row + HEADER_ROWS)):
        texts = _texts(grid, row)
        if _has_figures(texts):
            break
        if any(texts):
            end = row + 1
    return top, end


def _read_header(grid: Grid, top: int, class_row: int, end: int, vocabulary: Vocabulary) -> list[_Column]:
    rows = [_texts(grid, row) for row in range(class_row, end)]
    own = [_own_header(texts, vocabulary) for texts in zip(*rows)]
    labels = _labels_by_column(grid, class_row, rows, own, vocabulary)
    above = _texts(grid, top) if top < class_row else [""] * len(own)
    title = " ".join(text for row in range(top) for text in _texts(grid, row) if text)
    columns, spanning = [], ""
    for index, (text, label) in enumerate(zip(own, labels)):
        spanning = (above[index] or spanning) if label else above[index]
        if not role_of(text, vocabulary):
            text = f"{spanning} {text}".strip()
        if label and labels.count(label) == 1 and not role_of(text, vocabulary):
            text = _price_header(text, title, grid.cell(class_row, index), vocabulary)
        columns.append(_Column(index, replace(grid.cell(end - 1, index), value=text), label))
    return columns


def _own_header(texts: tuple[str, ...], vocabulary: Vocabulary) -> str:
    """Return a column's header without its class: "Price" of "Price PN 10", but nothing of "SDR 11 S 5"."""
    parts: list[str] = []
    unknown: list[str] = []
    for text in filter(None, texts):
        rest = _without_label(text)
        if parts and _repeats_unit(text, parts[-1]):
            continue
        if not _label(text):
            parts.append(text)
        elif role_of(rest, vocabulary) or find_unit(plain_words(rest))[0] or names_money(rest):
            parts.append(rest)
        elif not _SAYS_NOTHING.fullmatch(plain_words(rest)):
            unknown.append(rest)
    # "Weight PN 10" must not pass for a bare class, under which figures are prices.
    return " ".join(parts or unknown)


def _repeats_unit(text: str, above: str) -> bool:
    """Whether a cell in a row of units adds nothing to a header that has its own."""
    unit = find_unit(plain_words(above))[0]
    return bool(unit) and plain_words(text) in ("", unit)


def _labels_by_column(
    grid: Grid, class_row: int, rows: list[list[str]], headers: list[str], vocabulary: Vocabulary
) -> list[_Class | None]:
    """Return the class of each column. A merged label is held by one cell, and stands for the columns beside it."""
    written = [_merged(texts, grid.cell(class_row, index)) for index, texts in enumerate(zip(*rows))]
    counts = Counter(headers)
    repeated = [index for index, text in enumerate(headers) if text and counts[text] > 1]
    starts = [index for index, label in enumerate(written) if label]
    # A label that is centred, not merged, stands to the right of its first column.
    shift = max(starts[0] - repeated[0], 0) if repeated else 0
    last = max([*starts, *repeated])
    labels: list[_Class | None] = []
    current = None
    for index, text in enumerate(headers):
        label = written[index + shift] if index + shift < len(written) else None
        current = label or current
        is_shared = index > last and role_of(text, vocabulary) not in _BY_CLASS
        labels.append(None if is_shared or not (text or label) else current)
    return labels


def _merged(texts: tuple[str, ...], cell: Cell) -> _Class | None:
    """Return the one class that the rows of a header give a column, as with the SDR above the PN."""
    labels = [label for text in texts if (label := _label(text))]
    if not labels:
        return None
    parts = []
    for given in zip(*((label.ratio, label.pressure, label.material) for label in labels)):
        different = list(dict.fromkeys(filter(None, given)))
        if len(different) > 1:
            raise InputError(f"{cell.place}: the column is headed both {' and '.join(different)}. Keep one of them.")
        parts.append("".join(different))
    return _Class(*parts)


def _price_header(text: str, title: str, cell: Cell, vocabulary: Vocabulary) -> str:
    """Return a header for figures that stand under a class alone. They are prices only if something says so."""
    if names_money(text):
        return f"price {text}"
    if text:
        return text
    if not (names_money(title) or re.search(rf"\b(?:{vocabulary['price']})\b", plain_words(title))):
        raise InputError(
            f"{cell.place}: nothing says what the figures under '{cell.text}' are. If they are prices, "
            "put a title such as 'Price per m' above the table."
        )
    lengths = (found[0].strip() for found in _PER.finditer(title))
    return " ".join(["price", *lengths])


def _body_rows(grid: Grid, top: int, end: int, width: int) -> list[int]:
    """Return the rows below the header, but for its repeats on later pages."""
    header = grid.rows[top:end]
    rows = [row for row in range(end, len(grid.rows)) if grid.rows[row] not in header]
    for row in rows:
        if _is_class_row(grid, row):
            raise InputError(f"{grid.cell(row, 0).place}: other classes begin here. Put all of them in one table.")
        if any(value != "" for value in grid.rows[row][width:]):
            raise without_header(grid.cell(row, width))
    return rows


def _products(grid: Grid, columns: list[_Column], rows: list[int], vocabulary: Vocabulary) -> list[list[Cell]]:
    """Return a header, and a row for each size of each class that has a price."""
    shared = [column for column in columns if column.label is None]
    headers: dict[str, Cell] = {}
    groups: dict[_Class, dict[str, int]] = {}
    for column in columns:
        if column.label is None:
            continue
        words, group = plain_words(column.header.text), groups.setdefault(column.label, {})
        if words in group:
            raise InputError(
                f"{column.header.place}: {column.label.text} has '{column.header.text}' twice. "
                "Put each class over the first of its columns."
            )
        group[words] = column.index
        headers.setdefault(words, column.header)
    prices = [words for words in headers if role_of(words, vocabulary) == "price" or names_money(headers[words].text)]
    corner = next(iter(headers.values()))
    added = ["class", "material"] if any(label.material for label in groups) else ["class"]
    table = [[*(column.header for column in shared), *headers.values(), *(replace(corner, value=x) for x in added)]]
    for label, group in groups.items():
        for row in rows:
            cells = {words: grid.cell(row, index) for words, index in group.items()}
            if all(_NOT_MADE.fullmatch(cells[words].text) for words in prices or headers if words in cells):
                continue
            blank = replace(next(iter(cells.values())), value="")
            product = [_shared_cell(grid, row, column, label, vocabulary) for column in shared]
            product += [cells.get(words, blank) for words in headers]
            product += [replace(blank, value=text) for text in (label.text, label.material)[: len(added)]]
            table.append(product)
    return table


def _shared_cell(grid: Grid, row: int, column: _Column, label: _Class, vocabulary: Vocabulary) -> Cell:
    """Return a cell that all classes share. A name takes the class, to tell the products apart."""
    cell = grid.cell(row, column.index)
    if cell.text and role_of(column.header.text, vocabulary) == "name":
        return replace(cell, value=f"{cell.text} {label.text}")
    return cell
