"""Read the network in an .inp as EPANET understands it. Nodes and links are in the order of EPANET's indices."""

from oracle import toolkit as en
from oracle.network import PIPES, VALVES, Link, Network, Node, Switch
from oracle.units import PER_CFS, Units

LINK_KINDS = ("CV", "PIPE", "PUMP", *VALVES, "PCV")


def read_network(path):
    with en.opened(path) as project:
        network = Network(
            units=list(PER_CFS)[project.get("getflowunits", "i")],
            friction=("H-W", "D-W", "C-M")[int(project.get("getoption", "d", en.HEADLOSSFORM))],
            multiplier=project.get("getoption", "d", en.DEMANDMULT),
            duration=project.get("gettimeparam", "l", en.DURATION),
            step=project.get("gettimeparam", "l", en.HYDSTEP),
            pattern_step=project.get("gettimeparam", "l", en.PATTERNSTEP),
            start_clock=project.get("gettimeparam", "l", en.STARTTIME),
        )
        units = Units(network)
        driven, _, required, _ = project.get("getdemandmodel", "iddd")
        network.required_pressure = required * units.pressure if driven else None
        for part in (_patterns, _nodes, _links, _controls, _rules):
            part(project, network, units)
    return network


def _indices(project, what):
    return range(1, project.get("getcount", "i", what) + 1)


def _name(named, index):
    return [None, *named][int(index)]


def _columns(project, function, indices, *codes):
    return zip(indices, *(project.values(function, code, len(indices)) for code in codes))


def _patterns(project, network, units):
    for index in _indices(project, en.PATCOUNT):
        steps = range(1, project.get("getpatternlen", "i", index) + 1)
        factors = tuple(project.get("getpatternvalue", "d", index, step) for step in steps)
        network.patterns[project.get("getpatternid", "s", index)] = factors


def _nodes(project, network, units):
    codes = en.ELEVATION, en.BASEDEMAND, en.PATTERN, en.EMITTER
    rows = _columns(project, "getnodevalues", _indices(project, en.NODECOUNT), *codes)
    for index, elevation, demand, pattern, emitter in rows:
        kind = ("junction", "reservoir", "tank")[project.get("getnodetype", "i", index)]
        node = Node(kind, elevation * units.length, demand * units.flow, _name(network.patterns, pattern))
        node.emitter = emitter * units.emitter
        if kind == "tank":
            codes = en.TANKDIAM, en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL
            node.diameter, *levels = (project.get("getnodevalue", "d", index, code) * units.length for code in codes)
            node.levels = tuple(levels)
        network.nodes[project.get("getnodeid", "s", index)] = node


def _links(project, network, units):
    codes = en.DIAMETER, en.LENGTH, en.ROUGHNESS, en.MINORLOSS, en.INITSTATUS, en.INITSETTING
    rows = _columns(project, "getlinkvalues", _indices(project, en.LINKCOUNT), *codes)
    for index, diameter, length, roughness, minor_loss, status, setting in rows:
        kind = LINK_KINDS[project.get("getlinktype", "i", index)]
        link = Link(kind, *(_name(network.nodes, end) for end in project.get("getlinknodes", "ii", index)))
        link.diameter, link.minor_loss = diameter * units.diameter, minor_loss
        link.status = ("closed", "open", "active")[int(status)]
        if kind in PIPES:
            link.length, link.roughness = length * units.length, roughness * units.roughness
        elif kind != "GPV":
            link.setting = setting * units.setting(kind)
        if kind == "PUMP":
            link.horsepower = project.get("getlinkvalue", "d", index, en.PUMP_POWER)
            link.pattern = _name(network.patterns, project.get("getlinkvalue", "d", index, en.LINKPATTERN))
        if kind in ("PUMP", "GPV") and not link.horsepower:
            curve = int(project.get("getlinkvalue", "d", index, en.PUMP_HCURVE if kind == "PUMP" else en.GPV_CURVE))
            count = project.get("getcurvelen", "i", curve)
            points = [project.get("getcurvevalue", "dd", curve, point + 1) for point in range(count)]
            link.curve = tuple((flow * units.flow, head * units.length) for flow, head in points)
        network.links[project.get("getlinkid", "s", index)] = link


def _controls(project, network, units):
    for index in _indices(project, en.CONTROLCOUNT):
        when, link, setting, node, value = project.get("getcontrol", "iidid", index)
        link, node = _name(network.links, link), _name(network.nodes, node)
        kind = network.links[link].kind
        if abs(setting) >= 1e10 or kind in PIPES:
            order = "open" if setting > 0 else "closed"
        else:
            order = setting * units.setting(kind)
        value *= units.threshold(network.nodes[node]) if node else 1
        network.switches.append(Switch(("below", "above", "time", "clock")[when], value, node, {link: order}))


def _rules(project, network, units):
    def orders(function, rule, count):
        for action in range(1, count + 1):
            link, status, setting = project.get(function, "iid", rule, action)
            link = _name(network.links, link)
            yield link, {1: "open", 2: "closed"}.get(status) or setting * units.setting(network.links[link].kind)

    for rule in _indices(project, en.RULECOUNT):
        _, thens, elses, _ = project.get("getrule", "iiid", rule)
        _, _, node, variable, relation, _, value = project.get("getpremise", "iiiiiid", rule, 1)
        when = {9: "time", 10: "clock"}.get(variable) or ("below" if relation in (2, 4, 8) else "above")
        node = _name(network.nodes, node) if when in ("below", "above") else None
        value *= units.threshold(network.nodes[node]) if node else 1
        then, otherwise = dict(orders("getthenaction", rule, thens)), dict(orders("getelseaction", rule, elses))
        network.switches.append(Switch(when, value, node, then, otherwise, rule=True))
