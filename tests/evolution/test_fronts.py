import itertools
import json

import numpy as np
import pytest
from helpers import CLEAN, DATA, TWO_LOOP, VINANI, clean_with, epanet_pressures_m, network
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.epanet import simulate, solve_designs
from epanet_opt.evolution import front as fronts
from epanet_opt.evolution.archive import Members, front_of
from epanet_opt.evolution.magmo import thin_by_grid
from epanet_opt.evolution.selection import select_nsga2
from epanet_opt.network.scenario import Scenario
from epanet_opt.proposers.local import search

SMALL = "diameter_mm,cost_per_m\n100,12\n150,22\n250,52\n"


def points(result):
    front = result.tables["front"]
    return np.column_stack([front[name] for name in result.objectives])


def undominated(rows):
    return np.array([row for row in rows if not ((rows <= row).all(axis=1) & (rows < row).any(axis=1)).any()])


@pytest.fixture(scope="module")
def exact_front():
    """All 2,187 designs in EPANET, scored by the formula of Prasad and Park."""
    model, choices = eo.read_inp(CLEAN), np.array(list(itertools.product(range(3), repeat=7)))
    diameter_m = np.array([0.1, 0.15, 0.25])[choices]
    surplus_m = (
        solve_designs(model, Scenario(), diameter_m, model.roughness, np.array([])).head_m[:, :5]
        - model.elevation_m[:5]
        - 35
    )
    meeting = [diameter_m[:, (model.start_node == j) | (model.end_node == j)] for j in range(5)]
    uniformity, demand = np.transpose([x.mean(axis=1) / x.max(axis=1) for x in meeting]), model.demands.base_m3_s
    resilience = (uniformity * surplus_m) @ demand / (demand @ (82 - model.elevation_m[:5] - 35))
    rows = np.column_stack([np.array([12, 22, 52])[choices] @ model.length_m, -resilience])[surplus_m.min(axis=1) >= 0]
    return np.unique(undominated(rows), axis=0) * [1, -1]


@pytest.mark.parametrize(
    ("algorithm", "enumerating"), [("auto", True), ("auto", False), ("nsga2", False), ("nsga3", False)]
)
def test_the_exact_front(algorithm, enumerating, exact_front, write, monkeypatch):
    if not enumerating:
        monkeypatch.setattr(search, "_MOST_TO_ENUMERATE", 0)
    result = eo.pareto(
        CLEAN, eo.Problem(catalog=write("c.csv", SMALL), min_pressure=35), algorithm=algorithm, max_evaluations=16_000
    )
    assert points(result) == pytest.approx(exact_front, abs=1e-5)


@pytest.mark.parametrize(
    ("path", "cost", "f1", "todini", "velocity"),
    [
        (VINANI[0], 1311550.83, 0.6634, 0.3429, 0.4214),
        (DATA / "vinani/vinani_three_obj_41.inp", 1909755.22, 0.4065, 0.7686, 0.5071),
        (DATA / "vinani/vinani_two_obj_48.inp", 1933745.61, 0.3817, 0.7663, 0.6357),
    ],
)
def test_the_published_designs_of_vinani(path, cost, f1, todini, velocity):
    result = eo.check(path, eo.Problem.load(VINANI[1]).replace(prices={"power_law": {"a": 0.01, "b": 1.6948}}))
    assert result.cost == pytest.approx(cost, abs=0.01)
    assert [result.indices[x] for x in ("resilience", "todini", "velocity")] == pytest.approx(
        [1 - f1, todini, velocity], abs=6e-5
    )


@pytest.mark.slow
def test_our_front_dominates_everything_published_for_vinani():
    result = eo.pareto(*VINANI, objectives=("cost", "resilience", "velocity"), max_evaluations=300_000)
    ours = points(result) * [1, -1, 1] + [0, 1, 0]
    published = np.vstack(
        [np.loadtxt(DATA / "vinani/published_archives.csv", delimiter=",", skiprows=1), [1534861, 0.3267, 0.4071]]
    )
    assert all((ours < row).all(axis=1).any() for row in published)


def test_resilience_counts_pumps_and_tanks(write):
    model = network(
        clean_with(
            "[RESERVOIRS]",
            "W 40",
            "[TANKS]",
            "T 70 2 0 6 5 0",
            "[PIPES]",
            "P8 T J4 90 150 99",
            "[PUMPS]",
            "U W J5 HEAD c",
            "[CURVES]",
            "c 10 45",
        )
    )
    run, demand, required_m = simulate(model), model.demands.base_m3_s, model.elevation_m[:5] + 20
    head_m, flow = run.head_m[0], run.flow_m3_s[0]
    supplied = flow[0] * 82 + flow[7] * 72 + flow[8] * head_m[4]
    result = eo.check(model, eo.Problem(catalog=write("c.csv", SMALL), min_pressure=20))
    assert result.indices["todini"] == pytest.approx(
        demand @ (head_m[:5] - required_m) / (supplied - demand @ required_m)
    )


def test_the_velocity_penalty_by_steps_and_graded(write):
    model = network(
        "[JUNCTIONS]\nJ 0 31.416\n[RESERVOIRS]\nR 90\n[PIPES]\nP R J 1 100 130\n[OPTIONS]\nUnits LPS\n"
    )  # 4 m/s

    def penalty(**keys):
        return eo.check(model, eo.Problem(catalog=write("c.csv", SMALL), objectives=keys)).indices["velocity"]

    assert [penalty(), penalty(excessive_velocity=3.5), penalty(fast_velocity=4.5)] == [0.5, 1, 0]
    assert penalty(graded_velocity=True, excessive_velocity=7) == pytest.approx(0.25, abs=1e-4)


def test_magmo_keeps_a_strict_archive_within_its_limit():
    found = points(
        eo.pareto(*TWO_LOOP, algorithm="magmo", objectives=("cost", "resilience", "surplus"), max_evaluations=12_000)
    )
    assert 30 < len(found) <= 100
    assert len(np.unique(undominated(found * [1, -1, -1]), axis=0)) == len(found)


def test_the_grid_evicts_from_the_crowd_and_keeps_the_ends():
    x = np.concatenate([np.linspace(0, 1, 11), np.linspace(0.501, 0.502, 30)])
    kept = thin_by_grid(np.column_stack([x, 1 - x]), 11, np.random.default_rng(0))
    assert np.sort(x[kept]) == pytest.approx(np.linspace(0, 1, 11), abs=0.003)


def test_selection_puts_feasible_first_and_then_the_smaller_violation():
    order = select_nsga2(np.array([[0.0, 0], [1, 1], [9, 9], [8, 8]]), np.array([2, 0.1, 0, 0]), 4)
    assert list(order) == [3, 2, 1, 0]


@given(st.integers(0, 1000), st.integers(2, 3), st.integers(5, 60))
def test_the_archive_is_feasible_distinct_and_undominated(seed, objectives, limit):
    rng = np.random.default_rng(seed)
    values, violation = rng.dirichlet(np.ones(objectives), 150).round(2), rng.choice([0, 0, 1.0], 150)
    expected = np.unique(undominated(values[violation == 0]), axis=0)
    kept = front_of(Members.new(np.arange(150), values, violation), limit).points
    assert len(np.unique(kept, axis=0)) == len(kept) == min(limit, len(expected))
    assert {*map(tuple, kept)} <= {*map(tuple, expected)}
    assert list(kept.min(axis=0)) == list(expected.min(axis=0))


def test_an_objective_of_the_user():
    highest = eo.Objective("highest", lambda designs: designs.head_m[:, :6].max(axis=1))
    result = eo.pareto(*TWO_LOOP, objectives=[highest, "resilience"], max_evaluations=8000)
    model = eo.read_inp(TWO_LOOP[0])
    heads_m = solve_designs(model, Scenario(), result.diameters_m, model.roughness, np.array([])).head_m
    assert result.tables["front"]["highest"] == pytest.approx(heads_m[:, :6].max(axis=1), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "nsga2", "nsga3", "magmo"])
def test_the_same_front_on_any_jobs_and_after_an_interruption(algorithm, tmp_path, monkeypatch):
    run = {"algorithm": algorithm, "seed": 2, "max_evaluations": {"auto": 50_000, "nsga2": 5000}.get(algorithm, 4400)}
    monkeypatch.setattr("epanet_opt.evolution.driver._EPOCH_VALUES", 1)
    eo.pareto(*TWO_LOOP, tmp_path / "whole", jobs=1, **run)

    def cut_short(*given):
        yield from itertools.islice(real(*given), 2)
        raise KeyboardInterrupt

    real = fronts.evolve
    with monkeypatch.context() as patch:
        patch.setattr(fronts, "evolve", cut_short)
        assert eo.pareto(*TWO_LOOP, tmp_path / "parts", **run).interrupted
    assert eo.pick(tmp_path / "parts").feasible
    with pytest.raises(eo.InputError, match="--no-resume"):
        eo.pareto(*TWO_LOOP, tmp_path / "parts", **run | {"seed": 3})
    eo.pareto(*TWO_LOOP, tmp_path / "parts", jobs=3, **run)
    assert (tmp_path / "parts/designs.csv").read_bytes() == (tmp_path / "whole/designs.csv").read_bytes()
    assert not (tmp_path / "parts/checkpoint.npz").exists()


@pytest.mark.slow
def test_the_folder_and_pick(tmp_path):
    eo.example("two_loop", tmp_path / "in")
    result = eo.pareto(
        tmp_path / "in/network.inp", tmp_path / "in/problem.toml", tmp_path / "out", max_evaluations=40_000
    )
    (tmp_path / "in").rename(tmp_path / "gone")
    folder = (tmp_path / "out").rename(tmp_path / "moved")
    front, designs = (np.loadtxt(folder / name, delimiter=",", skiprows=1) for name in ("front.csv", "designs.csv"))
    assert (folder / "front.csv").read_text().startswith("design,cost,resilience\n")
    assert (folder / "front.png").read_bytes().startswith(b"\x89PNG")
    assert front[-1, 1:] == pytest.approx([4_400_000, 0.9038], abs=1e-4)
    rules = [({}, result.knee), ({"member": 3}, 3), ({"budget": 600_000}, (front[:, 1] <= 600_000).sum())]
    for rule, member in [*rules, ({"min_resilience": 0.7}, (front[:, 2] < 0.7).sum() + 1)]:
        picked = eo.pick(folder, tmp_path / "p.inp", **rule)
        assert (picked.member, picked.cost, picked.indices["resilience"]) == pytest.approx(front[member - 1], abs=1e-6)
        assert 1000 * eo.read_inp(tmp_path / "p.inp").diameter_m == pytest.approx(designs[member - 1, 1:])
    with pytest.raises(eo.NoDesignError, match="cheapest costs"):
        eo.pick(folder, budget=1000)
    (folder / "front.json").write_text(json.dumps({"version": 99}))
    with pytest.raises(eo.InputError, match="later release"):
        eo.pick(folder)


@pytest.mark.slow
def test_every_member_holds_all_day_and_in_a_fire(write, tmp_path):
    model = network(
        clean_with("[PATTERNS]", "1 0.4 1.3 0.5", "m 0.2 0.2 2.5", "[DEMANDS]", "J5 8 m", "[TIMES]", "Duration 2:00")
    )
    fire = {"name": "fire", "fire_flow": 25, "fire_nodes": ["J3"], "min_pressure": 25}
    result = eo.pareto(model, eo.Problem(catalog=write("c.csv", SMALL), min_pressure=38, cases=[fire]), tmp_path / "f")
    for member in (1, 2, result.knee):
        picked = eo.pick(tmp_path / "f", member=member)
        assert picked.feasible
        assert epanet_pressures_m(picked.network).min() >= 38


def test_no_feasible_design(tmp_path):
    result = eo.pareto(
        TWO_LOOP[0], eo.Problem.load(TWO_LOOP[1]).replace(min_pressure=50), tmp_path / "f", max_evaluations=4000
    )
    assert (result.feasible, result.violations[0].element, result.output) == (False, "6", None)
