"""Annealing by exchanges: add a work, and pay for it by undoing or narrowing others."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.limits.design_rules import undo_beyond
from epanet_opt.proposers.simulated.moves import next_cheaper
from epanet_opt.proposers.works.appraisal import Appraised, Appraiser
from epanet_opt.search.sampling import TRIALS

#: Spending all the money counts as this much shortfall, so that no work is bought for nothing.
_THRIFT_M = 2e-4
#: Overspending by the whole budget counts as this many metres.
_OVERSPENDING_M = 100.0
#: Batches between two looks at what each option promises.
_REWEIGH_EVERY = 25
#: The chance that a trial takes a promising option, and a second; that it moves a gene to any option, or by one; and
#: that it gives up a work unasked.
_PROMISING, _SECOND, _ANY, _STEP, _GIVE_UP = 0.6, 0.2, 0.15, 0.35, 0.35
#: In drawing a promising option: the weight of its gain for the money, of its gain, and of chance.
_ODDS = 0.45, 0.45, 0.1
#: A trial that overspends narrows up to this many works before it undoes any whole.
_MOST_NARROWINGS = 4


@dataclass(frozen=True)
class Aim:
    """The least shortfall for some money; or, with no limit on that, the least cost with no shortfall."""

    money: float = math.inf

    def judge(self, found: Appraised) -> tuple[Floats, Floats]:
        """Return what is to be minimised, and the violation."""
        if self.money == math.inf:
            return found.cost, found.violation + found.merit_m
        share = found.cost / max(self.money, 1e-300)
        overspent = np.where(found.cost > self.money * (1 + 1e-12), (share - 1).clip(1e-6, 1e6), 0.0)
        return found.merit_m + _THRIFT_M * share.clip(max=1), found.violation + _OVERSPENDING_M * overspent

    def ranked(self, found: Appraised) -> list[Candidate]:
        value, violation = self.judge(found)
        order = np.lexsort((value, violation))
        return [Candidate(found.designs[i].astype(int), float(value[i]), float(violation[i])) for i in order]


class Exchanges:
    def __init__(self, appraiser: Appraiser, aim: Aim) -> None:
        self._appraiser, self._aim, self._menu = appraiser, aim, appraiser.subproblem.menu
        cost, genes = self._menu.gene_cost, self._menu.n_genes
        self._spare = cost - cost.min(axis=1, keepdims=True)
        options = (np.minimum(option, self._menu.count - 1) for option in range(cost.shape[1]))
        self._narrower = np.column_stack([next_cheaper(cost, each) for each in options])
        self._narrower = np.where(
            cost[np.arange(genes)[:, None], self._narrower] < cost, self._narrower, self._menu.cheapest[:, None]
        )
        self._batches, self._odds, self._to_spend = 0, np.zeros(0), aim.money - float(cost.min(axis=1).sum())

    def scale(self, at: Candidate) -> float:
        return max(at.cost, 0.1)

    def judge(self, trials: Ints) -> tuple[Floats, Floats]:
        return self._aim.judge(self._appraiser.on_instants(trials))

    def _reweigh(self, choices: Ints) -> None:
        appraiser, menu = self._appraiser, self._menu
        paid = self._spare[np.arange(len(choices)), choices, None]
        if appraiser.study.tariff:  # What is left for pipes depends on the pumping.
            self._to_spend = self._aim.money - appraiser.on_instants(choices).cost[0] + paid.sum()
        is_open = (
            menu.is_option & (self._spare <= self._to_spend) & (np.arange(self._spare.shape[1]) != choices[:, None])
        )
        gain_m = appraiser.gains_m(choices).clip(min=0) * is_open
        for_the_money = gain_m / np.maximum(self._spare - paid, 0.01 * self._spare.max() + 1e-9)
        parts = zip((for_the_money, np.sqrt(gain_m), is_open), _ODDS)
        self._odds = np.cumsum(sum(weight * part.ravel() / (part.sum() + 1e-300) for part, weight in parts))

    def trials(self, at: Candidate, rng: np.random.Generator) -> Ints:
        if self._batches % _REWEIGH_EVERY == 0:
            self._reweigh(at.choices)
        self._batches += 1
        menu, trials = self._menu, np.tile(at.choices, (TRIALS, 1))

        def some(share: float) -> Ints:
            return np.flatnonzero(rng.random(TRIALS) < share)

        genes = self._paid_genes(trials, rows := some(_GIVE_UP), rng)
        trials[rows, genes] = np.where(
            rng.random(len(rows)) < 0.5,
            self._appraiser.study.least_works[genes],
            self._narrower[genes, trials[rows, genes]],
        )
        genes = self._paid_genes(trials, rows := some(_STEP), rng)
        trials[rows, genes] = (trials[rows, genes] + rng.choice([-2, -1, 1, 2], len(rows))).clip(
            0, menu.count[genes] - 1
        )
        genes = rng.integers(menu.n_genes, size=len(rows := some(_ANY)))
        trials[rows, genes] = rng.integers(menu.count[genes])
        for rows in map(some, (_PROMISING, _SECOND)):
            drawn = np.searchsorted(self._odds, rng.random(len(rows)) * self._odds[-1])
            genes, options = np.divmod(drawn, self._spare.shape[1])
            trials[rows, genes] = np.minimum(options, menu.count[genes] - 1)
        self._pay(trials, rng, trials != at.choices)
        return trials

    def _paid_genes(
        self, trials: Ints, rows: Ints, rng: np.random.Generator, spared: np.ndarray | bool = False
    ) -> Ints:
        """Draw for each row a gene on which it spends money, if there is one."""
        is_paid = self._spare[np.arange(trials.shape[1]), trials[rows]] > 0
        return np.asarray((2 * is_paid - spared + rng.random(is_paid.shape)).argmax(axis=1))

    def mend(self, trials: Ints, rng: np.random.Generator) -> None:
        self._pay(trials, rng, np.zeros(trials.shape, dtype=bool))

    def _pay(self, trials: Ints, rng: np.random.Generator, is_new: np.ndarray) -> None:
        """Bring trials within the rules and the money, at the expense of their older works."""
        self._appraiser.evaluator.rules.mend(trials, rng, is_new)
        every = np.arange(trials.shape[1])
        for _ in range(rng.integers(_MOST_NARROWINGS + 1)):
            rows = np.flatnonzero(self._spare[every, trials].sum(axis=1) > self._to_spend)
            genes = self._paid_genes(trials, rows, rng, is_new[rows])
            trials[rows, genes] = self._narrower[genes, trials[rows, genes]]
        undo_beyond(trials, self._spare, self._to_spend, self._menu.cheapest, is_new + rng.random(trials.shape))
