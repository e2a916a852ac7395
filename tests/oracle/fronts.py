"""What the manual says of a front's table. A member is a row of it, as a dict."""

from itertools import permutations

HIGHER_IS_BETTER = {"resilience", "todini", "surplus"}


def losses(member, objectives):
    """Return a member's objectives, each with the sign that makes lower better."""
    return [-member[name] if name in HIGHER_IS_BETTER else member[name] for name in objectives]


def dominated(members, objectives):
    """Yield each pair of members of which the first is worse on some objective, and better on none."""
    for member, rival in permutations(members, 2):
        own, other = losses(member, objectives), losses(rival, objectives)
        if own != other and all(theirs <= ours for ours, theirs in zip(own, other)):
            yield member, rival


def knee_scores(members, objectives):
    """Return each member's sum of objectives, scaled to 0..1 over the front. The knee has the least."""
    scores = [0.0] * len(members)
    for column in zip(*(losses(member, objectives) for member in members)):
        span = max(column) - min(column)
        if span:
            scores = [score + (value - min(column)) / span for score, value in zip(scores, column)]
    return scores
