"""The report: one HTML file that needs no network and prints well."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from epanet_opt.errors import InputError
from epanet_opt.files import PathLike, check_output, write_atomic
from epanet_opt.language import Language, say
from epanet_opt.report import charts
from epanet_opt.report.drawings import drawings
from epanet_opt.report.files import known_language, protected_by
from epanet_opt.results.kinds import (
    ApplyResult,
    DispatchResult,
    FrontResult,
    Result,
    SolveResult,
    SweepResult,
    ValidationResult,
    title_in,
)
from epanet_opt.results.summary import summarise
from epanet_opt.results.tables import Table
from epanet_opt.results.terms import TITLES

#: Tables with a row for each element in each period. They stay folded, even on paper, until they are opened.
_LOOKUPS = ("marginal_costs", "flows")


def write_report(result: Result, path: PathLike, *, language: str = "en") -> None:
    """Write the report of a result of size, check, pick, pareto, sweep, dispatch, fireflow or outages.

    The `language` is "en" or "es".
    """
    check_output(path, protected_by(result))
    write_atomic(path, report_page(result, language))


def report_page(result: Result, code: str) -> bytes:
    language, summary = known_language(code), summarise(result)
    if summary is None or isinstance(result, SolveResult | ValidationResult | ApplyResult):
        raise InputError("There is no report for this kind of result. Use write_tables.")
    shown = (name for name in TITLES if len(result.tables.get(name, ())) and result.tables[name] is not summary.parts)
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") or not isinstance(value, str) else language(value),
    )
    pages.globals["say"] = say
    text = pages.get_template("report.html").render(
        language=language,
        summary=summary,
        parts=summary.parts and _table(summary.parts, result, language),
        warnings=list(dict.fromkeys(result.warnings)),
        data=drawings(result, language),
        charts={title: charts.svg(figure) for title, figure in _charts(result, language) if figure},
        tables={TITLES[name]: _table(result.tables[name], result, language) for name in shown},
        lookups=[TITLES[name] for name in _LOOKUPS],
        superseded=result.superseded if isinstance(result, DispatchResult) else (),
    )
    return text.encode("utf-8", "replace")


def _charts(result: Result, language: Language) -> Iterator[tuple[str, Figure | None]]:
    if isinstance(result, FrontResult) and result.feasible:
        yield say("Convergence"), charts.history_chart(result, language)
    elif isinstance(result, SweepResult):
        yield say("Least cost"), charts.sweep_chart(result, language)
    elif isinstance(result, DispatchResult):
        yield say("Tariff and schedule"), charts.dispatch_chart(result, language)
    yield say("Over time"), charts.course_chart(result, language)


def _table(table: Table, result: Result, language: Language) -> dict[str, Any]:
    rows = table.formatted(result.units, language)
    return {
        "shows": table.shows,
        "headings": [title_in(result, each) for each in table.columns],
        "numeric": [number for number, each in enumerate(table.columns, 1) if each.kind != "text"],
        "rows": rows[: len(table)],
        "totals": rows[len(table) :],
    }
