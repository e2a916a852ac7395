"""A loading case begins from each design's own tank levels and pump statuses."""

import numpy as np
import pytest
from helpers import CATALOG, network

import epanet_opt as eo
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.prepare import prepare
from epanet_opt.evaluation.simulated import RunLimits
from epanet_opt.proposers.instants import begin
from epanet_opt.proposers.works.appraisal import Appraiser
from epanet_opt.verification.judging import judge_design

#: The pump stops when the tank is high, which a wider rising main brings about before the peak at 6:00.
PUMPED = """[JUNCTIONS]
A 10 0
B 20 4 day
C 25 4 day
D 22 4 day
[RESERVOIRS]
W 10
[TANKS]
T 50 2 0 6 9 0
[PIPES]
P1 A B 900 100 100
P2 B C 600 100 100
P3 C D 600 100 100
P4 D B 700 100 100
P5 T D 800 100 100
[PUMPS]
U W A HEAD c
[CURVES]
c 25 60
[PATTERNS]
day 0.4 0.4 0.4 0.5 0.6 0.8 1.8 1.2 1 1 0.8 0.6
[CONTROLS]
LINK U CLOSED IF NODE T ABOVE 5
LINK U OPEN IF NODE T BELOW 2.5
[TIMES]
Duration 12:00
[OPTIONS]
Units LPS
"""


def problem(write, hydrants):
    fire = {"name": "fire", "fire_flow": "20 l/s", "fire_nodes": hydrants}
    sets = [{"actions": ["keep", "replace"]}]
    return eo.Problem(
        catalog=write("c.csv", CATALOG), min_pressure="28m", tank_tolerance="9m", cases=[fire], pipe_sets=sets
    )


def with_many_cases(write):
    given = problem(write, "demand")
    return given.replace(cases=[given.cases[0], {"name": "repair", "each_out_of_service": ["P2", "P3", "P4"]}])


@pytest.mark.slow
@pytest.mark.parametrize("is_many", [False, True])
def test_the_shortfall_of_any_design_is_epanets(is_many, write):
    study = prepare(network(PUMPED), with_many_cases(write) if is_many else problem(write, ["C"])).accepting_shortfall()
    subproblem, reference = begin(study)
    designs = np.random.default_rng(1).integers(1, study.menu.count, (12, 5))
    verdicts = [judge_design(study, Design(choices), reference).verdict for choices in designs]
    pumping = {bool(x.scored[1].run.flow_m3_s[x.scored[1].row, -1] > 0) for x in verdicts}
    assert pumping == {True, False}
    ours_m = Appraiser(RunLimits.of(subproblem, reference)).screen.evaluate(designs).short_m.sum(axis=1)
    assert ours_m == pytest.approx([x.shortfall_m for x in verdicts], abs=0.02)


@pytest.mark.slow
def test_the_works_end_at_epanets_shortfall_and_begin_at_the_models(write):
    model, given = network(PUMPED), with_many_cases(write)
    result = eo.size(model, given, budget=30_000, jobs=1, max_evaluations=5000)
    assert result.tables["works"]["shortfall_left_m"][-1] == pytest.approx(result.shortfall_m, abs=0.02)
    assert result.existing_shortfall_m == pytest.approx(eo.check(model, given).shortfall_m, abs=0.02)
