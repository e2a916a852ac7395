import shutil
import tempfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import CATALOG, CLEAN, FORMS, TWO_LOOP, clean_with, network

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate, solve_designs, solve_scenarios, sound_engines
from epanet_opt.epanet.engines import installed_network, package_folder
from epanet_opt.network.scenario import Scenario


def test_a_crash_in_the_library_becomes_an_error():
    model = eo.read_inp(next(package_folder("wntr").rglob("bad_times.inp")))
    with pytest.raises(eo.EngineError, match=r"EPANET 2\.2 (crashed|cannot run)"):
        simulate(model, Engine.V2_2)


def test_a_refusal_quotes_epanet():
    with pytest.raises(eo.EngineError, match="Error 213"):
        simulate(eo.read_inp(FORMS / "v23_pcv.inp"), Engine.V2_2)


def test_power_in_kilowatts_is_right_whichever_engine_can_read_the_file():
    text = (FORMS / "pump_power_kw.inp").read_text()
    for model, engine in (
        (network(text), Engine.V2_2),
        (network(text.replace("[END]", "[LEAKAGE]\n[END]")), Engine.V2_3),
    ):
        assert sound_engines(model) == [engine]
        assert simulate(model).head_m[0, 4] == pytest.approx(76.313, abs=1e-3)


def test_a_disabled_pressure_control_does_nothing():
    model = network(clean_with("[CONTROLS]", "LINK P5 CLOSED IF NODE J1 ABOVE 40 DISABLED"))
    assert simulate(model).head_m[0, 4] == pytest.approx(75.3043, abs=1e-4)


def test_nothing_is_left_behind_and_no_other_file_is_touched(tmp_path, monkeypatch):
    (scratch := tmp_path / "carpeta ñ").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    simulate(
        network(
            clean_with("[OPTIONS]", f"Hydraulics SAVE {tmp_path / 'h.hyd'}", "[REPORT]", f"File {tmp_path / 'r.txt'}")
        )
    )
    assert list(tmp_path.rglob("*")) == [scratch]


@pytest.mark.parametrize("engine", Engine)
def test_a_scenario_equals_the_file_edited_by_hand(engine):
    text = clean_with("[PATTERNS]", "1 0.5", "[OPTIONS]", "Demand Multiplier 4")
    scenario = Scenario(0, 0.25, demand_m3_s=((0, 0.003),), extra_m3_s=((4, 0.002),), closed=(4,))
    edited = clean_with("[DEMANDS]", "J1 3", "J2 4.75", "J3 3", "J4 6.25", "J5 6", "[STATUS]", "P5 Closed")
    heads_m = solve_scenarios(network(text), [scenario, Scenario()], engine).head_m
    assert heads_m == pytest.approx(np.vstack([simulate(network(x)).head_m for x in (edited, text)]), abs=1e-4)


def test_a_fault_outside_the_hydraulics_is_warned_of_and_one_inside_stops_the_search_before_it_starts(write, caplog):
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=35)
    assert eo.size(network(clean_with("[QUALITY]", "J1 lots")), problem).feasible
    assert "J1 lots" in caplog.text
    with pytest.raises(eo.EngineError, match="Error 2"):
        eo.size(
            network(clean_with("[OPTIONS]", "Trials -5")),
            problem,
            time_limit=3600,
        )


@pytest.mark.slow
def test_darcy_roughness_goes_back_into_wntr(write):
    import wntr

    with pytest.warns(UserWarning, match="headloss"):
        model = wntr.network.WaterNetworkModel(str(FORMS / "darcy_weisbach.inp"))
    result = eo.size(
        model, eo.Problem(catalog=write("c.csv", "diameter_mm,price,roughness\n200,9,0.25\n"), min_pressure=5)
    )
    eo.apply_design(result, model)
    assert eo.solve(model).network.roughness == pytest.approx(0.00025)


def test_many_designs_in_one_run():
    model = eo.read_inp(CLEAN)
    diameter_m = model.diameter_m * np.array([[1] * 7, [1, 1, 1, 1, 0, 1, 1], [1] * 7])
    heads_m = solve_designs(model, Scenario(), diameter_m, model.roughness, np.array([4])).head_m[:, 4]
    assert heads_m == pytest.approx([75.3043, 74.8902, 75.3043], abs=1e-4)


@pytest.mark.slow
def test_a_wntr_model_in_and_the_design_back(write):
    import wntr

    model = wntr.network.WaterNetworkModel(str(CLEAN))
    model.get_node("J5").demand_timeseries_list[0].base_value = 0.03
    problem = eo.Problem(
        catalog=write("c.csv", CATALOG), min_pressure=35, pipe_sets=[{"actions": ["parallel", "replace"]}]
    )
    result = eo.size(model, problem, max_evaluations=5000)
    assert result.cost > 0
    eo.apply_design(result, model)
    pressure = wntr.sim.WNTRSimulator(model).run_sim().node["pressure"]
    assert pressure[model.junction_name_list].min().min() == pytest.approx(result.critical.value, abs=0.02)


@pytest.mark.slow
def test_an_epyt_model_in_and_the_design_back(tmp_path):
    from epyt import epanet

    model = epanet(str(shutil.copy(TWO_LOOP[0], tmp_path)), display_msg=False)
    try:
        result = eo.size(model, TWO_LOOP[1], max_evaluations=5000)
        eo.apply_design(result, model)
        assert model.getLinkDiameter() == pytest.approx(1000 * result.network.diameter_m)
    finally:
        model.unload()
    assert simulate(result.network, Engine.V2_2).converged.all()


@pytest.mark.parametrize("engine", Engine)
@pytest.mark.parametrize(("name", "time_s"), [("Net3.inp", 0), ("Net3.inp", 7 * 3600 + 600), ("Net1.inp", 14 * 3600)])
def test_cases_in_turn_give_what_each_gives_alone(name, time_s, engine):
    model = eo.read_inp(installed_network(name))
    usual, served = Scenario(time_s, 1.2), np.flatnonzero(model.has_demand)[:7].tolist()
    cases = [replace(usual, extra_m3_s=((node, 0.04),)) for node in served]
    cases += [usual.without_demand([node]) for node in served[:2]]
    cases += [usual.with_outage(link) for link in (*range(model.n_pipes)[2:8], model.n_pipes)] + [usual]
    together = solve_scenarios(model, cases, engine)
    alone = np.vstack([solve_scenarios(model, [case], engine).fed_head_m for case in cases])
    assert together.converged.all()
    assert together.fed_head_m == pytest.approx(alone, abs=2e-3, nan_ok=True)
