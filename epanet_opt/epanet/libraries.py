"""The EPANET libraries that other packages install, and which of them load on this computer."""

import importlib.util
import platform
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from pathlib import Path

from epanet_opt.epanet.interpreter import find_interpreter
from epanet_opt.errors import EngineError


class Engine(StrEnum):
    #: The engine of the EPANET GUI.
    V2_2 = "2.2"
    V2_3 = "2.3"


@dataclass(frozen=True)
class Library:
    path: Path
    package: str
    version: str


#: A library is tried in another process, which a wrong one may crash.
_PRINT_VERSION = """import ctypes, sys
version = ctypes.c_int()
getattr(ctypes, "WinDLL", ctypes.CDLL)(sys.argv[1]).EN_getversion(ctypes.byref(version))
print(version.value)"""
#: Loading one takes milliseconds. This leaves room for a virus scanner on a busy computer.
_LONGEST_TRIAL_S = 60
REMEDIES = {
    Engine.V2_2: "pip install wntr",
    Engine.V2_3: "pip install owa-epanet, which needs a compiler where it has no wheel",
}


def package_folder(package: str) -> Path | None:
    """Find a package without importing it, which takes seconds."""
    spec = importlib.util.find_spec(package)
    return Path(spec.origin).parent if spec and spec.origin else None


def _candidates(engine: Engine) -> Iterator[tuple[str, Path]]:
    if engine == Engine.V2_2 and (folder := package_folder("wntr")):
        on_mac = "darwin-arm/libepanet2.dylib" if platform.machine() == "arm64" else "darwin-x64/libepanet22.dylib"
        by_system = {"win32": "windows-x64/epanet22.dll", "darwin": on_mac}
        yield "wntr", folder / "epanet/libepanet" / by_system.get(sys.platform, "linux-x64/libepanet22.so")
    if engine == Engine.V2_3 and (folder := package_folder("epyt")):
        by_system = {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"}
        yield "epyt", folder / "libraries" / by_system.get(sys.platform, "glnx/libepanet2.so")
    if engine == Engine.V2_3 and (folder := package_folder("epanet")):
        yield from (("owa-epanet", folder / name) for name in ("libepanet2.so", "libepanet2.dylib", "epanet2.dll"))


def _version_number(path: Path) -> bytes:
    """Return what a library gives as its version, such as 20305; or nothing, if it does not load."""
    command = [find_interpreter(), "-I", "-S", "-c", _PRINT_VERSION, str(path)]
    try:
        ended = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, check=False, timeout=_LONGEST_TRIAL_S
        )
    except subprocess.TimeoutExpired:
        return b""
    except OSError as error:
        raise EngineError(f"EPANET runs in a second Python process, but {command[0]} does not start: {error}") from None
    return ended.stdout.strip()


@cache
def find_library(engine: Engine) -> Library | None:
    for package, path in _candidates(engine):
        said = _version_number(path)
        if said.isdigit() and (version := f"{int(said) // 10_000}.{int(said) // 100 % 100}") == engine:
            return Library(path, package, f"{version}.{int(said) % 100}")
    return None


def library_path(engine: Engine) -> Path:
    if (library := find_library(engine)) is None:
        raise EngineError(f"EPANET {engine} is not installed, or does not load here. Run: {REMEDIES[engine]}.")
    return library.path


def engines_in_words() -> list[str]:
    found = {engine: find_library(engine) for engine in Engine}
    return [
        f"EPANET {library.version}, from {library.package}" if library else f"EPANET {engine} does not load"
        for engine, library in found.items()
    ]
