"""The bands of a tariff: the times that share one pair of trigger levels."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.operation.model.setup import Operation
from epanet_opt.units import DAY_S, MINUTE_S

#: With more prices than the first of these, they are sorted into as many classes as the second.
_MOST_PRICES, _CLASSES = 4, 3
#: The last minutes of a long cheap spell are a band of their own, in which to fill up; and what counts as long.
_FILLING_MINUTES, _LONG_MINUTES = 180, 360
_DAY_MINUTES = DAY_S // MINUTE_S


@dataclass(frozen=True, eq=False)
class Bands:
    #: By minute of the simulation.
    band: Ints
    #: By band, its mean price.
    price: Floats
    #: If every day is the same: the minute of the day at which the simulation starts.
    clock_start: int | None

    def windows_s(self, bands: Bools) -> tuple[tuple[int, int | None], ...]:
        """Return when some bands are in force: in the day if every day is the same, else in the simulation."""
        inside = bands[self.band]
        if self.clock_start is not None:
            inside = np.roll(inside[:_DAY_MINUTES], self.clock_start)
        edges = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2).tolist()
        return tuple((a * MINUTE_S, b * MINUTE_S if b < len(inside) else None) for a, b in edges)


def find_bands(operation: Operation) -> Bands:
    """A price that comes before a dearer one is another band than the same price before a cheaper."""
    price = operation.price_by_minute.mean(axis=0)[: -(-operation.horizon_s // MINUTE_S)]
    prices, rank = np.unique(price, return_inverse=True)
    if len(prices) > _MOST_PRICES:
        rank = np.searchsorted(np.quantile(price, np.arange(1, _CLASSES) / _CLASSES), price)
    clock_s = operation.network.times.clock_start_s
    is_daily = (
        len(rank) >= _DAY_MINUTES and not clock_s % MINUTE_S and (rank[_DAY_MINUTES:] == rank[:-_DAY_MINUTES]).all()
    )
    key = np.resize(_keys(rank[:_DAY_MINUTES] if is_daily else rank), len(rank))
    band = np.unique(key, return_inverse=True)[1]
    return Bands(band, np.bincount(band, price) / np.bincount(band), clock_s % DAY_S // MINUTE_S if is_daily else None)


def _keys(rank: Ints) -> Ints:
    """The time is taken to repeat."""
    changes = np.flatnonzero(rank != np.roll(rank, 1))
    if not len(changes):
        return rank
    minute, around = np.arange(len(rank)), np.concatenate([changes[-1:] - len(rank), changes, changes[:1] + len(rank)])
    after = np.searchsorted(around, minute, "right")
    begins, ends = around[after - 1], around[after]
    is_filling = (rank == rank.min()) & (ends - begins >= _LONG_MINUTES) & (ends - minute <= _FILLING_MINUTES)
    return np.asarray(3 * rank + (rank[ends % len(rank)] > rank) + is_filling)
