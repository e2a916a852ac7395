"""Ways to improve a design that need nothing but its simulation."""

from collections.abc import Callable

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.evaluator import Candidate, best_scored
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.hydraulics import head_losses
from epanet_opt.search.sampling import TRIALS

#: A descent ends after this many batches in a row with no saving.
_MOST_FAILURES = 4
#: The spread of the ranking of the pipes to narrow, and how much a failure of one pipe alone lowers its rank.
_RANK_NOISE, _BLAME = 0.7, 3.0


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


def blends(evaluator: SimulatedEvaluator, cheap: Ints, sound: Ints) -> Ints:
    """Return designs between two: ever more pipes take the sound one's sizes, the busiest first."""
    menu = evaluator.subproblem.menu
    rank = np.argsort(-evaluator.largest_flows_m3_s(sound)[menu.pipe[menu.first_site]]).argsort()
    is_restored = rank < np.geomspace(1, menu.n_genes, TRIALS // 2)[:, None]
    return np.vstack([np.where(is_restored, wanted, cheap) for wanted in (sound, np.maximum(sound, cheap))])
