"""The simulator: its speed beside a loop on the toolkit, its agreement with EPANET, and its memory."""

import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import psutil
from epanet import toolkit as en

import epanet_opt
from benchmarks.harness import Setting, heading, processor, row, seconds
from benchmarks.toolkit import Toolkit
from epanet_opt.arrays import Floats
from epanet_opt.epanet.engines import installed_network, package_folder

_HEADLINE = ("Net1", "Net3", "van_zyl", "d_town")
_ACCURACY, _ROUNDS = 1e-3, 11
#: Each diameter is the model's own times a factor in this range.
_SPREAD = (0.8, 1.25)
#: Links times steps times designs in one timed batch; the toolkit gets a sixteenth of the designs.
_WORK, _LEAST_DESIGNS = 20_000_000, 128
#: A change of every roughness that no survey could tell, to see how far EPANET's own answer moves.
_NUDGES = (1 - 1e-5, 1 + 1e-5, 1 + 1e-6)

_WEEK = """
import sys, time, numpy as np, epanet_opt as eo
network = eo.read_inp(sys.argv[1])
designs = network.diameter_m * np.random.default_rng(0).uniform(0.8, 1.25, (int(sys.argv[2]), network.n_pipes))
print(eo.Simulator(network).simulate_batch(designs).converged.sum())
"""


def on_the_toolkit(kit: Toolkit, diameters: list[float]) -> tuple[Floats, Floats, list[float]]:
    """Return each node's least head and last head, and each pump's kWh."""
    project, least, energy_kwh = kit.project, np.full(kit.n_nodes, np.inf), [0.0] * len(kit.pumps)
    kit.resize(diameters)
    en.initH(project, en.INITFLOW)
    step_s = 1
    while step_s:
        en.runH(project)
        np.minimum(least, kit.nodes(en.HEAD), out=least)
        power_kw = [en.getlinkvalue(project, pump, en.ENERGY) for pump in kit.pumps]
        step_s = en.nextH(project)
        energy_kwh = [kwh + kw * step_s / 3600 for kwh, kw in zip(energy_kwh, power_kw)]
    return least, kit.nodes(en.HEAD).copy(), energy_kwh


def _measure(name: str, path: Path) -> float:
    network, kit = epanet_opt.read_inp(path), Toolkit(path, _ACCURACY)
    simulator = epanet_opt.Simulator(network, _ACCURACY, threads=1)
    count = max(_WORK // (network.n_links * int(simulator.simulate_batch().steps[0])), _LEAST_DESIGNS)
    designs = network.diameter_m * np.random.default_rng(0).uniform(*_SPREAD, (count, network.n_pipes))
    designs = designs[simulator.simulate_batch(designs).converged]  # One that we stop early would flatter us.
    few = (designs[: len(designs) // 16] / kit.diameter_m).tolist()
    rounds = [
        (
            seconds(lambda: simulator.simulate_batch(designs)) / len(designs),
            seconds(lambda: [on_the_toolkit(kit, design) for design in few]) / len(few),
        )
        for _ in range(_ROUNDS)
    ]
    ours_us, toolkit_us = np.median(rounds, axis=0) * 1e6
    runs, theirs_kwh = simulator.simulate_batch(designs), [sum(on_the_toolkit(kit, design)[2]) for design in few]
    energy_gap = np.median(abs(runs.energy_kwh[: len(few)].sum(axis=1) / theirs_kwh - 1))
    effort = f"{runs.steps.mean():.0f}", f"{runs.iterations.sum() / runs.steps.sum():.1f}"
    finished = f"{len(designs):,} of {count:,}"
    row([name, finished, *effort, ours_us, toolkit_us, f"{toolkit_us / ours_us:.1f}", f"{100 * energy_gap:.3f}"])
    return float(toolkit_us / ours_us)


def run_speed(setting: Setting) -> None:
    columns = "Designs that finish", "Steps", "Iterations a step", "Ours, µs", "Toolkit loop, µs", "Ratio"
    heading(f"One whole simulation, on one thread of {processor()}", "Network", *columns, "Median gap in kWh, %")
    paths = {name: installed_network(f"{name}.inp") for name in ("Net1", "Net3", "BWSN_Network_1")}
    paths |= {name: benchmark.network for name, benchmark in setting.benchmarks.items()}
    ratios = {name: _measure(name, paths[name]) for name in setting.only or _HEADLINE if name in paths}
    print(f"\nGeometric mean over {', '.join(ratios)}: {geometric_mean(ratios.values()):.1f}")


def run_week(setting: Setting) -> None:
    heading("L-TOWN's week, as a whole process", "Job", "Designs that finish", "Seconds", "Memory, MB")
    cache = {"NUMBA_CACHE_DIR": str(setting.scratch / "simulator")}
    for job, count in (("1 design, which compiles the simulator", 1), ("256 designs", 256)):
        began, most_mb = time.perf_counter(), 0.0
        words = [sys.executable, "-c", _WEEK, str(installed_network("L-TOWN.inp")), str(count)]
        with psutil.Popen(words, env=os.environ | cache, stdout=subprocess.PIPE, text=True) as process:
            while process.poll() is None:
                most_mb = max(most_mb, process.memory_info().rss / 1e6)
                time.sleep(0.02)
            row([job, process.stdout.read().strip(), f"{time.perf_counter() - began:.1f}", most_mb])


def _tank_heads_m(path: Path, factor: float) -> Floats:
    """Return EPANET 2.3's heads of tanks at the report steps, with every roughness scaled."""
    kit, heads_m, step_s = Toolkit(path, 1e-6), [], 1
    for pipe, roughness in zip(kit.pipes, kit.links(en.ROUGHNESS)[np.array(kit.pipes) - 1]):
        en.setlinkvalue(kit.project, pipe, en.ROUGHNESS, roughness * factor)
    en.setoption(kit.project, en.UNBALANCED, 0)
    en.initH(kit.project, en.INITFLOW)
    while step_s:
        if en.runH(kit.project) % en.gettimeparam(kit.project, en.REPORTSTEP) == 0:
            heads_m.append(kit.nodes(en.HEAD)[kit.n_junctions :] * kit.length_m)
        step_s = en.nextH(kit.project)
    return np.array(heads_m)


def _own_scatter_mm(path: Path) -> float | None:
    try:
        exact_m = _tank_heads_m(path, 1.0)
        return max(float(abs(_tank_heads_m(path, factor) - exact_m).max()) for factor in _NUDGES) * 1000
    except Exception:  # The toolkit raises nothing narrower.
        return None


def _models(setting: Setting) -> dict[Path, epanet_opt.Network]:
    folders = [package_folder("epyt"), package_folder("wntr"), *([setting.models] if setting.models else [])]
    found = {}
    for path in (path for folder in folders for path in sorted(folder.rglob("*.inp"))):
        try:
            network = epanet_opt.read_inp(path)
        except epanet_opt.InputError:
            continue
        if network.times.duration_s and path.stem in (setting.only or [path.stem]):
            found[path] = network
    return found


def run_agreement(setting: Setting) -> None:
    columns = "Engine", "Verdict", "Level, mm", "Energy, %", "2.3 against itself, mm", "Note"
    heading("Simulations that do not agree with both engines", "File", *columns)
    counts, level_mm, energy = Counter[str](), [0.0], [0.0]
    for path, network in _models(setting).items():
        rows = list(epanet_opt.validate(network, at="all").tables["comparisons"].records())
        agreeing = [x for x in rows if x["verdict"] == "agrees"]
        counts[f"Agree with {len(agreeing)} of the engines"] += 1
        if len(agreeing) == len(rows):
            level_mm += [x["level_difference_mm"] or 0 for x in rows]
            energy += [x["energy_difference_percent"] or 0 for x in rows]
            continue
        scatter_mm = _own_scatter_mm(path)
        for x in rows:
            gaps = (x["level_difference_mm"], x["energy_difference_percent"], scatter_mm)
            note = x["note"].replace(str(path), path.name)
            row([path.name, x["engine"], x["verdict"], *(gap and f"{gap:.3g}" for gap in gaps), note])
    heading("All models with a duration", "Outcome", "Files")
    for outcome in sorted(counts.items(), reverse=True):
        row(outcome)
    print(f"\nWhere both agree, the largest differences are {max(level_mm):.2g} mm and {max(energy):.2g} %.")
