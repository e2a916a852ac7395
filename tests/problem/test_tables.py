"""Tables as people save them."""

import pytest
from helpers import CLEAN, FORMS, catalog_of, subproblem_of

import epanet_opt as eo

MODEL = eo.read_inp(CLEAN)


def test_a_bare_diameter_and_price_are_in_the_units_of_a_us_model(write):
    found = catalog_of(write("c.csv", "diameter,cost\n12,30.48\n60,100\n"), eo.read_inp(FORMS / "us_units.inp"))
    assert (found.diameter_m[0], found.price_per_m[""][0]) == pytest.approx((0.3048, 100))


def test_supplier_columns_and_annual_cost(write):
    text = "name,material,DN,inner_diameter_mm,PN,price_per_piece,piece_length_m,laying_cost_per_m\n"
    text += "A,PVC,110,104.6,6,55,6,3\n"
    found = catalog_of(write("c.csv", text), interest=0.1, life_years=15)
    assert found.price_per_m[""] == pytest.approx([(55 / 6 + 3) * 0.131474], rel=1e-5)
    assert (found.names, found.rating_m[0]) == (("A",), pytest.approx(61.2, abs=0.1))


def test_power_law_and_steel(write):
    path = write("c.csv", "diameter_mm,min_thickness_mm\n100,3\n1000,3\n")
    assert catalog_of(path, power_law={"a": 0.01, "b": 1.5}).price_per_m[""] == pytest.approx([10, 316.2278])
    steel = catalog_of(path, steel={"price_per_kg": 2, "working_stress_mpa": 98.1})
    # At 100 m the walls must be 0.5 and 5 mm; the first is held at its minimum.
    assert steel.prices("", MODEL.length_m[:1] * 0 + 100)[0] == pytest.approx([14.797, 246.615], abs=1e-3)


def test_limits_and_pipes_in_spanish(write):
    subproblem = subproblem_of(
        MODEL,
        catalog=write("c.csv", "diameter_mm,price\n100,10\n200,30\n"),
        limits=write("l.csv", "Límites\nNudo;Presión mínima (m.c.a.);Presión máx. (bar)\nJ2;20,5;6\n".encode("cp1252")),
        pipes=write("p.csv", "Tuberías a diseñar\n\nTubería\nP2\nP6\n"),
    )
    limits = subproblem.instants[0].limits
    assert (limits.min_head_m[1], limits.max_head_m[1]) == pytest.approx((48.5, 89.2), abs=0.02)
    assert list(subproblem.menu.pipe) == [1, 5]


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
        subproblem_of(MODEL, catalog=write("c.csv", "diameter_mm,price\n100,10\n"), **{key: write("t.csv", content)})


LAW, STEEL = {"power_law": {"a": 0.01, "b": 1.5}}, {"steel": {"price_per_kg": 2, "working_stress_mpa": 140}}


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        ("diameter_mm,cost_per_m\n100,10", {"piece_length": 6}, "piece_length is not used, as 'cost_per_m'"),
        ("diameter_mm,price_per_5m_piece\n100,10", {"piece_length": 6}, "piece_length is not used"),
        ("diameter_mm,price,length_m\n100,10,5", {"piece_length": 6}, "'length_m' gives the length"),
        ("diameter_mm,min_thickness_mm\n100,3", {"piece_length": 6, **STEEL}, "has no prices"),
        ("diameter_mm\n100", {"piece_length": 6, **LAW}, "piece_length is not used, as power_law"),
        ("diameter_mm,price\n100,10", {"column": "price", **LAW}, "column is not used"),
        ("diameter_mm,price\n100,10", LAW, "'price' is not used"),
        ("diameter_mm\n100", LAW | STEEL, "steel is not used, as power_law"),
        ("diameter_mm,price\n0,\n100,10", STEEL, "steel is not used, as every product"),
        ("diameter_mm,price,min_thickness_mm\n100,10,3", {}, "nothing uses 'min_thickness_mm'. If the diameters"),
        ("diameter_mm,SDR,price\n110,17,10", {}, "nothing uses 'SDR'. If the diameters are outside ones"),
        ("diameter_mm,price\n100,10", {"piece_length": 6}, ""),
        ("diameter_mm,price,length_m\n100,10,5\n200,20,", {"piece_length": 6}, ""),
        ("diameter_mm,price,min_thickness_mm\n100,10,\n200,,3", STEEL, ""),
    ],
)
def test_nothing_about_prices_is_ignored_in_silence(text, keys, warning, write):
    warnings = catalog_of(write("c.csv", text), **keys).warnings
    assert warning in " ".join(warnings) if warning else not warnings


@pytest.mark.parametrize("name", ["PV2", "Tubo de 150"])
def test_a_product_is_known_by_its_code_and_by_its_description(name, write):
    catalog = write("c.csv", "Código,Descripción,diameter_mm,price\nPV1,Tubo de 100,100,10\nPV2,Tubo de 150,150,20\n")
    assert set(subproblem_of(MODEL, catalog=catalog, pipe_sets=[{"products": [name]}]).menu.diameter_m.flat) == {0.15}
