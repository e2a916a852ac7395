"""A front from before a class was known still opens, and its members are judged by that class."""

import pytest

import epanet_opt as eo

MAIN = "[JUNCTIONS]\nA 0 10\n[RESERVOIRS]\nR 80\n[PIPES]\nP R A 500 100 130\n[OPTIONS]\nUnits LPS"
CATALOG = "name,diameter_mm,cost_per_m\nsmall weak,100,10\nsmall strong,100,15\nlarge weak,150,20\n"


@pytest.mark.slow
def test_members_take_a_stronger_product_or_fail(write, tmp_path):
    problem, folder = eo.Problem(catalog=write("catalog.csv", CATALOG), min_pressure="10m"), tmp_path / "front"
    front = eo.pareto(write("net.inp", MAIN), problem, folder, max_evaluations=200, jobs=1)
    assert list(front.tables["front"]["cost"]) == [5000, 10_000]
    (stored,) = (folder / "inputs").glob("*catalog.csv")
    stored.write_text(CATALOG.replace("weak", "PN 6").replace("strong", "PN 10"))
    small, large = eo.pick(folder, member=1), eo.pick(folder, member=2)
    assert (small.feasible, small.cost) == (True, 7500)
    assert [x.limit for x in large.violations] == ["pressure_class"]
