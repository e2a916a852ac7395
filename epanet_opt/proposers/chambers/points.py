"""Which points along pipes to plan with at once.

A plan has a table for each *pair* of a place and one above it that could be the last chamber, so its work grows as the
square of the number of points. Where they are dense, some are tried first, and then those near the chambers chosen.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.chambers import Cuts, links_outwards, possible_cuts, spacing_m
from epanet_opt.network import Network
from epanet_opt.problem.added import added_pipes
from epanet_opt.problem.statement import BreakPressure
from epanet_opt.proposers.chambers.models import CutStudy

#: Points are dense if each is in more pairs than this, on average; and they are thinned to that.
_PAIRS_A_POINT = 12
#: Dense points are tried all together, for a proof, only up to so many pairs: a second or two to set up.
_MOST_PAIRS = 30_000
#: Each closer look has so many steps either side of a chamber, which together span one step of the look before.
_STEPS_A_SIDE = 4

#: A junction's ID; or a pipe's, and the share of its length.
Place = str | tuple[str, float]
#: Gives the points to plan with, from the places of the best plan so far.
Look = Callable[[Collection[Place]], Cuts]


@dataclass(frozen=True, eq=False)
class Points:
    network: Network
    every: Cuts
    pairs: int
    #: The pipes that are long enough for points, but may not have any.
    left_whole: frozenset[str]

    @classmethod
    def of(cls, uncut: CutStudy, keys: BreakPressure) -> "Points":
        network, cuts = uncut.study.network, possible_cuts(uncut.study, uncut.ends, keys)
        long = compress(network.pipe_ids, (network.length_m > spacing_m(network, keys)) & ~added_pipes(network))
        return cls(network, cuts, _count_pairs(uncut, cuts) if cuts else 0, frozenset(long) - cuts.keys())

    @property
    def are_dense(self) -> bool:
        return self._stride > 1

    @property
    def are_too_many(self) -> bool:
        return self.are_dense and self.pairs > _MOST_PAIRS

    def looks(self, ends_with_all: bool) -> list[Look]:
        looks, step = list[Look](), self._stride
        if self.are_dense:
            looks.append(lambda _: self._thinned())
        while step > 1:
            step = math.ceil(step / _STEPS_A_SIDE)
            looks.append(partial(self._near, step))
        return [*looks, lambda _: self.every] if ends_with_all else looks

    @property
    def _stride(self) -> int:
        """One point in so many is tried first."""
        return math.ceil(self.pairs / max(sum(map(len, self.every.values())), 1) / _PAIRS_A_POINT)

    def _thinned(self) -> Cuts:
        def spread(reaches: int) -> list[int]:
            return [round(x) for x in np.linspace(0, reaches, math.ceil(reaches / self._stride) + 1)]

        return self._numbered({pipe: spread(len(shares) + 1) for pipe, shares in self.every.items()})

    def _near(self, step: int, places: Collection[Place]) -> Cuts:
        network, offsets = self.network, range(-step * _STEPS_A_SIDE, step * _STEPS_A_SIDE + 1, step)

        def around(pipe: str) -> list[int]:
            link = network.link_index[pipe]
            start, end = (network.node_ids[nodes[link]] for nodes in (network.start_node, network.end_node))
            along = enumerate((start, *((pipe, share) for share in self.every[pipe]), end))
            return [number + offset for number, place in along if place in places for offset in offsets]

        return self._numbered({pipe: around(pipe) for pipe in self.every})

    def _numbered(self, numbers: dict[str, list[int]]) -> Cuts:
        """A pipe's points are numbered from 1. Other numbers are passed over."""
        wanted = {pipe: set(own) for pipe, own in numbers.items()}
        cuts = {pipe: [x for n, x in enumerate(own, 1) if n in wanted[pipe]] for pipe, own in self.every.items()}
        return {pipe: shares for pipe, shares in cuts.items() if shares}


def _count_pairs(uncut: CutStudy, cuts: Cuts) -> int:
    network, fall_m = uncut.study.network, uncut.study.most_fall_m
    above_m, pairs = dict[int, Floats](), 0
    for node, parent, link in links_outwards(network, uncut.tree, uncut.ends):
        ends_m = network.ground_m[[network.start_node[link], network.end_node[link]]]
        own_m = np.interp(cuts.get(network.link_ids[link], ()), [0, 1], ends_m)
        own_m = own_m if network.start_node[link] == parent else own_m[::-1]
        above_m[node] = every_m = np.append(above_m.get(parent, ()), own_m)
        pairs += int(np.tril(every_m <= own_m[:, None] + fall_m, len(every_m) - len(own_m) - 1).sum())
    return pairs
