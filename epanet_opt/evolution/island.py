"""What every algorithm works with during one epoch on one island."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evolution.archive import Members
from epanet_opt.evolution.objectives import Scorer
from epanet_opt.evolution.operators import GENOME
from epanet_opt.search.allowance import Allowance


@dataclass(frozen=True, eq=False)
class IslandState:
    """What an island carries from one epoch to the next."""

    archive: Members
    #: The population, or the memory; empty at first, and for `auto`.
    population: Members
    #: For `auto`: how well each operator has done.
    merit: Floats


class Island:
    """A DEAP toolbox whose `evaluate` gives `Members`, with objectives to minimise, and keeps to an allowance."""

    def __init__(self, scorer: Scorer, seed: Sequence[int], allowance: Allowance) -> None:
        self.scorer, self.operators, self._allowance = scorer, scorer.operators, allowance
        self.rng = np.random.default_rng([*seed, 1])
        self.toolbox = scorer.operators.toolbox(seed)
        self.toolbox.register("evaluate", self._evaluate)
        self.evaluations = 0
        self._signs = -np.array(scorer.weights)

    @property
    def spare(self) -> float:
        """The evaluations left in this epoch; none once the time is up."""
        return self._allowance.evaluations - self.evaluations if self._allowance.seconds_left > 0 else 0

    def _evaluate(self, genomes: Ints, near: Ints | None = None) -> Members:
        """`near` is a genome that they all resemble, whose flows make a warm start."""
        self.evaluations += len(genomes)
        if rules := self.scorer.evaluator.rules:
            genomes = genomes.copy()
            rules.mend(genomes, self.rng, genomes != near if near is not None else False)
        flows = None if near is None else self.scorer.evaluator.flows(near)
        values, violation = self.scorer.evaluate(genomes, flows)
        return Members.new(genomes.astype(GENOME, copy=False), values * self._signs, violation)
