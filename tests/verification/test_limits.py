"""The search, the verdict and `check` hold a design to the same limits. The right values are EPANET's."""

import pytest
from helpers import CATALOG, TWO_LOOP, clean_with, hazen_williams_m, network, sized, warned

import epanet_opt as eo
from epanet_opt.epanet import simulate


def test_a_shut_check_valve_is_not_held_to_the_limits_on_pipes(sample):
    sample("closed_check_valve")
    result, cheaper = sized(), eo.check("cheaper.inp", "problem.toml")
    assert (result.cost, result.proven, cheaper.cost, cheaper.feasible) == (50_000, "optimal", 50_000, True)
    assert sized(eo.Problem.load("problem.toml").replace(min_velocity=0.3)).feasible


def test_a_dead_end_that_is_left_out_is_neither_judged_nor_billed(sample):
    sample("dead_end_left_out")
    result = sized()
    assert hazen_williams_m(500, 0.010, 0.08) < 30  # So the smallest size will do for P1.
    assert (result.cost, result.proven) == (5000, "optimal")
    for name, cost in (("sized.inp", 5000), ("without.inp", 7000)):
        checked = eo.check(name, "problem.toml")
        assert (checked.feasible, checked.cost) == (True, cost)


def test_a_pipe_that_is_left_out_is_not_reopened_by_its_control(sample):
    sample("left_out_reopened")
    result = sized()
    assert result.feasible
    assert result.network.diameter_m.tolist() == [0.15, 0.15]
    assert result.cost == eo.check("sized.inp", "problem.toml").cost == 3500 * 25


@pytest.mark.parametrize("rest", ["", "ELSE PIPE P5 STATUS IS OPEN"])
def test_nor_by_its_rule(rest, write):
    rule = "[RULES]", "RULE 1", "IF SYSTEM TIME >= 0:30", "THEN PIPE P7 STATUS IS OPEN", rest, "[TIMES]", "Duration 1"
    problem = eo.Problem(catalog=write("c.csv", CATALOG + "0,0\n"), min_pressure=20, pipe_sets=[{"ids": ["P7"]}])
    result = eo.size(network(clean_with(*rule)), problem, max_evaluations=500)
    assert (result.feasible, result.cost) == (True, 0)
    assert not simulate(result.network).flow_m3_s[:, 6].any()


@pytest.mark.parametrize("demand", [3, -3])
def test_demand_or_inflow_that_is_cut_off_is_named(demand, write):
    model = network(clean_with("[JUNCTIONS]", f"X 30 {demand}", "[PIPES]", "PX J5 X 100 100 130 0 Closed"))
    result = eo.check(model, eo.Problem(catalog=write("c.csv", CATALOG), max_velocity=5))
    (violation,) = result.violations
    assert (violation.limit, violation.element, violation.cause) == ("cut_off", "X", "PX")
    assert result.to_dict()["nodes"]["X"]["pressure_m"] is None


def test_demand_that_an_fcv_starves_is_cut_off(write):
    model = network(clean_with("[JUNCTIONS]", "X 30 3", "[VALVES]", "V J5 X 100 FCV 1"))
    result = eo.check(model, eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=10))
    assert [(x.limit, x.element, x.cause) for x in result.violations] == [("cut_off", "X", "V")]


@pytest.mark.parametrize("name", ["n_prv_reversed.inp", "o26_closed_source.inp"])
def test_no_sizes_help_where_no_water_can_pass(name, sample):
    sample("no_way_through")
    result = sized(eo.Problem(catalog="catalog.csv", min_pressure=20), name)
    assert (result.feasible, result.proven) == (False, "infeasible")
    assert warned(result, "No sizes can help", result.violations[0].cause)
    assert min(x for x in result.tables["nodes"]["pressure_m"] if x is not None) > -1000
    compared = eo.validate(name)
    assert (compared.agrees, set(compared.tables["comparisons"]["verdict"])) == (False, {"no reference"})


def test_tanks_are_paired_with_the_original_by_name(sample):
    sample("original_tank_order")
    assert eo.check("net.inp", eo.Problem(catalog="catalog.csv", min_pressure=20), original="original.inp").feasible


def test_rounding_in_a_floor_does_not_make_a_problem_hopeless():
    text = TWO_LOOP[0].read_text().replace("[JUNCTIONS]", "[JUNCTIONS]\n H 215 0")
    model = network(text.replace("[PIPES]", "[PIPES]\n PH 1 H 10 100 130"))
    result = eo.size(model, eo.Problem.load(TWO_LOOP[1]).replace(demand_nodes_only=True), max_evaluations=12_000)
    assert result.feasible
    assert result.evaluations > 11_000
