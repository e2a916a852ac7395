"""The best design that EPANET has judged in a run. Every method offers its designs here."""

import logging
import time
from dataclasses import dataclass, replace

from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import SAME_PRESSURE_M
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics.jit import seconds_compiling
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.verification.cautions import as_the_gui_runs_it
from epanet_opt.verification.judging import Judged, judge_design
from epanet_opt.verification.verdict import Verdict

_log = logging.getLogger(__name__)
#: A shortfall that shows only at the file's own accuracy is mended if that costs less than this share.
_CHEAP = 0.002
#: Until a verdict has been timed: about what writing, reading back and solving take for each link, and
#: for each link and time step; and EPANET's ordering of its matrix, for the square of the number of loops.
_CHECKING_S_PER_LINK, _CHECKING_S_PER_STEP, _ORDERING_S = 1.5e-4, 3e-6, 7e-8
_CHECKING_S_PER_CASE = 1e-3
#: After Ctrl-C, a design is still put to EPANET if that takes no longer than this, or if none holds yet.
_WORTH_WAITING_S = 3.0
#: With more cases than this, running each design twice would take long: only the answer is run as the GUI would.
_MOST_AS_SAVED = 50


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
        missed += float(self.subproblem.inflow_slack_m(verdict.delivery_shortfall_m3_s).sum())
        return missed + (not verdict.feasible), self.cost * (1 + _CHEAP * self.looks_wrong)


def _expected_checking_s(study: Study) -> float:
    network = study.network
    steps = study.has_duration * network.times.duration_s / network.times.longest_step_s + len(study.conditions)
    loops = network.n_links - network.n_junctions
    return (
        _CHECKING_S_PER_CASE * len(study.conditions)
        + network.n_links * (_CHECKING_S_PER_LINK + _CHECKING_S_PER_STEP * steps)
        + _ORDERING_S * loops**2
    )


class Incumbent:
    def __init__(self, subproblem: Subproblem, reference: Run | None) -> None:
        #: The simulation that the tanks are held to.
        self.reference = reference
        #: The cheapest that holds; until one does, the nearest.
        self.best: Attempt | None = None
        self.checking_s = _expected_checking_s(subproblem.study)
        self.interrupted = False
        #: The wall-clock time and cost of each new best design that holds.
        self.history: list[tuple[float, float]] = []

    @property
    def holds(self) -> bool:
        return self.best is not None and self.best.verdict.feasible

    @property
    def cost(self) -> float:
        return self.best.cost if self.best and self.holds else float("inf")

    @property
    def may_check(self) -> bool:
        return not (self.interrupted and self.holds and self.checking_s > _WORTH_WAITING_S)

    def less_reserve(self, allowance: Allowance, verdicts: float) -> Allowance:
        """Keep back the time for some verdicts."""
        return replace(allowance, deadline=allowance.deadline - verdicts * self.checking_s)

    def judge(self, subproblem: Subproblem, outcome: Outcome) -> Attempt:
        """Put a design to EPANET. A first Ctrl-C does not lose it, unless the wait would be long."""
        _log.info("Checking in EPANET", extra={"passing": True})
        self.interrupted |= outcome.interrupted
        try:
            attempt = self._timed(subproblem, outcome)
        except KeyboardInterrupt:
            was_interrupted, self.interrupted = self.interrupted, True
            if was_interrupted or not self.may_check:
                raise
            attempt = self._timed(subproblem, outcome)
        if self.best is None or attempt.rank < self.best.rank:
            self.best = attempt
            self.history += [(time.time(), attempt.cost)] * attempt.verdict.feasible
        return attempt

    def offer(self, subproblem: Subproblem, design: Design, method: str) -> None:
        """Judge a design only if its pipes cost less than the best."""
        if subproblem.study.cost(design) < self.cost * (1 - 1e-9) and self.may_check:
            self.judge(subproblem, Outcome(design, method))

    def _timed(self, subproblem: Subproblem, outcome: Outcome) -> Attempt:
        began, compiling_s = time.time(), seconds_compiling()
        judged = judge_design(subproblem.study, outcome.design, self.reference)
        is_asked = judged.verdict.feasible and len(judged.study.conditions) <= _MOST_AS_SAVED
        as_saved = as_the_gui_runs_it(judged.study, judged.verdict) if is_asked else None
        self.checking_s = time.time() - began - (seconds_compiling() - compiling_s)
        return Attempt(subproblem, outcome, judged, as_saved)
