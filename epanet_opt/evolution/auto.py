"""The default algorithm: a large archive, operators chosen by their success, and Pareto local search."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evolution.archive import Members, front_of, scaled, survivors
from epanet_opt.evolution.island import Island, IslandState
from epanet_opt.evolution.operators import GENOME

_MUTATIONS = ("step", "redraw", "trade", "smooth", "plateau")
_CROSSOVERS = ("uniform_crossover", "regional_crossover")
#: The last is the differential operator.
N_OPERATORS = len(_MUTATIONS) + len(_CROSSOVERS) + 1
_LEAST_SHARE, _MEMORY = 0.03, 0.9
_LOCAL_SHARE = 0.35
_MOST_LOCAL_GENES = 500
#: Children in a generation, times their genes: enough to make Python's overhead small.
_GENERATION_VALUES = 150_000


def auto(island: Island, state: IslandState, limit: int) -> IslandState:
    archive, merit, local = state.archive, state.merit.copy(), 0
    size = int(np.clip(_GENERATION_VALUES // len(island.scorer.counts), 200, 2000))
    while (count := int(min(size, island.spare))) > 0:
        before = island.evaluations
        if local < _LOCAL_SHARE * before and not archive.explored.all() and island.spare > _local_cost(island):
            archive = _local_search(island, archive, size)
            local += island.evaluations - before
            continue
        odds = merit / merit.sum() * (1 - N_OPERATORS * _LEAST_SHARE) + _LEAST_SHARE
        counts = island.rng.multinomial(count, odds / odds.sum())
        everyone = archive + island.toolbox.evaluate(_children(island, archive, counts))
        kept = survivors(everyone.points, everyone.violation)
        made_by = np.repeat(np.arange(N_OPERATORS), counts)[kept[kept >= len(archive)] - len(archive)]
        merit = _MEMORY * merit + (np.bincount(made_by, minlength=N_OPERATORS) + 1e-3) / (counts + 1)
        archive = everyone[kept]
    return replace(state, archive=front_of(archive, limit), merit=merit)


def _parents(island: Island, archive: Members, count: int) -> Ints:
    """Draw members, the more often the emptier the front is around them."""
    points = scaled(archive.points)
    gaps = np.sqrt(abs(np.diff(points, axis=0)).sum(axis=1))
    room = np.cumsum(np.append(gaps, 1) + np.append(1, gaps) + 1e-9)
    return np.asarray(np.searchsorted(room, island.rng.random(count) * room[-1]))


def _children(island: Island, archive: Members, counts: Ints) -> Ints:
    rng, operators, genomes = island.rng, island.operators, archive.genomes

    def near(members: Ints, most: float) -> Ints:
        distance = np.exp(rng.uniform(0, np.log(most), len(members))).astype(int)
        return np.asarray((members + distance * (2 * rng.integers(2, size=len(members)) - 1)).clip(0, len(archive) - 1))

    groups = np.split(_parents(island, archive, counts.sum()), np.cumsum(counts)[:-1])
    children = [getattr(operators, name)(rng, genomes[group]) for name, group in zip(_MUTATIONS, groups)]
    for name, group in zip(_CROSSOVERS, groups[len(_MUTATIONS) :]):
        children.append(getattr(operators, name)(rng, genomes[group], genomes[near(group, len(archive) + 1)]))
    second = near(groups[-1], len(archive) + 1)
    children.append(operators.differential(rng, genomes[groups[-1]], genomes[second], genomes[near(second, 6)]))
    offspring = np.concatenate(children, dtype=GENOME)
    # Near neighbours on a front often cross to no effect. Such a child jumps instead.
    idle = (offspring == genomes[np.concatenate(groups)]).all(axis=1)
    offspring[idle] = operators.step(rng, operators.trade(rng, offspring[idle]))
    return offspring


def _local_cost(island: Island) -> int:
    return 3 * min(len(island.scorer.counts), _MOST_LOCAL_GENES) + 100


def _local_search(island: Island, archive: Members, size: int) -> Members:
    """Try every single step from some members, and then many of the best steps at once."""
    rng, top = island.rng, island.scorer.counts - 1
    waiting = np.flatnonzero(~archive.explored)
    count = int(max(1, min(size, island.spare) // _local_cost(island)))
    chosen = np.unique(waiting[_parents(island, archive[waiting], count)])
    genes = np.tile(rng.permutation(len(top))[:_MOST_LOCAL_GENES], 2)
    by = np.repeat(np.array([-1, 1], dtype=GENOME), len(genes) // 2)
    parent, move = np.nonzero(np.clip(after := archive.genomes[chosen][:, genes] + by, 0, top[genes]) == after)
    trials = archive.genomes[chosen[parent]]
    trials[np.arange(len(move)), genes[move]] += by[move]
    seen = island.toolbox.evaluate(trials, archive.genomes[chosen[0]] if len(chosen) == 1 else None)
    combined = []
    for number, member in enumerate(chosen):
        own = np.flatnonzero((parent == number) & (seen.violation <= archive.violation[member]))
        for weights in _tradeoffs(island, archive, member):
            gain = (archive.points[member] - seen.points[own]) @ weights
            best = move[own[np.argsort(-gain)[: (gain > 0).sum()]]]
            for taken in np.unique(np.geomspace(2, max(len(best), 2), 6).astype(int)) if len(best) > 1 else ():
                combined.append(archive.genomes[member].copy())
                combined[-1][genes[best[:taken]]] += by[best[:taken]]
    explored = archive.explored.copy()
    explored[chosen] = True
    everyone: Members = replace(archive, explored=explored) + seen
    if combined := combined[: int(max(island.spare, 0))]:
        everyone += island.toolbox.evaluate(np.array(combined))
    return everyone[survivors(everyone.points, everyone.violation)]


def _tradeoffs(island: Island, archive: Members, member: int) -> Floats:
    """Return weights for the objectives: about the slope of the front at a member, and some variations."""
    span = np.ptp(archive.points[max(member - 20, 0) : member + 21], axis=0)
    span = np.where(span > 0, span, abs(archive.points[member]) + 1e-9)
    weights: Floats = np.exp(island.rng.normal(0, 0.5, (3, len(span)))) / span
    return weights
