"""Write a network as the text of an .inp."""

from dataclasses import replace

from oracle.network import PIPES, VALVES
from oracle.units import Units


def clock(seconds):
    return f"{seconds // 3600}:{seconds // 60 % 60:02}"


def inp_text(network):
    units = Units(network)
    names = "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES EMITTERS STATUS PATTERNS CURVES CONTROLS RULES TIMES OPTIONS"
    sections = {name: [] for name in names.split()}
    for part in (_nodes, _links, _switches, _settings):
        for section, *cells in part(network, units):
            words = [f"{cell:.12g}" if isinstance(cell, float) else str(cell) for cell in cells if cell is not None]
            sections[section].append(" ".join(words) + "\n")
    return "".join(f"[{name}]\n{''.join(rows)}\n" for name, rows in sections.items() if rows) + "[END]\n"


def as_indexed(network):
    """Return the network with its nodes and links in the order in which EPANET numbers those of `inp_text`."""
    nodes = [name for kind in ("junction", "reservoir", "tank") for name in network.nodes_of(kind)]
    links = [name for kinds in (PIPES, ["PUMP"], VALVES) for name in network.links_of(*kinds)]
    return replace(network, nodes={n: network.nodes[n] for n in nodes}, links={n: network.links[n] for n in links})


def _nodes(network, units):
    for name, node in network.nodes.items():
        elevation = node.elevation / units.length
        if node.kind == "junction":
            yield "JUNCTIONS", name, elevation, node.demand / units.flow, node.pattern
        elif node.kind == "reservoir":
            yield "RESERVOIRS", name, elevation, node.pattern
        else:
            yield "TANKS", name, elevation, *(x / units.length for x in (*node.levels, node.diameter)), 0
        if node.emitter:
            yield "EMITTERS", name, node.emitter / units.emitter


def _links(network, units):
    for name, link in network.links.items():
        ends, diameter = (name, link.start, link.end), link.diameter / units.diameter
        for flow, head in link.curve:
            yield "CURVES", f"{name}_curve", flow / units.flow, head / units.length
        if link.kind in PIPES:
            status = "CV" if link.kind == "CV" else link.status.title()
            roughness = link.roughness / units.roughness
            yield "PIPES", *ends, link.length / units.length, diameter, roughness, link.minor_loss, status
            continue
        if link.kind in VALVES:
            setting = f"{name}_curve" if link.curve else link.setting / units.setting(link.kind)
            yield "VALVES", *ends, diameter, link.kind, setting, link.minor_loss
        else:
            rating = ("HEAD", f"{name}_curve") if link.curve else ("POWER", link.horsepower)
            speed = ("SPEED", link.setting) if link.setting != 1 else ()
            yield "PUMPS", *ends, *rating, *speed, *(("PATTERN", link.pattern) if link.pattern else ())
        if link.status == "closed":
            yield "STATUS", name, "Closed"


def _switches(network, units):
    def order(link, value):
        return value.upper() if isinstance(value, str) else value / units.setting(network.links[link].kind)

    for number, switch in enumerate(network.switches, 1):
        node, when = network.nodes.get(switch.node), switch.when.upper()
        value = switch.value / units.threshold(node) if node else clock(switch.value)
        timer = "TIME" if when == "TIME" else "CLOCKTIME"
        if not switch.rule:
            trigger = ("IF NODE", switch.node, when) if node else ("AT", timer)
            for link, to in switch.then.items():
                yield "CONTROLS", "LINK", link, order(link, to), *trigger, value
            continue
        yield "RULES", "RULE", number
        if node:
            yield "RULES", "IF NODE", switch.node, "LEVEL" if node.kind == "tank" else "PRESSURE", when, value
        else:
            yield "RULES", "IF SYSTEM", timer, ">=", value
        for word, orders in (("THEN", switch.then), ("ELSE", switch.otherwise)):
            for count, (link, to) in enumerate(orders.items()):
                what = "STATUS IS" if isinstance(to, str) else "SETTING IS"
                yield "RULES", "AND" if count else word, "LINK", link, what, order(link, to)


def _settings(network, units):
    for name, factors in network.patterns.items():
        yield "PATTERNS", name, *factors
    yield "TIMES", "Duration", clock(network.duration)
    yield "TIMES", "Hydraulic Timestep", clock(network.step)
    yield "TIMES", "Pattern Timestep", clock(network.pattern_step)
    yield "TIMES", "Start ClockTime", clock(network.start_clock)
    yield "OPTIONS", "Units", network.units
    yield "OPTIONS", "Headloss", network.friction
    yield "OPTIONS", "Demand Multiplier", network.multiplier
    if network.required_pressure:
        yield "OPTIONS", "Demand Model PDA"
        yield "OPTIONS", "Required Pressure", network.required_pressure / units.pressure
