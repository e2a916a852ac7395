"""Sizing models with tanks and controls, beside plain annealing on the toolkit."""

import math
import time
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from benchmarks.harness import Setting, command, heading, row
from benchmarks.simulation import on_the_toolkit
from benchmarks.toolkit import Toolkit
from epanet_opt.epanet.engines import installed_network

_SIZES_MM = np.array([100, 150, 200, 250, 300, 400, 500, 600, 750, 900])
_PRICES = 0.004 * _SIZES_MM**1.8
_INTEREST, _YEARS, _PER_KWH = 0.06, 20, 0.12
#: The minimum pressure in m, and the share of --seconds that a run gets.
_MODELS = {"Net1": (60, 1 / 6), "Net3": (25, 1.0)}
#: For the peer, as shares of the first design's cost: its first and last temperature, and the price of a metre short.
_HOT, _COLD, _PENALTY = 5e-3, 5e-5, 0.05


def anneal(
    path: Path, catalog: tuple[np.ndarray, np.ndarray], pressure_m: float, with_energy: bool, seconds: float
) -> float:
    """Return the least cost found, under the same limits as ours."""
    sizes_mm, prices = catalog
    kit, rng, began = Toolkit(path, 1e-3), np.random.default_rng(0), time.perf_counter()
    pipes, junctions = np.array(kit.pipes) - 1, slice(kit.n_junctions)
    own, length_m = kit.links(en.DIAMETER)[pipes].copy(), kit.links(en.LENGTH)[pipes] * kit.length_m
    ground, has_demand = kit.nodes(en.ELEVATION).copy(), kit.nodes(en.BASEDEMAND)[junctions] > 0
    empty = (ground + kit.nodes(en.MINLEVEL))[kit.n_junctions :] + 1e-3 / kit.length_m
    lowest, last, _ = on_the_toolkit(kit, own.tolist())
    floor = np.minimum(ground, lowest - (lowest < ground) / kit.length_m)[junctions]
    least = np.where(has_demand, ground[junctions] + pressure_m / kit.length_m, floor)
    least = np.append(least, np.where(lowest[kit.n_junctions :] > empty, empty, -np.inf))
    share = _INTEREST / (1 - (1 + _INTEREST) ** -_YEARS) if with_energy else 1.0
    per_kwh = with_energy * _PER_KWH * 365 * 86_400 / en.gettimeparam(kit.project, en.DURATION)

    def judged(choices: np.ndarray) -> tuple[float, float]:
        try:
            low, end, kwh = on_the_toolkit(kit, (sizes_mm[choices] / 1000 / kit.diameter_m).tolist())
        except Exception:  # The toolkit's way of saying that it cannot solve the design.
            return math.inf, math.inf
        drop_m = (last - end)[kit.n_junctions :] * kit.length_m - 0.05
        short_m = (least - low).clip(min=0).sum() * kit.length_m + drop_m.clip(min=0).sum()
        return share * prices[choices] @ length_m + per_kwh * sum(kwh), short_m

    at = np.searchsorted(sizes_mm, own * kit.diameter_m * 990).clip(max=len(sizes_mm) - 1)
    (scale, short_m), best = judged(at), math.inf
    energy = scale * (1 + _PENALTY * short_m)
    while (spent := (time.perf_counter() - began) / seconds) < 1:
        trial, genes = at.copy(), rng.integers(len(at), size=rng.integers(1, 3))
        trial[genes] = (at[genes] + rng.choice((-1, 1), len(genes))).clip(0, len(sizes_mm) - 1)
        cost, short_m = judged(trial)
        best = min(best, cost if short_m == 0 else math.inf)
        if cost + scale * _PENALTY * short_m < energy + scale * _HOT * (_COLD / _HOT) ** spent * rng.exponential():
            at, energy = trial, cost + scale * _PENALTY * short_m
    return best


def run(setting: Setting) -> None:
    columns = "Cost of", "Seconds", "Existing", "Ours", "It holds", "Took, s", "Annealing on the toolkit"
    heading("Sizing for the whole simulation", "Network", *columns)
    catalog, problem = setting.scratch / "day.csv", setting.scratch / "day.toml"
    catalog.write_text("diameter_mm,cost_per_m\n" + "".join(f"{x},{y}\n" for x, y in zip(_SIZES_MM, _PRICES)))
    annual = f"[prices]\ninterest = {_INTEREST}\nlife_years = {_YEARS}\n[energy]\nprice = {_PER_KWH}"
    for name in setting.only or _MODELS:
        path, (pressure_m, share) = installed_network(f"{name}.inp"), _MODELS[name]
        for with_energy in (False, True):
            limits = f'catalog = "day.csv"\nmin_pressure = "{pressure_m}m"\ndemand_nodes_only = true\n'
            problem.write_text(limits + annual * with_energy)
            seconds = share * setting.seconds
            done = command("size", path, "--problem", problem, "--time-limit", seconds, "--jobs", setting.jobs)
            peer = anneal(path, (_SIZES_MM, _PRICES), pressure_m, with_energy, seconds) if setting.with_peer else None
            ours = (done.result[key] for key in ("existing_cost", "cost", "feasible"))
            row([name, "a year" if with_energy else "pipes", seconds, *ours, f"{done.seconds:.1f}", peer])
