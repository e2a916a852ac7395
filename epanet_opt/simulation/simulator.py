"""Whole simulations, for one candidate or very many."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.batches import (
    as_numbers,
    as_table,
    available_cores,
    check_count,
    check_settings,
    closed_table,
    count_rows,
    in_threads,
    rows_of,
)
from epanet_opt.hydraulics.layout import Scratch, make_equations, make_scratch
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.hydraulics.topology import reduce_network
from epanet_opt.network import Friction, LinkKind, Loading, Network, bore_area_m2
from epanet_opt.network.model import Order, Variable
from epanet_opt.simulation.kernel import SIMULATE_LANES
from epanet_opt.simulation.layout import Candidates, Outcome, Progress, Tallies, make_clock, make_progress
from epanet_opt.simulation.operating import empty_tallies
from epanet_opt.units import PLACEHOLDER_DIAMETER_M, WIDEST_BORE_M

#: A candidate chatters if it takes this many times the steps of the clock alone, and this many more.
_CHATTER_FACTOR, _CHATTER_STEPS = 30, 200
#: For searches: the loosest accuracy at which tanks follow EPANET to a millimetre or so.
SEARCH_ACCURACY, SEARCH_ITERATIONS = 1e-4, 60
#: Below this many links times steps times candidates, a thread costs more to start than it saves.
_WORK_PER_THREAD = 100_000
#: The most values that the series of one call may hold: 2 GB.
_MOST_SERIES_VALUES = 250_000_000
#: A Hazen-Williams C or another roughness beyond these, and this far from the model's own, is in a wrong unit.
_LEAST_C, _MOST_ROUGHNESS, _FAR_FROM_OWN = 1.0, 0.5, 10.0


@dataclass(frozen=True)
class Trigger:
    """A number in a control or in a rule's premise. Levels and pressures are in m, times in s, flows in m3/s."""

    #: Such as "control 3" or "rule night, premise 2". Controls count from 1, in the file's order.
    name: str
    #: The ID of the node or link that it tests; empty for a time or the system's demand.
    element: str
    value: float
    #: level, pressure, flow, demand, system_demand, time, clock_time, fill_time, drain_time, status or setting.
    quantity: str = ""


@dataclass(frozen=True, eq=False)
class Runs(ReadOnlyArrays):
    """Results by candidate. Those of a candidate that stopped early are up to `ended_s`."""

    #: An `Outcome` for each.
    outcome: Ints
    ended_s: Ints
    steps: Ints
    iterations: Ints
    #: By junction, over the steps in which it is fed: NaN if it never is, and minus infinity if its demand is cut off.
    min_pressure_m: Floats
    #: By tank: its level.
    tank_end_m: Floats
    tank_min_m: Floats
    #: By reservoir and tank, in the order of `node_ids`: the net volume that it received.
    inflow_m3: Floats
    #: By pump. Running at time zero is not a start.
    energy_kwh: Floats
    energy_cost: Floats
    running_s: Floats
    starts: Ints
    #: Of all pumps together.
    peak_kw: Floats
    demand_charge: Floats
    #: With `extremes`: by junction, and by pipe while it is open and fed.
    max_pressure_m: Floats | None
    max_velocity_m_s: Floats | None
    max_loss_m: Floats | None
    #: With `series`: candidates x times x nodes, links or tanks. A node that is shut off has NaN.
    time_s: Ints
    head_m: Floats | None
    flow_m3_s: Floats | None
    tank_level_m: Floats | None
    #: From a `PlanSimulator`, with the columns that `simulation.operating` names; else they have no rows.
    by_interval: Floats
    by_pump: Floats
    #: Candidates x times x the simulator's `device_links` x (status, setting), as controls and rules have left them.
    switches: Floats
    #: With `series`: the net volume that left at the junctions, through demands as far as they were met, emitters and
    #: leaks; and by tank, the volume that overflowed.
    drawn_m3: Floats | None = None
    spilled_m3: Floats | None = None

    @property
    def converged(self) -> Bools:
        """Whether each ran to the end, with every step converged."""
        finished: Bools = self.outcome == Outcome.FINISHED
        return finished


class Simulator:
    """Runs a network through its duration, for any diameters, schedules, trigger levels and loadings.

    `accuracy` and `threads` are as for `Solver`. The links that are `scheduled`, by ID, follow each candidate's
    schedule in place of their controls, rules and speed patterns. A simulator may be shared between threads.
    """

    def __init__(
        self,
        network: Network,
        accuracy: float = 1e-3,
        threads: int | None = None,
        *,
        scheduled: Sequence[str] = (),
        max_iterations: int = 200,
        max_steps: int | None = None,
    ) -> None:
        check_settings(network, accuracy, threads, max_iterations)
        if max_steps:
            check_count("max_steps", max_steps)
            max_steps = int(max_steps)
        self.network, self.accuracy, self._threads = network, accuracy, threads or available_cores()
        scheduled = [scheduled] if isinstance(scheduled, str) else scheduled
        self._settings = {"scheduled": tuple(scheduled), "max_iterations": max_iterations, "max_steps": max_steps}
        links = _scheduled_links(network, scheduled)
        model = _without_orders_to(network, set(links))
        tested = [
            x.element
            for rule in model.rules
            for x in rule.premises
            if x.variable in (Variable.STATUS, Variable.SETTING)
        ]
        self._topology = reduce_network(
            model, may_have_outlet(model), [*links, *tested, *(x.link for x in model.orders)]
        )
        self.device_links = self._topology.device_link
        self._steps = network.times.duration_s // network.times.longest_step_s + 1
        self._clock = make_clock(
            model, self._topology, links, max_steps or _CHATTER_FACTOR * self._steps + _CHATTER_STEPS
        )
        before = Loading(0, np.zeros(0), np.zeros(0), model.status, model.setting, model.pressure_controls)
        may_draw = np.ones(network.n_junctions, dtype=bool)
        equations = make_equations(model, self._topology, before, may_draw, accuracy, max_iterations)
        self._equations = equations._replace(starts_as_epanet=True)
        #: The columns of `triggers`, with the model's own values.
        self.triggers, self._datum_m = _triggers(network, model)
        self._local = threading.local()

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a simulator be sent to another process, where it is built anew."""
        return partial(Simulator, **self._settings), (self.network, self.accuracy, self._threads)  # type: ignore[arg-type]

    def simulate_batch(
        self,
        diameters_m: ArrayLike | None = None,
        *,
        roughness: ArrayLike | None = None,
        triggers: ArrayLike | None = None,
        schedule: tuple[ArrayLike, ArrayLike] | None = None,
        demand_factor: ArrayLike = 1.0,
        extra_demand_m3_s: ArrayLike | None = None,
        closed: ArrayLike | None = None,
        stop_below_m: ArrayLike | None = None,
        extremes: bool = False,
        series: bool | Sequence[int] = False,
    ) -> Runs:
        """Simulate each candidate. Every table has a row for each, or one for all; by default, the model's own.

        `schedule` is (times in s, settings), each candidates x scheduled links x changes, with times rising. A setting
        of zero closes its link. A candidate stops early once a junction's pressure is below `stop_below_m`. `series`
        keeps the solution at each report step, or at the times given.
        """
        network, junctions = self.network, self.network.n_junctions
        own_triggers = np.resize([trigger.value for trigger in self.triggers], len(self._datum_m))
        candidates = Candidates(
            as_table(network.diameter_m if diameters_m is None else diameters_m, "diameters_m", network.n_pipes),
            as_table(network.roughness if roughness is None else roughness, "roughness", network.n_pipes),
            as_table(own_triggers if triggers is None else triggers, "triggers", len(own_triggers)) + self._datum_m,
            as_table(as_numbers(demand_factor, "demand_factor").reshape(-1, 1), "demand_factor", 1),
            as_table(extra_demand_m3_s, "extra_demand_m3_s", junctions),
            closed_table(closed, network.n_links),
            self._floor_m(stop_below_m),
            *self._schedule(schedule),
        )
        count, times_s = _count(network, candidates), self._times_s(series)
        out = self._tallies(count, extremes, len(times_s))

        def run(part: slice) -> None:
            given, results = Candidates._make(rows_of(x, part) for x in candidates), Tallies._make(x[part] for x in out)
            scratch, progress = self._workspace()
            simulate = SIMULATE_LANES[scratch.wall.dtype.name]
            simulate(self._equations, self._topology.pattern, self._clock, scratch, progress, given, times_s, results)

        in_threads(run, count, min(self._threads, count * network.n_links * self._steps // _WORK_PER_THREAD))
        return self._runs(out, candidates.diameter_m, extremes, times_s)

    def _workspace(self) -> tuple[Scratch, Progress]:
        if not hasattr(self._local, "workspace"):
            scratch = make_scratch(self.network, self._topology, self._equations)
            self._local.workspace = scratch, make_progress(self.network, self._clock, len(self._equations.devices))
        workspace: tuple[Scratch, Progress] = self._local.workspace
        return workspace

    def _floor_m(self, pressure_m: ArrayLike | None) -> Floats:
        elevation_m = self.network.elevation_m[: self.network.n_junctions]
        if pressure_m is not None and (given := as_numbers(pressure_m, "stop_below_m")).shape[-1:] in ((), (1,)):
            pressure_m = given * np.ones(len(elevation_m))
        return np.asarray(as_table(pressure_m, "stop_below_m", len(elevation_m)) + elevation_m)

    def _schedule(self, schedule: tuple[ArrayLike, ArrayLike] | None) -> tuple[Floats, Floats]:
        links = len(self._clock.scheduled)
        if (schedule is None) != (links == 0):
            raise InputError("Give both `scheduled`, to the Simulator, and a `schedule`; or neither.")
        if schedule is None:
            return np.empty((0, 0)), np.empty((0, 0))
        if len(schedule) != 2:
            raise InputError("The schedule must be a pair: the times, and the settings.")
        name = "The schedule, padded with infinite times,"
        times_s, settings = (np.array(as_numbers(x, name), ndmin=3) for x in schedule)
        shapes = {x.shape[1:] for x in (times_s, settings)} - {(1, settings.shape[-1])}
        if shapes - {(links, settings.shape[-1])} or not settings.shape[-1]:
            raise InputError(
                f"The schedule has shapes {times_s.shape} and {settings.shape}. "
                f"Give candidates x {links} links x changes."
            )
        if not ((times_s[..., 1:] >= times_s[..., :-1]).all() and (times_s >= 0).all() and (settings >= 0).all()):
            raise InputError("A schedule's times must rise, and neither they nor its settings may be negative.")
        flat = [
            np.broadcast_to(x, (len(x), links, x.shape[-1])).reshape(len(x), -1) for x in (times_s.round(), settings)
        ]
        return np.ascontiguousarray(flat[0]), np.ascontiguousarray(flat[1])

    def _times_s(self, series: bool | Sequence[int]) -> Ints:
        times = self.network.times
        if isinstance(series, bool | np.bool_):
            return np.arange(0, (times.duration_s + 1) * series, times.report_step_s)
        times_s = np.array(as_numbers(series, "series"), dtype=np.int64, ndmin=1)
        if times_s.ndim != 1 or (np.diff(times_s, prepend=0, append=times.duration_s) < 0).any():
            raise InputError(f"The times of `series`, in one list, must rise from 0 to at most {times.duration_s} s.")
        return times_s

    def _tallies(self, count: int, extremes: bool, n_times: int) -> Tallies:
        network, tanks, pumps = self.network, len(self.network.tanks), len(self.network.pumps)
        if count * n_times * (network.n_nodes + network.n_links) > _MOST_SERIES_VALUES:
            raise InputError(
                f"The series would hold over {_MOST_SERIES_VALUES:,} values. Ask for fewer candidates or times."
            )
        tables: list[Any] = [
            *np.zeros((4, count), dtype=np.int64),
            np.empty((count, network.n_junctions)),
            *np.full((2, count, tanks), np.inf),
            np.zeros((count, network.n_nodes - network.n_junctions)),
            *np.zeros((3, count, pumps)),
            np.zeros((count, pumps), dtype=np.int64),
            *np.zeros((2, count)),
            np.zeros((count, tanks)),
            np.empty((count * extremes, network.n_junctions)),
            *np.empty((2, count * extremes, network.n_pipes)),
            *(
                np.full((count, n_times, width), np.nan)
                for width in (network.n_nodes, network.n_links, 2 * len(self.device_links))
            ),
            *empty_tallies(count, self._clock),
        ]
        return Tallies(*tables)

    def _runs(self, out: Tallies, diameter_m: Floats, extremes: bool, times_s: Ints) -> Runs:
        network, tanks, has_series = self.network, [tank.node for tank in self.network.tanks], len(times_s) > 0
        ground_m, floor_m = network.elevation_m[: network.n_junctions], network.elevation_m[tanks]
        area_m2 = bore_area_m2(diameter_m.clip(min=PLACEHOLDER_DIAMETER_M)) if extremes else 1.0
        return Runs(
            out.outcome,
            out.ended_s,
            out.steps,
            out.iterations,
            np.where(out.min_head_m == np.inf, np.nan, out.min_head_m - ground_m),
            out.tank_end_m - floor_m,
            out.tank_min_m - floor_m,
            out.inflow_m3,
            out.energy_kwh,
            out.energy_cost,
            out.running_s,
            out.starts,
            out.peak_kw,
            out.peak_kw * network.options.demand_charge,
            np.where(out.max_head_m == -np.inf, np.nan, out.max_head_m - ground_m) if extremes else None,
            out.max_flow_m3_s / area_m2 if extremes else None,
            out.max_loss_m if extremes else None,
            times_s,
            out.head_m if has_series else None,
            out.flow_m3_s if has_series else None,
            out.head_m[:, :, tanks] - floor_m if has_series else None,
            out.by_interval,
            out.by_pump,
            out.switches.reshape(*out.switches.shape[:2], len(self.device_links), 2),
            out.drawn_m3 if has_series else None,
            out.spilled_m3 if has_series else None,
        )


class PlanSimulator(Simulator):
    """Also gathers what a plan of operation is judged on, between the times `bounds_s`.

    `bands` are rising times from zero, and the band that begins at each. A candidate's `triggers` then have all the
    columns once for each band, and the rules test those of the band in force.
    """

    def __init__(
        self, network: Network, bounds_s: Ints, scheduled: Sequence[str] = (), bands: tuple[Ints, Ints] | None = None
    ) -> None:
        super().__init__(network, SEARCH_ACCURACY, 1, scheduled=scheduled, max_iterations=SEARCH_ITERATIONS)
        self._clock = self._clock._replace(bounds_s=np.array(bounds_s, dtype=np.int64))
        if bands:
            start_s, band = (np.array(x, dtype=np.int64) for x in bands)
            self._clock = self._clock._replace(band_start_s=start_s, band_column=band * len(self.triggers))
            self._datum_m = np.tile(self._datum_m, band.max() + 1)


def _count(network: Network, candidates: Candidates) -> int:
    """Return the number of candidates; or refuse values that are not what their table holds."""
    own_m, own = network.diameter_m.max(initial=0), network.roughness
    is_rough = candidates.roughness < min(_LEAST_C, own.min(initial=np.inf) / _FAR_FROM_OWN)
    if network.options.friction != Friction.HAZEN_WILLIAMS:
        is_rough = candidates.roughness > max(_MOST_ROUGHNESS, own.max(initial=0) * _FAR_FROM_OWN)
    for is_wrong, words in (
        (
            candidates.diameter_m > max(WIDEST_BORE_M, own_m * _FAR_FROM_OWN),
            "diameters_m has a pipe far too wide. Give metres.",
        ),
        (
            is_rough,
            "roughness has a value that does not suit the model's formula. Darcy-Weisbach's is in metres.",
        ),
        (~np.isfinite(candidates.triggers), "Each of the triggers must be a finite number."),
        (~(candidates.demand_factor >= 0), "demand_factor must be zero or more."),
        (np.isnan(candidates.floor_m), "stop_below_m has NaN. For no limit, give minus infinity."),
    ):
        if is_wrong.any():
            raise InputError(words)
    return count_rows(candidates._asdict()) if all(map(len, candidates[:4])) else 0


def _scheduled_links(network: Network, names: Sequence[str]) -> list[int]:
    links = [network.find("link", name, "scheduled") for name in names]
    for link in links:
        if network.link_kind[link] == LinkKind.CHECK_VALVE or links.count(link) > 1:
            fault = "is listed twice" if links.count(link) > 1 else "is a check valve, which cannot be switched"
            raise InputError(f"scheduled: {network.link_ids[link]} {fault}. Leave it out.")
    return links


def _without_orders_to(network: Network, links: set[int]) -> Network:
    def others(orders: tuple[Order, ...]) -> tuple[Order, ...]:
        return tuple(order for order in orders if order.link not in links)

    rules = (replace(rule, then=others(rule.then), otherwise=others(rule.otherwise)) for rule in network.rules)
    controls = tuple(control for control in network.controls if control.link not in links)
    return replace(network, controls=controls, rules=tuple(rule for rule in rules if rule.then or rule.otherwise))


def _triggers(network: Network, model: Network) -> tuple[tuple[Trigger, ...], Floats]:
    """Return the triggers of `model`, named as in `network`; and what turns each level or pressure into a head."""
    kept, timers = set(model.controls), {"time": Variable.TIME, "clock": Variable.CLOCK_TIME}
    found = [
        _trigger(network, f"control {number}", timers.get(x.trigger, Variable.HEAD), x.node, x.level)
        for number, x in enumerate(network.controls, 1)
        if x in kept
    ]
    found += [
        _trigger(network, f"rule {rule.name}, premise {number}", x.variable, x.element, x.value)
        for rule in model.rules
        for number, x in enumerate(rule.premises, 1)
    ]
    return tuple(trigger for trigger, _ in found), np.array([datum_m for _, datum_m in found])


def _trigger(network: Network, name: str, variable: Variable, element: int, value: float) -> tuple[Trigger, float]:
    tested = "" if element < 0 else (network.node_ids if variable < Variable.FLOW else network.link_ids)[element]
    if variable != Variable.HEAD:
        return Trigger(name, tested, float(value), variable.name.lower()), 0.0
    datum_m = network.datum_m(element)
    return Trigger(name, tested, value - datum_m, "pressure" if element < network.n_junctions else "level"), datum_m
