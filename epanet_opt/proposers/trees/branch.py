"""One link of a branch as plain tables: the losses and prices of its options, zone by zone.

A *zone* is named by the chamber that last broke the pressure, or is `ROOT` if none has.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats

ROOT, NO_GENE = -1, -1


@dataclass(frozen=True, eq=False)
class Branch:
    """A junction and the link that feeds it."""

    #: Several links may end in one tank, and others leave it, so such an `end` gets a `node` after all the others.
    node: int
    end: int
    link: int
    parent: int
    gene: int
    ground_m: float
    #: Instants x options, and whether each option keeps the limits on the pipe.
    loss_m: Floats
    fits: Bools
    #: By option: the widest pipe that then brings water here, and the bore that is bought. Only under telescoping.
    width_m: Floats
    new_m: Floats
    #: By instant: the head that a PRV holds, or infinity; and the limits on the head.
    cap_m: Floats
    low_m: Floats
    high_m: Floats
    is_device: bool
    is_candidate: bool
    #: Whether it is a later reach of the pipe above, and so has the same size unless a chamber stands between.
    is_tied: bool
    #: The zones that the link can be in, and zones x options, the price there: infinite if no class covers it.
    zones: tuple[int, ...] = ()
    price: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def at(self, is_kept: Bools) -> "Branch":
        """Keep only some instants."""
        if is_kept.all():
            return self
        cap_m, low_m, high_m = (table[is_kept] for table in (self.cap_m, self.low_m, self.high_m))
        return replace(self, loss_m=self.loss_m[is_kept], cap_m=cap_m, low_m=low_m, high_m=high_m)
