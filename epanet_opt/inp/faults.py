"""Reading a faulty .inp to its end, so that all that is wrong with it is told at once."""

import contextlib
import re
from collections.abc import Iterator, Mapping

from epanet_opt.errors import InputError
from epanet_opt.inp.document import Document, Row

_MOST_LISTED = 50


class LenientDocument(Document):
    """Notes each fault, and goes on with a harmless value. What is read from it must not be used."""

    def __init__(self, document: Document) -> None:
        vars(self).update(vars(document))
        #: By line, the first fault on it: any other may only follow from that. Those of the whole file come first.
        self.faults: dict[int, str] = {}

    def note(self, error: InputError) -> None:
        line = re.match(rf"{re.escape(self.name)}, line (\d+):", str(error))
        self.faults.setdefault(int(line[1]) if line else -len(self.faults), str(error))

    @contextlib.contextmanager
    def going_on(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.note(error)

    def number(self, row: Row, column: int, what: str, default: float | None = None) -> float:
        with self.going_on():
            return super().number(row, column, what, default)
        return 1.0

    def positive(self, row: Row, column: int, what: str) -> float:
        with self.going_on():
            return super().positive(row, column, what)
        return 1.0

    def not_negative(self, row: Row, column: int, what: str, default: float | None = None) -> float:
        with self.going_on():
            return super().not_negative(row, column, what, default)
        return 1.0

    def lookup(self, row: Row, column: int, what: str, known: Mapping[str, int]) -> int:
        if len(self.faults) > _MOST_LISTED and row.tokens[column : column + 1] and row.tokens[column] not in known:
            known = {}  # No hint would be shown, and each is a search through every ID.
        if what not in ("node", "pattern"):
            return super().lookup(row, column, what, known)
        with self.going_on():
            return super().lookup(row, column, what, known)
        self.has_loose_ends |= what == "node"
        return 0

    def all_faults(self) -> InputError:
        texts = [text for _, text in sorted(self.faults.items())]
        shown = [*texts[:_MOST_LISTED], *[f"and {len(texts) - _MOST_LISTED:,} more."] * (len(texts) > _MOST_LISTED)]
        return InputError("\n  ".join([f"{self.name} has {len(texts):,} errors:", *shown]))
