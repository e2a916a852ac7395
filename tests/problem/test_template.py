"""What `init` writes."""

import pytest

import epanet_opt as eo
from epanet_opt.epanet.engines import installed_network

MAIN = "[JUNCTIONS]\nA 0 30\n[RESERVOIRS]\nR {}\n[PIPES]\nP R A 100 {} 130\n[OPTIONS]\nUnits LPS"


#: 30 L/s runs at 0.73 m/s in 228.6 mm, 3.82 m/s in 100 mm, and 15 m/s in 50 mm, where it loses 400 m.
@pytest.mark.parametrize(
    ("head_m", "bore_mm", "limits"),
    [
        (50, 228.6, ("20m", "2.5m/s")),
        (12.3, 228.6, ("11m", "2.5m/s")),
        (50, 100, ("20m", "3.9m/s")),
        (50, 50, ("20m", "2.5m/s")),
    ],
)
def test_the_limits_are_usual_or_those_of_a_sound_model(head_m, bore_mm, limits, write, tmp_path):
    model = write("net.inp", MAIN.format(head_m, bore_mm))
    path, catalog = eo.init(model, tmp_path / "start").files
    problem = eo.Problem.load(path)
    assert (problem.min_pressure, problem.max_velocity) == limits
    assert f"\n{bore_mm:g}," in catalog.read_text()
    assert eo.check(model, problem).feasible == (bore_mm > 50)


def test_a_pumped_model_gets_energy_and_keeps_its_dummy_links(tmp_path):
    model = installed_network("Net3.inp")
    path, catalog = eo.init(model, tmp_path).files
    problem = eo.Problem.load(path)
    assert (problem.energy.price, problem.prices.life_years) == (0.12, 20)
    assert set(problem.pipe_sets[1].ids) == {"20", "40", "50", "330", "333"} and "\n99," not in catalog.read_text()
    assert eo.check(model, problem).feasible
