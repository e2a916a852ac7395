"""NSGA-II (Deb et al., 2002) and NSGA-III (Deb and Jain, 2014)."""

from dataclasses import replace

import numpy as np

from epanet_opt.evolution.archive import Members, front_of
from epanet_opt.evolution.island import Island, IslandState
from epanet_opt.evolution.selection import select_nsga2, select_nsga3

POPULATION = 400
_CROSSOVER, _MUTATION = 0.9, 0.7


def nsga2(island: Island, state: IslandState, limit: int) -> IslandState:
    island.toolbox.register("select", select_nsga2)
    return _generations(island, state, limit)


def nsga3(island: Island, state: IslandState, limit: int) -> IslandState:
    island.toolbox.register("select", select_nsga3, rng=island.rng)
    return _generations(island, state, limit)


def _generations(island: Island, state: IslandState, limit: int) -> IslandState:
    toolbox, rng, population, seen = island.toolbox, island.rng, state.population, [state.archive]
    while (count := int(min(POPULATION, island.spare))) > 0:
        if len(population):
            # The population is in order of merit, so a binary tournament is won by the lower index.
            first, second = population.genomes[rng.integers(len(population), size=(2, 2, count)).min(axis=0)]
            children = np.where(rng.random((count, 1)) < _CROSSOVER, toolbox.mate(first, second), first)
            children = np.where(rng.random((count, 1)) < _MUTATION, toolbox.mutate(children), children)
        else:
            children = toolbox.population(count)
        seen.append(toolbox.evaluate(children))
        population += seen[-1]
        population = population[toolbox.select(population.points, population.violation, POPULATION)]
    return replace(state, archive=front_of(Members.join(seen), limit), population=population)
