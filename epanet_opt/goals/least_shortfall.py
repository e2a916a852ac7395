"""The goal of a budget: the least shortfall for that money, or the least cost if that is within it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from epanet_opt.clock import NothingJudged, is_stopped, unless_overdue
from epanet_opt.decisions.chambers import refuse_chambers
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError, NoDesignError, listing
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.goals.least_cost import size_task
from epanet_opt.goals.sized import Sized
from epanet_opt.language import say
from epanet_opt.proposers.attempt import Proposal, expected_checking_s, judge_proposal
from epanet_opt.proposers.features import is_provable
from epanet_opt.proposers.instants import begin
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.task import Task
from epanet_opt.proposers.works.appraisal import Appraiser
from epanet_opt.proposers.works.exchanges import Aim
from epanet_opt.proposers.works.proposers import ExchangeWorks, ForMoney, GreedyWorks, LastResorts, Spending
from epanet_opt.proposers.works.search import WorksSearch
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.incumbent import Incumbent
from epanet_opt.search.loop import Proposer, optimise

#: The least cost of meeting every limit is looked for, in this share of the time, unless the money leaves over this
#: share of the shortfall when it is spent greedily.
_LEAST_COST_SHARE, _FAR_SHORT = 0.3, 0.4
#: The room left at first in the limits of a simulation.
_FIRST_MARGIN_M = 0.001
#: The limits that hold whatever the budget, by their violations. Any other that is firm is so by `no_worse`.
_FIRM = {name: name for name in ("max_works", "max_sizes", "telescoping", "max_static_pressure")} | {
    "cut_off": say("the supply of every demand"),
    "convergence": say("a solution in EPANET"),
    "pressure_class": say("the pressure classes"),
    "delivery": "min_delivery",
    **dict.fromkeys(("tank_level", "tank_empty"), say("the rules on tanks")),
}


def find_least_shortfall(study: Study, request: Request, allowance: Allowance, money: float) -> Sized:
    _refuse_what_cannot_be_done(study, request, money)
    goal = _Goal(study, request, allowance, money)
    goal.search()
    return goal.result()


def _refuse_what_cannot_be_done(study: Study, request: Request, money: float) -> None:
    if not 0 <= money < math.inf:
        raise InputError(f"The budget is {money}. Give a cost of zero or more.")
    if not request.is_search:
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


class _Goal:
    def __init__(self, study: Study, request: Request, allowance: Allowance, money: float) -> None:
        self._study, self._request, self._allowance, self._money = study, request, allowance, money
        subproblem, reference = begin(study.accepting_shortfall())

        def judge(proposal: Proposal) -> ForMoney:
            return ForMoney(judge_proposal(reference, proposal), money)

        self._incumbent = Incumbent(judge, expected_checking_s(study, reference))
        limits = replace(RunLimits.of(subproblem, reference), margin_m=_FIRST_MARGIN_M, confirmed=study.doing_nothing)
        self._spending = Spending(study, WorksSearch(Appraiser(limits), Aim(money), request), self._incumbent)
        self._evaluations = 0
        #: The cheapest design found that meets every limit.
        self._full: Sized | None = None

    def search(self) -> None:
        spending, search = self._spending, self._spending.search
        first_shortfall_m = search.kept[0].cost  # The search's cost is the shortfall.
        self._give_turn(GreedyWorks(spending))
        is_near = search.kept[0].cost < _FAR_SHORT * first_shortfall_m and not search.is_complete
        if spending.meets_all:
            self._look_for_least_cost(1.0)
        elif is_near or self._request.split:
            self._look_for_least_cost(_LEAST_COST_SHARE)
        if self._full and self._full.attempt.cost <= self._money:
            return
        if not is_stopped():
            self._give_turn(ExchangeWorks(spending, [self._full.attempt.design.choices] if self._full else []))
        if spending.meets_all and self._allowance.seconds_left > 0:
            self._look_for_least_cost(1.0)
        self._give_turn(LastResorts(spending))

    def _give_turn(self, proposer: Proposer[Proposal, ForMoney]) -> None:
        self._evaluations += optimise([proposer], self._incumbent, self._allowance.share(1, self._evaluations))

    def _look_for_least_cost(self, share: float) -> None:
        """Ask the side question of meeting every limit. Its answer is the incumbent's too, if it is affordable."""
        if is_stopped():
            return
        with unless_overdue():
            task = Task.of(self._study.as_stated(), self._request)
            found = size_task(task, self._incumbent.less_reserve(self._allowance, 1).share(share, self._evaluations))
            self._evaluations += found.evaluations
            if found.attempt.holds and (self._full is None or found.attempt.cost < self._full.attempt.cost):
                self._full = found
                self._incumbent.keep(ForMoney(found.attempt, self._money))

    def result(self) -> Sized:
        best = self._incumbent.best
        if best is None:
            raise NothingJudged
        if not best.is_affordable:
            raise NoDesignError(self._why_none(best))
        if self._full and self._full.attempt.cost <= best.cost and best.attempt.verdict.is_as_stated:
            return replace(self._full, money=self._money)
        proven = "optimal" if self._is_proven(best) else None
        notes = tuple(self._notes(best))
        return Sized(best.attempt, self._request.seed, self._evaluations, proven, warnings=notes, money=self._money)

    def _is_proven(self, best: ForMoney) -> bool:
        search, attempt = self._spending.search, best.attempt
        return (
            search.is_complete
            and is_provable(self._study)
            and best.holds
            and not self._request.split
            and bool((attempt.design.choices == search.kept[0].choices).all())
            and attempt.verdict.shortfall_m > 0
            and self._spending.has_our_shortfall(attempt)
        )

    def _why_none(self, least: ForMoney) -> str:
        cause = ", with the classes that its pressures need"
        if self._study.tariff:
            pumping = least.cost - least.attempt.judged.study.cost(least.attempt.judged.design)
            cause = f", of which {pumping:,.2f} is a year's pumping: with [energy], the budget covers that too"
        return f"No design was found for {self._money:,.2f}. The cheapest tried costs {least.cost:,.2f}{cause}."

    def _notes(self, best: ForMoney) -> Iterator[str]:
        if self._full and self._full.attempt.cost > self._money:
            yield say("Meeting every limit would cost {cost:,.2f}.", cost=self._full.attempt.cost)
        if firm := dict.fromkeys(_FIRM.get(x.limit, "no_worse") for x in best.binding.verdict.violations):
            yield say(
                "No design was found for this money that keeps to {names}, which no budget lifts.", names=listing(firm)
            )
        if self._request.split:
            yield say("Short of meeting every limit, the budget is spent on whole sizes.")
        if self._spending.search.still_falling and not self._allowance.is_open and not is_stopped():
            yield say("The run was cut short before the shortfall had stopped falling.")
