"""What junctions without demand are held to."""

import pytest

import epanet_opt as eo

#: Just 10 L/s flows, so by Hazen-Williams S loses 0.27 m at 200 mm, 1.07 m at 150 mm and 2.61 m at 125 mm.
SUCTION = """[JUNCTIONS]
S {} 0
A 0 10
[RESERVOIRS]
R 0
[PIPES]
P R S 350 {} 120
[PUMPS]
U S A HEAD duty
[CURVES]
duty 10 40
[OPTIONS]
Units LPS"""


@pytest.mark.parametrize("ground_m", [2, -0.5])
@pytest.mark.parametrize(("bore_mm", "holds"), [(150, True), (125, False)])
def test_a_pump_s_inlet_may_fall_a_metre(ground_m, bore_mm, holds, write):
    catalog = write("c.csv", "diameter_mm,cost_per_m\n125,1\n150,2\n200,3")
    problem = eo.Problem(catalog=catalog, min_pressure="10m", demand_nodes_only=True)
    original = write("original.inp", SUCTION.format(ground_m, 200))
    assert eo.check(write("net.inp", SUCTION.format(ground_m, bore_mm)), problem, original=original).feasible == holds
