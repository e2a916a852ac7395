"""What operators ask of a plan, read off EPANET's run of the written file."""

import itertools

import numpy as np
import pytest
from helpers import DATA, epanet_pressures_m, network, press_ctrl_c_at
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle.toolkit import Project

import epanet_opt as eo
from epanet_opt.epanet import simulate
from epanet_opt.network import Status
from epanet_opt.operation.model import search
from epanet_opt.operation.model.setup import set_up
from epanet_opt.operation.model.timetables import Timetables

FAULTS, QUICK = DATA / "faults", {"max_evaluations": 3000, "jobs": 1}


def town(seed=0, hours=24, more=""):
    """Two pumps lift water to a tank. With an even seed they are alike."""
    rng = np.random.default_rng(seed)
    demand, price = (" ".join(map(str, rng.uniform(0.4, 1.6, 12).round(2))) for _ in range(2))
    return network(f"""[JUNCTIONS]
A 10 0
B 25 {rng.integers(22, 34)} use
[RESERVOIRS]
R 10
[TANKS]
T 55 3 0.5 6 {rng.integers(14, 20)} 0
[PIPES]
1 A T 1500 250 120
2 T B 600 200 120
[PUMPS]
P R A HEAD p
Q R A HEAD {"q" if seed % 2 else "p"}
[CURVES]
p 40 52
q 22 55
[PATTERNS]
use {demand}
tariff {price}
[ENERGY]
Global Price 0.1
Global Pattern tariff
[TIMES]
Duration {hours}:00
Pattern Timestep 2:00
[OPTIONS]
Units LPS
{more}
[END]
""")


OWN_CONTROLS = """[CONTROLS]
LINK P OPEN IF NODE T BELOW 3.2
LINK P CLOSED IF NODE T ABOVE 4.5
LINK Q OPEN IF NODE T BELOW 3
LINK Q CLOSED IF NODE T ABOVE 3.6"""


def spells(is_on, length, wraps):
    """Return whether each whole spell is a run, and its length."""
    found = [[on, sum(x for _, x in group)] for on, group in itertools.groupby(zip(is_on, length), lambda x: x[0])]
    if not wraps or len(found) == 1:
        return found[1:-1], sum(on for on, _ in found[1:])
    if found[0][0] == found[-1][0]:
        found[0][1] += found.pop()[1]
    return found, sum(on for on, _ in found)


def pump_spells(run, wraps=False):
    return [spells(run.status[:-1, x.link] != Status.CLOSED, run.step_s[:-1], wraps) for x in run.network.pumps]


def cost_in_epanet(run):
    tariff = np.array(run.network.patterns[-1])
    return 0.1 * tariff[run.time_s // 7200 % 12] * run.step_s / 3600 @ run.power_kw.sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_optimum_of_a_small_problem(seed, monkeypatch):
    wraps, costs = seed > 1, []
    rows = [x for x in itertools.product((0, 1), repeat=4) if spells(x, [1] * 4, wraps)[1] <= 1]
    for plan in itertools.product(rows, repeat=2):
        lines = (f"LINK {x} {on} AT TIME {2 * k}" for x, row in zip("PQ", plan) for k, on in enumerate(row))
        run = simulate(town(seed, 8, "\n".join(["[CONTROLS]", *lines])))
        level_m = run.tank_level_m[:, 0]
        if level_m.min() >= 2.15 and level_m.max() < 5.99 and level_m[-1] >= 2.95:
            costs.append(cost_in_epanet(run))
    keys = {"whole_periods": True, "period_length": "2:00", "tank_reserve": "30%", "tanks_may_fill": False}
    problem = eo.DispatchProblem(max_starts=1, starts_wrap=wraps, **keys)
    assert eo.dispatch(town(seed, 8), problem).cost == pytest.approx(min(costs), rel=1e-5)
    monkeypatch.setattr(search, "_ENUMERATION_S", 0)
    assert eo.dispatch(town(seed, 8), problem, **QUICK).cost == pytest.approx(min(costs), rel=1e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 3), st.integers(0, 3), st.integers(1, 4), st.integers(1, 4), st.booleans())
def test_every_trial_keeps_to_the_limits_on_switching(seed, starts, run, stop, wraps):
    keys = {"max_starts": starts, "min_run": f"{run}:00", "min_stop": f"{stop}:00", "starts_wrap": wraps}
    plans = Timetables(set_up(town(seed), eo.DispatchProblem(whole_periods=True, **keys)), 1.0, 0.0)
    rng = np.random.default_rng(seed)
    trials = rng.integers(2, size=(8, 48)).astype(np.int16)
    plans.mend(trials, rng)
    for row in np.vstack([trials, *(plans.varied(x, rng) for x in trials)]).reshape(-1, 24).tolist():
        whole, count = spells(row, [1] * 24, wraps)
        assert count <= starts
        assert all(length >= (run if on else stop) for on, length in whole)


@pytest.mark.parametrize("form", ["times", "levels"])
def test_all_the_limits_together(form, tmp_path):
    (tmp_path / "limits.csv").write_text("node;min_pressure_m\nB;27,5\n")
    keys = {"max_starts": 2, "min_run": "1:30", "min_stop": "1:00", "starts_wrap": True, "tanks_may_fill": False}
    problem = eo.DispatchProblem(limits=tmp_path / "limits.csv", tank_reserve={"T": "2m"}, write_as=form, **keys)
    result = eo.dispatch(town(more=OWN_CONTROLS), problem, tmp_path / "plan.inp", **QUICK)
    written = eo.read_inp(tmp_path / "plan.inp")
    run = simulate(written)
    assert result.cost == pytest.approx(cost_in_epanet(run))
    assert result.cost < result.existing_cost
    assert bool(written.rules) == (form == "levels")
    assert epanet_pressures_m(written)[:, 1].min() >= 27.5
    assert 2 <= run.tank_level_m.min() < run.tank_level_m.max() < 6
    assert run.tank_level_m[-1, 0] >= 2.95
    for whole, starts in pump_spells(run, wraps=True):
        assert starts <= 2
        assert all(length_s >= (5398 if on else 3598) for on, length_s in whole)
    pumps = result.tables["pumps"]
    assert list(pumps["starts"]) == [starts for _, starts in pump_spells(run, wraps=True)]
    assert pumps["kwh"] == pytest.approx(run.step_s / 3600 @ run.power_kw)
    assert sum(pumps["cost_before"]) == pytest.approx(cost_in_epanet(simulate(town(more=OWN_CONTROLS))))


def test_a_variable_speed_saves_friction():
    problem = eo.DispatchProblem(energy={"price": 0.1})
    fixed = eo.dispatch(town(), problem, **QUICK)
    varied = eo.dispatch(town(), problem.replace(variable_speed={"P": (0.85, 1.0)}), **QUICK)
    speeds = [x.setting for x in varied.network.controls if x.link == 2 and x.status != Status.CLOSED]
    assert varied.cost < 0.99 * fixed.cost
    assert 0.85 <= min(speeds) < 1
    assert sum(fixed.tables["pumps"]["starts"]) <= 3


def test_a_valve_that_is_not_at_its_source():
    second = "[RESERVOIRS]\nS 90\n[JUNCTIONS]\nC 0 0\n[PIPES]\n3 S C 10 200 120\n[VALVES]\nV C B 200 FCV 20"
    for name in "RS":
        result = eo.dispatch(town(more=second), eo.DispatchProblem(sources=[{"id": name, "valve": "V"}]), **QUICK)
        assert any("not at the outlet" in text for text in result.warnings) == (name == "R")
        assert b"V 20 AT" in b" ".join(result.network.source.split())
        assert all(length_s >= 598 for whole, _ in pump_spells(simulate(result.network)) for _, length_s in whole)


def test_a_pump_that_may_not_run_alone():
    free = eo.dispatch(town(), eo.DispatchProblem(), **QUICK)
    held = eo.dispatch(town(), eo.DispatchProblem(max_pump_flow={"P": "38.5 l/s", "Q": "38.5 l/s"}), **QUICK)
    flows = [simulate(x.network).flow_m3_s[:, 2:].max() for x in (free, held)]
    assert held.feasible and flows[1] <= 0.0385 < flows[0]
    assert not eo.dispatch(town(), eo.DispatchProblem(max_pump_flow={"P": 9, "Q": 9}), **QUICK).feasible


def test_the_same_plan_on_any_number_of_workers():
    one, two = (eo.dispatch(town(1), eo.DispatchProblem(), max_evaluations=2000, seed=3, jobs=x) for x in (1, 2))
    assert one.network.source == two.network.source


def test_ctrl_c_keeps_the_best_plan(monkeypatch, tmp_path):
    press_ctrl_c_at(monkeypatch, search, "run_together")
    result = eo.dispatch(town(more=OWN_CONTROLS), eo.DispatchProblem(), tmp_path / "plan.inp", time_limit=600)
    assert result.interrupted
    assert cost_in_epanet(simulate(eo.read_inp(tmp_path / "plan.inp"))) < result.existing_cost


def test_no_saving_is_claimed_against_controls_that_fail():
    result = eo.dispatch(town(more="[STATUS]\nP Closed\nQ Closed"), eo.DispatchProblem(), **QUICK)
    assert result.feasible
    assert not result.existing_feasible
    assert any("own controls, tank T runs empty" in text for text in result.findings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"tank_reserve": {"t": "20%"}}, "has no tank 't'"),
        ({"tank_reserve": "7m"}, "not within tank T"),
        ({"variable_speed": {"P": (1.0, 0.7)}}, "least and highest speed"),
        ({"variable_speed": {"P": (0.7, 1.0)}, "pumps": ["Q"]}, "not among `pumps`"),
        ({"write_as": "levels", "whole_periods": True}, "cannot go with whole_periods"),
        ({"min_stop": "30"}, "longer than the plan"),
        ({"min_run": "soon"}, "min_run"),
    ],
)
def test_bad_keys(keys, words):
    with pytest.raises(eo.InputError, match=words):
        eo.dispatch(town(), eo.DispatchProblem(**keys))


def once_wrong(folder, model="net.inp", problem="dispatch.toml"):
    return eo.dispatch(FAULTS / folder / model, FAULTS / folder / problem, **QUICK)


def test_a_speed_that_a_rule_sets():
    result = once_wrong("dispatch_ignores_rule_speed", "n_speed_by_rule_slow.inp")
    assert {x.setting for x in result.network.controls if x.status != Status.CLOSED} == {0.75}
    assert result.feasible
    assert result.cost <= 55.46


def test_max_flow_is_a_rate():
    result = once_wrong("dispatch_max_flow")
    assert not result.feasible
    assert "over its max_flow" in result.findings[0]


def test_a_minimum_of_zero_is_a_minimum():
    for name in ("zero.toml", "zerom.toml"):
        assert "node H is short of pressure" in once_wrong("dispatch_min_pressure", "high.inp", name).findings[0]
    unstated = once_wrong("dispatch_min_pressure")
    assert unstated.feasible
    assert epanet_pressures_m(unstated.network)[:, 1].min() >= -1.84


def test_own_controls_that_hold_are_a_plan():
    result = once_wrong("dispatch_no_plan_but_own_controls_hold", "n_wet_well.inp")
    assert result.feasible
    assert result.cost <= result.existing_cost == pytest.approx(83.37, abs=0.01)


def test_a_discharge_valve_goes_with_its_pump():
    result = once_wrong("dispatch_pump_against_closed_valve", "n_rule_else_valve.inp")
    is_closed = simulate(result.network).status[:, -2:] == Status.CLOSED
    assert (is_closed[:, 0] == is_closed[:, 1]).all()
    assert result.feasible
    assert result.cost <= 56.0


def test_a_suction_node_below_zero_is_not_judged():
    result = once_wrong("dispatch_suction_floor", problem="tariff.toml")
    assert result.feasible
    assert result.cost <= 36.26


def test_own_prices_are_charged_as_in_epanets_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # EPANET leaves a scratch file.
    result = once_wrong("energy_pattern_start")
    (tmp_path / "plan.inp").write_bytes(result.network.source.replace(b"[END]", b"[REPORT]\nEnergy Yes\n[END]"))
    Project().call("runproject", *(bytes(tmp_path / x) for x in ("plan.inp", "plan.rpt", "plan.out")), None)
    a_day = float((tmp_path / "plan.rpt").read_text().split("Total Cost:")[1].split()[0])
    assert 2 * result.cost == pytest.approx(a_day, abs=0.05)
    assert any("straddle changes of price" in text for text in result.warnings)


def test_like_pumps_of_different_stations_do_not_take_turns():
    booster = "[JUNCTIONS]\nH 60 5\n[PUMPS]\nU B H HEAD p"
    plans = Timetables(set_up(town(more=booster), eo.DispatchProblem(whole_periods=True, max_starts=1)), 1.0, 0.0)
    table = np.zeros((3, 24), dtype=np.int16)
    table[0, [2, 8]], table[2, 12:] = 1, 1
    plans.mend(table.reshape(1, -1), np.random.default_rng(0))
    assert [np.flatnonzero(row).tolist() for row in table] == [[2], [8], [*range(12, 24)]]
