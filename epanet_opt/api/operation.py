"""`dispatch`."""

from dataclasses import replace

from epanet_opt.api.arguments import check_run
from epanet_opt.api.inputs import Model, input_files, network_for
from epanet_opt.clock import Clock, NothingJudged, unless_overdue
from epanet_opt.errors import InputError
from epanet_opt.files import PathLike, check_output
from epanet_opt.language import say
from epanet_opt.operation.model.dispatching import dispatch_model
from epanet_opt.operation.statement import DispatchProblem, named_model, refuse_misplaced_keys
from epanet_opt.operation.tables.flows import dispatch_flows
from epanet_opt.operation.tables.system import read_system
from epanet_opt.report.files import protecting, saved
from epanet_opt.results.dispatch import model_result, tables_result
from epanet_opt.results.kinds import DispatchResult
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import open_executor


def dispatch(
    network: Model | None,
    problem: DispatchProblem | PathLike,
    output: PathLike | None = None,
    *,
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    overwrite_input: bool = False,
) -> DispatchResult:
    """Find the cheapest way to run a system.

    With a model, the plan is replayed in EPANET and, if it holds, written to `output`. It is never
    dearer than the model's own controls, if those hold. `network` is None if the problem names the model, or gives the
    system as tables. The budgets, `seed`, `jobs` and Ctrl-C are as for `size`.
    """
    check_run(time_limit, max_evaluations, seed or 0, jobs)
    with Clock(time_limit) as clock:
        allowance = Allowance.of(clock, max_evaluations)
        stated = DispatchProblem.of(problem)
        network = named_model(stated) if network is None else network
        refuse_misplaced_keys(stated, has_model=network is not None)
        model = None if network is None else network_for(network, stated)
        inputs = input_files(model, problem, *stated.files())
        if model is None:
            unused = (say("A system of tables is solved exactly, so the seed, jobs and evaluations have no effect."),)
            result = _from_tables(stated, output, allowance)
            warnings = result.warnings + unused * bool(seed or jobs or max_evaluations)
            return protecting(replace(result, warnings=warnings, currency=stated.currency), inputs)
        check_output(output, inputs, model.path if overwrite_input else None)
        with open_executor(jobs) as executor:
            found = dispatch_model(model, stated, allowance, executor, seed)
        return saved(model_result(model, found), output, inputs)


def _from_tables(problem: DispatchProblem, output: PathLike | None, allowance: Allowance) -> DispatchResult:
    if problem.arcs is None or output is not None:
        raise InputError("Give an .inp; or, with no .inp to write, a table of `arcs` in the problem file.")
    system = read_system(problem, problem.arcs)
    with unless_overdue():  # So that Ctrl-C ends the programme with its best plan so far.
        figures, is_optimal = dispatch_flows(system, problem.tanks_end, allowance.seconds_left)
        return tables_result(str(problem.arcs), system, figures, is_optimal)
    raise NothingJudged
