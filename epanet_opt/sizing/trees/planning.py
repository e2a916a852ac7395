"""Ever finer grids until the bound meets a plan that holds; and under `max_sizes`, branching on the bores."""

import heapq
import logging
import math
import time
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from epanet_opt.evaluation.design_rules import DesignRules
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.outcome import PROVEN_GAP
from epanet_opt.sizing.trees.forest import NO_GENE, Forest, Plan
from epanet_opt.sizing.trees.grid import Grid, Solved

_log = logging.getLogger(__name__)

#: The cells of the first grid, how many times finer each next one is, and the most cells.
_FIRST_CELLS, _FINER, _MOST_CELLS = 256, 4, 300_000
#: The most entries in the tables of one pass, which keeps its decisions within about 300 MB; and in those of one link.
_MOST_ENTRIES, _MOST_ENTRIES_A_LINK = 1.2e9, 8e6
#: Without a time limit, the work ends after about this many entries: some fifteen seconds. A link counts for at least
#: the last of these.
_OPEN_ENTRIES, _ENTRIES_A_LINK = 4e9, 40_000
#: A finer grid is not worth its time once the gap is below this on a large forest.
_CLOSE_ENOUGH, _LARGE_ENTRIES = 1e-3, 1e8
#: In finding a first plan with few sizes, this many of the least used that can go are compared; out of time, one.
_DROPS_TRIED = 3


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan | None
    #: No plan costs less. It is infinite if none holds, and minus infinity if nothing is known.
    bound: float
    interrupted: bool = False

    @property
    def is_settled(self) -> bool:
        return self.bound == math.inf or (self.plan is not None and self.plan.cost * (1 - PROVEN_GAP) <= self.bound)


@dataclass(frozen=True, order=True)
class _Choice:
    """The plans that lay only the `allowed` bores, of which the `counted` are taken to be used."""

    bound: float
    cells: int
    allowed: frozenset[int] = field(compare=False)
    counted: frozenset[int] = field(compare=False)


def plan_forest(forest: Forest, budget: Budget) -> Planned:
    planner, interrupted = _Planner(forest, budget), False
    if not planner.hopeful.applies:
        return Planned(None, -math.inf)
    try:
        planner.run()
    except KeyboardInterrupt:
        interrupted = True
    return Planned(planner.best, planner.bound, interrupted)


class _Planner:
    def __init__(self, forest: Forest, budget: Budget) -> None:
        self._forest, self._budget, self._rules = forest, budget, DesignRules(forest.study)
        self.hopeful, self._safe = Grid(forest, is_hopeful=True), Grid(forest, is_hopeful=False)
        self._most_sizes, every = (
            forest.study.problem.max_sizes or math.inf,
            frozenset(range(1, len(self._rules.bores_m))),
        )
        self.best: Plan | None = None
        self._open, self._left_bound, self._work = [_Choice(0.0, _FIRST_CELLS, every, frozenset())], math.inf, 0.0
        self._seconds_an_entry, self._size = 0.0, self.hopeful.size(forest.study.menu.is_option)
        largest = max((len(x.zones) + 1) * len(x.fits) for x in forest.branches) if forest.branches else 1
        self._most_cells = min(_MOST_CELLS, _MOST_ENTRIES / max(self._size, 1), _MOST_ENTRIES_A_LINK / largest)

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best else math.inf

    @property
    def bound(self) -> float:
        return min(self._left_bound, self._cost, *(choice.bound for choice in self._open[:1]))

    def run(self) -> None:
        if self._most_sizes < math.inf:
            self._dive()
        while self._open and self._open[0].bound < self._cost * (1 - PROVEN_GAP):
            if self.best and not self._has_time(self._open[0].cells):
                return
            children = self._expand(self._open[0])
            heapq.heappop(self._open)
            for child in children:
                heapq.heappush(self._open, child)
            if not self.best and (self._work > _OPEN_ENTRIES or self._budget.seconds_left <= 0):
                return
            _log.info(
                "Planning the branches: cost %s, bound %s",
                f"{self._cost:,.2f}",
                f"{self.bound:,.2f}",
                extra={"passing": True},
            )

    def _entries(self, cells: int) -> float:
        return self._size * cells + _ENTRIES_A_LINK * max(len(self._forest.branches), 1)

    def _has_time(self, cells: int) -> bool:
        if self._entries(cells) > _LARGE_ENTRIES and self.bound > self._cost * (1 - _CLOSE_ENOUGH):
            return False
        if self._budget.deadline == math.inf:
            return self._work + self._entries(cells) < _OPEN_ENTRIES
        return 2 * self._seconds_an_entry * self._entries(cells) < self._budget.seconds_left

    def _solve(self, grid: Grid, cells: int, levels: frozenset[int]) -> Solved:
        began, allowed = time.time(), np.isin(self._rules.level, [0, *levels])
        solved = grid.solve(cells, allowed)
        self._work, self._seconds_an_entry = (
            self._work + self._entries(cells),
            (time.time() - began) / self._entries(cells),
        )
        return solved

    def _use(self, solved: Solved) -> list[int]:
        """Return the bores that a solution lays, the most used first."""
        levels = [
            self._rules.level[x.gene, solved.option_of[x.node]] for x in self._forest.branches if x.gene != NO_GENE
        ]
        count = np.bincount(levels, minlength=1)
        return [level for level in np.argsort(-count, kind="stable").tolist() if level and count[level]]

    def _offer(self, solved: Solved) -> bool:
        plan = self._forest.plan(solved.option_of, solved.chambers) if solved.cost < math.inf else None
        if plan is None or len(self._use(solved)) > self._most_sizes or not self._keeps_rules(plan):
            return False
        self.best = plan if plan.cost < self._cost else self.best
        return True

    def _keeps_rules(self, plan: Plan) -> bool:
        """The grid knows nothing of `max_works`, nor of an old pipe that is wider than its new feeder."""
        study, is_branch = self._forest.study, np.zeros(self._forest.study.menu.n_genes, dtype=bool)
        is_branch[[x.gene for x in self._forest.branches if x.gene != NO_GENE]] = True
        if not is_branch.all():  # The rest of the network is sized later.
            return True
        diameter_m, roughness = study.sizes(plan.choices)
        flow_m3_s = self._forest.largest_m3_s
        return all((x >= 0).all() for x in self._rules.slacks_m(diameter_m[None], roughness[None], flow_m3_s[None]))

    def _dive(self) -> None:
        """Find a first plan with few sizes: drop, one at a time, the bore whose loss costs least."""
        solved = self._solve(self._safe, _FIRST_CELLS, self._open[0].allowed)
        while solved.cost < math.inf and len(used := self._use(solved)) > self._most_sizes:
            tried = (self._solve(self._safe, _FIRST_CELLS, frozenset(used) - {x}) for x in reversed(used))
            holding = (each for each in tried if each.cost < math.inf)
            compared = islice(holding, _DROPS_TRIED if self._budget.seconds_left > 0 else 1)
            solved = min(compared, key=lambda each: each.cost, default=Solved(math.inf, {}, []))
        self._offer(solved)

    def _expand(self, choice: _Choice) -> list[_Choice]:
        """Solve a choice's bound. Return what takes its place: the same on a finer grid, or parts with fewer bores."""
        solved = self._solve(self.hopeful, choice.cells, choice.allowed)
        bound = max(solved.cost, choice.bound)
        if bound >= self._cost * (1 - PROVEN_GAP) or self._offer(solved):
            self._left_bound = min(self._left_bound, bound)
            return []
        if len(choice.counted | set(used := self._use(solved))) > self._most_sizes:
            return self._without_each(choice, [level for level in used if level not in choice.counted], bound)
        if self._safe.applies and (self._most_sizes == math.inf or self._has_time(choice.cells) or not self.best):
            kept = choice.allowed if self._most_sizes == math.inf else choice.counted | set(used)
            self._offer(self._solve(self._safe, choice.cells, kept))
        if choice.cells >= int(self._most_cells):
            self._left_bound = min(self._left_bound, bound)
            return []
        return [_Choice(bound, min(choice.cells * _FINER, int(self._most_cells)), choice.allowed, choice.counted)]

    def _without_each(self, choice: _Choice, used: list[int], bound: float) -> list[_Choice]:
        """A plan lacks the first of the used bores; or has that and lacks the second; and so on."""
        parts = []
        for number, level in enumerate(used):
            counted = choice.counted | set(used[:number])
            is_full = len(counted) == self._most_sizes
            parts.append(_Choice(bound, choice.cells, counted if is_full else choice.allowed - {level}, counted))
            if is_full:
                break
        return parts
