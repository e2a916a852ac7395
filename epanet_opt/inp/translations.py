"""Rows in which Windows, or a translated EPANET, has put words that the English engines do not read."""

import copy
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

from epanet_opt.inp.document import Document, Row, keyword
from epanet_opt.inp.links import is_disabled
from epanet_opt.language import say

#: The words after a time of day, in lower case and without points or spaces.
_HALF_DAYS = {
    "AM": ("am", "öö", "vm", "vorm", "dop", "de", "fm", "ap", "πμ", "дп", "sa", "ص", "قظ", "上午", "午前", "오전"),
    "PM": ("pm", "ös", "nm", "nachm", "odp", "du", "em", "ip", "μμ", "пп", "ch", "م", "بظ", "下午", "午後", "오후"),
}
#: These only say that it is a time, on the 24-hour clock.
_O_CLOCK = ("h", "hr", "hrs", "hs", "horas", "uhr")
_ENGLISH = ("AM", "PM", "SEC", "MIN", "HOU", "DAY")
_STATISTICS = ("NO", "AVERAGE", "MINIMUM", "MAXIMUM", "RANGE")
_TIME_AND_WORD = re.compile(r"([0-9]+(?:[:.][0-9]+)*)(\s*)([^\W0-9][^0-9]*)")
#: From this hour on, a time means the same whatever word follows it.
_FIRST_HOUR_PAST_NOON = 13


@dataclass(frozen=True)
class Translation:
    row: Row
    #: The row as EPANET reads it; empty if it is left out.
    tokens: list[str]
    warning: str


def translations(document: Document) -> list[Translation]:
    clock_times = (_clock_time(document, row, column) for row, column in _clock_places(document))
    return [*filter(None, clock_times), *_reporting_rows(document)]


def translate(document: Document) -> tuple[Document, list[str]]:
    """Return the document with its rows, though not its lines, in EPANET's words; and the warnings."""
    if not (found := translations(document)):
        return document, []
    translated, words = copy.copy(document), {each.row.line: each.tokens for each in found if each.tokens}
    translated.sections = defaultdict(list)
    for name, rows in document.sections.items():
        translated.sections[name] = [Row(row.line, words.get(row.line, row.tokens)) for row in rows]
    return translated, [
        say("{name}, line {line}: {warning}", name=document.name, line=each.row.line + 1, warning=each.warning)
        for each in found
    ]


def _clock_places(document: Document) -> Iterator[tuple[Row, int]]:
    """Yield each row that has a time of day, and the column where it starts."""
    for row in document.rows("TIMES"):
        if keyword(row.tokens[0], "STAR"):
            yield row, next((i for i, token in enumerate(row.tokens) if not token.isalpha()), len(row.tokens))
    for row in document.rows("CONTROLS"):
        if len(row.tokens) > 5 and keyword(row.tokens[4], "CLOCKTIME") and not is_disabled(row):
            yield row, 5
    for row in document.rows("RULES"):
        if len(row.tokens) > 4 and keyword(row.tokens[1], "SYST") and keyword(row.tokens[2], "CLOCK"):
            yield row, 4


def _clock_time(document: Document, row: Row, column: int) -> Translation | None:
    written = " ".join(row.tokens[column:])
    found = _TIME_AND_WORD.fullmatch(written)
    if found is None or (found[2] == " " and keyword(found[3], *_ENGLISH)):
        return None
    time, word = found[1], re.sub(r"[.\s]", "", unicodedata.normalize("NFC", found[3]).lower())
    is_past_noon = float(re.split("[:.]", time)[0]) >= _FIRST_HOUR_PAST_NOON
    half = [name for name, words in _HALF_DAYS.items() if word in words and not (is_past_noon and name == "PM")]
    is_known = bool(half) or word in _O_CLOCK or is_past_noon
    if not is_known and (not keyword(row.tokens[0], "STAR") or _clock_matters(document)):
        raise document.error(row, f"cannot read the time '{written}'. Write it with AM or PM, or as 18:30.")
    meaning = " ".join([time, *half])
    doubt = "" if is_known else say(", as '{found}' is not known and no head depends on it", found=found[3])
    return Translation(
        row,
        [*row.tokens[:column], time, *half],
        say(
            "'{written}' is read as {meaning}{doubt}. Write it so: EPANET refuses or misreads other words.",
            written=written,
            meaning=meaning,
            doubt=doubt,
        ),
    )


def _clock_matters(document: Document) -> bool:
    """Whether the time at the start can change a result: through a control, a rule or a tariff."""
    times = document.rows("TIMES")
    has_duration = any(keyword(row.tokens[0], "DURA") and re.search("[1-9]", " ".join(row.tokens)) for row in times)
    return has_duration or any(row not in times for row, _ in _clock_places(document))


def _reporting_rows(document: Document) -> Iterator[Translation]:
    """Leave out the rows of [TIMES] that change no head and that EPANET cannot read."""
    for row in document.rows("TIMES"):
        key, last = keyword(row.tokens[0], "STAT", "QUAL", "REPO"), row.tokens[-1]
        if key == "STAT":
            is_foreign = not keyword(last, *_STATISTICS)
        else:
            is_idle = key == "QUAL" or (key == "REPO" and any(keyword(word, "STAR") for word in row.tokens[1:2]))
            is_foreign = is_idle and last[0].isalpha() and not keyword(last, *_ENGLISH)
        if is_foreign:
            yield Translation(
                row,
                [],
                say(
                    "'{names}' changes no head, and is left out of EPANET's copy. Delete it if your EPANET refuses the "
                    "file.",
                    names=" ".join(row.tokens),
                ),
            )
