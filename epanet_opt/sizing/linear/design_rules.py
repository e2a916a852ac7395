"""The rules on a design as a whole, as rows of the programme."""

import math

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.search.programme import Programme


def put_design_rules(programme: Programme, subproblem: Subproblem, shares: Ints, penalty: float | None) -> None:
    """`shares` are the columns, genes x options. With a `penalty`, a rule may be broken at that price."""
    study, is_option = subproblem.study, subproblem.menu.is_option
    if (most := study.problem.max_works) is not None:
        row = programme.rows([-math.inf], most)
        programme.put(row, shares[is_option], study.works_by_gene[is_option])
        if penalty:
            programme.elastic(row, -1.0, 10 * penalty)
