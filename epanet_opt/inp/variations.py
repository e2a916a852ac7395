"""Versions of a model with one thing changed."""

from epanet_opt.inp.document import keyword
from epanet_opt.inp.editor import Editor
from epanet_opt.network import Network
from epanet_opt.units import show_clock


def with_duration(network: Network, duration_s: int) -> Network:
    if duration_s == network.times.duration_s:
        return network
    editor = Editor(network)
    for row in editor.document.rows("TIMES"):
        if keyword(row.tokens[0], "DURA"):
            editor.comment_out(row)
    editor.add("TIMES", ["Duration", show_clock(duration_s)])
    return editor.to_network()


def with_demand_factor(network: Network, factor: float) -> Network:
    if factor == 1:
        return network
    editor = Editor(network)
    for row in editor.document.rows("OPTIONS"):
        if keyword(row.tokens[0], "DEMAND") and len(row.tokens) > 2 and not keyword(row.tokens[1], "MODEL"):
            editor.comment_out(row)
    editor.add("OPTIONS", ["Demand", "Multiplier", network.options.demand_multiplier * factor])
    return editor.to_network()


def with_source_head(network: Network, node: int, head_m: float) -> Network:
    """Set a reservoir's head, or move a tank so that its water starts at that head."""
    editor = Editor(network)
    level_m = next((tank.initial_level_m for tank in network.tanks if tank.node == node), 0.0)
    editor.set(editor.node_rows[node], 1, (head_m - level_m) / network.units.length_m)
    return editor.to_network()
