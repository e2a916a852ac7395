"""Where too many cases bind for one search: anneal a district at a time, on the few cases that bind there."""

import logging
import math
import time
from collections import deque
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.search.allowance import Allowance, is_still_falling
from epanet_opt.search.executor import Executor, Pending, PerWorker, bring_forward_first_done, wait_for
from epanet_opt.sizing.cases.mending import in_every_case
from epanet_opt.sizing.local.annealing import Annealer
from epanet_opt.sizing.local.neighbourhoods import Neighbourhoods
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.simulated.moves import next_cheaper

_log = logging.getLogger(__name__)

#: The least and the most genes in a district.
_DISTRICT = 8, 48
#: A district is annealed again with more cases until it holds: this often at most, taking on this many each time.
_MOST_PASSES, _CASES_A_PASS = 6, 4
_SWEEPS, _TEMPERATURES = 4, (0.03, 0.1, 0.3)
#: As in the steady search, a task starts from the results of those this many places before it.
_LAG = 4
#: Without a budget, the search ends when every gene has had about this many turns for under this share of the cost.
_STALL_TURNS, _STALL_GAIN = 3, 2e-3

_Tools = tuple[CaseScreen, Neighbourhoods]


def anneal_districts(
    subproblem: Subproblem, start: Ints, allowance: Allowance, executor: Executor, seed: int
) -> Outcome:
    """The subproblem's instants are held to in every district, so they should be few."""
    per_worker, screen = PerWorker(_tools, subproblem), CaseScreen(Evaluator(subproblem))
    best, running = in_every_case(screen, start), deque[tuple[Ints, Pending[tuple[Ints, int]]]]()
    lag, stall = _LAG if allowance.deadline == math.inf else executor.workers, _stall_tasks(subproblem)
    ranks, history, spent, interrupted = [best.rank], list[tuple[float, float]](), 0, False
    try:
        while True:
            while len(running) < lag and not _is_over(allowance, spent, ranks, stall):
                task = per_worker, best.choices, (seed, len(ranks) + len(running)), Allowance(allowance.deadline)
                running.append((best.choices, executor.submit(_anneal_district, *task)))
            if not running:
                break
            if allowance.deadline < math.inf:
                bring_forward_first_done(running)
            (found, evaluations), base = wait_for(running[0][1]), running.popleft()[0]
            if (found != base).any():  # The best may have moved on meanwhile.
                patched = in_every_case(screen, np.where(found != base, found, best.choices))
                best = min(best, patched, key=lambda each: each.rank)
                history += [(time.time(), best.cost)] * (best is patched and best.violation == 0)
            spent, ranks = spent + evaluations, [*ranks, best.rank]
            _log.info("Searching district by district: cost %s", f"{best.cost:,.2f}", extra={"passing": True})
    except KeyboardInterrupt:
        interrupted = True
        executor.cut_short(())
    outcome = Outcome(Design(best.choices, lift_m=subproblem.lift_m), "search", spent, history=tuple(history))
    return replace(outcome, interrupted=interrupted, still_falling=not allowance.is_open and is_still_falling(ranks))


def _tools(subproblem: Subproblem) -> _Tools:
    return CaseScreen(Evaluator(subproblem)), Neighbourhoods(subproblem)


def _stall_tasks(subproblem: Subproblem) -> int:
    return _STALL_TURNS * (2 + 2 * int((subproblem.menu.count > 1).sum()) // sum(_DISTRICT))


def _is_over(allowance: Allowance, spent: int, ranks: list[tuple[float, float]], stall: int) -> bool:
    if allowance.seconds_left <= 0 or spent >= allowance.evaluations or len(ranks) > allowance.tasks:
        return True
    if not allowance.is_open or len(ranks) <= stall:
        return False
    (violation, cost), (was_violation, was_cost) = ranks[-1], ranks[-stall]
    return violation >= was_violation * 0.99 and (was_violation > 0 or cost > was_cost * (1 - _STALL_GAIN))


def _anneal_district(
    per_worker: PerWorker[_Tools], base: Ints, seed: tuple[int, int], allowance: Allowance
) -> tuple[Ints, int]:
    """Return a better design, or the same; and the evaluations used."""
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
