"""The limits that a design must meet, and the conditions under which it must meet them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from epanet_opt.arrays import Bools, Floats, ReadOnlyArrays
from epanet_opt.network import Network
from epanet_opt.network.model import Order
from epanet_opt.network.scenario import Scenario
from epanet_opt.units import show_clock

#: Shortfalls are added up in metres of head. A metre a second counts as this many.
METRES_PER_M_S = 10.0


class Check(IntEnum):
    #: A junction that draws or gives water is shut off. It is a violation whatever the limits are.
    CUT_OFF = -1
    MIN_PRESSURE = 0
    MAX_PRESSURE = 1
    MIN_VELOCITY = 2
    MAX_VELOCITY = 3
    MAX_HEAD_LOSS = 4


#: The checks that have a limit, in the order of the fields of `Limits`.
STATED_CHECKS = tuple(Check)[1:]


@dataclass(frozen=True, eq=False)
class Limits(ReadOnlyArrays):
    """Heads by junction, the rest by pipe. Where there is no limit the value is infinite, or zero."""

    min_head_m: Floats
    max_head_m: Floats
    min_velocity_m_s: Floats
    max_velocity_m_s: Floats
    max_loss_m: Floats

    @classmethod
    def none(cls, network: Network) -> "Limits":
        by_junction, by_pipe = np.full(network.n_junctions, np.inf), np.full(network.n_pipes, np.inf)
        return cls(-by_junction, by_junction, np.zeros(network.n_pipes), by_pipe, by_pipe)

    @property
    def is_empty(self) -> bool:
        bounded = (self.min_head_m, self.max_head_m, self.max_velocity_m_s, self.max_loss_m)
        return not (any(np.isfinite(limit).any() for limit in bounded) or self.min_velocity_m_s.any())

    def tightened(self, check: Check, margin_m: Floats | float) -> "Limits":
        """Return the limits with one kind made stricter by some metres."""
        name, limit = list(vars(self).items())[check]
        margin = margin_m / (METRES_PER_M_S if "velocity" in name else 1.0)
        if name == "min_velocity_m_s":
            margin = margin * (limit > 0)
        tight = replace(self, **{name: limit + margin if name.startswith("min") else limit - margin})
        return replace(tight, min_head_m=np.minimum(tight.min_head_m, tight.max_head_m))

    def without_min_velocity(self) -> "Limits":
        return replace(self, min_velocity_m_s=np.zeros_like(self.min_velocity_m_s))


@dataclass(frozen=True, eq=False)
class Condition:
    """Something that EPANET runs, and the limits that hold in it."""

    #: Empty for the model's own loading.
    name: str
    #: None stands for the whole simulation.
    scenario: Scenario | None
    limits: Limits
    #: By junction: whether its minimum is one that `demand_nodes_only` sets, and the user never stated.
    is_floor: Bools | None = None


def instant_name(network: Network, condition: str, time_s: int) -> str:
    clock = show_clock(time_s) if network.times.duration_s else ""
    return ", ".join(filter(None, (condition, clock)))


def case_orders(conditions: Iterable[Condition]) -> list[Order]:
    """Return all that the loading cases open or set."""
    return [order for condition in conditions if condition.scenario for order in condition.scenario.orders]
