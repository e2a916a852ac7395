"""The whole day, loading cases and pipes already in the ground."""

import numpy as np
import pytest
from helpers import CATALOG, CLEAN, FORMS, clean_with, epanet_pressures_m, network

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate
from epanet_opt.epanet.engines import installed_network
from epanet_opt.network import Status

#: The total is highest at 2:00, but J5 has its own peak at 4:00.
DAY = clean_with(
    "[PATTERNS]",
    "1 0.4 0.9 1.3 0.8 0.5",
    "mill 0.2 0.2 0.2 0.5 2.5",
    "[DEMANDS]",
    "J5 8 mill",
    "[TIMES]",
    "Duration 4:00",
)
CLEANING = "diameter_mm,cost_per_m,roughness,cleaning_cost_per_m\n100,40,140,9\n150,60,140,11\n200,90,140,13\n"


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=35)


def with_demands(model, *rows):
    return network(model.source.decode().replace("[END]", "\n".join([*rows, "[END]"])))


@pytest.mark.slow
def test_a_design_for_one_instant_fails_later_and_the_default_does_not(problem):
    for at in ("00:00", "peak"):
        assert epanet_pressures_m(eo.size(network(DAY), problem.replace(at=at)).network).min() < 35
    result = eo.size(network(DAY), problem)
    assert epanet_pressures_m(result.network).min() >= 35
    assert "04:00" in result.governing
    assert result.verified_steps == 5


def test_check_names_the_time_of_a_violation(problem):
    midnight = eo.size(network(DAY), problem.replace(at="0:00")).network
    assert eo.check(midnight, problem.replace(at="0:00")).feasible
    worst = eo.check(midnight, problem).violations[0]
    lowest_m = epanet_pressures_m(midnight).min(axis=1)
    assert (worst.value, worst.when) == (pytest.approx(lowest_m.min()), f"0{lowest_m.argmin()}:00")


@pytest.mark.slow
def test_a_design_for_normal_demand_fails_in_a_fire_and_the_fire_case_mends_it(problem):
    fire = problem.replace(
        cases=[{"name": "fire", "fire_flow": 20, "fire_nodes": [f"J{i}" for i in range(1, 6)], "min_pressure": 20}]
    )

    def lowest_m(model):
        demands = zip(model.node_ids, (4, 9.5, 6, 12.5, 8))
        return min(
            epanet_pressures_m(with_demands(model, "[DEMANDS]", f"{node} {flow + 20}")).min() for node, flow in demands
        )

    result = eo.size(CLEAN, fire)
    assert lowest_m(eo.size(CLEAN, problem).network) < 20 <= lowest_m(result.network)
    assert epanet_pressures_m(result.network).min() >= 35
    assert (result.proven, result.verified_steps) == ("optimal", 6)
    assert "fire at J5" in result.governing


def test_outage_multiplier_table_and_static_cases(problem, write):
    cases = [
        {"name": "repair", "out_of_service": ["P2"], "min_pressure": 25},
        {"name": "summer", "demand_multiplier": 1.5, "min_pressure": 30},
        {"name": "factory", "demands": write("d.csv", "node,demand_lps\nJ3,40\n"), "min_pressure": 22},
    ]
    sized = eo.size(CLEAN, problem.replace(cases=cases)).network
    assert epanet_pressures_m(with_demands(sized, "[STATUS]", "P2 Closed")).min() >= 25
    assert epanet_pressures_m(with_demands(sized, "[OPTIONS]", "Demand Multiplier 1.5")).min() >= 30
    assert epanet_pressures_m(with_demands(sized, "[DEMANDS]", "J3 40")).min() >= 22
    static = eo.check(sized, problem.replace(cases=[{"name": "night", "demand_multiplier": 0, "max_pressure": 55}]))
    assert [(x.element, x.when, round(x.value, 3)) for x in static.violations] == [("J4", "night", 56)]


def test_cases_from_a_table_of_limits(problem, write):
    limits = write("l.csv", "case,node,demand_lps,min_pressure_m\n1,J5,8,30\n2,J5,40,10\n")
    result = eo.size(CLEAN, eo.Problem(catalog=problem.catalog, limits=limits))
    assert result.verified_steps == 2
    assert epanet_pressures_m(with_demands(result.network, "[DEMANDS]", "J5 40"))[0, 4] >= 10


def test_an_outage_that_cuts_demand_off_cannot_be_met(problem):
    result = eo.size(CLEAN, problem.replace(cases=[{"name": "main burst", "out_of_service": ["P1"]}]))
    assert (result.feasible, result.violations[0].when) == (False, "main burst")


def test_what_is_good_enough_is_kept_for_nothing(problem):
    result = eo.size(CLEAN, problem.replace(pipe_sets=[{"actions": ["keep", "replace"]}]))
    assert (result.cost, len(result.tables["changes"]), result.network.source) == (0, 0, CLEAN.read_bytes())


@pytest.mark.parametrize(
    ("action", "word"), [("parallel", "lay beside"), ("clean", "clean and line"), ("replace", "replace")]
)
def test_reinforcement(action, word, write, tmp_path):
    problem = eo.Problem(catalog=write("c.csv", CLEANING), min_pressure=43.3, pipe_sets=[{"actions": ["keep", action]}])
    result = eo.size(CLEAN, problem, tmp_path / "s.inp")
    changes, written = result.tables["changes"], eo.read_inp(tmp_path / "s.inp")
    assert epanet_pressures_m(eo.read_inp(CLEAN)).min() < 43.3 <= epanet_pressures_m(written).min()
    assert all(text.startswith(word) for text in changes["action"])
    assert result.cost == pytest.approx(sum(changes["cost"]))
    prices = {0.1: 9, 0.15: 11, 0.2: 13} if action == "clean" else {0.1: 40, 0.15: 60, 0.2: 90}
    assert result.cost == pytest.approx(
        sum(prices[round(d, 3)] * m for d, m in zip(changes["after_m"], changes["length_m"]))
    )
    assert written.n_pipes == 7 + len(changes) * (action == "parallel")
    assert simulate(written, Engine.V2_2).converged.all()
    assert eo.check(written, problem).feasible


@pytest.mark.parametrize(("pressure_m", "laid"), [(30, False), (43.15, True)])
def test_a_placeholder_is_used_or_closed(pressure_m, laid, problem, write):
    model = eo.read_inp(FORMS / "placeholder_parallel_pipe.inp")
    twin = model.link_ids[model.diameter_m.argmin()]
    result = eo.size(
        model, problem.replace(min_pressure=pressure_m, pipes=write("p.csv", f"pipe,parallel_to\n{twin},P2\n"))
    )
    assert result.feasible
    assert result.network.pipe_ids == model.pipe_ids
    assert (result.network.status[model.link_index[twin]] == Status.OPEN) == laid == (result.cost > 0)


def test_tags_groups_and_prices_by_road(write):
    catalog = write("c.csv", "diameter_mm,cost_per_m,cost_per_m_major_road\n80,9,90\n100,12,120\n150,22,220\n")
    model = network(clean_with("[TAGS]", "LINK P4 ring", "LINK P5 ring", "LINK P6 ring"))
    sets = [{"tag": "ring", "same_size": True}, {"ids": ["P7"], "price_class": "major", "price_factor": 2}]
    result = eo.size(model, eo.Problem(catalog=catalog, min_pressure=42, pipe_sets=sets))
    diameter_mm = np.round(1000 * result.network.diameter_m)
    assert list(diameter_mm[:3]) == [250, 200, 150]
    assert len(set(diameter_mm[3:6])) == 1
    assert result.cost == pytest.approx({80: 9, 100: 12, 150: 22}[diameter_mm[3]] * 1225.5 + 2 * 90 * 580)


@pytest.mark.slow
def test_junctions_without_demand(problem):
    model = network(
        clean_with("[JUNCTIONS]", "hill 70 0", "peak 85 0", "[PIPES]", "H J1 hill 9 99 99", "K hill peak 9 99 99")
    )
    assert eo.size(model, problem, max_evaluations=3000).proven == "infeasible"
    sized = eo.size(model, problem.replace(demand_nodes_only=True), max_evaluations=20_000).network
    assert epanet_pressures_m(sized)[0, 6] >= epanet_pressures_m(model)[0, 6] - 1e-6
    assert epanet_pressures_m(sized)[0, :5].min() >= 35


@pytest.mark.slow
def test_tanks_are_not_drained_to_make_pipes_cheap(tmp_path):
    model = eo.read_inp(installed_network("Net1.inp"))
    problem = eo.Problem(catalog=eo.init(model, tmp_path).files[1], min_pressure="50m", demand_nodes_only=True)
    result, careless = (eo.size(model, x, max_evaluations=60_000) for x in (problem, problem.replace(at="0:00")))
    level_m, before_m = simulate(result.network).tank_level_m, simulate(model).tank_level_m
    assert level_m[-1, 0] >= before_m[-1, 0] - 0.05
    assert level_m.min() > model.tanks[0].min_level_m
    assert epanet_pressures_m(result.network)[:, model.has_demand].min() >= 50
    assert result.cost < result.existing_cost
    assert eo.check(result.network, problem, original=model).feasible
    assert {x.limit for x in eo.check(careless.network, problem, original=model).violations} & {
        "tank_level",
        "tank_empty",
    }
