"""Trees, where enumeration knows the answer."""

import math

import pytest
from helpers import CATALOG, CLEAN, RandomTree, epanet_pressures_m, hazen_williams_m, network
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate
from epanet_opt.inp import Document
from epanet_opt.inp.geometry import coordinates, vertices
from epanet_opt.network import initial_loading

ONE_PIPE = """[JUNCTIONS]
A 20 0
B 10 20
[RESERVOIRS]
R 60
[PIPES]
feed R A 1 250 130
main_with_a_name_of_31_letters_ B A 1000 250 130 4 Open
[CONTROLS]
LINK main_with_a_name_of_31_letters_ CLOSED AT TIME 5
[TAGS]
LINK main_with_a_name_of_31_letters_ zone1
[OPTIONS]
Units LPS
[COORDINATES]
R 0 -1
A 0 0
B 500 500
[VERTICES]
main_with_a_name_of_31_letters_ 500 400
main_with_a_name_of_31_letters_ 500 0
main_with_a_name_of_31_letters_ 100 0
[END]
"""


@pytest.fixture
def catalog(write):
    return write("c.csv", CATALOG)


@pytest.mark.slow
@given(seed=st.integers(0, 10_000), velocity=st.sampled_from([1.2, 9]))
def test_dynamic_programme_milp_and_enumeration_agree(seed, velocity, catalog):
    tree = RandomTree(seed)
    problem, least = eo.Problem(catalog=catalog, min_pressure=28, max_velocity=velocity), tree.least_cost(28, velocity)
    exact, by_routes = (eo.size(network(tree.text), problem, method=method) for method in ("lp", "routes"))
    assert exact.proven == ("optimal" if least < 1e9 else "infeasible")
    assert exact.feasible == by_routes.feasible == (least < 1e9)
    if exact.feasible:
        assert (exact.cost, by_routes.cost) == pytest.approx((least, least))


@pytest.mark.slow
@given(seed=st.integers(0, 10_000), least_m=st.sampled_from([1, 60, 150]))
def test_split_pipes_cost_no_more_and_no_segment_is_short(seed, least_m, catalog):
    tree = RandomTree(seed)
    result = eo.size(
        network(tree.text), eo.Problem(catalog=catalog, min_pressure=25, sizing={"min_segment": least_m}), split=True
    )
    assert epanet_pressures_m(result.network).min() >= 25 - 1e-7
    assert result.network.length_m.sum() == pytest.approx(tree.length_m.sum())
    assert result.network.length_m.min() >= min(least_m, tree.length_m.min()) - 0.03
    assert result.lower_bound <= min(result.cost, tree.least_cost(25)) + 1e-6


def test_a_split_pipe_is_written_properly(catalog):
    result = eo.size(network(ONE_PIPE), eo.Problem(catalog=catalog, min_pressure=20), split=True)
    model, document = result.network, Document(result.network.source, "")
    first, second, joint = model.link_ids[1], model.link_ids[2], model.node_ids[2]
    assert first == "main_with_a_name_of_31_letters_"
    assert max(len(second), len(joint)) <= 31
    # Water runs from A to B, against the pipe's direction, so the larger size is the second segment.
    assert list(model.diameter_m[1:]) == pytest.approx([0.1, 0.15])
    small_m, large_m = (
        hazen_williams_m(1000, 0.02, d) + 4 * (0.02 / (math.pi / 4 * d**2)) ** 2 / 19.63 for d in (0.1, 0.15)
    )
    share = (30 - hazen_williams_m(1, 0.02, 0.08) - large_m) / (small_m - large_m)
    assert list(model.length_m[1:]) == pytest.approx([1000 * share, 1000 * (1 - share)], abs=3)
    share = model.length_m[1] / 1000
    assert model.minor_loss[1:].sum() == pytest.approx(4)
    assert model.elevation_m[2] == pytest.approx(10 + 10 * share, abs=1e-3)
    assert coordinates(document)[joint] == pytest.approx((500, 500 - 1000 * share))
    assert {name: len(points) for name, points in vertices(document).items()} == {first: 1, second: 2}
    assert model.link_tags == {1: "zone1", 2: "zone1"}
    assert [control.link for control in model.controls] == [1]
    assert simulate(model, Engine.V2_2).head_m[0, 1] == pytest.approx(30, abs=0.01)


def test_the_worth_of_a_metre_is_what_a_metre_saves(catalog):
    costs = [eo.size(network(ONE_PIPE), eo.Problem(catalog=catalog, min_pressure=p), split=True) for p in (20, 19)]
    worth = costs[0].tables["head_values"]
    assert (worth["node"], worth["saving_per_m"][0]) == (("B",), pytest.approx(costs[0].cost - costs[1].cost, rel=2e-3))


@pytest.mark.slow
def test_a_class_must_cover_the_static_pressure_in_size_and_in_check(write):
    rows = "name,diameter_mm,class_m,cost_per_m\nweak,150,45,10\n"
    weak, both = (
        eo.Problem(catalog=write(f"{i}.csv", text), min_pressure=5)
        for i, text in enumerate((rows, rows + "strong,150,60,25\n"))
    )
    for method in ("lp", "routes", "search", "velocity", "gradient"):
        result = eo.size(network(ONE_PIPE), both, method=method)
        assert result.tables["changes"]["product"] == ("weak", "strong")
    assert eo.check(result.network, both).cost == result.cost == 25010
    for failed in (eo.check(result.network, weak), eo.size(network(ONE_PIPE), weak)):
        assert [(x.limit, x.value, x.bound) for x in failed.violations] == [("pressure_class", 50, 45)]


def test_price_need_not_rise_with_size_and_products_can_be_narrowed(write):
    catalog = write("c.csv", "name,diameter_mm,cost_per_m\na,150,30\nb,200,20\nc,250,50\n")
    problem = eo.Problem(catalog=catalog, min_pressure=20, pipe_sets=[{}, {"ids": ["feed"], "products": ["a", "c"]}])
    assert eo.size(network(ONE_PIPE), problem).tables["changes"]["product"] == ("a", "b")


def test_the_source_level_as_a_decision(catalog):
    problem = eo.Problem(catalog=catalog, min_pressure=55, pump={"write_as": "level", "price_per_m": 500})
    result = eo.size(network(ONE_PIPE), problem)
    # 150 mm and 15 m more is the cheapest: 100 mm would save 10,000 and need over 50 m on top.
    assert (result.network.diameter_m[1], result.added_head_m) == pytest.approx((0.15, 15), abs=0.3)
    assert initial_loading(result.network).source_head_m[0] == pytest.approx(60 + result.added_head_m)
    assert result.cost == pytest.approx(result.cost_parts["pipes"] + 500 * result.added_head_m)


@pytest.mark.parametrize(("write_as", "first"), [("level", "weak"), ("pump", "strong")])
def test_pump_head_raises_the_class_that_is_needed(write_as, first, write):
    catalog = write("c.csv", "name,diameter_mm,class_m,cost_per_m\nweak,150,60,10\nstrong,150,100,25\n")
    pump = {"price_per_m": 5, "write_as": write_as}  # At rest a pump gives a third more.
    result = eo.size(network(ONE_PIPE), eo.Problem(catalog=catalog, min_pressure=55, pump=pump))
    assert result.feasible
    assert result.tables["changes"]["product"] == (first, "strong")


def test_pump_head_on_loops(catalog):
    result = eo.size(CLEAN, eo.Problem(catalog=catalog, min_pressure=60, pump={"price_per_m": 300}))
    assert epanet_pressures_m(result.network)[0, :5].min() == pytest.approx(60.001, abs=0.001)
    assert len(result.network.pumps) == 1


def test_routes_is_near_exact_with_many_sizes_of_which_most_are_absurd(write):
    catalog = write("c.csv", "diameter_mm,cost_per_m\n" + "".join(f"{d},{d**1.5 / 50}\n" for d in range(10, 400, 10)))
    model, problem = network(RandomTree(2, 25).text), eo.Problem(catalog=catalog, min_pressure=20)
    assert eo.size(model, problem, method="routes").cost == pytest.approx(eo.size(model, problem).cost, rel=2e-3)


def test_the_hand_rules(catalog):
    problem = eo.Problem(catalog=catalog, min_pressure=20, sizing={"design_velocity": 0.7})
    # 20 L/s runs at 1.13 m/s in 150 mm and 0.64 in 200; and loses 9.6 m a km in 150 mm but 69 in 100, of 30 to spend.
    assert list(eo.size(network(ONE_PIPE), problem, method="velocity").network.diameter_m) == pytest.approx([0.2, 0.2])
    assert list(eo.size(network(ONE_PIPE), problem, method="gradient").network.diameter_m) == pytest.approx(
        [0.15, 0.15]
    )


def test_given_routes_are_followed_and_checked(catalog):
    problem = eo.Problem(catalog=catalog, min_pressure=35, sizing={"routes": {"J4": "J3", "J2": "J4"}})
    diameter_m = eo.size(CLEAN, problem, method="routes").network.diameter_m
    assert diameter_m[2] > diameter_m[1]
    with pytest.raises(eo.InputError, match="circle"):
        eo.size(CLEAN, problem.replace(sizing={"routes": {"J4": "J2", "J2": "J4"}}), method="routes")


def test_a_large_tree_gets_a_design_within_a_stated_gap(catalog):
    text = RandomTree(3, 400).text.replace("Units LPS", "Units LPS\nDemand Multiplier 0.04")
    result = eo.size(network(text), eo.Problem(catalog=catalog, min_pressure=20))
    assert result.feasible
    assert result.method == "routes, bounded by lp"
    assert epanet_pressures_m(result.network)[0, :400].min() >= 20
    assert result.lower_bound < result.cost < min(result.conventional_cost, 1.01 * result.lower_bound)


@pytest.mark.parametrize("method", ["velocity", "gradient"])
def test_a_hand_rule_skips_a_product_when_a_wider_one_is_cheaper(method, write):
    model = write("net.inp", "[JUNCTIONS]\nA 0 5\n[RESERVOIRS]\nR 40\n[PIPES]\nP R A 500 100 130\n[OPTIONS]\nUnits LPS")
    catalog = write("c.csv", "diameter_mm,cost_per_m\n40,5\n95,40\n105,21\n150,45")
    assert eo.size(model, eo.Problem(catalog=catalog, min_pressure="30m"), method=method).cost == 21 * 500
