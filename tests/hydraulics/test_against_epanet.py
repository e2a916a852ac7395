import numpy as np
import pytest
from helpers import DEVICES, VINANI, network, random_network

import epanet_opt as eo
from epanet_opt.epanet import simulate
from epanet_opt.epanet.engines import installed_network, package_folder
from epanet_opt.units import FLOW_PER_CFS

UNITS, LAWS = list(FLOW_PER_CFS), ("H-W", "D-W", "C-M")
BROKEN = ("Net1broken.inp", "bad_syntax.inp", "bad_values.inp")
CORPUS = [
    path for name in ("epyt", "wntr") for path in sorted(package_folder(name).rglob("*.inp")) if path.name not in BROKEN
]
ALL_CUT_OFF = ("conditional_controls_2", "control_comb")  # No open link reaches a demand at the start.
#: Placeholder diameters; two engines that disagree with each other; and EPANET not converging.
NO_REFERENCE = ("gessler1985", "hanoi-exeter", "anytown-exeter", "ky11", "Richmond_standard", *ALL_CUT_OFF)


def assert_agrees(text):
    model = network(text)
    ours, theirs = eo.Solver(model, 1e-8).solve(), simulate(model)
    assert ours.converged
    assert theirs.converged.all()
    assert ours.head_m == pytest.approx(theirs.head_m[0], abs=1e-3)
    assert ours.flow_m3_s == pytest.approx(theirs.flow_m3_s[0], abs=1e-5)


@pytest.mark.parametrize("headloss", LAWS)
@pytest.mark.parametrize("unit", UNITS)
def test_every_unit_and_friction_law(unit, headloss):
    assert_agrees(random_network(UNITS.index(unit), unit, headloss))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("device", DEVICES)
def test_every_device(device, seed):
    number = 4 * DEVICES.index(device) + seed
    assert_agrees(random_network(number, UNITS[number % 11], LAWS[number % 3], [device]))


@pytest.mark.parametrize("seed", range(24))
def test_many_devices_together(seed):
    devices = np.random.default_rng(seed).choice(DEVICES, 9, replace=False)
    assert_agrees(random_network(seed, UNITS[seed % 11], LAWS[seed % 3], devices))


@pytest.mark.slow
@pytest.mark.parametrize("path", CORPUS, ids=lambda path: path.stem)
def test_installed_networks_agree_and_round_trip(path, tmp_path):
    model = eo.read_inp(path)
    eo.write_inp(model, tmp_path / "copy.inp")
    assert (tmp_path / "copy.inp").read_bytes() == path.read_bytes()
    verdicts = eo.validate(model).tables["comparisons"]["verdict"]
    assert "differs" not in verdicts
    assert "agrees" in verdicts or path.stem in NO_REFERENCE or not eo.network.graph.has_design(model)


@pytest.mark.parametrize("name", ["Net1.inp", "Net3.inp", "BWSN_Network_1.inp", "Richmond_skeleton.inp"])
@pytest.mark.parametrize("at", ["peak", "07:23"])
def test_later_instants(name, at):
    assert eo.validate(installed_network(name), at=at).tables["comparisons"]["verdict"] == ("agrees", "agrees")


def test_solve_at_takes_the_tank_level_of_that_time():
    model = eo.read_inp(installed_network("Net1.inp"))
    run = simulate(model)
    heads_m = eo.solve(model, at="14:00").tables["nodes"]["head_m"]
    assert heads_m == pytest.approx(run.head_m[run.time_s == 14 * 3600][0], abs=1e-3)


def test_vinani():
    assert eo.validate(VINANI[0]).agrees
