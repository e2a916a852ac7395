"""The best candidate that EPANET has judged. Every method offers its designs or plans here."""

import logging
import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from epanet_opt.clock import current_clock, now
from epanet_opt.search.allowance import Allowance

_log = logging.getLogger(__name__)


class Judgement(Protocol):
    """What EPANET found of a design or a plan."""

    @property
    def holds(self) -> bool: ...

    @property
    def is_doubted(self) -> bool:
        """Whether it holds only when converged tightly, and not as users will run it."""

    @property
    def cost(self) -> float: ...

    @property
    def rank(self) -> tuple[float, ...]:
        """Lower is better, by the goal's measure."""


def cost_to_beat(best: Judgement | None) -> float:
    """Return the cost of the best so far. It is infinite until something holds."""
    if best is None or not best.holds:
        return math.inf
    return best.cost


P = TypeVar("P")
J = TypeVar("J", bound=Judgement)


class Incumbent(Generic[P, J]):
    """`judge` puts a proposal to EPANET, and gives None if it cannot be run. It should take about `checking_s`."""

    def __init__(self, judge: Callable[[P], J | None], checking_s: float) -> None:
        self._judge = judge
        #: The best that holds; until one does, the nearest.
        self.best: J | None = None
        #: How long a verdict takes.
        self.checking_s = checking_s
        self._is_timed = False
        #: The time and the cost of each new best that holds.
        self.history: list[tuple[float, float]] = []
        #: Each is called with every new best.
        self.listeners: list[Callable[[J], object]] = []

    @property
    def holds(self) -> bool:
        return self.best is not None and self.best.holds

    @property
    def cost(self) -> float:
        return cost_to_beat(self.best)

    def less_reserve(self, allowance: Allowance, verdicts: float) -> Allowance:
        """Keep back the time for some verdicts."""
        return allowance.less(seconds=verdicts * self.checking_s)

    def judge(self, proposal: P) -> J | None:
        """Put a proposal to EPANET, and keep it if it is the best so far."""
        _log.info("Checking in EPANET", extra={"passing": True})
        began = now()
        judged = self._judge(proposal)
        took_s = now() - began
        if self._is_timed and not (judged and judged.holds):
            took_s = max(took_s, self.checking_s)  # A verdict that fails leaves out some checks.
        self.checking_s = took_s
        self._is_timed = True
        if judged is not None:
            self.keep(judged)
        return judged

    def keep(self, judged: J) -> None:
        """Keep what has been judged already, if it is the best so far."""
        if self.best is not None and judged.rank >= self.best.rank:
            return
        self.best = judged
        if judged.holds:
            self.history.append((now(), judged.cost))
            current_clock().has_answer = True
        for listener in self.listeners:
            listener(judged)
