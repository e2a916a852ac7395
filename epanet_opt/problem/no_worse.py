"""`no_worse`: a limit that the original already breaks is held at the original's value."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.epanet import Run, simulate_original, solve_scenarios
from epanet_opt.inp.variations import as_laid
from epanet_opt.network import Network, demands_at, is_passing, peak_time_s
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.added import later_parts
from epanet_opt.problem.conditions import FLOOR_ALLOWANCE_M
from epanet_opt.problem.limits import METRES_PER_M_S, Condition, Limits, with_full_demand


def held_to_the_original(network: Network, conditions: list[Condition], earlier: Network) -> list[Condition]:
    """Each condition is compared with the same one in `earlier`, less its placeholders and what only they feed."""
    laid, unserved = as_laid(earlier)
    node = np.array([laid.node_index.get(name, -1) for name in network.node_ids[: network.n_junctions]])
    pipe = np.array([laid.link_index.get(name, -1) for name in network.pipe_ids])
    for first, name in enumerate(network.pipe_ids):
        pipe[later_parts(network, name)] = pipe[first]
    held = []
    for condition, (run, rows) in zip(conditions, _runs(network, conditions, laid, unserved)):
        scenario = condition.scenario
        demand_m3_s = scenario.demands(demands_at(network, scenario.time_s)) if scenario else 1.0 * network.has_demand
        stated = with_full_demand(network, condition.limits, demand_m3_s)
        limits = _loosened(network, stated, _extremes(run, rows[run.converged[rows]]), node, pipe)
        held.append(replace(condition, limits=limits, wanted=condition.limits))
    return held


def _runs(network: Network, conditions: list[Condition], laid: Network, unserved: Ints) -> Iterator[tuple[Run, Ints]]:
    def served(scenario: Scenario) -> Scenario:
        moved = scenario.moved(network, laid)
        given, extra = (
            tuple(x for x in flows if x[0] not in unserved) for flows in (moved.demand_m3_s, moved.extra_m3_s)
        )
        return replace(moved, demand_m3_s=given, extra_m3_s=extra)

    scenarios = [served(condition.scenario) for condition in conditions if condition.scenario]
    if conditions[0].scenario is None:
        run = simulate_original(laid)
        yield run, np.arange(len(run.time_s))
    if scenarios:
        run = solve_scenarios(laid, scenarios)
        yield from ((run, np.array([row])) for row in range(len(scenarios)))


def _extremes(run: Run, rows: Ints) -> list[Floats]:
    """Return the values at their worst, in the order of `Limits`, but with loss by the metre. NaN is not known."""
    network, head_m = run.network, run.fed_head_m[rows]
    pipes = slice(network.n_pipes)
    loss_m = abs(head_m[:, network.start_node[pipes]] - head_m[:, network.end_node[pipes]])
    idle = np.where(is_passing(run.status[rows, pipes]), 0 * loss_m, np.nan)
    speed_m_s = run.velocity_m_s[rows] + idle
    at_peak = speed_m_s[np.argsort(abs(run.time_s[rows] - peak_time_s(network)), kind="stable")[:1]]
    least, most = np.fmin.reduce, np.fmax.reduce
    kinds = (
        (least, head_m),
        (most, head_m),
        (least, at_peak),
        (most, speed_m_s),
        (most, loss_m / network.length_m + idle),
    )
    return [np.append(worst(values, axis=0, initial=np.nan), np.nan) for worst, values in kinds]


def _loosened(network: Network, stated: Limits, seen: list[Floats], node: Ints, pipe: Ints) -> Limits:
    low_m, high_m, slow_m_s, fast_m_s, gradient = seen
    room_m, room_m_s = FLOOR_ALLOWANCE_M, FLOOR_ALLOWANCE_M / METRES_PER_M_S

    def loosened(limit: Floats, value: Floats, room: float) -> Floats:
        """`room` is negative for a minimum."""
        is_broken = (value - limit) * room > 0
        return np.where(is_broken, value + room, limit) if is_broken.any() else limit

    return Limits(
        loosened(stated.min_head_m, low_m[node], -room_m),
        loosened(stated.max_head_m, high_m[node], room_m),
        loosened(stated.min_velocity_m_s, slow_m_s[pipe], -room_m_s),
        loosened(stated.max_velocity_m_s, fast_m_s[pipe], room_m_s),
        loosened(stated.max_loss_m, gradient[pipe] * network.length_m, room_m),
        needs_full_demand=False,
    )
