"""Chambers, telescoping, few sizes, surge, slow pipes and whole tubes. The oracle enumerates their mixes in EPANET."""

import itertools
import math

import numpy as np
import pytest
from helpers import (
    CATALOG,
    EXAMPLES,
    PRICES,
    SIZES_MM,
    TWO_LOOP,
    RandomTree,
    hazen_williams_m,
    network,
    press_ctrl_c_at,
    subproblem_of,
    warned,
)
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.goals import least_cost
from epanet_opt.proposers import task
from epanet_opt.proposers.chambers import placing, planning
from epanet_opt.proposers.trees.forest import Forest
from epanet_opt.proposers.trees.grid import Grid
from epanet_opt.proposers.trees.planning import Planned, plan_forest
from epanet_opt.search.allowance import Allowance

SPRING = EXAMPLES / "spring/network.inp", EXAMPLES / "spring/problem.toml"
QUICK = {"jobs": 1, "max_evaluations": 4000}
RULED = eo.Problem(catalog=EXAMPLES / "two_loop/catalog.csv", min_pressure=30, telescoping=True, max_sizes=3)


def size(model, split=False, **keys):
    return eo.size(model, eo.Problem(**keys), split=split, **QUICK)


def check(model, **keys):
    return eo.check(model, eo.Problem(**keys))


def line(ground=(160, 120, 80), demand=(0, 0, 2), more=""):
    """A main that falls from a spring at 200 m, in pipes of 500 m."""
    nodes = [f"J{i + 1} {z} {q}" for i, (z, q) in enumerate(zip(ground, demand))]
    pipes = [f"P{i + 1} {f'J{i}' if i else 'S'} J{i + 1} 500 100 130" for i in range(len(ground))]
    return network(
        "\n".join(["[JUNCTIONS]", *nodes, "[RESERVOIRS]", "S 200", "[PIPES]", *pipes, more, "[OPTIONS]", "Units LPS"])
    )


def pressure_m(model, node, engine=None):
    at = model.node_index[node]
    return simulate(model, engine=engine).head_m[0, at] - model.elevation_m[at]


def sizes_mm(result):
    return dict(zip(result.network.pipe_ids, (result.network.diameter_m * 1000).round(3).tolist()))


@pytest.fixture
def catalog(write):
    return write("c.csv", CATALOG)


@pytest.fixture
def classes(write):
    return write("k.csv", "name,diameter_mm,cost_per_m,pressure_class_m\nlight,80,10,50\nheavy,80,16,150\n")


def test_a_chamber_runs_in_both_engines_and_is_in_the_bill(catalog):
    keys = {"min_pressure": 5, "max_static_pressure": 85, "break_pressure": {"cost": 700, "nodes": ["J1"]}}
    result = size(line(), catalog=catalog, **keys)
    assert (result.chambers, result.proven, result.cost) == (("J1",), "optimal", pytest.approx(1500 * 9 + 700))
    for engine in Engine:
        loss_m = hazen_williams_m(500, 0.002, 0.08)
        assert pressure_m(result.network, "J1", engine) == pytest.approx(40 - loss_m, abs=1e-3)
        assert pressure_m(result.network, "J3", engine) == pytest.approx(80 - 2 * loss_m, abs=1e-3)
    bill = {row["item"]: row["cost"] for row in result.tables["bill"].records()}
    assert bill["break-pressure chamber"] == 700
    assert "head_values" not in result.tables
    checked = check(result.network, catalog=catalog, **keys)
    assert (checked.feasible, checked.cost) == (True, pytest.approx(result.cost))


@pytest.mark.parametrize(("price", "count", "cost"), [(1000, 2, 17_000), (2900, 2, 20_800), (3100, 0, 21_000)])
def test_chambers_are_built_where_lighter_pipes_pay_for_them(price, count, cost, classes):
    result = size(line(), catalog=classes, min_pressure=5, break_pressure={"cost": price})
    assert (len(result.chambers), result.cost, result.proven) == (count, pytest.approx(cost), "optimal")


@pytest.mark.parametrize("places", [{}, {"spacing": "250m"}])
@pytest.mark.parametrize("other_cases", [0, 6])
def test_no_chamber_is_built_that_breaks_a_case_which_held_without_it(other_cases, places, write):
    """The pipes fall 50, 30 and 40 m, and lose 34 m each in the fire. So a chamber at J1 would starve J2."""
    assert hazen_williams_m(500, 0.011, 0.08) == pytest.approx(34, abs=0.5)
    catalog = write("k.csv", "name,diameter_mm,cost_per_m,pressure_class_m\nlight,80,10,51\nheavy,80,16,150\n")
    cases = [{"name": f"low {n}", "demand_multiplier": n / 10} for n in range(1, other_cases + 1)]
    cases.append({"name": "fire", "fire_flow": 9, "fire_nodes": ["J3"]})
    keys = {"min_pressure": 5, "cases": cases, "break_pressure": {"cost": 1000, **places}}
    result = size(line((150, 120, 80)), catalog=catalog, **keys)
    assert (result.chambers, result.cost, result.proven) == (("J2",), pytest.approx(19_000), "optimal")


@pytest.mark.parametrize("places", [{}, {"spacing": "250m"}])
def test_a_chamber_is_built_for_a_maximum_that_only_the_night_breaks(places, write):
    """J3 has 64 m at the peak, and 119 m at night."""
    more = "[PATTERNS]\n1 0.5 1 0.1 0.5\n[TIMES]\nDuration 3"
    keys = {"min_pressure": 5, "max_pressure": 85, "break_pressure": {"cost": 700, **places}}
    result = size(line(demand=(0, 0, 8), more=more), catalog=write("c.csv", "diameter_mm,cost_per_m\n80,10\n"), **keys)
    assert (result.feasible, len(result.chambers), result.cost) == (True, 1, pytest.approx(15_700))


@pytest.mark.parametrize("rules", [{"break_pressure": {"cost": 10**6}}, {"telescoping": True}])
def test_a_fire_at_every_node_of_a_tree_too_large_for_the_programme_is_proven(rules, catalog):
    """Twenty arms alike leave the spring. Each is enumerated by the formula; no chamber pays."""
    arms = range(20)
    rows = ["[RESERVOIRS]", "S 60", "[JUNCTIONS]", *(f"{x}{i} 0 1" for i in arms for x in "AB"), "[PIPES]"]
    rows += [f"P{i} S A{i} 700 99 130\nQ{i} A{i} B{i} 400 99 130" for i in arms]
    cases = [{"name": "fire", "fire_flow": 14, "fire_nodes": "all", "min_pressure": 15}]
    model = network("\n".join([*rows, "[OPTIONS]", "Units LPS"]))
    result = size(model, catalog=catalog, min_pressure=25, cases=cases, **rules)
    least = min(
        700 * first_price + 400 * price
        for (first_mm, first_price), (mm, price) in itertools.product(zip(SIZES_MM, PRICES), repeat=2)
        if hazen_williams_m(700, 0.016, first_mm / 1000) + hazen_williams_m(400, 0.015, mm / 1000) <= 45
        and (mm <= first_mm or "telescoping" not in rules)
    )
    assert (result.cost, result.proven) == (pytest.approx(20 * least), "optimal")


def test_outages_that_do_not_bind_leave_the_proof(write):
    """The main falls 120 m, so it needs one chamber; and there is one size."""
    model, cases = line(range(180, 60, -20), (1,) * 6), [{"name": "out", "each_out_of_service": "all"}]
    keys = {"min_pressure": 5, "max_pressure": 85, "cases": cases, "break_pressure": {"cost": 700}}
    result = size(model, catalog=write("c.csv", "diameter_mm,cost_per_m\n150,10\n"), **keys)
    assert (len(result.chambers), result.cost, result.proven) == (1, pytest.approx(30_700), "optimal")


def test_points_along_pipes_are_dropped_if_their_plan_is_no_cheaper(catalog, monkeypatch):
    """Here the planning with the points ends before it has any plan."""
    plan = placing.best_plan
    cut_short = Planned(None, -math.inf, is_cut_short=True)
    monkeypatch.setattr(placing, "best_plan", lambda x, *given: cut_short if len(x.branches) > 3 else plan(x, *given))
    keys = {"min_pressure": 5, "max_static_pressure": 85, "break_pressure": {"cost": 700, "spacing": "100m"}}
    result = size(line(), catalog=catalog, **keys)
    assert (result.feasible, result.cost, result.proven) == (True, pytest.approx(1500 * 9 + 700), None)
    assert warned(result, "The time ran out")


def test_maxima_are_met_on_a_tree_too_large_for_the_programme(catalog, monkeypatch):
    monkeypatch.setattr(planning, "programme_forest", lambda *given: Planned(None, -math.inf))
    result = size(line(), catalog=catalog, min_pressure=5, max_pressure=45, break_pressure={"cost": 700})
    assert (result.feasible, result.chambers, result.cost) == (True, ("J1", "J2"), pytest.approx(1500 * 9 + 1400))


@pytest.mark.parametrize(
    "limit", [{"max_static_pressure": 85}, {"max_pressure": 85, "cases": [{"name": "o", "each_out_of_service": "all"}]}]
)
def test_a_dead_end_that_is_left_out_needs_no_chamber(limit, write):
    catalog = write("c.csv", "diameter_mm,cost_per_m\n0,0\n80,10\n")
    keys = {"min_pressure": 5, **limit, "break_pressure": {"cost": 700}}
    result = size(line(demand=(0, 2, 0)), catalog=catalog, **keys)
    assert (result.feasible, result.chambers, result.cost) == (True, (), pytest.approx(10_000))


def test_points_along_a_pipe_serve_where_no_junction_does(catalog):
    model, keys = line((50,), (2,)), {"catalog": catalog, "min_pressure": 5, "max_static_pressure": 60}
    none = size(model, **keys, break_pressure={"cost": 100})
    assert (none.feasible, none.proven) == (False, "infeasible")
    result = size(model, **keys, break_pressure={"cost": 100, "spacing": "100m"})
    assert (result.chambers, result.cost, result.proven) == (("P1_p1", "P1_p2"), pytest.approx(4700), "optimal")
    ground_m = [200, *(result.network.elevation_m[result.network.node_index[x]] for x in result.chambers), 50]
    assert max(-np.diff(ground_m)) <= 60 + 1e-6
    assert result.network.length_m.sum() == pytest.approx(500)


@pytest.mark.parametrize(("spacing", "proven"), [("5m", "optimal"), ("0.2m", None)])
def test_dense_points_are_thinned_and_then_tried_near_the_chambers(spacing, proven, write, monkeypatch):
    """The dear class is needed beyond 50 m of fall, and the end needs 75 m: the chamber belongs 25 m below the spring.

    That is 125 m along the pipe, and each metre further up would put a metre more in the dear class.
    """
    links, plan = [], placing.best_plan
    monkeypatch.setattr(placing, "best_plan", lambda x, *given: links.append(len(x.branches)) or plan(x, *given))
    catalog = write("k.csv", "name,diameter_mm,cost_per_m,pressure_class_m\nlight,200,10,50\nheavy,200,16,150\n")
    keys = {"min_pressure": 74.99, "max_static_pressure": 90, "break_pressure": {"cost": 100, "spacing": spacing}}
    result = size(line((100,), (0.1,)), catalog=catalog, **keys)
    assert (result.cost, result.proven) == (pytest.approx(100 + 125 * 10 + 375 * 16), proven)
    assert max(links) <= 100 and bool(warned(result, "too many", "widen")) == (not proven)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"surge_allowance": 150}, "No class covers even surge_allowance"),
        ({"min_pressure": 70}, "minimum pressure at J2 is more than max_static_pressure"),
        ({"pipe_sets": [{"actions": ["keep", "replace"]}]}, "Put junctions along P2"),
        ({"break_pressure": {"cost": 1, "spacing": "500m"}}, "Shorten break_pressure.spacing"),
    ],
)
def test_the_cause_of_no_plan_is_named(keys, cause, classes):
    usual = {"min_pressure": 5, "max_static_pressure": 60, "break_pressure": {"cost": 1, "spacing": "100m"}}
    result = size(line((160, 60), (0, 1)), catalog=classes, **usual | keys)
    assert not result.feasible and warned(result, cause)
    assert bool(warned(result, "Shorten")) == ("Shorten" in cause)


def test_a_chamber_along_a_pipe_keeps_the_maximum_pressure(catalog):
    """One chamber 120 m down would serve the end; but at rest it would have those 120 m itself."""
    keys = {"catalog": catalog, "min_pressure": 5, "break_pressure": {"cost": 100, "spacing": "100m"}}
    rest = [{"name": "rest", "demand_multiplier": 0, "max_pressure": 60}]
    result = size(line((50,), (2,)), **keys, cases=rest)
    assert (len(result.chambers), result.cost, result.proven) == (2, pytest.approx(4700), "optimal")
    with_one = size(line((50,), (2,)), **keys | {"break_pressure": {"cost": 100, "spacing": "170m"}}, max_pressure=110)
    assert len(with_one.chambers) == 1
    assert "P1_p1" in {x.element for x in check(with_one.network, **keys, max_pressure=45).violations}


def test_no_proof_is_claimed_if_a_point_without_a_chamber_may_have_bound_the_plan(catalog, write):
    """The end may have 160 m, so no chamber is needed, though the points before it would have over 60 m."""
    limits = write("l.csv", "node,max_pressure_m\nJ1,160\n")
    keys = {"min_pressure": 5, "max_pressure": 60, "limits": limits}
    result = size(line((50,), (2,)), catalog=catalog, **keys, break_pressure={"cost": 100, "spacing": "100m"})
    assert (result.feasible, result.proven, result.lower_bound) == (True, None, None)
    assert check(line((50,), (2,)), catalog=catalog, **keys).feasible


def test_a_lone_pipe_is_told_of_points_along_it(catalog):
    result = size(
        line((50,), (2,)), catalog=catalog, min_pressure=5, max_static_pressure=60, break_pressure={"cost": 1}
    )
    assert warned(result, "break_pressure.spacing")


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(("price", "count", "cost"), [(1000, 2, 7000), (1600, 0, 8000)])
def test_a_pipe_that_is_not_cut_has_one_class_throughout(price, count, cost, split, classes):
    """It falls 100 m. The light class takes 50 m, so would do for two fifths of it."""
    keys = {"min_pressure": 5, "break_pressure": {"cost": price, "spacing": "100m"}}
    result = size(line((100,), (2,)), split, catalog=classes, **keys)
    assert (len(result.chambers), result.cost, result.proven) == (count, pytest.approx(cost), "optimal")


def test_the_sizes_of_a_plan_are_offered_for_the_reaches_that_remain(write, monkeypatch):
    """80 mm loses 6 m in 100 m. The 300 m below the chamber must leave 45 m of their fall of 60, so need 150 mm."""
    assert hazen_williams_m(100, 0.01, 0.08) == pytest.approx(5.7, abs=0.1)
    offered, judge = [], task.judge_proposal
    monkeypatch.setattr(task, "judge_proposal", lambda *given: offered.append(given[-1].design) or judge(*given))
    keys = {"min_pressure": 45, "max_static_pressure": 61, "break_pressure": {"cost": 5000, "spacing": "100m"}}
    result = size(line((100,), (10,)), catalog=write("c.csv", "diameter_mm,cost_per_m\n80,10\n150,20\n"), **keys)
    assert sizes_mm(result) == {"P1": 80, "P1_r2": 150}
    assert offered[0].choices.tolist() == [0, 1]


def test_advice_names_a_chamber_and_not_its_valve(catalog):
    keys = {"min_pressure": 45, "max_static_pressure": 85, "break_pressure": {"cost": 1, "nodes": ["J2"]}}
    result = size(line((140, 120, 80)), catalog=catalog, **keys)
    assert warned(result, "J3", "the chamber at J2") and not warned(result, "setting")


def test_planning_without_a_plan_ends_when_the_time_is_up(catalog, monkeypatch):
    """No sizes meet this maximum, which the grid does not know of."""
    passes, solve = [], Grid.solve
    monkeypatch.setattr(Grid, "solve", lambda *given: passes.append(given) or solve(*given))
    subproblem = subproblem_of(line(), catalog=catalog, min_pressure=5, max_pressure=60, max_sizes=1)
    assert plan_forest(Forest.of(Evaluator(subproblem)), Allowance(deadline=0)).plan is None
    assert len(passes) <= 3  # For a first plan, for a bound, and on the safe side of that.


def test_candidates_by_tag(catalog):
    model = line(more="[TAGS]\nNODE J2 crp")
    result = size(
        model, catalog=catalog, min_pressure=5, max_static_pressure=85, break_pressure={"cost": 1, "tag": "crp"}
    )
    assert result.chambers == ("J2",)


def test_a_static_limit_without_chambers_names_the_remedy(catalog):
    result = size(line(), catalog=catalog, min_pressure=5, max_static_pressure=85)
    assert (result.feasible, result.proven) == (False, "infeasible")
    assert warned(result, "J3", "[break_pressure]")
    assert [(x.limit, x.element, x.value) for x in result.violations] == [("max_static_pressure", "J3", 120)]


def test_a_tree_with_a_reducing_valve_keeps_its_proof(catalog):
    model = network(
        "[JUNCTIONS]\nA 50 0\nB 50 0\nC 20 20\n[RESERVOIRS]\nS 100\n[PIPES]\nP S A 900 99 130\nQ B C 900 99 130\n"
        "[VALVES]\nV A B 200 PRV 10 0\n[OPTIONS]\nUnits LPS"
    )
    loss_m = dict(zip(PRICES, hazen_williams_m(900, 0.02, np.array(SIZES_MM) / 1000)))
    least = min(a + b for a in PRICES for b in PRICES if min(100 - loss_m[a], 60) - loss_m[b] >= 25 and loss_m[a] <= 45)
    result = size(model, catalog=catalog, min_pressure=5)
    assert (result.cost, result.proven) == (pytest.approx(900 * least), "optimal")


def test_on_loops_only_the_branches_get_chambers(catalog):
    model = line((170, 165, 130, 80), (1, 1, 0, 2), "Q S J2 600 100 130")
    result = size(model, catalog=catalog, min_pressure=5, max_static_pressure=75, break_pressure={"cost": 9})
    assert (result.feasible, result.chambers, result.proven) == (True, ("J3",), None)
    assert warned(result, "only on the branches")


def enumerated(tree, telescoping, most):
    """The least cost for 20 m, by the formula alone."""
    choices = np.array(list(itertools.product(range(len(SIZES_MM)), repeat=len(tree.parent))))
    loss_m = hazen_williams_m(tree.length_m, tree.flow_lps / 28.317 * 0.3048**3, np.array(SIZES_MM)[choices] / 1000)
    head_m, holds = [np.full(len(choices), 60.0)], np.array([len(set(row)) <= most for row in choices.tolist()])
    for pipe, parent in enumerate(tree.parent):
        head_m.append(head_m[parent] - loss_m[:, pipe])
        holds &= head_m[-1] >= tree.elevation_m[pipe] + 20
        holds &= choices[:, pipe] <= choices[:, parent - 1] if telescoping and parent else True
    return (np.array(PRICES)[choices] @ tree.length_m)[holds].min(initial=10**9)


@pytest.mark.slow
@given(seed=st.integers(0, 10_000), telescoping=st.booleans(), most=st.integers(1, 3))
def test_the_rules_are_exact_on_trees_and_their_cost_is_told(seed, telescoping, most, catalog):
    tree, keys = (
        RandomTree(seed),
        {"catalog": catalog, "min_pressure": 20, "telescoping": telescoping, "max_sizes": most},
    )
    result, least = size(network(tree.text), **keys), enumerated(tree, telescoping, most)
    if least == 10**9:
        assert result.proven == "infeasible"
        return
    assert (result.cost, result.proven) == (pytest.approx(least), "optimal")
    assert result.rule_costs["max_sizes"] == {
        "cost": pytest.approx(least - enumerated(tree, telescoping, 9), abs=0.01),
        "proven": True,
    }
    split = size(network(tree.text), split=True, **keys)
    assert split.feasible
    assert split.cost <= least + 0.01


def test_ctrl_c_while_a_rule_is_priced_keeps_the_design_and_stops(catalog, monkeypatch):
    runs = press_ctrl_c_at(monkeypatch, least_cost, "size_task", call=2)
    result = size(line(), catalog=catalog, min_pressure=20, telescoping=True, max_sizes=2)
    assert result.feasible and result.interrupted and result.proven == "optimal"
    assert len(runs) == 2 and not result.rule_costs


def keeps_rules(model, most):
    """Judge the rules from EPANET's flows alone."""
    flow = simulate(model).flow_m3_s[0]
    upper, lower = (np.where(flow > 0, a, b) for a, b in itertools.permutations((model.start_node, model.end_node)))
    widest = [model.diameter_m[(lower == node) & (abs(flow) > 1e-6)].max(initial=0) or math.inf for node in upper]
    return len(set(model.diameter_m.round(6))) <= most and (model.diameter_m <= np.array(widest) + 1e-9).all()


@pytest.mark.parametrize("method", ["auto", "search", "lp", "routes", "velocity", "gradient"])
def test_every_method_keeps_the_rules_on_loops(method):
    result = eo.size(TWO_LOOP[0], RULED, method=method, **QUICK)
    assert result.feasible
    assert keeps_rules(result.network, 3)


@pytest.mark.slow
def test_the_members_of_a_front_keep_the_rules(tmp_path):
    eo.pareto(TWO_LOOP[0], RULED, tmp_path / "front", jobs=1, max_evaluations=20_000)
    for budget in (600_000, 1_200_000, 5_000_000):
        assert keeps_rules(eo.pick(tmp_path / "front", budget=budget).network, 3)


def test_check_names_the_pipe_that_is_too_wide(catalog):
    model = line(more="Q J3 K 100 150 130\n[JUNCTIONS]\nK 80 1")
    result = check(model, catalog=catalog, min_pressure=5, telescoping=True, max_sizes=1)
    assert [(x.limit, x.element, x.cause) for x in result.violations] == [
        ("max_sizes", "", ""),
        ("telescoping", "Q", "P3"),
    ]


@pytest.mark.parametrize(
    ("keys", "product"),
    [
        ({}, "light"),
        ({"surge_allowance": "10m"}, "light"),
        ({"surge_allowance": "11m"}, "heavy"),
        ({"class_factor": 1.3}, "heavy"),
    ],
)
def test_the_class_covers_the_allowances(keys, product, classes):
    (row,) = size(line((160,), (2,)), catalog=classes, min_pressure=5, **keys).tables["classes"].records()
    assert (row["product"], row["static_m"]) == (product, pytest.approx(40))
    assert row["working_m"] == pytest.approx(40 - hazen_williams_m(500, 0.002, 0.08), abs=1e-3)


def test_joukowskys_estimate(write):
    catalog = write("c.csv", "material,outside_diameter_mm,wall_mm,cost_per_m\nPVC,110,5,9\n")
    (row,) = size(line((160,), (7.854,)), catalog=catalog, min_pressure=5).tables["classes"].records()
    # 1 m/s; and a wave of 1483 / sqrt(1 + 2.2 / 3 * 100 / 5) = 374.7 m/s.
    assert row["joukowsky_m"] == pytest.approx(374.7 / 9.81, rel=2e-3)


def test_end_pipes_that_are_too_slow_in_any_size(catalog):
    model, keys = line(demand=(9, 0, 1)), {"catalog": catalog, "min_pressure": 5, "min_velocity": 0.6}
    refused = size(model, **keys)
    assert refused.proven == "infeasible"
    assert warned(refused, "P2 (0.20 m/s)", "P3", "excuse_slow_pipes")
    result = size(model, **keys, excuse_slow_pipes=True)
    assert (result.feasible, sizes_mm(result)) == (True, {"P1": 80, "P2": 80, "P3": 80})
    assert warned(result, "excused", "P2", "P3")
    assert not check(model, **keys, excuse_slow_pipes=True).feasible


@pytest.mark.parametrize(("waste", "pieces"), [(0, 84), ("5%", 88)])
def test_the_bill_counts_whole_tubes(waste, pieces, write):
    catalog = write("c.csv", "diameter_mm,price_per_6m_piece\n80,60\n")
    result = size(line((160,), (2,)), catalog=catalog, min_pressure=5, prices={"waste": waste})
    (row,) = result.tables["bill"].records()
    assert (row["pieces"], row["purchase"], result.cost) == (pieces, 60 * pieces, pytest.approx(5000))


@pytest.mark.parametrize("job", [lambda *x: eo.pareto(*x, max_evaluations=99), lambda *x: eo.size(*x, budget=9)])
def test_fronts_and_budgets_do_not_place_chambers(job):
    with pytest.raises(eo.InputError, match="Place them with `size` first"):
        job(*SPRING)


def test_the_spring_example():
    result = eo.size(*SPRING)
    assert (result.feasible, result.proven) == (True, "optimal")
    model = result.network
    ground_m = dict(zip(model.node_ids, model.elevation_m))
    tops_m = sorted([model.elevation_m[-1], *(ground_m[x] for x in result.chambers), min(ground_m.values())])
    assert max(np.diff(tops_m)) <= 60
    assert eo.size(*SPRING, split=True).cost <= result.cost


def test_a_pipe_that_was_cut_is_not_cut_again_and_stays_in_the_bill(catalog):
    keys = {"catalog": catalog, "min_pressure": 5, "max_static_pressure": 60, "pipe_sets": [{"ids": ["P1"]}]}
    first = size(line((50,), (2,)), **keys, break_pressure={"cost": 1, "spacing": "100m"})
    again = size(first.network, **keys, break_pressure={"cost": 1, "spacing": "20m"})
    assert (again.cost, again.network.n_pipes) == (pytest.approx(500 * 9), 3)
    assert warned(again, "has already (2)")


def test_pipes_that_share_a_size_are_not_cut(catalog):
    sets, chambers = [{"same_size": True}], {"cost": 1, "spacing": "50m"}
    result = size(
        line(), catalog=catalog, min_pressure=5, max_static_pressure=85, pipe_sets=sets, break_pressure=chambers
    )
    assert (result.feasible, result.network.n_pipes) == (True, 3)


def test_where_no_plan_holds_the_nearest_shows_the_obstacle(catalog):
    model = line((160, 120, 30, 10), (0, 0, 0, 2))
    result = size(model, catalog=catalog, min_pressure=5, max_static_pressure=60, break_pressure={"cost": 1})
    assert (result.proven, [x.element for x in result.violations]) == ("infeasible", ["J3"])


def test_a_slow_pipe_to_a_hydrant_is_sized_for_the_fire(catalog):
    """J2 has 75 m to lose. At 21 l/s, two pipes of 80 mm lose more, and two of 100 mm just too much."""
    assert hazen_williams_m(1000, 0.021, 0.1) == pytest.approx(76, abs=1)
    keys = {"catalog": catalog, "min_pressure": 5, "min_velocity": 0.6, "excuse_slow_pipes": True}
    fire = [{"name": "fire", "fire_flow": 20, "fire_nodes": ["J2"]}]
    result = size(line((160, 120, 80), (0, 0.5, 0.5)), **keys, cases=fire)
    assert (result.proven, sizes_mm(result)["P3"]) == ("optimal", 80) and sizes_mm(result)["P1"] > 100
    assert warned(result, "smallest size: P3") and warned(result, "loading cases need: P1", "P2")
    assert check(result.network, **keys, cases=fire).feasible


def test_an_excused_pipe_that_loses_too_much_is_named_with_a_way_out(catalog):
    assert hazen_williams_m(500, 0.002, 0.08) > 1 > hazen_williams_m(500, 0.002, 0.1)
    model, keys = line((194,), (2,)), {"min_pressure": 5, "min_velocity": 0.6, "excuse_slow_pipes": True}
    assert warned(size(model, catalog=catalog, **keys), "excuse_slow_pipes holds P1", "min_diameter")
    assert sizes_mm(size(model, catalog=catalog, **keys, pipe_sets=[{"min_diameter": "100mm"}])) == {"P1": 100}


def test_an_excused_pipe_takes_the_lightest_class_of_its_size(write):
    rows = "outside_diameter_mm,wall_mm,cost_per_m,pressure_class_m\n32,1.6,3,100\n32,2.4,4.5,160\n40,1.9,2,100\n"
    result = size(
        line((160,), (0.1,)), catalog=write("c.csv", rows), min_pressure=5, min_velocity=0.6, excuse_slow_pipes=True
    )
    assert sizes_mm(result) == {"P1": 28.8}


@pytest.mark.slow
def test_few_sizes_on_a_loop_reach_the_enumerated_optimum(write):
    bores_mm = (27, 29, 43, 45, 47, 54, 57, 59, 81, 84)
    catalog = write("c.csv", "diameter_mm,cost_per_m\n" + "".join(f"{x},{x * x / 300}\n" for x in bores_mm))
    model = line(
        (170, 160, 150, 140, 135),
        (0.3, 0.3, 0.3, 1.5, 0.1),
        "Q S K 400 99 130\nR K J1 400 99 130\n[JUNCTIONS]\nK 175 0.1",
    )
    designs = np.array([x for pair in itertools.combinations(bores_mm, 2) for x in itertools.product(pair, repeat=7)])
    holds = (eo.Solver(model, 1e-8).solve_batch(designs / 1000).head_m - model.elevation_m)[:, :-1].min(axis=1) >= 10
    least = (designs**2 / 300 @ model.length_m)[holds].min()
    assert size(model, catalog=catalog, min_pressure=10, max_sizes=2).cost == pytest.approx(least)


@pytest.mark.parametrize("split", [False, True])
def test_a_pipe_with_chambers_along_it_is_one_work(split, catalog):
    model = network(line((50,), (2,)).source.decode().replace("500 100 130", "500 0.0001 130"))
    keys = {"catalog": catalog, "min_pressure": 5, "max_static_pressure": 60, "max_works": 1}
    problem = eo.Problem(**keys, break_pressure={"cost": 100, "spacing": "100m"})
    result = eo.size(model, problem, split=split, **QUICK)
    assert (result.cost, result.proven) == (pytest.approx(4700), "optimal")
    assert eo.check(result.network, problem, original=model).feasible
    assert eo.size(model, problem.replace(max_works=0), **QUICK).proven == "infeasible"


def test_a_size_that_is_on_offer_is_not_asked_for(catalog):
    """2.5 l/s is fast enough only in 80 mm, which the fire rules out."""
    fire = [{"name": "fire", "fire_flow": 30, "fire_nodes": ["J1"]}]
    result = size(line((160,), (2.5,)), catalog=catalog, min_pressure=5, min_velocity=0.45, cases=fire)
    assert not result.feasible and warned(result, "P1", "another limit") and not warned(result, "Offer it")
