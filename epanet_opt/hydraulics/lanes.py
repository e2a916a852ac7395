"""A Numba type that holds one number for each design of a block.

Arithmetic on it is emitted as LLVM vector instructions, which LLVM fits to whatever processor it
runs on. The kernel is thus written like scalar code, and is vectorised by construction. Everything
here can be called from compiled code only.

Lanes are in double or single precision, as the array that they come from. Where the two meet the result is double;
a scalar takes the precision of the lanes beside it.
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
from numpy.typing import DTypeLike

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics.jit import inlined

#: Designs in a block.
WIDTH = 16
_ALIGNMENT = 64

#: For annotations: the compiled types have no Python class.
Lanes = Any

_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


def rows(count: int, precision: DTypeLike = np.float64) -> Floats:
    """Allocate rows of lanes, each starting on a cache line. This one is called from Python."""
    raw = np.zeros(count * WIDTH + _ALIGNMENT, dtype=precision)
    skip = -raw.ctypes.data % _ALIGNMENT // raw.itemsize
    return raw[skip : skip + count * WIDTH].reshape(count, WIDTH)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, scalar: Any) -> None:
        super().__init__(f"Lanes of {scalar}")
        self.scalar = scalar

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.scalar == types.float64 else ir.FloatType(), WIDTH)


class _MaskType(types.Type):  # type: ignore[misc]
    pass


DOUBLES, SINGLES, _mask = LanesType(types.float64), LanesType(types.float32), _MaskType("Mask")
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _common(*kinds: Any) -> Any:
    return SINGLES if SINGLES in kinds and DOUBLES not in kinds else DOUBLES


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """Change the precision of lanes, or repeat a scalar in every lane."""
    if kind in (wanted, _mask):
        return value
    if isinstance(kind, LanesType):
        return (builder.fpext if wanted == DOUBLES else builder.fptrunc)(value, wanted.vector)
    index, scalar = ir.IntType(32), context.cast(builder, value, kind, wanted.scalar)
    first = builder.insert_element(ir.Constant(wanted.vector, None), scalar, index(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(index, WIDTH), None))


def llvm_call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    name = f"llvm.{name}.v{WIDTH}{kind.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * len(values)), name)
    return builder.call(function, values)


def lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        wanted = _common(*call.args)
        return emit(builder, *(_converted(context, builder, x, kind, wanted) for x, kind in zip(values, call.args)))

    return lower


def _define(function: Any, operand: Any, arity: int, emit: Callable[..., Any], gives_mask: bool = False) -> None:
    """Teach Numba an operator on lanes or masks. Either side of a binary one may be a scalar."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, given: Any, named: Any) -> Any:
            fits = all(isinstance(kind, operand | types.Float | types.Integer) for kind in given)
            is_ours = len(given) == arity and fits and any(isinstance(kind, operand) for kind in given)
            return signature(_mask if gives_mask else _common(*given), *given) if is_ours else None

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
        _define(_operator, LanesType, 2, _arithmetic(_name))
for _sign, _operator in {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
}.items():
    _define(_operator, LanesType, 2, _comparison(_sign), gives_mask=True)
_define(operator.ne, LanesType, 2, lambda builder, a, b: builder.fcmp_unordered("!=", a, b), gives_mask=True)
_define(operator.invert, _MaskType, 1, lambda builder, a: builder.not_(a), gives_mask=True)
_define(operator.neg, LanesType, 1, lambda builder, a: builder.fneg(a))
_define(abs, LanesType, 1, lambda builder, a: llvm_call(builder, "fabs", a))
_define(operator.and_, _MaskType, 2, lambda builder, a, b: builder.and_(a, b), gives_mask=True)
_define(operator.or_, _MaskType, 2, lambda builder, a, b: builder.or_(a, b), gives_mask=True)


def _row_pointer(context: Any, builder: Any, call: Any, values: Any) -> Any:
    data = context.make_array(call.args[0])(context, builder, values[0]).data
    row, vector = context.cast(builder, values[1], call.args[1], types.intp), LanesType(call.args[0].dtype).vector
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row], inbounds=True)


def _load(typing: Any, array: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, call, values), align=4)

    return LanesType(array.dtype)(array, row), emit


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        lanes = _converted(context, builder, values[2], call.args[2], LanesType(array.dtype))
        builder.store(lanes, _row_pointer(context, builder, call, values), align=4)
        return context.get_dummy_value()

    return types.none(array, row, value), emit


def _like(typing: Any, model: Any, value: Any) -> Any:
    wanted = model if isinstance(model, LanesType) else LanesType(model.dtype)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return _converted(context, builder, values[1], call.args[1], wanted)

    return wanted(model, value), emit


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
#: like(model, value) gives lanes in the precision of an array or of other lanes; splat(scalar), in double.
like: Intrinsic = intrinsic(_like)
splat: Intrinsic = intrinsic(lambda typing, x: (DOUBLES(x), lowering(lambda builder, wide: wide)))
where: Intrinsic = intrinsic(
    lambda typing, mask, a, b: (_common(a, b)(mask, a, b), lowering(lambda builder, *wide: builder.select(*wide)))
)
larger: Intrinsic = intrinsic(lambda typing, a, b: (_common(a, b)(a, b), _choose(">")))
smaller: Intrinsic = intrinsic(lambda typing, a, b: (_common(a, b)(a, b), _choose("<")))
root: Intrinsic = intrinsic(lambda typing, x: (x(x), lowering(lambda builder, x: llvm_call(builder, "sqrt", x))))
lane_sum: Intrinsic = intrinsic(lambda typing, x: (x.scalar(x), lowering(_emit_sum)))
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
