import pytest
from helpers import DATA, TWO_LOOP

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
