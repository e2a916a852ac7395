import pickle

import numpy as np
import pytest
from helpers import CLEAN, DEVICES, hazen_williams_m, network, random_network
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.epanet import simulate, solve_scenarios
from epanet_opt.hydraulics import Solver, head_losses
from epanet_opt.network import LinkKind, demands_at
from epanet_opt.network.scenario import Scenario


def designs(model, count, seed=0):
    return model.diameter_m * np.random.default_rng(seed).uniform(0.4, 1.6, (count, model.n_pipes))


@given(st.integers(0, 10_000), st.integers(1, 40), st.sampled_from(["H-W", "D-W"]))
def test_a_batch_gives_each_design_the_result_it_gets_alone(seed, count, headloss):
    model = network(
        random_network(seed, "LPS", headloss, np.random.default_rng(seed).choice(DEVICES, seed % 8, replace=False))
    )
    solver, diameter_m = eo.Solver(model), designs(model, count, seed)
    batch = solver.solve_batch(diameter_m)
    for i in range(count):
        alone = solver.solve(diameter_m[i])
        assert alone.iterations == batch.iterations[i]
        assert np.array_equal(alone.head_m, batch.head_m[i])
        assert np.array_equal(alone.flow_m3_s, batch.flow_m3_s[i])


@given(st.integers(0, 10_000))
def test_mass_and_energy_balance(seed):
    model = network(random_network(seed).replace(" 3 Open", " 0 Open"))
    diameter_m = designs(model, 1, seed)[0]
    state = eo.Solver(model, 1e-8).solve(diameter_m)
    assert model.outflow_m3_s(state.flow_m3_s)[: model.n_junctions] == pytest.approx(model.demands.base_m3_s, abs=1e-10)
    loss_m = np.sign(state.flow_m3_s) * hazen_williams_m(
        model.length_m, abs(state.flow_m3_s), diameter_m, model.roughness
    )
    assert state.head_m[model.start_node] - state.head_m[model.end_node] == pytest.approx(loss_m, rel=1e-7, abs=1e-7)


@given(st.floats(0.01, 5), st.floats(1e-3, 50), st.floats(40, 160))
def test_the_polynomial_power_is_as_good_as_the_library_one(diameter_m, speed_m_s, c):
    flow_m3_s = speed_m_s * diameter_m**2
    loss_m = head_losses(eo.read_inp(CLEAN), np.array([0]), np.array(diameter_m), np.array(c), np.array(flow_m3_s))[0]
    assert loss_m[0] == pytest.approx(hazen_williams_m(640, flow_m3_s, diameter_m, c), rel=2e-8)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -0.1])
def test_a_bad_design_is_flagged_and_spoils_no_neighbour(bad):
    model = eo.read_inp(CLEAN)
    solver, diameter_m = eo.Solver(model), designs(model, 20)
    before = solver.solve_batch(diameter_m)
    diameter_m[7, 0] = bad
    after, others = solver.solve_batch(diameter_m), np.arange(20) != 7
    assert np.array_equal(after.converged, others)
    assert np.array_equal(after.head_m[others], before.head_m[others])


def test_too_few_iterations_are_flagged():
    assert not eo.Solver(eo.read_inp(CLEAN), 1e-8, max_iterations=2).solve().converged


def test_a_diameter_of_zero_closes_the_pipe():
    model = eo.read_inp(CLEAN)
    assert eo.Solver(model).solve(model.diameter_m * [1, 1, 1, 1, 0, 1, 1]).head_m[4] == pytest.approx(
        74.8902, abs=1e-3
    )


def test_threads_warm_starts_and_copies_change_nothing():
    model = network(random_network(3))
    solver, diameter_m = eo.Solver(model, 1e-8, threads=1), designs(model, 9001)
    one = solver.solve_batch(diameter_m)
    assert np.array_equal(eo.Solver(model, 1e-8, threads=3).solve_batch(diameter_m).head_m, one.head_m)
    assert np.array_equal(pickle.loads(pickle.dumps(solver)).solve_batch(diameter_m).head_m, one.head_m)
    assert abs(solver.solve_batch(diameter_m, start_m3_s=one.flow_m3_s[0]).head_m - one.head_m).max() < 1e-6


def test_shapes():
    solver = eo.Solver(eo.read_inp(CLEAN))
    assert solver.solve_batch(np.empty((0, 7))).head_m.shape == (0, 6)
    with pytest.raises(eo.InputError, match="7 values each"):
        solver.solve_batch(np.ones((3, 6)))


@pytest.mark.parametrize("devices", [(), ("pump1", "PRV", "control"), ("PDA", "emitters", "CV")])
def test_each_design_may_have_its_own_fire_and_its_own_outage(devices):
    model = network(random_network(3, devices=devices))
    links = [
        link
        for link in range(2, model.n_links)
        if model.link_kind[link] != LinkKind.CHECK_VALVE and model.link_ids[link] not in ("P24", "P25", "P26", "P27")
    ]
    cases = [Scenario(extra_m3_s=((link % 16, 0.01),), closed=(link,)) for link in links]
    batch = Solver(model, 1e-8).solve_batch(
        np.tile(model.diameter_m, (len(cases), 1)),
        demand_m3_s=[case.demands(demands_at(model, 0)) for case in cases],
        closed=[np.arange(model.n_links) == link for link in links],
        fire_m3_s=[case.fires_m3_s(model.n_junctions) for case in cases],
    )
    head_m = solve_scenarios(model, cases).fed_head_m
    is_fed = ~np.isnan(head_m).any(axis=1)
    assert is_fed.sum() > 20
    assert batch.head_m[is_fed] == pytest.approx(head_m[is_fed], abs=1e-3)


@pytest.mark.parametrize("headloss", ["H-W", "D-W", "C-M"])
def test_single_precision_in_the_laws_costs_under_a_millimetre(headloss):
    model = network(random_network(5, headloss=headloss))
    assert Solver(model, 1e-4).solve().head_m == pytest.approx(simulate(model).head_m[0], abs=1e-3)


@pytest.mark.parametrize("accuracy", [1e-3, 1e-5])
def test_heads_beside_a_closed_pipe_are_as_exact_as_the_others(accuracy):
    model = eo.read_inp(CLEAN)
    outages = np.eye(model.n_links, dtype=bool)
    for size_m in (0.1, 0.15, 0.3):
        found, exact = (eo.Solver(model, x).solve_batch([size_m] * 7, closed=outages).head_m for x in (accuracy, 1e-10))
        is_fed = exact.min(axis=1) > -1e4
        assert found[is_fed] == pytest.approx(exact[is_fed], abs=10 * accuracy)


@pytest.mark.parametrize("bores_mm", [(12, 200), (5, 200), (200, 12)])
def test_a_narrow_pipe_in_series_does_not_spoil_the_heads_at_a_loose_accuracy(bores_mm):
    text = "[JUNCTIONS]\nA 0 500\nB 0 5\n[RESERVOIRS]\nR 100\n[OPTIONS]\nUnits LPS\n[PIPES]\n"
    model = network(text + "P1 R B 500 {} 120\nP2 B A 500 {} 120\nP3 R A 1000 500 120".format(*bores_mm))
    assert eo.Solver(model, 1e-3).solve().head_m == pytest.approx(simulate(model).head_m[0], abs=0.02)
