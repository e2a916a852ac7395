"""The immutable model of a network, as arrays in SI units.

Nodes are the junctions, then the reservoirs and tanks ("sources") in file order. Links are the
pipes, then the pumps, then the valves.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays, read_only
from epanet_opt.errors import InputError, suggestion
from epanet_opt.units import HOUR_S, MM_M, Units

Curve = tuple[tuple[float, float], ...]
NO_PATTERN = -1


class Friction(IntEnum):
    HAZEN_WILLIAMS = 0
    DARCY_WEISBACH = 1
    CHEZY_MANNING = 2
    COLEBROOK_WHITE = 3


class LinkKind(IntEnum):
    PIPE = 0
    CHECK_VALVE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Status(IntEnum):
    """What a link is doing. A file or a control can ask only for the first three."""

    CLOSED = 0
    OPEN = 1
    #: A valve that follows its setting.
    ACTIVE = 2
    #: Open, but stopped for now by a full or empty tank, or by too high a lift.
    SHUT = 3
    #: A PSV that cannot hold its setting, because nothing else feeds the demand beyond it.
    FORCED_OPEN = 4


@dataclass(frozen=True)
class Tank:
    node: int
    initial_level_m: float
    min_level_m: float
    max_level_m: float
    area_m2: float
    #: Level in m against volume in m3; empty for a cylinder.
    volume_curve: Curve
    can_overflow: bool

    @property
    def mean_area_m2(self) -> float:
        depth_m = self.max_level_m - self.min_level_m
        return self.volume_m3(self.max_level_m) / depth_m if depth_m > 0 else max(self.area_m2, 1.0)

    def volume_m3(self, level_m: float) -> float:
        """Return the volume between the minimum level and this one."""
        if not self.volume_curve:
            return self.area_m2 * (level_m - self.min_level_m)
        low, high = np.interp([self.min_level_m, level_m], *np.transpose(self.volume_curve))
        return float(high - low)


@dataclass(frozen=True)
class Pump:
    link: int
    #: Flow in m3/s against head in m; empty for a pump of constant power.
    curve: Curve
    power_kw: float
    speed_pattern: int
    #: Price of a kWh, and its pattern, as [ENERGY] gives them for this pump or for all.
    energy_price: float = 0.0
    price_pattern: int = NO_PATTERN
    #: Flow in m3/s against efficiency as a fraction; one point if it is constant.
    efficiency: Curve = ()


@dataclass(frozen=True)
class Control:
    """A simple control. `level` is a head in m for "above" and "below", else a time in seconds."""

    link: int
    status: Status
    setting: float
    trigger: Literal["above", "below", "time", "clock"]
    node: int
    level: float


@dataclass(frozen=True)
class Order:
    """What a rule, a control or a loading case tells a link to do. The setting is NaN if it is left as it is."""

    link: int
    status: Status
    setting: float = math.nan


class Variable(IntEnum):
    """What a rule can test. A level or a pressure is held as the head that it stands for."""

    HEAD = 0
    DEMAND = 1
    FILL_TIME = 2
    DRAIN_TIME = 3
    FLOW = 4
    STATUS = 5
    SETTING = 6
    SYSTEM_DEMAND = 7
    TIME = 8
    CLOCK_TIME = 9


class Relation(IntEnum):
    EQUAL = 0
    UNEQUAL = 1
    BELOW = 2
    AT_MOST = 3
    ABOVE = 4
    AT_LEAST = 5


@dataclass(frozen=True)
class Premise:
    is_or: bool
    variable: Variable
    #: A node or a link; -1 for the system.
    element: int
    relation: Relation
    #: In SI, or a `Status`. EPANET's tolerance is in the file's unit, and so differs from premise to premise.
    value: float
    tolerance: float = 0.0


@dataclass(frozen=True)
class Rule:
    name: str
    premises: tuple[Premise, ...]
    then: tuple[Order, ...]
    otherwise: tuple[Order, ...]
    priority: float


@dataclass(frozen=True)
class Times:
    duration_s: int = 0
    hydraulic_step_s: int = HOUR_S
    pattern_step_s: int = HOUR_S
    pattern_start_s: int = 0
    clock_start_s: int = 0
    report_step_s: int = HOUR_S
    #: Zero stands for a tenth of the hydraulic step.
    rule_step_s: int = 0

    @property
    def longest_step_s(self) -> int:
        return min(self.hydraulic_step_s, self.pattern_step_s, self.report_step_s)

    @property
    def rule_interval_s(self) -> int:
        """The time from one test of the rules to the next."""
        asked_s = self.rule_step_s or self.longest_step_s // 10
        return max(min(asked_s, self.longest_step_s), 1)


@dataclass(frozen=True)
class PressureDriven:
    minimum_m: float
    required_m: float
    exponent: float


@dataclass(frozen=True)
class Options:
    friction: Friction
    viscosity_m2_s: float
    demand_multiplier: float
    emitter_exponent: float
    emitter_backflow: bool
    pressure_driven: PressureDriven | None
    #: Price of a kW of peak pumping power.
    demand_charge: float


@dataclass(frozen=True, eq=False)
class Demands(ReadOnlyArrays):
    """One row for each demand category."""

    node: Ints
    base_m3_s: Floats
    pattern: Ints


@dataclass(frozen=True, eq=False, repr=False)
class Network(ReadOnlyArrays):
    """A water network. Get one from `read_inp`."""

    name: str
    path: Path | None
    #: The file as it was read. Edits are applied to these bytes.
    source: bytes
    title: str
    units: Units
    options: Options
    times: Times

    node_ids: tuple[str, ...]
    n_junctions: int
    #: For a reservoir, its head.
    elevation_m: Floats
    head_pattern: Ints
    demands: Demands
    #: Flow at 1 m of pressure, by junction.
    emitter_m3_s: Floats
    tanks: tuple[Tank, ...]

    link_ids: tuple[str, ...]
    n_pipes: int
    link_kind: Ints
    start_node: Ints
    end_node: Ints
    status: Ints
    #: Pump speed, valve pressure in m, valve flow in m3/s, loss coefficient or per cent open.
    setting: Floats
    length_m: Floats
    diameter_m: Floats
    #: Hazen-Williams C, Manning's n, or absolute roughness in m.
    roughness: Floats
    minor_loss: Floats
    #: Leak flow at 1 m of pressure through the fixed area, and through the area that pressure opens.
    leak_m3_s: Floats
    pumps: tuple[Pump, ...]
    valve_diameter_m: Mapping[int, float]
    valve_minor_loss: Mapping[int, float]
    valve_curves: Mapping[int, Curve]

    patterns: tuple[tuple[float, ...], ...]
    controls: tuple[Control, ...]
    rules: tuple[Rule, ...]
    link_tags: Mapping[int, str]
    node_tags: Mapping[int, str]
    warnings: tuple[str, ...] = field(default=())
    #: By node: the depth of water in a tank without a diameter, which is held as a reservoir at that water's head.
    fixed_level_m: Mapping[int, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Network {self.name}: {self.n_nodes} nodes, {self.n_links} links>"

    @property
    def n_nodes(self) -> int:
        return len(self.node_ids)

    @property
    def n_links(self) -> int:
        return len(self.link_ids)

    @property
    def pipe_ids(self) -> tuple[str, ...]:
        return self.link_ids[: self.n_pipes]

    @property
    def pump_ids(self) -> tuple[str, ...]:
        return tuple(self.link_ids[pump.link] for pump in self.pumps)

    @property
    def tank_ids(self) -> tuple[str, ...]:
        return tuple(self.node_ids[tank.node] for tank in self.tanks)

    @property
    def reservoirs(self) -> list[int]:
        return sorted(set(range(self.n_junctions, self.n_nodes)) - {tank.node for tank in self.tanks})

    @property
    def roughness_factor(self) -> float:
        """The model's value of one unit of roughness as the file writes it."""
        return roughness_factor(self.options.friction, self.units)

    @cached_property
    def node_index(self) -> Mapping[str, int]:
        return {name: i for i, name in enumerate(self.node_ids)}

    @cached_property
    def link_index(self) -> Mapping[str, int]:
        return {name: i for i, name in enumerate(self.link_ids)}

    @cached_property
    def has_demand(self) -> Bools:
        """By junction, whether it has a positive base demand."""
        demands = self.demands
        return np.bincount(demands.node, demands.base_m3_s > 0, self.n_junctions) > 0

    @cached_property
    def has_consumer_emitter(self) -> Bools:
        """By junction, whether it has an emitter that stands for a consumer, such as a sprinkler or a tap.

        Where every junction with a demand has an emitter too, the emitters stand for leakage.
        """
        has_emitter = self.emitter_m3_s > 0
        if self.has_demand.any() and has_emitter[self.has_demand].all():
            return np.zeros_like(has_emitter)
        return has_emitter

    @cached_property
    def has_consumer(self) -> Bools:
        """By junction, whether someone draws water there: by a demand, or through an emitter."""
        return self.has_demand | self.has_consumer_emitter

    @cached_property
    def ground_m(self) -> Floats:
        """By node, the level from which its pressure counts.

        A reservoir has no pressure of its own, however its head is split between its row and its pattern. So this is
        the highest head that it reaches.
        """
        ground_m = self.elevation_m.copy()
        for node in np.flatnonzero(self.head_pattern != NO_PATTERN):
            ground_m[node] = max(self.elevation_m[node] * factor for factor in self.patterns[self.head_pattern[node]])
        return read_only(ground_m)

    @cached_property
    def is_one_way(self) -> Bools:
        """By link, whether it shuts against reverse flow."""
        return np.isin(self.link_kind, (LinkKind.CHECK_VALVE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV))

    @property
    def has_rules(self) -> bool:
        return bool(self.rules)

    @cached_property
    def orders(self) -> tuple[Order, ...]:
        """All that the controls and rules can tell links to do."""
        by_controls = (Order(control.link, control.status, control.setting) for control in self.controls)
        return (*by_controls, *(order for rule in self.rules for order in (*rule.then, *rule.otherwise)))

    @cached_property
    def pressure_controls(self) -> tuple[Control, ...]:
        """The controls on junctions, which act only once the heads are known."""
        return tuple(control for control in self.controls if 0 <= control.node < self.n_junctions)

    def find(self, kind: Literal["node", "junction", "source", "link", "pipe"], name: str, where: str) -> int:
        """Return the index of a user's ID, or refuse it with the nearest match."""
        index, ids = (self.link_index, self.link_ids) if kind in ("link", "pipe") else (self.node_index, self.node_ids)
        first = self.n_junctions if kind == "source" else 0
        last = {"junction": self.n_junctions, "pipe": self.n_pipes}.get(kind, len(ids))
        if not first <= index.get(name, -1) < last:
            noun = "reservoir or tank" if kind == "source" else kind
            hint = suggestion(name, ids[first:last]) or " Check the ID in the model."
            raise InputError(f"{where}: {self.name} has no {noun} '{name}'.{hint}")
        return index[name]

    def datum_m(self, node: int) -> float:
        """Return the height from which the file measures a node's level or pressure."""
        return float(self.elevation_m[node]) - self.fixed_level_m.get(node, 0.0)

    def pattern_values(self, time_s: int) -> Floats:
        """Return every pattern's factor at a time. The last entry is 1, for `NO_PATTERN`."""
        step = (time_s + self.times.pattern_start_s) // self.times.pattern_step_s
        return np.array([*(factors[step % len(factors)] for factors in self.patterns), 1.0])

    def incidence(self, nodes: list[int]) -> Floats:
        """Return links x nodes: multiply flows by this for what flows into each of some nodes."""
        wanted = np.array(nodes, dtype=int)
        return np.asarray((self.end_node[:, None] == wanted) * 1.0 - (self.start_node[:, None] == wanted))

    def outflow_m3_s(self, flow_m3_s: Floats) -> Floats:
        """Return the net flow that leaves the network at each node, given the flows of its links."""
        arriving = np.bincount(self.end_node, flow_m3_s, self.n_nodes)
        return np.asarray(arriving - np.bincount(self.start_node, flow_m3_s, self.n_nodes))


def is_passing(status: Ints) -> Bools:
    """Return which links let water through."""
    passing: Bools = (status != Status.CLOSED) & (status != Status.SHUT)
    return passing


def roughness_factor(friction: Friction, units: Units) -> float:
    """Darcy-Weisbach roughness is written in thousandths of the length unit; the others have no unit."""
    return MM_M * units.length_m if friction == Friction.DARCY_WEISBACH else 1.0


def bore_area_m2(diameter_m: Floats) -> Floats:
    return math.pi / 4 * diameter_m**2
