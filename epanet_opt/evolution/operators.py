"""Variation that knows pipes. Each operator takes and returns whole arrays of genomes."""

from collections.abc import Sequence

import numpy as np
from deap import base
from numpy.random import Generator

from epanet_opt.arrays import Ints
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.proposers.local.neighbourhoods import Neighbourhoods

GENOME = np.int16
_MOST_REGIONS = 256


class Operators:
    def __init__(self, subproblem: Subproblem) -> None:
        self._neighbourhoods = neighbourhoods = Neighbourhoods(subproblem)
        self._top = (subproblem.menu.count - 1).astype(GENOME)
        self._free = neighbourhoods.free_genes if len(neighbourhoods.free_genes) else np.zeros(1, dtype=int)
        # For some centres, how many genes are nearer than each gene.
        centres = self._free[np.linspace(0, len(self._free) - 1, min(len(self._free), _MOST_REGIONS)).astype(int)]
        self._remoteness = np.full((len(centres), len(self._top)), len(self._top), dtype=np.int32)
        for row, centre in zip(self._remoteness, centres.tolist()):
            near = neighbourhoods.around(centre, min(len(self._free), 1000))
            row[near] = np.arange(len(near))

    def toolbox(self, seed: int | Sequence[int]) -> base.Toolbox:
        """Return a DEAP toolbox with the plainest operators."""
        rng, toolbox = np.random.default_rng(seed), base.Toolbox()
        toolbox.register("population", self.random, rng)
        toolbox.register("mate", self.uniform_crossover, rng)
        toolbox.register("mutate", self.step, rng)
        return toolbox

    def random(self, rng: Generator, n: int) -> Ints:
        return rng.integers(self._top + 1, size=(n, len(self._top)), dtype=GENOME)

    def _some_gene(self, rng: Generator, count: int) -> Ints:
        return self._free[rng.integers(len(self._free), size=count)]

    def _shift(self, genomes: Ints, rows: Ints, genes: Ints, by: Ints) -> None:
        genomes[rows, genes] = np.minimum(np.maximum(genomes[rows, genes] + by, 0), self._top[genes])

    def step(self, rng: Generator, genomes: Ints) -> Ints:
        """Move a gene or a few to a neighbouring size, and now and then farther."""
        children = genomes.astype(GENOME)
        rows = np.repeat(np.arange(len(children)), rng.geometric(0.55, len(children)))
        by = rng.geometric(0.7, len(rows)) * (2 * rng.integers(2, size=len(rows)) - 1)
        self._shift(children, rows, self._some_gene(rng, len(rows)), by)
        return children

    def redraw(self, rng: Generator, genomes: Ints) -> Ints:
        """Give one gene any size."""
        children, genes = genomes.astype(GENOME), self._some_gene(rng, len(genomes))
        children[np.arange(len(children)), genes] = rng.integers(self._top[genes] + 1)
        return children

    def trade(self, rng: Generator, genomes: Ints) -> Ints:
        """Enlarge one pipe and shrink another, which is nearby as often as not."""
        children, rows = genomes.astype(GENOME), np.arange(len(genomes))
        genes, neighbours = self._some_gene(rng, len(rows)), self._neighbourhoods.neighbours
        beside = neighbours[genes, rng.integers(neighbours.shape[1], size=len(rows))]
        self._shift(children, rows, genes, rng.geometric(0.8, len(rows)))
        self._shift(
            children,
            rows,
            np.where(rng.random(len(rows)) < 0.5, beside, self._some_gene(rng, len(rows))),
            -rng.geometric(0.8, len(rows)),
        )
        return children

    def smooth(self, rng: Generator, genomes: Ints) -> Ints:
        """Give a pipe and its nearest neighbours one size, or move them together: resilience rewards even sizes."""
        children, count = genomes.astype(GENOME), len(genomes)
        centres, rows = self._some_gene(rng, count), np.arange(count)
        group = np.column_stack([centres, self._neighbourhoods.neighbours[centres]])
        size = children[rows, group[rows, rng.integers(4, size=count)]] + rng.choice([-1, 0, 0, 1], count)
        which, place = np.nonzero(np.arange(group.shape[1]) < rng.geometric(0.3, count)[:, None])
        genes = group[which, place]
        self._shift(children, which, genes, size[which] - children[which, genes])
        return children

    def _region(self, rng: Generator, count: int) -> np.ndarray:
        size = np.exp(rng.uniform(np.log(2), np.log(max(3, 0.6 * min(len(self._free), 1000))), count))
        inside: np.ndarray = (
            self._remoteness[rng.integers(len(self._remoteness), size=count)] < size.astype(np.int32)[:, None]
        )
        return inside

    def plateau(self, rng: Generator, genomes: Ints) -> Ints:
        """Move all the pipes of one size in a region to the next size."""
        inside, rows = self._region(rng, len(genomes)), np.arange(len(genomes))
        level = genomes[rows, inside.argmax(axis=1)][:, None]
        by = (2 * rng.integers(2, size=len(genomes), dtype=GENOME) - 1)[:, None]
        moved: Ints = (genomes + by * (inside & (genomes == level))).clip(0, self._top).astype(GENOME)
        return moved

    def uniform_crossover(self, rng: Generator, first: Ints, second: Ints) -> Ints:
        return np.where(rng.integers(2, size=np.shape(first), dtype=bool), first, second)

    def regional_crossover(self, rng: Generator, first: Ints, second: Ints) -> Ints:
        """Take one connected part of the network from the second parent."""
        return np.where(self._region(rng, len(first)), second, first)

    def differential(self, rng: Generator, first: Ints, second: Ints, third: Ints) -> Ints:
        """Make to the first the changes that turn the third into the second."""
        moved: Ints = (first + second - third).clip(0, self._top)
        return moved
