"""The command line: arguments in, results out."""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Sequence

from epanet_opt.errors import EpanetOptError, InputError, NoDesignError

__all__ = ["main"]

#: What users try as flags, but belongs in the problem file. The nearest flag would be another limit.
_ONLY_KEYS = ("max_static_pressure", "break_pressure", "telescoping", "max_sizes", "surge_allowance", "class_factor")
#: The exit statuses of errors. A script must be able to tell "no feasible design" from a fault in this program.
_NO_DESIGN = 1
_BAD_INPUT = 2
_UNEXPECTED = 3


def main(arguments: Sequence[str] | None = None) -> None:
    # Loading Numba makes very many objects that last until the end. Not sifting them saves a quarter of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # An ID need not fit a Windows console's code page.
            stream.reconfigure(errors="replace")
    try:
        _refuse_keys(sys.argv[1:] if arguments is None else arguments)
        _run(arguments)
    except EpanetOptError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(_NO_DESIGN if isinstance(error, NoDesignError) else _BAD_INPUT)
    except Exception as error:
        traceback.print_exception(error)
        print(
            "Error: epanet_opt stopped on the unexpected error above, which says nothing of whether a design is "
            "feasible. Please report it, with the command and its files.",
            file=sys.stderr,
        )
        sys.exit(_UNEXPECTED)


def _run(arguments: Sequence[str] | None) -> None:
    from epanet_opt.cli.commands import app

    try:
        # On Windows, Typer would take town[1].inp as a wildcard, and open town1.inp. `validate` expands its own.
        app(arguments, prog_name="epanet-opt", windows_expand_args=False)
    except SystemExit as ending:
        # Typer gives status 1 to two errors of its own accord: a pipe that was closed, and a file that ends early.
        cause = ending.__context__
        if isinstance(cause, BrokenPipeError):  # As by `| head`, which needs no report.
            sys.exit(_UNEXPECTED)
        if cause is not None and isinstance(cause.__context__, EOFError):
            raise cause.__context__ from None
        raise


def _refuse_keys(arguments: Sequence[str]) -> None:
    flags = {each.partition("=")[0] for each in arguments}
    for key in _ONLY_KEYS:
        if (flag := "--" + key.replace("_", "-")) in flags:
            raise InputError(f"There is no flag {flag}. Give `{key}` in a problem file, with --problem.")
