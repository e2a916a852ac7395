"""EPANET's verdict on all the members of a front."""

import numpy as np

from epanet_opt.arrays import Bools, Ints
from epanet_opt.epanet import Run, solve_designs
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evaluation.timeline import run_slacks_m
from epanet_opt.network import demands_at
from epanet_opt.problem.design import Design
from epanet_opt.problem.study import Study
from epanet_opt.search.executor import Executor, wait_for
from epanet_opt.verification.classes import may_exceed_static
from epanet_opt.verification.judging import judge_design

_MOST_MEMBERS, _LEAST_MEMBERS = 2000, 20
#: About what EPANET takes for each link of a steady state, and to start on a file.
_SECONDS_PER_LINK, _SECONDS_PER_FILE = 3e-6, 0.06
_SECONDS_ALLOWED = 10.0
_SHARES = 8


def _is_steady(subproblem: Subproblem) -> bool:
    """Whether designs differ only in values that EPANET can be given without a file for each."""
    study = subproblem.study
    at_start = all(condition.scenario and condition.scenario.time_s == 0 for condition in study.conditions)
    is_switched = np.isin([*study.waiting_pipes, *study.removable_pipes], study.switched_links).any()
    return at_start and not is_switched and not (study.depends_on_pressure and may_exceed_static(study))


def seconds_per_member(subproblem: Subproblem) -> float:
    """Estimate the time to verify one design, from sizes alone so that the front does not depend on the machine."""
    times = subproblem.network.times
    until_s = [
        times.duration_s if condition.scenario is None else condition.scenario.time_s
        for condition in subproblem.study.conditions
    ]
    steps = sum(1 + time_s / min(times.hydraulic_step_s, times.pattern_step_s) / 3 for time_s in until_s)
    return _SECONDS_PER_LINK * subproblem.network.n_links * steps + (0 if _is_steady(subproblem) else _SECONDS_PER_FILE)


def most_members(subproblem: Subproblem) -> int:
    return int(np.clip(_SECONDS_ALLOWED / seconds_per_member(subproblem), _LEAST_MEMBERS, _MOST_MEMBERS))


def screen(subproblem: Subproblem, genomes: Ints, reference: Run | None, executor: Executor) -> Bools:
    """Return which designs EPANET finds feasible."""
    parts = np.array_split(genomes, min(_SHARES, executor.workers))
    pending = [executor.submit(_screen, subproblem, part, reference) for part in parts if len(part)]
    return np.concatenate([np.zeros(0, dtype=bool), *map(wait_for, pending)])


def _screen(subproblem: Subproblem, genomes: Ints, reference: Run | None) -> Bools:
    if not _is_steady(subproblem):
        return np.array([_holds(subproblem.study, Design(genome.copy()), reference) for genome in genomes])
    diameter_m, roughness, _ = Evaluator(subproblem).expand(genomes)
    study, rows, feasible = subproblem.study, np.arange(len(genomes)), np.ones(len(genomes), dtype=bool)
    for condition in study.conditions:
        assert condition.scenario is not None
        run = solve_designs(study.network, condition.scenario, diameter_m, roughness, study.optional_pipes)
        demand_m3_s = condition.scenario.demands(demands_at(study.network, 0))
        feasible &= run.converged & (run_slacks_m(run, rows, condition.limits, demand_m3_s, diameter_m)[1] >= 0).all(
            axis=1
        )
    return feasible


def _holds(study: Study, design: Design, reference: Run | None) -> bool:
    """A member that turns out to need dearer classes is not the member that the front lists."""
    judged = judge_design(study, design, reference)
    return judged.verdict.feasible and judged.cost <= study.cost(design) * (1 + 1e-9)
