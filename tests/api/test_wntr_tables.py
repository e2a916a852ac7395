"""Bare columns in the tables of pipes and of hydrants that are given with a WNTR model."""

import pytest
from helpers import TWO_LOOP, warned

import epanet_opt as eo


@pytest.mark.slow
def test_the_unit_taken_is_named(write):
    import wntr

    model = wntr.network.WaterNetworkModel(str(TWO_LOOP[0]))
    fire = {"name": "fire", "fire_flows": write("h.csv", "node,fire_flow\n7,15")}
    problem = eo.Problem.load(TWO_LOOP[1]).replace(pipes=write("p.csv", "pipe,min_diameter\n1,100"), cases=[fire])
    result = eo.size(model, problem, max_evaluations=300, jobs=1)
    assert warned(result, "h.csv", "'fire_flow' as ")
    assert warned(result, "p.csv", "'min_diameter' as mm")
