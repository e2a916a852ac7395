"""The discrete search: take sensitivities on the batch solver, walk on them, check, repeat."""

import math
from collections.abc import Callable

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import UNSOLVED, Candidate, Evaluator, best_of
from epanet_opt.hydraulics.lanes import WIDTH, rows
from epanet_opt.sizing.local.neighbourhoods import Neighbourhoods
from epanet_opt.sizing.local.walk import Sensitivities, walk

#: A picture covers a region of at most this many genes, and this many sizes each way.
_COOLING = 10
MOST_GENES, _SIZES_EACH_WAY = 160, 2
_MOST_CHECKS = 256
_STEPS_PER_GENE = 400
_LEAST_RADIUS, _MOST_RADIUS = 3, 40
#: Larger effects are cut to this, which leaves their sums exact enough.
_LARGEST_EFFECT_M = 1e4


def step_cost(evaluator: Evaluator, choices: Ints) -> float:
    """Return the typical cost of going one size up from a design: the natural unit of temperature."""
    menu = evaluator.subproblem.menu
    genes = np.arange(menu.n_genes)
    lower = np.minimum(choices, menu.count - 2).clip(min=0)
    steps = abs(menu.gene_cost[genes, np.minimum(lower + 1, menu.count - 1)] - menu.gene_cost[genes, lower])
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


class Annealer:
    def __init__(
        self, evaluator: Evaluator, neighbourhoods: Neighbourhoods, rng: np.random.Generator, start: Ints
    ) -> None:
        self._evaluator, self._neighbourhoods, self._rng = evaluator, neighbourhoods, rng
        self._random = rng.integers(1 << 63, size=1).astype(np.uint64)
        self.best = best_of(evaluator, start)
        self._at = self.best.choices
        self._unit = step_cost(evaluator, start)
        self._penalty = 3 * self._unit
        self._radius = 8.0

    def run(self, hottest: float, sweeps: int, should_stop: Callable[[], bool], genes: Ints | None = None) -> Candidate:
        """Cool from a temperature, in units of `step_cost`, probing each gene about `sweeps` times.

        Given `genes`, only they may change.
        """
        free = len(self._neighbourhoods.free_genes if genes is None else genes)
        rounds = math.ceil(sweeps * max(1, free / MOST_GENES)) if free else 0
        for temperature in np.geomspace(hottest, hottest / _COOLING, rounds) * self._unit:
            if should_stop():
                break
            self._round(temperature, self._neighbourhoods.region(self._rng, MOST_GENES) if genes is None else genes)
        return self.best

    def _consider(self, choices: Ints, cost: Floats, violation: Floats) -> None:
        i = np.lexsort((cost, violation))[0]
        if (violation[i], cost[i]) < self.best.rank:
            # Solved from a warm start, it is judged again from cold, as everything else will judge it.
            self.best = min(self.best, best_of(self._evaluator, choices[i]), key=lambda each: each.rank)

    def _round(self, temperature: float, genes: Ints) -> None:
        evaluator, base, menu = self._evaluator, self._at, self._evaluator.subproblem.menu
        lowest = np.maximum(base[genes] - _SIZES_EACH_WAY, 0)
        counts = np.minimum(base[genes] + _SIZES_EACH_WAY + 1, menu.count[genes]) - lowest
        first = np.concatenate([[0], np.cumsum(counts)])
        owner = np.repeat(np.arange(len(genes)), counts)
        option = np.arange(first[-1]) - first[owner] + lowest[owner]
        moving = np.flatnonzero(option != base[genes[owner]])
        trials = np.tile(base.astype(np.uint16), (len(moving) + 1, 1))
        trials[np.arange(1, len(trials)), genes[owner[moving]]] = option[moving]
        near = evaluator.flows(base)
        seen = evaluator.evaluate(trials, near=near, slack=True)
        self._consider(trials, seen.cost, seen.violation)
        if seen.violation[0] >= UNSOLVED:
            self._at = trials[seen.violation.argmin()].astype(int)
            return

        # Only the limits that a few moves could break are watched.
        slack_m = seen.slack_m[0]
        effect_m = (seen.slack_m[1:] - slack_m).clip(-_LARGEST_EFFECT_M, _LARGEST_EFFECT_M)
        single = abs(option - base[genes[owner]])[moving] == 1
        danger = slack_m + 2 * effect_m[single].min(axis=0)
        watched = np.flatnonzero(danger < 0)
        if len(watched) > _MOST_CHECKS:
            worst = np.unique((effect_m + slack_m).argmin(axis=1))
            watched = np.union1d(worst, watched[np.argsort(slack_m[watched])[: _MOST_CHECKS // 2]])
        else:
            watched = np.union1d(watched, (effect_m + slack_m).argmin(axis=1)) if len(slack_m) else watched
        blocks = -(-len(watched) // WIDTH)
        effect, slack, move_cost = rows(len(option) * blocks), rows(2 * blocks), np.zeros(len(option))
        effect.reshape(len(option), blocks * WIDTH)[moving, : len(watched)] = effect_m[:, watched]
        slack.reshape(-1)[: len(watched)] = slack_m[watched]
        move_cost[moving] = seen.cost[1:] - seen.cost[0]
        still = first[:-1] + base[genes] - lowest
        picture = Sensitivities(
            first, still, move_cost, effect, blocks, self._neighbourhoods.neighbours_within(genes, self._rng)
        )

        at, found = still.copy(), np.empty((WIDTH - 1, len(genes)), dtype=still.dtype)
        to_beat = self.best.cost - seen.cost[0] if self.best.violation == 0 else math.inf
        limits = _STEPS_PER_GENE * len(genes), temperature, self._penalty, round(self._radius), to_beat
        count, penalty, expected = walk(picture, slack, at, self._random, *limits, found)
        self._penalty = float(np.clip(penalty, self._penalty / 2, min(self._penalty * 2, 1e9 * self._unit)))
        ends = np.tile(base, (1 + min(count, len(found)), 1))
        ends[:, genes] = option[np.vstack([at, found[:count]])]
        checked = evaluator.evaluate(ends, near=near)
        self._consider(ends, checked.cost, checked.violation)

        # The walk may stray only as far as the picture stays true.
        surprise = self._penalty * (checked.violation[0] - max(expected, 0))
        self._radius = float(
            np.clip(self._radius * (0.8 if surprise > 5 * temperature else 1.1), _LEAST_RADIUS, _MOST_RADIUS)
        )
        energy = checked.cost + self._penalty * checked.violation
        before = seen.cost[0] + self._penalty * seen.violation[0]
        if surprise < 20 * temperature or energy[0] < before:
            self._at = ends[0]
        elif energy.min() < before:
            self._at = ends[energy.argmin()]
