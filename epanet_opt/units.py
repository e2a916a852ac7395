"""EPANET's constants and unit factors.

EPANET computes in feet with rounded factors. Exact SI factors would put heads up to a millimetre
away from its answer, so the rounded ones are used throughout.
"""

import math
import re
from dataclasses import dataclass

from epanet_opt.errors import InputError
from epanet_opt.language import figure

FOOT_M = 0.3048
INCH_M = 0.0254
MM_M = 0.001
CFS_M3_S = FOOT_M**3
HORSEPOWER_KW = 0.7457
MINUTE_S = 60
HOUR_S = 3600
DAY_S = 24 * HOUR_S

GRAVITY_M_S2 = 32.2 * FOOT_M
VISCOSITY_M2_S = 1.1e-5 * FOOT_M**2
#: Head times flow that one kilowatt of water power gives, in m * m3/s.
LIFT_PER_KW = 8.814 * FOOT_M * CFS_M3_S / HORSEPOWER_KW
#: The specific weight of water that the design literature uses for energy, in kN/m3.
WATER_WEIGHT_KN_M3 = 9.81

HW_FLOW_EXPONENT = 1.852
HW_DIAMETER_EXPONENT = 4.871
HW_FACTOR = 4.727 * FOOT_M**HW_DIAMETER_EXPONENT / CFS_M3_S**HW_FLOW_EXPONENT
CM_DIAMETER_EXPONENT = 5.333
CM_FACTOR = (4 / (1.49 * math.pi)) ** 2 * 4**1.333 * FOOT_M**CM_DIAMETER_EXPONENT / CFS_M3_S**2
MINOR_LOSS_FACTOR = 0.02517 / FOOT_M

#: One foot per ft3/s, in s/m2: the unit of the linear resistances below.
_RESISTANCE_S_M2 = FOOT_M / CFS_M3_S
CLOSED_RESISTANCE_S_M2 = 1e8 * _RESISTANCE_S_M2
OPEN_RESISTANCE_S_M2 = 1e-6 * _RESISTANCE_S_M2
LEAST_GRADIENT_S_M2 = 1e-7 * _RESISTANCE_S_M2
HEAD_TOLERANCE_M = 0.0005 * FOOT_M
FLOW_TOLERANCE_M3_S = 0.0001 * CFS_M3_S
#: No water pipe has a bore outside this range.
NARROWEST_BORE_M, WIDEST_BORE_M = 0.003, 15.0
#: A pump that passes less than this is at rest.
IDLE_PUMP_M3_S = 1e-6
#: No real head difference is this large. It shows that demand is being forced through a closed link.
ADRIFT_M = 1e4
#: A narrower pipe is a placeholder. It passes less water than a closed link, and is solved as one.
PLACEHOLDER_DIAMETER_M = 0.1 * MM_M

FLOW_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}
_US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")

_PSI_M = FOOT_M / 0.4333
#: Metres of water in one unit of true pressure, at a specific gravity of 1.
_TRUE_PRESSURE_M = {"psi": _PSI_M, "kpa": _PSI_M / 6.895, "bar": _PSI_M / 0.068948}
_TRUE_PRESSURE_M["mpa"] = 1000 * _TRUE_PRESSURE_M["kpa"]
_LENGTH_M = {"m": 1.0, "ft": FOOT_M, "km": 1000.0, "mm": MM_M, "cm": 0.01, "in": INCH_M}
_VOLUME_M3 = {"m3": 1.0, "ft3": CFS_M3_S, "gal": 231 * INCH_M**3}
_FLOW_ALIASES = {"l/s": "LPS", "l/min": "LPM", "m3/h": "CMH", "m3/d": "CMD", "m3/s": "CMS"}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*)")

#: A number in the model's own units, or text with a unit such as "30m" or "2 m/s".
Quantity = float | str


def flow_factor(flow_unit: str) -> float:
    """Return the m3/s in one unit of an EPANET flow unit."""
    return CFS_M3_S / FLOW_PER_CFS[flow_unit]


@dataclass(frozen=True)
class Units:
    """The units of one .inp. Each factor is the SI value of one file unit."""

    flow: str = "GPM"
    pressure: str = "psi"
    specific_gravity: float = 1.0

    @property
    def is_us(self) -> bool:
        return self.flow in _US_FLOW_UNITS

    @property
    def length(self) -> str:
        return "ft" if self.is_us else "m"

    @property
    def diameter(self) -> str:
        return "in" if self.is_us else "mm"

    @property
    def flow_m3_s(self) -> float:
        return flow_factor(self.flow)

    @property
    def length_m(self) -> float:
        return _LENGTH_M[self.length]

    @property
    def diameter_m(self) -> float:
        return _LENGTH_M[self.diameter]

    @property
    def pressure_m(self) -> float:
        return self.factors("pressure")[self.pressure]

    def factors(self, kind: str) -> dict[str, float]:
        """Return the SI factor of each unit that a kind of quantity may be given in."""
        if kind == "pressure":
            true = {name: metres / self.specific_gravity for name, metres in _TRUE_PRESSURE_M.items()}
            return {"m": 1.0, "mca": 1.0, "ft": FOOT_M, **true}
        if kind == "flow":
            names = {name.lower(): name for name in FLOW_PER_CFS} | _FLOW_ALIASES
            return {alias: flow_factor(name) for alias, name in names.items()}
        if kind == "velocity":
            return {"m/s": 1.0, "ft/s": FOOT_M, "fps": FOOT_M}
        if kind == "gradient":
            return {"m/km": 0.001, "ft/kft": 0.001, "m/m": 1.0, "%": 0.01}
        return _VOLUME_M3 if kind == "volume" else _LENGTH_M

    def own(self, kind: str) -> str:
        """Return the unit that a bare number of this kind is in."""
        return {
            "pressure": self.pressure,
            "flow": self.flow.lower(),
            "velocity": f"{self.length}/s",
            "gradient": "ft/kft" if self.is_us else "m/km",
            "length": self.length,
            "diameter": self.diameter,
            "volume": "gal" if self.flow in ("GPM", "MGD") else f"{self.length}3",
        }[kind]

    def to_si(self, value: Quantity, kind: str, what: str) -> float:
        """Convert a user's quantity to SI. `what` names it in an error."""
        factors = self.factors(kind)
        text = str(value).strip().lower().replace("³", "3")
        found = _QUANTITY.fullmatch(text)
        if found is None or (found[2] and found[2] not in factors):
            raise InputError(
                f"{what}: cannot read '{value}'. Give a number, alone ({self.own(kind)}) "
                f"or with one of these units: {', '.join(factors)}."
            )
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found[1]):
            raise InputError(f"{what}: '{value}' is ambiguous. Use a decimal point and no thousands separator.")
        number = float(found[1].replace(",", "."))
        if not math.isfinite(number):
            raise InputError(f"{what}: '{value}' is too large. Give an ordinary number.")
        return number * factors[found[2] or self.own(kind)]

    def from_si(self, value: float, kind: str) -> float:
        """Convert an SI value to the model's own unit."""
        return value / self.factors(kind)[self.own(kind)]

    def symbol(self, kind: str) -> str:
        return self.flow if kind == "flow" else self.own(kind)

    def show(self, value: float, kind: str, digits: int = 2) -> str:
        """Format an SI value in the model's own unit, without rounding a small one to nothing."""
        number = self.from_si(value, kind)
        return figure(number, ".2g" if 0 < abs(number) < 0.01 else f",.{digits}f") + f" {self.symbol(kind)}"


def parse_clock(text: str, what: str) -> int:
    """Read HH:MM or HH:MM:SS, or decimal hours, as seconds."""
    found = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)(?::([0-5]?\d))?(?::([0-5]?\d))?", text.strip())
    if found is None:
        raise InputError(f"{what}: cannot read the time '{text}'. Write it as HH:MM, such as 07:30.")
    return round(float(found[1]) * HOUR_S) + int(found[2] or 0) * 60 + int(found[3] or 0)


def show_clock(time_s: float) -> str:
    """Format seconds as HH:MM, with the seconds only where there are any."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + (f":{seconds:02d}" if seconds else "")
