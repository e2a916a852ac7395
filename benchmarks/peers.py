"""pymoo's GA and NSGA-II on the toolkit: one independent run on each core, with their results pooled."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

from benchmarks.problems import Benchmark
from benchmarks.toolkit import Judge
from epanet_opt.arrays import Floats
from epanet_opt.evolution.archive import survivors

_POPULATION = 200


class _Sizing(Problem):
    def __init__(self, benchmark: Benchmark, objectives: int) -> None:
        self._judge, self._began = Judge(benchmark, 1e-3), time.perf_counter()
        #: Seconds, cost and minus the resilience of every feasible design that was not dominated when it came.
        self.found = np.zeros((0, 3))
        super().__init__(
            n_var=len(self._judge.toolkit.pipes),
            n_obj=objectives,
            n_ieq_constr=1,
            xl=0,
            xu=len(self._judge.sizes_m) - 1,
            vtype=int,
        )

    def _evaluate(self, x: np.ndarray, out: dict[str, Floats]) -> None:
        rows = np.array(
            [
                (*self._judge.cost_and_violation(each), -self._judge.resilience(each) if self.n_obj > 1 else 0)
                for each in x.astype(int)
            ]
        )
        out["F"], out["G"] = rows[:, [0, 2][: self.n_obj]], rows[:, 1]
        feasible = rows[rows[:, 1] == 0]
        feasible[:, 1], feasible[:, 0] = feasible[:, 0], time.perf_counter() - self._began
        if len(feasible):
            self.found = np.vstack([self.found, feasible[survivors(feasible[:, 1:], np.zeros(len(feasible)))]])


def _run(benchmark: Benchmark, objectives: int, seconds: float, seed: int) -> Floats:
    problem, whole = _Sizing(benchmark, objectives), {"vtype": float, "repair": RoundingRepair()}
    algorithm = (GA if objectives == 1 else NSGA2)(
        _POPULATION,
        sampling=IntegerRandomSampling(),
        crossover=SBX(eta=3, **whole),
        mutation=PM(eta=3, prob=1, **whole),
    )
    minimize(problem, algorithm, TimeBasedTermination(seconds), seed=seed)
    return problem.found


def run_pymoo(benchmark: Benchmark, objectives: int, seconds: float, jobs: int) -> Floats:
    """Return rows of seconds, cost and minus the resilience."""
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        runs = [pool.submit(_run, benchmark, objectives, seconds, seed) for seed in range(1, jobs + 1)]
        return np.vstack([run.result() for run in runs])
