"""An .inp as lines and rows of tokens, with everything needed to write the same bytes again."""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import NamedTuple, TypeVar

from epanet_opt.errors import InputError, suggestion
from epanet_opt.files import decode
from epanet_opt.language import say

MAX_ID_BYTES = 31
#: EPANET reads no more than this of a line.
MAX_LINE_BYTES = 1023

#: The sections that decide the hydraulics, in an order that every EPANET accepts.
HYDRAULIC_SECTIONS = (
    *("JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES", "DEMANDS", "STATUS", "PATTERNS"),
    *("CURVES", "CONTROLS", "RULES", "ENERGY", "EMITTERS", "LEAKAGE", "TIMES", "OPTIONS"),
)
OTHER_SECTIONS = (
    *("TITLE", "TAGS", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "REPORT", "ROUGHNESS"),
    *("COORDINATES", "VERTICES", "LABELS", "BACKDROP", "END"),
)
NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\n|\r)|[^\r\n]+")
TOKEN = re.compile(r'"([^"\r\n]*)"?|([^ \t\r\n\x00\x1a]+)')
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")

_Item = TypeVar("_Item")
_Read = TypeVar("_Read")


class Row(NamedTuple):
    #: Index into `Document.lines`.
    line: int
    tokens: list[str]


class Document:
    """The text of an .inp, split into sections.

    `quirks` says why EPANET would not read the file as it stands, though its meaning is plain.
    """

    #: Whether reading went on past a link's unknown end, so that nodes may only seem to be unconnected.
    has_loose_ends = False

    def __init__(self, data: bytes, name: str) -> None:
        text, self.encoding = decode(data, name)
        self.name = name
        self.lines: list[str] = _LINE.findall(text)
        self.sections: defaultdict[str, list[Row]] = defaultdict(list)
        #: The line of each section's last heading.
        self.headings: dict[str, int] = {}
        #: By line: the section that it opens.
        self.heading_at: dict[int, str] = {}
        self.quirks: list[str] = []
        self._split()
        if "\n" not in text:
            self.quirks.append(say("its lines end in a bare carriage return"))

    def _split(self) -> None:
        rows: list[Row] = []
        preamble = rows
        for number, line in enumerate(self.lines):
            if "\x00" in line.rstrip("\x00\r\n"):
                raise InputError(
                    f"{self.name} is not a text file. In EPANET, use File > Export > Network to get an .inp."
                )
            if len(line) > MAX_LINE_BYTES:
                self.quirks.append(
                    say(
                        "line {number} is longer than {max_line_bytes} characters",
                        number=number + 1,
                        max_line_bytes=MAX_LINE_BYTES,
                    )
                )
            content = line.partition(";")[0]
            if content.isascii() and '"' not in content and line.endswith("\n"):
                tokens = content.split()
            else:
                tokens = [quoted or bare for quoted, bare in TOKEN.findall(content) if quoted or bare]
            if not tokens:
                continue
            if not tokens[0].startswith("["):
                rows.append(Row(number, tokens))
                continue
            section = self._section_name(number, "".join(tokens))
            self.headings[section], self.heading_at[number] = number, section
            if section == "END":
                break
            rows = self.sections[section]
        if preamble and self.headings:
            self.quirks.append(say("line {line} is text before the first section", line=preamble[0].line + 1))

    def _section_name(self, number: int, heading: str) -> str:
        name = heading[1:].partition("]")[0].upper()
        if name in HYDRAULIC_SECTIONS or name in OTHER_SECTIONS:
            if not self.lines[number].lstrip().upper().startswith(f"[{name}]"):
                self.quirks.append(
                    say("the heading on line {number} is not written as [{name}]", number=number + 1, name=name)
                )
            return name
        # Passing over a misspelt [DEMAND] would change the hydraulics without a word.
        if difflib.get_close_matches(name, HYDRAULIC_SECTIONS, cutoff=0.8):
            hint = suggestion(name, HYDRAULIC_SECTIONS)
            raise InputError(f"{self.name}, line {number + 1}: unknown section [{name}].{hint}")
        self.quirks.append(
            say("section [{name}] on line {number} is not one of EPANET's", name=name, number=number + 1)
        )
        return name

    def rows(self, *sections: str) -> list[Row]:
        """Return the rows of some sections, in file order."""
        found = [row for section in sections for row in self.sections.get(section, ())]
        return sorted(found) if len(sections) > 1 else found

    def error(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.name}, line {row.line + 1}: {message}")

    def going_on(self) -> AbstractContextManager[None]:
        """Mark a step after which reading could go on, if the aim were to find every fault."""
        return nullcontext()

    def each(self, rows: Iterable[_Item], read: Callable[[_Item], _Read]) -> list[_Read]:
        """Read some rows, each as such a step."""
        found = []
        for row in rows:
            with self.going_on():
                found.append(read(row))
        return found

    def token(self, row: Row, column: int, what: str) -> str:
        if column >= len(row.tokens):
            raise self.error(row, f"the row of {row.tokens[0]} ends before its {what}. Complete the row.")
        return row.tokens[column]

    def number(self, row: Row, column: int, what: str, default: float | None = None) -> float:
        """Read a finite number. Without a default, the column must be there."""
        if default is not None and column >= len(row.tokens):
            return default
        text = self.token(row, column, what)
        if is_number(text) and math.isfinite(value := float(text)):
            return value
        remedy = "Write a finite number."
        if is_number(text.replace(",", ".")):
            remedy = "It has a decimal comma; EPANET needs a decimal point."
        raise self.error(row, f"the {what} of {row.tokens[0]} is {text!r}, which is not a number. {remedy}")

    def positive(self, row: Row, column: int, what: str) -> float:
        value = self.number(row, column, what)
        if value <= 0:
            raise self.error(row, f"the {what} of {row.tokens[0]} is {value:g}. It must be above zero.")
        return value

    def not_negative(self, row: Row, column: int, what: str, default: float | None = None) -> float:
        value = self.number(row, column, what, default)
        if value < 0:
            raise self.error(row, f"the {what} of {row.tokens[0]} is {value:g}. It must not be negative.")
        return value

    def lookup(self, row: Row, column: int, what: str, known: Mapping[str, int]) -> int:
        """Return the index of the object that a column refers to."""
        name = self.token(row, column, what)
        if name not in known:
            who = f"{row.tokens[0]} refers to" if column else "the row refers to"
            hint = suggestion(name, known) or " Define it, or correct the ID."
            raise self.error(row, f"{who} {what} {name}, which is not defined.{hint}")
        return known[name]

    def index(self, rows: list[Row], what: str) -> dict[str, int]:
        """Number the IDs in the first column, refusing repeated and overlong ones."""
        index: dict[str, int] = {}
        for position, row in enumerate(rows):
            name = row.tokens[0]
            is_long = len(name if name.isascii() else name.encode(self.encoding, "replace")) > MAX_ID_BYTES
            if index.setdefault(name, position) != position or is_long:
                too_long = f"the ID {name} is longer than EPANET's limit of {MAX_ID_BYTES} characters. Shorten it."
                repeated = f"{what} {name} is also defined on line {rows[index[name]].line + 1}. Rename or delete one."
                with self.going_on():
                    raise self.error(row, too_long if is_long else repeated)
        return index


@lru_cache(maxsize=2)
def parsed(data: bytes, name: str) -> Document:
    """Splitting a large file takes longer than solving it, and one run needs it many times. Nothing changes it."""
    return Document(data, name)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def keyword(token: str, *stems: str) -> str | None:
    """Return the first stem that the token starts with: EPANET matches keywords by their start."""
    upper = token.upper()
    return next((stem for stem in stems if upper.startswith(stem)), None)
