"""The hydraulics of one instant, from our own solver."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.epanet import loading_at, version_warnings
from epanet_opt.errors import InputError, listing
from epanet_opt.evaluation.plausibility import false_supply
from epanet_opt.hydraulics import Solver, State
from epanet_opt.hydraulics.hardy_cross import Correction, hardy_cross
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.hydraulics.solver import TIGHT_ACCURACY
from epanet_opt.language import say
from epanet_opt.network import Friction, LinkKind, Loading, Network, Status, peak_time_s
from epanet_opt.network.graph import refuse_placeholders
from epanet_opt.network.isolation import name_barriers, passes_water, shut_off
from epanet_opt.units import parse_clock


def time_of(network: Network, at: str | None) -> int:
    """Read a user's HH:MM, or "peak", as seconds from the start."""
    return 0 if at is None else peak_time_s(network) if at == "peak" else parse_clock(at, "at")


@dataclass(frozen=True, eq=False)
class Solved:
    network: Network
    loading: Loading
    state: State
    method: str
    #: Hardy Cross's iterations.
    corrections: list[Correction] | None
    warnings: tuple[str, ...]


def solve_instant(network: Network, at: str | None, method: str, colebrook: bool) -> Solved:
    if method not in ("gradient", "hardy-cross"):
        raise InputError(f"Unknown method '{method}'. Use gradient or hardy-cross.")
    refuse_placeholders(network)
    loading = loading_at(network, time_of(network, at))
    if colebrook or method == "hardy-cross":
        _require_pipes_only(network, "Colebrook-White" if colebrook else "Hardy Cross")
    model = _with_colebrook(network) if colebrook else network
    state, corrections = Solver(model, TIGHT_ACCURACY).solve(loading=loading), None
    _refuse_starved(network, loading, state)
    if method == "hardy-cross":
        state, corrections = hardy_cross(model, loading, state.status)
    return Solved(network, loading, state, method, corrections, tuple(_warnings(network, loading, state)))


def _with_colebrook(network: Network) -> Network:
    if network.options.friction != Friction.DARCY_WEISBACH:
        raise InputError(f"Colebrook-White needs absolute roughness: set Headloss D-W in {network.name}.")
    return replace(network, options=replace(network.options, friction=Friction.COLEBROOK_WHITE))


def _warnings(network: Network, loading: Loading, state: State) -> Iterator[str]:
    yield from (*network.warnings, *version_warnings(network))
    if network.has_rules and loading.time_s == 0:
        yield say("{name} has rules. As in EPANET, they are not applied at time zero.", name=network.name)
    if forced := [network.link_ids[link] for link in np.flatnonzero(state.status == Status.FORCED_OPEN)]:
        yield (
            say(
                "PSV {names} cannot hold its setting and feed the demand beyond it, so it is open. EPANET differs.",
                names=listing(forced),
            )
        )
    is_negative = (state.head_m < network.elevation_m - 1e-6)[: network.n_junctions] & network.has_demand
    if is_negative.any():
        yield say(
            "The pressure is negative at {names}.",
            names=listing(network.node_ids[i] for i in np.flatnonzero(is_negative)),
        )
    head_m = np.where(shut_off(network, state.status, state.head_m), np.nan, state.head_m)
    setting = loading.setting.copy()
    for control in loading.pressure_controls:  # One of these may have started a pump.
        setting[control.link] = max(setting[control.link], control.setting)
    yield from false_supply(network, head_m[None], state.flow_m3_s[None], state.status[None], setting[None])
    if not state.converged:
        yield say(
            "The solution did not converge in {iterations} iterations. Do not rely on it.", iterations=state.iterations
        )


def _refuse_starved(network: Network, loading: Loading, state: State) -> None:
    """EPANET forces demand through closed links and reports absurd heads. Say what is wrong instead."""
    loose = shut_off(network, state.status, state.head_m)
    starved = np.flatnonzero(loose[: network.n_junctions] & (loading.demand_m3_s != 0))
    if len(starved) and network.options.pressure_driven is None:
        barriers = name_barriers(network, passes_water(network, state.status, state.head_m))
        raise InputError(
            f"{network.name}: the demand at {listing(network.node_ids[i] for i in starved)} cannot be met, because "
            f"the way is closed or throttled at {listing(dict.fromkeys(barriers[i] for i in starved.tolist()))}. "
            "Open it, or remove the demand."
        )


def _require_pipes_only(network: Network, what: str) -> None:
    devices = [network.link_ids[link] for link in np.flatnonzero(network.link_kind != LinkKind.PIPE)]
    if devices or may_have_outlet(network).any():
        found = listing(devices) or "outflows that depend on pressure"
        raise InputError(
            f"{what} is for networks of plain pipes, and {network.name} has {found}. Leave the option out."
        )
