"""Files that the EPANET 2.2 GUI reads in its own way. What it does is known from its source; it is not run."""

import pytest
from helpers import DATA, network, warned

import epanet_opt as eo

MODEL = """[JUNCTIONS]
J1 0 0
J2 0 5 day
J3 0 5
[RESERVOIRS]
R 10
[TANKS]
T 40 2 0 4 8 0
[PIPES]
P1 J1 T 100 200 130
007 T J2 100 200 130
[PUMPS]
PU R J1 HEAD C SPEED 0.9
[VALVES]
V J2 J3 150 PRV 30 0
[CURVES]
C 40 45
shape 0 0
shape 4 200
[PATTERNS]
day 0.5 1.5
[TIMES]
Duration 6
[OPTIONS]
Units LPS
"""
RULE = "[RULES]\nRULE 1\nIF TANK T LEVEL ABOVE 3\nTHEN PUMP PU STATUS IS CLOSED\n"


def about_the_gui(text):
    return [warning for warning in network(text).warnings if "the EPANET 2.2 GUI" in warning]


def test_solve_warns_that_kilopascals_become_metres():
    result = eo.solve(DATA / "faults/gui_pressure_kpa/net.inp")
    assert result.tables["nodes"]["pressure_m"][2] == pytest.approx(39.49, abs=0.01)
    assert warned(result, "GUI ignores the option Pressure", "in m, not in kpa")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gui_roughness_section", "GUI obeys [ROUGHNESS], which we and the engines ignore"),
        ("gui_rule_timestep", "GUI ignores Rule Timestep, and so tests the rules every 00:06, not every 00:00:30"),
    ],
)
def test_check_warns_of_what_the_gui_will_do(name, words, sample):
    sample(name)
    result = eo.check("net.inp", eo.Problem(catalog="catalog.csv", min_pressure="30m", demand_nodes_only=True))
    assert result.feasible
    assert warned(result, words)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("[JUNCTIONS]\nj3 0 1\n[PIPES]\nP3 J3 j3 10 100 130", "J3 = j3"),
        ("[PATTERNS]\nDAY 2 2", "day = DAY"),
        ("[CURVES]\nc 10 10", "C = c"),
        ("[PIPES]\np1 J1 T 100 200 130\n[STATUS]\np1 Closed", "P1 = p1"),
        ("[PIPES]\nP1,5 J1 T 100 200 130", "misreads the rows of P1,5"),
        ("Pressure KPA", "in m, not in kpa"),
        ("Units GPM\nPressure METERS", "in psi, not in m"),
        ("[ROUGHNESS]\np1 70", "roughness of P1"),
        ("[ROUGHNESS]\nP1 130", "roughness of P1"),
        ("[PIPES]\n4 J1 T 9 99 130\n5 J1 T 9 99 130\n8 J1 T 9 99 130\n[ROUGHNESS]\n1 6 70", "of 4, 5 from"),
        (RULE + "[TIMES]\nRule Timestep 0:01", "every 00:06, not every 00:01"),
        ("[TIMES]\nHydraulic Timestep 0:00:30", "drops the seconds from Hydraulic Timestep"),
        ("[STATUS]\nPU Open", "starts PU"),
        ("[STATUS]\nV Closed\nV 25", "starts V"),
        ("[STATUS]\n007 Closed", "starts 007"),
        ("[PIPES]\nP2 J1 T 100 200 130 0 Closed old", "status of P2"),
        ("[DEMANDS]\nJ2 4", "[JUNCTIONS] gives J2"),
        ("[TANKS]\nU 40 2 0 4 8 0 shape YES\n[PIPES]\nP2 J1 U 100 200 130", "refuse to run U"),
        ("[LEAKAGE]\nP1 1 0", "does not know [LEAKAGE]"),
        ("[CONTROLS]\nLINK P1 CLOSED AT TIME 2 DISABLED", "does not know DISABLED"),
    ],
)
def test_a_difference_is_named(more, words):
    assert any(words in warning for warning in about_the_gui(MODEL + more))


@pytest.mark.parametrize(
    "more",
    [
        "",
        "[PIPES]\np1 J1 T 100 200 130",
        "[PIPES]\nj1 J1 T 100 200 130",
        "Pressure METERS",
        "[ROUGHNESS]\n;P1 70",
        "[TIMES]\nRule Timestep 0:01",
        RULE + "[TIMES]\nRule Timestep 0:06",
        RULE + "[TIMES]\nPattern Timestep 0:30\nRule Timestep 0:03",
        "[STATUS]\nPU 0.8\nV 25\nP1 Closed",
        "[STATUS]\nPU Closed\nV Open",
        "[PIPES]\nP2 J1 T 100 200 130 0 Open old",
        "[DEMANDS]\nJ2 4 day\nJ3 2",
        "[DEMANDS]\nJ2 4\nJ2 1",
    ],
)
def test_nothing_is_said_where_the_result_is_the_same(more):
    assert about_the_gui(MODEL + more) == []


def test_the_unit_of_pressure_does_not_matter_if_the_file_states_none():
    assert about_the_gui(MODEL.replace("PRV", "TCV") + "Pressure KPA") == []
