"""What the oracle makes of fronts, sweeps and missed optima, against hand calculations."""

from math import inf

import pytest

from oracle.compare_sweep import Point, compare_order
from oracle.designs import Choice, build
from oracle.fronts import dominated, knee_scores
from oracle.inp import inp_text
from oracle.judge import Judge
from oracle.network import Link, Network, Node
from oracle.optimum import cheapest
from oracle.problem import PipeSet, Problem, Product
from oracle.sweeps import Sweep
from oracle.trial import Trial


def one_main(**limits):
    """Return a main with 40 m to spend. It loses 47.9 m at 100 mm, 6.64 m at 150 mm and 1.64 m at 200 mm."""
    nodes = {"R1": Node("reservoir", 50.0), "J": Node("junction", 10.0, 0.02)}
    network = Network(nodes, {"P": Link("PIPE", "R1", "J", 600.0, 0.15, 120.0)})
    catalog = [Product(0.1, 10), Product(0.15, 20), Product(0.2, 30)]
    return Problem(network, catalog, [PipeSet(["P"])], {"min_pressure": 20} | limits)


def members(*rows):
    return [{"cost": cost, "resilience": resilience} for cost, resilience in rows]


def test_a_member_is_dominated_if_it_costs_more_for_no_more():
    front = members((10, 0.2), (20, 0.5), (30, 0.5), (10, 0.2))
    assert list(dominated(front, ["cost", "resilience"])) == [(front[2], front[1])]


def test_the_knee_has_the_least_sum_of_scaled_objectives():
    front = members((10, 0.2), (20, 0.5), (50, 0.6))
    assert knee_scores(front, ["cost", "resilience"]) == pytest.approx([1, 0.25 + 0.25, 1])


@pytest.mark.parametrize(
    ("vary", "values", "costs"),
    [
        ("min-pressure", [33, 34, 39], [12_000, 18_000, inf]),
        ("max-velocity", [1.2, 1.1, 0.6], [12_000, 18_000, inf]),  # 1.13 m/s at 150 mm, 0.64 at 200
        ("source-head", [78, 77, 36], [6000, 12_000, 18_000]),
        ("demand-multiplier", [0.6, 0.7, 1.9], [6000, 12_000, 18_000]),  # the loss goes as the power 1.852
    ],
)
def test_the_points_of_a_sweep(vary, values, costs, tmp_path):
    sweep = Sweep(vary, values)
    assert [cheapest(Judge(sweep.point(one_main(), x), tmp_path)).cost for x in values] == pytest.approx(costs)
    assert sweep.is_looser(values[0], values[1])


@pytest.mark.parametrize(("limits", "kinds"), [({}, ["looser is dearer"]), ({"max_pressure": 35}, [])])
def test_a_looser_point_is_dearer_only_if_the_stricter_design_holds_there(limits, kinds, tmp_path):
    """At 150 mm the junction has 33.4 m from the lower source, and 38.4 m from the higher."""
    sweep, trial, path = Sweep("source-head", [50, 55]), Trial(0), tmp_path / "point.inp"
    low, high = (sweep.point(one_main(**limits), value) for value in sweep.values)
    path.write_text(inp_text(build(low, [Choice(("P",), "replace", 0.15)])))
    stricter = Point(50, Judge(low, tmp_path), 12_000, path)
    looser = Point(55, Judge(high, tmp_path), inf, tmp_path / "none.inp")
    compare_order(trial, sweep, looser, stricter)
    assert [each.split(":")[0] for each in trial.disagreements] == kinds


@pytest.mark.parametrize(
    ("cost", "claim", "kinds", "misses"),
    [
        (110, {}, [], ["size finds 110.00, the oracle 100.00"]),
        (inf, {}, [], ["size finds nothing, the oracle 100.00"]),
        (110, {"lower_bound": 95}, [], ["size finds 110.00, the oracle 100.00"]),
        (110, {"lower_bound": 105}, ["false bound"], []),
        (110, {"proven": "optimal"}, ["false optimum"], []),
        (inf, {"proven": "infeasible"}, ["false proof of infeasibility"], []),
    ],
)
def test_a_dearer_answer_is_a_miss_unless_it_claims_a_proof(cost, claim, kinds, misses):
    trial = Trial(0)
    trial.compare_optimum("size", cost, 100, **claim)
    assert [each.split(":")[0] for each in trial.disagreements] == kinds
    assert (trial.misses, trial.counts["misses"]) == (misses, len(misses))
