"""Rules on a design as a whole, rather than on its heads and flows."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.decisions.menu import Action
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.study import Study, is_changed
from epanet_opt.limits.telescoping import room, widest_feeders

#: For a search, these count as so many metres short: one pipe too many, one bore too many, and a pipe twice too wide.
_METRES_PER_WORK, _METRES_PER_BORE, _METRES_PER_WIDTH = 3.0, 3.0, 20.0
#: A search takes flows within this factor of still water against a design, since EPANET may see them either way.
_DOUBT = 2.0
#: The share of the designs with a bore too many in which the newest bore stays, and another goes.
_NEW_BORE_SHARE = 0.15


class DesignRules:
    def __init__(self, study: Study) -> None:
        self._study, self._menu, self._problem = study, study.menu, study.problem

    def __bool__(self) -> bool:
        return bool(self._problem.design_rules)

    @cached_property
    def bores_m(self) -> Floats:
        """All that can be laid, after zero."""
        return np.union1d([0], self._study.new_bore_m)

    @cached_property
    def level(self) -> Ints:
        """Genes x options: the place in `bores_m` of what it lays."""
        return np.searchsorted(self.bores_m, self._study.new_bore_m[self._menu.first_site])

    @cached_property
    def _is_always_new(self) -> Bools:
        menu, is_new = self._menu, np.zeros(self._study.network.n_pipes, dtype=bool)
        is_new[menu.pipe[(menu.action == Action.REPLACE).all(axis=1)]] = is_new[menu.twin[menu.twin != NO_TWIN]] = True
        return is_new

    def is_new(self, diameter_m: Floats) -> Bools:
        """By design and pipe: whether it is bought. One that is relaid in its own size passes for kept."""
        return np.asarray((self._is_always_new | (diameter_m != self._study.network.diameter_m)) & (diameter_m > 0))

    def feeders(self, diameter_m: Floats, flow_m3_s: Floats) -> Ints:
        return widest_feeders(self._study.network, diameter_m, flow_m3_s, self.is_new(diameter_m), _DOUBT)

    def slacks_m(self, diameter_m: Floats, roughness: Floats, flow_m3_s: Floats) -> Iterator[Floats]:
        """Yield designs x slacks, for each rule that is stated. The flows are those at the peak."""
        study, menu = self._study, self._menu
        if (most := self._problem.max_works) is not None:
            changed = is_changed(study.laid_m, study.network.roughness, diameter_m, roughness)
            is_work = changed[:, menu.pipe] | (changed[:, menu.twin] & (menu.twin != NO_TWIN))
            works = (is_work & study.is_counted).sum(axis=1)
            yield _METRES_PER_WORK * (most - works[:, None])
        if (most := self._problem.max_sizes) is not None:
            bought_m = np.sort(np.where(self.is_new(diameter_m), diameter_m, 0), axis=1)
            yield _METRES_PER_BORE * (most - (np.diff(bought_m, axis=1, prepend=0) > 0).sum(axis=1, keepdims=True))
        if self._problem.telescoping:
            yield _METRES_PER_WIDTH * room(diameter_m, self.feeders(diameter_m, flow_m3_s)).clip(max=1)

    def mend(self, designs: Ints, rng: np.random.Generator, spared: Bools | bool = False) -> None:
        """Bring designs within the rules as far as that takes no hydraulics, in place. `spared` genes yield last."""
        study, genes = self._study, np.arange(self._menu.n_genes)
        if (most := self._problem.max_works) is not None:
            unavoidable = study.counted_works[genes, study.least_works]
            extra, priority = study.counted_works - unavoidable[:, None], spared + rng.random(designs.shape)
            undo_beyond(designs, extra, most - unavoidable.sum(), study.least_works, priority)
        if (most := self._problem.max_sizes) is not None:
            use = np.zeros((len(designs), len(self.bores_m)))
            np.add.at(
                use,
                (np.arange(len(designs))[:, None], self.level[genes, designs]),
                1 + len(genes) * spared * (rng.random((len(designs), 1)) < _NEW_BORE_SHARE),
            )
            for row in np.flatnonzero((use[:, 1:] > 0).sum(axis=1) > most):
                use[row, [0, np.flatnonzero(use[row])[-1]]] = np.inf
                designs[row] = self.rounded_up(designs[row], np.argsort(-use[row])[: most + 1])

    def rounded_up(self, choices: Ints, levels: Ints) -> Ints:
        """Give each gene its next option that lays one of some bores, or none; failing that, its largest such."""
        suits, options = np.isin(self.level, [0, *levels]) & self._menu.is_option, np.arange(self.level.shape[1])
        above, largest = suits & (options >= choices[:, None]), np.where(suits, options, -1).max(axis=1)
        return np.where(above.any(axis=1), above.argmax(axis=1), np.where(largest < 0, choices, largest))

    def telescoped(self, choices: Ints, flow_m3_s: Floats) -> Ints:
        """Widen the feeder of each pipe that is too wide at some flows; or, where that cannot be, narrow the pipe."""
        menu, choices, gene_of = self._menu, choices.copy(), np.full(self._study.network.n_pipes, -1)
        gene_of[menu.pipe], gene_of[menu.twin[menu.twin != NO_TWIN]] = menu.gene, menu.gene[menu.twin != NO_TWIN]
        width_m = np.maximum(menu.diameter_m, menu.twin_diameter_m)[menu.first_site]
        is_open = menu.is_option.copy()
        while self._problem.telescoping:
            diameter_m, before = self._study.sizes(choices)[0][None], choices.copy()
            feeder = self.feeders(diameter_m, flow_m3_s[None])
            for pipe in np.flatnonzero(room(diameter_m, feeder)[0] < 0):
                own, above = gene_of[pipe], gene_of[feeder[0, pipe]]
                wider = (
                    is_open[above]
                    & (width_m[above] >= diameter_m[0, pipe])
                    & (np.arange(width_m.shape[1]) >= choices[above])
                )
                narrower = is_open[own] & (self.bores_m[self.level[own]] <= diameter_m[0, feeder[0, pipe]])
                narrower[choices[own] :] = False
                if above >= 0 and wider.any():
                    choices[above] = wider.argmax()
                elif own >= 0 and narrower.any():
                    choices[own] = np.flatnonzero(narrower)[-1]
                    is_open[own, choices[own] + 1 :] = False
            if (choices == before).all():
                break
        return choices

    def may_split_into(self, shares: Floats, flow_m3_s: Floats) -> Bools:
        """Return genes x options: those that segments may have without breaking a rule that the `shares` keep."""
        menu, is_used = self._menu, shares > 0
        allowed = menu.is_option.copy()
        if self._problem.max_sizes is not None:
            allowed &= np.isin(self.level, [0, *self.level[is_used]])
        if self._problem.telescoping:
            widest = np.where(is_used, np.arange(shares.shape[1]), 0).max(axis=1)
            diameter_m, least_m = self._study.sizes(widest)[0], np.zeros(self._study.network.n_pipes + 1)
            every = np.ones((1, len(diameter_m)), dtype=bool)
            np.maximum.at(
                least_m,
                widest_feeders(self._study.network, diameter_m[None], flow_m3_s[None], every, _DOUBT)[0],
                diameter_m,
            )
            pipes, bore_m = menu.pipe[menu.first_site, None], menu.diameter_m[menu.first_site]
            allowed &= (least_m[pipes] <= bore_m) & (bore_m <= diameter_m[pipes])
        return allowed | is_used


def undo_beyond(designs: Ints, amount: Floats, most: float, nothing: Ints, priority: Floats) -> None:
    """Give genes their option in `nothing`, the lowest priority first, until the amounts (genes x options) fit."""
    each = amount[np.arange(len(nothing)), designs]
    if not len(over := np.flatnonzero(each.sum(axis=1) > most)):
        return
    order = np.argsort(-priority[over], axis=1)
    is_beyond = np.empty(order.shape, dtype=bool)
    np.put_along_axis(is_beyond, order, np.take_along_axis(each[over], order, axis=1).cumsum(axis=1) > most, axis=1)
    designs[over] = np.where(is_beyond & (each[over] > 0), nothing, designs[over])
