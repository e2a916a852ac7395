"""How long a search may run."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from epanet_opt.errors import InputError

#: A search is still gaining if it has made fewer steps than this, or this last part of them saved this share.
_LEAST_STEPS, _LAST_PART, _NOTABLE_GAIN = 6, 0.25, 0.002
#: A last step that is quick may overrun a time limit by this.
GRACE_S = 0.7
#: After Ctrl-C, the checks that are left may take this long.
_AFTER_INTERRUPT_S = 1.5
_Value = TypeVar("_Value")
_thread, _NEVER = threading.local(), threading.Event()


def stop_on(event: threading.Event) -> None:
    """Make every budget in this thread run out as soon as the event is set."""
    _thread.stop = event


@dataclass(frozen=True)
class Allowance:
    """With neither limit, a search runs until its progress stalls."""

    #: By the wall clock, which means the same on every machine of a cluster.
    deadline: float = math.inf
    evaluations: float = math.inf
    #: Steps of the search, for the short searches that repair a design.
    tasks: float = math.inf

    @classmethod
    def starting_now(cls, seconds: float | None, evaluations: int | None) -> "Allowance":
        for name, value in (("time limit", seconds), ("evaluation budget", evaluations)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"The {name} is {value}. It must be above zero.")
        return cls(time.time() + (seconds or math.inf), evaluations or math.inf)

    @property
    def seconds_left(self) -> float:
        return 0.0 if getattr(_thread, "stop", _NEVER).is_set() else self.deadline - time.time()

    @property
    def is_open(self) -> bool:
        return self.deadline == math.inf and self.evaluations == math.inf

    def with_grace(self) -> "Allowance":
        """Return the budget for a last step that is quick, and worth a moment more."""
        return replace(self, deadline=self.deadline + GRACE_S)

    def last_deadline(self, is_interrupted: bool) -> float:
        """Return when the checks that follow a search must end."""
        if is_interrupted:
            return time.time() + _AFTER_INTERRUPT_S
        return max(self.deadline, time.time()) + GRACE_S

    def share(self, fraction: float, spent: int = 0) -> "Allowance":
        """Return a part of what is left after `spent` evaluations."""
        return Allowance(
            time.time() + fraction * self.seconds_left,
            fraction * max(self.evaluations - spent, 1),
            self.tasks,
        )


def is_still_falling(ranks: Sequence[tuple[float, float]]) -> bool:
    """Given the violation and the cost of the best after each step of a search: whether more steps would gain."""
    if len(ranks) < _LEAST_STEPS:
        return True
    (violation, cost), (was_violation, was_cost) = ranks[-1], ranks[int((1 - _LAST_PART) * len(ranks))]
    return violation < was_violation * (1 - _NOTABLE_GAIN) or cost < was_cost * (1 - _NOTABLE_GAIN)


def despite_interrupt(step: Callable[[], _Value]) -> _Value:
    """Do a short step that a result cannot do without. After one Ctrl-C it is done again."""
    try:
        return step()
    except KeyboardInterrupt:
        return step()
