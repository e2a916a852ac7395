"""The loop of propose, verify and tighten, on a toy problem; and the table of proposers."""

from dataclasses import dataclass

import pytest
from helpers import TWO_LOOP

import epanet_opt as eo
from epanet_opt.clock import Clock
from epanet_opt.decisions.prepare import open_study
from epanet_opt.proposers import features
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.incumbent import Incumbent
from epanet_opt.search.loop import Proposer, optimise

LEAST = 10


@dataclass
class Judged:
    """A number costs itself, and holds from `LEAST` up."""

    cost: float
    is_doubted = False

    @property
    def holds(self):
        return self.cost >= LEAST

    @property
    def rank(self):
        return max(LEAST - self.cost, 0), self.cost


class Guesser(Proposer):
    """It adds two after each failure."""

    def __init__(self, guess, most_repairs):
        self.guess, self.most_repairs = guess, most_repairs

    def propose(self, allowance):
        self.evaluations += 1
        yield self.guess

    def learn(self, proposal, judged):
        self.guess += 2
        return not judged.holds


class Failing(Proposer):
    def propose(self, allowance):
        raise KeyboardInterrupt


@pytest.mark.parametrize(("repairs", "best", "rounds"), [(0, 5, 1), (2, 9, 3), (9, 11, 4)])
def test_a_proposer_repairs_until_its_design_holds_or_it_may_no_more(repairs, best, rounds):
    incumbent = Incumbent(Judged, 0.0)
    assert optimise([Guesser(5, repairs)], incumbent, Allowance()) == rounds
    assert incumbent.best.cost == best


def test_the_best_that_holds_survives_dearer_designs_failures_and_a_forced_stop():
    incumbent = Incumbent(Judged, 0.0)
    with Clock() as clock:
        optimise([Guesser(12, 0), Guesser(20, 0), Guesser(3, 0), Failing(), Guesser(10, 0)], incumbent, Allowance())
    assert (incumbent.cost, clock.is_interrupted) == (12, True)


def test_a_key_that_no_proof_is_known_to_allow_for_ends_all_proofs(monkeypatch):
    model, problem = eo.read_inp(TWO_LOOP[0]), eo.Problem.load(TWO_LOOP[1])
    assert features.is_provable(open_study(model, problem.replace(class_factor=1.1)))
    monkeypatch.setattr(features, "_PLAIN_KEYS", features._PLAIN_KEYS - {"class_factor"})  # noqa: SLF001
    assert not features.is_provable(open_study(model, problem.replace(class_factor=1.1)))
