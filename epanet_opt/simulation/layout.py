"""The clock's arguments: all that varies in a model with time, the candidates, and their results."""

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, Records
from epanet_opt.hydraulics.lanes import WIDTH, rows
from epanet_opt.hydraulics.topology import Topology
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.units import CFS_M3_S, FOOT_M


def _record(whole: str, real: str = "") -> Any:
    return np.dtype([*((name, "i8") for name in whole.split()), *((name, "f8") for name in real.split())])


#: A curve, or the factors of a pattern, are the entries `first` to `last` of a shared table.
_PATTERN = _record("first last")
_DEMAND = _record("node pattern", "base_m3_s")
#: `first` to `last` are its links among the `ends`. `tank` is -1 for a reservoir.
_SOURCE = _record("node row pattern tank first last", "elevation_m")
_END = _record("link", "sign")
#: A tank's volume is measured from its minimum level. Its curve is of head against volume.
_TANK = _record("source first last overflows", "head_m least_m most_m full_m3")
_PUMP = _record("device speed_pattern price_pattern first last", "price")
#: Where a link's flow is found. The edge is -1 for a branch, the slot for a pump or valve, the device for a plain pipe.
_PLACE = _record("edge slot device start end", "sign")
#: `source` is -1 for a control on time. `trigger` is its column among the candidates' triggers.
_CONTROL = _record("device kind source status trigger", "setting")
_PREMISE = _record("is_or variable element relation trigger", "tolerance")
_ORDER = _record("device status", "setting tolerance")
_RULE = _record("first_premise last_premise first_then first_else last_else", "priority")
ABOVE, BELOW, AT_TIME, AT_CLOCK = range(4)
#: EPANET takes a setting within this of the present one, in feet or ft3/s, for no change.
_SAME_SETTING = 1e-3
#: What the tanks may gain or lose in a whole run because steps last whole seconds: a share of the demand or, if that
#: is more, a depth in each. EPANET rounds without limit. With less than this, tanks that fill often fall out of step.
_MOST_ROUNDED_SHARE, _MOST_ROUNDED_M = 0.003, 0.002


class Outcome(IntEnum):
    """How a candidate's simulation ended."""

    FINISHED = 0
    NOT_CONVERGED = 1
    TOO_MANY_STEPS = 2
    BELOW_FLOOR = 3


class Clock(NamedTuple):
    duration_s: int
    hydraulic_step_s: int
    pattern_step_s: int
    pattern_start_s: int
    clock_start_s: int
    report_step_s: int
    rule_step_s: int
    most_steps: int
    specific_gravity: float
    most_rounded_m3: float
    #: The last is constant, for `NO_PATTERN`.
    patterns: Records
    factors: Floats
    demands: Records
    sources: Records
    ends: Records
    tanks: Records
    pumps: Records
    points: Floats
    places: Records
    controls: Records
    #: For each of the kernel's controls on pressure, its column among the triggers.
    pressure_triggers: Ints
    rules: Records
    premises: Records
    orders: Records
    #: The devices that follow the candidates' schedules.
    scheduled: Ints
    #: The pipes that are closed for good.
    closed_pipes: Ints
    #: The times that bound the intervals of `Tallies.by_interval`; none unless those are wanted.
    bounds_s: Ints
    #: From each of these times on, the rules take their triggers from this column of a candidate's on.
    band_start_s: Ints
    band_column: Ints


class Candidates(NamedTuple):
    """Tables with a row for each candidate, or one for all. Those from `extra_m3_s` on may have none."""

    diameter_m: Floats
    roughness: Floats
    #: As the model holds them: heads in m, times in s.
    triggers: Floats
    demand_factor: Floats
    extra_m3_s: Floats
    closed: Bools
    floor_m: Floats
    #: Scheduled devices x changes, flattened.
    switch_time_s: Floats
    switch_setting: Floats


class Tallies(NamedTuple):
    """Results by candidate. Those from `max_head_m` on have no rows unless they are wanted."""

    outcome: Ints
    ended_s: Ints
    steps: Ints
    iterations: Ints
    min_head_m: Floats
    tank_end_m: Floats
    tank_min_m: Floats
    inflow_m3: Floats
    energy_kwh: Floats
    energy_cost: Floats
    running_s: Floats
    starts: Ints
    peak_kw: Floats
    drawn_m3: Floats
    spilled_m3: Floats
    max_head_m: Floats
    max_flow_m3_s: Floats
    max_loss_m: Floats
    #: Candidates x times x nodes or links.
    head_m: Floats
    flow_m3_s: Floats
    #: Candidates x times x the status and the setting of each device in turn.
    switches: Floats
    #: Candidates x intervals or pumps x the columns that `simulation.operating` names.
    by_interval: Floats
    by_pump: Floats


#: Rows of `Progress.counts`. PHASE is one of those below; PERIOD is that of the patterns; RECORDED counts series rows.
PHASE, TIME, PERIOD, STEPS, RECORDED, HAS_IDLE, INTERVAL, BAND, N_COUNTS = range(9)
FREE, SOLVING = range(2)


class Progress(NamedTuple):
    """The state of each lane's simulation, as `[element, lane]`."""

    counts: Ints
    #: One row of 1 or 0, which marks the lanes that a vector operation is for.
    chosen: Floats
    factor: Floats
    demand_factor: Floats
    extra_m3_s: Floats
    floor_m: Floats
    demand_m3_s: Floats
    #: One row: the sum of the positive demands.
    system_m3_s: Floats
    #: One row: the sum of all demands, and what really leaves at the junctions in the present step.
    net_demand_m3_s: Floats
    drawn_m3_s: Floats
    #: By tank: what it holds, what it has spilled, and what rounding has taken from it.
    volume_m3: Floats
    spilled_m3: Floats
    rounded_m3: Floats
    #: By source.
    inflow_m3_s: Floats
    source_head_m: Floats
    #: By pump: its power in the present step; negative while it is off.
    power_kw: Floats
    #: By scheduled device: how many of its changes have been made.
    made: Ints
    #: By device: 1 if it let water through at the last step.
    passing: Floats
    #: By node: infinite while it is shut off, else zero.
    idle_m: Floats
    min_head_m: Floats
    max_head_m: Floats
    max_flow_m3_s: Floats
    max_loss_m: Floats
    #: Lanes x nodes: the zone that the candidate's plain pipes put each in. `joined_to` is scratch, by node.
    zone: Ints
    joined_to: Ints
    #: By device, scratch for the rules: the order that has the highest priority so far, and that priority.
    winner: Ints
    priority: Floats


def make_progress(network: Network, clock: Clock, n_devices: int) -> Progress:
    counts = {
        **dict.fromkeys(("chosen", "demand_factor", "system_m3_s", "net_demand_m3_s", "drawn_m3_s"), 1),
        **dict.fromkeys(("extra_m3_s", "floor_m", "demand_m3_s", "min_head_m", "max_head_m"), network.n_junctions),
        **dict.fromkeys(("inflow_m3_s", "source_head_m"), len(clock.sources)),
        **dict.fromkeys(("max_flow_m3_s", "max_loss_m"), network.n_pipes),
        **dict.fromkeys(("volume_m3", "spilled_m3", "rounded_m3"), len(clock.tanks)),
        "factor": len(clock.patterns),
        "power_kw": len(clock.pumps),
        "passing": n_devices,
        "idle_m": network.n_nodes,
    }
    lanes: dict[str, Any] = {name: rows(count) for name, count in counts.items()}
    return Progress(
        **lanes,
        counts=np.zeros((N_COUNTS, WIDTH), dtype=np.int64),
        made=np.zeros((len(clock.scheduled), WIDTH), dtype=np.int64),
        zone=np.zeros((WIDTH, network.n_nodes), dtype=np.int64),
        joined_to=np.zeros(network.n_nodes, dtype=np.int64),
        winner=np.zeros(n_devices, dtype=np.int64),
        priority=np.zeros(n_devices),
    )


def most_rounded_m3(network: Network) -> float:
    """Return the volume that rounding may add to the tanks, or take from them, in one run."""
    mean_factors = np.array([np.mean(factors) for factors in (*network.patterns, (1.0,))])
    demands = network.demands
    mean_m3_s = abs(demands.base_m3_s * mean_factors[demands.pattern]).sum() * network.options.demand_multiplier
    area_m2 = sum(tank.mean_area_m2 for tank in network.tanks)
    return float(max(_MOST_ROUNDED_SHARE * mean_m3_s * network.times.duration_s, _MOST_ROUNDED_M * area_m2))


def make_clock(network: Network, topology: Topology, scheduled: Sequence[int], most_steps: int) -> Clock:
    """The network's controls and rules must not act on the `scheduled` links."""
    times, places, points = network.times, _places(network, topology), list[tuple[float, float]]()
    device, step_s = places["device"], network.times.longest_step_s
    patterns = [*network.patterns, (1.0,)]
    lasts = np.cumsum([len(factors) for factors in patterns]).tolist()
    given, multiplier = network.demands, network.options.demand_multiplier
    demands = [
        (i, k % len(patterns), q * multiplier) for i, k, q in zip(given.node, given.pattern, given.base_m3_s) if q
    ]
    tanks, pumps = _tanks(network, points), _pumps(network, device, points, scheduled)
    closed = (network.status == Status.CLOSED) & (device < 0)
    return Clock(
        times.duration_s,
        step_s,
        times.pattern_step_s,
        times.pattern_start_s,
        times.clock_start_s,
        times.report_step_s,
        times.rule_interval_s,
        most_steps,
        network.units.specific_gravity,
        most_rounded_m3(network),
        np.array(list(pairwise([0, *lasts])), _PATTERN),
        np.concatenate(patterns, dtype=float),
        np.array(sorted(demands), _DEMAND),
        *_sources(network, topology),
        tanks,
        pumps,
        np.array(points, dtype=float).reshape(-1, 2),
        places,
        *_controls(network, device),
        *_rules(network, device),
        device[list(scheduled)],
        np.flatnonzero(closed),
        np.zeros(0, dtype=np.int64),
        *np.zeros((2, 1), dtype=np.int64),
    )


def _places(network: Network, topology: Topology) -> Records:
    places, edges, link = np.zeros(network.n_links, _PLACE), topology.edges, topology.slots["link"]
    places["edge"] = places["slot"] = places["device"] = -1
    places["start"], places["end"], places["sign"] = network.start_node, network.end_node, 1.0
    places["slot"][link], places["sign"][link] = np.arange(len(link)), topology.slots["sign"]
    places["edge"][link[: topology.n_edge_slots]] = np.repeat(np.arange(len(edges)), edges["last"] - edges["first"])
    places["edge"][topology.device_link] = places["device"][topology.device_link] = np.arange(len(topology.device_link))
    return places


def _sources(network: Network, topology: Topology) -> tuple[Records, Records]:
    tank_of, sources, ends = {tank.node: i for i, tank in enumerate(network.tanks)}, [], list[tuple[int, float]]()
    for node in range(network.n_junctions, network.n_nodes):
        first, pattern = len(ends), network.head_pattern[node] % (len(network.patterns) + 1)
        for nodes, sign in ((network.end_node, 1.0), (network.start_node, -1.0)):
            ends += [(link, sign) for link in np.flatnonzero(nodes == node).tolist()]
        sources.append(
            (node, topology.node_row[node], pattern, tank_of.get(node, -1), first, len(ends), network.elevation_m[node])
        )
    return np.array(sources, _SOURCE), np.array(ends, _END)


def _tanks(network: Network, points: list[tuple[float, float]]) -> Records:
    tanks = []
    for tank in network.tanks:
        floor_m, first = float(network.elevation_m[tank.node]), len(points)
        levels_m = [level_m for level_m, _ in tank.volume_curve] or [tank.min_level_m, tank.min_level_m + 1]
        points += [(floor_m + level_m, tank.volume_m3(level_m)) for level_m in levels_m]
        heads_m = (floor_m + level_m for level_m in (tank.initial_level_m, tank.min_level_m, tank.max_level_m))
        place = tank.node - network.n_junctions, first, len(points)
        tanks.append((*place, tank.can_overflow, *heads_m, tank.volume_m3(tank.max_level_m)))
    return np.array(tanks, _TANK)


def _pumps(network: Network, device: Ints, points: list[tuple[float, float]], scheduled: Sequence[int]) -> Records:
    pumps = []
    for pump in network.pumps:
        first, speeds = len(points), NO_PATTERN if pump.link in scheduled else pump.speed_pattern
        points += pump.efficiency
        prices = pump.price_pattern % (len(network.patterns) + 1)
        pumps.append((device[pump.link], speeds, prices, first, len(points), pump.energy_price))
    return np.array(pumps, _PUMP)


def _controls(network: Network, device: Ints) -> tuple[Records, Ints]:
    kinds, controls, on_pressure = {"above": ABOVE, "below": BELOW, "time": AT_TIME, "clock": AT_CLOCK}, [], []
    for number, control in enumerate(network.controls):
        if 0 <= control.node < network.n_junctions:
            on_pressure.append(number)
        else:
            source = max(control.node - network.n_junctions, -1)
            controls.append(
                (device[control.link], kinds[control.trigger], source, control.status, number, control.setting)
            )
    return np.array(controls, _CONTROL), np.array(on_pressure, dtype=np.int64)


def _rules(network: Network, device: Ints) -> tuple[Records, Records, Records]:
    rules, premises, orders = [], list[tuple[Any, ...]](), list[tuple[Any, ...]]()
    unit = {**dict.fromkeys((LinkKind.PRV, LinkKind.PSV, LinkKind.PBV), FOOT_M), LinkKind.FCV: CFS_M3_S}
    for rule in network.rules:
        first_premise, first_then = len(premises), len(orders)
        for x in rule.premises:
            premises.append(
                (x.is_or, x.variable, x.element, x.relation, len(network.controls) + len(premises), x.tolerance)
            )
        for order in (*rule.then, *rule.otherwise):
            tolerance = _SAME_SETTING * unit.get(network.link_kind[order.link], 1.0)
            orders.append((device[order.link], order.status, order.setting, tolerance))
        rules.append(
            (first_premise, len(premises), first_then, first_then + len(rule.then), len(orders), rule.priority)
        )
    return np.array(rules, _RULE), np.array(premises, _PREMISE), np.array(orders, _ORDER)
