"""Logarithms and powers of lanes. A library's would be called once a lane, so these are polynomials.

In double precision they are good to 1e-9. In single they are good to 2e-6, and about three times as fast.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.lanes import SINGLES, WIDTH, Intrinsic, Lanes, llvm_call, lowering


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


def _polynomial(builder: Any, form: _Format, coefficients: list[float], x: Any) -> Any:
    """Estrin's scheme: its short chains of dependent steps keep the vector units busy."""
    terms = [form.reals(value) for value in coefficients]
    while len(terms) > 1:
        paired = [llvm_call(builder, "fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2])]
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
    return llvm_call(builder, "fmuladd", _polynomial(builder, form, ratio, near_zero), near_zero, whole)


def _emit_exp2(builder: Any, form: _Format, x: Any) -> Any:
    shifted, shift = builder.fadd(x, form.rounder), form.integers(form.mantissa_bits)
    fraction = builder.fsub(x, builder.fsub(shifted, form.rounder))
    mantissa = _polynomial(builder, form, _fit(np.exp2, -0.5, 0.5, form.exp_degree), fraction)
    exponent = builder.shl(builder.bitcast(shifted, shift.type), shift)
    return builder.bitcast(builder.add(builder.bitcast(mantissa, shift.type), exponent), x.type)


def _typed(emit: Callable[..., Any]) -> Intrinsic:
    def resolve(typing: Any, x: Any) -> Any:
        return x(x), lowering(lambda builder, value: emit(builder, _SINGLE if x == SINGLES else _DOUBLE, value))

    typed: Intrinsic = intrinsic(resolve)
    return typed


#: log2 takes numbers from zero up (zero gives -1023, or -127). exp2 takes those within +-1000, or +-125.
log2, exp2 = _typed(_emit_log2), _typed(_emit_exp2)


@inlined
def power(x: Lanes, exponent: float) -> Lanes:
    return exp2(exponent * log2(x))
