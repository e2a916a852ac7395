"""Dispatch of a system given as tables: a minimum-cost flow over several periods (after López Castro, 2002)."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.clock import NothingJudged, is_stopped
from epanet_opt.errors import InputError
from epanet_opt.language import say
from epanet_opt.operation.figures import Figures, in_periods, supply_figures
from epanet_opt.operation.tables.system import System
from epanet_opt.search.programme import Programme, Solution
from epanet_opt.units import HOUR_S

_NOTHING_M3 = 1e-4


@dataclass(frozen=True, eq=False)
class _Model:
    programme: Programme
    balance: Ints
    carried: Ints
    supplied: list[Ints]
    content: Ints
    short: Ints
    #: The price of a cubic metre not delivered, which outweighs any real cost.
    penalty: float


def _pumping_per_m3(system: System) -> Floats:
    """Return arcs x periods."""
    return np.outer(np.nan_to_num(system.pump_kw / system.pump_flow_m3_s) / HOUR_S, system.energy_price)


def _most_m3(system: System) -> Floats:
    return np.fmin(system.capacity_m3[:, None], np.outer(system.pump_flow_m3_s, np.diff(system.bounds_s)))


def _build(system: System, tanks_end: str, allow_shortfall: bool) -> _Model:
    programme, most_m3, pumping = Programme(), _most_m3(system), _pumping_per_m3(system)
    balance = programme.rows(system.demand_m3, system.demand_m3)
    carried = programme.columns(pumping, np.where(system.two_way[:, None], -most_m3, 0), most_m3)
    programme.put(balance[system.end], carried, 1.0)
    programme.put(balance[system.start], carried, -1.0)

    supplied = [supply.add_to(programme) for supply in system.supplies]
    sources = {supply.name: volume for supply, volume in zip(system.supplies, supplied) if not supply.is_plant}
    for supply, volume in zip(system.supplies, supplied):
        node = system.node_ids.index(supply.name)
        arriving = carried[system.end == node]
        if supply.is_plant and (system.two_way & ((system.start == node) | (system.end == node))).any():
            raise InputError(f"A two-way arc touches plant '{supply.name}'. Make it one-way, or put a node between.")
        if supply.is_plant and (len(arriving) or supply.name in sources):  # It treats all that reaches it.
            treated = programme.require(
                0, 0, (volume, -1.0), *([(sources[supply.name], 1.0)] if supply.name in sources else [])
            )
            programme.put(treated, arriving, 1.0)
        else:
            programme.put(balance[node], volume, 1.0)

    tanks = np.flatnonzero(~np.isnan(system.tank_m3))
    low_m3 = np.zeros((len(tanks), len(system.bounds_s)))
    high_m3 = low_m3 + system.tank_m3[tanks, None]
    initial_m3 = system.initial_m3[tanks]
    if tanks_end == "free" and np.isnan(initial_m3).any():
        raise InputError(
            'With tanks_end = "free", every tank needs its initial_m3, or its first filling would cost nothing.'
        )
    low_m3[:, 0], high_m3[:, 0] = np.fmax(low_m3[:, 0], initial_m3), np.fmin(high_m3[:, 0], initial_m3)
    content = programme.columns(0.0, low_m3, high_m3)
    programme.put(balance[tanks], content[:, 1:], -1.0)
    programme.put(balance[tanks], content[:, :-1], 1.0)
    if tanks_end != "free":
        programme.require(0, 0 if tanks_end == "cyclic" else math.inf, (content[:, -1], 1.0), (content[:, 0], -1.0))

    prices = [supply.price_per_m3.max() + supply.block_price.max(initial=0) for supply in system.supplies]
    penalty = 1000 * (1 + sum(prices) + float(abs(pumping).max(axis=1).sum()))
    short = programme.columns(penalty, 0.0, system.demand_m3.clip(min=0) * allow_shortfall)
    programme.put(balance, short, 1.0)
    return _Model(programme, balance, carried, supplied, content, short, penalty)


def dispatch_flows(system: System, tanks_end: str, seconds: float) -> tuple[Figures, bool]:
    """Return the cheapest plan, and whether it is proven so. If demand cannot be met, the plan meets all it can."""
    for allow_shortfall in (False, True):
        model = _build(system, tanks_end, allow_shortfall)
        if best := model.programme.solve(seconds=seconds, gap=1e-6):
            return _read(system, model, model.programme.solve(held=best) or best), best.is_optimal
        if is_stopped():
            raise NothingJudged
        if not model.programme.proven_infeasible:
            raise InputError("No plan was found in the time allowed. Give a longer time limit.")
    raise InputError("An inflow (a negative demand) has nowhere to go. Check the arcs and tanks that it reaches.")


def _read(system: System, model: _Model, solution: Solution) -> Figures:
    values, names = solution.values, system.node_ids
    carried_m3, short_m3 = values[model.carried], values[model.short]
    costs, releases, output = supply_figures(system.supplies, [values[volume] for volume in model.supplied])
    pumps, tanks = np.flatnonzero(~np.isnan(system.pump_kw)), np.flatnonzero(~np.isnan(system.tank_m3))
    shortfalls = {names[node]: short_m3[node] for node in np.flatnonzero(short_m3.max(axis=1) > _NOTHING_M3)}
    labels = [
        name if system.arc_ids.count(name) == 1 else say("{name} (row {arc})", name=name, arc=arc + 1)
        for arc, name in enumerate(system.arc_ids)
    ]
    return Figures(
        system.bounds_s,
        system.clock_start_s,
        system.energy_price,
        costs | {"pumping": float((_pumping_per_m3(system) * carried_m3).sum())},
        releases,
        output,
        run_time_s={labels[arc]: carried_m3[arc] / system.pump_flow_m3_s[arc] for arc in pumps},
        tank_m3={names[node]: values[columns] for node, columns in zip(tanks, model.content)},
        flow_m3=dict(zip(labels, carried_m3)),
        marginal_cost={} if shortfalls else dict(zip(names, solution.row_duals[model.balance])),
        shortfall_m3=shortfalls,
        binding=_binding(system, model, solution, labels) if shortfalls else (),
    )


def _at_limit(name: str, most_m3: Floats, full: Bools) -> str:
    return say(
        "{name} is at its limit of {max:,.0f} m3 {when}", name=name, max=most_m3[full].max(), when=in_periods(full)
    )


def _binding(system: System, model: _Model, solution: Solution, labels: list[str]) -> tuple[str, ...]:
    """Name the capacities of which one more cubic metre would be delivered."""
    relieves = (abs(solution.column_duals) > model.penalty / 2) & (abs(solution.values) > _NOTHING_M3)
    found = []
    for supply, volume in zip(system.supplies, model.supplied):
        if (full := solution.column_duals[volume] < -model.penalty / 2).any():
            found.append(_at_limit(supply.kind + f" {supply.name}", supply.most_m3, full))
    for arc, (label, most_m3) in enumerate(zip(labels, _most_m3(system))):
        if (full := relieves[model.carried[arc]]).any():
            kind = say("main") if np.isnan(system.pump_kw[arc]) else say("pump station")
            found.append(_at_limit(kind + " " + label, most_m3, full))
    for node, columns in zip(np.flatnonzero(~np.isnan(system.tank_m3)), model.content):
        if (full := relieves[columns[1:]]).any():
            found.append(say("tank {node} is full {when}", node=system.node_ids[node], when=in_periods(full)))
    return tuple(found) or (say("no arc leads from a supply to the nodes that are short"),)
