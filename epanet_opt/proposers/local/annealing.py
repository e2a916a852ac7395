"""The discrete search: take sensitivities on the batch solver, walk on them, check, repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evaluation.evaluator import UNSOLVED, Candidate, Evaluator, Scores, best_of
from epanet_opt.hydraulics.lanes import WIDTH, rows
from epanet_opt.proposers.local.neighbourhoods import Neighbourhoods
from epanet_opt.proposers.local.walk import Sensitivities, walk

#: A run ends this many times colder than it starts.
_COOLING = 10
#: A round probes at most this many genes, this many sizes each way: more would cost more than the walk gains.
MOST_GENES, _SIZES_EACH_WAY = 160, 2
TRIALS_PER_GENE = 2 * _SIZES_EACH_WAY
#: The walk watches the limits that this many single steps could break; at most so many, to stay in the cache.
_DANGER_STEPS, _MOST_CHECKS = 2, 256
_STEPS_PER_GENE = 400
#: How many genes the walk may change at once. Beyond that, their effects no longer add up.
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 8.0, 3, 40
_SHRINK, _GROW = 0.8, 1.1
#: In temperatures: an error of the sensitivities that shrinks the radius, and one that discards the walk.
_NOTABLE_ERROR, _GROSS_ERROR = 5, 20
#: The price of a metre short, in steps of cost. It may double or halve in a round.
_FIRST_PENALTY, _MOST_PENALTY = 3, 1e9
#: Larger effects are cut to this, which leaves their sums exact enough.
_LARGEST_EFFECT_M = 1e4


def step_cost(evaluator: Evaluator, choices: Ints) -> float:
    """Return the typical cost of going one size up from a design: the natural unit of temperature."""
    menu = evaluator.subproblem.menu
    genes = np.arange(menu.n_genes)
    lower = np.minimum(choices, menu.count - 2).clip(min=0)
    steps = abs(menu.gene_cost[genes, np.minimum(lower + 1, menu.count - 1)] - menu.gene_cost[genes, lower])
    return float(np.median(steps[steps > 0])) if steps.any() else 1.0


@dataclass(frozen=True, eq=False)
class _Moves:
    """The options near a design, for some genes. Each gene has a run of moves, from `first`."""

    genes: Ints
    first: Ints
    #: By gene: the move that leaves it as it is.
    still: Ints
    #: By move: its gene, its option, and how many sizes away that is.
    gene: Ints
    option: Ints
    steps: Ints

    @classmethod
    def around(cls, base: Ints, genes: Ints, count: Ints) -> "_Moves":
        lowest = np.maximum(base[genes] - _SIZES_EACH_WAY, 0)
        counts = np.minimum(base[genes] + _SIZES_EACH_WAY + 1, count[genes]) - lowest
        first, owner = np.concatenate([[0], np.cumsum(counts)]), np.repeat(np.arange(len(genes)), counts)
        option = np.arange(first[-1]) - first[owner] + lowest[owner]
        still = first[:-1] + base[genes] - lowest
        return cls(genes, first, still, genes[owner], option, abs(option - base[genes[owner]]))

    def trials(self, base: Ints) -> Ints:
        """Return the design itself, and then the design after each move that changes it."""
        moving = np.flatnonzero(self.steps)
        trials = np.tile(base.astype(np.uint16), (len(moving) + 1, 1))
        trials[np.arange(1, len(trials)), self.gene[moving]] = self.option[moving]
        return trials


def _watched(slack_m: Floats, effect_m: Floats, is_single: Bools) -> Ints:
    """Return the limits that a few moves could break, and the one that each move brings nearest."""
    watched = np.flatnonzero(slack_m + _DANGER_STEPS * effect_m[is_single].min(axis=0) < 0)
    if len(watched) > _MOST_CHECKS:
        watched = watched[np.argsort(slack_m[watched])[: _MOST_CHECKS // 2]]
    return np.union1d(watched, (effect_m + slack_m).argmin(axis=1)) if len(slack_m) else watched


class Annealer:
    def __init__(
        self, evaluator: Evaluator, neighbourhoods: Neighbourhoods, rng: np.random.Generator, start: Ints
    ) -> None:
        self._evaluator, self._neighbourhoods, self._rng = evaluator, neighbourhoods, rng
        self._random = rng.integers(1 << 63, size=1).astype(np.uint64)
        self.best = best_of(evaluator, start)
        self._at = self.best.choices
        self._unit = step_cost(evaluator, start)
        self._penalty = _FIRST_PENALTY * self._unit
        self._radius = _FIRST_RADIUS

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
        evaluator, base = self._evaluator, self._at
        moves, near = _Moves.around(base, genes, evaluator.subproblem.menu.count), evaluator.flows(base)
        trials = moves.trials(base)
        seen = evaluator.evaluate(trials, near=near, slack=True)
        self._consider(trials, seen.cost, seen.violation)
        if seen.violation[0] >= UNSOLVED:
            self._at = trials[seen.violation.argmin()].astype(int)
            return
        ends, expected_m = self._walk(moves, seen, temperature)
        checked = evaluator.evaluate(ends, near=near)
        self._consider(ends, checked.cost, checked.violation)
        error = self._penalty * (checked.violation[0] - max(expected_m, 0))
        factor = _SHRINK if error > _NOTABLE_ERROR * temperature else _GROW
        self._radius = float(np.clip(self._radius * factor, _LEAST_RADIUS, _MOST_RADIUS))
        self._move_on(ends, checked, seen, trusted=error < _GROSS_ERROR * temperature)

    def _sensitivities(self, moves: _Moves, seen: Scores) -> tuple[Sensitivities, Floats]:
        """Return what each move does to the cost and to the watched limits; and the slack in those limits now."""
        slack_m, moving, count = seen.slack_m[0], np.flatnonzero(moves.steps), len(moves.option)
        effect_m = (seen.slack_m[1:] - slack_m).clip(-_LARGEST_EFFECT_M, _LARGEST_EFFECT_M)
        watched = _watched(slack_m, effect_m, moves.steps[moving] == 1)
        blocks = -(-len(watched) // WIDTH)
        effect, slack, move_cost = rows(count * blocks), rows(2 * blocks), np.zeros(count)
        effect.reshape(count, blocks * WIDTH)[moving, : len(watched)] = effect_m[:, watched]
        slack.reshape(-1)[: len(watched)] = slack_m[watched]
        move_cost[moving] = seen.cost[1:] - seen.cost[0]
        neighbours = self._neighbourhoods.neighbours_within(moves.genes, self._rng)
        return Sensitivities(moves.first, moves.still, move_cost, effect, blocks, neighbours), slack

    def _walk(self, moves: _Moves, seen: Scores, temperature: float) -> tuple[Ints, float]:
        """Return the design at which the walk ended, then the cheapest that it met; and its expected shortfall."""
        table, slack = self._sensitivities(moves, seen)
        at, found = moves.still.copy(), np.empty((WIDTH - 1, len(moves.genes)), dtype=moves.still.dtype)
        to_beat = self.best.cost - seen.cost[0] if self.best.violation == 0 else math.inf
        limits = _STEPS_PER_GENE * len(moves.genes), temperature, self._penalty, round(self._radius), to_beat
        count, penalty, expected_m = walk(table, slack, at, self._random, *limits, found)
        self._penalty = float(np.clip(penalty, self._penalty / 2, min(self._penalty * 2, _MOST_PENALTY * self._unit)))
        ends = np.tile(self._at, (1 + min(count, len(found)), 1))
        ends[:, moves.genes] = moves.option[np.vstack([at, found[:count]])]
        return ends, expected_m

    def _move_on(self, ends: Ints, checked: Scores, seen: Scores, trusted: bool) -> None:
        """Go to where the walk ended if it can be trusted; else only to a design that is truly better."""
        energy = checked.cost + self._penalty * checked.violation
        before = seen.cost[0] + self._penalty * seen.violation[0]
        if trusted or energy[0] < before:
            self._at = ends[0]
        elif energy.min() < before:
            self._at = ends[energy.argmin()]
