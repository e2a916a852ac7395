"""A `Network` that was edited in memory: its edits are put into its text, or it is refused.

EPANET and every written file get the text that a network was read from, and not its arrays. So the two must agree.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from epanet_opt.errors import InputError, listing
from epanet_opt.files import PathLike, write_atomic
from epanet_opt.inp.document import Row, is_number, keyword
from epanet_opt.inp.editor import Editor
from epanet_opt.inp.reader import parse_inp
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.integrity import check_network
from epanet_opt.units import show_clock

#: These say where a network came from, and nothing of what it is.
_ABOUT_THE_FILE = ("name", "path", "source", "warnings")
#: If one of these is edited, the rows of the text are no longer those of the network.
_LAYOUT = ("node_ids", "link_ids", "n_junctions", "n_pipes", "units")
#: The editor writes ten digits.
_SAME = 1e-8


def write_inp(network: Network, path: PathLike) -> None:
    """Write a network's .inp: the bytes that it was read from, with any edits that were made to it in memory.

    Only a byte-order mark or UTF-16, which EPANET cannot read, goes.
    """
    write_atomic(path, Editor(with_edits_written(network)).to_bytes())


def with_edits_written(network: Network) -> Network:
    """Return a network whose text says what its fields say. Raises `InputError` for an edit that cannot be written."""
    check_network(network)
    as_read = parse_inp(network.source, network.name, network.path)
    edited = differing_fields(network, as_read)
    if not edited:
        # If its arrays were made writable, the caller could still change it while it is in use.
        return replace(as_read, warnings=network.warnings)
    if layout := [name for name in edited if name in _LAYOUT]:
        raise _refusal(network, layout)
    editor = Editor(as_read)
    _write_pipes(editor, network, as_read)
    _write_pipe_statuses(editor, network, as_read)
    _write_elevations(editor, network, as_read)
    _write_demands(editor, network, as_read)
    _write_options(editor, network, as_read)
    written = editor.to_network()
    if left := differing_fields(network, written):
        raise _refusal(network, left)
    return written


def differing_fields(first: Network, second: Network, tolerance: float = _SAME) -> list[str]:
    """Return the names of the fields in which two networks differ, by more than a share of their values."""
    names = (field.name for field in fields(Network) if field.name not in _ABOUT_THE_FILE)
    return [name for name in names if not _is_same(getattr(first, name), getattr(second, name), tolerance)]


def _is_same(first: Any, second: Any, tolerance: float) -> bool:
    if isinstance(second, np.ndarray):
        return np.shape(first) == second.shape and np.allclose(first, second, rtol=tolerance, atol=0, equal_nan=True)
    if is_dataclass(second):
        return type(first) is type(second) and all(
            _is_same(getattr(first, field.name), getattr(second, field.name), tolerance) for field in fields(second)
        )
    if isinstance(second, Mapping):
        return set(first) == set(second) and all(_is_same(first[key], second[key], tolerance) for key in second)
    if isinstance(second, tuple):
        return len(first) == len(second) and all(_is_same(*pair, tolerance) for pair in zip(first, second))
    if isinstance(second, float) and isinstance(first, Real):
        return math.isclose(first, second, rel_tol=tolerance) or (math.isnan(first) and math.isnan(second))
    return bool(first == second)


def _refusal(network: Network, names: list[str]) -> InputError:
    return InputError(
        f"{network.name} was edited in memory, and its {listing(names)} cannot be written for EPANET. Only pipes' "
        "lengths, diameters, roughness, minor losses and statuses, elevations, base demands, the demand multiplier and "
        "the duration can be, where nothing else depends on them. Make the change in the .inp, or in WNTR or EPyT."
    )


def _changed(network: Network, name: str, values: Any, as_read: np.ndarray, ids: tuple[str, ...]) -> list[int]:
    """Return where an array was edited, or refuse a value that is not finite."""
    if not (is_finite := np.isfinite(values)).all():
        raise _bad_value(network, name, ids[is_finite.argmin()], "a finite number")
    changed: list[int] = np.flatnonzero(~np.isclose(values, as_read, rtol=_SAME, atol=0)).tolist()
    return changed


def _bad_value(network: Network, name: str, element: str, wanted: str) -> InputError:
    return InputError(f"{network.name} was edited in memory, and its {name} for {element} must be {wanted}.")


def _write_pipes(editor: Editor, network: Network, as_read: Network) -> None:
    columns = (
        ("length_m", 3, as_read.units.length_m),
        ("diameter_m", 4, as_read.units.diameter_m),
        ("roughness", 5, as_read.roughness_factor),
    )
    for name, column, unit in columns:
        values = getattr(network, name)
        for pipe in _changed(network, name, values, getattr(as_read, name), network.link_ids):
            if values[pipe] <= 0:
                wanted = "above zero. To close a pipe for EPANET, set its status to 0"
                raise _bad_value(network, name, network.link_ids[pipe], wanted)
            editor.set(editor.link_rows[pipe], column, float(values[pipe]) / unit)
    for pipe in _changed(network, "minor_loss", network.minor_loss, as_read.minor_loss, network.link_ids):
        if network.minor_loss[pipe] < 0:
            raise _bad_value(network, "minor_loss", network.link_ids[pipe], "zero or more")
        row = editor.link_rows[pipe]
        editor.set(row, 6, float(network.minor_loss[pipe]))
        if len(row.tokens) == 7 and not is_number(row.tokens[6]):  # The status stood in that column.
            editor.set(row, 7, row.tokens[6])


def _write_pipe_statuses(editor: Editor, network: Network, as_read: Network) -> None:
    for link in _changed(network, "status", network.status, as_read.status, network.link_ids):
        if as_read.link_kind[link] == LinkKind.PIPE:
            editor.set_pipe_status(link, "Closed" if network.status[link] == Status.CLOSED else "Open")


def _write_elevations(editor: Editor, network: Network, as_read: Network) -> None:
    for node in _changed(network, "elevation_m", network.elevation_m, as_read.elevation_m, network.node_ids):
        editor.set(editor.node_rows[node], 1, float(network.elevation_m[node]) / as_read.units.length_m)


def _write_demands(editor: Editor, network: Network, as_read: Network) -> None:
    if not np.array_equal(network.demands.node, as_read.demands.node):
        return
    base_m3_s = network.demands.base_m3_s
    ids = tuple(as_read.node_ids[node] for node in as_read.demands.node)
    places = _demand_places(editor, as_read)
    for demand in _changed(network, "demands.base_m3_s", base_m3_s, as_read.demands.base_m3_s, ids):
        row, column = places[demand]
        editor.set(row, column, float(base_m3_s[demand]) / as_read.units.flow_m3_s)


def _demand_places(editor: Editor, network: Network) -> list[tuple[Row, int]]:
    """Return the row and column of each demand: those in [DEMANDS], then those of the junctions not listed there."""
    listed = [row for row in editor.document.rows("DEMANDS") if network.node_index[row.tokens[0]] < network.n_junctions]
    replaced = {row.tokens[0] for row in listed}
    own = [row for row in editor.document.rows("JUNCTIONS") if row.tokens[0] not in replaced]
    return [(row, 1) for row in listed] + [(row, 2) for row in own]


def _write_options(editor: Editor, network: Network, as_read: Network) -> None:
    multiplier = network.options.demand_multiplier
    if multiplier != as_read.options.demand_multiplier:
        if not 0 < multiplier < math.inf:
            raise _bad_value(network, "demand_multiplier", "the whole network", "above zero")
        for row in editor.document.rows("OPTIONS"):
            if keyword(row.tokens[0], "DEMAND") and not keyword(row.tokens[-2], "MODEL"):
                editor.comment_out(row)
        editor.add("OPTIONS", ["Demand", "Multiplier", float(multiplier)])
    if network.times.duration_s != as_read.times.duration_s:
        for row in editor.document.rows("TIMES"):
            if keyword(row.tokens[0], "DURA"):
                editor.comment_out(row)
        editor.add("TIMES", ["Duration", show_clock(network.times.duration_s)])
