"""Loading cases mean what they say. The right values are EPANET's."""

from pathlib import Path

import pytest
from helpers import CATALOG, clean_with, epanet_pressures_m, network, sized, warned

import epanet_opt as eo


def pressure_m(model, node, extra_lps):
    """Return a pressure at time zero, with more demand written into the file itself."""
    more = f"[PATTERNS]\nflat 1\n[DEMANDS]\n{node} {extra_lps} flat\n[END]"
    drawing = network(model.source.decode().replace("[END]", more))
    return epanet_pressures_m(drawing)[0, drawing.node_index[node]]


def test_the_time_of_the_problem_does_not_move_its_cases(sample):
    sample("at_moves_cases")
    assert sized().feasible
    assert eo.check("sized.inp", eo.Problem.load("problem.toml").replace(at=None)).feasible


def test_a_node_that_draws_only_in_a_case_gets_its_minimum(sample):
    sample("case_demand_unjudged")
    assert pressure_m(sized().network, "F", 15) >= 20


@pytest.mark.parametrize("problem", ["problem.toml", "own.toml"])
def test_the_rows_of_a_table_apply_to_the_case_that_they_name(problem, sample):
    sample("case_rows_ignored")
    result = sized(problem)
    assert (result.critical.when, result.critical.bound, result.verified_steps) == ("fire at F", 25, 2)
    assert pressure_m(result.network, "F", 16) >= 25


def test_rows_for_a_case_that_does_not_exist_are_refused(sample):
    sample("case_rows_ignored")
    with pytest.raises(eo.InputError, match="rows for fire, which is not the name of a case"):
        sized(eo.Problem(catalog="catalog.csv", min_pressure=5, cases=[{"name": "fuego", "limits": "limits.csv"}]))


def test_an_outage_holds_against_a_speed_pattern(sample):
    sample("outage_patterned_pump")
    for name in ("net.inp", "plain.inp"):
        worst = eo.check(name, "problem.toml").violations[0]
        assert (worst.element, worst.value) == ("B", pytest.approx(-0.81, abs=0.01))
    # One pump gives 20 l/s at 66.67 - 16.67 (20/12)² = 20.37 m, and B lies 20 m up: no pipe leaves it 20 m more.
    result = sized()
    assert (result.feasible, result.proven, Path("sized.inp").exists()) == (False, "infeasible", False)
    assert [(x.limit, x.element, x.when) for x in result.violations] == [("min_pressure", "B", "pump 1 fails")]


def test_a_rule_that_would_act_is_named_and_a_case_can_do_its_work(sample):
    sample("fire_pump_on_rule")
    problem = eo.Problem.load("fire.toml")
    result = eo.check("n_fire_pump_rule.inp", problem)
    assert result.violations[0].value == pytest.approx(-23.15, abs=0.01)
    assert warned(result, "a rule would switch link FIRE")
    running = problem.replace(cases=[problem.cases[0].model_dump() | {"status": {"FIRE": "open"}}])
    result = eo.check("n_fire_pump_rule.inp", running)
    assert not any("fire" in violation.when for violation in result.violations)
    assert not warned(result, "rule")
    with_pump, without = (sized(x.replace(min_delivery=0), "n_fire_pump_rule.inp") for x in (running, problem))
    assert with_pump.feasible and without.feasible
    assert with_pump.cost < without.cost


def test_a_case_sets_a_valve(write):
    model = network(clean_with("[JUNCTIONS]", "X 30 1", "[VALVES]", "V J5 X 100 PRV 30"))
    problem = eo.Problem(
        catalog=write("c.csv", CATALOG), cases=[{"name": "low", "status": {"V": "1.5 bar"}, "min_pressure": 20}]
    )
    assert [(x.element, round(x.value, 1)) for x in eo.check(model, problem).violations] == [("X", 15.3)]
    with pytest.raises(eo.InputError, match="the status of P1 is 'ajar'"):
        eo.check(model, problem.replace(cases=[{"name": "low", "status": {"P1": "ajar"}}]))


def test_a_case_without_demand_stays_out_of_the_indices(sample):
    sample("static_case_kills_front")
    static, plain = (eo.pareto("net.inp", name, jobs=1) for name in ("problem.toml", "nostatic.toml"))
    assert static.tables["front"] == plain.tables["front"]
    assert (len(static.tables["front"]), max(static.tables["front"]["resilience"])) == (
        15,
        pytest.approx(0.529, abs=1e-3),
    )
    static, plain = (eo.check("net.inp", name) for name in ("problem.toml", "nostatic.toml"))
    assert (static.indices, static.critical) == (pytest.approx(plain.indices), plain.critical)


def test_no_key_or_column_is_ignored_in_silence(sample):
    sample("ignored_keys")
    problem = eo.Problem(catalog="catalog.csv", min_pressure="20m")
    for keys in (["demands"], ["limits"], ["limits", "demands"]):
        assert sized(problem.replace(cases=[{"name": "c", **dict.fromkeys(keys, "both.csv")}])).cost == 53_500
    assert warned(
        sized(problem.replace(sizing={"fixed_flows": "existing"}), split=True, method="search"), "fixed_flows"
    )
    assert warned(sized(problem.replace(sizing={"min_segment": "banana"})), "min_segment")
    pump = {"write_as": "level", "price_list": [["10m", 1000], ["70m", 7000]], "fixed_price": 1e6}
    assert warned(sized(problem.replace(pump=pump)), "fixed_price")
