"""The steady-state solver, for one design or very many."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.batches import (
    as_numbers,
    as_table,
    available_cores,
    check_settings,
    closed_table,
    count_rows,
    in_threads,
    rows_of,
)
from epanet_opt.hydraulics.kernel import SOLVE_BLOCKS, Boundary, DesignTables, Output
from epanet_opt.hydraulics.layout import Equations, Scratch, make_equations, make_scratch
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.hydraulics.topology import Topology, reduce_network
from epanet_opt.network import Loading, Network, Status, initial_loading
from epanet_opt.network.integrity import check_loading
from epanet_opt.network.loading import full_and_empty
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: For results that are shown: far below what their last digit needs.
TIGHT_ACCURACY = 1e-8
#: Below this many pipes times designs, a thread costs more to start than it saves.
_WORK_PER_THREAD = 100_000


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
        check_settings(network, accuracy, threads, max_iterations)
        self.network = network
        self.accuracy = accuracy
        self._threads = int(threads or available_cores())
        self._max_iterations = int(max_iterations)
        self.topology = reduce_network(network, may_have_outlet(network))
        self._initial = initial_loading(network)
        self._known: WeakKeyDictionary[Loading, dict[bool, tuple[Equations, Boundary]]] = WeakKeyDictionary()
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
        demand_m3_s: ArrayLike | None = None,
        closed: ArrayLike | None = None,
        source_head_m: ArrayLike | None = None,
        fire_m3_s: ArrayLike | None = None,
    ) -> Batch:
        """Solve each row of `diameters_m` (designs x pipes). A diameter of zero closes its pipe.

        The loading defaults to time zero. `demand_m3_s` (by junction) replaces its demands, `closed` (by link) takes
        links out of service, and `source_head_m` (by reservoir and tank) replaces its heads, though not which tanks are
        full or empty. `fire_m3_s` (by junction) is the part of a pressure-driven demand that is drawn in full.
        Every table has one row for all designs, or one each. A design that does not converge, or has a
        negative or non-finite diameter, is flagged in `converged` and does not affect the others.
        """
        network = self.network
        loading = self._initial if loading is None else loading
        if not isinstance(loading, Loading) or loading not in self._known:
            check_loading(network, loading)
        if fire_m3_s is None and demand_m3_s is None:
            fire_m3_s = loading.fire_m3_s
        designs = DesignTables(
            as_table(diameters_m, "diameters_m", network.n_pipes),
            as_table(network.roughness if roughness is None else roughness, "roughness", network.n_pipes),
            as_table(loading.demand_m3_s if demand_m3_s is None else demand_m3_s, "demand_m3_s", network.n_junctions),
            as_table(start_m3_s, "start_m3_s", network.n_links),
            closed_table(closed, network.n_links),
            as_table(source_head_m, "source_head_m", network.n_nodes - network.n_junctions),
            as_table(fire_m3_s if network.options.pressure_driven else None, "fire_m3_s", network.n_junctions),
        )
        count = count_rows(designs._asdict()) if all(map(len, designs[:3])) else 0
        if len(designs.diameter_m) != count:
            designs = designs._replace(diameter_m=np.repeat(designs.diameter_m[:1], count, axis=0))
        equations, boundary = self._arguments(loading, any_demand=demand_m3_s is not None)
        out = Output(
            np.empty((count, network.n_nodes)),
            np.empty((count, network.n_links)),
            np.empty((count, len(equations.devices)), dtype=np.int8),
            np.empty(count, dtype=np.int32),
            np.empty(count, dtype=bool),
        )

        def run(part: slice) -> None:
            given, results = DesignTables._make(rows_of(x, part) for x in designs), Output._make(x[part] for x in out)
            scratch = self._scratch(equations)
            SOLVE_BLOCKS[scratch.wall.dtype.name](equations, self.topology.pattern, scratch, boundary, given, results)

        in_threads(run, count, min(self._threads, count * network.n_links // _WORK_PER_THREAD))
        return Batch(out.head_m, out.flow_m3_s, out.converged, out.iterations, out.device_state)

    def solve(
        self,
        diameters_m: ArrayLike | None = None,
        *,
        roughness: ArrayLike | None = None,
        loading: Loading | None = None,
    ) -> State:
        """Solve one design, by default the network as it is."""
        diameter_m = as_numbers(self.network.diameter_m if diameters_m is None else diameters_m, "diameters_m")
        batch = self.solve_batch(diameter_m, roughness=roughness, loading=loading)
        if len(batch.converged) != 1:
            raise InputError(f"solve takes one design, not {len(batch.converged)}. Use solve_batch.")
        status = (loading or self._initial).status.copy()
        status[self.topology.device_link] = batch.device_state[0]
        status[: self.network.n_pipes][diameter_m.ravel() < PLACEHOLDER_DIAMETER_M] = Status.CLOSED
        return State(batch.head_m[0], batch.flow_m3_s[0], status, bool(batch.converged[0]), int(batch.iterations[0]))

    def _arguments(self, loading: Loading, any_demand: bool) -> tuple[Equations, Boundary]:
        known = self._known.setdefault(loading, {})
        if any_demand not in known:
            may_draw, limits = (loading.demand_m3_s > 0) | any_demand, (self.accuracy, self._max_iterations)
            equations = make_equations(self.network, self.topology, loading, may_draw, *limits)
            known[any_demand] = equations, _boundary(self.network, self.topology, loading)
        return known[any_demand]

    def _scratch(self, equations: Equations) -> Scratch:
        by_outlets: dict[int, Scratch] = vars(self._local).setdefault("scratch", {})
        if len(equations.outlets) not in by_outlets:
            by_outlets[len(equations.outlets)] = make_scratch(self.network, self.topology, equations)
        return by_outlets[len(equations.outlets)]


def _boundary(network: Network, topology: Topology, loading: Loading) -> Boundary:
    row_head_m = np.full(len(topology.row_node), float(loading.source_head_m.max()))
    row_head_m[len(row_head_m) - len(loading.source_head_m) :] = loading.source_head_m
    closed = loading.status == Status.CLOSED
    closed[topology.device_link] = False  # A device's state can change, so it is kept by design.
    full, empty = np.zeros((2, network.n_nodes), dtype=bool)
    full[network.n_junctions :], empty[network.n_junctions :] = full_and_empty(network, loading.source_head_m)
    start, end = network.start_node[topology.device_link], network.end_node[topology.device_link]
    return Boundary(
        row_head_m, np.flatnonzero(closed), np.column_stack([empty[start] | full[end], full[start] | empty[end]])
    )
