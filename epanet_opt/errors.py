"""The exceptions of the package, and the wording that their messages share."""

import difflib
from collections.abc import Iterable

from epanet_opt.language import joined, say


class EpanetOptError(Exception):
    """Base class of every error that this package raises on purpose."""


class InputError(EpanetOptError):
    """A file or an argument cannot be used. The message names the place and the remedy."""


class EngineError(EpanetOptError):
    """EPANET refused a file, could not solve it, or crashed; or HiGHS failed."""


class NoDesignError(EpanetOptError):
    """No member of a front meets the rule for picking one, or no design is within a budget."""


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.4) -> str:
    """Return " Did you mean ...?" for the nearest known word, or nothing."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=cutoff)
    return f" Did you mean '{by_folded[near[0]]}'?" if near else ""


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names with commas, cutting a long list short."""
    every = list(names)
    rest = say(" and {count} more", count=len(every) - most) if len(every) > most else ""
    return joined(", ", every[:most]) + rest
