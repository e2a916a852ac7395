"""What an earlier run added to a model, known by its IDs."""

from collections.abc import Iterator
from itertools import count
from string import digits

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.model import Pump

#: What the pump, its outlet and its curve are called, after the reservoir.
PUMP_SUFFIX, OUTLET_SUFFIX, CURVE_SUFFIX = "_pump", "_out", "_duty"
#: What a parallel main is called, after its pipe.
TWIN_SUFFIX = "_par"
#: What a chamber's valve and its outlet are called, after its junction.
CHAMBER_SUFFIX, CHAMBER_OUTLET_SUFFIX = "_bpc", "_bpc_out"
#: What the later reaches of a pipe with chambers along it are called, and the points between them; with a number.
REACH_SUFFIX, POINT_SUFFIX = "_r", "_p"


def added_pump(network: Network, reservoir: int) -> Pump | None:
    """Return the pump that sizing wrote at a reservoir, known by its ID and its outlet's."""
    name = network.node_ids[reservoir]
    link, outlet = network.link_index.get(name + PUMP_SUFFIX), network.node_index.get(name + OUTLET_SUFFIX)
    found = (pump for pump in network.pumps if pump.link == link and network.end_node[pump.link] == outlet)
    return next((pump for pump in found if len(pump.curve) == 1), None)


def added_junctions(network: Network) -> Bools:
    """By junction: whether an earlier run added it, as a joint in a pipe or the outlet of a pump or a chamber."""
    added = [network.end_node[pump.link] for node in network.reservoirs if (pump := added_pump(network, node))]
    added += [network.start_node[part] for name in network.pipe_ids for part in later_segments(network, name)]
    added += [network.end_node[valve] for valve in added_chambers(network)]
    added += points_along_pipes(network)
    return np.isin(np.arange(network.n_junctions), added) & ~network.has_consumer


def added_pipes(network: Network) -> Bools:
    """By pipe: whether sizing added it, as a parallel main or a later part of a pipe."""
    added = [network.link_index.get(name + TWIN_SUFFIX, -1) for name in network.pipe_ids]
    added += [part for name in network.pipe_ids for part in later_segments(network, name)]
    added += [reach for name in network.pipe_ids for reach, _ in later_reaches(network, name)]
    return np.isin(np.arange(network.n_pipes), added)


def later_segments(network: Network, name: str) -> Iterator[int]:
    for number in count(2):
        part = network.link_index.get(f"{name}_{number}", network.n_pipes)
        if part >= network.n_pipes or f"{name}_j{number - 1}" not in network.node_index:
            return
        yield part


def later_reaches(network: Network, name: str) -> Iterator[tuple[int, str]]:
    """Yield each later reach of a pipe that was cut for chambers, and the point at which it begins."""
    for number in count(2):
        reach, point = (
            network.link_index.get(f"{name}{REACH_SUFFIX}{number}", network.n_pipes),
            f"{name}{POINT_SUFFIX}{number - 1}",
        )
        if reach >= network.n_pipes or point not in network.node_index:
            return
        yield reach, point


def points_along_pipes(network: Network) -> list[int]:
    return [network.node_index[point] for name in network.pipe_ids for _, point in later_reaches(network, name)]


def later_parts(network: Network, name: str) -> list[int]:
    """Return all that a pipe was cut into, but its first part."""
    reaches = [reach for reach, _ in later_reaches(network, name)]
    return [
        *reaches,
        *(part for each in (name, *(network.link_ids[x] for x in reaches)) for part in later_segments(network, each)),
    ]


def added_chambers(network: Network) -> list[int]:
    """Return the valves that stand for chambers. A long ID is cut short before its suffix, and may be numbered."""
    valves = np.flatnonzero(network.link_kind == LinkKind.PRV).tolist()
    return [x for x in valves if network.node_ids[network.end_node[x]].rstrip(digits).endswith(CHAMBER_OUTLET_SUFFIX)]


def is_chamber_inlet(network: Network) -> Bools:
    return np.isin(np.arange(network.n_junctions), network.start_node[added_chambers(network)])
