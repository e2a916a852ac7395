"""A Numba type that holds one number for each design of a block.

Arithmetic on it is emitted as LLVM vector instructions, which LLVM fits to whatever processor it
runs on. The kernel is thus written like scalar code, and is vectorised by construction. Everything
here can be called from compiled code only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics.jit import inlined

#: Designs in a block.
WIDTH = 16
_ALIGNMENT = 64

#: For annotations: the compiled types have no Python class.
Lanes = Any

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


def rows(count: int) -> Floats:
    """Allocate rows of lanes, each starting on a cache line. This one is called from Python."""
    raw = np.zeros(count * WIDTH + _ALIGNMENT // 8)
    skip = -raw.ctypes.data % _ALIGNMENT // 8
    return raw[skip : skip + count * WIDTH].reshape(count, WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _MaskType(types.Type):  # type: ignore[misc]
    pass


LANES_TYPE, _mask = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REALS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _constant(value: float, kind: Any = _REALS) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Repeat a scalar in every lane."""
    if kind in (LANES_TYPE, _mask):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(_constant(0.0), context.cast(builder, value, kind, types.float64), index(0))
    return builder.shuffle_vector(first, first, _constant(0, ir.VectorType(index, WIDTH)))


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)


def lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in zip(values, call.args)))

    return lower


def _define(function: Any, result: Any, operand: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Teach Numba an operator on lanes. Either side of a binary one may be a scalar."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, named: Any) -> Any:
            fits = all(kind == operand or isinstance(kind, types.Float | types.Integer) for kind in given)
            return signature(result, *given) if len(given) == arity and fits and operand in given else None

    infer_global(function)(Typing)
    pairs = [(operand, operand), (operand, types.Number), (types.Number, operand)]
    for kinds in pairs if arity == 2 else [(operand,)]:
        lower_builtin(function, *kinds)(lowering(emit))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _operators in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _operator in _operators:
        _define(_operator, LANES_TYPE, LANES_TYPE, 2, _arithmetic(_name))
for _sign, _operator in {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}.items():
    _define(_operator, _mask, LANES_TYPE, 2, _comparison(_sign))
_define(operator.ne, _mask, LANES_TYPE, 2, lambda builder, a, b: builder.fcmp_unordered("!=", a, b))
_define(operator.invert, _mask, _mask, 1, lambda builder, a: builder.not_(a))
_define(operator.neg, LANES_TYPE, LANES_TYPE, 1, lambda builder, a: builder.fneg(a))
_define(abs, LANES_TYPE, LANES_TYPE, 1, lambda builder, a: _llvm(builder, "fabs", a))
_define(operator.and_, _mask, _mask, 2, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _mask, _mask, 2, lambda builder, a, b: builder.or_(a, b))


def _row_pointer(context: Any, builder: Any, call: Any, values: Any) -> Any:
    data = context.make_array(call.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], call.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _REALS.as_pointer()), [row], inbounds=True)


def _load(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, call, values), align=8)

    return LANES_TYPE(array, row), emit


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        wide = _widen(context, builder, values[2], call.args[2])
        builder.store(wide, _row_pointer(context, builder, call, values), align=8)
        return context.get_dummy_value()

    return types.none(array, row, value), emit


def _emit_any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


def _emit_sum(builder: Any, x: Any) -> Any:
    width = WIDTH
    while (width := width // 2) >= 1:
        halves = (ir.Constant(ir.VectorType(ir.IntType(32), width), list(range(i, i + width))) for i in (0, width))
        x = builder.fadd(*(builder.shuffle_vector(x, x, half) for half in halves))
    return builder.extract_element(x, ir.IntType(32)(0))


def _choose(sign: str) -> Callable[..., Any]:
    return lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b))


Intrinsic = Callable[..., Any]
#: load(array, row) and store(array, row, value) move one row of an array from `rows`.
load: Intrinsic = intrinsic(_load)
store: Intrinsic = intrinsic(_store)
splat: Intrinsic = intrinsic(lambda typing, x: (LANES_TYPE(x), lowering(lambda builder, wide: wide)))
where: Intrinsic = intrinsic(
    lambda typing, mask, a, b: (LANES_TYPE(mask, a, b), lowering(lambda builder, *wide: builder.select(*wide)))
)
larger: Intrinsic = intrinsic(lambda typing, a, b: (LANES_TYPE(a, b), _choose(">")))
smaller: Intrinsic = intrinsic(lambda typing, a, b: (LANES_TYPE(a, b), _choose("<")))
lane_sum: Intrinsic = intrinsic(lambda typing, x: (types.float64(x), lowering(_emit_sum)))
any_lane: Intrinsic = intrinsic(lambda typing, mask: (types.boolean(mask), lowering(_emit_any)))


#: Bit k is set if lane k is.
lane_bits: Intrinsic = intrinsic(
    lambda typing, mask: (
        types.int64(mask),
        lowering(lambda builder, wide: builder.zext(builder.bitcast(wide, ir.IntType(WIDTH)), ir.IntType(64))),
    )
)


@inlined
def add(array: Floats, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@inlined
def put(array: Floats, row: int, which: Lanes, value: Lanes) -> None:
    """Store a value in some lanes only."""
    store(array, row, where(which, value, load(array, row)))
