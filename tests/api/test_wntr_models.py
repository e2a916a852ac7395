"""The units of bare numbers that are given with a WNTR model, and putting a design back into one."""

import typing

import pytest
from helpers import CLEAN, DATA, TWO_LOOP, warned

import epanet_opt as eo
from epanet_opt.api.bare_numbers import KINDS
from epanet_opt.schema import Section

pytestmark = pytest.mark.slow
CATALOG = TWO_LOOP[0].with_name("catalog.csv")
QUICKLY = {"max_evaluations": 5000, "jobs": 1}


@pytest.fixture
def town():
    """The two-loop network, built in SI. WNTR would write it in GPM."""
    import wntr

    model = wntr.network.WaterNetworkModel()
    model.add_reservoir("1", base_head=210)
    elevations_m = (150, 160, 155, 150, 165, 160)
    demands_m3_h = (100, 100, 120, 270, 330, 200)
    for name, elevation_m, demand_m3_h in zip("234567", elevations_m, demands_m3_h):
        model.add_junction(name, base_demand=demand_m3_h / 3600, elevation=elevation_m)
    for number, (start, end) in enumerate(["12", "23", "24", "45", "46", "67", "35", "57"], 1):
        model.add_pipe(str(number), start, end, 1000, 0.5, 130)
    return model


BARE = eo.Problem(catalog=CATALOG, min_pressure=30)
CALLS = {
    "check": lambda model: eo.check(model, BARE),
    "fireflow": lambda model: eo.fireflow(model, min_pressure=30),
    "front_problem": lambda model: eo.front_problem(model, BARE),
    "outages": lambda model: eo.outages(model, min_pressure="30"),
    "pareto": lambda model: eo.pareto(model, BARE, max_evaluations=500, jobs=1),
    "size": lambda model: eo.size(model, BARE, **QUICKLY),
    "sweep": lambda model: eo.sweep(
        model, BARE.replace(min_pressure="1m"), vary="min-pressure", values=[30], **QUICKLY
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_bare_pressure_draws_a_warning_that_names_psi(town, name):
    assert warned(CALLS[name](town), "min_pressure = 30 as 30 psi", "GPM")


def test_a_plan_warns_of_bare_numbers_too():
    import wntr

    model = wntr.network.WaterNetworkModel(str(DATA / "released" / "files_v1" / "pumped.inp"))
    problem = eo.DispatchProblem(max_pump_flow={"P": 70}, energy={"price": 0.2})
    result = eo.dispatch(model, problem, max_evaluations=200, jobs=1)
    assert warned(result, "max_pump_flow = 70 as 70 LPS")


def test_a_bare_number_under_a_heading_is_named(town):
    fire = {"name": "fire", "fire_flow": 0.015, "fire_nodes": ["7"]}
    result = eo.check(town, BARE.replace(min_pressure="30m", max_velocity=9, cases=[fire]))
    assert warned(result, "max_velocity = 9 as 9 ft/s", "fire_flow = 0.015 as 0.015 GPM")
    assert not warned(result, "min_pressure =")


def test_with_units_there_is_no_warning_and_the_record_is_reached(town):
    result = eo.size(town, BARE.replace(min_pressure="30m", min_velocity=0), **QUICKLY)
    assert result.cost == pytest.approx(419_000)
    assert not warned(result, "without a unit")


@pytest.mark.parametrize(("values", "is_bare"), [([700], True), (["210m"], False)])
def test_a_sweep_of_the_source_head_names_feet(town, values, is_bare):
    problem = BARE.replace(min_pressure="30m")
    result = eo.sweep(town, problem, vary="source-head", values=values, max_evaluations=300, jobs=1)
    assert warned(result, "source_head = 700 as 700 ft") == is_bare
    assert warned(result, "without a unit") == is_bare


@pytest.mark.parametrize(
    ("key", "text", "taken"),
    [
        ("limits", "node,min_pressure\n3,45", "'min_pressure' as psi"),
        ("limits", "node,min_pressure_m\n3,30", None),
        ("limits", "node,min_pressure\n3,30 m\n4,0", None),
        ("catalog", "diameter,cost_per_m\n20,5", "'diameter' as in"),
        ("catalog", "diameter_mm,cost_per_m,laying\n500,5,2", "'laying' as 1/ft"),
    ],
)
def test_a_bare_column_is_named(town, write, key, text, taken):
    problem = BARE.replace(min_pressure="30m", **{key: write("t.csv", text)})
    result = eo.check(town, problem)
    assert warned(result, "without a unit", taken or "") == bool(taken)
    assert not warned(eo.check(TWO_LOOP[0], problem), "without a unit")


def test_a_bare_column_of_diameters_to_apply_is_named(town, write):
    assert warned(eo.apply(town, write("d.csv", "pipe,diameter\n1,18")), "'diameter' as in", "GPM")


@pytest.mark.parametrize(("min_pressure", "is_feasible"), [("1m", True), ("200m", False)])
def test_applying_a_design_that_is_not_feasible_warns(town, caplog, min_pressure, is_feasible):
    design = eo.check(town, BARE.replace(min_pressure=min_pressure))
    town.get_link("1").diameter = 0.7
    eo.apply_design(design, town)
    assert town.get_link("1").diameter == pytest.approx(0.5)
    assert ("is not feasible" in caplog.text) != is_feasible


def test_a_file_needs_no_such_warning():
    assert not warned(eo.check(CLEAN, BARE), "without a unit")


def may_have_a_unit(annotation):
    parts = typing.get_args(annotation)
    return {float, str} <= set(parts) or any(map(may_have_a_unit, parts))


def sections_under(section):
    for each in section.__subclasses__():
        yield each
        yield from sections_under(each)


def test_every_key_that_may_have_a_unit_has_its_kind():
    sections = {eo.Problem, eo.DispatchProblem, *sections_under(Section)}
    fields = [field for section in sections for field in section.model_fields.items()]
    keys = {key for key, field in fields if may_have_a_unit(field.annotation)}
    assert keys - set(KINDS) == {"status"}


def test_a_front_is_not_put_into_a_model(town):
    front = eo.pareto(town, TWO_LOOP[1], max_evaluations=500, jobs=1)
    town.get_link("1").diameter = 0.7
    with pytest.raises(eo.InputError, match=r"not a FrontResult.*pick"):
        eo.apply_design(front, town)
    assert town.get_link("1").diameter == 0.7


def test_a_design_is_not_put_into_a_file():
    with pytest.raises(eo.InputError, match="write_inp"):
        eo.apply_design(eo.check(*TWO_LOOP), TWO_LOOP[0])
