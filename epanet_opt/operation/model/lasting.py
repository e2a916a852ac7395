"""Whether a plan lasts: its limits, over the long run."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epanet_opt.epanet import Run
from epanet_opt.limits.failures import Failure
from epanet_opt.operation.model import failures
from epanet_opt.operation.model.replay import supplied_by_period_m3
from epanet_opt.operation.model.setup import Operation
from epanet_opt.verification.long_run import LongRun, rows_by_day, run_on


def run_plan_on(operation: Operation, replayed: Run, is_own: bool) -> LongRun | None:
    """Run a plan's file on, in the engine that replayed it. The model's own controls may leave a pump idle."""
    # Each repeat is followed by the next, which may differ, and not by itself.
    operation = replace(operation, problem=operation.problem.replace(starts_wrap=False))
    return run_on(replayed.network, replayed.engine, partial(_failures, operation, is_own))


def _failures(operation: Operation, is_own: bool, stretch: Run) -> Iterator[Failure]:
    yield from failures.level_failures(operation, stretch)
    for rows in rows_by_day(stretch):
        yield from failures.pressure_failures(operation, stretch, rows)
        yield from failures.pump_flow_failures(operation, stretch.part(slice(rows[0], rows[-1] + 1)))
    for start_s, repeat in _repeats(stretch, operation.horizon_s):
        if not is_own:
            yield from failures.idle_pumps(operation, repeat)
        # The limits by period count their time from the start of the plan.
        as_first = replace(repeat, time_s=(repeat.time_s - start_s).clip(0, operation.horizon_s))
        supplied_m3 = supplied_by_period_m3(operation, as_first)
        for failure in (
            *failures.supply_failures(operation, as_first, supplied_m3),
            *failures.switching_failures(operation, as_first),
        ):
            yield failure._replace(time_s=start_s + failure.time_s)


def _repeats(stretch: Run, horizon_s: int) -> Iterator[tuple[int, Run]]:
    """Yield the start of each repeat of the plan in a stretch, and the rows that cover it."""
    time_s = stretch.time_s
    for start_s in range(int(time_s[0]) // horizon_s * horizon_s, int(time_s[-1]), horizon_s):
        first = max(int(np.searchsorted(time_s, start_s, "right")) - 1, 0)
        last = int(np.searchsorted(time_s, start_s + horizon_s))
        yield start_s, stretch.part(slice(first, last + 1))
