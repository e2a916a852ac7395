"""Running the product as a user does, and printing results."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from llvmlite import binding

from benchmarks.problems import Benchmark


@dataclass(frozen=True)
class Setting:
    benchmarks: dict[str, Benchmark]
    scratch: Path
    #: The names asked for; empty for a suite's own choice.
    only: tuple[str, ...]
    seconds: float
    seeds: int
    jobs: int
    save: Path | None
    with_peer: bool
    #: A folder of more models to compare with EPANET.
    models: Path | None

    def chosen(self, *usual: str) -> list[Benchmark]:
        return [self.benchmarks[name] for name in self.only or usual if name in self.benchmarks]


@dataclass(frozen=True)
class Finished:
    result: dict[str, Any]
    seconds: float
    #: Resident memory in MB, ten times a second.
    memory_mb: list[float]


def command(*words: object, as_json: bool = True) -> Finished:
    """Run `epanet-opt ... --json` as a process of its own."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        began, memory_mb = time.perf_counter(), []
        process = psutil.Popen(
            [sys.executable, "-m", "epanet_opt", *map(str, words), *["--json"] * as_json], stdout=out, stderr=errors
        )
        while True:
            try:
                process.wait(0.1)
                break
            except (subprocess.TimeoutExpired, psutil.TimeoutExpired):
                memory_mb.append(process.memory_info().rss / 1e6)
        seconds = time.perf_counter() - began
        out.seek(0)
        errors.seek(0)
        if not (text := out.read()):
            raise RuntimeError(errors.read().decode())
        return Finished(json.loads(text) if as_json else {}, seconds, memory_mb or [0.0])


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def processor() -> str:
    """Name the processor, and the widest vectors that the kernel is compiled for."""
    features = os.environ.get("NUMBA_CPU_FEATURES", binding.get_host_cpu_features().flatten()).split(",")
    vectors = "AVX-512" if "+avx512f" in features else "AVX2" if "+avx2" in features else "neither AVX2 nor AVX-512"
    return f"{binding.get_host_cpu_name()}, with {vectors}"


def heading(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n{title}\n")
    row(columns)
    row(["---"] * len(columns))


def row(cells: Iterable[object]) -> None:
    print(
        "| " + " | ".join(f"{x:,.0f}" if isinstance(x, float) else "" if x is None else str(x) for x in cells) + " |",
        flush=True,
    )
