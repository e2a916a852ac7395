"""The steady-state solver, for one design or very many."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays, read_only
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.kernel import Output, solve_blocks
from epanet_opt.hydraulics.lanes import WIDTH
from epanet_opt.hydraulics.layout import Case, Scratch, make_case, make_scratch
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.hydraulics.topology import reduce_network
from epanet_opt.network import Loading, Network, Status, initial_loading
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: For results that are shown: far below what their last digit needs.
TIGHT_ACCURACY = 1e-8
#: Below this many pipes times designs, a thread costs more to start than it saves.
_WORK_PER_THREAD = 100_000


def available_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@dataclass(frozen=True, eq=False)
class Batch(ReadOnlyArrays):
    """Results by design: heads in the order of `node_ids`, flows in that of `link_ids` (pipes first)."""

    head_m: Floats
    flow_m3_s: Floats
    converged: Bools
    iterations: Ints
    device_state: Ints

    @property
    def is_sound(self) -> Bools:
        """Converged, and with no valve forced open: EPANET would leave that one shut."""
        return np.asarray(self.converged & (self.device_state != int(Status.FORCED_OPEN)).all(axis=1))


@dataclass(frozen=True, eq=False)
class State(ReadOnlyArrays):
    """The hydraulics of one design at one instant."""

    head_m: Floats
    flow_m3_s: Floats
    status: Ints
    converged: bool
    iterations: int


class Solver:
    """Solves a network for any pipe diameters. The ordering and symbolic factorisation are done once.

    `accuracy` is EPANET's: the sum of the last flow changes over the sum of the flows. `threads`
    defaults to all cores. A solver may be shared between threads.
    """

    def __init__(
        self,
        network: Network,
        accuracy: float = 1e-3,
        *,
        threads: int | None = None,
        max_iterations: int = 200,
    ) -> None:
        if not 0 < accuracy < 1 or max_iterations < 1 or (threads is not None and threads < 1):
            raise InputError("The accuracy must lie between 0 and 1; threads and iterations must be at least 1.")
        self.network = network
        self.accuracy = accuracy
        self._threads = threads or available_cores()
        self._max_iterations = max_iterations
        self.topology = reduce_network(network, may_have_outlet(network))
        self._initial = initial_loading(network)
        self._cases: WeakKeyDictionary[Loading, Case] = WeakKeyDictionary()
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a solver be sent to another process, where it is built anew."""
        return partial(Solver, threads=self._threads, max_iterations=self._max_iterations), (
            self.network,
            self.accuracy,
        )

    def solve_batch(
        self,
        diameters_m: ArrayLike,
        *,
        roughness: ArrayLike | None = None,
        loading: Loading | None = None,
        start_m3_s: ArrayLike | None = None,
    ) -> Batch:
        """Solve each row of `diameters_m` (designs x pipes). A diameter of zero closes its pipe.

        `roughness` and the starting flows `start_m3_s` have one row for all designs, or one each.
        The loading defaults to time zero. A design that does not converge, or has a negative or
        non-finite diameter, is flagged in `converged` and does not affect the others.
        """
        network = self.network
        diameter_m = _table(diameters_m, "diameters_m", None, network.n_pipes)
        count = len(diameter_m)
        wall = _table(network.roughness if roughness is None else roughness, "roughness", count, network.n_pipes)
        start = np.empty((0, 0)) if start_m3_s is None else _table(start_m3_s, "start_m3_s", count, network.n_links)
        case = self._case(loading or self._initial)
        out = Output(
            np.empty((count, network.n_nodes)),
            np.empty((count, network.n_links)),
            np.empty((count, len(case.devices)), dtype=np.int8),
            np.empty(count, dtype=np.int32),
            np.empty(count, dtype=bool),
        )

        def run(part: slice) -> None:
            sizes, walls, starts = (read_only(x[part] if len(x) > 1 else x) for x in (diameter_m, wall, start))
            limits, results = (float(self.accuracy), self._max_iterations), Output._make(x[part] for x in out)
            solve_blocks(case, self.topology.pattern, self._scratch(case), sizes, walls, starts, *limits, results)

        threads = min(self._threads, count * network.n_links // _WORK_PER_THREAD, count // WIDTH)
        if threads <= 1:
            run(slice(None))
        else:
            share = WIDTH * -(-count // (WIDTH * threads * 4))
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(run, (slice(first, first + share) for first in range(0, count, share))))
        return Batch(out.head_m, out.flow_m3_s, out.converged, out.iterations, out.device_state)

    def solve(
        self,
        diameters_m: ArrayLike | None = None,
        *,
        roughness: ArrayLike | None = None,
        loading: Loading | None = None,
    ) -> State:
        """Solve one design, by default the network as it is."""
        diameter_m = np.asarray(self.network.diameter_m if diameters_m is None else diameters_m, dtype=float)
        batch = self.solve_batch(diameter_m, roughness=roughness, loading=loading)
        status = (loading or self._initial).status.copy()
        status[self.topology.device_link] = batch.device_state[0]
        status[: self.network.n_pipes][diameter_m < PLACEHOLDER_DIAMETER_M] = Status.CLOSED
        return State(batch.head_m[0], batch.flow_m3_s[0], status, bool(batch.converged[0]), int(batch.iterations[0]))

    def _case(self, loading: Loading) -> Case:
        if loading not in self._cases:
            self._cases[loading] = make_case(self.network, self.topology, loading)
        return self._cases[loading]

    def _scratch(self, case: Case) -> Scratch:
        by_outlets: dict[int, Scratch] = vars(self._local).setdefault("scratch", {})
        if len(case.outlets) not in by_outlets:
            by_outlets[len(case.outlets)] = make_scratch(self.network, self.topology, len(case.outlets))
        return by_outlets[len(case.outlets)]


def _table(values: ArrayLike, name: str, count: int | None, width: int) -> Floats:
    table = np.ascontiguousarray(np.atleast_2d(values), dtype=np.float64)
    if table.ndim != 2 or table.shape[1] != width or (count is not None and len(table) not in (1, count)):
        raise InputError(f"{name} has shape {table.shape}. Give one row a design, of {width} values each.")
    return table
