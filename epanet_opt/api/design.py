"""`size`, `check` and `apply`."""

import logging
import os
from pathlib import Path
from typing import Any

from epanet_opt.api.arguments import check_run
from epanet_opt.api.inputs import Model, as_network, input_files, network_for, protected_files
from epanet_opt.clock import Clock
from epanet_opt.decisions.prepare import open_study
from epanet_opt.epanet.interop import apply_network
from epanet_opt.errors import InputError
from epanet_opt.files import PathLike, check_output
from epanet_opt.goals.least_cost import find_least_cost
from epanet_opt.goals.least_shortfall import find_least_shortfall
from epanet_opt.language import say
from epanet_opt.problem.diameters import read_diameters
from epanet_opt.problem.statement import Problem
from epanet_opt.proposers.request import Request
from epanet_opt.proposers.task import Task
from epanet_opt.report.files import protecting, saved
from epanet_opt.results.applied import applied_result
from epanet_opt.results.design import checked_result, sized_result, with_long_run
from epanet_opt.results.kinds import ApplyResult, DesignResult
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import open_executor
from epanet_opt.verification.checking import check_as_it_is
from epanet_opt.verification.judging import tank_reference
from epanet_opt.verification.lasting import run_design_on
from epanet_opt.verification.long_run import seconds_to_set_aside
from epanet_opt.verification.writing import with_diameters

_log = logging.getLogger(__name__)


def size(
    network: Model,
    problem: Problem | PathLike,
    output: PathLike | None = None,
    *,
    method: str = "auto",
    split: bool = False,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    overwrite_input: bool = False,
    budget: float | None = None,
) -> DesignResult:
    """Find the cheapest design that meets the limits, verify it in EPANET, and write it to `output`.

    If none is found, `feasible` is false, the result describes the nearest design, and nothing is
    written. With neither `time_limit` (seconds) nor `max_evaluations`, the search stops when its
    progress stalls. Ctrl-C ends it early with the best design so far.

    With a `budget`, it finds the least shortfall for that money, and writes it even if it is not feasible.
    """
    check_run(time_limit, max_evaluations, seed, jobs)
    with Clock(time_limit) as clock:
        allowance = Allowance.of(clock, max_evaluations)
        stated = Problem.of(problem)
        study = open_study(network_for(network, stated), stated)
        inputs = protected_files(study, problem)
        check_output(output, inputs, study.original.path if overwrite_input else None)
        with open_executor(jobs, scheduler) as executor:
            request = Request(method, split, seed, executor)
            if allowance.has_deadline and (reference := tank_reference(study)):
                allowance = allowance.less(seconds=seconds_to_set_aside(reference, allowance.seconds_left))
            if budget is None:
                sized = find_least_cost(Task.of(study, request), allowance)
            else:
                sized = find_least_shortfall(study, request, allowance, budget)
        clock.has_answer = True
        long_run = run_design_on(sized.attempt.judged.study, sized.attempt.verdict)
        return saved(with_long_run(sized_result(sized), long_run), output, inputs)


def check(network: Model, problem: Problem | PathLike, *, original: Model | None = None) -> DesignResult:
    """Return the cost, indices and violations of a design as it is, by EPANET.

    Given the `original` model, the tanks, and with `demand_nodes_only` the junctions without demand,
    are held to what they do in that one, as `size` holds them.
    """
    before = None if original is None else as_network(original)
    stated = Problem.of(problem)
    model = network_for(network, stated)
    with Clock():
        checked = check_as_it_is(model, stated, before)
        result = with_long_run(checked_result(checked), run_design_on(checked.study, checked.verdict))
    return protecting(result, input_files(model, before, problem, *stated.files()))


def apply(
    network: Model,
    table: PathLike,
    output: PathLike | None = None,
    *,
    member: int | None = None,
    overwrite_input: bool = False,
) -> ApplyResult:
    """Put a table of diameters into a model, and write it to `output`. Nothing is judged.

    The table has a row for each pipe; or, like a front's designs.csv, a column for each, and `member` names the row.
    """
    if not isinstance(table, str | os.PathLike):
        raise InputError(f"The table must be the path of a CSV or .xlsx file, not a {type(table).__name__}.")
    model = as_network(network)
    inputs = input_files(model, table)
    check_output(output, inputs, model.path if overwrite_input else None)
    given = read_diameters(Path(table), model, member)
    return saved(applied_result(model, with_diameters(model, given), given.warnings), output, inputs)


def apply_design(result: DesignResult | ApplyResult, model: Any) -> None:
    """Put a design's pipes into the WNTR or EPyT model that it was made for. Log a warning if it is not feasible."""
    if not isinstance(result, DesignResult | ApplyResult):
        raise InputError(
            f"apply_design takes the result of size, check, pick or apply, not a {type(result).__name__}. "
            "To choose a design from a front, use pick."
        )
    apply_network(result.network, model)
    if isinstance(result, DesignResult) and not result.feasible:
        _log.warning(say("The design that was put into the model is not feasible. See the result's violations."))
