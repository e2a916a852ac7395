"""What the original model sets for a design: floors at the junctions without demand, the tanks' levels, and deliveries.

The manual can be read in more than one way here, so each figure is a Span over the readings.
"""

from copy import deepcopy
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from oracle.inp import inp_text
from oracle.network import PIPES, PLACEHOLDER, reach
from oracle.reading import read_network
from oracle.states import mean, simulation, states

LEAST_DELIVERY = 0.9e-5, 1.1e-5  # m³/s, either side of the manual's 0.01 l/s
ROUNDING = 0.0005  # m, which the manual takes off every floor


class Span(NamedTuple):
    lenient: float
    strict: float


@dataclass
class Baseline:
    floors: dict
    lowest_levels: dict
    final_levels: dict
    deliveries: dict


def baseline(problem, path):
    """`path` is a scratch file."""
    tanks = problem.network.nodes_of("tank") if problem.at is None and problem.network.duration else []
    junctions = problem.network.nodes_of("junction") if problem.demand_nodes_only else []
    floors, lowest, final = {n: [] for n in junctions}, {n: [] for n in tanks}, {n: [] for n in tanks}
    for text in _originals(problem) if tanks or junctions else ():
        path.unlink(missing_ok=True)
        path.write_text(text)
        network = read_network(path)
        steps, judged = list(simulation(network, path)), list(states(problem, network, path))
        ordinary = [state for state in judged if not state.case]
        for among in (steps, ordinary, judged, *([state] for state in judged if state.case)):
            for name in junctions:
                heads = [state.heads[name] for state in among if name in state.joined]
                least = min(heads, default=inf) - network.nodes[name].elevation
                is_inlet = any(link.kind == "PUMP" and link.start == name for link in network.links.values())
                floors[name].append(min(0, least - (is_inlet or least < -ROUNDING)) - ROUNDING)
                floors[name] += [-inf, 0] if any(state.doubt or state.cut_off for state in among) else []
        for name in tanks:
            levels = [state.heads[name] - network.nodes[name].elevation for state in steps]
            unknown = [-inf, inf] if any(state.doubt for state in steps) else []
            lowest[name] += [min(levels), *unknown]
            final[name] += [levels[-1], *unknown]
    if not _runs_as_it_is(problem.network):
        floors = {name: [-ROUNDING] for name in junctions}
    tables = floors, lowest, final, _deliveries(problem, path)
    return Baseline(*({name: Span(min(x), max(x)) for name, x in each.items()} for each in tables))


def _deliveries(problem, path):
    network = problem.network
    if len(network.nodes_of("reservoir", "tank")) < 2 or not _runs_as_it_is(network) or not problem.min_delivery:
        return {}
    path.unlink(missing_ok=True)
    path.write_text(next(iter(_originals(problem))))
    own, found = [state for state in states(problem, read_network(path), path) if not state.case], {}
    for name in network.nodes_of("reservoir", *["tank"] * (not network.duration)):
        received = mean(network, own, lambda state, name=name: state.inflows[name])
        share = received * problem.min_delivery
        least = min(share * 0.9999, share - 5e-7 * bool(network.links_of("FCV")))
        found[name] = [least if received > x else -inf for x in LEAST_DELIVERY]
        found[name] += [-inf, inf] if any(state.doubt or state.cut_off for state in own) else []
    return found


def _is_placeholder(link):
    return link.kind in PIPES and link.diameter < PLACEHOLDER


def _runs_as_it_is(network):
    real = [(link.start, link.end) for link in network.links.values() if not _is_placeholder(link)]
    fed = reach(network.nodes_of("reservoir", "tank"), real)
    return all(name in fed for name, node in network.nodes.items() if node.demand)


def _originals(problem):
    """Placeholders are closed if they can be. Else they get the largest bore, and perhaps its roughness, or opened."""
    largest, texts, closed = max(problem.catalog, key=lambda product: product.bore), [], deepcopy(problem.network)
    if _runs_as_it_is(closed):
        for link in filter(_is_placeholder, closed.links.values()):
            link.status = "closed"
        return [inp_text(closed)]
    for reading in ("as drawn", "laid", "laid, but for parallel mains"):
        network = deepcopy(problem.network)
        for pipe, rule in problem.sized.items():
            link = network.links[pipe]
            if link.diameter < PLACEHOLDER:
                link.diameter = largest.bore
                if reading != "as drawn":
                    link.roughness = largest.roughness or link.roughness
                    link.status = "closed" if rule.parallel_to and reading != "laid" else "open"
        texts.append(inp_text(network))
    return dict.fromkeys(texts)
