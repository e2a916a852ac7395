"""Run a file in EPANET, at every step and in every case that a problem asks for."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from math import pi

from oracle import toolkit as en
from oracle.network import reach
from oracle.problem import Case
from oracle.units import Units

TRIALS, FIRE_ROUNDS = 200, 60
TRICKLE = 1e-6  # m³/s
ABSURD = 10_000  # m; EPANET forces water through a shut link at millions


@dataclass
class State:
    time: int
    demands: dict  # what the junctions ask for
    case: Case | None = None
    hydrant: str | None = None
    outage: str | None = None
    heads: dict = field(default_factory=dict)
    flows: dict = field(default_factory=dict)  # of the open links only
    inflows: dict = field(default_factory=dict)  # of the reservoirs and tanks
    power: float = 0.0  # kW, of all pumps
    switched_on: set = field(default_factory=set)  # the pumps that are told to run, even if they pass nothing
    joined: set = field(default_factory=set)  # the nodes that are not shut off
    cut_off: list = field(default_factory=list)
    doubt: str | None = None  # why EPANET is no reference here


def states(problem, network, path):
    """Yield the states to be judged. `network` is what was read from `path`."""
    if problem.at is None:
        yield from simulation(network, path)
    else:
        with _started(network, path) as run:
            run.advance_to(network.peak() if problem.at == "peak" else problem.at)
            yield run.solve()
    for case, time, demands, hydrant, outage in loadings(problem, network):
        fire = (hydrant, case.fire_flow) if hydrant else None
        state = _in_case(network, path, case, time, demands, outage, fire, settle_first=True)
        state.hydrant, state.outage = hydrant, outage
        # The manual leaves open whether a pressure switch sees the ordinary demand just before the case begins.
        if not state.doubt and _has_pressure_switch(network):
            other = _in_case(network, path, case, time, demands, outage, fire, settle_first=False)
            if other.joined != state.joined or any(abs(other.heads[n] - state.heads[n]) > 1e-3 for n in state.joined):
                state.doubt = "a pressure switch acts as the case begins"
        yield state


def simulation(network, path, prepare=None):
    """Yield every step. `prepare` may change the opened project first."""
    with _started(network, path, prepare) as run:
        yield run.solve()
        while run.advance():
            yield run.solve()


def mean(network, states, value):
    """Return the mean of a value over the model's own loading: the simulation, or the one instant."""
    own = [state for state in states if not state.case]
    if len(own) == 1:
        return value(own[0])
    return sum(value(now) * (then.time - now.time) for now, then in pairwise(own)) / network.duration


def loadings(problem, network):
    """Yield each case with its time and demands, once for each hydrant or outage."""
    for case in problem.cases:
        time = network.peak() if case.at is None else case.at
        demands = {node: flow * case.multiplier for node, flow in network.demands(time).items()}
        for rows in (case.shared_rows, case.rows):
            demands |= {node: row["demand"] for node, row in rows.items() if "demand" in row}
        for pipe, isolated in case.each_out.items():
            yield case, time, demands | dict.fromkeys(isolated, 0.0), None, pipe
        for hydrant in case.fire_nodes or [None] * (not case.each_out):
            yield case, time, demands | ({hydrant: demands[hydrant] + case.fire_flow} if hydrant else {}), hydrant, None


def _has_pressure_switch(network):
    return any(not s.rule and s.node and network.nodes[s.node].kind == "junction" for s in network.switches)


def _in_case(network, path, case, time, demands, outage, fire, settle_first):
    with _started(network, path) as run:
        run.advance_to(time)
        if settle_first:
            run.solve()
        run.impose(demands, case.status | dict.fromkeys(filter(None, [*case.out_of_service, outage]), "closed"))
        state = run.solve(case, demands)
        if fire and network.required_pressure and fire[0] in state.joined:
            return _with_whole_fire(run, state, *fire)
        return state


def _with_whole_fire(run, state, hydrant, fire):
    """EPANET throttles a fire like any pressure-driven demand, so more is asked for until the whole fire is drawn."""
    network, demands = run.network, state.demands
    share = 1.0
    for _ in range(FIRE_ROUNDS):
        pressure = state.heads[hydrant] - network.nodes[hydrant].elevation
        served = min(max(pressure, 0) / network.required_pressure, 1) ** 0.5
        if abs(served - share) < 1e-7 or state.doubt:
            return state
        if served == 0:
            break
        share = served
        run.impose({hydrant: demands[hydrant] - fire + fire / share}, {})
        state = run.solve(state.case, demands)
    state.doubt = "the whole fire cannot be drawn above zero pressure"
    return state


@contextmanager
def _started(network, path, prepare=None):
    with en.opened(path) as project:
        if prepare:
            prepare(project)
        project.set("setoption", en.TRIALS, TRIALS)
        project.set("setoption", en.UNBALANCED, 0)
        project.call("openH")
        project.call("initH", 0)
        yield _Run(project, network)


class _Run:
    def __init__(self, project, network):
        self.project, self.network, self.units = project, network, Units(network)
        self.time, self.doubt = 0, None

    def advance(self):
        try:
            step = self.project.get("nextH", "l")
        except en.EpanetError:
            step = 0
        self.time += step
        return step > 0

    def advance_to(self, time):
        while self.time < time:
            self.solve()
            if not self.advance():
                break
        if self.time != time:
            self.doubt = self.doubt or "the clock misses the instant"

    def impose(self, demands, orders):
        project, links = self.project, [None, *self.network.links]
        project.set("setoption", en.DEMANDMULT, 1)
        for index, node in enumerate(self.network.nodes, 1):
            if node in demands:
                project.set("setnodevalue", index, en.PATTERN, 0)
                project.set("setnodevalue", index, en.BASEDEMAND, demands[node] / self.units.flow)
        # runH applies simple controls and speed patterns anew, which would undo the orders.
        for control in range(project.get("getcount", "i", en.CONTROLCOUNT), 0, -1):
            if links[project.get("getcontrol", "iidid", control)[1]] in orders:
                project.call("deletecontrol", control)
        for link, order in orders.items():
            index, kind = links.index(link), self.network.links[link].kind
            if kind == "PUMP":
                project.set("setlinkvalue", index, en.LINKPATTERN, 0)
            if isinstance(order, str):
                project.set("setlinkvalue", index, en.STATUS, order == "open")
            else:
                project.set("setlinkvalue", index, en.SETTING, order / self.units.setting(kind))

    def solve(self, case=None, demands=None):
        state = State(self.time, demands or self.network.demands(self.time), case)
        doubt = self._balance()
        self._read(state)
        state.doubt = self.doubt or doubt or state.doubt or self._misbehaviour(state)
        if self.network.switches or self.network.nodes_of("tank"):
            self.doubt = state.doubt  # levels and statuses carry it into the steps that follow
        return state

    def _balance(self):
        for accuracy in (1e-8, 1e-6):
            self.project.set("setoption", en.ACCURACY, accuracy)
            try:
                self.project.get("runH", "l")
            except en.EpanetError as error:
                return str(error)
            if self.project.get("getstatistic", "d", en.ITERATIONS) <= TRIALS:
                return None
        # At rest the relative change is noise over noise. But EPANET tests pressure switches only on convergence.
        settled = self.project.get("getstatistic", "d", en.MAXFLOWCHANGE) * self.units.flow < TRICKLE
        # A pump that is switched on and off for ever changes no flow in its last trial either.
        pumps = [index for index, link in enumerate(self.network.links.values(), 1) if link.kind == "PUMP"]
        settled &= all(
            abs(self.project.get("getlinkvalue", "d", x, en.FLOW)) * self.units.flow < TRICKLE for x in pumps
        )
        return None if settled and not _has_pressure_switch(self.network) else "no convergence"

    def _column(self, code, unit, of_links=False):
        names, function = (self.network.links, "getlinkvalues") if of_links else (self.network.nodes, "getnodevalues")
        return {name: value * unit for name, value in zip(names, self.project.values(function, code, len(names)))}

    def _read(self, state):
        network, links = self.network, self.network.links
        state.heads = self._column(en.HEAD, self.units.length)
        is_open = self._column(en.STATUS, 1, of_links=True)
        flows = self._column(en.FLOW, self.units.flow, of_links=True)
        state.flows = {link: flow for link, flow in flows.items() if is_open[link]}
        sources = network.nodes_of("reservoir", "tank")
        state.inflows = {
            name: flow for name, flow in self._column(en.DEMAND, self.units.flow).items() if name in sources
        }
        state.power = sum(
            kw for name, kw in self._column(en.ENERGY, 1, of_links=True).items() if links[name].kind == "PUMP"
        )
        state.joined = reach(sources, [(links[link].start, links[link].end) for link in state.flows])
        for pump in network.links_of("PUMP") * 2:  # twice, for pumps in series
            link, index = links[pump], list(links).index(pump) + 1
            pump_state = self.project.get("getlinkvalue", "d", index, en.PUMP_STATE)
            if pump_state != en.PUMP_CLOSED:
                state.switched_on.add(pump)
            if pump_state == en.PUMP_XHEAD and link.start in state.joined and state.heads[link.end] < ABSURD:
                if link.end not in state.joined and len(link.curve) > 1 and link.curve[0][0] > 0:
                    state.doubt = "EPANET traps any head behind a pump whose curve starts above zero flow"
                state.joined = reach({*state.joined, link.end}, [(links[x].start, links[x].end) for x in state.flows])
        for valve in (links[name] for name in network.links_of("PRV") if name.endswith("_bpc")):
            if valve.start in state.joined and valve.end not in state.joined:
                state.doubt = "whether EPANET closes a chamber that feeds still water is a matter of rounding"
        for node, demand in state.demands.items():
            if demand and (node not in state.joined or state.heads[node] < -ABSURD):
                state.cut_off.append(node)
        for valve in network.links_of("FCV"):
            setting = self._column(en.SETTING, self.units.flow, of_links=True)[valve]
            if setting > 0 and state.flows.get(valve, 0) > setting + TRICKLE:
                state.cut_off.append(links[valve].end)

    def _misbehaviour(self, state):
        for name in self.network.nodes_of("tank"):
            tank, inflow = self.network.nodes[name], self._column(en.DEMAND, self.units.flow)[name]
            level = state.heads[name] - tank.elevation
            near = 1e-6 + abs(inflow) / (pi / 4 * tank.diameter**2)  # EPANET stops within a second of the limit
            if level > tank.levels[2] - near and inflow > 10 * TRICKLE:
                return "a full tank is filled"
            if level < tank.levels[1] + near and inflow < -10 * TRICKLE:
                return "an empty tank is drawn"
        if not state.cut_off and not all(abs(state.heads[node]) < ABSURD for node in state.joined):
            return "absurd heads"
        return None
