"""`pareto`, `pick` and `front_problem`."""

from collections.abc import Sequence
from pathlib import Path

from epanet_opt.api.arguments import check_list, check_run
from epanet_opt.api.inputs import Model, network_for, protected_files
from epanet_opt.clock import Clock
from epanet_opt.evolution.custom_loop import FrontProblem
from epanet_opt.evolution.folder import INPUTS, files_of, load_front, member_design, open_folder
from epanet_opt.evolution.front import find_front, first_limits, open_front_study
from epanet_opt.evolution.objectives import Objective, Scorer, check_objectives
from epanet_opt.evolution.picking import choose_member
from epanet_opt.files import PathLike, check_output
from epanet_opt.language import say
from epanet_opt.problem.statement import Problem
from epanet_opt.proposers.request import Request
from epanet_opt.report.files import protecting, saved
from epanet_opt.report.front import saved_front
from epanet_opt.results.design import judged_result, with_long_run
from epanet_opt.results.front import front_result
from epanet_opt.results.kinds import DesignResult, FrontResult
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import open_executor
from epanet_opt.verification.judging import judge_design, tank_reference
from epanet_opt.verification.lasting import run_design_on

_SOME_OBJECTIVES = '["cost", "resilience"]'


def front_problem(
    network: Model,
    problem: Problem | PathLike,
    objectives: Sequence[str | Objective] = ("cost", "resilience"),
) -> FrontProblem:
    """Return the batch evaluator and DEAP toolbox that `pareto` uses, for an algorithm of your own."""
    check_list("objectives", objectives, (str, Objective), _SOME_OBJECTIVES)
    stated = Problem.of(problem)
    study = open_front_study(network_for(network, stated), stated, objectives)
    subproblem, whole, _ = first_limits(study, objectives)
    return FrontProblem(Scorer(whole or subproblem, objectives), study.warnings)


def pareto(
    network: Model,
    problem: Problem | PathLike,
    output: PathLike | None = None,
    *,
    objectives: Sequence[str | Objective] = ("cost", "resilience"),
    algorithm: str = "auto",
    time_limit: float | None = None,
    max_evaluations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: bool = True,
) -> FrontResult:
    """Find the trade-off between two or three objectives. Every member is verified in EPANET.

    `output` is a folder for the front and all that `pick` needs. Checkpoints go there too: after a
    kill or Ctrl-C, the same call goes on where it stopped, and the budgets count the whole run.
    """
    check_run(time_limit, max_evaluations, seed, jobs)
    check_list("objectives", objectives, (str, Objective), _SOME_OBJECTIVES)
    with Clock(time_limit) as clock:
        allowance = Allowance.of(clock, max_evaluations)
        check_objectives(objectives)
        stated = Problem.of(problem)
        study = open_front_study(network_for(network, stated), stated, objectives)
        inputs = protected_files(study, problem)
        folder = None if output is None else open_folder(Path(output), study, inputs)
        with open_executor(jobs, scheduler) as executor:
            front = find_front(
                study, objectives, algorithm, Request("search", False, seed, executor), allowance, folder, resume
            )
        result = saved_front(front_result(front), front, folder)
    return protecting(result, inputs, files_of(result.output) if result.output else ())


def pick(
    folder: PathLike,
    output: PathLike | None = None,
    *,
    member: int | None = None,
    budget: float | None = None,
    min_resilience: float | None = None,
) -> DesignResult:
    """Verify one member of a front in EPANET, and write it to `output`.

    Give a `member`'s number; or a `budget`, for the best design within it; or `min_resilience`, for
    the cheapest that reaches it. With none of them, it is the knee.
    """
    study, codes, manifest = load_front(Path(folder))
    inputs = files_of(Path(folder))
    check_output(output, inputs)
    member = choose_member(manifest, member, budget, min_resilience)
    judged = judge_design(*member_design(study, codes[member - 1], Path(folder)), tank_reference(study))
    details = {
        "member": member,
        "seed": manifest["seed"],
        "accepts_shortfall": manifest.get("accepts_shortfall", False),
    }
    result = judged_result(judged, method=say("member {member} of {folder}", member=member, folder=folder), **details)
    with Clock():
        result = with_long_run(result, run_design_on(judged.study, judged.verdict))
    read = [file for file in inputs if file.suffix == ".json" or file.parent.name == INPUTS]
    return saved(protecting(result, read), output, inputs)
