"""The last pass: undo each work in turn, and leave it undone if the design still holds."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, Evaluator, best_scored
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.cases.mending import in_every_case

#: Works tried at a time, so that the budget is looked at often enough.
_BATCH = 64


def works_of(evaluator: Evaluator, choices: Ints) -> Ints:
    """Return the genes that could be left as they are, for nothing, and are not: the dearest first."""
    cost = evaluator.subproblem.menu.gene_cost
    paid = cost[np.arange(len(choices)), choices]
    works = np.flatnonzero((cost.min(axis=1) == 0) & (paid > 0))
    return np.asarray(works[np.argsort(-paid[works], kind="stable")])


def undo_works(screen: CaseScreen, choices: Ints, allowance: Allowance) -> Candidate:
    """Return a design, no worse, in which no single work can be undone; or what the time allowed."""
    best, nothing, has_gained = in_every_case(screen, choices), screen.evaluator.subproblem.menu.cheapest, True
    while has_gained:
        works, has_gained = works_of(screen.evaluator, best.choices), False
        for first in range(0, len(works), _BATCH):
            if allowance.seconds_left <= 0:
                return best
            some = works[first : first + _BATCH]
            trials = np.tile(best.choices, (len(some), 1))
            trials[np.arange(len(some)), some] = nothing[some]
            scores = screen.evaluate(trials)
            if (needless := (scores.violation <= best.violation) & (scores.cost < best.cost)).any():
                best, has_gained = _as_many_as_hold(screen, best, some[needless]), True
    return best


def _as_many_as_hold(screen: CaseScreen, best: Candidate, needless: Ints) -> Candidate:
    trials = np.tile(best.choices, (len(needless), 1))
    is_undone = np.tri(len(needless), dtype=bool)
    trials[:, needless] = np.where(
        is_undone, screen.evaluator.subproblem.menu.cheapest[needless], best.choices[needless]
    )
    scores = screen.evaluate(trials)
    return best_scored(trials, replace(scores, violation=scores.violation.clip(min=best.violation)))
