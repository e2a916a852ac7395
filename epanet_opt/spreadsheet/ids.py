"""Find the column of a table that holds the IDs of a model's nodes or links."""

import re
from collections.abc import Mapping
from dataclasses import replace

from epanet_opt.errors import InputError
from epanet_opt.spreadsheet.cells import Cell
from epanet_opt.spreadsheet.sheet import Sheet, SheetColumn, plain_words

#: EPANET's own tables put the kind before each ID, as in "Junc 10", in the language of the program.
_KIND = re.compile(
    r"pipe|pump|valve|junc|resvr|tank"
    r"|tuber ?i?a|bomba|v ?a?lvula|conexion|nudo|embalse|deposito"
    r"|tuyau|pompe|vanne|noeud|bache|reservoir"
)


def settle_ids(table: Sheet, role: str, index: Mapping[str, int], wanted: int | None = None) -> None:
    """Leave the table with one column of `role`: the one whose values are in `index`, as bare IDs.

    A column headed "label" or "name" serves if no other does. The IDs that are wanted, such as a model's pipes, come
    first in `index`, and `wanted` counts them. Rows that EPANET marks as of another kind, as "Pump 9", are dropped.
    """
    chosen = _choose(table, role, index)
    bare = replace(chosen, role=role, cells=tuple(_without_kind(cell, index) for cell in chosen.cells))
    table.disuse([column for column in (*table.all(role), *table.all("label")) if column is not chosen])
    table.columns = [bare if column is chosen else column for column in table.columns]
    if wanted is None:
        return
    rows = []
    for row, (written, cell) in enumerate(zip(chosen.cells, bare.cells)):
        if written == cell or index.get(cell.text, -1) < wanted:
            rows.append(row)
    if not rows:
        raise InputError(f"{table.name} lists only pumps, valves, tanks or reservoirs. Add pipes or junctions.")
    table.keep(rows)


def _choose(table: Sheet, role: str, index: Mapping[str, int]) -> SheetColumn:
    headed, labels = table.all(role), table.all("label")
    for columns in (headed, labels):
        # Half is enough to compete: one mistyped ID must not hand the choice to a column of serial numbers.
        likely = [column for column in columns if 2 * _count_known(column, index) >= len(table)]
        if len({_ids(column, index) for column in likely}) > 1:
            headers = " and ".join(f"'{column.header.text}'" for column in likely)
            raise InputError(
                f"{table.name}: columns {headers} both seem to give the {role}, as both hold IDs of the model. "
                "Remove or rename one."
            )
        if likely:
            return likely[0]
    # The reader goes on to name the first ID that the model lacks.
    return max(headed or labels, key=lambda column: _count_known(column, index))


def _ids(column: SheetColumn, index: Mapping[str, int]) -> tuple[str, ...]:
    return tuple(_without_kind(cell, index).text for cell in column.cells)


def _count_known(column: SheetColumn, index: Mapping[str, int]) -> int:
    return sum(name in index for name in _ids(column, index))


def _without_kind(cell: Cell, index: Mapping[str, int]) -> Cell:
    kind, _, name = cell.text.partition(" ")
    if cell.text in index or not name or not _KIND.fullmatch(plain_words(kind)):
        return cell
    return replace(cell, value=name.strip())
