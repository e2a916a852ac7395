"""The evaluator and DEAP toolbox for a researcher's own algorithm."""

from collections.abc import Sequence

import numpy as np
from deap import base
from numpy.typing import ArrayLike

from epanet_opt.arrays import Floats
from epanet_opt.errors import InputError
from epanet_opt.evolution.objectives import Scorer
from epanet_opt.evolution.selection import select_nsga2


class FrontProblem:
    """Evaluates genomes: rows of integers, each from zero to below its entry in `counts`, smallest size first."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self.names, self.counts = scorer.names, scorer.counts
        #: As DEAP has them: 1 to maximise, -1 to minimise.
        self.weights = scorer.weights

    def evaluate(self, genomes: ArrayLike) -> tuple[Floats, Floats]:
        """Return designs x objectives, and each design's violation, which is zero if it meets the limits."""
        rows = np.atleast_2d(genomes)
        is_shaped = rows.dtype.kind in "iu" and rows.shape[1:] == self.counts.shape
        if not is_shaped or (rows >= self.counts).any() or (rows < 0).any():
            raise InputError(f"A genome is {len(self.counts)} integers, each from 0 to below its entry in `counts`.")
        return self._scorer.in_every_case(rows)

    def diameters_m(self, genomes: ArrayLike) -> Floats:
        """Return designs x pipes."""
        return self._scorer.evaluator.expand(np.atleast_2d(genomes))[0]

    def toolbox(self, seed: int | Sequence[int] = 0) -> base.Toolbox:
        """Return a DEAP toolbox whose tools take and give whole arrays of genomes.

        It has population(n), evaluate(genomes), mate(first, second), mutate(genomes), and
        select(values, violation, k), which gives the indices that NSGA-II keeps, best first.
        """
        toolbox, weights = self._scorer.operators.toolbox(seed), np.array(self.weights)
        toolbox.register("evaluate", self.evaluate)
        toolbox.register("select", lambda values, violation, k: select_nsga2(values * -weights, violation, k))
        return toolbox
