import pytest
from helpers import CLEAN, FORMS, clean_with, network

import epanet_opt as eo
from epanet_opt.problem.static import static_heads_m, static_pressure_m
from epanet_opt.units import Units


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("min_presure = 30", "unknown key 'min_presure'. Did you mean 'min_pressure'"),
        ("[[cases]]\nname = 'a'\nfire_flw = 3", r"'fire_flw' in cases\[1\]. Did you mean 'fire_flow'"),
        ("[[cases]]\nfire_flow = 3", r"cases\[1\].name: it is missing"),
        ("[pump]\nefficiency = 75", "pump.efficiency"),
        ("min_pressure = true", "min_pressure"),
        ("version = 2", "version 2.*upgrade"),
        ("min_pressure = 30m", "not valid TOML.*line 1"),
        ('waste = "3%"', r"It belongs under \[prices\]\."),
        ("fire_flow = 3", r"It belongs under \[\[cases\]\]\."),
        ("break_pressure = true", "break_pressure: give it as a heading"),
        ("[[break_pressure]]\ncost = 1", "in single brackets"),
        ('[break_pressure]\ncost = "1,500"', r"break_pressure\.cost: give a plain number"),
    ],
)
def test_a_wrong_problem_file_is_explained(text, cause, write):
    with pytest.raises(eo.InputError, match=cause):
        eo.Problem.load(write("p.toml", text))


def test_paths_are_relative_to_the_file_whatever_its_encoding(write, tmp_path):
    problem = eo.Problem.load(write("p.toml", 'catalog = "tuberías.csv"\n[[pipe_sets]]\nids = [1, 2]'.encode("utf-16")))
    assert (problem.catalog, problem.pipe_sets[0].ids) == (tmp_path / "tuberías.csv", ("1", "2"))


def test_python_gets_the_same_messages():
    with pytest.raises(eo.InputError, match="Did you mean 'catalog'"):
        eo.Problem(catalogue="c.csv")


@pytest.mark.parametrize(
    ("units", "value", "kind", "si"),
    [
        (Units("LPS", "m"), 30, "pressure", 30),
        (Units("LPS", "m"), "3bar", "pressure", 30.607),
        (Units("LPS", "m"), "2,5 m/s", "velocity", 2.5),
        (Units(), "40", "pressure", 28.138),
        (Units(), "30m", "pressure", 30),
        (Units(), 5, "velocity", 1.524),
        (Units(specific_gravity=1.25), "40psi", "pressure", 22.510),
    ],
)
def test_quantities(units, value, kind, si):
    assert units.to_si(value, kind, "") == pytest.approx(si, abs=1e-3)


@pytest.mark.parametrize("value", ["30 furlongs", "nan", "1e999", "1,250", ""])
def test_unreadable_quantities(value):
    with pytest.raises(eo.InputError, match="min_pressure"):
        Units().to_si(value, "pressure", "min_pressure")


def test_static_pressure_follows_tanks_pumps_and_reducing_valves():
    assert at_rest_m(eo.read_inp(CLEAN))[[0, 3]] == pytest.approx([82 - 31.5, 82 - 26])
    assert at_rest_m(eo.read_inp(FORMS / "prv_specific_gravity.inp"))[3] == pytest.approx(31.5 + 35 - 26)
    assert at_rest_m(network(clean_with("[TANKS]", "T 90 1 0 6 5 0", "[PIPES]", "P8 T J5 9 99 99")))[3] == 70
    pumped = clean_with("[RESERVOIRS]", "W 40", "[PUMPS]", "U W J5 HEAD c", "[CURVES]", "c 10 60")
    assert at_rest_m(network(pumped))[3] == pytest.approx(40 + 80 - 26, abs=1e-3)


def at_rest_m(model):
    return static_pressure_m(model, static_heads_m(model))
