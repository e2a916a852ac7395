"""Price lists as suppliers send them. Expected values are worked out by hand."""

import math

import openpyxl
import pytest
from helpers import DATA, FORMS, catalog_of

import epanet_opt as eo

LISTS = DATA / "faults" / "supplier_list"
BAR_M, PSI_M = 10.2, 0.7034


@pytest.mark.parametrize(
    ("header", "cell", "rating_m", "warning"),
    [
        ("Clase", "C-10", 100, "C-10 as 100.00 m"),
        ("Clase", "Clase 7,5", 75, "Clase 7,5 as 75.00 m"),
        ("Clase", "7.5", 75, "7.5 as 75.00 m"),
        ("Class", "C5", 50, "C5 as 50.00 m"),
        ("Clase (kg/cm²)", "C-10", 100, ""),
        ("Clase", "PN16", 16 * BAR_M, ""),
        ("Clase", "PN-12,5", 12.5 * BAR_M, ""),
        ("Clase", "PN 1.6 MPa", 16 * BAR_M, ""),
        ("PN (MPa)", "1,6", 16 * BAR_M, ""),
        ("PN", "1,6", 1.6 * BAR_M, "1,6 as 16.32 m"),
        ("PN", "PN 80", 80 * BAR_M, "PN 80 as"),
        ("Presión", "10 bar", 10 * BAR_M, ""),
        ("Presión (atm)", "6", 62, ""),
        ("Class", "Class 150 psi", 150 * PSI_M, ""),
        ("Pressure class (psi)", "Class 150", 150 * PSI_M, ""),
        ("Clase (lb/pulg2)", "150", 150 * PSI_M, ""),
        ("Clase", "SDR 17 / PN 10", 10 * BAR_M, ""),
        ("Clase", "SDR 17", math.inf, "SDR 17 in 'Clase' gives no pressure"),
        ("Clase", "-", math.inf, ""),
        ("Clase;PN", "B;6", 6 * BAR_M, ""),
    ],
)
def test_classes(header, cell, rating_m, warning, write):
    found = catalog_of(write("c.csv", f"DI (mm);Precio;{header}\n100;10;{cell}\n"))
    assert found.rating_m[0] == pytest.approx(rating_m, rel=1e-3)
    assert warning in " ".join(found.warnings) if warning else not found.warnings


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Class", "Class 150"), ("Class", "Class 12"), ("Clase", "150"), ("Class", "C900"), ("Classe", "C-15")],
)
def test_a_class_of_unknown_unit_is_refused(header, cell, write):
    with pytest.raises(eo.InputError, match=f"cell C1.*units.*psi.*'{cell}'"):
        catalog_of(write("c.csv", f"DI (mm);Precio;{header}\n100;10;{cell}\n"))


@pytest.mark.parametrize("name", ["lista_a.xlsx", "lista_b.xlsx"])
def test_a_list_is_read_as_it_comes(name):
    found = catalog_of(LISTS / name)
    assert found.names[4] == 'TUBO PVC-U SP 1 1/4" C-7.5 x 5m'
    assert (found.diameter_m[4], found.rating_m[4], found.price_per_m[""][4]) == pytest.approx((0.0384, 75, 3.8))
    assert found.diameter_m == pytest.approx(catalog_of(LISTS / "lista_b.xlsx").diameter_m)
    assert len(found.warnings) == 1
    assert "C-10 as 100.00 m" in found.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lista_a.xlsx", "lista_b.xlsx"])
@pytest.mark.parametrize(("heading", "cost"), [("Clase", 41_154.01), ("Clase (bar)", 40_774.45)])
def test_a_list_costs_what_its_plain_copy_does(name, heading, cost, tmp_path):
    """The costs are those of copies with only the bore, the price of a metre, and the class in metres or in bar."""
    book = openpyxl.load_workbook(LISTS / name)
    next(cell for cell in book.active[4] if cell.value == "Clase").value = heading
    book.save(tmp_path / name)
    result = eo.size(LISTS / "sin_crp.inp", eo.Problem(catalog=tmp_path / name, min_pressure=5))
    assert (result.feasible, result.cost) == (True, pytest.approx(cost, abs=0.01))


def test_a_list_of_trade_sizes_alone():
    found = catalog_of(LISTS / "lista_c.xlsx")
    assert (found.diameter_m[4], found.price_per_m[""][4]) == pytest.approx((0.03175, 3.8))
    assert "'Diámetro (pulg)' is taken as the bore" in found.warnings[0]


def test_a_us_list():
    found = catalog_of(LISTS / "us.csv", eo.read_inp(FORMS / "us_units.inp"))
    assert (found.price_per_m[""][0], found.warnings) == (pytest.approx(145 / 0.3048), ())


@pytest.mark.parametrize(
    ("header", "rows", "names"),
    [
        ("Item,Description", ("1,Small", "2,Large"), ("Small", "Large")),
        ("Product code,Description", ("A,PVC pipe", "B,PVC pipe"), ("A", "B")),
        ("name,description", ("A,Small", "B,Large"), ("A", "B")),
    ],
)
def test_which_column_names_the_products(header, rows, names, write):
    text = f"{header},diameter_mm,price\n{rows[0]},100,10\n{rows[1]},200,20\n"
    assert catalog_of(write("c.csv", text)).names == names


@pytest.mark.parametrize(
    ("header", "length_m"),
    [
        ("Precio por tubo de 5,8 m", 5.8),
        ("Precio tubo x 6 metros", 6),
        ("Precio (tira de 6mts)", 6),
        ("price_per_6m_piece", 6),
        ("Price per 20-foot length", 6.096),
        ("Price per 100 LF", 30.48),
        ("Price per 1,000 ft", 304.8),
        ("Price 2024 ($/m)", 1),
    ],
)
def test_the_length_that_a_price_is_for(header, length_m, write):
    found = catalog_of(write("c.csv", f"DI (mm);{header}\n100;58\n"))
    assert found.price_per_m[""] == pytest.approx([58 / length_m])


@pytest.mark.parametrize(
    ("name", "rating_m"),
    [
        ("HDPE PE100 110mm SDR 26 PN6", 6 * BAR_M),
        ("Tubo PEAD PN-12,5 Ø110", 12.5 * BAR_M),
        ("Tubo PVC 110 mm C-7,5", 75),
        ("Tubo PVC Clase 10 x 6 m", 100),
        ("PVC C900 DR18 235 psi", 235 * PSI_M),
        ("PVC-O 110 PN 1.6 MPa", 16 * BAR_M),
        ("Acero ASTM A-36", math.inf),
        ("PVC C900", math.inf),
        ("PVC C-140", math.inf),
    ],
)
def test_a_class_in_the_description(name, rating_m, write):
    found = catalog_of(write("c.csv", f"Descripción;DI (mm);Precio\n{name};100;10\n"))
    assert found.rating_m[0] == pytest.approx(rating_m, rel=1e-3)


def test_a_blank_class_and_a_price_of_zero_are_pointed_out(write):
    found = catalog_of(write("c.csv", "Name;DI (mm);PN;Precio\nA PN 16;58;6;5\nB;102;-;13\nC;97;10;0\nD;0;;0\n"))
    assert found.rating_m[:2] == pytest.approx([6 * BAR_M, math.inf], rel=1e-3)
    assert len(found.warnings) == 2
    assert "no class for B," in found.warnings[0] and "C costs nothing" in found.warnings[1]


@pytest.mark.parametrize(
    ("header", "cells", "per_m"),
    [
        ("Unidad;Precio", "tubo 6 m;78", 13),
        ("Unidad;Precio", "rollo 100 m;500", 5),
        ("Unidad;Precio", "ml;7", 7),
        ("Unit;Price", "LF;3", 3 / 0.3048),
        ("Unidad;Longitud (m);Precio", "und;5;35", 7),
        ("Unidad;Longitud (m);Precio", "m;5;35", 35),
        ("Unidad;Precio por m", "tubo 6 m;13", 13),
        ("Material;$/LF", "PVC;3", 3 / 0.3048),
    ],
)
def test_what_a_price_is_for(header, cells, per_m, write):
    found = catalog_of(write("c.csv", f"DI (mm);{header}\n100;{cells}\n"))
    assert found.price_per_m[""][0] == pytest.approx(per_m)


def test_a_piece_of_unknown_length_is_refused(write):
    with pytest.raises(eo.InputError, match=r"cell C2.*no known length"):
        catalog_of(write("c.csv", "DI (mm);Unidad;Precio\n100;tubo;78\n"))


def test_a_product_is_named_by_its_trade_size(write):
    assert catalog_of(write("c.csv", "Size (in),OD (in),Wall (in),cost_per_ft\n4,4.8,0.267,9\n")).names == ("DN 4",)


@pytest.mark.parametrize(
    ("header", "cells", "per_m"),
    [
        ("total_fcfa_per_m", "12500", 12500),
        ("FCFA/ml", "12 500 FCFA", 12500),
        ("supply_fcfa_per_m;laying_fcfa_per_m;total_fcfa_per_m", "9000;3500;12500", 12500),
        ("material_kes_per_m;laying_kes_per_m", "900;350", 1250),
        ("cost_per_m;laying_cost_per_m;total_cost_per_m", "9;3;12", 12),
        ("Price per m;Total price per m;Laying per m", "10;12;5", 17),
        ("Prix fourniture (€/ml);Prix de pose (€/ml)", "9,5;3", 12.5),
        ("Fourniture + pose (F CFA/ml)", "12 500 F CFA", 12500),
        ("Prix par barre de 6 m", "78", 13),
        ("Unité;Longueur (m);Prix unitaire HT", "barre;6;78", 13),
    ],
)
def test_a_price_headed_by_its_currency_or_beside_its_parts(header, cells, per_m, write):
    found = catalog_of(write("c.csv", f"DN_mm;{header}\nDN250;{cells}\n"))
    assert (found.diameter_m[0], found.price_per_m[""][0]) == pytest.approx((0.25, per_m))
    assert found.names == ("DN 250",)


def test_a_total_is_said_to_include_the_laying(write):
    found = catalog_of(write("c.csv", "diameter_mm,laying_cost_per_m,total_cost_per_m\n100,3,12\n"))
    assert found.price_per_m[""][0] == 12
    assert "'total_cost_per_m' is taken to include 'laying_cost_per_m'" in found.warnings[0]


@pytest.mark.parametrize("header", ["Price (USD/kg)", "usd_per_kg", "Prix au kg"])
def test_a_price_by_weight_is_refused(header, write):
    with pytest.raises(eo.InputError, match=r"cell B1.*by weight"):
        catalog_of(write("c.csv", f"diameter_mm,{header}\n100,3\n"))


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_list_in_french(encoding, write):
    text = (
        "Désignation;Matériau;Diamètre extérieur (mm);Épaisseur (mm);Pression (bar);Rugosité;Coût au mètre\n"
        "Tube 110;PEHD;110;6,6;10;140;4 250,50\n"
    )
    found = catalog_of(write("c.csv", text.encode(encoding)))
    assert (found.names, found.materials, found.warnings) == (("Tube 110",), ("PEHD",), ())
    read = found.diameter_m[0], found.rating_m[0], found.roughness[0], found.price_per_m[""][0]
    assert read == pytest.approx((0.0968, 10 * BAR_M, 140, 4250.5), rel=1e-3)
