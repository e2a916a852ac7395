"""The least cost for each of several values of one parameter."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from epanet_opt.decisions.prepare import open_study
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError, suggestion
from epanet_opt.inp.variations import with_demand_factor, with_source_head
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.problem.statement import Problem
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import Executor, wait_for
from epanet_opt.sizing.least_cost import Sized
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.schemes import size_scheme
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.units import Quantity, Units

_log = logging.getLogger(__name__)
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
    parameter: str
    #: For each point: the parameter in SI, and the study with that value.
    numbers: tuple[float, ...]
    studies: tuple[Study, ...]
    warnings: tuple[str, ...]


def open_sweep(network: Network, problem: Problem, vary: str, values: Sequence[Quantity], source: str | None) -> Sweep:
    vary = vary.replace("_", "-")
    if vary not in PARAMETERS:
        raise InputError(f"Cannot vary '{vary}'.{suggestion(vary, PARAMETERS)} Use {', '.join(PARAMETERS)}.")
    if not 1 <= len(values) <= MAX_POINTS:
        raise InputError(f"A sweep takes 1 to {MAX_POINTS} values, not {len(values)}.")
    numbers = tuple(_number(network.units, value, vary) for value in values)
    studies = tuple(open_study(*_varied(network, problem, vary, x, source)) for x in numbers)
    return Sweep(
        vary,
        numbers,
        studies,
        (
            *studies[0].warnings,
            *_unused_source(vary, source),
            *_overridden(vary, numbers, studies),
            *_own_originals(vary, studies[0]),
        ),
    )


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


def size_points(sweep: Sweep, request: Request, allowance: Allowance, executor: Executor) -> list[Sized]:
    """Size the points side by side, sharing out the time. After Ctrl-C, return those that are done."""
    turns = math.ceil(len(sweep.studies) / executor.workers)
    seconds = max(allowance.seconds_left, 1) / turns if allowance.deadline < math.inf else None
    evaluations = int(allowance.evaluations) if allowance.evaluations < math.inf else None
    pending = [executor.submit(_size_point, study, request, seconds, evaluations) for study in sweep.studies]
    points: list[Sized] = []
    try:
        for each in pending:
            points.append(wait_for(each))
            _log.info("Point %d of %d done", len(points), len(pending))
    except KeyboardInterrupt:
        if not points:
            raise
    return points


def _size_point(study: Study, request: Request, seconds: float | None, evaluations: int | None) -> Sized:
    return size_scheme(study, request, Stopwatch(seconds, evaluations), prices_rules=False)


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
