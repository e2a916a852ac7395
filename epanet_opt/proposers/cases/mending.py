"""Making a design hold in every case."""

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Candidate, best_scored
from epanet_opt.proposers.hand.rules import repair
from epanet_opt.proposers.linear.options import PipeOptions
from epanet_opt.search.allowance import Allowance

#: The cases that are repaired together, before all are screened again.
_CASES_A_REPAIR = 12


def in_every_case(screen: CaseScreen, choices: Ints) -> Candidate:
    return best_scored(np.atleast_2d(choices), screen.evaluate(choices))


def mended(screen: CaseScreen, choices: Ints, allowance: Allowance) -> Candidate:
    """Enlarge pipes for the cases that fail, until none does or enlarging no longer helps."""
    evaluator, first = screen.evaluator, screen.evaluator.subproblem
    options, choices = PipeOptions(first), choices.astype(int)
    while allowance.seconds_left > 0:
        failing = first.with_cases(screen.failing(choices, _CASES_A_REPAIR))
        before, choices = choices, repair(evaluator.at_instants(failing), options, choices, allowance)
        if (choices == before).all():
            break
    return in_every_case(screen, choices)
