"""What holds of a whole command, whichever proposers serve it."""

import pytest
from helpers import TWO_LOOP, press_ctrl_c_at

import epanet_opt as eo
from epanet_opt.clock import current_clock
from epanet_opt.epanet import Engine, simulate
from epanet_opt.evolution import first_members
from epanet_opt.goals import sweep_points
from epanet_opt.proposers.simulated import search


@pytest.mark.slow
def test_the_bores_are_chosen_again_with_the_cost_of_energy(sample):
    """`pareto` finds a design of 37,505.80 that `check` accepts. The first set of bores gives 39,573.04."""
    sample("few_sizes_with_energy")
    result = eo.size("pumped.inp", "energy.toml", "sized.inp", jobs=1)
    assert result.cost <= 37_505.80
    assert eo.check("sized.inp", "energy.toml", original="pumped.inp").feasible


@pytest.mark.parametrize(
    ("vary", "values"), [("min-pressure", [26, 27, 28, 29, 30]), ("demand-multiplier", [0.96, 0.97, 0.98, 0.99, 1])]
)
def test_a_looser_point_is_never_dearer(vary, values, tmp_path):
    """So few evaluations give costs that scatter by more than these steps save."""
    result = eo.sweep(*TWO_LOOP, tmp_path / "sweep", vary=vary, values=values, max_evaluations=1500, jobs=1)
    points = result.tables["points"]
    assert list(points["cost"]) == sorted(points["cost"])
    for value, cost, file in zip(values, points["cost"], sorted((tmp_path / "sweep").glob("*.inp")), strict=True):
        problem = eo.Problem.load(TWO_LOOP[1]).replace(min_pressure=value if vary == "min-pressure" else 30)
        checked = eo.check(file, problem)
        assert (checked.feasible, checked.cost) == (True, cost)


@pytest.mark.slow
def test_the_sweep_that_was_dearer_for_less_pressure(sample):
    sample("sweep_looser_is_dearer")
    problem, values = eo.Problem(catalog="cat.csv"), [10, 13, 16, 19, 22, 25]
    points = eo.sweep("model.inp", problem, vary="min-pressure", values=values, max_evaluations=1500).tables["points"]
    assert list(points["cost"]) == sorted(points["cost"])
    assert any("the design of point" in note for note in points["note"])


def test_points_without_time_take_the_design_of_a_stricter_one(monkeypatch):
    def late(task, allowance):
        sized = size_task(task, allowance)
        monkeypatch.setattr("epanet_opt.search.allowance.now", lambda: current_clock().deadline + 1)
        return sized

    size_task = sweep_points.size_task
    monkeypatch.setattr(sweep_points, "size_task", late)
    keys = {"max_evaluations": 1500, "time_limit": 1000, "jobs": 1}
    points = eo.sweep(*TWO_LOOP, vary="min-pressure", values=[20, 25, 30], **keys).tables["points"]
    assert (points["note"][:2], len(set(points["cost"]))) == (("the design of point 3",) * 2, 1)


@pytest.mark.slow
def test_a_front_has_a_checkpoint_while_its_cheapest_member_is_found(sample, tmp_path, monkeypatch):
    sample("pareto_no_checkpoint")
    problem, folder, was_saved = eo.Problem(catalog="cat.csv", min_pressure=20), tmp_path / "front", []
    keys = {"max_evaluations": 3000, "jobs": 1}
    seeds = first_members.simulated_seeds
    with monkeypatch.context() as patch:
        press_ctrl_c_at(patch, search, "run_schedule")
        patch.setattr(
            first_members,
            "simulated_seeds",
            lambda *given: was_saved.append((folder / "checkpoint.npz").exists()) or seeds(*given),
        )
        first = eo.pareto("model.inp", problem, folder, **keys)
    assert (was_saved, first.interrupted, (folder / "checkpoint.npz").exists()) == ([True], True, True)
    again = eo.pareto("model.inp", problem, folder, **keys)
    assert min(again.tables["front"]["cost"]) <= min(first.tables["front"]["cost"])
    assert not (folder / "checkpoint.npz").exists()


def test_an_engine_that_chatters_is_not_followed_to_the_end(sample):
    """EPANET 2.3 takes a quarter of a million steps over this month."""
    sample("time_limit_overrun_twin_tanks")
    run = simulate(eo.read_inp("network.inp"))
    assert run.engine == Engine.V2_2
    assert "takes over" in run.note
