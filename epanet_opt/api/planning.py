"""`fireflow` and `outages`."""

from epanet_opt.analysis.planning import find_fire_flows, find_outages
from epanet_opt.api.inputs import Model, input_files, network_for
from epanet_opt.files import PathLike
from epanet_opt.problem.statement import Problem
from epanet_opt.report.files import protecting
from epanet_opt.results.kinds import SurveyResult
from epanet_opt.results.surveys import fire_flow_result, outages_result
from epanet_opt.units import Quantity


def fireflow(
    network: Model,
    problem: Problem | PathLike | None = None,
    *,
    min_pressure: Quantity | None = None,
    fire_flow: Quantity | None = None,
    max_velocity: Quantity | None = None,
    at: str | None = None,
) -> SurveyResult:
    """Return each hydrant's pressure at its required flow, the most that it can give, and what limits that.

    The hydrants are those of the problem's fire cases, or else every junction. The keywords override the problem.
    """
    stated = Problem() if problem is None else Problem.of(problem)
    given = _given(min_pressure=min_pressure, fire_flow=fire_flow, max_velocity=max_velocity, at=at)
    model = network_for(network, stated, **given)
    result = fire_flow_result(model, find_fire_flows(model, stated, given))
    return protecting(result, input_files(model, problem, *stated.files()))


def outages(
    network: Model,
    problem: Problem | PathLike | None = None,
    *,
    min_pressure: Quantity | None = None,
    at: str | None = None,
) -> SurveyResult:
    """Return, for each link out of service, the demand that is cut off and the pressures that are left.

    The links are those of the problem's `each_out_of_service`, or else every pipe and pump.
    """
    stated = Problem() if problem is None else Problem.of(problem)
    given = _given(min_pressure=min_pressure, at=at)
    model = network_for(network, stated, **given)
    result = outages_result(model, find_outages(model, stated, given))
    return protecting(result, input_files(model, problem, *stated.files()))


def _given(**keys: Quantity | None) -> dict[str, Quantity]:
    return {name: value for name, value in keys.items() if value is not None}
