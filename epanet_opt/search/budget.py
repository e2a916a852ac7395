"""How long a search may run."""

import math
import threading
import time
from dataclasses import dataclass

from epanet_opt.errors import InputError

_thread, _NEVER = threading.local(), threading.Event()


def stop_on(event: threading.Event) -> None:
    """Make every budget in this thread run out as soon as the event is set."""
    _thread.stop = event


@dataclass(frozen=True)
class Budget:
    """With neither limit, a search runs until its progress stalls."""

    #: By the wall clock, which means the same on every machine of a cluster.
    deadline: float = math.inf
    evaluations: float = math.inf
    #: Steps of the search, for the short searches that repair a design.
    tasks: float = math.inf

    @classmethod
    def starting_now(cls, seconds: float | None, evaluations: int | None) -> "Budget":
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

    def share(self, fraction: float, spent: int = 0) -> "Budget":
        """Return a part of what is left after `spent` evaluations."""
        return Budget(
            time.time() + fraction * self.seconds_left,
            fraction * max(self.evaluations - spent, 1),
            self.tasks,
        )
