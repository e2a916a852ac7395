"""The [PATTERNS] and [CURVES] sections."""

from itertools import pairwise

from epanet_opt.inp.document import Document, Row
from epanet_opt.network.model import NO_PATTERN, Curve

#: EPANET drops, without a word, whatever follows the 40th token of a line.
_MAX_TOKENS = 40


class Series:
    """A file's patterns and curves, looked up by the rows that refer to them."""

    def __init__(self, document: Document) -> None:
        self._document = document
        factors: dict[str, list[float]] = {}
        for row in document.rows("PATTERNS"):
            if len(row.tokens) > _MAX_TOKENS:
                raise document.error(
                    row, f"EPANET reads only {_MAX_TOKENS - 1} factors a line. Split pattern {row.tokens[0]}."
                )
            values = [document.number(row, column, "factor") for column in range(1, len(row.tokens))]
            factors.setdefault(row.tokens[0], []).extend(values)
        self.patterns = tuple(tuple(values or [1.0]) for values in factors.values())
        self.pattern_index = {name: i for i, name in enumerate(factors)}

        points: dict[str, list[tuple[float, float]]] = {}
        for row in document.rows("CURVES"):
            point = document.number(row, 1, "x value"), document.number(row, 2, "y value")
            points.setdefault(row.tokens[0], []).append(point)
        self._curves = list(points.values())
        self._curve_index = {name: i for i, name in enumerate(points)}

    def factors(self, name: str) -> tuple[float, ...]:
        """Return a pattern's factors. One that is not defined is constant."""
        return self.patterns[self.pattern_index[name]] if name in self.pattern_index else (1.0,)

    def pattern(self, row: Row, column: int, default: int = NO_PATTERN) -> int:
        if column >= len(row.tokens):
            return default
        return self._document.lookup(row, column, "pattern", self.pattern_index)

    def curve(self, row: Row, column: int, x_factor: float, y_factor: float) -> Curve:
        points = self._curves[self._document.lookup(row, column, "curve", self._curve_index)]
        if any(second[0] <= first[0] for first, second in pairwise(points)):
            raise self._document.error(row, f"the x values of curve {row.tokens[column]} must rise. Sort them.")
        return tuple((x * x_factor, y * y_factor) for x, y in points)

    def volume_curve(self, tank: Row, column: int, length_m: float) -> Curve:
        curve, name = self.curve(tank, column, length_m, length_m**3), tank.tokens[column]
        rows = [row for row in self._document.rows("CURVES") if row.tokens[0] == name]
        for row, (lower, upper) in zip(rows[1:], pairwise(curve)):
            if upper[1] < lower[1]:
                raise self._document.error(
                    row,
                    f"the volume in curve {name}, of tank {tank.tokens[0]} on line {tank.line + 1}, falls as the "
                    "level rises. Give the volume held below each level.",
                )
        return curve
