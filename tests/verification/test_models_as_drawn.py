"""Emitters, reservoirs with patterns, fires under pressure-driven demand, and files on which EPANET halts.

The expected figures are from the EPANET toolkit, by enumeration where a cost is given.
"""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import warned

import epanet_opt as eo
from epanet_opt.epanet import Engine, find_halt, solve_scenarios
from epanet_opt.network import initial_loading
from epanet_opt.network.scenario import Scenario


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_sprinklers_get_the_minimum_pressure(sample):
    sample("emitter_consumers_ignored")
    assert eo.size("network.inp", "problem.toml", jobs=1).cost == 24_400


def test_a_design_that_starves_sprinklers_says_so(sample):
    sample("emitter_consumers_ignored")
    result = eo.size("network.inp", eo.Problem(catalog="catalog.csv", min_pressure=1), jobs=1)
    assert warned(result, "emitters at S1, S2, S3, S4 gave 16.06 LPS")


def test_the_pipe_to_a_sprinkler_is_not_left_out(sample):
    sample("emitter_consumers_ignored")
    edit("catalog.csv", "25,3", "0,0\n25,3")
    assert eo.size("network.inp", "problem.toml", jobs=1).cost == 24_400


def test_of_two_routes_to_a_sprinkler_one_is_laid(sample):
    sample("emitter_consumers_ignored")
    edit("catalog.csv", "25,3", "0,0\n25,3")
    edit("network.inp", "[EMITTERS]", "P5 S2 S4 400 100 140\n[EMITTERS]")
    result = eo.size("network.inp", "problem.toml", jobs=1, max_evaluations=20_000)
    nodes = result.tables["nodes"].by_id()
    assert result.feasible
    assert min(nodes[name]["demand_m3_s"] for name in ("S1", "S2", "S3", "S4")) >= 0.0007 * 20**0.5


def test_init_gives_sprinklers_a_minimum(sample):
    sample("emitter_consumers_ignored")
    edit("network.inp", "R 50", "R 30")
    lowest_m = min(eo.solve("network.inp").tables["nodes"]["pressure_m"][1:5])
    (problem,) = (file for file in eo.init("network.inp", "job").files if file.suffix == ".toml")
    assert tomllib.loads(problem.read_text())["min_pressure"] == f"{int(lowest_m - 1)}m"


def test_outages_count_what_sprinklers_draw(sample):
    sample("emitter_consumers_ignored")
    result = eo.outages("network.inp", eo.Problem(min_pressure="20m"))
    assert result.failing == 5
    assert result.tables["outages"].by_id()["P0"]["cut_off_m3_s"] == pytest.approx(0.01606, abs=1e-5)


def test_emitters_at_every_demand_are_leaks(sample):
    sample("emitter_consumers_ignored")
    edit("network.inp", "S1 10 0", "S1 10 1")
    result = eo.check("network.inp", "problem.toml")
    assert warned(result, "taken as leakage", "S2, S3, S4")


def test_a_reservoir_has_no_pressure_of_its_own(sample):
    sample("reservoir_pattern_as_pressure")
    result = eo.size("network.inp", eo.Problem(catalog="catalog.csv", min_pressure="20m"), jobs=1)
    assert (result.feasible, result.cost, result.warnings) == (True, 15_400, ())
    assert max(result.tables["classes"]["static_m"]) == pytest.approx(959.2 - 910)
    assert result.tables["nodes"].by_id()["R"]["pressure_m"] == 0


def test_a_sweep_of_the_head_allows_for_the_pattern(sample):
    sample("reservoir_pattern_as_pressure")
    problem = eo.Problem(catalog="catalog.csv", min_pressure="20m")
    result = eo.sweep("network.inp", problem, vary="source-head", values=[930, 958.9], jobs=1)
    assert result.tables["points"]["feasible"] == (False, True)
    assert result.tables["points"]["cost"][1] == 15_400


def test_a_fire_is_drawn_in_full_under_pressure_driven_demand(sample):
    sample("pda_overrides_fire_minimum")
    result = eo.fireflow("network.inp", eo.Problem(min_pressure="10m"), fire_flow="10 l/s")
    hydrant = result.tables["hydrants"].by_id()["B"]
    assert (hydrant["holds"], hydrant["checked"]) == (True, "EPANET agrees")
    assert hydrant["residual_m"] == pytest.approx(16.37, abs=0.005)
    assert hydrant["available_m3_s"] == pytest.approx(0.01272, abs=2e-5)


@pytest.mark.parametrize("engine", list(Engine))
def test_both_engines_and_our_solver_draw_the_whole_fire(sample, engine):
    sample("pda_overrides_fire_minimum")
    model, fire = eo.read_inp("network.inp"), Scenario(extra_m3_s=((1, 0.01),))
    run = solve_scenarios(model, [fire], engine)
    ours = eo.Solver(model, 1e-8).solve(loading=fire.apply(initial_loading(model)))
    household_m3_s = 0.002 * np.sqrt(16.37 / 25)
    assert run.flow_m3_s[0, 1] == pytest.approx(0.01 + household_m3_s, abs=2e-6)
    assert ours.head_m == pytest.approx(run.head_m[0], abs=1e-3)


@pytest.mark.slow
def test_a_plan_on_which_epanet_halts_says_so(sample):
    sample("halted_run_unannounced")
    result = eo.dispatch("network.inp", "dispatch.toml", "plan.inp", max_evaluations=20_000, jobs=1)
    assert warned(result, "halts at 01:30", "8 Trials")
    edit("plan.inp", "Trials 8", "Trials 40")
    assert find_halt(eo.read_inp("plan.inp"), Engine.V2_2) is None


def test_a_design_on_which_epanet_halts_says_so(sample):
    sample("pda_overrides_fire_minimum")
    Path("catalog.csv").write_text("diameter_mm,cost_per_m\n100,1\n150,2\n")
    problem = eo.Problem(catalog="catalog.csv", min_pressure=10)
    edit("network.inp", "[END]", "Trials 1\nUnbalanced STOP\n[END]")
    assert warned(eo.check("network.inp", problem), "halts at 00:00")
    edit("network.inp", "STOP", "CONTINUE 10")
    assert not warned(eo.check("network.inp", problem), "halts")


def test_what_sprinklers_draw_counts_in_resilience(sample):
    sample("emitter_consumers_ignored")
    result = eo.check("network.inp", "problem.toml")
    nodes = [result.tables["nodes"].by_id()[name] for name in ("S1", "S2", "S3", "S4")]
    surplus = sum(x["demand_m3_s"] * (x["pressure_m"] - 20) for x in nodes)
    available = sum(x["demand_m3_s"] * (50 - x["elevation_m"] - 20) for x in nodes)
    assert result.indices["todini"] == pytest.approx(surplus / available, abs=1e-4)


def test_the_critical_node_may_be_one_without_demand_that_has_a_stated_minimum(sample):
    sample("reservoir_pattern_as_pressure")
    edit("network.inp", "B 910 3", "B 910 3\nHILL 938 0")
    edit("network.inp", "[PATTERNS]", "P3 A HILL 10 100 140\n[PATTERNS]")
    result = eo.check("network.inp", eo.Problem(catalog="catalog.csv", min_pressure="15m"))
    assert result.critical.element == "HILL"
    assert result.indices["surplus"] == pytest.approx(result.critical.value - 15, abs=1e-4)
