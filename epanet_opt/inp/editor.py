"""Edits applied to the original text: whatever is not edited keeps its bytes."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from epanet_opt.files import encode
from epanet_opt.inp import geometry
from epanet_opt.inp.document import (
    HYDRAULIC_SECTIONS,
    LINK_SECTIONS,
    NODE_SECTIONS,
    TOKEN,
    Row,
    is_number,
    keyword,
    parsed,
)
from epanet_opt.inp.naming import caseless, possible_ids, taken_ids
from epanet_opt.inp.reader import parse_inp
from epanet_opt.network import Network

Field = str | float


def _text(value: Field) -> str:
    if isinstance(value, str):
        return f'"{value}"' if " " in value else value
    return f"{value:.10g}"


class Editor:
    """Collects changes to a network's file. Values are in the file's own units."""

    def __init__(self, network: Network) -> None:
        self.document = parsed(network.source, network.name)
        self._path = network.path
        self._lines = list(self.document.lines)
        self._after: defaultdict[int, list[str]] = defaultdict(list)
        self._new_sections: defaultdict[str, list[str]] = defaultdict(list)
        self._newline = "\r\n" if self._lines[0].endswith("\r\n") else self._lines[0][-1]

    @cached_property
    def _taken(self) -> set[str]:
        return taken_ids(self.document)

    @cached_property
    def link_rows(self) -> list[Row]:
        """The row that defines each link, by link index."""
        return [row for section in LINK_SECTIONS for row in self.document.rows(section)]

    @cached_property
    def node_rows(self) -> list[Row]:
        """The row that defines each node, by node index."""
        return self.document.rows(NODE_SECTIONS[0]) + self.document.rows(*NODE_SECTIONS[1:])

    @cached_property
    def vertices(self) -> dict[str, list[tuple[Row, geometry.Point]]]:
        return geometry.vertices(self.document)

    def tokens(self, row: Row) -> list[str]:
        """Return a row's tokens with the edits so far."""
        return [quoted or bare for quoted, bare in TOKEN.findall(self._lines[row.line].partition(";")[0])]

    def set(self, row: Row, column: int, value: Field) -> None:
        """Replace one token, or add it just past the row's end. An equal number keeps its spelling."""
        line, text = self._lines[row.line], _text(value)
        found = list(TOKEN.finditer(line.partition(";")[0]))
        if column == len(found):
            self._lines[row.line] = f"{line[: found[-1].end()]}  {text}{line[found[-1].end() :]}"
            return
        old = found[column]
        if isinstance(value, str) or not is_number(old[0]) or float(old[0]) != float(text):
            self._lines[row.line] = line[: old.start()] + text + line[old.end() :]

    def remove(self, row: Row, columns: slice) -> None:
        """Delete some tokens, with the space before them."""
        line = self._lines[row.line]
        found = list(TOKEN.finditer(line.partition(";")[0]))
        self._lines[row.line] = line[: found[columns.start - 1].end()] + line[found[columns][-1].end() :]

    def set_pipe_status(self, link: int, word: str) -> None:
        """Open or close a pipe, both in its own row and in [STATUS]."""
        row = self.link_rows[link]
        tokens = self.tokens(row)
        if len(tokens) == 6:
            self.set(row, 6, 0)
        self.set(row, 6 if len(tokens) == 7 and not is_number(tokens[6]) else 7, word)
        for status in self.document.rows("STATUS"):
            if status.tokens[0] == tokens[0]:
                self.set(status, 1, word)

    def comment_out(self, row: Row) -> None:
        self._lines[row.line] = ";" + self._lines[row.line]

    def add(self, section: str, fields: Iterable[Field], after: Row | None = None) -> None:
        """Add a row after a given one, or at the end of its section, which is created if need be."""
        text = " " + "  ".join(map(_text, fields)) + self._newline
        if after is not None:
            self._after[after.line].append(text)
        elif section in self.document.headings:
            self._after[self._end_of(section)].append(text)
        else:
            self._new_sections[section].append(text)

    def _end_of(self, section: str) -> int:
        rows = self.document.sections.get(section)
        line = self.document.headings[section]
        if rows and rows[-1].line > line:
            return rows[-1].line
        while line + 1 < len(self._lines) and self.document.lines[line + 1].lstrip().startswith(";"):
            line += 1  # Below the column headings of an empty section.
        return line

    def copy_link_rows(self, name: str, to: list[str]) -> None:
        """Give new links the tag, the leakage and the reaction rates of an existing one."""
        for section, row, column in self._rows_about_links.get(name, ()):
            for other in to:
                self.add(section, [*row.tokens[:column], other, *row.tokens[column + 1 :]], after=row)

    @cached_property
    def _rows_about_links(self) -> dict[str, list[tuple[str, Row, int]]]:
        found = defaultdict(list)
        for section, column, stems in (
            ("TAGS", 1, ("LINK",)),
            ("REACTIONS", 1, ("BULK", "WALL")),
            ("LEAKAGE", 0, ("",)),
        ):
            for row in self.document.rows(section):
                if len(row.tokens) == 3 and keyword(row.tokens[0], *stems) is not None:
                    found[row.tokens[column]].append((section, row, column))
        return found

    def reserve(self, names: Iterable[str]) -> None:
        """Keep `new_id` from giving these."""
        self._taken.update(map(caseless, names))

    def new_id(self, base: str, suffix: str) -> str:
        """Return an ID that is not in use, whether in capitals or in small letters."""
        names = possible_ids(base, suffix, self.document.encoding)
        name = next(name for name in names if caseless(name) not in self._taken)
        self._taken.add(caseless(name))
        return name

    def to_network(self) -> Network:
        return parse_inp(self.to_bytes(), self.document.name, self._path)

    def to_bytes(self) -> bytes:
        after = defaultdict(list, {line: list(rows) for line, rows in self._after.items()})
        for section, rows in self._new_sections.items():
            # EPANET wants things defined before they are used, so follow the sections that come first.
            known = section in HYDRAULIC_SECTIONS
            earlier = HYDRAULIC_SECTIONS[: HYDRAULIC_SECTIONS.index(section)] if known else HYDRAULIC_SECTIONS
            line = max(self._end_of(name) for name in earlier if name in self.document.headings)
            after[line] += [self._newline, f"[{section}]{self._newline}", *rows]
        lines = list(self._lines)
        for line, rows in after.items():
            ending = "" if lines[line].endswith(("\n", "\r")) else self._newline
            lines[line] += ending + "".join(rows)
        return encode("".join(lines), self.document.encoding)
