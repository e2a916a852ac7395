"""What the two forms of plan share: timetables, and trigger levels."""

from abc import ABC, abstractmethod

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.network import Network
from epanet_opt.operation.model.scoring import PlanScores
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.writing import Planned

#: The trials of a batch that take a part of another plan.
_MIXTURES = 5


class Plans(ABC):
    """A plan is a row of whole numbers. `typical_cost` is what temperatures are shares of."""

    def __init__(self, operation: Operation, typical_cost: float) -> None:
        self.operation, self._typical_cost, self.evaluations = operation, typical_cost, 0
        #: Good plans from other runs, which trials may take parts of.
        self.others: Ints | None = None

    def scale(self, at: Candidate) -> float:
        return self._typical_cost

    def judge(self, trials: Ints) -> tuple[Floats, Floats]:
        scores = self.score(trials)
        self.evaluations += len(trials)
        return scores.cost + self._typical_cost * self.operation.start_price(scores.starts), scores.violation

    def trials(self, at: Candidate, rng: np.random.Generator) -> Ints:
        trials = self.varied(at.choices, rng)
        if self.others is not None:
            parts = self.others[rng.integers(len(self.others), size=_MIXTURES)]
            trials[-_MIXTURES:] = np.where(self.parts(_MIXTURES, rng), parts, at.choices)
            self.mend(trials[-_MIXTURES:], rng)
        return trials

    @abstractmethod
    def score(self, plans: Ints) -> PlanScores: ...

    @abstractmethod
    def varied(self, plan: Ints, rng: np.random.Generator) -> Ints: ...

    @abstractmethod
    def parts(self, count: int, rng: np.random.Generator) -> Bools:
        """Return some rows, each marking entries of a plan that belong together."""

    @abstractmethod
    def mend(self, trials: Ints, rng: np.random.Generator) -> None: ...

    @abstractmethod
    def plain(self, rng: np.random.Generator) -> Ints:
        """Return some plans of every kind, from little pumping to much."""

    @abstractmethod
    def write(self, plan: Ints, network: Network) -> Planned: ...
