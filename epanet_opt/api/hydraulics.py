"""`solve` and `validate`."""

from collections.abc import Sequence
from functools import partial

from epanet_opt.analysis.steady_state import solve_instant
from epanet_opt.analysis.validation import compare_all
from epanet_opt.api.arguments import check_time
from epanet_opt.api.inputs import Model, as_network, input_files
from epanet_opt.report.files import protecting
from epanet_opt.results.analysis import solve_result, validation_result
from epanet_opt.results.kinds import SolveResult, ValidationResult


def solve(network: Model, *, at: str | None = None, method: str = "gradient", colebrook: bool = False) -> SolveResult:
    """Return heads, pressures, flows and velocities from our own solver.

    `at` is "HH:MM" from the start of the simulation, or "peak"; tank levels, statuses and settings
    then come from EPANET's run up to that time. `method` may be "hardy-cross". `colebrook` replaces
    EPANET's approximation of the Darcy-Weisbach friction factor by the exact equation.
    """
    check_time(at)
    model = as_network(network)
    return protecting(solve_result(solve_instant(model, at, method, colebrook)), input_files(model))


def validate(networks: Model | Sequence[Model], *, at: str | None = None) -> ValidationResult:
    """Compare our heads and flows with those of EPANET 2.2 and 2.3, for one model or several.

    Heads are compared at the junctions with demand that are connected to a source. A row's verdict
    is "agrees" (within 1 mm), "differs", or "no reference" where that engine's answer is not sound.
    """
    check_time(at)
    models = networks if isinstance(networks, list | tuple) else [networks]
    result = validation_result(compare_all((partial(as_network, model) for model in models), at))
    return protecting(result, input_files(*models))
