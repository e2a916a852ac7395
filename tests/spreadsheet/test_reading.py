"""Tables as people save them."""

import openpyxl
import pytest
from helpers import catalog_of
from hypothesis import given, settings
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.spreadsheet.cells import Cell, read_number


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
    found = catalog_of(write("c.csv", content))
    assert found.diameter_m == pytest.approx([0.1016, 0.254])
    assert found.price_per_m[""] == pytest.approx([12.5, 1250.75])


def test_a_workbook_with_a_cover_sheet_and_numeric_ids(tmp_path, write):
    book = openpyxl.Workbook()
    book.active.append(["Proyecto Los Pinos"])
    sheet = book.create_sheet("Precios")
    for row in (["Tuberías"], [], [None, "Diámetro (mm)", "Precio"], [None, 101.6, 12.5], [None, "254", "1.250,75"]):
        sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    assert catalog_of(tmp_path / "c.xlsx").price_per_m[""] == pytest.approx([12.5, 1250.75])
    sheet["C4"] = "=B4*2"
    book.save(tmp_path / "c.xlsx")
    with pytest.raises(eo.InputError, match=r"sheet Precios, cell C4.*save it"):
        catalog_of(tmp_path / "c.xlsx")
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
        catalog_of(write("c.csv", content))


@settings(max_examples=200)
@given(
    st.integers(0, 10**9), st.sampled_from([",.", ".,", " ,", "'."]), st.sampled_from(["{}", "$ {}", "{} €", "USD {}"])
)
def test_money_in_any_convention(cents, marks, form):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(Cell(form.format(text), ""), None) == (pytest.approx(cents / 100), "")


@pytest.mark.parametrize(
    "size", ['1 1/2"', "1½", "1 ½”", "1-1/2 in", "1.1/2''", "1 1/2 pulg.", "1  1/2″", "1 8/16", "1.5”", "1,5''"]
)
def test_inches_however_they_are_typed(size, write):
    found = catalog_of(write("c.csv", f"Diámetro (pulg);Precio\n{size};10\n"))
    assert found.diameter_m == pytest.approx([0.0381])


@pytest.mark.parametrize("size", ['11/2"', "1/0", "1/2 x 3/4"])
def test_a_doubtful_fraction_is_refused(size, write):
    with pytest.raises(eo.InputError, match="cell A2"):
        catalog_of(write("c.csv", f"Diámetro (pulg);Precio\n{size};10\n"))


@pytest.mark.parametrize("header", ["Unit cost ($/LF)", "Price per L.F.", "Cost per linear foot"])
def test_a_price_by_the_linear_foot(header, write):
    found = catalog_of(write("c.csv", f"Size (in),{header}\n6,$30.48\n"))
    assert (found.price_per_m[""][0], found.warnings) == (pytest.approx(100), ())
