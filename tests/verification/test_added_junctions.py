"""The junctions that sizing adds mean the same to every command."""

import pytest

import epanet_opt as eo

SPLIT = """[JUNCTIONS]
P_j1 45 0
A 10 5
[RESERVOIRS]
R 50
[PIPES]
P R P_j1 300 150 130
P_2 P_j1 A 300 100 130
[OPTIONS]
Units LPS"""


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("catalog.csv", "diameter_mm,cost_per_m\n100,10\n150,20"), min_pressure="20m")


def test_a_joint_has_no_limits_of_its_own(problem, write):
    model = write("net.inp", SPLIT)
    assert eo.check(model, problem).feasible
    assert eo.size(model, problem).feasible


def test_a_joint_that_is_named_is_judged(problem, write):
    by_row = problem.replace(limits=write("limits.csv", "node,min_pressure_m\nP_j1,20"))
    as_hydrant = problem.replace(cases=[{"name": "fire", "fire_flow": "1 l/s", "fire_nodes": ["P_j1"]}])
    for named in (by_row, as_hydrant):
        assert [x.element for x in eo.check(write("net.inp", SPLIT), named).violations] == ["P_j1"]


def test_a_design_with_a_pump_can_be_sized_again(problem, write, tmp_path):
    pumped = problem.replace(min_pressure="45m", pump={"max_head": "15m", "price_per_m": 100})
    assert eo.size(write("net.inp", SPLIT), pumped, tmp_path / "sized.inp").added_head_m > 5
    assert eo.size(tmp_path / "sized.inp", problem.replace(min_pressure="45m")).feasible
    assert any("already has the pump" in text for text in eo.size(tmp_path / "sized.inp", pumped).warnings)
