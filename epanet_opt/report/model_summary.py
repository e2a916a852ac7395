"""A model in a few figures."""

import numpy as np

from epanet_opt.network import LinkKind, Network, demands_at, peak_time_s
from epanet_opt.report.tables import Table
from epanet_opt.units import PLACEHOLDER_DIAMETER_M, show_clock


def model_summary(network: Network, lowest_m: float) -> Table:
    units, peak_s = network.units, peak_time_s(network)
    real_m = network.diameter_m[network.diameter_m >= PLACEHOLDER_DIAMETER_M]
    rows = {
        "title": network.title,
        "units and friction": f"{units.flow}, {network.options.friction.name.replace('_', '-').title()}",
        "junctions": f"{network.n_junctions:,} ({network.has_demand.sum():,} with demand)",
        "reservoirs and tanks": f"{len(network.reservoirs)} and {len(network.tanks)}",
        "pipes": f"{network.n_pipes:,}, {units.show(network.length_m.sum(), 'length')} in all",
        "diameters": " to ".join(units.show(x, "diameter") for x in (real_m.min(), real_m.max()))
        if len(real_m)
        else "placeholders",
        "pumps and valves": f"{len(network.pumps)} and {(network.link_kind > LinkKind.PUMP).sum()}",
        "loops and paths between sources": f"{network.n_links - network.n_junctions:,}",
        "duration": show_clock(network.times.duration_s),
        "peak demand": f"{units.show(demands_at(network, peak_s).clip(min=0).sum(), 'flow')} at {show_clock(peak_s)}",
        "lowest pressure at a demand": units.show(lowest_m, "pressure") if np.isfinite(lowest_m) else "not known",
    }
    return Table.from_rows({"item": "text", "value": "text"}, rows.items())
