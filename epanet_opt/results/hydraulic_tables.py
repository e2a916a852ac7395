"""The node and link tables of one steady state."""

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.network import LinkKind, Network, Status, bore_area_m2, is_passing
from epanet_opt.network.graph import link_lengths_m
from epanet_opt.network.isolation import shut_off
from epanet_opt.results.tables import Table, column
from epanet_opt.results.terms import term

_STATUS_WORDS = {Status.SHUT: "closed", Status.FORCED_OPEN: "open"}


def hydraulic_tables(
    network: Network, head_m: Floats, flow_m3_s: Floats, status: Ints, demand_m3_s: Floats, shows: str
) -> dict[str, Table]:
    """`demand_m3_s` is what the junctions ask for. The table gives what leaves each node, as EPANET does."""
    is_closed = ~is_passing(status)
    flow_m3_s = np.where(is_closed, 0.0, flow_m3_s)
    is_off = shut_off(network, status, head_m)
    if demand_m3_s[is_off[: network.n_junctions]].any():  # Such demand is forced through at absurd heads.
        head_m = np.where(is_off, np.nan, head_m)
    outflow_m3_s = network.outflow_m3_s(flow_m3_s)
    asked = outflow_m3_s[: network.n_junctions]  # Where they differ only by rounding, show the round figure.
    asked[:] = np.where(abs(asked - demand_m3_s) < 1e-7, demand_m3_s, asked)
    kinds = ["junction"] * network.n_junctions + ["reservoir"] * (network.n_nodes - network.n_junctions)
    for tank in network.tanks:
        kinds[tank.node] = "tank"
    elevation_m = network.elevation_m.copy()
    elevation_m[network.reservoirs] = head_m[network.reservoirs]  # A reservoir has no pressure of its own.
    nodes = (
        column("node", "text", network.node_ids),
        column("type", "text", map(term, kinds)),
        column("elevation", "length", elevation_m),
        column("demand", "flow", outflow_m3_s),
        column("head", "length", head_m),
        column("pressure", "pressure", head_m - elevation_m),
    )
    others = [network.valve_diameter_m.get(link, np.nan) for link in range(network.n_pipes, network.n_links)]
    diameter_m, length_m = np.concatenate([network.diameter_m, others]), link_lengths_m(network)
    names = {
        kind: kind.name if kind > LinkKind.PUMP else term(kind.name.lower().replace("_", " ")) for kind in LinkKind
    }
    words = {each: term(_STATUS_WORDS.get(each, each.name.lower())) for each in Status}
    links = (
        column("link", "text", network.link_ids),
        column("type", "text", (names[kind] for kind in network.link_kind.tolist())),
        column("from", "text", (network.node_ids[node] for node in network.start_node)),
        column("to", "text", (network.node_ids[node] for node in network.end_node)),
        column("length", "length", np.where(length_m > 0, length_m, np.nan)),
        column("diameter", "diameter", diameter_m),
        column("flow", "flow", flow_m3_s),
        column("velocity", "velocity", np.nan_to_num(abs(flow_m3_s) / bore_area_m2(diameter_m))),
        column(
            "head_loss",
            "length",
            np.where(is_closed, 0.0, head_m[network.start_node] - head_m[network.end_node]),
        ),
        column("status", "text", (words[each] for each in status.tolist())),
    )
    return {"nodes": Table(nodes, shows=shows), "links": Table(links, shows=shows)}
