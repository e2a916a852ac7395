"""The caller's side of a batch: its tables, and sharing it among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Records, read_only
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.lanes import WIDTH

#: So that a thread that is done early finds more to do.
_PARTS_PER_THREAD = 4


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def check_settings(accuracy: float, threads: int | None, max_iterations: int) -> None:
    if not 0 < accuracy < 1 or max_iterations < 1 or (threads is not None and threads < 1):
        raise InputError("The accuracy must lie between 0 and 1; threads and iterations must be at least 1.")


def as_table(values: ArrayLike | None, name: str, count: int | None, width: int, dtype: type = float) -> Records:
    """Return a table with one row, or `count`; or with none, if there are no values."""
    table: Records = np.ascontiguousarray(
        np.empty((0, width)) if values is None else np.atleast_2d(values), dtype=dtype
    )
    if table.ndim != 2 or table.shape[1] != width or not (values is None or count is None or len(table) in (1, count)):
        raise InputError(f"{name} has shape {table.shape}. Give one row a design, of {width} values each.")
    return table


def rows_of(table: Records, part: slice) -> Records:
    return read_only(table[part] if len(table) > 1 else table)


def in_threads(run: Callable[[slice], None], count: int, threads: int) -> None:
    """Call `run` on parts of a batch, each of whole blocks."""
    if min(threads, count // WIDTH) <= 1:
        run(slice(None))
        return
    share = WIDTH * -(-count // (WIDTH * threads * _PARTS_PER_THREAD))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(run, (slice(first, first + share) for first in range(0, count, share))))
