"""What is said when no size can mend a limit, and where a limit comes from that the user never set."""

import pytest
from helpers import CATALOG, network, warned

import epanet_opt as eo

RING = """[JUNCTIONS]
IN 0 0
A 0 5
B 10 5
C 0 5
[RESERVOIRS]
R 60
[PIPES]
P1 A B 300 150 130
P2 B C 300 150 130
P3 C A 300 150 130
P4 IN A 300 150 130
P5 IN C 900 150 130
P6 A B 700 150 130
P7 B C 700 150 130
P8 C A 700 150 130
P9 IN B 900 150 130
{}
[OPTIONS]
Units LPS"""
SIZED = [{"ids": [f"P{number}" for number in range(1, 10)]}]


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="30m", pipe_sets=SIZED, demand_nodes_only=True)


@pytest.mark.parametrize(
    ("feed", "keys", "cause"),
    [
        ("[VALVES]\nV R IN 200 PRV 35", {}, "set by PRV V"),
        ("OLD R IN 2000 110 130", {}, "pipe OLD loses"),
        ("M R IN 2000 110 130", {"pipe_sets": [{}], "min_pressure": "49.5m"}, "pipe M still loses"),
        ("OLD R IN 20 110 130", {"max_velocity": "1m/s"}, "Pipe OLD carries 15.00 LPS, and is not among"),
        (
            "[PUMPS]\nU R IN HEAD c\n[CURVES]\nc 15 10",
            {"min_pressure": "65m"},
            "fed from R, at a head of 60.00 m, through",
        ),
    ],
)
def test_the_cause_is_named_without_spending_the_budget(feed, keys, cause, problem):
    feed = feed.replace("[VALVES]\nV R IN", "M R X 1 300 130\n[JUNCTIONS]\nX 0 0\n[VALVES]\nV X IN")
    result = eo.size(network(RING.format(feed)), problem.replace(**keys), max_evaluations=10**8)
    assert not result.feasible and result.evaluations < 10**6
    assert warned(result, "the search was cut short", cause)


def test_a_floor_says_where_it_comes_from(problem):
    text = RING.format("M R IN 100 300 130\nUP B H 100 {} 130\n[JUNCTIONS]\nH 59 0")
    before, after = network(text.format(100)), network(text.format(100).replace("100 300 130", "100 90 130"))
    (violation,) = eo.check(after, problem, original=before).violations
    assert violation.element == "H" and "demand_nodes_only" in violation.describe(after.units)


def test_full_demand_says_where_it_comes_from(problem):
    model = network(RING.format("M R IN 100 300 130") + "\nDemand Model PDA\nRequired Pressure 55")
    assert "Required Pressure" in eo.check(model, problem).violations[0].describe(model.units)


def test_an_action_that_a_pipe_cannot_take_is_skipped(problem, write):
    catalog = write("d.csv", "diameter_mm,cost_per_m,roughness,cleaning_cost_per_m\n150,20,130,5\n200,30,130,6")
    stated = problem.replace(catalog=catalog, pipe_sets=[{"actions": ["parallel", "clean"]}])
    result = eo.size(network(RING.format("M R IN 100 300 130 0 CV")), stated, max_evaluations=500)
    assert result.cost == 0 and warned(result, "No main is laid beside M") and warned(result, "M cannot be cleaned")


def test_a_junction_without_demand_that_blocks_the_design_is_pointed_out(problem):
    model = network(RING.format("M R IN 20 110 130\nUP B H 9 100 130\n[JUNCTIONS]\nH 50 0"))
    assert warned(eo.size(model, problem.replace(demand_nodes_only=False)), "H has no demand")
