"""A pump at rest holds its shut-off head, whatever status EPANET gives it."""

import pytest

import epanet_opt as eo

PUMPED = """[JUNCTIONS]
A 13.27 0
B 21.79 5.5
C 22.25 2.1
[RESERVOIRS]
R 65.32
[PIPES]
P1 A B 470 125 120
P2 B C 203 125 120
P3 A C 654 200 120
[PUMPS]
U R A HEAD duty
[CURVES]
duty {} 16.8
[OPTIONS]
Units LPS"""


@pytest.mark.parametrize("duty_lps", [8, 15, 26.47, 40, 90])
@pytest.mark.parametrize("spare_m", [-0.1, 0.1])
def test_static_pressure_behind_a_pump_is_judged(duty_lps, spare_m, write):
    most_m = 65.32 + 4 / 3 * 16.8 - 13.27 + spare_m
    static = {"name": "static", "demand_multiplier": 0, "max_pressure": f"{most_m}m"}
    problem = eo.Problem(catalog=write("catalog.csv", "diameter_mm,cost_per_m\n125,30\n200,40"), cases=[static])
    result = eo.check(write("net.inp", PUMPED.format(duty_lps)), problem)
    assert [(x.limit, x.element) for x in result.violations] == [("max_pressure", "A")] * (spare_m < 0)


@pytest.mark.parametrize("bore_mm", [102, 125, 185])
@pytest.mark.parametrize("spare_m", [-0.1, 0.1])
def test_a_curve_that_starts_above_zero_flow_is_extended_to_rest(bore_mm, spare_m, write):
    text = PUMPED.replace("duty {} 16.8", "duty 10 50\nduty 15 42\nduty 20 32\nduty 30 10")
    static = {"name": "static", "demand_multiplier": 0, "max_pressure": f"{65.32 + 66 - 13.27 + spare_m}m"}
    problem = eo.Problem(catalog=write("catalog.csv", "diameter_mm,cost_per_m\n125,30\n200,40"), cases=[static])
    result = eo.check(write("net.inp", text.replace(" 125 ", f" {bore_mm} ")), problem)
    assert [(x.limit, x.element) for x in result.violations] == [("max_pressure", "A")] * (spare_m < 0)
