import numpy as np
import pytest
from helpers import (
    CATALOG,
    CLEAN,
    FORMS,
    TWO_LOOP,
    VINANI,
    clean_with,
    epanet_pressures_m,
    network,
    press_ctrl_c_at,
    random_network,
)

import epanet_opt as eo
from epanet_opt.epanet import simulate
from epanet_opt.network import bore_area_m2
from epanet_opt.proposers.local import search


@pytest.fixture
def catalog(write):
    return write("c.csv", CATALOG)


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [
        {"min_pressure": 38},
        {"min_pressure": 25, "max_pressure": 48},
        {"min_pressure": 20, "min_velocity": 0.35, "max_velocity": 1.3},
        {"min_pressure": 20, "max_head_loss": "6m/km"},
    ],
)
def test_the_search_finds_what_enumeration_proves(limits, catalog, monkeypatch):
    problem = eo.Problem(catalog=catalog, **limits)
    proven = eo.size(CLEAN, problem)
    monkeypatch.setattr(search, "_MOST_TO_ENUMERATE", 0)
    found = eo.size(CLEAN, problem, max_evaluations=10_000)
    assert (proven.proven, found.proven, found.cost) == ("optimal", None, pytest.approx(proven.cost))
    model, run = found.network, simulate(found.network)
    pressure_m, speed = epanet_pressures_m(model), abs(run.flow_m3_s[0]) / bore_area_m2(model.diameter_m)
    assert limits["min_pressure"] <= pressure_m.min() <= pressure_m.max() <= limits.get("max_pressure", np.inf)
    assert limits.get("min_velocity", 0) <= speed.min() <= speed.max() <= limits.get("max_velocity", np.inf)
    gradient = abs(run.head_m[0, model.start_node] - run.head_m[0, model.end_node]) / model.length_m
    assert gradient.max() <= 0.006 or "max_head_loss" not in limits


@pytest.mark.slow
@pytest.mark.parametrize(
    "devices",
    [
        ("pump3", "PRV", "CV"),
        ("pump_power", "FCV", "full_tank"),
        ("PSV", "TCV", "leakage"),
        ("GPV", "pump_table", "control", "closed"),
    ],
)
def test_networks_with_devices(devices, catalog):
    model = network(random_network(5, "GPM", "D-W", devices))
    result = eo.size(model, eo.Problem(catalog=catalog, min_pressure="30m"), max_evaluations=15_000)
    assert epanet_pressures_m(result.network).min() >= 30
    assert result.cost < 0.7 * result.existing_cost


def test_pressure_driven_demand_must_be_met_in_full(catalog):
    text = clean_with("[OPTIONS]", "Demand Model PDA", "Minimum Pressure 10", "Required Pressure 40")
    result = eo.size(network(text), eo.Problem(catalog=catalog, min_pressure=15))
    assert simulate(result.network).flow_m3_s[0, 0] == pytest.approx(0.04, rel=1e-4)
    assert not eo.check(FORMS / "pressure_driven.inp", eo.Problem(catalog=catalog, min_pressure=15)).feasible


@pytest.mark.slow
def test_the_same_seed_and_budget_give_the_same_design_on_any_number_of_jobs():
    results = [eo.size(*VINANI, max_evaluations=30_000, seed=4, jobs=jobs) for jobs in (1, 3)]
    assert results[0].network.source == results[1].network.source
    assert results[0].evaluations == results[1].evaluations <= 33_000


@pytest.mark.slow
def test_infeasible_says_whether_it_is_proven():
    problem = eo.Problem.load(TWO_LOOP[1])
    proven, unknown = (eo.size(TWO_LOOP[0], problem.replace(min_pressure=p), max_evaluations=5000) for p in (46, 44))
    assert (proven.feasible, proven.proven, unknown.feasible, unknown.proven) == (False, "infeasible", False, None)
    assert (proven.violations[0].element, proven.violations[0].bound) == ("6", 46)


@pytest.mark.slow
def test_a_design_that_epanet_rejects_is_repaired(monkeypatch):
    from dataclasses import replace

    from epanet_opt.verification import verdict as verification

    def harsher(*given, **named):
        run = real(*given, **named)
        return replace(run, head_m=run.head_m - 0.5)

    real = verification.solve_scenarios
    monkeypatch.setattr(verification, "solve_scenarios", harsher)
    result = eo.size(*TWO_LOOP, max_evaluations=40_000)
    assert result.feasible
    assert epanet_pressures_m(result.network).min() >= 30.5


def test_ctrl_c_keeps_the_best_design(monkeypatch, tmp_path):
    press_ctrl_c_at(monkeypatch, search, "run_task", call=4)
    result = eo.size(*TWO_LOOP, tmp_path / "s.inp")
    assert result.interrupted
    assert eo.check(tmp_path / "s.inp", TWO_LOOP[1]).cost == result.cost < 500_000
