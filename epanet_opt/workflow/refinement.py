"""Size, write, verify in EPANET; learn from what fails; and again until nothing does."""

import contextlib
import itertools
import logging
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.budget import Budget
from epanet_opt.epanet import Engine, Run, sound_engines
from epanet_opt.errors import EngineError
from epanet_opt.network.graph import has_design
from epanet_opt.problem.design import Design
from epanet_opt.problem.study import Study
from epanet_opt.report.results import Violation
from epanet_opt.sizing.methods import Request, assess, optimise
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.workflow.instants import learn_from_limits, learn_from_tanks
from epanet_opt.workflow.verification import Verdict, verify
from epanet_opt.workflow.writing import write_design

_log = logging.getLogger(__name__)

_MOST_ROUNDS = 12
#: With more instants than this, the search starts with the first and takes on those that fail.
_MOST_FIRST_CASES = 4
#: Steps of the search while the instants that matter are still being found, and once they are.
_SHORT_SEARCH, _LONG_SEARCH = 10, 40
#: A shortfall that shows only at the file's own accuracy is mended if it is small and that is cheap.
_SMALL_SHORTFALL_M, _CHEAP = 0.02, 0.002


@dataclass(frozen=True, eq=False)
class Attempt:
    study: Study
    outcome: Outcome
    verdict: Verdict
    #: What the GUI's engine finds at the file's own accuracy, if that was asked.
    as_saved: Verdict | None = None

    @property
    def cost(self) -> float:
        return self.study.cost(self.outcome.design)

    @property
    def looks_wrong(self) -> bool:
        return bool(self.as_saved and self.as_saved.shortfalls)

    @property
    def rank(self) -> tuple[float, float]:
        verdict = self.verdict
        missed = float(verdict.tank_shortfall_m.sum()) - sum(margin.slack_m for margin in verdict.shortfalls)
        return missed + (not verdict.feasible), self.cost * (1 + _CHEAP * self.looks_wrong)


def judge(study: Study, outcome: Outcome, reference: Run | None) -> Attempt:
    """Write a design and have EPANET judge it."""
    written = write_design(study, outcome.design)
    verdict = verify(study, written, reference)
    menu, network = study.menu, study.network
    rating_m = study.catalog.rating_m[menu.chosen(menu.product, outcome.design.choices)]
    weak = [
        Violation(
            "pressure_class",
            network.link_ids[menu.pipe[site]],
            "",
            float(menu.static_m[site]),
            float(rating_m[site]),
        )
        for site in np.flatnonzero(menu.under_rated)
    ]
    verdict = replace(verdict, violations=(*verdict.violations, *weak))
    as_saved = None
    if verdict.feasible and verdict.simulation is None and Engine.V2_2 in sound_engines(written.network):
        with contextlib.suppress(EngineError):  # The verdict stands without a second opinion.
            as_saved = verify(study, written, reference, Engine.V2_2, tight=False)
    return Attempt(study, outcome, verdict, as_saved)


def refine(study: Study, reference: Run | None, request: Request, budget: Budget) -> Attempt:
    """Return the cheapest design that EPANET accepts, or else the one that comes nearest."""
    cases = [instant for instant in study.instants if instant.scored]
    if len(cases) > _MOST_FIRST_CASES:
        study = replace(study, instants=tuple(x for x in study.instants if x not in cases[1:]))
    # Where the instants say everything there is to hold, one search is enough, bar small repairs.
    is_complete = len(cases) <= _MOST_FIRST_CASES and all(
        condition.scenario and (condition.scenario.time_s == 0 or not study.network.tanks)
        for condition in study.conditions
    )
    best: Attempt | None = None
    starts, history, spent, checking_s, held, interrupted = [], [], 0, 0.0, 0, False
    try:
        for number in itertools.count():
            if is_complete:
                share = replace(budget, deadline=budget.deadline - min(0.02 * budget.seconds_left, 1.0))
                share = (
                    share
                    if number == 0
                    else Budget(max(budget.deadline, time.time() + 0.5), budget.evaluations / 20, 4)
                )
            else:
                share = replace(budget, deadline=budget.deadline - checking_s).share(0.5, spent)
                share = replace(share, tasks=min(budget.tasks, _LONG_SEARCH if held else _SHORT_SEARCH))
            sized, outcome = optimise(
                study, replace(request, seed=request.seed + 1000 * number), share, starts
            )
            spent, interrupted, starts = (
                spent + outcome.evaluations,
                outcome.interrupted,
                [outcome.design.choices],
            )
            _log.info("Checking in EPANET", extra={"passing": True})
            began = time.time()
            attempt = judge(sized, outcome, reference)
            checking_s, verdict = time.time() - began, attempt.verdict
            gained = best is None or attempt.rank < (best.rank[0], best.rank[1] * (1 - 1e-3))
            if verdict.feasible and (best is None or attempt.rank < best.rank):
                history += outcome.history if is_complete and number == 0 else [(time.time(), attempt.cost)]
            best = attempt if best is None or attempt.rank < best.rank else best
            held += verdict.feasible
            if not is_complete:
                failing = f"{len(verdict.violations)} limits fail" if verdict.violations else "holds"
                _log.info("Round %d: cost %s, %s", number + 1, f"{attempt.cost:,.2f}", failing)

            out_of_budget = budget.seconds_left < 2 * checking_s or spent >= budget.evaluations
            if interrupted or outcome.proven_infeasible or (out_of_budget and not is_complete):
                break
            if number + 1 >= _MOST_ROUNDS and (budget.deadline == math.inf or is_complete):
                break
            if verdict.feasible:
                if (
                    attempt.as_saved
                    and attempt.looks_wrong
                    and -attempt.as_saved.shortfalls[0].slack_m < _SMALL_SHORTFALL_M
                    and held < 3
                ):
                    verdict = attempt.as_saved
                elif (
                    is_complete
                    or not outcome.history
                    or (held > 1 and not gained and budget.deadline == math.inf)
                ):
                    break
            elif reference is None and (not verdict.shortfalls or assess(sized, outcome.design)[0] > 0):
                break  # The search itself found nothing feasible, so there is nothing to learn from EPANET.
            study = learn_from_limits(study, verdict)
            if reference:
                study = learn_from_tanks(study, verdict, reference, sized.sizes(outcome.design.choices))
        assert best is not None
        if not best.verdict.feasible and not is_complete and not interrupted and has_design(study.network):
            best = _towards_existing(best, reference)
    except KeyboardInterrupt:
        if best is None:
            raise
        interrupted = True
    outcome = replace(best.outcome, evaluations=spent, history=tuple(history), interrupted=interrupted)
    return replace(best, outcome=outcome)


def _towards_existing(failed: Attempt, reference: Run | None) -> Attempt:
    """Give pipes their existing sizes back, those that carry most first, and find by bisection how few must have them."""
    study, design = failed.study, failed.outcome.design
    moment = failed.verdict.scored[0]
    carried = abs(moment.run.flow_m3_s).mean(axis=0)[failed.verdict.written.link[study.menu.pipe]]
    order, existing = np.argsort(-carried[study.menu.first_site]), study.nearest_to_existing()

    def restored(count: int) -> Attempt:
        choices = design.choices.copy()
        choices[order[:count]] = existing[order[:count]]
        return judge(
            study,
            replace(failed.outcome, design=Design(choices, lift_m=design.lift_m), bound=None),
            reference,
        )

    low, high, best = 0, len(order), restored(len(order))
    while best.verdict.feasible and high - low > max(1, len(order) // 64):
        middle = (low + high) // 2
        if (attempt := restored(middle)).verdict.feasible:
            high, best = middle, min(attempt, best, key=lambda each: each.rank)
        else:
            low = middle
    return min(best, failed, key=lambda each: each.rank)
