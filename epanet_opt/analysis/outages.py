"""What each link's outage does: the demand that it cuts off, and the pressures that are left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.analysis.survey import AGREEMENT_M, AGREES, NOT_CHECKED, REPLACED, Survey
from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.network import LinkKind

#: Taking out the demand behind a one-way link can shut another, so a case is solved up to this often.
_MOST_PASSES = 4


@dataclass(frozen=True)
class Outage:
    link: int
    case: str
    #: The junctions with demand or inflow that are cut off. The rest is about the others, once those draw nothing.
    cut_off: tuple[int, ...]
    cut_off_m3_s: float
    #: None, NaN and None if there is no solution; the last two also if no junction with a minimum is left.
    nodes_short: int | None
    min_pressure_m: float
    lowest_node: int | None
    checked: str = NOT_CHECKED

    @property
    def rank(self) -> tuple[bool, float, int, float]:
        """The worst is the least."""
        lowest_m = np.nan_to_num(self.min_pressure_m)
        return self.nodes_short is not None, -self.cut_off_m3_s, -(self.nodes_short or 0), lowest_m


def survey_outages(survey: Survey, links: Sequence[int]) -> list[Outage]:
    every = np.array(links)
    found = [each for part in survey.batches(len(every), "Outages") for each in _ours(survey, every[part])]
    ranked = np.array(sorted(range(len(found)), key=lambda i: found[i].rank))
    # EPANET cannot close a check valve.
    sample = survey.to_check(ranked[survey.network.link_kind[every[ranked]] != LinkKind.CHECK_VALVE], 1)
    for i, theirs in zip(sample, _epanets(survey, [found[i] for i in sample]) if len(sample) else ()):
        ours = found[i]
        is_near = np.isclose(ours.min_pressure_m, theirs.min_pressure_m, 1e-4, AGREEMENT_M, equal_nan=True)
        agrees = is_near and (ours.cut_off, ours.nodes_short) == (theirs.cut_off, theirs.nodes_short)
        found[i] = replace(ours, checked=AGREES) if agrees else replace(theirs, checked=REPLACED)
    return found


def _ours(survey: Survey, links: Ints) -> list[Outage]:
    closed, draws = links[:, None] == np.arange(survey.network.n_links), survey.drawn_m3_s != 0
    is_dry, rows = survey.is_isolated(closed) & draws, np.arange(len(links))
    pressure_m = np.empty(is_dry.shape)
    for _ in range(_MOST_PASSES):
        pressure_m[rows] = survey.solve(np.where(is_dry[rows], 0.0, survey.demand_m3_s), closed[rows])[0]
        more = np.isinf(pressure_m) & draws & ~is_dry
        is_dry, rows = is_dry | more, np.flatnonzero(more.any(axis=1))
        if not len(rows):
            break
    return [_summed_up(survey, *each) for each in zip(links.tolist(), is_dry, pressure_m)]


def _epanets(survey: Survey, found: list[Outage]) -> list[Outage]:
    """EPANET would draw demand through a closed pipe, so what we found cut off is taken out for it too."""
    run = survey.in_epanet([survey.scenario.without_demand(x.cut_off).with_outage(x.link) for x in found])
    pressure_m = survey.pressures_in(run)
    is_dry = np.isinf(pressure_m) & (survey.drawn_m3_s != 0)
    for row, each in zip(is_dry, found):
        row[list(each.cut_off)] = True
    return [_summed_up(survey, *each) for each in zip((x.link for x in found), is_dry, pressure_m)]


def _summed_up(survey: Survey, link: int, is_dry: Bools, pressure_m: Floats) -> Outage:
    cut_off = tuple(np.flatnonzero(is_dry).tolist()), float(survey.drawn_m3_s[is_dry].clip(min=0).sum())
    if np.isnan(pressure_m).any():
        return Outage(link, survey.basis.name, *cut_off, None, np.nan, None)
    pressure_m = np.where(is_dry | np.isinf(survey.least_head_m), np.inf, pressure_m)
    short, node = int((survey.spare_m(pressure_m) < 0).sum()), int(pressure_m.argmin())
    lowest = (float(pressure_m[node]), node) if np.isfinite(pressure_m[node]) else (np.nan, None)
    return Outage(link, survey.basis.name, *cut_off, short, *lowest)
