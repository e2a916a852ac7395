"""Size, write, verify in EPANET; learn from what fails; and again until nothing does."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import has_design
from epanet_opt.problem.design import Design
from epanet_opt.problem.menu import SAME_PRESSURE_M
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.instants import learn_from_limits, learn_from_tanks
from epanet_opt.sizing.linear.options import assess
from epanet_opt.sizing.methods import Request, optimise
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.proof import has_given_instants, is_provable
from epanet_opt.verification.cautions import as_the_gui_runs_it
from epanet_opt.verification.judging import Judged, judge_design
from epanet_opt.verification.verdict import Verdict

_log = logging.getLogger(__name__)

_MOST_ROUNDS, _MOST_REPAIRS = 12, 6
#: Without a time limit, the rounds end when one promises to save less than this share.
_WORTHWHILE = 0.005
#: With more instants than this, the search starts with the first and takes on those that fail.
_MOST_FIRST_CASES = 4
#: Steps of the search while the instants that matter are being found, and once they are, given a budget.
_SHORT_SEARCH, _LONG_SEARCH = 6, 40
#: A shortfall that shows only at the file's own accuracy is mended if it is small and that is cheap.
_SMALL_M, _CHEAP = 0.02, 0.002


@dataclass(frozen=True, eq=False)
class Attempt:
    subproblem: Subproblem
    outcome: Outcome
    judged: Judged
    #: What the GUI's engine finds at the file's own accuracy, if that was asked.
    as_saved: Verdict | None = None

    @property
    def verdict(self) -> Verdict:
        return self.judged.verdict

    @property
    def cost(self) -> float:
        return self.judged.cost

    @property
    def needs_stronger_pipe(self) -> bool:
        """Whether a class fails under a pressure that the search did not know of."""
        if self.judged.pressure_m is None or all(x.limit != "pressure_class" for x in self.verdict.violations):
            return False
        menu = self.subproblem.menu
        return bool((self.judged.pressure_m[menu.pipe] > menu.static_m + SAME_PRESSURE_M).any())

    @property
    def looks_wrong(self) -> bool:
        return bool(self.as_saved and self.as_saved.shortfalls)

    @property
    def rank(self) -> tuple[float, float]:
        verdict = self.verdict
        missed = float(verdict.tank_shortfall_m.sum()) - sum(margin.slack_m for margin in verdict.shortfalls)
        return missed + (not verdict.feasible), self.cost * (1 + _CHEAP * self.looks_wrong)


def judge(subproblem: Subproblem, outcome: Outcome, reference: Run | None) -> Attempt:
    judged = judge_design(subproblem.study, outcome.design, reference)
    as_saved = as_the_gui_runs_it(judged.study, judged.verdict) if judged.verdict.feasible else None
    return Attempt(subproblem, outcome, judged, as_saved)


def cheaper_of(best: Attempt, design: Design, reference: Run | None) -> Attempt:
    """Return an attempt with another design, if EPANET confirms that and it is better."""
    subproblem = best.subproblem
    if best.verdict.feasible and subproblem.study.cost(design) >= best.cost * (1 - 1e-9):
        return best
    other = judge(subproblem, replace(best.outcome, design=design), reference)
    return other if other.verdict.feasible and other.rank < best.rank else best


def refine(
    subproblem: Subproblem, reference: Run | None, request: Request, budget: Budget, known: Sequence[Ints] = ()
) -> Attempt:
    """Return the cheapest design that EPANET accepts, or else the one that comes nearest.

    The result is never dearer than a `known` design that holds.
    """
    menu = subproblem.menu
    cases = [instant for instant in subproblem.instants if instant.scored]
    is_known = all(x.scenario for x in subproblem.study.conditions) and has_given_instants(subproblem.study)
    if len(cases) > _MOST_FIRST_CASES:
        subproblem, is_known = (
            replace(subproblem, instants=tuple(x for x in subproblem.instants if x not in cases[1:])),
            False,
        )
    rounds = _Rounds(subproblem, reference, request, budget)
    try:
        if is_known:
            rounds.search_once()
        else:
            rounds.find_instants()
    except KeyboardInterrupt:
        if not rounds.attempts:
            raise
        rounds.interrupted = True
    best = rounds.result()
    # Where the search has proven its answer, or had to change the options, they have nothing to add.
    if best.subproblem.menu is menu and not best.outcome.proven_infeasible:
        for choices in known:
            best = cheaper_of(best, Design(choices), reference)
    return best


class _Rounds:
    def __init__(self, subproblem: Subproblem, reference: Run | None, request: Request, budget: Budget) -> None:
        self._subproblem, self._reference, self._request, self._budget = subproblem, reference, request, budget
        self._number, self._spent, self._checking_s = 0, 0, 0.0
        self._history: list[tuple[float, float]] = []
        #: A bound, or a proof that nothing is feasible, counts only while the search is held to true limits alone.
        self._is_relaxation = is_provable(subproblem.study)
        self._proof: Outcome | None = None
        #: The best so far, and the latest.
        self.attempts: list[Attempt] = []
        self.interrupted = False

    def search_once(self) -> None:
        """Spend the budget on one search, and repair its design if EPANET finds it a hair short."""
        budget = self._budget
        attempt = self._attempt(replace(budget, deadline=budget.deadline - min(0.02 * budget.seconds_left, 0.5)))
        self._history = list(attempt.outcome.history)
        for number in range(_MOST_REPAIRS):
            verdict = attempt.verdict
            if verdict.feasible and attempt.as_saved and number < _MOST_REPAIRS // 3:
                verdict = attempt.as_saved
            small = bool(verdict.shortfalls) and (
                not attempt.verdict.feasible or -verdict.shortfalls[0].slack_m < _SMALL_M
            )
            if not (small or attempt.needs_stronger_pipe) or self._is_hopeless(attempt):
                return
            self._learn(attempt, verdict, boldness=2**number)
            attempt = self._attempt(Budget(max(budget.deadline, time.time() + 0.4), budget.evaluations / 50, tasks=4))

    def find_instants(self) -> None:
        """Search briefly, take on the instants that fail, and go on until designs hold and stop improving."""
        budget, held = self._budget, 0
        while budget.deadline < math.inf or self._number < _MOST_ROUNDS:
            share = replace(budget, deadline=budget.deadline - self._checking_s).share(0.5, self._spent)
            tasks = _LONG_SEARCH if held and not budget.is_open else _SHORT_SEARCH * (1 + bool(held))
            before = self.attempts[0].rank if self.attempts else (math.inf, math.inf)
            attempt = self._attempt(replace(share, tasks=min(budget.tasks, tasks)))
            verdict, cost = attempt.verdict, attempt.cost
            failing = f"{len(verdict.violations)} limits fail" if verdict.violations else "it holds"
            _log.info("Round %d: cost %s; %s", self._number, f"{cost:,.2f}", failing)
            held += verdict.feasible
            if verdict.feasible and attempt is self.attempts[0]:
                self._history.append((time.time(), cost))
            stalled = before[0] == 0 and cost > before[1] * (1 - _WORTHWHILE) and budget.deadline == math.inf
            is_final = verdict.feasible and not attempt.outcome.history  # Only the search gains from going on.
            spent = budget.seconds_left < 2 * self._checking_s or self._spent >= budget.evaluations
            if stalled or is_final or spent or self._is_hopeless(attempt):
                break
            self._learn(attempt, verdict)
        if not (self.attempts[0].verdict.feasible or self.interrupted) and has_design(self._subproblem.network):
            self.attempts[0] = _towards_existing(self.attempts[0], self._reference)

    def _attempt(self, budget: Budget) -> Attempt:
        request = replace(self._request, seed=self._request.seed + 1000 * self._number)
        starts = [x.outcome.design.choices for x in self.attempts[-1:] if x.subproblem.menu is self._subproblem.menu]
        subproblem, outcome = optimise(self._subproblem, request, budget, starts)
        self._number, self._spent, self.interrupted = (
            self._number + 1,
            self._spent + outcome.evaluations,
            outcome.interrupted,
        )
        if self._is_relaxation and (outcome.bound is not None or outcome.proven_infeasible):
            self._proof = outcome
        _log.info("Checking in EPANET", extra={"passing": True})
        began = time.time()
        attempt = judge(subproblem, outcome, self._reference)
        self._checking_s = time.time() - began
        self.attempts = [min([*self.attempts[:1], attempt], key=lambda each: each.rank), attempt]
        return attempt

    def _is_hopeless(self, attempt: Attempt) -> bool:
        """Whether there is nothing to learn from EPANET: the search itself found nothing feasible."""
        if self.interrupted or (self._proof and self._proof.proven_infeasible):
            return True
        if attempt.verdict.feasible or self._reference or attempt.needs_stronger_pipe:
            return False
        return not attempt.verdict.shortfalls or assess(attempt.subproblem, attempt.outcome.design)[0] > _SMALL_M

    def _learn(self, attempt: Attempt, verdict: Verdict, boldness: float = 1.0) -> None:
        before, subproblem = self._subproblem.instants, learn_from_limits(self._subproblem, verdict, boldness)
        if self._reference:
            subproblem = learn_from_tanks(
                subproblem, verdict, self._reference, attempt.subproblem.study.sizes(attempt.outcome.design.choices)
            )
        if attempt.needs_stronger_pipe and (seen_m := attempt.judged.pressure_m) is not None:
            study = subproblem.study
            subproblem = replace(subproblem, study=study.rated_for(np.maximum(study.rated_m, seen_m)))
        self._is_relaxation &= subproblem.instants[: len(before)] == before and not attempt.needs_stronger_pipe
        self._subproblem = subproblem

    def result(self) -> Attempt:
        best, proof = self.attempts[0], self._proof
        outcome = replace(
            best.outcome,
            evaluations=self._spent,
            history=tuple(self._history),
            interrupted=self.interrupted,
            bound=proof.bound if proof else None,
            proven_infeasible=bool(proof and proof.proven_infeasible),
        )
        return replace(best, outcome=outcome)


def _towards_existing(failed: Attempt, reference: Run | None) -> Attempt:
    """Give pipes their existing sizes back, the busiest first, and find by bisection how few must have them."""
    subproblem, design = failed.subproblem, failed.outcome.design
    moment = failed.verdict.scored[0]
    carried = abs(moment.run.flow_m3_s).mean(axis=0)[failed.verdict.written.link[subproblem.menu.pipe]]
    order, existing = np.argsort(-carried[subproblem.menu.first_site]), subproblem.study.nearest_to_existing()

    def restored(count: int) -> Attempt:
        choices = design.choices.copy()
        choices[order[:count]] = existing[order[:count]]
        return judge(
            subproblem,
            replace(failed.outcome, design=Design(choices, lift_m=design.lift_m), bound=None),
            reference,
        )

    low, high, best = 0, len(order), restored(len(order))
    while best.verdict.feasible and high - low > max(1, len(order) // 64):
        middle = (low + high) // 2
        if (attempt := restored(middle)).verdict.feasible:
            high, best = middle, min(attempt, best, key=lambda each: each.rank)
        else:
            low = middle
    return min(best, failed, key=lambda each: each.rank)
