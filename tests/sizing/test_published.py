"""The published cases, from the .inp to EPANET's verdict."""

import numpy as np
import pytest
from helpers import EXAMPLES, TWO_LOOP, epanet_pressures_m, network

import epanet_opt as eo
from epanet_opt.epanet.engines import installed_network
from epanet_opt.network.graph import feed_tree, tree_flows_m3_s

DERAP = eo.Problem.load(EXAMPLES / "derap/problem.toml")
L1_FLOWS = dict(zip("1234567", (122.94, -37.06, -77.06, 51.56, 11.56, -18.44, -11.38)))


def derap(variant):
    if variant == "N4":
        return DERAP
    prices = {"column": "installed_price" if variant == "N3" else "list_price"}
    return DERAP.replace(
        catalog=EXAMPLES / "derap/catalog_without_classes.csv",
        prices=prices,
        max_velocity=2.5 if variant == "N2" else 2,
    )


@pytest.mark.parametrize(
    ("case", "split", "cost"),
    [("gravity", True, 9729.98), ("gravity", False, 10209.22), ("pumped", True, 56991.12), ("pumped", False, 57536.38)],
)
def test_tacna(case, split, cost, tmp_path):
    result = eo.size(EXAMPLES / f"tacna/{case}.inp", EXAMPLES / f"tacna/{case}.toml", tmp_path / "s.inp", split=split)
    assert (result.cost, result.proven, result.method) == (pytest.approx(cost, rel=1e-3), "optimal", "lp")
    assert epanet_pressures_m(eo.read_inp(tmp_path / "s.inp"))[0, :12].min() >= 30
    if case == "pumped":
        assert result.added_head_m == pytest.approx(33.689, rel=1e-3)
        # A metre more at every node is worth just what a metre of pump head costs.
        assert sum(result.tables["head_values"]["saving_per_m"]) == pytest.approx(1278.21, rel=1e-3)


@pytest.mark.parametrize(
    ("variant", "cost"), [("N1", 2288873.66), ("N2", 2055865.27), ("N3", 756894.03), ("N4", 1039554.72)]
)
def test_derap_branched(variant, cost):
    result = eo.size(EXAMPLES / "derap/branched.inp", derap(variant), split=True)
    assert result.feasible
    assert result.cost == pytest.approx(cost, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "cost"), [("N1", 349341.22), ("N2", 322276.56), ("N3", 130243.70), ("N4", 130243.70)]
)
def test_derap_looped(variant, cost):
    fixed = eo.size(EXAMPLES / "derap/looped.inp", derap(variant).replace(sizing={"fixed_flows": L1_FLOWS}), split=True)
    free = eo.size(EXAMPLES / "derap/looped.inp", derap(variant), split=True, max_evaluations=8000)
    assert fixed.feasible
    assert fixed.cost == pytest.approx(cost, rel=5e-3)
    assert free.feasible
    assert free.cost <= fixed.cost


def test_derap_cannot_keep_below_forty_metres(tmp_path):
    result = eo.size(EXAMPLES / "derap/branched.inp", DERAP.replace(max_pressure=40), tmp_path / "s.inp", split=True)
    assert (result.feasible, result.proven) == (False, "infeasible")
    assert ("max_pressure", "1") in [(each.limit, each.element) for each in result.violations]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["auto", "lp", "routes", "search"])
def test_three_pipes_in_series(method):
    result = eo.size(EXAMPLES / "series/network.inp", EXAMPLES / "series/problem.toml", method=method)
    assert (result.cost, list(result.network.diameter_m)) == (70500, pytest.approx([0.45, 0.3, 0.25]))
    assert result.critical.value == pytest.approx(10.537, abs=1e-3)


def test_routes_of_the_five_node_case():
    pipes = [(1, 2, 6), (1, 4, 3), (1, 3, 5), (2, 5, 4), (4, 5, 5), (3, 5, 1), (2, 4, 2)]
    rows = [f"{i} {a} {b} {length} 100 130" for i, (a, b, length) in enumerate(pipes, 1)]
    model = network(
        "\n".join(
            [
                "[JUNCTIONS]",
                "2 0",
                "3 0",
                "4 0",
                "5 0",
                "[RESERVOIRS]",
                "1 9",
                "[PIPES]",
                *rows,
                "[OPTIONS]",
                "Units LPS",
            ]
        )
    )
    tree = feed_tree(model)
    assert [model.node_ids[node] for node in tree.parent[:4]] == ["4", "1", "1", "3"]
    assert list(tree.distance[:4]) == [5, 5, 3, 6]
    assert list(abs(tree_flows_m3_s(model, tree, np.array([30, 80, 60, 100])))) == [0, 90, 180, 0, 0, 100, 30]


@pytest.mark.slow
def test_two_loop_record():
    result = eo.size(*TWO_LOOP)
    assert (result.feasible, result.cost, result.method) == (True, 419000, "search")
    assert (result.indices["resilience"], result.indices["todini"]) == pytest.approx((0.1535, 0.2103), abs=1e-4)
    assert result.conventional_cost > result.cost


@pytest.mark.slow
def test_two_loop_with_split_pipes():
    result = eo.size(*TWO_LOOP, split=True, max_evaluations=20_000)
    assert result.feasible
    assert 400_000 < result.cost < 405_000  # About 403,500 in the literature.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "within"), [("auto", 1.005), ("lp", 1.05), ("routes", 1.05), ("gradient", 1.15), ("velocity", 1.4)]
)
def test_hanoi(method, within, write):
    catalog = write(
        "c.csv", "diameter_in,cost_per_m\n" + "".join(f"{d},{1.1 * d**1.5}\n" for d in (12, 16, 20, 24, 30, 40))
    )
    problem = eo.Problem(catalog=catalog, min_pressure=30)
    result = eo.size(installed_network("hanoi-exeter.inp"), problem, method=method, max_evaluations=60_000)
    assert epanet_pressures_m(result.network).min() >= 30
    assert 6_081_127 < result.cost < within * 6_081_128


@pytest.mark.slow
def test_routes_on_balerma(write):
    prices = zip(
        (113, 126.6, 144.6, 162.8, 180.8, 226.2, 285, 361.8, 452.2, 581.8),
        (7.22, 9.1, 11.92, 14.84, 18.38, 28.6, 45.39, 76.32, 124.64, 215.85),
    )
    catalog = write("c.csv", "diameter_mm,cost_per_m\n" + "".join(f"{size},{price}\n" for size, price in prices))
    result = eo.size(installed_network("Balerma.inp"), eo.Problem(catalog=catalog, min_pressure=20), method="routes")
    assert epanet_pressures_m(result.network).min() >= 20
    assert result.cost < 1.1 * 1_920_500
