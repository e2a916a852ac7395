import pytest
from helpers import DATA

import epanet_opt as eo

FOLDER = DATA / "faults/sweep_stale"


@pytest.mark.slow
@pytest.mark.parametrize(("vary", "value", "warns"), [("min-pressure", 20, True), ("source-head", 100, False)])
def test_a_source_that_is_not_varied_draws_a_warning(vary, value, warns):
    problem = eo.Problem(catalog=FOLDER / "catalog.csv", min_pressure=10)
    result = eo.sweep(FOLDER / "net.inp", problem, vary=vary, values=[value], source="R")
    assert any("source 'R' has no effect" in text for text in result.warnings) == warns
