"""`sweep`."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path

from epanet_opt.api.arguments import check_list, check_run
from epanet_opt.api.inputs import Model, network_for, protected_files
from epanet_opt.clock import Clock
from epanet_opt.files import PathLike
from epanet_opt.goals.sweep import PARAMETERS, open_sweep
from epanet_opt.goals.sweep_points import size_points
from epanet_opt.problem.statement import Problem
from epanet_opt.proposers.request import Request
from epanet_opt.report.files import protecting
from epanet_opt.report.sweep import open_sweep_folder, sweep_files, sweep_result
from epanet_opt.results.design import sized_result
from epanet_opt.results.kinds import SweepResult
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import INLINE, open_executor
from epanet_opt.units import Quantity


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
    check_run(time_limit, max_evaluations, seed, jobs)
    check_list("values", values, (str, Real), '["20m", "30m"]')
    with Clock(time_limit) as clock:
        allowance = Allowance.of(clock, max_evaluations)
        request = Request(method, split, seed, INLINE)
        stated = Problem.of(problem)
        varied = {vary.replace("-", "_"): list(values)} if vary.replace("_", "-") in PARAMETERS else {}
        model = network_for(network, stated, **varied)
        opened = open_sweep(model, stated, vary, values, source)
        # A model that is varied is read anew, and so loses the warning of bare numbers.
        opened = replace(opened, warnings=tuple(dict.fromkeys((*model.warnings, *opened.warnings))))
        inputs = protected_files(opened.ends[min(opened.numbers)], problem)
        folder = None if output is None else open_sweep_folder(Path(output), len(values), inputs)
        with open_executor(jobs, scheduler) as executor:
            points = size_points(opened, request, allowance, executor, sized_result)
        result = sweep_result(opened, points, folder)
    return protecting(result, inputs, sweep_files(result.output) if result.output else ())
