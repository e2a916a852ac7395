"""From the points of a sweep to its result and its folder."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from epanet_opt.errors import listing
from epanet_opt.files import Folder
from epanet_opt.language import load_language, say
from epanet_opt.report import charts
from epanet_opt.report.files import holds_table, inp_bytes, table_csv
from epanet_opt.results.criteria import limits_in_words
from epanet_opt.results.design import sized_result
from epanet_opt.results.kinds import DesignResult, SweepResult
from epanet_opt.results.tables import Table
from epanet_opt.sizing.least_cost import Sized
from epanet_opt.sizing.sweep import MAX_POINTS, PARAMETERS, Sweep
from epanet_opt.verification.long_run import without_long_run

_TABLE, _CHART = "sweep.csv", "sweep.png"
_POINTS = tuple(f"point_{number}.inp" for number in range(1, MAX_POINTS + 1))
_NAMES = (_TABLE, _CHART, *_POINTS)


def sweep_files(folder: Path) -> list[Path]:
    """Return every file that a sweep may write or remove in a folder."""
    return [folder / name for name in _NAMES]


def open_sweep_folder(path: Path, points: int, inputs: list[Path]) -> Folder:
    """Refuse, before the search, a folder that cannot take the sweep."""
    folder = Folder(path, (_TABLE, _CHART, *_POINTS[:points]), partial(_earlier_sweep, path), inputs)
    folder.check()
    return folder


def _earlier_sweep(folder: Path) -> list[str]:
    if not holds_table(folder / _TABLE, "points"):
        return []
    points = len((folder / _TABLE).read_bytes().splitlines()) - 1
    return [name for name in (_TABLE, _CHART, *_POINTS[:points]) if (folder / name).exists()]


def sweep_result(sweep: Sweep, points: list[Sized], folder: Folder | None) -> SweepResult:
    """Return the result. With a folder, write it there with each feasible design."""
    designs, first, vary = [sized_result(point) for point in points], sweep.studies[0], sweep.parameter
    kinds = {vary.replace("-", "_"): PARAMETERS[vary], "cost": "money", "feasible": "text", "note": "text"}
    rows = [(number, x.cost if x.feasible else None, x.feasible, _note(x)) for number, x in zip(sweep.numbers, designs)]
    result = SweepResult(
        name=first.network.name,
        units=first.network.units,
        tables={"points": Table.from_rows(kinds, rows)},
        warnings=(*sweep.warnings, *_of_points(designs, sweep.warnings), *without_long_run(first.network)),
        parameter=vary,
        is_annual=designs[0].is_annual,
        currency=first.problem.currency,
        seed=points[0].seed,
        interrupted=len(points) < len(sweep.studies),
        limits=limits_in_words(first, varied=vary.replace("-", "_")),
    )
    if folder is None:
        return result
    saved = folder.save(_files(result, designs))
    return replace(result, output=saved.path, warnings=result.warnings + saved.warnings)


def _of_points(designs: list[DesignResult], said: tuple[str, ...]) -> Iterator[str]:
    """Pass on each warning once, with the points that it is about."""
    for text in dict.fromkeys(text for design in designs for text in design.warnings if text not in said):
        points = [str(number) for number, design in enumerate(designs, 1) if text in design.warnings]
        yield text if len(points) == len(designs) else say("Point {names}: {text}", names=listing(points), text=text)


def _files(result: SweepResult, designs: list[DesignResult]) -> dict[str, bytes]:
    """The table is first, so that a folder left by a killed run is still known as ours."""
    return {
        _TABLE: table_csv(result.tables["points"], result.units),
        _CHART: charts.png(charts.sweep_chart(result, load_language("en"))),
        **{name: inp_bytes(design.network) for name, design in zip(_POINTS, designs) if design.feasible},
    }


def _note(result: DesignResult) -> str:
    if result.feasible:
        return say("proven optimal") if result.proven else ""
    verdict = say("proven infeasible") if result.proven else say("no design found")
    return verdict + ": " + result.violations[0].describe(result.units)
