"""From the shares of a linear programme to pipes that can be laid."""

import math
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.proposers.linear.model import LinearModel, Settings, Step
from epanet_opt.proposers.linear.options import SplitSizes
from epanet_opt.search.allowance import Allowance

_MOST_PASSES = 20
#: Lengths are set out to this.
_LENGTH_STEP_M = 0.01


def unsplittable(subproblem: Subproblem) -> Bools:
    """By gene: a group, a parallel main or a pipe that may be left out takes one option whole."""
    menu = subproblem.menu
    awkward = (menu.twin != NO_TWIN) | np.isin(
        menu.pipe, [*subproblem.study.waiting_pipes, *subproblem.study.removable_pipes]
    )
    whole: Bools = (np.bincount(menu.gene) > 1) | (np.bincount(menu.gene, awkward) > 0)
    if subproblem.study.problem.max_works is not None:  # Part of a work would count as only part of one.
        whole |= subproblem.study.works_by_gene.min(axis=1) == 0
    return whole


def _least_share(subproblem: Subproblem) -> Floats:
    least_m = subproblem.network.units.to_si(
        subproblem.study.problem.sizing.min_segment, "length", "sizing.min_segment"
    )
    return (
        max(least_m, _LENGTH_STEP_M)
        / subproblem.network.length_m[subproblem.menu.pipe[subproblem.menu.first_site], None]
    )


def lengthen_segments(
    subproblem: Subproblem,
    model: LinearModel,
    about: SplitSizes,
    states: list[State],
    step: Step,
    settings: Settings,
    allowance: Allowance,
) -> Step:
    """Take a step again until no segment is too short: a short smaller size goes, a short larger one grows."""
    least, options = _least_share(subproblem), np.arange(subproblem.menu.cost.shape[1])
    allowed = (subproblem.menu.is_option if settings.allowed is None else settings.allowed).copy()
    floor = np.zeros(allowed.shape)
    for _ in range(_MOST_PASSES):
        shares = step.sizes.shares
        short = (shares > 0) & (shares < np.minimum(least, 1) * (1 - 1e-6))
        if not short.any():
            break
        largest = np.where(shares > 0, options, -1).max(axis=1, keepdims=True)
        allowed &= options > np.where(short & (options < largest), options, -1).max(axis=1, keepdims=True)
        grows = short & (options == largest)
        floor = np.where(grows.any(axis=1, keepdims=True), grows * np.where(2 * least > 1, 1.0, least), floor * allowed)
        again = model.step(
            about,
            states,
            replace(settings, allowed=allowed, least_share=floor),
            basis=step.basis,
            seconds=max(allowance.seconds_left, 5),
        )
        if again is None:
            break
        step = again
    return step


def to_design(subproblem: Subproblem, sizes: SplitSizes, flow_m3_s: Floats) -> Design:
    """Set out the segments, the larger size upstream. Rounding, and any segment still too short, favour it."""
    menu, least = subproblem.menu, _least_share(subproblem)
    choices, segments = sizes.shares.argmax(axis=1), {}
    for gene in np.flatnonzero((sizes.shares > 0).sum(axis=1) > 1):
        site = int(menu.first_site[gene])
        length_m = float(subproblem.network.length_m[menu.pipe[site]])
        least_m, laid_m, parts = least[gene, 0] * length_m, 0.0, []
        options = np.flatnonzero(sizes.shares[gene])[::-1]
        for option, upto in zip(options.tolist(), np.cumsum(sizes.shares[gene, options])):
            end_m = _round_up(max(upto * length_m, laid_m + least_m), _LENGTH_STEP_M)
            end_m = length_m if length_m - end_m < least_m - 2 * _LENGTH_STEP_M or end_m >= length_m else end_m
            if end_m > laid_m:
                parts.append((option, round(end_m - laid_m, 9)))
            laid_m = end_m
        choices[gene] = parts[0][0]
        if len(parts) > 1:
            segments[site] = tuple(parts if flow_m3_s[menu.pipe[site]] >= 0 else parts[::-1])
    return Design(choices, segments, subproblem.study.rounded_lift_m(sizes.lift_m))


def _round_up(value: float, step: float) -> float:
    return round(math.ceil(value / step - 1e-7) * step, 9)
