"""`solve_batch` beside a loop on the toolkit, and beside EPyT and WNTR."""

import contextlib
import hashlib
import io
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from epanet import toolkit as en

from benchmarks.harness import Setting, heading, processor, row, seconds
from benchmarks.toolkit import Toolkit, read_columns
from epanet_opt import Network, Solver, read_inp
from epanet_opt.arrays import Floats
from epanet_opt.epanet.engines import installed_network
from epanet_opt.units import MM_M

_HEADLINE = ("hanoi", "modena", "balerma", "kl")
_INSTALLED = {"kl": "KL.inp", "Net3": "Net3.inp", "ky4": "ky4.inp", "L-TOWN": "L-TOWN.inp"}
_ACCURACY, _VALUES, _ROUNDS = 1e-3, 4_000_000, 21


def _machine_gain() -> float:
    """Return what a second thread gains on work that shares nothing: on a shared machine, less than two."""
    blocks = [bytes(4_000_000)] * 8

    def hash_all(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(hashlib.sha512, blocks))

    return seconds(lambda: hash_all(1)) / seconds(lambda: hash_all(2))


def _slow_peers_us(path: Path, network: Network, diameter_m: Floats, scratch: Path) -> tuple[float, float]:
    import wntr
    from epyt import epanet

    copy = scratch / "peer.inp"  # Both write their files beside the model, and WNTR reads only UTF-8.
    copy.write_text(path.read_text("latin-1"), "utf-8")
    with contextlib.redirect_stdout(io.StringIO()):
        model = epanet(str(copy), display_msg=False, display_warnings=False)
        model.openHydraulicAnalysis()
        pipes = model.getLinkPipeIndex()

        def with_epyt(design: Floats) -> None:
            model.setLinkDiameter(pipes, (design / network.units.diameter_m).tolist())
            model.initializeHydraulicAnalysis(en.INITFLOW)
            model.runHydraulicAnalysis()
            model.getNodeHydraulicHead(), model.getLinkFlows()

        epyt_s = np.median([seconds(lambda design=design: with_epyt(design)) for design in diameter_m[:30]])
        model.unload()
    water = wntr.network.WaterNetworkModel(str(copy))
    water.options.time.duration = 0

    def with_wntr(design: Floats) -> None:
        for name, size_m in zip(network.pipe_ids, design):
            water.get_link(name).diameter = size_m
        wntr.sim.EpanetSimulator(water).run_sim(file_prefix=str(scratch / "wntr"))

    return epyt_s * 1e6, np.median(
        [seconds(lambda design=design: with_wntr(design)) for design in diameter_m[:3]]
    ) * 1e6


def _measure(name: str, path: Path, sizes_m: Floats | None, setting: Setting) -> float:
    network, rng = read_inp(path), np.random.default_rng(0)
    shape = _VALUES // network.n_pipes, network.n_pipes
    diameter_m = network.diameter_m * rng.uniform(0.7, 1.4, shape) if sizes_m is None else rng.choice(sizes_m, shape)
    kit, solvers = Toolkit(path, _ACCURACY), [Solver(network, _ACCURACY, threads=threads) for threads in (1, 2)]
    few = (diameter_m[: len(diameter_m) // 20] / kit.diameter_m).tolist()

    def loop() -> None:
        for design in few:
            kit.solve(design)
            kit.nodes(en.HEAD), kit.links(en.FLOW)

    # The contenders take turns, so that a busy moment on the machine falls on all alike.
    rounds, gains = [], []
    for _ in range(_ROUNDS + 1):
        kit.solving_s = 0
        ours = [seconds(lambda solver=solver: solver.solve_batch(diameter_m)) / len(diameter_m) for solver in solvers]
        gains.append(_machine_gain())
        rounds.append([*ours, seconds(loop) / len(few), kit.solving_s / len(few)])
    one, two, toolkit, inner = np.median(rounds[1:], axis=0) * 1e6
    ratios = f"{toolkit / one:.1f}", f"{inner / one:.1f}", f"{one / two:.2f}", f"{np.median(gains):.2f}"
    peers_us = _slow_peers_us(path, network, diameter_m, setting.scratch) if setting.with_peer else (None, None)
    row([name, network.n_pipes, f"{one:.2f}", f"{toolkit:.1f}", *ratios, *peers_us])
    return toolkit / one


def run(setting: Setting) -> None:
    columns = (
        "Ours, µs",
        "Toolkit loop, µs",
        "Ratio",
        "Ratio to the C solve alone",
        "Two threads over one",
        "The same for plain hashing",
        "EPyT, µs",
        "WNTR, µs",
    )
    heading(f"One random design, from cold, on one thread of {processor()}", "Network", "Pipes", *columns)
    ratios = {}
    for name in setting.only or dict.fromkeys((*_HEADLINE, *_INSTALLED)):
        if benchmark := setting.benchmarks.get(name):
            sizes_m = np.array(read_columns(benchmark.catalog)["diameter_mm"], dtype=float) * MM_M
            ratios[name] = _measure(name, benchmark.network, sizes_m, setting)
        elif name in _INSTALLED:
            ratios[name] = _measure(name, installed_network(_INSTALLED[name]), None, setting)
    if measured := [name for name in _HEADLINE if name in ratios]:
        print(f"\nGeometric mean over {', '.join(measured)}: {geometric_mean(ratios[x] for x in measured):.1f}")
