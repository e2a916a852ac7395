"""`solve`."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import loading_at, version_warnings
from epanet_opt.errors import InputError, listing
from epanet_opt.hydraulics import Solver, State
from epanet_opt.hydraulics.hardy_cross import hardy_cross
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.network import Friction, LinkKind, Loading, Network, Status, is_passing, peak_time_s
from epanet_opt.network.graph import cut_off, has_design
from epanet_opt.report.hydraulic_tables import hydraulic_tables
from epanet_opt.report.results import SolveResult
from epanet_opt.report.tables import Table
from epanet_opt.units import ADRIFT_M, PLACEHOLDER_DIAMETER_M, parse_clock
from epanet_opt.workflow.inputs import Model, as_network

ACCURACY = 1e-8
_ITERATIONS = {
    "iteration": "number",
    "loop": "number",
    "pipe": "text",
    "flow": "flow",
    "head_loss": "length",
    "gradient_s_m2": "number",
    "correction": "flow",
}


def time_of(network: Network, at: str | None) -> int:
    """Read a user's HH:MM, or "peak", as seconds from the start."""
    return 0 if at is None else peak_time_s(network) if at == "peak" else parse_clock(at, "at")


def solve(network: Model, *, at: str | None = None, method: str = "gradient", colebrook: bool = False) -> SolveResult:
    """Return heads, pressures, flows and velocities from our own solver.

    `at` is "HH:MM" from the start of the simulation, or "peak"; tank levels, statuses and settings
    then come from EPANET's run up to that time. `method` may be "hardy-cross". `colebrook` replaces
    EPANET's approximation of the Darcy-Weisbach friction factor by the exact equation.
    """
    given = as_network(network)
    if method not in ("gradient", "hardy-cross"):
        raise InputError(f"Unknown method '{method}'. Use gradient or hardy-cross.")
    refuse_placeholders(given)
    loading, solved = loading_at(given, time_of(given, at)), given
    if colebrook or method == "hardy-cross":
        _require_pipes_only(given, "Colebrook-White" if colebrook else "Hardy Cross")
    if colebrook:
        if given.options.friction != Friction.DARCY_WEISBACH:
            raise InputError(f"Colebrook-White needs absolute roughness: set Headloss D-W in {given.name}.")
        solved = replace(given, options=replace(given.options, friction=Friction.COLEBROOK_WHITE))
    state, extra = Solver(solved, ACCURACY).solve(loading=loading), {}
    _refuse_starved(given, loading, state)
    if method == "hardy-cross":
        state, steps = hardy_cross(solved, loading, state.status)
        extra["iterations"] = Table.from_rows(_ITERATIONS, steps)

    warnings = [*given.warnings, *version_warnings(given)]
    if given.has_rules and loading.time_s == 0:
        warnings.append(f"{given.name} has rules. As in EPANET, they are not applied at time zero.")
    if forced := [given.link_ids[link] for link in np.flatnonzero(state.status == Status.FORCED_OPEN)]:
        warnings.append(
            f"PSV {listing(forced)} cannot hold its setting and feed the demand beyond it, so it is open. "
            "EPANET differs."
        )
    if below := [
        given.node_ids[i]
        for i in np.flatnonzero(state.head_m < given.elevation_m - 1e-6)
        if i < given.n_junctions and given.has_demand[i]
    ]:
        warnings.append(f"The pressure is negative at {listing(below)}.")
    if not state.converged:
        warnings.append(f"The solution did not converge in {state.iterations} iterations. Do not rely on it.")
    tables = extra | hydraulic_tables(given, state.head_m, state.flow_m3_s, state.status, loading.demand_m3_s)
    return SolveResult(
        network=given,
        units=given.units,
        tables=tables,
        warnings=tuple(warnings),
        time_s=loading.time_s,
        converged=state.converged,
        method=method,
    )


def refuse_placeholders(network: Network) -> None:
    if not has_design(network):
        names = listing(network.link_ids[pipe] for pipe in np.flatnonzero(network.diameter_m < PLACEHOLDER_DIAMETER_M))
        raise InputError(
            f"{network.name} has placeholder diameters, in pipes {names}, so it has no heads yet. "
            "Give them real ones, or find them with `epanet-opt size`."
        )


def adrift(network: Network, status: Ints, head_m: Floats) -> Bools:
    """By node: whether nothing holds its head, as it lies behind closed links or an FCV that passes too little."""
    throttled = (network.link_kind == LinkKind.FCV) & (status == Status.ACTIVE)
    passing = is_passing(status)
    loose: Bools = cut_off(network, passing) | (cut_off(network, passing & ~throttled) & (abs(head_m) > ADRIFT_M))
    return loose


def _refuse_starved(network: Network, loading: Loading, state: State) -> None:
    """EPANET forces demand through closed links and reports absurd heads. Say what is wrong instead."""
    loose = adrift(network, state.status, state.head_m)
    starved = np.flatnonzero(loose[: network.n_junctions] & (loading.demand_m3_s != 0))
    if len(starved) and network.options.pressure_driven is None:
        fixed = is_passing(state.status) & (network.link_kind != LinkKind.FCV)
        zone = ~cut_off(network, fixed, starved.tolist())
        border = np.flatnonzero(zone[network.start_node] != zone[network.end_node])
        raise InputError(
            f"{network.name}: the demand at {listing(network.node_ids[i] for i in starved)} cannot be met, because "
            f"the way is closed or throttled at {listing(network.link_ids[i] for i in border)}. "
            "Open it, or remove the demand."
        )


def _require_pipes_only(network: Network, what: str) -> None:
    devices = [network.link_ids[link] for link in np.flatnonzero(network.link_kind != LinkKind.PIPE)]
    if devices or may_have_outlet(network).any():
        found = listing(devices) or "outflows that depend on pressure"
        raise InputError(
            f"{what} is for networks of plain pipes, and {network.name} has {found}. Leave the option out."
        )
