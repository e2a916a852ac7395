"""The cheapest chambers and sizes of branches, by dynamic programming on a grid of heads.

For each link, zone and option, a table holds the least cost of the link and all that it feeds, against the head lost
since the top of the zone. Rounding every loss up to the grid gives a design that holds; rounding down gives a bound.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evaluation.slack import ROUNDING_M
from epanet_opt.evaluation.telescoping import SAME_BORE
from epanet_opt.sizing.trees.forest import ROOT, Branch, Forest


@dataclass(frozen=True, eq=False)
class Solved:
    cost: float
    #: By node; empty if the cost is infinite.
    option_of: dict[int, int]
    chambers: list[int]


@dataclass(frozen=True, eq=False)
class _Link:
    branch: Branch
    #: The options worth trying, from the narrowest; and the rows of its zones among those that leave its parent.
    options: Ints
    rows: Ints
    #: Zones x options, in head below the top of the zone; and by zone, the most that may be lost by the junction.
    loss_m: Floats
    most_m: Floats
    most_for_chamber_m: Floats


class Grid:
    """`is_hopeful` takes the heaviest instant alone, for a bound. Otherwise each link has its worst of all instants."""

    def __init__(self, forest: Forest, is_hopeful: bool) -> None:
        self._forest, self._is_hopeful = forest, is_hopeful
        loads = [float(x.loading.demand_m3_s.sum()) for x in forest.subproblem.instants]
        self._instants = [int(np.argmax(loads))] if is_hopeful else list(range(len(loads)))
        need_m = self._needs_m()
        #: Whether water flows only outwards, and every loss is limited by some minimum beyond it.
        self.applies = all(
            x.is_device
            or ((loss_m := x.loss_m[self._instants]).min() >= 0 and (np.isfinite(need_m[x.node]) or not loss_m.any()))
            for x in forest.branches
        )
        self._links = self._measure(need_m)
        self._children: defaultdict[int, list[_Link]] = defaultdict(list)
        for link in self._links.values():
            self._children[link.branch.parent].append(link)
        self._range_m = (
            max((x.most_m.max(initial=0, where=np.isfinite(x.most_m)) for x in self._links.values()), default=0) + 1e-3
        )
        #: The entries of all the tables, for each cell of the grid.
        self.size = sum(x.loss_m.size for x in self._links.values())

    def _needs_m(self) -> dict[int, float]:
        need_m = {x.node: float(x.low_m[self._instants].max()) for x in self._forest.branches}
        for each in reversed(self._forest.branches):
            least_m = each.loss_m[self._instants].max(axis=0).min()
            need_m[each.parent] = max(need_m.get(each.parent, -np.inf), need_m[each.node] + least_m)
        return need_m

    def _measure(self, need_m: dict[int, float]) -> dict[int, _Link]:
        forest, ground_m, links = self._forest, self._forest.study.network.elevation_m, {}
        tops: dict[int, dict[int, float]] = {}
        for each in forest.branches:
            above = tops.get(each.parent, {ROOT: forest.head_m[self._instants, each.parent].min()})
            top_m, loss_m = np.array([above[zone] for zone in each.zones]), each.loss_m[self._instants].max(axis=0)
            by_zone_m = np.tile(loss_m, (len(top_m), 1))
            # A device's loss is given, so the top of the zone moves instead. A PRV takes up earlier losses.
            if each.is_device:
                top_m, free_m = np.minimum(top_m - loss_m[0], each.cap_m[self._instants].min()), top_m - loss_m[0]
                by_zone_m[:] = (top_m - free_m)[:, None]
            most_m = top_m - need_m[each.node] + ROUNDING_M * self._is_hopeful
            is_worth = each.fits & (np.isfinite(each.price) & (by_zone_m <= most_m[:, None])).any(axis=0)
            options = np.flatnonzero(is_worth)[np.argsort(each.new_m[is_worth], kind="stable")]
            rows = np.array([list(above).index(zone) for zone in each.zones], dtype=int)
            links[each.node] = _Link(
                each, options, rows, by_zone_m[:, options], most_m, np.minimum(most_m, top_m - ground_m[each.node])
            )
            tops[each.node] = dict(zip(each.zones, top_m.tolist())) | (
                {each.node: ground_m[each.node]} if each.is_candidate else {}
            )
        return links

    def solve(self, cells: int, allowed: Bools | None = None) -> Solved:
        """`allowed` is genes x options."""
        if not all(len(link.options) for link in self._links.values()):
            return Solved(np.inf, {}, [])
        step_m = self._range_m / (cells - 1)
        sweep, cost = _Sweep(self, cells, step_m, np.floor if self._is_hopeful else np.ceil, allowed), 0.0
        roots = [link for link in self._links.values() if link.branch.parent not in self._links]
        for root in roots:
            cost += float(sweep.tables(root)[:, :, 0].min(initial=np.inf))
        return sweep.trace(roots, cost) if np.isfinite(cost) else Solved(np.inf, {}, [])

    def children(self, link: _Link) -> list[_Link]:
        return self._children[link.branch.node]

    @property
    def chamber_price(self) -> float:
        return self._forest.study.chamber_price


class _Sweep:
    """One pass from the ends to the roots. Its decisions are kept as bits, to be traced back."""

    def __init__(self, grid: Grid, cells: int, step_m: float, rounding: np.ufunc, allowed: Bools | None) -> None:
        self._grid, self._cells, self._step_m, self._rounding, self._allowed = grid, cells, step_m, rounding, allowed
        #: By node, packed along the cells: where an option beats all narrower ones, and where a chamber pays.
        self._is_better: dict[int, Ints] = {}
        self._has_chamber: dict[int, Ints] = {}

    def tables(self, root: _Link) -> Floats:
        """Return options x zones x cells: the least cost with that option or a narrower one."""
        stack: list[tuple[_Link, list[_Link], Floats | None]] = [(root, list(self._grid.children(root)), None)]
        while True:
            link, waiting, below = stack[-1]
            if waiting:
                child = waiting.pop()
                stack.append((child, list(self._grid.children(child)), None))
                continue
            own, least = self._through(stack.pop()[0], below)
            if not stack:
                return least
            parent, waiting, total = stack.pop()
            part = self._seen_from(parent, link, own, least)
            stack.append((parent, waiting, part if total is None else total + part))

    def _shifts(self, link: _Link) -> Ints:
        return np.asarray(self._rounding(link.loss_m / self._step_m).clip(-self._cells, self._cells), dtype=int)

    def _within(self, most_m: Floats) -> Bools:
        return np.asarray(np.arange(self._cells) <= (most_m / self._step_m)[:, None])

    def _through(self, link: _Link, below: Floats | None) -> tuple[Floats, Floats]:
        """From the cost of all that a junction feeds, return each option's tables, and their running least."""
        each, zones, cells = link.branch, len(link.rows), self._cells
        at_node = np.zeros((1, zones + each.is_candidate, cells), dtype=np.float32) if below is None else below
        table = np.where(self._within(link.most_m), at_node[:, :zones], np.float32(np.inf))
        if each.is_candidate:
            broken = np.where(
                self._within(link.most_for_chamber_m),
                at_node[:, zones:, :1] + np.float32(self._grid.chamber_price),
                np.float32(np.inf),
            )
            self._has_chamber[each.node] = np.packbits(broken < table, axis=2)
            np.minimum(table, broken, out=table)
        own, shifts = np.full((len(link.options), zones, cells), np.inf, dtype=np.float32), self._shifts(link)
        price = each.price[:, link.options].astype(np.float32)
        for k, option in enumerate(link.options.tolist()):
            source = table[k if len(table) > 1 else 0]
            if each.is_device:
                own[k] = np.take_along_axis(source, (np.arange(cells) + shifts[:, k, None]).clip(0, cells - 1), axis=1)
            elif self._allowed is None or each.gene < 0 or self._allowed[each.gene, option]:
                np.add(source[:, shifts[0, k] :], price[:, k, None], out=own[k, :, : cells - shifts[0, k]])
        least, is_better = own.copy(), np.ones(own.shape, dtype=bool)
        for k in range(1, len(own)):
            np.less(own[k], least[k - 1], out=is_better[k])
            np.minimum(own[k], least[k - 1], out=least[k])
        self._is_better[each.node] = np.packbits(is_better, axis=2)
        return own, least

    def _seen_from(self, parent: _Link, link: _Link, own: Floats, least: Floats) -> Floats:
        """Return a link's tables by the options of its parent, or one for all; and by the zones that leave that."""
        widest, tied = _widest(parent, link), _tied(parent, link)
        widest = widest[:1] if tied is None and len(set(widest.tolist())) == 1 else widest
        shape = len(widest), len(parent.rows) + parent.branch.is_candidate, self._cells
        part = np.full(shape, np.inf, dtype=np.float32)
        for k in np.flatnonzero(widest >= 0).tolist():
            part[k, link.rows] = least[widest[k]]
        if tied is not None:
            is_unbroken = link.rows < len(parent.rows)
            for k, same in enumerate(tied.tolist()):
                part[k, link.rows[is_unbroken]] = own[same, is_unbroken] if same >= 0 else np.inf
        return part

    def trace(self, roots: list[_Link], cost: float) -> Solved:
        option_of, chambers = {}, []
        waiting = [(root, 0, 0, len(root.options) - 1, False) for root in roots]
        while waiting:
            link, zone, cell, k, is_given = waiting.pop()
            each = link.branch
            while not is_given and not _bit(self._is_better[each.node][k, zone], cell):
                k -= 1
            option_of[each.node], cell = int(link.options[k]), max(cell + int(self._shifts(link)[zone, k]), 0)
            bits = self._has_chamber.get(each.node)
            if is_broken := bits is not None and _bit(bits[k if len(bits) > 1 else 0, zone], cell):
                chambers.append(each.node)
                zone, cell = len(link.rows), 0
            for child in self._grid.children(link):
                tied, row = None if is_broken else _tied(link, child), child.rows.tolist().index(zone)
                waiting.append(
                    (child, row, cell, int((_widest(link, child) if tied is None else tied)[k]), tied is not None)
                )
        return Solved(cost, option_of, chambers)


def _widest(parent: _Link, link: _Link) -> Ints:
    """For each option of the parent: the last of the link's that is no wider; -1 if there is none."""
    width_m = parent.branch.width_m[parent.options] * (1 + SAME_BORE)
    return np.searchsorted(link.branch.new_m[link.options], width_m, "right") - 1


def _tied(parent: _Link, link: _Link) -> Ints | None:
    """For each option of the parent: the same among the link's, if both are reaches of one pipe."""
    if not link.branch.is_tied:
        return None
    place = {option: k for k, option in enumerate(link.options.tolist())}
    return np.array([place.get(option, -1) for option in parent.options.tolist()], dtype=int)


def _bit(packed: Ints, cell: int) -> bool:
    return bool(packed[cell >> 3] >> (7 - (cell & 7)) & 1)
