"""Logarithms and powers of lanes. A library's would be called once a lane, so these are polynomials.

Each comes in double precision, good to 1e-9, and in single, good to 2e-6 and about three times as fast.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.lanes import LANES_TYPE, WIDTH, Intrinsic, Lanes, lowering


@dataclass(frozen=True)
class _Format:
    real: Any
    bits: int
    mantissa_bits: int
    log_degree: int
    exp_degree: int

    def reals(self, value: float) -> Any:
        return ir.Constant(ir.VectorType(self.real, WIDTH), [value] * WIDTH)

    def integers(self, value: int) -> Any:
        return ir.Constant(ir.VectorType(ir.IntType(self.bits), WIDTH), [value] * WIDTH)

    @property
    def rounder(self) -> Any:
        """Added to a smaller number, this leaves that number's nearest integer in the lowest bits."""
        return self.reals(1.5 * 2.0**self.mantissa_bits)


_DOUBLE, _SINGLE = _Format(ir.DoubleType(), 64, 52, 10, 7), _Format(ir.FloatType(), 32, 23, 6, 5)


def _multiply_add(builder: Any, form: _Format, *values: Any) -> Any:
    kind, name = values[0].type, f"llvm.fmuladd.v{WIDTH}f{form.bits}"
    return builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind] * 3), name), values)


def _polynomial(builder: Any, form: _Format, coefficients: list[float], x: Any) -> Any:
    """Estrin's scheme: its short chains of dependent steps keep the vector units busy."""
    terms = [form.reals(value) for value in coefficients]
    while len(terms) > 1:
        paired = [_multiply_add(builder, form, high, x, low) for low, high in zip(terms[::2], terms[1::2])]
        terms, x = paired + terms[2 * len(paired) :], builder.fmul(x, x)
    return terms[0]


def _fit(function: Callable[[Floats], Floats], low: float, high: float, degree: int) -> list[float]:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=[low, high])
    return [float(value) for value in series.convert(kind=np.polynomial.Polynomial).coef]


def _emit_log2(builder: Any, form: _Format, x: Any) -> Any:
    # Split x into 2**exponent times a mantissa between 1/sqrt(2) and sqrt(2).
    root, shift = math.sqrt(0.5), form.integers(form.mantissa_bits)
    bits = builder.bitcast(x, shift.type)
    above = builder.sub(bits, builder.bitcast(form.reals(root), shift.type))
    mantissa = builder.bitcast(builder.sub(bits, builder.and_(above, form.integers(-1 << form.mantissa_bits))), x.type)
    if form is _SINGLE:
        whole = builder.sitofp(builder.ashr(above, shift), x.type)
    else:  # AVX2 can neither shift signed 64-bit integers nor convert them, so the exponent is kept positive.
        biased = builder.lshr(builder.add(above, form.integers(1024 << form.mantissa_bits)), shift)
        rounded = builder.bitcast(builder.add(biased, builder.bitcast(form.rounder, shift.type)), x.type)
        whole = builder.fsub(rounded, builder.fadd(form.rounder, form.reals(1024.0)))
    near_zero = builder.fsub(mantissa, form.reals(1.0))
    ratio = _fit(lambda t: np.log1p(t) / t / math.log(2), root - 1, 2 * root - 1, form.log_degree)
    return _multiply_add(builder, form, _polynomial(builder, form, ratio, near_zero), near_zero, whole)


def _emit_exp2(builder: Any, form: _Format, x: Any) -> Any:
    shifted, shift = builder.fadd(x, form.rounder), form.integers(form.mantissa_bits)
    fraction = builder.fsub(x, builder.fsub(shifted, form.rounder))
    mantissa = _polynomial(builder, form, _fit(np.exp2, -0.5, 0.5, form.exp_degree), fraction)
    exponent = builder.shl(builder.bitcast(shifted, shift.type), shift)
    return builder.bitcast(builder.add(builder.bitcast(mantissa, shift.type), exponent), x.type)


def _emit_power(builder: Any, form: _Format, x: Any, exponent: Any) -> Any:
    return _emit_exp2(builder, form, builder.fmul(exponent, _emit_log2(builder, form, x)))


def _in(form: _Format, emit: Callable[..., Any]) -> Callable[..., Any]:
    def converted(builder: Any, *values: Any) -> Any:
        narrow = [builder.fptrunc(value, form.reals(0.0).type) for value in values]
        return builder.fpext(emit(builder, form, *narrow), values[0].type)

    return lowering(converted if form is _SINGLE else lambda builder, *values: emit(builder, form, *values))


#: log2 takes numbers from zero up (zero gives -1023); exp2 takes numbers within +-1000.
log2: Intrinsic = intrinsic(lambda typing, x: (LANES_TYPE(x), _in(_DOUBLE, _emit_log2)))
exp2: Intrinsic = intrinsic(lambda typing, x: (LANES_TYPE(x), _in(_DOUBLE, _emit_exp2)))
#: These take, and give, numbers between 1e-37 and 1e37.
rough_log2: Intrinsic = intrinsic(lambda typing, x: (LANES_TYPE(x), _in(_SINGLE, _emit_log2)))
rough_power: Intrinsic = intrinsic(lambda typing, x, exponent: (LANES_TYPE(x, exponent), _in(_SINGLE, _emit_power)))


@inlined
def power(x: Lanes, exponent: Lanes, rough: bool) -> Lanes:
    return rough_power(x, exponent) if rough else exp2(exponent * log2(x))
