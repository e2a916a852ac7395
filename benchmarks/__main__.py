"""Print the benchmarks as Markdown tables. Run it on a machine that is doing nothing else."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    dispatch,
    field,
    fronts,
    least_cost,
    models,
    planning,
    scale,
    schemes,
    simulation,
    solver_speed,
    whole_day,
)
from benchmarks.harness import Setting
from benchmarks.problems import find_benchmarks

SUITES = {
    "solver": solver_speed.run,
    "simulation": simulation.run_speed,
    "week": simulation.run_week,
    "agreement": simulation.run_agreement,
    "cost": least_cost.run,
    "records": least_cost.run_others,
    "kept": least_cost.run_kept,
    "fronts": fronts.run,
    "scale": scale.run,
    "page": scale.run_page,
    "corpus": models.run_corpus,
    "day": whole_day.run,
    "init": field.run_init,
    "field": field.run_costs,
    "parallel": field.run_parallel,
    "grid": scale.run_grid,
    "dispatch": dispatch.run_records,
    "planning": planning.run,
    "planning-large": planning.run_large,
    "planning-sizing": planning.run_sizing,
    "schemes": schemes.run,
    "telescoping": schemes.run_telescoping,
    "plans": dispatch.run_models,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="more problems: NAME/network.inp, NAME/catalog.csv, ...")
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=["solver", "cost", "records"])
    parser.add_argument("--only", nargs="+", default=(), metavar="NAME", help="just these networks")
    parser.add_argument("--seconds", type=float, default=60, help="for each timed run")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--no-peer", action="store_true", help="leave pymoo, EPyT and WNTR out")
    parser.add_argument(
        "--models", type=Path, metavar="FOLDER", help="more .inp files for agreement, init, field and plans"
    )
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the diameters of the best designs")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        found = find_benchmarks(given.folder, Path(name))
        setting = Setting(
            found,
            Path(name),
            tuple(given.only),
            given.seconds,
            given.seeds,
            given.jobs,
            given.save,
            not given.no_peer,
            given.models,
        )
        for suite in given.suite:
            SUITES[suite](setting)


if __name__ == "__main__":
    main()
