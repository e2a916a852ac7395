"""The proposer that places break-pressure chambers, and holds them for those that follow."""

from collections.abc import Iterator

from epanet_opt.language import say
from epanet_opt.proposers.attempt import Attempt, Proposal
from epanet_opt.proposers.chambers.placing import place_chambers
from epanet_opt.proposers.instants import begin
from epanet_opt.proposers.task import Sizer
from epanet_opt.search.allowance import Allowance


class PlaceChambers(Sizer):
    verdicts_in_reserve = 0
    #: Whether no search could gain much on the sizes that the chambers were chosen with.
    _is_final = False

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, request = self.task, self.task.request
        keys = task.study.problem.break_pressure
        assert keys is not None
        placed = place_chambers(task.study, keys, request.split, allowance)
        task.subproblem, task.reference = begin(placed.study)
        task.findings.warnings += placed.warnings
        task.findings.causes += placed.causes
        if placed.may_gain_from_time:
            doubt = say("The time ran out while choosing the chambers. More time may find a better choice.")
            task.findings.doubts.append(doubt)
        if placed.forest is None:  # There was no place for a chamber, and so nothing to choose.
            return
        task.is_narrowed = True
        if placed.bound is not None:
            self.claim_bound(placed.bound)
        self._is_final = placed.is_final and not request.split
        if placed.choices is not None and request.is_search and not task.study.lift:
            yield task.proposal(placed.choices, "lp")

    def tighten(self, attempt: Attempt) -> bool:
        self.task.is_settled = self._is_final and attempt.holds and not attempt.is_doubted
        return False
