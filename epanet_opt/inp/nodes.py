"""The sections that describe nodes."""

import math

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.inp.document import Document, Row, keyword
from epanet_opt.inp.series import Series
from epanet_opt.language import say
from epanet_opt.network.model import NO_PATTERN, Demands, Tank
from epanet_opt.units import Units


class Nodes:
    """Junctions, then reservoirs and tanks."""

    def __init__(self, document: Document, units: Units, series: Series) -> None:
        self._document, self._units, self._series = document, units, series
        self._junctions = document.rows("JUNCTIONS")
        self.rows = self._junctions + document.rows("RESERVOIRS", "TANKS")
        self.n_junctions = len(self._junctions)
        self.index = document.index(self.rows, "node")
        self.elevation_m = np.array([document.number(row, 1, "elevation") for row in self.rows]) * units.length_m
        self.head_pattern = np.full(len(self.rows), NO_PATTERN)
        self.tanks: list[Tank] = []
        self.fixed_level_m: dict[int, float] = {}
        self.warnings: list[str] = []
        for node, row in enumerate(self.rows[self.n_junctions :], self.n_junctions):
            with document.going_on():
                if len(row.tokens) <= 3:  # EPANET takes a short row in either section as a reservoir.
                    self.head_pattern[node] = series.pattern(row, 2)
                else:
                    self._read_tank(node, row)

    def datum_m(self, node: int) -> float:
        """Return the elevation in a node's row, from which its level or pressure is measured."""
        return self._document.number(self.rows[node], 1, "elevation") * self._units.length_m

    def _read_tank(self, node: int, row: Row) -> None:
        document, metres = self._document, self._units.length_m
        names = ("initial level", "minimum level", "maximum level", "diameter")
        initial, low, high, diameter = (document.not_negative(row, 2 + i, x) * metres for i, x in enumerate(names))
        if not low <= initial <= high:
            raise document.error(row, f"tank {row.tokens[0]} must start between its minimum and maximum level.")
        has_curve = len(row.tokens) > 7 and row.tokens[7] != "*"
        if diameter == 0:  # EPANET tells a tank from a reservoir by its area, whatever its curve.
            self.elevation_m[node] += initial
            self.fixed_level_m[node] = initial
            self._warn_of_fixed_head(row, has_curve)
            return
        curve = self._series.volume_curve(row, 7, metres) if has_curve else ()
        overflows = len(row.tokens) > 8 and keyword(row.tokens[8], "YES") is not None
        self.tanks.append(Tank(node, initial, low, high, math.pi / 4 * diameter**2, curve, overflows))

    def _warn_of_fixed_head(self, tank: Row, has_curve: bool) -> None:
        remedy = (
            say("Give it any diameter, and curve {name} is used.", name=tank.tokens[7])
            if has_curve
            else say("Give it its diameter.")
        )
        self.warnings.append(
            say(
                "{name}, line {line}: tank {tank} has a diameter of 0, so, as in EPANET, it is a fixed head that "
                "never fills or empties. {remedy}",
                name=self._document.name,
                line=tank.line + 1,
                tank=tank.tokens[0],
                remedy=remedy,
            )
        )

    def demands(self, default_pattern: int) -> Demands:
        document = self._document
        listed = []
        for row in document.rows("DEMANDS"):
            with document.going_on():
                if row.tokens[0] not in self.index and keyword(row.tokens[0], "MULT"):
                    raise document.error(
                        row,
                        "EPANET versions disagree on a MULTIPLY row in [DEMANDS]. "
                        "Delete it and set Demand Multiplier in [OPTIONS].",
                    )
                node = document.lookup(row, 0, "junction", self.index)
                if node < self.n_junctions:
                    listed.append(
                        (node, document.number(row, 1, "demand"), self._series.pattern(row, 2, default_pattern))
                    )
        replaced = {node for node, _, _ in listed}
        own = [
            (node, document.number(row, 2, "demand", 0.0), self._series.pattern(row, 3, default_pattern))
            for node, row in enumerate(self._junctions)
        ]
        nodes, base, patterns = np.reshape(listed + [row for row in own if row[0] not in replaced], (-1, 3)).T
        return Demands(nodes.astype(int), base * self._units.flow_m3_s, patterns.astype(int))

    def emitters_m3_s(self, exponent: float) -> Floats:
        """Return each junction's emitter flow at 1 m of pressure."""
        units = self._units
        # Whatever the file's pressure unit, a coefficient is per psi in US files and per metre in SI.
        pressure_m = units.factors("pressure")["psi" if units.is_us else "m"]
        flows = np.zeros(len(self.rows))
        for row in self._document.rows("EMITTERS"):
            with self._document.going_on():
                node = self._document.lookup(row, 0, "junction", self.index)
                flows[node] = self._document.not_negative(row, 1, "emitter coefficient")
        return flows[: self.n_junctions] * units.flow_m3_s / math.pow(pressure_m, exponent)
