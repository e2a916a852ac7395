"""A design."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from epanet_opt.arrays import Ints, ReadOnlyArrays

#: An option and its length in m.
Segment = tuple[int, float]


@dataclass(frozen=True, eq=False)
class Design(ReadOnlyArrays):
    #: One option for each gene.
    choices: Ints
    #: For a split site, its segments from the pipe's start node to its end node.
    segments: Mapping[int, tuple[Segment, ...]] = field(default_factory=dict)
    lift_m: float = 0.0
