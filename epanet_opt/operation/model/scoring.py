"""Cost and shortfalls of a batch of plans, on our own simulator. They answer to `failures`, limit by limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.limits.slack import slack_of
from epanet_opt.network import Network
from epanet_opt.network.model import Tank
from epanet_opt.operation.model.failures import METERING, METERING_M3_S, WORST_SHORTFALL_M, is_held_by_blocks
from epanet_opt.operation.model.limits import MOST_IDLE_S, TIME_ROUNDING_S
from epanet_opt.operation.model.setup import Operation
from epanet_opt.problem.limits import Check, with_full_demand
from epanet_opt.problem.tariff import mean_between
from epanet_opt.simulation import operating as column
from epanet_opt.simulation.simulator import PlanSimulator, Runs
from epanet_opt.units import HOUR_S, MINUTE_S

#: Tanks go on this far beyond a limit that they may not reach, so that a plan fails by more the more it lacks.
_ROOM_M = 20.0
#: The violation of a plan that cannot be simulated to its end; up to twice this if it stops at once.
_UNSOLVED = 1e4
#: A tank that is outside its limits all the time counts this many times its worst excursion more.
_LASTING = 4.0
#: One start too many counts as this many metres; so does an hour that a pump is idle, or that a spell lacks.
_START_M, _HOUR_M = 0.3, 0.5
#: A pump whose whole flow is over its limit counts as this many metres short.
_ALL_THE_FLOW_M = 30.0


@dataclass(frozen=True, eq=False)
class PlanScores:
    cost: Floats
    violation: Floats
    #: Plans x limits, in metres or so.
    slack_m: Floats
    #: Of the scheduled pumps together.
    starts: Floats


def _with_room(tank: Tank, below: bool, above: bool) -> Tank:
    curve, low_m, high_m = tank.volume_curve, tank.min_level_m - _ROOM_M * below, tank.max_level_m + _ROOM_M * above
    if curve:
        levels_m = [
            tank.min_level_m,
            *(x for x, _ in curve if tank.min_level_m < x < tank.max_level_m),
            tank.max_level_m,
        ]
        room_m3, inside = _ROOM_M * tank.mean_area_m2, [(x, tank.volume_m3(x)) for x in levels_m]
        curve = (*[(low_m, -room_m3)] * below, *inside, *[(high_m, inside[-1][1] + room_m3)] * above)
    return replace(tank, min_level_m=low_m, max_level_m=high_m, volume_curve=curve)


class PlanScorer:
    """Every limit on a level or a pressure is made stricter by `margin_m`, for the difference from EPANET."""

    def __init__(
        self,
        operation: Operation,
        margin_m: float,
        network: Network,
        scheduled: tuple[str, ...] = (),
        bands: tuple[Ints, Ints] | None = None,
    ) -> None:
        self._operation, self._margin_m, limits = operation, margin_m, operation.limits
        start_m = np.array([tank.initial_level_m for tank in network.tanks])
        #: A tank that starts at a limit may stay there.
        self._is_above, self._is_below = start_m >= limits.least_level_m, start_m <= limits.most_level_m
        tanks = map(
            _with_room,
            network.tanks,
            self._is_above.tolist(),
            (self._is_below & np.isfinite(limits.most_level_m)).tolist(),
        )
        changes_s = MINUTE_S * (np.flatnonzero(np.diff(operation.price_by_minute, axis=1).any(axis=0)) + 1)
        self._bounds_s = np.union1d(
            operation.bounds_s, changes_s[(changes_s < operation.horizon_s) & (not operation.has_own_prices)]
        )
        self._first_of_period = np.searchsorted(self._bounds_s, operation.bounds_s[:-1])
        self._price = mean_between(operation.price_by_minute.sum(axis=0) / max(len(network.pumps), 1), self._bounds_s)
        self.simulator = PlanSimulator(replace(network, tanks=tuple(tanks)), self._bounds_s, scheduled, bands)
        self._pumps = [
            i for i, x in enumerate(network.pumps) if any(x.link == each.link for each in operation.switches)
        ]
        pressures = with_full_demand(network, limits.pressures, 1.0 * network.has_demand)
        # A head that no plan changes, as beside a reservoir, must not fail by the margin alone.
        own_m = np.where(limits.own_lowest_m >= pressures.min_head_m, limits.own_lowest_m - 1e-4, np.inf)
        self._least_head_m = np.minimum(pressures.min_head_m + margin_m, np.maximum(own_m, pressures.min_head_m))
        self._most_head_m = pressures.max_head_m - margin_m

    def score(self, **tables: Any) -> PlanScores:
        """`tables` are the simulator's arguments for the plans."""
        extremes, margin = bool(np.isfinite(self._most_head_m).any()), self._operation.problem.demand_margin
        every = [
            self.simulator.simulate_batch(demand_factor=x, extremes=extremes, **tables)
            for x in sorted({1.0, 1 + margin})
        ]
        slack_m = np.hstack([part for runs in every for part in self._slacks_m(runs)])
        slack_m = np.nan_to_num(slack_m, nan=1.0, posinf=1.0).clip(min=-WORST_SHORTFALL_M)
        violation = -slack_m.clip(max=0).sum(axis=1)
        for runs in every:
            violation = np.where(runs.converged, violation, _UNSOLVED * (2 - runs.ended_s / self._operation.horizon_s))
        starts = every[0].by_pump[:, self._pumps, column.STARTS].sum(axis=1)
        return PlanScores(self._cost(every[0]), violation, slack_m, starts)

    def _of_source(self, runs: Runs, nodes: list[int], which: int) -> Floats:
        """Return plans x intervals x nodes."""
        sources = np.array(nodes, dtype=int) - self._operation.network.n_junctions
        return runs.by_interval[:, :, 1 + column.PER_SOURCE * sources + which]

    def _supplied(self, runs: Runs, which: int) -> Floats:
        """Return supplies x plans x periods: the volumes, or the peak flows."""
        operation, gather = self._operation, np.add if which == column.GIVEN else np.maximum
        nodes = [operation.network.node_index[supply.name] for supply in operation.supplies]
        return np.moveaxis(gather.reduceat(self._of_source(runs, nodes, which), self._first_of_period, axis=1), 2, 0)

    def _cost(self, runs: Runs) -> Floats:
        operation = self._operation
        cost = runs.energy_cost.sum(axis=1) if operation.has_own_prices else runs.by_interval[:, :, 0] @ self._price
        for supply, volume_m3 in zip(
            operation.supplies, self._supplied(runs, column.GIVEN) if operation.supplies else ()
        ):
            cost = cost + sum(supply.costs(volume_m3).values())
        return np.asarray(cost + runs.demand_charge)

    def _slacks_m(self, runs: Runs) -> list[Floats]:
        ground_m = self._operation.network.elevation_m[: self._operation.network.n_junctions]
        held = np.isfinite(self._least_head_m)
        parts = [
            np.where((runs.min_pressure_m == -np.inf).any(axis=1, keepdims=True), -np.inf, 1.0),
            slack_of(Check.MIN_PRESSURE, (runs.min_pressure_m + ground_m)[:, held], self._least_head_m[held]),
        ]
        if runs.max_pressure_m is not None:
            parts.append(slack_of(Check.MAX_PRESSURE, runs.max_pressure_m + ground_m, self._most_head_m))
        return [*parts, *self._tanks_m(runs), *self._supplies(runs), *self._switching_m(runs), self._flows_m(runs)]

    def _flows_m(self, runs: Runs) -> Floats:
        most_m3_s, flow_m3_s = self._operation.limits.most_flow_m3_s, runs.by_pump[:, :, column.MOST_FLOW]
        share = most_m3_s * (1 - METERING) / flow_m3_s.clip(min=METERING_M3_S)
        return np.where(flow_m3_s > 0, _ALL_THE_FLOW_M * (share - 1), 1.0)

    def _tanks_m(self, runs: Runs) -> list[Floats]:
        network, limits, margin_m = self._operation.network, self._operation.limits, self._margin_m
        nodes, start_m = [x.node for x in network.tanks], np.array([x.initial_level_m for x in network.tanks])
        low_m, high_m, last_m = (
            self._of_source(runs, nodes, x) - network.elevation_m[nodes]
            for x in (column.LOWEST, column.HIGHEST, column.LAST)
        )
        least_m = np.minimum(limits.least_level_m + margin_m, np.maximum(start_m, limits.least_level_m))
        parts = [self._lasting_m(low_m - least_m, self._is_above)]
        if np.isfinite(limits.most_level_m).any():
            parts.append(self._lasting_m(limits.most_level_m - margin_m - high_m, self._is_below))
        room_m = np.minimum(margin_m, (limits.most_end_m - limits.least_end_m) / 4)
        least_end_m = np.minimum(limits.least_end_m + room_m, [tank.max_level_m - 1e-9 for tank in network.tanks])
        return [*parts, last_m[:, -1] - least_end_m, limits.most_end_m - room_m - last_m[:, -1]]

    def _lasting_m(self, spare_m: Floats, starts_within: Bools) -> Floats:
        """From plans x intervals x tanks: the least, less the more the longer it is below zero."""
        if not starts_within.all():
            spare_m = np.where(starts_within | np.logical_or.accumulate(spare_m > 0, axis=1), spare_m, 1.0)
        return np.asarray(spare_m.min(axis=1) + _LASTING * spare_m.clip(max=0).mean(axis=1))

    def _supplies(self, runs: Runs) -> list[Floats]:
        """A supply that gives twice what it may, all the time, counts as a metre short."""
        operation, parts = self._operation, list[Floats]()
        if not operation.supplies:
            return parts
        for supply, volume_m3, peak_m3_s in zip(
            operation.supplies, *(self._supplied(runs, x) for x in (column.GIVEN, column.PEAK))
        ):
            most_m3 = np.where(is_held_by_blocks(operation, supply), supply.most_m3, np.inf)
            for given, most in (
                (peak_m3_s, supply.most_m3_s * (1 + METERING / 2) + METERING_M3_S / 2),
                (volume_m3, most_m3),
            ):
                excess = ((given - most) / given.clip(min=METERING_M3_S)).clip(min=0)
                parts.append(-(excess.max(axis=1, keepdims=True) + excess.mean(axis=1, keepdims=True)))
        return parts

    def _switching_m(self, runs: Runs) -> list[Floats]:
        problem, limits, own = self._operation.problem, self._operation.limits, runs.by_pump[:, self._pumps].T
        idle_s = own[column.IDLE] + own[column.IDLE_AT_FULL] * (not problem.whole_periods)
        parts = [_HOUR_M * (MOST_IDLE_S / 2 - idle_s) / HOUR_S]
        if problem.write_as == "levels":  # A timetable keeps to the rest by its form.
            starts, run_s, stop_s = self._spells(own)
            parts.append(_START_M * ((np.inf if problem.max_starts is None else problem.max_starts) - starts))
            parts += [
                _HOUR_M * (x + TIME_ROUNDING_S - least) / HOUR_S
                for x, least in ((run_s, limits.min_run_s), (stop_s, limits.min_stop_s))
            ]
        return [part.T for part in parts]

    def _spells(self, own: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the starts, the shortest run and the shortest stop."""
        starts, shortest_s = own[column.STARTS], [own[column.SHORTEST_RUN], own[column.SHORTEST_STOP]]
        if self._operation.problem.starts_wrap:
            first_on, last_on = own[column.FIRST_ON] > 0, own[column.LAST_ON] > 0
            first_s, last_s = own[column.FIRST_SPELL], self._operation.horizon_s - own[column.SINCE]
            first_s, last_s = (np.where(first_on == last_on, first_s + last_s, x) for x in (first_s, last_s))
            starts = starts + (first_on & ~last_on)
            for i, is_on in enumerate((True, False)):
                ends_s = np.where(first_on == is_on, first_s, np.inf), np.where(last_on == is_on, last_s, np.inf)
                shortest_s[i] = np.minimum.reduce([shortest_s[i], *ends_s])
        return starts, shortest_s[0], shortest_s[1]
