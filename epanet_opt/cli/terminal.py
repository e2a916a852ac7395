"""Progress on standard error, and results on standard output."""

import json
import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from epanet_opt.report import results, wording
from epanet_opt.report.tables import Table
from epanet_opt.units import Units, show_clock

_QUIET_S = 5.0
_MOST_ROWS = 25


class _Progress(logging.Handler):
    """Shows passing news on one line that is rewritten, or in a log only every few seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._last, self._width = 0.0, 0

    def emit(self, record: logging.LogRecord) -> None:
        message, passing = record.getMessage(), getattr(record, "passing", False)
        self.clear()
        if passing and sys.stderr.isatty():
            message = message[: Console(stderr=True).width - 1]
            print(message, end="\r", file=sys.stderr, flush=True)
            self._width = len(message)
        elif not passing or time.time() - self._last > _QUIET_S:
            print(message, file=sys.stderr, flush=True)
            self._last = time.time() if passing else self._last

    def clear(self) -> None:
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
        self._width = 0


@contextmanager
def progress() -> Iterator[None]:
    logger, handler = logging.getLogger("epanet_opt"), _Progress()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        handler.clear()
        logger.removeHandler(handler)


def _verdict(text: str, good: bool, details: Iterable[str] = ()) -> None:
    Console(soft_wrap=True).print(Text(text, style="bold green" if good else "bold red"))
    for line in details:
        print(f"  - {line}")


def _facts(facts: wording.Facts) -> None:
    width = max((len(label) for label, _ in facts), default=0)
    for label, text in facts:
        print(f"{label:<{width}}  {text}")


def _table(title: str, table: Table, units: Units, most: int | None = None) -> None:
    """Print plain columns: they paste into a document, and Rich takes seconds over ten thousand rows."""
    if not len(table):
        return
    columns = []
    for each in table.columns:
        cells = [each.heading(units), *each.formatted(units)[:most]]
        width = max(map(len, cells))
        cells.insert(1, "-" * (len(cells[0]) if each is table.columns[-1] and each.kind == "text" else width))
        columns.append([cell.ljust(width) if each.kind == "text" else cell.rjust(width) for cell in cells])
    print(title, *("  ".join(row).rstrip() for row in zip(*columns)), sep="\n")
    print(f"... and {len(table) - most} more rows. --tables writes them all.\n" if most and len(table) > most else "")


def _without_blank_columns(table: Table) -> Table:
    return Table(tuple(each for each in table.columns if any(value not in (None, "") for value in each.values)))


def show(result: results.Result, as_json: bool) -> None:
    for warning in dict.fromkeys(result.warnings):
        print(f"Warning: {warning}", file=sys.stderr)
    if as_json:
        print(json.dumps(result.to_dict()))
        return
    tables, units = result.tables, result.units
    if isinstance(result, results.SolveResult):
        for name, table in tables.items():
            _table(f"{name.capitalize()} at {show_clock(result.time_s)}", table, units)
    elif isinstance(result, results.ValidationResult):
        _table("Our solver beside EPANET", tables["comparisons"], units)
        _verdict(wording.validation_verdict(result), result.agrees)
    elif isinstance(result, results.DesignResult):
        _show_design(result)
    elif isinstance(result, results.FrontResult):
        _facts(wording.front_facts(result))
        _verdict(
            wording.front_verdict(result),
            result.feasible,
            wording.violations_in_words(result.violations, units),
        )
        if result.output and result.knee:
            print(f"Written to {result.output}. For the knee: {wording.pick_command(result, result.knee)}")
    elif isinstance(result, results.SurveyResult):
        for name, table in tables.items():
            _table(f"{name.capitalize()}, worst first", _without_blank_columns(table), units, _MOST_ROWS)
        _facts(wording.survey_facts(result))
        _verdict(wording.survey_verdict(result), not result.failing)
    elif isinstance(result, results.SweepResult):
        _table("Least cost", tables["points"], units)
        _verdict(wording.sweep_verdict(result), any(tables["points"]["feasible"]))
    elif isinstance(result, results.DispatchResult):
        _show_dispatch(result)
    elif isinstance(result, results.StartResult):
        _facts(list(zip(tables["summary"]["item"], tables["summary"]["value"])) if tables else [])
        print(
            f"Written: {', '.join(map(str, result.files))}",
            "Next:",
            *(f"  {line}" for line in result.commands),
            sep="\n",
        )


def _show_design(result: results.DesignResult) -> None:
    if result.feasible or result.accepts_shortfall or not result.method:
        _table(
            "Bill of quantities" + ", at annual prices" * result.is_annual,
            result.tables["bill"],
            result.units,
            _MOST_ROWS,
        )
        if "works" in result.tables:
            _table("Works, in order", result.tables["works"], result.units, _MOST_ROWS)
        if "head_values" in result.tables:
            _table(
                "What one more unit of head is worth at the binding nodes",
                result.tables["head_values"],
                result.units,
                _MOST_ROWS,
            )
    _facts(wording.design_facts(result))
    _verdict(
        wording.design_verdict(result),
        result.feasible,
        wording.violations_in_words(result.violations, result.units),
    )
    if result.method:
        print(
            f"Written to {result.output}" + ", and marked as not feasible in its title" * (not result.feasible) + "."
            if result.output
            else "Nothing was written." + " Name a file with -o." * (result.feasible or result.accepts_shortfall)
        )


def _show_dispatch(result: results.DispatchResult) -> None:
    if result.feasible:
        for name, title in (
            ("schedule", "Schedule"),
            ("tanks", "Tank contents"),
            ("pumps", "Pumps"),
            ("costs", "Cost by kind"),
        ):
            if name in result.tables and (name != "tanks" or 2 < len(result.tables[name].columns) <= 10):
                _table(title, result.tables[name], result.units, 2 * _MOST_ROWS)
        if result.superseded:
            print("The plan replaces:", *(f"  {line}" for line in result.superseded), "", sep="\n")
    _facts(wording.dispatch_facts(result))
    _verdict(wording.dispatch_verdict(result), result.feasible, result.findings)
    if result.output:
        print(f"Written to {result.output}.")
