"""`sweep`."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

from epanet_opt.errors import InputError, suggestion
from epanet_opt.files import PathLike, check_output, write_atomic
from epanet_opt.inp.variations import with_demand_factor, with_source_head
from epanet_opt.network import Network
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study
from epanet_opt.report import charts
from epanet_opt.report.files import table_csv
from epanet_opt.report.results import DesignResult, SweepResult
from epanet_opt.report.tables import Table
from epanet_opt.search.budget import Budget
from epanet_opt.search.executor import INLINE, open_executor, wait_for
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.units import Quantity, Units
from epanet_opt.workflow.designing import open_study, protected_files, saved, size_study
from epanet_opt.workflow.inputs import Model, as_network
from epanet_opt.workflow.summary import limits_in_words

_log = logging.getLogger(__name__)
MAX_POINTS = 200
#: What can vary, and its kind of quantity.
PARAMETERS = {
    "min-pressure": "pressure",
    "max-velocity": "velocity",
    "source-head": "length",
    "demand-multiplier": "number",
}


def sweep(
    network: Model,
    problem: Problem | PathLike,
    output: PathLike | None = None,
    *,
    vary: str,
    values: Sequence[Quantity],
    source: str | None = None,
    method: str = "auto",
    split: bool = False,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> SweepResult:
    """Find the least cost for each of several values of one parameter.

    `vary` is min-pressure, max-velocity, source-head (of `source`) or demand-multiplier (on top of
    the model's own). `time_limit` is for the whole sweep, and `max_evaluations` for each point.
    `output` is a folder for the table, the chart and each feasible design.
    """
    model, stated, vary = as_network(network), Problem.of(problem), vary.replace("_", "-")
    if vary not in PARAMETERS:
        raise InputError(f"Cannot vary '{vary}'.{suggestion(vary, PARAMETERS)} Use {', '.join(PARAMETERS)}.")
    if not 1 <= len(values) <= MAX_POINTS:
        raise InputError(f"A sweep takes 1 to {MAX_POINTS} values, not {len(values)}.")
    budget, request = Budget.starting_now(time_limit, max_evaluations), Request(method, split, seed, INLINE)
    numbers = [_number(model.units, value, vary) for value in values]
    studies = [open_study(*_varied(model, stated, vary, number, source)) for number in numbers]
    names = ["sweep.csv", "sweep.png", *(f"point_{number}.inp" for number in range(1, len(values) + 1))]
    paths = [None if output is None else Path(output, name) for name in names]
    for path in paths:
        check_output(path, protected_files(studies[0], problem))
    results: list[DesignResult] = []
    with open_executor(jobs, scheduler) as executor:
        seconds = time_limit and max(budget.seconds_left, 1) / math.ceil(len(studies) / executor.workers)
        pending = [executor.submit(_size_point, study, request, seconds, max_evaluations) for study in studies]
        try:
            for each, path in zip(pending, paths[2:]):
                results.append(saved(wait_for(each), path))
                _log.info("Point %d of %d done", len(results), len(studies))
        except KeyboardInterrupt:
            if not results:
                raise
    kinds = {vary.replace("-", "_"): PARAMETERS[vary], "cost": "money", "feasible": "text", "note": "text"}
    rows = [(number, x.cost if x.feasible else None, x.feasible, _note(x)) for number, x in zip(numbers, results)]
    result = SweepResult(
        name=model.name,
        units=model.units,
        tables={"points": Table.from_rows(kinds, rows)},
        warnings=studies[0].warnings,
        parameter=vary,
        seed=seed,
        interrupted=len(results) < len(studies),
        limits=tuple(line for line in limits_in_words(studies[0]) if not line.startswith(vary.replace("-", " "))),
    )
    if paths[0] and paths[1]:
        write_atomic(paths[0], table_csv(result.tables["points"], model.units))
        write_atomic(paths[1], charts.png(charts.sweep_chart(result)))
    return result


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


def _size_point(study: Study, request: Request, seconds: float | None, evaluations: int | None) -> DesignResult:
    return size_study(study, request, Stopwatch(seconds, evaluations))


def _note(result: DesignResult) -> str:
    if result.feasible:
        return "proven optimal" if result.proven else ""
    verdict = "proven infeasible" if result.proven else "no design found"
    return f"{verdict}: {result.violations[0].describe(result.units)}"
