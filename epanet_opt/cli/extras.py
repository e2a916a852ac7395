"""The files of --tables and --report: checked before the work, and saved after it."""

from collections.abc import Iterator
from pathlib import Path

from epanet_opt.cli.options import ReportOptions, RunFiles, TableOptions
from epanet_opt.files import check_distinct, check_output, save_file
from epanet_opt.report.files import TABLES_OF, csv_folder, is_workbook, protected_by, save_tables
from epanet_opt.results.kinds import Result


def check(out: TableOptions, run: RunFiles) -> None:
    report = _report(out)
    check_distinct({"-o": run.outputs, "--tables": _table_files(out, run), "--report": [report] if report else []})
    check_output(report, run.inputs)
    if out.tables and is_workbook(out.tables):
        check_output(out.tables, run.inputs)
    elif out.tables:
        csv_folder(out.tables, [file.name for file in _table_files(out, run)], run.inputs).check()


def save(result: Result, out: TableOptions, run: RunFiles) -> Iterator[str]:
    """Write the extras, and yield a warning for each that had to go elsewhere."""
    protected = [*run.inputs, *protected_by(result)]
    if out.tables:
        yield from save_tables(result, out.tables, protected, out.language).warnings
    if report := _report(out):
        from epanet_opt.report.page import report_page  # The plotter is slow to load.

        yield from save_file(report, report_page(result, out.language), protected).warnings


def _report(out: TableOptions) -> Path | None:
    return out.report if isinstance(out, ReportOptions) else None


def _table_files(out: TableOptions, run: RunFiles) -> list[Path]:
    if out.tables is None:
        return []
    return [out.tables] if is_workbook(out.tables) else [out.tables / f"{name}.csv" for name in TABLES_OF[run.command]]
