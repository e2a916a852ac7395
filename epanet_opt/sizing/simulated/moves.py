"""Ways to improve a design that need nothing but its simulation."""

from collections.abc import Callable

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import Candidate, best_of, best_scored
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.hydraulics import head_losses
from epanet_opt.problem.selection import NO_TWIN
from epanet_opt.sizing.local.annealing import step_cost
from epanet_opt.sizing.local.neighbourhoods import Neighbourhoods

#: Designs tried at a time: two blocks of lanes.
TRIALS = 32
#: A descent ends after this many batches in a row with no saving.
_MOST_FAILURES = 4
#: The spread of the ranking of the pipes to narrow, and how much a failure of one pipe alone lowers its rank.
_RANK_NOISE, _BLAME = 0.7, 3.0
#: A sampling run ends this many times colder than it starts.
_COOLING = 15
#: The price of a metre short, in steps of cost, at first; and its change at each step that holds, or fails.
_FIRST_PENALTY, _RELAX, _PRESS = 10.0, 0.9, 1.06
_MOST_PENALTY = 1e9
#: The chance that a trial changes each of up to four genes; that a later one is near the first; and of two sizes.
_CHANGE_SHARES, _NEAR_SHARE, _LEAP_SHARE = (1.0, 0.6, 0.25, 0.1), 0.6, 0.25


def next_cheaper(cost: Floats, choices: Ints) -> Ints:
    """By gene: the largest option below its own that costs less; or its own."""
    is_below = np.arange(cost.shape[1]) < choices[:, None]
    suits = is_below & (cost < np.take_along_axis(cost, choices[:, None], axis=1))
    return np.where(suits.any(axis=1), cost.shape[1] - 1 - suits[:, ::-1].argmax(axis=1), choices)


def _losses_m(evaluator: SimulatedEvaluator, choices: Ints, flow_m3_s: Floats) -> Floats:
    """By gene: about the head that its pipes lose at some flows. A main beside one counts as a wider bore."""
    menu = evaluator.subproblem.menu
    bore_m = np.hypot(menu.chosen(menu.diameter_m, choices), menu.chosen(menu.twin_diameter_m, choices))
    roughness = menu.chosen(menu.roughness, choices)
    loss_m = head_losses(evaluator.subproblem.network, menu.pipe, bore_m, roughness, flow_m3_s)[0]
    return np.asarray(np.bincount(menu.gene, loss_m), dtype=float)


def narrowing_merit(evaluator: SimulatedEvaluator, choices: Ints, lower: Ints, flow_m3_s: Floats, free: Ints) -> Floats:
    """For some genes: the logarithm of what the `lower` option saves, over the power that it wastes at these flows."""
    menu = evaluator.subproblem.menu
    main_m3_s = flow_m3_s[menu.pipe] + np.where(menu.twin == NO_TWIN, 0, flow_m3_s[menu.twin]) + 1e-7
    extra_m = _losses_m(evaluator, lower, main_m3_s) - _losses_m(evaluator, choices, main_m3_s)
    saving = menu.gene_cost[free, choices[free]] - menu.gene_cost[free, lower[free]]
    return np.asarray(np.log(saving / (abs(extra_m * main_m3_s[menu.first_site])[free] + 1e-30)))


def descend(
    evaluator: SimulatedEvaluator, rng: np.random.Generator, best: Candidate, should_stop: Callable[[], bool]
) -> Candidate:
    """Narrow many pipes at once: those that save most for the power that they would waste.

    Each batch tries sets of every size, so a design far too large comes down in few batches.
    """
    menu, failures = evaluator.subproblem.menu, 0
    blame = np.zeros(menu.n_genes)
    while failures < _MOST_FAILURES and not should_stop():
        lower = next_cheaper(menu.gene_cost, best.choices)
        if not len(free := np.flatnonzero(lower != best.choices)):
            break
        if failures == 0:
            merit = narrowing_merit(evaluator, best.choices, lower, evaluator.largest_flows_m3_s(best.choices), free)
        sizes = np.geomspace(1, len(free), TRIALS).round()
        order = np.argsort(blame[free] - merit + _RANK_NOISE * rng.standard_normal((TRIALS, len(free))), axis=1)
        is_taken = order.argsort(axis=1) < sizes[:, None]
        trials = np.tile(best.choices, (TRIALS, 1))
        trials[:, free] = np.where(is_taken, lower[free], best.choices[free])
        scores = evaluator.evaluate(trials)
        fails = scores.violation > best.violation
        suspects = is_taken[fails] & ~is_taken[~fails].any(axis=0)
        blame[free] += _BLAME * (suspects / suspects.sum(axis=1, keepdims=True).clip(min=1)).max(axis=0, initial=0)
        found = best_scored(trials, scores)
        best, failures = (found, 0) if found.rank < best.rank else (best, failures + 1)
    return best


def _variations(at: Ints, count: Ints, near: Neighbourhoods, rng: np.random.Generator) -> Ints:
    trials, rows = np.tile(at, (TRIALS, 1)), np.arange(TRIALS)
    first = rng.choice(near.free_genes, TRIALS)
    for share in _CHANGE_SHARES:
        beside = near.neighbours[first, rng.integers(near.neighbours.shape[1], size=TRIALS)]
        other = np.where(rng.random(TRIALS) < _NEAR_SHARE, beside, rng.choice(near.free_genes, TRIALS))
        gene = first if share == 1 else other
        step = rng.choice((-1, 1), TRIALS) * (1 + (rng.random(TRIALS) < _LEAP_SHARE)) * (rng.random(TRIALS) < share)
        step = np.where((at[gene] + step < 0) | (at[gene] + step >= count[gene]), -step, step)
        trials[rows, gene] = np.where(step != 0, (at[gene] + step).clip(0, count[gene] - 1), trials[rows, gene])
    return trials


def sample(
    evaluator: SimulatedEvaluator,
    near: Neighbourhoods,
    rng: np.random.Generator,
    start: Ints,
    cooling: tuple[float, int],
    should_stop: Callable[[], bool],
) -> Candidate:
    """Anneal on simulations alone, which copes with controls that make the limits jump.

    `cooling` is the first temperature, in steps of cost, and the number of batches. Each moves to one of its trials.
    """
    best, unit, count = best_of(evaluator, start), step_cost(evaluator, start), evaluator.subproblem.menu.count
    at, penalty = best, _FIRST_PENALTY * unit
    for temperature in np.geomspace(cooling[0], cooling[0] / _COOLING, cooling[1]) * unit:
        if should_stop():
            break
        trials = _variations(at.choices, count, near, rng)
        scores = evaluator.evaluate(trials)
        best = min(best, best_scored(trials, scores), key=lambda each: each.rank)
        dearer = scores.cost - at.cost + penalty * (scores.violation - at.violation)
        i = (dearer := dearer - temperature * rng.exponential(size=TRIALS)).argmin()
        if dearer[i] < 0:
            at = Candidate(trials[i], float(scores.cost[i]), float(scores.violation[i]))
        penalty = float(np.clip(penalty * (_PRESS if at.violation else _RELAX), unit / 100, _MOST_PENALTY * unit))
    return best


def blends(evaluator: SimulatedEvaluator, cheap: Ints, sound: Ints) -> Ints:
    """Return designs between two: ever more pipes take the sound one's sizes, the busiest first."""
    menu = evaluator.subproblem.menu
    rank = np.argsort(-evaluator.largest_flows_m3_s(sound)[menu.pipe[menu.first_site]]).argsort()
    is_restored = rank < np.geomspace(1, menu.n_genes, TRIALS // 2)[:, None]
    return np.vstack([np.where(is_restored, wanted, cheap) for wanted in (sound, np.maximum(sound, cheap))])
