"""The folder of a front."""

from dataclasses import replace

import numpy as np

from epanet_opt.errors import InputError
from epanet_opt.evolution.folder import FrontFolder, remove_checkpoint, stored_front
from epanet_opt.evolution.front import Front
from epanet_opt.files import Folder, Saved
from epanet_opt.language import say
from epanet_opt.report import charts
from epanet_opt.results.kinds import FrontResult
from epanet_opt.results.tables import Table
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import MM_M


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
