"""Start-up, and very large networks."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import Setting, command, heading, row
from benchmarks.toolkit import Toolkit
from epanet_opt import read_inp
from epanet_opt.epanet.engines import installed_network

_TREE_SIZES_MM = (25, 32, 40, 50, 63, 80, 100, 150, 200, 300, 400, 600)


def write_town(path: Path, nodes: int, loop_share: float) -> Path:
    """Write a grid of streets: a random spanning tree, and some of the other streets to close loops."""
    rng, side = np.random.default_rng(0), round(nodes**0.5)
    lines = [
        "[JUNCTIONS]",
        *(f"J{i} {rng.uniform(0, 15):.1f} {rng.uniform(0, 400 / nodes):.6f}" for i in range(side * side)),
    ]
    lines += ["[RESERVOIRS]", "R 90", "[PIPES]", "P R J0 100 600 130"]
    for i in range(1, side * side):
        feeders = rng.permutation([j for j, exists in ((i - 1, i % side), (i - side, i >= side)) if exists])
        for k, j in enumerate(feeders[: 1 + (rng.random() < loop_share)]):
            lines.append(
                f"P{i}_{k} J{j} J{i} {rng.uniform(40, 120):.0f} {400 if i < side or not i % side else 200} 130"
            )
    path.write_text("\n".join([*lines, "[OPTIONS]", "Units LPS", "[END]", ""]))
    return path


def _process_s(*words: object, cache: Path | None = None) -> float:
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "epanet_opt", *map(str, words)], env=environment, capture_output=True, check=True
    )
    return time.perf_counter() - began


def run(setting: Setting) -> None:
    hanoi = installed_network("Hanoi.inp")
    heading("Whole processes", "Command", "Seconds")
    row(
        [
            "the first solve, which compiles the kernel",
            f"{_process_s('solve', hanoi, cache=setting.scratch / 'cache'):.1f}",
        ]
    )
    for name, words in (("solve on Hanoi", ("solve", hanoi)), ("--help", ("--help",))):
        row([name, f"{np.median([_process_s(*words) for _ in range(5)]):.2f}"])

    heading(
        "solve --json, as a whole process", "Network", "Nodes", "Seconds", "Memory, MB", "Toolkit, open and solve, s"
    )
    towns = [write_town(setting.scratch / f"town_{nodes}.inp", nodes, 0.2) for nodes in (12_527, 125_270)]
    for path in (installed_network("BWSN_Network_2.inp"), *towns):
        done, began = command("solve", path), time.perf_counter()
        Toolkit(path, 1e-6).solve()
        row(
            [
                path.stem,
                len(done.result["nodes"]),
                f"{done.seconds:.1f}",
                max(done.memory_mb),
                f"{time.perf_counter() - began:.1f}",
            ]
        )

    catalog = _write_catalog(setting)
    done = command(
        "size",
        write_town(setting.scratch / "tree.inp", 10_000, 0),
        "--catalog",
        catalog,
        "--min-pressure",
        20,
        "--split",
    )
    gap = f"{1 - done.result['lower_bound'] / done.result['cost']:.4%}"
    heading(
        "A tree of 10,000 pipes and 12 sizes, by split LP", "EPANET agrees", "Gap to the bound", "Seconds", "Memory, MB"
    )
    row([done.result["feasible"], gap, f"{done.seconds:.1f}", max(done.memory_mb)])


def _write_catalog(setting: Setting) -> Path:
    path = setting.scratch / "sizes.csv"
    path.write_text("diameter_mm,cost_per_m\n" + "".join(f"{size},{0.02 * size**1.5:.2f}\n" for size in _TREE_SIZES_MM))
    return path


def run_grid(setting: Setting) -> None:
    heading("Sizing a full grid", "Pipes", "Method", "Cost", "By hand", "It holds", "Seconds", "Memory, MB")
    limits = "--catalog", _write_catalog(setting), "--min-pressure", 20, "--jobs", setting.jobs
    for pipes, method in ((2000, "gradient"), (20_000, "gradient"), (20_000, "auto")):
        model = write_town(setting.scratch / "grid.inp", pipes // 2, 1.0)
        done = command("size", model, *limits, "--method", method, "--time-limit", setting.seconds)
        ours = (done.result[key] for key in ("cost", "conventional_cost", "feasible"))
        row([pipes, method, *ours, f"{done.seconds:.1f}", max(done.memory_mb)])


def run_page(setting: Setting) -> None:
    """The browser starts, runs the page's scripts, paints it and ends. The peer is an empty page."""
    browser, (page, empty) = shutil.which("chromium"), (setting.scratch / name for name in ("page.html", "empty.html"))
    if browser is None:
        raise SystemExit("This suite needs Chromium on the PATH.")

    def open_s(path: Path) -> float:
        flags = "--headless", "--no-sandbox", "--window-size=1400,2000", f"--screenshot={path.with_suffix('.png')}"
        began = time.perf_counter()
        subprocess.run([browser, *flags, path.as_uri()], capture_output=True, check=True)
        return time.perf_counter() - began

    empty.write_text("<!DOCTYPE html>")
    heading("Opening the page of `check`", "Network", "MB", "Seconds", "An empty page, s")
    for model in (installed_network("BWSN_Network_2.inp"), write_town(setting.scratch / "town.inp", 12_527, 0.2)):
        catalog, sizes_mm = setting.scratch / "own.csv", np.unique((1000 * read_inp(model).diameter_m).round(2))
        catalog.write_text("diameter_mm,cost_per_m\n" + "".join(f"{size},{size}\n" for size in sizes_mm))
        command("check", model, "--catalog", catalog, "--min-pressure", "10m", "--at", "0:00", "--report", page)
        seconds = np.median([[open_s(page), open_s(empty)] for _ in range(3)], axis=0)
        row([model.stem, f"{page.stat().st_size / 1e6:.1f}", *(f"{each:.1f}" for each in seconds)])
