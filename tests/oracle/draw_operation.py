"""Draw what changes with time: patterns, controls and rules."""

from functools import partial

from oracle.draw_network import loop, valve_setting
from oracle.features import Stage, between, some
from oracle.network import HOUR, VALVES, Switch, reach

OPERATION = Stage()


def _simulate(problem, rng):
    network = problem.network
    # A few stay one instant, at which patterns and controls apply all the same.
    if not network.duration and rng.random() < 0.9:
        network.duration = rng.randint(2, 4) * HOUR
        problem.features.add("duration")


def _pattern(problem, rng, low, high):
    _simulate(problem, rng)
    name = f"PAT{len(problem.network.patterns) + 1}"
    problem.network.patterns[name] = tuple(between(rng, low, high) for _ in range(rng.randint(2, 5)))
    return name


def dispensable(network):
    """Return the links that can be closed, by controls too, without cutting off any demand."""
    found, sources = [], network.nodes_of("reservoir", "tank")
    for name in network.links_of("PIPE", "PUMP", *VALVES):
        rest = [(x.start, x.end) for other, x in network.links.items() if other != name and x.status != "closed"]
        joined = reach(sources, rest)
        if all(node in joined for node, demand in network.demands(0).items() if demand):
            found.append(name)
    return found


def draw_order(problem, rng, taken=()):
    """Return a link, an order that changes it, and one that changes it back; or None."""
    network = problem.network
    devices = [name for name in network.links_of("PUMP", *VALVES) if network.links[name].kind != "GPV"]
    if not devices and not dispensable(network):
        loop(problem, rng)
    spare = dispensable(network)
    if not (names := [name for name in spare + 2 * devices if name not in taken]):
        return None
    name = rng.choice(names)
    link = network.links[name]
    if link.status == "closed":
        return name, "open", "closed"
    if name not in devices or (name in spare and rng.random() < 0.5):
        return name, "closed", link.setting or "open"
    if link.kind == "PUMP":
        return name, between(rng, 0.8, 1.25), "open"
    return name, "open" if rng.random() < 0.3 else valve_setting(rng, link.kind), link.setting


@OPERATION.feature(0.1)
def duration(problem, rng):
    problem.network.duration = rng.randint(2, 4) * HOUR


@OPERATION.feature(0.25)
def demand_pattern(problem, rng):
    junctions = problem.network.nodes_of("junction")
    for _ in range(rng.randint(1, 2)):
        pattern = _pattern(problem, rng, 0.3, 1.6)
        for name in some(rng, junctions, 6):
            problem.network.nodes[name].pattern = pattern


@OPERATION.feature(0.06)
def head_pattern(problem, rng):
    problem.network.nodes["R1"].pattern = _pattern(problem, rng, 0.9, 1.1)


@OPERATION.feature(0.25)
def speed_pattern(problem, rng):
    network = problem.network
    if not (pumps := network.links_of("PUMP")):
        return False
    name, pattern = rng.choice(pumps), _pattern(problem, rng, 0.85, 1.2)
    network.links[name].pattern = pattern
    if name in dispensable(network) and rng.random() < 0.5:
        network.patterns[pattern] = (0.0, *network.patterns[pattern])


def _switch(trigger, problem, rng, rule=False):
    network = problem.network
    if (trigger == "level" and not network.nodes_of("tank")) or not (order := draw_order(problem, rng)):
        return False
    _simulate(problem, rng)
    link, change, back = order
    when, node, value = trigger, None, rng.choice((0, 2, 2, 3, 4)) * HOUR // 2
    if trigger == "clock":
        network.start_clock = network.start_clock or rng.choice((0, 6, 22)) * HOUR
        value = (value + network.start_clock) % (24 * HOUR)
    elif trigger == "level":
        when, node = rng.choice(("above", "below")), "T1"
        value = round(network.nodes[node].levels[0] + between(rng, -0.1, 0.4) * (1 if when == "above" else -1), 3)
    elif trigger == "pressure":
        when, node = "above" if change == "closed" else "below", rng.choice(network.nodes_of("junction"))
        value = between(rng, 35, 65)
    switch = Switch(when, value, node, {link: change}, rule=rule)
    if rule and rng.random() < 0.5:
        switch.otherwise[link] = back
    elif rule and rng.random() < 0.4 and (second := draw_order(problem, rng, taken=[link])):
        switch.then[second[0]] = second[1]
    network.switches.append(switch)
    if trigger == "time" and not rule and rng.random() < 0.4:
        network.switches.append(Switch(when, value + HOUR, None, {link: back}))


for _trigger, _chance in (("time", 0.08), ("clock", 0.05), ("level", 0.35), ("pressure", 0.08)):
    OPERATION.feature(_chance, f"{_trigger}_control")(partial(_switch, _trigger))


@OPERATION.feature(0.08)
def rule(problem, rng):
    triggers = ["time", "clock", "pressure"] + ["level"] * 2 * len(problem.network.nodes_of("tank"))
    return _switch(rng.choice(triggers), problem, rng, rule=True)
