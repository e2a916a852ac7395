"""The two EPANET engines, and which of them is sound for a file."""

import importlib.util
import platform
import sys
from enum import StrEnum
from functools import lru_cache
from pathlib import Path

from epanet_opt.errors import EngineError, InputError, listing, suggestion
from epanet_opt.inp import Editor
from epanet_opt.inp.dialect import engine_copy, uses_2_3_syntax
from epanet_opt.inp.document import keyword, parsed
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import has_design
from epanet_opt.units import HORSEPOWER_KW


class Engine(StrEnum):
    #: The engine of the EPANET GUI, as WNTR installs it.
    V2_2 = "2.2"
    #: As EPyT installs it.
    V2_3 = "2.3"


def library_path(engine: Engine) -> Path:
    """Find an engine's library without importing its package, which takes seconds."""
    on_arm = platform.machine() == "arm64"
    package, folder, by_system, other = {
        Engine.V2_2: (
            "wntr",
            "epanet/libepanet",
            {
                "win32": "windows-x64/epanet22.dll",
                "darwin": "darwin-arm/libepanet2.dylib" if on_arm else "darwin-x64/libepanet22.dylib",
            },
            "linux-x64/libepanet22.so",
        ),
        Engine.V2_3: (
            "epyt",
            "libraries",
            {"win32": "win/epanet2.dll", "darwin": "mac/libepanet2.dylib"},
            "glnx/libepanet2.so",
        ),
    }[engine]
    return package_folder(package) / folder / by_system.get(sys.platform, other)


def package_folder(package: str) -> Path:
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise EngineError(f"The package {package}, which brings EPANET, is missing. Run: pip install {package}")
    return Path(spec.origin).parent


def installed_network(name: str) -> Path:
    """Return one of the networks that EPyT installs, by its file name."""
    files = {path.name: path for path in sorted(package_folder("epyt").rglob("*.inp"))}
    if name not in files:
        raise InputError(f"EPyT installs no network called '{name}'.{suggestion(name, files)}")
    return files[name]


def fault(network: Network, engine: Engine) -> str | None:
    """Say why an engine, given the file as it is, would solve a different network."""
    units = network.units
    if engine == Engine.V2_3:
        if not units.is_us and any(pump.power_kw for pump in network.pumps):
            return f"EPANET 2.3 gives a pump rated in kW {1 / HORSEPOWER_KW:.3f} times its power; 2.2 is right"
        return None
    if stuck := _never_started(network):
        return (
            f"EPANET 2.2, the GUI's engine, does not start pump {listing(stuck)} on a junction's pressure while "
            "[STATUS] closes it; 2.3 does. To run it in the GUI, write the speed 0 there in place of Closed"
        )
    uses_pressure = (
        any(kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV) for kind in network.link_kind[network.n_pipes :])
        or bool(network.pressure_controls)
        or network.options.pressure_driven is not None
        or network.emitter_m3_s.any()
        or network.has_rules
    )
    if uses_pressure and not units.is_us and units.specific_gravity != 1:
        return "EPANET 2.2 applies the specific gravity to pressures in metres, so its results differ"
    if uses_pressure and units.pressure not in (("psi",) if units.is_us else ("m", "kpa")):
        return f"EPANET 2.2 does not take pressures in {units.pressure} with {units.flow}, so its results differ"
    if network.emitter_m3_s.any() and units.pressure == "kpa":
        return "EPANET 2.2 takes emitter coefficients per kPa and 2.3 per metre, so its results differ"
    return None


def _never_started(network: Network) -> list[str]:
    """Such a control in 2.2 compares only speeds, and a pump that [STATUS] closes still has its full speed."""
    starts = (x for x in network.pressure_controls if network.link_kind[x.link] == LinkKind.PUMP and x.setting == 1)
    names = {network.link_ids[x.link] for x in starts if network.status[x.link] == Status.CLOSED}
    rows = parsed(network.source, network.name).rows("STATUS") if names else []
    return [row.tokens[0] for row in rows if row.tokens[0] in names and keyword(row.tokens[1], "CLOSED")]


def version_warnings(network: Network) -> list[str]:
    return [f"{network.name}: {text}." for engine in Engine if (text := fault(network, engine))]


@lru_cache(maxsize=4)
def sound_engines(network: Network) -> list[Engine]:
    """Return the engines to believe for a file, the better one first."""
    sound = [engine for engine in (Engine.V2_3, Engine.V2_2) if fault(network, engine) is None]
    if Engine.V2_2 in sound and uses_2_3_syntax(parsed(network.source, network.name)):
        sound.remove(Engine.V2_2)
    return sound or [Engine.V2_3]


def engine_input(network: Network, engine: Engine, bare: bool = False) -> bytes:
    """Return the bytes for an engine. If only 2.3 can run a file that it would misread, they allow for that."""
    editor = Editor(network)
    if engine != Engine.V2_3 or fault(network, engine) is None or sound_engines(network) != [engine]:
        return engine_copy(editor.document, bare)
    for pump in network.pumps:
        row = editor.link_rows[pump.link]
        for column in range(3, len(row.tokens), 2):
            if keyword(row.tokens[column], "POWER"):
                editor.set(row, column + 1, pump.power_kw * HORSEPOWER_KW)
    return engine_copy(parsed(editor.to_bytes(), network.name), bare)


def misreading(network: Network, engine: Engine) -> list[str]:
    """Return the reasons, plain from the file alone, for which an engine's heads are no reference."""
    reasons = (
        [] if engine in sound_engines(network) else [fault(network, engine) or "it does not read all of this file"]
    )
    return reasons + ["the diameters are placeholders, so the heads mean nothing"] * (not has_design(network))
