"""Plain reasons for which no design can hold. docs/methods.md has the same list."""

import numpy as np

from epanet_opt.decisions.slow_pipes import in_words
from epanet_opt.decisions.study import Study, with_every_pipe
from epanet_opt.errors import listing
from epanet_opt.evaluation.subproblem import Instant, Subproblem
from epanet_opt.language import say
from epanet_opt.network import LinkKind
from epanet_opt.network.isolation import out_of_reach, possible_directions
from epanet_opt.network.scenario import Scenario
from epanet_opt.proposers.features import has_given_classes
from epanet_opt.proposers.outcome import DOUBT_M

#: EPANET may leave a one-way link open against less than about this.
_CERTAIN_DEMAND_M3_S = 1e-5


def why_impossible(subproblem: Subproblem) -> str | None:
    """Say why no design can hold, where that is plain without a search."""
    study = subproblem.study
    if study.slow_m_s and not study.problem.excuse_slow_pipes and not study.problem.no_worse:
        return say(
            "even in their smallest size, these pipes are below the minimum velocity: {names}. To lay them so "
            "all the same, give excuse_slow_pipes = true",
            names=in_words(study.network, study.slow_m_s),
        )
    if len(over := study.over_static()) and not len(study.removable_pipes):
        remedy = "" if study.problem.break_pressure else say(". To have chambers placed, add [break_pressure]")
        names = listing(study.network.node_ids[node] for node in over)
        return say("the static pressure at {names} is above the limit{remedy}", names=names, remedy=remedy)
    if study.menu.under_rated.any() and has_given_classes(study):
        names = listing(study.network.link_ids[pipe] for pipe in study.menu.pipe[study.menu.under_rated])
        return say("no product allowed for pipes {names} has a class that covers the static pressure", names=names)
    works = study.counted_works.min(axis=1).sum()
    if (most := study.problem.max_works) is not None and works > most:
        return say(
            '{works:g} pipes cannot stay as they are, and max_works is {most}. Give them the action "keep"',
            works=works,
            most=most,
        )
    reasons = (test(study, instant) for test in (_out_of_reach, _above_every_source) for instant in subproblem.instants)
    return next(filter(None, reasons), None)


def _out_of_reach(study: Study, instant: Instant) -> str | None:
    network, demand_m3_s = with_every_pipe(study.network, study.specs), instant.loading.demand_m3_s
    scenario = study.conditions[instant.condition].scenario or Scenario()
    forwards, backwards = possible_directions(network, scenario.orders)
    forwards[list(scenario.closed)] = backwards[list(scenario.closed)] = False
    roots = [
        *np.flatnonzero((demand_m3_s < 0) | (network.emitter_m3_s > 0)).tolist(),
        *range(network.n_junctions, network.n_nodes),
    ]
    is_dry = out_of_reach(network, forwards, backwards, roots)
    starved = np.flatnonzero(is_dry[: network.n_junctions] & (demand_m3_s > _CERTAIN_DEMAND_M3_S))
    if not len(starved):
        return None
    border = np.flatnonzero(is_dry[network.start_node] != is_dry[network.end_node])
    return say(
        "no water can reach {names}{during}, because {links} is closed or points the other way",
        names=listing(network.node_ids[node] for node in starved),
        during=_during(instant),
        links=listing(network.link_ids[link] for link in border),
    ) + say(". To judge only the junctions that stay connected, list the link under each_out_of_service") * bool(
        np.isin(scenario.closed, border).any()
    )


def _above_every_source(study: Study, instant: Instant) -> str | None:
    network, loading = study.network, instant.loading
    adds_head = (
        np.isin(network.link_kind, (LinkKind.PUMP, LinkKind.PBV, LinkKind.GPV)).any() or network.emitter_m3_s.any()
    )
    # Later on, the level of a tank depends on the design.
    if adds_head or (loading.time_s and network.tanks) or (loading.demand_m3_s < 0).any():
        return None
    highest_m = loading.source_head_m.max() + (study.lift.most_m * study.lift.head_factor(0) if study.lift else 0)
    # A junction that draws nothing is not judged if it can be shut off.
    is_fixed = (network.link_kind == LinkKind.PIPE).all() and not (
        network.orders or network.tanks or len(study.removable_pipes)
    )
    too_high = (instant.limits.min_head_m > highest_m + DOUBT_M) & ((loading.demand_m3_s > 0) | is_fixed)
    names = listing(network.node_ids[node] for node in np.flatnonzero(too_high))
    return (
        say(
            "the minimum pressure at {names}{during} needs more head than any source has",
            names=names,
            during=_during(instant),
        )
        if names
        else None
    )


def _during(instant: Instant) -> str:
    return " (" + instant.name + ")" if instant.name else ""
