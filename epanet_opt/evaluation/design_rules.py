"""Rules on a design as a whole, rather than on its heads and flows."""

from collections.abc import Iterator

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.problem.selection import NO_TWIN
from epanet_opt.problem.study import Study, is_changed

#: For a search, one pipe too many counts as this many metres short.
_METRES_PER_WORK = 3.0


class DesignRules:
    def __init__(self, study: Study) -> None:
        self._study, self._menu, self._problem = study, study.menu, study.problem

    def __bool__(self) -> bool:
        return self._problem.max_works is not None

    def slacks_m(self, diameter_m: Floats, roughness: Floats) -> Iterator[Floats]:
        """Yield designs x slacks, for each rule that is stated."""
        study, menu = self._study, self._menu
        if (most := self._problem.max_works) is not None:
            changed = is_changed(study.laid_m, study.network.roughness, diameter_m, roughness)
            works = (changed[:, menu.pipe] | (changed[:, menu.twin] & (menu.twin != NO_TWIN))).sum(axis=1)
            yield _METRES_PER_WORK * (most - works[:, None])

    def mend(self, designs: Ints, rng: np.random.Generator, spared: Bools | bool = False) -> None:
        """Bring designs within the rules as far as that takes no hydraulics, in place. `spared` genes yield last."""
        if (most := self._problem.max_works) is not None:
            study, genes = self._study, np.arange(self._menu.n_genes)
            unavoidable = study.works_by_gene[genes, study.least_works]
            undo_beyond(
                designs,
                study.works_by_gene - unavoidable[:, None],
                most - unavoidable.sum(),
                study.least_works,
                spared + rng.random(designs.shape),
            )


def undo_beyond(designs: Ints, amount: Floats, most: float, nothing: Ints, priority: Floats) -> None:
    """Give genes their option in `nothing`, the lowest priority first, until the amounts (genes x options) fit."""
    each = amount[np.arange(len(nothing)), designs]
    if not len(over := np.flatnonzero(each.sum(axis=1) > most)):
        return
    order = np.argsort(-priority[over], axis=1)
    is_beyond = np.empty(order.shape, dtype=bool)
    np.put_along_axis(is_beyond, order, np.take_along_axis(each[over], order, axis=1).cumsum(axis=1) > most, axis=1)
    designs[over] = np.where(is_beyond & (each[over] > 0), nothing, designs[over])
