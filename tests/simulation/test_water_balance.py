"""What the sources give is drawn, lost or stored."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, network
from hypothesis import given, settings
from hypothesis import strategies as st
from towns import Town

import epanet_opt as eo
from epanet_opt.analysis.water_balance import water_balance

DAY = [0.5, 0.4, 0.4, 0.4, 0.5, 0.8, 1.3, 1.6, 1.5, 1.2, 1.1, 1.1]
SEEDS = st.integers(0, 10**6)
ACCURACIES = st.sampled_from([1e-6, 1e-4])
TWINS = DATA / "faults/twin_tanks_lose_water/network.inp"


class Cells:
    """A service reservoir of two to four cells side by side, which fills or runs dry."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        count = rng.integers(2, 5)
        self.diameter_m = rng.uniform(3, 16, count).round(1)
        self.start_m = rng.choice([1, 1.2, 4, 4.9, 5])
        self.demand_lps = round(rng.uniform(10, 60), 1)
        rows = ["[JUNCTIONS]", "IN 55 0", "OUT 54 0", f"A 20 {self.demand_lps} DAY", "[TANKS]"]
        for i, diameter_m in enumerate(self.diameter_m):
            rows.append(f"T{i} 60 {self.start_m} 1 5 {diameter_m} 0 * {rng.choice(['NO', 'NO', 'NO', 'YES'])}")
        rows += ["[RESERVOIRS]", "SRC 100", "LOW 30", "SPARE 58"]
        # The spare source keeps the town fed while the cells are empty.
        rows += ["[PIPES]", "D OUT A 800 300 130", "S SPARE A 300 300 130 0 CV", "L LOW IN 10 100 130 0 Closed"]
        for i in range(count):
            rows.append(f"I{i} IN T{i} {rng.integers(5, 30)} 200 130")
            rows.append(f"O{i} T{i} OUT {rng.integers(5, 30)} 250 130")
        rows.append(f"MAIN SRC IN 1500 {rng.choice([100, 150, 200])} 130 0 {rng.choice(['Open', 'Open', 'Closed'])}")
        if rng.random() < 0.5:
            rows += ["[PUMPS]", f"U LOW {rng.choice(['IN', 'T0'])} HEAD C", "[CURVES]", "C 30 36"]
        if rng.random() < 0.3:
            rows += ["[RULES]", "RULE 1", "IF SYSTEM TIME > 8", "THEN PIPE MAIN STATUS IS CLOSED"]
        rows += ["[PATTERNS]", "DAY " + " ".join(map(str, DAY)), "[TIMES]", "Duration 12", "[OPTIONS]", "Units LPS"]
        self.text = "\n".join(rows)

    def demand_m3(self, until_s):
        hours = np.clip(until_s / 3600 - np.arange(len(DAY)), 0, 1)
        return self.demand_lps * 3.6 * hours @ DAY


def stored_m3(model, runs):
    return np.array([x.volume_m3(m) - x.volume_m3(x.initial_level_m) for x, m in zip(model.tanks, runs.tank_end_m[0])])


@settings(max_examples=80)
@given(SEEDS, ACCURACIES)
def test_what_the_sources_give_to_cells_is_drawn_spilled_or_stored(seed, accuracy):
    cells = Cells(seed)
    model = network(cells.text)
    runs = eo.Simulator(model, accuracy).simulate_batch(extremes=True, series=True)
    given_m3 = -runs.inflow_m3[0, len(model.tanks) :].sum()
    drawn_m3 = cells.demand_m3(runs.ended_s[0])
    kept_m3 = (runs.tank_end_m[0] - cells.start_m) @ (math.pi / 4 * cells.diameter_m**2)
    # Whole seconds may cost 0.3 % of the demand, and leave each cell a second's flow from where its level shows.
    rounded_m3 = 0.003 * cells.demand_m3(12 * 3600) + 0.2 * len(cells.diameter_m)
    assert given_m3 == pytest.approx(drawn_m3 + runs.spilled_m3.sum() + kept_m3, abs=rounded_m3)
    assert runs.drawn_m3[0] == pytest.approx(drawn_m3, rel=1e-3)
    assert all(m3 == 0 for tank, m3 in zip(model.tanks, runs.spilled_m3[0]) if not tank.can_overflow)
    assert water_balance(model, runs).holds


@settings(max_examples=40)
@given(SEEDS, ACCURACIES)
def test_what_the_source_gives_to_a_town_is_drawn_spilled_or_stored(seed, accuracy):
    """Towns have emitters, demands that depend on pressure, volume curves, controls and rules."""
    model = network(Town(seed).text)
    runs = eo.Simulator(model, accuracy).simulate_batch(extremes=True, series=True)
    used_m3 = runs.drawn_m3[0] + runs.spilled_m3.sum() + stored_m3(model, runs).sum()
    assert -runs.inflow_m3[0, 0] == pytest.approx(used_m3, abs=0.004 * runs.drawn_m3[0])
    assert water_balance(model, runs).holds


def test_each_candidate_of_a_batch_keeps_its_own_account():
    simulator = eo.Simulator(network(Cells(9).text), 1e-6)
    factors = np.linspace(0.2, 1.5, 40)
    runs = simulator.simulate_batch(demand_factor=factors, series=True)
    alone = simulator.simulate_batch(demand_factor=factors[-1], series=True)
    assert runs.drawn_m3[-1] == pytest.approx(alone.drawn_m3[0], rel=1e-4)
    assert runs.spilled_m3[-1] == pytest.approx(alone.spilled_m3[0], rel=1e-3)


@pytest.mark.parametrize("accuracy", [1e-6, 1e-4])
def test_twin_tanks_take_no_more_than_they_have_room_for(accuracy):
    """The volumes are those of EPANET 2.2, which keeps its balance here."""
    runs = eo.Simulator(eo.read_inp(TWINS), accuracy).simulate_batch()
    assert runs.converged[0]
    assert runs.inflow_m3[0] == pytest.approx([-2241.3, 183.4, 157.0], abs=2)


def test_validate_sides_with_the_engine_that_keeps_its_balance():
    result = eo.validate(TWINS, at="all")
    assert list(result.tables["comparisons"]["verdict"]) == ["agrees", "no reference"]
    assert "into the full tank T1" in result.tables["comparisons"]["note"][1]


@pytest.mark.parametrize("seed", [33, 200])
def test_cells_that_fill_often_stay_in_step_with_epanet(seed):
    """A second's flow more or less in one of these cells grows to 25 cm."""
    assert eo.validate(network(Cells(seed).text), at="all").agrees


@pytest.mark.parametrize(
    ("extra_m3", "error_m3"),
    [([-100, 100, 0], 100), ([-100, 0, 0], 100), ([0, 100, -100], 200)],
    ids=["into a full tank", "lost on the way", "errors that cancel"],
)
def test_validate_fails_a_run_of_ours_that_loses_water(extra_m3, error_m3, cli, monkeypatch):
    real = eo.Simulator.simulate_batch

    def leaky(self, **keys):
        runs = real(self, **keys)
        return replace(runs, inflow_m3=runs.inflow_m3 + extra_m3)

    monkeypatch.setattr(eo.Simulator, "simulate_batch", leaky)
    status, result, _ = cli("validate", TWINS, "--at", "all", "--json")
    assert status != 0
    for row in result["comparisons"]:
        assert row["verdict"] == "differs"
        said_m3 = float(re.search(r"our own water balance is out by ([\d.]+) m3", row["note"])[1])
        assert said_m3 == pytest.approx(error_m3, abs=3)


def test_a_model_without_a_duration_has_no_levels_to_account_for():
    model = network(TWINS.read_text().replace("Duration 24:00", "Duration 0"))
    assert water_balance(model, eo.Simulator(model, 1e-6).simulate_batch(extremes=True, series=True)).holds
