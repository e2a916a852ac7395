"""The kernel's arguments: a network under one loading, and scratch space for one block."""

from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, Records
from epanet_opt.hydraulics import devices
from epanet_opt.hydraulics.lanes import WIDTH, rows
from epanet_opt.hydraulics.outlets import describe_outlets
from epanet_opt.hydraulics.topology import Topology
from epanet_opt.network import Loading, Network, Status

_CONTROL = np.dtype(
    [("device", "i8"), ("row", "i8"), ("status", "i8"), ("setting", "f8"), ("head_m", "f8"), ("side", "f8")]
)
#: Rows of `Scratch.sums`. SOUNDNESS is 0, or NaN for a design with a negative or non-finite size.
CHANGE, TOTAL, ITERATING, SOUNDNESS, N_SUMS = range(5)
#: Planes of `Scratch.switches`: what the device is told, what it is doing, and its setting.
STATUS, STATE, SETTING, N_SWITCHES = range(4)


class Case(NamedTuple):
    friction: int
    viscosity_m2_s: float
    #: Pumps and valves can allow several solutions. Starting as EPANET does leads to the one that it finds.
    starts_as_epanet: bool
    n_edge_slots: int
    slots: Records
    slot_offset_m3_s: Floats
    slot_closed: Bools
    edges: Records
    row_node: Ints
    row_demand_m3_s: Floats
    #: Fixed for the sources; the first guess for the junctions.
    row_head_m: Floats
    devices: Records
    curve_points: Floats
    outlets: Records
    controls: Records


class Scratch(NamedTuple):
    """Rows of lanes: `[element, design]`. Devices are edges, and outlets follow the edges."""

    resistance: Floats
    minor: Floats
    relative_roughness: Floats
    reynolds: Floats
    #: Each pipe's tangent: its loss at the present flow, and the slope there.
    #: Before a start as EPANET's, `slot_gradient` holds the pipe's first flow.
    slot_loss_m: Floats
    slot_gradient: Floats
    flow_m3_s: Floats
    next_flow_m3_s: Floats
    edge_conductance: Floats
    head_m: Floats
    #: Each row's surplus of inflow; the linear solve turns it into the change of head.
    step_m: Floats
    conductance: Floats
    inverse: Floats
    entry_of: Ints
    node_head_m: Floats
    link_flow_m3_s: Floats
    sums: Floats
    switches: Floats


def make_case(network: Network, topology: Topology, loading: Loading) -> Case:
    outlets, fixed_demand_m3_s = describe_outlets(network, loading.demand_m3_s)
    outlets["row"] = topology.node_row[outlets["node"]]
    offset_m3_s, row_demand_m3_s = topology.spread(fixed_demand_m3_s)
    closed = loading.status == Status.CLOSED
    closed[topology.device_link] = False  # A device's state can change, so it is kept by design.
    row_head_m = np.full(len(topology.row_node), float(loading.source_head_m.max()))
    row_head_m[len(row_head_m) - len(loading.source_head_m) :] = loading.source_head_m
    device, row = topology.device_link.searchsorted, topology.node_row
    controls = [
        (device(c.link), row[c.node], c.status, c.setting, c.level, 1.0 if c.trigger == "above" else -1.0)
        for c in loading.pressure_controls
    ]
    return Case(
        int(network.options.friction),
        network.options.viscosity_m2_s,
        network.n_links > network.n_pipes,
        topology.n_edge_slots,
        topology.slots,
        offset_m3_s,
        closed[topology.slots["link"]],
        topology.edges,
        topology.row_node,
        row_demand_m3_s,
        row_head_m,
        *devices.describe(network, topology.device_link, loading),
        outlets,
        np.array(controls, dtype=_CONTROL),
    )


def make_scratch(network: Network, topology: Topology, n_outlets: int) -> Scratch:
    n_rows, n_edges = len(topology.row_node), len(topology.edges) + n_outlets
    n_slots = len(topology.slots)
    return Scratch(
        resistance=rows(n_slots),
        minor=rows(n_slots),
        relative_roughness=rows(n_slots),
        reynolds=rows(n_slots),
        slot_loss_m=rows(n_slots),
        slot_gradient=rows(n_slots),
        flow_m3_s=rows(n_edges),
        next_flow_m3_s=rows(n_edges),
        edge_conductance=rows(n_edges),
        head_m=rows(n_rows),
        step_m=rows(n_rows),
        conductance=rows(len(topology.pattern.row) + n_rows),
        inverse=rows(n_rows),
        entry_of=np.zeros(n_rows, dtype=np.uint32),
        node_head_m=rows(network.n_nodes),
        link_flow_m3_s=rows(network.n_links),
        sums=rows(N_SUMS),
        switches=np.zeros((N_SWITCHES, len(topology.device_link), WIDTH)),
    )
