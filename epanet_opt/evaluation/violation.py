"""A broken limit, in the terms in which it was stated."""

from dataclasses import dataclass

from epanet_opt.units import Units

#: For each limit: the kind of its quantity, the kind of element, and its name in a sentence.
_LIMITS = {
    "min_pressure": ("pressure", "node", "minimum pressure"),
    "max_pressure": ("pressure", "node", "maximum pressure"),
    "max_static_pressure": ("pressure", "node", "static pressure"),
    "min_velocity": ("velocity", "pipe", "minimum velocity"),
    "max_velocity": ("velocity", "pipe", "maximum velocity"),
    "max_head_loss": ("gradient", "pipe", "maximum head loss"),
    "pressure_class": ("pressure", "pipe", "pressure class"),
    "delivery": ("flow", "node", "inflow"),
    "tank_level": ("length", "tank", "end level"),
    "tank_empty": ("length", "tank", "lowest level"),
}


@dataclass(frozen=True)
class Violation:
    """A limit at one node or pipe, at its worst."""

    #: One of min_pressure, max_pressure, min_velocity, max_velocity, max_head_loss, pressure_class,
    #: delivery, tank_level, tank_empty, max_static_pressure, max_works, max_sizes, telescoping, cut_off and
    #: convergence. For cut_off, the value is the junction's demand.
    limit: str
    element: str
    #: The loading case and the time; empty where there is only one.
    when: str
    value: float
    bound: float
    #: For cut_off: the links that keep the water away. For telescoping: the widest feeder.
    #: For a limit that the user never stated: where it comes from.
    cause: str = ""

    def describe(self, units: Units) -> str:
        when = f" ({self.when})" if self.when else ""
        if self.limit == "convergence":
            return f"EPANET does not converge{when}"
        if self.limit == "cut_off":
            return f"node {self.element} is cut off from every source{when}: no water passes {self.cause}"
        if self.limit == "max_works":
            return f"{self.value:g} pipes are changed, and max_works allows {self.bound:g}"
        if self.limit == "max_sizes":
            return f"{self.value:g} sizes are laid, and max_sizes allows {self.bound:g}"
        if self.limit == "telescoping":
            own, widest = (units.show(x, "diameter") for x in (self.value, self.bound))
            return f"pipe {self.element} ({own}) is wider than the widest that feeds it, {self.cause} ({widest})"
        kind, noun, name = _LIMITS[self.limit]
        if self.limit == "tank_empty":
            return f"tank {self.element} runs empty{when}, and did not before"
        value, bound, by = (units.show(x, kind) for x in (self.value, self.bound, abs(self.value - self.bound)))
        origin = f". {self.cause}" if self.cause else ""
        side = "short" if self.value < self.bound else "over"
        return f"{name} at {noun} {self.element}{when}: {value} against {bound}, {side} by {by}" + origin
