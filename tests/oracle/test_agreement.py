"""The library against the oracle, and the oracle against hand calculations."""

from dataclasses import replace

import pytest

from oracle.classes import static_heads
from oracle.compare import compare, run_trial
from oracle.designs import Choice, build
from oracle.generate import FEATURES, generate
from oracle.judge import FAILS, HOLDS, UNDECIDED, Judge
from oracle.network import HOUR, Link, Network, Node, Switch
from oracle.optimum import cheapest
from oracle.prices import head_cost
from oracle.problem import Case, PipeSet, Problem, Product, Pump

#: Devices beyond a branch that is left out, twice; a simulation with nothing to choose; rules with no branch to plan.
RARE_MIXES = 1004, 1993, 1252, 2142
#: A fire under pressure-driven demand, at less than the required pressure.
RARE_MIXES += 558, 588
#: Between them: every objective of a front, every parameter of a sweep, and every form of a plan.
SEEDS = {"pareto": (2, 10, 15, 28, 49), "sweep": (14, 16, 22, 28, 37, 39), "dispatch": (2, 5, 9, 10, 12, 13)}


def loss(bore, flow=0.02):
    """Along the one main: 6.64 m at 150 mm, 47.9 m at 100 mm."""
    return 10.66683 * 600 * flow**1.852 / (120**1.852 * bore**4.871)


def one_main(min_pressure=20, **more):
    nodes = {"R": Node("reservoir", 50.0), "J": Node("junction", 10.0, 0.02)}
    network = Network(nodes, {"P": Link("PIPE", "R", "J", 600.0, 0.15, 120.0)})
    catalog = [Product(0.1, 10), Product(0.15, 20), Product(0.2, 30)]
    return Problem(network, catalog, [PipeSet(["P"])], {"min_pressure": min_pressure}, **more)


@pytest.fixture
def verdict(tmp_path):
    def verdict(problem, network=None):
        judge = Judge(problem, tmp_path)
        return judge.verdict(judge.write(network or problem.network))

    return verdict


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(16), *RARE_MIXES])
def test_the_library_agrees_with_the_oracle(seed):
    assert compare(seed) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_library_agrees_with_the_oracle_on_steep_trees(seed):
    assert compare(seed, is_scheme=True) == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", [276, 315, 952])
def test_chambers_are_chosen_for_every_time_and_case_and_not_for_idle_branches(seed):
    trial = run_trial(seed, is_scheme=True)
    assert (trial.disagreements, trial.counts["feasible"], trial.counts["misses"]) == ([], 1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [225, 498, 921, 2284, 2490])
def test_the_least_shortfall_over_a_simulation(seed):
    """In these the worst instant is not the peak, or the fewest works break a rule that no budget lifts."""
    trial = run_trial(seed)
    assert (trial.disagreements, trial.counts["budgets"], trial.counts["budget misses"]) == ([], 1, 0)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "seed"), [(name, seed) for name, seeds in SEEDS.items() for seed in seeds])
def test_the_other_commands_agree_with_the_oracle_and_miss_nothing(command, seed):
    trial = run_trial(seed, command=command)
    assert (trial.disagreements, trial.misses) == ([], [])
    assert trial.counts["files"] > trial.counts["undecided"]


@pytest.mark.slow
def test_the_first_seeds_cover_every_feature():
    assert set().union(*(generate(seed).features for seed in range(300))) == FEATURES


def test_a_seed_gives_one_problem():
    assert generate(7) == generate(7) != generate(8)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_margin_and_cost(units, verdict):
    problem = one_main()
    problem.network.units = units
    found = verdict(problem)
    assert (found.outcome, found.cost) == (HOLDS, pytest.approx((12_000, 12_000)))
    assert found.least.lenient == pytest.approx(40 - loss(0.15) - 20, abs=1e-4)


@pytest.mark.parametrize(("spare", "outcome"), [(0.001, HOLDS), (0, UNDECIDED), (-0.001, FAILS)])
def test_the_edge_is_undecided(spare, outcome, verdict):
    assert verdict(one_main(40 - loss(0.15) - spare)).outcome == outcome


@pytest.mark.parametrize(("min_pressure", "cost"), [(20, 12_000), (36, 18_000), (39, float("inf"))])
def test_the_cheapest_size(min_pressure, cost, tmp_path):
    assert cheapest(Judge(one_main(min_pressure), tmp_path)).cost == pytest.approx(cost)


@pytest.mark.parametrize("write_as", ["pump", "level"])
def test_a_cheap_pump_beats_a_larger_pipe(write_as, tmp_path):
    problem = one_main(pump=Pump("R", write_as, max_head=40, price_per_m=100, fixed_price=500))
    assert 0 < cheapest(Judge(problem, tmp_path)).cost - (6500 + 100 * (loss(0.1) - 20)) < 3


def test_a_small_pump_costs_what_the_smallest_listed_does():
    problem = one_main(pump=Pump("R", "pump", 40, price_list=[(10, 1000), (20, 4000)]))
    assert [head_cost(problem, head) for head in (0, 2, 15)] == pytest.approx([0, 1000, 2500])


def test_a_fire_adds_to_the_peak(verdict):
    problem = one_main(cases=[Case("fire", fire_flow=0.01, fire_nodes=["J"])])
    problem.network.patterns, problem.network.duration = {"day": (0.5, 1.5, 1.0)}, 2 * HOUR
    problem.network.nodes["J"].pattern = "day"
    assert verdict(problem).least.lenient == pytest.approx(20 - loss(0.15, 0.04), abs=1e-4)


def test_an_outage_outlasts_patterns_and_controls(verdict):
    problem = one_main(cases=[Case("repair", out_of_service=["U"])])
    network = problem.network
    network.nodes["K"] = Node("junction", 10.0, 0.001)
    network.links["U"] = Link("PUMP", "J", "K", setting=1, curve=((0.001, 10.0),), pattern="speed")
    network.patterns, network.switches = {"speed": (1.0,)}, [Switch("time", 0, None, {"U": "open"})]
    assert verdict(problem).broken == {"cut_off"}


@pytest.mark.parametrize(("status", "outcome"), [({}, FAILS), ({"Q": "open"}, HOLDS)])
def test_a_case_opens_a_standby_main(status, outcome, verdict):
    problem = one_main(cases=[Case("repair", out_of_service=["P"], status=status)])
    problem.network.links["Q"] = replace(problem.network.links["P"], status="closed")
    assert verdict(problem).outcome == outcome


@pytest.mark.parametrize(("bore", "broken"), [(0.1, {"tank_level"}), (0.2, set())])
def test_a_tank_must_end_as_in_the_original(bore, broken, verdict):
    problem = one_main(min_pressure=1)
    network = problem.network
    network.duration, network.nodes["T"] = 2 * HOUR, Node("tank", 40.0, levels=(3.0, 0.0, 9.0), diameter=10.0)
    network.links["Q"] = Link("PIPE", "J", "T", 100.0, 0.2, 120.0)
    assert verdict(problem, build(problem, [Choice(("P",), "replace", bore)])).broken == broken


@pytest.mark.parametrize(("head", "cost"), [(0, 12_000), (9, 18_009), (30, None)])
def test_the_class_covers_the_shut_off_head(head, cost, verdict):
    problem = one_main(pump=Pump("R", "pump", 40, price_per_m=1))
    problem.catalog = [Product(0.15, 20, pressure_class=50), Product(0.15, 30, pressure_class=75)]
    found = verdict(problem, build(problem, [], head))
    assert found.cost == pytest.approx((cost, cost)) if cost else found.broken == {"class"}


@pytest.mark.parametrize(("order", "head"), [("closed", 15), (30.0, 30), ("open", 50)])
def test_a_prv_caps_the_static_head(order, head):
    problem = one_main()
    network = problem.network
    network.nodes["K"] = Node("junction", 0.0)
    network.links["V"] = Link("PRV", "J", "K", diameter=0.1, status="active", setting=15.0)
    network.switches = [Switch("time", HOUR, None, {"V": order})]
    assert static_heads(problem, network)["K"] == head


@pytest.mark.parametrize(("start", "length", "cost"), [("M", 400.0, 14_000), ("R", 400.0, None), ("M", 399.0, None)])
def test_segments_must_be_in_series(start, length, cost, verdict):
    problem = one_main(split=True)
    network = build(problem, [])
    network.nodes["M"] = Node("junction", 10.0)
    network.links = {
        "P": Link("PIPE", "R", "M", 200.0, 0.2, 120.0),
        "P_2": Link("PIPE", start, "J", length, 0.15, 120.0),
    }
    found = verdict(problem, network)
    assert found.cost == pytest.approx((cost, cost)) if cost else found.faults


def test_nothing_may_bypass_the_pump(verdict):
    problem = one_main(pump=Pump("R", "pump", 40, price_per_m=1))
    problem.sets[0].actions = ("parallel",)
    network = build(problem, [Choice(("P",), "parallel", 0.1)], head=5.0)
    assert verdict(problem, network).cost == pytest.approx((6005, 6005))
    network.links["P_par"].start = "R"
    assert verdict(problem, network).faults == ["P_par bypasses the pump"]


#: Splits in the nearest design (37, 92), inflows beside a pump (24, 193), a design that EPANET cannot solve (119),
#: a limit that margins push below zero (151), a loop that a case opens (1007), a hydrant with only a maximum
#: (1063), pumps at rest (596, 1756, 2817,
#: 2920), and a placeholder that no class covers (3351).
@pytest.mark.slow
@pytest.mark.parametrize("seed", [24, 37, 92, 119, 151, 193, 596, 1007, 1063, 1756, 2817, 2920, 3351])
def test_rare_mixes_of_features_agree(seed):
    assert compare(seed) == []
