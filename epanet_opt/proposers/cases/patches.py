"""Where too many cases bind for one search: anneal a district at a time, on the few cases that bind there."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import now
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.cases.mending import in_every_case
from epanet_opt.proposers.local.annealing import Annealer
from epanet_opt.proposers.local.neighbourhoods import Neighbourhoods
from epanet_opt.proposers.outcome import Outcome
from epanet_opt.proposers.simulated.moves import next_cheaper
from epanet_opt.search.allowance import Allowance, has_stalled, is_still_falling
from epanet_opt.search.executor import Executor, PerWorker
from epanet_opt.search.scheduler import run_schedule

_log = logging.getLogger(__name__)

#: The least and the most genes in a district.
_DISTRICT = 8, 48
#: A district is annealed again with more cases until it holds: this often at most, taking on this many each time.
_MOST_PASSES, _CASES_A_PASS = 6, 4
_SWEEPS, _TEMPERATURES = 4, (0.03, 0.1, 0.3)
#: As in the steady search, a task starts from the results of those this many places before it.
_LAG = 4
#: With an open allowance, the search ends when every gene has had so many turns for under this share of the cost.
_STALL_TURNS, _STALL_GAIN = 3, 2e-3

_Tools = tuple[CaseScreen, Neighbourhoods]


def anneal_districts(
    subproblem: Subproblem, start: Ints, allowance: Allowance, executor: Executor, seed: int
) -> Outcome:
    """The subproblem's instants are held to in every district, so they should be few."""
    districts = _Districts(subproblem, start, allowance, seed)
    run_schedule(districts, partial(_anneal_district, PerWorker(_tools, subproblem)), executor, allowance, _LAG)
    return Outcome(
        Design(districts.best.choices, lift_m=subproblem.lift_m),
        "search",
        districts.evaluations,
        history=tuple(districts.history),
        still_falling=not allowance.is_open and is_still_falling(districts.ranks),
    )


class _Task(NamedTuple):
    base: Ints
    seed: tuple[int, int]
    allowance: Allowance


class _Districts:
    def __init__(self, subproblem: Subproblem, start: Ints, allowance: Allowance, seed: int) -> None:
        self._allowance, self._seed = allowance, seed
        self._screen = CaseScreen(Evaluator(subproblem))
        self._stall_tasks = _stall_tasks(subproblem)
        self.best = in_every_case(self._screen, start)
        self.ranks = [self.best.rank]
        self.history: list[tuple[float, float]] = []
        self.evaluations = 0

    def next_task(self, running: Sequence[_Task]) -> _Task | None:
        allowance = self._allowance
        if allowance.is_spent(self.evaluations, len(self.ranks) - 1):
            return None
        if allowance.is_open and has_stalled(self.ranks, self._stall_tasks, _STALL_GAIN):
            return None
        return _Task(self.best.choices, (self._seed, len(self.ranks) + len(running)), Allowance(allowance.deadline))

    def absorb(self, task: _Task, result: tuple[Ints, int]) -> None:
        found, evaluations = result
        if (found != task.base).any():  # The best may have moved on meanwhile.
            patched = in_every_case(self._screen, np.where(found != task.base, found, self.best.choices))
            if patched.rank < self.best.rank:
                self.best = patched
                if patched.violation == 0:
                    self.history.append((now(), patched.cost))
        self.evaluations += evaluations
        self.ranks.append(self.best.rank)
        _log.info("Searching district by district: cost %s", f"{self.best.cost:,.2f}", extra={"passing": True})


def _tools(subproblem: Subproblem) -> _Tools:
    return CaseScreen(Evaluator(subproblem)), Neighbourhoods(subproblem)


def _stall_tasks(subproblem: Subproblem) -> int:
    return _STALL_TURNS * (2 + 2 * int((subproblem.menu.count > 1).sum()) // sum(_DISTRICT))


def _anneal_district(per_worker: PerWorker[_Tools], task: _Task) -> tuple[Ints, int]:
    """Return a better design, or the same; and the evaluations used."""
    base, seed, allowance = task
    (screen, near), rng, spent = per_worker.get(), np.random.default_rng(seed), 1
    held, menu, choices = screen.evaluator.subproblem, screen.evaluator.subproblem.menu, base.astype(int)
    genes = _district(near, menu.gene_cost, base, rng)
    choices[genes] = next_cheaper(menu.gene_cost, base)[genes]
    failing, temperature, choices = screen.failing(choices, _CASES_A_PASS), float(rng.choice(_TEMPERATURES)), base
    for _ in range(_MOST_PASSES):
        held = held.with_cases(failing)
        evaluator = screen.evaluator.at_instants(held)
        found: Candidate = Annealer(evaluator, near, rng, base).run(
            temperature, _SWEEPS, lambda: allowance.seconds_left <= 0, genes
        )
        choices, spent = found.choices, spent + evaluator.evaluations
        if (choices == base).all() or allowance.seconds_left <= 0:
            break
        failing = screen.failing(choices, _CASES_A_PASS)
        if not set(failing) - {instant.condition for instant in held.instants}:
            return choices, spent
    return base, spent


def _district(near: Neighbourhoods, cost: np.ndarray, choices: Ints, rng: np.random.Generator) -> Ints:
    """Districts lie the more often where there is more to save."""
    spare = np.sqrt(cost[np.arange(len(choices)), choices] - cost.min(axis=1))[near.free_genes] + 1e-9
    size = int(np.exp(rng.uniform(*np.log(_DISTRICT))))
    return np.sort(near.around(int(rng.choice(near.free_genes, p=spare / spare.sum())), size))
