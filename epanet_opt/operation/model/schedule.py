"""The links that a schedule switches, and the schedule itself."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run
from epanet_opt.errors import InputError
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN, Order, Pump
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.operation.supply import Supply

#: A link's status and setting.
Setting = tuple[int, Status, float]
#: A position for each switch.
Mode = tuple[int, ...]
#: When each mode begins, from time zero on.
Schedule = tuple[tuple[int, Mode], ...]
#: A valve's setting goes in this many steps, and a pump's speed in steps of this.
_VALVE_STEPS, _SPEED_STEP = 20, 0.01
#: No drive runs a pump faster than this.
_FASTEST = 2.0


@dataclass(frozen=True)
class Switch:
    """A pump, with whatever its controls work along with it; or the valve of a supply."""

    link: int
    is_pump: bool
    #: The orders that make each position. The first is off.
    positions: tuple[tuple[Setting, ...], ...]

    @property
    def top(self) -> int:
        return len(self.positions) - 1

    def coarse(self) -> "Switch":
        """Return it with no more than three positions: off, half way and the top."""
        return replace(self, positions=tuple(self.positions[i] for i in sorted({0, (self.top + 1) // 2, self.top})))


def find_switches(network: Network, problem: DispatchProblem, supplies: tuple[Supply, ...]) -> tuple[Switch, ...]:
    links = [pump.link for pump in network.pumps]
    wanted = links if problem.pumps is None else [_pump(network, name, "pumps") for name in problem.pumps]
    ranges = {_pump(network, name, "variable_speed"): each for name, each in problem.variable_speed.items()}
    for link, (least, most) in ranges.items():
        if link not in wanted or not least <= most <= _FASTEST:
            fault = (
                "is not among `pumps`" if link not in wanted else "needs its least and highest speed, as in [0.7, 1.0]"
            )
            raise InputError(f"variable_speed: {network.link_ids[link]} {fault}.")
    valves = {network.find("link", x.valve, "valve"): x for x in supplies if x.valve}
    switches, taken = [], {*links, *valves}
    for pump in (pump for pump in network.pumps if pump.link in wanted):
        off, on = _followers(network, pump.link, taken)
        taken.update(link for link, _, _ in on)
        speeds = _speeds(*ranges[pump.link]) if pump.link in ranges else [_stated_speed(network, pump)]
        running = (((pump.link, Status.OPEN, speed), *on) for speed in speeds)
        switches.append(Switch(pump.link, True, (((pump.link, Status.CLOSED, 0.0), *off), *running)))
    switches += [_valve(network, link, supply) for link, supply in valves.items()]
    if not switches:
        raise InputError(f"{network.name} has nothing to schedule. It needs a pump, or a supply with a `valve`.")
    return tuple(switches)


def _pump(network: Network, name: str, key: str) -> int:
    if network.link_kind[link := network.find("link", name, key)] != LinkKind.PUMP:
        raise InputError(f"{key}: {name} is not a pump. List pumps only.")
    return link


def _speeds(least: float, most: float) -> list[float]:
    return sorted({least, most, *np.arange(least, most, _SPEED_STEP).round(6).tolist()})


def _stated_speed(network: Network, pump: Pump) -> float:
    """Return the highest speed at which the model can run a pump."""
    told = [x for x in network.orders if x.link == pump.link and x.status != Status.CLOSED]
    speeds = [1.0 if math.isnan(order.setting) else order.setting for order in told]
    if pump.speed_pattern != NO_PATTERN:
        speeds += network.patterns[pump.speed_pattern]
    elif network.status[pump.link] != Status.CLOSED or not speeds:
        speeds.append(float(network.setting[pump.link]))
    return max(speeds) or 1.0


def _together(network: Network) -> list[list[Order]]:
    """Return the sets of orders that are given at once: by controls with one trigger, or by one part of a rule."""
    by_trigger = defaultdict(list)
    for control in network.controls:
        by_trigger[control.trigger, control.node, control.level].append(
            Order(control.link, control.status, control.setting)
        )
    return [*by_trigger.values(), *(list(part) for rule in network.rules for part in (rule.then, rule.otherwise))]


def _followers(network: Network, pump: int, taken: set[int]) -> tuple[list[Setting], list[Setting]]:
    """Return what is ordered along with a pump's stop, and with its start: its bypass, or its discharge valve."""
    along: list[dict[int, Setting]] = [{}, {}]
    for together in _together(network):
        for own in (order for order in together if order.link == pump):
            for other in (order for order in together if order.link not in taken):
                setting = float(network.setting[other.link]) if math.isnan(other.setting) else other.setting
                along[own.status != Status.CLOSED][other.link] = other.link, other.status, setting
    links = sorted(link for link in along[0].keys() & along[1].keys() if along[0][link] != along[1][link])
    return [along[0][link] for link in links], [along[1][link] for link in links]


def _valve(network: Network, link: int, supply: Supply) -> Switch:
    if network.link_kind[link] != LinkKind.FCV:
        raise InputError(f"valve: {supply.valve} is not an FCV. Name the FCV at the supply's outlet.")
    most_m3_s = np.nanmax([network.setting[link], *(x.setting for x in network.orders if x.link == link)])
    flows = (*supply.most_m3_s.clip(max=most_m3_s).tolist(), *np.linspace(0, most_m3_s, _VALVE_STEPS + 1).tolist())
    steps = (((link, Status.ACTIVE, flow),) for flow in sorted({f"{x:.9g}": x for x in flows if x > 0}.values()))
    return Switch(link, False, (((link, Status.CLOSED, 0.0),), *steps))


def orders(switches: Sequence[Switch], mode: Mode) -> list[Setting]:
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


def positions_in(run: Run, switches: tuple[Switch, ...]) -> Ints:
    """Return rows x switches: the position nearest to what each was told."""
    found = np.zeros((len(run.time_s), len(switches)), dtype=int)
    for i, switch in enumerate(switches):
        settings = np.array([position[0][2] for position in switch.positions[1:]])
        told = run.setting[:, switch.link - run.network.n_pipes, None]
        nearest = abs(np.where(told > 0, told, np.inf).clip(max=settings.max()) - settings).argmin(axis=1)
        found[:, i] = (run.status[:, switch.link] != Status.CLOSED) * (1 + nearest)
    return found


def schedule_of(run: Run, switches: tuple[Switch, ...], horizon_s: int) -> Schedule:
    """Return what the switches did in a run."""
    modes = positions_in(run, switches).tolist()
    return tuple((int(time_s), tuple(mode)) for time_s, mode in zip(run.time_s, modes) if time_s < horizon_s)
