"""The command line: arguments in, results out."""

import atexit
import gc
import io
import sys
from collections.abc import Sequence

from epanet_opt.errors import EpanetOptError, InputError, NoDesignError

__all__ = ["main"]

#: What users try as flags, but belongs in the problem file. The nearest flag would be another limit.
_ONLY_KEYS = ("max_static_pressure", "break_pressure", "telescoping", "max_sizes", "surge_allowance", "class_factor")


def main(arguments: Sequence[str] | None = None) -> None:
    # Loading Numba makes very many objects that last until the end. Not sifting them saves a quarter of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    from epanet_opt.cli.commands import app

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # An ID need not fit a Windows console's code page.
            stream.reconfigure(errors="replace")
    try:
        _refuse_keys(sys.argv[1:] if arguments is None else arguments)
        app(arguments, prog_name="epanet-opt")
    except EpanetOptError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NoDesignError) else 2)


def _refuse_keys(arguments: Sequence[str]) -> None:
    flags = {each.partition("=")[0] for each in arguments}
    for key in _ONLY_KEYS:
        if (flag := "--" + key.replace("_", "-")) in flags:
            raise InputError(f"There is no flag {flag}. Give `{key}` in a problem file, with --problem.")
