"""A Numba type that holds one number for each design of a block.

Arithmetic on it is emitted as LLVM vector instructions, which LLVM fits to whatever processor it
runs on. The kernel is thus written like scalar code, and is vectorised by construction. Everything
here can be called from compiled code only.
"""

import math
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

#: Designs in a block.
WIDTH = 16
_ALIGNMENT = 64

#: For annotations: the compiled types have no Python class.
Lanes = Any

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_MANTISSA_BITS = 52
#: Added to a smaller number, this leaves that number's nearest integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS


def rows(count: int) -> Floats:
    """Allocate rows of lanes, each starting on a cache line. This one is called from Python."""
    raw = np.zeros(count * WIDTH + _ALIGNMENT // 8)
    skip = -raw.ctypes.data % _ALIGNMENT // 8
    return raw[skip : skip + count * WIDTH].reshape(count, WIDTH)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _MaskType(types.Type):  # type: ignore[misc]
    pass


_lanes, _mask = _LanesType("Lanes"), _MaskType("Mask")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _REALS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _constant(value: float, kind: Any = _REALS) -> Any:
    return ir.Constant(kind, [value] * WIDTH)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Repeat a scalar in every lane."""
    if kind in (_lanes, _mask):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(_constant(0.0), context.cast(builder, value, kind, types.float64), index(0))
    return builder.shuffle_vector(first, first, _constant(0, ir.VectorType(index, WIDTH)))


def _llvm(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_REALS, [_REALS] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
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
        lower_builtin(function, *kinds)(_lowering(emit))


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
        _define(_operator, _lanes, _lanes, 2, _arithmetic(_name))
for _sign, _operator in {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}.items():
    _define(_operator, _mask, _lanes, 2, _comparison(_sign))
_define(operator.neg, _lanes, _lanes, 1, lambda builder, a: builder.fneg(a))
_define(abs, _lanes, _lanes, 1, lambda builder, a: _llvm(builder, "fabs", a))
_define(operator.and_, _mask, _mask, 2, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _mask, _mask, 2, lambda builder, a, b: builder.or_(a, b))


def _row_pointer(context: Any, builder: Any, call: Any, values: Any) -> Any:
    data = context.make_array(call.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], call.args[1], types.intp)
    return builder.gep(builder.bitcast(data, _REALS.as_pointer()), [row], inbounds=True)


def _load(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, call, values), align=8)

    return _lanes(array, row), emit


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        wide = _widen(context, builder, values[2], call.args[2])
        builder.store(wide, _row_pointer(context, builder, call, values), align=8)
        return context.get_dummy_value()

    return types.none(array, row, value), emit


def _gather(typing: Any, table: Any, first: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        array = context.make_array(call.args[0])(context, builder, values[0])
        count, width = cgutils.unpack_tuple(builder, array.shape)
        start, place = (context.cast(builder, values[i], call.args[i], types.intp) for i in (1, 2))
        last, result = builder.sub(count, count.type(1)), _constant(0.0)
        for lane in range(WIDTH):
            row = builder.add(start, count.type(lane))
            row = builder.select(builder.icmp_signed("<", row, last), row, last)
            value = builder.load(builder.gep(array.data, [builder.add(builder.mul(row, width), place)]))
            result = builder.insert_element(result, value, ir.IntType(32)(lane))
        return result

    return _lanes(table, first, column), emit


def _polynomial(builder: Any, coefficients: list[float], x: Any) -> Any:
    """Estrin's scheme: its short chains of dependent steps keep the vector units busy."""
    terms = [_constant(value) for value in coefficients]
    while len(terms) > 1:
        paired = [_llvm(builder, "fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2])]
        terms, x = paired + terms[2 * len(paired) :], builder.fmul(x, x)
    return terms[0]


def _fit(function: Callable[[Floats], Floats], low: float, high: float, degree: int) -> list[float]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return [float(value) for value in series.convert(kind=np.polynomial.Polynomial).coef]


def _emit_log2(builder: Any, x: Any) -> Any:
    # Split x into 2**exponent times a mantissa between 1/sqrt(2) and sqrt(2).
    root = math.sqrt(0.5)
    bits, shift = builder.bitcast(x, _BITS), _constant(_MANTISSA_BITS, _BITS)
    exponent = builder.ashr(builder.sub(bits, builder.bitcast(_constant(root), _BITS)), shift)
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), _REALS)
    rounder = _constant(_ROUNDER)
    whole = builder.fsub(builder.bitcast(builder.add(exponent, builder.bitcast(rounder, _BITS)), _REALS), rounder)
    near_zero = builder.fsub(mantissa, _constant(1.0))
    ratio = _fit(lambda t: np.log1p(t) / t / math.log(2), root - 1, 2 * root - 1, 10)
    return _llvm(builder, "fmuladd", _polynomial(builder, ratio, near_zero), near_zero, whole)


def _emit_exp2(builder: Any, x: Any) -> Any:
    shifted = builder.fadd(x, _constant(_ROUNDER))
    fraction = builder.fsub(x, builder.fsub(shifted, _constant(_ROUNDER)))
    mantissa = builder.bitcast(_polynomial(builder, _fit(np.exp2, -0.5, 0.5, 7), fraction), _BITS)
    exponent = builder.shl(builder.bitcast(shifted, _BITS), _constant(_MANTISSA_BITS, _BITS))
    return builder.bitcast(builder.add(mantissa, exponent), _REALS)


def _emit_any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


def _emit_sum(builder: Any, x: Any) -> Any:
    width = WIDTH
    while (width := width // 2) >= 1:
        halves = (ir.Constant(ir.VectorType(ir.IntType(32), width), list(range(i, i + width))) for i in (0, width))
        x = builder.fadd(*(builder.shuffle_vector(x, x, half) for half in halves))
    return builder.extract_element(x, ir.IntType(32)(0))


def _choose(sign: str) -> Callable[..., Any]:
    return _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b))


_Intrinsic = Callable[..., Any]
#: load(array, row) and store(array, row, value) move one row of an array from `rows`.
load: _Intrinsic = intrinsic(_load)
store: _Intrinsic = intrinsic(_store)
#: gather(table, first, column) reads a column of a C-ordered table from row `first` on, repeating the last row.
gather: _Intrinsic = intrinsic(_gather)
splat: _Intrinsic = intrinsic(lambda typing, x: (_lanes(x), _lowering(lambda builder, wide: wide)))
where: _Intrinsic = intrinsic(
    lambda typing, mask, a, b: (_lanes(mask, a, b), _lowering(lambda builder, *wide: builder.select(*wide)))
)
larger: _Intrinsic = intrinsic(lambda typing, a, b: (_lanes(a, b), _choose(">")))
smaller: _Intrinsic = intrinsic(lambda typing, a, b: (_lanes(a, b), _choose("<")))
lane_sum: _Intrinsic = intrinsic(lambda typing, x: (types.float64(x), _lowering(_emit_sum)))
any_lane: _Intrinsic = intrinsic(lambda typing, mask: (types.boolean(mask), _lowering(_emit_any)))
#: A library logarithm or power would be called once a lane. These polynomials are good to 1e-9.
#: log2 takes numbers from zero up (zero gives -1023); exp2 takes numbers within +-1000.
log2: _Intrinsic = intrinsic(lambda typing, x: (_lanes(x), _lowering(_emit_log2)))
exp2: _Intrinsic = intrinsic(lambda typing, x: (_lanes(x), _lowering(_emit_exp2)))
