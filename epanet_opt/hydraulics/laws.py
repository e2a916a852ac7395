"""Head loss in pipes, for a block of designs at a time."""

import math

import numpy as np

from epanet_opt import units
from epanet_opt.arrays import Floats, Ints
from epanet_opt.hydraulics.jit import compiled, helper, inlined
from epanet_opt.hydraulics.lanes import WIDTH, Lanes, any_lane, exp2, larger, load, log2, rows, store, where
from epanet_opt.network import Friction, Network

HAZEN_WILLIAMS = int(Friction.HAZEN_WILLIAMS)
CHEZY_MANNING = int(Friction.CHEZY_MANNING)
COLEBROOK_WHITE = int(Friction.COLEBROOK_WHITE)

_LAMINAR_RE = 2000.0
_TURBULENT_RE = 4000.0
_LAMINAR_FACTOR = 64.0
_LOG10_2 = math.log10(2)
_LN_2 = math.log(2)
_LEAST_FLOW_M3_S = 1e-30


@inlined
def is_darcy(friction: int) -> bool:
    return friction != HAZEN_WILLIAMS and friction != CHEZY_MANNING


@inlined
def pipe_terms(
    friction: int,
    viscosity_m2_s: float,
    length_m: Lanes,
    diameter_m: Lanes,
    roughness: Lanes,
    minor_loss: Lanes,
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the parts of a pipe's law that do not depend on its flow.

    They are the resistance, negative for a pipe that is not there; the minor-loss resistance;
    and for Darcy-Weisbach the relative roughness over 3.7, and the Reynolds number of a unit flow.
    """
    bore = larger(diameter_m, units.PLACEHOLDER_DIAMETER_M)
    inverse = 1.0 / bore
    inverse_4 = (inverse * inverse) * (inverse * inverse)
    if friction == HAZEN_WILLIAMS:
        power = log2(bore) * -units.HW_DIAMETER_EXPONENT - units.HW_FLOW_EXPONENT * log2(roughness)
        per_metre = units.HW_FACTOR * exp2(power)
    elif friction == CHEZY_MANNING:
        per_metre = units.CM_FACTOR * roughness * roughness * exp2(log2(bore) * -units.CM_DIAMETER_EXPONENT)
    else:
        per_metre = 8 / (math.pi**2 * units.GRAVITY_M_S2) * inverse_4 * inverse
    return (
        where(diameter_m < units.PLACEHOLDER_DIAMETER_M, -1.0, per_metre * length_m),
        units.MINOR_LOSS_FACTOR * minor_loss * inverse_4,
        roughness * inverse * (1 / 3.7),
        inverse * (4 / (math.pi * viscosity_m2_s)),
    )


@inlined
def _swamee_jain(relative: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    """Return the friction factor f and its slope Re df/dRe."""
    smooth = 5.74 * exp2(log2(reynolds) * -0.9)
    inside = relative + smooth
    logarithm = log2(inside)
    shared = 1.0 / (logarithm * inside)  # One division serves both results.
    inverse = shared * inside
    factor = (0.25 / _LOG10_2**2) * inverse * inverse
    return factor, (1.8 / _LN_2) * factor * smooth * shared


@helper
def _colebrook_white(relative: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    """Solve for 1/sqrt(f) by Newton's method, which from Swamee and Jain's value needs two steps."""
    root = exp2(-0.5 * log2(_swamee_jain(relative, reynolds)[0]))
    viscous = 2.51 / reynolds
    coupling = viscous
    for _ in range(3):
        inside = relative + viscous * root
        coupling = (2 * _LOG10_2 / _LN_2) * viscous / inside
        root -= (root + 2 * _LOG10_2 * log2(inside)) / (1.0 + coupling)
    factor = 1.0 / (root * root)
    return factor, -2.0 * factor * coupling / (1.0 + coupling)


@inlined
def _friction_factor(friction: int, relative: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    turbulent = larger(reynolds, _TURBULENT_RE)
    if friction == COLEBROOK_WHITE:
        factor, slope = _colebrook_white(relative, turbulent)
    else:
        factor, slope = _swamee_jain(relative, turbulent)
    slow = reynolds < _TURBULENT_RE
    if any_lane(slow):
        # The cubic that meets both laws in value and slope, in t = 0..1 across the transition.
        t = reynolds * (1 / _LAMINAR_RE) - 1.0
        start, end_slope = _LAMINAR_FACTOR / _LAMINAR_RE, 0.5 * slope
        square = 3.0 * factor - end_slope - start
        cube = start + end_slope - 2.0 * factor
        laminar, is_laminar = _LAMINAR_FACTOR / reynolds, t <= 0.0
        factor = where(slow, where(is_laminar, laminar, start + t * (t * (square + t * cube) - start)), factor)
        between = (t + 1.0) * (t * (2.0 * square + 3.0 * t * cube) - start)
        slope = where(slow, where(is_laminar, -laminar, between), slope)
    return factor, slope


@inlined
def pipe_loss(
    friction: int, resistance: Lanes, minor: Lanes, relative: Lanes, reynolds: Lanes, flow_m3_s: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the head loss in m and its gradient with flow, from the terms of `pipe_terms`."""
    flow = larger(abs(flow_m3_s), _LEAST_FLOW_M3_S)
    if is_darcy(friction):
        factor, slope = _friction_factor(friction, relative, reynolds * flow)
        secant = factor * resistance * flow
        gradient = (2.0 * factor + slope) * resistance * flow
    else:
        if friction == HAZEN_WILLIAMS:
            exponent = units.HW_FLOW_EXPONENT
            secant = resistance * exp2(log2(flow) * (units.HW_FLOW_EXPONENT - 1))
        else:
            exponent = 2.0
            secant = resistance * flow
        # Near zero flow the law becomes a line, or its gradient would vanish.
        secant = larger(secant, units.LEAST_GRADIENT_S_M2 / exponent)
        gradient = exponent * secant
    absent = resistance < 0.0
    secant = where(absent, units.CLOSED_RESISTANCE_S_M2, secant + minor * flow)
    return secant * flow_m3_s, where(absent, units.CLOSED_RESISTANCE_S_M2, gradient + 2.0 * (minor * flow))


@compiled
def _losses(friction: int, viscosity_m2_s: float, table: Floats, blocks: int) -> None:
    for i in range(blocks):
        length_m, diameter_m, roughness = load(table, i), load(table, blocks + i), load(table, 2 * blocks + i)
        a, b, c, d = pipe_terms(friction, viscosity_m2_s, length_m, diameter_m, roughness, load(table, 3 * blocks + i))
        loss_m, gradient = pipe_loss(friction, a, b, c, d, load(table, 4 * blocks + i))
        store(table, i, loss_m)
        store(table, blocks + i, gradient)


def head_losses(
    network: Network, pipe: Ints, diameter_m: Floats, roughness: Floats, flow_m3_s: Floats
) -> tuple[Floats, Floats]:
    """Return the loss in m and its gradient, for any pipes at any sizes and flows. The arrays broadcast."""
    columns = np.broadcast_arrays(network.length_m[pipe], diameter_m, roughness, network.minor_loss[pipe], flow_m3_s)
    shape, size = columns[0].shape, columns[0].size
    blocks = -(-size // WIDTH)
    table = rows(5 * blocks)
    flat = table.reshape(5, -1)
    for row, column in zip(flat, columns):
        row[:size] = column.ravel()
    _losses(int(network.options.friction), network.options.viscosity_m2_s, table, blocks)
    return flat[0, :size].reshape(shape), flat[1, :size].reshape(shape)
