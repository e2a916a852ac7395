"""EPANET's results, and the signs that they are no reference."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.epanet.libraries import Engine
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Loading, Network, Status, bore_area_m2, demands_at, initial_loading
from epanet_opt.network.isolation import LEAST_LIFT_M, shut_off
from epanet_opt.units import ADRIFT_M, PLACEHOLDER_DIAMETER_M, show_clock


class LinkState(IntEnum):
    """As EPANET numbers them."""

    TOO_HIGH = 0
    AT_TANK_LIMIT = 1
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4
    BEYOND_CURVE = 5
    SHORT_OF_FLOW = 6
    SHORT_OF_PRESSURE = 7


_STATUS_OF_STATE = np.array(
    [*[Status.SHUT] * 2, Status.CLOSED, Status.OPEN, Status.ACTIVE, *[Status.OPEN] * 2, Status.FORCED_OPEN], np.int8
)
#: EPANET rounds the time at which a tank fills or empties to the second, so about this much flow may go astray.
_ROUNDED_S = 2
#: An instant has no length. If it has a tank at its limit, it is taken to last this long.
_INSTANT_S, _AT_LIMIT_M = 60, 1e-6
#: Less water than this is rounding.
_NOTICEABLE_M3 = 0.005


@dataclass(frozen=True, eq=False)
class Run(ReadOnlyArrays):
    """EPANET's results in SI, one row for each time step or scenario."""

    network: Network
    engine: Engine
    time_s: Ints
    relative_error: Floats
    #: Whether the flows met a tight accuracy, or else the heads had stopped moving.
    converged: Bools
    head_m: Floats
    flow_m3_s: Floats
    #: A `LinkState` for each link.
    state: Ints
    #: For the pumps and valves.
    setting: Floats
    #: For the pumps: the electrical power.
    power_kw: Floats

    #: Whether the rows are the steps of one simulation.
    is_simulation: bool = False
    #: For each row of a loading case: the links that rules would switch one rule step later.
    ruled: tuple[tuple[int, ...], ...] = ()
    #: Why this engine was trusted, if it is not the usual one.
    note: str = ""
    #: By node: the most by which EPANET's rounding still moves its head, where that is over a centimetre.
    wavering_m: Floats = field(default_factory=lambda: np.zeros(0))
    #: How long EPANET took over it, by the wall clock.
    solving_s: float = 0.0

    def part(self, rows: slice) -> "Run":
        """Return some consecutive rows of a simulation."""
        by_row = "time_s", "relative_error", "converged", "head_m", "flow_m3_s", "state", "setting", "power_kw", "ruled"
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    @cached_property
    def status(self) -> Ints:
        status: Ints = _STATUS_OF_STATE[self.state]
        return status

    @cached_property
    def fed_head_m(self) -> Floats:
        """The heads, with NaN where a node is shut off."""
        network = self.network
        # Rows are alike if their statuses are, and the heads across their pumps and valves are in the same ranges.
        devices = slice(network.n_pipes, None)
        lift_m = self.head_m[:, network.end_node[devices]] - self.head_m[:, network.start_node[devices]]
        lift_range = np.digitize(lift_m, [-ADRIFT_M, LEAST_LIFT_M, ADRIFT_M]).astype(np.int8)
        head_m = self.head_m.copy()
        known: dict[bytes, Ints] = {}
        for row, status, ranges in zip(head_m, self.status, lift_range):
            if (key := status.tobytes() + ranges.tobytes()) not in known:
                known[key] = np.flatnonzero(shut_off(network, status, row))
            if len(known[key]):
                row[known[key]] = np.nan
        return head_m

    @property
    def lowest_head_m(self) -> Floats:
        """By node: the least over the rows in which it is fed; infinite if there are none."""
        return np.asarray(np.fmin.reduce(self.fed_head_m, axis=0, initial=np.inf))

    @property
    def tank_level_m(self) -> Floats:
        """Rows x tanks."""
        nodes = [tank.node for tank in self.network.tanks]
        return self.head_m[:, nodes] - self.network.elevation_m[nodes]

    @property
    def velocity_m_s(self) -> Floats:
        """Rows x pipes; zero in a placeholder."""
        bore_m = np.where(self.network.diameter_m < PLACEHOLDER_DIAMETER_M, np.inf, self.network.diameter_m)
        return np.asarray(abs(self.flow_m3_s[:, : len(bore_m)]) / bore_area_m2(bore_m))

    @property
    def emitted_m3_s(self) -> Floats:
        """Rows x junctions: what flows out of the emitters."""
        network = self.network
        pressure_m = np.nan_to_num(self.fed_head_m - network.elevation_m)[:, : network.n_junctions]
        return np.asarray(network.emitter_m3_s * pressure_m.clip(min=0) ** network.options.emitter_exponent)

    @property
    def step_s(self) -> Ints:
        """How long each row of a whole simulation lasts."""
        return np.diff(self.time_s, append=self.time_s[-1])

    @property
    def mean_flow_m3_s(self) -> Floats:
        """By link: the net volume carried over the duration, as a flow; or that in the first row."""
        if self.is_simulation and (duration_s := self.network.times.duration_s):
            return np.asarray(self.step_s @ self.flow_m3_s / duration_s)
        return np.asarray(self.flow_m3_s[0])

    @property
    def source_inflow_m3_s(self) -> Floats:
        """By reservoir and tank: what it so receives."""
        return self.network.outflow_m3_s(self.mean_flow_m3_s)[self.network.n_junctions :]

    def loading(self, row: int) -> Loading:
        """Return what EPANET's clock had set at a row, for our solver to solve."""
        network, time_s = self.network, int(self.time_s[row])
        if time_s == 0:
            return initial_loading(network)
        setting = np.concatenate([np.zeros(network.n_pipes), self.setting[row]])
        kind, state = network.link_kind, self.status[row]
        status = np.where((state == Status.CLOSED) & (kind != LinkKind.CHECK_VALVE), Status.CLOSED, Status.OPEN)
        # EPANET reports no setting for a valve that was told to open or close.
        regulating = (kind > LinkKind.PUMP) & (kind != LinkKind.GPV) & ((setting > 0) | (state == Status.ACTIVE))
        never_told = ~np.isin(np.arange(network.n_links), [order.link for order in network.orders])
        status[regulating | (never_told & (network.status == Status.ACTIVE))] = Status.ACTIVE
        status[(kind == LinkKind.PUMP) & (setting == 0)] = Status.CLOSED
        return Loading(
            time_s,
            demands_at(network, time_s),
            self.head_m[row, network.n_junctions :].copy(),
            status,
            setting,
            network.pressure_controls,
        )


def false_storage(run: Run) -> list[str]:
    """Say which tanks EPANET goes on filling when they are full, or drawing on when they are empty."""
    network, found = run.network, []
    step_s = run.step_s if run.is_simulation else np.zeros(len(run.time_s))
    inflow_m3_s = run.flow_m3_s @ network.incidence([tank.node for tank in network.tanks])
    for tank, level_m, inflow in zip(network.tanks, run.tank_level_m.T, inflow_m3_s.T):
        volume_m3, name = np.array([*map(tank.volume_m3, level_m)]), network.node_ids[tank.node]
        for limit_m, sign, words in (
            (tank.max_level_m, 1, say("into the full")),
            (tank.min_level_m, -1, say("out of the empty")),
        ):
            lasts_s = np.where((step_s == 0) & (abs(level_m - limit_m) < _AT_LIMIT_M), _INSTANT_S, step_s - _ROUNDED_S)
            beyond_m3 = (sign * inflow).clip(min=0) * lasts_s - abs(tank.volume_m3(limit_m) - volume_m3)
            if (rows := beyond_m3 > _NOTICEABLE_M3).any() and not (sign > 0 and tank.can_overflow):
                amount = network.units.show(beyond_m3[rows].sum(), "volume") if run.is_simulation else say("water")
                found.append(
                    say(
                        "lets {amount} flow {words} tank {name}, from {time}",
                        amount=amount,
                        words=words,
                        name=name,
                        time=show_clock(run.time_s[rows.argmax()]),
                    )
                )
    return found


def doubts(run: Run) -> list[str]:
    """Return the reasons for which a run is no reference, each as what EPANET does."""
    when = show_clock(run.time_s[run.converged.argmin()])
    return [say("does not converge at {when}", when=when)] * (not run.converged.all()) + false_storage(run)
