"""`apply`: a table of diameters put into a model."""

import numpy as np
import pytest
from helpers import CLEAN, EXAMPLES, TWO_LOOP, clean_with, epanet_pressures_m, network, warned

import epanet_opt as eo
from epanet_opt.epanet.engines import installed_network


@pytest.mark.parametrize(
    "table",
    [
        "pipe,diameter\nP2,152.4\n",
        "Tubería;Diámetro (mm);Notas\r\nP2;152,4;nuevo\r\n".encode("cp1252"),
        "Tuberías;Diámetro actual;Diámetro nuevo\nP2;200;152,4\n",
        "Link ID\tLength\tDiameter\n\tm\tmm\nPipe P2\t800\t152.4\n",
        "diameter (in),link\n6,P2\n",
        "pipe,diameter_m\nP2,0.1524\nP3,\n",
    ],
)
def test_only_the_named_value_changes(table, write, tmp_path):
    eo.apply(CLEAN, write("d.csv", table), tmp_path / "out.inp")
    lines = zip(*(file.read_text().splitlines() for file in (CLEAN, tmp_path / "out.inp")), strict=True)
    ((before, after),) = [(a.split(), b.split()) for a, b in lines if a != b]
    assert after == [*before[:4], "152.4", *before[5:]] and after[0] == "P2"


def test_a_bare_number_is_in_the_models_unit(write):
    result = eo.apply(installed_network("Net1.inp"), write("d.csv", "pipe,diameter,roughness\n10,20,140\n"))
    assert (result.network.diameter_m[0], result.network.roughness[0]) == pytest.approx((0.508, 140))


@pytest.mark.parametrize(
    ("flow", "header", "roughness_mm", "is_in_doubt"),
    [
        ("GPM", "roughness", 0.85, True),
        ("GPM", "roughness_mm", 0.85, False),
        ("GPM", "roughness_mft", 0.85 * 0.3048, False),
        ("LPS", "roughness", 0.85, False),
    ],
)
def test_a_bare_darcy_roughness_in_a_us_model_draws_a_warning(flow, header, roughness_mm, is_in_doubt, write):
    text = f"[JUNCTIONS]\nJ 0 5\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 100 40 0.5\n[OPTIONS]\nUnits {flow}\nHeadloss D-W"
    result = eo.apply(network(text), write("d.csv", f"pipe,diameter_in,{header}\nP,10,0.85\n"))
    assert result.network.roughness[0] * 1000 == pytest.approx(roughness_mm, rel=1e-4)
    assert warned(result, "taken in mm", "roughness_mft") == is_in_doubt


@pytest.mark.parametrize("table", ["pipe,diameter\nP1_par2,100\n", "design,P1_par2\n1,100\n"])
def test_a_twin_is_known_by_its_numbered_id(table, write):
    model = network(clean_with("[PIPES]", "p1_par J1 J2 100 80 120"))
    laid = eo.apply(model, write("d.csv", table)).network
    twin, pipe = laid.link_index["P1_par2"], laid.link_index["P1"]
    assert (laid.start_node[twin], laid.end_node[twin]) == (laid.start_node[pipe], laid.end_node[pipe])
    assert laid.diameter_m[twin] == pytest.approx(0.1)
    with pytest.raises(eo.InputError, match="P1_par2"):
        eo.apply(CLEAN, write("d.csv", table))


def test_leaving_a_pipe_out_and_laying_one_beside_another(write):
    model = eo.read_inp(CLEAN)
    result = eo.apply(model, write("d.csv", "pipe,diameter,roughness\nP5,0,\nP1_par,100,120\n"))
    by_hand = clean_with("[PIPES]", f"X R1 J1 {model.length_m[0]} 100 120", "[STATUS]", "P5 Closed")
    assert epanet_pressures_m(result.network) == pytest.approx(epanet_pressures_m(network(by_hand)), abs=1e-4)
    assert sorted(result.tables["changes"]["action"]) == ["lay", "leave out"]


@pytest.mark.parametrize("table", ["changes", "links"])
def test_our_own_tables_give_the_design_back(table, tmp_path):
    sized = eo.size(*TWO_LOOP, max_evaluations=3000)
    eo.write_tables(sized, tmp_path / "tables")
    assert eo.apply(TWO_LOOP[0], tmp_path / f"tables/{table}.csv").network.diameter_m == pytest.approx(
        sized.network.diameter_m
    )


@pytest.mark.parametrize("language", ["en", "es"])
def test_the_count_of_pipes_in_a_bill_is_no_id(language, tmp_path):
    sized = eo.size(*TWO_LOOP, max_evaluations=3000)
    eo.write_tables(sized, tmp_path / "t.xlsx", language=language)
    applied = eo.apply(TWO_LOOP[0], tmp_path / "t.xlsx")
    assert applied.network.diameter_m == pytest.approx(sized.network.diameter_m)
    assert warned(applied, "no roughness")
    eo.write_tables(sized, tmp_path / "tables")
    with pytest.raises(eo.InputError, match="no header row"):
        eo.apply(TWO_LOOP[0], tmp_path / "tables/bill.csv")


def test_a_pump_in_epanets_table_is_passed_over(write):
    table = write("d.csv", "Link ID,Diameter,Roughness\nPipe 10,20,90\nPump 9,#N/A,#N/A\n")
    assert eo.apply(installed_network("Net1.inp"), table).tables["changes"]["pipe"] == ("10",)


def test_a_row_of_a_front_is_what_pick_writes(cli, tmp_path):
    front = eo.pareto(*TWO_LOOP, tmp_path / "front", max_evaluations=5000)
    designs, out = tmp_path / "front/designs.csv", tmp_path / "out.inp"
    assert cli("apply", TWO_LOOP[0], designs, "--member", 3, "-o", out)[0] == 0
    assert eo.read_inp(out).diameter_m == pytest.approx(eo.pick(tmp_path / "front", member=3).network.diameter_m)
    assert eo.check(out, TWO_LOOP[1]).cost == pytest.approx(front.tables["front"]["cost"][2])
    assert "--member" in cli("apply", TWO_LOOP[0], designs)[2]
    assert "no design 9999" in cli("apply", TWO_LOOP[0], designs, "--member", 9999)[2]


@pytest.mark.parametrize("table", ["Design\n\ndesign,P1\n1,300\n2,152.4\n", "sep=;\nP1;Diseño\n300;1,0\n152,4;2,0\n"])
def test_designs_that_went_through_a_spreadsheet(table, write):
    assert eo.apply(CLEAN, write("d.csv", table), member=2).network.diameter_m[0] == pytest.approx(0.1524)


def test_a_row_with_parallel_mains(tmp_path):
    model, folder = EXAMPLES / "old_town/network.inp", tmp_path / "front"
    sets = [{"actions": ["keep", "parallel"]}]
    problem = eo.Problem(catalog=EXAMPLES / "old_town/catalog.csv", min_pressure=15, pipe_sets=sets)
    eo.pareto(model, problem, folder, max_evaluations=3000, jobs=1)
    applied, picked = eo.apply(model, folder / "designs.csv", member=1), eo.pick(folder, member=1)
    assert applied.network.pipe_ids == picked.network.pipe_ids != eo.read_inp(model).pipe_ids
    assert np.allclose(applied.network.diameter_m, picked.network.diameter_m)
    assert warned(applied, "holds no roughness")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("pipe,diameter\nP22,100\n", "cell A2.*P22"),
        ("pipe,diameter\nP2,100\nP2,150\n", "cell A3.*twice"),
        ("pipe,diameter\nP2,0.9\n", "cell A2.*unit"),
        ("pipe,diameter\nP2,-100\n", "cell A2"),
        ("pipe,diameter\nP2,wide\n", "B2.*wide"),
        ("pipe,outside diameter\nP2,110\n", "bore"),
        ("", "d.csv"),
    ],
)
def test_a_bad_table_is_named_and_nothing_is_written(table, words, write, tmp_path):
    with pytest.raises(eo.InputError, match=words):
        eo.apply(CLEAN, write("d.csv", table), tmp_path / "out.inp")
    assert not (tmp_path / "out.inp").exists()


def test_the_model_is_replaced_only_on_request(write):
    model, table = write("m.inp", CLEAN.read_bytes()), write("d.csv", "pipe,diameter\nP2,333\n")
    with pytest.raises(eo.InputError, match="another name"):
        eo.apply(model, table, model)
    assert model.read_bytes() == CLEAN.read_bytes()
    eo.apply(model, table, model, overwrite_input=True)
    assert eo.read_inp(model).diameter_m[1] == pytest.approx(0.333)
