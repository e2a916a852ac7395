"""The goal of a sweep: the least cost at each point, and no looser point dearer than a stricter one."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from epanet_opt.clock import NothingJudged, Overdue, current_clock, is_stopped, now, to_the_end, unless_overdue
from epanet_opt.decisions.design import Design
from epanet_opt.goals.least_cost import size_task
from epanet_opt.goals.sized import Sized
from epanet_opt.goals.sweep import Sweep
from epanet_opt.proposers.attempt import Proposal
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.task import Task
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor
from epanet_opt.search.scheduler import ends_then_halves, run_schedule

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")
#: Where a stricter point's design must be judged anew, this share of the time is kept for that.
_CARRYING_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Point(Generic[_Result]):
    sized: Sized
    #: What the caller made of it.
    result: _Result
    #: The number of the point that the design was found for, from 0.
    found_at: int

    @property
    def cost(self) -> float:
        return self.sized.attempt.cost if self.sized.attempt.holds else math.inf


def size_points(
    sweep: Sweep, request: Request, allowance: Allowance, executor: Executor, describe: Callable[[Sized], _Result]
) -> list[Point[_Result] | None]:
    """Size the points side by side, each with all the evaluations and a share of the time.

    A point for which no time is left is None, unless a stricter point's design serves it.
    """
    for_sizing = allowance if sweep.varies_a_limit else replace(allowance, deadline=_before_carrying(allowance))
    schedule = _Points[_Result](sweep, for_sizing, executor.workers)
    run = partial(_size_point, sweep, request, describe)
    # Each point gives up its own steps when they are overdue. Only on a cluster does Ctrl-C never reach them.
    run_schedule(schedule, run, executor, for_sizing, executor.workers, outlasts_interrupt=executor.is_local)
    points = schedule.points
    if not any(points):
        raise NothingJudged
    cheapest: Point[_Result] | None = None
    for number in sweep.strictest_first:
        own = points[number]
        if cheapest and (own is None or cheapest.cost < own.cost):
            with unless_overdue():
                points[number] = own = _carried(sweep, number, cheapest, own, request, describe)
        if own and own.cost < (cheapest.cost if cheapest else math.inf):
            cheapest = own
    return points


def _before_carrying(allowance: Allowance) -> float:
    return allowance.share(1 - _CARRYING_SHARE).deadline


class _Points(Generic[_Result]):
    """The strictest and the loosest point come first, and then those between, so that any that are done are spread."""

    def __init__(self, sweep: Sweep, allowance: Allowance, workers: int) -> None:
        self._allowance, self._workers = allowance, workers
        self._waiting = [sweep.strictest_first[place] for place in ends_then_halves(len(sweep.numbers))]
        self.points: list[Point[_Result] | None] = [None] * len(sweep.numbers)

    def next_task(self, running: Sequence[tuple[int, Allowance]]) -> tuple[int, Allowance] | None:
        left_s = self._allowance.seconds_left
        if not self._waiting or is_stopped() or (left_s <= 0 and (running or any(self.points))):
            return None
        turns = math.ceil(len(self._waiting) / self._workers)
        return self._waiting.pop(0), replace(self._allowance, deadline=now() + left_s / turns)

    def absorb(self, task: tuple[int, Allowance], result: Point[_Result] | None) -> None:
        self.points[task[0]] = result
        if result is not None:
            current_clock().has_answer = True
        _log.info("Point %d of %d done", sum(map(bool, self.points)), len(self.points))


def _size_point(
    sweep: Sweep, request: Request, describe: Callable[[Sized], _Result], task: tuple[int, Allowance]
) -> Point[_Result] | None:
    number, allowance = task
    try:
        sized = size_task(Task.of(sweep.study(number), request), allowance)
    except Overdue:  # The point was given up before its first verdict.
        return None
    if is_stopped() and not sized.attempt.holds:
        return None
    with to_the_end():
        return Point(sized, describe(sized), number)


def _carried(
    sweep: Sweep,
    number: int,
    stricter: Point[_Result],
    own: Point[_Result] | None,
    request: Request,
    describe: Callable[[Sized], _Result],
) -> Point[_Result] | None:
    """Return the better of a point's own design, and that of a stricter point."""
    if sweep.varies_a_limit:  # EPANET has run the same file, and found the stricter limit met.
        return stricter
    attempt = stricter.sized.attempt
    task = Task.of(sweep.study(number), request)
    menu, theirs = task.study.menu, attempt.subproblem.study
    if theirs.unchambered or attempt.design.segments or not np.array_equal(menu.pipe, theirs.menu.pipe):
        return own
    choices = menu.same_option(theirs.menu, attempt.design.choices)
    if choices.min() < 0:
        return own
    design = Design(choices, lift_m=attempt.design.lift_m)
    judged = task.incumbent.judge(Proposal(task.subproblem, design, attempt.proposal.method))
    if judged is None or not judged.holds or (own and own.cost <= judged.cost):
        return own
    sized = Sized(judged, request.seed, 0)
    return Point(sized, describe(sized), stricter.found_at)
