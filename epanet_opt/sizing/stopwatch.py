"""The clock of a run. Compiling, which happens once on a computer, does not count against its time limit."""

import time
from dataclasses import replace

from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics.jit import seconds_compiling
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.local.walk import compile_walk
from epanet_opt.sizing.trees.grid import compile_sweep
from epanet_opt.sizing.trees.planning import may_be_planned


class Stopwatch:
    def __init__(self, seconds: float | None, evaluations: int | None) -> None:
        self.limit_s = seconds
        self._began, self._compiling_s = time.time(), seconds_compiling()
        self._budget = Allowance.starting_now(seconds, evaluations)
        self._aside_s = 0.0

    def set_aside(self, seconds: float) -> None:
        """Keep some of the time from the search, for what follows it."""
        self._aside_s += seconds

    @property
    def whole_budget(self) -> Allowance:
        """The budget of the whole run, with what was set aside."""
        return replace(self._budget, deadline=self._budget.deadline + seconds_compiling() - self._compiling_s)

    def for_part(self, allowance: Allowance) -> "Stopwatch":
        """Return the clock of a search within this run."""
        part = Stopwatch(None, None)
        part.limit_s, part._budget = self.limit_s, allowance
        return part

    def without_compiling(self, subproblem: Subproblem) -> tuple[float, Allowance]:
        """Compile all that a search needs. Return when the run began, and its budget, as if that had taken no time."""
        Evaluator(subproblem).evaluate(subproblem.menu.cheapest, indices=("resilience",))
        compile_walk()
        if may_be_planned(subproblem.study):
            compile_sweep()
        lost_s = seconds_compiling() - self._compiling_s
        return self._began + lost_s, replace(self._budget, deadline=self._budget.deadline + lost_s - self._aside_s)
