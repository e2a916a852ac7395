"""Simulated annealing on the network's sensitivities, which costs nanoseconds a move.

The batch solver gives the exact effect of each single change on every limit. Several changes are
taken to add up, which holds well while they are few.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uintp

from epanet_opt.arrays import Floats, Ints
from epanet_opt.hydraulics.jit import compiled, inlined
from epanet_opt.hydraulics.lanes import lane_sum, load, rows, smaller, splat, store

#: The penalty is steered so that about this share of the walk is feasible.
_FEASIBLE_SHARE = 0.15
_STEER_EVERY, _STEER = 256, 0.04
_PAIR_SHARE, _NEIGHBOUR_SHARE, _LEAP_SHARE = 0.7, 0.5, 0.2


class Sensitivities(NamedTuple):
    """Genes are numbered within the table. Each has a run of moves, one of which leaves it as it is."""

    first_move: Ints
    still_move: Ints
    move_cost: Floats
    #: For each move, its change to every slack, as `blocks` rows of lanes.
    effect: Floats
    blocks: int
    #: Genes x some genes that are near it in the network.
    neighbours: Ints


@inlined
def _random(state: Ints) -> float:
    """Return a uniform number in (0, 1), by a 64-bit linear congruence. Each walk owns its state."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float((np.int64(state[0] >> np.uint64(11)) + 0.5) * 2.0**-53)


def compile_walk() -> None:
    """Take a walk of no steps, so that compiling is over before a clock starts."""
    none, state = np.zeros(1, dtype=int), np.zeros(1, dtype=np.uint64)
    walk(
        Sensitivities(none, none, np.zeros(1), rows(0), 0, none[None]),
        rows(0),
        none,
        state,
        0,
        1.0,
        1.0,
        1,
        0.0,
        none[None],
    )


@compiled
def walk(
    table: Sensitivities,
    slack: Floats,
    at: Ints,
    random: Ints,
    steps: int,
    temperature: float,
    penalty: float,
    radius: int,
    cost_to_beat: float,
    found: Ints,
) -> tuple[int, float, float]:
    """Walk from the design at which the table was taken, changing no more than `radius` genes at a time.

    `slack` and `at`, each gene's move, are kept up to date. Each feasible design that is cheaper than
    all before goes into `found`, round and round. Costs are relative to that design.
    Return how many were found, the steered penalty, and the shortfall at the end.
    """
    first, still, effect, blocks = table.first_move, table.still_move, table.effect, table.blocks
    genes, cost, changed, feasible, count = len(still), 0.0, 0, 0, 0
    total = splat(0.0)
    for block in range(blocks):
        total -= smaller(load(slack, block), 0.0)
    shortfall = lane_sum(total)
    for step in range(1, steps + 1):
        feasible += shortfall == 0
        if step % _STEER_EVERY == 0:
            penalty *= 1 + _STEER * (_FEASIBLE_SHARE - feasible / _STEER_EVERY)
            feasible = 0
        one = other = uintp(_random(random) * genes)
        direction = 1 if _random(random) < 0.5 else -1
        old = at[one]
        new = old + direction * (2 if _random(random) < _LEAP_SHARE else 1)
        if not first[one] <= new < first[one + uintp(1)]:
            continue
        other_old = other_new = still[one]
        if _random(random) < _PAIR_SHARE:
            if _random(random) < _NEIGHBOUR_SHARE:
                other = uintp(table.neighbours[one, uintp(_random(random) * table.neighbours.shape[1])])
            else:
                other = uintp(_random(random) * genes)
            other_old = at[other]
            other_new = other_old - direction * (2 if _random(random) < _LEAP_SHARE else 1)
            if other == one or not first[other] <= other_new < first[other + uintp(1)]:
                continue
        more = (new != still[one]) - (old != still[one]) + (other_new != still[other]) - (other_old != still[other])
        dearer = table.move_cost[new] - table.move_cost[old] + table.move_cost[other_new] - table.move_cost[other_old]
        allowance = penalty * shortfall - temperature * math.log(_random(random)) - dearer
        if allowance < 0 or changed + more > radius:
            continue
        total = splat(0.0)
        for block in range(blocks):
            change = load(effect, new * blocks + block) - load(effect, old * blocks + block)
            change += load(effect, other_new * blocks + block) - load(effect, other_old * blocks + block)
            trial = load(slack, block) + change
            store(slack, blocks + block, trial)
            total -= smaller(trial, 0.0)
        if penalty * lane_sum(total) > allowance:
            continue
        for block in range(blocks):
            store(slack, block, load(slack, blocks + block))
        at[other], at[one] = other_new, new
        shortfall, cost, changed = lane_sum(total), cost + dearer, changed + more
        if shortfall == 0 and cost < cost_to_beat:
            for gene in range(genes):
                found[count % len(found), gene] = at[gene]
            cost_to_beat, count = cost - 1e-9 * temperature, count + 1
    return count, penalty, shortfall
