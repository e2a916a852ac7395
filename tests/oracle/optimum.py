"""Find the cheapest design that holds, by trying them all."""

from itertools import product
from math import inf
from typing import NamedTuple

from oracle.designs import build, menus
from oracle.judge import HOLDS, STATED
from oracle.network import Network
from oracle.prices import annual, head_cost

MENDED_BY_HEAD = {"min_pressure", "required_pressure", "tank_level", "tank_empty"}
HEAD_STEP = 0.02  # m


class Best(NamedTuple):
    cost: float
    network: Network | None


def cheapest(judge, below=inf):
    """Return the cheapest design under a cost, with no network if none holds.

    Its cost is an upper bound on the optimum: split pipes and undecided designs are passed over, and heads sampled.
    """
    problem, best = judge.problem, Best(below, None)

    def attempt(design, head):
        nonlocal best
        network = build(problem, design, head)
        verdict = judge.screen(network)
        assert not verdict.faults, verdict.faults
        if verdict.outcome == HOLDS:
            verdict = judge.verdict(judge.write(network))  # the file alone has the last word
        if verdict.outcome == HOLDS and verdict.cost[1] < best.cost:
            best = Best(verdict.cost[1], network)
        return bool(verdict.broken & MENDED_BY_HEAD)

    price = lambda design: annual(problem, sum(choice.price for choice in design))
    for design in sorted(product(*menus(problem)), key=price):
        if price(design) >= best.cost:
            break
        # The most head that could still pay is tried first, as most designs fall short even then.
        low, high = 0.0, _affordable_head(problem, best.cost - price(design)) if problem.pump else 0.0
        before = best
        if attempt(design, high) or not high or not attempt(design, low):
            continue
        # Until some head holds, this design may break a limit that no head mends, so it gets only a coarse look.
        while high - low > (problem.pump.max_head / 6 if best is before else HEAD_STEP):
            middle = (low + high) / 2
            low, high = (middle, high) if attempt(design, middle) else (low, middle)
    return best


def _affordable_head(problem, money):
    low, high = 0.0, problem.pump.max_head
    if head_cost(problem, high) < money:
        return high
    while high - low > HEAD_STEP:
        middle = (low + high) / 2
        low, high = (middle, high) if head_cost(problem, middle) < money else (low, middle)
    return low


def shortfalls(judge):
    """Return the cost and the shortfall of every design that plainly meets the limits which no budget lifts."""
    problem, found = judge.problem, []
    for design in product(*menus(problem)):
        verdict = judge.verdict(judge.write(build(problem, design)))
        if verdict.is_plain and verdict.cost and not verdict.broken - (set() if problem.no_worse else STATED):
            found.append((verdict.cost[1], sum(verdict.short.values())))
    return found
