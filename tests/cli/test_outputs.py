"""Nothing of the user's is overwritten or left half-written, and no result is lost to a locked file."""

import csv
import importlib
import shutil
from pathlib import Path

import openpyxl
import pytest
from helpers import DATA, EXAMPLES
from locks import contents, locking, refuse_to_replace

import epanet_opt as eo
from epanet_opt.results.failure import failure_tables

pytestmark = pytest.mark.slow

FAULTS, RELEASED = DATA / "faults", DATA / "released"
PROBLEM = "net.inp --catalog catalog.csv --min-pressure 20"
SIZE, CHECK, PARETO = f"size {PROBLEM}", f"check {PROBLEM}", f"pareto {PROBLEM} --jobs 1"
SWEEP = "sweep net.inp --catalog catalog.csv --vary min-pressure --values 10,15,20"
DISPATCH = "dispatch --problem plan/dispatch.toml"
#: More than the reservoir gives.
TOO_MUCH = "--min-pressure 45"
SEARCHES = {
    "size": ("design", "find_least_cost"),
    "check": ("design", "check_as_it_is"),
    "pareto": ("fronts", "find_front"),
    "pick": ("fronts", "judge_design"),
    "sweep": ("sweeps", "size_points"),
    "dispatch": ("operation", "dispatch_model"),
    "solve": ("hydraulics", "solve_instant"),
    "validate": ("hydraulics", "compare_all"),
}
#: A command, and one of the files that it writes.
OUTPUTS = [
    (f"{SIZE} -o a.inp", "a.inp"),
    (f"{SIZE} --tables a.xlsx", "a.xlsx"),
    (f"{SIZE} --tables a", "a/nodes.csv"),
    (f"{CHECK} --report a.html", "a.html"),
    (f"{PARETO} -o a", "a/designs.csv"),
    (f"{PARETO} -o a", "a/inputs/1_catalog.csv"),
    ("pick released -o a.inp", "a.inp"),
    (f"{SWEEP} -o a", "a/point_3.inp"),
    (f"{DISPATCH} -o a.inp", "a.inp"),
    ("solve net.inp --tables a", "a/links.csv"),
    ("validate net.inp --tables a.xlsx", "a.xlsx"),
]


@pytest.fixture
def enter(tmp_path, monkeypatch):
    return lambda name: monkeypatch.chdir(shutil.copytree(FAULTS / name, tmp_path / name))


@pytest.fixture
def run(cli):
    return lambda command: cli(*command.split())


@pytest.fixture
def project(enter):
    enter("locked_csv")
    shutil.copytree(RELEASED / "files_v1", "plan")
    shutil.copytree(RELEASED / "front_v1", "released")


@pytest.fixture
def during(monkeypatch):
    """Have something happen as the search of a command begins."""

    def during(command, event):
        home, name = SEARCHES[command.split()[0]]
        module = importlib.import_module(f"epanet_opt.api.{home}")
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: (event(), real(*given))[1])

    return during


@pytest.fixture
def refused(run, during):
    """Check that a command is refused before its search and changes nothing. Return the error."""

    def refused(command):
        before = contents(".")
        during(command, lambda: pytest.fail("The search began."))
        status, _, errors = run(command)
        assert (status, contents(".")) == (2, before)
        return errors

    return refused


def problem(min_pressure="20m", **keys):
    return eo.Problem(**{"catalog": "catalog.csv", "min_pressure": min_pressure} | keys)


def rows(path):
    return list(csv.reader(Path(path).read_text(encoding="utf-8-sig").splitlines()))


def users_file(name, text="mine,only\n1,2\n"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def test_locked_csv(enter, monkeypatch):
    enter("locked_csv")
    eo.pareto("net.inp", problem("10m"), "front", jobs=1)
    before = contents("front")
    refuse_to_replace(monkeypatch, "designs.csv")
    second = eo.pareto("net.inp", problem("35m"), "front", jobs=1)
    assert (contents("front"), second.output) == (before, Path("front_2"))
    for folder, cost in (("front", 21_000), ("front_2", 34_000)):
        assert float(rows(f"{folder}/front.csv")[1][1]) == eo.pick(folder, member=1).cost == cost


def test_pareto_overwrites(enter, refused):
    enter("pareto_overwrites")
    assert "network.inp already exists" in refused(f"{PARETO} -o .")


def test_sweep_stale(enter, run):
    enter("sweep_stale")
    assert run(f"{SWEEP} -o out")[0] == 0
    users_file("out/notes.txt")
    assert run(f"{SWEEP} -o out --values 35,45")[0] == 0
    assert set(contents("out")) == {"point_1.inp", "sweep.csv", "sweep.png", "notes.txt"}
    assert eo.check("out/point_1.inp", problem("35m")).feasible


@pytest.mark.parametrize(("command", "name"), OUTPUTS)
def test_a_lock_is_found_before_the_search(command, name, project, run, refused, monkeypatch):
    assert run(command)[0] == 0
    locking(monkeypatch)(name)
    assert f"Cannot write {Path(name)}" in refused(command)


@pytest.mark.parametrize(("command", "name"), OUTPUTS)
def test_a_lock_during_the_search_loses_nothing(command, name, project, run, during, monkeypatch):
    run(command)
    before, lock = contents("."), locking(monkeypatch)
    during(command, lambda: lock(name))
    status, result, _ = run(f"{command} --json")
    after, nearby = contents("."), command.split()[-1].replace("a", "a_2")
    assert status == 0
    assert before.items() <= after.items()
    assert after.keys() - before.keys() == {"a_2" + x[1:] for x in before if x.startswith(("a.", "a/"))}
    assert f"saved as {nearby} instead" in result["warnings"][-1]
    assert " -o " not in command or result["output"] == nearby


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{PARETO} -o a", "a/front.csv"),
        (f"{PARETO} -o a", "a/front.json"),
        (f"{PARETO} -o a --no-resume", "a/checkpoint.npz"),
        (f"{SWEEP} -o a", "a/sweep.csv"),
        (f"{SWEEP} -o a", "a/point_3.inp"),
        (f"{SIZE} --tables a", "a/nodes.csv"),
        (f"{DISPATCH} --tables a", "a/tanks.csv"),
    ],
)
def test_a_users_file_with_one_of_our_names_is_not_replaced(command, name, project, refused):
    users_file(name)
    assert str(Path(name)) in refused(command)


@pytest.mark.parametrize(
    "command",
    [
        f"{PARETO} -o a --tables a",
        f"{PARETO} -o a --report a/inputs/network.inp",
        f"{PARETO} --tables released",
        f"{SWEEP} -o a --report a/point_2.inp",
        f"{SIZE} -o a --tables a",
        f"{SIZE} --tables a --report a/bill.csv",
        f"{SIZE} -o catalog.csv --overwrite-input",
        f"{DISPATCH} -o plan/dispatch.toml --overwrite-input",
        "pick released --report released/front.json",
        "pareto released/inputs/network.inp --catalog catalog.csv --min-pressure 20 -o released",
    ],
)
def test_an_output_replaces_no_input_and_no_other_output(command, project, refused):
    refused(command)


def test_the_python_writers_replace_no_input(project):
    book = openpyxl.Workbook()
    for row in rows("catalog.csv"):
        book.active.append(row)
    book.save("catalog.xlsx")
    shutil.copytree(EXAMPLES / "vitelma", "zone")
    design = eo.size("net.inp", problem(catalog="catalog.xlsx"), "sized.inp")
    before = contents(".")
    for write, result, path in (
        (eo.write_tables, design, "catalog.xlsx"),
        (eo.write_report, design, "net.inp"),
        (eo.write_report, design, "sized.inp"),
        (eo.write_tables, eo.dispatch(None, "zone/dispatch.toml"), "zone"),
    ):
        with pytest.raises(eo.InputError, match="is an input"):
            write(result, path)
    with pytest.raises(eo.InputError, match="is an input"):
        eo.size("net.inp", problem(), "catalog.csv", overwrite_input=True)
    assert contents(".") == before


def test_every_table_of_ours_is_known_again_and_none_of_the_users_is_taken_for_one(project):
    for name, header in (("costs", "kind,cost"), ("summary", "item,value"), ("front", "design,cost,notes")):
        users_file(f"mine/{name}.csv", f"{header}\n")
    eo.write_tables(eo.solve("net.inp"), "mine")
    assert len(contents("mine")) == 5
    tree = "[JUNCTIONS]\nA 60 10\n[RESERVOIRS]\nR 100\n[PIPES]\nP R A 900 200 130\n[OPTIONS]\nUnits LPS\n"
    users_file("tree.inp", tree)
    users_file("gallons.inp", tree.replace("LPS", "GPM"))
    short = eo.DispatchProblem.load(EXAMPLES / "vitelma/dispatch.toml").replace(demand_multiplier=1)
    for result in (
        eo.size("tree.inp", problem(), split=True),
        eo.check("gallons.inp", problem("1m")),
        eo.dispatch(None, short),
        eo.dispatch(None, "plan/dispatch.toml"),
        eo.pareto("net.inp", problem()),
        eo.sweep("net.inp", problem(), vary="max-velocity", values=[2]),
        eo.solve("net.inp", method="hardy-cross"),
        eo.init("net.inp", "start"),
        eo.validate("net.inp"),
    ):
        eo.write_tables(result, "tables")
        eo.write_tables(result, "tables")
        assert {Path(name).stem for name in contents("tables")} == {*failure_tables(result), *result.tables}


def test_tables_in_the_folder_of_a_front_leave_the_front_whole(project, run):
    before = contents("released")
    assert run("pick released --tables released")[0] == 0
    assert before.items() < contents("released").items()


def test_a_released_front_is_replaced_with_its_inputs(project):
    users_file("released/inputs/2024_prices.csv")
    shutil.copy("catalog.csv", "prices.csv")
    assert eo.pareto("net.inp", problem(catalog="prices.csv"), "released").output == Path("released")
    assert set(contents("released/inputs")) == {"network.inp", "1_prices.csv", "2024_prices.csv"}


def test_an_old_front_goes_when_the_new_run_has_no_members(project):
    users_file("released/notes.txt")
    result = eo.pareto("net.inp", problem("45m"), "released")
    assert [path.name for path in Path("released").iterdir()] == ["notes.txt"]
    assert "was removed" in result.warnings[-1]


def test_a_front_keeps_the_inputs_that_it_was_found_with(project, during):
    prices = Path("catalog.csv").read_bytes()
    during("pareto", Path("catalog.csv").unlink)
    eo.pareto("net.inp", problem(), "a")
    assert Path("a/inputs/1_catalog.csv").read_bytes() == prices


def test_a_checkpoint_that_cannot_be_written_does_not_end_the_run(project, run, monkeypatch):
    shutil.copy(RELEASED / "checkpoint_v1/checkpoint.npz", "released")
    monkeypatch.setattr("epanet_opt.evolution.front._CHECKPOINT_EVERY_S", -1)
    locking(monkeypatch)("released/checkpoint.npz")
    status, result, errors = run(f"{PARETO} -o released --no-resume --algorithm nsga2 --max-evaluations 900 --json")
    assert (status, result["output"], errors.count("goes on without")) == (0, "released", 1)
    assert "Cannot remove" in result["warnings"][-1]


def test_an_older_file_is_said_not_to_be_from_a_run_that_fails(project, run):
    users_file("a.inp")
    plan = eo.dispatch(None, eo.DispatchProblem.load("plan/dispatch.toml").replace(min_pressure="500m"), "a.inp")
    status, _, errors = run(f"{SIZE} {TOO_MUCH} -o a.inp")
    assert (status, plan.feasible, plan.output, rows("a.inp")[0]) == (1, False, None, ["mine", "only"])
    assert all("a.inp is an older file, not from this run" in text for text in (errors, plan.warnings[-1]))


@pytest.mark.parametrize("command", [SIZE, CHECK, PARETO, DISPATCH])
def test_the_tables_and_page_of_a_failure_say_so_until_a_run_succeeds(command, project, run):
    plan = Path("plan/dispatch.toml").read_text()
    users_file("plan/high.toml", plan.replace('"20m"', '"500m"'))
    failing = "dispatch --problem plan/high.toml" if command == DISPATCH else f"{command} {TOO_MUCH}"
    status, result, _ = run(f"{failing} --tables a --report a.html --json")
    assert (status, "verdict" in result, rows("a/verdict.csv")[1][0]) == (1, False, "NOT FEASIBLE")
    assert "pressure" in rows("a/violations.csv")[1][-1]
    assert "NOT FEASIBLE</title>" in Path("a.html").read_text(encoding="utf-8")
    run(f"{failing} --tables a.xlsx")
    book = openpyxl.load_workbook("a.xlsx")
    assert book.active["A1"].value.endswith("NOT FEASIBLE") and book["verdict"]["A2"].value == "NOT FEASIBLE"
    assert run(f"{command} --tables a --report a.html")[0] == 0
    assert not {"verdict.csv", "violations.csv"} & set(contents("a"))
    assert "NOT FEASIBLE" not in Path("a.html").read_text(encoding="utf-8")
