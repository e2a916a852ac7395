import pytest
from helpers import DATA, TWO_LOOP, warned

import epanet_opt as eo

FOLDER = DATA / "faults/sweep_stale"


@pytest.mark.slow
@pytest.mark.parametrize(("vary", "value", "warns"), [("min-pressure", 20, True), ("source-head", 100, False)])
def test_a_source_that_is_not_varied_draws_a_warning(vary, value, warns):
    problem = eo.Problem(catalog=FOLDER / "catalog.csv", min_pressure=10)
    result = eo.sweep(FOLDER / "net.inp", problem, vary=vary, values=[value], source="R")
    assert any("source 'R' has no effect" in text for text in result.warnings) == warns


def test_a_file_beyond_the_earlier_points_is_the_user_s(tmp_path):
    def sweep(values):
        return eo.sweep(*TWO_LOOP, tmp_path, vary="min-pressure", values=values, max_evaluations=500, jobs=1)

    sweep([20])
    (tmp_path / "point_2.inp").write_text("mine")
    sweep([25])
    with pytest.raises(eo.InputError, match=r"point_2\.inp already exists"):
        sweep([20, 25])
    assert (tmp_path / "point_2.inp").read_text() == "mine"


@pytest.mark.parametrize(("nodes", "warns"), [("234567", True), ("23456", False)])
def test_a_minimum_that_a_table_overrides_everywhere_draws_a_warning(nodes, warns, write):
    table = write("limits.csv", "node,min_pressure_m\n" + "".join(f"{node},20\n" for node in nodes))
    problem = eo.Problem.load(TWO_LOOP[1]).replace(limits=table)
    result = eo.sweep(TWO_LOOP[0], problem, vary="min-pressure", values=[20, 25], method="velocity")
    assert warned(result, "minimum pressure has no effect") == warns


def test_the_warnings_of_the_points_are_passed_on():
    problem = eo.Problem.load(TWO_LOOP[1]).replace(sizing={"min_segment": "6m"})
    result = eo.sweep(TWO_LOOP[0], problem, vary="min-pressure", values=[20, 200], method="velocity")
    assert "min_segment has no effect without --split." in result.warnings
    assert warned(result, "Point 2: No sizes can help")
