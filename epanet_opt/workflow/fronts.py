"""`pareto`."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run, sound_engines
from epanet_opt.errors import InputError
from epanet_opt.evaluation.pricing import price_as_it_is
from epanet_opt.evolution.archive import Members, front_of, knee
from epanet_opt.evolution.driver import Progress, Recipe, evolve, first_progress
from epanet_opt.evolution.objectives import FrontProblem, Objective, check_objectives
from epanet_opt.files import PathLike, check_output, write_atomic
from epanet_opt.network.graph import has_design
from epanet_opt.problem.design import Design
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study
from epanet_opt.report import charts
from epanet_opt.report.files import csv_bytes
from epanet_opt.report.results import FrontResult
from epanet_opt.report.tables import Table, column
from epanet_opt.search.budget import Budget
from epanet_opt.search.executor import Executor, open_executor
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.outcome import Outcome
from epanet_opt.sizing.refinement import judge, refine
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.units import MM_M
from epanet_opt.verification.screening import most_members, screen, seconds_per_member
from epanet_opt.workflow import front_folder
from epanet_opt.workflow.designing import open_study, protected_files
from epanet_opt.workflow.inputs import Model, as_network
from epanet_opt.workflow.solving import ACCURACY
from epanet_opt.workflow.summary import limits_in_words

_log = logging.getLogger(__name__)
_CHECKPOINT_EVERY_S = 5.0
_LEARNING_TASKS = 3


def _open(network: Model, problem: Problem | PathLike) -> Study:
    study = open_study(as_network(network), problem)
    if study.lift:
        raise InputError(
            "A front takes the source heads as they are. Remove [pump], or use `sweep` on the source head."
        )
    return study


def front_problem(
    network: Model,
    problem: Problem | PathLike,
    objectives: Sequence[str | Objective] = ("cost", "resilience"),
) -> FrontProblem:
    """Return the batch evaluator and DEAP toolbox that `pareto` uses, for an algorithm of your own."""
    return FrontProblem(begin(_open(network, problem))[0], objectives)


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
    watch = Stopwatch(time_limit, max_evaluations)
    names, study = check_objectives(objectives), _open(network, problem)
    # Cost, where it is an objective, comes first in the tables.
    objectives = tuple(objectives[i] for i in np.argsort([name != "cost" for name in names], kind="stable"))
    folder = None if output is None else Path(output)
    for name in front_folder.OWN_FILES if folder else ():
        check_output(Path(folder or "", name), protected_files(study, problem))
    with open_executor(jobs, scheduler) as executor:
        request, known, interrupted = Request("search", False, seed, executor), [], False
        subproblem, reference = begin(study)
        began, budget = watch.without_compiling(subproblem)
        recipe = Recipe(subproblem, tuple(objectives), algorithm, seed)
        if any(condition.scenario is None for condition in study.conditions):
            _log.info("Finding the instants that govern")
            learnt = refine(subproblem, reference, request, Budget(budget.share(0.3).deadline, tasks=_LEARNING_TASKS))
            interrupted = learnt.outcome.interrupted
            instants = (*subproblem.instants, *(x for x in learnt.subproblem.instants if not x.scored and not x.weight))
            subproblem = replace(subproblem, instants=instants, least_inflow_m3_s=learnt.subproblem.least_inflow_m3_s)
            recipe, known = replace(recipe, subproblem=subproblem), [learnt.outcome.design.choices]
        progress = front_folder.load_checkpoint(folder, recipe) if folder and resume else None
        if progress:
            _log.info("Resuming after %s designs", f"{progress.evaluations:,}")
            began -= progress.seconds
        checking_s = 1 + seconds_per_member(recipe.subproblem) * most_members(recipe.subproblem) / min(
            executor.workers, 2
        )
        deadline = began + (time_limit - min(checking_s, 0.3 * time_limit) if time_limit else math.inf)
        budget = replace(budget, deadline=deadline)
        progress = progress or first_progress(recipe, budget, known)
        if not interrupted:
            progress, interrupted = _run(recipe, progress, budget, executor, folder)
        _log.info("Checking the front in EPANET")
        front = _verified_front(recipe, progress, known, reference, executor)
    result = _result(recipe, progress, front, reference, interrupted, time.time() - began, folder)
    if folder and len(front):
        _write(folder, recipe, front.genomes, result)
    if folder and not interrupted:
        (folder / front_folder.CHECKPOINT).unlink(missing_ok=True)
    return result


def _run(
    recipe: Recipe, progress: Progress, budget: Budget, executor: Executor, folder: Path | None
) -> tuple[Progress, bool]:
    saved = time.time()
    try:
        for progress in evolve(recipe, progress, budget, executor):  # noqa: B020
            if folder and time.time() - saved > _CHECKPOINT_EVERY_S:
                front_folder.save_checkpoint(folder, recipe, progress)
                saved = time.time()
    except KeyboardInterrupt:
        if folder:
            front_folder.save_checkpoint(folder, recipe, progress)
        return progress, True
    return progress, False


def _verified_front(
    recipe: Recipe, progress: Progress, known: list[Ints], reference: Run | None, executor: Executor
) -> Members:
    """Evaluate the archive tightly, thin it to what can be verified, and keep what EPANET accepts."""
    study, genomes = recipe.subproblem.study, progress.stock.archive.genomes
    problem = FrontProblem(recipe.subproblem, recipe.objectives, ACCURACY)

    def members(genomes: Ints) -> Members:
        values, violation = problem.evaluate(genomes)
        return Members.new(genomes, values * -np.array(problem.weights), violation)

    front = front_of(members(genomes), len(genomes) if progress.is_exact else most_members(recipe.subproblem))
    front = front[(front.violation == 0) & (not study.menu.under_rated.any())]
    if known:  # EPANET, not our estimate from a few instants, is the judge of these.
        front += replace(members(np.array(known)), violation=np.zeros(len(known)))
    return front_of(front[screen(recipe.subproblem, front.genomes, reference, executor)], len(front))


def _existing(study: Study, problem: FrontProblem) -> dict[str, float] | None:
    if not has_design(study.network):
        return None
    network, cost = study.network, price_as_it_is(study).cost.sum()
    diameter_m = network.diameter_m.copy()
    diameter_m[study.optional_pipes] *= network.status[study.optional_pipes] != 0
    values, violation = problem._values(
        problem._score_sizes(diameter_m[None], network.roughness[None], np.array([cost]))
    )
    return {**dict(zip(problem.names, values[0].tolist())), "feasible": bool(violation[0] == 0)}


def _result(
    recipe: Recipe,
    progress: Progress,
    front: Members,
    reference: Run | None,
    interrupted: bool,
    seconds: float,
    folder: Path | None,
) -> FrontResult:
    study, problem = recipe.subproblem.study, recipe.problem()
    values = front.points * -np.array(problem.weights) + 0.0
    diameter_m, _, cost = problem._evaluator.expand(front.genomes)
    columns = [column("design", "number", range(1, len(front) + 1)), column("cost", "money", cost)]
    columns += [column(name, "number", each) for name, each in zip(problem.names, values.T) if name != "cost"]
    log = {"evaluations": "number", "seconds": "number", "members": "number", "hypervolume": "number"}
    history = Table.from_rows(log, ([record[name] for name in log] for record in progress.logbook))
    nearest = progress.stock.archive.genomes[:1] if not len(front) else ()
    violations = [
        judge(recipe.subproblem, Outcome(Design(genome.copy()), ""), reference).verdict.violations for genome in nearest
    ]
    return FrontResult(
        network=study.network,
        units=study.network.units,
        tables={"front": Table(tuple(columns)), "history": history},
        warnings=study.warnings,
        diameters_m=diameter_m,
        feasible=bool(len(front)),
        objectives=problem.names,
        algorithm=recipe.algorithm,
        seed=recipe.seed,
        evaluations=progress.evaluations,
        seconds=seconds,
        interrupted=interrupted,
        verified_by=f"EPANET {sound_engines(study.network)[0]}",
        knee=knee(front.points) + 1 if len(front) else None,
        existing=_existing(study, problem),
        violations=violations[0] if violations else (),
        limits=limits_in_words(study),
        output=folder if len(front) else None,
    )


def _write(folder: Path, recipe: Recipe, genomes: Ints, result: FrontResult) -> None:
    study, front = recipe.subproblem.study, result.tables["front"]
    for name, table in result.tables.items():
        write_atomic(
            folder / f"{name}.csv",
            csv_bytes([each.key for each in table.columns], zip(*(each.values for each in table.columns))),
        )
    sizes_mm, which = np.unique(result.diameters_m / MM_M, return_inverse=True)
    cells = np.array([f"{size:.10g}" for size in sizes_mm], dtype=object)[which.reshape(result.diameters_m.shape)]
    rows = "".join(f"{number},{','.join(row)}\r\n" for number, row in enumerate(cells.tolist(), 1))
    write_atomic(folder / "designs.csv", csv_bytes(["design", *study.network.pipe_ids], ()) + rows.encode())
    summary = {
        "objectives": result.objectives,
        "weights": recipe.problem().weights,
        "knee": result.knee,
        "seed": result.seed,
        "algorithm": result.algorithm,
    }
    front_folder.save_front(
        folder, study, genomes, summary | {"members": {each.key: each.values for each in front.columns}}
    )
    write_atomic(folder / "front.png", charts.png(charts.front_chart(result)))
