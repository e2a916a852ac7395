"""Candidates that differ: each is what EPANET makes of a file with the same changes, whatever its neighbours do."""

import pickle

import numpy as np
import pytest
from helpers import clean_with, network
from hypothesis import given, settings
from hypothesis import strategies as st
from towns import Town

import epanet_opt as eo
from epanet_opt.epanet import simulate
from epanet_opt.epanet.engines import installed_network
from epanet_opt.simulation.layout import Outcome
from epanet_opt.units import show_clock

VILLAGE = """[JUNCTIONS]
main 10 0
town 10 {demand} day
end 12 2
[RESERVOIRS]
well 10
[TANKS]
T 50 3 0 6 15 0
[PIPES]
1 main T 300 200 130
2 T town 200 {size} {roughness}
3 town end 200 100 130
4 T end 900 80 130 0 {status}
[PUMPS]
P well main HEAD c
[CURVES]
c 45 45
[PATTERNS]
day 0.5 1 1.5
[CONTROLS]
{controls}
[RULES]
RULE low
IF TANK T LEVEL BELOW {rule}
THEN PIPE 3 STATUS IS OPEN
ELSE PIPE 3 STATUS IS CLOSED
[TIMES]
Duration 24:00
[OPTIONS]
Units LPS
Demand Multiplier {factor}
"""
LEVELS = "LINK P OPEN IF NODE T BELOW {}\nLINK P CLOSED IF NODE T ABOVE {}"
USUAL = {
    "demand": 20,
    "size": 200,
    "roughness": 130,
    "status": "Open",
    "rule": 4,
    "factor": 1,
    "controls": LEVELS.format(2, 5),
}


def village(**changes):
    return network(VILLAGE.format(**USUAL | changes))


def assert_as_in_epanet(runs, candidate, model):
    run = simulate(model)
    assert runs.tank_end_m[candidate] == pytest.approx(run.tank_level_m[-1], abs=2e-3)
    assert runs.energy_kwh[candidate] == pytest.approx(run.step_s @ run.power_kw / 3600, rel=1e-3)
    assert runs.min_pressure_m[candidate] == pytest.approx(
        np.nanmin(run.fed_head_m - model.elevation_m, axis=0)[:3], abs=5e-3
    )


def test_sizes_triggers_and_loadings():
    models = [
        village(),
        village(size=150, roughness=100),
        village(controls=LEVELS.format(1, 3.5), rule=2),
        village(factor=1.2),
    ]
    simulator = eo.Simulator(models[0], 1e-6)
    assert [(x.name, x.element, x.quantity, x.value) for x in simulator.triggers] == [
        ("control 1", "T", "level", 2),
        ("control 2", "T", "level", 5),
        ("rule low, premise 1", "T", "level", 4),
    ]
    runs = simulator.simulate_batch(
        [model.diameter_m for model in models],
        roughness=[model.roughness for model in models],
        triggers=[[2, 5, 4], [2, 5, 4], [1, 3.5, 2], [2, 5, 4]],
        demand_factor=[1, 1, 1, 1.2],
    )
    for candidate, model in enumerate(models):
        assert_as_in_epanet(runs, candidate, model)


def test_extra_demand_and_outages_hold_against_controls():
    fire = network(VILLAGE.format(**USUAL).replace("end 12 2", "end 12 5"))
    closed = np.zeros((3, 5), dtype=bool)
    closed[1, 2], closed[2, 4] = True, True
    runs = eo.Simulator(village(), 1e-6).simulate_batch(
        extra_demand_m3_s=[[0, 0, 0.003], [0] * 3, [0] * 3], closed=closed
    )
    assert_as_in_epanet(runs, 0, fire)
    assert_as_in_epanet(
        runs,
        1,
        network(
            VILLAGE.format(**USUAL)
            .replace("3 STATUS IS OPEN", "3 STATUS IS CLOSED")
            .replace("100 130", "100 130 0 Closed")
        ),
    )
    assert (runs.energy_kwh[2, 0], runs.min_pressure_m[2, 1]) == (0, -np.inf)


def test_schedules_replace_a_pump_s_controls():
    times_s, speeds = [[0, 5400, 30_000, 50_000], [0, 600, 600, 70_000]], [[0, 1, 0, 1.05], [1, 0, 0.95, 0]]
    simulator = eo.Simulator(village(), 1e-6, scheduled=["P"])
    runs = simulator.simulate_batch(schedule=(np.array(times_s)[:, None], np.array(speeds)[:, None]))
    for candidate, changes in enumerate(zip(times_s, speeds)):
        lines = [f"LINK P {speed} AT TIME {show_clock(time_s)}" for time_s, speed in dict(zip(*changes)).items()]
        assert_as_in_epanet(runs, candidate, village(controls="\n".join(lines)))
    assert [trigger.name for trigger in simulator.triggers] == ["rule low, premise 1"]


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.integers(2, 70), st.sampled_from([1e-3, 1e-6]))
def test_a_batch_gives_each_candidate_what_it_gets_alone(seed, count, accuracy):
    model, rng = network(Town(seed).text), np.random.default_rng(seed)
    simulator = eo.Simulator(model, accuracy, threads=2)
    tables = {
        "diameters_m": model.diameter_m
        * rng.choice([0, 0.4, 1, 1.5, np.nan], (count, model.n_pipes), p=[0.02, 0.2, 0.478, 0.3, 0.002]),
        "demand_factor": rng.uniform(0, 2, count),
        "closed": rng.random((count, model.n_links)) < 0.03,
        "stop_below_m": np.where(rng.random((count, 1)) < 0.3, 40, -np.inf) * np.ones(model.n_junctions),
    }
    together = simulator.simulate_batch(**tables, extremes=True, series=True)
    for candidate in rng.choice(count, 5):
        alone = simulator.simulate_batch(
            **{k: x[candidate, None] for k, x in tables.items()}, extremes=True, series=True
        )
        for name, values in vars(alone).items():
            if name not in ("time_s", "by_interval", "by_pump"):  # Only dispatch gathers the last two.
                np.testing.assert_array_equal(values[0], getattr(together, name)[candidate], name)


def test_candidates_that_are_hopeless_or_chatter_stop_early():
    simulator = eo.Simulator(village())
    sizes_m = np.tile(village().diameter_m, (4, 1))
    sizes_m[1, 1:], sizes_m[3, 0] = 0.05, -1
    runs = simulator.simulate_batch(sizes_m, triggers=[[2, 5, 4], [2, 5, 4], [3, 3.001, 4], [2, 5, 4]], stop_below_m=-5)
    assert list(runs.outcome) == [Outcome.FINISHED, Outcome.BELOW_FLOOR, Outcome.TOO_MANY_STEPS, Outcome.NOT_CONVERGED]
    assert (list(runs.converged), runs.steps[1]) == ([True, False, False, False], 1)
    assert runs.ended_s[2] < runs.ended_s[0] == 86_400


def test_a_simulator_can_be_sent_to_another_process():
    simulator = eo.Simulator(village(), scheduled=["P"])
    ours, theirs = (
        x.simulate_batch(schedule=([0, 9000], [1, 0])) for x in (simulator, pickle.loads(pickle.dumps(simulator)))
    )
    assert ours.running_s == theirs.running_s == 9000


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"diameters_m": [[0.1] * 3]}, "4 values each"),
        ({"diameters_m": [[0.1] * 4] * 2, "demand_factor": [1, 1, 1]}, "diameter_m has 2.*demand_factor has 3"),
        ({"schedule": ([0], [1])}, "both `scheduled`"),
        ({"series": [7200, 3600]}, "must rise"),
        ({"triggers": [2, np.nan, 4]}, "finite"),
    ],
)
def test_wrong_tables_are_explained(keys, cause):
    with pytest.raises(eo.InputError, match=cause):
        eo.Simulator(village()).simulate_batch(**keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"diameters_m": [300.0] * 12}, "Give metres"),
        ({"roughness": [0.0003] * 12}, "does not suit"),
        ({"demand_factor": [1, -1]}, "zero or more"),
        ({"stop_below_m": np.nan}, "minus infinity"),
        ({"stop_below_m": "30m"}, "numbers in SI"),
        ({"closed": ["10"]}, "link_ids"),
        ({"closed": [0.5] * 13}, "true or false"),
        ({"extra_demand_m3_s": {"12": 0.01}}, "numbers in SI"),
        ({"demand_factor": [1, 2], "stop_below_m": [[1], [2], [3]]}, "demand_factor has 2"),
    ],
)
def test_values_of_the_wrong_kind_are_refused(keys, cause):
    with pytest.raises(eo.InputError, match=cause):
        eo.Simulator(eo.read_inp(installed_network("Net1.inp"))).simulate_batch(**keys)


def test_a_path_is_no_network():
    for engine in (eo.Simulator, eo.Solver):
        with pytest.raises(eo.InputError, match="read_inp"):
            engine("net.inp")


def test_one_design_in_every_outage():
    model = eo.read_inp(installed_network("Net1.inp"))
    solver, closed = eo.Solver(model), np.eye(model.n_links, dtype=bool)
    tiled = solver.solve_batch(np.tile(model.diameter_m, (model.n_links, 1)), closed=closed)
    assert (solver.solve_batch(model.diameter_m, closed=closed).head_m == tiled.head_m).all()


def test_each_trigger_says_what_it_tests():
    controls = ("LINK P1 OPEN AT TIME 2", "LINK P1 OPEN AT CLOCKTIME 3 AM", "LINK P1 OPEN IF NODE J2 BELOW 7")
    rule = ("RULE 1", "IF LINK P2 FLOW > 4", "AND SYSTEM DEMAND < 9", "THEN LINK P1 STATUS IS OPEN")
    triggers = eo.Simulator(network(clean_with("[CONTROLS]", *controls, "[RULES]", *rule))).triggers
    assert [x.quantity for x in triggers] == ["time", "clock_time", "pressure", "flow", "system_demand"]
    assert [x.element for x in triggers] == ["", "", "J2", "P2", ""]
    assert [x.value for x in triggers] == pytest.approx([7200, 10_800, 7, 0.004, 0.009], rel=1e-4)
