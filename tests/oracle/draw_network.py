"""Draw a network: a small tree under a reservoir, then its loops, sources and devices."""

from dataclasses import replace
from functools import partial

from oracle.features import Stage, between, some
from oracle.network import PIPES, VALVES, Link, Network, Node, drawn
from oracle.units import SI, US

NETWORK = Stage()
MOST_JUNCTIONS = 6
OLD_ROUGHNESS = {"H-W": (90, 115, 0), "D-W": (0.5, 1.5, 2), "C-M": (0.012, 0.014, 4)}


def tree(rng, friction):
    network = Network(friction=friction, nodes={"R1": Node("reservoir", between(rng, 65, 85))})
    for _ in range(rng.choice((3, 3, 4, 4, 5))):
        feeder = rng.choice(network.nodes_of("junction") or ["R1"])
        add_pipe(network, rng, feeder, _add_junction(network, rng))
    return network


def add_pipe(network, rng, start, end):
    name = f"P{len(network.links_of(*PIPES)) + 1}"
    size = between(rng, 200, 900, 0), rng.choice((0.125, 0.15, 0.2)), between(rng, *OLD_ROUGHNESS[network.friction])
    network.links[name] = Link("PIPE", start, end, *size)
    return network.links[name]


def _add_junction(network, rng, draws=True):
    name = f"J{len(network.nodes_of('junction')) + 1}"
    network.nodes[name] = Node("junction", between(rng, 0, 25), between(rng, 0.002, 0.008, 4) if draws else 0.0)
    return name


def _has_room(network):
    return len(network.nodes_of("junction")) < MOST_JUNCTIONS


def _any(rng, named, names):
    return named[rng.choice(names)]


def _consumers(network):
    return [name for name, node in network.nodes.items() if node.demand > 0]


@NETWORK.feature(0.2)
def us_units(problem, rng):
    problem.network.units = rng.choice(US)


@NETWORK.feature(0.15)
def other_si_units(problem, rng):
    if problem.network.units in US:
        return False
    problem.network.units = rng.choice(SI[1:])


@NETWORK.feature(0.4)
def loop(problem, rng):
    network = problem.network
    taken = [{link.start, link.end} for link in network.links.values()]
    ends = ["R1", *network.nodes_of("junction")]
    pairs = [(a, b) for n, a in enumerate(ends) for b in ends[n + 1 :] if {a, b} not in taken]
    return bool(pairs) and add_pipe(network, rng, *rng.choice(pairs))


NETWORK.feature(0.1, "second_loop")(loop)


@NETWORK.feature(0.08)
def closed_pipe(problem, rng):
    if not (pipe := loop(problem, rng)):
        return False
    pipe.status = "closed"


def _insert(network, rng, device, pipes):
    """Put a device at the end of one of these pipes."""
    # EPANET refuses most valves that share a node, and those that touch a reservoir or tank.
    taken = {end for link in network.links.values() if link.kind in VALVES for end in (link.start, link.end)}
    pipes = [name for name in pipes if network.links[name].end not in taken]
    if not pipes or not _has_room(network):
        return False
    pipe, inlet = _any(rng, network.links, pipes), _add_junction(network, rng, draws=rng.random() < 0.4)
    network.links[f"{device.kind}{len(network.links) + 1}"] = replace(device, start=inlet, end=pipe.end)
    pipe.end = inlet


def _pump(shape, problem, rng):
    network, at_source = problem.network, rng.random() < 0.5
    flow, head = drawn(network.demands(0)) * between(rng, 0.8, 1.4), between(rng, 15, 35)
    points = {
        "one_point": [(1, 1)],
        "three_point": [(0, 1.25), (1, 1), (1.8, 0.5)],
        "tabular": [(rng.choice((0, 0, 0.2)), 1.3), (0.6, 1.2), (1.1, 0.95), (2.2, 0.3)],
        "constant_power": [],
    }[shape]
    pump = Link("PUMP", "", "", setting=rng.choice((1, 1, 1, 0.9, 1.1)))
    pump.curve = tuple((round(q * flow, 5), round(h * head, 2)) for q, h in points)
    if not points:
        pump.horsepower = round(9.81 * flow * head / 0.7457 / (1 if at_source else 3), 2)
    if not _has_room(network):
        return False
    if at_source:
        outlet = _add_junction(network, rng, draws=False)
        for link in network.links.values():
            link.start = outlet if link.start == "R1" else link.start
        network.links[f"PUMP{len(network.links) + 1}"] = replace(pump, start="R1", end=outlet)
        network.nodes["R1"].elevation -= head
    elif _insert(network, rng, pump, network.links_of("PIPE")) is False:
        return False
    if not points:
        network.units = "GPM"  # EPANET 2.3 converts kW twice
        problem.features.discard("other_si_units")


for _shape in ("one_point", "three_point", "tabular", "constant_power"):
    NETWORK.feature(0.06, f"{_shape}_pump")(partial(_pump, _shape))


@NETWORK.feature(0.2)
def standby_pump(problem, rng):
    network = problem.network
    if not (pumps := network.links_of("PUMP")):
        return False
    network.links[f"PUMP{len(network.links) + 1}"] = replace(_any(rng, network.links, pumps), status="closed")


def valve_setting(rng, kind):
    ranges = {"PRV": (20, 50), "PSV": (25, 60), "PBV": (1, 8), "FCV": (0.002, 0.025, 5), "TCV": (5, 200)}
    return between(rng, *ranges[kind])


def _valve(kind, problem, rng):
    valve = Link(kind, "", "", diameter=0.15, minor_loss=rng.choice((0.0, 3.0)), status="active")
    if kind == "GPV":
        valve.curve = ((0.0, 0.0), (0.01, between(rng, 1, 3)), (0.05, between(rng, 8, 20)))
    else:
        valve.setting = valve_setting(rng, kind)
    return _insert(problem.network, rng, valve, problem.network.links_of("PIPE"))


for _kind in VALVES:
    NETWORK.feature(0.1 if _kind == "PRV" else 0.05, _kind)(partial(_valve, _kind))


@NETWORK.feature(0.12)
def dead_end(problem, rng):
    network = problem.network
    if not _has_room(network):
        return False
    add_pipe(network, rng, rng.choice(network.nodes_of("junction")), _add_junction(network, rng, draws=False))


@NETWORK.feature(0.15)
def tank(problem, rng):
    network = problem.network
    levels = between(rng, 1, 4), 0.5, between(rng, 5, 8)
    network.nodes["T1"] = Node("tank", between(rng, 55, 72), levels=levels, diameter=between(rng, 10, 20))
    add_pipe(network, rng, rng.choice(network.nodes_of("junction")), "T1")


@NETWORK.feature(0.07)
def second_reservoir(problem, rng):
    problem.network.nodes["R2"] = Node("reservoir", between(rng, 60, 80))
    add_pipe(problem.network, rng, "R2", rng.choice(problem.network.nodes_of("junction")))


@NETWORK.feature(0.1)
def check_valve(problem, rng):
    pipes = [link for link in problem.network.links.values() if (link.kind, link.status) == ("PIPE", "open")]
    rng.choice(pipes[-3:]).kind = "CV"  # the last are those of loops and sources, where it may shut


@NETWORK.feature(0.3)
def backwards(problem, rng):
    for name in some(rng, problem.network.links_of("PIPE"), 3):
        link = problem.network.links[name]
        link.start, link.end = link.end, link.start


@NETWORK.feature(0.15)
def minor_loss(problem, rng):
    for name in some(rng, problem.network.links_of(*PIPES), 3):
        problem.network.links[name].minor_loss = between(rng, 1, 15)


@NETWORK.feature(0.2)
def no_demand(problem, rng):
    _any(rng, problem.network.nodes, _consumers(problem.network)).demand = 0.0


@NETWORK.feature(0.08)
def hilltop(problem, rng):
    """A junction without demand near the grade line, where the original may already be below zero."""
    if not (idle := [node for node in problem.network.nodes.values() if node.kind == "junction" and not node.demand]):
        return False
    rng.choice(idle).elevation = between(rng, 55, 80)


@NETWORK.feature(0.07)
def inflow(problem, rng):
    _any(rng, problem.network.nodes, _consumers(problem.network)).demand *= -0.5


@NETWORK.feature(0.07)
def emitter(problem, rng):
    _any(rng, problem.network.nodes, _consumers(problem.network)).emitter = between(rng, 0.0002, 0.0008, 5)


@NETWORK.feature(0.07)
def pressure_driven(problem, rng):
    problem.network.required_pressure = between(rng, 10, 35)


@NETWORK.feature(0.07)
def model_multiplier(problem, rng):
    problem.network.multiplier = between(rng, 0.6, 1.4)
