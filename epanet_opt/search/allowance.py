"""How long a search may run, and how to tell that it has stopped gaining."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from epanet_opt.clock import GRACE_S, Clock, is_stopped, now, on_the_wall
from epanet_opt.errors import InputError

#: A search is still gaining if it has made fewer steps than this, or this last part of them saved this share.
_LEAST_STEPS, _LAST_PART, _NOTABLE_GAIN = 6, 0.25, 0.002
#: While limits are missed, a search has stalled unless it comes this share nearer to them.
_NOTABLE_APPROACH = 0.01

#: The violation and the cost of a candidate. Lower is better.
Rank = tuple[float, float]


@dataclass(frozen=True)
class Allowance:
    """A search's share of the time and the evaluations. With neither limit, it runs until its progress stalls."""

    #: By `clock.now`.
    deadline: float = math.inf
    evaluations: float = math.inf
    #: Steps of the search, for the short searches that repair a design.
    tasks: float = math.inf

    @classmethod
    def of(cls, clock: Clock, evaluations: int | None) -> "Allowance":
        """Return the allowance of a whole command."""
        if evaluations is not None and not 0 < evaluations < math.inf:
            raise InputError(f"The evaluation budget is {evaluations}. It must be above zero.")
        return cls(clock.deadline, evaluations or math.inf)

    def __reduce__(self) -> tuple[Any, ...]:
        # The workers of a cluster have spent other times compiling, so the deadline travels by the wall clock.
        return _arrived, (on_the_wall(self.deadline), self.evaluations, self.tasks)

    @property
    def seconds_left(self) -> float:
        if is_stopped():
            return 0.0
        return self.deadline - now()

    @property
    def has_deadline(self) -> bool:
        return self.deadline < math.inf

    @property
    def is_open(self) -> bool:
        return not self.has_deadline and self.evaluations == math.inf

    def is_spent(self, evaluations: float, tasks: int) -> bool:
        return self.seconds_left <= 0 or evaluations >= self.evaluations or tasks >= self.tasks

    def with_grace(self) -> "Allowance":
        """Return the allowance for a last step that is quick, and worth a moment more."""
        return replace(self, deadline=self.deadline + GRACE_S)

    def less(self, seconds: float = 0.0, evaluations: int = 0) -> "Allowance":
        return replace(self, deadline=self.deadline - seconds, evaluations=self.evaluations - evaluations)

    def share(self, fraction: float, spent: int = 0) -> "Allowance":
        """Return a part of what is left after `spent` evaluations."""
        evaluations = fraction * max(self.evaluations - spent, 1)
        return Allowance(now() + fraction * self.seconds_left, evaluations, self.tasks)

    def at_most(self, tasks: float) -> "Allowance":
        return replace(self, tasks=min(self.tasks, tasks))


def _arrived(wall_deadline: float, evaluations: float, tasks: float) -> Allowance:
    return Allowance(wall_deadline - on_the_wall(0.0), evaluations, tasks)


def is_still_falling(ranks: Sequence[Rank]) -> bool:
    """Return whether more steps would gain, given the rank of the best after each step of a search."""
    if len(ranks) < _LEAST_STEPS:
        return True
    violation, cost = ranks[-1]
    was_violation, was_cost = ranks[int((1 - _LAST_PART) * len(ranks))]
    return violation < was_violation * (1 - _NOTABLE_GAIN) or cost < was_cost * (1 - _NOTABLE_GAIN)


def has_stalled(ranks: Sequence[Rank], steps: int, gain: float) -> bool:
    """Return whether the last so many steps of a search have saved less than a share of the cost."""
    if len(ranks) <= steps:
        return False
    violation, cost = ranks[-1]
    was_violation, was_cost = ranks[-steps]
    if violation < was_violation * (1 - _NOTABLE_APPROACH):
        return False
    return was_violation > 0 or cost > was_cost * (1 - gain)
