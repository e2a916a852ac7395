"""Text that can be put into another language after it is made, through the gettext catalogues in `locale/`."""

from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any, SupportsIndex

LANGUAGES = ("en", "es")
CATALOGUES = Path(__file__).with_name("locale")


class Phrase(str):
    """English text that remembers its template and values. Adding to it, repeating it and joining keep them."""

    template: str
    values: Mapping[str, Any]

    def __new__(cls, template: str, values: Mapping[str, Any]) -> "Phrase":
        phrase = super().__new__(cls, template.format_map(values))
        phrase.template, phrase.values = template, values
        return phrase

    def __reduce__(self) -> tuple[Any, ...]:
        return Phrase, (self.template, self.values)

    def __add__(self, other: str) -> "Phrase":
        return Phrase("{a}{b}", {"a": self, "b": other})

    def __radd__(self, other: str) -> "Phrase":
        return Phrase("{a}{b}", {"a": other, "b": self})

    def __mul__(self, count: SupportsIndex) -> str:
        return joined("", [self] * int(count))

    def join(self, parts: Iterable[str], /) -> str:
        return joined(self, parts)


def say(template: str, /, **values: Any) -> str:
    """Make a phrase as `str.format` would. Values that are plain text, such as users' IDs, are never translated."""
    return Phrase(template, values)


def figure(value: float, spec: str = ",.2f") -> str:
    """Return a number that takes each language's marks."""
    return Phrase(f"{{x:{spec}}}", {"x": value})


def joined(separator: str, parts: Iterable[str]) -> str:
    """As `str.join`, which would forget the templates."""
    values = {f"p{i}": part for i, part in enumerate(parts)}
    if not any(isinstance(part, Phrase) for part in (separator, *values.values())):
        return separator.join(values.values())
    return Phrase("{between}".join(f"{{{name}}}" for name in values), values | {"between": separator})


#: Its translation shows a language's marks for thousands and for decimals.
_NUMBER = say("1,234.5")


class Language(Formatter):
    def __init__(self, code: str, messages: Mapping[str, str]) -> None:
        self.code, self._messages = code, messages
        sample = messages.get(_NUMBER, _NUMBER)
        self.thousands, self.decimal = sample[1], sample[-2]
        self._marks = str.maketrans(",.", self.thousands + self.decimal)

    def __call__(self, text: str) -> str:
        if not isinstance(text, Phrase) or not self._messages:
            return str(text)
        return self.vformat(self._messages.get(text.template, text.template), (), text.values)

    def number(self, digits: str) -> str:
        """Give a number that is written the English way this language's marks."""
        return digits.translate(self._marks) if self._messages else digits

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, str):
            return self(value)
        text = format(value, format_spec)
        return self.number(text) if format_spec else text


@cache
def load_language(code: str) -> Language:
    if code == LANGUAGES[0]:
        return Language(code, {})
    from babel.messages.pofile import read_po

    with (CATALOGUES / code / "LC_MESSAGES" / "epanet_opt.po").open("rb") as file:
        return Language(code, {str(x.id): str(x.string) for x in read_po(file) if x.id and x.string})
