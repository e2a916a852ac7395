"""`size` and `check`."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epanet_opt.epanet import simulate
from epanet_opt.epanet.interop import apply_network
from epanet_opt.errors import InputError, listing
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.pricing import price_as_it_is
from epanet_opt.evaluation.violation import Violation
from epanet_opt.files import PathLike, check_output
from epanet_opt.inp import write_inp
from epanet_opt.network import Network
from epanet_opt.network.graph import has_design
from epanet_opt.problem.menu import NO_PRODUCT
from epanet_opt.problem.prepare import prepare
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study
from epanet_opt.report.results import DesignResult
from epanet_opt.report.tables import Table
from epanet_opt.search.executor import open_executor
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.methods import PROVEN_GAP, Request, conventional_cost
from epanet_opt.sizing.proof import is_plainly_infeasible
from epanet_opt.sizing.refinement import Attempt, refine
from epanet_opt.sizing.stopwatch import Stopwatch
from epanet_opt.verification.verdict import describe, verify
from epanet_opt.verification.writing import as_written
from epanet_opt.workflow.inputs import Model, as_network, input_files
from epanet_opt.workflow.solving import refuse_placeholders
from epanet_opt.workflow.summary import design_result, priced_bill, works_tables

#: An instant governs if some limit is within this of being broken in it.
_BINDING_M = 0.25
#: Genes times instants. Above this, the hand rules would take too much of a budget.
_MOST_CONVENTIONAL_SIZE = 5000


def open_study(network: Network, problem: Problem | PathLike) -> Study:
    """Prepare a study that has something to design for."""
    study = prepare(network, Problem.of(problem))
    if all(condition.limits.is_empty for condition in study.conditions) and not network.options.pressure_driven:
        raise InputError("Give at least one limit, such as --min-pressure 30m. With none, any size will do.")
    return study


def protected_files(study: Study, problem: Problem | PathLike) -> list[Path]:
    return input_files(study.original, problem, *study.problem.files())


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
) -> DesignResult:
    """Find the cheapest design that meets the limits, verify it in EPANET, and write it to `output`.

    If none is found, `feasible` is false, the result describes the nearest design, and nothing is
    written. With neither `time_limit` (seconds) nor `max_evaluations`, the search stops when its
    progress stalls. Ctrl-C ends it early with the best design so far.
    """
    watch = Stopwatch(time_limit, max_evaluations)
    study = open_study(as_network(network), problem)
    check_output(output, protected_files(study, problem), overwrite_input)
    with open_executor(jobs, scheduler) as executor:
        request = Request(method, split, seed, executor)
        return saved(size_study(study, request, watch), output)


def saved(result: DesignResult, output: PathLike | None) -> DesignResult:
    """Write a design, if it is feasible and there is somewhere to write it."""
    if not result.feasible or output is None:
        return result
    write_inp(result.network, output)
    return replace(result, output=Path(output))


def size_study(study: Study, request: Request, watch: Stopwatch) -> DesignResult:
    subproblem, reference = begin(study)
    began, budget = watch.without_compiling(subproblem)
    is_quick = study.menu.n_genes * len(subproblem.instants) <= _MOST_CONVENTIONAL_SIZE or budget.is_open
    # The hand rules need a source head and the instants that govern. Known now, they can go within the time limit.
    is_settled = study.lift is None and all(condition.scenario for condition in study.conditions)
    conventional = conventional_cost(subproblem) if is_quick and is_settled else None
    hopeless = is_plainly_infeasible(subproblem)
    attempt = refine(subproblem, reference, request, replace(budget, tasks=4) if hopeless else budget)
    outcome, cost, feasible = attempt.outcome, attempt.cost, attempt.verdict.feasible
    if is_quick and feasible and not (is_settled or outcome.interrupted):
        conventional = conventional_cost(replace(attempt.subproblem, lift_m=outcome.design.lift_m))
    bound = None if outcome.bound is None or not feasible else min(outcome.bound, cost)
    optimal = bound is not None and cost - bound <= PROVEN_GAP * cost
    impossible = not feasible and (hopeless or outcome.proven_infeasible or study.menu.under_rated.any())
    return attempt_result(
        attempt,
        method=outcome.method,
        seed=request.seed,
        evaluations=outcome.evaluations,
        seconds=time.time() - began,
        interrupted=outcome.interrupted,
        proven="optimal" if optimal else "infeasible" if impossible else None,
        lower_bound=bound,
        conventional_cost=conventional,
        governing=_governing(attempt),
        history=tuple((when - began, value) for when, value in outcome.history),
    )


def attempt_result(attempt: Attempt, **details: Any) -> DesignResult:
    study, design, warnings = attempt.subproblem.study, attempt.outcome.design, attempt.subproblem.study.warnings
    tables = works_tables(study, design)
    if attempt.outcome.head_value:
        rows = [
            (study.network.node_ids[node], instant.name, values[node] * study.network.units.length_m)
            for instant, values in zip(attempt.subproblem.instants, attempt.outcome.head_value)
            for node in np.flatnonzero(abs(values) > 1e-9 * attempt.cost)
        ]
        tables["head_values"] = Table.from_rows(
            {"node": "text", "when": "text", f"saving_per_{study.network.units.length}": "money"}, rows
        )
    if attempt.as_saved and attempt.looks_wrong:
        found = attempt.as_saved.violations[0].describe(study.network.units)
        warnings += (
            f"At the file's own accuracy, EPANET 2.2 shows the {found}. Set Accuracy to 0.00001 in [OPTIONS].",
        )
    if lift := study.lift:
        energy = lift.energy_cost_per_m * design.lift_m
        parts = {
            "pipes": study.pipe_cost(design),
            "energy": energy,
            "pump": lift.cost(design.lift_m) - energy,
        }
        details |= {"added_head_m": design.lift_m, "cost_parts": parts}
    existing = float(price_as_it_is(study).cost.sum()) if has_design(study.network) and not study.lift else 0.0
    return design_result(
        study,
        attempt.verdict,
        tables,
        cost=attempt.cost,
        existing_cost=existing or None,
        warnings=warnings,
        **details,
    )


def _governing(attempt: Attempt) -> tuple[str, ...]:
    study, design = attempt.subproblem.study, attempt.outcome.design
    evaluator = Evaluator(replace(attempt.subproblem, lift_m=design.lift_m))
    slack_m = evaluator.evaluate(design.choices, slack=True).slack_m[0]
    by_instant = np.split(slack_m, np.cumsum([len(checks) for checks in evaluator.checks]))
    least_m = [part.min(initial=np.inf) for part in by_instant[: len(attempt.subproblem.instants)]]
    names = [
        x.name for x, each_m in zip(attempt.subproblem.instants, least_m) if each_m <= max(min(least_m), 0) + _BINDING_M
    ]
    if attempt.verdict.critical:
        names.insert(0, describe(study, attempt.verdict.critical).when)
    if not any(names) and len(study.conditions) == 1:
        return ()
    tanks = ["the tanks' levels"] if by_instant[-1].min(initial=np.inf) <= _BINDING_M else []
    return (*dict.fromkeys(name or "normal demand" for name in names), *tanks)


def check(network: Model, problem: Problem | PathLike, *, original: Model | None = None) -> DesignResult:
    """Return the cost, indices and violations of a design as it is, by EPANET.

    Given the `original` model, the tanks, and with `demand_nodes_only` the junctions without demand,
    are held to what they do in that one, as `size` holds them.
    """
    given = as_network(network)
    refuse_placeholders(given)
    stated = Problem.of(problem)
    before = None if original is None else as_network(original)
    study = prepare(given, stated.replace(pump=None), before, add_twins=False)
    whole = any(condition.scenario is None for condition in study.conditions)
    verdict = verify(study, as_written(given), simulate(before) if before and whole else None)
    priced, warnings = price_as_it_is(study), study.warnings
    weak = [
        Violation(
            "pressure_class",
            given.link_ids[priced.pipe[i]],
            "",
            float(priced.static_m[i]),
            float(study.catalog.rating_m[priced.product[i]]),
        )
        for i in np.flatnonzero(~priced.is_rated)
    ]
    if len(unlisted := priced.pipe[priced.product == NO_PRODUCT]):
        names = listing(given.link_ids[pipe] for pipe in unlisted)
        warnings += (
            f"The catalogue lacks the sizes of pipes {names}. They are priced in proportion to the nearest sizes.",
        )
    verdict = replace(verdict, violations=(*verdict.violations, *weak))
    return design_result(
        study, verdict, {"bill": priced_bill(study, priced)}, cost=float(priced.cost.sum()), warnings=warnings
    )


def apply_design(result: DesignResult, model: Any) -> None:
    """Put a design's pipes into the WNTR or EPyT model that it was made for."""
    apply_network(result.network, model)
