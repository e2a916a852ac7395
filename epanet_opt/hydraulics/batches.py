"""The caller's side of a batch: its tables, and sharing it among threads."""

import os
import sys
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Bools, Floats, Records, read_only
from epanet_opt.errors import InputError, listing
from epanet_opt.hydraulics.lanes import WIDTH
from epanet_opt.network import Network
from epanet_opt.network.integrity import check_network

#: So that a thread that is done early finds more to do.
_PARTS_PER_THREAD = 4
#: The kernel may count iterations in single precision, where a count far beyond this would never be reached.
_MOST_ITERATIONS = 10_000_000


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def check_settings(network: Network, accuracy: float, threads: int | None, max_iterations: int) -> None:
    """Refuse what a solver or a simulator cannot be built from."""
    check_network(network)
    if not isinstance(accuracy, Real) or not 0 < accuracy < 1:
        raise InputError(f"The accuracy must lie between 0 and 1, not {accuracy!r}.")
    check_count("max_iterations", max_iterations, _MOST_ITERATIONS)
    if threads is not None:
        check_count("threads", threads)


def check_count(name: str, count: float, most: int = sys.maxsize) -> None:
    """Refuse anything but a whole number from 1 to `most`."""
    if not isinstance(count, Real) or not count >= 1 or count % 1:
        raise InputError(f"{name} must be a whole number, of at least 1, not {count!r}.")
    if count > most:
        raise InputError(f"{name} must be at most {most:,}, not {count!r}.")


def as_numbers(values: ArrayLike, name: str) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers in SI, in rows of equal length.") from None


def as_table(values: ArrayLike | None, name: str, width: int) -> Floats:
    """Return a table of any number of rows; of none, if there are no values."""
    table = np.empty((0, width)) if values is None else np.atleast_2d(as_numbers(values, name))
    if table.ndim != 2 or table.shape[1] != width:
        raise InputError(f"{name} has shape {np.shape(values)}. Give one row a design, of {width} values each.")  # type: ignore[arg-type]
    if table.flags.c_contiguous and table.flags.aligned:
        return table
    return table.copy()


def closed_table(closed: ArrayLike | None, n_links: int) -> Bools:
    table = as_table(closed, "closed, which is true or false by link_ids,", n_links)
    if table.size and ((table != 0) & (table != 1)).any():
        raise InputError("closed must be true or false for each link, in the order of link_ids.")
    return table.astype(bool)


def count_rows(tables: Mapping[str, Records]) -> int:
    """Return the number of designs, where each table has a row for each, one for all, or none."""
    several = {name: len(table) for name, table in tables.items() if len(table) > 1}
    if len(set(several.values())) > 1:
        counts = listing(f"{name} has {rows}" for name, rows in several.items())
        raise InputError(f"The tables differ in their rows: {counts}. Give each one row a design, or one for all.")
    return max(several.values(), default=1)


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
