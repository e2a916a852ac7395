"""Tables of pipes and nodes as EPANET, other programs and French offices write them."""

import math

import pytest
from helpers import CLEAN, network, subproblem_of, warned

import epanet_opt as eo
from epanet_opt.problem.in_turn import read_hydrants
from epanet_opt.problem.node_table import NodeTable
from epanet_opt.problem.statement import CaseKeys

MODEL = """[JUNCTIONS]
1 20 3
2 22 2
3 22 0
4 22 0
[RESERVOIRS]
R 60
[PIPES]
10 4 1 800 6 0.5
11 1 2 400 4 0.5
[PUMPS]
9 R 3 POWER 5
[VALVES]
V 3 4 8 TCV 1
[OPTIONS]
Units GPM
Headloss D-W
[END]
"""
GPM_M3_S = 6.309e-5


def as_epanet_copies(kind, columns, rows, title="Pipes and nodes, by diameter"):
    """Lay a table out as Edit > Copy To does. `columns` maps each name to its unit."""
    lines = [["", *columns], [f" {kind} ID", *columns.values()], *rows]
    padded = ["\t".join([f"{first:<24}", *(f"{cell:<16}" for cell in rest)]) for first, *rest in lines]
    return "\r\n".join([title, f"Network Table - {kind}s", *padded, ""]).encode()


def links(valve_in=8):
    columns = {"Length": "ft", "Diameter": "in", "Roughness": "mft", "Unit Headloss": "ft/Kft", "Friction Factor": ""}
    rows = [
        ["Pipe 10", 800, 12, 0.85, "1.20", "0.021"],
        ["Pipe 11", 400, 10, 0.85, "0.30", "0.025"],
        ["Pump 9", "#N/A", "#N/A", "#N/A", "-204.35", "0.000"],
        ["Valve V", "#N/A", valve_in, "#N/A", "0.00", "0.000"],
    ]
    return as_epanet_copies("Link", columns, rows)


def hydrants(path, model=None):
    model = model or network(MODEL)
    found = read_hydrants(model, CaseKeys(name="fire", fire_flows=path), "fire", [])
    return {model.node_ids[node]: flow_m3_s for node, flow_m3_s in found.items()}


def test_the_table_of_links_that_epanet_writes(sample):
    sample("apply_epanet_link_table")
    applied = eo.apply("network.inp", "links.txt").network
    assert (*applied.diameter_m, *applied.roughness) == pytest.approx((0.2, 0.08, 140, 140))


def test_a_table_of_links_in_us_units_with_a_pump_and_a_valve(write):
    result = eo.apply(network(MODEL), write("links.txt", links()))
    assert result.network.diameter_m[:2] == pytest.approx([0.3048, 0.254])
    assert result.network.roughness[:2] == pytest.approx([0.85e-3 * 0.3048] * 2)
    assert not warned(result, "only pipes")
    assert warned(eo.apply(network(MODEL), write("links.txt", links(valve_in=6))), "for V, but only pipes")


@pytest.mark.parametrize("title", ["", "Two pipes"])
def test_a_table_of_links_with_one_column(title, write):
    table = as_epanet_copies("Link", {"Diameter": "mm"}, [["Pipe 11", 80]], title)
    assert eo.apply(network(MODEL), write("links.txt", table)).network.diameter_m[1] == pytest.approx(0.08)


def test_a_table_of_links_names_the_pipes_to_size_and_its_friction_factor_is_no_price_factor(write):
    catalog = write("c.csv", "diameter_mm,cost_per_ft\n100,10\n")
    menu = subproblem_of(network(MODEL), catalog=catalog, min_pressure=1, pipes=write("links.txt", links())).menu
    assert menu.cost[:, 0] == pytest.approx([8000, 4000])


def test_the_table_of_nodes_that_epanet_writes(write):
    rows = [["Junc 2", 22, 500, "0.00"], ["Resvr R", 60, "#N/A", "1.00"]]
    table = write("n.txt", as_epanet_copies("Node", {"Elevation": "ft", "Base Demand": "GPM", "Age": "hours"}, rows))
    assert hydrants(table) == pytest.approx({"2": 500 * GPM_M3_S}, rel=1e-4)
    assert dict(NodeTable(table, network(MODEL), []).demands()) == pytest.approx({1: 500 * GPM_M3_S}, rel=1e-4)


def test_a_list_that_names_each_hydrant_and_its_junction(sample, tmp_path):
    sample("table_with_two_id_columns")
    found = hydrants(tmp_path / "table_with_two_id_columns/hydrants.csv", eo.read_inp("network.inp"))
    assert found == pytest.approx({"A": 0.015, "B": 0.008}, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "Hidrante;Nudo;Caudal (l/s)\nH-1;2;15",
        "Fire hydrant,Junction,Demand (l/s),Fire flow (l/s)\n2,2,1,15",
        "Hydrant,Junction,Fire flow (l/s)\n,,-\nH-1,2,15",
        "node,label,fire_flow_lps\n2,1,15",
        "Poteau d'incendie;Nœud;Débit requis (m³/h)\nPI 7;2;54",
        "ID,Label,Satisfies Fire Flow Constraints?,Fire Flow (Needed) (L/s),Fire Flow (Available) (L/s),"
        "Flow (Total Needed) (L/s),Junction w/ Minimum Pressure (Zone)\n731,2,True,15,48,17,1",
    ],
)
def test_which_columns_give_the_hydrant_and_its_flow(text, write):
    assert hydrants(write("h.csv", text)) == pytest.approx({"2": 0.015}, rel=1e-4)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,3,15\n2,4,15", "'Hydrant' and 'Junction' both"),
        ("1,3,15\n2,44,15", "'Hydrant' and 'Junction' both"),
        ("H1,3,15\nH2,44,15", "cell B3.*no junction '44'"),
        ("H1,R,15", "cell B2.*no junction 'R'"),
        ("H1,Resvr R,15", "lists only"),
    ],
)
def test_a_doubtful_id_is_refused(rows, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        hydrants(write("h.csv", f"Hydrant,Junction,Flow\n{rows}\n"))


@pytest.mark.parametrize(
    "text",
    [
        "ID,Pipe,Pipe type,Diameter\n1,P2,PVC,152.4",
        "ID,Label,Diameter (mm)\n77,P2,152.4",
        "Tronçon;Diamètre existant;Nouveau diamètre (mm)\nP2;200;152,4",
        "Conduite;Diamètre (mm)\nP2;152,4".encode("cp850"),
    ],
)
def test_which_column_gives_the_pipe_to_change(text, write):
    assert eo.apply(CLEAN, write("d.csv", text)).network.diameter_m[1] == pytest.approx(0.1524)


def test_limits_and_pipes_in_french_with_serial_numbers(write):
    subproblem = subproblem_of(
        eo.read_inp(CLEAN),
        catalog=write("c.csv", "diameter_mm,price\n100,10\n200,30\n"),
        limits=write("l.csv", "ID;Nœud;Pression minimale (mCE);Pression maxi (bar)\n1;J2;20,5;6\n".encode("cp1252")),
        pipes=write("p.csv", "ID;Conduite;Actions;Diamètre mini (mm)\n1;P2;remplacer;150\n2;P6;garder ou remplacer;\n"),
    )
    limits = subproblem.instants[0].limits
    assert (limits.min_head_m[1], limits.max_head_m[1]) == pytest.approx((48.5, 89.2), abs=0.02)
    assert list(subproblem.menu.pipe) == [1, 5]
    assert math.isclose(subproblem.menu.diameter_m[0, 0], 0.2)


def test_a_trunk_system_in_french_with_serial_numbers(write):
    write("arcs.csv", "De;Vers;Capacité (m³/j);Double sens\nS;V;2400;non\n")
    write("nodes.csv", "ID;Nœud;Consommation (m³/j)\n1;V;1200\n")
    text = 'version = 1\narcs = "arcs.csv"\nnodes = "nodes.csv"\n[[sources]]\nid = "S"\nfee = 2\n'
    assert eo.dispatch(None, write("d.toml", text)).cost == pytest.approx(2400, rel=1e-3)
