"""Sets of bores for `max_sizes`. A bore is known by its place among all, from the narrowest."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

Bores = frozenset[int]
#: In dropping a bore, this many of the least used that can go are compared.
_DROPS_TRIED = 3


@dataclass(frozen=True)
class Quotas:
    """All the sets that have a given number of bores from each of some ranges."""

    parts: tuple[tuple[range, int], ...]

    @property
    def allowed(self) -> Bores:
        return frozenset(bore for bores, count in self.parts if count for bore in bores)

    def divided(self, used: Collection[int]) -> list["Quotas"]:
        """Halve the range from which most are used beyond its number, and share that in every way. Empty if none is."""
        inside = [sorted(bore for bore in used if bore in bores) for bores, _ in self.parts]
        excess = [len(own) - count for own, (_, count) in zip(inside, self.parts)]
        if max(excess) <= 0:
            return []
        place = excess.index(max(excess))
        (bores, count), own = self.parts[place], inside[place]
        middle = (own[len(own) // 2 - 1] + own[len(own) // 2] + 1) // 2
        narrow, wide = range(bores.start, middle), range(middle, bores.stop)
        return [
            Quotas((*self.parts[:place], (narrow, first), (wide, count - first), *self.parts[place + 1 :]))
            for first in range(max(count - len(wide), 0), min(count, len(narrow)) + 1)
        ]


#: For some bores: the cost of the best plan with them, which is infinite if none holds; and those that it lays,
#: the most used first.
Trial = Callable[[Bores], tuple[float, Sequence[int]]]


def dropped_to(most: int, bores: Bores, trial: Trial, has_time: Callable[[], bool]) -> Bores | None:
    """Drop, one at a time, the bore whose loss costs least. While they are many, the first that can go does."""
    cost, used = trial(bores)
    while cost < float("inf") and len(used) > most:
        wanted, found = _DROPS_TRIED if has_time() and len(used) <= 2 * most else 1, []
        for bore in reversed(used):
            if (tried := trial(frozenset(used) - {bore}))[0] < float("inf"):
                found.append(tried)
            if len(found) == wanted:
                break
        cost, used = min(found, default=(float("inf"), ()))
    return frozenset(used) if cost < float("inf") else None


def exchanged(bores: Bores, most: int, every: range, trial: Trial, has_time: Callable[[], bool]) -> Bores:
    """Exchange one bore for another, or add one if there is room, for as long as that saves."""
    while True:
        cost = trial(bores)[0]
        others = (x for x in _neighbours(bores, most, every) if not has_time() or trial(x)[0] < cost)
        if (better := next(others, None)) is None or not has_time():
            return bores
        bores = frozenset(trial(better)[1])


def _neighbours(bores: Bores, most: int, every: range) -> Iterator[Bores]:
    """The nearest exchanges come first."""
    pairs = sorted((abs(new - old), old, new) for old in bores for new in every if new not in bores)
    for _, old, new in pairs:
        yield bores - {old} | {new} if len(bores) == most else bores | {new}
