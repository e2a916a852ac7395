"""Between the caller's tables, with a row for each design, and rows of lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from epanet_opt.arrays import Floats, Ints
from epanet_opt.hydraulics.jit import helper
from epanet_opt.hydraulics.lanes import WIDTH, Intrinsic, store

_SIDE = 4
_QUAD = ir.VectorType(ir.DoubleType(), _SIDE)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    def mix(a: Any, b: Any, *picks: int) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), _SIDE), picks))

    even, odd = ([mix(rows[i], rows[i + 1], k, k + 4, k + 2, k + 6) for i in (0, 2)] for k in (0, 1))
    return [mix(*pair, k, k + 1, k + 4, k + 5) for k in (0, 2) for pair in (even, odd)]


def _mover(into_lanes: bool) -> Intrinsic:
    """Make an intrinsic that moves four columns of a table, for the design in each lane."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        table, designs, block = (context.make_array(call.args[i])(context, builder, values[i]) for i in range(3))
        column, width = (
            context.cast(builder, values[3], call.args[3], types.intp),
            builder.extract_value(table.shape, 1),
        )

        def quad(array: Any, row: Any, stride: Any, offset: Any) -> Any:
            return builder.bitcast(
                builder.gep(array.data, [builder.add(builder.mul(row, stride), offset)]), _QUAD.as_pointer()
            )

        number = column.type
        for first in range(0, WIDTH, _SIDE):
            rows = (builder.load(builder.gep(designs.data, [number(first + k)])) for k in range(_SIDE))
            in_table = [quad(table, row, width, column) for row in rows]
            in_block = [quad(block, builder.add(column, number(k)), number(WIDTH), number(first)) for k in range(_SIDE)]
            sources, targets = (in_table, in_block) if into_lanes else (in_block, in_table)
            for value, target in zip(_transposed(builder, [builder.load(x, align=8) for x in sources]), targets):
                builder.store(value, target, align=8)
        return context.get_dummy_value()

    mover: Intrinsic = intrinsic(
        lambda typing, table, designs, block, column: (types.none(table, designs, block, column), emit)
    )
    return mover


_read_tile, _write_tile = _mover(into_lanes=True), _mover(into_lanes=False)


@helper
def read_columns(table: Floats, designs: Ints, block: Floats) -> None:
    """Put each column of a C-ordered table in a row of `block`. `designs` gives the table's row for each lane."""
    width = table.shape[1]
    for column in range(0, width - _SIDE + 1, _SIDE):
        _read_tile(table, designs, block, column)
    for column in range(width - width % _SIDE, width):
        for lane in range(WIDTH):
            block[column, lane] = table[designs[lane], column]


@helper
def write_columns(block: Floats, designs: Ints, table: Floats) -> None:
    width = table.shape[1]
    for column in range(0, width - _SIDE + 1, _SIDE):
        _write_tile(table, designs, block, column)
    for column in range(width - width % _SIDE, width):
        for lane in range(WIDTH):
            table[designs[lane], column] = block[column, lane]


@helper
def read_table(table: Floats, designs: Ints, block: Floats) -> None:
    """As `read_columns`, for a table that may have one row for all."""
    if len(table) > 1:
        read_columns(table, designs, block)
    else:
        for column in range(table.shape[1]):
            store(block, column, table[0, column])
