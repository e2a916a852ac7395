import os
import signal
import subprocess
import sys

import pytest
from helpers import CATALOG, CLEAN, FORMS, TWO_LOOP, VINANI

import epanet_opt as eo
from epanet_opt.epanet.engines import installed_network


@pytest.fixture
def flags(write):
    return "--catalog", write("c.csv", CATALOG), "--min-pressure", "35"


@pytest.mark.slow
def test_the_main_job(cli, flags, tmp_path):
    status, out, _ = cli("size", CLEAN, *flags, "-o", tmp_path / "s.inp")
    assert status == 0
    assert all(
        text in out for text in ("Bill of quantities", "Critical node", "Feasible: EPANET 2.3", "proven optimal")
    )
    changed = [
        (a.split(), b.split())
        for a, b in zip(CLEAN.read_text().splitlines(), (tmp_path / "s.inp").read_text().splitlines())
        if a != b
    ]
    assert changed
    assert all(a[:4] + a[5:] == b[:4] + b[5:] for a, b in changed)
    status, checked, _ = cli("check", tmp_path / "s.inp", *flags, "--json")
    assert (status, checked["feasible"]) == (0, True)
    assert f"{checked['cost']:,.2f}" in out


def test_solve_prints_si_whatever_the_units(cli):
    status, out, _ = cli("solve", FORMS / "us_units.inp", "--json")
    assert status == 0
    assert out["nodes"]["J5"]["head_m"] == pytest.approx(76.0933, abs=1e-4)
    assert {"pressure_m", "demand_m3_s"} <= out["nodes"]["J5"].keys()
    assert out["links"]["P1"]["flow_m3_s"] == pytest.approx(-out["nodes"]["R1"]["demand_m3_s"])
    assert out["links"]["P1"]["velocity_m_s"] > 0
    assert "pressure (psi)" in cli("solve", FORMS / "us_units.inp")[1]
    assert "correction (LPS)" in cli("solve", CLEAN, "--method", "hardy-cross")[1]


def test_a_flag_overrides_the_problem_file_and_failure_exits_with_one(cli, tmp_path):
    status, out, _ = cli(
        "size", TWO_LOOP[0], "--problem", TWO_LOOP[1], "--min-pressure", "5bar", "-o", tmp_path / "s.inp"
    )
    assert status == 1
    assert "This is proven" in out
    assert "minimum pressure at node 6" in out
    assert not list(tmp_path.iterdir())
    assert cli("check", TWO_LOOP[0], "--problem", TWO_LOOP[1], "--max-velocity", "1")[0] == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--method", "genetic"], "Unknown method"),
        (["--method", "routes", "--split"], "one size a pipe"),
        (["--time-limit", "-1"], "above zero"),
        (["--time-limit", "nan"], "above zero"),
        (["--jobs", "0"], "jobs"),
        (["--seed", "-1"], "seed"),
        (["--max-pressure", "high"], "max_pressure: cannot read 'high'"),
        (["--at", "5:00"], "has no time 05:00"),
        (["--limits", "missing.csv"], "does not exist"),
    ],
)
def test_bad_arguments_exit_with_two(words, cause, cli, flags):
    status, out, errors = cli("size", CLEAN, *flags, *words)
    assert (status, out) == (2, "")
    assert cause in errors


def test_split_pipes_for_the_flows_of_the_model(cli, flags, tmp_path):
    status, out, _ = cli("size", CLEAN, *flags, "--split", "--fixed-flows", "--min-segment", "20m", "--json")
    before = cli("solve", CLEAN, "--json")[1]["links"]
    assert status == 0
    assert [out["links"][name]["flow_m3_s"] for name in before] == pytest.approx(
        [x["flow_m3_s"] for x in before.values()], abs=1e-6
    )
    assert min(x["length_m"] for x in out["links"].values()) >= 19.98
    assert out["cost"] < out["existing_cost"]


def test_no_input_is_overwritten_unless_asked(cli, flags, write):
    model = write("m.inp", CLEAN.read_bytes())
    for option, target in (("-o", model), ("-o", flags[1]), ("--report", model)):
        assert cli("size", model, *flags, option, target)[0] == 2
    assert (model.read_bytes(), flags[1].read_text()) == (CLEAN.read_bytes(), CATALOG)
    assert cli("size", model, *flags, "-o", model, "--overwrite-input")[0] == 0
    assert model.read_bytes() != CLEAN.read_bytes()


def test_validate_goes_on_past_a_bad_file(cli):
    status, out, errors = cli("validate", FORMS / "pump_power_k*.inp", FORMS / "zero_diameter.inp", CLEAN)
    assert status == 2
    assert "P5" in errors
    assert out.count("agrees") == 3
    assert "1.341 times" in out
    assert cli("validate", CLEAN)[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [CLEAN, FORMS / "placeholder_diameters.inp", FORMS / "us_units.inp", installed_network("Hanoi.inp")]
)
def test_what_init_writes_runs_as_it_is(path, cli, tmp_path):
    assert cli("init", path, "-o", tmp_path)[0] == 0
    assert "placeholder" in (tmp_path / "catalog.csv").read_text()
    assert cli("size", path, "--problem", tmp_path / "problem.toml", "--max-evaluations", 3000)[0] == 0
    text = (tmp_path / "problem.toml").read_text()
    (tmp_path / "problem.toml").write_text(
        text[: text.index("# All pipes")]
        + text[text.index("# [[pipe_sets]]") :].replace("# The", "#The").replace("# ", "")
    )
    assert cli("check", path, "--problem", tmp_path / "problem.toml")[0] < 2 or "placeholder" in path.name
    assert cli("init", path, "-o", tmp_path)[0] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vary", "values", "same_as"),
    [
        ("min-pressure", "30:50:10", ("--min-pressure", 40)),
        ("max-velocity", "3,1.2,0.1", ("--max-velocity", 1.2)),
        ("source-head", "90,77,60", ("--min-pressure", 40)),
        ("demand-multiplier", "0.5,1,30", ()),
    ],
)
def test_sweep(vary, values, same_as, cli, flags, tmp_path):
    status, out, _ = cli("sweep", CLEAN, *flags, "--vary", vary, "--values", values, "-o", tmp_path / "s", "--json")
    first, second, third = out["points"]
    assert status == 0
    assert first["cost"] < second["cost"] == cli("size", CLEAN, *flags, *same_as, "--json")[1]["cost"]
    assert (third["feasible"], third["cost"]) == (False, None)
    assert sorted(path.name for path in (tmp_path / "s").iterdir()) == [
        "point_1.inp",
        "point_2.inp",
        "sweep.csv",
        "sweep.png",
    ]


def test_help_and_reading_import_nothing_heavy():
    code = "import sys, epanet_opt.cli.commands; assert 'numpy' not in sys.modules; import epanet_opt as eo; "
    code += f"eo.read_inp({str(CLEAN)!r}); assert not {{'numba', 'matplotlib', 'wntr', 'scipy'}} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def start_pareto(folder):
    words = "pareto", VINANI[0], "--problem", VINANI[1], "-o", folder, "--time-limit", 600
    process = subprocess.Popen(
        [sys.executable, "-m", "epanet_opt", *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    return process


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
def test_a_killed_run_resumes_and_ctrl_c_writes_the_front(tmp_path):
    with start_pareto(tmp_path) as first:
        next(line for line in first.stderr if (tmp_path / "checkpoint.npz").exists())
        first.kill()
    with start_pareto(tmp_path) as second:
        next(line for line in second.stderr if "Resuming" in line)
        next(line for line in second.stderr if "Evolving" in line)
        second.send_signal(signal.SIGINT)
        out, errors = second.communicate()
    assert (second.returncode, "Traceback" in errors) == (0, False)
    assert "Stopped early" in out
    assert eo.pick(tmp_path).feasible


@pytest.mark.parametrize("flags", [(), ("--min-segment", "6m")])
def test_a_least_segment_without_splitting_draws_a_warning(flags, cli):
    errors = cli("size", TWO_LOOP[0], "--problem", TWO_LOOP[1], "--method", "velocity", *flags)[2]
    assert ("min_segment has no effect" in errors) == bool(flags)


def test_a_key_tried_as_a_flag_is_not_taken_for_another_limit(cli, flags):
    status, _, error = cli("size", CLEAN, *flags, "--max-static-pressure=60")
    assert status == 2 and "`max_static_pressure` in a problem file" in error
