"""A trunk system given as tables of nodes, arcs and demands."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.errors import InputError, suggestion
from epanet_opt.language import say
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.operation.supply import Supply, period_bounds_s, period_length_s, read_supplies
from epanet_opt.problem.tariff import mean_between, prices_by_minute
from epanet_opt.spreadsheet.cells import Cell
from epanet_opt.spreadsheet.ids import settle_ids
from epanet_opt.spreadsheet.sheet import NODE, REMARKS, Sheet, plain_words
from epanet_opt.units import DAY_S, WATER_WEIGHT_KN_M3, Units, parse_clock

#: Tables have no model to take their units from.
UNITS = Units("CMS", "m")

_DEMAND = r"demands?|demandas?|consumo|volume|volumen|demandes?|consommation"
_CAPACITY = r"capacity|capacidad|capacidade|capacite"
_NODES = {
    "ignored": rf"{REMARKS}|name|nombre|nome|nom",
    "initial": r"initiale?|inicial",
    "tank": rf"{_CAPACITY}|tank|tanque",
    "demand": _DEMAND,
    "node": NODE,
}
_DEMANDS = {"ignored": REMARKS, "demand": _DEMAND, "period": r"periode?|periodo", "node": NODE}
_ARCS = {
    "ignored": REMARKS,
    "two way": r"two way|reversible|reversivel|doble sentido|bidireccional|double sens",
    "efficiency": r"efficiency|eficiencia|rendimi?ento|rendement",
    "head": r"head|lift|altura|carga|hauteur|hmt",
    "pump flow": r"pump|bomba|bombeo|pompe|pompage",
    "capacity": rf"{_CAPACITY}|max",
    "from": r"from|desde|^de|origen|origem|origine|depart|amont",
    "to": r"to|hasta|para|destino|vers|^a$|destination|arrivee|aval",
    "name": r"name|nombre|nome|nom|arc|^id",
}
_ANSWERS = {
    **dict.fromkeys(("1", "yes", "true", "si", "sim", "x", "verdadero", "oui", "vrai"), True),
    **dict.fromkeys(("", "0", "no", "false", "nao", "falso", "non", "faux"), False),
}


@dataclass(frozen=True, eq=False)
class System:
    bounds_s: Ints
    clock_start_s: int
    energy_price: Floats
    node_ids: tuple[str, ...]
    #: Nodes x periods, with the margin.
    demand_m3: Floats
    #: By node; NaN where there is no tank, and where its first content is free.
    tank_m3: Floats
    initial_m3: Floats
    supplies: tuple[Supply, ...]
    arc_ids: tuple[str, ...]
    start: Ints
    end: Ints
    two_way: Bools
    #: For one period.
    capacity_m3: Floats
    #: NaN where there is no pump.
    pump_flow_m3_s: Floats
    pump_kw: Floats
    warnings: tuple[str, ...]


def _node(cell: Cell, index: dict[str, int]) -> int:
    if cell.text not in index:
        raise InputError(f"{cell.place}: no arc reaches node '{cell.text}'.{suggestion(cell.text, index)}")
    return index[cell.text]


def _measured(table: Sheet, role: str, factors: dict[str, float] | None = None, unit: str = "") -> Floats:
    column = table.one(role)
    values = table.numbers(column, factors, unit) if column else np.full(len(table), np.nan)
    for row in np.flatnonzero(values < 0) if role != "demand" else ():
        raise InputError(f"{table.cells(role)[row].place}: the {role} is negative. Correct it.")
    return values


def read_system(problem: DispatchProblem, arcs_path: Path) -> System:
    length_s, clock_s = period_length_s(problem), parse_clock(problem.start_clock, "start_clock")
    # A volume is for one period; a flow lasts all through it.
    volumes = {"m3": 1.0} | {unit: factor * length_s for unit, factor in UNITS.factors("flow").items()}
    arcs = Sheet(arcs_path, _ARCS, [("from",), ("to",)], "from, to, capacity_m3_s")
    index, warnings = _number_nodes(arcs), arcs.unused()
    tank_m3, initial_m3, steady_m3 = _read_nodes(problem.nodes, index, volumes, warnings)
    bounds_s, demand_m3 = _read_demands(problem, index, volumes, warnings)
    demand_m3 += steady_m3[:, None]
    pump_flow_m3_s, pump_kw = _pumps(arcs)
    energy_price = _energy_price(problem, clock_s, bounds_s, has_pumps=not np.isnan(pump_kw).all())
    start, end = (np.array([index[cell.text] for cell in arcs.cells(role)]) for role in ("from", "to"))
    return System(
        bounds_s,
        clock_s,
        energy_price,
        tuple(index),
        demand_m3 * problem.demand_multiplier * np.where(demand_m3 > 0, 1 + problem.demand_margin, 1),
        tank_m3,
        initial_m3,
        _supplies(problem, index, bounds_s, energy_price),
        tuple(
            name.text or say("{start} to {end}", start=a.text, end=b.text)
            for name, a, b in zip(*map(arcs.cells, ("name", "from", "to")))
        ),
        start,
        end,
        _two_way(arcs, pump_kw),
        np.nan_to_num(_measured(arcs, "capacity", volumes), nan=math.inf, posinf=math.inf),
        pump_flow_m3_s,
        pump_kw,
        tuple(warnings),
    )


def _number_nodes(arcs: Sheet) -> dict[str, int]:
    index: dict[str, int] = {}
    for cell in (cell for pair in zip(arcs.cells("from"), arcs.cells("to")) for cell in pair):
        if not cell.text:
            raise InputError(f"{cell.place} is empty. Name the node.")
        index.setdefault(cell.text, len(index))
    return index


def _read_nodes(
    path: Path | None, index: dict[str, int], volumes: dict[str, float], warnings: list[str]
) -> tuple[Floats, Floats, Floats]:
    """Return, by node, the tank's capacity and first content, and the demand in every period."""
    tank_m3, initial_m3 = np.full((2, len(index)), np.nan)
    demand_m3 = np.zeros(len(index))
    if path:
        nodes = Sheet(path, _NODES, [("node",), ("tank", "demand")], "node, tank_capacity_m3, initial_m3")
        settle_ids(nodes, "node", index)
        rows = [_node(cell, index) for cell in nodes.cells("node")]
        if len(set(rows)) < len(rows):
            raise InputError(f"{path} lists a node twice. Keep one row for each.")
        tank_m3[rows], initial_m3[rows] = (_measured(nodes, role, {"m3": 1.0}, "m3") for role in ("tank", "initial"))
        demand_m3[rows] = np.nan_to_num(_measured(nodes, "demand", volumes))
        for row in np.flatnonzero(initial_m3[rows] > np.nan_to_num(tank_m3[rows])):
            raise InputError(f"{nodes.cells('initial')[row].place}: this is more than the tank holds. Correct it.")
        warnings += nodes.unused()
    return tank_m3, initial_m3, demand_m3


def _read_demands(
    problem: DispatchProblem, index: dict[str, int], volumes: dict[str, float], warnings: list[str]
) -> tuple[Ints, Floats]:
    """Return the bounds of the periods, which by default are those listed or else a day; and nodes x periods."""
    length_s, required = period_length_s(problem), [("node",), ("period",), ("demand",)]
    demands = Sheet(problem.demands, _DEMANDS, required, "node, period, demand_m3") if problem.demands else None
    listed = _measured(demands, "period") if demands else np.zeros(0)
    bounds_s = period_bounds_s(problem, length_s * (int(np.nanmax(listed, initial=0)) or max(DAY_S // length_s, 1)))
    demand_m3 = np.zeros((len(index), len(bounds_s) - 1))
    if demands:
        settle_ids(demands, "node", index)
        for cell, period, volume_m3 in zip(demands.cells("node"), listed, _measured(demands, "demand", volumes)):
            if period not in range(1, len(bounds_s)) or np.isnan(volume_m3):
                raise InputError(f"{cell.place}: the row needs a demand, and a period from 1 to {len(bounds_s) - 1}.")
            demand_m3[_node(cell, index), int(period) - 1] += volume_m3
        warnings += demands.unused()
    return bounds_s, demand_m3


def _energy_price(problem: DispatchProblem, clock_s: int, bounds_s: Ints, has_pumps: bool) -> Floats:
    by_minute = prices_by_minute(problem.energy, clock_s, int(bounds_s[-1]))
    if by_minute is None and has_pumps:
        raise InputError("There are pumps but no price of electricity. Give `price` under [energy].")
    return np.zeros(len(bounds_s) - 1) if by_minute is None else mean_between(by_minute, bounds_s)


def _supplies(
    problem: DispatchProblem, index: dict[str, int], bounds_s: Ints, energy_price: Floats
) -> tuple[Supply, ...]:
    supplies = read_supplies(problem, UNITS, bounds_s, energy_price)
    for supply in supplies:
        _node(Cell(supply.name, supply.kind), index)
    if not supplies:
        raise InputError("Nothing supplies water. Add a [[sources]] or [[plants]] entry.")
    return tuple(supplies)


def _pumps(arcs: Sheet) -> tuple[Floats, Floats]:
    flow_m3_s = _measured(arcs, "pump flow", UNITS.factors("flow"))
    head_m, efficiency = _measured(arcs, "head", UNITS.factors("length"), "m"), _measured(arcs, "efficiency")
    efficiency = np.where(efficiency > 1, efficiency / 100, efficiency)
    sound = (flow_m3_s > 0) & (head_m > 0) & (efficiency > 0) & (efficiency <= 1)
    for row in np.flatnonzero(~sound & ~np.isnan([flow_m3_s, head_m, efficiency]).all(axis=0)):
        raise InputError(
            f"{arcs.cells('from')[row].place}: a pump needs a flow, a head and an efficiency. Complete the row."
        )
    return flow_m3_s, WATER_WEIGHT_KN_M3 * flow_m3_s * head_m / efficiency


def _two_way(arcs: Sheet, pump_kw: Floats) -> Bools:
    answers = []
    for cell, power_kw in zip(arcs.cells("two way"), pump_kw):
        answers.append(_ANSWERS.get(plain_words(cell.text)))
        if answers[-1] is None or (answers[-1] and power_kw > 0):
            raise InputError(f"{cell.place}: write yes or no here. A pump cannot be two-way.")
    return np.array(answers, dtype=bool)
