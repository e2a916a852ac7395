"""DEAP's selection schemes, on arrays, with constraint domination by the size of the violation.

All objectives here are to be minimised. A feasible design beats any other, and of two infeasible
ones the smaller violation wins.
"""

import threading
from functools import cache
from typing import Any

import moocore
import numpy as np
from deap import base, tools

from epanet_opt.arrays import Floats, Ints

_GLOBAL_RANDOM = threading.Lock()


class _Crowded:
    """The least that DEAP's crowding needs of an individual, as its own fitness."""

    __slots__ = ("crowding_dist", "fitness", "values")

    def __init__(self, values: list[float]) -> None:
        self.values, self.fitness, self.crowding_dist = values, self, 0.0


def _split(points: Floats, violation: Floats) -> tuple[Ints, Ints]:
    """Return the distinct feasible designs, and the rest from the least violation up."""
    order = np.lexsort((*points.T, violation))
    is_copy = np.zeros(len(order), dtype=bool)
    is_copy[1:] = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    is_good = (violation[order] == 0) & ~is_copy
    return order[is_good], np.concatenate([order[~is_good & ~is_copy], order[is_copy]])


def select_nsga2(points: Floats, violation: Floats, count: int) -> Ints:
    """Return the best `count` by front and then crowding distance, in that order."""
    feasible, rest = _split(points, violation)
    # moocore sorts into fronts about a hundred times faster than DEAP's own routines.
    rank = moocore.pareto_rank(points[feasible]) if len(feasible) else np.zeros(0, dtype=int)
    crowding = np.zeros(len(feasible))
    for level in np.unique(np.sort(rank)[:count]):
        members = np.flatnonzero(rank == level)
        front = list(map(_Crowded, points[feasible[members]].tolist()))
        tools.emo.assignCrowdingDist(front)
        for i, individual in zip(members.tolist(), front):
            crowding[i] = individual.crowding_dist
            del individual.fitness  # Break the cycle, or the garbage collector takes longer than the selection.
    return np.concatenate([feasible[np.lexsort((-crowding, rank))], rest])[:count]


@cache
def _fitness_type(objectives: int) -> Any:
    return type("Minimising", (base.Fitness,), {"weights": (-1.0,) * objectives})


class _Ranked:
    __slots__ = ("fitness", "index")

    def __init__(self, index: int, values: list[float]) -> None:
        self.index, self.fitness = index, _fitness_type(len(values))(values)


def select_nsga3(points: Floats, violation: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Return the best `count` by front and then by reference direction."""
    feasible, rest = _split(points, violation)
    if len(feasible) <= count:
        return np.concatenate([feasible, rest])[:count]
    objectives = points.shape[1]
    directions = tools.uniform_reference_points(
        objectives, count - 1 if objectives == 2 else int((2 * count) ** 0.5) - 2
    )
    scaled = (points - points[feasible].min(axis=0)) / np.ptp(points[feasible], axis=0).clip(min=1e-300)
    individuals = [_Ranked(i, values) for i, values in zip(feasible.tolist(), scaled[feasible].tolist())]
    with _GLOBAL_RANDOM:  # DEAP breaks ties with NumPy's global generator: seed it, and put it back.
        state = np.random.get_state()
        np.random.seed(rng.integers(1 << 32))
        try:
            chosen = tools.selNSGA3(individuals, count, directions, nd="log")
        finally:
            np.random.set_state(state)
    return np.array([individual.index for individual in chosen])
