"""The verdict on any written file."""

from contextlib import closing
from dataclasses import dataclass, field
from math import inf

from oracle.baseline import ROUNDING, baseline
from oracle.classes import highest_pressures
from oracle.inp import as_indexed, inp_text
from oracle.lasting import long_run
from oracle.layout import count_works, find_layout
from oracle.limits import Margin, deliveries, margins
from oracle.prices import NotOfferedError, cost
from oracle.reading import read_network
from oracle.rules import overall_margins, telescoping
from oracle.states import mean, states

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
STATED = {"min_pressure", "required_pressure", "max_pressure", "min_velocity", "max_velocity", "max_head_loss"}
OF_ONE_DURATION = {"min_velocity", "tank_level", "tank_empty"}  # the long run has rules of its own for tanks
#: One instant can be repeated far more exactly than a simulation, whose events fall on whole seconds.
INSTANT_NOISE, SIMULATION_NOISE = 2e-5, 1e-3
CLASS_NOISE = 0.002  # m; EPANET's shut-off head is 1.33334 of the duty, and the manual's 4/3


@dataclass
class Verdict:
    outcome: str
    reason: str = ""
    least: Margin | None = None
    cost: tuple | None = None  # least and most, which differ at the edge of a class; None if it cannot be known
    faults: list = field(default_factory=list)  # how it is no design for this problem at all
    broken: set = field(default_factory=set)  # the kinds of limit
    short: dict = field(default_factory=dict)  # by junction, the most below its stated minimum
    is_plain: bool = True  # whether nothing is in doubt

    def fail(self, limit, reason):
        self.broken.add(limit)
        if self.outcome != FAILS:
            self.outcome, self.reason = FAILS, reason

    def doubt(self, reason):
        self.is_plain = False
        if self.outcome == HOLDS:
            self.outcome, self.reason = UNDECIDED, reason

    def weigh(self, found, when, noise):
        """Fail on each margin that is plainly negative, and doubt each that might be."""
        for margin in found:
            if not self.least or margin.lenient < self.least.lenient:
                self.least = margin
            if margin.lenient < -noise:
                self.fail(margin.limit, f"{margin.limit} at {margin.element} by {-margin.lenient:.5f} in {when}")
            elif margin.strict < noise:
                self.doubt(f"{margin.limit} {'on the edge' if margin.lenient < noise else 'is ambiguous'}")


class Judge:
    def __init__(self, problem, folder):
        """`folder` takes scratch files."""
        self.problem, self.scratch = problem, folder / "scratch.inp"
        self.original = read_network(self.write(problem.network))
        self.baseline = baseline(problem, self.scratch)
        has_moving_tanks = problem.network.duration and problem.network.nodes_of("tank")
        self.noise = SIMULATION_NOISE if has_moving_tanks else INSTANT_NOISE
        self.excuses = self._excuses() if problem.no_worse else {}

    def _excuses(self):
        """Return, for each limit that the original breaks in a loading, by how much."""
        layout, found = find_layout(self.problem, self.original, self.original), {}
        for state in list(states(self.problem, self.original, self.write(self.problem.network))):
            for margin in margins(self.problem, self.baseline, layout, state):
                key, unknown = _key(state, margin), inf if state.doubt or state.cut_off else 0
                before = found.get(key, (0, 0))
                found[key] = (
                    max(before[0], -margin.lenient, -margin.strict, unknown),
                    max(before[1], -margin.lenient - unknown),
                )
        return found

    def _excused(self, state, margin):
        most, least = self.excuses.get(_key(state, margin), (0, 0))
        if margin.limit not in STATED or most <= 0:
            return margin
        room = ROUNDING / (10 if "velocity" in margin.limit else 1)
        return margin._replace(lenient=margin.lenient + most + room, strict=margin.strict + least + room * (least > 0))

    def write(self, network):
        # Some file systems flush a file that is written over, which takes longer than solving it.
        self.scratch.unlink(missing_ok=True)
        self.scratch.write_text(inp_text(network))
        return self.scratch

    def verdict(self, path):
        return self._verdict(path, find_layout(self.problem, self.original, read_network(path)), hurry=False)

    def lasting(self, path):
        """Judge the long run of a file that has tanks and a duration."""
        layout = find_layout(self.problem, self.original, read_network(path))

        def margins_in(state):
            found = margins(self.problem, self.baseline, layout, state)
            return [self._excused(state, margin) for margin in found if margin.limit not in OF_ONE_DURATION]

        return long_run(layout.network, self.write, margins_in)

    def screen(self, network):
        """Judge a design of our own in a hurry: without reading it back, and only up to the first state that fails."""
        layout = find_layout(self.problem, self.problem.network, as_indexed(network))
        return self._verdict(self.write(network), layout, hurry=True)

    def _verdict(self, path, layout, hurry):
        problem, network = self.problem, layout.network
        try:
            price = None if layout.faults else cost(problem, layout, lambda main: -inf)
        except NotOfferedError as error:
            layout.faults.append(str(error))
        if layout.faults:
            return Verdict(FAILS, layout.faults[0], faults=layout.faults)
        verdict, seen = Verdict(HOLDS), []
        if problem.max_works is not None and count_works(problem, layout) > problem.max_works:
            verdict.fail("max_works", "too many works")
        verdict.weigh(overall_margins(problem, layout), "all", self.noise)
        with closing(states(problem, network, path)) as run:
            for state in run:
                seen.append(state)
                self._weigh(verdict, layout, state)
                if hurry and verdict.outcome == FAILS:
                    return verdict
        is_sound = not any(state.doubt or state.cut_off for state in seen)
        if is_sound:
            verdict.weigh(deliveries(self.baseline, problem.network, seen), "all", self.noise)
        if not problem.has_classes:
            verdict.cost = (price, price)
        elif is_sound:
            self._rate(verdict, layout, seen)
        if problem.energy_price and verdict.cost:
            energy = (
                8760 * problem.energy_price * mean(problem.network, seen, lambda state: state.power) if is_sound else 0
            )
            verdict.cost = (verdict.cost[0] + energy * 0.999, verdict.cost[1] + energy * 1.001) if is_sound else None
        return verdict

    def _weigh(self, verdict, layout, state):
        if state.doubt:
            return verdict.doubt(state.doubt)
        when = f"{state.case.name if state.case else 'the model'} at {state.time} s"
        found = list(margins(self.problem, self.baseline, layout, state))
        if (
            self.problem.telescoping
            and not state.case
            and (self.problem.at is not None or state.time == layout.network.peak())
        ):
            found += telescoping(self.problem, layout, state) if not state.cut_off else ()
        for margin in (x for x in found if x.limit in ("min_pressure", "required_pressure") and x.strict < 0):
            verdict.short[margin.element] = max(verdict.short.get(margin.element, 0), -margin.strict)
            verdict.is_plain &= margin.lenient == margin.strict
        return verdict.weigh([self._excused(state, margin) for margin in found], when, self.noise)

    def _rate(self, verdict, layout, seen):
        pressures = highest_pressures(self.problem, layout, seen)
        least = cost(self.problem, layout, lambda main: pressures[main] - CLASS_NOISE)
        most = cost(self.problem, layout, lambda main: pressures[main] + CLASS_NOISE)
        if least == inf:
            return verdict.fail("class", f"no class covers the pressures {pressures}")
        if most == inf:
            verdict.doubt("class on the edge")
        verdict.cost = (least, most)


def _key(state, margin):
    limit = "min_pressure" if margin.limit == "required_pressure" else margin.limit
    return state.case and state.case.name, state.hydrant, state.outage, limit, margin.element
