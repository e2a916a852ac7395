"""The verdict on a plan of pumping: whether it holds, what it costs, and whether it lasts."""

from contextlib import closing
from ctypes import c_double, c_long
from dataclasses import replace
from functools import partial
from itertools import pairwise, product
from math import inf

from oracle import toolkit as en
from oracle.judge import FAILS, HOLDS, SIMULATION_NOISE, Verdict
from oracle.lasting import judge_long_run, running_on
from oracle.layout import alike
from oracle.limits import EMPTY, Margin
from oracle.network import HOUR, Switch
from oracle.operation import SOURCE, model_text
from oracle.optimum import Best
from oracle.reading import read_network
from oracle.states import TRICKLE, simulation

MINUTE = 60
MOST_IDLE = 2 * MINUTE
ROUNDING = 2  # s; EPANET cuts the time of each control down to a whole second


class PlanJudge:
    def __init__(self, problem, folder):
        """`problem` is an Operation. `folder` takes scratch files."""
        self.problem, self.scratch = problem, folder / "scratch.inp"
        self.original = read_network(self.write(problem.network))

    def write(self, network):
        self.scratch.unlink(missing_ok=True)
        self.scratch.write_text(model_text(self.problem, network))
        return self.scratch

    def verdict(self, path, hurry=False):
        """Judge a file. In a `hurry`, stop at the first state that fails."""
        problem, network = self.problem, read_network(path)
        if faults := list(self._faults(network)):
            return Verdict(FAILS, faults[0], faults=faults)
        verdict = Verdict(HOLDS)
        if steps := self._weigh_run(verdict, network, path, 1.0, hurry):
            verdict.cost = (cost(problem, steps),) * 2
        if problem.demand_margin and not (hurry and verdict.outcome != HOLDS):
            self._weigh_run(verdict, network, path, 1 + problem.demand_margin, hurry)
        return verdict

    def lasting(self, path):
        """Judge the long run. The file itself is run on, as a Network cannot hold rules of several premises."""
        problem, network = self.problem, read_network(path)
        longer, repeat = running_on(network), []

        def margins_in(state):
            yield from state_margins(problem, state)
            repeat.append(state)
            if state.time == repeat[0].time + network.duration:
                yield from switching_margins(replace(problem, starts_wrap=False), repeat)
                # The manual does not say whether a pump may stand idle in the long run.
                yield from (margin._replace(lenient=inf) for margin in self._idle_margins(network, repeat))
                del repeat[:-1]

        found = judge_long_run(longer, simulation(longer, path, partial(_run_on, network, longer)), margins_in)
        # A repeat is judged as it ends, which is the first instant of the next day.
        return found._replace(days=(found.days[0] - 1, found.days[1])) if found.days else found

    def _keeps_own_controls(self, network):
        return alike(self.original.switches, network.switches)

    def _faults(self, network):
        """Yield whatever makes the file more than the model with a plan in it."""
        problem, scheduled = self.problem, set(self.problem.scheduled)
        if not alike(replace(self.original, switches=[]), replace(network, switches=[])):
            yield "nodes, links, patterns, times or options are changed"
        if not alike(self.original.switches_without(scheduled), network.switches_without(scheduled)):
            yield "the controls of a link that is not scheduled are changed"
        if self._keeps_own_controls(network):
            return
        for switch in network.switches:
            is_timed = switch.when == "time" and not switch.rule
            if problem.write_as == "levels":
                is_as_asked = switch.value == 0 if is_timed else switch.rule and switch.node is not None
            else:
                is_as_asked = is_timed
            if scheduled & switch.then.keys() and not is_as_asked:
                yield f"{switch} is no part of a plan written as {problem.write_as}"

    def _weigh_run(self, verdict, network, path, factor, hurry):
        """Weigh the run at a factor on the demand. Return its steps, or None if they cannot be priced."""
        problem, steps = self.problem, []
        scale = lambda project: project.set("setoption", en.DEMANDMULT, network.multiplier * factor)
        with closing(simulation(network, path, scale)) as run:
            for state in run:
                if state.doubt:
                    return verdict.doubt(state.doubt)
                steps.append(state)
                verdict.weigh(state_margins(problem, state), f"demand x {factor} at {state.time} s", SIMULATION_NOISE)
                # Beyond an empty tank EPANET makes up water, and no two runs agree on how much.
                if "cut_off" in verdict.broken or (hurry and verdict.outcome != HOLDS):
                    return None
        if steps[-1].time != network.duration:
            return verdict.doubt("the run does not end on the duration")
        found = [*end_margins(problem, steps[-1]), *switching_margins(problem, steps)]
        verdict.weigh([*found, *self._idle_margins(network, steps)], f"demand x {factor}", SIMULATION_NOISE)
        return steps

    def _idle_margins(self, network, steps):
        return () if self._keeps_own_controls(network) else idle_margins(self.problem, steps)


def _run_on(network, longer, project):
    """Give an opened file the duration and the repeated controls of `longer`."""
    project.call("settimeparam", en.DURATION, c_long(longer.duration))
    links = [None, *network.links]
    for switch in longer.switches:
        if switch.when == "time" and not switch.rule and switch not in network.switches:
            ((pump, order),) = switch.then.items()
            speed = {"open": 1.0, "closed": 0.0}.get(order, order)
            project.get("addcontrol", "i", en.TIMER, links.index(pump), c_double(speed), 0, c_double(switch.value))


def _tanks(problem, state):
    """Yield the name, the node and the level of each tank."""
    for name in problem.network.nodes_of("tank"):
        tank = problem.network.nodes[name]
        yield name, tank, state.heads[name] - tank.elevation


def _exact(limit, element, spare):
    return Margin(limit, element, spare, spare)


def _clear_of(limit, tank, distance):
    """Return the margin of a tank that must not reach its bottom, or its top, which is at this distance."""
    return Margin(limit, tank, -inf if distance < EMPTY.lenient else inf, distance - EMPTY.strict)


def state_margins(problem, state):
    """Yield the margins of the limits that hold at every moment, counting 1 l/s as a metre."""
    network = problem.network
    for node in state.cut_off:
        yield _exact("cut_off", node, -inf)
    for name in state.joined.intersection(network.nodes_of("junction")):
        yield _exact("min_pressure", name, state.heads[name] - network.nodes[name].elevation - problem.min_pressure)
    for name, tank, level in _tanks(problem, state):
        _, bottom, top = tank.levels
        yield _clear_of("tank_empty", name, level - bottom)
        if problem.tank_reserve:
            yield _exact("tank_reserve", name, level - bottom - problem.tank_reserve * (top - bottom))
        if not problem.tanks_may_fill:
            yield _clear_of("tank_full", name, top - level)
    for pump, most in problem.max_pump_flow.items():
        yield _exact("max_pump_flow", pump, 1000 * (most - state.flows.get(pump, 0)))


def end_margins(problem, last):
    for name, tank, level in _tanks(problem, last):
        rise = level - tank.levels[0]
        if problem.tanks_end != "free":
            yield _exact("tanks_end", name, problem.tank_tolerance + rise)
        if problem.tanks_end == "cyclic":
            yield _exact("tanks_end", name, problem.tank_tolerance - rise)


def switchings(steps, pump, wraps):
    """Return the time of each start or stop, and whether it is a start. The last step only marks the end."""
    told = [(state.time, pump in state.switched_on) for state in steps[:-1]]
    before = told[-1:] if wraps else []
    return [(time, is_on) for (_, was_on), (time, is_on) in pairwise(before + told) if is_on != was_on]


def switching_margins(problem, steps):
    """Yield the margins of the limits on starts, and, in seconds, on runs, stops and the times of switching."""
    for pump in problem.scheduled:
        changes = switchings(steps, pump, problem.starts_wrap)
        if problem.max_starts is not None:
            starts = sum(is_start for _, is_start in changes)
            yield _exact("max_starts", pump, problem.max_starts + 0.5 - starts)
        times = [time for time, _ in changes]
        ends = times[1:]
        if problem.starts_wrap and times:
            ends.append(times[0] + problem.network.duration)
        for (time, is_start), end in zip(changes, ends):
            limit, least = ("min_run", problem.min_run) if is_start else ("min_stop", problem.min_stop)
            yield _exact(limit, pump, end - time - least + ROUNDING)
        for time in times if problem.whole_periods else ():
            yield _exact("whole_periods", pump, ROUNDING - min(time % problem.period, -time % problem.period))


def idle_margins(problem, steps):
    """Yield, in seconds, the margin of each pump on the time for which it may be on and pass nothing."""
    for pump in problem.scheduled:
        idle = 0
        for now, then in pairwise(steps):
            is_full = any(tank.levels[2] - level < EMPTY.strict for _, tank, level in _tanks(problem, now))
            is_excused = is_full and problem.whole_periods
            if pump in now.switched_on and now.flows.get(pump, 0) < TRICKLE and not is_excused:
                idle += then.time - now.time
        yield Margin("idle_pump", pump, MOST_IDLE - idle + ROUNDING, MOST_IDLE - idle - ROUNDING)


def cost(problem, steps):
    """Return the cost of the energy, of the peak of power, and of the water."""
    total = problem.demand_charge * max(state.power for state in steps[:-1])
    for now, then in pairwise(steps):
        # A price may change within a step, but only on the half hour.
        half_hours = range(now.time - now.time % (HOUR // 2) + HOUR // 2, then.time, HOUR // 2)
        for start, end in pairwise([now.time, *half_hours, then.time]):
            total += now.power * problem.price_at(start) * (end - start) / HOUR
        total += problem.fee * max(-now.inflows[SOURCE], 0) * (then.time - now.time)
    return total


def with_timetable(problem, timetable):
    """Return the model under a timetable, which has for each scheduled pump whether it is on in each period."""
    switches = problem.network.switches_without(problem.scheduled)
    for pump, row in zip(problem.scheduled, timetable):
        for number, is_on in enumerate(row):
            if number == 0 or is_on != row[number - 1]:
                switches.append(Switch("time", number * problem.period, None, {pump: "open" if is_on else "closed"}))
    return replace(problem.network, switches=switches)


def cheapest_timetable(judge):
    """Return the cheapest plan by whole periods that holds, by trying them all; with no network if none does."""
    problem, best = judge.problem, Best(inf, None)
    rows = list(product((False, True), repeat=problem.network.duration // problem.period))
    for timetable in product(rows, repeat=len(problem.scheduled)):
        network = with_timetable(problem, timetable)
        verdict = judge.verdict(judge.write(network), hurry=True)
        assert not verdict.faults, verdict.faults
        if verdict.outcome == HOLDS and verdict.cost[1] < best.cost:
            best = Best(verdict.cost[1], network)
    return best
