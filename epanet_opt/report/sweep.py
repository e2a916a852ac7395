"""From the points of a sweep to its result and its folder."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from epanet_opt.clock import current_clock
from epanet_opt.errors import listing
from epanet_opt.files import Folder
from epanet_opt.goals.sweep import MAX_POINTS, PARAMETERS, Sweep
from epanet_opt.goals.sweep_points import Point
from epanet_opt.language import load_language, say
from epanet_opt.report import charts
from epanet_opt.report.files import holds_table, inp_bytes, table_csv
from epanet_opt.results.criteria import limits_in_words
from epanet_opt.results.kinds import DesignResult, SweepResult
from epanet_opt.results.tables import Table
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


def sweep_result(sweep: Sweep, points: list[Point[DesignResult] | None], folder: Folder | None) -> SweepResult:
    """Return the result. With a folder, write it there with each feasible design."""
    first, vary = sweep.ends[min(sweep.numbers)], sweep.parameter
    designs = {number: point.result for number, point in enumerate(points) if point}
    kinds = {vary.replace("-", "_"): PARAMETERS[vary], "cost": "money", "feasible": "text", "note": "text"}
    rows = [_row(number, value, point) for number, (value, point) in enumerate(zip(sweep.numbers, points))]
    result = SweepResult(
        name=first.network.name,
        units=first.network.units,
        tables={"points": Table.from_rows(kinds, rows)},
        warnings=(*sweep.warnings, *_of_points(designs, sweep.warnings), *without_long_run(first.network)),
        parameter=vary,
        is_annual=first.is_annual,
        currency=first.problem.currency,
        seed=next(point.sized.seed for point in points if point),
        interrupted=current_clock().is_interrupted,
        limits=limits_in_words(first, varied=vary.replace("-", "_")),
    )
    if folder is None:
        return result
    saved = folder.save(_files(result, designs))
    return replace(result, output=saved.path, warnings=result.warnings + saved.warnings)


def _row(number: int, value: float, point: Point[DesignResult] | None) -> tuple[object, ...]:
    if point is None:
        return value, None, False, say("not sized: no time was left")
    result = point.result
    if point.found_at != number:
        return value, result.cost, True, say("the design of point {number}", number=point.found_at + 1)
    if result.feasible:
        return value, result.cost, True, say("proven optimal") if result.proven else ""
    verdict = say("proven infeasible") if result.proven else say("no design found")
    return value, None, False, verdict + ": " + result.violations[0].describe(result.units)


def _of_points(designs: dict[int, DesignResult], said: tuple[str, ...]) -> Iterator[str]:
    """Pass on each warning once, with the points that it is about."""
    for text in dict.fromkeys(text for design in designs.values() for text in design.warnings if text not in said):
        points = [str(number + 1) for number, design in designs.items() if text in design.warnings]
        yield text if len(points) == len(designs) else say("Point {names}: {text}", names=listing(points), text=text)


def _files(result: SweepResult, designs: dict[int, DesignResult]) -> dict[str, bytes]:
    """The table is first, so that a folder left by a killed run is still known as ours."""
    return {
        _TABLE: table_csv(result.tables["points"], result.units),
        _CHART: charts.png(charts.sweep_chart(result, load_language("en"))),
        **{_POINTS[number]: inp_bytes(design.network) for number, design in designs.items() if design.feasible},
    }
