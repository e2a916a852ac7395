"""Many cases, budgets, `no_worse` and `max_works`, judged by enumeration and on EPANET's toolkit."""

import itertools
import signal
import subprocess
import sys

import numpy as np
import pytest
from helpers import (
    CATALOG,
    CLEAN,
    EXAMPLES,
    PRICES,
    SIZES_MM,
    RandomTree,
    epanet_pressures_m,
    hazen_williams_m,
    network,
    random_network,
    warned,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.decisions.prepare import prepare
from epanet_opt.epanet.engines import installed_network
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.works import search as works_search

ESTATE = EXAMPLES / "estate/network.inp", EXAMPLES / "estate/problem.toml"
OLD_TOWN = EXAMPLES / "old_town/network.inp", EXAMPLES / "old_town/problem.toml"
REHAB = [{"actions": ["keep", "replace"]}]
EVERY_CASE = [
    {"name": "fire", "fire_flow": "20 l/s", "fire_nodes": "all", "min_pressure": "35m", "max_velocity": "2.5m/s"},
    {"name": "out", "each_out_of_service": "all", "max_head_loss": "30m/km"},
]


class OldTree(RandomTree):
    """Every pipe is 100 mm, and may be kept or replaced. Each design is worked out by hand."""

    def __init__(self, seed, pipes=5):
        super().__init__(seed, pipes)
        self.text = self.text.replace(" 200 130", " 100 130")
        self.choices = np.array(list(itertools.product(range(len(SIZES_MM)), repeat=pipes)))
        self.is_work = self.choices != SIZES_MM.index(100)
        self.cost = (np.array(PRICES)[self.choices] * self.is_work) @ self.length_m

    def pressures_m(self, extra_lps=0):
        flow_m3_s = (self.flow_lps + extra_lps) / 28.317 * 0.3048**3
        loss_m = hazen_williams_m(self.length_m, flow_m3_s, np.array(SIZES_MM)[self.choices] / 1000)
        head_m = [np.full(len(loss_m), 60.0)]
        for pipe, parent in enumerate(self.parent):
            head_m.append(head_m[parent] - loss_m[:, pipe])
        return np.transpose(head_m[1:]) - self.elevation_m

    def with_fire_at(self, node, flow_lps):
        extra_lps = np.zeros(len(self.parent))
        while node:
            extra_lps[node - 1], node = flow_lps, self.parent[node - 1]
        return self.pressures_m(extra_lps)


@pytest.mark.parametrize("enumerates", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_the_least_shortfall_for_each_budget(seed, enumerates, write, monkeypatch):
    if not enumerates:
        monkeypatch.setattr(works_search, "every_design", lambda *_: None)
    tree, most_works, has_fires = OldTree(seed), (None, 2)[seed % 2], seed % 3 == 0
    short_m = (30 - tree.pressures_m()).clip(min=0)
    for node in range(1, 6 * has_fires):
        short_m = np.maximum(short_m, 20 - tree.with_fire_at(node, 8))
    fires = [{"name": "fire", "fire_flow": 8, "fire_nodes": "all", "min_pressure": 20}] * has_fires
    problem = eo.Problem(
        catalog=write("c.csv", CATALOG), min_pressure=30, pipe_sets=REHAB, cases=fires, max_works=most_works
    )
    for money in (0, 9000, 20_000, 45_000):
        found = eo.size(network(tree.text), problem, budget=money, max_evaluations=8000, jobs=1)
        allowed = (tree.cost <= money) & (tree.is_work.sum(axis=1) <= (most_works or 5))
        least_m = short_m.sum(axis=1)[allowed].min()
        assert found.cost <= money
        assert found.shortfall_m == pytest.approx(least_m, rel=1e-4, abs=3e-3)
        assert found.feasible == (least_m == 0)
        assert found.proven == "optimal" or not enumerates or found.feasible


@pytest.mark.parametrize("seed", range(3))
def test_the_front_of_shortfall_is_that_of_enumeration(seed, write, tmp_path):
    tree, problem = OldTree(seed), eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=30, pipe_sets=REHAB)
    found = eo.pareto(
        write("net.inp", tree.text), problem, tmp_path / "front", objectives=["cost", "shortfall"], jobs=1
    )
    front, total_m = found.tables["front"], (30 - tree.pressures_m()).clip(min=0).sum(axis=1)
    assert front["cost"][0] == 0
    assert front["feasible"] == (*[False] * (len(front) - 1), total_m.min() == 0)
    for money in np.unique(tree.cost)[::40]:
        best_m = min(short for cost, short in zip(front["cost"], front["shortfall"]) if cost <= money)
        assert best_m == pytest.approx(total_m[tree.cost <= money].min(), rel=1e-4, abs=3e-3)
    picked = eo.pick(tmp_path / "front", tmp_path / "picked.inp", member=2)
    assert picked.shortfall_m == pytest.approx(front["shortfall"][1], abs=1e-3)
    assert eo.read_inp(tmp_path / "picked.inp").title.startswith("NOT FEASIBLE")


@pytest.mark.parametrize(("method", "split"), [("auto", False), ("search", False), ("auto", True)])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_cost_with_few_works(seed, method, split, write):
    tree = OldTree(seed)
    lowest_m, is_few = tree.pressures_m().min(axis=1), tree.is_work.sum(axis=1) <= 2
    least_m = lowest_m[is_few].max() - 3
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=least_m, pipe_sets=REHAB, max_works=2)
    found = eo.size(network(tree.text), problem, method=method, split=split, jobs=1)
    assert (found.feasible, found.cost) == (True, tree.cost[is_few & (lowest_m >= least_m)].min())
    works = len(found.tables["changes"])
    checked = eo.check(found.network, problem.replace(max_works=works - 1), original=network(tree.text))
    assert [(x.limit, x.value) for x in checked.violations] == [("max_works", works)]


def test_a_design_that_falls_short_is_written_and_says_so(cli, tmp_path):
    out, keys = tmp_path / "works.inp", eo.Problem.load(OLD_TOWN[1]).replace(no_worse=False, cases=[])
    found = eo.size(OLD_TOWN[0], keys, out, budget=60_000, max_evaluations=5000, jobs=1)
    written, works = eo.read_inp(out), found.tables["works"]
    assert not found.feasible and written.title.startswith("NOT FEASIBLE")
    assert found.shortfall_m == pytest.approx((20 - epanet_pressures_m(written)).clip(min=0).sum(), abs=1e-3)
    before_m = (20 - epanet_pressures_m(eo.read_inp(OLD_TOWN[0]))).clip(min=0).sum()
    assert found.existing_shortfall_m == pytest.approx(before_m, abs=0.01)
    assert sum(works["shortfall_removed_m"]) == pytest.approx(before_m - found.shortfall_m, abs=0.01)
    assert works["total_cost"][-1] == pytest.approx(found.cost) and found.cost <= 60_000
    assert min(works["shortfall_removed_m"]) > 0
    eo.size(out, keys, tmp_path / "rest.inp", max_evaluations=3000, jobs=1)
    assert b"NOT FEASIBLE" not in (tmp_path / "rest.inp").read_bytes()


EXTENSION = """[JUNCTIONS]
A 0 5
HILL 48 1
B 0 0
C 0 10
[RESERVOIRS]
R 60
[PIPES]
OLD R A 1000 150 130
UP A HILL 100 100 130
FAR B C 100 0.0001 130
NEAR A B 100 0.0001 130
[OPTIONS]
Units LPS
"""


def test_new_demand_leaves_a_junction_that_was_short_no_worse(write):
    """No pipe gives HILL 20 m. It keeps its 11 m only if the old main carries 16 l/s as easily as it did 6."""
    model, sets = network(EXTENSION), [{"ids": ["OLD"], "actions": ["keep", "replace"]}, {"ids": ["NEAR", "FAR"]}]
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=20, pipe_sets=sets)
    assert not eo.size(model, problem, jobs=1).feasible
    found = eo.size(model, problem.replace(no_worse=True), jobs=1)
    needed_mm = next(x for x in SIZES_MM if hazen_williams_m(1, 0.016, x / 1000) <= hazen_williams_m(1, 0.006, 0.15))
    assert found.feasible and found.network.diameter_m[0] == needed_mm / 1000
    assert found.shortfall_m == pytest.approx(20 - epanet_pressures_m(found.network)[0, 1], abs=1e-3)
    assert found.tables["works"]["pipe"] == ("NEAR", "FAR", "OLD")
    assert eo.check(found.network, problem.replace(no_worse=True), original=model).feasible
    alone = eo.check(found.network, problem.replace(no_worse=True))
    assert not alone.feasible and warned(alone, "no_worse", "--original")


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([(), ("PRV", "CV"), ("pump1", "closed"), ("PDA",), ("emitters",)]))
def test_the_screen_finds_what_solving_each_case_finds(tmp_path_factory, seed, devices):
    (catalog := tmp_path_factory.mktemp("screen") / "c.csv").write_text(CATALOG)
    problem = eo.Problem(
        catalog=catalog, min_pressure=45, cases=EVERY_CASE, demand_nodes_only=bool(seed % 2), min_delivery=0
    )
    study = prepare(network(random_network(seed, devices=devices)), problem)
    first, design = Subproblem.first(study), np.random.default_rng(seed).integers(1, study.menu.count)
    screen, each = CaseScreen(Evaluator(first)), Evaluator(first.with_cases(range(len(study.conditions))))
    ours, theirs = (x.evaluate(design, indices=("resilience", "velocity")) for x in (screen, each))
    assert ours.violation == pytest.approx(theirs.violation, rel=1e-3, abs=0.01)
    assert ours.indices[0, :3] == pytest.approx(theirs.indices[0, :3], rel=1e-3, abs=1e-3)


@pytest.mark.slow
def test_the_estate_holds_in_every_fire_and_outage():
    """611,180 is the least cost known, from a search on all 155 cases at once."""
    hurried, found = eo.size(*ESTATE, max_evaluations=500), eo.size(*ESTATE, max_evaluations=40_000)
    assert hurried.feasible and found.feasible and found.cost <= 611_180
    assert found.tables["cases"]["holds"] == (True,) * 156
    fires = eo.fireflow(found.network, ESTATE[1]).tables["hydrants"]
    assert min(fires["available_m3_s"]) >= 0.03


@pytest.mark.parametrize(("method", "split"), [("auto", False), ("auto", True), ("lp", False), ("velocity", False)])
def test_a_tree_with_a_fire_at_every_junction(method, split, write):
    tree, fires = OldTree(1, 6), [{"name": "fire", "fire_flow": 15, "fire_nodes": "all"}]
    holds = np.min([tree.with_fire_at(node, 15) for node in range(7)], axis=(0, 2)) >= 20
    least = (np.array(PRICES)[tree.choices] @ tree.length_m)[holds].min()
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=20, cases=fires)
    found = eo.size(network(tree.text), problem, method=method, split=split, jobs=1)
    assert found.feasible
    assert found.cost >= least if method == "velocity" else found.cost < least if split else found.cost == least
    assert (found.proven == "optimal") == (method != "velocity")


def test_an_outage_that_no_size_can_mend_is_named_with_the_way_out(sample):
    sample("outage_dead_end")
    found = eo.size("estate_cul.inp", "problem.toml", max_evaluations=2000, jobs=1)
    assert found.proven == "infeasible" and warned(found, "J57", "P100", "each_out_of_service")
    problem = eo.Problem.load("problem.toml").replace(cases=[{"name": "out", "each_out_of_service": ["P100"]}])
    found = eo.size("estate_cul.inp", problem, max_evaluations=2000, jobs=1)
    assert found.feasible and found.tables["cases"]["isolated"] == ("", "J57")


@pytest.mark.slow
@pytest.mark.parametrize("money", [None, 150_000])
def test_fires_everywhere_in_a_model_with_a_tank(money, write):
    catalog = write("c.csv", "diameter_mm,cost_per_m\n150,33\n200,55\n300,115\n400,193\n500,288\n")
    fires = [{"name": "fire", "fire_flow": "90 l/s", "fire_nodes": "all", "min_pressure": "60m", "at": "5:00"}]
    problem = eo.Problem(catalog=catalog, min_pressure="60m", cases=fires, pipe_sets=REHAB)
    model = installed_network("Net1.inp")
    found, before = eo.size(model, problem, budget=money, max_evaluations=6000, jobs=1), eo.check(model, problem)
    assert found.feasible == (money is None)
    assert found.shortfall_m < before.shortfall_m / 2
    assert all(x.limit == "min_pressure" for x in eo.check(found.network, problem, original=model).violations)


@pytest.mark.slow
def test_each_member_of_a_front_holds_in_every_case(write, tmp_path):
    model = write("net.inp", random_network(3))
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=30, cases=EVERY_CASE[:1])
    front = eo.pareto(model, problem, tmp_path / "front", max_evaluations=20_000).tables["front"]
    assert len(front) > 20
    for member in (1, len(front) // 2, len(front)):
        picked = eo.pick(tmp_path / "front", member=member)
        assert picked.feasible
        assert picked.indices["resilience"] == pytest.approx(front["resilience"][member - 1], abs=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is sent as a POSIX signal")
def test_ctrl_c_writes_a_front_under_many_cases(tmp_path):
    words = "pareto", ESTATE[0], "--problem", ESTATE[1], "--jobs", "1", "-o", tmp_path
    with subprocess.Popen([sys.executable, "-m", "epanet_opt", *words], stderr=subprocess.PIPE, text=True) as run:
        next(line for line in run.stderr if line.startswith(("Searching", "Evolving")))
        run.send_signal(signal.SIGINT)
        run.communicate(timeout=120)
    assert eo.pick(tmp_path, member=1).feasible


@pytest.mark.parametrize(
    ("keys", "options", "words"),
    [
        ({}, {"budget": -1}, "zero or more"),
        ({}, {"budget": 1e6, "method": "velocity"}, "auto or search"),
        ({"pipe_sets": []}, {"budget": 1000}, "keep"),
        ({"pump": {"price_per_m": 1}}, {"budget": 1000}, "pump"),
        ({"max_works": -1}, {}, "max_works"),
    ],
)
def test_what_a_budget_cannot_do_is_refused(keys, options, words):
    with pytest.raises(eo.InputError, match=words):
        eo.size(OLD_TOWN[0], eo.Problem.load(OLD_TOWN[1]).replace(**keys), **options)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ('out_of_service = "all"', 'each_out_of_service = "all"'),
        ('fire_nodes = "J4"', 'as in ["J4"], or "all", or "demand"'),
        ("no_worse = true", "top of the file"),
        ("budget = 5", "--budget"),
    ],
)
def test_a_misplaced_key_gets_its_remedy(text, remedy, write):
    with pytest.raises(eo.InputError) as refused:
        eo.Problem.load(write("p.toml", f'[[cases]]\nname = "a"\n{text}'))
    assert remedy in str(refused.value)


@pytest.mark.parametrize("budget", ["60,000", "60.000"])
def test_a_budget_with_a_thousands_separator_is_refused(budget, cli):
    status, _, errors = cli("size", "net.inp", "--budget", budget)
    assert (status, "60000" in errors) == (2, True)


def test_a_firm_limit_that_the_money_cannot_meet_is_named(write):
    model = network("[JUNCTIONS]\nA 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 100 0.0001 130\n[OPTIONS]\nUnits LPS")
    problem = eo.Problem(catalog=write("c.csv", "diameter_mm,cost_per_m\n0,0\n100,10\n"), min_pressure=20)
    assert warned(eo.size(model, problem, budget=5, jobs=1), "the supply of every demand", "no budget lifts")


def test_doing_nothing_holds_under_no_worse_however_bad_the_original(write):
    sets, fire = [{"actions": ["keep", "parallel"]}], {"name": "fire", "fire_nodes": "all", "fire_flow": 300}
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=20, no_worse=True, pipe_sets=sets, cases=[fire])
    result = eo.size(CLEAN, problem, budget=1, max_evaluations=500)
    assert (result.feasible, result.cost) == (True, 0) and result.critical.value < -300


@pytest.mark.parametrize("rule", [{"max_works": 1}, {"max_sizes": 1}, {"telescoping": True}], ids=str)
def test_a_simulated_design_may_meet_a_rule_exactly(rule, write):
    """The one work that helps makes P2 as wide as its feeder."""
    model = network(
        "[JUNCTIONS]\nA 0 0\nB 0 20\n[TANKS]\nT 40 5 0 9 50 0\n[PIPES]\nP1 T A 100 150 130\nP2 A B 900 100 130\n"
        "[TIMES]\nDuration 2\n[OPTIONS]\nUnits LPS\n"
    )
    catalog, sets = write("c.csv", "diameter_mm,cost_per_m\n150,10\n"), [{"actions": ["keep", "replace"]}]
    result = eo.size(model, eo.Problem(catalog=catalog, min_pressure=44, pipe_sets=sets, **rule), budget=9500)
    assert (result.tables["changes"]["pipe"], result.cost) == (("P2",), 9000)
