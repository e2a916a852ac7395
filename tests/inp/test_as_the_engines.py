"""Rows that are easily read otherwise than EPANET reads them."""

import pytest
from helpers import DATA, network, warned

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate
from epanet_opt.inp.variations import with_source_head

FIXED_TANK = (DATA / "faults/fixed_tank_level_rule/net.inp").read_text()
HEAD_AND_POWER = (DATA / "faults/pump_head_and_power/net.inp").read_text()
PCV = (DATA / "faults/pcv_pressure_control/net.inp").read_text()


@pytest.mark.parametrize(
    ("premise", "closes"),
    [("LEVEL ABOVE 2", True), ("LEVEL ABOVE 4", False), ("PRESSURE BELOW 2", False), ("HEAD ABOVE 42", True)],
)
def test_a_rule_sees_the_level_of_a_tank_without_a_diameter(premise, closes):
    model = network(FIXED_TANK.replace("LEVEL ABOVE 2", premise))
    runs = eo.Simulator(model, 1e-6).simulate_batch(series=True)
    assert (runs.flow_m3_s[0, -1, 0] == 0) == closes
    assert runs.head_m[0, -1] == pytest.approx(simulate(model).head_m[-1], abs=1e-3)


def test_both_engines_agree_on_a_tank_without_a_diameter():
    model = network(FIXED_TANK)
    assert list(eo.validate(model, at="all").tables["comparisons"]["verdict"]) == ["agrees"] * 2
    assert eo.Simulator(model).triggers[0].value == pytest.approx(2)


def test_a_tank_without_a_diameter_is_moved_to_the_head_that_is_asked_for():
    model = network(FIXED_TANK)
    tank = model.node_index["T"]
    assert simulate(with_source_head(model, tank, 47)).head_m[0, tank] == pytest.approx(47)


@pytest.mark.parametrize("values", ["HEAD C POWER 20", "POWER 20 HEAD C", "power 20 SPEED 1 head C"])
def test_a_pump_with_a_curve_and_a_power_follows_its_curve(values):
    model = network(HEAD_AND_POWER.replace("HEAD C POWER 20", values))
    result = eo.solve(model)
    assert result.tables["nodes"]["pressure_m"][1] == pytest.approx(42.48 / 0.4333 * 0.3048, abs=0.01)
    assert warned(result, "line 9: pump PU has both HEAD and POWER")


@pytest.mark.parametrize("engine", Engine)
@pytest.mark.parametrize("units", ["GPM", "CMD"])
def test_either_engine_is_given_the_curve_alone(engine, units):
    text = HEAD_AND_POWER.replace("GPM", units).replace("1000 8 130", "1000 80 130")
    only_curve = network(text.replace(" POWER 20", ""))
    assert simulate(network(text), engine).head_m == pytest.approx(simulate(only_curve, engine).head_m)


def test_a_pcv_set_by_a_pressure_is_solved_but_not_verified(sample, cli):
    sample("pcv_pressure_control")
    result = eo.solve("net.inp")
    assert result.tables["nodes"]["pressure_m"][1] == pytest.approx(22.87, abs=0.01)
    assert warned(result, "PCV V", "keeps the valve's old loss")
    status, out, errors = cli("check", "net.inp", "--catalog", "catalog.csv", "--min-pressure", "30m")
    assert status != 0
    assert "Feasible" not in out
    assert "Write the control as a rule" in " ".join(errors.split())


@pytest.mark.parametrize("control", ["LINK V 8 AT TIME 0", "LINK V OPEN IF NODE J1 ABOVE 40"])
def test_other_controls_of_a_pcv_are_verified(control):
    model = network(PCV.replace("LINK V 8 IF NODE J1 ABOVE 40", control))
    assert eo.solve(model).tables["nodes"]["head_m"] == pytest.approx(simulate(model).head_m[0], abs=1e-3)
