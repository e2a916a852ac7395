"""The command line: arguments in, results out."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence

from epanet_opt.errors import EpanetOptError, NoDesignError

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    # Loading Numba makes very many objects that last until the end. Not sifting them saves a quarter of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from epanet_opt.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # An ID need not fit a Windows console's code page.
            stream.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="epanet-opt")
    except EpanetOptError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NoDesignError) else 2)
