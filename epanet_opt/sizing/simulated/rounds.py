"""Get to a design that EPANET confirms, then search on the simulator and have it confirm each round's best."""

import logging
import math
import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run
from epanet_opt.evaluation.evaluator import Candidate, best_of
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evaluation.timeline import tank_floors_m
from epanet_opt.problem.design import Design
from epanet_opt.problem.study import Study
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.instants import learn_from_limits
from epanet_opt.sizing.methods import Request, hand_designs, optimise
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.proof import has_given_instants
from epanet_opt.sizing.refinement import Attempt, judge
from epanet_opt.sizing.simulated.moves import blends
from epanet_opt.sizing.simulated.search import Search, Searched, can_enumerate, enumerate_by_cost

_log = logging.getLogger(__name__)

#: The share of what is left of the budget for each round. More follow only if EPANET rejects the last.
_SHARES, _MOST_ROUNDS, _REPAIR_TASKS = (0.5, 0.8, 1.0), 7, 4
#: The room that the search leaves in every limit at first, and its growth each time that EPANET disagrees.
_FIRST_MARGIN_M, _MARGIN_GROWTH = 0.001, 4.0
#: An enumerated design that misses by less than this on our simulator is put to EPANET.
_DOUBT_M = 0.002
#: With more genes than this, the steady methods propose a design, in this share of the budget and so many tasks.
_LEAST_GENES_TO_PROPOSE, _PROPOSAL_SHARE, _PROPOSAL_TASKS = 60, 0.15, 2
#: Time is kept back for this many verdicts: the last, one more if that fails, and the other engine's.
_VERDICTS_IN_RESERVE = 3


def is_simulated(study: Study, request: Request) -> bool:
    """Whether the designs are to be judged on the simulator."""
    has_simulation = study.conditions[0].scenario is None and (
        study.tariff is not None or not has_given_instants(study)
    )
    is_search = request.method in ("auto", "search") and not request.split and study.problem.sizing.fixed_flows is None
    return has_simulation and is_search and study.lift is None


class SimulatedRounds:
    def __init__(self, subproblem: Subproblem, reference: Run | None, request: Request) -> None:
        study, self._reference, self._request = subproblem.study, reference, request
        floors_m = (
            tank_floors_m(reference, study.tank_tolerance_m)
            if reference
            else np.full((2, len(study.network.tanks)), -np.inf)
        )
        self._whole = RunLimits(subproblem, *floors_m)
        self._evaluator = SimulatedEvaluator(self._whole)
        self._best: Attempt | None = None
        self._judged, self._history = set[bytes](), list[tuple[float, float]]()
        self._spent, self._checking_s, self._interrupted = 0, 0.0, False
        #: The cost of the cheaper hand rule, if one holds on the simulator.
        self.conventional_cost: float | None = None

    def compile(self) -> None:
        self._evaluator.evaluate(self._whole.subproblem.menu.cheapest)

    def run(self, budget: Budget) -> Attempt:
        """Return the cheapest design that EPANET accepts, or else the one that comes nearest."""
        try:
            self._improve(self._first_designs(), budget)
        except KeyboardInterrupt:
            if self._best is None:
                raise
            self._interrupted = True
        assert self._best is not None
        details = {"evaluations": self._spent, "history": tuple(self._history), "interrupted": self._interrupted}
        return replace(self._best, outcome=replace(self._best.outcome, **details))  # type: ignore[arg-type]

    def _first_designs(self) -> list[Ints]:
        """Have EPANET judge the best of the model as it is, the largest design and the hand rules."""
        subproblem = self._whole.subproblem
        by_hand = hand_designs(subproblem)
        if (conventional := best_of(self._evaluator, by_hand)).violation == 0:
            self.conventional_cost = conventional.cost
        existing = subproblem.study.nearest_to_existing()
        designs = [existing, subproblem.menu.count - 1, *by_hand]
        self._offer([best_of(self._evaluator, np.array(designs))])
        # EPANET may well accept the model as it is where we find it a hair short.
        self._offer([Candidate(existing, subproblem.study.cost(Design(existing)), 0.0)])
        self._spent += len(designs)
        return designs

    def _improve(self, designs: list[Ints], budget: Budget) -> None:
        study = self._whole.subproblem.study
        if can_enumerate(study, budget):
            found = enumerate_by_cost(self._evaluator, self._less_reserve(budget), _DOUBT_M)
            self._spent += found.evaluations
            if self._offer(found.designs, budget) or (found.is_complete and found.designs[0].violation >= _DOUBT_M):
                return
            designs.append(found.designs[0].choices)
        if study.menu.n_genes >= _LEAST_GENES_TO_PROPOSE:
            designs.append(self._proposal(budget))
        self._whole = replace(self._whole, margin_m=_FIRST_MARGIN_M)
        search = Search(study, budget, self._request.executor, self._request.seed)
        shares = _SHARES[-1:] if budget.is_open else _SHARES
        for number in range(_MOST_ROUNDS):
            left = self._less_reserve(budget)
            if self._interrupted or left.seconds_left <= 0 or (number >= len(_SHARES) and budget.deadline < math.inf):
                return
            share = left.share(shares[min(number, len(shares) - 1)], self._spent)
            found = self._round(search, designs, share if number < len(shares) else Budget(tasks=_REPAIR_TASKS))
            designs = [each.choices for each in found.designs]
            is_confirmed = self._offer(found.designs, budget)
            if number >= len(shares) - 1 and (is_confirmed or found.designs[0].violation > 0):
                return

    def _less_reserve(self, budget: Budget) -> Budget:
        return replace(budget, deadline=budget.deadline - _VERDICTS_IN_RESERVE * self._checking_s)

    def _proposal(self, budget: Budget) -> Ints:
        """Return the steady methods' design for a few typical instants."""
        share = replace(budget.share(_PROPOSAL_SHARE), tasks=min(_PROPOSAL_TASKS, budget.tasks))
        outcome = optimise(self._whole.subproblem, self._request, share)[1]
        self._spent, self._interrupted = self._spent + outcome.evaluations, outcome.interrupted
        return outcome.design.choices

    def _round(self, search: Search, designs: list[Ints], budget: Budget) -> Searched:
        assert self._best is not None
        known = self._best.outcome.design.choices
        self._whole = replace(self._whole, confirmed=known if self._best.verdict.feasible else None)
        self._evaluator = evaluator = SimulatedEvaluator(self._whole)
        cheap = min(designs, key=lambda each: self._whole.subproblem.study.cost(Design(each)))
        start = best_of(evaluator, np.vstack([known, *designs, blends(evaluator, cheap, known)]))
        found = search.run(self._whole, evaluator, start, budget)
        self._spent += found.evaluations + evaluator.evaluations
        self._interrupted |= found.interrupted
        return found

    def _offer(self, designs: Iterable[Candidate], budget: Budget | None = None) -> bool:
        """Put designs to EPANET until one holds. Return whether the first, or a cheaper one, is confirmed."""
        for number, design in enumerate(designs):
            if (
                self._best
                and self._best.verdict.feasible
                and (design.cost >= self._best.cost or design.violation >= _DOUBT_M)
            ):
                return number == 0
            if (key := design.choices.tobytes()) in self._judged:
                continue
            if self._judge(design.choices, key):
                return number == 0 or self._whole.margin_m == 0
            if design.violation >= _DOUBT_M or (budget and budget.seconds_left < 2 * self._checking_s):
                break
        return False

    def _judge(self, choices: Ints, key: bytes) -> bool:
        _log.info("Checking in EPANET", extra={"passing": True})
        began, subproblem = time.time(), self._whole.subproblem
        attempt = judge(subproblem, Outcome(Design(choices), "search on the simulation"), self._reference)
        self._checking_s = time.time() - began
        self._judged.add(key)
        self._best = min([*filter(None, [self._best]), attempt], key=lambda each: each.rank)
        if attempt.verdict.feasible:
            self._history += [(time.time(), attempt.cost)] * (attempt is self._best)
            return True
        verdict, conditions = attempt.verdict, subproblem.study.conditions
        in_cases = tuple(x for x in verdict.shortfalls if conditions[x.moment.condition].scenario)
        if self._whole.margin_m and in_cases:  # The tanks stand at other levels when the case begins.
            subproblem = learn_from_limits(subproblem, replace(verdict, shortfalls=in_cases))
            self._whole = replace(self._whole, subproblem=subproblem)
        elif self._whole.margin_m == self._evaluator.margin_m:
            self._whole = replace(self._whole, margin_m=_MARGIN_GROWTH * self._whole.margin_m)
        return False
