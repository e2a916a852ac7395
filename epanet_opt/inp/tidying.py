"""A file that EPANET would reject for its layout, laid out so that it opens. No line's meaning changes."""

from epanet_opt.files import encode
from epanet_opt.inp.dialect import quirks
from epanet_opt.inp.document import HYDRAULIC_SECTIONS, MAX_LINE_BYTES, OTHER_SECTIONS, Document

#: Reservoirs and tanks are numbered together in file order, so they keep it.
_RANK = {name: i for i, name in enumerate(("TITLE", *HYDRAULIC_SECTIONS))} | {"RESERVOIRS": 3}


def tidied(document: Document) -> bytes:
    """Put the sections in order, and make comments of the text that EPANET does not know."""
    text = "".join(document.lines)
    if not quirks(document):
        return encode(text, document.encoding)
    newline, lines = "\r\n" if "\r" in text else "\n", [line.rstrip("\r\n") for line in document.lines]
    firsts, end = list(document.heading_at), document.headings.get("END", len(lines))
    blocks = [(-1, [_comment(line) for line in lines[: firsts[0]]])]
    for first, last in zip(firsts, [*firsts[1:], len(lines)]):
        section, block = document.heading_at[first], lines[first:last]
        if section in (*HYDRAULIC_SECTIONS, *OTHER_SECTIONS):
            block[0] = f"[{section}]" + "".join(block[0].partition(";")[1:])
        else:
            block = [*map(_comment, block)]
        blocks.append((_RANK.get(section, len(_RANK) + (first >= end)), block))
    ordered = (line for _, block in sorted(blocks, key=lambda each: each[0]) for line in block)
    return encode("".join(part + newline for line in ordered for part in _shortened(line)), document.encoding)


def _comment(line: str) -> str:
    return f";{line}" if line.partition(";")[0].strip() else line


def _shortened(line: str) -> list[str]:
    """A long comment goes on in further lines. A character takes up to four bytes."""
    content, _, comment = line.partition(";")
    width = MAX_LINE_BYTES // 4
    if len(line) < MAX_LINE_BYTES - 2:
        return [line]
    return [content.rstrip(), *(f";{comment[i : i + width]}" for i in range(0, len(comment), width))]
