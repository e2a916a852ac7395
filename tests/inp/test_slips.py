"""Slips of the hand, and words in other languages. Heads are EPANET's, for the file or its corrected copy."""

import re

import pytest
from helpers import DATA, network
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.epanet import Engine, simulate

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


def with_clock(start, *rows):
    text = text_of("local_clock_time/net.inp").replace("12:00 ÖÖ", start)
    return text.replace("[OPTIONS]", "\n".join([*rows, "[OPTIONS]"]))


def test_a_turkish_clock_time():
    result = eo.solve(FAULTS / "local_clock_time/net.inp")
    assert result.tables["nodes"]["pressure_m"][0] == pytest.approx(36.939, abs=1e-3)
    assert "line 9: '12:00 ÖÖ' is read as 12:00 AM" in result.warnings[0]


@given(
    st.integers(0, 24 * 60 - 1),
    st.sampled_from(["a. m.|p. m.", "a.\xa0m.|p.\xa0m.", "a.m.|p.m.", "A.M.|P.M.", "am|pm", "ÖÖ|ÖS", "上午|下午"]),
    st.sampled_from(["", " ", "\u202f"]),
)
def test_any_time_of_day_in_any_language(minute, words, gap):
    written = f"{minute // 60 % 12 or 12}:{minute % 60:02d}{gap}{words.split('|')[minute >= 12 * 60]}"
    assert network(with_clock(written, "Duration 24")).times.clock_start_s == 60 * minute


def test_an_unknown_word_after_a_time_is_refused_only_where_it_matters():
    assert "'xy' is not known" in network(with_clock("6:00 xy")).warnings[0]
    assert network(with_clock("18:00 xy", "Duration 24")).times.clock_start_s == 18 * 3600
    for rows in (["Duration 24"], ["[CONTROLS]", "LINK P CLOSED AT CLOCKTIME 6 PM"]):
        with pytest.raises(eo.InputError, match=r"line 9: cannot read the time '6:00 xy'.*AM or PM"):
            network(with_clock("6:00 xy", *rows))


@pytest.mark.parametrize("engine", Engine)
@pytest.mark.parametrize(
    "closing",
    [
        "[CONTROLS]\nLINK Q CLOSED AT CLOCKTIME 8:00 p. m.",
        "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME >= 8 p.m.\nTHEN LINK Q STATUS IS CLOSED\n[VENDOR]",
    ],
)
def test_epanet_runs_on_the_same_clock(closing, engine):
    """Given the file itself, EPANET starts at midnight."""
    run = simulate(network(with_clock("6:00 ÖS", "Duration 3", "[PIPES]", "Q R A 500 100 120", closing)), engine)
    assert run.time_s[abs(run.flow_m3_s[:, 1]) < 1e-6][0] == 2 * 3600


@pytest.mark.parametrize("engine", Engine)
@pytest.mark.parametrize("language", ["es", "fr", "pt"])
def test_a_translated_statistic_is_left_out_of_epanets_copy(language, engine):
    model = eo.read_inp(FAULTS / f"unhelpful_messages/n_edition_{language}.inp")
    english = network(re.sub("Statistic .*", "Statistic None", model.source.decode("cp1252")))
    assert simulate(model, engine).head_m == pytest.approx(simulate(english, engine).head_m)
    assert re.search("line 51: 'Statistic .*left out", model.warnings[0])
    assert not english.warnings


@pytest.mark.parametrize("rows", ["Report Start 0 horas", "Quality Timestep 1 hora", "[REPORT]\nNodes Todos"])
def test_other_translated_rows_about_reports(rows):
    assert simulate(network(with_clock("12 am", rows))).head_m[0, 0] == pytest.approx(46.939, abs=1e-3)


def test_diameters_in_metres_raise_the_question(cli):
    path = FAULTS / "unhelpful_messages/o31_metres.inp"
    assert "pipe P1 is 0.25 mm wide, too narrow for the demand. Are the diameters in metres?" in str(
        eo.read_inp(path).warnings
    )
    status, _, errors = cli("solve", path)
    assert status != 0
    assert "metres?" in errors


def two_pipes(units, first, second, demand):
    pipes = f"P1 R A 100 {first} 130\nP2 A B 100 {second} 130"
    return network(
        f"[JUNCTIONS]\nA 0 0\nB 0 {demand}\n[RESERVOIRS]\nR 99\n[PIPES]\n{pipes}\n[OPTIONS]\nUnits {units}\n"
    )


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (("GPM", 1, 0.667, 500), "P1 is 1 in wide.*in feet.*by 12"),
        (("LPS", 200, 0.15, 10), "P2 is 0.15 mm wide.*in metres.*by 1000"),
        (("LPS", 0.05, 0.025, 0.3), "in metres"),
        (("LPS", 0.0001, 0.0001, 10), "placeholder diameters"),
    ],
)
def test_other_diameters_in_the_wrong_unit(model, cause):
    with pytest.raises(eo.InputError, match=cause):
        eo.solve(two_pipes(*model))


@pytest.mark.parametrize("model", [("GPM", 1, 0.75, 8), ("LPS", 16, 4, 0.005)], ids=["service line", "drip line"])
def test_pipes_that_are_truly_narrow_raise_no_question(model):
    assert not eo.solve(two_pipes(*model)).warnings
