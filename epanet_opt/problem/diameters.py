"""A table of diameters to put into a model: a row for each pipe, or a row for each design."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from epanet_opt.catalogs.catalog import SAME_SIZE, read_roughness
from epanet_opt.epanet.bare_columns import bare_column_warnings
from epanet_opt.errors import InputError, listing
from epanet_opt.inp.document import parsed
from epanet_opt.inp.naming import caseless, possible_ids, taken_ids
from epanet_opt.language import say
from epanet_opt.network import Friction, Network
from epanet_opt.problem.added import TWIN_SUFFIX
from epanet_opt.spreadsheet.cells import Cell, Grid, decimal_mark, read_grids, read_number
from epanet_opt.spreadsheet.ids import settle_ids
from epanet_opt.spreadsheet.sheet import HEADER_ROWS, LABEL, PIPE, REMARKS, Sheet, plain_words
from epanet_opt.units import MM_M, NARROWEST_BORE_M, PLACEHOLDER_DIAMETER_M, WIDEST_BORE_M

_DIAMETER = "(diameters?|diametros?|diametres?|diam|bore)"
_NEW = "(new|proposed|nuevo|propuesto|nouveau|propose|projete)"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|before|antes|old|existing|existente|avant|ancien|existant",
    "not the bore": r"outside|outer|exterior|externo|ext.?rieur|nominal|od|dn",
    "roughness": r"roughness|rugosidade?|rugosite|^c$",
    "new diameter": rf"{_NEW} {_DIAMETER}|{_DIAMETER} {_NEW}|after|despues|apres",
    "diameter": rf"{_DIAMETER}|^di?\b",
    # Together these two head a bill of quantities, which counts its pipes.
    "pipes": r"^(pipes|tuberias)$",
    "unit price": r"price per|precio por",
    "pipe": PIPE,
    "label": LABEL,
}
_BY_DESIGN = ("design", "member", "diseno")


@dataclass(frozen=True)
class Size:
    #: Zero leaves the pipe out. The roughness is NaN if it stays.
    diameter_m: float
    roughness: float


@dataclass(frozen=True, eq=False)
class Diameters:
    #: By pipe: its size; and that of a new main beside it.
    own: dict[int, Size]
    beside: dict[int, Size]
    warnings: tuple[str, ...]


def read_diameters(path: Path, network: Network, member: int | None) -> Diameters:
    grid, warnings = read_grids(path)[0], list[str]()
    corner = _design_header(grid)
    twins = _twin_ids(network)
    if corner and (corner[1] == 0 or member is not None):
        rows = list(_of_a_design(grid, corner, str(path), member))
    elif member is None:
        rows = list(_by_pipe(path, network, twins, warnings))
    else:
        raise InputError(f"{path} has no column `design`. If it has a row for each pipe, leave out --member.")
    if all(math.isnan(size.roughness) for _, size in rows):
        text = say(
            "{name} holds no roughness, so each pipe keeps its own, even if it is new or cleaned.", name=path.name
        )
        warnings.append(text + say(" `pick` writes a member whole.") * (member is not None))
    own, beside = dict[int, Size](), dict[int, Size]()
    for name, size in rows:
        is_new = name.text not in network.link_index and name.text in twins
        pipe = twins[name.text] if is_new else network.find("pipe", name.text, name.place)
        if pipe in (sizes := beside if is_new else own):
            raise InputError(f"{name.place}: pipe {name.text} is listed twice. Keep one row: a pipe is not split here.")
        if not (0 <= size.diameter_m < PLACEHOLDER_DIAMETER_M or NARROWEST_BORE_M <= size.diameter_m <= WIDEST_BORE_M):
            raise InputError(
                f"{name.place}: pipe {name.text} would be {network.units.show(size.diameter_m, 'diameter')} wide. "
                "Correct it, or put the unit in the header, as in diameter_m."
            )
        sizes[pipe] = size
    return Diameters(own, {pipe: size for pipe, size in beside.items() if size.diameter_m}, tuple(warnings))


def _twin_ids(network: Network) -> dict[str, int]:
    """Return the pipe beside which each ID lays a main: the ID that sizing would give it, or the plain one."""
    document = parsed(network.source, network.name)
    taken = taken_ids(document)
    free_ids = []
    for name in network.pipe_ids:
        possible = possible_ids(name, TWIN_SUFFIX, document.encoding)
        free_ids.append(next(each for each in possible if caseless(each) not in taken))
    # Long IDs that are cut short to the same stem do not tell which pipe is meant.
    uses = Counter(free_ids)
    twins = {name: pipe for pipe, name in enumerate(free_ids) if uses[name] == 1}
    return twins | {name + TWIN_SUFFIX: pipe for pipe, name in enumerate(network.pipe_ids)}


def _by_pipe(path: Path, network: Network, twins: dict[str, int], warnings: list[str]) -> Iterator[tuple[Cell, Size]]:
    """Pumps and valves, as in our own table of links, are passed over."""
    required = [("pipe", "pipes", "label"), ("diameter", "new diameter")]
    table = Sheet(path, _VOCABULARY, required, "pipe, diameter_mm (the bore)", unlike=("pipes", "unit price"))
    id_role = "pipes" if table.all("pipes") and not table.all("pipe") else "pipe"
    size_role = "new diameter" if table.all("new diameter") else "diameter"
    settle_ids(table, id_role, {**twins, **network.link_index})
    links = [network.link_index.get(cell.text, -1) for cell in table.cells(id_role)]
    if valves := listing(_resized_valves(table, size_role, links, network)):
        warnings.append(
            say("{name} gives another diameter for {names}, but only pipes are changed.", name=path.name, names=valves)
        )
    table.keep([row for row, link in enumerate(links) if link < network.n_pipes])
    names = table.cells(id_role)
    diameter_m = table.quantities(size_role, network.units, "diameter")
    roughness = read_roughness(table, network)
    warnings += table.unused()
    warnings += bare_column_warnings(table, network)
    warnings += _bare_roughness(table, network)
    if blank := listing(names[row].text for row in np.flatnonzero(np.isnan(diameter_m))):
        warnings.append(
            say("{name} gives no diameter for {names}, which stay as they are.", name=path.name, names=blank)
        )
    for row in np.flatnonzero(~np.isnan(diameter_m)):
        yield names[row], Size(float(diameter_m[row]), float(roughness[row]))


def _bare_roughness(table: Sheet, network: Network) -> Iterator[str]:
    """Warn of a Darcy-Weisbach roughness that is read in mm, though a model in US units has it in millifeet."""
    column = table.one("roughness")
    is_in_millifeet = network.units.is_us and network.options.friction == Friction.DARCY_WEISBACH
    if column and column.has_bare_numbers and is_in_millifeet:
        yield say(
            "{name}: '{text}' has no unit, and is taken in mm, though the model's roughness is in millifeet. "
            "Head it roughness_mft for millifeet, or roughness_mm.",
            name=table.name,
            text=column.header.text,
        )


def _resized_valves(table: Sheet, size_role: str, links: list[int], network: Network) -> Iterator[str]:
    """Yield the valves to which the table gives another diameter than the model does."""
    column = table.all(size_role)[0]
    for link, cell in zip(links, column.cells):
        if link not in network.valve_diameter_m:
            continue
        try:
            given_m = table.numbers(
                replace(column, cells=(cell,)), network.units.factors("diameter"), network.units.diameter
            )[0]
        except InputError:
            continue  # The row is passed over, whatever it holds.
        if abs(given_m - network.valve_diameter_m[link]) > SAME_SIZE * given_m:
            yield network.link_ids[link]


def _design_header(grid: Grid) -> tuple[int, int] | None:
    """Return the row and column of the header over the designs' numbers. A title that stands alone is none."""
    for row, cells in enumerate(grid.rows[:HEADER_ROWS]):
        for column, cell in enumerate(cells if sum(map(bool, cells)) > 1 else ()):
            if plain_words(str(cell)) in _BY_DESIGN:
                return row, column
    return None


def _of_a_design(grid: Grid, corner: tuple[int, int], name: str, member: int | None) -> Iterator[tuple[Cell, Size]]:
    """The sizes are in mm, as `pareto` writes them."""
    top, side = corner
    labels = ((grid.cell(row, side).text, row) for row in range(top + 1, len(grid.rows)))
    if not (rows := {re.sub(r"[.,]0+$", "", label): row for label, row in labels if label}):
        raise InputError(f"{name} has a header but no rows. Add the rows.")
    if member is None and len(rows) != 1:
        raise InputError(f"{name} has {len(rows):,} designs. Name one with --member N.")
    if (row := next(iter(rows.values())) if member is None else rows.get(str(member))) is None:
        raise InputError(f"{name} has no design {member}. It has {listing(rows)}.")
    columns = [column for column in range(len(grid.rows[top])) if column != side and grid.cell(top, column).text]
    mark = decimal_mark(grid.cell(row, column) for column in columns) or ("." if grid.point_is_decimal else None)
    for column in columns:
        header = grid.cell(top, column)
        # A spreadsheet is kept from running an ID as a formula by a leading quote.
        pipe = Cell(header.text.removeprefix("'") if header.text[1:2] in tuple("=+-@") else header.text, header.place)
        yield pipe, Size(read_number(grid.cell(row, column), mark)[0] * MM_M, math.nan)
