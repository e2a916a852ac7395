"""`init` and `example`: files to start from."""

from pathlib import Path

from epanet_opt.api.inputs import Model, as_network
from epanet_opt.files import PathLike, create_files, quoted
from epanet_opt.problem.examples import example_commands, example_files
from epanet_opt.problem.template import dummy_links, present_extremes, problem_text, sample_catalog
from epanet_opt.results.kinds import StartResult
from epanet_opt.results.model_summary import model_summary
from epanet_opt.units import Units


def init(network: Model, folder: PathLike = ".") -> StartResult:
    """Summarise a model, and write a problem file and a sample catalogue for it that run as they are."""
    model, problem, catalog = as_network(network), Path(folder, "problem.toml"), Path(folder, "catalog.csv")
    command = f"epanet-opt size {quoted(model.name)} --problem {quoted(problem)} -o sized.inp"
    lowest_m, fastest_m_s = present_extremes(model)
    text, sizes = (
        problem_text(model, command, lowest_m, fastest_m_s),
        sample_catalog(model, dummy_links(model, lowest_m)),
    )
    files = create_files({problem: text.encode(), catalog: sizes})
    tables = {"summary": model_summary(model, lowest_m)}
    return StartResult(tables=tables, units=model.units, warnings=model.warnings, files=files, commands=(command,))


def example(name: str = "two_loop", folder: PathLike | None = None) -> StartResult:
    """Copy one of the examples that come with the package into a folder, by default of its own name."""
    sources, target = example_files(name), Path(name if folder is None else folder)
    files = create_files({target / path.name: path.read_bytes() for path in sources})
    commands = (f"cd {quoted(target)}", *example_commands(sources))
    return StartResult(tables={}, units=Units(), files=files, commands=commands)
