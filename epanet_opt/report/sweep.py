"""From the points of a sweep to its result and its folder."""

from pathlib import Path

from epanet_opt.files import PathLike, check_output, write_atomic
from epanet_opt.report import charts
from epanet_opt.report.criteria import limits_in_words
from epanet_opt.report.design import saved, sized_result
from epanet_opt.report.files import table_csv
from epanet_opt.report.results import DesignResult, SweepResult
from epanet_opt.report.tables import Table
from epanet_opt.sizing.least_cost import Sized
from epanet_opt.sizing.sweep import PARAMETERS, Sweep

_TABLE, _CHART = "sweep.csv", "sweep.png"


def _point_file(folder: PathLike, number: int) -> Path:
    return Path(folder, f"point_{number}.inp")


def check_sweep_folder(folder: PathLike | None, sweep: Sweep, inputs: list[Path]) -> None:
    if folder is not None:
        points = (_point_file(folder, number) for number in range(1, len(sweep.numbers) + 1))
        for path in (Path(folder, _TABLE), Path(folder, _CHART), *points):
            check_output(path, inputs)


def sweep_result(sweep: Sweep, points: list[Sized], folder: PathLike | None) -> SweepResult:
    """Return the result. With a folder, write it there with each feasible design."""
    designs, first, vary = [sized_result(point) for point in points], sweep.studies[0], sweep.parameter
    kinds = {vary.replace("-", "_"): PARAMETERS[vary], "cost": "money", "feasible": "text", "note": "text"}
    rows = [(number, x.cost if x.feasible else None, x.feasible, _note(x)) for number, x in zip(sweep.numbers, designs)]
    result = SweepResult(
        name=first.network.name,
        units=first.network.units,
        tables={"points": Table.from_rows(kinds, rows)},
        warnings=first.warnings,
        parameter=vary,
        seed=points[0].seed,
        interrupted=len(points) < len(sweep.studies),
        limits=tuple(line for line in limits_in_words(first) if not line.startswith(vary.replace("-", " "))),
    )
    if folder is not None:
        _write(folder, result, designs)
    return result


def _write(folder: PathLike, result: SweepResult, designs: list[DesignResult]) -> None:
    for number, design in enumerate(designs, 1):
        saved(design, _point_file(folder, number))
    write_atomic(Path(folder, _TABLE), table_csv(result.tables["points"], result.units))
    write_atomic(Path(folder, _CHART), charts.png(charts.sweep_chart(result)))


def _note(result: DesignResult) -> str:
    if result.feasible:
        return "proven optimal" if result.proven else ""
    verdict = "proven infeasible" if result.proven else "no design found"
    return f"{verdict}: {result.violations[0].describe(result.units)}"
