"""Lists that state the size, the wall or the length in passing. Expected values are by hand, from published tables."""

import pytest
from helpers import catalog_of, warned

import epanet_opt as eo

PRICED = ";Price per m"


def read(write, text):
    """Read a header and rows, to each of which a price is added."""
    header, *rows = text.split("\n")
    return catalog_of(write("c.csv", "\n".join([header + PRICED, *(f"{row};10" for row in rows)])))


@pytest.mark.parametrize(
    ("text", "bores_mm"),
    [
        ('Description;Size\nPVC Sch 80;2" IPS\nPVC Sch 80;6" IPS', [49.25, 146.33]),
        ("Size (in);Schedule\n1/2;40\n12;Sch 40\n24;80", [15.8, 303.23, 547.67]),
        ("Description;OD (mm)\nPVC Sch 40;114,3", [102.26]),
        ("Description;OD (mm);Inner diameter (mm)\nPVC Sch 80;60,3;48", [48]),
        *((f"Size (in);{header};DR\n4;IPS;11\n4;DIPS;11", [93.52, 99.75]) for header in ("Sizing", "Type", "IPS/DIPS")),
        ("Description;Size (in);SIDR\nPE IPS pipe;1;7\nPE IPS pipe;2;7", [26.64, 52.5]),
        ("Description;Size (in);SIDR\nPE IPS SIDR;1;7\nPE IPS SIDR;2;7", [26.64, 52.5]),
        ("Description;DN;SDR\nPE100 SDR;63;11\nPE100 SDR;90;11", [51.55, 73.64]),
        ("Description;SDR;DN\nPE100 PN;11;63", [51.55]),
        ("Désignation;Ø ext.;Ép.;PN\nTube PE 63;63;5,8;16", [51.4]),
        ("Désignation\nTube PEHD PE100 DN 63x5,8 PN16\nTube PVC DN 90x4,3 PN10", [51.4, 81.4]),
        ("Désignation\nTube PVC 90 x 4,3 mm", [81.4]),
        ("Size\n90x4,3\n114,3 x 3,6", [81.4, 107.1]),
        ("Désignation\nTube PEHD Ø63 SDR 11", [51.55]),
        ('Description\n6" C900 DR18 PVC 235 psi\nPVC C900 8" DR14 305 psi', [155.79, 197.03]),
        ('Description\nPVC Sch 40 1/2"\nPVC Sch 40 1 1/2"', [15.8, 40.89]),
    ],
)
def test_the_bore_is_worked_out(text, bores_mm, write):
    found = read(write, text)
    assert found.diameter_m * 1000 == pytest.approx(bores_mm, abs=0.01)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("text", "bores_mm", "warning"),
    [
        ("Descripción;DN;PN\nTubo PE40 BD;63;10\nTubo PE 40 BD;32;6", [45.97, 26.18], "ISO 4427"),
        ('Material;Size\nPVC;6" IPS', [152.4], "taken as the bore"),
        ("Description;Size (in)\nPVC Sch 120;6", [152.4], "taken as the bore"),
        ("Description;DN\nDuctile iron 100 x 5,5;100", [100], "taken as the bore"),
        ("DN;SDR;Esp.\n110;11;NTP 4427", [90], "not used: 'Esp.'"),
    ],
)
def test_what_is_assumed_is_said(text, bores_mm, warning, write):
    found = read(write, text)
    assert found.diameter_m * 1000 == pytest.approx(bores_mm, abs=0.01)
    assert warned(found, warning)


@pytest.mark.parametrize("name", ["PE63", "PE32", "Tube PE 40", "PVC 110 x 6", "PVC 110 x 5,8 m", "PVC 110mm x 5.8m"])
def test_plastic_with_no_known_wall_is_refused(name, write):
    with pytest.raises(eo.InputError, match="has no bore"):
        read(write, f"Description;DN;PN\n{name};110;10")


@pytest.mark.parametrize("material", ["", "HDPE "])
def test_series_across_the_top(material, write):
    text = f"HDPE price per m\nSize (in),{material}IPS DR 11,{material}DIPS DR 11\n4,5,5.6\n6,10,11"
    found = catalog_of(write("c.csv", text))
    assert found.diameter_m * 1000 == pytest.approx([93.52, 137.68, 99.75, 143.39], abs=0.01)
    assert found.price_per_m[""] == pytest.approx([5, 10, 5.6, 11])


@pytest.mark.parametrize(
    ("price", "unit", "per_m"),
    [("Prix HT", "", [4, 12]), ("Prix HT", "U", [4, 12]), ("Prix HT", "ml", [200, 72]), ("Prix €/m", "", [200, 72])],
)
def test_a_price_is_for_the_packed_length_unless_it_says_otherwise(price, unit, per_m, write):
    text = f"DN;SDR;Conditionnement;{price};Unité\n63;11;Couronne 50 m;200;{unit}\n110;11;Barre 6 m;72;{unit}"
    found = catalog_of(write("c.csv", text))
    assert found.price_per_m[""] == pytest.approx(per_m)
    assert warned(found, "whole length in 'Conditionnement'") == (per_m == [4, 12])
