"""The rules on a design as a whole: few sizes, telescoping and static pressure."""

from math import inf, isclose

from oracle.classes import static_heads
from oracle.limits import Margin
from oracle.network import PIPES, VALVES

STILL = 0.5e-6, 2e-6  # m³/s, either side of the manual's flow that counts as none


def bought(problem, layout):
    """Return the pipes of the file that are surely new, and those that may be: one relaid as it was looks kept."""
    surely, maybe = set(layout.beside.values()), set()
    for pipe in problem.sized.keys() - layout.left_out:
        rule, was = problem.sized[pipe], problem.network.links[pipe]
        for name in layout.segments[pipe] if rule.allows("replace") else ():
            link = layout.network.links[name]
            if not rule.allows("keep") or not isclose(link.diameter, was.diameter, rel_tol=1e-4):
                surely.add(name)
            elif any(isclose(link.diameter, product.bore, rel_tol=1e-4) for product in problem.catalog):
                maybe.add(name)
    return surely, surely | maybe


def overall_margins(problem, layout):
    network = layout.network
    if problem.max_sizes:
        counts = (len({round(network.links[name].diameter, 6) for name in new}) for new in bought(problem, layout))
        yield Margin("max_sizes", "", *(problem.max_sizes + 0.5 - count for count in counts))
    if problem.max_static:
        heads = static_heads(problem, network)
        for name in problem.network.nodes_of("junction"):
            spare = problem.max_static - (heads[name] - network.nodes[name].elevation)
            yield Margin("max_static", name, spare + 0.002, spare - 0.002)


def telescoping(problem, layout, state):
    links = layout.network.links
    ends = {name: (links[name].start, links[name].end)[:: 1 if flow > 0 else -1] for name, flow in state.flows.items()}

    def feeders(node, least):
        for name, (start, end) in ends.items() if layout.network.nodes[node].kind == "junction" else ():
            if end == node and abs(state.flows[name]) > least:
                yield from (
                    [name] if links[name].kind in PIPES else feeders(start, least) if links[name].kind in VALVES else ()
                )

    def is_too_wide(name, new, own, least):
        above = list(feeders(ends[name][0], least))
        is_judged = above and abs(state.flows[name]) > own and new & {name, *above}
        return bool(is_judged) and links[name].diameter > max(links[each].diameter for each in above) * 1.0001

    for name in (name for name in ends if links[name].kind in PIPES):
        readings = [is_too_wide(name, new, a, b) for new in bought(problem, layout) for a in STILL for b in STILL]
        yield Margin("telescoping", name, -inf if all(readings) else inf, -inf if any(readings) else inf)
