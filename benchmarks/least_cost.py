"""Least cost beside the records, and beside a genetic algorithm on the toolkit."""

from pathlib import Path

import numpy as np

from benchmarks.harness import Finished, Setting, command, heading, row
from benchmarks.peers import run_pymoo
from benchmarks.problems import COUNTS_FIXED_PIPES, Benchmark
from benchmarks.toolkit import Judge, read_columns
from epanet_opt import read_inp
from epanet_opt.files import write_atomic
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import MM_M

_PLAIN = ("hanoi", "fossolo", "pescara", "modena", "balerma", "kl")
_OTHERS = ("two_loop", "two_reservoir", "bakryan", "new_york_tunnels", "blacksburg", "goyang", "exeter")
_KEPT = Path(__file__).with_name("best_designs")
_SHARES_OF_TIME = (1 / 30, 1 / 12, 1 / 4, 1)


def _above(cost: float, record: float | None) -> str:
    return "none found" if not np.isfinite(cost) else f"{cost / record - 1:+z.3%}" if record else f"{cost:,.0f}"


def _size(benchmark: Benchmark, setting: Setting, seed: int) -> Finished:
    """Size, and have the toolkit judge the written file: at its own accuracy and at 1e-8, with no tolerance."""
    output = setting.scratch / f"{benchmark.name}_{seed}.inp"
    budget = "--time-limit", setting.seconds, "--jobs", setting.jobs, "--seed", seed
    done = command("size", benchmark.network, *benchmark.flags(), *budget, "-o", output)
    for accuracy in (None, 1e-8) if done.result["feasible"] else ():
        cost, violation = Judge(benchmark, accuracy, output).cost_and_violation()
        if violation > 0 or abs(cost / done.result["cost"] - 1) > 1e-8:
            print(
                f"NOT CONFIRMED: {benchmark.name}, seed {seed}, accuracy {accuracy}: cost {cost}, violation {violation}"
            )
    return done


def _best_by(history: np.ndarray, seconds: float) -> float:
    return float(np.min(history[:, 1], initial=np.inf, where=history[:, 0] <= seconds))


def run(setting: Setting) -> None:
    columns = (
        "Record",
        "Median",
        "Against the record",
        "Best",
        "Worst",
        "Longest run, s",
        "Peak memory, MB",
        "Memory, second half over first",
    )
    heading(f"Least cost in {setting.seconds:g} s on {setting.jobs} cores, {setting.seeds} seeds", "Network", *columns)
    curves = []
    for benchmark in setting.chosen(*_PLAIN):
        runs, record = [_size(benchmark, setting, seed) for seed in range(1, setting.seeds + 1)], benchmark.published[2]
        costs = [done.result["cost"] if done.result["feasible"] else np.inf for done in runs]
        halves = [[max(half) for half in np.array_split(done.memory_mb, 2)] for done in runs]
        usage = (
            f"{max(done.seconds for done in runs):.1f}",
            float(np.max(halves)),
            f"{max(b / a for a, b in halves):.2f}",
        )
        median = float(np.median(costs))
        row([benchmark.name, record and float(record), median, _above(median, record), min(costs), max(costs), *usage])
        if setting.save and np.isfinite(min(costs)):
            best = read_inp(setting.scratch / f"{benchmark.name}_{np.argmin(costs) + 1}.inp")
            sizes = zip(best.pipe_ids, (best.diameter_m / MM_M).round(6).tolist())
            write_atomic(setting.save / f"{benchmark.name}.csv", csv_bytes(["pipe", "diameter_mm"], sizes))
        histories = {"ours": [np.reshape(done.result["history"], (-1, 2)) for done in runs]}
        if setting.with_peer:
            histories["pymoo GA"] = [run_pymoo(benchmark, 1, setting.seconds, setting.jobs)]
        for who, found in histories.items():
            by_time = (
                np.median([_best_by(each, share * setting.seconds) for each in found]) for share in _SHARES_OF_TIME
            )
            curves.append([benchmark.name, who, *(_above(cost, record) for cost in by_time)])
    heading(
        "Cost against the record as time passes",
        "Network",
        "Method",
        *(f"{x * setting.seconds:.3g} s" for x in _SHARES_OF_TIME),
    )
    for curve in curves:
        row(curve)


def run_others(setting: Setting) -> None:
    heading(
        "Least cost with the default stopping rule",
        "Network",
        "Record",
        "Ours",
        "Against the record",
        "EPANET agrees",
        "Seconds",
    )
    for benchmark in setting.chosen(*_OTHERS):
        output = setting.scratch / "sized.inp"
        done = command("size", benchmark.network, *benchmark.flags(), "--jobs", setting.jobs, "-o", output)
        cost, record = done.result["cost"], benchmark.published[2]
        if benchmark.name in COUNTS_FIXED_PIPES:
            cost = command("check", output, "--catalog", benchmark.catalog).result["cost"]
        row(
            [
                benchmark.name,
                record and float(record),
                cost,
                _above(cost, record),
                done.result["feasible"],
                done.seconds,
            ]
        )


def run_kept(setting: Setting) -> None:
    columns = "Record", "Ours", "Against the record", "Violation at the file's accuracy", "Violation at 1e-8"
    heading("Our best designs, priced and judged by the toolkit alone", "Network", *columns)
    for benchmark in setting.chosen(*(path.stem for path in sorted(_KEPT.glob("*.csv")))):
        kept, record = read_columns(_KEPT / f"{benchmark.name}.csv"), benchmark.published[2]
        by_pipe = dict(zip(kept["pipe"], map(float, kept["diameter_mm"])))
        diameter_m = np.array([by_pipe[pipe] for pipe in read_inp(benchmark.network).pipe_ids]) * MM_M
        judges = (Judge(benchmark, accuracy) for accuracy in (None, 1e-8))
        costs, violations = zip(*(judge.cost_and_violation(judge.choices(diameter_m)) for judge in judges))
        against = _above(costs[0], record)
        row([benchmark.name, record and float(record), costs[0], against, *(f"{x:g}" for x in violations)])
