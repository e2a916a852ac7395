"""The highest pressure that a file can put on each pipe, which its class must cover."""

from math import inf

from oracle.network import PIPES


def highest_pressures(problem, layout, states):
    """Return it for each main, by the name of its first segment."""
    network, at_rest = layout.network, static_heads(problem, layout.network)
    found = {}
    for segments in layout.mains():
        # The junctions between segments do not count: they all take the pressure of the whole pipe.
        ends = [end for name in segments for end in (network.links[name].start, network.links[name].end)]
        ends = {end: _ground(network, end) for end in ends if ends.count(end) == 1}
        static = max(at_rest[end] for end in ends) - min(ends.values())
        working = [state.heads[end] - ends[end] for state in states for end in ends if end in state.joined]
        found[segments[0]] = max([max(static, 0) * problem.class_factor + problem.surge, *working])
    return found


def _ground(network, name):
    """A reservoir has no pressure of its own, whatever its pattern does."""
    node = network.nodes[name]
    if node.kind == "reservoir" and node.pattern:
        return node.elevation * max(network.patterns[node.pattern])
    return node.elevation


def static_heads(problem, network):
    passes = {name: [] for name in network.nodes}
    for name in network.links:
        for start, *rest in _passages(problem, network, name):
            passes[start].append(rest)
    best = {}

    def spread(node, head, pumped_from):
        if head > best.get((node, pumped_from), -inf):
            best[node, pumped_from] = head
            for onward, gain, cap in passes[node]:
                # A free surface holds its own level, whatever presses on it.
                if network.nodes[onward].kind == "junction" and not (gain and node in pumped_from):
                    spread(onward, min(head + gain, cap), pumped_from | {node} if gain else pumped_from)

    for name in network.nodes_of("reservoir", "tank"):
        node = network.nodes[name]
        factor = max(network.patterns[node.pattern]) if node.pattern else 1
        spread(name, node.elevation + node.levels[2] if node.levels else node.elevation * factor, frozenset())
    return {name: max((head for (node, _), head in best.items() if node == name), default=-inf) for name in passes}


def _passages(problem, network, name):
    """Return the ways in which head can pass a link, each as from, to, gain and cap."""
    link = network.links[name]
    orders = [link.status, *network.orders(name), *problem.orders(name), *network.patterns.get(link.pattern, ())]
    settings = [order for order in orders if not isinstance(order, str)]
    shut = ("closed", 0) if link.kind in (*PIPES, "PUMP") else ("closed",)
    if all(order in shut for order in orders):
        return []
    forwards = (link.start, link.end)
    if link.kind == "PUMP":
        (flow, head), *rest = link.curve
        shut_off = head + flow * (head - rest[0][1]) / (rest[0][0] - flow) if rest else head * 4 / 3
        return [(*forwards, shut_off * max(1, link.setting, *settings) ** 2, inf)]
    if link.kind == "PRV" and "open" not in orders:
        return [(*forwards, 0, network.nodes[link.end].elevation + max([link.setting, *settings]))]
    if link.kind == "CV" or (link.kind == "PSV" and "open" not in orders):
        return [(*forwards, 0, inf)]
    return [(*forwards, 0, inf), (link.end, link.start, 0, inf)]
