"""The one loop: a method proposes, EPANET judges, and the method tightens what it got wrong."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import count
from typing import Generic

from epanet_opt.clock import give_up_if_overdue, is_stopped, now, unless_overdue
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.incumbent import Incumbent, J, P

#: A repair gets at least this long, since a design that does not hold is worth nothing; and this many steps.
_REPAIR_S, _REPAIR_TASKS = 0.4, 4


class Proposer(ABC, Generic[P, J]):
    """A method that proposes designs or plans. It never decides whether one holds."""

    #: Time is kept back from its rounds for this many verdicts.
    verdicts_in_reserve = 1.5
    #: The rounds that may follow the planned ones while EPANET rejects its best, and their share of the evaluations.
    most_repairs = 0
    repair_share = 1.0
    #: The candidates that it has put to our own engine.
    evaluations = 0

    def plan_round(self, number: int, left: Allowance) -> Allowance | None:
        """Return the allowance of a round, out of what is left; or None when there are to be no more."""
        if number == 0:
            return left
        return None

    @abstractmethod
    def propose(self, allowance: Allowance) -> Iterable[P]:
        """Search for one round, and yield proposals, the best first. They are taken until one holds."""

    def learn(self, proposal: P, judged: J) -> bool:
        """Take in EPANET's verdict. Return whether a repair is called for."""
        return False


def optimise(proposers: Iterable[Proposer[P, J]], incumbent: Incumbent[P, J], allowance: Allowance) -> int:
    """Give each proposer its turn, and return the evaluations that they made.

    Whatever ends the search, the incumbent has the best that was found.
    """
    started: list[Proposer[P, J]] = []
    with unless_overdue():
        for proposer in proposers:
            give_up_if_overdue()
            left = allowance.less(evaluations=sum(each.evaluations for each in started))
            started.append(proposer)
            _take_turn(proposer, incumbent, left)
            if is_stopped() and incumbent.holds:
                break
    return sum(each.evaluations for each in started)


def _take_turn(proposer: Proposer[P, J], incumbent: Incumbent[P, J], allowance: Allowance) -> None:
    needs_repair = False
    for number in count():
        left = incumbent.less_reserve(allowance, proposer.verdicts_in_reserve).less(evaluations=proposer.evaluations)
        planned = proposer.plan_round(number, left)
        if planned is None:
            break
        needs_repair = _run_round(proposer, incumbent, planned, allowance)
        if is_stopped():
            return
    for _ in range(proposer.most_repairs):
        left = incumbent.less_reserve(allowance, 1)
        is_late = incumbent.holds and left.seconds_left < -_REPAIR_S
        if not needs_repair or is_late or is_stopped():
            return
        deadline = max(left.deadline, now() + _REPAIR_S)
        repair = Allowance(deadline, max(allowance.evaluations, 1) * proposer.repair_share, _REPAIR_TASKS)
        needs_repair = _run_round(proposer, incumbent, repair, allowance)


def _run_round(proposer: Proposer[P, J], incumbent: Incumbent[P, J], own: Allowance, whole: Allowance) -> bool:
    """Have a round's proposals judged until one holds. Return whether a repair is called for."""
    needs_repair = False
    for proposal in proposer.propose(own):
        judged = incumbent.judge(proposal)
        if judged is None:
            continue
        if proposer.learn(proposal, judged):
            needs_repair = True
        if judged.holds and not judged.is_doubted:
            break
        if incumbent.holds and incumbent.less_reserve(whole, 1).seconds_left <= 0:
            break
    return needs_repair
