"""The one scheduler: it hands tasks to the workers, and their results back to a search."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import TimeoutError as FutureTimeout
from typing import Any, Protocol, TypeVar

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import Overdue, give_up_if_overdue, is_stopped
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor, Pending

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_Taken = TypeVar("_Taken", contravariant=True)
#: Waiting in slices lets Ctrl-C through on Windows. Among several tasks, each is looked at this often.
_SLICE_S, _LOOK_S = 0.1, 0.002
#: After Ctrl-C a task has this long to hand in its best. Those on a cluster never hear of it.
_HANDING_IN_S = 1.0


class Schedule(Protocol[_Task, _Taken]):
    """A search that chooses each task from the results so far."""

    def next_task(self, running: Sequence[_Task]) -> _Task | None:
        """Return another task to run beside those that are running, or None if there is to be none for now."""

    def absorb(self, task: _Task, result: _Taken) -> None: ...


def run_schedule(
    schedule: Schedule[_Task, _Result],
    run: Callable[[_Task], _Result],
    executor: Executor,
    allowance: Allowance,
    lag: int,
    *,
    outlasts_interrupt: bool = False,
) -> None:
    """Run a schedule's tasks until it has no more, or until Ctrl-C.

    Without a deadline, each task is chosen from the results of those `lag` places before it, and of no others. That
    makes the search the same on any number of workers. Against the clock no two runs are alike anyway, so the
    freshest results are used. A schedule that `outlasts_interrupt` sees to Ctrl-C itself.
    """
    most_running = executor.workers if allowance.has_deadline else lag
    running: deque[tuple[_Task, Pending[_Result]]] = deque()
    while outlasts_interrupt or not is_stopped():
        while len(running) < most_running:
            task = schedule.next_task([each for each, _ in running])
            if task is None:
                break
            running.append((task, executor.submit(run, task)))
        if not running:
            return
        if allowance.has_deadline:
            _bring_forward_first_done(running)
        if _ends_within(running[0][1], _SLICE_S):
            task, pending = running.popleft()
            schedule.absorb(task, pending.result())
        else:
            give_up_if_overdue()
    for (task, _), result in zip(running, _handed_in(pending for _, pending in running)):
        if result is not None:
            schedule.absorb(task, result)


def run_together(
    run: Callable[..., _Result], arguments: Iterable[Sequence[Any]], executor: Executor
) -> list[_Result | None]:
    """Run a function on each set of arguments. A result is None if Ctrl-C came and it was not handed in."""
    return results_of([executor.submit(run, *each) for each in arguments])


def results_of(every: Sequence[Pending[_Result]]) -> list[_Result | None]:
    """Wait for some tasks, as `run_together` does."""
    results: list[_Result | None] = []
    for pending in every:
        if not _wait_until_stopped(pending):
            break
        results.append(pending.result())
    return results + _handed_in(every[len(results) :])


def _wait_until_stopped(pending: Pending[Any]) -> bool:
    """Wait for a task. Return False if Ctrl-C comes first."""
    while not is_stopped():
        if _ends_within(pending, _SLICE_S):
            return True
        give_up_if_overdue()
    return False


def _ends_within(pending: Pending[Any], seconds: float) -> bool:
    try:
        pending.result(timeout=seconds)
    except FutureTimeout:
        return pending.done()
    return True


def _handed_in(running: Iterable[Pending[_Result]]) -> list[_Result | None]:
    deadline = time.monotonic() + _HANDING_IN_S
    results: list[_Result | None] = []
    for pending in running:
        try:
            has_ended = _ends_within(pending, max(deadline - time.monotonic(), 0))
        except Overdue:
            has_ended = False
        results.append(pending.result() if has_ended else None)
    return results


def _bring_forward_first_done(running: deque[tuple[Any, Pending[Any]]]) -> None:
    """Wait until any task is done, and make that one the first."""
    while len(running) > 1 and not running[0][1].done() and not is_stopped():
        running.rotate()
        time.sleep(_LOOK_S)
        give_up_if_overdue()


def ends_then_halves(count: int) -> Ints:
    """Return an order for some items in a row, in which those that are done at any time are spread along it."""
    place = np.arange(count)
    coarseness = np.where((place == 0) | (place == count - 1), 2 * count, place & -place)
    return np.argsort(-coarseness, kind="stable")
