"""The kernel's arguments: the equations of a network, and scratch space for one block of designs."""

from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, Records
from epanet_opt.hydraulics import devices
from epanet_opt.hydraulics.lanes import WIDTH, rows
from epanet_opt.hydraulics.outlets import describe_outlets
from epanet_opt.hydraulics.topology import Topology
from epanet_opt.network import LinkKind, Loading, Network

_CONTROL = np.dtype(
    [("device", "i8"), ("row", "i8"), ("status", "i8"), ("setting", "f8"), ("head_m", "f8"), ("side", "f8")]
)
#: An edge or an outlet at a node that a valve holds, and +1 if its flow arrives there.
_FEED = np.dtype([("edge", "i8"), ("sign", "f8")])
#: From this accuracy up, single precision is far more than the pipes' laws need.
_SINGLE_ACCURACY = 1e-4

#: Rows of `Scratch.sums`. SOUNDNESS is 0, or NaN for a design with a negative or non-finite size. STRIDE is the share
#: of the last step that is yet to be taken. COLD, ITERATING and CONVERGED are 1 or 0.
CHANGE, TOTAL, BRANCHES, SOUNDNESS, ITERATION, NEXT_TEST, STRIDE, COLD, ITERATING, CONVERGED, N_SUMS = range(11)
#: Each device has these rows of `Scratch.switches`: what it is told, what it is doing, its setting, whether a tank
#: bars each direction, and whether it is held as it is against all controls.
STATUS, STATE, SETTING, BARS_FORWARD, BARS_REVERSE, HELD, N_SWITCHES = range(7)


class Equations(NamedTuple):
    friction: int
    viscosity_m2_s: float
    accuracy: float
    max_iterations: int
    #: Pumps and valves can allow several solutions. Starting as EPANET does leads to the one that it finds.
    starts_as_epanet: bool
    n_unknown: int
    n_edge_slots: int
    slots: Records
    edges: Records
    row_node: Ints
    devices: Records
    segments: Floats
    #: By device, as a compressed sparse row structure: all else that meets at the node that it holds.
    feed_start: Ints
    feeds: Records
    outlets: Records
    controls: Records


class Scratch(NamedTuple):
    """Rows of lanes: `[element, design]`. Devices are edges, and outlets follow the edges."""

    resistance: Floats
    minor: Floats
    relative_roughness: Floats
    reynolds: Floats
    #: Each slot's flow less that of its edge. A branch has no edge.
    offset_m3_s: Floats
    #: Each pipe's tangent: its loss at the present flow, and the slope there.
    #: Before a start as EPANET's, `slot_gradient` holds the pipe's first flow.
    slot_loss_m: Floats
    slot_gradient: Floats
    flow_m3_s: Floats
    next_flow_m3_s: Floats
    edge_conductance: Floats
    outlet_scale: Floats
    row_demand_m3_s: Floats
    head_m: Floats
    #: Each row's surplus of inflow; the linear solve turns it into the change of head.
    step_m: Floats
    conductance: Floats
    inverse: Floats
    entry_of: Ints
    #: By node and by link. On the way in they hold demands and diameters; on the way out, heads and flows.
    by_node: Floats
    by_link: Floats
    #: By pipe: the roughness, and what the resistance owes to it.
    roughness: Floats
    wall: Floats
    sums: Floats
    switches: Floats
    #: For each control on pressure, the head at which it acts.
    trigger_m: Floats
    #: The row of the caller's tables that each lane works on.
    design: Ints


def make_equations(
    network: Network, topology: Topology, loading: Loading, may_draw: Bools, accuracy: float, max_iterations: int
) -> Equations:
    outlets = describe_outlets(network, may_draw)
    outlets["row"] = topology.node_row[outlets["node"]]
    device, row = topology.device_link.searchsorted, topology.node_row
    controls = [
        (device(c.link), row[c.node], c.status, c.setting, c.level, 1.0 if c.trigger == "above" else -1.0)
        for c in loading.pressure_controls
    ]
    return Equations(
        int(network.options.friction),
        network.options.viscosity_m2_s,
        float(accuracy),
        max_iterations,
        network.n_links > network.n_pipes,
        len(topology.pattern.column_start) - 1,
        topology.n_edge_slots,
        topology.slots,
        topology.edges,
        topology.row_node,
        *devices.describe(network, topology.device_link, loading),
        *_feeds(network, topology, outlets),
        outlets,
        np.array(controls, dtype=_CONTROL),
    )


def _feeds(network: Network, topology: Topology, outlets: Records) -> tuple[Ints, Records]:
    edges, start, feeds = topology.edges, [0], list[tuple[int, float]]()
    for edge, kind in zip(edges, network.link_kind[topology.device_link].tolist()):
        if kind in (LinkKind.PRV, LinkKind.PSV):
            row = edge["b" if kind == LinkKind.PRV else "a"]
            feeds += [
                (i, sign) for end, sign in (("b", 1.0), ("a", -1.0)) for i in np.flatnonzero(edges[end] == row).tolist()
            ]
            feeds += [(len(edges) + k, -1.0) for k in np.flatnonzero(outlets["row"] == row).tolist()]
        start.append(len(feeds))
    return np.array(start), np.array(feeds, dtype=_FEED)


def make_scratch(network: Network, topology: Topology, equations: Equations) -> Scratch:
    """The precision of the pipes' rows decides that of their laws, and so which kernel is compiled."""
    n_outlets, precision = len(equations.outlets), np.float32 if equations.accuracy >= _SINGLE_ACCURACY else np.float64
    n_rows, n_edges, n_slots = len(topology.row_node), len(topology.edges) + n_outlets, len(topology.slots)
    of_laws = ("resistance", "minor", "relative_roughness", "reynolds", "slot_loss_m", "slot_gradient")
    counts = {
        **dict.fromkeys((*of_laws, "offset_m3_s"), n_slots),
        **dict.fromkeys(("flow_m3_s", "next_flow_m3_s", "edge_conductance"), n_edges),
        **dict.fromkeys(("row_demand_m3_s", "head_m", "step_m", "inverse"), n_rows),
        **dict.fromkeys(("roughness", "wall"), network.n_pipes),
        "outlet_scale": n_outlets,
        "conductance": len(topology.pattern.row) + n_rows,
        "by_node": network.n_nodes,
        "by_link": network.n_links,
        "sums": N_SUMS,
        "switches": N_SWITCHES * len(topology.device_link),
        "trigger_m": len(network.pressure_controls),
    }
    lanes = {
        name: rows(count, precision if name in (*of_laws, "wall") else np.float64) for name, count in counts.items()
    }
    return Scratch(**lanes, entry_of=np.zeros(n_rows, dtype=np.uint32), design=np.zeros(WIDTH, dtype=np.int64))
