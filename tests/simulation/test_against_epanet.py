"""Whole simulations beside EPANET's."""

import numpy as np
import pytest
from helpers import clean_with, network
from towns import Town

import epanet_opt as eo
from epanet_opt.epanet import simulate
from epanet_opt.epanet.engines import installed_network
from epanet_opt.epanet.results import doubts
from epanet_opt.network import is_passing


def verdicts(model):
    return set(eo.validate(model, at="all").tables["comparisons"]["verdict"])


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 36))])
def test_random_towns(seed):
    model = network(Town(seed).text)
    runs = eo.Simulator(model, 1e-7).simulate_batch(extremes=True, series=True)
    run = simulate(model)
    if doubts(run):
        pytest.skip("neither engine is a reference")
    rows, hours = np.searchsorted(run.time_s, runs.time_s), run.step_s / 3600
    prices = [[x.energy_price * model.pattern_values(t)[x.price_pattern] for x in model.pumps] for t in run.time_s]
    pressure_m = (run.fed_head_m - model.elevation_m)[:, : model.n_junctions]
    running = is_passing(run.status[:-1, [pump.link for pump in model.pumps]])
    assert runs.converged[0]
    assert runs.tank_level_m[0] == pytest.approx(run.tank_level_m[rows], abs=0.005)
    assert runs.flow_m3_s[0] == pytest.approx(run.flow_m3_s[rows], abs=2e-4)
    assert runs.tank_end_m[0] == pytest.approx(run.tank_level_m[-1], abs=0.005)
    assert runs.tank_min_m[0] == pytest.approx(run.tank_level_m.min(axis=0), abs=0.005)
    assert runs.energy_kwh[0] == pytest.approx(hours @ run.power_kw, rel=0.002, abs=0.01)
    assert runs.energy_cost[0] == pytest.approx(hours @ (run.power_kw * prices), rel=0.002, abs=0.01)
    assert runs.demand_charge[0] == pytest.approx(2 * run.power_kw[:-1].sum(axis=1).max(), rel=0.002)
    assert runs.running_s[0] == pytest.approx(run.step_s[:-1] @ running, abs=30)
    assert list(runs.starts[0]) == list((running[1:] & ~running[:-1]).sum(axis=0))
    assert runs.inflow_m3[0, 0] == pytest.approx(
        -run.step_s @ run.flow_m3_s[:, [x.link for x in model.pumps]].sum(axis=1), rel=0.002, abs=0.1
    )
    is_fed = np.isfinite(runs.min_pressure_m[0])
    assert list(is_fed) == list(~(np.isnan(pressure_m).any(axis=0) & model.has_demand))
    assert runs.min_pressure_m[0, is_fed] == pytest.approx(np.nanmin(pressure_m, axis=0)[is_fed], abs=0.02)
    if is_fed.all():
        speed_m_s = abs(run.flow_m3_s[:, : model.n_pipes]).max(axis=0) / (np.pi / 4 * model.diameter_m**2)
        assert runs.max_pressure_m[0] == pytest.approx(np.nanmax(pressure_m, axis=0), abs=0.02)
        assert runs.max_velocity_m_s[0] == pytest.approx(speed_m_s, abs=0.01)


@pytest.mark.parametrize("name", ["Net1", "Net3", "Richmond_skeleton", "BWSN_Network_1"])
def test_installed_networks(name):
    assert verdicts(installed_network(f"{name}.inp")) == {"agrees"}


def test_a_tank_that_only_drains_by_hand():
    text = "[JUNCTIONS]\nA 0 10\n[TANKS]\nT 30 5 1 6 10 0\n[PIPES]\nP T A 100 200 130\n"
    text += "[TIMES]\nDuration 12\n[OPTIONS]\nUnits LPS"
    runs = eo.Simulator(network(text)).simulate_batch(series=[3600, 7200])
    assert runs.tank_level_m[0, :, 0] == pytest.approx([5 - 36 * hours / (25 * np.pi) for hours in (1, 2)], abs=1e-4)
    assert (runs.tank_end_m[0, 0], runs.min_pressure_m[0, 0]) == (pytest.approx(1, abs=1e-3), -np.inf)


def test_validate_sets_a_simulation_beside_both_engines(cli):
    status, result, _ = cli("validate", installed_network("Net1.inp"), "--at", "all", "--json")
    assert (status, [row["verdict"] for row in result["comparisons"]], len(result["levels"])) == (0, ["agrees"] * 2, 25)
    # EPANET's own energy report for Net1: 57.71 % of the day at 96.25 kW.
    assert list(result["energy"][0].values())[2:] == pytest.approx([0.5771 * 24 * 96.25] * 3, rel=2e-4)


def test_validate_sees_a_simulation_that_differs(monkeypatch):
    real = eo.Simulator.simulate_batch
    monkeypatch.setattr(eo.Simulator, "simulate_batch", lambda self, **keys: real(self, demand_factor=1.02, **keys))
    assert verdicts(installed_network("Net1.inp")) == {"differs"}
    assert verdicts(network(clean_with("[TIMES]", "Duration 2"))) == {"differs"}
