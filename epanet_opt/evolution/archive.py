"""The feasible, distinct, non-dominated designs found so far. All objectives here are minimised."""

from dataclasses import dataclass

import moocore
import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints

#: The hypervolume's reference point, with each objective scaled to 0..1.
REFERENCE = 1.1


@dataclass(frozen=True, eq=False)
class Members:
    genomes: Ints
    points: Floats
    violation: Floats
    #: Whether local search has been tried from each.
    explored: Bools

    @classmethod
    def new(cls, genomes: Ints, points: Floats, violation: Floats) -> "Members":
        return cls(genomes, points, violation, np.zeros(len(genomes), dtype=bool))

    @classmethod
    def join(cls, parts: list["Members"]) -> "Members":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    def __len__(self) -> int:
        return len(self.genomes)

    def __getitem__(self, which: Ints | Bools | slice) -> "Members":
        return Members(*(array[which] for array in vars(self).values()))

    def __add__(self, other: "Members") -> "Members":
        return Members.join([self, other])


def survivors(points: Floats, violation: Floats) -> Ints:
    """Return the front, ordered by the first objective; or, if nothing is feasible, the few that come nearest.

    Of equal points the first is kept.
    """
    feasible = np.flatnonzero(violation == 0)
    if not len(feasible):
        return np.unique(violation, return_index=True)[1][:20]
    kept = feasible[moocore.is_nondominated(points[feasible], keep_weakly=True)]
    kept = kept[np.lexsort(points[kept].T[::-1])]
    return np.asarray(kept[np.concatenate([[True], (points[kept[1:]] != points[kept[:-1]]).any(axis=1)])])


def front_of(members: Members, limit: int) -> Members:
    """Return the front, thinned to a size by dropping the members that add the least hypervolume."""
    kept = survivors(members.points, members.violation)
    while len(kept) > limit:
        points = scaled(members.points[kept])
        worth = moocore.hv_contributions(points, ref=REFERENCE)
        worth[points.argmin(axis=0)] = np.inf
        # Two neighbours can each look worthless only because of the other, so take every second one.
        least = np.sort(np.argsort(worth, kind="stable")[: min(2 * (len(kept) - limit) - 1, max(len(kept) // 3, 1))])
        kept = np.delete(kept, least[::2])
    return members[kept]


def scaled(points: Floats, bounds: Floats | None = None) -> Floats:
    """Scale each objective to 0..1 over some points, by default these."""
    bounds = points if bounds is None else bounds
    span = np.ptp(bounds, axis=0)
    result: Floats = (points - bounds.min(axis=0)) / np.where(span > 0, span, 1)
    return result


def hypervolume(points: Floats, bounds: Floats) -> float:
    return float(moocore.hypervolume(scaled(points, bounds), ref=REFERENCE)) if len(points) else 0.0


def knee(points: Floats) -> int:
    """Return the member farthest beyond the line, or plane, through the ends of the front."""
    return int(scaled(points).sum(axis=1).argmin())
