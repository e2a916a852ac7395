"""An argument of the wrong type is bad input, and is refused by name."""

from functools import partial

import pytest
from helpers import CLEAN, TWO_LOOP

import epanet_opt as eo

SEARCHES = {
    "size": lambda **keys: eo.size(*TWO_LOOP, **keys),
    "pareto": lambda **keys: eo.pareto(*TWO_LOOP, **keys),
    "sweep": lambda **keys: eo.sweep(*TWO_LOOP, vary="min-pressure", values=[30], **keys),
    "dispatch": lambda **keys: eo.dispatch(CLEAN, eo.DispatchProblem(), **keys),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("name", ["max_evaluations", "time_limit", "seed", "jobs"])
def test_a_number_in_quotes(search, name):
    with pytest.raises(eo.InputError, match=f"{name} is '100'"):
        SEARCHES[search](**{name: "100"})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(eo.solve, CLEAN, at=7), "at is 7"),
        (partial(eo.validate, CLEAN, at=7), "at is 7"),
        (partial(eo.size, CLEAN, {"min_pressure": 20}), r"not a dict. Write Problem\("),
        (partial(eo.dispatch, CLEAN, eo.Problem()), "must be a DispatchProblem .* not a Problem"),
        (partial(eo.read_inp, eo.read_inp(CLEAN)), "path of an .inp, not a Network"),
        (partial(eo.apply, CLEAN, {"P1": 100}), "not a dict"),
        (partial(eo.size, *TWO_LOOP, seed=1.5), "whole number"),
        (partial(eo.pareto, *TWO_LOOP, objectives="cost,resilience"), "objectives is .* Give a list"),
        (partial(eo.front_problem, *TWO_LOOP, ["cost", len]), "objectives is .* Give a list"),
        (partial(eo.sweep, *TWO_LOOP, vary="min-pressure", values="30"), "values is '30'"),
    ],
)
def test_another_type_than_is_wanted(call, words):
    with pytest.raises(eo.InputError, match=words):
        call()
