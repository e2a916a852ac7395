"""Models that are already open in WNTR or EPyT: reading them, and putting a design back."""

import tempfile
from pathlib import Path
from typing import Any

from epanet_opt.errors import InputError, listing
from epanet_opt.inp import Editor, parse_inp
from epanet_opt.inp.document import Row, keyword
from epanet_opt.network import LinkKind, Network, Status


def _is_wntr(model: Any) -> bool:
    if not hasattr(model, "pipe_name_list") and not hasattr(model, "saveInputFile"):
        raise InputError(
            f"Expected the path of an .inp, a Network, or a WNTR or EPyT model, not {type(model).__name__}."
        )
    return hasattr(model, "pipe_name_list")


def export_model(model: Any) -> Network:
    """Return a model as it stands now, with any changes made to it in memory."""
    is_wntr = _is_wntr(model)
    with tempfile.TemporaryDirectory(prefix="epanet_opt_") as folder:
        path = Path(folder, "model.inp")
        if is_wntr:
            import wntr

            wntr.network.write_inpfile(model, str(path))
        else:
            model.saveInputFile(str(path))
        network = parse_inp(path.read_bytes(), "the WNTR model" if is_wntr else "the EPyT model")
    # EPANET 2.3 saves two things that say nothing, but that keep the GUI from opening the file.
    editor = Editor(network)
    document = editor.document
    if "LEAKAGE" in document.headings and not document.rows("LEAKAGE"):
        editor.comment_out(Row(document.headings["LEAKAGE"], []))
    for row in document.rows("OPTIONS"):
        if keyword(row.tokens[0], "BACK") and network.options.emitter_backflow:
            editor.comment_out(row)
    return editor.to_network()


def apply_network(designed: Network, model: Any) -> None:
    """Give a model the pipes and reservoir levels of a designed copy of it."""
    is_wntr, now = _is_wntr(model), export_model(model)
    if unknown := [name for name in now.link_ids if name not in designed.link_index]:
        raise InputError(f"The design is of another network: it has no {listing(unknown)}.")
    if added := [name for name in designed.node_ids if name not in now.node_index]:
        raise InputError(
            f"The design adds nodes ({listing(added)}). Save it with write_inp and open that file instead."
        )
    if now.units != designed.units and not is_wntr:
        raise InputError("The model's units have changed since it was sized. Change them back.")
    for pipe, name in enumerate(designed.pipe_ids):
        old = now.link_index.get(name)
        switched = old is None or (
            now.status[old] != designed.status[pipe] and designed.link_kind[pipe] == LinkKind.PIPE
        )
        (_set_in_wntr if is_wntr else _set_in_epyt)(model, designed, pipe, old is None, switched)
    for node in range(designed.n_junctions, designed.n_nodes):
        name, level_m = designed.node_ids[node], float(designed.elevation_m[node])
        if abs(level_m - now.elevation_m[now.node_index[name]]) > 1e-4:
            if is_wntr:
                model.get_node(name).base_head = level_m
            else:
                model.setNodeElevations(model.getNodeIndex(name), level_m / designed.units.length_m)


def _set_in_wntr(model: Any, designed: Network, pipe: int, is_new: bool, switched: bool) -> None:
    name, ends = designed.link_ids[pipe], (designed.start_node[pipe], designed.end_node[pipe])
    if is_new:
        model.add_pipe(name, *(designed.node_ids[node] for node in ends), length=float(designed.length_m[pipe]))
    link = model.get_link(name)
    link.diameter, link.roughness = float(designed.diameter_m[pipe]), float(designed.roughness[pipe])
    if switched:
        link.initial_status = "Closed" if designed.status[pipe] == Status.CLOSED else "Open"


def _set_in_epyt(model: Any, designed: Network, pipe: int, is_new: bool, switched: bool) -> None:
    name, ends, units = (
        designed.link_ids[pipe],
        (designed.start_node[pipe], designed.end_node[pipe]),
        designed.units,
    )
    if is_new:
        model.addLinkPipe(name, *(designed.node_ids[node] for node in ends), designed.length_m[pipe] / units.length_m)
    index = model.getLinkIndex(name)
    model.setLinkDiameter(index, float(designed.diameter_m[pipe] / units.diameter_m))
    model.setLinkRoughnessCoeff(index, float(designed.roughness[pipe] / designed.roughness_factor))
    if switched:
        model.setLinkInitialStatus(index, int(designed.status[pipe] != Status.CLOSED))
