"""Jobs whose design was once far too dear, absurd or late. The optima come from enumeration in EPANET."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import sized, warned

import epanet_opt as eo
from epanet_opt.epanet import simulate
from epanet_opt.epanet.engines import installed_network

pytestmark = pytest.mark.slow


def from_init(**keys):
    return sized(eo.init("net.inp", "start").files[0], **keys)


def test_the_least_budget_still_gives_the_conventional_design(sample):
    sample("budget_returns_largest")
    assert sized(model="con_crp.inp", max_evaluations=4).proven == "optimal"
    result = sized(model="con_crp.inp", max_evaluations=4, method="search")
    assert result.feasible and result.cost <= result.conventional_cost < 67_181.77
    assert warned(result, "cut short before the cost had stopped falling")


def test_hand_rules_do_not_buy_a_heavy_class_when_a_wider_pipe_is_cheaper(sample):
    sample("budget_returns_largest")
    problem = eo.Problem.load("problem.toml")
    full, light = (sized(problem.replace(catalog=x), "con_crp.inp", method="lp") for x in ("full.csv", "no_heavy.csv"))
    assert full.conventional_cost <= light.conventional_cost <= 45_350.49 + 0.01


@pytest.mark.parametrize("has_own_sizes", [True, False])
def test_a_pump_s_inlet_does_not_block_every_design(has_own_sizes, sample):
    sample("existing_passes_none_found")
    assert (from_init() if has_own_sizes else sized("D/problem.toml")).feasible


def test_a_borehole_keeps_a_main_that_can_carry_its_water(sample):
    sample("inflow_main_shrunk")
    result = from_init()
    assert result.feasible and simulate(result.network).velocity_m_s.max() <= 2.5


def test_mains_that_are_laid_already_are_not_forgotten(sample):
    sample("laid_mains_forgotten")
    result = sized(eo.Problem(catalog="catalog.csv", pipes="pipes.csv", min_pressure=25), max_evaluations=5)
    assert result.feasible and result.cost <= 7245.01


def test_a_rising_main_gets_its_optimum_and_says_that_costs_are_annual(sample, cli):
    sample("pump_main_keeps_original")
    status, text, _ = cli("size", "main.inp", "--problem", "own.toml")
    assert status == 0 and "18,415.90 a year" in text and "price per m (a year)" in text and "kWh" in text
    assert sized("own.toml", "main350.inp").cost <= 32_635.77


@pytest.mark.parametrize(("model", "cost"), [("n_vsp_efficiency.inp", 179_050), ("base_pumped.inp", 119_500)])
def test_small_pumped_models_get_their_optima(model, cost, sample):
    sample("size_dearer_than_existing")
    problem = eo.Problem(catalog="catalog.csv", min_pressure="20m", demand_nodes_only=True)
    assert sized(problem, model, max_evaluations=None).cost == pytest.approx(cost)


def test_a_rehabilitation_has_no_needless_work(sample):
    sample("rehab_needless_works")
    text = installed_network("Net3.inp").read_text(encoding="latin-1")
    Path("net.inp").write_text(re.sub(r"(Demand Multiplier\s+)1\.0", r"\g<1>1.3", text), encoding="latin-1")
    problem = eo.Problem.load("rehab0.toml").replace(limits="lim.csv")
    result = sized(problem, max_evaluations=40_000, jobs=2)
    assert result.feasible and result.cost <= 477_250 and warned(result, "No main is laid beside 330")
    lines = Path("sized.inp").read_text(encoding="latin-1").splitlines()
    for main in (name for name in result.network.pipe_ids if name.endswith("_par")):
        Path("less.inp").write_text("\n".join(x for x in lines if x.split()[:1] != [main]), encoding="latin-1")
        assert not eo.check("less.inp", problem, original="net.inp").feasible


def test_open_valves_do_not_keep_epanet_iterating(sample):
    sample("time_limit_overrun")
    result = from_init(max_evaluations=100)
    assert result.feasible and result.verified_steps == 1441


@pytest.mark.parametrize("keys", [{}, {"split": True}, {"method": "lp"}])
def test_a_works_still_gets_its_water(keys, sample):
    sample("transfer_main_shrunk")
    problem = eo.Problem(catalog=eo.init("net.inp", "start").files[1], min_pressure="20m", demand_nodes_only=True)
    result = sized(problem, **keys)
    received_m3_s = simulate(result.network).flow_m3_s[:, result.network.link_index["M2"]]
    assert result.feasible and received_m3_s.mean() >= 0.14464 * 0.9998


def test_an_undersized_draft_gets_the_usual_pressure(sample):
    sample("undersized_gives_zero_pressure")
    result = from_init()
    assert result.feasible and result.critical.bound == pytest.approx(20)


def test_a_large_model_is_never_dearer_than_by_hand(sample):
    sample("worse_than_conventional")
    result, by_hand = from_init(max_evaluations=17), sized("start/problem.toml", method="gradient")
    assert result.feasible and result.cost <= min(by_hand.cost, result.conventional_cost) * (1 + 1e-9)
    assert np.isfinite(result.existing_cost) and result.cost < result.existing_cost / 4
