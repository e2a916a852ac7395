"""The two EPANET engines, and which of them is sound for a file."""

from functools import lru_cache
from pathlib import Path

from epanet_opt.epanet.libraries import REMEDIES, Engine, find_library, package_folder
from epanet_opt.errors import EngineError, InputError, listing, suggestion
from epanet_opt.inp import Editor
from epanet_opt.inp.dialect import engine_copy, uses_2_3_syntax
from epanet_opt.inp.document import keyword, parsed
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import has_design
from epanet_opt.units import HORSEPOWER_KW


def installed_network(name: str) -> Path:
    """Return one of the networks that EPyT installs, by its file name."""
    if (folder := package_folder("epyt")) is None:
        raise InputError(f"{name} comes with the package epyt, which is missing. Run: pip install epyt")
    files = {path.name: path for path in sorted(folder.rglob("*.inp"))}
    if name not in files:
        raise InputError(f"EPyT installs no network called '{name}'.{suggestion(name, files)}")
    return files[name]


def fault(network: Network, engine: Engine) -> str | None:
    """Say why an engine, given the file as it is, would solve a different network."""
    units = network.units
    if engine == Engine.V2_3:
        if not units.is_us and any(pump.power_kw for pump in network.pumps):
            return say(
                "EPANET 2.3 gives a pump rated in kW {factor:.3f} times its power; 2.2 is right",
                factor=1 / HORSEPOWER_KW,
            )
        return None
    if stuck := _never_started(network):
        return say(
            "EPANET 2.2, the GUI's engine, does not start pump {names} on a junction's pressure while [STATUS] "
            "closes it; 2.3 does. To run it in the GUI, write the speed 0 there in place of Closed",
            names=listing(stuck),
        )
    uses_pressure = (
        any(kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV) for kind in network.link_kind[network.n_pipes :])
        or bool(network.pressure_controls)
        or network.options.pressure_driven is not None
        or network.emitter_m3_s.any()
        or network.has_rules
    )
    if uses_pressure and not units.is_us and units.specific_gravity != 1:
        return say("EPANET 2.2 applies the specific gravity to pressures in metres, so its results differ")
    if uses_pressure and units.pressure not in (("psi",) if units.is_us else ("m", "kpa")):
        return say(
            "EPANET 2.2 does not take pressures in {pressure} with {flow}, so its results differ",
            pressure=units.pressure,
            flow=units.flow,
        )
    if network.emitter_m3_s.any() and units.pressure == "kpa":
        return say("EPANET 2.2 takes emitter coefficients per kPa and 2.3 per metre, so its results differ")
    return None


def _never_started(network: Network) -> list[str]:
    """Such a control in 2.2 compares only speeds, and a pump that [STATUS] closes still has its full speed."""
    starts = (x for x in network.pressure_controls if network.link_kind[x.link] == LinkKind.PUMP and x.setting == 1)
    names = {network.link_ids[x.link] for x in starts if network.status[x.link] == Status.CLOSED}
    rows = parsed(network.source, network.name).rows("STATUS") if names else []
    return [row.tokens[0] for row in rows if row.tokens[0] in names and keyword(row.tokens[1], "CLOSED")]


def _stale_valve_loss(network: Network) -> str | None:
    """Say why no engine can run a file in which a control on pressure sets a PCV. Only 2.3 knows such valves."""
    settings = (control for control in network.pressure_controls if control.status == Status.ACTIVE)
    names = [network.link_ids[control.link] for control in settings if network.link_kind[control.link] == LinkKind.PCV]
    if not names:
        return None
    return say(
        "when a control on a junction's pressure changes the setting of PCV {names}, EPANET 2.3 keeps the valve's old "
        "loss, so its results are wrong. Write the control as a rule, or make the valve a TCV",
        names=listing(dict.fromkeys(names)),
    )


def version_warnings(network: Network) -> list[str]:
    faults = [*(fault(network, engine) for engine in Engine), _stale_valve_loss(network)]
    return [say("{name}: {text}.", name=network.name, text=text) for text in faults if text]


@lru_cache(maxsize=4)
def sound_engines(network: Network) -> list[Engine]:
    """Return the engines to believe for a file, the better one first."""
    here = [engine for engine in (Engine.V2_3, Engine.V2_2) if find_library(engine)]
    sound = [engine for engine in here if fault(network, engine) is None]
    if Engine.V2_2 in sound and uses_2_3_syntax(parsed(network.source, network.name)):
        sound.remove(Engine.V2_2)
    if sound or Engine.V2_3 in here:
        return sound or [Engine.V2_3]
    why = "No EPANET engine loads on this computer, so nothing can be verified"
    if here:
        cause = fault(network, Engine.V2_2) or "it uses what only 2.3 reads"
        why = f"Only EPANET 2.2 loads on this computer, and it cannot verify {network.name}: {cause}"
    raise EngineError(f"{why}. Run: {REMEDIES[Engine.V2_3]}.")


def engine_input(network: Network, engine: Engine, bare: bool = False) -> bytes:
    """Return the bytes for an engine. If only 2.3 can run a file that it would misread, they allow for that.

    A file that no engine can be made to solve rightly is refused.
    """
    if reason := _stale_valve_loss(network):
        raise InputError(f"{network.name}: {reason}.")
    editor = Editor(network)
    if engine != Engine.V2_3 or fault(network, engine) is None or sound_engines(network) != [engine]:
        return engine_copy(editor.document, bare)
    for pump in (pump for pump in network.pumps if pump.power_kw):
        row = editor.link_rows[pump.link]
        for column in range(3, len(row.tokens), 2):
            if keyword(row.tokens[column], "POWER"):
                editor.set(row, column + 1, pump.power_kw * HORSEPOWER_KW)
    return engine_copy(parsed(editor.to_bytes(), network.name), bare)


def misreading(network: Network, engine: Engine) -> list[str]:
    """Return the reasons, plain from the file alone, for which an engine's heads are no reference."""
    reasons = (
        [] if engine in sound_engines(network) else [fault(network, engine) or say("it does not read all of this file")]
    )
    return reasons + [say("the diameters are placeholders, so the heads mean nothing")] * (not has_design(network))
