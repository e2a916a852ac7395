"""The proposers that choose works: for a budget, and for the least cost under `max_works`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.language import say
from epanet_opt.problem.limits import STATED_CHECKS, Check
from epanet_opt.proposers.attempt import Attempt, Proposal
from epanet_opt.proposers.features import knows_every_instant
from epanet_opt.proposers.instants import begin, learn_from_limits, learn_from_shortfall
from epanet_opt.proposers.task import Sizer
from epanet_opt.proposers.works.appraisal import Appraiser
from epanet_opt.proposers.works.exchanges import Aim
from epanet_opt.proposers.works.search import WorksSearch
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.incumbent import Incumbent
from epanet_opt.search.loop import Proposer

METHOD = say("search for the least shortfall")
#: The share of the time for exchanging works, under `max_works`.
_WORKS_SHARE = 0.6
#: The rounds of exchanges that EPANET corrects, and each one's share of what is left.
_MOST_ROUNDS, _ROUND_SHARE = 4, 0.7
#: The growth of the room left in the limits of a simulation, each time that EPANET disagrees.
_MARGIN_GROWTH = 4.0
#: EPANET's shortfall is ours if it is within this, and this share.
_SAME_M, _SAME_SHARE = 0.01, 0.005
#: A design that costs more than the money by less than this share is within it.
ROUNDING_SHARE = 1e-9
#: How many of the search's designs are tried, if EPANET rejects the first.
_RUNNERS_UP = 3


class FewWorks(Sizer):
    """Under `max_works` one work must give way to another, which steps of size seldom bring about."""

    verdicts_in_reserve = 0

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, share = self.task, allowance.share(_WORKS_SHARE)
        if task.is_settled:
            return
        conditions = tuple(replace(condition, wanted=None) for condition in task.study.conditions)
        study = replace(task.study, conditions=conditions).accepting_shortfall()
        search = WorksSearch(Appraiser(RunLimits.of(*begin(study))), Aim(), task.request)
        search.begin(share)
        search.exchange(share)
        self.evaluations += search.evaluations
        best = search.kept[0]
        task.starts = [best.choices]
        if best.violation == 0:
            yield task.proposal(best.choices, "search")


@dataclass(frozen=True, eq=False)
class ForMoney:
    """An attempt, ranked for a budget: by whether it is within it, by the limits that no money lifts, by shortfall."""

    attempt: Attempt
    money: float

    @property
    def binding(self) -> Attempt:
        """The attempt with only the limits in its verdict that hold whatever the budget."""
        if self.attempt.judged.study.problem.no_worse:
            return self.attempt
        verdict = self.attempt.verdict
        lifted = {check.name.lower() for check in STATED_CHECKS}
        violations = tuple(x for x in verdict.violations if x.limit not in lifted)
        shortfalls = tuple(x for x in verdict.shortfalls if x.check == Check.CUT_OFF)
        verdict = replace(verdict, violations=violations, shortfalls=shortfalls)
        return replace(self.attempt, judged=replace(self.attempt.judged, verdict=verdict))

    @property
    def cost(self) -> float:
        return self.attempt.cost

    @property
    def is_affordable(self) -> bool:
        return self.cost <= self.money * (1 + ROUNDING_SHARE)

    @property
    def holds(self) -> bool:
        return self.is_affordable and self.binding.holds

    @property
    def is_doubted(self) -> bool:
        return False

    @property
    def rank(self) -> tuple[bool, float, float, bool, float]:
        if not self.is_affordable:
            return True, self.cost, 0.0, False, 0.0
        verdict = self.attempt.verdict
        return (
            False,
            round(self.binding.missed_m, 3),
            round(verdict.shortfall_m, 4),
            not verdict.is_as_stated,
            self.cost,
        )


class Spending:
    """The search for the best works for some money, which the proposers below take turns on."""

    def __init__(self, study: Study, search: WorksSearch, incumbent: Incumbent[Proposal, ForMoney]) -> None:
        self.study, self.search, self.incumbent = study, search, incumbent
        #: By design that EPANET has judged: whether it found what we did.
        self.is_as_found: dict[bytes, bool] = {}

    @property
    def is_certain(self) -> bool:
        """Whether the search sees every instant that EPANET will."""
        return knows_every_instant(self.study)

    @property
    def meets_all(self) -> bool:
        """Whether the best works leave no shortfall. Of a simulation the search may know only some instants."""
        best = self.search.kept[0]
        if best.violation > 0 or self.search.appraiser.in_every_case(best.choices).missed_m[0] > 0:
            return False
        return self.is_certain or self.is_as_found.get(_key(best.choices), False)

    def unjudged(self, *designs: Ints) -> Iterator[Proposal]:
        held = self.search.appraiser.subproblem
        for choices in designs:
            if _key(choices) not in self.is_as_found:
                yield Proposal(replace(held, study=self.study), Design(choices, lift_m=held.lift_m), METHOD)

    def has_our_shortfall(self, attempt: Attempt) -> bool:
        ours_m = self.search.appraiser.in_every_case(attempt.design.choices).merit_m[0]
        return bool(attempt.verdict.shortfall_m <= ours_m * (1 + _SAME_SHARE) + _SAME_M)

    def learn(self, attempt: Attempt) -> bool:
        """Return whether EPANET found what we did. Where it did not, the search is corrected."""
        search, verdict = self.search, attempt.verdict
        is_same = self.has_our_shortfall(attempt)
        is_as_found = is_same and (verdict.feasible or search.kept[0].violation > 0)
        self.is_as_found[_key(attempt.design.choices)] = is_as_found
        if is_as_found:
            return True
        limits = search.appraiser.limits
        subproblem = learn_from_limits(limits.subproblem, verdict)
        if not is_same:
            subproblem = learn_from_shortfall(subproblem, verdict)
        margin_m = limits.margin_m if verdict.feasible else limits.margin_m * _MARGIN_GROWTH
        search.appraiser = Appraiser(replace(limits, subproblem=subproblem, margin_m=margin_m))
        search.is_complete = False
        search.offer(np.array([self.study.least_works]))
        return False


def _key(choices: Ints) -> bytes:
    return choices.astype(int).tobytes()


class _ForBudget(Proposer[Proposal, ForMoney]):
    def __init__(self, spending: Spending) -> None:
        self._spending, self._search = spending, spending.search


class GreedyWorks(_ForBudget):
    """Tries every design if they are few, and again whenever EPANET corrects it; or else spends the money greedily."""

    _must_repeat = False

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        if number == 0 or (self._must_repeat and number <= _MOST_ROUNDS and left.seconds_left > 0):
            return left
        return None

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        before, self._must_repeat = self._search.evaluations, False
        self._search.begin(allowance)
        self.evaluations += self._search.evaluations - before
        yield from self._spending.unjudged(self._search.kept[0].choices)

    def learn(self, proposal: Proposal, judged: ForMoney) -> bool:
        was_enumerated = self._search.is_complete
        is_as_found = self._spending.learn(judged.binding)
        self._must_repeat = was_enumerated and not is_as_found
        return False


class ExchangeWorks(_ForBudget):
    """Anneals from the best works, and once from each of `starts`, which may cost too much."""

    def __init__(self, spending: Spending, starts: list[Ints]) -> None:
        super().__init__(spending)
        self._starts = starts

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        spending = self._spending
        if number:
            is_right = spending.is_as_found.get(_key(self._search.kept[0].choices), False)
            is_enough = spending.is_certain or number > 1 or left.is_open
            if (is_right and is_enough) or spending.meets_all or number >= _MOST_ROUNDS or left.seconds_left <= 0:
                return None
        return left.share(1 if spending.is_certain else _ROUND_SHARE)

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        before = self._search.evaluations
        self._search.exchange(allowance, self._starts)
        self._starts = []
        self.evaluations += self._search.evaluations - before
        yield from self._spending.unjudged(self._search.kept[0].choices)

    def learn(self, proposal: Proposal, judged: ForMoney) -> bool:
        self._spending.learn(judged.binding)
        return False


class LastResorts(_ForBudget):
    """If EPANET rejected the search's best: its next best, doing nothing, and the cheapest sizes."""

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        spending, kept = self._spending, self._search.kept
        if kept[0].violation > 0:
            yield from spending.unjudged(kept[0].choices)
        else:
            for choices in (*(each.choices for each in kept[:_RUNNERS_UP]), spending.study.least_works):
                if spending.is_as_found.get(_key(choices)) and spending.incumbent.holds:
                    break
                yield from spending.unjudged(choices)
        best = spending.incumbent.best
        if best is None or not best.is_affordable:
            yield from spending.unjudged(spending.study.menu.cheapest)

    def learn(self, proposal: Proposal, judged: ForMoney) -> bool:
        self._spending.is_as_found[_key(proposal.design.choices)] = judged.holds
        return False
