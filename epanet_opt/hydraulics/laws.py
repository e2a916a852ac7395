"""Head loss in pipes, for a block of designs at a time."""

import math

import numpy as np

from epanet_opt import units
from epanet_opt.arrays import Floats, Ints
from epanet_opt.hydraulics.jit import compiled, helper, inlined
from epanet_opt.hydraulics.lanes import WIDTH, Lanes, any_lane, larger, like, load, rows, store, where
from epanet_opt.hydraulics.powers import exp2, log2, power
from epanet_opt.network import Friction, Network

HAZEN_WILLIAMS = int(Friction.HAZEN_WILLIAMS)
CHEZY_MANNING = int(Friction.CHEZY_MANNING)
COLEBROOK_WHITE = int(Friction.COLEBROOK_WHITE)

_LAMINAR_RE = 2000.0
_TURBULENT_RE = 4000.0
_LAMINAR_FACTOR = 64.0
_LOG10_2 = math.log10(2)
_LN_2 = math.log(2)
#: Less counts as this, so that the laminar friction factor stays within single precision.
_LEAST_FLOW_M3_S = 1e-15


@inlined
def is_darcy(friction: int) -> bool:
    return friction != HAZEN_WILLIAMS and friction != CHEZY_MANNING


@inlined
def wall_factor(friction: int, roughness: Lanes) -> Lanes:
    """Return what a metre's resistance owes to the wall."""
    if friction == HAZEN_WILLIAMS:
        return units.HW_FACTOR * power(roughness, -units.HW_FLOW_EXPONENT)
    if friction == CHEZY_MANNING:
        return units.CM_FACTOR * roughness * roughness
    return like(roughness, 8 / (math.pi**2 * units.GRAVITY_M_S2))


@inlined
def resistance_of(friction: int, wall: Lanes, length_m: Lanes, diameter_m: Lanes) -> Lanes:
    """Return the resistance, which is negative for a pipe that is not there."""
    bore_m = larger(like(wall, diameter_m), units.PLACEHOLDER_DIAMETER_M)
    if is_darcy(friction):
        per_wall = 1.0 / ((bore_m * bore_m) * (bore_m * bore_m) * bore_m)
    else:
        exponent = units.HW_DIAMETER_EXPONENT if friction == HAZEN_WILLIAMS else units.CM_DIAMETER_EXPONENT
        per_wall = power(bore_m, -exponent)
    return where(diameter_m < units.PLACEHOLDER_DIAMETER_M, -1.0, wall * length_m * per_wall)


@inlined
def minor_resistance(minor_loss: Lanes, diameter_m: Lanes) -> Lanes:
    bore_m = larger(diameter_m, units.PLACEHOLDER_DIAMETER_M)
    return units.MINOR_LOSS_FACTOR * minor_loss / ((bore_m * bore_m) * (bore_m * bore_m))


@inlined
def darcy_terms(viscosity_m2_s: float, diameter_m: Lanes, roughness: Lanes) -> tuple[Lanes, Lanes]:
    """Return the relative roughness over 3.7, and the Reynolds number of a unit flow."""
    inverse = 1.0 / larger(diameter_m, units.PLACEHOLDER_DIAMETER_M)
    return roughness * inverse * (1 / 3.7), inverse * (4 / (math.pi * viscosity_m2_s))


@inlined
def _swamee_jain(relative: Lanes, reynolds: Lanes) -> tuple[Lanes, Lanes]:
    """Return the friction factor f and its slope Re df/dRe."""
    smooth = 5.74 * power(reynolds, -0.9)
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
    """Return the head loss in m and its gradient with flow."""
    flow = larger(abs(flow_m3_s), _LEAST_FLOW_M3_S)
    if is_darcy(friction):
        factor, slope = _friction_factor(friction, relative, reynolds * flow)
        secant = factor * resistance * flow
        gradient = (2.0 * factor + slope) * resistance * flow
    else:
        if friction == HAZEN_WILLIAMS:
            exponent = units.HW_FLOW_EXPONENT
            secant = resistance * power(flow, units.HW_FLOW_EXPONENT - 1)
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
        resistance = resistance_of(friction, wall_factor(friction, roughness), length_m, diameter_m)
        minor, flow_m3_s = minor_resistance(load(table, 3 * blocks + i), diameter_m), load(table, 4 * blocks + i)
        relative, reynolds = darcy_terms(viscosity_m2_s, diameter_m, roughness)
        loss_m, gradient = pipe_loss(friction, resistance, minor, relative, reynolds, flow_m3_s)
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
