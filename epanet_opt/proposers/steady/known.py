"""Proposers of designs that need no search: the hand rules, the model as it is, and a blend of that with another."""

import math
from collections.abc import Iterator, Set
from dataclasses import replace

import numpy as np

from epanet_opt.clock import is_stopped
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import UNSOLVED, Evaluator
from epanet_opt.network.graph import has_design
from epanet_opt.proposers.attempt import Attempt, Proposal
from epanet_opt.proposers.cases.mending import in_every_case
from epanet_opt.proposers.features import Feature, has_given_instants, has_only_instants, knows_every_instant
from epanet_opt.proposers.methods import conventional_design
from epanet_opt.proposers.outcome import DOUBT_M
from epanet_opt.proposers.task import Sizer, Task
from epanet_opt.search.allowance import Allowance

#: The most of the time that the hand rules may take.
_HAND_SHARE = 0.2
#: Genes times instants. Above this the hand rules take a while, and are run only where they may give the answer.
_LARGE = 5000
#: The bisection towards the existing sizes ends within this share of the pipes.
_BISECTION_SHARE = 1 / 64


def _is_large(task: Task) -> bool:
    return task.study.menu.n_genes * len(task.subproblem.instants) > _LARGE


class HandRules(Sizer):
    """Works out the conventional design before the search, so that it goes within the time limit."""

    verdicts_in_reserve = 0

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        if _is_large(task) and not task.request.is_search:
            return
        if conventional := conventional_design(task.subproblem, allowance.share(_HAND_SHARE)):
            task.conventional = conventional.choices
            task.findings.conventional_cost = conventional.cost
            if task.subproblem.has_many_cases and not task.starts:
                task.starts = [conventional.choices]
        yield from ()


class KnownDesigns(Sizer):
    """Proposes the model as it is and the conventional design, so that a search's answer is never dearer than those."""

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        if task.is_settled or task.findings.bound == math.inf or (task.best and not task.request.is_search):
            return
        method = task.best.proposal.method if task.best else task.request.method
        known = [task.study.nearest_to_existing()]
        if task.conventional is not None:
            known.append(task.conventional)
        proposals = [Proposal(task.first, Design(choices), method) for choices in known]
        for proposal in sorted(proposals, key=lambda each: each.subproblem.study.cost(each.design)):
            if task.may_win(proposal) and not self._clearly_fails(proposal):
                yield proposal

    def _clearly_fails(self, proposal: Proposal) -> bool:
        """Return whether a design fails on our solver at an instant that EPANET would solve alike."""
        if self.task.best is None or not has_given_instants(self.task.study):
            return False
        screen = CaseScreen(Evaluator(proposal.subproblem))
        return DOUBT_M <= in_every_case(screen, proposal.design.choices).violation < UNSOLVED


class LateHandRules(Sizer):
    """Works out the conventional design after the search, once the added head and the governing instants are known."""

    verdicts_in_reserve = 0

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        was_known = task.study.lift is None and has_only_instants(task.study)
        if was_known or task.is_settled or task.best is None or not task.holds or is_stopped():
            return
        if _is_large(task) and not (task.request.is_search and allowance.is_open):
            return
        learnt = task.learnt_by(task.best)
        conventional = conventional_design(learnt, allowance)
        task.findings.conventional_cost = conventional.cost if conventional else None
        if conventional and task.request.is_search:
            design = Design(conventional.choices, lift_m=learnt.lift_m)
            proposal = Proposal(learnt, design, task.best.proposal.method)
            if task.may_win(proposal):
                yield proposal


class TowardsExisting(Sizer):
    """If no design holds, gives pipes their existing sizes back, the busiest first. Bisection finds how few will do."""

    verdicts_in_reserve = 1

    def __init__(self, task: Task, features: Set[Feature], may_prove: bool = False) -> None:
        super().__init__(task, features, may_prove)
        is_needed = not task.holds and not knows_every_instant(task.study) and has_design(task.study.network)
        self._failed = task.best if is_needed else None
        #: With so many pipes restored it fails, and with so many it holds; and the number that is being tried.
        self._too_few = 0
        self._enough = self._tried = task.study.menu.n_genes

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        if self._failed is None or left.seconds_left <= 0:
            return None
        if number == 0:
            return left
        step = max(1, int(self.task.study.menu.n_genes * _BISECTION_SHARE))
        if self._enough - self._too_few <= step:
            return None
        self._tried = (self._too_few + self._enough) // 2
        return left

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        assert self._failed is not None
        failed, verdict, menu = self._failed, self._failed.verdict, self._failed.subproblem.menu
        carried_m3_s = abs(verdict.scored[0].run.flow_m3_s).mean(axis=0)[verdict.written.link[menu.pipe]]
        busiest = np.argsort(-carried_m3_s[menu.first_site])[: self._tried]
        choices = failed.design.choices.copy()
        choices[busiest] = failed.subproblem.study.nearest_to_existing()[busiest]
        yield replace(failed.proposal, design=replace(failed.design, choices=choices, segments={}))

    def tighten(self, attempt: Attempt) -> bool:
        if attempt.holds:
            self._enough = self._tried
        else:
            self._too_few = self._tried
        return False
