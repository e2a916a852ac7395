"""The bore is never the outside diameter. Expected bores are worked out by hand."""

import pytest
from helpers import DATA, catalog_of, epanet_pressures_m
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo

STEEL = {"price_per_kg": 2, "working_stress_mpa": 140}


@pytest.mark.slow
def test_a_main_is_sized_on_its_bore():
    folder = DATA / "faults" / "outside_diameter_as_bore"
    result = eo.size(folder / "net.inp", eo.Problem(catalog=folder / "lista.csv", min_pressure=10))
    assert result.network.diameter_m == pytest.approx([0.0294])
    assert epanet_pressures_m(result.network)[0] == pytest.approx([24.51], abs=0.01)
    assert result.cost == pytest.approx(700 * 15.2 / 5)


@pytest.mark.parametrize(
    ("header", "row", "bore_mm"),
    [
        ("Diámetro exterior (mm);Espesor (mm)", "110;6,6", 96.8),
        ("Ø ext. (mm);Espesor mínimo", "110;6,6", 96.8),
        ("DE;e (mm)", "Ø 33;1,8", 29.4),
        ("DN/OD;Espessura da parede", "110;6,6", 96.8),
        ("O.D. (in);Min. wall (in)", "6.9;0.383", 155.8036),
        ("OD (mm);SDR", "110;11", 90),
        ("OD (mm);SDR", "136;SDR-13,6", 116),
        ("Diámetro externo (mm);RDE", "105;RDE 21", 95),
        ("Size (in);DIPS OD (in);DR", "6;6.9;DIPS DR 11", 143.3945),
        ("OD (mm);SIDR", "110;9", 90),
        ("Descripción;Diámetro exterior (mm)", "Tubo PEAD PE100 SDR11 110 mm;110", 90),
        ("OD (mm);Wall (mm);SDR", "110;6,6;17", 96.8),
        ("OD (mm);Wall (mm);SDR", "110;;11", 90),
        ("DN (mm);DN (pulg);Diámetro exterior (mm);Espesor (mm)", "15;1/2;21;1,8", 17.4),
        ("Diámetro (pulg);Diámetro exterior (mm);Espesor (mm)", "1/2;21;1,8", 17.4),
        ("Diámetro (mm);Diámetro exterior (mm);Espesor (mm)", "110;110;6,6", 96.8),
        ("DN;Diámetro exterior (mm);Espesor (mm);Diámetro interior (mm)", "4;110;6,6;96", 96),
        ("Diámetro exterior (mm);Espesor (mm);Diámetro interior (mm)", "110;6,6;", 96.8),
        ("diameter_mm;outside_diameter_mm", "96,8;110", 96.8),
        ("diameter_mm;outside_diameter_mm;wall_mm", "97;110;6,6", 97),
        ("Diámetro", '1"', 25.4),
    ],
)
def test_the_bore_from_what_a_list_gives(header, row, bore_mm, write):
    found = catalog_of(write("c.csv", f"{header};Precio\n{row};10\n"))
    assert (found.diameter_m[0] * 1000, found.warnings) == (pytest.approx(bore_mm, abs=1e-3), ())


@pytest.mark.parametrize(
    ("header", "row", "bore_mm", "warning"),
    [
        ("DN (mm)", "DN 110", 110, "no inner diameter, so 'DN (mm)' is taken as the bore"),
        ("Diámetro", "3/4", 19.05, "no inner diameter"),
        ("OD (mm);Wall (mm);ID (mm)", "118;6;100", 100, "not the outside diameter less two walls in cell C2"),
        ("OD (mm);ID (mm)", "110 or 114;100", 100, "not checked against the outside diameters"),
    ],
)
def test_a_doubtful_bore_is_used_with_a_warning(header, row, bore_mm, warning, write):
    found = catalog_of(write("c.csv", f"{header};Precio\n{row};10\n"))
    assert found.diameter_m[0] * 1000 == pytest.approx(bore_mm)
    assert warning in " ".join(found.warnings)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("Diámetro exterior (mm)", "110", "row 2.*no bore.*the wall, the SDR or the inner diameter"),
        ("DN;OD (mm)", "100;110", "row 2.*no bore"),
        ("OD (mm);Wall (mm)", "110;", "row 2.*no bore"),
        ("OD (mm);Wall (mm)", ";5", "row 2.*no bore. Fill in its diameter"),
        ("DN;ID (mm)", "110;", "row 2.*no bore. Fill in"),
        ("OD (mm);Wall (mm)", "21;18", "cell B2.*leaves no bore"),
        ("OD (mm);Wall (mm)", "110;0", "cell B2.*too thin"),
        ("OD (mm);Wall", "110;0,26", "cell B2.*too thin"),
        ("OD (mm);SDR", "110;1,7", "cell B2.*not a dimension ratio"),
        ("OD;Wall", "33;1,8", "cell A1.*no unit"),
        ("OD (mm);ID (mm)", "110;110", "cell B2.*not less than the outside"),
        ("Diámetro (mm);Diámetro exterior (mm)", "110;110", "cell A2.*not less than the outside"),
        ("OD (mm);Wall (mm);ID (mm)", "26,5;1,8;24,7", "cell C2.*less two walls is 22.90 mm"),
    ],
)
def test_no_bore_is_made_up(header, row, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        catalog_of(write("c.csv", f"{header};Precio\n{row};10\n"))


def test_an_outside_diameter_of_zero_lays_nothing(write):
    found = catalog_of(write("c.csv", "od_mm,wall_mm,price\n0,,0\n110,5,10\n"))
    assert found.diameter_m == pytest.approx([0, 0.1])


def test_the_minimum_wall_of_steel_prices_it_and_gives_no_bore(write):
    text = "diameter_mm,outside_diameter_mm,min_thickness_mm,price\n500,540,3,\n,110,5,10\n"
    found = catalog_of(write("c.csv", text), steel=STEEL)
    assert (*found.diameter_m, found.min_thickness_m[0]) == pytest.approx((0.5, 0.1, 0.003))
    assert not found.warnings
    with pytest.raises(eo.InputError, match=r"row 2.*wall of steel depends on the pressure"):
        catalog_of(write("c.csv", "outside_diameter_mm,min_thickness_mm\n540,3\n"), steel=STEEL)


@given(outside_mm=st.integers(20, 1200), ratio=st.sampled_from([7.4, 9, 11, 13.6, 17, 26, 41]), data=st.data())
def test_wall_ratio_and_bore_agree_in_any_order(outside_mm, ratio, data, write):
    wall_mm = outside_mm / ratio
    ways = [("Espesor (mm)", f"{wall_mm:.6f}"), ("SDR", ratio), ("DI (mm)", f"{outside_mm - 2 * wall_mm:.6f}")]
    given_ways = data.draw(st.lists(st.sampled_from(ways), min_size=1, unique=True))
    columns = data.draw(st.permutations([("DE (mm)", outside_mm), ("Precio", 10), *given_ways]))
    found = catalog_of(write("c.csv", "\n".join(";".join(map(str, row)) for row in zip(*columns))))
    assert found.diameter_m[0] * 1000 == pytest.approx(outside_mm * (ratio - 2) / ratio)


@pytest.mark.parametrize("encoding", ["cp850", "mac_roman"])
@pytest.mark.parametrize("header", ["Diámetro exterior (mm);Espesor (mm)", "Diamètre extérieur (mm);Paroi (mm)"])
def test_an_outside_diameter_in_an_old_code_page_is_still_no_bore(header, encoding, write):
    text = f"{header};Precio\n110;5;10\n"
    assert catalog_of(write("c.csv", text.encode(encoding))).diameter_m == pytest.approx([0.1])
