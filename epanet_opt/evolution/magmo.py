"""MAGMO: the micro genetic algorithm of Valle Castro (2014), after Coello Coello and Toscano Pulido (2001)."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evolution.archive import Members, scaled, survivors
from epanet_opt.evolution.island import Island, IslandState

MEMORY, FIXED_MEMORY = 50, 13
ARCHIVE_SIZE, GRID_DIVISIONS = 100, 25
_MUTATION = 0.05
#: Matings made at once from the same memory, to fill a block of the solver.
_MATINGS = 8
#: Generations between refills of the replaceable memory from the archive, and how many members go in.
_REFILL_EVERY, _REFILL = 200, 4


def dominates(first: Floats, second: Floats) -> Bools:
    return np.asarray((first <= second).all(axis=-1) & (first < second).any(axis=-1))


def thin_by_grid(points: Floats, size: int, rng: np.random.Generator) -> Ints:
    """Return the members that stay when, one at a time, a member of the most crowded cell leaves.

    The grid adapts to the present bounds of the archive. The best in each objective never leaves.
    """
    kept = np.arange(len(points))
    while len(kept) > size:
        cells = np.minimum(scaled(points[kept]) * GRID_DIVISIONS, GRID_DIVISIONS - 1).astype(int)
        cell = cells @ GRID_DIVISIONS ** np.arange(points.shape[1])
        crowd = np.bincount(cell)[cell]
        crowd[points[kept].argmin(axis=0)] = 0
        kept = np.delete(kept, rng.choice(np.flatnonzero(crowd == crowd.max())))
    return kept


def magmo(island: Island, state: IslandState, limit: int) -> IslandState:
    toolbox, rng, memory, archive = island.toolbox, island.rng, state.population, state.archive
    toolbox.register("mutate", island.operators.redraw, rng)
    if len(memory) < MEMORY:
        memory += toolbox.evaluate(toolbox.population(int(min(MEMORY - len(memory), max(island.spare, 1)))))
        archive += memory
    generation = 0
    while (matings := int(min(_MATINGS, island.spare // 2))) > 0:
        one, other = rng.integers(len(memory), size=(2, 2, matings))
        as_good = memory.violation[other] == memory.violation[one]
        wins = (memory.violation[other] < memory.violation[one]) | (
            as_good & dominates(memory.points[other], memory.points[one])
        )
        first, second = np.tile(memory.genomes[np.where(wins, other, one)], (1, 2, 1))
        genomes = toolbox.mate(first, second)
        children = toolbox.evaluate(
            np.where(rng.random((len(genomes), 1)) < _MUTATION, toolbox.mutate(genomes), genomes)
        )

        # A child that its sibling dominates dies. Each of the others challenges one replaceable member.
        alive = children[~dominates(np.roll(children.points, matings, axis=0), children.points)]
        places = rng.integers(FIXED_MEMORY, MEMORY, size=len(alive))
        order = np.arange(MEMORY)
        better = dominates(alive.points, memory.points[places])
        order[places[better]] = MEMORY + np.flatnonzero(better)
        memory = (memory + alive)[order]
        archive = _admit(archive + children, min(limit, ARCHIVE_SIZE), rng)

        generation += matings
        if generation % _REFILL_EVERY == 0:
            order = np.arange(MEMORY)
            order[rng.integers(FIXED_MEMORY, MEMORY, size=_REFILL)] = MEMORY + rng.integers(len(archive), size=_REFILL)
            memory = (memory + archive)[order]
    return replace(state, archive=_admit(archive, min(limit, ARCHIVE_SIZE), rng), population=memory)


def _admit(members: Members, size: int, rng: np.random.Generator) -> Members:
    front = members[survivors(members.points, members.violation)]
    return front[thin_by_grid(front.points, size, rng)]
