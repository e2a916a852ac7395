"""What a plan must keep to: pressures, the tanks' levels, and how pumps may be switched."""

from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, ReadOnlyArrays
from epanet_opt.epanet import simulate_original
from epanet_opt.errors import InputError, listing, suggestion
from epanet_opt.language import say
from epanet_opt.limits.timeline import EMPTY_M
from epanet_opt.network import Network
from epanet_opt.network.model import Tank
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.problem.conditions import FLOOR_ALLOWANCE_M, hold_other_nodes, read_conditions
from epanet_opt.problem.limits import Limits
from epanet_opt.problem.statement import Problem
from epanet_opt.units import MINUTE_S, Quantity, parse_clock, show_clock

#: With no minimum given, a demand that is below zero under the model's own controls may fall this much further.
_DEMAND_ALLOWANCE_M = 0.005
#: A pump may be on and pass nothing for this long in all: plans are to the minute.
MOST_IDLE_S = 120
#: Nobody wants to start a pump, or stop one, for less than this, unless they say so.
LEAST_SPELL_S = 10 * MINUTE_S
#: EPANET cuts the times of controls down to whole seconds.
TIME_ROUNDING_S = 2


@dataclass(frozen=True, eq=False)
class OperatingLimits(ReadOnlyArrays):
    pressures: Limits
    #: By junction: whether the user never stated its minimum; whether it has none, being below zero already; and its
    #: least head under the model's own controls.
    is_floor: Bools
    is_excused: Bools
    own_lowest_m: Floats
    #: By tank: the least level at any time, and whether that is a reserve; the most; and the least and most at the end.
    least_level_m: Floats
    has_reserve: Bools
    most_level_m: Floats
    least_end_m: Floats
    most_end_m: Floats
    min_run_s: int
    min_stop_s: int
    #: By pump.
    most_flow_m3_s: Floats


def read_limits(network: Network, problem: DispatchProblem, warnings: list[str]) -> OperatingLimits:
    start_m = np.array([tank.initial_level_m for tank in network.tanks])
    empty_m, full_m = (np.array([getattr(x, name) for x in network.tanks]) for name in ("min_level_m", "max_level_m"))
    tolerance_m = network.units.to_si(problem.tank_tolerance, "length", "tank_tolerance")
    reserve_m = _reserves_m(network, problem, warnings)
    return OperatingLimits(
        *_pressures(network, problem, warnings),
        np.maximum(reserve_m, empty_m + EMPTY_M),
        reserve_m > empty_m + EMPTY_M,
        np.where(problem.tanks_may_fill, np.inf, full_m - EMPTY_M),
        start_m - (np.inf if problem.tanks_end == "free" else tolerance_m),
        start_m + (tolerance_m if problem.tanks_end == "cyclic" else np.inf),
        _least_spell_s(network, problem, "min_run"),
        _least_spell_s(network, problem, "min_stop"),
        _most_flows_m3_s(network, problem),
    )


def _most_flows_m3_s(network: Network, problem: DispatchProblem) -> Floats:
    most_m3_s = np.full(len(network.pumps), np.inf)
    for name, given in problem.max_pump_flow.items():
        flow_m3_s = network.units.to_si(given, "flow", "max_pump_flow")
        if name not in network.pump_ids or flow_m3_s < 0:
            hint = suggestion(name, network.pump_ids) * (name not in network.pump_ids)
            raise InputError(f"max_pump_flow: {name} must be a pump, with a flow of zero or more.{hint}")
        most_m3_s[network.pump_ids.index(name)] = flow_m3_s
    return most_m3_s


def _least_spell_s(network: Network, problem: DispatchProblem, key: str) -> int:
    if (least_s := parse_clock(getattr(problem, key) or "0", key)) > network.times.duration_s:
        raise InputError(f'{key}: {show_clock(least_s)} is longer than the plan. Give hours and minutes, as in "0:30".')
    return least_s


def _pressures(network: Network, problem: DispatchProblem, warnings: list[str]) -> tuple[Limits, Bools, Bools, Floats]:
    keys = Problem(
        min_pressure=problem.min_pressure, demand_nodes_only=problem.demand_nodes_only, limits=problem.limits
    )
    stated, *cases = read_conditions(network, keys, warnings)
    if cases:
        raise InputError(f"{problem.limits} has rows for loading cases, which a dispatch does not have. Remove them.")
    (held,), ground_m = hold_other_nodes(network, [stated], network), network.elevation_m[: network.n_junctions]
    lowest_m = simulate_original(network).lowest_head_m[: network.n_junctions]
    assert held.is_floor is not None
    is_excused = held.is_floor & ~network.has_consumer & (lowest_m < ground_m - FLOOR_ALLOWANCE_M)
    at_demand_m = np.minimum(ground_m - FLOOR_ALLOWANCE_M, lowest_m - _DEMAND_ALLOWANCE_M)
    least_m = np.where(held.is_floor & network.has_consumer, at_demand_m, held.limits.min_head_m)
    return replace(held.limits, min_head_m=np.where(is_excused, -np.inf, least_m)), held.is_floor, is_excused, lowest_m


def _reserves_m(network: Network, problem: DispatchProblem, warnings: list[str]) -> Floats:
    given = problem.tank_reserve
    by_tank = given if isinstance(given, dict) else {} if given is None else dict.fromkeys(network.tank_ids, given)
    if given is not None and not network.tanks:
        raise InputError(f"tank_reserve: {network.name} has no tanks. Remove the key.")
    for name in by_tank.keys() - set(network.tank_ids):
        raise InputError(f"tank_reserve: {network.name} has no tank '{name}'.{suggestion(name, network.tank_ids)}")
    named = list(zip(network.tank_ids, network.tanks))
    reserve_m = np.array([_level_m(network, tank, by_tank[x]) if x in by_tank else -np.inf for x, tank in named])
    start_m = np.array([tank.initial_level_m for tank in network.tanks])
    if (is_below := start_m < reserve_m - 1e-9).any():
        names = listing(name for name, below in zip(network.tank_ids, is_below) if below)
        warnings.append(
            say(
                "tank_reserve: a tank that starts below its reserve is held to its starting level: {names}.",
                names=names,
            )
        )
    return np.asarray(np.minimum(reserve_m, start_m - 1e-9))


def _level_m(network: Network, tank: Tank, given: Quantity) -> float:
    if not str(given).strip().endswith("%"):
        level_m = network.units.to_si(given, "length", "tank_reserve")
    else:
        level_m = tank.min_level_m + (tank.max_level_m - tank.min_level_m) * network.units.to_si(
            given, "gradient", "tank_reserve"
        )
    if not 0 <= level_m <= tank.max_level_m:
        name = network.node_ids[tank.node]
        raise InputError(f"tank_reserve: {given} is not within tank {name}. Give a level above its floor, or a share.")
    return level_m
