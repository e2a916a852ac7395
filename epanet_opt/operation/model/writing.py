"""A plan, written into the model: as timed controls, or as rules on the tanks' levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from epanet_opt.inp import Editor
from epanet_opt.inp.document import keyword
from epanet_opt.inp.editor import Field
from epanet_opt.inp.links import setting_factor
from epanet_opt.inp.superseding import supersede
from epanet_opt.language import say
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.model import NO_PATTERN
from epanet_opt.operation.model.schedule import Schedule, Setting, Switch, orders
from epanet_opt.units import HOUR_S, MINUTE_S, show_clock


@dataclass(frozen=True)
class Planned:
    """The model with a plan in it, and what that supersedes. Superseded lines stay, as comments."""

    network: Network
    superseded: tuple[str, ...] = ()


@dataclass(frozen=True)
class LevelRule:
    """Start or stop a pump when a tank passes a level, at some times."""

    switch: Switch
    starts: bool
    tank: str
    is_above: bool
    #: In the file's unit.
    level: float
    #: Rising pairs of times, of the day or of the simulation. The last may end at None, for the end of that.
    windows_s: tuple[tuple[int, int | None], ...] = ((0, None),)
    by_clock: bool = True


def as_read_s(time_s: int) -> int:
    """Return the time that EPANET makes of one that we write: it goes through hours, and is cut to whole seconds."""
    return int(HOUR_S * (time_s // HOUR_S + time_s % HOUR_S // MINUTE_S / 60 + time_s % MINUTE_S / 60**2))


def write_schedule(network: Network, switches: Sequence[Switch], schedule: Schedule) -> Planned:
    editor, given = Editor(network), dict[int, Setting]()
    superseded = _take_over(editor, network, switches)
    for time_s, mode in schedule:
        for order in orders(switches, mode):
            if given.get(order[0]) != order:
                given[order[0]] = order
                _add_control(editor, network, order, time_s)
    return Planned(editor.to_network(), superseded)


def write_rules(
    network: Network, switches: Sequence[Switch], first: Sequence[Setting], rules: Sequence[LevelRule]
) -> Planned:
    """`first` are the orders at time zero, before any rule is tested. They and the rules go last in the file."""
    editor = Editor(network)
    superseded = _take_over(editor, network, switches)
    for order in first:
        _add_control(editor, network, order, 0)
    for rule in rules:
        name = editor.new_id(network.link_ids[rule.switch.link], "_start" if rule.starts else "_stop")
        editor.add("RULES", ["RULE", name])
        for fields in (*_premises(rule), *_actions(network, rule)):
            editor.add("RULES", fields)
    return Planned(editor.to_network(), superseded)


def _take_over(editor: Editor, network: Network, switches: Sequence[Switch]) -> tuple[str, ...]:
    links = {order[0] for switch in switches for order in switch.positions[0]}
    superseded = supersede(editor, {network.link_ids[link] for link in links})
    for pump in network.pumps:
        if pump.link in links and pump.speed_pattern != NO_PATTERN:
            row = editor.link_rows[pump.link]
            column = next(i for i in range(3, len(row.tokens), 2) if keyword(row.tokens[i], "PATT"))
            editor.remove(row, slice(column, column + 2))
            superseded.append(
                say(
                    "line {line}: the speed pattern {name} of pump {pump}",
                    line=row.line + 1,
                    name=row.tokens[column + 1],
                    pump=row.tokens[0],
                )
            )
    return tuple(superseded)


def _action(network: Network, order: Setting) -> Field:
    link, status, setting = order
    has_value = status == Status.ACTIVE or (network.link_kind[link] == LinkKind.PUMP and setting not in (0, 1))
    return setting / setting_factor(network.link_kind[link], network.units) if has_value else status.name


def _add_control(editor: Editor, network: Network, order: Setting, time_s: int) -> None:
    editor.add(
        "CONTROLS", ["LINK", network.link_ids[order[0]], _action(network, order), "AT", "TIME", show_clock(time_s)]
    )


def _premises(rule: LevelRule) -> Iterator[list[Field]]:
    """In EPANET, OR binds more tightly than AND, so each gap between two windows is one clause."""

    def timed(word: str, relation: str, time_s: int) -> list[Field]:
        return [word, "SYSTEM", "CLOCKTIME" if rule.by_clock else "TIME", relation, show_clock(time_s)]

    yield ["IF", "TANK", rule.tank, "LEVEL", "ABOVE" if rule.is_above else "BELOW", rule.level]
    if begin_s := rule.windows_s[0][0]:
        yield timed("AND", ">=", begin_s)
    for (_, end_s), (begin_s, _) in pairwise(rule.windows_s):
        yield from (timed("AND", "<", end_s or 0), timed("OR", ">=", begin_s))
    if last_s := rule.windows_s[-1][1]:
        yield timed("AND", "<", last_s)


def _actions(network: Network, rule: LevelRule) -> Iterator[list[Field]]:
    for number, order in enumerate(rule.switch.positions[-1 if rule.starts else 0]):
        kind, action = network.link_kind[order[0]], _action(network, order)
        noun = "PUMP" if kind == LinkKind.PUMP else "VALVE" if kind > LinkKind.PUMP else "PIPE"
        what = "STATUS" if isinstance(action, str) else "SETTING"
        yield ["AND" if number else "THEN", noun, network.link_ids[order[0]], what, "IS", action]
