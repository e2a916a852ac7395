"""A model that is open in EPyT gives the same answers as its file."""

import contextlib
import shutil
from dataclasses import astuple

import pytest
from helpers import DEVICES, FORMS, clean_with, hazen_williams_m, random_network

import epanet_opt as eo
from epanet_opt.epanet import simulate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning:epyt")]


@contextlib.contextmanager
def opened(path):
    from epyt import epanet

    model = epanet(str(path), display_msg=False, display_warnings=False)
    try:
        yield model
    finally:
        model.unload()


def as_seen(model):
    """Return the network that the public functions take a model for."""
    return eo.solve(model).network


def test_an_emitter_keeps_its_flow_when_pressure_is_in_kpa(sample):
    sample("epyt_emitter_kpa")
    with opened("net.inp") as model:
        flow_m3_s = eo.solve(model).tables["links"]["flow_m3_s"][0]
    pressure_m = 50 - hazen_williams_m(1000, flow_m3_s, 0.1)
    assert flow_m3_s == pytest.approx(0.002 * pressure_m**0.5, rel=1e-4)
    assert flow_m3_s == pytest.approx(0.01068, abs=1e-5)


def test_a_rule_on_the_time_to_fill_acts_as_in_the_file(sample):
    sample("epyt_filltime_rule")
    with opened("net.inp") as model:
        seen = as_seen(model)
    assert seen.rules[0].premises[0].value == 2 * 3600
    assert simulate(seen).flow_m3_s == pytest.approx(simulate(eo.read_inp("net.inp")).flow_m3_s)


def test_a_pump_keeps_its_kilowatts(sample):
    sample("epyt_kw_pump")
    with opened("net.inp") as model:
        result = eo.size(model, eo.Problem(catalog="catalog.csv", min_pressure="30m"), max_evaluations=500, jobs=1)
    assert result.network.pumps[0].power_kw == pytest.approx(8)
    assert (result.feasible, result.cost) == (True, 18_000)


def test_a_power_that_was_set_in_epyt_is_in_kilowatts_too(sample):
    sample("epyt_kw_pump")
    with opened("net.inp") as model:
        model.api.ENsetlinkvalue(model.getLinkIndex("PU"), model.ToolkitConstants.EN_PUMP_POWER, 12)
        assert as_seen(model).pumps[0].power_kw == pytest.approx(12)


@pytest.mark.parametrize(
    ("seed", "flow_unit", "headloss", "pressure_unit"),
    [(0, "LPS", "H-W", "KPA"), (1, "GPM", "D-W", "FEET"), (2, "CMS", "C-M", "METERS"), (3, "MGD", "H-W", "PSI")],
)
def test_every_device_keeps_its_values_in_any_units(write, seed, flow_unit, headloss, pressure_unit):
    text = random_network(seed, flow_unit, headloss, DEVICES)
    path = write("net.inp", text.replace("[OPTIONS]\n", f"[OPTIONS]\nPressure {pressure_unit}\n"))
    from_file = eo.solve(path)
    with opened(path) as model:
        from_epyt = eo.solve(model)
    for name in ("diameter_m", "roughness", "setting", "emitter_m3_s", "leak_m3_s"):
        assert getattr(from_epyt.network, name) == pytest.approx(getattr(from_file.network, name), rel=1e-5), name
    assert from_epyt.tables["nodes"]["head_m"] == pytest.approx(from_file.tables["nodes"]["head_m"], abs=1e-3)


def test_controls_and_rules_keep_their_second(write):
    controls = "[CONTROLS]\nLINK P5 CLOSED AT TIME 0:20\nLINK P5 OPEN AT TIME 4:05\nLINK P7 OPEN AT CLOCKTIME 7:10 PM"
    rules = "[RULES]\nRULE 1\nIF SYSTEM TIME > 1:25\nAND SYSTEM CLOCKTIME < 3:50 PM\nTHEN PIPE P7 STATUS IS CLOSED"
    path = write("net.inp", clean_with(controls, rules))
    from_file = eo.read_inp(path)
    with opened(path) as model:
        seen = as_seen(model)
    assert [control.level for control in seen.controls] == [control.level for control in from_file.controls]
    for premise, expected in zip(seen.rules[0].premises, from_file.rules[0].premises, strict=True):
        assert astuple(premise) == pytest.approx(astuple(expected), abs=0.5)


def test_ids_with_spaces_are_refused(tmp_path):
    path = shutil.copy(FORMS / "quoted_ids.inp", tmp_path)
    with opened(path) as model, pytest.raises(eo.InputError, match=r"IDs with spaces: .*Mill Lane"):
        eo.solve(model)


def test_a_model_that_was_unloaded_is_refused(write):
    with opened(write("net.inp", clean_with())) as model:
        pass
    with pytest.raises(eo.InputError, match="unloaded"):
        eo.solve(model)
