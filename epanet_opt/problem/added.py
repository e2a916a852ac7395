"""What an earlier run added to a model, known by its IDs."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.network import Network
from epanet_opt.network.model import Pump

#: What the pump, its outlet and its curve are called, after the reservoir.
PUMP_SUFFIX, OUTLET_SUFFIX, CURVE_SUFFIX = "_pump", "_out", "_duty"
#: What a parallel main is called, after its pipe.
TWIN_SUFFIX = "_par"


def added_pump(network: Network, reservoir: int) -> Pump | None:
    """Return the pump that sizing wrote at a reservoir, known by its ID and its outlet's."""
    name = network.node_ids[reservoir]
    link, outlet = network.link_index.get(name + PUMP_SUFFIX), network.node_index.get(name + OUTLET_SUFFIX)
    found = (pump for pump in network.pumps if pump.link == link and network.end_node[pump.link] == outlet)
    return next((pump for pump in found if len(pump.curve) == 1), None)


def added_junctions(network: Network) -> Bools:
    """By junction: whether an earlier run added it, as the joint of a split pipe or the outlet of a pump."""
    added = [network.end_node[pump.link] for node in network.reservoirs if (pump := added_pump(network, node))]
    added += [network.start_node[part] for name in network.pipe_ids for part in later_segments(network, name)]
    return np.isin(np.arange(network.n_junctions), added) & ~network.has_demand


def added_pipes(network: Network) -> Bools:
    """By pipe: whether sizing added it, as a parallel main or a later segment."""
    added = [network.link_index.get(name + TWIN_SUFFIX, -1) for name in network.pipe_ids]
    added += [part for name in network.pipe_ids for part in later_segments(network, name)]
    return np.isin(np.arange(network.n_pipes), added)


def later_segments(network: Network, name: str) -> Iterator[int]:
    for number in count(2):
        part = network.link_index.get(f"{name}_{number}", network.n_pipes)
        if part >= network.n_pipes or f"{name}_j{number - 1}" not in network.node_index:
            return
        yield part
