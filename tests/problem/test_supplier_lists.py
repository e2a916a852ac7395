"""Price lists as suppliers send them. Expected values are worked out by hand."""

import math

import pytest
from helpers import catalog_of

import epanet_opt as eo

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
