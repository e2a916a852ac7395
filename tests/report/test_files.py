import csv

import openpyxl
import pytest
from helpers import CATALOG, FORMS, network

import epanet_opt as eo

AWKWARD = (
    (FORMS / "us_units.inp")
    .read_text()
    .replace("J5", "=1+1")
    .replace("P7", "<b>")
    .replace("J4", "007")
    .replace("J3", "Año")
)


@pytest.fixture
def result(write):
    return eo.size(network(AWKWARD), eo.Problem(catalog=write("c.csv", CATALOG), min_pressure="35m"))


def test_text_stays_text_in_a_workbook(result, tmp_path):
    eo.write_tables(result, tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx")["nodes"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][3:6]] == [("Año", "s"), ("007", "s"), ("=1+1", "s")]
    assert (sheet["F1"].value, sheet["F6"].value) == (
        "pressure (psi)",
        pytest.approx(result.tables["nodes"]["pressure_m"][4] * 1.4216, rel=1e-4),
    )


def test_text_stays_text_in_csv_and_comes_back_as_it_was(result, tmp_path, write):
    eo.write_tables(result, tmp_path / "t")
    with (tmp_path / "t/nodes.csv").open(encoding="utf-8-sig") as stream:
        names = [row["node"] for row in csv.DictReader(stream)]
    assert names[2:5] == ["Año", "007", "'=1+1"]
    limits = write("l.csv", f"node,min_pressure_m\n{names[4]},60\n")
    assert (
        eo.check(result.network, eo.Problem(catalog=tmp_path / "c.csv", limits=limits)).violations[0].element == "=1+1"
    )


def test_dataframes_are_in_si(result):
    frame = result.tables["links"].to_pandas()
    assert (frame["link"][6], list(frame["diameter_m"])) == ("<b>", list(result.network.diameter_m))
