"""What was released keeps working: every public name, command and flag, and every stored format.

`interface_v1.json` lists the interface as the first release had it. The costs here are what that release gave.
"""

import dataclasses
import inspect
import json
import shutil

import numpy as np
import pytest
from helpers import DATA, TWO_LOOP

import epanet_opt as eo

RELEASED = DATA / "released"
INTERFACE = json.loads((RELEASED / "interface_v1.json").read_text())
LEAST_COST, PLAN_COST = 3776.326936, 9.980996

PROBLEM = """--problem problem.toml --catalog catalog.csv --limits limits.csv --pipes pipes.csv --at peak
--min-pressure 30m --max-pressure 70m --min-velocity 0 --max-velocity 2.5 --max-head-loss 60 --demand-nodes-only"""
RUN = "--time-limit 60 --max-evaluations 20000 --seed 1 --jobs 1"
OUT = "--json --tables tables --report page.html"
#: Commands in the order in which they run, with the exit status of each. No cluster has the address "://".
COMMANDS = [
    (f"size network.inp {PROBLEM} {RUN} {OUT} --method search -o sized.inp", 0),
    (f"check sized.inp {PROBLEM} {OUT} --original network.inp", 0),
    (f"pareto network.inp {PROBLEM} {RUN} {OUT} --objectives cost,todini --algorithm auto --no-resume -o front", 0),
    (f"pick front {OUT} --member 1 -o picked.inp", 0),
    ("pick front --design 2 --output picked.inp", 0),
    ("pick front --knee", 0),
    ("pick front --budget 1", 1),
    ("pick front --min-resilience 0.01", 0),
    (f"sweep network.inp {PROBLEM} {RUN} {OUT} --vary source-head --values 82 --source R1 --method auto -o out", 0),
    (f"dispatch --problem dispatch.toml {OUT} --time-limit 60 -o planned.inp", 0),
    ("dispatch planned.inp --problem dispatch.toml --output planned.inp --overwrite-input", 0),
    ("solve network.inp --at 0:00 --method hardy-cross --json --tables tables.xlsx", 0),
    ("solve network.inp --colebrook", 2),
    ("validate network.inp --at peak --json --tables tables", 0),
    ("init network.inp -o first", 0),
    ("init network.inp --output second", 0),
    ("example series -o series", 0),
    ("example two_loop --output town", 0),
    (
        "size picked.inp --catalog catalog.csv --min-pressure 30 --split --min-segment 10m --fixed-flows "
        "--output picked.inp --overwrite-input",
        0,
    ),
    ("size network.inp --problem problem.toml --scheduler ://", 2),
    ("pareto network.inp --problem problem.toml --resume --output front --scheduler ://", 2),
    ("sweep network.inp --problem problem.toml --vary min-pressure --values 30 --split --output o --scheduler ://", 2),
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED / "files_v1", tmp_path / "files"))


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_every_argument_keeps_its_place_and_its_default(name):
    function = eo
    for part in name.split("."):
        function = getattr(function, part)
    released, now = INTERFACE["calls"][name], inspect.signature(function).parameters
    for place, (argument, kind, default) in enumerate(released):
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
        assert default in (None, repr(now[argument].default))
    added = set(now) - {argument for argument, _, _ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@pytest.mark.slow
def test_every_command_and_flag_runs(folder, cli):
    used = {}
    for command, expected in COMMANDS:
        name, *words = command.split()
        status, _, errors = cli(name, *words)
        assert (status, "Usage:" in errors) == (expected, False), f"{command}\n{errors}"
        used.setdefault(name, set()).update(words)
    assert {name: sorted(used[name] & set(flags)) for name, flags in INTERFACE["flags"].items()} == INTERFACE["flags"]


class Recording:
    """The package, noting which of its names are used."""

    def __init__(self):
        self.used = set()

    def __getattr__(self, name):
        self.used.add(name)
        return getattr(eo, name)


@pytest.mark.slow
def test_every_public_name_works(folder):
    import wntr

    api = Recording()
    network, problem = api.read_inp("network.inp"), api.Problem.load("problem.toml")
    assert isinstance(network, api.Network)
    sized = api.size(network, problem.replace(min_pressure="30m"), "sized.inp", max_evaluations=20_000)
    volume = api.Objective("volume", lambda designs: designs.diameter_m.sum(axis=1), maximise=True)
    results = [
        sized,
        api.check("sized.inp", problem, original=network),
        api.pareto(network, problem, "front", objectives=["cost", volume], max_evaluations=20_000),
        api.pick("front", "picked.inp", member=1),
        api.sweep(network, problem, vary="demand-multiplier", values=[1], max_evaluations=20_000),
        api.dispatch(None, api.DispatchProblem.load("dispatch.toml")),
        api.solve(network),
        api.validate(network),
        api.init(network, "start"),
        api.example("series"),
    ]
    assert {type(result).__name__ for result in results} == set(INTERFACE["results"])
    for result in results:
        assert {each.name for each in dataclasses.fields(result)} >= set(INTERFACE["results"][type(result).__name__])
    assert [result.cost for result in (sized, results[3])] == pytest.approx([LEAST_COST] * 2)

    api.write_inp(sized.network, "copy.inp")
    api.write_report(sized, "sized.html")
    api.write_tables(sized, "sized.xlsx")
    model = wntr.network.WaterNetworkModel("network.inp")
    api.apply_design(sized, model)
    copy = api.read_inp("copy.inp")
    assert [model.get_link(name).diameter for name in copy.pipe_ids] == pytest.approx(copy.diameter_m)

    batch = api.Solver(network, accuracy=1e-6).solve_batch(np.tile(network.diameter_m, (2, 1)))
    assert batch.converged.all()
    assert batch.head_m[1] == pytest.approx(results[6].tables["nodes"]["head_m"])
    town = api.front_problem(*TWO_LOOP, ["cost", "resilience"])
    values, violation = town.toolbox(seed=1).evaluate(town.counts - 1)
    assert (values[0, 0], violation[0], town.weights) == (8 * 1000 * 550, 0, (-1, 1))
    assert town.diameters_m(town.counts - 1) == pytest.approx(np.full((1, 8), 0.6096))

    with pytest.raises(api.NoDesignError):
        api.pick("front", budget=1)
    assert issubclass(api.InputError, api.EpanetOptError)
    assert issubclass(api.EngineError, api.EpanetOptError)
    assert api.used == set(INTERFACE["names"])


def test_a_stored_problem_file_of_version_1_opens(folder):
    result = eo.size("network.inp", "problem.toml", max_evaluations=20_000)
    assert (result.proven, result.cost) == ("optimal", pytest.approx(LEAST_COST))


def test_a_stored_dispatch_file_of_version_1_opens(folder):
    result = eo.dispatch(None, "dispatch.toml")
    assert result.feasible
    assert result.cost <= PLAN_COST * 1.001


def test_a_stored_front_of_version_1_opens():
    result = eo.pick(RELEASED / "front_v1", member=1)
    assert (result.feasible, result.cost) == (True, 419_000)


def test_a_stored_checkpoint_of_version_1_resumes(tmp_path):
    folder = shutil.copytree(RELEASED / "checkpoint_v1", tmp_path / "run")
    result = eo.pareto(folder / "network.inp", folder / "problem.toml", folder, max_evaluations=1)
    assert result.evaluations == 8380
    assert result.tables["front"]["cost"][0] == 419_000
