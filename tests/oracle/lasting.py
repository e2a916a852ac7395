"""Whether a design lasts, by a long run of the oracle's own."""

from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from oracle.limits import EMPTY
from oracle.network import HOUR
from oracle.states import simulation

DAY = 24 * HOUR
#: A tank that drops by less than the first in a quarter of the run is steady, and by more than the second, falling.
STEADY, FALLING = 0.015, 0.025
#: Events fall on whole seconds, and over weeks two runs drift apart by more than over a day.
NOISE = 5e-3


class Lasting(NamedTuple):
    #: None where the oracle cannot tell.
    lasts: bool | None
    reason: str = ""
    #: The first day on which something may fail, and that on which it surely does.
    days: tuple = ()


def running_on(network):
    """Return the network run on for 30 days, or four times its duration, with its timed controls repeated."""
    period, duration, switches = network.duration, max(30 * DAY, 4 * network.duration), []
    timed = [x for x in network.switches if x.when == "time" and not x.rule and x.value <= period]
    at_start = {link for switch in timed if switch.value == 0 for link in switch.then}
    for switch in network.switches:
        if switch not in timed:
            switches.append(switch)
        elif switch.value < period or at_start.isdisjoint(switch.then):
            switches += [replace(switch, value=time) for time in range(int(switch.value), duration + 1, period)]
    return replace(network, duration=duration, switches=switches)


def long_run(network, write, margins_in):
    """`write` saves a network and returns its path. `margins_in` gives the margins of a state."""
    longer = running_on(network)
    return judge_long_run(longer, simulation(longer, write(longer)), margins_in)


def judge_long_run(longer, run, margins_in):
    """Judge the states of a network that has been run on."""
    tanks = {name: longer.nodes[name] for name in longer.nodes_of("tank")}
    levels = {name: [[], [], [], []] for name in tanks}
    has_water, unsure_from = set(), None
    with closing(run):
        for state in run:
            day = min(state.time // DAY + 1, longer.duration // DAY)
            if state.doubt:
                return Lasting(None, state.doubt)
            spare = [(x.limit, x.lenient + NOISE, x.strict - NOISE) for x in margins_in(state)]
            for name, tank in tanks.items():
                depth = state.heads[name] - tank.elevation - tank.levels[1]
                levels[name][min(4 * state.time // longer.duration, 3)].append(depth)
                if name in has_water:
                    spare.append(("tank_empty", depth - EMPTY.lenient, depth - EMPTY.strict))
                elif depth > EMPTY.strict:
                    has_water.add(name)
                elif depth > EMPTY.lenient:
                    return Lasting(None, "a tank is all but empty")
            if any(strict < 0 for _, _, strict in spare):
                unsure_from = unsure_from or day
            for limit, lenient, _ in spare:
                if lenient < 0:
                    return Lasting(False, f"{limit} at {state.time} s", (unsure_from, day))
    if state.time < longer.duration:
        return Lasting(None, "EPANET stops")
    drop = max(_least_drop(quarters) for quarters in levels.values())
    if drop > FALLING:
        return Lasting(False, "a tank is still falling", (unsure_from or day, day))
    return Lasting(None, "on the edge") if unsure_from or drop > STEADY else Lasting(True)


def _least_drop(quarters):
    """Return the least by which a tank's lowest and highest levels drop, from quarter to quarter after the first."""
    return min(extreme(quarters[i]) - extreme(quarters[i + 1]) for extreme in (min, max) for i in (1, 2))
