"""Dispatch of systems given as tables."""

import csv

import numpy as np
import pytest
from helpers import EXAMPLES, press_ctrl_c_at

import epanet_opt as eo
from epanet_opt.search.programme import Programme

VITELMA = eo.DispatchProblem.load(EXAMPLES / "vitelma/dispatch.toml")
FALLING = [{"up_to_m3": 60800, "price": 108}, {"up_to_m3": 108000, "price": 23.76}, {"up_to_m3": 151200, "price": 16.2}]


def rows(name):
    with (EXAMPLES / "vitelma" / name).open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_vitelma_costs_what_the_corrected_model_costs_and_conserves_water():
    result = eo.dispatch(None, VITELMA)
    assert result.cost == pytest.approx(14_603_250.95, rel=1e-5)
    assert result.tables["costs"]["cost"] == pytest.approx([6_136_467.75, 2_732_340.89, 5_734_442.31], rel=1e-5)
    surplus = {node: np.zeros(6) for arc in rows("arcs.csv") for node in (arc["from"], arc["to"])}
    for arc, volume in zip(rows("arcs.csv"), np.reshape(result.tables["flows"]["volume_m3"], (-1, 6))):
        surplus[arc["from"]] -= volume
        surplus[arc["to"]] += volume
        assert abs(volume).max() <= float(arc["capacity_m3"] or "inf") + 1e-6
        assert volume.min() >= -1e-6 or arc["two_way"]
    for row in rows("demands.csv"):
        surplus[row["node"]][int(row["period"]) - 1] -= 0.075 * float(row["demand_m3"])
    for source in "678":
        surplus[source] += result.tables["schedule"][f"source {source} (m3)"]
    for tank in rows("tanks.csv"):
        content = np.array(result.tables["tanks"][f"tank {tank['node']} (m3)"])
        surplus[tank["node"]] -= np.diff(content)
        assert content[0] == pytest.approx(content[-1])
        assert -1e-6 <= content.min() <= content.max() <= float(tank["tank_capacity_m3"]) + 1e-6
    assert abs(np.array(list(surplus.values()))).max() < 1e-5


def test_vitelma_at_full_demand_is_explained():
    result = eo.dispatch(None, VITELMA.replace(demand_multiplier=1))
    assert (result.feasible, result.cost) == (False, None)
    assert sum(result.tables["shortfalls"]["short_m3"]) == pytest.approx(1_168_851 - 138_240, rel=1e-4)
    assert any(line.startswith("plant 12 is at its limit") for line in result.findings)
    assert [eo.dispatch(None, VITELMA.replace(demand_multiplier=x)).feasible for x in (0.0807, 0.0809)] == [True, False]


@pytest.mark.parametrize(("volume_m3", "cost"), [(108_000, 7_687_872), (1000, 108_000), (110_000, 7_720_272)])
def test_the_falling_block_tariff(volume_m3, cost, write):
    tables = {
        "arcs": write("a.csv", "from,to\nplant,city\n"),
        "demands": write("d.csv", f"node,period,demand_m3\ncity,1,{volume_m3}\n"),
    }
    assert eo.dispatch(
        None, eo.DispatchProblem(**tables, plants=[{"id": "plant", "blocks": FALLING}])
    ).cost == pytest.approx(cost)


@pytest.fixture
def hill(write):
    """A pump of 100 kW lifts 360 m3 an hour to a tank. The town draws 180 an hour."""
    return eo.DispatchProblem(
        arcs=write(
            "a.csv", "name;from;to;pump_flow_lps;head_m;efficiency\nlift;well;tank;100;80;78,48\n;tank;town;;;\n"
        ),
        nodes=write("n.csv", "node,tank_capacity_m3,initial_m3,demand_m3_h\ntank,1000,0,\ntown,,,180\n"),
        sources=[{"id": "well", "fee": 0.1}],
        plants=[{"id": "well", "recipe": {"alum": 20}}],
        chemicals={"alum": 2.5},
        energy={"price": 0.3, "bands": [{"start": "0:00", "end": "6:00", "price": 0.1}]},
        period_length="6:00",
        periods=2,
    )


def test_the_tank_is_filled_while_electricity_is_cheap(hill):
    result = eo.dispatch(None, hill)
    assert result.tables["schedule"]["pump lift (h)"] == pytest.approx([2080 / 360, 80 / 360], rel=1e-4)
    assert result.cost == pytest.approx(2160 * 0.15 + 100 * (0.1 * 2080 + 0.3 * 80) / 360, rel=1e-4)
    marginal = [x["cost_per_m3"] for x in result.tables["marginal_costs"].records() if x["node"] == "town"]
    assert marginal == pytest.approx([0.15 + 10 / 360, 0.15 + 30 / 360], rel=1e-4)


def test_a_margin_that_the_pump_cannot_carry(hill):
    result = eo.dispatch(None, hill.replace(demand_margin=1.5))
    assert sum(result.tables["shortfalls"]["short_m3"]) == pytest.approx(12 * (450 - 360), rel=1e-3)
    assert any("pump station lift" in line for line in result.findings)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sources": [{"id": "wel"}]}, "Did you mean 'well'"),
        ({"chemicals": {}}, "'alum' has no price"),
        ({"energy": {}}, "no price of electricity"),
        ({"energy": {"bands": [{"start": "0:00", "end": "6:00", "price": 1}]}}, "do not cover the day"),
        ({"min_pressure": 20}, "`min_pressure` is for an .inp"),
        ({"sources": [{"id": "well", "max_flow": [1, 2, 3]}]}, "one a period"),
    ],
)
def test_bad_problems(changes, cause, hill):
    with pytest.raises(eo.InputError, match=cause):
        eo.dispatch(None, hill.replace(**changes))


def test_ctrl_c_keeps_the_plan_that_the_programme_has(hill, monkeypatch):
    whole = eo.dispatch(None, hill)
    press_ctrl_c_at(monkeypatch, Programme, "solve", call=2)
    assert eo.dispatch(None, hill).cost == pytest.approx(whole.cost)
