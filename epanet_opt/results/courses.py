"""A simulation as a reviewer wants to see it: the tanks, the least pressure and the pumping, over time."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet import Run
from epanet_opt.language import say
from epanet_opt.results.tables import Table
from epanet_opt.units import HOUR_S


@dataclass(frozen=True, eq=False)
class Course:
    is_original: bool
    hours: Floats
    level_m: dict[str, Floats]
    #: Among the junctions with demand.
    least_pressure_m: Floats
    #: Of all pumps together; None if there are none.
    power_kw: Floats | None


def _takes_time(run: Run | None) -> bool:
    return run is not None and run.is_simulation and run.network.times.duration_s > 0


def courses_of(before: Run | None, after: Run | None) -> tuple[Course, ...]:
    """Return nothing unless the result was simulated over some time."""
    runs = ((before, True), (after, False)) if _takes_time(after) else ()
    return tuple(_course(run, is_original) for run, is_original in runs if run and _takes_time(run))


def _course(run: Run, is_original: bool) -> Course:
    network = run.network
    nodes = np.flatnonzero(network.has_consumer | (not network.has_consumer.any()))
    least_m = np.fmin.reduce(run.fed_head_m[:, nodes] - network.elevation_m[nodes], axis=1, initial=np.nan)
    power_kw = run.power_kw.sum(axis=1) if network.pumps else None
    return Course(is_original, run.time_s / HOUR_S, dict(zip(network.tank_ids, run.tank_level_m.T)), least_m, power_kw)


def tank_levels_table(courses: tuple[Course, ...]) -> dict[str, Table]:
    if not (courses and courses[-1].level_m):
        return {}
    before = courses[0].level_m if courses[0].is_original else {}
    rows = (
        (name, level_m[0], level_m.min(), level_m.max(), level_m[-1], before[name][-1] if name in before else None)
        for name, level_m in courses[-1].level_m.items()
    )
    kinds = {"tank": "text"} | dict.fromkeys(("start", "lowest", "highest", "end", "end_before"), "length")
    return {"tank_levels": Table.from_rows(kinds, rows, shows=say("Over the whole simulation"))}
