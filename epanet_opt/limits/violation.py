"""A broken limit, in the terms in which it was stated."""

from dataclasses import dataclass, replace

from epanet_opt.language import say
from epanet_opt.units import Units

#: For each limit: the kind of its quantity, and the words that come before its element.
_LIMITS = {
    "min_pressure": ("pressure", say("minimum pressure at node")),
    "max_pressure": ("pressure", say("maximum pressure at node")),
    "max_static_pressure": ("pressure", say("static pressure at node")),
    "min_velocity": ("velocity", say("minimum velocity at pipe")),
    "max_velocity": ("velocity", say("maximum velocity at pipe")),
    "max_head_loss": ("gradient", say("maximum head loss at pipe")),
    "pressure_class": ("pressure", say("pressure class at pipe")),
    "delivery": ("flow", say("inflow at node")),
    "tank_level": ("length", say("end level at tank")),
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
        name, when = self.element, " (" + self.when + ")" if self.when else ""
        if self.limit == "convergence":
            return say("EPANET does not converge") + when
        if self.limit == "cut_off":
            return say(
                "node {name} is cut off from every source{when}: no water passes {links}",
                name=name,
                when=when,
                links=self.cause,
            )
        if self.limit == "max_works":
            return say("{count:g} pipes are changed, and max_works allows {most:g}", count=self.value, most=self.bound)
        if self.limit == "max_sizes":
            return say("{count:g} sizes are laid, and max_sizes allows {most:g}", count=self.value, most=self.bound)
        if self.limit == "telescoping":
            own, feeder = (
                x + " (" + units.show(size_m, "diameter") + ")"
                for x, size_m in ((name, self.value), (self.cause, self.bound))
            )
            return say("pipe {pipe} is wider than the widest that feeds it, {feeder}", pipe=own, feeder=feeder)
        if self.limit == "tank_empty":
            return say("tank {name} runs empty{when}, and did not before", name=name, when=when)
        kind, words = _LIMITS[self.limit]
        value, bound, by = (units.show(x, kind) for x in (self.value, self.bound, abs(self.value - self.bound)))
        side = say("short by {by}", by=by) if self.value < self.bound else say("over by {by}", by=by)
        figures = say("{value} against {bound}, {side}", value=value, bound=bound, side=side)
        return words + f" {name}" + when + ": " + figures + (". " + self.cause if self.cause else "")

    def briefly(self, units: Units) -> str:
        """Describe it without its time, or where its limit comes from."""
        return replace(self, when="", cause="" if self.limit in _LIMITS else self.cause).describe(units)
