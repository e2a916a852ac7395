"""Bores from trade sizes. Expected values are worked out by hand from published outside diameters."""

import pytest
from helpers import FORMS, catalog_of, epanet_pressures_m

import epanet_opt as eo

INCH_MM = 25.4


def read(write, text):
    """Read a list whose last two lines or more are a header and rows, to each of which a price is added."""
    title, _, table = text.rpartition("\n\n")
    header, *rows = table.split("\n")
    return catalog_of(write("c.csv", "\n".join([title, f"{header};Price per m", *(f"{row};10" for row in rows)])))


@pytest.mark.slow
def test_a_main_of_pe_is_sized_on_its_bore_and_not_on_its_dn(sample):
    sample("dn_as_bore")
    result = eo.size("model.inp", eo.Problem(catalog="hdpe.csv", min_pressure=10), jobs=1)
    assert result.network.diameter_m == pytest.approx([0.0736], abs=1e-4)
    assert result.cost == pytest.approx(1400 * 7.3)
    assert epanet_pressures_m(result.network)[0][0] > 10


@pytest.mark.parametrize(
    ("text", "bores_mm"),
    [
        ("DN;SDR;PN\n110;11;16", [90]),
        ("DN_mm;Class\nDN250;SDR 25 PN 6", [230]),
        ("Size;SDR\nDN110;11", [90]),
        ("Description\nTubo PEAD DN110 SDR11 PN16", [90]),
        ("Description;DN\nPE100SDR11;110", [90]),
        ("Material;DN (mm);Wall (mm)\nuPVC;110;5,3\nPEHD;63;3,8", [99.4, 55.4]),
        ("Tubería de polietileno\n\nDN;Espesor\n110;10", [90]),
        ("PE 100 SDR 11, in coils\n\nDN\n110", [90]),
        ("DN (pulg);DN (mm);SDR\n4;110;11", [90]),
        ("Diámetro (pulg);DN (mm);SDR\n1 1/2;50;10", [40]),
        ("Material;DN;diameter_mm\nPVC;110;99,4", [99.4]),
        ("Material;nominal_diameter_in;diameter_mm\nPVC IPS;4;103", [103]),
        ("Name;Diameter (in)\nPVC C900 DR18;6,09", [6.09 * INCH_MM]),
        ("IPS size (in);DR\n2;11\n6;11\n16;17", [49.357, 137.680, 358.588]),
        ('Size;DR\n1 1/4" IPS;11\n6" DIPS;11', [34.498, 143.395]),
        ("HDPE pipe, DIPS\n\nNominal size (in);DR\n4;9\n12;17\n48;32,5", [94.827, 295.835, 1210.916]),
        ("Description;Size (in)\nPVC C900 DR 18;8", [204.329]),
        ("Description;NPS;Wall (in)\nPVC Sch 40;1/2;0,109", [0.622 * INCH_MM]),
        ("Name;DN (mm);SDR\nPVC IPS;100;26", [105.508]),
    ],
)
def test_the_bore_from_a_trade_size(text, bores_mm, write):
    found = read(write, text)
    assert (found.diameter_m * 1000, found.warnings) == (pytest.approx(bores_mm, abs=1e-3), ())


@pytest.mark.parametrize(
    ("text", "bores_mm", "warning"),
    [
        ("Material;DN;PN\nPE100;110;16\nPE 80;110;12,5\nPE100;63;6", [90, 90, 58.154], "that of ISO 4427"),
        ("Material;OD (mm);PN\nPE100;110;16", [90], "that of ISO 4427"),
        ("DN;SDR;Wall (mm)\n110;11;4,2", [101.6], "the wall is too thin for the SDR in cell C3"),
        ("DN;SDR\n150;10", [120], "'DN' is taken as the outside diameter"),
        ("Diámetro (mm);SDR\n110;11", [90], "is taken as the outside diameter"),
        ("Diámetro (mm);SDR\n90;11\n130,8;11", [90, 130.8], "nothing uses 'SDR'"),
        ("material;diameter_mm\nPVC;110", [110], "these are the outside diameters of PE and PVC"),
        ("Material;DN;SDR\nHDPE;110;11\nDuctile iron;200;", [90, 200], "cannot be worked out in cell B4"),
        ("PE pipes, SDR 11\n\nMaterial;DN\nPE;110\nGI;50", [90, 50], "cannot be worked out in cell B4"),
        ("Material;DN;Wall (mm)\nPVC;150;6\nPVC;200;8", [150, 200], "'DN' is taken as the bore"),
        ("Material;DN;Wall (mm)\nSteel, PE coated;200;5", [200], "'DN' is taken as the bore"),
        ("Diámetro (pulg);DN (mm)\n1 1/2;50", [38.1], "'Diámetro (pulg)' is taken as the bore"),
        ("Code;DN\nDR-100;200", [200], "'DN' is taken as the bore"),
        ("Diameter\nDN250", [250], "'Diameter' is taken as the bore"),
        ("Nominal size (in);DR\n6;11", [152.4], "whether the sizes are IPS or DIPS"),
        ("IPS and DIPS\n\nNominal size (in);DR\n6;11", [152.4], "whether the sizes are IPS or DIPS"),
        ("Nominal size (in);SIDR\n2;9", [50.8], "is taken as the bore"),
        ("Nominal DIPS size (in);DR\n6;11\n22;11", [143.395, 558.8], "cannot be worked out in cell A4"),
    ],
)
def test_what_is_assumed_is_said(text, bores_mm, warning, write):
    found = read(write, text)
    assert found.diameter_m * 1000 == pytest.approx(bores_mm, abs=1e-3)
    assert warning in " ".join(found.warnings)


@pytest.mark.parametrize(
    "text",
    [
        "Material;DN;PN\nPVC;110;10",
        "Material;DN;PN\nHDPE;110;10",
        "Material;DN;PN\nPE100;110;14",
        "Material;DN;SDR\nHDPE;110;11\nHDPE;160;",
        "PE100, SDR 11 to 26\n\nDN\n110",
        "HDPE SDR 11\n\nDN;PN\n110;10\n110;16",
    ],
)
def test_the_dn_of_metric_plastic_is_never_its_bore(text, write):
    with pytest.raises(eo.InputError, match=r"row \d: the product has no bore.*'DN' is the outside diameter"):
        read(write, text)


def test_one_size_in_two_ratios_has_two_names(write):
    found = read(write, "DN;SDR\n110;11\n110;17\n160;17")
    assert found.names == ("DN 110 SDR 11", "DN 110 SDR 17", "DN 160")
    assert "DN 110" in found.known_as[0]


def test_a_metric_dn_is_in_millimetres_in_a_us_model(write):
    path = write("c.csv", "DN,SDR,cost_per_ft\n40,10,1\n110,11,5\n")
    assert catalog_of(path, eo.read_inp(FORMS / "us_units.inp")).diameter_m == pytest.approx([0.032, 0.09])
