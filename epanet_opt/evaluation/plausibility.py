"""Warnings about a solution: EPANET's own, and those of water or head that does not exist."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.epanet import Run, find_halt, sound_engines
from epanet_opt.epanet.results import LinkState, false_storage
from epanet_opt.errors import EngineError, listing
from epanet_opt.hydraulics.devices import run_out_m3_s
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.units import show_clock

#: Less than these is rounding.
_NOTICEABLE_M, _NOTICEABLE_M3_S = 1e-3, 1e-6
_EPANET_WARNINGS: dict[LinkState, Callable[[str], str]] = {
    LinkState.TOO_HIGH: lambda x: say("pump {names} is closed because it cannot deliver the head", names=x),
    LinkState.SHORT_OF_FLOW: lambda x: say("valve {names} is open but cannot deliver its flow", names=x),
    LinkState.SHORT_OF_PRESSURE: lambda x: say("valve {names} is open but cannot deliver its pressure", names=x),
}


def false_supply(network: Network, head_m: Floats, flow_m3_s: Floats, status: Ints, setting: Floats) -> Iterator[str]:
    """The arrays have a row for each state, and heads are NaN where a node is shut off."""
    pressure_m = (head_m - network.elevation_m)[:, : network.n_junctions]
    sucks = (pressure_m < -_NOTICEABLE_M).any(axis=0) & (network.emitter_m3_s > 0) & network.options.emitter_backflow
    if sucks.any():
        yield (
            say(
                "The emitter at {names} is below zero pressure, where EPANET lets it supply water that does not "
                "exist. Remove it, or set Backflow Allowed NO (EPANET 2.3).",
                names=_names(network.node_ids, sucks),
            )
        )
    backwards = ((flow_m3_s < -_NOTICEABLE_M3_S) & (status == Status.ACTIVE) & (setting > 0)).any(axis=0)
    if (is_reversed := backwards & (network.link_kind == LinkKind.PBV)).any():
        yield (
            say(
                "PBV {names} is drawn against the flow, so EPANET makes it add head that does not exist. Reverse it.",
                names=_names(network.link_ids, is_reversed),
            )
        )
    beyond = np.zeros(network.n_links, dtype=bool)
    for pump in (pump for pump in network.pumps if pump.curve):
        beyond[pump.link] = (
            flow_m3_s[:, pump.link] > setting[:, pump.link] * run_out_m3_s(pump) + _NOTICEABLE_M3_S
        ).any()
    if beyond.any():
        yield (
            say(
                "Pump {names} runs beyond the end of its curve, where EPANET only guesses its head. Check the "
                "curve and the flow.",
                names=_names(network.link_ids, beyond),
            )
        )


def halting_warning(network: Network) -> str | None:
    """Say when EPANET halts on a file as it is written. Our own runs give it more trials than the file does."""
    for engine in reversed(sound_engines(network)):  # The GUI's engine first.
        with contextlib.suppress(EngineError):  # What it cannot solve at all, the verdict says.
            if halt := find_halt(network, engine):
                return say(
                    "As the file is written, EPANET {engine} halts at {time}: it does not balance within its {trials} "
                    "Trials. In [OPTIONS], raise Trials, or write Unbalanced CONTINUE 10.",
                    engine=engine,
                    time=show_clock(halt[0]),
                    trials=halt[1],
                )
    return None


def run_warnings(run: Run) -> Iterator[str]:
    network, who = run.network, f"EPANET {run.engine}"
    if run.note:
        yield run.note
    for text in false_storage(run):
        yield say(
            "{who} {text}. That water does not exist, so pressures, levels and energy from then on are in doubt.",
            who=who,
            text=text,
        )
    setting = np.pad(run.setting, ((0, 0), (network.n_pipes, 0)))
    yield from false_supply(network, run.fed_head_m, run.flow_m3_s, run.status, setting)
    for state, words in _EPANET_WARNINGS.items():
        if (found := run.state == state).any():
            when = say(", first at {time}", time=show_clock(run.time_s[found.any(axis=1).argmax()])) * bool(
                network.times.duration_s
            )
            yield say(
                "{who} warns that {text}{when}.",
                who=who,
                text=words(_names(network.link_ids, found.any(axis=0))),
                when=when,
            )
    below = (run.fed_head_m < network.elevation_m - _NOTICEABLE_M)[:, : network.n_junctions].any(
        axis=0
    ) & network.has_demand
    if below.any():
        yield say("{who} warns of negative pressure at {names}.", who=who, names=_names(network.node_ids, below))


def _names(ids: tuple[str, ...], which: Any) -> str:
    return listing(ids[i] for i in np.flatnonzero(which))
