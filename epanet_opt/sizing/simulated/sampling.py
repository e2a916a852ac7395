"""Annealing on simulations alone: it passes through designs that fail, and copes with limits that jump."""

import math
import time
from itertools import count

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import Candidate, Scores, best_of, best_scored
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.problem.design import Design
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.local.annealing import step_cost
from epanet_opt.sizing.local.neighbourhoods import Neighbourhoods
from epanet_opt.sizing.simulated.moves import TRIALS

#: Temperatures and penalties are shares of a design's cost. A run ends this many times colder than it starts.
_COOLING = 80
#: That cost counts as at least this many steps of size, and at least this share of the cost with energy.
_LEAST_STEPS, _LEAST_SHARE = 5, 0.2
#: The price of a metre short at first, and its least. Each batch changes it by up to this share: down while the
#: design holds, and up, the more the later, while it fails.
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY, _STEERING = 0.1, 0.03, 1e6, 0.03
#: The chance that a trial changes each of up to five genes; that a change narrows; that a later one is near the first.
_CHANGE_SHARES, _NARROW_SHARE, _NEAR_SHARE = (1.0, 0.6, 0.3, 0.15, 0.08), 0.55, 0.35
#: The chance that a change is of one size, not more; and that narrowing undoes a work altogether, where that is free.
_SINGLE_STEP, _UNDO_SHARE = 0.6, 0.3
#: Batches between two looks at which pipes cost most and carry most.
_REWEIGH_EVERY = 50
#: In choosing a pipe to narrow: the weight of its cost, of the root of that, and of chance. To widen: of its flow,
#: of its odds of being narrowed, and of chance.
_TO_NARROW, _TO_WIDEN = (0.5, 0.45, 0.05), (0.5, 0.3, 0.2)


def _mixed(parts: tuple[Floats, ...], weights: tuple[float, ...]) -> Floats:
    return np.asarray(sum(weight * part / part.sum() for part, weight in zip(parts, weights)))


class _Proposer:
    """Changes the pipes that matter: the dear ones are narrowed, and the busy ones widened."""

    def __init__(self, evaluator: SimulatedEvaluator, near: Neighbourhoods, rng: np.random.Generator, at: Ints) -> None:
        self._menu = menu = evaluator.subproblem.menu
        self._near, self._rng = near, rng
        is_free, least = 1.0 * (menu.count > 1) + 1e-12, menu.gene_cost.min(axis=1)
        spare = (menu.gene_cost[np.arange(len(at)), at] - least + 1e-9) * is_free
        flow_m3_s = (np.nan_to_num(evaluator.largest_flows_m3_s(at))[menu.pipe[menu.first_site]] + 1e-9) * is_free
        narrow = _mixed((spare, np.sqrt(spare), is_free), _TO_NARROW)
        self._odds = np.cumsum(narrow), np.cumsum(_mixed((flow_m3_s, narrow, is_free), _TO_WIDEN))
        self._may_undo = least == 0

    def trials(self, at: Ints) -> Ints:
        rng, menu, rows, trials = self._rng, self._menu, np.arange(TRIALS), np.tile(at, (TRIALS, 1))
        first = None
        for share in _CHANGE_SHARES:
            narrows = rng.random(TRIALS) < _NARROW_SHARE
            gene = np.where(narrows, *(np.searchsorted(x, rng.random(TRIALS) * x[-1]) for x in self._odds))
            if first is None:
                first = gene
            else:
                beside = self._near.neighbours[first, rng.integers(self._near.neighbours.shape[1], size=TRIALS)]
                gene = np.where(rng.random(TRIALS) < _NEAR_SHARE, beside, gene)
            option = trials[rows, gene] + np.where(narrows, -1, 1) * rng.geometric(_SINGLE_STEP, TRIALS)
            undoes = narrows & self._may_undo[gene] & (rng.random(TRIALS) < _UNDO_SHARE)
            option = np.where(undoes, menu.cheapest[gene], option.clip(0, menu.count[gene] - 1))
            trials[rows, gene] = np.where(rng.random(TRIALS) < share, option, trials[rows, gene])
        return trials


def _carry_over(trials: Ints, at: Ints, before: Ints, gains: Ints) -> None:
    """Let some trials repeat the changes that also gained in the last batch: each alone, and then all together."""
    gains = gains[: TRIALS // 2]
    trials[: len(gains)] = np.where(gains != before, gains, at)
    if len(gains) > 2:
        trials[len(gains)] = at
        for each in gains:
            np.copyto(trials[len(gains)], each, where=each != before)


def _dearer(scores: Scores, at: Candidate, per_metre: float) -> Floats:
    """A shortfall counts in full while it is small, and by its root beyond: one fault can show at every junction."""
    softened = 2 * (np.sqrt(1 + scores.violation) - math.sqrt(1 + at.violation))
    return np.asarray(scores.cost - at.cost + per_metre * softened)


def sample(
    evaluator: SimulatedEvaluator,
    near: Neighbourhoods,
    rng: np.random.Generator,
    start: Ints,
    hottest: float,
    budget: Budget,
) -> Candidate:
    """Cool from a temperature over the whole of a budget. Each batch moves to one of its trials, or stays."""
    study, least_cost = evaluator.subproblem.study, _LEAST_STEPS * step_cost(evaluator, start)
    at = best = best_of(evaluator, start)
    began, seconds, penalty = time.time(), budget.seconds_left, _FIRST_PENALTY
    before, gains = start, np.empty((0, len(start)), dtype=int)
    for batch in count():
        spent = max(batch * TRIALS / budget.evaluations, (time.time() - began) / max(seconds, 1e-9))
        if spent >= 1 or budget.seconds_left <= 0:
            break
        if batch % _REWEIGH_EVERY == 0:
            proposer = _Proposer(evaluator, near, rng, at.choices)
            scale = max(study.pipe_cost(Design(at.choices)), _LEAST_SHARE * at.cost, least_cost)
        trials = proposer.trials(at.choices)
        _carry_over(trials, at.choices, before, gains)
        scores = evaluator.evaluate(trials)
        best = min(best, best_scored(trials, scores), key=lambda each: each.rank)
        dearer = np.where((trials == at.choices).all(axis=1), np.inf, _dearer(scores, at, penalty * scale))
        chance = scale * hottest * _COOLING**-spent * rng.exponential(size=(2, TRIALS))
        taken = np.flatnonzero(dearer < chance[0])
        taken = taken[np.argsort((dearer - chance[1])[taken])]
        before, gains = at.choices, trials[taken[1:][dearer[taken[1:]] < 0]]
        for i in taken[:1]:
            at = Candidate(trials[i], float(scores.cost[i]), float(scores.violation[i]))
        penalty *= 1 + _STEERING * (spent if at.violation else -0.5)
        penalty = min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY)
    return best
