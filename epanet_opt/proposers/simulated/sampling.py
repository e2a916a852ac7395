"""Designs as the annealing on simulations sees them."""

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.proposers.local.annealing import step_cost
from epanet_opt.proposers.local.neighbourhoods import Neighbourhoods
from epanet_opt.search.sampling import TRIALS

#: Temperatures are shares of the pipes' cost; but at least of this many steps of size, and of this share of all cost.
_LEAST_STEPS, _LEAST_SHARE = 5, 0.2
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


class Designs:
    """Changes the pipes that matter: the dear ones are narrowed, and the busy ones widened."""

    def __init__(self, evaluator: SimulatedEvaluator, near: Neighbourhoods) -> None:
        self._evaluator, self._near, self._menu = evaluator, near, evaluator.subproblem.menu
        self._may_undo, self._batches = self._menu.gene_cost.min(axis=1) == 0, 0
        self._odds: tuple[Floats, ...] = ()
        self._scale = 0.0

    def _reweigh(self, at: Candidate) -> None:
        evaluator, menu, choices = self._evaluator, self._menu, at.choices
        is_free = 1.0 * (menu.count > 1) + 1e-12
        spare = (menu.gene_cost[np.arange(len(choices)), choices] - menu.gene_cost.min(axis=1) + 1e-9) * is_free
        flow_m3_s = (np.nan_to_num(evaluator.largest_flows_m3_s(choices))[menu.pipe[menu.first_site]] + 1e-9) * is_free
        narrow = _mixed((spare, np.sqrt(spare), is_free), _TO_NARROW)
        self._odds = np.cumsum(narrow), np.cumsum(_mixed((flow_m3_s, narrow, is_free), _TO_WIDEN))
        pipes = evaluator.subproblem.study.pipe_cost(Design(choices.copy()))
        self._scale = max(pipes, _LEAST_SHARE * at.cost, _LEAST_STEPS * step_cost(evaluator, choices))

    def scale(self, at: Candidate) -> float:
        return self._scale

    def judge(self, trials: Ints) -> tuple[Floats, Floats]:
        scores = self._evaluator.evaluate(trials)
        return scores.cost, scores.violation

    def mend(self, trials: Ints, rng: np.random.Generator) -> None:
        self._evaluator.rules.mend(trials, rng)

    def trials(self, at: Candidate, rng: np.random.Generator) -> Ints:
        if self._batches % _REWEIGH_EVERY == 0:
            self._reweigh(at)
        self._batches += 1
        menu, rows, trials = self._menu, np.arange(TRIALS), np.tile(at.choices, (TRIALS, 1))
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
        self._evaluator.rules.mend(trials, rng, trials != at.choices)
        return trials
