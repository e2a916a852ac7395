"""Linear and mixed-integer programmes: put together from arrays, and solved by HiGHS."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from epanet_opt.arrays import Floats, Ints
from epanet_opt.clock import is_stopped
from epanet_opt.errors import EngineError

#: An LP with fewer coefficients ends soon enough without asking, at each pivot, whether to stop.
_QUICK_ENTRIES = 200_000
#: While HiGHS runs, we look for Ctrl-C this often.
_SLICE_S = 0.2


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    objective: float
    #: No solution can cost less. It equals the objective when that is proven optimal.
    bound: float
    is_optimal: bool
    _raw: Any
    #: Give this to the next `solve` of a programme of the same shape, to start warm.
    basis: Any

    @property
    def row_duals(self) -> Floats:
        return np.array(self._raw.row_dual)

    @property
    def column_duals(self) -> Floats:
        return np.array(self._raw.col_dual)


class Programme:
    """A minimisation. Columns and rows are added in blocks of any shape; their indices come back in that shape."""

    def __init__(self) -> None:
        self._columns: list[list[Floats]] = []
        self._rows: list[list[Floats]] = []
        self._entries: list[list[Floats]] = []
        self.n_columns = self.n_rows = 0
        #: Whether the last `solve` proved that there is no solution, as opposed to running out of time.
        self.proven_infeasible = False
        self.interrupted = False

    def columns(
        self, cost: ArrayLike, low: ArrayLike = 0.0, high: ArrayLike = math.inf, integer: ArrayLike = False
    ) -> Ints:
        block = np.broadcast_arrays(cost, low, high, integer)
        self._columns.append([part.ravel() for part in block])
        self.n_columns += block[0].size
        return np.arange(self.n_columns - block[0].size, self.n_columns).reshape(block[0].shape)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        block = np.broadcast_arrays(low, high)
        self._rows.append([part.ravel() for part in block])
        self.n_rows += block[0].size
        return np.arange(self.n_rows - block[0].size, self.n_rows).reshape(block[0].shape)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Add coefficients. The three broadcast together, and repeated places add up."""
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def require(self, low: ArrayLike, high: ArrayLike, *terms: tuple[Ints, ArrayLike]) -> Ints:
        """Add rows that hold a sum of (columns, coefficients) terms between bounds, shaped as the first term."""
        rows = self.rows(np.broadcast_to(low, np.shape(terms[0][0])), high)
        for columns, values in terms:
            self.put(rows, columns, values)
        return rows

    def elastic(self, rows: Ints, sign: float, penalty: ArrayLike) -> Ints:
        """Let rows be broken at a price: sign +1 helps a row up to its lower bound, -1 down to its upper."""
        columns = self.columns(np.broadcast_to(penalty, rows.shape))
        self.put(rows, columns, sign)
        return columns

    def solve(
        self,
        *,
        basis: Any = None,
        seconds: float = math.inf,
        gap: float = 0.0,
        nodes: int | None = None,
        start: tuple[Ints, Floats] | None = None,
        held: Solution | None = None,
    ) -> Solution | None:
        """Return the best solution found, if any. `start` gives known good values of some columns.

        With `held`, the integers keep their values in that solution. What remains is an LP, which has duals.
        """
        cost, low, high, integer = (np.concatenate(part).astype(float) for part in zip(*self._columns))
        row_low, row_high = (np.concatenate(part).astype(float) for part in zip(*self._rows))
        row, column, value = (np.concatenate(part) for part in zip(*self._entries))
        matrix = sparse.csc_array((value.astype(float), (row, column)), shape=(self.n_rows, self.n_columns))
        if held is not None:
            low, high = (np.where(integer > 0, held.values.round(), bound) for bound in (low, high))
            integer[:] = 0
        is_mixed = bool(integer.any())
        highs = highspy.Highs()
        options = {"output_flag": False, "threads": 1, "time_limit": max(seconds, 0.01), "mip_rel_gap": gap}
        if nodes is not None:
            options |= {"mip_max_nodes": nodes, "mip_allow_restart": False}
        for name, setting in options.items():
            highs.setOptionValue(name, setting)
        shape = (
            self.n_columns,
            self.n_rows,
            matrix.nnz,
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
        )
        indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        model = 0.0, cost, low, high, row_low, row_high, *indices, matrix.data, integer.astype(np.int32)
        if highs.passModel(*shape, *model) == highspy.HighsStatus.kError:
            raise EngineError(
                "HiGHS refuses a programme. Look for an extreme value among the sizes, prices and limits."
            )
        if basis is not None and not is_mixed:
            highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Exact weights cost more than a warm solve.
            highs.setBasis(basis)
        if start is not None and is_mixed:
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1].astype(float))
        if threading.current_thread() is threading.main_thread():
            _run_aside(highs, is_mixed)
        else:
            _run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        self.proven_infeasible = status == highspy.HighsModelStatus.kInfeasible
        is_optimal = status == highspy.HighsModelStatus.kOptimal
        if not (is_optimal or (is_mixed and info.primal_solution_status == highspy.kSolutionStatusFeasible)):
            return None
        raw, objective = highs.getSolution(), info.objective_function_value
        bound = info.mip_dual_bound if is_mixed else objective
        return Solution(
            np.array(raw.col_value), objective, bound, is_optimal, raw, None if is_mixed else highs.getBasis()
        )


def _run(highs: Any) -> None:
    """Solve. A failure is tried again from cold, on whatever threads HiGHS has already, and is then an error."""
    if highs.run() != highspy.HighsStatus.kError:
        return
    highs.clearSolver()
    highs.setOptionValue("threads", 0)
    highs.setOptionValue("presolve", "off")
    if highs.run() == highspy.HighsStatus.kError:
        raise EngineError(
            f"HiGHS failed ({highs.modelStatusToString(highs.getModelStatus())}). "
            "Look for an extreme value among the sizes, prices and limits."
        )


def _run_aside(highs: Any, is_mixed: bool) -> None:
    """Solve in another thread, so that Ctrl-C can end a MILP with its best so far.

    HiGHS fixes its number of threads for each thread that calls it. One of our own keeps a script's number apart.
    """
    stop = threading.Event()
    callback = highs.cbMipInterrupt if is_mixed else highs.cbSimplexInterrupt
    if is_mixed or highs.getNumNz() > _QUICK_ENTRIES:
        callback.subscribe(lambda event: event.interrupt(stop.is_set()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(_run, highs)
        try:
            while not wait([running], timeout=_SLICE_S).done and not is_stopped():
                pass
        finally:
            stop.set()
    running.result()
