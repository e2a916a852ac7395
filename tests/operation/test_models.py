"""Dispatch of models, judged by running the written file in EPANET."""

import numpy as np
import pytest
from helpers import CLEAN, EXAMPLES, epanet_pressures_m, network

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate
from epanet_opt.epanet.engines import installed_network
from epanet_opt.inp.variations import with_demand_factor
from epanet_opt.network import Status

PROBLEM = eo.DispatchProblem.load(EXAMPLES / "net3/dispatch.toml")
TWO_SOURCES = """[JUNCTIONS]
town 10 30
a 10 0
b 10 0
[RESERVOIRS]
cheap 80
dear 10
[TANKS]
T 50 3 0 6 20 0
[PIPES]
1 cheap a 100 200 130
2 b town 100 200 130
3 T town 200 250 130
4 T town 200 50 130
[PUMPS]
P dear town HEAD c PATTERN on
[VALVES]
V a b 200 FCV 40
[PATTERNS]
on 1
[CURVES]
c 40 45
[RULES]
RULE mixed
IF TANK T LEVEL ABOVE 5.5
THEN PUMP P STATUS IS CLOSED
AND PIPE 4 STATUS IS CLOSED
RULE pump_only
IF TANK T LEVEL BELOW 1
THEN PUMP P STATUS IS OPEN
[ENERGY]
Global Price 0.1
[OPTIONS]
Units LPS
[END]
"""


def assert_holds(model, pressure_m=20):
    level_m = simulate(model).tank_level_m
    assert epanet_pressures_m(model)[:, model.has_demand].min() >= pressure_m
    assert (level_m[-1] >= level_m[0] - 0.05).all()
    assert (level_m > [tank.min_level_m for tank in model.tanks]).all()


@pytest.mark.slow
def test_net3(tmp_path):
    result = eo.dispatch(None, PROBLEM, tmp_path / "plan.inp")
    written = eo.read_inp(tmp_path / "plan.inp")
    assert_holds(written)
    run = simulate(written, Engine.V2_2, tight=False)
    price = np.where((run.time_s % 86400 < 6 * 3600) | (run.time_s % 86400 >= 22 * 3600), 0.08, 0.2)
    assert result.cost == pytest.approx(price * run.step_s / 3600 @ run.power_kw.sum(axis=1), rel=1e-3)
    assert result.existing_cost == pytest.approx(332.16, abs=0.01)
    assert result.cost < 0.7 * result.existing_cost
    assert result.estimated_cost == pytest.approx(result.cost, rel=0.03)
    assert len(result.superseded) == 6
    assert {control.trigger for control in written.controls} == {"time"}
    kept = [line for line in installed_network("Net3.inp").read_bytes().splitlines() if not line.startswith(b"Link ")]
    assert set(kept) <= set(written.source.splitlines())


@pytest.mark.slow
def test_a_limit_on_starts_and_a_demand_margin():
    result = eo.dispatch(installed_network("Net1.inp"), PROBLEM.replace(max_starts=1, demand_margin=0.1))
    assert result.feasible
    assert_holds(with_demand_factor(result.network, 1.1))
    running = simulate(result.network).status[:, -1] != Status.CLOSED
    assert (running[1:] & ~running[:-1]).sum() <= 1


@pytest.mark.slow
def test_the_cheap_source_gives_all_it_can_and_only_superseded_rules_go():
    sources = [{"id": "cheap", "max_flow": 20, "fee": 0.01, "valve": "V"}, {"id": "dear", "fee": 0.5}]
    result = eo.dispatch(
        network(TWO_SOURCES), eo.DispatchProblem(sources=sources, min_pressure=20, demand_nodes_only=True)
    )
    assert_holds(result.network)
    run = simulate(result.network)
    assert run.time_s[-1] == 86400
    assert 0.97 * 1728 < run.flow_m3_s[:, 0] @ run.step_s <= 1728.2
    assert np.median(result.tables["marginal_costs"]["cost_per_m3"]) == pytest.approx(0.516, abs=0.01)
    text = result.network.source.decode()
    assert "ABOVE 5.5\n;THEN PUMP P STATUS IS CLOSED\nTHEN PIPE 4 STATUS IS CLOSED\n;RULE pump_only" in text
    assert "\nP dear town HEAD c\n" in text


@pytest.mark.slow
def test_a_demand_that_the_pump_cannot_meet_is_explained(tmp_path):
    result = eo.dispatch(installed_network("Net1.inp"), PROBLEM.replace(demand_multiplier=2), tmp_path / "plan.inp")
    assert not result.feasible
    assert "pump 9 runs all the time" in result.findings
    assert set(result.tables["shortfalls"]["node"]) == {"2"}
    assert not list(tmp_path.iterdir())


def test_nothing_to_schedule_or_to_price():
    with pytest.raises(eo.InputError, match="nothing to schedule"):
        eo.dispatch(CLEAN, eo.DispatchProblem(sources=[{"id": "R1", "fee": 1}]))
    with pytest.raises(eo.InputError, match="Nothing has a price"):
        eo.dispatch(installed_network("Net1.inp"), eo.DispatchProblem())
