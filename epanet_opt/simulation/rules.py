"""Rules, for one lane. They are tested at each rule step, on the last solution and the tanks' present levels."""

import math
from typing import Any

from epanet_opt.arrays import Floats
from epanet_opt.hydraulics import devices as dev
from epanet_opt.hydraulics.jit import inlined
from epanet_opt.hydraulics.layout import HELD, N_SWITCHES, SETTING, STATE, STATUS, Equations, Scratch
from epanet_opt.network.model import Relation, Variable
from epanet_opt.simulation.controls import tell
from epanet_opt.simulation.layout import TIME, Clock, Progress
from epanet_opt.simulation.storage import NO_FLOW_M3_S, lets_through, link_flow
from epanet_opt.units import DAY_S

_HEAD, _DEMAND, _FILL_TIME, _DRAIN_TIME, _FLOW, _STATUS, _SETTING, _SYSTEM_DEMAND, _TIME, _CLOCK_TIME = map(
    int, Variable
)
_EQUAL, _UNEQUAL, _BELOW, _AT_MOST, _ABOVE, _AT_LEAST = map(int, Relation)


@inlined
def _time_holds(relation: int, value_s: int, first_s: int, last_s: int) -> bool:
    """A time is equal if it fell within the rule step that has just passed, which may span midnight."""
    if relation <= _UNEQUAL:
        within = first_s <= value_s <= last_s if first_s <= last_s else value_s >= first_s or value_s <= last_s
        return within == (relation == _EQUAL)
    if relation <= _AT_MOST:
        return last_s < value_s if relation == _BELOW else last_s <= value_s
    return last_s > value_s if relation == _ABOVE else last_s >= value_s


@inlined
def _value_holds(relation: int, excess: float, tolerance: float) -> bool:
    """In EPANET the tolerance widens < and >, and narrows <= and >=. NaN meets no relation."""
    if relation <= _UNEQUAL:
        return abs(excess) <= tolerance if relation == _EQUAL else abs(excess) >= tolerance
    if relation <= _AT_MOST:
        return excess <= (tolerance if relation == _BELOW else -tolerance)
    return excess >= (-tolerance if relation == _ABOVE else tolerance)


@inlined
def _of_link(equations: Equations, clock: Clock, scratch: Scratch, variable: int, link: int, lane: int) -> float:
    if variable == _FLOW:
        return abs(link_flow(clock, scratch, link, lane))
    device = clock.places[link].device
    at, kind = N_SWITCHES * device, equations.devices[device].kind
    if variable == _SETTING:
        has_setting = kind == dev.PUMP or scratch.switches[at + STATUS, lane] == dev.ACTIVE
        return float(scratch.switches[at + SETTING, lane]) if has_setting else math.nan
    if not lets_through(scratch, device, lane):
        return float(dev.CLOSED)
    return float(dev.ACTIVE if scratch.switches[at + STATE, lane] == dev.ACTIVE and kind != dev.GPV else dev.OPEN)


@inlined
def _of_junction(
    equations: Equations, scratch: Scratch, progress: Progress, variable: int, node: int, lane: int
) -> float:
    if variable != _DEMAND:
        return float(scratch.by_node[node, lane]) if variable == _HEAD else math.nan
    demand_m3_s = progress.demand_m3_s[node, lane]
    for k in range(len(equations.outlets)):
        if equations.outlets[k].node == node:
            wanted_m3_s = scratch.outlet_scale[k, lane] if equations.outlets[k].is_demand else 0.0
            demand_m3_s += scratch.next_flow_m3_s[len(equations.edges) + k, lane] - wanted_m3_s
    return float(demand_m3_s)


@inlined
def _of_source(clock: Clock, progress: Progress, variable: int, source: int, lane: int) -> float:
    tank, inflow_m3_s = clock.sources[source].tank, float(progress.inflow_m3_s[source, lane])
    if variable <= _DEMAND:
        return float(progress.source_head_m[source, lane]) if variable == _HEAD else inflow_m3_s
    if tank < 0 or (inflow_m3_s if variable == _FILL_TIME else -inflow_m3_s) <= NO_FLOW_M3_S:
        return math.nan
    limit_m3 = clock.tanks[tank].full_m3 if variable == _FILL_TIME else 0.0
    return float((limit_m3 - progress.volume_m3[tank, lane]) / inflow_m3_s)


@inlined
def _holds(
    equations: Equations,
    clock: Clock,
    scratch: Scratch,
    progress: Progress,
    premise: Any,
    value: float,
    lane: int,
    step_s: int,
) -> bool:
    variable, element, now_s = premise.variable, premise.element, progress.counts[TIME, lane]
    if variable == _TIME:
        return _time_holds(premise.relation, int(value), now_s - step_s + 1, now_s)
    if variable == _CLOCK_TIME:
        now_s += clock.clock_start_s
        return _time_holds(premise.relation, int(value), (now_s - step_s + 1) % DAY_S, now_s % DAY_S)
    if variable == _SYSTEM_DEMAND:
        found = progress.system_m3_s[0, lane]
    elif variable >= _FLOW:
        found = _of_link(equations, clock, scratch, variable, element, lane)
    elif element < len(progress.demand_m3_s):
        found = _of_junction(equations, scratch, progress, variable, element, lane)
    else:
        found = _of_source(clock, progress, variable, element - len(progress.demand_m3_s), lane)
    if variable == _STATUS:
        return bool(premise.relation <= _UNEQUAL and (found == value) == (premise.relation == _EQUAL))
    return _value_holds(premise.relation, found - value, premise.tolerance)


@inlined
def _carry_out(equations: Equations, scratch: Scratch, order: Any, lane: int) -> bool:
    """Return whether anything changes. OPEN acts only on a link that is stopped, and CLOSED on one that is not."""
    device, at, is_open = order.device, N_SWITCHES * order.device, lets_through(scratch, order.device, lane)
    kind, setting, state = (
        equations.devices[device].kind,
        scratch.switches[at + SETTING, lane],
        int(scratch.switches[at + STATE, lane]),
    )
    has_setting = kind == dev.PUMP or scratch.switches[at + STATUS, lane] == dev.ACTIVE
    if scratch.switches[at + HELD, lane]:
        return False
    if math.isnan(order.setting):
        if order.status == dev.ACTIVE or is_open == (order.status == dev.OPEN):
            return False
        state, setting = order.status, 1.0 * (order.status == dev.OPEN) if kind == dev.PUMP else setting
    elif has_setting and abs(order.setting - setting) <= order.tolerance:
        return False
    elif kind == dev.PUMP or kind == dev.FCV:
        state, setting = order.status, order.setting
    else:
        state, setting = state if has_setting or is_open else dev.OPEN, order.setting
    tell(equations, scratch, device, lane, order.status, state, setting)
    return True


@inlined
def apply_rules(
    equations: Equations, clock: Clock, scratch: Scratch, progress: Progress, triggers: Floats, lane: int, step_s: int
) -> bool:
    """Test the rules at the end of a rule step. Return whether any link changed.

    Of the orders to one link, that of the highest priority counts, and of those the first.
    """
    for order in clock.orders:
        progress.winner[order.device] = -1
    for rule in clock.rules:
        holds = True
        for k in range(rule.first_premise, rule.last_premise):
            premise = clock.premises[k]
            if not holds and not premise.is_or:  # OR binds more tightly than AND.
                break
            if not (holds and premise.is_or):
                holds = _holds(equations, clock, scratch, progress, premise, triggers[premise.trigger], lane, step_s)
        for k in range(rule.first_then if holds else rule.first_else, rule.first_else if holds else rule.last_else):
            device = clock.orders[k].device
            if progress.winner[device] < 0 or rule.priority > progress.priority[device]:
                progress.winner[device], progress.priority[device] = k, rule.priority
    changed = False
    for k in range(len(clock.orders)):
        if progress.winner[clock.orders[k].device] == k:
            changed |= _carry_out(equations, scratch, clock.orders[k], lane)
    return changed
