"""Compiled changes to timetables: tables of switches x slots of time, with each switch's position in each slot.

Every change ends by mending its rows, so a timetable always keeps to the limits on starts, runs and stops.
"""

import math
from typing import NamedTuple

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.hydraulics.jit import compiled, helper

#: The random numbers that one change may use, and the most changes in a trial, each after the first with this chance.
DRAWS, MOST_CHANGES, _ANOTHER = 12, 4, 0.35
#: The kinds of change, as running totals of their chances. The rest exchange two stretches of time.
_EDGE, _TWO_EDGES, _SLIDE, _FLIP, _MOVE, _SWAP, _TOGETHER = 0.2, 0.42, 0.5, 0.65, 0.78, 0.84, 0.93
#: The chance that a switch with several positions changes one instead; that the second of two edges is on the same
#: switch; and that a time is moved to the nearest change of price.
_SETTING_SHARE, _SAME_SWITCH, _SNAP_SHARE = 0.35, 0.6, 0.25
#: The chance that the pump to stop is the one with starts to spare, which suits a limit on starts but not on runs.
_BY_STARTS = 0.7
#: The chance that a change moves running to another time: by whole periods, or half that otherwise. And the most that
#: it then moves, in shortest spells.
_TRANSFER_SHARE, _LONGEST_TRANSFER = 0.45, 18.0
_GOLDEN = 0.6180339887


class Form(NamedTuple):
    """By switch: its highest position, its most starts, and its least run and stop in slots."""

    top: Ints
    most_starts: Ints
    least_run: Ints
    least_stop: Ints
    #: The first of the pumps that are like it, and so may take its turns.
    twin: Ints
    #: Whether the day repeats; and if not, the least length of a spell that its beginning or end cuts off.
    wraps: bool
    least_at_ends: int
    #: The longest shift of an edge.
    reach: int
    #: The slots at which the price changes, with the first and the end.
    marks: Ints
    #: Scratch: for the edges of one row; and by switch, whether it is on, since when, and its starts.
    edges: Ints
    turns: Ints


@helper
def _find_edges(form: Form, row: Ints, by_position: bool) -> int:
    """Put the bounds of a row's spells in `edges`, and return how many spells there are."""
    count, form.edges[0] = 0, 0
    for slot in range(1, len(row)):
        if row[slot] != row[slot - 1] and (by_position or row[slot] == 0 or row[slot - 1] == 0):
            count += 1
            form.edges[count] = slot
    form.edges[count + 1] = len(row)
    return count + 1


@helper
def _paint(row: Ints, first: int, last: int, position: int) -> None:
    for slot in range(max(first, 0), min(last, len(row))):
        row[slot] = position


@helper
def _offender(form: Form, row: Ints, switch: int, chance: float) -> int:
    """Return a spell that is too short; or, with too many starts, one of the shortest; or -1."""
    count, edges = _find_edges(form, row, False), form.edges
    starts, shortest, least = int(form.wraps and row[0] > 0 and row[-1] == 0), -1, math.inf
    for k in range(count if count > 1 else 0):
        length, is_on = edges[k + 1] - edges[k], row[edges[k]] > 0
        starts += is_on and k > 0
        needed = form.least_run[switch] if is_on else form.least_stop[switch]
        if k == 0 or k == count - 1:
            if not form.wraps:
                needed = min(needed, form.least_at_ends)
            elif count % 2:
                length = edges[1] + len(row) - edges[count - 1]
        if length < needed:
            return k
        weighed = length * (0.3 + (chance + k * _GOLDEN) % 1)
        if weighed < least:
            shortest, least = k, weighed
    return shortest if starts > form.most_starts[switch] else -1


@helper
def _drop(form: Form, row: Ints, spell: int) -> None:
    """Let a spell take the position of one beside it."""
    first, last = form.edges[spell], form.edges[spell + 1]
    _paint(row, first, last, row[first - 1] if first else row[last])


@helper
def _next_in_turn(form: Form, twin: int, is_on: bool, by_starts: bool) -> int:
    """Of like pumps that run, or stand: the one that has done so longest, perhaps among those that started least."""
    found, least = -1, math.inf
    for switch in range(len(form.twin)):
        state, since, starts = form.turns[switch, 0], form.turns[switch, 1], form.turns[switch, 2]
        key = since + by_starts * starts * len(form.edges)
        if form.twin[switch] == twin and state == is_on and key < least:
            found, least = switch, key
    return found


@helper
def _running(form: Form, table: Ints, twin: int, slot: int) -> int:
    count = 0
    for switch in range(len(table)):
        count += form.twin[switch] == twin and table[switch, slot] > 0
    return count


@helper
def _take_turns(form: Form, table: Ints, twin: int, chance: float) -> None:
    """Keep the number of like pumps that run at each time, and share the starts out among them."""
    slots, first, count = table.shape[1], 0, 0
    for slot in range(slots if form.wraps else 0):
        first = slot if _running(form, table, twin, slot) < _running(form, table, twin, first) else first
    form.turns[:] = 0
    for k in range(slots):
        slot = (first + k) % slots
        wanted = _running(form, table, twin, slot)
        while count != wanted:
            starts = count < wanted
            turn = form.turns[_next_in_turn(form, twin, not starts, starts or chance < _BY_STARTS)]
            turn[0], turn[1], turn[2] = starts, k, turn[2] + (starts and k > 0)
            count += 1 if starts else -1
        for switch in range(len(table)):
            table[switch, slot] = form.turns[switch, 0] if form.twin[switch] == twin else table[switch, slot]


@helper
def _mend(form: Form, table: Ints, chance: float) -> None:
    for switch in range(len(table)):
        for other in range(len(table)):
            is_twin = other != switch and form.twin[other] == form.twin[switch]
            if is_twin and _offender(form, table[switch], switch, chance) >= 0:
                _take_turns(form, table, form.twin[switch], (chance + switch * _GOLDEN) % 1)
                break
    for switch in range(len(table)):
        spell = _offender(form, table[switch], switch, chance)
        while spell >= 0:
            _drop(form, table[switch], spell)
            spell = _offender(form, table[switch], switch, chance)


@helper
def _pick(count: int, chance: float) -> int:
    return min(int(chance * count), count - 1)


@helper
def _span(form: Form, chance: float) -> int:
    return int((form.reach + 1.0) ** chance)


@helper
def _snapped(form: Form, slot: int, chance: float) -> int:
    nearest = form.marks[0]
    for mark in form.marks:
        nearest = mark if abs(mark - slot) < abs(nearest - slot) else nearest
    return int(nearest) if chance < _SNAP_SHARE else slot


@helper
def _shift(row: Ints, edge: int, by: int) -> None:
    if by > 0:
        _paint(row, edge, edge + by, row[edge - 1])
    else:
        _paint(row, edge + by, edge, row[edge])


@helper
def _lengthen(form: Form, row: Ints, by: int, chance: float) -> None:
    """Shift some edge so that the switch is higher for `by` slots more, or less."""
    count = _find_edges(form, row, True)
    if count > 1:
        edge = form.edges[1 + _pick(count - 1, chance)]
        _shift(row, edge, by if row[edge - 1] > row[edge] else -by)
    else:
        _flip(row, _pick(len(row), chance), abs(by), int(by > 0))


@helper
def _flip(row: Ints, first: int, length: int, position: int) -> None:
    first = max(min(first, len(row) - length), 0)
    _paint(row, first, first + length, position)


@helper
def _reset(form: Form, row: Ints, switch: int, draws: Floats) -> None:
    """Change a speed or a setting: in one spell, in a part of one, or throughout."""
    spell, top = _pick(_find_edges(form, row, draws[2] < 0.5), draws[3]), form.top[switch]
    first, last = form.edges[spell], form.edges[spell + 1]
    if draws[4] < 0.3:
        cut = _snapped(form, first + _pick(last - first, draws[5]), draws[6] / 2)
        first, last = (first, cut) if draws[7] < 0.5 else (cut, last)
    elif draws[4] > 0.85:
        first, last = 0, len(row)
    by = int(top ** draws[8]) * (1 if draws[9] < 0.5 else -1)
    for slot in range(first, last):
        row[slot] = min(max(row[slot] + by, 1), top) if row[slot] else 0


@helper
def _change_edges(form: Form, table: Ints, switch: int, draws: Floats) -> None:
    row, kind, by = table[switch], draws[1], _span(form, draws[2]) * (1 if draws[3] < 0.5 else -1)
    count = _find_edges(form, row, True)
    if kind < _EDGE and count > 1:
        edge = form.edges[1 + _pick(count - 1, draws[4])]
        _shift(row, edge, _snapped(form, edge + by, draws[5]) - edge)
    elif kind < _TWO_EDGES:
        is_same = draws[5] < _SAME_SWITCH
        _lengthen(form, row, by, draws[4])
        other = row if is_same else table[_pick(len(table), draws[6])]
        _lengthen(form, other, -by if is_same and draws[8] < 0.7 else round(-by * 2 ** (2 * draws[9] - 1)), draws[7])
    elif count > 2:
        spell = 1 + _pick(count - 2, draws[4])
        first, last = form.edges[spell], form.edges[spell + 1]
        position, beside = row[first], row[first - 1 if by > 0 else last]
        _paint(row, first, last, beside)
        _paint(row, first + by, last + by, position)


@helper
def _change_spells(form: Form, table: Ints, switch: int, draws: Floats) -> None:
    """Add a run or a stop; or take one away, and perhaps make up for it somewhere else."""
    row, other = table[switch], switch if draws[2] < _SAME_SWITCH else _pick(len(table), draws[3])
    slot = _snapped(form, _pick(len(row), draws[4]), draws[5])
    if draws[1] < _FLIP:
        is_on = row[min(slot, len(row) - 1)] > 0
        length = max(_span(form, draws[6] ** 0.5), form.least_stop[switch] if is_on else form.least_run[switch])
        position = 0 if is_on else 1 + _pick(form.top[switch], 2 * draws[3])
        _flip(row, slot - length * (draws[7] < 0.5), length, position)
        if draws[8] < 0.5:
            _lengthen(form, table[other], length if is_on else -length, draws[9])
    elif _find_edges(form, row, False) > 1:
        spell = _pick(_find_edges(form, row, False), draws[6])
        length, was_on = form.edges[spell + 1] - form.edges[spell], row[form.edges[spell]] > 0
        position = min(row[form.edges[spell]], form.top[other])
        _drop(form, row, spell)
        if draws[7] < 0.45:
            _flip(table[other], slot, length, position)
        elif draws[7] < 0.85:
            _lengthen(form, table[other], length if was_on else -length, draws[8])


@helper
def _change_several(form: Form, table: Ints, switch: int, draws: Floats) -> None:
    """Pumps in parallel can take each other's turns, and those in series must move as one."""
    row, slots, span = table[switch], table.shape[1], _span(form, draws[2])
    count = _find_edges(form, row, True)
    edge, other = form.edges[_pick(count, draws[3])], _pick(len(table), draws[4])
    if draws[1] < _SWAP:
        for slot in range(edge, max(form.edges[1 + _pick(count, draws[5])], min(edge + span, slots))):
            row[slot], table[other, slot] = min(table[other, slot], form.top[switch]), min(row[slot], form.top[other])
        return
    second = _pick(slots, draws[5])
    for each in range(len(table)):
        if each != switch and each != other and (draws[6] + each * _GOLDEN) % 1 < draws[7] - 0.3:
            continue
        if draws[1] < _TOGETHER and edge > 0:
            _shift(table[each], edge, span if draws[8] < 0.5 else -span)
        for k in range(min(span, slots - max(edge, second)) if draws[1] >= _TOGETHER else 0):
            table[each, edge + k], table[each, second + k] = table[each, second + k], table[each, edge + k]


@helper
def _transfer(form: Form, table: Ints, switch: int, draws: Floats) -> None:
    """Move some running from one time to another, often near, and perhaps to a like pump."""
    slots = table.shape[1]
    length = 1 if form.least_at_ends == 1 else int(form.least_at_ends * _LONGEST_TRANSFER ** draws[5])
    first = _pick(slots, draws[2])
    if length > 1 and draws[6] < 0.7:
        first = form.edges[_pick(_find_edges(form, table[switch], False), draws[2])] - length * (draws[7] < 0.5)
    second = first + int(length * (slots / length) ** (draws[3] ** 2)) * (1 if draws[4] < 0.5 else -1)
    for step in range(2 * length):
        is_on = step < length
        slot = ((first if is_on else second) + step % length) % slots
        for k in range(len(table)):
            each = (switch + k) % len(table)
            if form.twin[each] == form.twin[switch] and (table[each, slot] > 0) == is_on:
                table[each, slot] = 0 if is_on else form.top[each]
                break


@compiled
def vary(form: Form, tables: Ints, chances: Floats) -> None:
    """Change each timetable in place. `chances` is timetables x changes x `DRAWS`, each from 0 to 1."""
    for i in range(len(tables)):
        for draws in chances[i]:
            switch = _pick(tables.shape[1], draws[0])
            if form.top[switch] > 1 and draws[10] < _SETTING_SHARE:
                _reset(form, tables[i, switch], switch, draws)
            elif draws[10] > 1 - _TRANSFER_SHARE / (1 if form.least_at_ends == 1 else 2):
                _transfer(form, tables[i], switch, draws)
            elif draws[1] < _SLIDE:
                _change_edges(form, tables[i], switch, draws)
            elif draws[1] < _MOVE:
                _change_spells(form, tables[i], switch, draws)
            else:
                _change_several(form, tables[i], switch, draws)
            if draws[11] > _ANOTHER:
                break
        _mend(form, tables[i], (chances[i, -1, 0] if chances.shape[1] else 0.5))


@compiled
def mark_allowed(form: Form, rows: Ints, switch: int, is_allowed: Bools) -> None:
    for i in range(len(rows)):
        is_allowed[i] = _offender(form, rows[i], switch, 0.0) < 0
