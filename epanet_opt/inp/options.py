"""The [OPTIONS] and [TIMES] sections."""

from dataclasses import replace

from epanet_opt.inp.document import Document, Row, is_number, keyword
from epanet_opt.network.model import Friction, Options, PressureDriven, Times
from epanet_opt.units import DAY_S, FLOW_PER_CFS, HOUR_S, VISCOSITY_M2_S, Units

_READ = ("UNIT", "HEADL", "VISC", "SPEC", "PATT", "DEMAND", "EMIT", "PRESSURE", "MINI", "REQ", "BACK")
#: These steer water quality, files or EPANET's own iteration, not the converged heads.
_PASSED_OVER = (
    *("HYDR", "QUAL", "DIFF", "TRIAL", "ACCU", "HEADERROR", "FLOWCHANGE", "UNBA", "TOLER", "MAP"),
    *("CHECKFREQ", "MAXCHECK", "DAMPLIMIT", "SEGM", "VERI", "HTOL", "QTOL", "RQTOL"),
)
_FRICTION = {"H-W": Friction.HAZEN_WILLIAMS, "D-W": Friction.DARCY_WEISBACH, "C-M": Friction.CHEZY_MANNING}
_PRESSURE_UNITS = {"PSI": "psi", "KPA": "kpa", "METERS": "m", "BAR": "bar", "FEET": "ft"}
_TIME_UNITS_S = {"SEC": 1, "MIN": 60, "HOU": HOUR_S, "DAY": DAY_S}
_LEAST_PRESSURE_RANGE = 0.1


class OptionRows:
    """The last row that sets each option."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self.rows: dict[str, Row] = {}
        for row in document.rows("OPTIONS"):
            with document.going_on():
                key = keyword(row.tokens[0], *_READ, *_PASSED_OVER)
                if key is None:
                    raise document.error(row, f"unknown option '{row.tokens[0]}'. Correct or delete the line.")
                if len(row.tokens) > 1:
                    second = keyword(row.tokens[1], "MODEL", "EXP") if key in ("DEMAND", "PRESSURE") else None
                    self.rows[f"{key} {second}" if second else key] = row

    def _choice(self, key: str, column: int, choices: tuple[str, ...], default: str) -> str:
        row = self.rows.get(key)
        if row is None:
            return default
        token = self._document.token(row, column, "value")
        chosen = keyword(token, *choices)
        if chosen is None:
            with self._document.going_on():
                raise self._document.error(row, f"{row.tokens[0]} cannot be '{token}'. Use {', '.join(choices)}.")
        return chosen or default

    def _positive(self, key: str, column: int, default: float) -> float:
        return self._document.positive(self.rows[key], column, "value") if key in self.rows else default

    def units(self) -> Units:
        flow = self._choice("UNIT", 1, (*FLOW_PER_CFS, "SI"), "GPM").replace("SI", "LPS")
        pressure = self._choice("PRESSURE", 1, tuple(_PRESSURE_UNITS), "PSI" if Units(flow).is_us else "METERS")
        return Units(flow, _PRESSURE_UNITS[pressure], self._positive("SPEC", 2, 1.0))

    def default_pattern(self) -> str:
        return self.rows["PATT"].tokens[1] if "PATT" in self.rows else "1"

    def options(self, units: Units, demand_charge: float) -> Options:
        viscosity = self._positive("VISC", 1, 1.0)
        return Options(
            friction=_FRICTION[self._choice("HEADL", 1, tuple(_FRICTION), "H-W")],
            viscosity_m2_s=viscosity * (VISCOSITY_M2_S if viscosity > 0.001 else units.length_m**2),
            demand_multiplier=self._positive("DEMAND", 2, 1.0),
            emitter_exponent=self._positive("EMIT", 2, 0.5),
            emitter_backflow=self._choice("BACK", 2, ("YES", "NO"), "YES") == "YES",
            pressure_driven=self._pressure_driven(units),
            demand_charge=demand_charge,
        )

    def _pressure_driven(self, units: Units) -> PressureDriven | None:
        if self._choice("DEMAND MODEL", 2, ("DDA", "PDA"), "DDA") == "DDA":
            return None
        minimum = self._document.not_negative(self.rows["MINI"], 2, "value") if "MINI" in self.rows else 0.0
        required = self._positive("REQ", 2, minimum + _LEAST_PRESSURE_RANGE)
        if required <= minimum:
            raise self._document.error(self.rows["REQ"], "raise the required pressure above the minimum.")
        exponent = self._positive("PRESSURE EXP", 2, 0.5)
        return PressureDriven(minimum * units.pressure_m, required * units.pressure_m, exponent)


def read_hours(document: Document, row: Row, words: list[str]) -> float:
    """Read a time such as 1.5, 1:30, 90 MIN or 6:30 PM, in hours."""
    parts = words[0].split(":") if words else [""]
    unit = keyword(words[1], *_TIME_UNITS_S, "AM", "PM") if len(words) > 1 else ""
    if len(parts) <= 4 and all(is_number(part) and 0 <= float(part) < 1e9 for part in parts) and unit is not None:
        hours = sum(float(part) / 60**place for place, part in enumerate(parts[:3]))
        if not unit:
            return hours
        if unit in _TIME_UNITS_S and len(parts) == 1:
            return hours * _TIME_UNITS_S[unit] / HOUR_S
        if unit in ("AM", "PM") and hours < 13:
            return hours % 12 + (12 if unit == "PM" else 0)
    raise document.error(row, f"cannot read the time '{' '.join(words)}'. Write it as 1:30, 90 MIN or 6:30 PM.")


def read_times(document: Document) -> Times:
    times = Times()
    for row in document.rows("TIMES"):
        with document.going_on():
            key = keyword(row.tokens[0], "DURA", "HYDR", "PATT", "STAR", "QUAL", "RULE", "REPO", "STAT", "MINI")
            if key is None:
                raise document.error(row, f"unknown time option '{row.tokens[0]}'. Correct or delete the line.")
            if key in ("QUAL", "STAT", "MINI") or (key == "REPO" and any(keyword(x, "STAR") for x in row.tokens[1:2])):
                continue
            first = next((i for i, token in enumerate(row.tokens) if not token.isalpha()), len(row.tokens))
            seconds = round(HOUR_S * read_hours(document, row, row.tokens[first:]))
            if key == "DURA":
                times = replace(times, duration_s=seconds)
            elif key == "HYDR":
                times = replace(times, hydraulic_step_s=seconds or HOUR_S)
            elif key == "STAR":
                times = replace(times, clock_start_s=seconds % DAY_S)
            elif key == "REPO":
                times = replace(times, report_step_s=seconds)
            elif key == "RULE":
                times = replace(times, rule_step_s=seconds)
            elif keyword(row.tokens[1], "STAR"):
                times = replace(times, pattern_start_s=seconds)
            else:
                times = replace(times, pattern_step_s=seconds or HOUR_S)
    return replace(times, report_step_s=times.report_step_s or times.pattern_step_s)
