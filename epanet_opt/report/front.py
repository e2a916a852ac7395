"""From a front to its result and its folder."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.study import Study, is_changed
from epanet_opt.epanet import sound_engines
from epanet_opt.errors import InputError
from epanet_opt.evaluation.pricing import price_as_it_is
from epanet_opt.evolution.archive import knee
from epanet_opt.evolution.folder import FrontFolder, remove_checkpoint, stored_front
from epanet_opt.evolution.front import Front
from epanet_opt.evolution.objectives import Scorer
from epanet_opt.files import Folder, Saved
from epanet_opt.language import say
from epanet_opt.network import Status
from epanet_opt.network.graph import has_design
from epanet_opt.report import charts
from epanet_opt.report.criteria import limits_in_words
from epanet_opt.report.results import FrontResult
from epanet_opt.report.tables import Table, column
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import MM_M
from epanet_opt.verification.long_run import without_long_run

_HISTORY = {"evaluations": "number", "seconds": "number", "members": "number", "hypervolume": "number"}


def front_result(front: Front) -> FrontResult:
    job, members, progress = front.job, front.members, front.progress
    study, scorer = job.subproblem.study, job.scorer()
    values = members.points * -np.array(scorer.weights) + 0.0
    diameter_m, roughness, cost = scorer.evaluator.expand(members.genomes)
    if study.tariff and len(members):  # A year of pumping is part of it.
        cost = scorer.evaluator.evaluate(members.genomes).cost
    if study.accepts_shortfall:
        values[:, scorer.names.index("shortfall")] = front.shortfall_m
    in_metres = {x for x in job.objectives if x in ("surplus", "shortfall")}
    columns = [column("design", "number", range(1, len(members) + 1)), column("cost", "money", cost)]
    columns += [
        column(name, "metres" if name in in_metres else "number", each)
        for name, each in zip(scorer.names, values.T)
        if name != "cost"
    ]
    columns += [column("feasible", "text", front.meets_all)] * study.accepts_shortfall
    history = Table.from_rows(_HISTORY, ([record[name] for name in _HISTORY] for record in progress.logbook))
    return FrontResult(
        network=study.network,
        units=study.network.units,
        tables={"front": Table(tuple(columns)), "history": history},
        warnings=(*study.warnings, *_left_out(front), *without_long_run(study.network)),
        diameters_m=diameter_m,
        works=(diameter_m > 0) & is_changed(_as_laid_m(study), study.network.roughness, diameter_m, roughness),
        currency=study.problem.currency,
        feasible=bool(len(members)),
        objectives=scorer.names,
        algorithm=job.algorithm,
        seed=job.seed,
        evaluations=progress.evaluations,
        seconds=front.seconds,
        interrupted=front.interrupted,
        verified_by="EPANET " + say(" and ").join(front.engines or sound_engines(study.network)[:1]),
        knee=knee(members.points) + 1 if len(members) else None,
        existing=_existing(study, scorer),
        violations=front.violations,
        limits=limits_in_words(study),
        output=None,
        accepts_shortfall=study.accepts_shortfall,
        is_annual=study.is_annual,
    )


def _left_out(front: Front) -> list[str]:
    text = say(
        "{unchecked:,} more designs are left off the front, as no time was left to check them in EPANET.",
        unchecked=front.unchecked,
    )
    return [text] * bool(front.unchecked)


def _as_laid_m(study: Study) -> Floats:
    diameter_m = study.network.diameter_m.copy()
    diameter_m[study.optional_pipes] *= study.network.status[study.optional_pipes] != Status.CLOSED
    return diameter_m


def _existing(study: Study, scorer: Scorer) -> dict[str, float] | None:
    if not has_design(study.network):
        return None
    network, cost = study.network, price_as_it_is(study).cost.sum()
    values, violation = scorer.evaluate_sizes(_as_laid_m(study)[None], network.roughness[None], np.array([cost]))
    found = dict(zip(scorer.names, values[0].tolist()))
    return found | {"feasible": bool(violation[0] == 0) and not (study.accepts_shortfall and found["shortfall"])}


def saved_front(result: FrontResult, front: Front, folder: FrontFolder | None) -> FrontResult:
    """Put the front in the place of the folder's earlier one. The checkpoint goes once the run has finished."""
    if folder is None:
        return result
    saved = folder.files.save(_files(folder, front, result)) if result.feasible else _cleared(folder.files)
    left_over = () if front.interrupted else remove_checkpoint(folder)
    return replace(result, output=saved.path, warnings=result.warnings + saved.warnings + left_over)


def _cleared(folder: Folder) -> Saved:
    """Remove an earlier front, which would pass for the result of a run that found none."""
    if not folder.find_ours():
        return Saved()
    try:
        folder.write({})
    except InputError as refusal:
        return Saved(
            None,
            (
                say(
                    "The front in {path} is not from this run, and could not be removed. {refusal}",
                    path=folder.path,
                    refusal=refusal,
                ),
            ),
        )
    return Saved(
        None, (say("The front of an earlier run was removed from {path}, as this run found none.", path=folder.path),)
    )


def _files(folder: FrontFolder, front: Front, result: FrontResult) -> dict[str, bytes]:
    summary = {
        "objectives": result.objectives,
        "weights": front.job.scorer().weights,
        "knee": result.knee,
        "accepts_shortfall": result.accepts_shortfall,
        "seed": result.seed,
        "algorithm": result.algorithm,
        "members": {each.key: each.values for each in result.tables["front"].columns},
    }
    return {
        **stored_front(folder, front.job.subproblem.study, front.members.genomes, summary),
        **{f"{name}.csv": _csv_in_si(table) for name, table in result.tables.items()},
        "designs.csv": _designs_csv(result),
        "front.png": charts.png(charts.front_chart(result)),
    }


def _csv_in_si(table: Table) -> bytes:
    return csv_bytes([each.key for each in table.columns], zip(*(each.values for each in table.columns)))


def _designs_csv(result: FrontResult) -> bytes:
    """Each size is formatted once, as a large front has millions of cells."""
    sizes_mm, which = np.unique(result.diameters_m / MM_M, return_inverse=True)
    cells = np.array([f"{size:.10g}" for size in sizes_mm], dtype=object)[which.reshape(result.diameters_m.shape)]
    rows = "".join(f"{number},{','.join(row)}\r\n" for number, row in enumerate(cells.tolist(), 1))
    return csv_bytes(["design", *result.network.pipe_ids], ()) + rows.encode()
