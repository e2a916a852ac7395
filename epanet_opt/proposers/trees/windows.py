"""The limits on heads at all instants, as limits on one figure: the head lost since the top of a zone.

That figure adds up one *reference* loss for each pipe. An instant loses between a least and a greatest share of it, so
each of its limits gives one window that is sure to keep it, and a wider, *hopeful* one that no design which keeps it
leaves. They are the same with one instant, and nearly so with a fire at every node.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.limits.slack import ROUNDING_M
from epanet_opt.proposers.trees.branch import ROOT, Branch
from epanet_opt.proposers.trees.forest import Forest

#: These shares stand for none and for any, and can be divided by.
_NO_SHARE, _ANY_SHARE = 1e-9, 1e9
#: An instant is taken to lose at least this share on the safe side, so that the grid has few heads to span.
_LEAST_SAFE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Window:
    """For one link: its loss by option, and the rest by zone."""

    loss_m: Floats
    #: The earlier losses that a PRV takes up.
    taken_m: Floats
    #: What must and what may be lost by the junction; and what may be, if it has a chamber.
    least_m: Floats
    most_m: Floats
    most_for_chamber_m: Floats
    #: How many losses have been added up by then.
    terms: Floats


@dataclass(frozen=True, eq=False)
class _Zones:
    """The water at a junction. The tables are zones x instants."""

    names: tuple[int, ...]
    top_m: Floats
    least_share: Floats
    most_share: Floats
    terms: Floats

    @classmethod
    def starting(cls, name: int, head_m: Floats) -> "_Zones":
        ones = np.ones((1, len(head_m)))
        return cls((name,), head_m * ones, _ANY_SHARE * ones, _NO_SHARE * ones, np.zeros(1))

    @property
    def tables(self) -> tuple[Floats, ...]:
        return self.top_m, self.least_share, self.most_share, self.terms

    def only(self, names: tuple[int, ...]) -> "_Zones":
        rows = [self.names.index(name) for name in names]
        return _Zones(names, *(table[rows] for table in self.tables))

    def joined(self, other: "_Zones") -> "_Zones":
        return _Zones(self.names + other.names, *map(np.concatenate, zip(self.tables, other.tables)))

    def after_pipe(self, loss_m: Floats, reference_m: Floats) -> "_Zones":
        if not loss_m.any():
            return self
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (loss_m / reference_m).clip(_NO_SHARE, _ANY_SHARE)
        least, most = np.fmin(self.least_share, np.fmin.reduce(share, 1)), np.fmax.reduce(share, 1)
        return replace(self, least_share=least, most_share=np.fmax(self.most_share, most), terms=self.terms + 1)

    def after_device(self, loss_m: Floats, cap_m: Floats, is_hopeful: bool) -> tuple["_Zones", Floats]:
        """A device's loss is given, so the tops move instead. Also return by zone what a PRV takes up."""
        free_m = self.top_m - loss_m
        spare_m = (free_m - cap_m).clip(min=0)
        taken_m = (np.max if is_hopeful else np.min)(spare_m, axis=1, keepdims=True)
        # A share still holds beyond the valve only if the instant has about that share of the head to spare.
        least = np.where(self.least_share * taken_m >= spare_m - ROUNDING_M, self.least_share, _NO_SHARE)
        most = np.where(self.most_share * taken_m <= spare_m + ROUNDING_M, self.most_share, _ANY_SHARE)
        return _Zones(self.names, free_m - spare_m, least, most, self.terms + (taken_m[:, 0] > 0)), taken_m[:, 0]


def windows(forest: Forest, is_hopeful: bool) -> dict[int, Window] | None:
    """By node; None unless water flows only outwards, and every loss is limited by some minimum beyond it."""
    is_outward = np.ones(len(forest.head_m), dtype=bool)
    for each in (each for each in forest.branches if not each.is_device):
        is_outward &= each.loss_m.min(axis=1) >= 0
    if not (is_outward.any() if is_hopeful else is_outward.all()):
        return None
    branches, head_m = [each.at(is_outward) for each in forest.branches], np.nan_to_num(forest.head_m[is_outward])
    need_m = _needs_m(branches)
    if any(not x.is_device and x.loss_m.any() and np.isinf(need_m[x.node]).all() for x in branches):
        return None
    reference_m = _heaviest_shared_m(branches, need_m) if is_hopeful else {x.node: x.loss_m.max(0) for x in branches}
    found, leaving, waiting = {}, dict[int, _Zones](), Counter(each.parent for each in branches)
    for each in branches:
        zones = (leaving.get(each.parent) or _Zones.starting(ROOT, head_m[:, each.parent])).only(each.zones)
        loss_m = reference_m[each.node] * (not each.is_device)
        taken_m: Floats = np.zeros(len(each.zones))
        if each.is_device:
            zones, taken_m = zones.after_device(each.loss_m[:, 0], each.cap_m, is_hopeful)
        else:
            zones = zones.after_pipe(each.loss_m[:, each.fits], loss_m[each.fits])
        found[each.node] = Window(loss_m, taken_m, *_limits_m(zones, each, need_m[each.node], is_hopeful), zones.terms)
        own = _Zones.starting(each.node, np.full(len(head_m), each.ground_m))
        leaving[each.node] = zones.joined(own) if each.is_candidate else zones
        waiting[each.parent] -= 1
        for done in (node for node in (each.parent, each.node) if not waiting[node]):
            leaving.pop(done, None)
    return found


def _needs_m(branches: list[Branch]) -> dict[int, Floats]:
    """By node and instant: the head without which some junction from there on is short, in any sizes."""
    need_m = {each.node: each.low_m for each in branches}
    for each in reversed(branches):
        need_m[each.parent] = np.maximum(need_m.get(each.parent, -np.inf), need_m[each.node] + each.loss_m.min(axis=1))
    return need_m


def _heaviest_shared_m(branches: list[Branch], need_m: dict[int, Floats]) -> dict[int, Floats]:
    """Each junction has an instant that loses most on the way to it. A link takes the least loss of those beyond it."""
    route_m, counts = dict[int, Floats](), {}
    for each in branches:
        route_m[each.node] = route_m.get(each.parent, 0.0) + (0.0 if each.is_device else 1.0) * each.loss_m.min(axis=1)
        limited_m = np.where(np.isfinite(need_m[each.node]), route_m[each.node], -1)
        counts[each.node] = (np.arange(len(limited_m)) == limited_m.argmax()) & (limited_m >= 0)
    for each in (each for each in reversed(branches) if each.parent in counts):
        counts[each.parent] |= counts[each.node]
    return {x.node: x.loss_m[counts[x.node] | ~counts[x.node].any()].min(axis=0) for x in branches}


def _limits_m(zones: _Zones, each: Branch, need_m: Floats, is_hopeful: bool) -> tuple[Floats, Floats, Floats]:
    allowance_m = ROUNDING_M * is_hopeful
    for_minima = zones.least_share if is_hopeful else zones.most_share.clip(min=_LEAST_SAFE_SHARE)
    most_m, for_chamber_m = (
        ((zones.top_m - floor_m + allowance_m) / for_minima).min(axis=1) for floor_m in (need_m, each.ground_m)
    )
    excess_m = zones.top_m - each.high_m - allowance_m
    least_m = np.where(excess_m > 0, excess_m / (zones.most_share if is_hopeful else zones.least_share), -np.inf)
    return least_m.max(axis=1), most_m, np.minimum(most_m, for_chamber_m)
