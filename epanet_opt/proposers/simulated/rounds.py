"""The proposers that judge every design on our simulator."""

import math
from collections.abc import Iterable, Iterator, Set
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import is_stopped
from epanet_opt.decisions.design import Design
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, best_of
from epanet_opt.language import say
from epanet_opt.network.graph import has_design
from epanet_opt.proposers.attempt import Attempt, Proposal
from epanet_opt.proposers.cases.mending import in_every_case, mended
from epanet_opt.proposers.features import Feature
from epanet_opt.proposers.instants import learn_from_limits
from epanet_opt.proposers.local.search import search as search_instants
from epanet_opt.proposers.methods import hand_designs
from epanet_opt.proposers.simulated.moves import blends
from epanet_opt.proposers.simulated.search import Search, can_enumerate, enumerate_by_cost
from epanet_opt.proposers.task import Sizer, Task
from epanet_opt.search.allowance import Allowance

METHOD = say("search on the simulation")
#: The most of the time that the hand rules may take; and the share of it above which a verdict is dear.
_HAND_SHARE, _DEAR_VERDICT_SHARE = 0.15, 0.04
#: The share of what is left for each round of annealing; and of that, for whole sizes, if pipes are then split.
_SHARES, _WHOLE_SHARE = (0.5, 0.8, 1.0), 0.75
#: The room that the search leaves in every limit at first, and its growth each time that EPANET disagrees.
_FIRST_MARGIN_M, _MARGIN_GROWTH = 0.001, 4.0
#: A design that misses by less than this on our simulator is put to EPANET.
_DOUBT_M = 0.002
#: Our simulator and EPANET price a year's pumping alike to within this share of the whole cost.
_SAME_COST = 1e-3
#: With more genes than this, the steady methods propose a start, in this share of the time and so many tasks.
_LEAST_GENES_TO_PROPOSE, _PROPOSAL_SHARE, _PROPOSAL_TASKS = 60, 0.15, 2
#: With many cases: the passes in a round, the cases taken on after each, and its steps if the allowance is open.
_PASSES, _CASES_A_PASS, _PASS_TASKS = 5, 8, 12


class _OnTheSimulator(Sizer):
    #: The last verdict, and one more if that fails or works are undone.
    verdicts_in_reserve = 2

    def _worth_judging(self, candidates: Iterable[Candidate]) -> Iterator[Proposal]:
        """Yield those that may beat the best. One that clearly fails is judged only as the nearest so far."""
        task = self.task
        for candidate in candidates:
            clearly_fails = candidate.violation >= _DOUBT_M
            if task.holds and (clearly_fails or candidate.cost >= task.cost):
                return
            proposal = task.proposal(candidate.choices, METHOD, candidate.violation)
            if task.may_win(proposal):
                yield proposal
                if clearly_fails:
                    return

    def _take_on_cases(self, choices: Ints) -> bool:
        """Return whether a design fails cases that the search did not hold it to."""
        task = self.task
        failing = CaseScreen(task.simulator).failing(choices, _CASES_A_PASS)
        if failing:
            task.run_limits = replace(task.run_limits, subproblem=task.subproblem.with_cases(failing))
        return bool(failing)


class AsItIs(_OnTheSimulator):
    """Where time is short, the model as it is goes to EPANET first, since it is the likeliest to hold."""

    verdicts_in_reserve = 0

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        if task.is_short_of_time(allowance) and has_design(task.study.network):
            yield task.proposal(task.study.nearest_to_existing(), METHOD)


class FirstDesigns(_OnTheSimulator):
    """Gets to a design that holds: the best of the model as it is, the largest design and the hand rules."""

    verdicts_in_reserve = 0
    #: The second round is for the model as it is, which EPANET may well accept where we find it short.
    _is_second = False

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        if number == 0 and self.task.best and left.seconds_left < self.task.incumbent.checking_s:
            self.task.starts.append(self.task.best.design.choices)
            self.task.findings.still_falling = True
            return None
        self._is_second = number == 1
        return left if number < 2 else None

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        screen, existing = CaseScreen(task.simulator), task.study.nearest_to_existing()
        if not self._is_second:
            task.starts = [existing, task.subproblem.menu.count - 1, *self._by_hand(screen, allowance), *task.starts]
            self.evaluations += len(task.starts)
            yield from self._worth_judging([in_every_case(screen, np.array(task.starts))])
        elif not task.holds:
            yield from self._worth_judging([Candidate(existing, 0.0, 0.0)])
        elif (seen := in_every_case(screen, existing)).violation > 0:
            yield from self._worth_judging([seen])

    def _by_hand(self, screen: CaseScreen, allowance: Allowance) -> Ints:
        designs = hand_designs(self.task.subproblem, allowance.share(_HAND_SHARE))
        if screen:
            designs = np.array([mended(screen, designs[0], allowance.share(_HAND_SHARE).with_grace()).choices])
        conventional = in_every_case(screen, designs)
        self.task.findings.conventional_cost = conventional.cost if conventional.violation == 0 else None
        return designs


class Enumeration(_OnTheSimulator):
    """Tries every design from the cheapest up, if they are few."""

    #: The best design on our simulator, and whether there was time to try all that could beat it.
    _cheapest: Candidate
    _is_complete = False

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        if number == 0 and can_enumerate(self.task.study, left):
            return left
        return None

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task = self.task
        while True:
            before = task.simulator.evaluations
            found = enumerate_by_cost(task.simulator, allowance, _DOUBT_M)
            self.evaluations += task.simulator.evaluations - before
            if allowance.seconds_left <= 0 or not self._take_on_cases(found[-1].choices):
                break
        self._cheapest = found[-1]
        self._is_complete = allowance.seconds_left > 0
        task.starts.append(found[0].choices)
        self._see_if_settled()
        yield from self._worth_judging(found)

    def tighten(self, attempt: Attempt) -> bool:
        self._see_if_settled()
        return False

    def _see_if_settled(self) -> None:
        none_holds = self._cheapest.violation >= _DOUBT_M
        is_confirmed = self.task.cost <= self._cheapest.cost * (1 + _SAME_COST)
        self.task.is_settled = self._is_complete and (none_holds or is_confirmed)


class SteadyStart(_OnTheSimulator):
    """On a large network, the steady search finds a start from a few typical instants."""

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, request = self.task, self.task.request
        is_large = task.study.menu.n_genes >= _LEAST_GENES_TO_PROPOSE
        if is_large and allowance.seconds_left > 0 and not task.is_settled:
            share = allowance.share(_PROPOSAL_SHARE).at_most(_PROPOSAL_TASKS)
            outcome = search_instants(task.subproblem, share, request.executor, request.seed).outcome
            self.evaluations += outcome.evaluations
            task.starts.append(outcome.design.choices)
        yield from ()


class Annealing(_OnTheSimulator):
    """Descents and annealing, in rounds. Each time that EPANET disagrees, more room is left in every limit."""

    most_repairs = 4
    repair_share = math.inf

    def __init__(self, task: Task, features: Set[Feature], may_prove: bool = False) -> None:
        super().__init__(task, features, may_prove)
        self._search: Search | None = None
        self._shares: tuple[float, ...] = ()
        #: What is kept from the search for splitting pipes.
        self._spared_s = 0.0
        #: The room that the last round left in every limit.
        self._margin_m = _FIRST_MARGIN_M

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        task = self.task
        if task.is_settled or task.best is None:
            return None
        if number == 0:
            self._begin(left)
        left = left.less(seconds=self._spared_s)
        if number >= len(self._shares) or left.seconds_left <= 0:
            return None
        return left.share(self._shares[number])

    def _begin(self, left: Allowance) -> None:
        task = self.task
        task.findings.still_falling = not left.is_open
        task.run_limits = replace(task.run_limits, margin_m=_FIRST_MARGIN_M)
        self._search = Search(task.study, left, task.request.executor, task.request.seed)
        self._shares = _SHARES
        if left.is_open:
            self._shares = _SHARES[-1:]
        elif task.incumbent.checking_s > _DEAR_VERDICT_SHARE * left.seconds_left:
            self._shares = _SHARES[1:]
        if task.request.split and left.has_deadline:
            self._spared_s = (1 - _WHOLE_SHARE) * left.seconds_left

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        assert self._search is not None
        task = self.task
        found = self._in_passes(allowance) if task.subproblem.has_many_cases else self._anneal(allowance)
        task.starts = [each.choices for each in found]
        task.findings.still_falling = self._search.still_falling
        self._margin_m = task.run_limits.margin_m
        yield from self._worth_judging(found)

    def _anneal(self, allowance: Allowance) -> list[Candidate]:
        assert self._search is not None
        assert self.task.best is not None
        task, known = self.task, self.task.best.design.choices
        task.run_limits = replace(task.run_limits, confirmed=known if task.holds else None)
        evaluator = task.simulator
        cheap = min(task.starts, key=lambda each: task.study.cost(Design(each)))
        start = best_of(evaluator, np.vstack([known, *task.starts, blends(evaluator, cheap, known)]))
        found, spent = self._search.run(task.run_limits, evaluator, start, allowance)
        self.evaluations += spent + evaluator.evaluations
        return found

    def _in_passes(self, allowance: Allowance) -> list[Candidate]:
        """With many cases, a round is several passes. After each, the cases that fail are taken on and mended."""
        assert self.task.best is not None
        task, first = self.task, self.evaluations
        kept = [self.task.best.design.choices]
        for passes_left in range(_PASSES, 0, -1):
            share = allowance.share(1 / passes_left, self.evaluations - first)
            found = self._anneal(share.at_most(_PASS_TASKS) if allowance.is_open else share)[0].choices
            task.starts = [found]
            if not is_stopped() and self._take_on_cases(found):
                task.starts.append(mended(CaseScreen(task.simulator), found, allowance.with_grace()).choices)
            kept += task.starts
            if allowance.seconds_left <= 0:
                break
        scores = CaseScreen(task.simulator).evaluate(np.array(kept))
        candidates = map(Candidate, kept, scores.cost.tolist(), scores.violation.tolist())
        return sorted(candidates, key=lambda each: each.rank)

    def tighten(self, attempt: Attempt) -> bool:
        if attempt.holds:
            return False
        task, verdict = self.task, attempt.verdict
        conditions = task.study.conditions
        in_cases = tuple(x for x in verdict.shortfalls if conditions[x.moment.condition].scenario)
        if in_cases:  # The tanks stand at other levels when the case begins.
            subproblem = learn_from_limits(task.subproblem, replace(verdict, shortfalls=in_cases))
            task.run_limits = replace(task.run_limits, subproblem=subproblem)
        else:  # Once a round, however many of its designs fail.
            task.run_limits = replace(task.run_limits, margin_m=_MARGIN_GROWTH * self._margin_m)
        return attempt.proposal.violation == 0
