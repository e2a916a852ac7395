"""Text to `Network`, and edits applied to the original bytes."""

from epanet_opt.inp.document import Document
from epanet_opt.inp.editor import Editor
from epanet_opt.inp.in_memory import write_inp
from epanet_opt.inp.reader import parse_inp, read_inp

__all__ = ["Document", "Editor", "parse_inp", "read_inp", "write_inp"]
