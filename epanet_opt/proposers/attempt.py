"""A design that a method proposes, and what EPANET finds of it."""

from dataclasses import dataclass

from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import SAME_PRESSURE_M
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.verification.cautions import as_the_gui_runs_it
from epanet_opt.verification.judging import Judged, judge_design
from epanet_opt.verification.verdict import Verdict

#: A shortfall that shows only at the file's own accuracy is mended if that costs less than this share.
_CHEAP = 0.002
#: Until a verdict has been timed: about what writing, reading back and solving take for each link, and
#: for each link and time step; and EPANET's ordering of its matrix, for the square of the number of loops.
_CHECKING_S_PER_LINK, _CHECKING_S_PER_STEP, _ORDERING_S = 1.5e-4, 3e-6, 7e-8
_CHECKING_S_PER_CASE = 1e-3
#: With more cases than this, running each design twice would take long: only the answer is run as the GUI would.
_MOST_AS_SAVED = 50


@dataclass(frozen=True, eq=False)
class Proposal:
    #: The design is given in this subproblem's options.
    subproblem: Subproblem
    design: Design
    method: str
    #: By how much it misses its limits on our own engine, where the method knows.
    violation: float = 0.0


@dataclass(frozen=True, eq=False)
class Attempt:
    """A proposal with EPANET's verdict."""

    proposal: Proposal
    judged: Judged
    #: What the GUI's engine finds at the file's own accuracy, if that was asked.
    as_saved: Verdict | None = None

    @property
    def subproblem(self) -> Subproblem:
        return self.proposal.subproblem

    @property
    def design(self) -> Design:
        return self.proposal.design

    @property
    def verdict(self) -> Verdict:
        return self.judged.verdict

    @property
    def holds(self) -> bool:
        return self.verdict.feasible

    @property
    def is_doubted(self) -> bool:
        return bool(self.as_saved and self.as_saved.shortfalls)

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
    def missed_m(self) -> float:
        """The sum of all that it misses. It is zero only if it holds."""
        if self.holds:
            return 0.0
        verdict = self.verdict
        of_limits_m = -sum(finding.slack_m for finding in verdict.shortfalls)
        of_deliveries_m = self.subproblem.inflow_slack_m(verdict.delivery_shortfall_m3_s).sum()
        return float(1 + of_limits_m + verdict.tank_shortfall_m.sum() + of_deliveries_m)

    @property
    def rank(self) -> tuple[float, float]:
        if self.is_doubted:
            return self.missed_m, self.cost * (1 + _CHEAP)
        return self.missed_m, self.cost


def judge_proposal(reference: Run | None, proposal: Proposal) -> Attempt:
    """Put a design to EPANET. `reference` is the simulation that its tanks are held to."""
    judged = judge_design(proposal.subproblem.study, proposal.design, reference)
    if judged.verdict.feasible and len(judged.study.conditions) <= _MOST_AS_SAVED:
        return Attempt(proposal, judged, as_the_gui_runs_it(judged.study, judged.verdict))
    return Attempt(proposal, judged)


def expected_checking_s(study: Study, reference: Run | None) -> float:
    """Estimate how long a verdict takes."""
    network = study.network
    steps = float(len(study.conditions))
    if study.has_duration:
        steps += network.times.duration_s / network.times.longest_step_s
    loops = network.n_links - network.n_junctions
    by_size_s = (
        _CHECKING_S_PER_CASE * len(study.conditions)
        + network.n_links * (_CHECKING_S_PER_LINK + _CHECKING_S_PER_STEP * steps)
        + _ORDERING_S * loops**2
    )
    return max(by_size_s, reference.solving_s if reference else 0.0)
