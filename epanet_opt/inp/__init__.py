"""Text to `Network`, and edits applied to the original bytes."""

import os

from epanet_opt.errors import InputError
from epanet_opt.files import PathLike
from epanet_opt.inp import reader
from epanet_opt.inp.document import Document
from epanet_opt.inp.editor import Editor
from epanet_opt.inp.in_memory import write_inp
from epanet_opt.inp.reader import parse_inp
from epanet_opt.network import Network

__all__ = ["Document", "Editor", "parse_inp", "read_inp", "write_inp"]


def read_inp(path: PathLike) -> Network:
    """Read an EPANET .inp file. Raises `InputError`, naming the line, if it cannot be used."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"read_inp takes the path of an .inp, not a {type(path).__name__}. "
            "Give a WNTR or EPyT model straight to size, check or solve."
        )
    return reader.read_inp(path)
