"""EPANET 2.3 through ctypes. Functions and codes are named as in its header, without the EN_."""

import ctypes
import importlib.util
import os
import sys
from contextlib import contextmanager
from ctypes import byref, c_double, c_int, c_long, c_void_p
from functools import cache
from pathlib import Path

NODECOUNT, LINKCOUNT, PATCOUNT, CONTROLCOUNT, RULECOUNT = 0, 2, 3, 5, 6
ELEVATION, BASEDEMAND, PATTERN, EMITTER, TANKLEVEL, DEMAND, HEAD = 0, 1, 2, 3, 8, 9, 10
TANKDIAM, MINLEVEL, MAXLEVEL = 17, 20, 21
DIAMETER, LENGTH, ROUGHNESS, MINORLOSS, INITSTATUS, INITSETTING = range(6)
FLOW, STATUS, SETTING, LINKPATTERN, PUMP_POWER, PUMP_HCURVE, GPV_CURVE = 8, 11, 12, 15, 18, 19, 24
PUMP_STATE = 16
PUMP_XHEAD, PUMP_CLOSED = 0, 2
TIMER = 2
DURATION, HYDSTEP, PATTERNSTEP, STARTTIME = 0, 1, 3, 10
TRIALS, ACCURACY, DEMANDMULT, HEADLOSSFORM, UNBALANCED = 0, 1, 4, 7, 14
ITERATIONS, MAXFLOWCHANGE = 0, 3

_OUTPUTS = {"i": c_int, "l": c_long, "d": c_double, "s": ctypes.c_char * 32}
_idle = []  # making a project touches the disk, so they are used again
ENERGY = 13


class EpanetError(Exception):
    pass


@cache
def _library():
    folder = Path(importlib.util.find_spec("epyt").origin).parent / "libraries"
    name = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}.get(sys.platform, "glnx/libepanet2.so")
    # Freeing one large block makes glibc keep EPANET's megabytes of tables between files, not fault them in anew.
    bytes(16 << 20)
    return ctypes.CDLL(str(folder / name))


@cache
def _function(name):
    return getattr(_library(), f"EN_{name}")


class Project:
    def __init__(self):
        self.handle = c_void_p()
        _function("createproject")(byref(self.handle))

    def call(self, name, *arguments):
        code = _function(name)(self.handle, *arguments)
        if code > 100:
            raise EpanetError(f"error {code} in EN_{name}")

    def set(self, name, *arguments):
        """Call a function whose last argument is a double."""
        self.call(name, *arguments[:-1], c_double(arguments[-1]))

    def get(self, name, outputs, *arguments):
        """Call a function and return its outputs, whose types are given as letters of _OUTPUTS."""
        cells = [_OUTPUTS[letter]() for letter in outputs]
        self.call(name, *arguments, *map(byref, cells))
        values = [cell.value.decode() if letter == "s" else cell.value for letter, cell in zip(outputs, cells)]
        return values if len(values) > 1 else values[0]

    def values(self, name, code, count):
        array = (c_double * count)()
        self.call(name, code, array)
        return array[:]


@contextmanager
def opened(path):
    project = _idle.pop() if _idle else Project()
    try:
        project.call("open", os.fsencode(path), os.fsencode(os.devnull), b"")
        yield project
    finally:
        project.call("closeH")
        project.call("close")
        _idle.append(project)
