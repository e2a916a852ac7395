"""The last pass: undo each work in turn, and leave it undone if the design still holds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, Evaluator, best_scored
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.proposers.attempt import Proposal
from epanet_opt.proposers.cases.mending import in_every_case
from epanet_opt.proposers.features import Feature
from epanet_opt.proposers.task import Sizer
from epanet_opt.search.allowance import Allowance

#: Works tried at a time, so that the time is looked at often enough.
_BATCH = 64


class UndoWorks(Sizer):
    verdicts_in_reserve = 1

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, best = self.task, self.task.best
        if best is None or not best.holds or best.design.segments or task.is_settled:
            return
        menu, choices, left = best.subproblem.menu, best.design.choices, allowance.with_grace()
        if menu.gene_cost.min(axis=1).all() or left.seconds_left <= 0:
            return
        if Feature.SIMULATED in self.features:
            evaluator: Evaluator = SimulatedEvaluator(replace(task.run_limits, margin_m=0.0, confirmed=choices))
        else:
            evaluator = Evaluator(task.learnt_by(best))
        found = undo_works(CaseScreen(evaluator), choices, left)
        undone = replace(best.proposal, design=replace(best.design, choices=found.choices))
        if task.may_win(undone):
            yield undone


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
