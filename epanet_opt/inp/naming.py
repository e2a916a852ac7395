"""The IDs of new elements: the ID of an old one, a suffix and, if that is taken, a number."""

import re
from collections.abc import Iterator
from itertools import count

from epanet_opt.files import encode
from epanet_opt.inp.document import LINK_SECTIONS, MAX_ID_BYTES, NODE_SECTIONS, Document, keyword


def caseless(name: str) -> str:
    """Return an ID as the EPANET GUI compares it. The engines tell capitals from small letters, but it does not."""
    return name.casefold()


def taken_ids(document: Document) -> set[str]:
    """Return, `caseless`, the IDs of a file's nodes, links, curves, patterns and rules."""
    sections = (*NODE_SECTIONS, *LINK_SECTIONS, "CURVES", "PATTERNS")
    names = [row.tokens[0] for section in sections for row in document.rows(section)]
    names += [row.tokens[-1] for row in document.rows("RULES") if keyword(row.tokens[0], "RULE")]
    return set(map(caseless, names))


def possible_ids(base: str, suffix: str, encoding: str) -> Iterator[str]:
    """Yield the IDs that a new element may get, in order of preference, each within EPANET's length limit."""
    stem = re.sub(r"\s", "_", base)
    for number in count(1):
        ending = suffix if number == 1 else f"{suffix}{number}"
        while len(encode(stem + ending, encoding)) > MAX_ID_BYTES:
            stem = stem[:-1]
        yield stem + ending
