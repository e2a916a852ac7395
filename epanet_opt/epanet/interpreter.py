"""The Python interpreter that runs EPANET in a child process."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from epanet_opt.errors import EngineError

_NAME = re.compile(r"(platform-)?python[\d.]*[tdw]?(_d)?(\.exe)?", re.IGNORECASE)


def find_interpreter() -> str:
    """Return a Python to start. In a program that embeds Python, such as QGIS, `sys.executable` is that program."""
    for path in _candidates():
        if _NAME.fullmatch(path.name) and path.is_file() and os.access(path, os.X_OK):
            return str(path)
    raise EngineError(
        f"EPANET runs in a second Python process, but sys.executable, '{sys.executable}', is not a Python interpreter, "
        f"and there is none in {sys.base_exec_prefix}. Set sys.executable to one before calling epanet_opt."
    )


def _candidates() -> Iterator[Path]:
    if sys.executable:
        yield Path(sys.executable)
    # The child needs only the standard library, so the Python that a virtual environment was made from will do.
    versioned = f"python{sys.version_info.major}.{sys.version_info.minor}"
    for prefix in (sys.exec_prefix, sys.base_exec_prefix):
        for place in (f"bin/{versioned}", "bin/python3", "python.exe", "Scripts/python.exe"):
            yield Path(prefix, place)
