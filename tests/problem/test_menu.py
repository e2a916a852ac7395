import pytest

import epanet_opt as eo

MAIN = "[JUNCTIONS]\nJ 0 100\n[RESERVOIRS]\nR 100\n[PIPES]\nP R J 1000 {} 120\n[OPTIONS]\nUnits GPM"


@pytest.mark.parametrize("inches", ["4.92125984252", "4.92125984251", "6"])
def test_keeping_a_pipe_beats_buying_its_like_whichever_way_units_round(inches, write):
    catalog = write("catalog.csv", "diameter_mm,cost_per_m\n125,30\n152.4,40\n")
    problem = eo.Problem(catalog=catalog, min_pressure="20m", pipe_sets=[{"actions": ["keep", "replace"]}])
    result = eo.size(write("net.inp", MAIN.format(inches)), problem)
    assert (result.feasible, result.cost) == (True, 0)
