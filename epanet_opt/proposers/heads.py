"""The head to add at a source. A fixed price and the pressure classes cut its range into parts, each sized alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from epanet_opt.clock import is_stopped
from epanet_opt.decisions.head import LIFT_STEP_M, Lift
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.linear.options import assess
from epanet_opt.proposers.outcome import Outcome
from epanet_opt.search.allowance import Allowance

Solve = Callable[[Subproblem, Allowance], Outcome]
#: Where each part takes moments, all are sized if they are no more than this. Otherwise a few heads are tried.
_MOST_PARTS, _HEADS_TRIED = 16, 4


@dataclass(frozen=True, eq=False)
class _Part:
    subproblem: Subproblem
    outcome: Outcome

    @property
    def bound(self) -> float:
        """Infinite if no design can hold here; minus infinity if nothing is known."""
        if self.outcome.proven_infeasible or self.subproblem.menu.under_rated.any():
            return math.inf
        return -math.inf if self.outcome.bound is None else self.outcome.bound


def over_all_heads(
    subproblem: Subproblem, solve: Solve, allowance: Allowance, is_quick: bool
) -> tuple[Subproblem, Outcome]:
    """Return the best design, with the subproblem whose options it is given in."""
    assert subproblem.study.lift is not None
    pieces, parts, bounds = subproblem.study.lift.pieces(), list[_Part](), []
    for number, piece in enumerate(pieces):
        found, bound = _in_piece(subproblem, piece, solve, allowance.share(1 / (len(pieces) - number)), is_quick)
        parts += found
        bounds.append(bound)
        if is_stopped():
            bounds.append(-math.inf)
            break
    best, bound = min(parts, key=lambda part: assess(part.subproblem, part.outcome.design)), min(bounds)
    return best.subproblem, replace(
        best.outcome,
        evaluations=sum(part.outcome.evaluations for part in parts),
        bound=bound if math.isfinite(bound) else None,
        proven_infeasible=bound == math.inf,
    )


def _in_piece(
    subproblem: Subproblem, lift: Lift, solve: Solve, allowance: Allowance, is_quick: bool
) -> tuple[list[_Part], float]:
    """Return designs for a range of heads whose price is a line, and a bound on all."""
    study = subproblem.study

    def sized(lift: Lift, rated_m: float, share: float) -> _Part:
        part = replace(subproblem, study=study.with_lift(lift, rated_m))
        return _Part(part, solve(part, allowance.share(share)))

    def are_alike(low_m: float, high_m: float) -> bool:
        return study.with_lift(lift, low_m).menu.offers_the_same(study.with_lift(lift, high_m).menu)

    # With the weakest pipe that any head of the range allows, nothing can be cheaper.
    weakest = sized(lift, lift.least_m, 1 / (_HEADS_TRIED + 1) if study.depends_on_pressure else 1)
    wanted_m = weakest.outcome.design.lift_m
    if weakest.bound == math.inf or is_stopped() or are_alike(lift.least_m, max(wanted_m, lift.least_m)):
        return [weakest], weakest.bound
    steps_m = _class_steps_m(study, lift)
    is_complete = is_quick and len(steps_m) < _MOST_PARTS and not study.catalog.steel
    if is_complete:
        ranges = list(pairwise([lift.least_m, *steps_m, lift.most_m]))
    else:
        lower_m = [step_m for step_m in steps_m if step_m < wanted_m]
        some = np.unique(np.linspace(0, len(lower_m) - 1, (_HEADS_TRIED - 1) * bool(lower_m)).astype(int))
        ranges = [(lift.least_m, most_m) for most_m in (wanted_m, *(lower_m[i] for i in some))]
    parts = []
    for number, (least_m, most_m) in enumerate(ranges):
        parts.append(sized(replace(lift, least_m=least_m, most_m=most_m), most_m, 1 / (len(ranges) - number)))
        if is_stopped():
            return parts, weakest.bound
    is_complete = is_complete and all(are_alike(min(a + 2 * LIFT_STEP_M, b), b) for a, b in ranges)
    return parts, max(weakest.bound, min(part.bound for part in parts) if is_complete else -math.inf)


def _class_steps_m(study: Study, lift: Lift) -> list[float]:
    """Return the heads, within a range, above which some pipe needs the next class."""
    ratings_m = np.unique(study.catalog.rating_m[np.isfinite(study.catalog.rating_m)])
    # The static pressure rises in line with the head, at least at the top of the range.
    spare_m = ratings_m[:, None] - study.static_m(lift.most_m)[study.menu.pipe]
    steps_m = (
        np.unique(
            np.floor((lift.most_m + spare_m / lift.head_factor(0) / study.problem.class_factor) / LIFT_STEP_M + 1e-6)
        )
        * LIFT_STEP_M
    )
    return [round(step_m, 9) for step_m in steps_m.tolist() if lift.least_m < step_m < lift.most_m]
