"""Lists with the sizes down the side and the classes across the top."""

import numpy as np
import pytest
from helpers import DATA, catalog_of
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo

MATRIX = DATA / "faults" / "supplier_matrix"
BAR_M = 10.2
#: DN 110 in SDR 22 and PN 6, and DN 55 and 110 in SDR 11 and PN 16: bores in mm, classes in bar and prices of a metre.
PRODUCTS = [(100, 6, 7.5), (45, 16, 3), (90, 16, 11)]


def products(catalog):
    return np.column_stack([catalog.diameter_m * 1000, catalog.rating_m / BAR_M, catalog.price_per_m[""]])


def test_a_matrix_holds_the_products_of_its_retyped_copy():
    found, retyped = catalog_of(MATRIX / "hdpe_matrix.xlsx"), catalog_of(MATRIX / "retyped.csv")
    assert len(set(found.names)) == 70
    assert products(found)[:, :2] == pytest.approx(products(retyped)[:, :2])
    listed = np.loadtxt(MATRIX / "retyped.csv", delimiter=",", skiprows=1, usecols=4)
    assert found.price_per_m[""] == pytest.approx(listed)


@pytest.mark.slow
def test_a_village_is_sized_from_a_matrix():
    problem = eo.Problem(catalog=MATRIX / "hdpe_matrix.xlsx", min_pressure=10, demand_nodes_only=True)
    result = eo.size(MATRIX / "village.inp", problem, jobs=1, max_evaluations=300)
    assert result.feasible
    assert set(result.network.diameter_m.round(6)) <= set(catalog_of(MATRIX / "retyped.csv").diameter_m.round(6))


@pytest.mark.parametrize(
    "text",
    [
        "Prices per metre\nDN;SDR 22 PN 6;SDR 11 PN 16\n55;-;3\n110;7,5;11\nVAT is not included",
        "Precio por tubo de 6 m\n\nDN (mm);SDR22/PN6;SDR11/PN16\nDN55;;18\nDN110;45;66",
        "DN,price_per_m_SDR22_PN6,price_per_m_SDR11_PN16\n55,,3\n110,7.5,11",
        "OD (mm);Wall PN6;Price PN6;Wall PN16;Price PN16\n55;2,5;;5;3\n110;5;7,5;10;11",
        "DN;SDR 22 (6 bar) S 10;SDR 11 (16 bar) S 5\nmm;€/m;€/m\n55;n/a;3\n110;7,5;11",
        "DN;Prix (FCFA/ml);\n;SDR 22 PN 6;SDR 11 PN 16\n55;;3\n110;7,5;11",
        "OD (mm);Wall (mm);;Price per m;\n;PN 6;PN 16;PN 6;PN 16\n55;;5;;3\n110;5;10;7,5;11",
        "SDR;22;11\nPN (bar);6;16\nDN;USD/m;USD/m\n55;;3\n110;7,5;11",
        "DN;PN 6;;PN 16;\n;ID (mm);Price;ID (mm);Price\n55;;;45;3\n110;100;7,5;90;11",
        ";;PN 6;;;PN 16;\nDE (mm);Wall;kg/m;Price;Wall;kg/m;Price\n55;;;;5;1;3\n110;5;2;7,5;10;3;11",
        ";SDR 22;;SDR 11;;\n;PN 6;;PN 16;;\nDN;kg/m;Price;kg/m;Price;Laying\n55;;;1;2;1\n110;2;5,5;3;9;2",
        ";SDR 22 PN 6;SDR 11 PN 16\n\nDN;Price (USD/m);Price (USD/m)\nmm;;$\n55;;3\n110;7,5;11",
        "$/m\nDN;SDR 22 PN 6;SDR 11 PN 16\n55;;3\n\nDN;SDR 22 PN 6;SDR 11 PN 16\n110;7,5;11",
    ],
)
def test_the_layouts_of_a_matrix(text, write):
    assert products(catalog_of(write("c.csv", text))) == pytest.approx(np.array(PRODUCTS), rel=1e-3)


@pytest.mark.parametrize(
    "text", ["PE 100, price per m\nDN \\ PN;10;16\n110;7;11", "DN;PE80 PN 8 $/m;PE100 PN 16 $/m\n110;7;11"]
)
def test_polyethylene_by_pn_alone(text, write):
    assert catalog_of(write("c.csv", text)).diameter_m * 1000 == pytest.approx([110 * 15 / 17, 90])


def test_ips_sizes_by_dr(write):
    found = catalog_of(write("c.csv", "HDPE IPS $/ft\nProduct,Size (in),DR 17,DR 11\nPipe 6,6,10,15\n"))
    assert found.diameter_m / 0.0254 == pytest.approx([6.625 * 15 / 17, 6.625 * 9 / 11])
    assert found.price_per_m[""] * 0.3048 == pytest.approx([10, 15])
    assert found.names == ("Pipe 6 DR 17", "Pipe 6 DR 11")


def test_naming_the_price_of_one_class_leaves_out_the_others(write):
    found = catalog_of(write("c.csv", "diameter_mm,Price PN10,Price PN16\n100,7,11\n"), column="Price PN16")
    assert products(found) == pytest.approx(np.array([(100, 16, 11)]), rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("DN;SDR 17;SDR 11\n110;6,6;10", "cell B1: nothing says what the figures under 'SDR 17' are"),
        ("Price per m\nDN;SDR 17;SDR 11\n90;5;7\n110;7;on request", "cell C4: 'on request' is not a number"),
        ("Price list\nDN;Weight SDR 17;Weight SDR 11\n110;2;3", "no header row"),
        ("Price per kg\nDN;SDR 17;SDR 11\n110;3;3", "by weight"),
        ("PVC, price per m\nDN;PN 6;PN 10\n110;7;11", "row 3.*no bore.*outside diameter"),
        ("$/m\nDN;SDR 17;SDR 11\n110;7;11\nDN;SDR 9;SDR 7.4\n110;13;15", "cell A4: other classes begin here"),
        ("$/m\n;PN 8;PN 12.5\nDN;PN 10;PN 16\n110;7;11", "cell B2.*both PN 8 and PN 10"),
        ("DN;SDR 17;SDR 11;\n;Price;Price;Price\n110;7;11;13", "cell D2: SDR 11 has 'Price' twice"),
        ("$/m\nDN;SDR 17;SDR 11\n110;7;11;13", "cell D3 has no header"),
        ("Price per m\nDN,SDR 17,SDR 11\n110,7,5,11", "cell D3 has no header"),
    ],
)
def test_a_doubtful_matrix_is_refused(text, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        catalog_of(write("c.csv", text))


@given(
    ratios=st.lists(st.sampled_from([9, 11, 13.6, 17, 26]), min_size=2, unique=True),
    sizes=st.lists(st.sampled_from([63, 90, 110, 250, 630]), min_size=1, unique=True),
    headers=st.permutations(["Mass (kg/m)", "Price (USD/m)", "Stock"]),
    offset=st.integers(0, 2),
)
def test_each_price_stays_with_its_size_and_class(ratios, sizes, headers, offset, write):
    labels = [f"SDR {ratio}" if place == offset else "" for ratio in ratios for place in range(3)]
    rows = [["", *labels], ["DN", *headers * len(ratios)]]
    for size in sizes:
        rows.append([size, *(f"{size / ratio:.4f}" if "Price" in x else 1 for ratio in ratios for x in headers)])
    found = catalog_of(write("c.csv", "\n".join(",".join(map(str, row)) for row in rows)))
    expected = [(size - 2 * size / ratio, size / ratio) for ratio in ratios for size in sizes]
    assert products(found)[:, [0, 2]] == pytest.approx(np.array(expected), abs=1e-3)


def test_a_list_with_one_price_for_each_size_is_no_matrix(write):
    found = catalog_of(write("c.csv", "diameter_mm,cost_per_m,Stock PN10,Stock PN16\n100,7,50,60\n"))
    assert found.price_per_m[""] == pytest.approx([7])
