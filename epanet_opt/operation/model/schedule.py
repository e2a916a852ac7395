"""The links that a schedule switches, and the schedule itself."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.errors import InputError
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.operation.supply import Supply

#: A link's status and setting.
Setting = tuple[int, Status, float]
#: A position for each switch.
Mode = tuple[int, ...]
#: When each mode begins, from time zero on.
Schedule = tuple[tuple[int, Mode], ...]
_VALVE_STEPS = 2


@dataclass(frozen=True)
class Switch:
    """A pump, with whatever its controls work along with it; or the valve of a supply."""

    link: int
    is_pump: bool
    #: The orders that make each position. The first is off.
    positions: tuple[tuple[Setting, ...], ...]


def find_switches(network: Network, problem: DispatchProblem, supplies: tuple[Supply, ...]) -> tuple[Switch, ...]:
    wanted = None if problem.pumps is None else {network.find("link", name, "pumps"): name for name in problem.pumps}
    for link, name in (wanted or {}).items():
        if network.link_kind[link] != LinkKind.PUMP:
            raise InputError(f"pumps: {name} is not a pump. List pumps only.")
    switches, taken = [], {pump.link for pump in network.pumps}
    for pump in (pump for pump in network.pumps if wanted is None or pump.link in wanted):
        own = [control for control in network.controls if control.link == pump.link]
        pattern = network.patterns[pump.speed_pattern] if pump.speed_pattern != NO_PATTERN else ()
        speed = max([float(network.setting[pump.link]), *pattern, *(control.setting for control in own)]) or 1.0
        positions: list[dict[int, Setting]] = [{}, {}]
        # A bypass that opens on the same trigger as its pump stops goes on doing so.
        for control in own:
            for other in network.controls:
                if other.link not in taken and (other.trigger, other.node, other.level) == (
                    control.trigger,
                    control.node,
                    control.level,
                ):
                    positions[control.status != Status.CLOSED][other.link] = (
                        other.link,
                        other.status,
                        other.setting,
                    )
        followers = sorted(
            link for link in positions[0].keys() & positions[1].keys() if positions[0][link] != positions[1][link]
        )
        taken.update(followers)
        leading = (pump.link, Status.CLOSED, 0.0), (pump.link, Status.OPEN, speed)
        switches.append(
            Switch(
                pump.link,
                True,
                tuple((first, *(rest[x] for x in followers)) for first, rest in zip(leading, positions)),
            )
        )
    for name in dict.fromkeys(supply.valve for supply in supplies if supply.valve):
        link = network.find("link", name, "valve")
        if network.link_kind[link] != LinkKind.FCV:
            raise InputError(f"valve: {name} is not an FCV. Name the FCV at the supply's outlet.")
        most_m3_s = max([float(network.setting[link]), *(c.setting for c in network.controls if c.link == link)])
        steps = (((link, Status.ACTIVE, most_m3_s * step / _VALVE_STEPS),) for step in range(1, _VALVE_STEPS + 1))
        switches.append(Switch(link, False, (((link, Status.CLOSED, 0.0),), *steps)))
    if not switches:
        raise InputError(f"{network.name} has nothing to schedule. It needs a pump, or a supply with a `valve`.")
    return tuple(switches)


def orders(switches: tuple[Switch, ...], mode: Mode) -> list[Setting]:
    return [order for switch, position in zip(switches, mode) for order in switch.positions[position]]


def time_in_modes(schedule: Schedule, bounds_s: Ints) -> list[dict[Mode, float]]:
    """Return the seconds that each period spends in each mode."""
    starts_s = [time_s for time_s, _ in schedule]
    spent: list[dict[Mode, float]] = [{} for _ in bounds_s[1:]]
    for begin_s, end_s in pairwise(np.union1d(starts_s, bounds_s)):
        period, mode = (
            np.searchsorted(bounds_s, begin_s, "right") - 1,
            schedule[np.searchsorted(starts_s, begin_s, "right") - 1][1],
        )
        spent[period][mode] = spent[period].get(mode, 0.0) + float(end_s - begin_s)
    return spent


def count_starts(schedule: Schedule) -> Ints:
    """By switch. Running at time zero is not a start."""
    running = np.array([mode for _, mode in schedule]) > 0
    starts: Ints = (running[1:] & ~running[:-1]).sum(axis=0)
    return starts
