"""The links that a plan switches, and writing a plan into the model as timed controls."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.dispatch.statement import DispatchProblem
from epanet_opt.dispatch.supply import Supply
from epanet_opt.errors import InputError
from epanet_opt.inp import Editor
from epanet_opt.inp.document import Row, keyword
from epanet_opt.inp.links import is_disabled, setting_factor
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.units import show_clock

#: A link's status and setting.
Order = tuple[int, Status, float]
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
    positions: tuple[tuple[Order, ...], ...]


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
        positions: list[dict[int, Order]] = [{}, {}]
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


def orders(switches: tuple[Switch, ...], mode: Mode) -> list[Order]:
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


def write_schedule(
    network: Network, switches: tuple[Switch, ...], schedule: Schedule
) -> tuple[Network, tuple[str, ...]]:
    """Return the model run by a schedule, and what that supersedes. Superseded lines stay, as comments."""
    editor = Editor(network)
    links = {order[0] for switch in switches for order in switch.positions[0]}
    names, superseded = {network.link_ids[link] for link in links}, []
    for row in editor.document.rows("CONTROLS"):
        if row.tokens[1] in names and not is_disabled(row):
            editor.comment_out(row)
            superseded.append(f"line {row.line + 1}: {' '.join(row.tokens)}")
    superseded += _supersede_rules(editor, names)
    for pump in network.pumps:
        if pump.link in links and pump.speed_pattern != NO_PATTERN:
            row = editor.link_rows[pump.link]
            column = next(i for i in range(3, len(row.tokens), 2) if keyword(row.tokens[i], "PATT"))
            editor.remove(row, slice(column, column + 2))
            superseded.append(
                f"line {row.line + 1}: the speed pattern {row.tokens[column + 1]} of pump {row.tokens[0]}"
            )
    given: dict[int, Order] = {}
    for time_s, mode in schedule:
        for order in orders(switches, mode):
            link, status, setting = order
            if given.get(link) != order:
                given[link] = order
                has_value = status == Status.ACTIVE or (
                    network.link_kind[link] == LinkKind.PUMP and setting not in (0, 1)
                )
                action = setting / setting_factor(network.link_kind[link], network.units) if has_value else status.name
                editor.add("CONTROLS", ["LINK", network.link_ids[link], action, "AT", "TIME", show_clock(time_s)])
    return editor.to_network(), tuple(superseded)


def _supersede_rules(editor: Editor, names: set[str]) -> list[str]:
    """Take the scheduled links out of the rules. A rule with nothing left to do goes whole."""
    rules: list[list[Row]] = []
    for row in editor.document.rows("RULES"):
        rules += [[]] if keyword(row.tokens[0], "RULE") or not rules else []
        rules[-1].append(row)
    superseded = []
    for rule in rules:
        clauses: dict[str, list[Row]] = {"THEN": [], "ELSE": []}
        clause = None
        for row in rule:
            clause = clause if keyword(row.tokens[0], "AND") else keyword(row.tokens[0], *clauses)
            if clause and len(row.tokens) > 2:
                clauses[clause].append(row)
        going = [row for rows in clauses.values() for row in rows if row.tokens[2] in names]
        staying = {word: [row for row in rows if row not in going] for word, rows in clauses.items()}
        title = f"line {rule[0].line + 1}: {' '.join(rule[0].tokens)}"
        if going and staying["ELSE"] and not staying["THEN"]:
            raise InputError(f"{editor.document.name}, {title} would keep only its ELSE part. Split it into two rules.")
        for row in going if staying["THEN"] or not going else rule:
            editor.comment_out(row)
        for word, rows in staying.items():
            if going and rows:
                editor.set(rows[0], 0, word)
        superseded += [title + (", its actions on scheduled links" if staying["THEN"] else "")] * bool(going)
    return superseded
