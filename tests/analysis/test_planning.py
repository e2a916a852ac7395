"""Fire flows and outages, against hand calculations and EPANET's toolkit."""

import numpy as np
import pytest
from helpers import CATALOG, DEVICES, epanet_pressures_m, hazen_williams_m, network, random_network, warned
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.analysis import survey
from epanet_opt.epanet import simulate

LINE = """[JUNCTIONS]
A 0 0
B 20 5
C 5 0
[RESERVOIRS]
R 50
[PIPES]
1 R A 1000 200 130
2 A B 500 150 130
3 A C 300 80 130
[TAGS]
NODE C school
[OPTIONS]
Units LPS
"""
RING = """[JUNCTIONS]
A 0 0
B 10 8
C 5 6
END 5 2
FAR 5 3
[RESERVOIRS]
R 50
[PIPES]
feed R A 100 200 130
AB A B 500 100 130
BC B C 500 100 130
CA C A 500 150 130
tail C END 200 100 130
way END FAR 200 100 130 0 CV
back FAR B 200 100 130 0 CV
[OPTIONS]
Units LPS
"""


def root(function):
    low, high = 0.0, 1.0
    for _ in range(40):
        low, high = ((low + high) / 2, high) if function((low + high) / 2) > 0 else (low, (low + high) / 2)
    return low


def test_a_branched_line_by_hand():
    def at_a(flow):
        return 50 - hazen_williams_m(1000, 0.005 + flow, 0.2)

    def at_c(flow):
        return at_a(flow) - hazen_williams_m(300, flow, 0.08) - 5

    result = eo.fireflow(network(LINE), min_pressure="14m", fire_flow="20 l/s")
    found = result.to_dict()["hydrants"]
    assert list(found) == ["C", "B", "A"]
    assert [(x["limited_by"], x["holds"]) for x in found.values()] == [("C", False), ("B", True), ("B", True)]
    assert found["C"]["residual_m"] == pytest.approx(at_c(0.02), abs=0.01)
    assert found["C"]["available_m3_s"] == pytest.approx(root(lambda x: at_c(x) - 14), rel=2e-3)
    most = root(lambda x: at_a(x) - hazen_williams_m(500, 0.005, 0.15) - 34)
    assert found["A"]["available_m3_s"] == pytest.approx(most, rel=2e-3)
    assert (result.failing, result.checked, result.replaced) == (1, 3, 0)
    slow = eo.fireflow(network(LINE), min_pressure="14m", max_velocity="1m/s").to_dict()["hydrants"]["A"]
    assert (slow["limit"], slow["limited_by"], slow["holds"]) == ("velocity", "1", None)
    assert slow["available_m3_s"] == pytest.approx(np.pi / 4 * 0.2**2 - 0.005, rel=2e-3)


def with_fire(text, node, flow_m3_s):
    """Return EPANET's least pressure at the demands and the hydrant."""
    model = network(text)
    flow = (flow_m3_s + eo.solve(model).tables["nodes"].by_id()[node]["demand_m3_s"]) / model.units.flow_m3_s
    model = network(text.replace("[END]", "") + f"\n[DEMANDS]\n{node} {flow}\n")
    return epanet_pressures_m(model)[0, model.has_demand].min()


@given(
    st.integers(0, 999),
    st.sampled_from(["LPS", "GPM"]),
    st.lists(st.sampled_from(DEVICES[:7]), max_size=2, unique=True),
)
def test_the_available_flow_is_where_epanet_starts_to_fail(seed, unit, devices):
    text = random_network(seed, unit, devices=devices)
    result = eo.fireflow(network(text), min_pressure="20m")
    assert result.replaced <= 1
    for node, row in list(result.to_dict()["hydrants"].items())[seed % 7 :: 9]:
        assert with_fire(text, node, row["available_m3_s"] * 1.01 + 1e-5) < 20
        assert row["available_m3_s"] == 0 or with_fire(text, node, row["available_m3_s"] * 0.99) >= 20


def test_flows_by_tag_and_from_a_table_serve_every_command(write):
    table = write("h.csv", "Hidrante;Caudal de incendio (l/s)\nB;12,5\n")
    case = {
        "name": "fire",
        "fire_flow": 5,
        "fire_nodes": "all",
        "fire_flow_by_tag": {"school": 20},
        "fire_flows": table,
    }
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="14m", cases=[case])
    found = eo.fireflow(network(LINE), problem).tables["hydrants"]
    assert dict(zip(found["node"], found["required_m3_s"])) == pytest.approx({"A": 0.005, "B": 0.0125, "C": 0.02}, 1e-4)
    assert {x.when for x in eo.check(network(LINE), problem).violations} == {"fire at C"}
    assert eo.fireflow(eo.size(network(LINE), problem).network, problem).failing == 0


def test_outages_of_a_ring_with_one_way_links():
    result = eo.outages(network(RING), min_pressure="30m")
    found = result.to_dict()["outages"]
    cut_off = {"feed": 0.019, "tail": 0.005, "way": 0.003, "CA": 0, "AB": 0, "BC": 0, "back": 0}
    assert {name: row["cut_off_m3_s"] for name, row in found.items()} == pytest.approx(cut_off, rel=1e-4)
    assert list(found)[:4] == ["feed", "tail", "way", "CA"]
    assert (found["tail"]["isolated"], found["feed"]["min_pressure_m"]) == ("END, FAR", None)
    for name in ("CA", "AB", "BC"):
        pressure_m = epanet_pressures_m(network(f"{RING}[STATUS]\n{name} Closed"))[0, 1:]
        assert found[name]["min_pressure_m"] == pytest.approx(pressure_m.min(), abs=0.01)
        assert found[name]["nodes_short"] == (pressure_m < 30).sum()
    without = network(RING.replace("END 5 2", "END 5 0").replace("FAR 5 3", "FAR 5 0") + "[STATUS]\ntail Closed")
    assert found["tail"]["min_pressure_m"] == pytest.approx(epanet_pressures_m(without)[0, 1:3].min(), abs=0.01)
    assert (result.checked, result.replaced) == (5, 0)


def test_a_pump_that_is_out_at_the_time_asked_for():
    text = RING.replace("R 50", "R 0\n[TANKS]\nT 40 3 0 6 9 0\n[PUMPS]\nU R A HEAD c\n[CURVES]\nc 30 45")
    text = text.replace("feed R A", "feed T A") + "[TIMES]\nDuration 6\n"
    level_m = simulate(network(text)).tank_level_m[3, 0]
    stopped = network(text.replace("T 40 3", f"T 40 {level_m}") + "[STATUS]\nU Closed")
    found = eo.outages(network(text), min_pressure=20, at="3:00").to_dict()["outages"]["U"]
    assert found["min_pressure_m"] == pytest.approx(epanet_pressures_m(stopped)[0, 1:].min(), abs=0.01)


def test_where_our_solver_is_wrong_the_rows_are_epanets(monkeypatch):
    jobs = (lambda: eo.fireflow(network(LINE), min_pressure=14), lambda: eo.outages(network(LINE), min_pressure=14))
    right, real = [job() for job in jobs], survey.Survey.solve
    monkeypatch.setattr(survey.Survey, "solve", lambda *x, **keys: (real(*x, **keys)[0] + 3, real(*x, **keys)[1]))
    fires, outages = (job() for job in jobs)
    assert (fires.replaced, outages.replaced) == (3, 1)
    assert fires.tables["hydrants"]["available_m3_s"] == pytest.approx(
        right[0].tables["hydrants"]["available_m3_s"], 2e-3
    )


@pytest.mark.parametrize("split", [False, True])
def test_sizing_for_every_outage_leaves_out_what_is_isolated(split, write):
    case = {"name": "repair", "each_out_of_service": "all"}
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="30m", cases=[case])
    result = eo.size(network(RING), problem, split=split, max_evaluations=3000)
    assert result.feasible and eo.check(result.network, problem).feasible
    assert warned(result, "isolate demand", "tail (END, FAR)") and warned(result, "way, back is never out")
    for name in ("CA", "AB", "BC"):
        model = network(result.network.source.decode() + f"\n[STATUS]\n{name} Closed")
        assert epanet_pressures_m(model)[0, model.has_demand].min() >= 30


def test_what_is_wrong_before_any_fire_is_said():
    model = network(LINE.replace("C 5 0", "C 5 1") + "[STATUS]\n3 Closed")
    with pytest.raises(eo.InputError, match="minimum pressure"):
        eo.fireflow(network(LINE))
    result = eo.fireflow(network(LINE), min_pressure="35m")
    assert warned(result, "pressure is short already at B")
    assert set(result.tables["hydrants"]["available_m3_s"]) == {0}
    cut = eo.fireflow(model, min_pressure="14m")
    assert warned(cut, "C is cut off already")
    assert cut.tables["hydrants"]["limit"] == ("cut off", "pressure", "pressure")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fire_flow_by_tag": {"schol": 5}}, "tag 'schol'.*school"),
        ({"fire_nodes": "all"}, "A has no flow"),
        ({"fire_nodes": "all", "fire_flow": 5, "each_out_of_service": "all"}, "a case of its own"),
        ({"each_out_of_service": ["9"]}, "no link '9'"),
    ],
)
def test_bad_cases(keys, words, write):
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=14, cases=[{"name": "x", **keys}])
    with pytest.raises(eo.InputError, match=words):
        eo.check(network(LINE), problem)


def test_the_commands_replace_their_own_tables(cli, write, tmp_path):
    for command, table in (("fireflow", "hydrants"), ("outages", "outages")) * 2:
        status, out, _ = cli(command, write("n.inp", RING), "--min-pressure", 20, "--tables", tmp_path / "t", "--json")
        assert (status, len(out[table])) == (0, 5 if command == "fireflow" else 7)
        assert (tmp_path / "t" / f"{table}.csv").exists()
