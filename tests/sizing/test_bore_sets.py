"""The sets of bores that `max_sizes` is searched over."""

import itertools
import math

from hypothesis import given
from hypothesis import strategies as st

from epanet_opt.proposers.trees.bore_sets import Quotas, dropped_to, exchanged

EVERY = range(1, 10)


def members(quotas):
    parts = (itertools.combinations(bores, count) for bores, count in quotas.parts)
    return sorted(sum(each, ()) for each in itertools.product(*parts))


@given(most=st.integers(1, 5), data=st.data())
def test_dividing_loses_no_set_and_repeats_none(most, data):
    quotas = Quotas(((EVERY, most),))
    for _ in range(6):
        used = data.draw(st.sets(st.sampled_from(sorted(quotas.allowed))))
        parts = quotas.divided(used)
        assert bool(parts) != any(used <= set(each) for each in members(quotas))
        if parts:
            assert sorted(each for part in parts for each in members(part)) == members(quotas)
            quotas = data.draw(st.sampled_from(parts))


def rounding_up(bores):
    """Pipes that need at least these bores, and cost as much as the bore that they get."""
    laid = [min((x for x in bores if x >= least), default=math.inf) for least in (1, 1, 1, 3, 4, 4, 8)]
    return sum(laid), sorted(set(laid), key=laid.count, reverse=True)


def test_dropping_and_exchanging_reach_the_best_pair():
    assert min(itertools.combinations(EVERY, 2), key=lambda x: rounding_up(x)[0]) == (4, 8)
    assert dropped_to(2, frozenset(EVERY), rounding_up, lambda: True) == {4, 8}
    assert exchanged(frozenset({9}), 2, EVERY, rounding_up, lambda: True) == {4, 8}
    assert exchanged(frozenset({2, 9}), 2, EVERY, rounding_up, lambda: False) == {2, 9}
    assert dropped_to(2, frozenset(range(1, 8)), rounding_up, lambda: True) is None
