"""A table of limits and demands by node, and perhaps by case."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet.bare_columns import bare_column_warnings
from epanet_opt.errors import InputError
from epanet_opt.network import Network
from epanet_opt.problem.limits import Limits
from epanet_opt.spreadsheet.ids import settle_ids
from epanet_opt.spreadsheet.sheet import LABEL, NODE, REMARKS, Sheet

_LEAST = r"min(imum|imo|ima|imale?|i)?|required|requerida|requise"
_MOST = r"max(imum|imo|ima|imale?|i)?"
_HEAD = r"(head|grade|hgl|carga|charge|piezometric[ao]|piezometrique)"
_PRESSURE = r"(pressure|presion|pressao|pression|p)"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|elevation|elevacion|^(cota|cote|altitude)( m)?$",
    "case": r"case|caso|cas|scenario|escenario|cenario",
    "demand": r"demands?|demandas?|consumo|caudal|vazao|demandes?|consommation|debit",
    "min pressure": rf"(?=.*\b{_PRESSURE}\b).*\b({_LEAST})|pmin",
    "max pressure": rf"(?=.*\b{_PRESSURE}\b).*\b({_MOST})|pmax",
    "min head": rf"(?=.*\b{_HEAD}\b).*\b({_LEAST})",
    "max head": rf"(?=.*\b{_HEAD}\b).*\b({_MOST})",
    "node": NODE,
    "label": LABEL,
}
_VALUES = ("min pressure", "max pressure", "min head", "max head", "demand")


class NodeTable:
    """Limits and demands by node, and perhaps by case."""

    def __init__(self, path: Path, network: Network, warnings: list[str]) -> None:
        table = Sheet(path, _VOCABULARY, [("node", "label"), _VALUES], "node, min_pressure_m, max_pressure_m")
        settle_ids(table, "node", network.node_index, network.n_junctions)
        warnings += table.unused()
        self.name, self.case_names = table.name, {x.text.casefold(): x.text for x in table.cells("case") if x.text}
        self.cases = np.array([cell.text.casefold() for cell in table.cells("case")])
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
        warnings += bare_column_warnings(table, network)

    def _rows(self, values: Floats, case: str) -> np.ndarray:
        return np.flatnonzero((self.cases == case.casefold()) & ~np.isnan(values))

    def apply(self, limits: Limits, case: str = "") -> Limits:
        low_m, high_m = limits.min_head_m.copy(), limits.max_head_m.copy()
        for target, values in ((low_m, self._min_head_m), (high_m, self._max_head_m)):
            rows = self._rows(values, case)
            target[self.nodes[rows]] = values[rows]
        return replace(limits, min_head_m=low_m, max_head_m=high_m)

    def demands(self, case: str = "") -> tuple[tuple[int, float], ...]:
        rows = self._rows(self._demand_m3_s, case)
        return tuple(zip(self.nodes[rows].tolist(), self._demand_m3_s[rows].tolist()))
