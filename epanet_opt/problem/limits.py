"""The limits that a design must meet, and the conditions under which it must meet them."""

from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Floats, ReadOnlyArrays
from epanet_opt.errors import InputError, listing
from epanet_opt.network import LinkKind, Network, peak_time_s
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.statement import CaseKeys, LimitKeys, Problem
from epanet_opt.spreadsheet.sheet import NODE, REMARKS, Sheet
from epanet_opt.units import Quantity, parse_clock, show_clock

MAX_CONDITIONS = 500
#: Shortfalls are added up in metres of head. A metre a second counts as this many.
METRES_PER_M_S = 10.0

_LEAST, _MOST = r"min(imum|imo|ima)?|required|requerida", r"max(imum|imo|ima)?"
_HEAD = r"(head|grade|hgl|carga|piezometric[ao])"
_PRESSURE = r"(pressure|presion|pressao|p)"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|elevation|elevacion|^cota( m)?$",
    "case": r"case|caso|scenario|escenario|cenario",
    "demand": r"demands?|demandas?|consumo|caudal|vazao",
    "min pressure": rf"(?=.*\b{_PRESSURE}\b).*\b({_LEAST})|pmin",
    "max pressure": rf"(?=.*\b{_PRESSURE}\b).*\b({_MOST})|pmax",
    "min head": rf"(?=.*\b{_HEAD}\b).*\b({_LEAST})",
    "max head": rf"(?=.*\b{_HEAD}\b).*\b({_MOST})",
    "node": NODE,
}
_VALUES = ("min pressure", "max pressure", "min head", "max head", "demand")


class Check(IntEnum):
    #: A junction that draws or gives water is shut off. It is a violation whatever the limits are.
    CUT_OFF = -1
    MIN_PRESSURE = 0
    MAX_PRESSURE = 1
    MIN_VELOCITY = 2
    MAX_VELOCITY = 3
    MAX_HEAD_LOSS = 4


#: The checks that have a limit, in the order of the fields of `Limits`.
STATED_CHECKS = tuple(Check)[1:]


@dataclass(frozen=True, eq=False)
class Limits(ReadOnlyArrays):
    """Heads by junction, the rest by pipe. Where there is no limit the value is infinite, or zero."""

    min_head_m: Floats
    max_head_m: Floats
    min_velocity_m_s: Floats
    max_velocity_m_s: Floats
    max_loss_m: Floats

    @classmethod
    def none(cls, network: Network) -> "Limits":
        by_junction, by_pipe = np.full(network.n_junctions, np.inf), np.full(network.n_pipes, np.inf)
        return cls(-by_junction, by_junction, np.zeros(network.n_pipes), by_pipe, by_pipe)

    @property
    def is_empty(self) -> bool:
        bounded = (self.min_head_m, self.max_head_m, self.max_velocity_m_s, self.max_loss_m)
        return not (any(np.isfinite(limit).any() for limit in bounded) or self.min_velocity_m_s.any())

    def tightened(self, check: Check, margin_m: Floats | float) -> "Limits":
        """Return the limits with one kind made stricter by some metres."""
        name, limit = list(vars(self).items())[check]
        margin = margin_m / (METRES_PER_M_S if "velocity" in name else 1.0)
        if name == "min_velocity_m_s":
            margin = margin * (limit > 0)
        tight = replace(self, **{name: limit + margin if name.startswith("min") else limit - margin})
        return replace(tight, min_head_m=np.minimum(tight.min_head_m, tight.max_head_m))

    def without_min_velocity(self) -> "Limits":
        return replace(self, min_velocity_m_s=np.zeros_like(self.min_velocity_m_s))


@dataclass(frozen=True, eq=False)
class Condition:
    """Something that EPANET runs, and the limits that hold in it."""

    #: Empty for the model's own loading.
    name: str
    #: None stands for the whole simulation.
    scenario: Scenario | None
    limits: Limits


class _NodeTable:
    """Limits and demands by node, and perhaps by case."""

    def __init__(self, path: Path, network: Network, warnings: list[str]) -> None:
        table = Sheet(path, _VOCABULARY, [("node",), _VALUES], "node, min_pressure_m, max_pressure_m")
        warnings += table.unused()
        self.cases = np.array([cell.text for cell in table.cells("case")])
        self.nodes = np.array([network.find("junction", cell.text, cell.place) for cell in table.cells("node")])
        seen: dict[tuple[str, str], str] = {}
        for case, cell in zip(self.cases, table.cells("node")):
            if seen.setdefault((case, cell.text), cell.place) != cell.place:
                raise InputError(f"{cell.place}: node {cell.text} is listed twice. Keep one row for it.")
        units, elevation_m = network.units, network.elevation_m[self.nodes]
        pressure = [elevation_m + table.quantities(role, units, "pressure") for role in _VALUES[:2]]
        head = [table.quantities(role, units, "length") for role in _VALUES[2:4]]
        self._min_head_m, self._max_head_m = np.fmax(pressure[0], head[0]), np.fmin(pressure[1], head[1])
        self._demand_m3_s = table.quantities("demand", units, "flow")

    def _rows(self, values: Floats, case: str) -> np.ndarray:
        return np.flatnonzero((self.cases == case) & ~np.isnan(values))

    def apply(self, limits: Limits, case: str = "") -> Limits:
        low_m, high_m = limits.min_head_m.copy(), limits.max_head_m.copy()
        for target, values in ((low_m, self._min_head_m), (high_m, self._max_head_m)):
            rows = self._rows(values, case)
            target[self.nodes[rows]] = values[rows]
        return replace(limits, min_head_m=low_m, max_head_m=high_m)

    def demands(self, case: str = "") -> tuple[tuple[int, float], ...]:
        rows = self._rows(self._demand_m3_s, case)
        return tuple(zip(self.nodes[rows].tolist(), self._demand_m3_s[rows].tolist()))


def _overlay(limits: Limits, keys: LimitKeys, network: Network, everywhere: bool, where: str) -> Limits:
    """Apply the limits that are given as single values."""

    def value(name: str, kind: str) -> float | None:
        given: Quantity | None = getattr(keys, name)
        number = None if given is None else network.units.to_si(given, kind, where + name)
        if number is not None and kind != "pressure" and (number < 0 or (number == 0 and name.startswith("max"))):
            raise InputError(f"{where}{name} is {given}. It must be above zero.")
        return number

    elevation_m, ones = network.elevation_m[: network.n_junctions], np.ones(network.n_pipes)
    if (pressure_m := value("min_pressure", "pressure")) is not None:
        limits = replace(
            limits, min_head_m=np.where(network.has_demand | everywhere, elevation_m + pressure_m, -np.inf)
        )
    if (pressure_m := value("max_pressure", "pressure")) is not None:
        limits = replace(limits, max_head_m=elevation_m + pressure_m)
    if (speed := value("min_velocity", "velocity")) is not None:
        limits = replace(limits, min_velocity_m_s=speed * ones)
    if (speed := value("max_velocity", "velocity")) is not None:
        limits = replace(limits, max_velocity_m_s=speed * ones)
    if (gradient := value("max_head_loss", "gradient")) is not None:
        limits = replace(limits, max_loss_m=gradient * network.length_m)
    return limits


def read_conditions(network: Network, problem: Problem, warnings: list[str]) -> list[Condition]:
    """Return the model's own loading, if it has limits, and then each loading case."""
    everywhere = not problem.demand_nodes_only
    general = _overlay(Limits.none(network), problem, network, everywhere, "")
    table = _NodeTable(problem.limits, network, warnings) if problem.limits else None
    if table:
        general = table.apply(general)
        if table.demands():
            raise InputError(f"{problem.limits} gives demands without a case. Add a column `case` that names one.")
    at_s = peak_time_s(network) if problem.at in (None, "peak") else parse_clock(problem.at or "", "at")
    whole = problem.at is None and network.times.duration_s > 0
    conditions = [Condition("", None if whole else Scenario(at_s), general)]
    inherited = general.without_min_velocity()
    for name in dict.fromkeys(table.cases.tolist()) if table else ():
        if table and name:
            conditions.append(
                Condition(f"case {name}", Scenario(at_s, 1.0, table.demands(name)), table.apply(inherited, name))
            )
    for case in problem.cases:
        limits = _overlay(inherited, case, network, everywhere, f"case '{case.name}': ")
        if case.limits:
            limits = _NodeTable(case.limits, network, warnings).apply(limits)
        conditions += _case_conditions(network, case, limits, at_s, warnings)
    if general.is_empty and len(conditions) > 1:
        del conditions[0]
    if len(conditions) > MAX_CONDITIONS:
        raise InputError(
            f"There are {len(conditions)} loading cases; the limit is {MAX_CONDITIONS}. Use fewer fire nodes."
        )
    for condition in conditions:
        _check_consistent(network, condition)
    return conditions


def _case_conditions(
    network: Network, case: CaseKeys, limits: Limits, at_s: int, warnings: list[str]
) -> list[Condition]:
    where = f"case '{case.name}'"
    closed = tuple(network.find("link", name, where) for name in case.out_of_service)
    for link in closed:
        if network.link_kind[link] == LinkKind.CHECK_VALVE:
            raise InputError(
                f"{where}: EPANET cannot close the check valve {network.link_ids[link]}. Name a pipe beside it."
            )
    demands = _NodeTable(case.demands, network, warnings).demands() if case.demands else ()
    if case.demands and not demands:
        raise InputError(f"{where}: {case.demands} gives no demands. Use the columns node and demand_lps alone.")
    at_s = at_s if case.at is None else parse_clock(case.at, where)
    scenario = Scenario(at_s, case.demand_multiplier, demands, closed=closed)
    if (case.fire_flow is None) != (not case.fire_nodes):
        raise InputError(f"{where}: give both fire_flow and fire_nodes.")
    if case.fire_flow is None:
        return [Condition(case.name, scenario, limits)]
    flow_m3_s = network.units.to_si(case.fire_flow, "flow", f"{where}: fire_flow")
    conditions = []
    for name in case.fire_nodes:
        node, low_m = network.find("junction", name, where), limits.min_head_m.copy()
        if np.isinf(low_m[node]):  # A hydrant is a demand node while it draws.
            low_m[node] = np.min(low_m - network.elevation_m[: len(low_m)], initial=np.inf, where=np.isfinite(low_m))
            low_m[node] = network.elevation_m[node] + np.nan_to_num(low_m[node], posinf=0)
        burning = replace(scenario, extra_m3_s=((node, flow_m3_s),))
        conditions.append(Condition(f"{case.name} at {name}", burning, replace(limits, min_head_m=low_m)))
    return conditions


def _check_consistent(network: Network, condition: Condition) -> None:
    limits, where = condition.limits, f" in {condition.name}" if condition.name else ""
    crossed = np.flatnonzero(limits.min_head_m > limits.max_head_m)
    if crossed.size:
        names = listing(network.node_ids[node] for node in crossed)
        raise InputError(f"The minimum pressure is above the maximum{where}, at {names}. Correct one of them.")
    if (limits.min_velocity_m_s > limits.max_velocity_m_s).any():
        raise InputError(f"The minimum velocity is above the maximum{where}. Correct one of them.")


def instant_name(network: Network, condition: str, time_s: int) -> str:
    clock = show_clock(time_s) if network.times.duration_s else ""
    return ", ".join(filter(None, (condition, clock)))
