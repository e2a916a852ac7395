"""Limits over the rows of one of EPANET's runs: where and when each is nearest to being broken."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.epanet import Run
from epanet_opt.evaluation.slack import limits_in_force, list_checks, slacks_m
from epanet_opt.network import demands_at, is_passing
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import Check, Limits

#: A tank this near its minimum level is empty.
EMPTY_M = 1e-3
_AS_MODELLED = Scenario()


@dataclass(frozen=True)
class Margin:
    """The least slack of one limit at one node or pipe, and the row in which it occurs."""

    check: Check
    element: int
    slack_m: float
    limit: float
    row: int


def worst_margins(
    run: Run, rows: Ints, limits: Limits, scenario: Scenario = _AS_MODELLED, peak_row: int = -1
) -> list[Margin]:
    """Return each limit that is broken in some rows, and the minimum pressure that comes nearest to it.

    A minimum velocity holds only in `peak_row`: no pipe runs fast all night.
    """
    network = run.network
    alike: dict[tuple[bytes, bytes, bool], list[int]] = {}
    for row, is_open in zip(rows.tolist(), is_passing(run.status[rows])):
        drawing = scenario.demands(demands_at(network, int(run.time_s[row]))) > 0
        alike.setdefault((is_open.tobytes(), drawing.tobytes(), row == peak_row), []).append(row)
    worst: dict[tuple[Check, int], Margin] = {}
    for (open_now, drawing_now, is_peak), same in alike.items():
        is_open, demand = np.frombuffer(open_now, dtype=bool), np.frombuffer(drawing_now, dtype=bool) * 1.0
        checks = list_checks(
            network,
            limits_in_force(network, limits if is_peak else limits.without_min_velocity(), is_open, demand),
        )
        slack_m = np.nan_to_num(slacks_m(checks, run.head_m[same], run.flow_m3_s[same], network.diameter_m), nan=-1e30)
        least_m, pressures = slack_m.min(axis=0), np.flatnonzero(checks["kind"] == Check.MIN_PRESSURE)
        # A junction without demand beside a reservoir is always at its limit, and tells nothing.
        nearest = pressures[np.argsort(least_m[pressures] + 1e3 * (demand[checks["element"][pressures]] == 0))[:1]]
        for k in np.union1d(np.flatnonzero(least_m < 0), nearest):
            key = Check(checks["kind"][k]), int(checks["element"][k])
            if key not in worst or least_m[k] < worst[key].slack_m:
                worst[key] = Margin(*key, float(least_m[k]), float(checks["limit"][k]), same[slack_m[:, k].argmin()])
    return list(worst.values())
