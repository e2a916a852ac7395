"""The linear solve inside each Newton step, for a block of designs."""

from epanet_opt.arrays import Floats, Ints
from epanet_opt.hydraulics.jit import helper
from epanet_opt.hydraulics.lanes import load, store
from epanet_opt.hydraulics.ordering import Pattern


@helper
def solve_linear(pattern: Pattern, conductance: Floats, rhs: Floats, inverse: Floats, entry_of: Ints) -> None:
    """Replace `rhs` by the solution of the network of conductances (LDL' on a graph Laplacian).

    `conductance` holds the factor's entries, then each row's conductance to fixed heads. A pivot is
    the sum of its conductances and is never found by subtraction, so an open valve next to a closed
    pipe, fifteen orders of magnitude apart, loses no accuracy.
    """
    start, row = pattern.column_start, pattern.row
    size, grounds = len(start) - 1, len(row)
    for column in range(size):
        for entry in range(start[column], start[column + 1]):
            entry_of[row[entry]] = entry
        ground, load_m3_s = load(conductance, grounds + column), load(rhs, column)
        for k in range(pattern.row_start[column], pattern.row_start[column + 1]):
            earlier, own = pattern.row_column[k], pattern.row_entry[k]
            share = load(conductance, own) * load(inverse, earlier)
            ground += share * load(conductance, grounds + earlier)
            load_m3_s += share * load(rhs, earlier)
            for entry in range(own + 1, start[earlier + 1]):
                target = entry_of[row[entry]]
                store(conductance, target, load(conductance, target) + share * load(conductance, entry))
        store(conductance, grounds + column, ground)
        store(rhs, column, load_m3_s)
        for entry in range(start[column], start[column + 1]):
            ground += load(conductance, entry)
        store(inverse, column, 1.0 / ground)
    for column in range(size - 1, -1, -1):
        total = load(rhs, column)
        for entry in range(start[column], start[column + 1]):
            total += load(conductance, entry) * load(rhs, row[entry])
        store(rhs, column, total * load(inverse, column))
