"""Find the design in a written network, and whatever makes it another network than the original."""

from dataclasses import dataclass, field, is_dataclass, replace
from math import isclose

from oracle.network import PIPES, PLACEHOLDER, Network
from oracle.states import loadings

MIN_SEGMENT = 6.0


@dataclass
class Layout:
    network: Network
    segments: dict = field(default_factory=dict)  # of each original pipe; the first has its name
    beside: dict = field(default_factory=dict)  # the new main beside a pipe
    left_out: set = field(default_factory=set)
    added_head: float = 0.0
    chambers: list = field(default_factory=list)
    faults: list = field(default_factory=list)

    def mains(self):
        return [*self.segments.values(), *([name] for name in self.beside.values())]


def alike(a, b):
    """Compare plain data, allowing for the rounding of written numbers."""
    if a == b:
        return True
    if isinstance(a, float | int) and isinstance(b, float | int):
        return isclose(a, b, rel_tol=1e-7, abs_tol=1e-12)
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(alike(a[key], b[key]) for key in a)
    if isinstance(a, tuple | list):
        return len(a) == len(b) and all(map(alike, a, b))
    return is_dataclass(a) and is_dataclass(b) and alike(vars(a), vars(b))


def duty_flow(problem):
    """Return the largest total demand of any loading, less inflows, which the pump need not lift."""
    network = problem.network
    every = [network.demands(network.peak()), *(each[2] for each in loadings(problem, network))]
    return max(sum(demands.values()) for demands in every)


def find_layout(problem, original, network):
    """Both networks are read by EPANET, or neither. What is accounted for is struck from `nodes` and `links`."""
    layout, nodes, links = Layout(network), dict(network.nodes), dict(network.links)
    if missing := (original.nodes.keys() - nodes.keys()) | (original.links.keys() - links.keys()):
        layout.faults.append(f"{sorted(missing)} are missing")
        return layout
    _chambers(problem, original, layout, nodes, links)
    if problem.pump:
        _added_head(problem, original, layout, nodes, links)
    for name, was in original.links.items():
        if was.kind in PIPES:
            layout.segments[name] = [name]
        if name in problem.sized:
            _sized_pipe(problem, original, layout, nodes, links, name)
        elif not alike(links[name], was):
            layout.faults.append(f"link {name} is changed")
    for name in [name for name in links if name not in original.links]:
        _parallel_main(problem, original, layout, links[name], name)
    for name, node in nodes.items():
        if not alike(node, original.nodes.get(name)):
            layout.faults.append(f"node {name} is new or changed")
    if not alike(original.switches_without(layout.left_out), network.switches):
        layout.faults.append("controls or rules are changed, or act on a pipe that is left out")
    if not alike(*(replace(each, nodes={}, links={}, switches=[]) for each in (original, network))):
        layout.faults.append("patterns, times or options are changed")
    return layout


def _is_bare(node):
    return node.kind == "junction" and not node.demand and not node.emitter


def _chambers(problem, original, layout, nodes, links):
    for name in [name for name, link in links.items() if link.kind == "PRV" and name not in original.links]:
        valve = links.pop(name)
        outlet, feeder = nodes.pop(valve.end), problem.chamber_sites.get(valve.start)
        is_open_air = _is_bare(outlet) and alike(outlet.elevation, nodes[valve.start].elevation) and valve.setting == 0
        inlets = sum(valve.start in (link.start, link.end) for link in links.values())
        if (
            feeder is None
            or not is_open_air
            or valve.status != "active"
            or inlets > 1 + any(x.allows("parallel") for x in problem.sets)
        ):
            layout.faults.append(f"{name} is no chamber at a place for one, or is bypassed")
        layout.chambers.append(valve.start)
        for other, link in links.items():
            start, end = (valve.start if node == valve.end else node for node in (link.start, link.end))
            links[other] = replace(link, start=start, end=end)


def _added_head(problem, original, layout, nodes, links):
    source = problem.pump.source
    pumps = [name for name, link in links.items() if link.kind == "PUMP" and name not in original.links]
    if problem.pump.write_as == "level":
        layout.added_head = nodes[source].elevation - original.nodes[source].elevation
        nodes[source] = replace(nodes[source], elevation=original.nodes[source].elevation)
    elif pumps:
        pump = links.pop(pumps[0])
        flow, layout.added_head = pump.curve[0]
        if (pump.start, len(pump.curve), pump.status, pump.setting, pump.pattern) != (source, 1, "open", 1, None):
            layout.faults.append("the pump is not a plain one at the source")
        if not isclose(flow, duty_flow(problem), rel_tol=1e-3):
            layout.faults.append(f"the pump's duty is {flow:.6f} m3/s, not {duty_flow(problem):.6f}")
        if pump.end in original.nodes or not _is_bare(nodes.pop(pump.end)):
            layout.faults.append("the pump's outlet is not a new, bare junction")
        for name, link in links.items():
            if source in (link.start, link.end):
                layout.faults.append(f"{name} bypasses the pump")
            start, end = (source if node == pump.end else node for node in (link.start, link.end))
            links[name] = replace(link, start=start, end=end)
    if not -1e-9 <= layout.added_head <= problem.pump.max_head + 1e-6:
        layout.faults.append(f"the added head, {layout.added_head} m, is out of range")


def _sized_pipe(problem, original, layout, nodes, links, name):
    was, rule, parts = original.links[name], problem.sized[name], [links[name]]
    while (joint := parts[-1].end) in nodes and joint not in original.nodes and _is_bare(nodes[joint]):
        onward = [other for other, link in links.items() if link.start == joint and other not in original.links]
        if len(onward) != 1:
            break
        del nodes[joint]
        parts.append(links.pop(onward[0]))
        layout.segments[name].append(onward[0])
    first = parts[0]
    # A pipe that was closed already is left out only if its controls and rules are gone.
    given_up = was.status != "closed" or not layout.network.orders(name)
    if first.status == "closed" and problem.may_leave_out(name) and given_up:
        layout.left_out.add(name)
    status = "closed" if name in layout.left_out else "open" if was.diameter < PLACEHOLDER else was.status
    may_split = problem.split and not rule.same_size and not problem.may_leave_out(name)
    for wrong, fault in (
        ((first.start, parts[-1].end) != (was.start, was.end), "does not join its ends in series"),
        (abs(sum(part.length for part in parts) - was.length) > 0.02, "has another length"),
        (abs(sum(part.minor_loss for part in parts) - was.minor_loss) > 1e-3, "has another minor loss"),
        ((first.kind, first.status) != (was.kind, status), "has another status"),
        (any((part.kind, part.status) != ("PIPE", "open") for part in parts[1:]), "has a segment that is not open"),
        (len(parts) > 1 and not may_split, "may not be split"),
        (min(part.length for part in parts) < MIN_SEGMENT - 0.02, "has too short a segment"),
    ):
        if wrong:
            layout.faults.append(f"pipe {name} {fault}")


def _parallel_main(problem, original, layout, link, name):
    for pipe, rule in problem.sized.items():
        was = original.links[pipe]
        fits = {link.start, link.end} == {was.start, was.end} and abs(link.length - was.length) < 0.02
        if fits and rule.allows("parallel") and pipe not in layout.beside and link.kind == "PIPE":
            layout.beside[pipe] = name
            return
    layout.faults.append(f"link {name} is new, and no parallel main")


def count_works(problem, layout):
    def is_work(pipe):
        was, parts = problem.network.links[pipe], [layout.network.links[name] for name in layout.segments[pipe]]
        if pipe in layout.left_out:
            return was.diameter >= PLACEHOLDER and was.status != "closed"
        sizes = [(part.diameter, was.diameter) for part in parts] + [(part.roughness, was.roughness) for part in parts]
        return pipe in layout.beside or not all(isclose(*pair, rel_tol=1e-4) for pair in sizes)

    return sum(map(is_work, problem.sized))
