"""What each combination of pumps does in each period, at the tank levels of a replay."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.clock import give_up_if_overdue
from epanet_opt.hydraulics import Solver
from epanet_opt.limits.slack import limits_in_force
from epanet_opt.network import Loading, Status, demands_at, is_passing
from epanet_opt.operation.model.replay import Replay
from epanet_opt.operation.model.schedule import Mode, orders
from epanet_opt.operation.model.setup import Operation
from epanet_opt.problem.tariff import mean_between
from epanet_opt.simulation.energy import pump_power_kw
from epanet_opt.units import HOUR_S

#: With no more combinations than this, all are tried; else those in use and their nearest relatives.
_ALL_MODES = 16
_NUDGE_M = 0.02
_FAILED_M = -100.0


@dataclass(frozen=True, eq=False)
class Duty:
    """Rates, while a mode runs."""

    tank_inflow_m3_s: Floats
    supply_m3_s: Floats
    power_kw: float
    cost_per_s: float
    #: The pressure to spare at each junction.
    slack_m: Floats


@dataclass(frozen=True, eq=False)
class Period:
    duties: dict[Mode, Duty]
    #: The mode that the replay spent longest in, and the change in its duty for a metre in each tank.
    usual: Mode
    per_metre: list[Duty]


class DutySolver:
    def __init__(self, operation: Operation) -> None:
        self._operation, self._network = operation, operation.stressed
        network, bounds_s = self._network, operation.bounds_s
        self._solver = Solver(network, 1e-5, max_iterations=60)
        self._tank_incidence = network.incidence([tank.node for tank in network.tanks])
        self._price = np.reshape(
            [mean_between(x, bounds_s) for x in operation.price_by_minute], (-1, len(bounds_s) - 1)
        )
        self._demand_m3_s = [
            np.mean([demands_at(network, int(time_s)) for time_s in np.linspace(begin_s, end_s, 13)[:-1]], axis=0)
            for begin_s, end_s in itertools.pairwise(bounds_s)
        ]
        positions = [range(len(switch.positions)) for switch in operation.switches]
        self._every_mode = list(itertools.islice(itertools.product(*positions), _ALL_MODES + 1))

    def loading(self, replay: Replay, period: int, mode: Mode, nudged: int | None = None) -> Loading:
        """Return a period's mean loading under a mode. Tanks are kept just off full and empty, so that they respond."""
        network, bounds_s = self._network, self._operation.bounds_s
        there = replay.run.loading(
            int(np.searchsorted(replay.run.time_s, bounds_s[period : period + 2].mean(), "right")) - 1
        )
        head_m, status, setting = there.source_head_m.copy(), there.status.copy(), there.setting.copy()
        for i, tank in enumerate(network.tanks):
            level_m = np.clip(
                replay.level_m[i, period : period + 2].mean(),
                tank.min_level_m + _NUDGE_M,
                tank.max_level_m - 2 * _NUDGE_M,
            )
            head_m[tank.node - network.n_junctions] = (
                network.elevation_m[tank.node] + level_m + _NUDGE_M * (i == nudged)
            )
        for link, *order in orders(self._operation.switches, mode):
            status[link], setting[link] = order
        return Loading(there.time_s, self._demand_m3_s[period], head_m, status, setting)

    def duty(self, loading: Loading, period: int) -> Duty:
        give_up_if_overdue()
        network, state = self._network, self._solver.solve(loading=loading)
        if not state.converged:
            return Duty(
                np.zeros(len(network.tanks)),
                np.zeros(len(self._operation.supplies)),
                0.0,
                0.0,
                np.full(network.n_junctions, _FAILED_M),
            )
        power_kw = np.zeros(len(network.pumps))
        for i, pump in enumerate(network.pumps):
            if state.status[pump.link] == Status.OPEN:
                flow_m3_s = abs(state.flow_m3_s[pump.link])
                lift_m = abs(state.head_m[network.end_node[pump.link]] - state.head_m[network.start_node[pump.link]])
                points, speed = np.array(pump.efficiency), loading.setting[pump.link]
                water_kw = pump_power_kw(points, 0, len(points), flow_m3_s, lift_m, speed)
                power_kw[i] = water_kw * network.units.specific_gravity
        limits = limits_in_force(
            network, self._operation.limits.pressures, is_passing(state.status), loading.demand_m3_s
        )
        slack_m = (state.head_m[: network.n_junctions] - limits.min_head_m).clip(_FAILED_M, -_FAILED_M)
        supply_m3_s = (state.flow_m3_s @ self._operation.supply_incidence).clip(min=0)
        cost_per_s = float(power_kw @ self._price[:, period]) / HOUR_S
        return Duty(
            state.flow_m3_s @ self._tank_incidence,
            supply_m3_s,
            float(power_kw.sum()),
            cost_per_s,
            slack_m,
        )

    def periods(self, replay: Replay, spent: list[dict[Mode, float]]) -> list[Period]:
        found = []
        for k, seconds in enumerate(spent):
            usual = max(seconds, key=seconds.__getitem__)
            duties = {mode: self.duty(self.loading(replay, k, mode), k) for mode in self._modes(spent, k, usual)}
            nudged = (self.duty(self.loading(replay, k, usual, tank), k) for tank in range(len(self._network.tanks)))
            found.append(Period(duties, usual, [difference(each, duties[usual], _NUDGE_M) for each in nudged]))
        return found

    def _modes(self, spent: list[dict[Mode, float]], period: int, usual: Mode) -> list[Mode]:
        if len(self._every_mode) <= _ALL_MODES:
            return self._every_mode
        modes = {mode for seconds in spent[max(period - 1, 0) : period + 2] for mode in seconds}
        for i, switch in enumerate(self._operation.switches):
            modes |= {
                (*mode[:i], position, *mode[i + 1 :])
                for mode in spent[period]
                for position in range(len(switch.positions))
            }
        top = tuple(len(switch.positions) - 1 for switch in self._operation.switches)
        return sorted(modes | {top, (0,) * len(top)})

    def with_more_demand(self, loading: Loading, node: int, period: int, more_m3_s: float) -> Duty:
        demand_m3_s = loading.demand_m3_s.copy()
        demand_m3_s[node] += more_m3_s
        return self.duty(replace(loading, demand_m3_s=demand_m3_s), period)


def difference(after: Duty, before: Duty, step: float) -> Duty:
    """Return the change in each rate for a unit of whatever was changed by `step`."""
    return Duty(*((a - b) / step for a, b in zip(vars(after).values(), vars(before).values())))
