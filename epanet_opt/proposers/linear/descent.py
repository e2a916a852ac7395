"""Descent by a sequence of linear programmes, each about the flows of the last."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.hydraulics import State
from epanet_opt.proposers.linear.model import LinearModel, Settings, Step
from epanet_opt.proposers.linear.options import SplitSizes

_FIRST_TRUST, _LAST_TRUST, _SHRINK = 0.5, 0.01, 0.5
#: The trust region stays as wide while each step gains this share of the cost.
_GOOD_GAIN = 0.002
_MOST_STEPS = 30


@dataclass(frozen=True, eq=False)
class Descent:
    step: Step
    states: list[State]


def descend(
    model: LinearModel,
    evaluator: Evaluator,
    sizes: SplitSizes,
    settings: Settings,
    seconds_left: Callable[[], float],
    *,
    basis: Any = None,
    give_up_above: float = float("inf"),
) -> Descent | None:
    """Return the local optimum that some sizes lead to, or None if even the first programme fails.

    A descent that has stopped gaining while still dearer than `give_up_above` is cut short.
    """
    states, trust, found = model.options.solve(evaluator, sizes), _FIRST_TRUST, None
    for _ in range(_MOST_STEPS):
        if not all(np.isfinite(state.flow_m3_s).all() for state in states):
            break
        step = model.step(sizes, states, replace(settings, trust=trust), basis=basis, seconds=seconds_left())
        if step is None:
            break
        if found and step.objective > found.step.objective * (1 - _GOOD_GAIN):
            trust *= _SHRINK
        sizes, basis, states = step.sizes, step.basis, model.options.solve(evaluator, step.sizes, states)
        found = Descent(step, states)
        hopeless = trust < _FIRST_TRUST * _SHRINK**2 and step.objective > give_up_above
        if trust < _LAST_TRUST or hopeless or seconds_left() <= 0:
            break
    return found
