"""Models with tanks and controls. The optimum comes from trying the designs in EPANET, cheapest first."""

from importlib import import_module
from itertools import product

import numpy as np
import pytest
from helpers import TWO_LOOP, network, press_ctrl_c_at, subproblem_of, warned
from towns import Town

import epanet_opt as eo
from epanet_opt.decisions.design import Design
from epanet_opt.epanet import simulate
from epanet_opt.epanet.engines import installed_network
from epanet_opt.evaluation.simulated import RunLimits, SimulatedEvaluator
from epanet_opt.limits.timeline import tank_floors_m
from epanet_opt.proposers.simulated import search
from epanet_opt.verification.judging import judge_design

PRICES = {100: 16, 150: 33, 200: 55, 250: 83}
CATALOG = "diameter_mm,cost_per_m\n" + "".join(f"{size},{price}\n" for size, price in PRICES.items())
LENGTHS_M = (1500, 600, 800, 400)
VILLAGE = """[JUNCTIONS]
S 0 0
A 20 {} day
B 25 8 day
[RESERVOIRS]
R 10
[TANKS]
T 55 3 0.5 6 12 0
[PIPES]
P1 S A 1500 {} 120
P2 A T 600 {} 120
P3 A B 800 {} 120
P4 T B 400 {} 120
[PUMPS]
U R S HEAD duty
[CURVES]
duty 35 60
[PATTERNS]
day 0.5 0.5 0.8 1.5 1.3 1 1.2 1.6 1.1 0.8 0.5 0.5
[CONTROLS]
LINK U CLOSED IF NODE T ABOVE 5.5
LINK U OPEN IF NODE T BELOW 2
[TIMES]
Duration 24
Pattern Timestep 2
[OPTIONS]
Units LPS"""


def optimum(demand_lps):
    before_m = simulate(network(VILLAGE.format(demand_lps, *[200] * 4))).tank_level_m[-1, 0]
    cost = lambda sizes: sum(PRICES[size] * length_m for size, length_m in zip(sizes, LENGTHS_M))
    for sizes in sorted(product(PRICES, repeat=4), key=cost):
        run = simulate(network(VILLAGE.format(demand_lps, *sizes)))
        level_m, pressure_m = run.tank_level_m[:, 0], (run.head_m - run.network.elevation_m)[:, 1:3]
        if pressure_m.min() >= 28 and level_m.min() > 0.501 and level_m[-1] >= before_m - 0.05:
            return cost(sizes)
    return None


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="28m", demand_nodes_only=True)


@pytest.mark.slow
@pytest.mark.parametrize("demand_lps", [4, 10, 16])
@pytest.mark.parametrize("enumerates", [True, False])
def test_a_small_pumped_model_gets_its_optimum(demand_lps, enumerates, problem, monkeypatch):
    if not enumerates:
        monkeypatch.setattr(search, "_MOST_TO_ENUMERATE", 0)
    result = eo.size(network(VILLAGE.format(demand_lps, *[200] * 4)), problem, max_evaluations=6000)
    assert (result.feasible, result.cost, result.proven) == (True, optimum(demand_lps), None)


@pytest.mark.parametrize("split", [False, True])
def test_no_budget_is_so_small_that_the_model_as_it_is_gets_lost(split, problem):
    result = eo.size(network(VILLAGE.format(10, *[200] * 4)), problem, max_evaluations=1, split=split)
    assert result.feasible and result.cost <= 55 * sum(LENGTHS_M)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_design_on_any_number_of_workers(problem):
    model = installed_network("Net1.inp")
    one, two = (eo.size(model, problem, max_evaluations=5000, jobs=jobs) for jobs in (1, 2))
    assert one.feasible and list(one.network.diameter_m) == list(two.network.diameter_m)


def test_ctrl_c_returns_the_best_confirmed_design(problem, monkeypatch):
    monkeypatch.setattr(search, "_MOST_TO_ENUMERATE", 0)
    press_ctrl_c_at(monkeypatch, search, "run_schedule")
    result = eo.size(network(VILLAGE.format(10, *[200] * 4)), problem)
    assert result.feasible and result.interrupted


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_simulator_and_epanet_ask_the_same_question(seed, problem):
    limits = {"min_pressure": "15m", "max_velocity": "1.5m/s", "max_head_loss": "30m/km", "tank_tolerance": "0.5m"}
    subproblem = subproblem_of(network(Town(seed).text), catalog=problem.catalog, demand_nodes_only=True, **limits)
    study, reference = subproblem.study, simulate(subproblem.network)
    evaluator = SimulatedEvaluator(RunLimits(subproblem, *tank_floors_m(reference, 0.5)))
    designs = np.random.default_rng(seed).integers(1, 4, (6, study.menu.n_genes))
    for choices, violation in zip(designs, evaluator.evaluate(designs).violation):
        assert judge_design(study, Design(choices), reference).verdict.feasible == (violation == 0)


def test_parallel_mains_that_the_model_has_are_not_forgotten(write, problem):
    text = "[JUNCTIONS]\nA 0 30\nB 0 20\n[RESERVOIRS]\nR 40\n[OPTIONS]\nUnits LPS\n[PIPES]\n"
    text += (
        "P R A 900 150 100\nQ A B 700 150 100\nP2 R A 900 200 120\nQ2 A B 700 0.0001 120 0 Closed\nW R B 3000 100 100"
    )
    stated = problem.replace(min_pressure="22m", pipes=write("pipes.csv", "pipe,parallel_to\nP2,P\nQ2,Q"))
    assert eo.check(network(text), stated).feasible
    assert eo.size(network(text), stated, max_evaluations=1).cost <= 900 * 55


ANNUAL = {"interest": 0.06, "life_years": 20}
RECOVERY = 0.06 / (1 - 1.06**-20)
RISING_MAIN = """[JUNCTIONS]
S 0 0
A 30 30
[RESERVOIRS]
R 0
[PIPES]
P S A 2000 200 130
[PUMPS]
U R S HEAD duty
[CURVES]
duty 30 120
[OPTIONS]
Units LPS"""


def test_a_year_of_steady_pumping_by_hand(problem):
    bands = [{"start": "22:00", "end": "06:00", "price": 0.05}]
    result = eo.size(network(RISING_MAIN), problem.replace(prices=ANNUAL, energy={"price": 0.2, "bands": bands}))
    energy = 9.8 * 0.03 * 120 / 0.75 * 365 * (8 * 0.05 + 16 * 0.2)
    assert result.cost_parts == pytest.approx({"pipes": 2000 * 33 * RECOVERY, "energy": energy}, rel=1e-3)
    assert (result.is_annual, result.proven, result.cost) == (
        True,
        None,
        pytest.approx(sum(result.cost_parts.values())),
    )


@pytest.mark.slow
def test_with_energy_the_optimum_is_that_of_pipes_and_pumping(problem):
    model, stated = network(VILLAGE.format(10, *[200] * 4)), problem.replace(prices=ANNUAL, energy={"price": 0.9})
    before_m, costs = simulate(model).tank_level_m[-1, 0], []
    for sizes in product(PRICES, repeat=4):
        run = simulate(network(VILLAGE.format(10, *sizes)))
        level_m, pressure_m = run.tank_level_m[:, 0], (run.head_m - run.network.elevation_m)[:, 1:3]
        if pressure_m.min() >= 28 and level_m.min() > 0.501 and level_m[-1] >= before_m - 0.05:
            pipes = sum(PRICES[size] * length_m for size, length_m in zip(sizes, LENGTHS_M))
            costs.append(pipes * RECOVERY + 0.9 * 365 * (run.step_s @ run.power_kw)[0] / 3600)
    result = eo.size(model, stated)
    assert result.cost == pytest.approx(min(costs))
    assert eo.check(result.network, stated, original=model).cost == pytest.approx(result.cost)
    assert result.cost_parts["pipes"] > optimum(10) * RECOVERY


@pytest.mark.parametrize(
    ("keys", "cause"), [({}, "interest and life_years"), ({"prices": ANNUAL, "at": "peak"}, "whole simulation")]
)
def test_energy_needs_annual_prices_and_a_simulation(keys, cause, problem):
    with pytest.raises(eo.InputError, match=cause):
        eo.size(network(RISING_MAIN), problem.replace(energy={"price": 0.2}, **keys))


def test_what_no_limit_forbids_is_pointed_out(write):
    problem = eo.Problem(catalog=write("c.csv", "diameter_mm,cost_per_m\n50,1\n200,50\n400,90"), min_pressure="0m")
    transfer = "[JUNCTIONS]\nA 0 0\n[RESERVOIRS]\nR 50\nWORKS 40\n[PIPES]\nP R A 900 400 120\nQ A WORKS 900 400 120"
    assert warned(
        eo.size(network(transfer + "\n[OPTIONS]\nUnits LPS"), problem.replace(min_delivery=0)), "WORKS received"
    )
    well = "[JUNCTIONS]\nW 0 -30\n[RESERVOIRS]\nR 50\n[PIPES]\nP W R 500 200 120\n[OPTIONS]\nUnits LPS"
    assert warned(result := eo.size(network(well), problem), "Pipe P runs at 15.2") and warned(result, "max_pressure")


def every_design_that_holds(demand_lps):
    """Return the cost and the kWh of each, by EPANET."""
    before_m, found = simulate(network(VILLAGE.format(demand_lps, *[200] * 4))).tank_level_m[-1, 0], []
    for sizes in product(PRICES, repeat=4):
        run = simulate(network(VILLAGE.format(demand_lps, *sizes)))
        level_m, pressure_m = run.tank_level_m[:, 0], (run.head_m - run.network.elevation_m)[:, 1:3]
        if pressure_m.min() >= 28 and level_m.min() > 0.501 and level_m[-1] >= before_m - 0.05:
            cost = sum(PRICES[size] * length_m for size, length_m in zip(sizes, LENGTHS_M))
            found.append((cost, (run.step_s @ run.power_kw)[0] / 3600))
    return np.array(found)


@pytest.mark.slow
def test_the_front_of_cost_and_energy_is_that_of_enumeration(problem, tmp_path):
    model, every = network(VILLAGE.format(10, *[200] * 4)), every_design_that_holds(10)
    front = eo.pareto(model, problem, tmp_path / "front", objectives=("cost", "energy"))
    members = np.column_stack([front.tables["front"][name] for name in ("cost", "energy")])
    assert members[0, 0] == optimum(10) and front.existing["feasible"]
    assert all(np.isclose(every, member, rtol=1e-3).all(axis=1).any() for member in members)
    assert all((members <= each * [1, 1.001]).all(axis=1).any() for each in every)
    picked = eo.pick(tmp_path / "front", member=len(members))
    assert picked.feasible and picked.energy_kwh == pytest.approx(members[-1, 1], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
def test_a_front_with_energy_in_its_cost_agrees_with_check(algorithm, problem, tmp_path):
    model, stated = installed_network("Net1.inp"), problem.replace(prices=ANNUAL, energy={"price": 0.12})
    front = eo.pareto(model, stated, tmp_path / "front", algorithm=algorithm, max_evaluations=4000)
    picked = eo.pick(tmp_path / "front")
    assert front.is_annual and picked.feasible and front.evaluations < 5000
    assert picked.cost == pytest.approx(front.tables["front"]["cost"][front.knee - 1], rel=1e-3)
    assert picked.indices["resilience"] == pytest.approx(front.tables["front"]["resilience"][front.knee - 1], abs=2e-3)


def test_energy_is_no_objective_without_pumps(problem):
    with pytest.raises(eo.InputError, match="no pumps"):
        eo.pareto(TWO_LOOP[0], problem, objectives=("cost", "energy"))


@pytest.mark.slow
def test_splitting_over_a_simulation_beats_the_best_whole_sizes(problem):
    model = network(VILLAGE.format(10, *[200] * 4))
    result = eo.size(model, problem, split=True)
    assert result.feasible and result.cost < optimum(10) and result.network.n_pipes > 4
    assert eo.check(result.network, problem, original=model).cost == pytest.approx(result.cost)


@pytest.mark.slow
def test_a_source_is_raised_over_a_simulation_only_if_that_pays(problem):
    model = network(VILLAGE.format(10, *[200] * 4))
    cheap, dear = (
        eo.size(model, problem.replace(pump={"source": "R", "write_as": "level", "price_per_m": x, "max_head": "40m"}))
        for x in (10, 10**6)
    )
    assert (dear.cost, dear.added_head_m) == (optimum(10), 0) and cheap.feasible and cheap.cost <= dear.cost


@pytest.mark.parametrize(
    "place", ["proposers.attempt.judge_design", "results.design.works_tables", "verification.cautions.verify"]
)
def test_ctrl_c_in_any_phase_still_gives_a_design(place, problem, monkeypatch):
    module, name = place.rsplit(".", 1)
    calls = press_ctrl_c_at(monkeypatch, import_module(f"epanet_opt.{module}"), name)
    assert eo.size(network(VILLAGE.format(10, *[200] * 4)), problem).feasible and calls
