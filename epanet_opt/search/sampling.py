"""Annealing on whole simulations, a batch of trials at a time.

It passes through candidates that fail, and so copes with controls that make the limits jump.
"""

import math
from itertools import count
from typing import Protocol

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.clock import now
from epanet_opt.evaluation.evaluator import Candidate
from epanet_opt.search.allowance import Allowance

#: Candidates tried at a time: two blocks of lanes.
TRIALS = 32
#: A run ends this many times colder than it starts, unless others follow it.
_COOLING = 80.0
#: The price of a metre short, as a share of the scale: at first, at least and at most. Each batch changes it by up to
#: the last of these: down while the candidate holds, and up, the more the later, while it fails.
_FIRST_PENALTY, _LEAST_PENALTY, _MOST_PENALTY, _STEERING = 0.1, 0.03, 1e6, 0.03


class Space(Protocol):
    """Candidates are rows of whole numbers."""

    def trials(self, at: Candidate, rng: np.random.Generator) -> Ints:
        """Return `TRIALS` variations."""

    def mend(self, trials: Ints, rng: np.random.Generator) -> None:
        """Make mixtures of candidates into candidates, in place."""

    def judge(self, trials: Ints) -> tuple[Floats, Floats]:
        """Return the costs and the violations."""

    def scale(self, at: Candidate) -> float:
        """Return the cost that temperatures and penalties are shares of."""


def best_in(space: Space, trials: Ints) -> Candidate:
    return _best(trials, *space.judge(trials))


def _best(trials: Ints, cost: Floats, violation: Floats) -> Candidate:
    i = np.lexsort((cost, violation))[0]
    return Candidate(trials[i].copy(), float(cost[i]), float(violation[i]))


def _carry_over(trials: Ints, at: Ints, before: Ints, gains: Ints) -> int:
    """Let the first trials repeat the changes that also gained in the last batch: each alone, then all together."""
    gains = gains[: TRIALS // 2]
    trials[: len(gains)] = np.where(gains != before, gains, at)
    if len(gains) > 2:
        trials[len(gains)] = at
        for each in gains:
            np.copyto(trials[len(gains)], each, where=each != before)
    return len(gains) + (len(gains) > 2)


def _dearer(cost: Floats, violation: Floats, at: Candidate, per_metre: float) -> Floats:
    """A shortfall counts in full while it is small, and by its root beyond: one fault can show at every junction."""
    return np.asarray(cost - at.cost + 2 * per_metre * (np.sqrt(1 + violation) - math.sqrt(1 + at.violation)))


def most_promising(space: Space, found: list[Candidate]) -> list[Candidate]:
    """Put first the one that a run would prefer, though it may fail a little."""
    cost, violation = np.array([each.cost for each in found]), np.array([each.violation for each in found])
    first = int(_dearer(cost, violation, found[0], _LEAST_PENALTY * space.scale(found[0])).argmin())
    return [found[first], *found[:first], *found[first + 1 :]]


def sample(
    space: Space, rng: np.random.Generator, start: Ints, hottest: float, allowance: Allowance, cooling: float = _COOLING
) -> Candidate:
    """Cool from a temperature over the whole of an allowance. Each batch moves to one of its trials, or stays."""
    at = best = best_in(space, start[None])
    began, seconds, penalty = now(), allowance.seconds_left, _FIRST_PENALTY
    before, gains = start, start[None][:0]
    for batch in count():
        spent = max(batch * TRIALS / allowance.evaluations, (now() - began) / max(seconds, 1e-9))
        if spent >= 1 or allowance.seconds_left <= 0:
            break
        trials, scale = space.trials(at, rng), space.scale(at)
        space.mend(trials[: _carry_over(trials, at.choices, before, gains)], rng)
        cost, violation = space.judge(trials)
        best = min(best, _best(trials, cost, violation), key=lambda each: each.rank)
        dearer = np.where((trials == at.choices).all(axis=1), np.inf, _dearer(cost, violation, at, penalty * scale))
        chance = scale * hottest * cooling**-spent * rng.exponential(size=(2, TRIALS))
        taken = np.flatnonzero(dearer < chance[0])
        taken = taken[np.argsort((dearer - chance[1])[taken])]
        before, gains = at.choices, trials[taken[1:][dearer[taken[1:]] < 0]]
        for i in taken[:1]:
            at = Candidate(trials[i], float(cost[i]), float(violation[i]))
        penalty *= 1 + _STEERING * (spent if at.violation else -0.5)
        penalty = min(max(penalty, _LEAST_PENALTY), _MOST_PENALTY)
    return best
