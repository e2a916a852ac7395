"""What was released keeps working: every public name, command and flag, and every stored format.

`interface_v1.json` and the folders `*_v1` are of the first release, commit a6f8fd1. The folder `19ba7ff` is of the
second, whose code wrote the lists, fronts and checkpoints in it. The costs here are what each release gave.

Only what the manual and `__all__` promise is tested, so that any change within the package must pass this as it is.
"""

import csv
import inspect
import json
import operator
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import epanet_opt as eo

RELEASED = Path(__file__).parent / "data" / "released"
INTERFACE = json.loads((RELEASED / "interface_v1.json").read_text())
SECOND = RELEASED / "19ba7ff"
SECOND_INTERFACE = json.loads((SECOND / "interface.json").read_text())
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


def assert_same_arguments(function, released):
    now = inspect.signature(function).parameters
    for place, (argument, kind, default) in enumerate(released):
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (list(now)[place], now[argument].kind.name) == (argument, kind)
        assert default in (None, repr(now[argument].default))
    added = set(now) - {argument for argument, _, _ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


def assert_commands_run(cli, commands, flags):
    """Run some commands, which must between them use all the given flags of each."""
    used = {}
    for command, expected in commands:
        name, *words = command.split()
        status, _, errors = cli(name, *words)
        assert (status, "Usage:" in errors) == (expected, False), f"{command}\n{errors}"
        used.setdefault(name, set()).update(words)
    assert {name: sorted(used[name] & set(each)) for name, each in flags.items()} == flags


def lacking(thing, names):
    return [name for name in names if not hasattr(thing, name)]


@pytest.mark.parametrize("name", INTERFACE["calls"])
def test_every_argument_keeps_its_place_and_its_default(name):
    assert_same_arguments(operator.attrgetter(name)(eo), INTERFACE["calls"][name])


@pytest.mark.slow
def test_every_command_and_flag_runs(folder, cli):
    assert_commands_run(cli, COMMANDS, INTERFACE["flags"])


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
    kinds = "Design Design Front Design Sweep Dispatch Solve Validation Start Start".split()
    for result, kind in zip(results, kinds, strict=True):
        assert not lacking(result, INTERFACE["results"][f"{kind}Result"])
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
    api.example("two_loop")
    town = api.front_problem("two_loop/network.inp", "two_loop/problem.toml", ["cost", "resilience"])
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


# The second release.

QUICKLY = {"max_evaluations": 20_000, "jobs": 1}
#: With COMMANDS, these use every flag.
SECOND_COMMANDS = [
    (f"size town.inp --problem works.toml {RUN} --budget 10000 --language es -o works.inp", 1),
    ("check works.inp --problem no_worse.toml --original town.inp --language es", 0),
    (f"pareto town.inp --problem works.toml {RUN} --objectives cost,shortfall --language es -o front", 0),
    ("pick front --budget 100000 --language es", 0),
    ("apply town.inp diameters.csv --json --tables changes --language es -o applied.inp", 0),
    ("apply applied.inp front/designs.csv --member 1 --output applied.inp --overwrite-input", 0),
    ("apply town.inp front/designs.csv --design 2", 0),
    (f"sweep town.inp --problem works.toml {RUN} --vary min-pressure --values 40:45:5m --language es", 0),
    ("dispatch --problem timetable.toml --max-evaluations 3000 --seed 1 --jobs 1 --language es", 0),
    (
        "fireflow town.inp --problem town.toml --min-pressure 20m --fire-flow 10 --max-velocity 3m/s --at peak "
        "--json --tables hydrants --report hydrants.html --language es",
        0,
    ),
    (
        "outages town.inp --problem town.toml --min-pressure 20m --at 0:00 "
        "--json --tables outages.xlsx --report outages.html --language es",
        0,
    ),
    ("solve town.inp --language es", 0),
    ("validate pumped.inp --at all --language es", 0),
    ("init town.inp -o start --language es", 0),
    ("example spring --language es", 0),
]
#: The calls whose results `interface.json` describes.
SECOND_CALLS = {
    "size": lambda: eo.size("town.inp", "works.toml", **QUICKLY),
    "size a tree": lambda: eo.size("hill.inp", "lift.toml", **QUICKLY),
    "size with tanks": lambda: eo.size("pumped.inp", "energy.toml", **QUICKLY),
    "check": lambda: eo.check("town.inp", "town.toml"),
    "pareto": lambda: eo.pareto("town.inp", "works.toml", objectives=["cost", "shortfall"], **QUICKLY),
    "pick": lambda: eo.pick(SECOND / "front_of_works", budget=10_000),
    "apply": lambda: eo.apply("town.inp", "diameters.csv"),
    "sweep": lambda: eo.sweep("town.inp", "works.toml", vary="min-pressure", values=["40m"], **QUICKLY),
    "dispatch": lambda: eo.dispatch(None, "timetable.toml", max_evaluations=3000, jobs=1),
    "dispatch tables": lambda: eo.dispatch(None, "tables.toml"),
    "fireflow": lambda: eo.fireflow("town.inp", min_pressure="20m", fire_flow="10 l/s"),
    "outages": lambda: eo.outages("town.inp", min_pressure="20m"),
    "solve": lambda: eo.solve("town.inp", method="hardy-cross"),
    "validate": lambda: eo.validate(["pumped.inp"], at="all"),
    "init": lambda: eo.init("town.inp", "start"),
    "example": lambda: eo.example("series"),
}
#: Each problem file, its model, and the least cost. Each has few enough designs for any search to find that.
SECOND_PROBLEMS = {
    "town": ("town.inp", 14_100),
    "works": ("town.inp", 20_800),
    "no_worse": ("town.inp", 24_560),
    "gravity": ("hill.inp", 11_700),
    "lift": ("hill.inp", 2465.496),
    "steel": ("hill.inp", 2931.237),
    "energy": ("pumped.inp", 20_712.245),
}
#: Each dispatch file for a model, and the cost of the release's plan. A later one may be cheaper.
SECOND_PLANS = {"timetable": 6.3126, "levels": 5.6941, "valves": 4.8262}
#: A search that is given few evaluations may end this much above another's result.
SPREAD = 1.05


@pytest.fixture
def second_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SECOND / "files", tmp_path / "files"))


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_every_name_of_the_second_release_is_public():
    assert set(SECOND_INTERFACE["names"]) <= set(eo.__all__)
    assert not lacking(eo, SECOND_INTERFACE["names"])
    for error in (eo.InputError, eo.EngineError, eo.NoDesignError):
        assert issubclass(error, eo.EpanetOptError)


@pytest.mark.parametrize("name", SECOND_INTERFACE["calls"])
def test_every_argument_of_the_second_release_keeps_its_place_and_its_default(name):
    assert_same_arguments(operator.attrgetter(name)(eo), SECOND_INTERFACE["calls"][name])


@pytest.mark.slow
def test_every_flag_of_the_second_release_runs(second_folder, cli):
    added = {
        name: sorted(set(flags) - set(INTERFACE["flags"].get(name, ())))
        for name, flags in SECOND_INTERFACE["flags"].items()
    }
    assert_commands_run(cli, SECOND_COMMANDS, added)
    assert [cli(flag)[0] for flag in ("--version", "--help", "-h")] == [0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", SECOND_INTERFACE["results"])
def test_a_result_keeps_its_fields_its_json_and_its_columns(second_folder, name):
    released = SECOND_INTERFACE["results"][name]
    result = SECOND_CALLS[name]()
    assert not lacking(result, released["fields"])
    assert set(released["json"]) <= set(json.loads(json.dumps(result.to_dict())))
    for table, columns in released["tables"].items():
        assert set(columns) <= set(result.tables[table].to_pandas().columns), table


@pytest.mark.slow
def test_a_violation_keeps_its_fields_and_a_result_its_files(second_folder):
    result = eo.check("town.inp", eo.Problem(catalog="catalog.csv", min_pressure="50m"))
    members = SECOND_INTERFACE["members"]["violation"]
    assert not lacking(result.critical, members)
    assert set(members) <= set(result.to_dict()["violations"][0])
    assert set(result.indices) >= {"resilience", "todini", "velocity", "surplus"}
    eo.write_report(result, "page.html", language="es")
    eo.write_tables(result, "tables", language="es")
    assert 'lang="es"' in Path("page.html").read_text(encoding="utf-8")
    assert [row["node"] for row in rows_of(Path("tables/nodes.csv"))] == list(result.network.node_ids)


@pytest.mark.slow
def test_the_solver_takes_every_table(second_folder):
    network = eo.read_inp("hill.inp")
    assert not lacking(network, SECOND_INTERFACE["members"]["network"])
    batch = eo.Solver(network, 1e-6, threads=1, max_iterations=50).solve_batch(
        network.diameter_m,
        roughness=[140] * 4,
        demand_m3_s=[[0, 0, 0, 0], [0.001, 0.002, 0.003, 0]],
        closed=[False, False, False, True],
        source_head_m=[[210], [220]],
    )
    assert not lacking(batch, SECOND_INTERFACE["members"]["batch"])
    assert batch.head_m[0, :3] == pytest.approx([210] * 3, abs=1e-3)
    assert batch.flow_m3_s[1] == pytest.approx([0.006, 0.005, 0.003, 0], abs=1e-6)


@pytest.mark.slow
def test_the_simulator_takes_every_table(second_folder):
    Path("controlled.inp").write_text(
        Path("pumped.inp").read_text().replace("[END]", "[CONTROLS]\nLINK 1 CLOSED IF NODE T ABOVE 5.5\n[END]")
    )
    network = eo.read_inp("controlled.inp")
    simulator = eo.Simulator(network, 1e-4, 1, scheduled=["P"], max_iterations=100, max_steps=500)
    (trigger,) = simulator.triggers
    assert not lacking(trigger, SECOND_INTERFACE["members"]["trigger"])
    assert (trigger.element, trigger.quantity, trigger.value) == ("T", "level", 5.5)
    runs = simulator.simulate_batch(
        network.diameter_m,
        roughness=[120, 120],
        triggers=[5.8],
        schedule=([[[0, 3600]]], [[[0, 0]], [[1, 0]]]),
        demand_factor=0.5,
        extra_demand_m3_s=[0, 0.001],
        closed=[False] * 3,
        stop_below_m=-np.inf,
        extremes=True,
        series=True,
    )
    assert not lacking(runs, SECOND_INTERFACE["members"]["runs"])
    assert runs.outcome.tolist() == [0, 0]
    assert runs.running_s[:, 0].tolist() == [0, 3600]
    # With the pump off, the tank of 15 m across gives 11 l/s for six hours.
    assert runs.tank_end_m[0, 0] == pytest.approx(3 - 0.011 * 6 * 3600 / (np.pi / 4 * 15**2), abs=1e-3)


@pytest.mark.slow
def test_a_loop_of_ones_own_keeps_its_tools(second_folder):
    def widest(designs):
        assert not lacking(designs, SECOND_INTERFACE["members"]["designs"])
        return designs.diameter_m.max(axis=1)

    town = eo.front_problem("town.inp", "no_worse.toml", ["cost", eo.Objective("widest", widest, maximise=True)])
    toolbox = town.toolbox(seed=1)
    parents = toolbox.population(n=10)
    children = toolbox.mutate(genomes=toolbox.mate(first=parents, second=parents[::-1]))
    values, violation = toolbox.evaluate(genomes=children)
    assert len(set(toolbox.select(values=values, violation=violation, k=4))) == 4
    assert (town.weights, children.shape) == ((-1, 1), (10, len(town.counts)))
    assert town.evaluate(genomes=children)[0][:, 1] == pytest.approx(town.diameters_m(genomes=children).max(axis=1))


def keys_in(table, heading=""):
    for key, value in table.items():
        yield heading + key
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield from keys_in(each, f"{heading}{key}.")


@pytest.mark.parametrize(
    ("kind", "names"), [("Problem", [*SECOND_PROBLEMS, "by_hand"]), ("DispatchProblem", [*SECOND_PLANS, "tables"])]
)
def test_every_key_is_taken_from_a_file_and_as_a_keyword(second_folder, kind, names):
    used = set()
    for name in names:
        keys = tomllib.loads(Path(f"{name}.toml").read_text())
        assert getattr(eo, kind)(**keys) == getattr(eo, kind).load(f"{name}.toml").replace(version=1)
        used.update(keys_in(keys))
    assert set(SECOND_INTERFACE["keys"][kind]) <= used


@pytest.mark.slow
@pytest.mark.parametrize("name", SECOND_PROBLEMS)
def test_a_problem_file_of_the_second_release_has_the_same_least_cost(second_folder, name):
    model, cost = SECOND_PROBLEMS[name]
    result = eo.size(model, f"{name}.toml", **QUICKLY)
    assert (result.feasible, result.cost) == (True, pytest.approx(cost, rel=1e-4))


@pytest.mark.slow
def test_the_settings_of_the_methods_are_taken(second_folder):
    split = eo.size("town.inp", "by_hand.toml", split=True, **QUICKLY)
    assert (split.feasible, split.cost) == (True, pytest.approx(60_879.58, rel=SPREAD - 1))
    assert {"piece_length_m", "pieces", "purchase"} <= set(split.tables["bill"].to_pandas().columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", SECOND_PLANS)
def test_a_dispatch_file_of_the_second_release_gives_as_good_a_plan(second_folder, name):
    result = eo.dispatch(None, f"{name}.toml", max_evaluations=3000, jobs=1)
    assert result.feasible
    assert result.cost <= SECOND_PLANS[name] * SPREAD


@pytest.mark.slow
def test_a_system_of_tables_has_the_same_least_cost(second_folder):
    assert eo.dispatch(None, "tables.toml").cost == pytest.approx(90.201665)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["front_with_cases", "front_of_works"])
def test_a_front_of_the_second_release_gives_the_designs_that_it_lists(name):
    members = rows_of(SECOND / name / "front.csv")
    designs = rows_of(SECOND / name / "designs.csv")
    for number in (1, len(members) // 2, len(members)):
        member, design = members[number - 1], designs[number - 1]
        result = eo.pick(SECOND / name, member=number)
        assert result.cost == pytest.approx(float(member["cost"]))
        assert result.feasible == (member.get("feasible", "True") == "True")
        diameters_mm = dict(zip(result.network.pipe_ids, 1000 * result.network.diameter_m))
        listed_mm = {pipe: float(size) for pipe, size in design.items() if pipe != "design" and float(size)}
        assert {pipe: diameters_mm[pipe] for pipe in listed_mm} == pytest.approx(listed_mm)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", SECOND_INTERFACE["checkpoints"])
def test_a_checkpoint_of_the_second_release_resumes_with_all_that_it_had_found(second_folder, algorithm):
    released = SECOND_INTERFACE["checkpoints"][algorithm]
    Path("run").mkdir()
    shutil.copy(SECOND / f"checkpoint_{algorithm}.npz", "run/checkpoint.npz")
    problem = eo.Problem(catalog="catalog.csv", limits="limits.csv", min_pressure="30m")
    result = eo.pareto("town.inp", problem, "run", algorithm=algorithm, seed=3, max_evaluations=1)
    assert result.evaluations >= released["evaluations"]
    front = result.tables["front"].to_pandas()
    for cost, resilience in released["front"]:
        assert front.resilience[front.cost <= cost + 0.01].max() >= resilience - 1e-4
