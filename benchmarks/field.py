"""Models that other people made: from `init` to a design, and least costs beside plain annealing on the toolkit."""

from pathlib import Path

import numpy as np

from benchmarks.harness import Setting, command, heading, row
from benchmarks.whole_day import anneal
from epanet_opt.units import Units

_SIZES_MM = np.array([50, 63, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900, 1000, 1200])
_PRICES = 0.02 * _SIZES_MM**1.5
_MINIMUM = {
    **{"uk_style": "14m", "three_tanks": "20m", "chamisero": "10m", "ky16": "20m", "bukit_batok": "12psi"},
    **{"cy_dbp": "14m", "serea": "14m", "van_zyl": "20m"},
}


def _models(setting: Setting) -> dict[str, Path]:
    found = {path.stem: path for path in sorted(setting.models.glob("*.inp"))} if setting.models else {}
    return {name: path for name, path in found.items() if name in (setting.only or found)}


def _size(setting: Setting, path: Path, *words: object) -> tuple[object, ...]:
    done = command("size", path, *words, "--time-limit", setting.seconds, "--jobs", setting.jobs)
    ours = (done.result[key] for key in ("existing_cost", "cost", "feasible"))
    return *ours, f"{done.seconds:.1f}", max(done.memory_mb)


def run_init(setting: Setting) -> None:
    columns = "Existing", "Ours", "It holds", "Took, s", "Memory, MB"
    heading(f"init, then size for {setting.seconds:g} s", "Model", *columns)
    for name, path in _models(setting).items():
        command("init", path, "-o", setting.scratch / name, as_json=False)
        row([name, *_size(setting, path, "--problem", setting.scratch / name / "problem.toml")])


def run_costs(setting: Setting) -> None:
    """The annealing knows no deliveries, so neither is held to them."""
    columns = "Existing", "Ours", "It holds", "Took, s", "Memory, MB", "Annealing on the toolkit"
    heading(f"Every pipe sized, in {setting.seconds:g} s", "Model", "Minimum", *columns)
    catalog, problem = setting.scratch / "field.csv", setting.scratch / "field.toml"
    catalog.write_text("diameter_mm,cost_per_m\n" + "".join(f"{x},{y}\n" for x, y in zip(_SIZES_MM, _PRICES)))
    problem.write_text('catalog = "field.csv"\ndemand_nodes_only = true\nmin_delivery = 0\n')
    models = _models(setting) | {x.name: x.network for x in setting.chosen("van_zyl")}
    for name, minimum in ((name, x) for name, x in _MINIMUM.items() if name in models):
        ours = _size(setting, models[name], "--problem", problem, "--min-pressure", minimum)
        prices, pressure_m = (_SIZES_MM, _PRICES), Units().to_si(minimum, "pressure", name)
        row(
            [
                name,
                minimum,
                *ours,
                anneal(models[name], prices, pressure_m, False, setting.seconds) if setting.with_peer else None,
            ]
        )


def run_parallel(setting: Setting) -> None:
    heading("D-Town's parallel mains", "Published", "Ours", "It holds", "Took, s", "Memory, MB")
    for folder in (benchmark.network.parent for benchmark in setting.chosen("d_town")):
        tables = "--catalog", folder / "parallel_catalog.csv", "--pipes", folder / "parallel_pipes.csv"
        row(_size(setting, folder / "published_guidolin.inp", *tables, "--min-pressure", "25m", "--demand-nodes-only"))
