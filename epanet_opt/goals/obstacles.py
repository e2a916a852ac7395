"""Limits that no size seems able to mend: noticing them before the search, and naming their cause."""

from collections.abc import Iterator

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.catalogs.catalog import SAME_SIZE
from epanet_opt.decisions.study import Study
from epanet_opt.errors import listing
from epanet_opt.evaluation.evaluator import UNSOLVED, Evaluator
from epanet_opt.language import say
from epanet_opt.limits.timeline import EMPTY_M
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import feeding_path
from epanet_opt.problem.added import added_chambers
from epanet_opt.problem.limits import Check
from epanet_opt.search.hopeless import has_stubborn_limit
from epanet_opt.verification.verdict import Finding, Verdict

#: Designs tried, from all the smallest sizes to all the largest.
_PROBES = 32
_IN_CONFLICT = say(". It is offered sizes that do better, so another limit, case or rule is likely to rule those out.")


def is_beyond_sizes(evaluator: Evaluator) -> bool:
    """Whether some limit is broken by designs of every kind, and by about as much in all that come nearest."""
    top, rng = evaluator.subproblem.menu.count - 1, np.random.default_rng(0)
    # Half are near the largest, since most limits are best met there.
    middle = np.append(np.linspace(0, 1, _PROBES // 2), np.ones(_PROBES // 2))[:, None] * top
    probes = (middle + rng.integers(-1, 2, middle.shape)).round().clip(0, top).astype(int)
    probes[[0, -2, -1]] = 0 * top, evaluator.subproblem.study.nearest_to_existing(), top
    scores = evaluator.evaluate(probes, slack=True)
    return has_stubborn_limit(scores.slack_m[scores.violation < UNSOLVED])


def name_cause(study: Study, verdict: Verdict) -> str | None:
    """Say what stands behind the worst violation of a design that has come as near as sizes can."""
    if not verdict.shortfalls:
        return None
    worst = verdict.shortfalls[0]
    network = worst.moment.run.network
    menu, has_choice = study.menu, study.menu.count[study.menu.gene] > 1
    is_sized = np.isin(verdict.written.parent_pipe, [*menu.pipe[has_choice], *menu.twin[has_choice]])
    narrower, wider = _has_other_sizes(study, verdict)
    if worst.check == Check.CUT_OFF:
        return _empty_tanks(worst)
    if worst.check <= Check.MAX_PRESSURE:
        is_sized = np.pad(is_sized, (0, network.n_links - network.n_pipes))
        short = worst.check == Check.MIN_PRESSURE and (_empty_tanks(worst) or _held_small(study, verdict))
        return short or _on_the_way(worst, is_sized, wider)
    name, flow = network.link_ids[worst.element], abs(worst.moment.run.flow_m3_s[worst.moment.row, worst.element])
    carries = say("Pipe {name} carries {flow}", name=name, flow=network.units.show(flow, "flow"))
    if not is_sized[worst.element]:
        return say("{carries}, and is not among the pipes to size.", carries=carries)
    if (narrower if worst.check == Check.MIN_VELOCITY else wider)[worst.element]:
        return carries + _IN_CONFLICT
    return carries + (
        say(". Offer it a narrower product.")
        if worst.check == Check.MIN_VELOCITY
        else say(". Offer it a wider product.")
    )


def _has_other_sizes(study: Study, verdict: Verdict) -> tuple[Bools, Bools]:
    """By pipe of the written file: whether it is offered a narrower size, and a wider one."""
    menu, parent, laid_m = study.menu, verdict.written.parent_pipe, verdict.written.network.diameter_m
    least_m, most_m = np.full(study.network.n_pipes, np.inf), np.zeros(study.network.n_pipes)
    least_m[menu.pipe] = menu.narrowest_m
    most_m[menu.pipe] = menu.diameter_m.max(axis=1)
    return least_m[parent] < laid_m * (1 - SAME_SIZE), most_m[parent] > laid_m * (1 + SAME_SIZE)


def without_demand(study: Study, verdict: Verdict) -> Iterator[str]:
    """Yield a way out, if all that is short of pressure draws no water."""
    short = [x.element for x in verdict.shortfalls if x.check == Check.MIN_PRESSURE]
    network, problem = verdict.written.network, study.problem
    is_general = not (problem.demand_nodes_only or problem.cases or problem.limits)
    if short and is_general and not network.has_consumer[short].any():
        names = listing(network.node_ids[node] for node in short)
        yield say(
            "{names} has no demand. To free such junctions from min_pressure, give demand_nodes_only.", names=names
        )


def _empty_tanks(worst: Finding) -> str | None:
    run = worst.moment.run
    levels = zip(run.network.tanks, run.network.tank_ids, run.tank_level_m[worst.moment.row])
    empty = [name for tank, name, level_m in levels if level_m < tank.min_level_m + EMPTY_M]
    return (
        say("Tank {names} is empty by then: the model takes more from it than it gets.", names=listing(empty))
        if empty
        else None
    )


def _held_small(study: Study, verdict: Verdict) -> str | None:
    """Name the excused pipes on the way to the worst junction, if they lose what it lacks."""
    if not study.problem.excuse_slow_pipes:
        return None
    worst, parent = verdict.shortfalls[0], verdict.written.parent_pipe
    run, row = worst.moment.run, worst.moment.row
    nodes, links = feeding_path(run.network, np.nan_to_num(run.flow_m3_s[row]), worst.element)
    lost_m = dict(zip(links, -np.diff(run.head_m[row, nodes])))
    held = [x for x in links if x < run.network.n_pipes and parent[x] in study.slow_m_s]
    if sum(lost_m[x] for x in held) < -worst.slack_m:
        return None
    return say(
        "excuse_slow_pipes holds {names} to the smallest size, which loses too much. Leave that size out for them, "
        "with a min_diameter.",
        names=listing(run.network.link_ids[x] for x in held),
    )


def _on_the_way(worst: Finding, is_sized: Bools, may_be_wider: Bools) -> str | None:
    """Follow the water to a node, and name what decides its head."""
    run, row = worst.moment.run, worst.moment.row
    network, head_m = run.network, run.head_m[row]
    nodes, links = feeding_path(network, np.nan_to_num(run.flow_m3_s[row]), worst.element)
    if not links or nodes[0] < network.n_junctions:
        return None
    show, target, kinds = network.units.show, network.node_ids[worst.element], network.link_kind[links]
    loss_m = np.where(is_sized[links], 0.0, -np.diff(head_m[nodes]))
    if (held := np.flatnonzero((kinds == LinkKind.PRV) & (run.status[row, links] == Status.ACTIVE))).size:
        if links[held[-1]] in added_chambers(network):
            node = network.node_ids[network.start_node[links[held[-1]]]]
            return say("The head at {target} is set by the chamber at {node}.", target=target, node=node)
        return say(
            "The head at {target} is set by {called}. Change its setting.",
            target=target,
            called=_called(network, links[held[-1]]),
        )
    if worst.check == Check.MIN_PRESSURE and loss_m.clip(min=0).sum() > -worst.slack_m:
        link, lost = _called(network, links[loss_m.argmax()]), show(loss_m.max(), "length")
        return say(
            "On the way to {target}, {link} loses {lost}, and is not among the pipes to size.",
            target=target,
            link=link,
            lost=lost,
        )
    sized_m = np.where(is_sized[links], -np.diff(head_m[nodes]), 0.0)
    if worst.check == Check.MIN_PRESSURE and (loss_m + sized_m).clip(min=0).sum() > -worst.slack_m:
        link, lost = _called(network, pipe := links[sized_m.argmax()]), show(sized_m.max(), "length")
        if pipe < network.n_pipes and may_be_wider[pipe]:
            return (
                say("On the way to {target}, {link} loses {lost}", target=target, link=link, lost=lost) + _IN_CONFLICT
            )
        return say(
            "On the way to {target}, {link} still loses {lost}. Offer it a wider product, or a parallel main.",
            target=target,
            link=link,
            lost=lost,
        )
    pumps = [_called(network, link) for link in np.array(links)[kinds == LinkKind.PUMP]]
    source = say(
        "{node}, at a head of {length}", node=network.node_ids[nodes[0]], length=show(head_m[nodes[0]], "length")
    )
    return (
        say(
            "{target}, at an elevation of {length}, is fed from {source}",
            target=target,
            length=show(network.elevation_m[worst.element], "length"),
            source=source,
        )
        + say(", through {names}", names=listing(pumps)) * bool(pumps)
        + (
            say(". That is too little head for its limit.")
            if worst.check == Check.MIN_PRESSURE
            else say(". That is too much head for its limit.")
        )
    )


def _called(network: Network, link: int) -> str:
    kind = LinkKind(network.link_kind[link])
    word = kind.name if kind > LinkKind.PUMP else say("pump") if kind == LinkKind.PUMP else say("pipe")
    return word + f" {network.link_ids[link]}"
