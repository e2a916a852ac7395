"""Progress on standard error, and results on standard output."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.text import Text

from epanet_opt.language import Language, joined, say
from epanet_opt.results import kinds, wording
from epanet_opt.results.summary import summarise
from epanet_opt.results.tables import Table
from epanet_opt.results.terms import TITLES
from epanet_opt.units import show_clock

_QUIET_S = 5.0
_MOST_ROWS = 25
_STYLES = {"good": "bold green", "doubtful": "bold yellow", "bad": "bold red"}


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


def show(result: kinds.Result, as_json: bool, language: Language) -> None:
    for warning in dict.fromkeys(result.warnings):
        print(language(say("Warning: {text}", text=warning)), file=sys.stderr)
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        _Terminal(result, language).show()


class _Terminal:
    def __init__(self, result: kinds.Result, language: Language) -> None:
        self._result, self._language = result, language

    def show(self) -> None:
        result, tables = self._result, self._result.tables
        match result:
            case kinds.SolveResult():
                for name, table in tables.items():
                    self._table(TITLES[name] + " " + say("at {time}", time=show_clock(result.time_s)), table)
            case kinds.ValidationResult():
                self._table(say("Our solver beside EPANET"), tables["comparisons"])
                self._verdict()
            case kinds.DesignResult():
                self._design(result)
            case kinds.FrontResult():
                self._front(result)
            case kinds.SurveyResult():
                for name, table in tables.items():
                    self._table(TITLES[name], _without_blank_columns(table), _MOST_ROWS)
                self._facts([(say("Limits"), joined("; ", result.limits)), *wording.survey_facts(result)])
                self._verdict()
            case kinds.SweepResult():
                self._table(TITLES["points"], tables["points"])
                self._verdict()
            case kinds.DispatchResult():
                self._dispatch(result)
            case kinds.ApplyResult():
                self._table(TITLES["changes"], tables["changes"], _MOST_ROWS)
                self._print(wording.apply_verdict(result))
                self._print(_written(result.output, is_worth_writing=True))
            case kinds.StartResult():
                self._facts(list(zip(tables["summary"]["item"], tables["summary"]["value"])) if tables else [])
                self._print(say("Written: {files}", files=", ".join(map(str, result.files))), say("Next:"))
                self._print(*(f"  {line}" for line in result.commands))

    def _print(self, *lines: str) -> None:
        for line in lines:
            print(self._language(line))

    def _verdict(self) -> None:
        """Print the verdict that the page and the workbook give, in the same colour."""
        summary = summarise(self._result)
        assert summary is not None
        Console(soft_wrap=True).print(Text(self._language(summary.verdict), style=_STYLES[summary.tone]))
        self._print(*("  - " + line for line in summary.problems))

    def _facts(self, facts: wording.Facts) -> None:
        labels = [self._language(label) for label, _ in facts]
        width = max(map(len, labels), default=0)
        self._print(*(f"{label:<{width}}  " + text for label, (_, text) in zip(labels, facts)))

    def _table(self, title: str, table: Table, most: int | None = None) -> None:
        """Print plain columns: they paste into a document, and Rich takes seconds over ten thousand rows."""
        if not len(table):
            return
        units, columns, rest = self._result.units, [], len(table) - (most or len(table))
        rows = table.formatted(units, self._language)
        for each, values in zip(table.columns, zip(*rows[: len(table)][:most], *rows[len(table) :])):
            cells = [self._language(kinds.title_in(self._result, each)), *values]
            width = max(map(len, cells))
            cells.insert(1, "-" * (len(cells[0]) if each is table.columns[-1] and each.kind == "text" else width))
            columns.append([cell.ljust(width) if each.kind == "text" else cell.rjust(width) for cell in cells])
        self._print(title, *("  ".join(row).rstrip() for row in zip(*columns)))
        self._print(say("... and {count} more rows. --tables writes them all.", count=rest) + "\n" if rest > 0 else "")

    def _design(self, result: kinds.DesignResult) -> None:
        if result.feasible or result.accepts_shortfall or not result.method:
            self._table(TITLES["bill"], result.tables["bill"], _MOST_ROWS)
            for name in (name for name in ("works", "head_values") if name in result.tables):
                self._table(TITLES[name], result.tables[name], _MOST_ROWS)
        self._facts(wording.design_facts(result))
        self._verdict()
        if result.output and not result.feasible:
            self._print(say("Written to {file}, and marked as not feasible in its title.", file=result.output))
        elif result.method:
            self._print(_written(result.output, result.feasible or result.accepts_shortfall))

    def _front(self, result: kinds.FrontResult) -> None:
        self._facts(wording.front_facts(result))
        self._verdict()
        if result.output and result.knee:
            command = wording.pick_command(result, result.knee)
            self._print(_written(result.output) + say(" For the knee: {command}", command=command))

    def _dispatch(self, result: kinds.DispatchResult) -> None:
        titles = {
            "schedule": say("Schedule"),
            "tanks": TITLES["tanks"],
            "pumps": say("Pumps"),
            "costs": TITLES["costs"],
        }
        for name, title in titles.items() if result.feasible else ():
            if name in result.tables and (name != "tanks" or 2 < len(result.tables[name].columns) <= 10):
                self._table(title, result.tables[name], 2 * _MOST_ROWS)
        if result.feasible and result.superseded:
            self._print(say("The plan replaces:"), *("  " + line for line in result.superseded), "")
        notes = [(say("Note"), finding) for finding in result.findings if result.feasible]
        self._facts([*wording.dispatch_facts(result), *notes])
        self._verdict()
        if result.output:
            self._print(_written(result.output))


def _written(output: Path | None, is_worth_writing: bool = False) -> str:
    if output:
        return say("Written to {file}.", file=output)
    return say("Nothing was written.") + say(" Name a file with -o.") * is_worth_writing


def _without_blank_columns(table: Table) -> Table:
    return Table(tuple(each for each in table.columns if any(value not in (None, "") for value in each.values)))
