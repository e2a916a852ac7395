"""The compiled pass over a forest's tables, from the ends to the roots, and the way back along its decisions."""

from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.hydraulics.jit import compiled, inlined

NO_LINK = -1
#: The decisions are kept as bits, so the cells of a grid must be a multiple of this.
CELLS_A_BYTE = 8


class LinkTables(NamedTuple):
    """By link, each after all that it feeds."""

    parent: Ints
    #: Whether it is the first of those that its parent feeds.
    is_first: Bools
    is_candidate: Bools
    is_tied: Bools
    #: Whether the cost of what it feeds depends on its own option; and the buffer in which that is added up.
    is_by_option: Bools
    buffer: Ints
    #: Where its zones, options, prices (zones x `stride`) and decisions begin. The first two have one entry more.
    zone_at: Ints
    option_at: Ints
    price_at: Ints
    stride: Ints
    bits_at: Ints


class ZoneTables(NamedTuple):
    #: Its place among the zones that leave the link's parent.
    row: Ints
    #: The cells that the junction allows: from the first up to the end, or to another end for a chamber.
    first: Ints
    end: Ints
    end_for_chamber: Ints
    #: The cells that a PRV takes up.
    taken: Ints


class OptionTables(NamedTuple):
    """Each link's, from the narrowest."""

    option: Ints
    shift: Ints
    new_m: Floats
    widest_after_m: Floats


class Work(NamedTuple):
    #: Buffers x rows x cells. A link's rows are its options, if they matter, times the zones that leave it.
    below: Floats
    #: A row each.
    table: Floats
    own: Floats
    least: Floats
    flags: Ints
    #: For each option of a parent: the link's that it allows, and the same as its own.
    widest: Ints
    same: Ints
    #: By link, zone and option, a row where the option beats all narrower ones and a row where a chamber pays.
    bits: Ints


@compiled
def sweep(
    links: LinkTables, zones: ZoneTables, options: OptionTables, price: Floats, chamber: float, work: Work, some: Ints
) -> float:
    """Add each of some links' tables to its parent's. Return the least cost of those that are roots."""
    cost, chamber_price = 0.0, np.float32(chamber)
    for link in some:
        parent, first = links.parent[link], links.option_at[link]
        n_options, n_zones = links.option_at[link + 1] - first, links.zone_at[link + 1] - links.zone_at[link]
        if parent != NO_LINK:
            _prepare_parent(links, zones, options, work, link)
        for row in range(n_zones):
            zone = links.zone_at[link] + row
            _fill(work.least, 0, len(work.least), np.inf)
            for k in range(n_options):
                bits = _bits_of(links, link, row, k)
                if k == 0 or links.is_by_option[link]:
                    _at_junction(links, zones, work, link, row, k, chamber_price)
                    if links.is_candidate[link]:
                        _pack(work.flags, work.bits[bits + 1])
                own_price = price[links.price_at[link] + row * links.stride[link] + options.option[first + k]]
                _through_link(work, options.shift[first + k] - zones.taken[zone], own_price)
                _pack(work.flags, work.bits[bits])
                if parent != NO_LINK:
                    _add_to_parent(links, work, link, zones.row[zone], k)
            cost += work.least[0] if parent == NO_LINK else 0.0
    return cost


@compiled
def trace(links: LinkTables, zones: ZoneTables, options: OptionTables, bits: Ints, found: Ints) -> None:
    """Fill in by link: its option's place and whether it has a chamber; and the zone and cell that leave it."""
    for link in range(len(found) - 1, -1, -1):
        parent, first = links.parent[link], links.option_at[link]
        row, cell, k, is_given = 0, 0, links.option_at[link + 1] - first - 1, False
        if parent != NO_LINK:
            while zones.row[links.zone_at[link] + row] != found[parent, 2]:
                row += 1
            cell, is_given = found[parent, 3], links.is_tied[link] and not found[parent, 1]
            above = links.option_at[parent] + found[parent, 0]
            k = _same(links, options, link, above) if is_given else _widest(links, options, link, above)
        while not is_given and not _bit(bits[_bits_of(links, link, row, k)], cell):
            k -= 1
        cell = max(cell + options.shift[first + k] - zones.taken[links.zone_at[link] + row], 0)
        chambers = bits[_bits_of(links, link, row, k if links.is_by_option[link] else 0) + 1]
        is_broken = links.is_candidate[link] and _bit(chambers, cell)
        found[link, 0], found[link, 1] = k, is_broken
        found[link, 2], found[link, 3] = (_count_zones(links, link), 0) if is_broken else (row, cell)


@inlined
def _prepare_parent(links: LinkTables, zones: ZoneTables, options: OptionTables, work: Work, link: int) -> None:
    """Find what each of the parent's options allows, and rule out the rows that this link cannot follow."""
    parent, cells = links.parent[link], len(work.least)
    own_zones = _count_zones(links, parent)
    leaving, below = own_zones + links.is_candidate[parent], work.below[links.buffer[parent]]
    for k in range(_count_sums(links, parent)):
        work.widest[k] = _widest(links, options, link, links.option_at[parent] + k)
        work.same[k] = _same(links, options, link, links.option_at[parent] + k)
        zone = links.zone_at[link]
        for row in range(leaving):
            is_here = zone < links.zone_at[link + 1] and zones.row[zone] == row
            zone += is_here
            if not is_here or (work.same[k] if links.is_tied[link] and row < own_zones else work.widest[k]) < 0:
                _fill(below[k * leaving + row], 0, cells, np.inf)
            elif links.is_first[link]:
                _fill(below[k * leaving + row], 0, cells, 0.0)


@inlined
def _at_junction(
    links: LinkTables, zones: ZoneTables, work: Work, link: int, row: int, k: int, price: np.float32
) -> None:
    """Fill `table` with the cost of all that the junction feeds, and `flags` with where a chamber lowers that."""
    zone, own_zones, table = links.zone_at[link] + row, _count_zones(links, link), work.table
    first, end, place = zones.first[zone], zones.end[zone], k * (own_zones + links.is_candidate[link])
    _fill(table, 0, len(table), np.inf)
    if links.buffer[link] < 0:
        _fill(table, first, end, 0.0)
    else:
        source, target = work.below[links.buffer[link], place + row, first:end], table[first:end]
        for cell in range(len(target)):
            target[cell] = source[cell]
    if links.is_candidate[link]:
        broken = price if links.buffer[link] < 0 else work.below[links.buffer[link], place + own_zones, 0] + price
        _fill(work.flags, 0, len(table), 0)
        target, flags = table[first : zones.end_for_chamber[zone]], work.flags[first:]
        for cell in range(len(target)):
            flags[cell] = broken < target[cell]
            target[cell] = min(broken, target[cell])


@inlined
def _through_link(work: Work, shift: int, price: float) -> None:
    """Fill `own` with one option's costs, and `flags` with where they lower `least`."""
    own, least, flags, cells = work.own, work.least, work.flags, len(work.own)
    before, after = max(-shift, 0), max(shift, 0)
    _fill(own, 0, before, work.table[0] + price)
    _fill(own, cells - after, cells, np.inf)
    source, target = work.table[after:], own[before : cells - after]
    for cell in range(len(target)):
        target[cell] = source[cell] + price
    for cell in range(cells):
        flags[cell] = own[cell] < least[cell]
        least[cell] = min(own[cell], least[cell])


@inlined
def _add_to_parent(links: LinkTables, work: Work, link: int, row: int, k: int) -> None:
    parent = links.parent[link]
    own_zones = _count_zones(links, parent)
    is_given = links.is_tied[link] and row < own_zones
    follows, source = (work.same, work.own) if is_given else (work.widest, work.least)
    for above in range(_count_sums(links, parent)):
        if follows[above] == k:
            target = work.below[links.buffer[parent], above * (own_zones + links.is_candidate[parent]) + row]
            for cell in range(len(target)):
                target[cell] += source[cell]


@inlined
def _widest(links: LinkTables, options: OptionTables, link: int, above: int) -> int:
    """Return the last of a link's options that is no wider than one of its parent's; -1 if there is none."""
    k = links.option_at[link + 1] - 1
    while k >= links.option_at[link] and options.new_m[k] > options.widest_after_m[above]:
        k -= 1
    return int(k - links.option_at[link])


@inlined
def _same(links: LinkTables, options: OptionTables, link: int, above: int) -> int:
    k = links.option_at[link + 1] - 1
    while k >= links.option_at[link] and options.option[k] != options.option[above]:
        k -= 1
    return int(k - links.option_at[link])


@inlined
def _count_zones(links: LinkTables, link: int) -> int:
    return int(links.zone_at[link + 1] - links.zone_at[link])


@inlined
def _count_sums(links: LinkTables, link: int) -> int:
    return int(links.option_at[link + 1] - links.option_at[link]) if links.is_by_option[link] else 1


@inlined
def _bits_of(links: LinkTables, link: int, row: int, k: int) -> int:
    return int(links.bits_at[link] + 2 * (k * _count_zones(links, link) + row))


@inlined
def _fill(row: np.ndarray, first: int, end: int, value: float) -> None:
    part = row[first:end]
    for cell in range(len(part)):
        part[cell] = value


@inlined
def _pack(flags: Ints, bits: Ints) -> None:
    """Bit `j` of each byte is from the `j`th part of the row, so that whole vectors are packed at once."""
    size = len(bits)
    _fill(bits, 0, size, 0)
    for j in range(CELLS_A_BYTE):
        part = flags[j * size :]
        for byte in range(size):
            bits[byte] |= part[byte] << np.uint8(j)


@inlined
def _bit(bits: Ints, cell: int) -> bool:
    return bool(bits[cell % len(bits)] >> (cell // len(bits)) & 1)
