"""How far designs miss the stated limits, where a study accepts that."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints

#: Other limits that are missed count for no more than this, so that they only decide between equal shortfalls.
OTHERS_M = 2e-3


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """Gathered condition by condition. The rows are designs."""

    #: By junction: the most that it falls below its minimum.
    short_m: Floats
    #: The sum by which the other limits are missed.
    others_m: Floats

    @classmethod
    def none(cls, designs: int, junctions: int) -> "Shortfalls":
        return cls(np.zeros((designs, junctions)), np.zeros(designs))

    def add(self, junctions: Ints, slack_m: Floats) -> None:
        """The first slacks are the minimum pressures of these junctions, and the rest are other limits."""
        missed_m = np.fmax(-slack_m, 0)
        self.short_m[:, junctions] = np.maximum(self.short_m[:, junctions], missed_m[:, : len(junctions)])
        self.others_m[:] += missed_m[:, len(junctions) :].sum(axis=1)

    def joined(self, other: "Shortfalls") -> "Shortfalls":
        """Return those of the same designs under the conditions of both."""
        return Shortfalls(np.maximum(self.short_m, other.short_m), self.others_m + other.others_m)

    @property
    def total_m(self) -> Floats:
        return np.asarray(self.short_m.sum(axis=1))

    @property
    def merit_m(self) -> Floats:
        """What a search minimises. It is zero only if every limit is met."""
        return self.total_m + OTHERS_M / 2 * ((self.others_m > 0) + self.others_m / (1 + self.others_m))
