"""A network as plain data, in metres and m³/s. Pressures are metres of water."""

from dataclasses import dataclass, field

HOUR = 3600
PLACEHOLDER = 0.0001  # a pipe narrower than this is not there yet
PIPES = ("PIPE", "CV")
VALVES = ("PRV", "PSV", "PBV", "FCV", "TCV", "GPV")


@dataclass
class Node:
    kind: str  # junction, reservoir or tank
    elevation: float  # for a reservoir, its head
    demand: float = 0.0
    pattern: str | None = None
    emitter: float = 0.0  # the flow at 1 m
    levels: tuple = ()  # of a tank: initial, lowest, highest
    diameter: float = 0.0


@dataclass
class Link:
    kind: str  # PUMP, or one of PIPES or VALVES
    start: str
    end: str
    length: float = 0.0
    diameter: float = 0.0
    roughness: float = 0.0  # for Darcy-Weisbach, in mm
    minor_loss: float = 0.0
    status: str = "open"  # or closed; a valve that obeys its setting is active
    setting: float = 0.0  # for a pump, its speed
    curve: tuple = ()  # of (flow, head)
    horsepower: float = 0.0
    pattern: str | None = None


@dataclass
class Switch:
    """A simple control, or a rule with one premise. Orders map links to "open", "closed" or a setting."""

    when: str  # time, clock, above or below
    value: float  # seconds, a tank's level or a junction's pressure
    node: str | None
    then: dict
    otherwise: dict = field(default_factory=dict)
    rule: bool = False


@dataclass
class Network:
    nodes: dict = field(default_factory=dict)
    links: dict = field(default_factory=dict)
    patterns: dict = field(default_factory=dict)
    switches: list = field(default_factory=list)
    units: str = "LPS"
    friction: str = "H-W"
    multiplier: float = 1.0
    required_pressure: float | None = None  # makes demand pressure-driven
    duration: int = 0
    step: int = HOUR
    pattern_step: int = HOUR
    start_clock: int = 0

    def nodes_of(self, *kinds):
        return [name for name, node in self.nodes.items() if node.kind in kinds]

    def links_of(self, *kinds):
        return [name for name, link in self.links.items() if link.kind in kinds]

    def orders(self, link):
        return [each[link] for switch in self.switches for each in (switch.then, switch.otherwise) if link in each]

    def switches_without(self, links):
        """Return the controls and rules that remain when these links are left out."""
        keep = lambda orders: {link: order for link, order in orders.items() if link not in links}
        left = [Switch(s.when, s.value, s.node, keep(s.then), keep(s.otherwise), s.rule) for s in self.switches]
        return [switch for switch in left if switch.then or switch.otherwise]

    def demands(self, time):
        found = {}
        for name, node in self.nodes.items():
            if node.kind == "junction":
                factors = self.patterns[node.pattern] if node.pattern else (1,)
                found[name] = node.demand * self.multiplier * factors[time // self.pattern_step % len(factors)]
        return found

    def peak(self):
        """Return the first time at which the positive demands add up to the most."""
        return max(range(0, self.duration + 1, self.pattern_step), key=lambda time: drawn(self.demands(time)))


def drawn(demands):
    return sum(flow for flow in demands.values() if flow > 0)


def reach(starts, pairs):
    """Return the nodes that a chain of these pairs of ends joins to the starts."""
    found, count = set(starts), -1
    while count != len(found):
        count = len(found)
        for pair in pairs:
            if not found.isdisjoint(pair):
                found.update(pair)
    return found
