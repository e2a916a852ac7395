"""Pressure classes and `[pump]`, judged on the written file."""

from pathlib import Path

import numpy as np
import pytest
from helpers import network, sized

import epanet_opt as eo
from epanet_opt.decisions.prepare import add_twin
from epanet_opt.epanet import simulate
from epanet_opt.verification import writing

CLASSES = "name,diameter_mm,pressure_class_m,cost_per_m\nweak,100,60,10\nstrong,100,100,14\n"


def agrees_with_check(result, problem="problem.toml"):
    checked = eo.check("sized.inp", problem, original="net.inp")
    return result.feasible and checked.feasible and checked.cost == pytest.approx(result.cost)


def test_pipes_drawn_as_closed_placeholders_bear_the_pressure_that_reaches_them(sample):
    sample("class_closed_placeholder")
    result = sized()
    assert result.cost == 27_200
    assert agrees_with_check(result)


def test_a_control_that_raises_a_prv_raises_the_class(sample):
    sample("class_prv_control")
    result = sized()
    assert "16" in result.tables["changes"].by_id()["P2"]["product"]
    assert agrees_with_check(result)


ZONE = """[JUNCTIONS]
A 50 0
B 50 0
C 50 {demand}
[RESERVOIRS]
R {head}
[PIPES]
P1 R A 100 100 130
P2 B C 1000 100 130
{rest}
[TIMES]
Duration 2:00
[OPTIONS]
Units LPS
"""


@pytest.mark.parametrize(
    ("head", "demand", "rest", "product"),
    [
        (140, 1, "[VALVES]\nV A B 100 PRV 40", "weak"),
        (
            140,
            1,
            "[VALVES]\nV A B 100 PRV 40\n[RULES]\nRULE 1\nIF SYSTEM TIME > 9\nTHEN VALVE V STATUS IS OPEN",
            "strong",
        ),
        (60, 1, "[PUMPS]\nU A B HEAD c\n[CURVES]\nc 5 30", "weak"),
        (60, 1, "[PUMPS]\nU A B HEAD c PATTERN s\n[CURVES]\nc 5 30\n[PATTERNS]\ns 1 1 1 1.2", "strong"),
        (105, 1, "L A B 1 100 130", "weak"),
        (105, -8, "L A B 1 100 130", "strong"),
    ],
    ids=["PRV", "rule opens it", "pump", "speed pattern", "gravity", "inflow"],
)
def test_a_class_covers_whatever_the_model_can_do(head, demand, rest, product, write):
    problem = eo.Problem(catalog=write("c.csv", CLASSES), min_pressure=5, pipe_sets=[{"ids": ["P2"]}])
    result = eo.size(network(ZONE.format(head=head, demand=demand, rest=rest)), problem, max_evaluations=100)
    assert (result.feasible, result.tables["changes"]["product"]) == (True, (product,))


def test_classes_cover_the_shut_off_head_of_an_added_pump(sample):
    sample("pump_class")
    result = sized()
    assert result.tables["bill"]["item"] == ("100 PN10",)
    assert 60 < result.added_head_m * 4 / 3 < 100
    assert agrees_with_check(result)


def test_the_curve_of_an_added_pump_is_allowed_for_in_every_case(sample):
    sample("pump_cases_proof")
    result, lower = sized(), eo.check("lower.inp", "problem.toml")
    assert (result.proven, lower.feasible) == ("optimal", True)
    assert result.cost < lower.cost
    lifted_m = simulate(result.network).head_m[0, result.network.node_index["R_out"]] - 100
    assert result.cost_parts["energy"] == pytest.approx(9.81 * 0.010 * lifted_m * 4000 * 0.1 / 0.75, rel=1e-4)
    assert agrees_with_check(result)


def test_no_pump_is_bought_where_its_fixed_price_does_not_pay(sample):
    sample("pump_fixed_price")
    result = sized()
    assert (result.cost, result.added_head_m, result.proven) == (40_000, 0, "optimal")


def test_a_price_list_keeps_its_line(sample):
    sample("price_list_clipped")
    result = sized()
    (low_m, low), (high_m, high) = ((float(h[:-1]), p) for h, p in eo.Problem.load("problem.toml").pump.price_list)
    assert result.cost_parts["pump"] == pytest.approx(np.interp(result.added_head_m, [low_m, high_m], [low, high]))
    assert agrees_with_check(result)


def test_a_parallel_main_does_not_bypass_the_pump(sample):
    sample("pump_parallel")
    result, level = sized(), sized("level.toml")
    assert result.cost == pytest.approx(level.cost, rel=1e-5) == pytest.approx(56_452.79, rel=1e-5)
    assert agrees_with_check(level, "level.toml")


def test_split_pipes_drawn_towards_the_pump_stay_in_series(sample):
    sample("pump_split_reversed")
    result = sized(split=True)
    links = result.tables["links"].by_id()
    assert [(links[x]["from"], links[x]["to"]) for x in ("P1", "P1_2")] == [("J1", "P1_j1"), ("P1_j1", "R_out")]
    assert [links[x]["flow_m3_s"] for x in ("P1", "P1_2")] == pytest.approx([-0.02] * 2, rel=1e-4)
    assert result.added_head_m <= 62
    assert agrees_with_check(result)


def test_a_file_that_is_not_the_design_is_not_saved(sample, monkeypatch):
    sample("pump_parallel")
    monkeypatch.setattr(
        writing, "add_twin", lambda editor, pipe, name, size, *rest: add_twin(editor, pipe, name, 2 * size, *rest)
    )
    with pytest.raises(eo.EpanetOptError, match="differs from the design, in link P1_par"):
        sized()
    assert not Path("sized.inp").exists()
