"""The whole job of a budget: the least shortfall for that money, or the least cost if that is within it."""

import math
import time
from dataclasses import replace

import numpy as np

from epanet_opt.decisions.chambers import refuse_chambers
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError, NoDesignError, listing
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.language import say
from epanet_opt.problem.limits import STATED_CHECKS, Check
from epanet_opt.search.allowance import Allowance, despite_interrupt
from epanet_opt.sizing.incumbent import Attempt, Incumbent
from epanet_opt.sizing.instants import begin, learn_from_limits, learn_from_shortfall
from epanet_opt.sizing.least_cost import Sized, find_least_cost
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.proof import has_given_instants, is_provable
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.sizing.works.appraisal import Appraiser
from epanet_opt.sizing.works.exchanges import Aim
from epanet_opt.sizing.works.search import WorksSearch

METHOD = say("search for the least shortfall")
#: The least cost of meeting every limit is looked for, in this share of the time, unless the money leaves over this
#: share of the shortfall when it is spent greedily.
_LEAST_COST_SHARE, _FAR_SHORT = 0.3, 0.4
#: The rounds of search that EPANET corrects, and each one's share of what is left.
_MOST_ROUNDS, _ROUND_SHARE = 4, 0.7
#: The room left at first in the limits of a simulation, and its growth each time that EPANET disagrees.
_FIRST_MARGIN_M, _MARGIN_GROWTH = 0.001, 4.0
_VERDICTS_IN_RESERVE = 1.5
#: EPANET's shortfall is ours if it is within this, and this share.
_SAME_M, _SAME_SHARE = 0.01, 0.005
#: The limits that hold whatever the budget, by their violations. Any other that is firm is so by `no_worse`.
_FIRM = {name: name for name in ("max_works", "max_sizes", "telescoping", "max_static_pressure")} | {
    "cut_off": say("the supply of every demand"),
    "convergence": say("a solution in EPANET"),
    "pressure_class": say("the pressure classes"),
    "delivery": "min_delivery",
    **dict.fromkeys(("tank_level", "tank_empty"), say("the rules on tanks")),
}


def find_least_shortfall(study: Study, request: Request, watch: Stopwatch, money: float) -> Sized:
    _refuse_what_cannot_be_done(study, request, money)
    job = _Job(study, request, watch, money)
    try:
        job.run()
    except KeyboardInterrupt:
        job.judge.interrupted = True
    return despite_interrupt(job.result)


def _refuse_what_cannot_be_done(study: Study, request: Request, money: float) -> None:
    if not 0 <= money < math.inf:
        raise InputError(f"The budget is {money}. Give a cost of zero or more.")
    if request.method not in ("auto", "search"):
        raise InputError(f"Method '{request.method}' cannot keep to a budget. Use auto or search.")
    refuse_chambers(study, "A budget")
    if study.lift:
        raise InputError(
            "A budget takes the source heads as they are. Remove [pump], or use `sweep` on the source head."
        )
    if (least := study.cost(Design(study.menu.cheapest))) > money * (1 + 1e-12):
        raise InputError(
            f"The budget is {money:,.2f}, but the cheapest sizes alone cost {least:,.2f}, as pipes are bought new "
            'unless they may be kept. For a network that exists, add [[pipe_sets]] with actions = ["keep", "replace"].'
        )


class _Job:
    def __init__(self, study: Study, request: Request, watch: Stopwatch, money: float) -> None:
        self._study, self._request, self._watch, self._money = study, request, watch, money
        subproblem, reference = begin(study.accepting_shortfall())
        limits = replace(RunLimits.of(subproblem, reference), margin_m=_FIRST_MARGIN_M, confirmed=study.doing_nothing)
        self._search = WorksSearch(Appraiser(limits), Aim(money), request)
        self._began, self._budget = watch.without_compiling(subproblem)
        self.judge, self._attempts = Incumbent(subproblem, reference), dict[bytes, Attempt]()
        #: The cheapest design found that meets every limit.
        self._full: Sized | None = None

    @property
    def _left(self) -> Allowance:
        spent = self._search.evaluations + (self._full.attempt.outcome.evaluations if self._full else 0)
        return self.judge.less_reserve(self._budget, _VERDICTS_IN_RESERVE).share(1, spent)

    def run(self) -> None:
        search = self._search
        first = search.kept[0].cost
        search.begin(self._left)
        meets_all = self._surely_meets_all()
        if meets_all or (search.kept[0].cost < _FAR_SHORT * first and not search.is_complete) or self._request.split:
            self._look_for_least_cost(1 if meets_all else _LEAST_COST_SHARE)
        starts = [self._full.attempt.outcome.design.choices] if self._full else []
        for number in range(_MOST_ROUNDS):
            if self._is_affordable(self._full) or self.judge.interrupted:
                return
            search.exchange(self._left.share(1 if self._is_certain else _ROUND_SHARE), starts if number == 0 else ())
            if self._left.seconds_left > 0 and self._surely_meets_all():
                self._look_for_least_cost(1)
                return
            is_right = self._is_as_we_found(self._verdict_on(search.kept[0].choices))
            if self._left.seconds_left <= 0 or (is_right and (self._is_certain or number or self._budget.is_open)):
                return

    @property
    def _is_certain(self) -> bool:
        """Whether the search sees every instant that EPANET will."""
        return has_given_instants(self._study) and self._study.conditions[0].scenario is not None

    def _surely_meets_all(self) -> bool:
        """Of a simulation the search may know only some instants, so EPANET is asked."""
        return self._meets_all and (
            self._is_certain or self._is_as_we_found(self._verdict_on(self._search.kept[0].choices))
        )

    @property
    def _meets_all(self) -> bool:
        best = self._search.kept[0]
        return best.violation == 0 and self._search.appraiser.in_every_case(best.choices).missed_m[0] == 0

    def _look_for_least_cost(self, share: float) -> None:
        found = find_least_cost(self._study.as_stated(), self._request, self._watch.for_part(self._left.share(share)))
        self.judge.interrupted |= found.attempt.outcome.interrupted
        if found.attempt.verdict.feasible and (self._full is None or found.attempt.cost < self._full.attempt.cost):
            self._full = found

    def _is_affordable(self, sized: Sized | None) -> bool:
        return sized is not None and sized.attempt.cost <= self._money * (1 + 1e-12)

    def _verdict_on(self, choices: np.ndarray) -> Attempt:
        if (key := choices.tobytes()) not in self._attempts:
            outcome = Outcome(Design(choices), METHOD)
            self._attempts[key] = self.judge.judge(
                replace(self._search.appraiser.subproblem, study=self._study), outcome
            )
        return self._as_binding(self._attempts[key])

    def _as_binding(self, attempt: Attempt) -> Attempt:
        """Keep in the verdict only the limits that hold whatever the budget."""
        if self._study.problem.no_worse:
            return attempt
        lifted, verdict = {check.name.lower() for check in STATED_CHECKS}, attempt.verdict
        violations = tuple(x for x in verdict.violations if x.limit not in lifted)
        verdict = replace(
            verdict, violations=violations, shortfalls=tuple(x for x in verdict.shortfalls if x.check == Check.CUT_OFF)
        )
        return replace(attempt, judged=replace(attempt.judged, verdict=verdict))

    def _has_our_shortfall(self, attempt: Attempt) -> bool:
        ours_m = self._search.appraiser.in_every_case(attempt.outcome.design.choices).merit_m[0]
        return bool(attempt.verdict.shortfall_m <= ours_m * (1 + _SAME_SHARE) + _SAME_M)

    def _is_as_we_found(self, attempt: Attempt) -> bool:
        """Where it is not, learn from EPANET for the next round."""
        search, verdict, limits = self._search, attempt.verdict, self._search.appraiser.limits
        is_same = self._has_our_shortfall(attempt)
        if is_same and (verdict.feasible or search.kept[0].violation > 0):
            return True
        subproblem = learn_from_limits(limits.subproblem, verdict)
        subproblem = learn_from_shortfall(subproblem, verdict) if not is_same else subproblem
        margin_m = limits.margin_m * (1 if verdict.feasible else _MARGIN_GROWTH)
        search.appraiser = Appraiser(replace(limits, subproblem=subproblem, margin_m=margin_m))
        was_enumerated, search.is_complete = search.is_complete, False
        search.offer(np.array([self._study.least_works]))
        if was_enumerated:
            search.begin(self._left)
        return False

    def _rank(self, attempt: Attempt) -> tuple[bool, float, float, float]:
        is_over = attempt.cost > self._money * (1 + 1e-9)
        return is_over, round(attempt.rank[0], 3), round(attempt.verdict.shortfall_m, 4), attempt.cost

    def _best_confirmed(self) -> Attempt:
        """Go down the designs until EPANET finds the binding limits met; doing nothing is the last resort."""
        kept = self._search.kept
        for choices in (*(each.choices for each in kept[:3]), self._study.least_works):
            if not any(self._rank(self._verdict_on(choices))[:2]) or kept[0].violation > 0:
                break
        if all(self._rank(each)[0] for each in self._attempts.values()):
            self._verdict_on(self._study.menu.cheapest)
        return min(map(self._as_binding, self._attempts.values()), key=self._rank)

    def _why_none(self) -> str:
        least = min(self._attempts.values(), key=lambda each: each.cost)
        pumping = least.cost - self._study.cost(least.outcome.design)
        cause = f", of which {pumping:,.2f} is a year's pumping: with [energy], the budget covers that too"
        cause = cause if self._study.tariff else ", with the classes that its pressures need"
        return f"No design was found for {self._money:,.2f}. The cheapest tried costs {least.cost:,.2f}{cause}."

    def result(self) -> Sized:
        search, full, seconds = self._search, self._full, time.time() - self._began
        is_cheaper = self._meets_all and full and self._study.cost(Design(search.kept[0].choices)) < full.attempt.cost
        if full and self._is_affordable(full) and not (is_cheaper and not self._study.tariff):
            return replace(full, began=self._began, seconds=seconds, money=self._money)
        best, interrupted = self._best_confirmed(), self.judge.interrupted
        if full and self._is_affordable(full) and (best.verdict.shortfall_m or not best.verdict.feasible):
            return replace(full, began=self._began, seconds=seconds, money=self._money)
        if self._rank(best)[0]:
            raise NoDesignError(self._why_none())
        judged = self._attempts[best.outcome.design.choices.tobytes()].judged
        is_proven = (
            search.is_complete
            and is_provable(self._study)
            and best.verdict.feasible
            and not self._request.split
            and (best.outcome.design.choices == search.kept[0].choices).all()
            and judged.verdict.shortfall_m > 0
            and self._has_our_shortfall(best)
        )
        outcome = replace(best.outcome, evaluations=search.evaluations, interrupted=interrupted)
        notes = (
            [say("Meeting every limit would cost {cost:,.2f}.", cost=full.attempt.cost)]
            if full and not self._is_affordable(full)
            else []
        )
        if firm := dict.fromkeys(_FIRM.get(x.limit, "no_worse") for x in best.verdict.violations):
            notes.append(
                say(
                    "No design was found for this money that keeps to {names}, which no budget lifts.",
                    names=listing(firm),
                )
            )
        notes += [say("Short of meeting every limit, the budget is spent on whole sizes.")] * self._request.split
        is_cut_short = search.still_falling and not (self._budget.is_open or interrupted)
        notes += [say("The run was cut short before the shortfall had stopped falling.")] * is_cut_short
        return Sized(
            Attempt(best.subproblem, outcome, judged),
            self._request.seed,
            self._began,
            time.time() - self._began,
            proven="optimal" if is_proven else None,
            lower_bound=None,
            conventional_cost=None,
            governing=(),
            warnings=tuple(notes),
            has_time=self._budget.is_open or self._left.seconds_left > 0,
            money=self._money,
        )
