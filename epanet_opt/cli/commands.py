"""The commands. Each reads its arguments, calls the function of the same name, and shows the result."""

import re
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

import epanet_opt
from epanet_opt.cli.options import (
    At,
    InLanguage,
    Inp,
    Method,
    Overwrite,
    ProblemOptions,
    ReportOptions,
    RunFiles,
    RunOptions,
    SearchOptions,
    Split,
    TableOptions,
    money,
    with_groups,
)
from epanet_opt.errors import InputError
from epanet_opt.files import check_output
from epanet_opt.version import VERSION

if TYPE_CHECKING:
    from epanet_opt.results.kinds import Result

_Result = TypeVar("_Result", bound="Result")
OutInp = Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.inp", help="The file to write.")]
OutFolder = Annotated[Path | None, typer.Option("--output", "-o", metavar="FOLDER", help="The folder to write in.")]
Residual = Annotated[str | None, typer.Option(metavar="P", help="At every junction that draws water, such as 14m.")]
Cases = Annotated[Path | None, typer.Option(metavar="FILE.toml", help="A problem file. A flag overrides it.")]

app = typer.Typer(
    help="Least-cost design, cost-resilience fronts and dispatch for EPANET water networks, verified in EPANET.",
    epilog="Exit status: 0 done; 1 no feasible design, or a check that fails; 2 bad input; 3 an unexpected error.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from epanet_opt.epanet.libraries import engines_in_words

        print(f"epanet_opt {VERSION}", *engines_in_words(), sep="\n")
        raise typer.Exit


@app.callback()
def _main(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and the engines.")
    ] = False,
) -> None:
    pass


def _command(function: Callable[..., None]) -> Callable[..., None]:
    return app.command()(with_groups(function))


def _perform(job: Callable[[], _Result], out: TableOptions, run: RunFiles) -> _Result:
    """Check where the extras go before any work is done; do the job; write and show its result."""
    from epanet_opt.cli import extras, terminal
    from epanet_opt.report.files import also_read, known_language

    language = known_language(out.language)
    extras.check(out, run)
    with terminal.progress():
        result = job()
    result = also_read(result, run.problem) if run.problem else result
    warnings: list[str] = []
    try:
        warnings.extend(extras.save(result, out, run))
    finally:  # Even if an extra can be written nowhere.
        terminal.show(replace(result, warnings=(*result.warnings, *warnings)), out.json, language)
    return result


def _exit(success: bool) -> None:
    raise typer.Exit(0 if success else 1)


@_command
def size(
    network: Inp,
    problem: ProblemOptions,
    run: RunOptions,
    out: ReportOptions,
    output: OutInp = None,
    method: Method = "auto",
    split: Split = False,
    min_segment: Annotated[str | None, typer.Option(metavar="L", help="The shortest part of a split pipe; 6m.")] = None,
    fixed_flows: Annotated[bool, typer.Option("--fixed-flows", help="With --split: keep the model's flows.")] = False,
    budget: Annotated[
        float | None, typer.Option(metavar="COST", parser=money, help="Find the least shortfall for this money.")
    ] = None,
    overwrite_input: Overwrite = False,
) -> None:
    """Find the cheapest design that meets the limits."""
    check_output(output, problem.files())
    stated, given = problem.stated(), {"min_segment": min_segment, "fixed_flows": "existing" if fixed_flows else None}
    given = {key: value for key, value in given.items() if value is not None}
    stated = stated.replace(sizing=stated.sizing.model_dump(exclude_unset=True) | given)
    job = lambda: epanet_opt.size(
        network,
        stated,
        output,
        method=method,
        split=split,
        overwrite_input=overwrite_input,
        budget=budget,
        **run.keywords(),
    )
    _exit(_perform(job, out, problem.run_files("size", [network], [output] if output else [])).feasible)


@_command
def check(
    network: Inp,
    problem: ProblemOptions,
    out: ReportOptions,
    original: Annotated[
        Path | None, typer.Option(metavar="FILE.inp", help="The model before sizing, to hold the tanks to.")
    ] = None,
) -> None:
    """Show the cost, indices and violations of the design as it is."""
    files = problem.run_files("check", [network, *([original] if original else [])])
    job = lambda: epanet_opt.check(network, problem.stated(), original=original)
    _exit(_perform(job, out, files).feasible)


@_command
def pareto(
    network: Inp,
    problem: ProblemOptions,
    run: RunOptions,
    out: ReportOptions,
    output: OutFolder = None,
    objectives: Annotated[
        str,
        typer.Option(
            metavar="A,B,C", help="Two or three of cost, resilience, todini, velocity, surplus, energy, shortfall."
        ),
    ] = "cost,resilience",
    algorithm: Annotated[str, typer.Option(metavar="NAME", help="auto, nsga2, nsga3 or magmo.")] = "auto",
    resume: Annotated[bool, typer.Option(help="Go on from the folder's checkpoint, if it has one.")] = True,
) -> None:
    """Show what more money buys: the front of cost against resilience."""
    from epanet_opt.evolution.folder import files_for

    names = [name.strip() for name in objectives.split(",")]
    job = lambda: epanet_opt.pareto(
        network, problem.stated(), output, objectives=names, algorithm=algorithm, resume=resume, **run.keywords()
    )
    outputs = files_for(output, problem.stated()) if output else []
    _exit(_perform(job, out, problem.run_files("pareto", [network], outputs)).feasible)


@_command
def pick(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A result folder of pareto.")],
    out: ReportOptions,
    output: OutInp = None,
    member: Annotated[
        int | None, typer.Option("--member", "--design", metavar="N", help="The member with this number.")
    ] = None,
    knee: Annotated[bool, typer.Option("--knee", help="The suggested member; the default.")] = False,
    budget: Annotated[float | None, typer.Option(metavar="COST", help="The best that costs no more.")] = None,
    min_resilience: Annotated[float | None, typer.Option(metavar="R", help="The cheapest that reaches it.")] = None,
) -> None:
    """Write one member of a front to an .inp."""
    from epanet_opt.evolution.folder import files_of

    if knee and (member, budget, min_resilience) != (None, None, None):
        raise InputError("Choose by one rule only: leave out --knee, or the other.")
    job = lambda: epanet_opt.pick(folder, output, member=member, budget=budget, min_resilience=min_resilience)
    _exit(_perform(job, out, RunFiles("pick", files_of(folder), [output] if output else [])).feasible)


@_command
def apply(
    network: Inp,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="Pipes and diameters, or a front's designs.csv.")],
    out: TableOptions,
    output: OutInp = None,
    member: Annotated[
        int | None, typer.Option("--member", "--design", metavar="N", help="The row of designs.csv.")
    ] = None,
    overwrite_input: Overwrite = False,
) -> None:
    """Put a table of diameters into an .inp."""
    job = lambda: epanet_opt.apply(network, table, output, member=member, overwrite_input=overwrite_input)
    _perform(job, out, RunFiles("apply", [network, table], [output] if output else []))


@_command
def sweep(
    network: Inp,
    vary: Annotated[
        str,
        typer.Option(metavar="NAME", help="min-pressure, max-velocity, source-head or demand-multiplier."),
    ],
    values: Annotated[
        str, typer.Option(metavar="LIST", help="Such as 20m,25m,30m; or FIRST:LAST:STEP, as in 20:40:5.")
    ],
    problem: ProblemOptions,
    run: RunOptions,
    out: ReportOptions,
    output: OutFolder = None,
    source: Annotated[str | None, typer.Option(metavar="ID", help="The source whose head varies.")] = None,
    method: Method = "auto",
    split: Split = False,
) -> None:
    """Show the least cost as a limit, a source's head or the demand varies."""
    from epanet_opt.report.sweep import sweep_files

    job = lambda: epanet_opt.sweep(
        network,
        problem.stated(),
        output,
        vary=vary,
        values=_values(values),
        source=source,
        method=method,
        split=split,
        **run.keywords(),
    )
    files = problem.run_files("sweep", [network], sweep_files(output) if output else [])
    _exit(any(_perform(job, out, files).tables["points"]["feasible"]))


def _values(text: str) -> list[str]:
    if ":" not in text:
        return [value.strip() for value in text.split(";" if ";" in text else ",") if value.strip()]
    found = re.fullmatch(
        r"(-?\d+\.?\d*)([a-z/]*):(-?\d+\.?\d*)([a-z/]*):(\d+\.?\d*)([a-z/]*)", text.replace(" ", "").lower()
    )
    units = set(found.groups()[1::2]) - {""} if found else set()
    if found is None or len(units) > 1 or float(found[5]) == 0:
        raise InputError(f"--values: cannot read '{text}'. Write FIRST:LAST:STEP in one unit, as in 20:40:5m.")
    first, last, step = map(float, found.groups()[::2])
    count = min(int((last - first) / step + 1e-9) + 1, 1000)
    return [f"{first + i * step:.10g}{''.join(units)}" for i in range(count)]


@_command
def dispatch(
    problem: Annotated[Path, typer.Option(metavar="FILE.toml", help="Tariffs, sources, plants and limits.")],
    run: SearchOptions,
    out: ReportOptions,
    network: Annotated[
        Path | None,
        typer.Argument(metavar="[NET.inp]", help="The model, unless the problem gives the system."),
    ] = None,
    output: OutInp = None,
    overwrite_input: Overwrite = False,
) -> None:
    """Find the cheapest way to run sources, plants and pumps."""
    inputs = [problem, *epanet_opt.DispatchProblem.load(problem).files(), *([network] if network else [])]
    job = lambda: epanet_opt.dispatch(network, problem, output, overwrite_input=overwrite_input, **run.keywords())
    _exit(_perform(job, out, RunFiles("dispatch", inputs, [output] if output else [])).feasible)


@_command
def fireflow(
    network: Inp,
    out: ReportOptions,
    min_pressure: Residual = None,
    fire_flow: Annotated[str | None, typer.Option(metavar="Q", help="The required flow, such as '15 l/s'.")] = None,
    max_velocity: Annotated[str | None, typer.Option(metavar="V", help="Such as 3m/s.")] = None,
    at: At = None,
    problem: Cases = None,
) -> None:
    """Show what each hydrant can give, and what limits it."""
    job = lambda: epanet_opt.fireflow(
        network, problem, min_pressure=min_pressure, fire_flow=fire_flow, max_velocity=max_velocity, at=at
    )
    _perform(job, out, RunFiles("fireflow", [network, *ProblemOptions(problem).files()]))


@_command
def outages(
    network: Inp, out: ReportOptions, min_pressure: Residual = None, at: At = None, problem: Cases = None
) -> None:
    """Show what the outage of each pipe or pump does, worst first."""
    job = lambda: epanet_opt.outages(network, problem, min_pressure=min_pressure, at=at)
    _perform(job, out, RunFiles("outages", [network, *ProblemOptions(problem).files()]))


@_command
def solve(
    network: Inp,
    out: TableOptions,
    at: At = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="gradient, or hardy-cross with its iteration table.")
    ] = "gradient",
    colebrook: Annotated[bool, typer.Option("--colebrook", help="Exact Colebrook-White friction.")] = False,
) -> None:
    """Show heads, pressures, flows and velocities."""
    job = lambda: epanet_opt.solve(network, at=at, method=method, colebrook=colebrook)
    _exit(_perform(job, out, RunFiles("solve", [network])).converged)


@_command
def validate(
    networks: Annotated[list[Path], typer.Argument(metavar="NET.inp...", help="EPANET input files.")],
    out: TableOptions,
    at: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="A time from the start, 'peak', or 'all' for the whole simulation."),
    ] = None,
) -> None:
    """Compare our solver with EPANET 2.2 and 2.3."""
    files = [file for path in networks for file in _matching(path)]
    result = _perform(lambda: epanet_opt.validate(files, at=at), out, RunFiles("validate", files))
    for reason in result.refused:
        print(f"Error: {reason}", file=sys.stderr)
    raise typer.Exit(2 if result.refused else 0 if result.agrees else 1)


def _matching(path: Path) -> list[Path]:
    """Expand wildcards, which Windows shells leave to the program."""
    return [path] if path.exists() or not path.name else sorted(path.parent.glob(path.name)) or [path]


@_command
def init(network: Inp, output: OutFolder = None, language: InLanguage = "en") -> None:
    """Summarise a model, and write a problem file and a catalogue to edit."""
    _perform(lambda: epanet_opt.init(network, output or "."), TableOptions(language=language), RunFiles("init"))


@_command
def example(
    name: Annotated[
        str, typer.Argument(help="two_loop, spring, estate, old_town, vinani, tacna, derap, series, vitelma or net3.")
    ] = "two_loop",
    output: OutFolder = None,
    language: InLanguage = "en",
) -> None:
    """Copy an example to try."""
    _perform(lambda: epanet_opt.example(name, output), TableOptions(language=language), RunFiles("example"))
