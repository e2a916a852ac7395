"""Lengths that cannot be in the file's unit."""

import pytest
from helpers import EXAMPLES, network, warned

import epanet_opt as eo


def main(lengths, diameter=150, fall=0, drawn=(), units="LPS"):
    """Return a line of pipes. `drawn` are their lengths on the map."""
    rows = ["[JUNCTIONS]", *(f"N{i + 1} {-fall * i} 1" for i in range(len(lengths))), "[RESERVOIRS]", "N0 50"]
    rows += ["[PIPES]", *(f"P{i} N{i} N{i + 1} {length} {diameter} 130" for i, length in enumerate(lengths))]
    rows += ["[OPTIONS]", f"Units {units}"]
    if drawn:
        rows += ["[COORDINATES]", *(f"N{i} {sum(drawn[:i])} 0" for i in range(len(drawn) + 1))]
    return network("\n".join(rows))


def test_sizing_says_that_the_lengths_are_in_degrees(sample):
    sample("lengths_in_degrees")
    problem = eo.Problem(catalog="catalog.csv", min_pressure="20m", max_velocity="2.5m/s")
    result = eo.size("network.inp", problem, jobs=1)
    assert warned(result, "shorter than their bore", "in degrees", "takes them in metres")


@pytest.mark.parametrize(
    ("keys", "sign"),
    [
        ({"lengths": [0.009]}, "shorter than their bore"),
        ({"lengths": [0.009, 0.005, 0.007], "diameter": 0.0001}, "too short to be laid"),
        ({"lengths": [0.9, 1.2, 0.6, 0.8], "fall": 12}, "the difference in height"),
        ({"lengths": [0.9, 1.2, 0.6], "drawn": [880, 1150, 600]}, "about 1,000 times as long"),
        ({"lengths": [0.9, 1.2, 0.8], "drawn": [4700, 6300, 4100], "diameter": 6, "units": "GPM"}, "5,280 times"),
    ],
)
def test_signs_of_a_wrong_unit(keys, sign):
    (warning,) = main(**keys).warnings
    assert sign in warning


@pytest.mark.parametrize(
    "keys",
    [
        {"lengths": [0.1, 0.1, 0.1, 2500]},
        {"lengths": [0.1, 0.1]},
        {"lengths": [3, 3, 3, 3], "diameter": 25, "fall": 3},
        {"lengths": [1.5, 2, 0.8], "diameter": 20, "drawn": [1500, 2000, 800]},
        {"lengths": [2, 3, 1], "diameter": 300},
    ],
    ids=["stubs and a main", "stubs alone", "risers", "plumbing drawn in mm", "a pump house"],
)
def test_pipes_that_are_truly_short_raise_no_question(keys):
    assert not main(**keys).warnings


def test_the_examples_raise_no_question():
    models = [eo.read_inp(path) for path in EXAMPLES.rglob("*.inp")]
    assert models
    assert not any(warned(model, "in degrees") or warned(model, "2.2 GUI") for model in models)
