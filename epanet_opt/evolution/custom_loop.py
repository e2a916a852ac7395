"""The evaluator and DEAP toolbox for a researcher's own algorithm."""

from collections.abc import Sequence

import numpy as np
from deap import base
from numpy.typing import ArrayLike

from epanet_opt.arrays import Floats, Ints
from epanet_opt.errors import InputError
from epanet_opt.evolution.objectives import Scorer
from epanet_opt.evolution.selection import select_nsga2
from epanet_opt.hydraulics.batches import as_numbers


class FrontProblem:
    """Evaluates genomes: rows of integers, each from zero to below its entry in `counts`, smallest size first."""

    def __init__(self, scorer: Scorer, warnings: Sequence[str] = ()) -> None:
        self._scorer = scorer
        #: As in a result: what is in doubt about the model and the problem.
        self.warnings = tuple(warnings)
        self.names = scorer.names
        #: A copy, so that a caller who changes it cannot move the bounds that genomes are held to.
        self.counts = scorer.counts.copy()
        #: As DEAP has them: 1 to maximise, -1 to minimise.
        self.weights = scorer.weights

    def evaluate(self, genomes: ArrayLike) -> tuple[Floats, Floats]:
        """Return designs x objectives, and each design's violation, which is zero if it meets the limits."""
        return self._scorer.in_every_case(self._checked(genomes))

    def diameters_m(self, genomes: ArrayLike) -> Floats:
        """Return designs x pipes."""
        return self._scorer.evaluator.expand(self._checked(genomes))[0]

    def toolbox(self, seed: int | Sequence[int] = 0) -> base.Toolbox:
        """Return a DEAP toolbox whose tools take and give whole arrays of genomes.

        It has population(n), evaluate(genomes), mate(first, second), mutate(genomes), and
        select(values, violation, k), which gives the indices that NSGA-II keeps, best first.
        """
        toolbox = self._scorer.operators.toolbox(seed)
        toolbox.register("evaluate", self.evaluate)
        toolbox.register("select", self._select)
        return toolbox

    def _checked(self, genomes: ArrayLike) -> Ints:
        """Return genomes as rows of integers, or refuse them: compiled code looks the genes up without a check."""
        counts = self._scorer.counts
        refusal = InputError(f"A genome is {len(counts)} integers, each from 0 to below its entry in `counts`.")
        try:
            rows = np.atleast_2d(genomes)
        except ValueError:
            raise refusal from None
        if rows.dtype.kind not in "iuf" or rows.shape[1:] != counts.shape:
            raise refusal
        if not ((rows >= 0) & (rows < counts)).all():
            raise refusal
        if rows.dtype.kind != "f":
            return rows
        if (rows % 1).any():
            raise refusal
        return rows.astype(int)

    def _select(self, values: ArrayLike, violation: ArrayLike, k: int) -> Ints:
        """Return the indices of the `k` designs that NSGA-II keeps, best first."""
        points = as_numbers(values, "values")
        violations = as_numbers(violation, "violation")
        if violations.ndim != 1 or points.shape != (len(violations), len(self.weights)):
            raise InputError(
                f"values has shape {points.shape}, and violation {violations.shape}. Give them as `evaluate` does: "
                f"{len(self.weights)} objectives and one violation for each design."
            )
        if np.isnan(points[violations == 0]).any():
            raise InputError("values has NaN for a design without violation. Give that design a violation above zero.")
        return select_nsga2(points * -np.array(self.weights), violations, k)
