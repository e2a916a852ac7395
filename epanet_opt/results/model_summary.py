"""A model in a few figures."""

import numpy as np

from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, demands_at, peak_time_s
from epanet_opt.results.tables import Table
from epanet_opt.results.terms import term
from epanet_opt.units import PLACEHOLDER_DIAMETER_M, show_clock


def model_summary(network: Network, lowest_m: float) -> Table:
    units, peak_s = network.units, peak_time_s(network)
    real_m = network.diameter_m[network.diameter_m >= PLACEHOLDER_DIAMETER_M]
    rows = {
        "title": network.title,
        say("units and friction"): f"{units.flow}, {network.options.friction.name.replace('_', '-').title()}",
        "junctions": say(
            "{n_junctions:,} ({total:,} with demand)", n_junctions=network.n_junctions, total=network.has_consumer.sum()
        ),
        say("reservoirs and tanks"): say(" and ").join(map(str, (len(network.reservoirs), len(network.tanks)))),
        "pipes": say(
            "{n_pipes:,}, {length} in all", n_pipes=network.n_pipes, length=units.show(network.length_m.sum(), "length")
        ),
        "diameters": say(" to ").join(units.show(x, "diameter") for x in (real_m.min(), real_m.max()))
        if len(real_m)
        else say("placeholders"),
        say("pumps and valves"): say(" and ").join(
            map(str, (len(network.pumps), (network.link_kind > LinkKind.PUMP).sum()))
        ),
        say("loops and paths between sources"): f"{network.n_links - network.n_junctions:,}",
        "duration": show_clock(network.times.duration_s),
        say("peak demand"): say(
            "{flow} at {time}",
            flow=units.show(demands_at(network, peak_s).clip(min=0).sum(), "flow"),
            time=show_clock(peak_s),
        ),
        say("lowest pressure at a demand"): units.show(lowest_m, "pressure")
        if np.isfinite(lowest_m)
        else say("not known"),
    }
    return Table.from_rows({"item": "text", "value": "text"}, ((term(item), value) for item, value in rows.items()))
