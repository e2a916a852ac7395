"""Ever finer grids until the bound meets a plan that holds; and under `max_sizes`, branching on the bores."""

import heapq
import logging
import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from epanet_opt.clock import now
from epanet_opt.decisions.study import Study
from epanet_opt.limits.design_rules import DesignRules
from epanet_opt.network import LinkKind
from epanet_opt.proposers.outcome import PROVEN_GAP
from epanet_opt.proposers.trees.bore_sets import Bores, Quotas, dropped_to, exchanged
from epanet_opt.proposers.trees.branch import NO_GENE
from epanet_opt.proposers.trees.forest import Forest, Plan
from epanet_opt.proposers.trees.grid import Grid, Solved
from epanet_opt.search.allowance import Allowance

_log = logging.getLogger(__name__)

#: The cells of the first grid, how many times finer each next one is, and the most cells.
_FIRST_CELLS, _FINER, _MOST_CELLS = 256, 4, 300_000
#: The most entries in the tables of one pass, which keeps its decisions within about 300 MB; and in those of one link.
_MOST_ENTRIES, _MOST_ENTRIES_A_LINK = 1.2e9, 8e6
#: Without a time limit, the work ends after about this many entries: some fifteen seconds. A link counts for at least
#: the last of these.
_OPEN_ENTRIES, _ENTRIES_A_LINK = 2e10, 6000
#: A finer grid is not worth its time once the gap is below this on a large forest.
CLOSE_ENOUGH, _LARGE_ENTRIES = 1e-3, 1e8
#: Sets of bores are compared on a grid that leaves at most this gap, if there is time for so many passes on it: with
#: all bores, before dropping some; and with few, before exchanging them.
_ROUGH_GAP, _PASSES_TO_DROP, _PASSES_TO_EXCHANGE = 0.02, 12, 60


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan | None
    #: No plan costs less. It is infinite if none holds, and minus infinity if nothing is known.
    bound: float
    #: Whether it stopped for lack of time.
    is_cut_short: bool = False
    #: Whether the plan is known to fail at an instant that it was not made for.
    fails: bool = False

    @property
    def cost(self) -> float:
        return self.plan.cost if self.plan else math.inf

    @property
    def is_settled(self) -> bool:
        return self.cost * (1 - PROVEN_GAP) <= self.bound


@dataclass(frozen=True, order=True)
class _Choice:
    """The plans whose bores are within some quotas."""

    bound: float
    cells: int
    quotas: Quotas = field(compare=False)


def may_be_planned(study: Study) -> bool:
    """Whether a tree would need the grid: shortest routes know no chambers, rules or PRVs."""
    problem = study.problem
    return bool(problem.break_pressure or problem.design_rules or (study.network.link_kind == LinkKind.PRV).any())


def plan_forest(
    forest: Forest, allowance: Allowance, earlier: Plan | None = None, ceiling: float = math.inf
) -> Planned:
    """Only a plan that costs less than `ceiling` is wanted. Under `max_sizes`, the bores of `earlier` are tried too."""
    if not forest.has_zones:
        return Planned(None, math.inf)
    planner = _Planner(forest, allowance, ceiling)
    if not planner.hopeful.applies:
        return Planned(None, -math.inf)
    planner.run(earlier)
    return Planned(planner.best, planner.bound, planner.is_cut_short)


class _Planner:
    def __init__(self, forest: Forest, allowance: Allowance, ceiling: float) -> None:
        self._forest, self._allowance, self._rules = forest, allowance, DesignRules(forest.study)
        self.hopeful, self._safe = Grid(forest, is_hopeful=True), Grid(forest, is_hopeful=False)
        self._every = range(1, len(self._rules.bores_m))
        self._most_sizes = min(forest.study.problem.max_sizes or len(self._every), len(self._every))
        self.best: Plan | None = None
        self.is_cut_short, self._ceiling = False, ceiling
        self._open = [_Choice(-math.inf, _FIRST_CELLS, Quotas(((self._every, self._most_sizes),)))]
        self._left_bound, self._work, self._seconds_an_entry = math.inf, 0.0, 0.0
        self._bound_with_all = -math.inf
        self._solved: dict[tuple[Grid, int, Bores], Solved] = {}
        self._largest_link = max(((len(x.zones) + 1) * len(x.fits) for x in forest.branches), default=1)

    @property
    def _cost(self) -> float:
        return self.best.cost if self.best else self._ceiling

    @property
    def bound(self) -> float:
        by_choices = min((self._left_bound, *(choice.bound for choice in self._open[:1])))
        return min(max(by_choices, self._bound_with_all), self._cost)

    @property
    def _is_settled(self) -> bool:
        return self.bound >= self._cost * (1 - PROVEN_GAP)

    def run(self, earlier: Plan | None) -> None:
        if self._most_sizes < len(self._every):
            self._begin_with_few_sizes(earlier)
        while self._open and not self._is_settled and (choice := self._open[0]).bound < self._cost * (1 - PROVEN_GAP):
            is_large = self._entries(choice.cells, choice.quotas.allowed) > _LARGE_ENTRIES
            if is_large and self.bound > self._cost * (1 - CLOSE_ENOUGH):
                return
            self.is_cut_short = self._is_over(choice)
            if self.is_cut_short:
                return
            children = self._expand(choice)
            heapq.heappop(self._open)
            for child in children:
                heapq.heappush(self._open, child)

    def _is_over(self, choice: _Choice) -> bool:
        """Until there is a plan, a pass is begun even if it may overrun."""
        if self.best:
            return not self._has_time(choice.cells, choice.quotas.allowed)
        return bool(self._solved) and (self._work > _OPEN_ENTRIES or self._allowance.seconds_left <= 0)

    def _share_of_options(self, bores: Bores) -> float:
        return (len(bores) + 1) / (len(self._every) + 1)

    def _entries(self, cells: int, bores: Bores) -> float:
        by_link = _ENTRIES_A_LINK * max(len(self._forest.branches), 1)
        return self.hopeful.size * self._share_of_options(bores) * cells + by_link

    def _finer(self, cells: int, bores: Bores) -> int:
        """Return the cells of the next grid; the same if that would take too much memory."""
        most = min(_MOST_ENTRIES / max(self.hopeful.size, 1), _MOST_ENTRIES_A_LINK / self._largest_link)
        return max(cells, min(cells * _FINER, _MOST_CELLS, int(most / self._share_of_options(bores))))

    def _has_time(self, cells: int, bores: Bores, passes: float = 2) -> bool:
        if not self._allowance.has_deadline:
            return self._work + passes / 2 * self._entries(cells, bores) < _OPEN_ENTRIES
        return passes * self._seconds_an_entry * self._entries(cells, bores) < self._allowance.seconds_left

    def _solve(self, grid: Grid, cells: int, bores: Bores) -> Solved:
        if (grid, cells, bores) not in self._solved:
            began, entries = now(), self._entries(cells, bores)
            self._solved[grid, cells, bores] = solved = grid.solve(cells, np.isin(self._rules.level, [0, *bores]))
            self._work, self._seconds_an_entry = self._work + entries, (now() - began) / entries
            if grid is self.hopeful and len(bores) == len(self._every):
                self._bound_with_all = max(self._bound_with_all, solved.cost)
            self._offer(solved)
        return self._solved[grid, cells, bores]

    def _use(self, solved: Solved) -> list[int]:
        """Return the bores that a solution lays, the most used first."""
        sized = (each for each in self._forest.branches if each.gene != NO_GENE and solved.cost < math.inf)
        count = np.bincount([self._rules.level[x.gene, solved.option_of[x.node]] for x in sized], minlength=1)
        return [level for level in np.argsort(-count, kind="stable").tolist() if level and count[level]]

    def _offer(self, solved: Solved) -> None:
        if solved.cost >= self._cost or len(self._use(solved)) > self._most_sizes:
            return
        plan = self._forest.plan(solved.option_of, solved.chambers)
        if plan and plan.cost < self._cost and self._keeps_rules(plan):
            self.best = plan
            _log.info("Planning the branches: cost %s", f"{plan.cost:,.2f}", extra={"passing": True})

    def _keeps_rules(self, plan: Plan) -> bool:
        """The grid knows nothing of `max_works`, nor of an old pipe that is wider than its new feeder."""
        study, is_branch = self._forest.study, np.zeros(self._forest.study.menu.n_genes, dtype=bool)
        is_branch[[x.gene for x in self._forest.branches if x.gene != NO_GENE]] = True
        if not is_branch.all():  # The rest of the network is sized later.
            return True
        diameter_m, roughness = study.sizes(plan.choices)
        flow_m3_s = self._forest.largest_m3_s
        return all((x >= 0).all() for x in self._rules.slacks_m(diameter_m[None], roughness[None], flow_m3_s[None]))

    def _begin_with_few_sizes(self, earlier: Plan | None) -> None:
        """Find good bores on the safe grid, and a close plan in those. Branching then has a cost to beat."""
        cells = self._fine_enough(_FIRST_CELLS, every := frozenset(self._every), _PASSES_TO_DROP)
        self._open = [replace(self._open[0], bound=self._solve(self.hopeful, cells, every).cost, cells=cells)]
        if self._is_settled:
            return
        first = self._first_bores(cells, earlier)
        if first is None:
            return
        cells = self._fine_enough(cells, first, _PASSES_TO_EXCHANGE)
        finer, trial = self._finer(cells, first), partial(self._try, cells)
        bores = exchanged(first, self._most_sizes, self._every, trial, lambda: self._has_time(finer, first))
        if self._has_time(finer, bores, 1):
            self._solve(self._safe, finer, bores)

    def _first_bores(self, cells: int, earlier: Plan | None) -> Bores | None:
        """Return few enough bores with which a plan holds."""
        trial, every = partial(self._try, cells), frozenset(self._every)
        found = [dropped_to(self._most_sizes, every, trial, lambda: self._allowance.seconds_left > 0)]
        if earlier:
            found.append(frozenset(np.flatnonzero(np.isin(self._rules.bores_m, earlier.bores_m)).tolist()))
        holding = (bores for bores in found if bores and trial(bores)[0] < math.inf)
        return min(holding, key=lambda bores: trial(bores)[0], default=None)

    def _try(self, cells: int, bores: Bores) -> tuple[float, list[int]]:
        solved = self._solve(self._safe, cells, bores)
        return solved.cost, self._use(solved)

    def _fine_enough(self, cells: int, bores: Bores, passes: int) -> int:
        """Return the cells at which to compare sets of bores: enough for some plan, and more if `passes` are quick."""
        while (finer := self._finer(cells, bores)) > cells and self._safe.applies:
            most = self._solve(self._safe, cells, bores).cost
            if not self._has_time(finer, bores, passes if most < math.inf else 2):
                break
            if self._solve(self.hopeful, cells, bores).cost >= most * (1 - _ROUGH_GAP):
                break
            cells = finer
        return cells

    def _expand(self, choice: _Choice) -> list[_Choice]:
        """Solve a choice's bound. Return what takes its place: the same on a finer grid, or parts with fewer bores."""
        allowed = choice.quotas.allowed
        solved = self._solve(self.hopeful, choice.cells, allowed)
        bound, used = max(solved.cost, choice.bound), self._use(solved)
        if bound < self._cost * (1 - PROVEN_GAP):
            if parts := choice.quotas.divided(used):
                return [_Choice(bound, choice.cells, quotas) for quotas in parts]
            if not self.best or self._has_time(choice.cells, allowed, 1):
                self._solve(self._safe, choice.cells, allowed if len(allowed) <= self._most_sizes else frozenset(used))
            if (finer := self._finer(choice.cells, allowed)) > choice.cells:
                return [_Choice(bound, finer, choice.quotas)]
        self._left_bound = min(self._left_bound, bound)
        return []
