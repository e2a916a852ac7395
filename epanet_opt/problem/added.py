"""What an earlier run added to a model, known by its IDs."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import count
from string import digits

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.inp.document import parsed
from epanet_opt.inp.naming import caseless, possible_ids, taken_ids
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


@lru_cache(maxsize=4)
def _ids_and_encoding(network: Network) -> tuple[set[str], str]:
    document = parsed(network.source, network.name)
    return taken_ids(document), document.encoding


def _named(network: Network, index: Mapping[str, int], base: str, suffix: str) -> list[int]:
    """Return the nodes or links with an ID that `Editor.new_id` may have made of a base and a suffix.

    It numbers an ID only if those before it are taken, so the first that is free ends the search.
    """
    taken, encoding = _ids_and_encoding(network)
    found = []
    for name in possible_ids(base, suffix, encoding):
        if caseless(name) not in taken:
            break
        if name in index:
            found.append(index[name])
    return found


def _named_pipes(network: Network, base: str, suffix: str) -> list[int]:
    return [link for link in _named(network, network.link_index, base, suffix) if link < network.n_pipes]


def added_twin(network: Network, pipe: int) -> int | None:
    """Return the main that sizing laid beside a pipe."""
    name = network.link_ids[pipe]
    for twin in _named_pipes(network, name, TWIN_SUFFIX):
        if network.link_ids[twin] == name + TWIN_SUFFIX:
            return twin
        # An ID that was numbered or cut short may stand for another pipe's twin.
        has_same_start = network.start_node[twin] == network.start_node[pipe]
        has_same_end = network.end_node[twin] == network.end_node[pipe]
        if twin != pipe and has_same_start and has_same_end:
            return twin
    return None


def added_pump(network: Network, reservoir: int) -> Pump | None:
    """Return the pump that sizing wrote at a reservoir, known by its ID and its outlet's."""
    name = network.node_ids[reservoir]
    links = _named(network, network.link_index, name, PUMP_SUFFIX)
    outlets = _named(network, network.node_index, name, OUTLET_SUFFIX)
    at_reservoir = (pump for pump in network.pumps if network.start_node[pump.link] == reservoir)
    found = (pump for pump in at_reservoir if pump.link in links and network.end_node[pump.link] in outlets)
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
    added = [twin for pipe in range(network.n_pipes) if (twin := added_twin(network, pipe)) is not None]
    added += [part for name in network.pipe_ids for part in later_segments(network, name)]
    added += [reach for name in network.pipe_ids for reach, _ in later_reaches(network, name)]
    return np.isin(np.arange(network.n_pipes), added)


def later_segments(network: Network, name: str) -> Iterator[int]:
    """Yield each segment of a split pipe after its first."""
    segment = network.link_index.get(name)
    number = 2
    while segment is not None:
        segment = _next_segment(network, name, number, segment)
        if segment is not None:
            yield segment
        number += 1


def _next_segment(network: Network, name: str, number: int, before: int) -> int | None:
    """Return a pipe's segment of some number, which begins at the joint where the segment `before` ends."""
    joint = network.end_node[before]
    joint_suffix = f"_j{number - 1}"
    for part in _named_pipes(network, name, f"_{number}"):
        if network.start_node[part] == joint and joint in _named(network, network.node_index, name, joint_suffix):
            return part
    # A chamber may since have been put at the joint. Then only the plain IDs tell.
    part = network.link_index.get(f"{name}_{number}", network.n_pipes)
    if part < network.n_pipes and name + joint_suffix in network.node_index:
        return part
    return None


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
