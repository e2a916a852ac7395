"""From a front to its result and its folder."""

from pathlib import Path

import numpy as np

from epanet_opt.epanet import sound_engines
from epanet_opt.evaluation.pricing import price_as_it_is
from epanet_opt.evolution.archive import knee
from epanet_opt.evolution.folder import CHECKPOINT, save_front
from epanet_opt.evolution.front import Front
from epanet_opt.evolution.objectives import Scorer
from epanet_opt.files import write_atomic
from epanet_opt.network import Status
from epanet_opt.network.graph import has_design
from epanet_opt.problem.study import Study
from epanet_opt.report import charts
from epanet_opt.report.criteria import limits_in_words
from epanet_opt.report.results import FrontResult
from epanet_opt.report.tables import Table, column
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import MM_M

_HISTORY = {"evaluations": "number", "seconds": "number", "members": "number", "hypervolume": "number"}


def front_result(front: Front, folder: Path | None) -> FrontResult:
    job, members, progress = front.job, front.members, front.progress
    study, scorer = job.subproblem.study, job.scorer()
    values = members.points * -np.array(scorer.weights) + 0.0
    diameter_m, _, cost = scorer.evaluator.expand(members.genomes)
    columns = [column("design", "number", range(1, len(members) + 1)), column("cost", "money", cost)]
    columns += [column(name, "number", each) for name, each in zip(scorer.names, values.T) if name != "cost"]
    history = Table.from_rows(_HISTORY, ([record[name] for name in _HISTORY] for record in progress.logbook))
    return FrontResult(
        network=study.network,
        units=study.network.units,
        tables={"front": Table(tuple(columns)), "history": history},
        warnings=study.warnings,
        diameters_m=diameter_m,
        feasible=bool(len(members)),
        objectives=scorer.names,
        algorithm=job.algorithm,
        seed=job.seed,
        evaluations=progress.evaluations,
        seconds=front.seconds,
        interrupted=front.interrupted,
        verified_by=f"EPANET {sound_engines(study.network)[0]}",
        knee=knee(members.points) + 1 if len(members) else None,
        existing=_existing(study, scorer),
        violations=front.violations,
        limits=limits_in_words(study),
        output=folder if len(members) else None,
    )


def _existing(study: Study, scorer: Scorer) -> dict[str, float] | None:
    if not has_design(study.network):
        return None
    network, cost = study.network, price_as_it_is(study).cost.sum()
    diameter_m = network.diameter_m.copy()
    diameter_m[study.optional_pipes] *= network.status[study.optional_pipes] != Status.CLOSED
    values, violation = scorer.evaluate_sizes(diameter_m[None], network.roughness[None], np.array([cost]))
    return {**dict(zip(scorer.names, values[0].tolist())), "feasible": bool(violation[0] == 0)}


def write_front(folder: Path, front: Front, result: FrontResult) -> None:
    """Write the front, if it has members. The checkpoint goes once the run has finished."""
    if result.feasible:
        _write_members(folder, front, result)
    if not front.interrupted:
        (folder / CHECKPOINT).unlink(missing_ok=True)


def _write_members(folder: Path, front: Front, result: FrontResult) -> None:
    for name, table in result.tables.items():
        columns = table.columns
        write_atomic(folder / f"{name}.csv", csv_bytes([x.key for x in columns], zip(*(x.values for x in columns))))
    write_atomic(folder / "designs.csv", _designs_csv(result))
    summary = {
        "objectives": result.objectives,
        "weights": front.job.scorer().weights,
        "knee": result.knee,
        "seed": result.seed,
        "algorithm": result.algorithm,
        "members": {each.key: each.values for each in result.tables["front"].columns},
    }
    save_front(folder, front.job.subproblem.study, front.members.genomes, summary)
    write_atomic(folder / "front.png", charts.png(charts.front_chart(result)))


def _designs_csv(result: FrontResult) -> bytes:
    """Each size is formatted once, as a large front has millions of cells."""
    sizes_mm, which = np.unique(result.diameters_m / MM_M, return_inverse=True)
    cells = np.array([f"{size:.10g}" for size in sizes_mm], dtype=object)[which.reshape(result.diameters_m.shape)]
    rows = "".join(f"{number},{','.join(row)}\r\n" for number, row in enumerate(cells.tolist(), 1))
    return csv_bytes(["design", *result.network.pipe_ids], ()) + rows.encode()
