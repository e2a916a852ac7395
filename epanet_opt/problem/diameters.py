"""A table of diameters to put into a model: a row for each pipe, or a row for each design."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from epanet_opt.errors import InputError, listing
from epanet_opt.language import say
from epanet_opt.network import Network
from epanet_opt.problem.added import TWIN_SUFFIX
from epanet_opt.problem.catalog import read_roughness
from epanet_opt.spreadsheet.cells import Cell, Grid, decimal_mark, read_grids, read_number
from epanet_opt.spreadsheet.sheet import HEADER_ROWS, REMARKS, Sheet, plain_words
from epanet_opt.units import MM_M, NARROWEST_BORE_M, PLACEHOLDER_DIAMETER_M, WIDEST_BORE_M

_DIAMETER, _NEW = "(diameters?|diametros?|diam|bore)", "(new|proposed|nuevo|propuesto)"
_VOCABULARY = {
    "ignored": rf"{REMARKS}|before|antes|old|existing|existente",
    "not the bore": r"outside|outer|exterior|externo|nominal|od|dn",
    "roughness": r"roughness|rugosidade?|^c$",
    "new diameter": rf"{_NEW} {_DIAMETER}|{_DIAMETER} {_NEW}|after|despues",
    "diameter": rf"{_DIAMETER}|^di?\b",
    # Together these two head a bill of quantities, which counts its pipes.
    "pipes": r"^(pipes|tuberias)$",
    "unit price": r"price per|precio por",
    "pipe": r"pipes?|links?|tuberias?|tubos?|tramos?|trechos?|lineas?|^id",
}
#: EPANET's own table of links puts the kind before each ID.
_KIND = re.compile(r"^(pipe|pump|valve|tuber.a|bomba|v.lvula) +", re.IGNORECASE)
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
    if corner and (corner[1] == 0 or member is not None):
        rows = list(_of_a_design(grid, corner, str(path), member))
    elif member is None:
        rows = list(_by_pipe(path, network, warnings))
    else:
        raise InputError(f"{path} has no column `design`. If it has a row for each pipe, leave out --member.")
    if all(math.isnan(size.roughness) for _, size in rows):
        text = say(
            "{name} holds no roughness, so each pipe keeps its own, even if it is new or cleaned.", name=path.name
        )
        warnings.append(text + say(" `pick` writes a member whole.") * (member is not None))
    own, beside = dict[int, Size](), dict[int, Size]()
    for name, size in rows:
        is_new = name.text not in network.link_index and name.text.removesuffix(TWIN_SUFFIX) in network.link_index
        pipe = network.find("pipe", name.text.removesuffix(TWIN_SUFFIX) if is_new else name.text, name.place)
        if pipe in (sizes := beside if is_new else own):
            raise InputError(f"{name.place}: pipe {name.text} is listed twice. Keep one row: a pipe is not split here.")
        if not (0 <= size.diameter_m < PLACEHOLDER_DIAMETER_M or NARROWEST_BORE_M <= size.diameter_m <= WIDEST_BORE_M):
            raise InputError(
                f"{name.place}: pipe {name.text} would be {network.units.show(size.diameter_m, 'diameter')} wide. "
                "Correct it, or put the unit in the header, as in diameter_m."
            )
        sizes[pipe] = size
    return Diameters(own, {pipe: size for pipe, size in beside.items() if size.diameter_m}, tuple(warnings))


def _by_pipe(path: Path, network: Network, warnings: list[str]) -> Iterator[tuple[Cell, Size]]:
    """Pumps and valves, as in our own table of links, are passed over."""
    required = [("pipe", "pipes"), ("diameter", "new diameter")]
    table = Sheet(path, _VOCABULARY, required, "pipe, diameter_mm (the bore)", unlike=("pipes", "unit price"))
    cells = table.cells("pipe" if table.all("pipe") else "pipes")
    names = [x if x.text in network.link_index else Cell(_KIND.sub("", x.text), x.place) for x in cells]
    rows = [row for row, x in enumerate(names) if network.link_index.get(x.text, -1) < network.n_pipes]
    names = [names[row] for row in rows]
    table.keep(rows)
    diameter_m = table.quantities(
        "new diameter" if table.all("new diameter") else "diameter", network.units, "diameter"
    )
    roughness = read_roughness(table, network)
    warnings += table.unused()
    if blank := listing(names[row].text for row in np.flatnonzero(np.isnan(diameter_m))):
        warnings.append(
            say("{name} gives no diameter for {names}, which stay as they are.", name=path.name, names=blank)
        )
    for row in np.flatnonzero(~np.isnan(diameter_m)):
        yield names[row], Size(float(diameter_m[row]), float(roughness[row]))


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
