"""What the GUI will show, at the accuracy that the file has."""

import pytest
from helpers import CATALOG, network, warned

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate


@pytest.mark.parametrize("count", [1, 60])
def test_a_limit_broken_at_the_accuracy_of_the_file_is_told_however_many_the_cases(count, write):
    model = network(
        "[JUNCTIONS]\nJ 0 20\n[RESERVOIRS]\nS 100\n[PIPES]\nA S J 2000 100 130\nB S J 50 80 130\n"
        "[OPTIONS]\nUnits LPS\nAccuracy 0.1"
    )
    loose_m, tight_m = (simulate(model, Engine.V2_2, tight=tight).head_m[0, 0] for tight in (False, True))
    assert loose_m > tight_m + 0.01
    cases = [{"name": f"high {n}", "demand_multiplier": 2} for n in range(count)]
    limits = {"min_pressure": 5, "max_pressure": (loose_m + tight_m) / 2}
    result = eo.check(model, eo.Problem(catalog=write("c.csv", CATALOG), cases=cases, **limits))
    assert result.feasible and warned(result, "own accuracy")
