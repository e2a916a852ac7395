"""What EPANET's own readers make of a file, and a copy for them of one that they would reject."""

import re
from itertools import chain

from epanet_opt.files import encode
from epanet_opt.inp.document import HYDRAULIC_SECTIONS, LINK_SECTIONS, NODE_SECTIONS, Document, Row, keyword
from epanet_opt.inp.links import is_disabled, pump_values
from epanet_opt.inp.translations import translations
from epanet_opt.language import say

_REFER_TO_NODES = (*LINK_SECTIONS, "DEMANDS", "EMITTERS")
_REFER_TO_LINKS = ("STATUS", "CONTROLS", "RULES", "LEAKAGE")


def quirks(document: Document) -> list[str]:
    """Return the reasons for which EPANET would reject or misread a file that we understand."""
    found = list(document.quirks)
    defined = document.rows(*NODE_SECTIONS, *LINK_SECTIONS)
    quoted = next((row for row in defined if '"' in document.lines[row.line].partition(";")[0]), None)
    if quoted:
        found.append(say("line {line} has an ID in quotes", line=quoted.line + 1))
    for sections, users in ((NODE_SECTIONS, _REFER_TO_NODES), (LINK_SECTIONS, _REFER_TO_LINKS)):
        early = _first_early_reference(document, sections, users)
        if early:
            found.append(say("line {line} refers to a node or link that is defined further down", line=early.line + 1))
    return found


def _first_early_reference(document: Document, sections: tuple[str, ...], users: tuple[str, ...]) -> Row | None:
    first_use = min((document.sections[name][0].line for name in users if document.sections.get(name)), default=0)
    late = {row.tokens[0]: row.line for row in document.rows(*sections) if row.line > first_use > 0}
    for section in users if late else ():
        columns = slice(1, 3) if section in (*LINK_SECTIONS, "CONTROLS", "RULES") else slice(0, 1)
        for row in document.rows(section):
            if any(late.get(token, -1) > row.line for token in row.tokens[columns]):
                return row
    return None


def uses_2_3_syntax(document: Document) -> bool:
    """Whether the file has something that EPANET 2.2 does not read."""
    options = document.rows("OPTIONS")
    return (
        "LEAKAGE" in document.headings
        or any(is_disabled(row) for row in document.rows("CONTROLS", "RULES"))
        or any(keyword(row.tokens[4], "PCV") for row in document.rows("VALVES"))
        or any(keyword(row.tokens[0], "BACK") or keyword(row.tokens[-1], "CMS", "BAR", "FEET") for row in options)
    )


def _pumps_without_idle_power(document: Document) -> dict[int, list[str]]:
    """Return, by line, the rows of the pumps that have both a curve and a power, less the power."""
    rows = {}
    for row in document.rows("PUMPS"):
        values = pump_values(row)
        if "HEAD" in values and "POWER" in values:
            del values["POWER"]
            rows[row.line] = [*row.tokens[:3], *chain.from_iterable(values.items())]
    return rows


def engine_copy(document: Document, bare: bool = False) -> bytes:
    """Return the bytes to hand to EPANET.

    They are the file's own, less the lines that make EPANET read or write other files, the disabled controls, which
    2.3.5 obeys, and the power of a pump with a curve, which 2.2 obeys. Words in other languages are put into EPANET's.
    A file with quirks, or a `bare` copy, has only the hydraulic sections.
    """
    dropped = {row.line for row in document.rows("OPTIONS") if keyword(row.tokens[0], "HYDR", "MAP")}
    dropped |= {row.line for row in document.rows("REPORT") if keyword(row.tokens[0], "FILE")}
    dropped |= {row.line for row in document.rows("CONTROLS") if is_disabled(row)}
    translated = {each.row.line: each.tokens for each in translations(document)}
    translated |= _pumps_without_idle_power(document)
    if not bare and not quirks(document):
        changed = {number: " ".join(tokens) + "\n" for number, tokens in translated.items()}
        changed |= dict.fromkeys(dropped, "\n")
        text = "".join(changed.get(number, line) for number, line in enumerate(document.lines))
        return encode(text, document.encoding)

    aliases: dict[str, str] = {}

    def plain(token: str) -> str:
        return aliases.setdefault(token, f"~{len(aliases)}~") if re.search(r"[ \t]", token) else token

    # Reservoirs and tanks are numbered together in file order, so their order must be kept.
    section_of = {row.line: name for name in HYDRAULIC_SECTIONS for row in document.rows(name)}
    groups = [("JUNCTIONS",), ("RESERVOIRS", "TANKS"), *((name,) for name in HYDRAULIC_SECTIONS[3:])]
    lines, current = [], ""
    for row in (row for group in groups for row in document.rows(*group) if row.line not in dropped):
        if section_of[row.line] != current:
            current = section_of[row.line]
            lines.append(f"[{current}]")
        if current != "OPTIONS" or not keyword(row.tokens[0], "QUAL"):
            lines.append(" ".join(map(plain, translated.get(row.line, row.tokens))))
    return encode("\n".join([*lines, "[END]", ""]), document.encoding)
