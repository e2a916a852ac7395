"""A `Network` that was edited in memory is honoured or refused, and never judged as the file that it was read from."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import CLEAN, DATA, FORMS, TWO_LOOP, clean_with, network
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.epanet import simulate

PUMPED = DATA / "released" / "files_v1" / "pumped.inp"
#: The two-loop network's design of least cost, in inches.
BEST_M = 0.0254 * np.array([18, 10, 16, 4, 16, 10, 10, 1])


def with_demands_times(model, factor):
    return replace(model, demands=replace(model.demands, base_m3_s=factor * model.demands.base_m3_s))


def test_check_judges_the_diameters_in_memory():
    town = eo.read_inp(TWO_LOOP[0])
    best = eo.check(replace(town, diameter_m=BEST_M), TWO_LOOP[1])
    assert (best.feasible, best.cost) == (True, pytest.approx(419_000))
    thin = eo.check(replace(best.network, diameter_m=np.full(8, 0.1016)), TWO_LOOP[1])
    assert (thin.feasible, thin.cost) == (False, pytest.approx(88_000))
    assert thin.critical.value == pytest.approx(-13_968.85, abs=0.02)


def test_a_copy_that_was_changed_in_place_is_judged_as_it_stands():
    town = copy.deepcopy(eo.read_inp(TWO_LOOP[0]))
    town.diameter_m[:] = 0.1016
    assert eo.check(town, TWO_LOOP[1]).critical.value == pytest.approx(-13_968.85, abs=0.02)


def test_size_designs_for_the_demands_in_memory(write):
    doubled = write("doubled.inp", TWO_LOOP[0].read_text().replace("[OPTIONS]", "[OPTIONS]\nDemand Multiplier 2"))
    edited = with_demands_times(eo.read_inp(TWO_LOOP[0]), 2)
    result = eo.size(edited, TWO_LOOP[1], max_evaluations=3000, jobs=1)
    assert result.feasible
    assert eo.check(replace(eo.read_inp(doubled), diameter_m=result.network.diameter_m), TWO_LOOP[1]).feasible


@pytest.mark.parametrize(
    "form", ["clean", "us_units", "darcy_weisbach", "demand_categories", "optional_columns_omitted"]
)
@given(seed=st.integers(0, 1000))
def test_epanet_solves_the_written_file_as_our_solver_does_the_edits(form, seed, tmp_path_factory):
    rng = np.random.default_rng(seed)
    model = eo.read_inp(FORMS / f"{form}.inp")
    scaled = ("length_m", "diameter_m", "roughness", "elevation_m")
    edits = {name: getattr(model, name) * rng.uniform(0.9, 1.1, len(getattr(model, name))) for name in scaled}
    edits["minor_loss"] = rng.uniform(0, 5, model.n_pipes)
    edits["status"] = np.where(np.arange(model.n_links) == rng.integers(1, model.n_pipes), 0, model.status)
    edits["options"] = replace(model.options, demand_multiplier=rng.uniform(0.3, 1))
    edited = with_demands_times(replace(model, **edits), rng.uniform(0.5, 1, len(model.demands.node)))
    path = tmp_path_factory.getbasetemp() / "edited.inp"
    eo.write_inp(edited, path)
    assert simulate(eo.read_inp(path)).head_m[0] == pytest.approx(eo.Solver(edited, 1e-8).solve().head_m, abs=2e-3)


def test_a_new_duration_is_written(tmp_path):
    model = eo.read_inp(PUMPED)
    eo.write_inp(replace(model, times=replace(model.times, duration_s=7200)), tmp_path / "short.inp")
    assert eo.read_inp(tmp_path / "short.inp").times.duration_s == 7200


CALLS = {
    "apply": lambda model: eo.apply(model, "table.csv"),
    "check": lambda model: eo.check(model, TWO_LOOP[1]),
    "check, as the original": lambda model: eo.check(PUMPED, TWO_LOOP[1], original=model),
    "dispatch": lambda model: eo.dispatch(model, eo.DispatchProblem()),
    "fireflow": eo.fireflow,
    "front_problem": lambda model: eo.front_problem(model, TWO_LOOP[1]),
    "init": eo.init,
    "outages": eo.outages,
    "pareto": lambda model: eo.pareto(model, TWO_LOOP[1]),
    "size": lambda model: eo.size(model, TWO_LOOP[1]),
    "solve": eo.solve,
    "sweep": lambda model: eo.sweep(model, TWO_LOOP[1], vary="min-pressure", values=[20]),
    "write_inp": lambda model: eo.write_inp(model, "out.inp"),
}


@pytest.mark.parametrize("name", CALLS)
def test_every_function_refuses_an_edit_that_cannot_be_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = eo.read_inp(PUMPED)
    with pytest.raises(eo.InputError, match="edited in memory, and its tanks cannot be written"):
        CALLS[name](replace(model, tanks=(replace(model.tanks[0], area_m2=1.0),)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("diameter_m", [0, -0.1, np.nan])
def test_an_impossible_diameter_is_refused_by_its_pipe(diameter_m):
    model = eo.read_inp(CLEAN)
    with pytest.raises(eo.InputError, match="diameter_m for P3 must be"):
        eo.solve(replace(model, diameter_m=np.where(np.arange(7) == 2, diameter_m, model.diameter_m)))


def test_an_elevation_that_would_move_a_control_is_refused():
    model = network(clean_with("[CONTROLS]", "LINK P5 CLOSED IF NODE J1 BELOW 20"))
    with pytest.raises(eo.InputError, match="its controls cannot be written"):
        eo.solve(replace(model, elevation_m=model.elevation_m + 1))


@pytest.mark.parametrize("options", [{}, {"colebrook": True}, {"at": "peak"}, {"method": "hardy-cross"}])
def test_the_network_of_a_result_is_written_as_it_was_read(options, tmp_path):
    path = FORMS / "darcy_weisbach.inp"
    eo.write_inp(eo.solve(path, **options).network, tmp_path / "same.inp")
    assert (tmp_path / "same.inp").read_bytes() == path.read_bytes()
