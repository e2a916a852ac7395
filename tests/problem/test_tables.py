"""Tables as people save them."""

import openpyxl
import pytest
from helpers import CLEAN, FORMS, study_of
from hypothesis import given, settings
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.problem.catalog import read_catalog
from epanet_opt.problem.statement import Prices
from epanet_opt.spreadsheet.cells import Cell, read_number

MODEL = eo.read_inp(CLEAN)


def catalog(path, model=MODEL, **prices):
    return read_catalog(path, model, Prices(**prices))


@pytest.mark.parametrize(
    "content",
    [
        "diameter_mm,cost_per_m\n101.6,12.5\n254,1250.75\n",
        "Diámetro interior (mm);Precio ($/m)\r\n101,6;12,5\r\n254;1.250,75\r\n".encode("cp1252"),
        "Diâmetro (mm)\tPreço (R$/m)\n101,6\tR$ 12,50\n254\tR$ 1 250,75\n".encode("utf-16"),
        "\ufeffLista de precios 2024\n\nØ [mm];Costo S/. por metro\n\n"
        '101,6;S/. 12,50\n254;"1.250,75 €"\n\nPrecios sin IVA incluido\n',
        'sep=,\nDiameter (in),Price per m,Notes\n4,$12.50,small\n10,"$1,250.75",large\n,,\n',
        "Diámetro;Precio\npulgadas;€/m\n4;12,5\n10;1250,75\n",
        'diameter,price\n"4""",12.5\n254 mm,1250.75\n',
        "diameter,price\n4,12.5\n10,1250.75\n",
        "DN;DI (mm);Precio por tubo de 6 m\n110;101,6;75\n280;254;7504,5\n",
        "name,diameter,price\n,mm,$\nA,101.6,12.5\nB,254,1250.75\nTotal,355.6,1263.25\n",
        "diameter_mm,cost_per_ft\n101.6,3.81\n254,381.2286\n",
    ],
)
def test_the_same_catalogue_however_it_is_saved(content, write):
    found = catalog(write("c.csv", content))
    assert found.diameter_m == pytest.approx([0.1016, 0.254])
    assert found.price_per_m[""] == pytest.approx([12.5, 1250.75])


def test_a_workbook_with_a_cover_sheet_and_numeric_ids(tmp_path, write):
    book = openpyxl.Workbook()
    book.active.append(["Proyecto Los Pinos"])
    sheet = book.create_sheet("Precios")
    for row in (["Tuberías"], [], [None, "Diámetro (mm)", "Precio"], [None, 101.6, 12.5], [None, "254", "1.250,75"]):
        sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    assert catalog(tmp_path / "c.xlsx").price_per_m[""] == pytest.approx([12.5, 1250.75])
    sheet["C4"] = "=B4*2"
    book.save(tmp_path / "c.xlsx")
    with pytest.raises(eo.InputError, match=r"sheet Precios, cell C4.*save it"):
        catalog(tmp_path / "c.xlsx")
    assert Cell(12.0, "").text == "12"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("diameter_mm;price\n100;1,250\n200;2,500\n", "cell B2: '1,250' could mean 1250"),
        ("diameter_mm;price\n100;1.250\n", "cell B2: '1.250' could mean"),
        ("diameter,price\n0.1,12\n0.2,30\n", "cell A1.*neither millimetres nor inches"),
        ("diameter_mm,price\n100,twelve\n", "cell B2: 'twelve' is not a number"),
        ("diameter_mm,price\n100,12\n150,\n", "row 3.*no price"),
        ("diameter_mm,price\n100,-12\n", "cell B2.*negative"),
        ("diameter_mm,price\n100,12,5\n", "cell C2 has no header"),
        ("diameter_mm,price,roughness\n100,12,0.0015\n", "cell C2.*Hazen-Williams C"),
        ("diameter_mm,price,class\n100,12,10\n", "cell C1.*units"),
        ("diameter_mm,price,cost\n100,12,14\n", "several prices"),
        ("diameter_mm,price per piece\n100,12\n", "no known length"),
        ("100,12\n150,20\n", "no header row"),
        ("diameter_mm,price\n", "no rows"),
        (b"\xd0\xcf\x11\xe0\x00\x00\x00\x00\x01\x02", "Save it as .xlsx or CSV"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_the_cell(content, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        catalog(write("c.csv", content))


@settings(max_examples=200)
@given(
    st.integers(0, 10**9), st.sampled_from([",.", ".,", " ,", "'."]), st.sampled_from(["{}", "$ {}", "{} €", "USD {}"])
)
def test_money_in_any_convention(cents, marks, form):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(Cell(form.format(text), ""), None) == (pytest.approx(cents / 100), "")


def test_a_bare_diameter_and_price_are_in_the_units_of_a_us_model(write):
    found = catalog(write("c.csv", "diameter,cost\n12,30.48\n60,100\n"), eo.read_inp(FORMS / "us_units.inp"))
    assert (found.diameter_m[0], found.price_per_m[""][0]) == pytest.approx((0.3048, 100))


def test_supplier_columns_and_annual_cost(write):
    text = "name,material,DN,inner_diameter_mm,PN,price_per_piece,piece_length_m,laying_cost_per_m\n"
    text += "A,PVC,110,104.6,6,55,6,3\n"
    found = catalog(write("c.csv", text), interest=0.1, life_years=15)
    assert found.price_per_m[""] == pytest.approx([(55 / 6 + 3) * 0.131474], rel=1e-5)
    assert (found.names, found.rating_m[0]) == (("A",), pytest.approx(61.2, abs=0.1))


def test_power_law_and_steel(write):
    path = write("c.csv", "diameter_mm,min_thickness_mm\n100,3\n1000,3\n")
    assert catalog(path, power_law={"a": 0.01, "b": 1.5}).price_per_m[""] == pytest.approx([10, 316.2278])
    steel = catalog(path, steel={"price_per_kg": 2, "working_stress_mpa": 98.1})
    # At 100 m the walls must be 0.5 and 5 mm; the first is held at its minimum.
    assert steel.prices("", MODEL.length_m[:1] * 0 + 100)[0] == pytest.approx([14.797, 246.615], abs=1e-3)


def test_limits_and_pipes_in_spanish(write):
    study = study_of(
        MODEL,
        catalog=write("c.csv", "diameter_mm,price\n100,10\n200,30\n"),
        limits=write("l.csv", "Límites\nNudo;Presión mínima (m.c.a.);Presión máx. (bar)\nJ2;20,5;6\n".encode("cp1252")),
        pipes=write("p.csv", "Tuberías a diseñar\n\nTubería\nP2\nP6\n"),
    )
    limits = study.instants[0].limits
    assert (limits.min_head_m[1], limits.max_head_m[1]) == pytest.approx((48.5, 89.2), abs=0.02)
    assert list(study.menu.pipe) == [1, 5]


@pytest.mark.parametrize(
    ("key", "content", "cause"),
    [
        ("limits", "node,min_pressure_m\nJ22,30\n", "cell A2.*no junction 'J22'. Did you mean 'J2'"),
        ("limits", "node,min_pressure_m\nJ2,30\nJ2,20\n", "cell A3.*twice"),
        ("limits", "node,min_pressure_m,max_pressure_m\nJ2,30,20\n", "above the maximum.*J2"),
        ("pipes", "pipe\np7\n", "cell A2.*Did you mean 'P7'"),
        ("pipes", "pipe,parallel_to\nP1,P2\n", "do not join the same nodes"),
        ("pipes", "pipe,action\nP1,paint\n", "unknown action 'paint'"),
    ],
)
def test_wrong_ids_and_rows(key, content, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        study_of(MODEL, catalog=write("c.csv", "diameter_mm,price\n100,10\n"), **{key: write("t.csv", content)})
