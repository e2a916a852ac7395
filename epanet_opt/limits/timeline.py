"""Limits over the rows of one of EPANET's runs: where and when each is nearest to being broken."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Floats, Ints, Records
from epanet_opt.epanet import Run
from epanet_opt.limits.slack import CUT_OFF_M, list_checks, slacks_m
from epanet_opt.network import LinkKind, Status, demands_at, is_passing
from epanet_opt.network.isolation import shut_off
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import Check, Limits
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: A tank this near its minimum level is empty.
EMPTY_M = 1e-3
_AS_MODELLED = Scenario()
_MARGIN = np.dtype([("check", "i4"), ("element", "i4"), ("slack_m", "f8"), ("limit", "f8"), ("row", "i4")])


@dataclass(frozen=True)
class Margin:
    """The least slack of one limit at one node or pipe, and the row in which it occurs."""

    check: Check
    element: int
    slack_m: float
    limit: float
    row: int


def despite_wavering(limits: Limits, run: Run) -> Limits:
    """Return the limits that a run must meet for the true heads to meet these."""
    wavering_m = run.wavering_m[: run.network.n_junctions]
    return replace(limits, min_head_m=limits.min_head_m + wavering_m, max_head_m=limits.max_head_m - wavering_m)


def run_slacks_m(
    run: Run, rows: Ints, limits: Limits, demand_m3_s: Floats, diameter_m: Floats
) -> tuple[Records, Floats]:
    """Return the checks, and rows x their slacks, for rows in which the same junctions draw water."""
    network, status = run.network, run.status[rows]
    passing, every_link = is_passing(status), np.arange(network.n_links)
    may_stop = ~passing.all(axis=0) | (every_link >= network.n_pipes)
    may_stop[: network.n_pipes] |= np.atleast_2d(diameter_m).min(axis=0) < PLACEHOLDER_DIAMETER_M
    may_pass = passing.any(axis=0) | ((status == Status.SHUT).any(axis=0) & (network.link_kind == LinkKind.PUMP))
    checks = list_checks(network, limits, demand_m3_s, may_pass, may_stop, every_link)
    slack_m = slacks_m(checks, run.head_m[rows], run.flow_m3_s[rows], diameter_m, status)
    return checks.items, np.where(np.isnan(slack_m), -CUT_OFF_M, slack_m)


def worst_margins(run: Run, rows: Ints, limits: Limits) -> list[Margin]:
    return [Margin(Check(check), *rest) for check, *rest in margin_table(run, rows, limits).tolist()]


def margin_table(
    run: Run, rows: Ints, limits: Limits, scenario: Scenario = _AS_MODELLED, peak_row: int = -1
) -> Records:
    """Return each limit that is broken in some rows, and the minimum pressure that comes nearest to it.

    The fields are those of `Margin`. A minimum velocity holds only in `peak_row`: no pipe runs fast all night.
    """
    alike: dict[tuple[bytes, bool], list[int]] = {}
    by_period: dict[int, bytes] = {}
    times = run.network.times
    for row, time_s in zip(rows.tolist(), run.time_s[rows].tolist()):
        period = (time_s + times.pattern_start_s) // times.pattern_step_s
        if period not in by_period:
            by_period[period] = (np.sign(scenario.demands(demands_at(run.network, time_s))) + 0.0).tobytes()
        alike.setdefault((by_period[period], row == peak_row), []).append(row)
    parts = [np.zeros(0, _MARGIN)]
    for (drawing_now, is_peak), same in alike.items():
        in_force = limits if is_peak else limits.without_min_velocity()
        parts += _margins(run, np.array(same), in_force, np.frombuffer(drawing_now))
    table = np.concatenate(parts)
    return table[np.sort(worst_of_each(table))]


def worst_of_each(table: Records) -> Ints:
    """Return the entries of a table of margins that are the worst for their limit and element."""
    order = np.argsort(table["slack_m"], kind="stable")
    key = table["element"].astype(np.int64) * len(Check) + table["check"]
    return np.asarray(order[np.unique(key[order], return_index=True)[1]])


def _margins(run: Run, rows: Ints, limits: Limits, drawing: Floats) -> Iterator[Records]:
    checks, slack_m = run_slacks_m(run, rows, limits, drawing, run.network.diameter_m)
    least_m, at = slack_m.min(axis=0), rows[slack_m.argmin(axis=0)]
    is_cut = (checks["kind"] == Check.CUT_OFF) & (least_m < 0)
    pressures = np.flatnonzero((checks["kind"] == Check.MIN_PRESSURE) & np.isfinite(least_m))
    # A junction without demand that is only held to zero, as beside a reservoir, may always be at its limit.
    nodes = checks["element"][pressures]
    tells_nothing = (drawing[nodes] <= 0) & (checks["limit"][pressures] <= run.network.elevation_m[nodes])
    nearest = pressures[np.lexsort((least_m[pressures], tells_nothing))[:1]]
    k = np.union1d(np.flatnonzero((least_m < 0) & ~is_cut), nearest)
    yield _table(checks["kind"][k], checks["element"][k], least_m[k], checks["limit"][k], at[k])
    for row in np.unique(at[is_cut]).tolist():  # One check stands for a whole zone.
        is_off = shut_off(run.network, run.status[row], run.head_m[row])[: len(drawing)]
        yield _table(Check.CUT_OFF, np.flatnonzero(is_off & (drawing != 0)), -CUT_OFF_M, 0.0, row)


def _table(*columns: ArrayLike) -> Records:
    table = np.empty(np.size(columns[1]), _MARGIN)
    for name, values in zip(_MARGIN.names or (), columns):
        table[name] = values
    return table


def tank_floors_m(reference: Run, tolerance_m: float) -> tuple[Floats, Floats]:
    """By tank of the original's run: the least level that a design may end at, and may have at any time."""
    empty_m = np.array([tank.min_level_m + EMPTY_M for tank in reference.network.tanks])
    level_m = reference.tank_level_m
    return level_m[-1] - tolerance_m, np.where(level_m.min(axis=0) > empty_m, empty_m, -np.inf)
