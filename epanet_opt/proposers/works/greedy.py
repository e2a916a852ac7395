"""Spend money step by step, each time on what takes most off the shortfall for its cost."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.problem.limits import Limits
from epanet_opt.proposers.works.appraisal import Appraised, Appraiser
from epanet_opt.search.allowance import Allowance

#: The changes that are solved at each step, of those that promise most.
_SHORTLIST = 48
#: Several works are taken in one step while together they buy this share as much, for their cost, as the best alone.
_NEARLY_AS_GOOD = 0.85
_CASES_TO_MEND = 6
#: A smaller gain is the solver's noise.
_LEAST_GAIN_M = 1e-4


def rising_path(appraiser: Appraiser, start: Ints, money: float, allowance: Allowance) -> Ints:
    """Return designs from a start upwards, until nothing is short, or no affordable change helps."""
    path, rng = [start.astype(int)], np.random.default_rng(0)
    at, before = appraiser.on_instants(start), appraiser.evaluator.evaluations
    while (
        at.missed_m[0] > 0
        and allowance.seconds_left > 0
        and appraiser.evaluator.evaluations - before < allowance.evaluations
    ):
        genes, options = _shortlist(appraiser, path[-1], money - at.cost[0])
        trials = np.tile(path[-1], (len(genes), 1))
        trials[np.arange(len(genes)), genes] = options
        appraiser.evaluator.rules.mend(trials, rng, trials != path[-1])
        worth = _worth(at, appraiser.on_instants(trials), money) if len(genes) else np.zeros(0)
        if not worth.any():
            break
        best = np.argsort(-worth, kind="stable")[: np.count_nonzero(worth)]
        best = best[np.sort(np.unique(genes[best], return_index=True)[1])]
        together = _accumulated(path[-1], trials[best])
        is_good = _worth(at, appraiser.on_instants(together), money) >= _NEARLY_AS_GOOD * worth[best[0]]
        path += list(together[: max(int(np.argmin([*is_good, False])), 1)])
        at = appraiser.on_instants(path[-1])
    return np.array(path)


def mended_thriftily(screen: CaseScreen, choices: Ints, allowance: Allowance) -> Ints:
    """Mend the worst few cases at a time by the changes that gain most for their cost: slowly, with little waste."""
    first = screen.evaluator.subproblem
    study, free = replace(first.study, accepts_shortfall=True), Limits.free(first.network)
    while allowance.seconds_left > 0 and (failing := screen.failing(choices, _CASES_TO_MEND)):
        instants = tuple(replace(x, limits=free, wanted=x.limits) for x in first.with_cases(failing).instants)
        appraiser = Appraiser(RunLimits.of(replace(first, study=study, instants=instants), None), at_instants=True)
        *before, choices = rising_path(appraiser, choices, np.inf, allowance)
        if not before:
            break
    return choices


def _shortlist(appraiser: Appraiser, choices: Ints, money: float) -> tuple[Ints, Ints]:
    """Return genes and options: those that promise most for their cost, and those that promise most outright."""
    menu, gain_m = appraiser.subproblem.menu, appraiser.gains_m(choices)
    dearer = menu.gene_cost - menu.gene_cost[np.arange(len(choices)), choices, None]
    genes, options = np.nonzero(menu.is_option & (dearer <= money) & (np.arange(dearer.shape[1]) > choices[:, None]))
    gain_m, dearer = gain_m[genes, options], dearer[genes, options].clip(min=1e-9)
    best = np.union1d(np.argsort(-gain_m / dearer)[: _SHORTLIST * 3 // 4], np.argsort(-gain_m)[: _SHORTLIST // 4])
    return genes[best], options[best]


def _worth(at: Appraised, trials: Appraised, money: float) -> Floats:
    gain_m = at.missed_m[0] - trials.missed_m
    is_useful = (gain_m > _LEAST_GAIN_M) & (trials.cost <= money)
    return np.where(is_useful, gain_m / (trials.cost - at.cost[0]).clip(min=1e-9), 0.0)


def _accumulated(base: Ints, trials: Ints) -> Ints:
    """Return the first trial, the first two together, and so on."""
    together = trials.copy()
    for i in range(1, len(trials)):
        together[i] = np.where(trials[i] != base, trials[i], together[i - 1])
    return together
