"""Names for the array types, and the base of the frozen records that hold arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Records = NDArray[Any]


def read_only(array: Records) -> Records:
    """Return a read-only view. Numba would compile a function twice, for writable arrays and for these."""
    view = array.view()
    view.flags.writeable = False
    return view


class ReadOnlyArrays:
    """Makes the arrays of a frozen dataclass read-only too."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
