"""The sections that describe links, their statuses and their controls."""

import math
from itertools import pairwise

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.inp.document import Document, Row, is_number, keyword
from epanet_opt.inp.nodes import Nodes
from epanet_opt.inp.options import read_hours
from epanet_opt.inp.series import Series
from epanet_opt.language import say
from epanet_opt.network.model import NO_PATTERN, Control, Curve, LinkKind, Pump, Status
from epanet_opt.units import GRAVITY_M_S2, HORSEPOWER_KW, HOUR_S, MM_M, Units

_VALVE_KINDS = tuple(kind.name for kind in LinkKind if kind > LinkKind.PUMP)
_PUMP_WORDS = ("HEAD", "POWER", "SPEE", "PATT")
_LEAK_DISCHARGE_COEFFICIENT = 0.6


def setting_factor(kind: int, units: Units) -> float:
    """Return the model's value of one unit of a link's setting."""
    if kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV):
        return units.pressure_m
    return units.flow_m3_s if kind == LinkKind.FCV else 1.0


class Links:
    """Pipes, then pumps, then valves."""

    def __init__(self, document: Document, units: Units, series: Series, nodes: Nodes) -> None:
        self._document, self._units, self._series, self._nodes = document, units, series, nodes
        self._pipes, pumps, valves = (document.rows(section) for section in ("PIPES", "PUMPS", "VALVES"))
        self.rows = self._pipes + pumps + valves
        self.n_pipes = len(self._pipes)
        self.warnings: list[str] = []
        self.index = document.index(self.rows, "link")
        self.start = np.array([document.lookup(row, 1, "node", nodes.index) for row in self.rows], dtype=int)
        self.end = np.array([document.lookup(row, 2, "node", nodes.index) for row in self.rows], dtype=int)
        for link in np.flatnonzero(self.start == self.end).tolist():
            with document.going_on():
                row = self.rows[link]
                raise document.error(row, f"{row.tokens[0]} starts and ends at {row.tokens[1]}. Correct one end.")
        self.kind = np.full(len(self.rows), LinkKind.PIPE)
        self.status = np.full(len(self.rows), Status.OPEN)
        self.setting = np.zeros(len(self.rows))
        self.minor_loss = np.array(document.each(enumerate(self._pipes), lambda each: self._pipe_tail(*each)))
        self.pumps = document.each(enumerate(pumps, self.n_pipes), lambda each: self._pump(*each))
        self.valve_diameter_m: dict[int, float] = {}
        self.valve_minor_loss: dict[int, float] = {}
        self.valve_curves: dict[int, Curve] = {}
        for link, row in enumerate(valves, self.n_pipes + len(pumps)):
            with document.going_on():
                self._read_valve(link, row)
        for row in document.rows("STATUS"):
            with document.going_on():
                if len(row.tokens) > 2:
                    raise document.error(row, "a [STATUS] row for a range of links is not supported. List each link.")
                link = document.lookup(row, 0, "link", self.index)
                self.status[link], self.setting[link] = self.action(link, row, 1)

    def pipe_column(self, column: int, what: str) -> Floats:
        return np.array([self._document.positive(row, column, what) for row in self._pipes])

    def _pipe_tail(self, link: int, row: Row) -> float:
        """Read the optional minor loss and status of a pipe; return the minor loss."""
        words = ("OPEN", "CLOSED", "CV")
        status_only = len(row.tokens) == 7 and keyword(row.tokens[6], *words)
        if status_only or len(row.tokens) > 7:
            token = row.tokens[6 if status_only else 7]
            word = keyword(token, *words)
            if word is None:
                raise self._document.error(row, f"the status of {row.tokens[0]} is '{token}'. Use Open, Closed or CV.")
            if word == "CV":
                self.kind[link] = LinkKind.CHECK_VALVE
            elif word == "CLOSED":
                self.status[link] = Status.CLOSED
        return 0.0 if status_only else self._document.not_negative(row, 6, "minor loss", 0.0)

    def _pump(self, link: int, row: Row) -> Pump:
        document, units, name = self._document, self._units, row.tokens[0]
        curve: Curve = ()
        power_kw, speed, pattern = 0.0, 1.0, NO_PATTERN
        for column in range(3, len(row.tokens), 2):
            word = keyword(row.tokens[column], *_PUMP_WORDS)
            if word == "HEAD":
                curve = self._series.curve(row, column + 1, units.flow_m3_s, units.length_m)
            elif word == "POWER":
                power_kw = document.positive(row, column + 1, "power") * (HORSEPOWER_KW if units.is_us else 1.0)
            elif word == "SPEE":
                speed = document.not_negative(row, column + 1, "speed")
            elif word == "PATT":
                pattern = self._series.pattern(row, column + 1)
            elif column == len(row.tokens) - 1 and (curve or power_kw):
                self._warn_of_last_word(row)
            else:
                raise document.error(
                    row,
                    f"pump {name} has '{row.tokens[column]}' where HEAD, POWER, SPEED or PATTERN belongs. "
                    + _pump_remedy(row, column),
                )
        if not curve and not power_kw:
            raise document.error(row, f"pump {name} has no curve. Add HEAD curve or POWER value.")
        falls = all(second[1] < first[1] for first, second in pairwise(curve))
        if not falls or (len(curve) == 1 and min(curve[0]) <= 0) or (curve and curve[0][1] <= 0):
            raise document.error(row, f"the curve of pump {name} must give less head at more flow. Correct it.")
        self.kind[link], self.setting[link] = LinkKind.PUMP, speed
        self.status[link] = Status.OPEN if speed > 0 else Status.CLOSED
        if curve and power_kw:
            self._warn_of_curve_and_power(row)
            power_kw = 0.0
        return Pump(link, curve, power_kw, pattern)

    def _warn_of_curve_and_power(self, pump: Row) -> None:
        self.warnings.append(
            say(
                "{name}, line {line}: pump {pump} has both HEAD and POWER. Its curve is used, as in EPANET 2.3 and "
                "the GUI; the 2.2 engine by itself would use the power. Delete one of them.",
                name=self._document.name,
                line=pump.line + 1,
                pump=pump.tokens[0],
            )
        )

    def _warn_of_last_word(self, pump: Row) -> None:
        """EPANET reads a pump's row in pairs, and passes over a word that is left at the end."""
        word = pump.tokens[-1]
        meant = f"SPEED {word}" if is_number(word) else f"PATTERN {word}"
        self.warnings.append(
            say(
                "{name}, line {line}: as in EPANET, the '{word}' that ends the row of pump {pump} is ignored. "
                "Delete it, or write {meant} if that is meant.",
                name=self._document.name,
                line=pump.line + 1,
                word=word,
                pump=pump.tokens[0],
                meant=meant,
            )
        )

    def _read_valve(self, link: int, row: Row) -> None:
        document, units, name = self._document, self._units, row.tokens[0]
        word = keyword(document.token(row, 4, "type"), *_VALVE_KINDS)
        if word is None:
            raise document.error(row, f"valve {name} has type '{row.tokens[4]}'. Use {', '.join(_VALVE_KINDS)}.")
        kind = LinkKind[word]
        if word in ("PRV", "PSV", "FCV") and max(self.start[link], self.end[link]) >= self._nodes.n_junctions:
            raise document.error(row, f"{word} {name} touches a tank or reservoir. Put a pipe between them.")
        self.kind[link], self.status[link] = kind, Status.ACTIVE
        self.valve_diameter_m[link] = document.positive(row, 3, "diameter") * units.diameter_m
        self.valve_minor_loss[link] = document.not_negative(row, 6, "minor loss", 0.0)
        if kind == LinkKind.GPV:
            self.valve_curves[link] = self._series.curve(row, 5, units.flow_m3_s, units.length_m)
            if len(self.valve_curves[link]) < 2:
                raise document.error(row, f"the curve of valve {name} has one point. Give it at least two.")
            return
        self.setting[link] = document.number(row, 5, "setting") * setting_factor(kind, units)
        if kind == LinkKind.PCV and len(row.tokens) > 7:
            self.valve_curves[link] = self._series.curve(row, 7, 1.0, 1.0)

    def action(self, link: int, row: Row, column: int) -> tuple[Status, float]:
        """Read the OPEN, CLOSED or setting that [STATUS] or a control gives a link."""
        kind, name = self.kind[link], self.rows[link].tokens[0]
        if kind == LinkKind.CHECK_VALVE:
            raise self._document.error(row, f"{name} is a check valve, which cannot be set. Delete the line.")
        word = keyword(self._document.token(row, column, "status"), "OPEN", "CLOSED", "ACTIVE")
        if word == "ACTIVE":
            return Status.ACTIVE if kind > LinkKind.PUMP else Status(self.status[link]), self.setting[link]
        if word:
            return Status[word], float(word == "OPEN") if kind == LinkKind.PUMP else self.setting[link]
        if kind == LinkKind.GPV:
            raise self._document.error(row, f"{name} is a GPV, which has no setting. Use OPEN or CLOSED.")
        value = self._document.not_negative(row, column, "setting")
        if kind > LinkKind.PUMP:
            return Status.ACTIVE, value * setting_factor(kind, self._units)
        return Status.OPEN if value > 0 else Status.CLOSED, value

    def controls(self) -> tuple[Control, ...]:
        rows = self._document.rows("CONTROLS")
        return tuple(self._document.each((row for row in rows if not is_disabled(row)), self._control))

    def _control(self, row: Row) -> Control:
        document, nodes = self._document, self._nodes
        link = document.lookup(row, 1, "link", self.index)
        status, setting = self.action(link, row, 2)
        when = keyword(document.token(row, 4, "condition"), "TIME", "CLOCKTIME")
        if when:
            seconds = int(HOUR_S * read_hours(document, row, row.tokens[5:7]))
            return Control(link, status, setting, "time" if when == "TIME" else "clock", -1, seconds)
        node = document.lookup(row, 5, "node", nodes.index)
        side = keyword(document.token(row, 6, "ABOVE or BELOW"), "ABOVE", "BELOW")
        if side is None:
            raise document.error(row, f"the control has '{row.tokens[6]}' where ABOVE or BELOW belongs.")
        metres = self._units.pressure_m if node < nodes.n_junctions else self._units.length_m
        head_m = nodes.datum_m(node) + document.number(row, 7, "level") * metres
        return Control(link, status, setting, "above" if side == "ABOVE" else "below", node, head_m)

    def leaks_m3_s(self, length_m: Floats) -> Floats:
        """Return each pipe's leak flow at 1 m of pressure: through fixed area, and through expansion."""
        areas_mm2 = np.zeros((len(self.rows), 2))
        for row in self._document.rows("LEAKAGE"):
            with self._document.going_on():
                link = self._document.lookup(row, 0, "pipe", self.index)
                areas_mm2[link] = [self._document.not_negative(row, i, "leakage") for i in (1, 2)]
        hundreds = length_m / self._units.length_m / 100
        speed_m_s = _LEAK_DISCHARGE_COEFFICIENT * math.sqrt(2 * GRAVITY_M_S2)
        return speed_m_s * MM_M**2 * areas_mm2[: self.n_pipes] * hundreds[:, None]


def pump_values(pump: Row) -> dict[str, str]:
    """Return the values in a pump's row, by the stems of their keywords."""
    pairs = zip(pump.tokens[3::2], pump.tokens[4::2])
    return {keyword(word, *_PUMP_WORDS) or word: value for word, value in pairs}


def _pump_remedy(pump: Row, column: int) -> str:
    if is_number(pump.tokens[3]):
        return "This is the old syntax: write POWER value or HEAD curve."
    return "Delete it, or put its keyword before it." if is_number(pump.tokens[column]) else "Correct it."


def is_disabled(control: Row) -> bool:
    return keyword(control.tokens[-1], "DISABLED") is not None
