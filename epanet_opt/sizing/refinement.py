"""Size, write, verify in EPANET; learn from what fails; and again until nothing does."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import has_design
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.cases.covering import size_for_every_case
from epanet_opt.sizing.incumbent import Attempt, Incumbent
from epanet_opt.sizing.instants import learn_from_inflows, learn_from_limits
from epanet_opt.sizing.linear.options import assess
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.proof import has_given_instants, is_provable
from epanet_opt.verification.verdict import Verdict

_log = logging.getLogger(__name__)

_MOST_ROUNDS, _MOST_REPAIRS = 12, 6
#: Without a time limit, the rounds end when one promises to save less than this share.
_WORTHWHILE = 0.005
#: Steps of the search while the instants that matter are being found, and once they are, given a budget.
_SHORT_SEARCH, _LONG_SEARCH = 6, 40
#: A shortfall that shows only at the file's own accuracy is mended if it is this small.
_SMALL_M = 0.02
#: A repair gets at least this long, this share of the evaluations, and this many steps of the search.
_REPAIR_S, _REPAIR_SHARE, _REPAIR_TASKS = 0.4, 0.02, 4
#: Time is kept back for this many verdicts: the search's, and that on the design with works undone.
_VERDICTS_IN_RESERVE = 1.5


def refine(
    subproblem: Subproblem, incumbent: Incumbent, request: Request, allowance: Allowance, starts: Sequence[Ints] = ()
) -> Attempt | None:
    """Search, and offer each round's design to the incumbent. Return the best of them, with what is proven.

    The result is None only after Ctrl-C.
    """
    is_known = all(x.scenario for x in subproblem.study.conditions) and has_given_instants(subproblem.study)
    rounds = _Rounds(subproblem, incumbent, request, allowance, starts)
    try:
        if is_known:
            rounds.search_once()
        else:
            rounds.find_instants()
    except KeyboardInterrupt:
        incumbent.interrupted = True
    return rounds.result() if rounds.attempts else None


class _Rounds:
    def __init__(
        self,
        subproblem: Subproblem,
        incumbent: Incumbent,
        request: Request,
        allowance: Allowance,
        starts: Sequence[Ints],
    ) -> None:
        self._starts = starts
        self._subproblem, self._incumbent, self._request, self._budget = subproblem, incumbent, request, allowance
        self._number, self._spent = 0, 0
        self._history: list[tuple[float, float]] = []
        #: A bound, or a proof that nothing is feasible, counts only while the search is held to true limits alone.
        self._is_relaxation = is_provable(subproblem.study)
        self._proof: Outcome | None = None
        #: The best so far, and the latest.
        self.attempts: list[Attempt] = []

    def search_once(self) -> None:
        """Spend the budget on one search, and repair its design if EPANET finds it a hair short."""
        allowance = self._budget
        attempt = self._attempt(self._incumbent.less_reserve(allowance, _VERDICTS_IN_RESERVE))
        self._history = list(attempt.outcome.history)
        for number in range(_MOST_REPAIRS):
            verdict = attempt.verdict
            if verdict.feasible and attempt.as_saved and number < _MOST_REPAIRS // 3 and self._has_time_to_polish():
                verdict = attempt.as_saved
            small = _can_learn(verdict) and (
                not attempt.verdict.feasible or not verdict.shortfalls or -verdict.shortfalls[0].slack_m < _SMALL_M
            )
            if not (small or attempt.needs_stronger_pipe) or self._is_hopeless(attempt):
                return
            self._learn(attempt, verdict, boldness=2**number)
            deadline = max(self._incumbent.less_reserve(allowance, 1).deadline, time.time() + _REPAIR_S)
            attempt = self._attempt(Allowance(deadline, allowance.evaluations * _REPAIR_SHARE, _REPAIR_TASKS))

    def _has_time_to_polish(self) -> bool:
        return self._incumbent.less_reserve(self._budget, 1).seconds_left > -_REPAIR_S

    def find_instants(self) -> None:
        """Search briefly, take on the instants that fail, and go on until designs hold and stop improving."""
        allowance, incumbent, held = self._budget, self._incumbent, 0
        while allowance.deadline < math.inf or self._number < _MOST_ROUNDS:
            share = incumbent.less_reserve(allowance, _VERDICTS_IN_RESERVE).share(0.5, self._spent)
            tasks = _LONG_SEARCH if held and not allowance.is_open else _SHORT_SEARCH * (1 + bool(held))
            before = self.attempts[0].rank if self.attempts else (math.inf, math.inf)
            attempt = self._attempt(replace(share, tasks=min(allowance.tasks, tasks)))
            verdict, cost = attempt.verdict, attempt.cost
            failing = f"{len(verdict.violations)} limits fail" if verdict.violations else "it holds"
            _log.info("Round %d: cost %s; %s", self._number, f"{cost:,.2f}", failing)
            held += verdict.feasible
            if verdict.feasible and attempt is self.attempts[0]:
                self._history.append((time.time(), cost))
            stalled = before[0] == 0 and cost > before[1] * (1 - _WORTHWHILE) and allowance.deadline == math.inf
            is_final = verdict.feasible and not attempt.outcome.history  # Only the search gains from going on.
            spent = allowance.seconds_left < 2 * incumbent.checking_s or self._spent >= allowance.evaluations
            if stalled or is_final or spent or self._is_hopeless(attempt):
                break
            self._learn(attempt, verdict)
        may_go_on = not incumbent.interrupted and incumbent.less_reserve(allowance, 2).seconds_left > 0
        if may_go_on and not self.attempts[0].verdict.feasible and has_design(self._subproblem.network):
            self.attempts[0] = _towards_existing(self.attempts[0], incumbent, allowance)

    def _attempt(self, allowance: Allowance) -> Attempt:
        request = replace(self._request, seed=self._request.seed + 1000 * self._number)
        starts = [x.outcome.design.choices for x in self.attempts[-1:] if x.subproblem.menu is self._subproblem.menu]
        subproblem, outcome = size_for_every_case(self._subproblem, request, allowance, starts or self._starts)
        self._starts = ()
        self._number, self._spent = self._number + 1, self._spent + outcome.evaluations
        if self._is_relaxation and (outcome.bound is not None or outcome.proven_infeasible):
            self._proof = outcome
        attempt = self._incumbent.judge(subproblem, outcome)
        self.attempts = [min([*self.attempts[:1], attempt], key=lambda each: each.rank), attempt]
        return attempt

    def _is_hopeless(self, attempt: Attempt) -> bool:
        """Whether there is nothing to learn from EPANET: the search itself found nothing feasible."""
        if self._incumbent.interrupted or (self._proof and self._proof.proven_infeasible):
            return True
        if attempt.verdict.feasible or self._incumbent.reference or attempt.needs_stronger_pipe:
            return False
        return not _can_learn(attempt.verdict) or assess(attempt.subproblem, attempt.outcome.design)[0] > _SMALL_M

    def _learn(self, attempt: Attempt, verdict: Verdict, boldness: float = 1.0) -> None:
        before, sizes = self._subproblem, attempt.subproblem.study.sizes(attempt.outcome.design.choices)
        subproblem = learn_from_limits(before, verdict, boldness)
        subproblem = learn_from_inflows(subproblem, verdict, self._incumbent.reference, sizes)
        if attempt.needs_stronger_pipe and (seen_m := attempt.judged.pressure_m) is not None:
            study = subproblem.study
            subproblem = replace(subproblem, study=study.rated_for(np.maximum(study.rated_m, seen_m)))
        is_stricter = attempt.needs_stronger_pipe or verdict.delivery_shortfall_m3_s.any()
        self._is_relaxation &= subproblem.instants[: len(before.instants)] == before.instants and not is_stricter
        self._subproblem = subproblem

    def result(self) -> Attempt:
        best, proof = self.attempts[0], self._proof
        outcome = replace(
            best.outcome,
            evaluations=self._spent,
            history=tuple(self._history),
            bound=proof.bound if proof else None,
            proven_infeasible=bool(proof and proof.proven_infeasible),
            still_falling=best.outcome.still_falling and (best is self.attempts[-1] or not best.verdict.feasible),
        )
        return replace(best, outcome=outcome)


def _can_learn(verdict: Verdict) -> bool:
    return bool(verdict.shortfalls or verdict.delivery_shortfall_m3_s.any())


def _towards_existing(failed: Attempt, incumbent: Incumbent, allowance: Allowance) -> Attempt:
    """Give pipes their existing sizes back, the busiest first, and find by bisection how few must have them."""
    subproblem, design = failed.subproblem, failed.outcome.design
    moment = failed.verdict.scored[0]
    carried = abs(moment.run.flow_m3_s).mean(axis=0)[failed.verdict.written.link[subproblem.menu.pipe]]
    order, existing = np.argsort(-carried[subproblem.menu.first_site]), subproblem.study.nearest_to_existing()

    def restored(count: int) -> Attempt:
        choices = design.choices.copy()
        choices[order[:count]] = existing[order[:count]]
        outcome = replace(failed.outcome, design=Design(choices, lift_m=design.lift_m), bound=None)
        return incumbent.judge(subproblem, outcome)

    low, high, best = 0, len(order), restored(len(order))
    while best.verdict.feasible and high - low > max(1, len(order) // 64):
        if incumbent.interrupted or incumbent.less_reserve(allowance, 1).seconds_left < 0:
            break
        middle = (low + high) // 2
        if (attempt := restored(middle)).verdict.feasible:
            high, best = middle, min(attempt, best, key=lambda each: each.rank)
        else:
            low = middle
    return min(best, failed, key=lambda each: each.rank)
