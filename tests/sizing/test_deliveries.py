"""Water still gets where it went. Flows are worked out by hand."""

from itertools import product

import pytest
from helpers import CATALOG, PRICES, SIZES_MM, hazen_williams_m, network, warned

import epanet_opt as eo

TRANSFER = (
    "[JUNCTIONS]\nA 0 0\n[RESERVOIRS]\nR 50\n{}\n[PIPES]\nP R A 900 {} 130\nQ A W 300 {} 130\n[OPTIONS]\nUnits LPS\n"
)
RECEIVERS = {"reservoir": "W 40", "tank": "[TANKS]\nW 38 2 0 6 10 0"}


def flow_m3_s(*sizes_mm):
    return (10 / sum(hazen_williams_m(x, 1.0, size / 1000) for x, size in zip((900, 300), sizes_mm))) ** (1 / 1.852)


def least_cost(share):
    price = dict(zip(SIZES_MM, PRICES))
    enough = (x for x in product(SIZES_MM, repeat=2) if flow_m3_s(*x) >= share * flow_m3_s(200, 150) * (1 - 1e-9))
    return min(900 * price[first] + 300 * price[second] for first, second in enough)


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="0m")


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(("given", "share"), [({}, 1), ({"min_delivery": "50%"}, 0.5), ({"min_delivery": 0}, 0)])
def test_the_cheapest_design_that_delivers(receiver, given, share, problem):
    result = eo.size(network(TRANSFER.format(RECEIVERS[receiver], 200, 150)), problem.replace(**given))
    assert (result.cost, result.proven) == (least_cost(share), "optimal")
    assert warned(result, "W received") == (share < 1)
    assert share == 0.5 or ("the delivery to W" in result.governing) == bool(share)


def test_over_a_simulation_it_is_the_volume_that_counts(problem):
    result = eo.size(network(TRANSFER.format("W 40", 200, 150) + "[TIMES]\nDuration 6"), problem)
    assert (result.cost, result.proven) == (least_cost(1), None)


def test_check_names_the_limit_and_how_to_change_it(problem):
    before, after = (network(TRANSFER.format("W 40", *sizes)) for sizes in ((200, 150), (150, 150)))
    (violation,) = eo.check(after, problem, original=before).violations
    assert (violation.limit, violation.element) == ("delivery", "W")
    assert (violation.value, violation.bound) == pytest.approx((flow_m3_s(150, 150), flow_m3_s(200, 150)), rel=2e-4)
    assert "min_delivery" in violation.describe(after.units) and eo.check(after, problem).feasible


def test_every_member_of_a_front_delivers(problem):
    front = eo.pareto(network(TRANSFER.format("W 40", 200, 150)), problem, objectives=("cost", "surplus"))
    assert min(front.tables["front"]["cost"]) == least_cost(1)
    assert min(flow_m3_s(*(1000 * sizes)) for sizes in front.diameters_m) >= flow_m3_s(200, 150) * 0.9999


@pytest.mark.parametrize("share", [1.5, "much", True])
def test_the_share_must_be_one(share):
    with pytest.raises(eo.InputError, match="min_delivery"):
        eo.Problem(min_delivery=share)
