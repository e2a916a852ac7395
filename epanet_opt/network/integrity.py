"""Whether the parts of a `Network` fit together. One that was read always does; one that was edited may not.

Compiled code checks no index, so whatever becomes an index or a loop's bound there is checked here.
"""

from collections.abc import Iterable
from dataclasses import fields
from numbers import Integral
from typing import Any

import numpy as np

from epanet_opt.errors import InputError
from epanet_opt.network.loading import Loading
from epanet_opt.network.model import NO_PATTERN, Friction, LinkKind, Network, Relation, Status, Variable

#: Longer times would overflow when the simulator adds them.
_LONGEST_S = 2**60
_STEPS = ("hydraulic_step_s", "pattern_step_s", "report_step_s")
_OF_NODES = (Variable.HEAD, Variable.DEMAND, Variable.FILL_TIME, Variable.DRAIN_TIME)
_OF_LINKS = (Variable.FLOW, Variable.STATUS, Variable.SETTING)
_STATUSES = range(len(Status))


def check_network(network: Network) -> None:
    """Refuse a network whose arrays have the wrong shapes, or which refers to something that it lacks."""
    if not isinstance(network, Network):
        raise InputError(f"The network is a {type(network).__name__}. Give a Network, from read_inp.")
    try:
        _check_nodes(network)
        _check_links(network)
        _check_devices(network)
        _check_operation(network)
        _check_times(network)
    except InputError as error:
        raise InputError(f"{network.name} was edited in memory, and {error}. Correct it, or read it again.") from None


def check_loading(network: Network, loading: Loading) -> None:
    """Refuse a loading that is not of a network."""
    if not isinstance(loading, Loading):
        raise InputError(f"The loading is a {type(loading).__name__}. Give demand_m3_s, closed or source_head_m.")
    try:
        _check_numbers("demand_m3_s", loading.demand_m3_s, network.n_junctions)
        _check_numbers("source_head_m", loading.source_head_m, network.n_nodes - network.n_junctions)
        _check_numbers("setting", loading.setting, network.n_links)
        _check_indices("status", loading.status, _STATUSES, network.n_links)
        controlled = {(control.link, control.node) for control in network.pressure_controls}
        if any((control.link, control.node) not in controlled for control in loading.pressure_controls):
            raise InputError("it has other controls")
    except InputError as error:
        raise InputError(f"The loading is not one of {network.name}: {error}.") from None


def _as_array(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None


def _check_numbers(name: str, values: Any, *shape: int) -> None:
    array = _as_array(name, values)
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape} where {shape} is needed")
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers")


def _check_indices(name: str, values: Any, allowed: range, count: int | None = None) -> None:
    array = _as_array(name, values)
    _check_numbers(name, array, array.size if count is None else count)
    if not array.size:
        return
    if array.dtype.kind == "f" or array.min() < allowed.start or array.max() >= allowed.stop:
        raise InputError(f"{name} must be whole numbers from {allowed.start} to {allowed.stop - 1}")


def _check_same(name: str, links: Iterable[int], is_expected: np.ndarray) -> None:
    if list(links) != np.flatnonzero(is_expected).tolist():
        raise InputError(f"{name} does not match link_kind")


def _patterns(network: Network) -> range:
    return range(NO_PATTERN, len(network.patterns))


def _check_nodes(network: Network) -> None:
    demands = network.demands
    _check_indices("n_junctions", [network.n_junctions], range(network.n_nodes))
    _check_numbers("elevation_m", network.elevation_m, network.n_nodes)
    _check_numbers("emitter_m3_s", network.emitter_m3_s, network.n_junctions)
    _check_indices("head_pattern", network.head_pattern, _patterns(network), network.n_nodes)
    _check_indices("demands.node", demands.node, range(network.n_junctions))
    _check_numbers("demands.base_m3_s", demands.base_m3_s, len(demands.node))
    _check_indices("demands.pattern", demands.pattern, _patterns(network), len(demands.node))
    tank_nodes = [tank.node for tank in network.tanks]
    _check_indices("the tanks' nodes", tank_nodes, range(network.n_junctions, network.n_nodes))
    if len(set(tank_nodes)) < len(tank_nodes):
        raise InputError("two tanks have the same node")
    if not all(len(factors) for factors in network.patterns):
        raise InputError("a pattern has no factors")


def _check_links(network: Network) -> None:
    _check_indices("n_pipes", [network.n_pipes], range(network.n_links + 1))
    for name in ("length_m", "diameter_m", "roughness", "minor_loss"):
        _check_numbers(name, getattr(network, name), network.n_pipes)
    _check_numbers("leak_m3_s", network.leak_m3_s, network.n_pipes, 2)
    _check_numbers("setting", network.setting, network.n_links)
    _check_indices("status", network.status, _STATUSES, network.n_links)
    _check_indices("link_kind", network.link_kind, range(len(LinkKind)), network.n_links)
    _check_indices("start_node", network.start_node, range(network.n_nodes), network.n_links)
    _check_indices("end_node", network.end_node, range(network.n_nodes), network.n_links)
    _check_indices("options.friction", [network.options.friction], range(len(Friction)))
    closed_on_itself = np.flatnonzero(np.equal(network.start_node, network.end_node))
    if closed_on_itself.size:
        raise InputError(f"link {network.link_ids[closed_on_itself[0]]} starts and ends at the same node")


def _check_devices(network: Network) -> None:
    kind = np.asarray(network.link_kind)
    _check_same("n_pipes", range(network.n_pipes), kind < LinkKind.PUMP)
    _check_same("pumps", (pump.link for pump in network.pumps), kind == LinkKind.PUMP)
    _check_same("valve_diameter_m", sorted(network.valve_diameter_m), kind > LinkKind.PUMP)
    _check_same("valve_minor_loss", sorted(network.valve_minor_loss), kind > LinkKind.PUMP)
    for pump in network.pumps:
        name = network.link_ids[pump.link]
        _check_indices(f"the patterns of pump {name}", [pump.speed_pattern, pump.price_pattern], _patterns(network))
        if not len(pump.curve) and not pump.power_kw:
            raise InputError(f"pump {name} has neither a curve nor a power")
        if not len(pump.efficiency):
            raise InputError(f"pump {name} has no efficiency")
    for link in np.flatnonzero(kind == LinkKind.GPV).tolist():
        if len(network.valve_curves.get(link, ())) < 2:
            raise InputError(f"valve {network.link_ids[link]} needs a curve of at least two points")
    for link in np.flatnonzero(np.isin(kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))).tolist():
        if max(network.start_node[link], network.end_node[link]) >= network.n_junctions:
            raise InputError(f"valve {network.link_ids[link]} touches a tank or reservoir")


def _check_operation(network: Network) -> None:
    nodes = range(network.n_nodes)
    links = range(network.n_links)
    _check_indices("the links of controls and rules", [order.link for order in network.orders], links)
    _check_indices("the statuses of controls and rules", [order.status for order in network.orders], _STATUSES)
    on_levels = [control.node for control in network.controls if control.trigger in ("above", "below")]
    on_times = [control.node for control in network.controls if control.trigger in ("time", "clock")]
    _check_indices("the nodes of controls", on_levels, nodes)
    if len(on_levels) + on_times.count(-1) != len(network.controls):
        raise InputError("a control must be 'above' or 'below' with a node, or 'time' or 'clock' with node -1")
    premises = [premise for rule in network.rules for premise in rule.premises]
    _check_indices("the variables of rules", [premise.variable for premise in premises], range(len(Variable)))
    _check_indices("the relations of rules", [premise.relation for premise in premises], range(len(Relation)))
    _check_indices("the nodes of rules", [each.element for each in premises if each.variable in _OF_NODES], nodes)
    _check_indices("the links of rules", [each.element for each in premises if each.variable in _OF_LINKS], links)


def _check_times(network: Network) -> None:
    for name in (field.name for field in fields(network.times) if field.name.endswith("_s")):
        seconds = getattr(network.times, name)
        least_s = 1 if name in _STEPS else 0
        if not isinstance(seconds, Integral) or not least_s <= int(seconds) < _LONGEST_S:
            raise InputError(f"times.{name} must be a whole number of seconds, of at least {least_s}")
