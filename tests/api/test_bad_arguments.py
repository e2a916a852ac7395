"""Compiled code checks no index, so whatever would lead it astray must be refused before it runs."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import DEVICES, TWO_LOOP, network, random_network
from hypothesis import given
from hypothesis import strategies as st

import epanet_opt as eo
from epanet_opt.network import initial_loading

SIZES_M = 0.0254 * np.array([1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24])
BEST = np.array([[10, 6, 9, 3, 9, 6, 6, 0]])
BAD_GENOMES = {
    "below zero": BEST - 1,
    "ten too high": BEST + 10,
    "at the count": np.full(8, len(SIZES_M)),
    "too few genes": BEST[:, :5],
    "far out": np.arange(-(2**31), 2**31, 2**21).reshape(-1, 8),
    "fractions": BEST + 0.5,
    "not numbers": np.full(8, np.nan),
    "text": ["a"] * 8,
    "ragged": [[0] * 8, [0] * 7],
    "three dimensions": BEST[None],
}
RULE = "[RULES]\nRULE 1\nIF TANK full_tank LEVEL > 3\nTHEN PUMP pump1 STATUS IS CLOSED\n[END]"
EVERY_DEVICE = network(random_network(0, devices=DEVICES).replace("[END]", RULE))
FAR = 10**6


@pytest.fixture(scope="module")
def town():
    return eo.front_problem(*TWO_LOOP)


@pytest.mark.parametrize("method", ["diameters_m", "evaluate"])
@pytest.mark.parametrize("name", BAD_GENOMES)
def test_a_genome_out_of_range_is_refused(town, method, name):
    with pytest.raises(eo.InputError, match="A genome is 8 integers"):
        getattr(town, method)(BAD_GENOMES[name])


@given(st.lists(st.integers(0, len(SIZES_M) - 1), min_size=8, max_size=8))
def test_a_genome_in_range_gives_the_catalogue_sizes(town, genome):
    assert town.diameters_m(genome)[0] == pytest.approx(SIZES_M[genome])


def test_changing_the_counts_does_not_move_the_bounds():
    town = eo.front_problem(*TWO_LOOP)
    town.counts += 100
    with pytest.raises(eo.InputError, match="A genome is"):
        town.diameters_m(BEST + 10)


@pytest.mark.parametrize(
    ("values", "violation"),
    [(np.ones((4, 3)), np.zeros(4)), (np.ones((4, 2)), [0]), (np.full((4, 2), np.nan), [0] * 4)],
)
def test_selection_refuses_what_evaluate_cannot_have_given(town, values, violation):
    with pytest.raises(eo.InputError, match="values has"):
        town.toolbox().select(values, violation, 2)


def first_changed(items, **changes):
    return (replace(items[0], **changes), *items[1:])


def misfits(model):
    """Return edits that leave a network referring to something that it lacks, by the words that their refusal has."""
    premises = first_changed(model.rules[0].premises, element=FAR)
    return {
        "start_node": {"start_node": model.start_node + FAR},
        "end_node": {"end_node": model.end_node - FAR},
        "the same node": {"end_node": model.start_node},
        "length_m": {"length_m": model.length_m[:-1]},
        "n_pipes": {"n_pipes": FAR},
        "n_junctions": {"n_junctions": FAR},
        "status": {"status": model.status - 5},
        "demands.node": {"demands": replace(model.demands, node=model.demands.node + FAR)},
        "head_pattern": {"head_pattern": model.head_pattern + FAR},
        "tanks' nodes": {"tanks": first_changed(model.tanks, node=0)},
        "pumps": {"pumps": model.pumps[1:]},
        "curve": {"valve_curves": {}},
        "links of controls": {"controls": first_changed(model.controls, link=FAR)},
        "nodes of rules": {"rules": first_changed(model.rules, premises=premises)},
        "pattern_step_s": {"times": replace(model.times, pattern_step_s=0)},
    }


@pytest.mark.parametrize("build", ["Solver", "Simulator", "solve"])
@pytest.mark.parametrize("words", misfits(EVERY_DEVICE))
def test_a_network_whose_parts_do_not_fit_is_refused(build, words):
    with pytest.raises(eo.InputError, match=f"edited in memory, and .*{words}"):
        getattr(eo, build)(replace(EVERY_DEVICE, **misfits(EVERY_DEVICE)[words]))


@pytest.mark.parametrize("build", ["Solver", "Simulator"])
@pytest.mark.parametrize(
    "settings", [{"accuracy": "tight"}, {"accuracy": np.nan}, {"threads": 1.5}, {"max_iterations": np.inf}]
)
def test_an_impossible_setting_is_refused_by_name(build, settings):
    with pytest.raises(eo.InputError, match=next(iter(settings))):
        getattr(eo, build)(EVERY_DEVICE, **settings)


def test_the_loading_of_another_network_is_refused():
    with pytest.raises(eo.InputError, match="The loading is not one of"):
        eo.Solver(EVERY_DEVICE).solve(loading=initial_loading(eo.read_inp(TWO_LOOP[0])))


@pytest.mark.parametrize("diameters_m", [np.full(8, 0.3 + 1j), [10**400] * 8, np.full((2, 8), 0.3), np.zeros((0, 8))])
def test_solve_takes_one_row_of_real_numbers(diameters_m):
    with pytest.raises(eo.InputError, match=r"must be numbers|one design"):
        eo.Solver(eo.read_inp(TWO_LOOP[0])).solve(diameters_m)
