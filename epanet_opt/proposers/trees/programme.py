"""Chambers and sizes as one MILP, for what the grid leaves open: several cases, maxima, groups and split pipes."""

import math

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.proposers.linear.design_rules import RuleRows
from epanet_opt.proposers.linear.options import PipeOptions
from epanet_opt.proposers.linear.splitting import unsplittable
from epanet_opt.proposers.trees.branch import NO_GENE, ROOT, Branch
from epanet_opt.proposers.trees.forest import Forest, Plan
from epanet_opt.proposers.trees.planning import Planned
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.programme import Programme

_MOST_LINK_INSTANTS = 600
#: It has a column for each link, zone and option. With more than this, HiGHS may take over a gigabyte.
_MOST_COLUMNS = 150_000
#: With no time limit it stops after this long, and reports its gap.
_MOST_SECONDS = 20.0
#: No head falls further than this below the lowest ground.
_DEEPEST_M = 1000.0


def is_small(forest: Forest) -> bool:
    """Whether a MILP is likely to improve on the grid."""
    return len(forest.branches) * len(forest.head_m) <= _MOST_LINK_INSTANTS and _columns(forest) <= _MOST_COLUMNS


def _columns(forest: Forest) -> int:
    return sum(each.price.size for each in forest.branches)


def programme_forest(forest: Forest, split: bool, start: Plan | None, allowance: Allowance) -> Planned:
    """With `split`, the plan's choices are only the main size of each pipe."""
    if _columns(forest) > _MOST_COLUMNS:
        return Planned(None, -math.inf)
    model = _Model(forest, split)
    solution = model.programme.solve(
        seconds=min(allowance.seconds_left, _MOST_SECONDS if allowance.deadline == math.inf else math.inf),
        start=model.values(start) if start else None,
        gap=1e-7,
    )
    if solution is None:
        return Planned(None, math.inf if model.programme.proven_infeasible else -math.inf)
    choices = np.where(forest.study.menu.is_option, solution.values[model.shares], -1).argmax(axis=1)
    chambers = tuple(node for node, column in model.chamber.items() if solution.values[column] > 0.5)
    plan = Plan(choices, chambers, solution.objective, forest.bores_m(choices))
    return Planned(plan, solution.bound)


class _Model:
    def __init__(self, forest: Forest, split: bool) -> None:
        self._forest, study, menu = forest, forest.study, forest.study.menu
        self.programme = programme = Programme()
        is_whole, is_free = unsplittable(forest.subproblem) | (not split), menu.is_option.copy()
        on_branch = np.isin(np.arange(menu.n_genes), [each.gene for each in forest.branches])
        for each in (each for each in forest.branches if each.gene != NO_GENE):
            is_free[each.gene, : len(each.fits)] &= each.fits
        self.shares = programme.columns(np.zeros(is_free.shape), 0, is_free, is_whole[:, None] & on_branch[:, None])
        programme.put(programme.rows(np.ones(menu.n_genes), 1.0)[:, None], self.shares, 1.0)
        self._one = programme.columns([0.0], 1.0, 1.0)
        self.chamber = {
            x.node: programme.columns(study.chamber_price, 0, 1, True) for x in forest.branches if x.is_candidate
        }
        #: By node, for the water that leaves it: the columns of its zones, and of its heads; and its highest heads.
        self._zone: dict[int, dict[int, Ints]] = {}
        self._head: dict[int, tuple[Ints, Floats]] = {}
        above = {each.node: each for each in forest.branches}
        for each in forest.branches:
            options = self._one if each.gene == NO_GENE else self.shares[each.gene, : len(each.fits)]
            self._put_zones(each, options)
            self._put_heads(each, options)
            if each.is_tied and not split:
                self._tie(options, self.shares[above[each.parent].gene, : len(options)], self.chamber.get(each.parent))
        if on_branch.all():
            RuleRows(programme, study, self.shares, True).put(
                PipeOptions(forest.subproblem).main_flows(forest.largest_m3_s)
            )

    def values(self, plan: Plan) -> tuple[Ints, Floats]:
        taken = np.arange(self.shares.shape[1]) == plan.choices[:, None]
        built = [node in plan.chambers for node in self.chamber]
        return np.append(self.shares, [*self.chamber.values()]).astype(int), 1.0 * np.append(taken, built)

    def _put_zones(self, each: Branch, options: Ints) -> None:
        """The link is in the zone that leaves its parent, and pays that zone's prices."""
        programme, arriving = self.programme, self._zone.get(each.parent, {ROOT: self._one[0]})
        price = each.price[:, : len(options)]
        laid = programme.columns(np.nan_to_num(price, posinf=0), 0, np.isfinite(price))
        programme.put(programme.require(0, 0, (options, -1.0)), laid, 1.0)
        own = np.array([arriving[zone] for zone in each.zones], dtype=int)
        programme.put(programme.require(0, 0, (own, -1.0))[:, None], laid, 1.0)
        self._zone[each.node] = dict(zip(each.zones, own))
        if (chamber := self.chamber.get(each.node)) is not None:
            leaving = programme.columns(np.zeros(len(own)), 0, 1)
            programme.require(-math.inf, 0, (leaving, 1.0), (own, -1.0))
            programme.put(programme.rows([1.0], 1.0), np.append(leaving, chamber), 1.0)
            self._zone[each.node] = dict(zip(each.zones, leaving)) | {each.node: chamber}

    def _put_heads(self, each: Branch, options: Ints) -> None:
        programme, forest, ground_m = self.programme, self._forest, self._forest.study.network.ground_m
        if each.parent not in self._head:
            given_m = forest.head_m[:, each.parent]
            self._head[each.parent] = programme.columns(0.0, given_m, given_m), given_m
        (above, top_m), loss_m = self._head[each.parent], each.loss_m[:, : len(options)]
        top_m, lowest_m = top_m - loss_m.min(axis=1), ground_m.min() - _DEEPEST_M
        head = programme.columns(0.0, np.maximum(each.low_m, lowest_m), np.minimum(each.high_m, each.cap_m))
        rows = programme.require(0, np.where(np.isfinite(each.cap_m), math.inf, 0), (above, 1.0), (head, -1.0))
        programme.put(rows[:, None], options, -loss_m)
        if (held := np.isfinite(each.cap_m)).any():  # A PRV holds its setting, or else stands open.
            throttles, span_m = (
                programme.columns(np.zeros(held.sum()), 0, 1, True),
                np.maximum(top_m, each.cap_m)[held] - lowest_m,
            )
            programme.require(each.cap_m[held] - span_m, math.inf, (head[held], 1.0), (throttles, -span_m))
            programme.require(-math.inf, loss_m[held, 0], (above[held], 1.0), (head[held], -1.0), (throttles, -span_m))
        top_m = np.minimum(top_m, each.cap_m)
        if (chamber := self.chamber.get(each.node)) is not None:
            level_m, arriving, head = (
                ground_m[each.node],
                head,
                programme.columns(0.0, np.full(len(head), lowest_m), math.inf),
            )
            floor_m = np.minimum(np.maximum(each.low_m, lowest_m), level_m)
            programme.require(0, math.inf, (arriving, 1.0), (head, -1.0))
            programme.require(-math.inf, 0, (arriving, 1.0), (head, -1.0), (chamber, -(top_m - level_m).clip(min=0)))
            programme.require(floor_m, math.inf, (head, 1.0), (chamber, floor_m - level_m))
            rows = programme.require(-math.inf, 0, (head, 1.0))
            for zone, column in self._zone[each.node].items():
                programme.put(rows, column, -(top_m if zone == ROOT else np.minimum(top_m, ground_m[zone])))
        self._head[each.node] = head, top_m

    def _tie(self, options: Ints, above: Ints, chamber: Ints | None) -> None:
        rows = self.programme.require(-math.inf, 0, (options, 1.0), (above, -1.0))
        if chamber is not None:
            self.programme.put(rows, chamber, -1.0)
