"""The workbook, and the summary that it shares with the page."""

import csv
import hashlib
import shutil

import openpyxl
import pytest
from helpers import CATALOG, CLEAN, EXAMPLES, TWO_LOOP, clean_with, network, warned

import epanet_opt as eo
from epanet_opt.epanet.engines import installed_network
from epanet_opt.version import VERSION


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def summary_of(result, folder):
    eo.write_tables(result, folder / "t.xlsx")
    return {row[0]: row[1] for row in sheets(folder / "t.xlsx")["summary"] if row}


def test_it_opens_with_the_verdict_and_the_inputs(cli, tmp_path):
    folder = shutil.copytree(EXAMPLES / "two_loop", tmp_path / "in")
    (problem := folder / "problem.toml").write_text('currency = "S/"\n' + problem.read_text())
    assert (
        cli(
            "size",
            folder / "network.inp",
            "--problem",
            problem,
            "--max-evaluations",
            5000,
            "--tables",
            tmp_path / "t.xlsx",
        )[0]
        == 0
    )
    book = sheets(tmp_path / "t.xlsx")
    summary = {row[0]: row[1] for row in book["summary"] if row}
    assert next(iter(book)) == "summary"
    assert summary["Verdict"].startswith("Feasible") and summary["Cost"] == "S/ 419,000.00"
    for name in ("network.inp", "catalog.csv", "problem.toml"):
        assert f"{name} (SHA-256 {hashlib.sha256((folder / name).read_bytes()).hexdigest()[:8]})" in summary["Files"]
    assert VERSION in summary["Made with"]
    assert book["bill"][0][-1] == "cost (S/)"
    assert book["bill"][-1] == ("Total", None, None, pytest.approx(8000), None, pytest.approx(419_000))
    assert openpyxl.load_workbook(tmp_path / "t.xlsx")["nodes"]["F2"].number_format == "#,##0.00"


def test_a_us_model_gets_us_units(write, tmp_path):
    catalog = write("c.csv", "diameter (in),cost per ft\n" + "".join(f"{x},{2 * x}\n" for x in (6, 8, 10, 12, 14, 18)))
    summary = summary_of(
        eo.check(installed_network("Net1.inp"), eo.Problem(catalog=catalog, min_pressure="40psi")), tmp_path
    )
    book = sheets(tmp_path / "t.xlsx")
    assert summary["Tank levels"].startswith("2: from 120.00 ft to 115.40 ft, lowest")
    assert summary["Pumping"].startswith("1,333 kWh")
    assert book["bill"][0][1:5] == ("diameter (in)", "pipes", "length (ft)", "price per ft")
    assert book["bill"][1][1:5] == pytest.approx((6, 2, 10_560, 12))
    assert not any(unit in heading for name in list(book)[1:] for heading in book[name][0] for unit in ("(m", "LPS"))


def test_spanish_changes_the_workbook_and_the_terminal_but_not_csv_or_json(cli, tmp_path):
    words = "size", TWO_LOOP[0], "--problem", TWO_LOOP[1], "--max-evaluations", 5000, "--language", "es"
    out = cli(*words, "--tables", tmp_path / "t.xlsx")[1]
    assert "419.000,00" in out and "Factible" in out
    book = sheets(tmp_path / "t.xlsx")
    assert next(iter(book)) == "resumen"
    assert book["nudos"][0][-1] == "presión (m)" and isinstance(book["nudos"][1][-1], float)
    spanish = cli(*words, "--tables", tmp_path / "es", "--json")[1]
    english = cli(*words[:-2], "--tables", tmp_path / "en", "--json")[1]
    assert spanish | {"seconds": 0, "history": 0} == english | {"seconds": 0, "history": 0}
    assert all(file.read_bytes() == (tmp_path / "es" / file.name).read_bytes() for file in (tmp_path / "en").iterdir())
    with (tmp_path / "es/bill.csv").open(encoding="utf-8-sig") as file:
        assert "Total" not in [row[0] for row in csv.reader(file)]


def test_an_unknown_language_is_refused_before_the_search(cli):
    status, _, errors = cli("size", TWO_LOOP[0], "--problem", TWO_LOOP[1], "--time-limit", 3600, "--language", "fr")
    assert status == 2 and "en or es" in errors


def test_users_text_is_no_formula_and_is_not_translated(write, tmp_path):
    model = network(clean_with().replace("J3", "=1+1").replace("J4", "tank"))
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=5, currency="=A1")
    eo.write_tables(eo.check(model, problem), tmp_path / "t.xlsx", language="es")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}
    assert {"=1+1", "tank"} < {cell.value for cell in book["nudos"]["A"]}


def test_many_cases_are_stated_in_one_line(write):
    cases = [{"name": f"f{i}", "fire_nodes": [f"J{i % 5 + 1}"], "fire_flow": 2, "min_pressure": 10} for i in range(37)]
    result = eo.check(CLEAN, eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=20, cases=cases))
    assert len(result.limits) == 2
    assert result.limits[1].startswith("37 cases (f0, ") and "a fire of 2.00 LPS at J1, " in result.limits[1]


def test_a_pumps_energy_makes_the_cost_annual(tmp_path):
    result = eo.size(EXAMPLES / "tacna/pumped.inp", EXAMPLES / "tacna/pumped.toml", split=True)
    assert summary_of(result, tmp_path)["Cost"].endswith(" a year")
    assert "1,200 h a year at 0.51 a kWh and 70% efficiency" in result.limits[1]


def test_no_worse_shows_pressures_against_the_stated_minimum():
    model, problem = EXAMPLES / "old_town/network.inp", EXAMPLES / "old_town/problem.toml"
    held, alone = eo.check(model, problem, original=model), eo.check(model, problem)
    assert (held.feasible, alone.feasible) == (True, False)
    assert held.critical.element == alone.critical.element
    assert held.critical.bound == pytest.approx(10)
    assert held.tables["cases"]["nodes_short"] == alone.tables["cases"]["nodes_short"]
    assert ["original" in "".join(x.limits) for x in (held, alone)] == [True, False]


def test_criteria_say_what_is_not_judged_and_how_times_count(write):
    model = network(installed_network("Net1.inp").read_text().replace("12 am", "6 am"))
    prices, energy = (
        {"interest": 0.05, "life_years": 20},
        {"price": 0.2, "bands": [{"start": "22:00", "end": "6:00", "price": 0.1}]},
    )
    problem = eo.Problem(catalog=write("c.csv", CATALOG), min_pressure=20, prices=prices, energy=energy)
    alone, compared = ("\n".join(eo.check(model, problem, original=x).limits) for x in (None, model))
    assert "tank levels are not judged" in alone and "tanks end at most" not in alone
    assert "tanks end at most" in compared and "not judged" not in compared
    assert "energy at 0.2 a kWh; 0.1 from 22:00 to 6:00" in alone and alone.endswith("06:00 on the clock")


def test_annual_money_is_marked_and_a_purchase_is_not(write, tmp_path):
    catalog = write("c.csv", "diameter_mm,price_per_6m_piece\n100,60\n300,600\n")
    problem = eo.Problem(catalog=catalog, min_pressure=5, currency="S/", prices={"interest": 0.1, "life_years": 15})
    result = eo.size(CLEAN, problem)
    summary = summary_of(result, tmp_path)
    headings = sheets(tmp_path / "t.xlsx")["bill"][0]
    assert {"price per m (S/ a year)", "cost (S/ a year)", "purchase (S/)"} < set(headings)
    assert summary["Existing design"].endswith("that is an estimate")
    eo.write_tables(result, tmp_path / "t.xlsx", language="es")
    assert "costo (S/ al año)" in {cell for row in sheets(tmp_path / "t.xlsx")["resumen"] for cell in row}


def test_the_prices_that_init_invents_draw_a_warning(tmp_path):
    eo.init(CLEAN, tmp_path)
    assert warned(eo.check(CLEAN, tmp_path / "problem.toml"), "catalog.csv", "placeholders")
