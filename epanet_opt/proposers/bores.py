"""Choosing the bores for `max_sizes`, where no exact method does: the searches then have only those to lay."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.decisions.menu import Menu
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.limits.design_rules import DesignRules
from epanet_opt.proposers.attempt import Proposal
from epanet_opt.proposers.cases.covering import size_for_every_case
from epanet_opt.proposers.cases.mending import in_every_case
from epanet_opt.proposers.features import Feature
from epanet_opt.proposers.linear.options import assess
from epanet_opt.proposers.local.search import every_design
from epanet_opt.proposers.outcome import Outcome
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.simulated.search import can_enumerate, work_per_design
from epanet_opt.proposers.task import Sizer
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.work import WORK_PER_SECOND

#: The sets of bores that are each sized briefly; the steps of such a search; and the share of the time for all that.
_RACED, _BRIEF_TASKS, _SHARE = 5, 4, 0.4
#: In pricing a set: the weight of rounding each pipe up to it, against that of rounding to either side.
_ROUNDING_UP = 0.6
#: In rounding up, a narrower pipe counts this many times its price: it is only for where no wider bore is left.
_NARROWER_WEIGHT = 4
#: The share of that time for the design with every bore, from which the sets are estimated.
_FREE_SHARE = 0.3
#: Sets are tried by descents up to this many genes: so many sets for the typical genes, in this share of the time.
_MOST_GENES_TO_DESCEND, _MOST_DESCENTS, _TYPICAL_GENES, _DESCENT_SHARE = 40, 200, 10, 0.4
#: Designs times links. While bores are exchanged, a set with no more than this is enumerated.
_MOST_IN_A_SET = 100_000
#: About the longest that enumerating sets should take.
_MOST_EXCHANGING_S = 4.0
#: The designs that are kept in case EPANET rejects the best.
_KEPT = 6
#: The room left in the limits of a simulation while bores are exchanged.
_MARGIN_M = 0.001

Levels = tuple[int, ...]


class ChooseBores(Sizer):
    """Narrows the question to one set of bores, unless its designs are few enough to try them all."""

    verdicts_in_reserve = 0

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        most = task.study.problem.max_sizes
        assert most is not None
        is_binding = most < len(DesignRules(task.study).bores_m) - 1
        if is_binding and not task.is_settled and not self._can_try_all(allowance):
            task.subproblem, self.evaluations = _with_few_bores(task.subproblem, task.request, allowance)
            task.is_narrowed = True
            task.best = None  # Its options were numbered otherwise.
        yield from ()

    def _can_try_all(self, allowance: Allowance) -> bool:
        if Feature.SEARCH not in self.features or Feature.ADDED_HEAD in self.features:
            return False
        if Feature.SIMULATED in self.features:
            return can_enumerate(self.task.study, allowance)
        return every_design(self.task.subproblem, allowance.evaluations) is not None


class ExchangeBores(Sizer):
    """Puts another bore in the place of one of the best design's, for as long as that gains.

    The set was chosen on a few instants and without the cost of energy, so it may well be wrong.
    """

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, best = self.task, self.task.incumbent.best
        if best is None or best.design.segments or best.design.lift_m:
            return
        choices = task.study.menu.same_option(best.subproblem.menu, best.design.choices)
        if choices.min() < 0:
            return
        if Feature.SIMULATED in self.features:
            task.run_limits = replace(task.run_limits, margin_m=_MARGIN_M, confirmed=choices if best.holds else None)
            evaluator: Evaluator = task.simulator
        else:
            evaluator = Evaluator(replace(best.subproblem, study=task.study))
        found = _exchange_bores(CaseScreen(evaluator), choices, allowance)
        self.evaluations += evaluator.evaluations
        for each in found:
            proposal = task.proposal(each.choices, best.proposal.method)
            if each.violation == 0 and each.cost < task.incumbent.cost and task.may_win(proposal):
                yield proposal


def _exchange_bores(screen: CaseScreen, choices: Ints, allowance: Allowance) -> list[Candidate]:
    """Return the best few designs that exchanges lead to, the best first."""
    evaluator = screen.evaluator
    rules, study = evaluator.rules, evaluator.subproblem.study
    most = study.problem.max_sizes
    assert most is not None
    found, tried = [in_every_case(screen, choices)], set[Levels]()
    waiting = _neighbouring_sets(rules, choices, most)
    # Every design in a set is tried if there is room for that; and every set, if there is room for all their designs.
    seconds = min(allowance.seconds_left, _MOST_EXCHANGING_S)
    affordable = min(allowance.evaluations, seconds * WORK_PER_SECOND / work_per_design(study))
    most_to_try = np.clip(affordable / max(len(waiting), 1), 1, _MOST_IN_A_SET / max(study.network.n_links, 20))
    bores = range(1, len(rules.bores_m))
    designs_a_set = most ** int((study.menu.count > 1).sum())
    further: list[Levels] = []
    if designs_a_set <= float(most_to_try) and math.comb(len(bores), most) * designs_a_set <= affordable:
        further = list(itertools.combinations(bores, most))
    while (waiting := waiting or further) and not allowance.is_spent(evaluator.evaluations, 0):
        if (levels := waiting.pop(0)) in tried:
            continue
        tried.add(levels)
        best = found[0]
        found += (in_every_case(screen, each) for each in _best_in_set(evaluator, levels, best.choices, most_to_try))
        found = sorted(found, key=lambda each: each.rank)[:_KEPT]
        if found[0] is not best:
            waiting = _neighbouring_sets(rules, found[0].choices, most)
    return found


def _best_in_set(evaluator: Evaluator, levels: Levels, start: Ints, most_to_try: float) -> list[Ints]:
    """Return some good designs that lay only the given bores."""
    rules, menu = evaluator.rules, evaluator.subproblem.menu
    suits = np.isin(rules.level, [0, *levels]) & menu.is_option
    if not suits.any(axis=1).all():
        return []
    if np.log(suits.sum(axis=1)).sum() <= math.log(most_to_try):
        every = np.array(list(itertools.product(*map(np.flatnonzero, suits))))
        scores = evaluator.evaluate(every)
        return list(every[np.lexsort((scores.cost, scores.violation))[:_KEPT]])
    rounded = rules.rounded_up(start, np.array(levels))
    if menu.n_genes > _MOST_GENES_TO_DESCEND:
        return [rounded]
    return [_descend(evaluator, suits, rounded).choices]


def _neighbouring_sets(rules: DesignRules, choices: Ints, most: int) -> list[Levels]:
    """Return the sets that differ from a design's in one bore, the smallest changes first."""
    used = set(rules.level[np.arange(len(choices)), choices].tolist()) - {0}
    others = [level for level in range(1, len(rules.bores_m)) if level not in used]
    changes = [(abs(new - old), {*used, new} - {old}) for old in used for new in others]
    if len(used) < most:
        changes += [(0, {*used, new}) for new in others]
    return [tuple(sorted(levels)) for _, levels in sorted(changes, key=lambda change: change[0])]


def _with_few_bores(subproblem: Subproblem, request: Request, allowance: Allowance) -> tuple[Subproblem, int]:
    """Return the subproblem with the best set of bores that was found, and the evaluations spent."""
    study, most, allowance = subproblem.study, subproblem.study.problem.max_sizes, allowance.share(_SHARE)
    assert most is not None
    request, is_search = replace(request, split=False), request.is_search

    def briefly(part: Subproblem, share: float) -> tuple[Subproblem, Outcome]:
        return size_for_every_case(part, request, replace(allowance.share(share, spent), tasks=_BRIEF_TASKS))

    spent = 0
    free, outcome = briefly(replace(subproblem, study=study.without_rules("max_sizes")), _FREE_SHARE)
    rules, spent = DesignRules(free.study), outcome.evaluations
    sets, raced = _promising_sets(rules, free.menu, outcome.design.choices, most), []
    sets = _by_descents(Evaluator(free), sets, most, allowance.share(_DESCENT_SHARE)) if is_search else sets
    parts = [
        replace(subproblem, study=study.with_bores(rules.bores_m[list(levels)]))
        for levels in sets[: _RACED if is_search else 1]
    ]
    for number, part in enumerate(parts if len(parts) > 1 else ()):
        sized, outcome = briefly(part, 1 / (len(parts) - number))
        spent += outcome.evaluations
        raced.append(assess(sized, outcome.design))
        if allowance.seconds_left <= 0:
            break
    return (parts[raced.index(min(raced)) if raced else 0] if parts else subproblem), spent


def _by_descents(evaluator: Evaluator, sets: list[Levels], most: int, allowance: Allowance) -> list[Levels]:
    """On a small network the estimate is rough, and it is cheap to narrow the pipes one at a time in many sets."""
    rules, menu, ranks = evaluator.rules, evaluator.subproblem.menu, dict[Levels, tuple[float, float]]()
    if menu.n_genes > _MOST_GENES_TO_DESCEND:
        return sets
    others = itertools.combinations(range(1, len(rules.bores_m)), most)
    for levels in dict.fromkeys((*sets, *itertools.islice(others, _MOST_DESCENTS))):
        if allowance.seconds_left <= 0 or len(ranks) * menu.n_genes > _MOST_DESCENTS * _TYPICAL_GENES:
            break
        suits = np.isin(rules.level, [0, *levels]) & menu.is_option
        if suits.any(axis=1).all():
            ranks[levels] = _descend(evaluator, suits, rules.rounded_up(menu.count - 1, np.array(levels))).rank
    return list(dict.fromkeys((*sorted(ranks, key=ranks.__getitem__)[: _RACED - 1], *sets)))


def _descend(evaluator: Evaluator, suits: Bools, start: Ints) -> Candidate:
    (genes, options), best = np.nonzero(suits), best_of(evaluator, start)
    while True:
        trials = np.tile(best.choices, (len(genes), 1))
        trials[np.arange(len(genes)), genes] = options
        if (found := best_of(evaluator, trials)).rank >= best.rank:
            return best
        best = found


def _promising_sets(rules: DesignRules, menu: Menu, choices: Ints, most: int) -> list[Levels]:
    """Rank sets of bores by about what a design would cost in them. Bores are dropped, then swapped, one at a time."""
    price, known = _rounding_prices(rules, menu, choices), dict[Levels, float]()

    def estimate(levels: Levels) -> float:
        if levels not in known:
            up, either = price[:, :, [0, *levels]].min(axis=2).sum(axis=1)
            known[levels] = _ROUNDING_UP * up + (1 - _ROUNDING_UP) * either
        return known[levels]

    every = best = tuple(range(1, len(rules.bores_m)))
    while len(best) > most:
        best = min(itertools.combinations(best, len(best) - 1), key=estimate)
    while True:
        swaps = (tuple(sorted({*best, new} - {old})) for old in best for new in every if new not in best)
        before, best = best, min([best, *swaps], key=estimate)
        if best == before:
            return sorted((x for x in known if len(x) == len(best) and known[x] < np.inf), key=estimate)


def _rounding_prices(rules: DesignRules, menu: Menu, choices: Ints) -> Floats:
    """Return 2 x genes x bores: what each would cost if pipes are mostly rounded up, and if to either side."""
    (genes, options), cost = np.nonzero(menu.is_option), menu.gene_cost
    price = np.full((2, len(cost), len(rules.bores_m)), np.inf)
    own, steps = cost[genes, choices[genes]], (choices[genes] - options).clip(min=0)
    # A narrower pipe must be made up for elsewhere, the more the narrower it is.
    narrower = own + (own - cost[genes, options]) * steps**2
    for table, weight in zip(price, (_NARROWER_WEIGHT, 1)):
        values = np.where(steps > 0, weight * narrower, cost[genes, options])
        np.minimum.at(table, (genes, rules.level[genes, options]), values)
    return price
