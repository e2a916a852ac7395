"""Branch pipes that carry too little for their minimum velocity, whatever their size."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.catalog import Catalog
from epanet_opt.decisions.chambers import branches_of
from epanet_opt.decisions.study import Study
from epanet_opt.errors import listing
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status, bore_area_m2, demands_at, peak_time_s
from epanet_opt.network.graph import Tree, tree_flows_m3_s
from epanet_opt.problem.limits import Limits
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: An excused pipe must reach this share of its velocity in the smallest size, which no other size does.
_EXCUSED_SHARE = 0.999
#: EPANET finds velocities up to about this in a pipe that carries nothing.
_STILL_M_S = 1e-3


def with_slow_pipes(study: Study) -> Study:
    """Note them; and with `excuse_slow_pipes`, ask of each only what its smallest size gives."""
    network, own, menu = study.network, study.conditions[0], study.menu
    if own.name or not own.limits.min_velocity_m_s.any():
        return study
    tree, time_s = branches_of(study), own.scenario.time_s if own.scenario else peak_time_s(network)
    flow_m3_s = abs(tree_flows_m3_s(network, tree, demands_at(network, time_s)))[: network.n_pipes]
    leaks = (network.emitter_m3_s > 0) | (may_have_outlet(network) & (network.options.pressure_driven is None))
    is_known = (
        np.isin(np.arange(network.n_pipes), tree.link)
        & (tree_flows_m3_s(network, tree, 1.0 * leaks) == 0)[: network.n_pipes]
    )
    smallest_m, is_open = network.diameter_m.copy(), network.status[: network.n_pipes] != Status.CLOSED
    smallest_m[menu.pipe] = menu.narrowest_m
    may_stand = (network.link_kind[: network.n_pipes] == LinkKind.CHECK_VALVE) | np.isin(
        np.arange(network.n_pipes), study.removable_pipes
    )
    is_open[study.waiting_pipes] = True
    is_open[np.intersect1d(study.switched_links, np.arange(network.n_pipes))] = False
    fastest_m_s = flow_m3_s / bore_area_m2(smallest_m.clip(min=PLACEHOLDER_DIAMETER_M))
    is_slow = (
        is_known
        & is_open
        & ~(may_stand & (flow_m3_s == 0))
        & (fastest_m_s < own.limits.min_velocity_m_s * _EXCUSED_SHARE)
    )
    study = replace(study, slow_m_s=dict(zip(np.flatnonzero(is_slow).tolist(), fastest_m_s[is_slow].tolist())))
    is_near = is_known & (fastest_m_s < own.limits.min_velocity_m_s)
    return _excused(study, tree, is_near, smallest_m, fastest_m_s) if study.problem.excuse_slow_pipes else study


def _excused(study: Study, tree: Tree, is_near: Bools, smallest_m: Floats, fastest_m_s: Floats) -> Study:
    """A pipe that is not slow in some loading case, such as a fire, may need a larger size, so has no minimum."""
    own, area_m2 = study.conditions[0], bore_area_m2(smallest_m.clip(min=PLACEHOLDER_DIAMETER_M))
    is_loaded = is_near & (_most_in_cases_m3_s(study, tree) >= own.limits.min_velocity_m_s * area_m2)
    asked_m_s = fastest_m_s * (smallest_m / _widest_of_that_size_m(study.catalog, smallest_m)) ** 2
    asked_m_s *= _EXCUSED_SHARE * (asked_m_s > _STILL_M_S) * ~is_loaded

    def eased(limits: Limits) -> Limits:
        least_m_s = np.minimum(limits.min_velocity_m_s, np.where(is_near, asked_m_s, np.inf))
        return replace(limits, min_velocity_m_s=least_m_s)

    loaded = {pipe: speed for pipe, speed in study.slow_m_s.items() if is_loaded[pipe]}
    own = replace(own, limits=eased(own.limits), wanted=own.wanted and eased(own.wanted))
    smallest = {pipe: speed for pipe, speed in study.slow_m_s.items() if pipe not in loaded}
    warnings = (*study.warnings, *_on_excused(study.network, smallest, loaded))
    return replace(study, conditions=(own, *study.conditions[1:]), warnings=warnings, slow_m_s=smallest)


def _most_in_cases_m3_s(study: Study, tree: Tree) -> Floats:
    network, usual_m3_s = study.network, cache(partial(demands_at, study.network))
    most_m3_s = np.zeros(network.n_links)
    for case in (each.scenario for each in study.conditions[1:] if each.scenario):
        most_m3_s = np.maximum(most_m3_s, abs(tree_flows_m3_s(network, tree, case.demands(usual_m3_s(case.time_s)))))
    return most_m3_s[: network.n_pipes]


def _on_excused(network: Network, smallest: Mapping[int, float], loaded: Mapping[int, float]) -> Iterator[str]:
    if names := in_words(network, smallest):
        yield say("These pipes are excused from the minimum velocity, at their smallest size: {names}.", names=names)
    if names := in_words(network, loaded):
        yield say(
            "These pipes are excused from the minimum velocity, at any size that the loading cases need: {names}.",
            names=names,
        )


def _widest_of_that_size_m(catalog: Catalog, bore_m: Floats) -> Floats:
    """The classes of one outside diameter are one size here, or a slow pipe would need the thickest wall."""
    outside_m = (catalog.diameter_m + 2 * catalog.wall_m).round(5)
    widest_m = np.where(outside_m[:, None] == outside_m, catalog.diameter_m, 0).max(axis=1)
    found_m = np.where(bore_m[:, None] == catalog.diameter_m, widest_m, 0).max(axis=1)
    return np.asarray(np.maximum(found_m, bore_m.clip(min=PLACEHOLDER_DIAMETER_M)))


def in_words(network: Network, slow_m_s: Mapping[int, float]) -> str:
    return listing(
        (f"{network.link_ids[x]} (" + network.units.show(speed, "velocity") + ")" for x, speed in slow_m_s.items()),
        20,
    )
