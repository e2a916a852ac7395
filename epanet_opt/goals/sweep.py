"""A sweep: one question for each of several values of one parameter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from epanet_opt.decisions.prepare import open_study
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError, suggestion
from epanet_opt.inp.variations import with_demand_factor, with_source_head
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.problem.statement import Problem
from epanet_opt.units import Quantity, Units

MAX_POINTS = 200
#: What can vary, and its kind of quantity.
PARAMETERS = {
    "min-pressure": "pressure",
    "max-velocity": "velocity",
    "source-head": "length",
    "demand-multiplier": "number",
}


@dataclass(frozen=True, eq=False)
class Sweep:
    network: Network
    problem: Problem
    parameter: str
    source: str | None
    #: The parameter at each point, in SI.
    numbers: tuple[float, ...]
    #: The studies at the least and the greatest value, by those values. Any error shows at one of them.
    ends: Mapping[float, Study]
    warnings: tuple[str, ...]

    @property
    def varies_a_limit(self) -> bool:
        """Whether the model is the same at every point."""
        return self.parameter in ("min-pressure", "max-velocity")

    @property
    def strictest_first(self) -> list[int]:
        more_is_stricter = self.parameter in ("min-pressure", "demand-multiplier")
        return sorted(range(len(self.numbers)), key=self.numbers.__getitem__, reverse=more_is_stricter)

    def study(self, point: int) -> Study:
        number = self.numbers[point]
        if number in self.ends:
            return self.ends[number]
        return open_study(*_varied(self.network, self.problem, self.parameter, number, self.source))


def open_sweep(network: Network, problem: Problem, vary: str, values: Sequence[Quantity], source: str | None) -> Sweep:
    vary = vary.replace("_", "-")
    if vary not in PARAMETERS:
        raise InputError(f"Cannot vary '{vary}'.{suggestion(vary, PARAMETERS)} Use {', '.join(PARAMETERS)}.")
    if not 1 <= len(values) <= MAX_POINTS:
        raise InputError(f"A sweep takes 1 to {MAX_POINTS} values, not {len(values)}.")
    numbers = tuple(_number(network.units, value, vary) for value in values)
    ends = {x: open_study(*_varied(network, problem, vary, x, source)) for x in sorted({min(numbers), max(numbers)})}
    first = ends[min(numbers)]
    warnings = (
        *first.warnings,
        *_unused_source(vary, source),
        *_overridden(vary, numbers, list(ends.values())),
        *_own_originals(vary, first),
    )
    return Sweep(network, problem, vary, source, numbers, ends, warnings)


def _unused_source(vary: str, source: str | None) -> tuple[str, ...]:
    if source is None or vary == "source-head":
        return ()
    return (
        say(
            "The source '{source}' has no effect on a sweep of {vary}. Leave it out, or vary source-head.",
            source=source,
            vary=vary,
        ),
    )


def _own_originals(vary: str, study: Study) -> tuple[str, ...]:
    is_held = study.has_deliveries or (study.has_duration and study.network.tanks)
    if not is_held or vary not in ("source-head", "demand-multiplier"):
        return ()
    return (say("At each point, tanks and deliveries are held to what the existing pipes give at that point's value."),)


def _overridden(vary: str, numbers: Sequence[float], studies: Sequence[Study]) -> tuple[str, ...]:
    limits = {
        b"".join(x.tobytes() for each in study.conditions for x in each.limits.by_check.values()) for study in studies
    }
    if vary != "min-pressure" or len(limits) > 1 or len(set(numbers)) == 1:
        return ()
    return (say("The minimum pressure has no effect: a table gives every junction its own. Take those rows out."),)


def _number(units: Units, value: Quantity, vary: str) -> float:
    if PARAMETERS[vary] != "number":
        return units.to_si(value, PARAMETERS[vary], vary)
    try:
        if 0 < (factor := float(value)) < math.inf:
            return factor
    except ValueError:
        pass
    raise InputError(f"{vary}: '{value}' is not a number above zero.")


def _varied(
    network: Network, problem: Problem, vary: str, number: float, source: str | None
) -> tuple[Network, Problem]:
    if vary == "min-pressure":
        return network, problem.replace(min_pressure=f"{number!r}m")
    if vary == "max-velocity":
        return network, problem.replace(max_velocity=f"{number!r}m/s")
    if vary == "demand-multiplier":
        return with_demand_factor(network, number), problem
    if source is None and network.n_nodes - network.n_junctions > 1:
        raise InputError(f"{network.name} has several sources. Name the one to vary with --source.")
    return with_source_head(
        network, network.n_junctions if source is None else network.find("source", source, "source"), number
    ), problem
