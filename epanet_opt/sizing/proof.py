"""The problems for which a bound or a proof may be claimed, and simple proofs that no design can hold.

docs/methods.md has the same list. Whatever is not on it is "not proven".
"""

import numpy as np

from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.slow_pipes import in_words
from epanet_opt.decisions.study import Study, with_every_pipe
from epanet_opt.errors import listing
from epanet_opt.evaluation.subproblem import Instant, Subproblem
from epanet_opt.language import say
from epanet_opt.network import LinkKind
from epanet_opt.network.isolation import out_of_reach, possible_directions
from epanet_opt.network.scenario import Scenario

#: With these, the heads at an instant have one solution, and our solver and EPANET both find it.
_SAFE_LINKS = (
    LinkKind.PIPE,
    LinkKind.CHECK_VALVE,
    LinkKind.PUMP,
    LinkKind.PRV,
    LinkKind.FCV,
    LinkKind.TCV,
    LinkKind.PCV,
)
#: A design that misses its limits by less than this on our solver might hold in EPANET.
DOUBT_M = 1e-3
#: EPANET may leave a one-way link open against less than about this.
_CERTAIN_DEMAND_M3_S = 1e-5


def has_given_instants(study: Study) -> bool:
    """Whether the levels, statuses and settings that each instant starts from are the same for any design."""
    network = study.network
    at_start = all(x.scenario and x.scenario.time_s == 0 for x in study.conditions)
    return at_start or not (network.tanks or network.has_rules or network.pressure_controls)


def is_provable(study: Study) -> bool:
    """Whether every design that holds in EPANET also meets the search's limits, at no more than its cost."""
    network = study.network
    return (
        has_given_instants(study)
        and study.tariff is None
        and not (study.has_deliveries and study.has_duration)
        and not network.pressure_controls
        and bool(np.isin(network.link_kind, _SAFE_LINKS).all())
        and not any(pump.power_kw for pump in network.pumps)
        and not np.isin([*study.waiting_pipes, *study.removable_pipes], study.switched_links).any()
        and _has_given_classes(study)
        and not (len(study.removable_pipes) and len(study.over_static()))
    )


def _has_given_classes(study: Study) -> bool:
    """Whether no pipe could have a lower static pressure for another's being left out."""
    network, menu = study.network, study.menu
    if not study.depends_on_pressure:
        return True
    has_one_head = network.n_nodes - network.n_junctions == 1 and (network.link_kind == LinkKind.PIPE).all()
    if has_one_head and len(study.removable_pipes) == len(menu.pipe) == menu.n_genes:
        return True  # A pipe has the source's head, or serves nothing and is better left out.
    left_out = np.concatenate([study.removable_pipes, menu.twin[menu.twin != NO_TWIN]])
    lifts_m = (0.0, study.lift.most_m) if study.lift else (0.0,)
    return not len(left_out) or all(
        (study.static_m(x) == study.static_m(x, left_out))[menu.pipe].all() for x in lifts_m
    )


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
    if study.menu.under_rated.any() and _has_given_classes(study):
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
