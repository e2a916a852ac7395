"""What a sizing method returns."""

from dataclasses import dataclass

from epanet_opt.arrays import Floats
from epanet_opt.decisions.design import Design

#: A design within this share of its bound is proven optimal: the rest is the rounding of lengths.
PROVEN_GAP = 2e-5
#: A design that misses its limits by less than this on our solver might hold in EPANET.
DOUBT_M = 1e-3


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best design found. Whether it is feasible is for EPANET to say."""

    design: Design
    method: str
    evaluations: int = 0
    #: No design of this kind can cost less; None if no bound is known.
    bound: float | None = None
    proven_infeasible: bool = False
    #: By instant and junction: what one more metre of head would save.
    head_value: tuple[Floats, ...] = ()
    #: The wall-clock time and cost of each new best feasible design.
    history: tuple[tuple[float, float], ...] = ()
    #: Whether its allowance ended a search that had hardly begun, or was still finding cheaper designs.
    still_falling: bool = False
