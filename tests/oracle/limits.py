"""The margin of every limit in one state."""

from math import inf, pi
from typing import NamedTuple

from oracle.baseline import Span
from oracle.states import mean

EMPTY = Span(0.0001, 0.002)  # m above the lowest level; EPANET's steps of whole seconds stop a tank near it


class Margin(NamedTuple):
    """What is to spare, in m or m/s, on the kindest and on the hardest reading of the manual."""

    limit: str
    element: str
    lenient: float
    strict: float


def margins(problem, baseline, layout, state):
    for node in state.cut_off:
        yield Margin("cut_off", node, -inf, -inf)
    yield from _junctions(problem, baseline, layout.network, state)
    for name in set(layout.chambers) & state.joined:
        pressure = state.heads[name] - layout.network.nodes[name].elevation
        yield Margin("min_pressure", name, pressure, pressure)
    yield from _pipes(problem, layout, state)
    if not state.case:
        yield from _tanks(problem, baseline, layout.network, state)


def pipe_states(layout, state):
    """Yield the name, link, velocity and head loss of each pipe or segment that passes water, or could."""
    for segments in layout.mains():
        if all(name in state.flows for name in segments):
            for name in segments:
                link = layout.network.links[name]
                if link.start in state.joined:
                    velocity = abs(state.flows[name]) / (pi / 4 * link.diameter**2)
                    yield name, link, velocity, abs(state.heads[link.start] - state.heads[link.end])


def is_demand_node(problem, state, name):
    return problem.network.nodes[name].demand > 0 or state.demands[name] > 0


def draws_water(problem, state, name):
    """An emitter is a consumer too, unless the emitters are leaks: then every junction with a demand has one."""
    with_demand = [node for node in problem.network.nodes.values() if node.demand > 0]
    are_leaks = with_demand and all(node.emitter for node in with_demand)
    return is_demand_node(problem, state, name) or bool(problem.network.nodes[name].emitter and not are_leaks)


def _stated(problem, baseline, network, state, name):
    """Return a junction's least and most pressure, and whether that least was stated rather than a floor."""
    case, elevation, draws = state.case, network.nodes[name].elevation, draws_water(problem, state, name)
    least, most, is_stated = Span(-inf, -inf), inf, False
    if problem.demand_nodes_only and not draws:
        least = baseline.floors[name]
    layers = [(problem.limits, False), (problem.rows.get(name, {}), True)]
    if case:
        layers += [(case.limits, False), (case.shared_rows.get(name, {}), True), (case.rows.get(name, {}), True)]
    for given, by_name in layers:
        low = given["min_head"] - elevation if "min_head" in given else given.get("min_pressure")
        most = given["max_head"] - elevation if "max_head" in given else given.get("max_pressure", most)
        if low is not None and (by_name or draws or not problem.demand_nodes_only):
            least, is_stated = Span(low, low), True
        elif low is not None:
            # A case's minimum replaces a row's "at every node", yet this one is held only to its floor.
            floor = baseline.floors[name]
            least, is_stated = Span(min(floor.lenient, least.lenient), max(floor.strict, least.strict)), False
    return least, most, is_stated


def _junctions(problem, baseline, network, state):
    stated = {name: _stated(problem, baseline, network, state, name) for name in problem.network.nodes_of("junction")}
    for name, (least, most, is_stated) in stated.items():
        if name not in state.joined:
            continue
        if name == state.hydrant and not is_stated:
            usual = min((low.strict for low, _, given in stated.values() if given), default=0)
            least = Span(usual, usual) if usual < most else Span(0, 0)
        if state.outage and name in state.case.each_out[state.outage]:  # fed by a parallel main
            least = Span(-inf, 0 if problem.demand_nodes_only else -inf)
        pressure = state.heads[name] - network.nodes[name].elevation
        yield Margin("min_pressure", name, pressure - least.lenient, pressure - least.strict)
        yield Margin("max_pressure", name, most - pressure, most - pressure)
        if network.required_pressure and is_demand_node(problem, state, name):
            spare = pressure - network.required_pressure
            yield Margin("required_pressure", name, spare if state.demands[name] > 0 else inf, spare)


def _pipes(problem, layout, state):
    limits = dict(problem.limits)
    if state.case or state.time != layout.network.peak():
        limits.pop("min_velocity", None)
    limits |= state.case.limits if state.case else {}
    if limits.keys() & {"min_velocity", "max_velocity", "max_head_loss"}:
        for name, link, velocity, loss in pipe_states(layout, state):
            for limit, spare in (
                ("min_velocity", velocity - limits.get("min_velocity", -inf)),
                ("max_velocity", limits.get("max_velocity", inf) - velocity),
                ("max_head_loss", limits.get("max_head_loss", inf) * link.length - loss),
            ):
                yield Margin(limit, name, spare, spare)


def _tanks(problem, baseline, network, state):
    for name, final in baseline.final_levels.items():
        tank, before = network.nodes[name], baseline.lowest_levels[name]
        level, bottom = state.heads[name] - tank.elevation, tank.levels[1]
        if before.strict > bottom + EMPTY.lenient:
            surely_empty = level < bottom + EMPTY.lenient and before.lenient > bottom + EMPTY.strict
            yield Margin("tank_empty", name, -inf if surely_empty else inf, level - bottom - EMPTY.strict)
        if state.time >= network.duration:
            level += problem.tank_tolerance
            yield Margin("tank_level", name, level - final.lenient, level - final.strict)


def deliveries(baseline, network, states):
    """Yield the margins of a whole run, counting 10 l/s as a metre."""
    for name, least in baseline.deliveries.items():
        received = mean(network, states, lambda state, name=name: state.inflows[name])
        yield Margin("delivery", name, 100 * (received - least.lenient), 100 * (received - least.strict))
