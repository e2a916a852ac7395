"""Pressure classes, judged on the written file."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import NO_PRODUCT, SAME_PRESSURE_M, Action
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.study import Study
from epanet_opt.limits.violation import Violation
from epanet_opt.network import LinkKind, Network
from epanet_opt.problem.static import static_heads_m, static_pressure_m
from epanet_opt.verification.verdict import Verdict

#: EPANET's heads at rest can exceed the static head by its own rounding.
_SOLVING_ERROR_M = 5e-4


def heads_at_rest_m(study: Study, network: Network) -> Floats:
    """By node of a written file."""
    scenarios = (x.scenario.moved(study.network, network) for x in study.conditions if x.scenario and x.scenario.orders)
    return static_heads_m(network, [order for scenario in scenarios for order in scenario.orders])


def pipe_pressures_m(study: Study, verdict: Verdict) -> tuple[Floats, Floats]:
    """By pipe of the study: the most that the written file puts on it at rest, and in any row of EPANET's runs."""
    written, network = verdict.written, verdict.written.network
    head_m = np.fmax.reduce([np.fmax.reduce(run.fed_head_m, axis=0) for run in verdict.runs], axis=0)
    ends = np.stack([network.start_node, network.end_node])[:, : network.n_pipes]
    static_m, working_m = np.zeros((2, study.network.n_pipes))
    np.maximum.at(static_m, written.parent_pipe, static_pressure_m(network, heads_at_rest_m(study, network)))
    np.fmax.at(working_m, written.parent_pipe, np.fmax.reduce((head_m - network.ground_m)[ends], axis=0))
    return static_m, working_m


def highest_pressures_m(study: Study, verdict: Verdict) -> Floats:
    """By pipe of the study: what its class must cover."""
    (static_m, working_m), menu = pipe_pressures_m(study, verdict), study.menu
    highest_m, paired = np.maximum(study.to_cover_m(static_m), working_m - _SOLVING_ERROR_M), menu.twin != NO_TWIN
    highest_m[menu.pipe[paired]] = np.maximum(highest_m[menu.pipe[paired]], highest_m[menu.twin[paired]])
    return np.asarray(highest_m)


def rerated(study: Study, design: Design, pressure_m: Floats) -> tuple[Study, Design]:
    """Return the same hydraulics in the cheapest products for these pressures; or, if there are none, as they were."""
    if np.allclose(pressure_m[study.menu.pipe], study.menu.static_m, rtol=0, atol=SAME_PRESSURE_M):
        return study, design
    rated = study.rated_for(pressure_m)
    choices = rated.menu.same_option(study.menu, design.choices)
    segments = {site: list(parts) for site, parts in design.segments.items()}
    for number in range(max(map(len, segments.values()), default=0)):
        nth = {site: parts[number] for site, parts in design.segments.items() if number < len(parts)}
        wanted, genes = design.choices.copy(), study.menu.gene[list(nth)]
        wanted[genes] = [option for option, _ in nth.values()]
        for site, option in zip(nth, rated.menu.same_option(study.menu, wanted)[genes].tolist()):
            segments[site][number] = option, nth[site][1]
    if (choices < 0).any() or any(option < 0 for parts in segments.values() for option, _ in parts):
        return study, design
    return rated, Design(choices, {site: tuple(parts) for site, parts in segments.items()}, design.lift_m)


def weak_pipes(study: Study, design: Design, pressure_m: Floats) -> Iterator[Violation]:
    menu, network = study.menu, study.network
    for site, chosen in enumerate(design.choices[menu.gene].tolist()):
        products = menu.product[site, [option for option, _ in design.segments.get(site, ((chosen, 0.0),))]]
        laid = products[(products != NO_PRODUCT) & (study.catalog.diameter_m[products] > 0)]
        rating_m, needed_m = study.catalog.rating_m[laid].min(initial=np.inf), pressure_m[menu.pipe[site]]
        if rating_m < needed_m - SAME_PRESSURE_M:
            pipe = (menu.twin if menu.action[site, chosen] == Action.PARALLEL else menu.pipe)[site]
            yield Violation("pressure_class", network.link_ids[pipe], "", float(needed_m), float(rating_m))


def may_exceed_static(study: Study) -> bool:
    """Whether flowing water can stand higher than water at rest: behind an inflow, or a PBV that adds head."""
    network = study.network
    given = (flow for x in study.conditions if x.scenario for _, flow in x.scenario.demand_m3_s)
    inflows = (network.demands.base_m3_s < 0).any() or min(chain([0.0], given, *network.patterns)) < 0
    return bool(inflows or network.emitter_m3_s.any() or (network.link_kind == LinkKind.PBV).any())
