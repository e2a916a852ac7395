"""The limits that a design must meet, and the conditions under which it must meet them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from epanet_opt.arrays import Bools, Floats, ReadOnlyArrays
from epanet_opt.language import joined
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
    #: Whether pressure-driven demand must be met in full.
    needs_full_demand: bool = True

    @classmethod
    def none(cls, network: Network) -> "Limits":
        by_junction, by_pipe = np.full(network.n_junctions, np.inf), np.full(network.n_pipes, np.inf)
        return cls(-by_junction, by_junction, np.zeros(network.n_pipes), by_pipe, by_pipe)

    @classmethod
    def free(cls, network: Network) -> "Limits":
        """Return no limits, not even that of meeting the demand."""
        return replace(cls.none(network), needs_full_demand=False)

    @property
    def by_check(self) -> dict[Check, Floats]:
        return dict(zip(STATED_CHECKS, vars(self).values()))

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
    #: The limits as they were stated, where `limits` asks for less.
    wanted: Limits | None = None
    #: The junctions with demand that its outage isolates, and that are not judged.
    isolated: tuple[int, ...] = ()

    @property
    def stated(self) -> Limits:
        return self.wanted or self.limits


def instant_name(network: Network, condition: str, time_s: int) -> str:
    clock = show_clock(time_s) if network.times.duration_s else ""
    return joined(", ", filter(None, (condition, clock)))


def case_orders(conditions: Iterable[Condition]) -> list[Order]:
    """Return all that the loading cases open or set."""
    return [order for condition in conditions if condition.scenario for order in condition.scenario.orders]


def with_full_demand(network: Network, limits: Limits, demand_m3_s: Floats) -> Limits:
    """Pressure-driven demand must be met in full, so it raises the minimum to its required pressure."""
    if not (driven := network.options.pressure_driven) or not limits.needs_full_demand:
        return limits
    required_m = np.where(demand_m3_s > 0, network.elevation_m[: network.n_junctions] + driven.required_m, -np.inf)
    return replace(limits, min_head_m=np.maximum(limits.min_head_m, required_m))
