"""Something that fails in one of EPANET's simulations, and the failures that need no stated limit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.epanet import Run
from epanet_opt.language import say
from epanet_opt.limits.timeline import EMPTY_M
from epanet_opt.units import show_clock


class Failure(NamedTuple):
    #: How badly it fails, in metres or so.
    size: float
    finding: str
    #: The kind of limit, and the ID of the node or link.
    limit: str
    element: str
    time_s: int

    @classmethod
    def of_empty_tank(cls, name: str, time_s: int) -> "Failure":
        finding = say("tank {name} runs empty at {when}", name=name, when=show_clock(time_s))
        return cls(1.0, finding, "tank_empty", name, time_s)


def first_time_outside(run: Run, is_outside: Bools) -> int | None:
    """Return when a level first leaves its bounds. A tank that starts outside them fails only when it leaves again."""
    has_left = is_outside & np.logical_or.accumulate(~is_outside)
    if not has_left.any():
        return None
    return int(run.time_s[has_left.argmax()])


def empty_tanks(run: Run) -> Iterator[Failure]:
    network = run.network
    for name, tank, level_m in zip(network.tank_ids, network.tanks, run.tank_level_m.T):
        time_s = first_time_outside(run, level_m < tank.min_level_m + EMPTY_M)
        if time_s is not None:
            yield Failure.of_empty_tank(name, time_s)


def unconverged(run: Run) -> Iterator[Failure]:
    if not run.converged.all():
        time_s = int(run.time_s[run.converged.argmin()])
        finding = say("EPANET does not converge at {time}", time=show_clock(time_s))
        yield Failure(1.0, finding, "convergence", "", time_s)
