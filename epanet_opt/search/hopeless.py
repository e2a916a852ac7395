"""Noticing early that a limit is out of reach. It is no proof."""

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.clock import now
from epanet_opt.search.allowance import Allowance

#: A limit is out of reach if this many candidates, the best for it, all miss it by within this share of the same.
_BEST, _SAME_SHORTFALL = 4, 0.05
#: The search then gets this many steps and seconds: enough to show how near one can come.
_BRIEF_TASKS, _BRIEF_S = 4, 5.0


def has_stubborn_limit(slack_m: Floats) -> bool:
    """`slack_m` is candidates of every kind x limits."""
    best_m = np.sort(slack_m, axis=0)[-_BEST:]
    return len(best_m) == _BEST and bool(((best_m[-1] < 0) & (best_m[0] >= best_m[-1] * (1 + _SAME_SHORTFALL))).any())


def brief(allowance: Allowance) -> Allowance:
    deadline = min(allowance.deadline, now() + _BRIEF_S) if allowance.has_deadline else allowance.deadline
    return Allowance(deadline, allowance.evaluations, _BRIEF_TASKS)
