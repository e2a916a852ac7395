"""Get to a design that EPANET confirms, then search on the simulator and have it confirm each round's best."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, best_of
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.language import say
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.cases.mending import in_every_case, mended
from epanet_opt.sizing.incumbent import Attempt, Incumbent
from epanet_opt.sizing.instants import learn_from_limits
from epanet_opt.sizing.local.search import search as search_instants
from epanet_opt.sizing.methods import Request, hand_designs
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.proof import has_given_instants
from epanet_opt.sizing.simulated.moves import blends
from epanet_opt.sizing.simulated.search import Search, Searched, can_enumerate, enumerate_by_cost
from epanet_opt.sizing.undoing import undo_works, works_of

METHOD = say("search on the simulation")
#: The most of the time that the hand rules may take; and the share of it above which a verdict is dear.
_HAND_SHARE, _DEAR_VERDICT_SHARE = 0.15, 0.04
#: The share of what is left of the budget for each round. More follow only if EPANET rejects the last.
_SHARES, _MOST_ROUNDS, _REPAIR_TASKS = (0.5, 0.8, 1.0), 7, 4
#: The room that the search leaves in every limit at first, and its growth each time that EPANET disagrees.
_FIRST_MARGIN_M, _MARGIN_GROWTH = 0.001, 4.0
#: An enumerated design that misses by less than this on our simulator is put to EPANET.
_DOUBT_M = 0.002
#: With more genes than this, the steady methods propose a design, in this share of the budget and so many tasks.
_LEAST_GENES_TO_PROPOSE, _PROPOSAL_SHARE, _PROPOSAL_TASKS = 60, 0.15, 2
#: With many cases: the passes in a round, the cases taken on after each, and its steps if there is no budget.
_PASSES, _CASES_A_PASS, _PASS_TASKS = 5, 8, 12
#: Time is kept back for this many verdicts: the last, and one more if that fails or works are undone.
_VERDICTS_IN_RESERVE = 2


def needs_simulator(study: Study) -> bool:
    """Whether only a whole simulation can tell what a design costs, or whether it holds."""
    has_totals = study.tariff is not None or (study.has_deliveries and study.has_duration)
    return study.conditions[0].scenario is None and (has_totals or not has_given_instants(study))


class SimulatedRounds:
    """Offers the incumbent designs of whole sizes, for one head at the source."""

    def __init__(self, subproblem: Subproblem, incumbent: Incumbent, request: Request) -> None:
        self._incumbent, self._request = incumbent, replace(request, split=False)
        self.limits = RunLimits.of(subproblem, incumbent.reference)
        self.evaluator = SimulatedEvaluator(self.limits)
        #: The best that was judged here. The incumbent's may have another head, or split pipes.
        self.best: Attempt | None = None
        self._judged = set[bytes]()
        self.evaluations, self.still_falling = 0, False
        #: The cost of the cheaper hand rule, if one holds on the simulator.
        self.conventional_cost: float | None = None

    def run(self, allowance: Allowance, starts: Sequence[Ints] = ()) -> None:
        try:
            self._improve(self._first_designs(starts, allowance), allowance)
            self._undo(allowance)
        except KeyboardInterrupt:
            self._incumbent.interrupted = True

    def _first_designs(self, starts: Sequence[Ints], allowance: Allowance) -> list[Ints]:
        """Have EPANET judge the best of the model as it is, the largest design and the hand rules."""
        subproblem = self.limits.subproblem
        by_hand = hand_designs(subproblem, allowance.share(_HAND_SHARE))
        if screen := CaseScreen(self.evaluator):
            by_hand = np.array([mended(screen, by_hand[0], allowance.share(_HAND_SHARE).with_grace()).choices])
        if (conventional := in_every_case(screen, by_hand)).violation == 0:
            self.conventional_cost = conventional.cost
        existing = subproblem.study.nearest_to_existing()
        designs = [existing, subproblem.menu.count - 1, *by_hand, *starts]
        first = in_every_case(screen, np.array(designs))
        self._offer([first])
        if not self._holds:  # EPANET may well accept the model as it is where we find it short.
            self._offer([Candidate(existing, 0.0, 0.0)])
        elif 0 < (seen := in_every_case(screen, existing)).violation < _DOUBT_M:
            self._offer([seen])
        self.evaluations += len(designs)
        return designs

    @property
    def _holds(self) -> bool:
        return self.best is not None and self.best.verdict.feasible

    def _improve(self, designs: list[Ints], allowance: Allowance) -> None:
        study = self.limits.subproblem.study
        if can_enumerate(study, allowance):
            found = self._enumerated(self._less_reserve(allowance))
            if self._offer(found.designs, allowance) or (found.is_complete and found.designs[0].violation >= _DOUBT_M):
                return
            designs.append(found.designs[0].choices)
        self.still_falling = not allowance.is_open
        if study.menu.n_genes >= _LEAST_GENES_TO_PROPOSE and self._less_reserve(allowance).seconds_left > 0:
            designs.append(self._proposal(self._less_reserve(allowance)))
        self.limits = replace(self.limits, margin_m=_FIRST_MARGIN_M)
        search = Search(study, allowance, self._request.executor, self._request.seed)
        shares = self._shares(allowance)
        for number in range(_MOST_ROUNDS):
            left = self._less_reserve(allowance)
            if self._incumbent.interrupted or left.seconds_left <= 0:
                return
            if number >= len(_SHARES) and allowance.deadline < math.inf:
                return
            share = left.share(shares[min(number, len(shares) - 1)], self.evaluations)
            found = self._in_every_case(search, designs, share if number < len(shares) else _repair(left))
            designs, self.still_falling = [each.choices for each in found.designs], search.still_falling
            is_confirmed = self._offer(found.designs, allowance)
            if number >= len(shares) - 1 and (is_confirmed or found.designs[0].violation > 0):
                return

    def _enumerated(self, allowance: Allowance) -> Searched:
        while True:
            found = enumerate_by_cost(self.evaluator, allowance, _DOUBT_M)
            self.evaluations += found.evaluations
            if allowance.seconds_left <= 0 or not self._take_on_cases(found.designs[-1].choices):
                return found

    def _take_on_cases(self, choices: Ints) -> bool:
        """Return whether a design fails cases that the search did not hold it to."""
        failing = CaseScreen(self.evaluator).failing(choices, _CASES_A_PASS)
        if failing:
            self.limits = replace(self.limits, subproblem=self.limits.subproblem.with_cases(failing))
            self.evaluator = SimulatedEvaluator(self.limits)
        return bool(failing)

    def _in_every_case(self, search: Search, designs: list[Ints], allowance: Allowance) -> Searched:
        """With many cases, a round is several passes. After each, the cases that fail are taken on and mended."""
        if not self.limits.subproblem.has_many_cases:
            return self._round(search, designs, allowance)
        assert self.best is not None
        kept, first = [self.best.outcome.design.choices], self.evaluations
        for passes_left in range(_PASSES, 0, -1):
            share = allowance.share(1 / passes_left, self.evaluations - first)
            found = self._round(
                search, designs, replace(share, tasks=min(share.tasks, _PASS_TASKS * allowance.is_open or math.inf))
            )
            designs = [found.designs[0].choices]
            if not found.interrupted and self._take_on_cases(designs[0]):
                designs.append(mended(CaseScreen(self.evaluator), designs[0], allowance.with_grace()).choices)
            kept += designs
            if found.interrupted or allowance.seconds_left <= 0:
                break
        scores = CaseScreen(self.evaluator).evaluate(np.array(kept))
        ranked = sorted(map(Candidate, kept, scores.cost.tolist(), scores.violation.tolist()), key=lambda x: x.rank)
        return replace(found, designs=ranked)

    def _shares(self, allowance: Allowance) -> tuple[float, ...]:
        """Where a verdict takes much of the time, there is one round fewer."""
        is_dear = self._incumbent.checking_s > _DEAR_VERDICT_SHARE * allowance.seconds_left
        return _SHARES[-1:] if allowance.is_open else _SHARES[1:] if is_dear else _SHARES

    def _less_reserve(self, allowance: Allowance) -> Allowance:
        return self._incumbent.less_reserve(allowance, _VERDICTS_IN_RESERVE)

    def _proposal(self, allowance: Allowance) -> Ints:
        """Return the steady methods' design for a few typical instants."""
        share = replace(allowance.share(_PROPOSAL_SHARE), tasks=min(_PROPOSAL_TASKS, allowance.tasks))
        outcome = search_instants(self.limits.subproblem, share, self._request.executor, self._request.seed).outcome
        self.evaluations += outcome.evaluations
        self._incumbent.interrupted |= outcome.interrupted
        return outcome.design.choices

    def _round(self, search: Search, designs: list[Ints], allowance: Allowance) -> Searched:
        assert self.best is not None
        known = self.best.outcome.design.choices
        self.limits = replace(self.limits, confirmed=known if self._holds else None)
        self.evaluator = evaluator = SimulatedEvaluator(self.limits)
        cheap = min(designs, key=lambda each: self.limits.subproblem.study.cost(Design(each)))
        start = best_of(evaluator, np.vstack([known, *designs, blends(evaluator, cheap, known)]))
        found = search.run(self.limits, evaluator, start, allowance)
        self.evaluations += found.evaluations + evaluator.evaluations
        self._incumbent.interrupted |= found.interrupted
        return found

    def _undo(self, allowance: Allowance) -> None:
        if self.best and self._holds and not self._incumbent.interrupted:
            choices, left = self.best.outcome.design.choices, self._incumbent.less_reserve(allowance.with_grace(), 1)
            if len(works_of(self.evaluator, choices)) and left.seconds_left > 0:
                exact = SimulatedEvaluator(replace(self.limits, margin_m=0.0, confirmed=choices))
                self._offer([undo_works(CaseScreen(exact), choices, left)])

    def _offer(self, designs: Iterable[Candidate], allowance: Allowance | None = None) -> bool:
        """Put designs to EPANET until one holds. Return whether the first, or a cheaper one, is confirmed."""
        for number, design in enumerate(designs):
            if self.best and self._holds and (design.cost >= self.best.cost or design.violation >= _DOUBT_M):
                return number == 0
            if (key := design.choices.tobytes()) in self._judged:
                continue
            if not self._incumbent.may_check:
                break
            if self._judge(design.choices, key):
                return number == 0 or self.limits.margin_m == 0
            if design.violation >= _DOUBT_M or (
                allowance and self._incumbent.less_reserve(allowance, 1).seconds_left < 0
            ):
                break
        return False

    def _judge(self, choices: Ints, key: bytes) -> bool:
        subproblem = self.limits.subproblem
        attempt = self._incumbent.judge(subproblem, Outcome(Design(choices, lift_m=subproblem.lift_m), METHOD))
        self._judged.add(key)
        self.best = min([*filter(None, [self.best]), attempt], key=lambda each: each.rank)
        if attempt.verdict.feasible:
            return True
        verdict, conditions = attempt.verdict, subproblem.study.conditions
        in_cases = tuple(x for x in verdict.shortfalls if conditions[x.moment.condition].scenario)
        if self.limits.margin_m and in_cases:  # The tanks stand at other levels when the case begins.
            subproblem = learn_from_limits(subproblem, replace(verdict, shortfalls=in_cases))
            self.limits = replace(self.limits, subproblem=subproblem)
        elif self.limits.margin_m == self.evaluator.margin_m:
            self.limits = replace(self.limits, margin_m=_MARGIN_GROWTH * self.limits.margin_m)
        return False


def _repair(allowance: Allowance) -> Allowance:
    return Allowance(allowance.deadline, tasks=_REPAIR_TASKS)
