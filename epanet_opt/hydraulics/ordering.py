"""The order of elimination and the pattern of the factor, found once for a network."""

from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Ints


class Pattern(NamedTuple):
    """The strictly lower triangle of the factor, by columns."""

    column_start: Ints
    #: The row of each entry, rising within a column.
    row: Ints
    #: For each row, the entries that it holds in earlier columns, and where those columns end.
    row_start: Ints
    row_entry: Ints
    row_column: Ints


def analyse(size: int, first: Ints, second: Ints) -> tuple[Ints, Pattern]:
    """Return each unknown's place in the elimination, and the pattern, for a graph given by its edges."""
    place = _minimum_degree(size, first, second)
    below: list[set[int]] = [set() for _ in range(size)]
    for a, b in zip(place[first].tolist(), place[second].tolist()):
        below[min(a, b)].add(max(a, b))
    height = [0] * size
    for earlier, entries in enumerate(below):
        if entries:
            parent = min(entries)
            below[parent] |= entries
            below[parent].discard(parent)
            height[parent] = max(height[parent], height[earlier] + 1)

    # Taking the elimination tree level by level gives the same fill, and lets the processor overlap
    # neighbouring columns, as they no longer wait for each other.
    by_level = np.argsort(np.argsort(height, kind="stable"))
    counts = [len(entries) for entries in below]
    column = by_level[np.repeat(np.arange(size), counts)]
    row = by_level[np.fromiter((entry for entries in below for entry in entries), int, sum(counts))]
    by_column = np.lexsort((row, column))
    column, row = column[by_column], row[by_column]
    by_row = np.argsort(row, kind="stable")
    bounds = np.arange(size + 1)
    arrays = (
        np.searchsorted(column, bounds),
        row,
        np.searchsorted(row[by_row], bounds),
        by_row,
        column[by_row],
    )
    return by_level[place], Pattern(*(array.astype(np.uint32) for array in arrays))


def entry_index(pattern: Pattern, first: Ints, second: Ints) -> Ints:
    """Return where the factor stores the entries that join pairs of rows."""
    size = len(pattern.column_start) - 1
    keys = np.repeat(np.arange(size), np.diff(pattern.column_start)) * size + pattern.row
    return np.asarray(np.searchsorted(keys, np.minimum(first, second) * size + np.maximum(first, second)))


def _minimum_degree(size: int, first: Ints, second: Ints) -> Ints:
    if size < 32:  # Any order will do, and SciPy takes longer to import than such a network to solve.
        degree = np.bincount(np.concatenate([first, second]), minlength=size)
        return np.argsort(np.argsort(degree, kind="stable"))
    from scipy import sparse
    from scipy.sparse.linalg import splu

    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    links = links + links.T
    laplacian = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1) - links)
    factor = splu(laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.asarray(factor.perm_c, dtype=int)
