"""The proposers that size on instants, and learn from EPANET which instants and limits they lacked."""

import math
from collections.abc import Iterator, Set
from dataclasses import replace

import numpy as np

from epanet_opt.clock import now
from epanet_opt.proposers.attempt import Attempt, Proposal
from epanet_opt.proposers.cases.covering import size_for_every_case
from epanet_opt.proposers.features import Feature, knows_every_instant
from epanet_opt.proposers.instants import learn_from_inflows, learn_from_limits
from epanet_opt.proposers.linear.options import assess
from epanet_opt.proposers.outcome import Outcome
from epanet_opt.proposers.task import Sizer, Task
from epanet_opt.search.allowance import Allowance
from epanet_opt.verification.verdict import Verdict

#: While instants are being found: each round's share of what is left, and the most rounds without a time limit.
_ROUND_SHARE, _MOST_ROUNDS = 0.5, 12
#: Without a time limit, the rounds end when one saves less than this share.
_WORTHWHILE = 0.005
#: Steps of the search while the instants that matter are being found, and once they are, given an allowance.
_SHORT_SEARCH, _LONG_SEARCH = 6, 40
#: A shortfall that shows only at the file's own accuracy is mended if it is this small, in up to so many rounds.
_SMALL_M, _MOST_POLISHING = 0.02, 2
_MOST_REPAIRS = 6
#: Each round has a seed of its own, this far from the last.
_SEED_STEP = 1000
#: On a simulation, the share of the time for choosing the head to add.
_HEAD_SHARE = 0.35


class SteadyRounds(Sizer):
    """If the instants are known, it searches once and repairs. Otherwise it searches briefly until it has them."""

    repair_share = 0.02

    def __init__(self, task: Task, features: Set[Feature], may_prove: bool = False) -> None:
        super().__init__(task, features, may_prove)
        self._knows_instants = knows_every_instant(task.study)
        self.most_repairs = _MOST_REPAIRS if self._knows_instants else 0
        self._rounds = self._rounds_that_held = 0
        self._outcome: Outcome | None = None
        self._best: Attempt | None = None
        self._last: Attempt | None = None
        self._is_over = task.is_settled
        self._has_deadline = False
        #: A bound counts only while the search is held to true limits alone.
        self._is_relaxation = True

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        if self._is_over or (self._knows_instants and number):
            return None
        if self._knows_instants:
            return left
        is_spent = left.seconds_left < self.task.incumbent.checking_s / 2 or left.evaluations <= 0
        if number and (is_spent or (number >= _MOST_ROUNDS and not left.has_deadline)):
            return None
        tasks = _SHORT_SEARCH
        if self._rounds_that_held:
            tasks = 2 * _SHORT_SEARCH if left.is_open else _LONG_SEARCH
        self._has_deadline = left.has_deadline
        return left.share(_ROUND_SHARE).at_most(tasks)

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        request = replace(task.request, seed=task.request.seed + _SEED_STEP * self._rounds)
        starts = task.starts
        if self._last:
            starts = [self._last.design.choices] if self._last.subproblem.menu is task.subproblem.menu else []
        subproblem, outcome = size_for_every_case(task.subproblem, request, allowance, starts)
        self._outcome = outcome
        self._rounds += 1
        self.evaluations += outcome.evaluations
        if self._knows_instants and self._rounds == 1:
            task.findings.history += outcome.history
        if self._is_relaxation and outcome.proven_infeasible:
            self.claim_bound(math.inf)
        elif self._is_relaxation and outcome.bound is not None:
            self.claim_bound(outcome.bound)
        yield Proposal(subproblem, outcome.design, outcome.method)

    def tighten(self, attempt: Attempt) -> bool:
        before = self._best
        self._note(attempt)
        if self._is_hopeless(attempt):
            self._is_over = True
            return False
        if self._knows_instants:
            return self._prepare_repair(attempt)
        self._is_over = self._has_found_all(attempt, before)
        if not self._is_over:
            self._learn(attempt, attempt.verdict)
        return False

    def _note(self, attempt: Attempt) -> None:
        assert self._outcome is not None
        findings = self.task.findings
        self._last = attempt
        self._rounds_that_held += attempt.holds
        if self._best is None or attempt.rank < self._best.rank:
            self._best = attempt
            findings.still_falling = self._outcome.still_falling
            findings.head_value = () if self.task.is_narrowed else self._outcome.head_value
            if attempt.holds and not self._knows_instants:
                findings.history.append((now(), attempt.cost))
        elif self._best.holds:
            findings.still_falling = False

    def _is_hopeless(self, attempt: Attempt) -> bool:
        """Return whether there is nothing to learn from EPANET, as the search itself found nothing feasible."""
        if self._may_prove and self.task.findings.bound == math.inf:
            return True
        if attempt.holds or self.task.reference or attempt.needs_stronger_pipe:
            return False
        return not _can_learn(attempt.verdict) or assess(attempt.subproblem, attempt.design)[0] > _SMALL_M

    def _prepare_repair(self, attempt: Attempt) -> bool:
        """Tighten the limits that EPANET finds a hair short, also if only at the file's own accuracy."""
        verdict = attempt.verdict
        if attempt.holds:
            if not attempt.as_saved or not attempt.is_doubted or self._rounds > _MOST_POLISHING:
                return False
            verdict = attempt.as_saved
            if -verdict.shortfalls[0].slack_m >= _SMALL_M:
                return False
        elif not _can_learn(verdict) and not attempt.needs_stronger_pipe:
            return False
        self._learn(attempt, verdict, boldness=2 ** (self._rounds - 1))
        return True

    def _has_found_all(self, attempt: Attempt, before: Attempt | None) -> bool:
        assert self._outcome is not None
        if attempt.holds and not self._outcome.history:  # Only the search gains from going on.
            return True
        if self._has_deadline or before is None or not before.holds:
            return False
        return attempt.cost > before.rank[1] * (1 - _WORTHWHILE)

    def _learn(self, attempt: Attempt, verdict: Verdict, boldness: float = 1.0) -> None:
        before = self.task.subproblem
        sizes = attempt.subproblem.study.sizes(attempt.design.choices)
        subproblem = learn_from_limits(before, verdict, boldness)
        subproblem = learn_from_inflows(subproblem, verdict, self.task.reference, sizes)
        if attempt.needs_stronger_pipe and attempt.judged.pressure_m is not None:
            study = subproblem.study
            rated = study.rated_for(np.maximum(study.rated_m, attempt.judged.pressure_m))
            subproblem = replace(subproblem, study=rated)
        has_changed_limits = subproblem.instants[: len(before.instants)] != before.instants
        if has_changed_limits or attempt.needs_stronger_pipe or verdict.delivery_shortfall_m3_s.any():
            self._is_relaxation = False
        self.task.subproblem = subproblem


def _can_learn(verdict: Verdict) -> bool:
    return bool(verdict.shortfalls or verdict.delivery_shortfall_m3_s.any())


class ChooseHead(SteadyRounds):
    """For a simulation, the head to add is chosen on instants. The pipes are then sized without it, and with it."""

    def __init__(self, task: Task, features: Set[Feature], may_prove: bool = False) -> None:
        super().__init__(task.with_held(task.subproblem), features)
        self._whole = task
        self._share: Allowance | None = None

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        self._share = self._share or left.share(_HEAD_SHARE)
        return super().plan_round(number, self._share.less(evaluations=self.evaluations))

    def tighten(self, attempt: Attempt) -> bool:
        needs_repair = super().tighten(attempt)
        if attempt is self._best:
            whole, lift, lift_m = self._whole, attempt.subproblem.study.lift, attempt.design.lift_m
            assert lift is not None
            whole.starts = [attempt.design.choices] if attempt.subproblem.menu is whole.subproblem.menu else []
            whole.also_held = []
            if lift_m > 0 and not lift.as_pump:
                whole.also_held = [replace(whole.subproblem, study=attempt.subproblem.study, lift_m=lift_m)]
        return needs_repair
