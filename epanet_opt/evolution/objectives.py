"""What a front trades off, and how a batch of designs scores on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Floats, Ints
from epanet_opt.errors import InputError, suggestion
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import SEARCH_ACCURACY, UNSOLVED, Evaluator, Scores
from epanet_opt.evaluation.indices import INDICES
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evolution.operators import Operators

#: Each objective, and the sign that makes it a quantity to minimise. Energy is in kWh over the simulation.
BUILT_IN = {"cost": 1.0, "energy": 1.0, "shortfall": 1.0, **INDICES}


@dataclass(frozen=True, eq=False)
class Designs:
    """What a user's objective is given: one row a design, at the model's peak demand or first loading case."""

    diameter_m: Floats
    cost: Floats
    head_m: Floats
    flow_m3_s: Floats


@dataclass(frozen=True)
class Objective:
    """An objective of the user's own. `function` takes `Designs` and returns one value for each."""

    name: str
    function: Callable[[Designs], ArrayLike]
    maximise: bool = False


def check_objectives(objectives: Sequence[str | Objective]) -> tuple[str, ...]:
    """Return the objectives' names, or refuse them."""
    names = tuple(each if isinstance(each, str) else each.name for each in objectives)
    for each, name in zip(objectives, names):
        if isinstance(each, str) and name not in BUILT_IN:
            raise InputError(f"Unknown objective '{name}'.{suggestion(name, BUILT_IN)} Use {', '.join(BUILT_IN)}.")
        if not isinstance(each, str) and name in ("cost", *INDICES, "design"):
            raise InputError(f"The name '{name}' is taken. Give your objective another.")
    if not 2 <= len(set(names)) == len(names) <= 3:
        raise InputError(f"A front needs two or three different objectives, not {', '.join(names) or 'none'}.")
    return names


class Scorer:
    """Gives the objectives of designs, as designs x objectives, and each design's violation."""

    def __init__(
        self, limits: Subproblem | RunLimits, objectives: Sequence[str | Objective], accuracy: float = SEARCH_ACCURACY
    ) -> None:
        """With `RunLimits`, each design is simulated whole."""
        self.names = check_objectives(objectives)
        self._subproblem = limits.subproblem if isinstance(limits, RunLimits) else limits
        self.counts = self._subproblem.menu.count
        self.evaluator = SimulatedEvaluator(limits) if isinstance(limits, RunLimits) else Evaluator(limits, accuracy)
        #: As DEAP has them: 1 to maximise, -1 to minimise.
        self.weights = tuple(-BUILT_IN[x] if isinstance(x, str) else 1.0 if x.maximise else -1.0 for x in objectives)
        self._own = [each for each in objectives if isinstance(each, Objective)]
        columns = [*BUILT_IN, *(each.name for each in self._own)]
        # An objective of the user's own may be called "energy" or "shortfall" too.
        self._columns = [
            columns.index(x) if isinstance(x, str) else columns.index(x.name, len(BUILT_IN)) for x in objectives
        ]

    @cached_property
    def operators(self) -> Operators:
        return Operators(self._subproblem)

    @cached_property
    def screen(self) -> CaseScreen:
        return CaseScreen(self.evaluator)

    def evaluate(self, genomes: Ints, near: list[Floats] | None = None) -> tuple[Floats, Floats]:
        """On the instants that the search holds designs to."""
        return self._values(self.evaluator.evaluate(genomes, near=near, indices=self.names, extra=self._measure_own))

    def in_every_case(self, genomes: Ints) -> tuple[Floats, Floats]:
        return self.evaluate_sizes(*self.evaluator.expand(genomes)) if self.screen else self.evaluate(genomes)

    def evaluate_sizes(self, diameter_m: Floats, roughness: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """Evaluate, in every case, designs whose sizes need not be in the catalogue."""
        return self._values(self.screen.score(diameter_m, roughness, cost, self.names, self._measure_own))

    def _values(self, scores: Scores) -> tuple[Floats, Floats]:
        values = np.column_stack([scores.cost, scores.energy_kwh, scores.shortfalls.merit_m, scores.indices])[
            :, self._columns
        ]
        is_finite = np.isfinite(values).all(axis=1)
        return np.where(is_finite[:, None], values, 0.0), np.where(is_finite, scores.violation, UNSOLVED)

    def _measure_own(self, diameter_m: Floats, cost: Floats, head_m: Floats, flow_m3_s: Floats) -> Floats:
        designs, columns = Designs(diameter_m, cost, head_m, flow_m3_s), []
        for objective in self._own:
            columns.append(np.asarray(objective.function(designs), dtype=float))
            if columns[-1].shape != cost.shape:
                raise InputError(
                    f"Objective '{objective.name}' returned shape {columns[-1].shape}. Return one value a design."
                )
        return np.reshape(columns, (len(columns), len(cost))).T
