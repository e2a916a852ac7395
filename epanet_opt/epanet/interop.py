"""Models that are already open in WNTR or EPyT: reading them, and putting a design back."""

import os
import tempfile
from pathlib import Path
from typing import Any

from epanet_opt.epanet.bare_columns import WNTR_MODEL_NAME
from epanet_opt.epanet.epyt_saving import SavedModel
from epanet_opt.errors import InputError, listing
from epanet_opt.inp import Editor, parse_inp
from epanet_opt.inp.document import Row, keyword
from epanet_opt.network import LinkKind, Network, Status


def is_wntr_model(model: Any) -> bool:
    return hasattr(model, "pipe_name_list")


def _check_model(model: Any) -> None:
    if not is_wntr_model(model) and not hasattr(model, "saveInputFile"):
        raise InputError(
            f"Expected the path of an .inp, a Network, or a WNTR or EPyT model, not {type(model).__name__}."
        )


def export_model(model: Any) -> Network:
    """Return a model as it stands now, with any changes made to it in memory."""
    _check_model(model)
    with tempfile.TemporaryDirectory(prefix="epanet_opt_") as folder:
        path = Path(folder, "model.inp")
        network = _from_wntr(model, path) if is_wntr_model(model) else _from_epyt(model, path)
    # EPANET 2.3 saves two things that say nothing, but that keep the GUI from opening the file.
    editor = Editor(network)
    document = editor.document
    if "LEAKAGE" in document.headings and not document.rows("LEAKAGE"):
        editor.comment_out(Row(document.headings["LEAKAGE"], []))
    for row in document.rows("OPTIONS"):
        if keyword(row.tokens[0], "BACK") and network.options.emitter_backflow:
            editor.comment_out(row)
    return editor.to_network()


def _from_wntr(model: Any, scratch: Path) -> Network:
    import wntr

    wntr.network.write_inpfile(model, str(scratch))
    return parse_inp(scratch.read_bytes(), WNTR_MODEL_NAME)


def _from_epyt(model: Any, scratch: Path) -> Network:
    name = "the EPyT model"
    model.saveInputFile(str(scratch))
    if not scratch.exists():
        raise InputError("EPyT could not save the model, which may have been unloaded. Open it again.")
    return parse_inp(SavedModel(model, scratch.read_bytes(), name).corrected(), name)


def apply_network(designed: Network, model: Any) -> None:
    """Give a model the pipes and reservoir levels of a designed copy of it."""
    if isinstance(model, str | os.PathLike | Network):
        raise InputError("apply_design changes a WNTR or EPyT model. For a file, use write_inp(result.network, path).")
    now = export_model(model)
    is_wntr = is_wntr_model(model)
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
