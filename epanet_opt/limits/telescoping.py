"""Which pipe feeds which: the one statement of telescoping, for the searches and for the verdict."""

from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, read_only
from epanet_opt.hydraulics.jit import compiled
from epanet_opt.network import LinkKind, Network

#: A link that carries less than this neither feeds nor is fed.
STILL_M3_S = 1e-6
#: Bores within this share of each other differ only by the rounding of a file's numbers.
SAME_BORE = 1e-5
NO_FEEDER = -1


class _Links(NamedTuple):
    start_node: Ints
    end_node: Ints
    valves: Ints
    n_nodes: int
    n_junctions: int


def widest_feeders(network: Network, diameter_m: Floats, flow_m3_s: Floats, is_new: Bools, doubt: float = 1.0) -> Ints:
    """Return designs x pipes: the widest pipe that brings water to each, directly or through valves.

    It is `NO_FEEDER` where the rule does not apply: after a source or a pump, in still water, and where neither the
    pipe nor any that feeds it is new. With a `doubt` above one, flows near `STILL_M3_S` count against the design.
    """
    valves = np.flatnonzero(network.link_kind > LinkKind.PUMP)
    links = _Links(
        network.start_node.astype(np.int64),
        network.end_node.astype(np.int64),
        valves,
        network.n_nodes,
        network.n_junctions,
    )
    tables = [read_only(np.ascontiguousarray(x, float)) for x in (diameter_m, flow_m3_s)]
    feeder, at_node = np.empty(diameter_m.shape, dtype=np.int64), np.empty((2, network.n_nodes), dtype=np.int64)
    _find(links, tables[0], tables[1], read_only(np.ascontiguousarray(is_new)), doubt, at_node, feeder)
    return feeder


def room(diameter_m: Floats, feeder: Ints) -> Floats:
    """Return the share by which each pipe could be wider; infinite where the rule does not apply."""
    is_fed = feeder != NO_FEEDER
    widest_m = np.take_along_axis(diameter_m, feeder, axis=1)
    return np.where(is_fed, widest_m / np.where(is_fed, diameter_m, 1) - 1 + SAME_BORE, np.inf)


@compiled
def _find(
    links: _Links, diameter_m: Floats, flow_m3_s: Floats, is_new: Bools, doubt: float, at_node: Ints, feeder: Ints
) -> None:
    widest, has_new = at_node[0], at_node[1]
    for design in range(len(diameter_m)):
        bores, flows = diameter_m[design], flow_m3_s[design]
        for node in range(links.n_nodes):
            widest[node], has_new[node] = NO_FEEDER, 0
        for pipe in range(len(bores)):
            node = links.end_node[pipe] if flows[pipe] > 0 else links.start_node[pipe]
            if abs(flows[pipe]) > STILL_M3_S * doubt and node < links.n_junctions:
                has_new[node] |= is_new[design, pipe]
                if widest[node] == NO_FEEDER or bores[pipe] > bores[widest[node]]:
                    widest[node] = pipe
        has_changed = True
        while has_changed:
            has_changed = False
            for valve in links.valves:
                inlet, outlet = links.start_node[valve], links.end_node[valve]
                if flows[valve] < 0:
                    inlet, outlet = outlet, inlet
                if abs(flows[valve]) > STILL_M3_S * doubt and outlet < links.n_junctions and widest[inlet] != NO_FEEDER:
                    if widest[outlet] == NO_FEEDER or bores[widest[inlet]] > bores[widest[outlet]]:
                        widest[outlet], has_changed = widest[inlet], True
                    if has_new[inlet] > has_new[outlet]:
                        has_new[outlet], has_changed = 1, True
        for pipe in range(len(bores)):
            node = links.start_node[pipe] if flows[pipe] > 0 else links.end_node[pipe]
            is_judged = (
                abs(flows[pipe]) > STILL_M3_S / doubt
                and bores[pipe] > 0
                and (is_new[design, pipe] or has_new[node] > 0)
            )
            feeder[design, pipe] = widest[node] if is_judged else NO_FEEDER
