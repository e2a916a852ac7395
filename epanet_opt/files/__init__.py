"""Reading users' files whatever their encoding, and writing without ever losing one."""

from epanet_opt.files.outputs import Folder, Saved, check_distinct, check_output, create_files, quoted, save_file
from epanet_opt.files.reading import PathLike, decode, encode, opening_bytes, read_bytes
from epanet_opt.files.writing import write_atomic

__all__ = [
    "Folder", "PathLike", "Saved",
    "check_distinct", "check_output", "create_files", "decode", "encode", "opening_bytes", "quoted", "read_bytes",
    "save_file", "write_atomic",
]  # fmt: skip
