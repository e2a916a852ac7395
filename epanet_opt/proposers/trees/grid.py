"""The cheapest chambers and sizes of branches, by dynamic programming on a grid of heads.

For each link, zone and option, a table holds the least cost of the link and all that it feeds, against the head lost
since the top of the zone. Rounding every loss up to the grid gives a design that holds; rounding down gives a bound.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.limits.telescoping import SAME_BORE
from epanet_opt.proposers.trees.branch import NO_GENE, ROOT, Branch
from epanet_opt.proposers.trees.forest import Forest
from epanet_opt.proposers.trees.sweep import (
    CELLS_A_BYTE,
    NO_LINK,
    LinkTables,
    OptionTables,
    Work,
    ZoneTables,
    sweep,
    trace,
)
from epanet_opt.proposers.trees.windows import Window, windows

#: Compiled code does not see Ctrl-C, so it is given this many links at a time.
_LINKS_A_CALL = 64


@dataclass(frozen=True, eq=False)
class Solved:
    cost: float
    #: By node; empty if the cost is infinite.
    option_of: dict[int, int]
    chambers: list[int]


NO_SOLUTION = Solved(np.inf, {}, [])


class Grid:
    """With `is_hopeful` it gives a bound, and otherwise a design that holds."""

    def __init__(self, forest: Forest, is_hopeful: bool) -> None:
        self._is_hopeful, self._chamber_price = is_hopeful, float(forest.study.chamber_price)
        found = windows(forest, is_hopeful)
        self.applies = found is not None
        self._branches = branches = _ends_first(forest.branches) if found else []
        own = [found[each.node] for each in branches] if found else []
        self._links = _link_tables(branches)
        self._price = _joined(each.price.ravel() for each in branches).astype(np.float32)
        above = {each.node: (*each.zones, each.node) for each in branches}
        rows = ([above.get(each.parent, (ROOT,)).index(zone) for zone in each.zones] for each in branches)
        #: By zone of each link.
        self._row = _joined(rows).astype(int)
        self._window = Window(*(_joined(vars(x)[name] for x in own) for name in Window.__annotations__))
        self._range_m = float(self._window.most_m.max(initial=0, where=np.isfinite(self._window.most_m))) + 1e-3
        #: By option worth trying of each link.
        worth = [_worth_trying(each, window) for each, window in zip(branches, own)]
        self._option, self._link = _joined(worth).astype(int), np.repeat(np.arange(len(worth)), [*map(len, worth)])
        self._gene = np.array([each.gene for each in branches], dtype=int)[self._link]
        self._loss_m = _joined(window.loss_m[some] for window, some in zip(own, worth))
        self._new_m = _joined(each.new_m[some] for each, some in zip(branches, worth))
        self._width_m = _joined(each.width_m[some] for each, some in zip(branches, worth)) * (1 + SAME_BORE)
        #: The entries of all the tables, for each cell of the grid.
        self.size = sum(len(each.zones) * len(some) for each, some in zip(branches, worth))

    def solve(self, cells: int, allowed: Bools) -> Solved:
        """`allowed` is genes x options."""
        cells, is_kept = cells - cells % CELLS_A_BYTE, self._gene == NO_GENE
        is_kept[~is_kept] = allowed[self._gene[~is_kept], self._option[~is_kept]]
        count = np.bincount(self._link[is_kept], minlength=len(self._branches))
        if not self.applies or not count.all():
            return NO_SOLUTION
        step_m, zone_count = self._range_m / (cells - 1), np.diff(self._links.zone_at)
        bits_at = _starts(2 * count * zone_count)
        links, zones = self._links._replace(option_at=_starts(count), bits_at=bits_at), self._zones(cells, step_m)
        shift = self._shifts(self._loss_m[is_kept] / step_m, cells)
        options = OptionTables(self._option[is_kept], shift, self._new_m[is_kept], self._width_m[is_kept])
        rows = (np.where(links.is_by_option, count, 1) * (zone_count + 1)).max(initial=0)
        work = _work(links.buffer.max(initial=0) + 1, rows, cells, count.max(initial=0), bits_at[-1])
        parts = np.array_split(np.arange(len(count)), len(count) // _LINKS_A_CALL + 1)
        cost = sum(sweep(links, zones, options, self._price, self._chamber_price, work, some) for some in parts)
        if cost == np.inf:
            return NO_SOLUTION
        trace(links, zones, options, work.bits, found := np.empty((len(count), 4), dtype=int))
        nodes, chosen = [each.node for each in self._branches], options.option[links.option_at[:-1] + found[:, 0]]
        return Solved(cost, dict(zip(nodes, chosen.tolist())), [nodes[i] for i in np.flatnonzero(found[:, 1])])

    def _shifts(self, steps: Floats, cells: int) -> Ints:
        return np.asarray((np.floor if self._is_hopeful else np.ceil)(steps).clip(-cells, cells), dtype=int)

    def _zones(self, cells: int, step_m: float) -> ZoneTables:
        """Each loss may have been rounded by a whole cell, which counts where a maximum head is to be kept."""
        window = self._window
        first = np.ceil(window.least_m / step_m + (-window.terms if self._is_hopeful else window.terms))
        ends = (np.floor(most_m / step_m) + 1 for most_m in (window.most_m, window.most_for_chamber_m))
        start, end, end_for_chamber = (limit.clip(0, cells).astype(int) for limit in (first, *ends))
        return ZoneTables(self._row, start, end, end_for_chamber, -self._shifts(-window.taken_m / step_m, cells))


def compile_sweep() -> None:
    """Compile the passes, or read them from the cache."""
    none, links, work = np.zeros(0, dtype=int), _link_tables([]), _work(0, 0, CELLS_A_BYTE, 0, 0)
    zones, options = ZoneTables(none, none, none, none, none), OptionTables(none, none, np.zeros(0), np.zeros(0))
    sweep(links, zones, options, np.zeros(0, dtype=np.float32), 0.0, work, none)
    trace(links, zones, options, work.bits, np.zeros((0, 4), dtype=int))


def _ends_first(branches: tuple[Branch, ...]) -> list[Branch]:
    """Each link comes just after all that it feeds, and of those the largest part first, so that few sums wait."""
    size, children = defaultdict[int, int](int), defaultdict[int, list[Branch]](list)
    for each in reversed(branches):
        size[each.parent] += size[each.node] + 1
        children[each.parent].append(each)
    nodes = {each.node for each in branches}
    order, waiting = list[Branch](), [each for each in branches if each.parent not in nodes]
    while waiting:
        order.append(each := waiting.pop())
        waiting += sorted(children[each.node], key=lambda child: -size[child.node])
    return order[::-1]


def _link_tables(branches: list[Branch]) -> LinkTables:
    place = {each.node: i for i, each in enumerate(branches)}
    parent = np.array([place.get(each.parent, NO_LINK) for each in branches], dtype=int)
    is_first = np.isin(np.arange(len(parent)), np.unique(parent, return_index=True)[1])
    is_candidate = np.array([each.is_candidate for each in branches], dtype=bool)
    is_tied = np.array([each.is_tied for each in branches], dtype=bool)
    has_width = np.array([np.isfinite(each.width_m).any() for each in branches], dtype=bool)
    # A link's sum is read while its parent's is written, and the parent's is kept while later children are summed.
    buffer, is_parent = np.zeros(len(parent), dtype=int), np.isin(np.arange(len(parent)), parent)
    for link in (link for link in reversed(range(len(parent))) if parent[link] != NO_LINK):
        buffer[link] = (buffer[parent[link]] ^ 1) + (0 if is_first[link] else 2)
    is_by_option, buffer = has_width | np.isin(np.arange(len(parent)), parent[is_tied]), np.where(is_parent, buffer, -1)
    zones, stride = (np.array([each.price.shape[axis] for each in branches], dtype=int) for axis in (0, 1))
    flags, later = (is_first, is_candidate, is_tied, is_by_option & is_parent), np.zeros(0, dtype=int)
    return LinkTables(parent, *flags, buffer, _starts(zones), later, _starts(zones * stride), stride, later)


def _worth_trying(each: Branch, window: Window) -> Ints:
    """Return a link's options that could hold, from the narrowest."""
    is_worth = each.fits & (np.isfinite(each.price) & (window.loss_m <= window.most_m[:, None])).any(axis=0)
    return np.flatnonzero(is_worth)[np.argsort(each.new_m[is_worth], kind="stable")]


def _work(buffers: int, rows: int, cells: int, options: int, decisions: int) -> Work:
    table, own, least = (np.empty(cells, dtype=np.float32) for _ in range(3))
    widest, same = (np.empty(options, dtype=int) for _ in range(2))
    bits = np.empty((decisions, cells // CELLS_A_BYTE), dtype=np.uint8)
    below = np.empty((buffers, rows, cells), dtype=np.float32)
    return Work(below, table, own, least, np.empty(cells, dtype=np.uint8), widest, same, bits)


def _joined(parts: Iterable[Iterable[float]]) -> Floats:
    return np.concatenate([np.zeros(0), *map(np.asarray, parts)])


def _starts(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(int)
