"""How far a solved state is inside each limit.

This is the one statement of the limits. The searches, the verdict, `check` and `dispatch` all judge by `measure`,
whether the heads and flows are ours or EPANET's. The extremes of a simulation go through the same `slack_of`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, Records, read_only
from epanet_opt.hydraulics.components import find_root
from epanet_opt.hydraulics.jit import compiled, inlined
from epanet_opt.network import Network, Status
from epanet_opt.network.isolation import LEAST_LIFT_M, has_shut_off_head
from epanet_opt.problem.limits import METRES_PER_M_S, Check, Limits, with_full_demand
from epanet_opt.units import ADRIFT_M, PLACEHOLDER_DIAMETER_M

#: What is allowed for rounding where a value is held exactly at its limit, as by a PRV.
ROUNDING_M = 1e-7
#: Demand that is cut off counts as this many metres short: more than any pipe that is merely too small.
CUT_OFF_M = 1e6
#: For a search, a limit that is not in force has a modest slack, so that its changes stay smooth.
_IDLE_SLACK_M = 1.0
_NO_COLUMN = -1
#: A link, its nodes, and the column of its state, if that can change.
_LINK = [("element", "u4"), ("start", "u4"), ("end", "u4"), ("column", "i4")]
_CHECK = np.dtype([("kind", "i4"), *_LINK, ("zone", "u4"), ("limit", "f8")], align=True)
_SWITCH = np.dtype([*_LINK, ("start_zone", "i8"), ("end_zone", "i8"), ("is_pump", "?")], align=True)
_CUT_OFF, _MIN_PRESSURE, _MAX_PRESSURE, _MIN_VELOCITY, _MAX_VELOCITY, _ = (int(check) for check in Check)
_CLOSED, _SHUT = int(Status.CLOSED), int(Status.SHUT)


class Checks(NamedTuple):
    """The limits of one loading. Links that are always open join the nodes into zones; zone 0 has the sources."""

    items: Records
    #: The links between zones, which decide design by design which zones are fed.
    switches: Records
    n_zones: int


def list_checks(
    network: Network, limits: Limits, demand_m3_s: Floats, may_pass: Bools, may_stop: Bools, state_links: Ints
) -> Checks:
    """`may_pass` and `may_stop` are by link. `state_links` are the links whose states `measure` will be given."""
    zone = _zones(network, may_pass & ~may_stop)
    column = np.full(network.n_links, _NO_COLUMN)
    column[state_links] = np.arange(len(state_links))

    def about_links(links: Ints, dtype: Any) -> Records:
        part = np.zeros(len(links), dtype)
        part["element"], part["column"] = links, column[links]
        part["start"], part["end"] = network.start_node[links], network.end_node[links]
        return part

    def about_nodes(nodes: Ints) -> Records:
        part = np.zeros(len(nodes), _CHECK)
        part["element"] = part["start"] = nodes
        return part

    parts = []
    for kind, limit in with_full_demand(network, limits, demand_m3_s).by_check.items():
        elements = np.flatnonzero(limit > 0 if kind == Check.MIN_VELOCITY else np.isfinite(limit))
        parts.append(
            about_nodes(elements) if kind <= Check.MAX_PRESSURE else about_links(elements[may_pass[elements]], _CHECK)
        )
        parts[-1]["kind"], parts[-1]["limit"] = kind, limit[parts[-1]["element"]]
    drawing = np.flatnonzero((demand_m3_s != 0) & (zone[: network.n_junctions] > 0))
    parts.append(about_nodes(drawing[np.unique(zone[drawing], return_index=True)[1]]))
    parts[-1]["kind"] = Check.CUT_OFF
    items = np.concatenate(parts, dtype=_CHECK)
    items["zone"] = zone[items["start"]]
    switches = about_links(np.flatnonzero(may_pass & (zone[network.start_node] != zone[network.end_node])), _SWITCH)
    switches["start_zone"], switches["end_zone"] = zone[switches["start"]], zone[switches["end"]]
    switches["is_pump"] = has_shut_off_head(network)[switches["element"]]
    return Checks(items, switches, int(zone.max()) + 1)


def _zones(network: Network, joins: Bools) -> Ints:
    if joins.all():
        return np.zeros(network.n_nodes, dtype=int)
    from scipy.sparse import coo_array, csgraph

    # All the sources become vertex 0, which is thus in the first component.
    vertex = np.where(np.arange(network.n_nodes) < network.n_junctions, np.arange(network.n_nodes) + 1, 0)
    ends, size = (vertex[network.start_node[joins]], vertex[network.end_node[joins]]), network.n_junctions + 1
    zone: Ints = csgraph.connected_components(coo_array((np.ones(joins.sum()), ends), (size, size)), directed=False)[1]
    return zone[vertex]


@inlined
def _passes(link: Any, head_m: Floats, diameter_m: Floats, state: Ints) -> bool:
    """As `passes_water`, for one link of one design."""
    if link.column != _NO_COLUMN and (state[link.column] == _CLOSED or state[link.column] == _SHUT):
        return False
    if link.element < len(diameter_m):
        return bool(diameter_m[link.element] >= PLACEHOLDER_DIAMETER_M)
    return bool(abs(head_m[link.start] - head_m[link.end]) < ADRIFT_M)


@inlined
def _presses(switch: Any, head_m: Floats, state: Ints) -> bool:
    """Whether a pump is reported as shut because it runs against a dead end, or too high a head."""
    is_shut = switch.is_pump and switch.column != _NO_COLUMN and state[switch.column] == _SHUT
    return bool(is_shut and LEAST_LIFT_M < head_m[switch.end] - head_m[switch.start] < ADRIFT_M)


@inlined
def _join_zones(switches: Records, head_m: Floats, diameter_m: Floats, state: Ints, joined_to: Ints) -> None:
    """Leave 0 in `joined_to` for each zone that is fed (union-find, always towards the lower number)."""
    for zone in range(len(joined_to)):
        joined_to[zone] = zone
    for switch in switches:
        if _passes(switch, head_m, diameter_m, state):
            one, other = find_root(joined_to, switch.start_zone), find_root(joined_to, switch.end_zone)
            joined_to[max(one, other)] = min(one, other)
    has_grown = True
    while has_grown:
        has_grown = False
        for switch in switches:
            if _presses(switch, head_m, state) and find_root(joined_to, switch.start_zone) == 0:
                beyond = find_root(joined_to, switch.end_zone)
                has_grown, joined_to[beyond] = has_grown or beyond != 0, 0
    for zone in range(len(joined_to)):
        joined_to[zone] = joined_to[joined_to[zone]]


@inlined
def slack_of(kind: int, value: Any, limit: Any) -> Any:
    """Return in metres how far a head, a velocity or a loss is inside its limit. From Python, they may be arrays."""
    scale = METRES_PER_M_S if kind == _MIN_VELOCITY or kind == _MAX_VELOCITY else 1.0  # noqa: SIM109
    return (value - limit) * (scale if kind == _MIN_PRESSURE or kind == _MIN_VELOCITY else -scale) + ROUNDING_M  # noqa: SIM109


@inlined
def _value(check: Any, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats) -> Any:
    if check.kind <= _MAX_PRESSURE:
        return head_m[check.element]
    if check.kind <= _MAX_VELOCITY:
        return abs(flow_m3_s[check.element]) / (math.pi / 4 * diameter_m[check.element] * diameter_m[check.element])
    return abs(head_m[check.start] - head_m[check.end])


@compiled
def _measure(
    checks: Checks,
    head_m: Floats,
    flow_m3_s: Floats,
    diameter_m: Floats,
    state: Ints,
    idle_m: float,
    joined_to: Ints,
    violation: Floats,
    slack_m: Floats,
) -> None:
    for design in range(len(head_m)):
        heads, flows, states = head_m[design], flow_m3_s[design], state[design]
        bores, total = diameter_m[min(design, len(diameter_m) - 1)], 0.0
        _join_zones(checks.switches, heads, bores, states, joined_to)
        for k in range(len(checks.items)):
            check = checks.items[k]
            is_fed = joined_to[check.zone] == 0
            if check.kind == _CUT_OFF:
                slack = idle_m if is_fed else -CUT_OFF_M
            elif is_fed and (check.kind <= _MAX_PRESSURE or _passes(check, heads, bores, states)):
                slack = slack_of(check.kind, _value(check, heads, flows, bores), check.limit)
            else:
                slack = idle_m
            total -= min(slack, 0.0)
            if len(slack_m):
                slack_m[design, k] = slack
        violation[design] += total


def measure(
    checks: Checks,
    head_m: Floats,
    flow_m3_s: Floats,
    diameter_m: Floats,
    state: Ints,
    violation: Floats,
    slack_m: Floats,
    idle_m: float = _IDLE_SLACK_M,
) -> None:
    """Add each row's shortfalls to `violation`. Also store each slack, if `slack_m` has rows."""
    head_m, flow_m3_s, diameter_m = (read_only(np.ascontiguousarray(x, float)) for x in (head_m, flow_m3_s, diameter_m))
    state, joined_to = read_only(np.ascontiguousarray(state, np.int8)), np.empty(checks.n_zones, dtype=np.int64)
    _measure(checks, head_m, flow_m3_s, diameter_m, state, idle_m, joined_to, violation, slack_m)


def slacks_m(checks: Checks, head_m: Floats, flow_m3_s: Floats, diameter_m: Floats, state: Ints) -> Floats:
    """Return rows x checks. Negative is a violation; a limit that is not in force in a row has infinite slack."""
    head_m, flow_m3_s, diameter_m = (np.atleast_2d(x) for x in (head_m, flow_m3_s, diameter_m))
    slack_m = np.empty((len(head_m), len(checks.items)))
    measure(checks, head_m, flow_m3_s, diameter_m, np.atleast_2d(state), np.zeros(len(head_m)), slack_m, math.inf)
    return slack_m


def limits_in_force(network: Network, limits: Limits, is_open: Bools, demand_m3_s: Floats) -> Limits:
    """Return what `measure` asks of one state of the links, as the bounds that a linear programme needs.

    Demand that is shut off keeps a minimum, which it cannot meet.
    """
    limits, junctions = with_full_demand(network, limits, demand_m3_s), slice(network.n_junctions)
    is_fed = _zones(network, is_open) == 0
    starved_m = np.where(demand_m3_s != 0, np.maximum(limits.min_head_m, network.elevation_m[junctions]), -np.inf)
    is_live = (is_open & is_fed[network.start_node])[: network.n_pipes]
    return Limits(
        np.where(is_fed[junctions], limits.min_head_m, starved_m),
        np.where(is_fed[junctions], limits.max_head_m, np.inf),
        np.where(is_live, limits.min_velocity_m_s, 0.0),
        np.where(is_live, limits.max_velocity_m_s, np.inf),
        np.where(is_live, limits.max_loss_m, np.inf),
        limits.needs_full_demand,
    )
