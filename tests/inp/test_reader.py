import pytest
from helpers import CLEAN, clean_with, network
from hypothesis import given, settings
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.inp import parse_inp

TEXT = CLEAN.read_text()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no nodes"),
        (bytes(range(256)) * 8, "not a text file"),
        (TEXT[: TEXT.index("[TIMES]")], "cut short"),
        (TEXT.replace("640 ", "NaN "), "line 18.*length of P1.*not a number"),
        (TEXT.replace("640 ", "1e999 "), "line 18.*not a number"),
        (TEXT.replace("640 ", "-640 "), "line 18.*length of P1.*above zero"),
        (TEXT.replace("R1     J1", "J1     J1"), "P1 starts and ends at J1"),
        (TEXT.replace("LPS", "LITRES"), "cannot be 'LITRES'"),
        (TEXT.replace("Accuracy", "Precision"), "unknown option 'Precision'"),
        (TEXT.replace("Duration  0", "Duration soon"), "cannot read the time"),
        (clean_with("[DEMAND]", "J1 50"), "Did you mean 'DEMANDS'"),
        (clean_with("[PUMPS]", "PU R1 J1 4.5"), "old syntax"),
        (clean_with("[PUMPS]", "PU R1 J1 HEAD c", "[CURVES]", "c 0 10", "c 5 20"), "less head at more flow"),
        (clean_with("[VALVES]", "V R1 J1 100 PRV 30"), "touches a tank or reservoir"),
        (clean_with("[TANKS]", "T 50 9 0 5 10 0"), "between its minimum and maximum"),
        (clean_with("[PATTERNS]", "1" + " 1.0" * 45), "only 39 factors"),
        (clean_with("[STATUS]", "P9 Closed"), "link P9"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_bad_files_are_refused_with_the_cause(content, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        eo.read_inp(write("bad.inp", content))


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(eo.InputError, match="does not exist"):
        eo.read_inp(tmp_path / "none.inp")
    with (tmp_path / "huge.inp").open("wb") as stream:
        stream.truncate(101_000_000)
    with pytest.raises(eo.InputError, match="limit of 100 MB"):
        eo.read_inp(tmp_path / "huge.inp")


@settings(max_examples=300)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 40),
    st.sampled_from(["", "[", '"', ";", "\n", " -1 ", "\x00", "é", " x y z "]),
)
def test_damage_gives_a_network_or_a_message(place, length, insert):
    damaged = (TEXT[:place] + insert + TEXT[place + length :]).encode()
    try:
        model = parse_inp(damaged, "model.inp")
    except eo.InputError as error:
        assert "model.inp" in str(error)
    else:
        assert (model.length_m > 0).all()
        assert model.source == damaged


def test_model_is_in_si_and_frozen():
    model = network(TEXT)
    assert model.node_ids == ("J1", "J2", "J3", "J4", "J5", "R1")
    assert (model.pipe_ids[3], model.length_m[3], model.diameter_m[3]) == ("P4", 475.5, 0.15)
    with pytest.raises(ValueError, match="read-only"):
        model.diameter_m[0] = 1
