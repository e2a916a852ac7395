"""The two grids enclose the optimum of a tree with several cases, maxima and a PRV, as found by the formula alone."""

import itertools
import math

import numpy as np
import pytest
from helpers import CATALOG, PRICES, SIZES_MM, RandomTree, hazen_williams_m, network, subproblem_of
from hypothesis import given, settings
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.proposers.trees.forest import Forest
from epanet_opt.proposers.trees.grid import Grid

PIPES, SOURCE_M = 5, 90


class Scheme:
    """Pipe `i` feeds junction `i`. Node -1 is the source. One junction may feed its pipes through a PRV."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.parent = [int(rng.integers(max(i - 2, -1), i)) for i in range(PIPES)]
        self.length_m, self.ground_m = rng.integers(100, 900, PIPES), rng.integers(0, 25, PIPES)
        self.demand_lps, self.valve, self.setting_m = rng.integers(2, 9, PIPES), rng.integers(6), rng.integers(30, 70)
        self.low_m, self.high_m = int(rng.integers(10, 35)), int(rng.choice([60, 70, 80, 200]))
        self.cases, self.loads = [], [(self.demand_lps, self.low_m)]

    def add_fire(self, node, flow_lps, low_m):
        self.cases.append(
            {"name": f"f{node}", "fire_flow": flow_lps, "fire_nodes": [f"N{node}"], "min_pressure": low_m}
        )
        self.loads.append((self.demand_lps + flow_lps * (np.arange(PIPES) == node), low_m))

    def add_multiple(self, factor):
        self.cases.append({"name": "other", "demand_multiplier": factor})
        self.loads.append((self.demand_lps * factor, self.low_m))

    def forest(self, catalog):
        rows = ["[JUNCTIONS]", *(f"N{i} {z} {q}" for i, (z, q) in enumerate(zip(self.ground_m, self.demand_lps)))]
        if self.valve in self.parent:
            rows += [f"V {self.ground_m[self.valve]} 0", "[VALVES]", f"V N{self.valve} V 900 PRV {self.setting_m} 0"]
        rows += ["[RESERVOIRS]", f"N-1 {SOURCE_M}", "[PIPES]"]
        for i, (parent, length_m) in enumerate(zip(self.parent, self.length_m)):
            rows.append(f"P{i} {'V' if parent == self.valve else f'N{parent}'} N{i} {length_m} 200 130")
        model = network("\n".join([*rows, "[OPTIONS]", "Units LPS"]))
        keys = {"min_pressure": self.low_m, "max_pressure": self.high_m, "cases": self.cases}
        subproblem = subproblem_of(model, catalog=catalog, **keys)
        return Forest.of(Evaluator(subproblem.with_cases(range(1, len(self.loads)))))

    def holds(self, choices):
        holds = np.ones(len(choices), dtype=bool)
        for demand_lps, low_m in self.loads:
            flow_m3_s, leaving_m = demand_lps / 28.317 * 0.3048**3, {-1: SOURCE_M}
            for pipe in (pipe for pipe in reversed(range(PIPES)) if self.parent[pipe] >= 0):
                flow_m3_s[self.parent[pipe]] += flow_m3_s[pipe]
            loss_m = hazen_williams_m(self.length_m, flow_m3_s, np.array(SIZES_MM)[choices] / 1000)
            for node, ground_m in enumerate(self.ground_m):
                leaving_m[node] = head_m = leaving_m[self.parent[node]] - loss_m[:, node]
                if node == self.valve and node in self.parent:
                    leaving_m[node] = np.minimum(head_m, ground_m + self.setting_m)
                holds &= (leaving_m[node] >= ground_m + low_m) & (head_m <= ground_m + self.high_m)
        return holds

    def least_cost(self):
        choices = np.array(list(itertools.product(range(len(SIZES_MM)), repeat=PIPES)))
        return (np.array(PRICES, dtype=float)[choices] @ self.length_m)[self.holds(choices)].min(initial=math.inf)


def both_grids(forest, cells):
    return [Grid(forest, is_hopeful).solve(cells, forest.study.menu.is_option) for is_hopeful in (True, False)]


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), fires=st.integers(0, 3), factor=st.sampled_from([None, 0, 0.4, 1.5]))
def test_one_grid_gives_a_bound_and_the_other_a_design_that_holds(seed, fires, factor, write):
    scheme = Scheme(seed)
    for node in scheme.rng.permutation(PIPES)[:fires].tolist():
        scheme.add_fire(node, int(scheme.rng.integers(2, 25)), int(scheme.rng.integers(0, 30)))
    if factor is not None:
        scheme.add_multiple(factor)
    forest = scheme.forest(write("c.csv", CATALOG))
    hopeful, safe = both_grids(forest, int(scheme.rng.choice([40, 4000])))
    assert hopeful.cost <= scheme.least_cost() <= safe.cost
    if safe.cost < math.inf:
        assert scheme.holds(np.array([[safe.option_of[node] for node in range(PIPES)]]))[0]


@pytest.mark.parametrize("has_fires", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_the_grids_meet_under_one_instants_maxima_and_with_a_fire_at_every_node(seed, has_fires, write):
    scheme = Scheme(seed)
    if has_fires:
        scheme.low_m, scheme.high_m = 10, 200
        for node in range(PIPES):
            scheme.add_fire(node, 15, 8)
    hopeful, safe = both_grids(scheme.forest(write("c.csv", CATALOG)), 20_000)
    assert hopeful.cost == safe.cost == scheme.least_cost()


@pytest.mark.parametrize("seed", range(3))
def test_the_grids_enclose_the_milps_optimum_on_a_tree_with_many_forks(seed, write):
    model, keys = network(RandomTree(seed, 24).text), {"catalog": write("c.csv", CATALOG), "min_pressure": 5}
    exact, forest = eo.size(model, eo.Problem(**keys), method="lp"), Forest.of(Evaluator(subproblem_of(model, **keys)))
    hopeful, safe = both_grids(forest, 20_000)
    assert exact.proven == "optimal"
    assert exact.cost * 0.998 <= hopeful.cost <= exact.cost <= safe.cost <= exact.cost * 1.002
    assert forest.plan(safe.option_of, ()).cost == safe.cost
