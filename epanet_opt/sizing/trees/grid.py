"""The cheapest chambers and sizes of branches, by dynamic programming on a grid of heads.

For each link, zone and option, a table holds the least cost of the link and all that it feeds, against the head lost
since the top of the zone. Rounding every loss up to the grid gives a design that holds; rounding down gives a bound.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evaluation.telescoping import SAME_BORE
from epanet_opt.sizing.trees.branch import NO_GENE, ROOT, Branch
from epanet_opt.sizing.trees.forest import Forest
from epanet_opt.sizing.trees.windows import Window, windows


@dataclass(frozen=True, eq=False)
class Solved:
    cost: float
    #: By node; empty if the cost is infinite.
    option_of: dict[int, int]
    chambers: list[int]


NO_SOLUTION = Solved(np.inf, {}, [])


@dataclass(frozen=True, eq=False)
class _Link:
    branch: Branch
    window: Window
    #: The options worth trying, from the narrowest; and the rows of its zones among those that leave its parent.
    options: Ints
    rows: Ints


class Grid:
    """With `is_hopeful` it gives a bound, and otherwise a design that holds."""

    def __init__(self, forest: Forest, is_hopeful: bool) -> None:
        self._is_hopeful, self._chamber_price = is_hopeful, forest.study.chamber_price
        found = windows(forest, is_hopeful)
        self.applies = found is not None
        above = {each.node: (*each.zones, each.node) for each in forest.branches}
        self._links = [_link(x, found[x.node], above.get(x.parent, (ROOT,))) for x in forest.branches if found]
        most_m = np.concatenate([[0.0], *(link.window.most_m for link in self._links)])
        self._range_m = float(most_m[np.isfinite(most_m)].max()) + 1e-3
        #: The entries of all the tables, for each cell of the grid.
        self.size = sum(len(link.rows) * len(link.options) for link in self._links)

    def solve(self, cells: int, allowed: Bools) -> Solved:
        """`allowed` is genes x options."""
        links = [
            x if x.branch.gene == NO_GENE else replace(x, options=x.options[allowed[x.branch.gene, x.options]])
            for x in self._links
        ]
        if not self.applies or not all(len(link.options) for link in links):
            return NO_SOLUTION
        sweep = _Sweep(links, cells, self._range_m / (cells - 1), self._is_hopeful, self._chamber_price)
        cost = sum(map(sweep.least_cost, sweep.roots), 0.0)
        return sweep.trace(cost) if np.isfinite(cost) else NO_SOLUTION


def _link(each: Branch, window: Window, above: tuple[int, ...]) -> _Link:
    is_worth = each.fits & (np.isfinite(each.price) & (window.loss_m <= window.most_m[:, None])).any(axis=0)
    options = np.flatnonzero(is_worth)[np.argsort(each.new_m[is_worth], kind="stable")]
    return _Link(each, window, options, np.array([above.index(zone) for zone in each.zones], dtype=int))


class _Sweep:
    """One pass from the ends to the roots. Its decisions are kept as bits, to be traced back."""

    def __init__(self, links: list[_Link], cells: int, step_m: float, is_hopeful: bool, chamber_price: float) -> None:
        self._cells, self._step_m, self._is_hopeful = cells, step_m, is_hopeful
        self._chamber_price, self._cell = np.float32(chamber_price), np.arange(cells)
        self._children: defaultdict[int, list[_Link]] = defaultdict(list)
        for link in links:
            self._children[link.branch.parent].append(link)
        nodes = {link.branch.node for link in links}
        self.roots = [link for link in links if link.branch.parent not in nodes]
        #: By node, packed along the cells: where an option beats all narrower ones, and where a chamber pays.
        self._is_better: dict[int, Ints] = {}
        self._has_chamber: dict[int, Ints] = {}

    def least_cost(self, root: _Link) -> float:
        stack: list[tuple[_Link, list[_Link], Floats | None]] = [(root, list(self._children[root.branch.node]), None)]
        while True:
            link, waiting, below = stack[-1]
            if waiting:
                child = waiting.pop()
                stack.append((child, list(self._children[child.branch.node]), None))
                continue
            own, least = self._through(stack.pop()[0], below)
            if not stack:
                return float(least[:, :, 0].min(initial=np.inf))
            parent, waiting, total = stack.pop()
            part = self._seen_from(parent, link, own, least)
            stack.append((parent, waiting, part if total is None else total + part))

    def _shifts(self, loss_m: Floats) -> Ints:
        steps = (np.floor if self._is_hopeful else np.ceil)(loss_m / self._step_m)
        return np.asarray(steps.clip(-self._cells, self._cells), dtype=int)

    def _within(self, window: Window, most_m: Floats) -> Bools:
        """Each loss may have been rounded by a whole cell, which counts where a maximum head is to be kept."""
        is_within = self._cell <= (most_m / self._step_m)[:, None]
        if window.least_m.max() > 0:
            first = window.least_m / self._step_m + (-window.terms if self._is_hopeful else window.terms)
            is_within &= self._cell >= first[:, None]
        return np.asarray(is_within)

    def _through(self, link: _Link, below: Floats | None) -> tuple[Floats, Floats]:
        """From the cost of all that a junction feeds, return options x zones x cells, and their running least."""
        each, window, zones, cells = link.branch, link.window, len(link.rows), self._cells
        at_node = np.zeros((1, zones + each.is_candidate, cells), dtype=np.float32) if below is None else below
        table = np.where(self._within(window, window.most_m), at_node[:, :zones], np.float32(np.inf))
        if each.is_candidate:
            is_reached = self._within(window, window.most_for_chamber_m)
            broken = np.where(is_reached, at_node[:, zones:, :1] + self._chamber_price, np.float32(np.inf))
            self._has_chamber[each.node] = np.packbits(broken < table, axis=2)
            np.minimum(table, broken, out=table)
        own = np.full((len(link.options), zones, cells), np.inf, dtype=np.float32)
        shifts, price = self._shifts(window.loss_m[:, link.options]), each.price[:, link.options].astype(np.float32)
        for k, shift in enumerate(shifts[0].tolist()):
            source = table[k if len(table) > 1 else 0]
            if each.is_device:
                own[k] = np.take_along_axis(source, (self._cell + shifts[:, k, None]).clip(0, cells - 1), axis=1)
            else:
                np.add(source[:, shift:], price[:, k, None], out=own[k, :, : cells - shift])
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

    def trace(self, cost: float) -> Solved:
        option_of, chambers = {}, []
        waiting = [(root, 0, 0, len(root.options) - 1, False) for root in self.roots]
        while waiting:
            link, zone, cell, k, is_given = waiting.pop()
            each = link.branch
            while not is_given and not _bit(self._is_better[each.node][k, zone], cell):
                k -= 1
            option_of[each.node] = int(link.options[k])
            cell = max(cell + int(self._shifts(link.window.loss_m[zone, link.options[k]])), 0)
            bits = self._has_chamber.get(each.node)
            if is_broken := bits is not None and _bit(bits[k if len(bits) > 1 else 0, zone], cell):
                chambers.append(each.node)
                zone, cell = len(link.rows), 0
            for child in self._children[each.node]:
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
