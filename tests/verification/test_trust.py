"""When EPANET is no reference, in both directions; and what may be called proven."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest
from helpers import CATALOG, TWO_LOOP, clean_with, network, sized, warned

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate

PLAIN = {"catalog": "catalog.csv", "min_pressure": "20m", "demand_nodes_only": True}


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("n_emitter_negative", "emitter at H"),
        ("n_pbv_reversed", "against the flow"),
        ("n_beyond_curve", "beyond the end"),
    ],
)
def test_water_or_head_that_does_not_exist_draws_a_warning(name, words, sample, write):
    sample("design_rests_on_phantom_water")
    problem = eo.Problem(**PLAIN)
    if name == "n_emitter_negative":  # Its emitter stands above the reservoir, and can have no pressure.
        problem = problem.replace(limits=write("limits.csv", "node,min_pressure_m\nH,-50\n"))
    results = (
        sized(problem, f"{name}.inp"),
        eo.check("sized.inp", problem),
        eo.solve("sized.inp"),
    )
    assert all(warned(result, words) for result in results)


def test_epanet_s_own_warnings_are_passed_on(write):
    model = network(clean_with("[VALVES]", "V J1 J5 100 FCV 500"))
    assert warned(eo.check(model, eo.Problem(catalog=write("c.csv", CATALOG))), "valve V", "cannot deliver its flow")


def test_open_valves_and_still_water_have_converged(sample):
    sample("false_no_convergence")
    assert sized("D/problem.toml").feasible
    sample("static_case_not_converged")
    assert eo.check("net.inp", "problem.toml").feasible


def test_a_pump_that_its_controls_switch_for_ever_has_not(sample):
    sample("proof_pressure_control")
    text = Path("cheaper.inp").read_text().replace("[TIMES]", "LINK PU CLOSED IF NODE C ABOVE 23\n[TIMES]")
    assert "convergence" in [x.limit for x in eo.check(network(text), "problem.toml").violations]


def test_the_engine_that_fills_a_full_tank_is_not_trusted(sample):
    sample("full_tank_keeps_filling")
    name, problem = "n_full_tank_keeps_filling.inp", eo.Problem(**PLAIN, max_pressure="70m")
    result = eo.check(name, problem)
    worst = result.violations[0]
    assert (result.verified_by, worst.element, round(worst.value, 1)) == ("EPANET 2.2", "S", 87.3)
    assert warned(result, "2.2 is trusted", "full tank T")
    rows = eo.validate(name, at="5:00").tables["comparisons"]
    assert rows["verdict"] == ("agrees", "no reference")
    assert "full tank" in rows["note"][1]
    # To keep S under 70 m the pump must give over 46 l/s. By 6:00 that is 740 m³ for the tank, which has room for 603.
    design = sized(problem, name)
    assert not design.feasible
    assert ("max_pressure", "S") in [(x.limit, x.element) for x in design.violations]
    # The existing pipes keep S under 88 m, so then there is a design.
    design = sized(problem.replace(max_pressure="88m"), name)
    assert design.feasible
    assert (simulate(design.network, Engine.V2_2).head_m - design.network.elevation_m).max() <= 88


@pytest.mark.slow
def test_no_saving_is_claimed_in_silence_against_water_that_vanishes(sample):
    sample("full_tank_keeps_filling")
    assert warned(eo.dispatch("n_pump_into_full_tank.inp", "dispatch.toml"), "own controls", "2,707", "full tank T")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["n_fire_pump_switch", "n_fire_pump_switch_t0"])
def test_a_pump_that_the_gui_does_not_start(name, sample):
    sample("pressure_switch_2_2_differs")
    result = sized("fire.toml", f"{name}.inp")
    assert result.feasible
    assert warned(result, "2.2", "does not start pump FIRE")
    assert not warned(result, "Accuracy")


@pytest.mark.slow
def test_the_other_engine_s_view_of_a_simulation(sample):
    sample("pressure_switch_2_2_differs")
    result = sized(eo.Problem(**PLAIN), "n_pressure_switch.inp")
    in_gui, before = (simulate(x, Engine.V2_2) for x in (result.network, eo.read_inp("n_pressure_switch.inp")))
    has_pressure = (in_gui.head_m - result.network.elevation_m)[:, 2:5].min() >= 19.99
    has_level = (in_gui.tank_level_m[-1] >= before.tank_level_m[-1] - 0.06).all()
    assert result.feasible
    assert (has_pressure and has_level) != warned(result, "EPANET 2.2 does not agree")


@pytest.mark.parametrize("pressure_m", [20, 30])
def test_nothing_is_proven_where_a_control_follows_the_design(pressure_m, sample):
    sample("proof_pressure_control")
    problem = eo.Problem.load("problem.toml").replace(min_pressure=pressure_m)
    result = sized(problem)
    assert eo.check("cheaper.inp", problem).feasible
    assert (result.feasible, result.proven, result.lower_bound) == (True, None, None)
    assert result.cost <= 51_400


@pytest.mark.slow
def test_a_script_that_has_used_highs_gets_the_same_results(sample):
    sample("highs_threads")
    script = """if True:
        import highspy, epanet_opt as eo
        own = highspy.Highs(); own.setOptionValue("output_flag", False); own.setOptionValue("threads", 2)
        own.minimize(own.addVariable(0, 1))
        result = eo.size("net.inp", eo.Problem(catalog="catalog.csv", min_pressure="20m"), jobs=1, split=True)
        plan = eo.dispatch("pumped.inp", eo.DispatchProblem(energy={"price": 0.2}))
        print(result.cost, result.proven, plan.feasible)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["9500.0", "optimal", "True"]


def test_a_lost_temporary_folder_loses_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert eo.size(*TWO_LOOP, max_evaluations=2000).feasible
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_epanet_s_process_ends_with_its_parent(write, tmp_path):
    endless = write("long.inp", clean_with("[TIMES]", "Duration 900000:00", "Hydraulic Timestep 0:01"))
    script = f"import epanet_opt as eo; eo.solve({str(endless)!r}, at='899999:00')"
    parent = psutil.Popen(
        [sys.executable, "-c", script], env=os.environ | {"TMPDIR": str(tmp_path), "TEMP": str(tmp_path)}
    )
    while not (children := [x for x in parent.children(recursive=True) if "worker.py" in x.cmdline()[-1]]):
        assert parent.poll() is None
        time.sleep(0.05)
    parent.kill()
    deadline = time.time() + 30
    while any(x.is_running() and x.status() != psutil.STATUS_ZOMBIE for x in children):
        assert time.time() < deadline
        time.sleep(0.05)


def test_a_worker_is_used_again_and_replaced_when_it_dies():
    def workers():
        alive = (x for x in psutil.Process().children() if x.status() != psutil.STATUS_ZOMBIE)
        return {x for x in alive if "worker.py" in x.cmdline()[-1]}

    model = eo.read_inp(TWO_LOOP[0])
    first, started = simulate(model, Engine.V2_3), workers()
    simulate(model, Engine.V2_3)
    assert workers() == started != set()
    for worker in started:
        worker.kill()
    psutil.wait_procs(started)
    assert (simulate(model, Engine.V2_3).head_m == first.head_m).all()
