"""Versions of a model with one thing changed."""

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.errors import InputError
from epanet_opt.files import encode
from epanet_opt.inp.document import keyword, parsed
from epanet_opt.inp.editor import Editor
from epanet_opt.network import LinkKind, Network
from epanet_opt.network.graph import cut_off, has_design
from epanet_opt.units import PLACEHOLDER_DIAMETER_M, show_clock


def with_duration(network: Network, duration_s: int) -> Network:
    if duration_s == network.times.duration_s:
        return network
    editor = Editor(network)
    set_duration(editor, duration_s)
    return editor.to_network()


def set_duration(editor: Editor, duration_s: int) -> None:
    for row in editor.document.rows("TIMES"):
        if keyword(row.tokens[0], "DURA"):
            editor.comment_out(row)
    editor.add("TIMES", ["Duration", show_clock(duration_s)])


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
    """Move a reservoir or a tank so that its water starts at a head. A reservoir's pattern stays as it is."""
    editor = Editor(network)
    levels_m = {tank.node: tank.initial_level_m for tank in network.tanks} | dict(network.fixed_level_m)
    factor = network.pattern_values(0)[network.head_pattern[node]]
    if factor == 0:
        raise InputError(f"The pattern of {network.node_ids[node]} starts at zero, so its head cannot be varied.")
    editor.set(editor.node_rows[node], 1, (head_m - levels_m.get(node, 0.0)) / factor / network.units.length_m)
    return editor.to_network()


def as_laid(network: Network) -> tuple[Network, Ints]:
    """Return the model with its placeholders closed; and the junctions that only they feed, which then draw nothing."""
    if has_design(network):
        return network, np.zeros(0, dtype=int)
    editor, is_real = Editor(network), np.ones(network.n_links, dtype=bool)
    is_real[: network.n_pipes] = network.diameter_m >= PLACEHOLDER_DIAMETER_M
    for pipe in np.flatnonzero(~is_real & (network.link_kind == LinkKind.PIPE)).tolist():
        editor.set_pipe_status(pipe, "Closed")
    unserved = np.flatnonzero(cut_off(network, is_real))
    names = {network.node_ids[node] for node in unserved}
    for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
        for row in editor.document.rows(section):
            if row.tokens[0] in names and len(row.tokens) > column:
                editor.set(row, column, 0)
    return editor.to_network(), unserved


def labelled(network: Network, mark: str, text: str) -> bytes:
    """Return the file with a first line of title that begins with a mark, in place of any such; with no text, none."""
    document = parsed(network.source, network.name)
    kept = ["" if line.startswith(mark) else line for line in document.lines]
    if text:
        newline, title = "\r\n" if document.lines[0].endswith("\r\n") else "\n", document.headings.get("TITLE")
        place = min(document.heading_at) if title is None else title + 1
        kept.insert(place, f"[TITLE]{newline}" * (title is None) + f"{mark} {text}{newline}")
    return encode("".join(kept), document.encoding)
