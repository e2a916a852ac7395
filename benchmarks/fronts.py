"""Fronts beside the best known, and beside NSGA-II on the toolkit."""

import cProfile
import pstats
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import Setting, command, heading, row
from benchmarks.peers import run_pymoo
from benchmarks.problems import Benchmark
from benchmarks.toolkit import Judge
from epanet_opt import Problem, read_inp
from epanet_opt.arrays import Floats
from epanet_opt.decisions.prepare import prepare
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evolution.archive import hypervolume
from epanet_opt.evolution.driver import FrontJob, evolve, first_progress
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import INLINE
from epanet_opt.units import MM_M

_USUAL = ("two_loop", "hanoi", "fossolo", "pescara", "modena", "balerma")
#: The published fronts are in single precision.
_COST_TOLERANCE, _RESILIENCE_TOLERANCE = 1e-6, 2e-5
_PARTS = {
    "hydraulics": "solve_batch",
    "objectives and limits": "_evaluate",
    "variation": "_children",
    "archive": "survivors",
}


def _confirmed_points(benchmark: Benchmark, folder: Path) -> Floats:
    """Return the cost and minus the resilience of each member, as the toolkit finds them; only the feasible."""
    judge, points = Judge(benchmark, 1e-8), []
    for sizes_mm in np.loadtxt(folder / "designs.csv", delimiter=",", skiprows=1, ndmin=2)[:, 1:]:
        choices = judge.choices(sizes_mm * MM_M)
        cost, violation = judge.cost_and_violation(choices)
        points += [(cost, -judge.resilience(choices))] * (violation == 0)
    return np.reshape(points, (-1, 2))


def run(setting: Setting) -> None:
    columns = (
        "Ours",
        "pymoo NSGA-II",
        "Members",
        "Confirmed by the toolkit",
        "Beyond the best known",
        "Evaluations",
        "Run, s",
        "Memory, MB",
    )
    heading(
        f"Share of the best-known hypervolume in {setting.seconds:g} s on {setting.jobs} cores", "Network", *columns
    )
    for benchmark in (each for each in setting.chosen(*_USUAL) if each.file("front.csv")):
        known, folder = (
            np.loadtxt(benchmark.file("front.csv"), delimiter=",", skiprows=1) * [1, -1],
            setting.scratch / benchmark.name,
        )
        budget = "--time-limit", setting.seconds, "--jobs", setting.jobs, "--seed", 1
        done = command("pareto", benchmark.network, *benchmark.flags(), *budget, "-o", folder)
        ours = _confirmed_points(benchmark, folder)
        generous = known * [1 - _COST_TOLERANCE, 1] - [1, _RESILIENCE_TOLERANCE]
        beyond = int((~(generous[:, None] <= ours).all(axis=2).any(axis=0)).sum())
        peer = run_pymoo(benchmark, 2, setting.seconds, setting.jobs)[:, 1:] if setting.with_peer else None
        shares = (
            None if x is None else f"{hypervolume(x, known) / hypervolume(known, known):.4f}" for x in (ours, peer)
        )
        effort = float(done.result["evaluations"]), f"{done.seconds:.1f}", max(done.memory_mb)
        row([benchmark.name, *shares, len(done.result["front"]), len(ours), beyond, *effort])
    _profile(setting.benchmarks["hanoi"])


def _profile(benchmark: Benchmark) -> None:
    """Time the whole loop on one thread, and then see where the time goes."""
    problem = Problem(catalog=benchmark.catalog, min_pressure=benchmark.published[0])
    subproblem = Subproblem.first(prepare(read_inp(benchmark.network), problem))
    heading(
        "The whole evolutionary loop on Hanoi, on one thread",
        "Algorithm",
        "Evaluations a second",
        *_PARTS,
        "local search and merging",
    )
    for algorithm, evaluations in (("auto", 1_500_000), ("nsga2", 500_000), ("nsga3", 40_000), ("magmo", 60_000)):
        job, budget = FrontJob(subproblem, ("cost", "resilience"), algorithm, 1), Allowance(evaluations=evaluations)
        epochs = evolve(job, first_progress(job, budget), budget, INLINE)
        start, began = next(epochs), time.perf_counter()  # The first epoch of auto is its seeding by linear programmes.
        *_, end = epochs
        rate, shares = (end.evaluations - start.evaluations) / (time.perf_counter() - began), []
        if algorithm == "auto":
            with cProfile.Profile() as profile:
                list(evolve(job, end, Allowance(evaluations=2 * evaluations), INLINE))
            stats = pstats.Stats(profile)
            spent = [
                max(entry[3] for place, entry in stats.stats.items() if place[2] == name) for name in _PARTS.values()
            ]
            spent[1] -= spent[0]
            shares = [f"{seconds / stats.total_tt:.0%}" for seconds in (*spent, stats.total_tt - sum(spent))]
        row([algorithm, rate, *(shares or [None] * (len(_PARTS) + 1))])
