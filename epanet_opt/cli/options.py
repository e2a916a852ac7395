"""The options that several commands share, as dataclasses that Typer sees as plain parameters."""

import functools
import inspect
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from epanet_opt.problem.statement import Problem


def _option(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False)


Inp = Annotated[Path, typer.Argument(metavar="NET.inp", help="An EPANET input file.", show_default=False)]
At = Annotated[str | None, typer.Option(metavar="HH:MM", help="A time from the start of the simulation, or 'peak'.")]
Method = Annotated[str, typer.Option(metavar="NAME", help="auto, search, lp, routes, velocity or gradient.")]
Split = Annotated[bool, typer.Option("--split", help="Let a pipe be made of two sizes.")]
Overwrite = Annotated[bool, typer.Option("--overwrite-input", help="Allow the output to replace the input.")]
InLanguage = Annotated[str, _option("Output", "en or es: of the summary, the workbook and the report.", "CODE")]
TimeLimit = Annotated[float | None, _option("Run", "Stop after this long.", "SECONDS")]


def money(text: str) -> float:
    """Refuse a mark that may separate thousands, as 60.000 would silently be sixty."""
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", text.strip()):
        raise typer.BadParameter(f"write {text} without a thousands separator, as {re.sub('[.,]', '', text)}.")
    return float(text.replace(",", "."))


@dataclass(frozen=True)
class ProblemOptions:
    problem: Annotated[Path | None, _option("Problem", "A problem file. A flag overrides it.", "FILE.toml")] = None
    catalog: Annotated[Path | None, _option("Problem", "Sizes and prices, CSV or xlsx.", "FILE")] = None
    min_pressure: Annotated[str | None, _option("Problem", "Such as 30m, 40psi or 3bar.", "P")] = None
    max_pressure: Annotated[str | None, _option("Problem", "A bare number is in the model's units.", "P")] = None
    min_velocity: Annotated[str | None, _option("Problem", "Such as 0.3m/s.", "V")] = None
    max_velocity: Annotated[str | None, _option("Problem", "Such as 2m/s.", "V")] = None
    max_head_loss: Annotated[str | None, _option("Problem", "Such as 10m/km.", "J")] = None
    limits: Annotated[Path | None, _option("Problem", "Pressure limits by node.", "FILE")] = None
    pipes: Annotated[Path | None, _option("Problem", "Which pipes to size.", "FILE")] = None
    demand_nodes_only: Annotated[
        bool | None,
        _option("Problem", "Apply the minimum only where there is demand.", None, "--demand-nodes-only"),
    ] = None
    at: Annotated[
        str | None, _option("Problem", "One time from the start, or 'peak', not the whole simulation.", "HH:MM")
    ] = None

    def stated(self) -> "Problem":
        from epanet_opt.problem.statement import Problem

        given = {name: value for name, value in vars(self).items() if value is not None and name != "problem"}
        return (Problem.load(self.problem) if self.problem else Problem()).replace(**given)

    def files(self) -> list[Path]:
        return [*self.stated().files(), *([self.problem] if self.problem else [])]

    def run_files(self, command: str, models: Sequence[Path], outputs: Sequence[Path] = ()) -> "RunFiles":
        return RunFiles(command, [*models, *self.files()], outputs, self.problem)


@dataclass(frozen=True)
class SearchOptions:
    time_limit: TimeLimit = None
    max_evaluations: Annotated[int | None, _option("Run", "Stop after this many designs or plans.", "N")] = None
    seed: Annotated[int, _option("Run", "For the random numbers; 0 by default.", "N")] = 0
    jobs: Annotated[int | None, _option("Run", "Cores to use; all by default.", "N")] = None
    _began: float = field(default_factory=time.time, init=False)

    def keywords(self) -> dict[str, Any]:
        """The time limit is for the whole command, so what the imports took comes off it."""
        given = {name: value for name, value in vars(self).items() if name != "_began"}
        if self.time_limit is not None and self.time_limit > 0:
            given["time_limit"] = max(self.time_limit - (time.time() - self._began), self.time_limit / 2)
        return given


@dataclass(frozen=True)
class RunOptions(SearchOptions):
    scheduler: Annotated[str | None, _option("Run", "Run on a Dask cluster.", "ADDRESS")] = None


@dataclass(frozen=True)
class TableOptions:
    tables: Annotated[Path | None, _option("Output", "Write the tables: a .xlsx, or a folder for CSV.", "PATH")] = None
    json: Annotated[bool, _option("Output", "Print one JSON object, in SI.", None, "--json")] = False
    language: InLanguage = "en"


@dataclass(frozen=True)
class ReportOptions(TableOptions):
    report: Annotated[Path | None, _option("Output", "Write a report.", "FILE.html")] = None


@dataclass(frozen=True)
class RunFiles:
    """What --tables and --report must keep clear of."""

    command: str
    inputs: Sequence[Path] = ()
    #: Every file that -o may write.
    outputs: Sequence[Path] = ()
    #: The problem file, where the job is given only what it says.
    problem: Path | None = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Replace each dataclass parameter of a command by its fields."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for parameter in inspect.signature(command).parameters.values():
        if is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()  # type: ignore[arg-type]
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def spread(**given: Any) -> None:
        gathered = {
            name: group(**{each.name: given.pop(each.name) for each in fields(group) if each.init})
            for name, group in groups.items()
        }
        command(**given, **gathered)

    spread.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread
