"""The oracle's judge of plans, against hand calculations."""

from dataclasses import replace
from math import inf, pi, sqrt

import pytest

from oracle.draw_dispatch import DISPATCH, FORMS, generate_dispatch
from oracle.judge import HOLDS
from oracle.network import HOUR, Link, Network, Node, Switch
from oracle.operation import Operation
from oracle.plans import PlanJudge, cheapest_timetable, with_timetable

#: 20 l/s lifted 1,000 m at EPANET's default efficiency. The tank's metre or two change flow and power by about 0.1 %.
KW = 9.81 * 0.02 * 1000 / 0.75
NIGHT, DAYTIME = 0.1, 0.3


def station(**more):
    """Return a town that draws 10 l/s from a tank of 432 m². In each period of 6 hours the level moves by 0.5 m."""
    tank = Node("tank", 997.0, levels=(3.0, 0.2, 4.2), diameter=sqrt(4 * 432 / pi))
    nodes = {"R1": Node("reservoir", 0.0), "K": Node("junction", 0.0), "J": Node("junction", 970.0, 0.01), "T": tank}
    links = {
        "P": Link("PIPE", "T", "J", 1.0, 0.5, 120.0),
        "Q": Link("PIPE", "K", "T", 1.0, 0.5, 120.0),
        "U": Link("PUMP", "R1", "K", setting=1, curve=((0.02, 1000.0),)),
    }
    problem = Operation(Network(nodes, links, duration=24 * HOUR), 6 * HOUR, min_pressure=20.0, price=DAYTIME)
    return replace(problem, **{"bands": [(18 * HOUR, 6 * HOUR, NIGHT)]} | more)


def planned(problem, hours, folder):
    """Return a judge, and the file of a timetable such as "1001"."""
    judge = PlanJudge(problem, folder)
    path = judge.write(with_timetable(problem, [[digit == "1" for digit in hours]]))
    return judge, path.rename(folder / "plan.inp")


@pytest.mark.parametrize(
    ("more", "cost"),
    [
        ({}, KW * 12 * NIGHT),
        ({"bands": [(18 * HOUR, 11 * HOUR // 2, NIGHT)]}, KW * (11.5 * NIGHT + 0.5 * DAYTIME)),
        ({"demand_charge": 2.0}, KW * (12 * NIGHT + 2)),
        ({"fee": 0.5}, KW * 12 * NIGHT + 0.5 * 0.02 * 12 * HOUR),
        ({"demand_margin": 0.01}, KW * 12 * NIGHT),
    ],
)
def test_the_cost_of_pumping_by_night(more, cost, tmp_path):
    judge, path = planned(station(**more), "1001", tmp_path)
    verdict = judge.verdict(path)
    assert (verdict.outcome, verdict.cost[0]) == (HOLDS, pytest.approx(cost, rel=2e-3))


def test_the_tariff_follows_the_clock():
    problem = station()
    problem.network.start_clock = 17 * HOUR
    assert [problem.price_at(hour * HOUR) for hour in (0, 1, 12, 13)] == [DAYTIME, NIGHT, NIGHT, DAYTIME]


@pytest.mark.parametrize(
    ("hours", "more", "broken"),
    [
        ("1000", {}, {"tanks_end"}),  # it ends 1 m lower
        ("1000", {"tanks_end": "free"}, set()),
        ("1011", {}, set()),
        ("1011", {"tanks_end": "cyclic"}, {"tanks_end"}),
        ("1001", {"demand_margin": 0.05}, {"tanks_end"}),  # 43 m³ more is 0.1 m
        ("0011", {"min_pressure": 28.9}, set()),  # the level falls to 2 m
        ("0011", {"min_pressure": 29.1}, {"min_pressure"}),
        ("0011", {"tank_reserve": 0.44}, set()),  # 1.96 m
        ("0011", {"tank_reserve": 0.46}, {"tank_reserve"}),
        ("1100", {"tanks_may_fill": False}, set()),  # it rises to 4 m
        ("1110", {"tanks_may_fill": False, "whole_periods": True}, {"tank_full"}),
        ("1110", {}, {"idle_pump"}),
        ("1110", {"whole_periods": True}, set()),
        ("1001", {"max_pump_flow": {"U": 0.0199}}, {"max_pump_flow"}),
        ("1010", {"max_starts": 1}, set()),
        ("1010", {"max_starts": 1, "starts_wrap": True}, {"max_starts"}),
        ("1010", {"min_run": 7 * HOUR}, {"min_run"}),
        ("1001", {"min_run": 13 * HOUR}, set()),
        ("1001", {"min_run": 12 * HOUR, "starts_wrap": True}, set()),
        ("1001", {"min_run": 13 * HOUR, "starts_wrap": True}, {"min_run"}),
        ("1001", {"min_stop": 13 * HOUR}, {"min_stop"}),
    ],
)
def test_the_limits_on_a_plan(hours, more, broken, tmp_path):
    judge, path = planned(station(**more), hours, tmp_path)
    verdict = judge.verdict(path)
    assert (verdict.broken, verdict.outcome == HOLDS) == (broken, not broken)


def test_a_switch_within_a_period(tmp_path):
    _, path = planned(station(), "1001", tmp_path)
    assert PlanJudge(station(whole_periods=True, period=8 * HOUR), tmp_path).verdict(path).broken == {"whole_periods"}


def test_a_plan_changes_only_controls_and_has_the_form_asked_for(tmp_path):
    judge, path = planned(station(), "1001", tmp_path)
    assert PlanJudge(station(write_as="levels"), tmp_path).verdict(path).faults
    for change in ({"multiplier": 0.9}, {"switches": [Switch("time", HOUR, None, {"P": "closed"})]}):
        assert judge.verdict(judge.write(replace(judge.problem.network, **change))).faults


@pytest.mark.parametrize(
    ("more", "cost"),
    [
        ({}, KW * 12 * NIGHT),
        ({"tanks_end": "free"}, 0),
        ({"min_stop": 13 * HOUR}, KW * 6 * (NIGHT + DAYTIME)),
        ({"min_pressure": 31.0}, inf),
    ],
)
def test_the_cheapest_timetable(more, cost, tmp_path):
    assert cheapest_timetable(PlanJudge(station(**more), tmp_path)).cost == pytest.approx(cost, rel=2e-3)


def test_a_plan_that_refills_the_tank_lasts(tmp_path):
    judge, path = planned(station(), "1001", tmp_path)
    assert judge.lasting(path).lasts is True


def test_a_plan_that_loses_a_metre_a_day_enters_the_reserve_on_the_third(tmp_path):
    judge, path = planned(station(tanks_end="free", tank_reserve=0.1), "1000", tmp_path)
    found = judge.lasting(path)
    assert (found.lasts, found.days[1]) == (False, 3)


@pytest.mark.slow
def test_the_first_seeds_cover_every_feature():
    assert set().union(*(generate_dispatch(seed).features for seed in range(40))) == {*DISPATCH.chances, *FORMS}
