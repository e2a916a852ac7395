"""The answer to a goal: a design with EPANET's verdict, and what is known about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from epanet_opt.arrays import Floats
from epanet_opt.proposers.attempt import Attempt


@dataclass(frozen=True, eq=False)
class Sized:
    attempt: Attempt
    seed: int
    evaluations: int
    #: "optimal" or "infeasible", where that is proven.
    proven: str | None = None
    lower_bound: float | None = None
    conventional_cost: float | None = None
    governing: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    #: By instant and junction: what one more metre of head would save.
    head_value: tuple[Floats, ...] = ()
    #: The time by `clock.now`, and the cost, of each new best design.
    history: tuple[tuple[float, float], ...] = ()
    #: The budget, if the design is the best for that money.
    money: float | None = None
    #: By design rule: what it adds to the cost, and whether that is proven.
    rule_costs: Mapping[str, tuple[float, bool]] = field(default_factory=dict)
