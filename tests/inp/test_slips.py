"""Slips of the hand, and words in other languages. Heads are EPANET's, for the file or its corrected copy."""

import pytest
from helpers import DATA, network

import epanet_opt as eo

FAULTS = DATA / "faults"


def text_of(name):
    return (FAULTS / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(("word", "remedy"), [("0.15", "SPEED 0.15"), ("night", "PATTERN night")])
def test_a_word_left_at_the_end_of_a_pump_is_ignored(word, remedy):
    result = eo.solve(network(text_of("pump_trailing_number/net.inp").replace("0.15", word)))
    assert result.tables["nodes"]["head_m"][1] == pytest.approx(46.939, abs=1e-3)
    assert f"line 9: as in EPANET, the '{word}'" in result.warnings[0]
    assert remedy in result.warnings[0]


def test_a_stray_number_within_a_pump_is_refused_as_epanet_does():
    with pytest.raises(eo.InputError, match=r"line 9.*'0.15'.*Delete it"):
        network(text_of("pump_trailing_number/net.inp").replace("0.15", "0.15 SPEED 0.9"))


@pytest.mark.parametrize("curve", [" vc", ""])
def test_a_tank_of_no_diameter_is_a_fixed_head(curve):
    text = text_of("tank_zero_diameter_with_curve/n_volcurve_zero_diam.inp")
    model = network(text.replace("6 0 0 vc", f"6 0 0{curve}"))
    assert (model.tanks, model.elevation_m[model.node_index["T"]]) == ((), 68)
    assert "line 15: tank T has a diameter of 0" in model.warnings[0]


def test_a_falling_volume_curve_is_refused():
    with pytest.raises(eo.InputError, match="line 37: the volume in curve vc, of tank T on line 15, falls"):
        eo.read_inp(FAULTS / "tank_zero_diameter_with_curve/n_volcurve_falling.inp")
