"""Plans that switch by the clock."""

import math
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import Run
from epanet_opt.network import LinkKind, Network, Status
from epanet_opt.network.graph import cut_off
from epanet_opt.operation.model.limits import LEAST_SPELL_S
from epanet_opt.operation.model.plans import Plans
from epanet_opt.operation.model.schedule import Setting, positions_in
from epanet_opt.operation.model.scoring import PlanScorer, PlanScores
from epanet_opt.operation.model.setup import Operation
from epanet_opt.operation.model.spells import DRAWS, MOST_CHANGES, Form, mark_allowed, vary
from epanet_opt.operation.model.writing import Planned, as_read_s, write_schedule
from epanet_opt.problem.tariff import mean_between
from epanet_opt.search.sampling import TRIALS
from epanet_opt.units import HOUR_S, MINUTE_S

#: Plans are to the minute, unless that would make more slots than this.
_MOST_SLOTS = 11_000
#: The longest shift of a switching time, and the least in slots.
_REACH_S, _LEAST_REACH = 6 * HOUR_S, 3
#: The most rows of one switch that are listed, in order to enumerate.
_MOST_ROWS = 1 << 18
POSITION = np.int16


def _as_scheduled(network: Network, order: Setting) -> float:
    """Return the number by which the simulator takes an order."""
    link, status, setting = order
    if status == Status.CLOSED:
        return 0.0
    return max(setting, 1e-12) if status == Status.ACTIVE or network.link_kind[link] == LinkKind.PUMP else math.inf


def _slot_bounds_s(operation: Operation) -> Ints:
    if operation.problem.whole_periods:
        return operation.bounds_s
    slot_s = MINUTE_S * math.ceil(operation.horizon_s / MINUTE_S / _MOST_SLOTS)
    return np.append(np.arange(0, operation.horizon_s, slot_s), operation.horizon_s)


def _twins(operation: Operation) -> Ints:
    """Pumps of one speed, with the same curve and between the same zones, are taken to be a station."""
    network = operation.network
    curves, is_pipe = {pump.link: pump.curve for pump in network.pumps}, np.arange(network.n_links) < network.n_pipes

    def station(link: int) -> tuple[object, ...]:
        ends = int(network.start_node[link]), int(network.end_node[link])
        return curves[link], *(int(cut_off(network, is_pipe, [node]).argmin()) for node in ends)

    keys = [station(x.link) if x.is_pump and x.top == 1 else x.link for x in operation.switches]
    return np.array([keys.index(key) for key in keys])


def _make_form(operation: Operation, bounds_s: Ints, price: Floats) -> Form:
    problem, limits, slot_s = operation.problem, operation.limits, int(bounds_s[1])
    is_pump, usual = np.array([switch.is_pump for switch in operation.switches]), math.ceil(LEAST_SPELL_S / slot_s)
    usual = 1 if problem.whole_periods else usual
    least = (
        np.where(is_pump & (given is not None), max(math.ceil(least_s / slot_s), 1), usual)
        for given, least_s in ((problem.min_run, limits.min_run_s), (problem.min_stop, limits.min_stop_s))
    )
    return Form(
        np.array([switch.top for switch in operation.switches]),
        np.where(is_pump, len(bounds_s) if problem.max_starts is None else problem.max_starts, len(bounds_s)),
        next(least),
        next(least),
        _twins(operation),
        problem.starts_wrap,
        usual,
        max(_REACH_S // slot_s, _LEAST_REACH),
        np.array([0, *np.flatnonzero(abs(np.diff(price)) > 1e-9 * abs(price).max()) + 1, len(price)]),
        np.zeros(len(bounds_s) + 1, dtype=np.int64),
        np.zeros((len(is_pump), 3), dtype=np.int64),
    )


class Timetables(Plans):
    def __init__(self, operation: Operation, typical_cost: float, margin_m: float) -> None:
        super().__init__(operation, typical_cost)
        network, switches, self._bounds_s = operation.network, operation.switches, _slot_bounds_s(operation)
        self._shape = len(switches), len(self._bounds_s) - 1
        self._price = mean_between(operation.price_by_minute.sum(axis=0), self._bounds_s)
        self._form = _make_form(operation, self._bounds_s, self._price)
        self._start_s = np.array([as_read_s(time_s) for time_s in self._bounds_s.tolist()], dtype=float)
        #: For each link that is ordered: its switch, and its number in each position.
        self._switch = np.array([i for i, switch in enumerate(switches) for _ in switch.positions[0]])
        by_link = [orders for switch in switches for orders in zip(*switch.positions)]
        self._setting = np.array(
            [np.resize([_as_scheduled(network, x) for x in each], self._form.top.max() + 1) for each in by_link]
        )
        self._scorer = PlanScorer(operation, margin_m, network, tuple(network.link_ids[x[0][0]] for x in by_link))

    def score(self, plans: Ints) -> PlanScores:
        """A change of speed or of setting counts as half a start."""
        tables = plans.reshape(-1, self._shape[1])
        row, slot = np.nonzero(tables[:, 1:] != tables[:, :-1])
        count = np.bincount(row, minlength=len(tables))
        place = row, 1 + np.arange(len(row)) - (np.cumsum(count) - count)[row]
        time_s, position = (
            np.full((len(tables), count.max() + 1), np.inf),
            np.repeat(tables[:, :1], count.max() + 1, axis=1),
        )
        time_s[:, 0], time_s[place], position[place] = 0, self._start_s[slot + 1], tables[row, slot + 1]
        time_s, position = (x.reshape(len(plans), self._shape[0], -1)[:, self._switch] for x in (time_s, position))
        setting = self._setting[np.arange(len(self._switch))[:, None], position]
        return replace(
            self._scorer.score(schedule=(time_s, setting)), starts=count.reshape(len(plans), -1).sum(axis=1) / 2
        )

    def parts(self, count: int, rng: np.random.Generator) -> Bools:
        """A stretch of time, for all switches; or the whole time, for some."""
        switches, slots = self._shape
        first, length = rng.integers(slots, size=(2, count, 1, 1))
        stretch, some = (np.arange(slots) - first) % slots <= length, rng.random((count, switches, 1)) < 0.3
        return np.where(rng.random((count, 1, 1)) < 0.75, stretch, some).reshape(count, -1)

    def varied(self, plan: Ints, rng: np.random.Generator) -> Ints:
        trials = np.tile(plan.astype(POSITION), (TRIALS, 1))
        vary(self._form, trials.reshape(-1, *self._shape), rng.random((TRIALS, MOST_CHANGES, DRAWS)))
        return trials

    def mend(self, trials: Ints, rng: np.random.Generator) -> None:
        vary(self._form, trials.reshape(-1, *self._shape), np.zeros((len(trials), 0, DRAWS)))

    def plain(self, rng: np.random.Generator) -> Ints:
        """Each switch is on in the cheapest part of the time: the same part for all, and then a part of its own."""
        same = np.linspace(0, 1, TRIALS // 2)[:, None] * np.ones(self._shape[0])
        share = np.vstack([same, rng.choice((0.0, 0.4, 0.7, 1.0), same.shape)])
        rank = np.argsort(np.argsort(self._price, kind="stable")) / self._shape[1]
        plans = ((rank < share[:, :, None]) * self._form.top[:, None]).astype(POSITION).reshape(len(share), -1)
        self.mend(plans, rng)
        return plans

    def like(self, run: Run) -> Ints:
        """Return the plan nearest to what the switches did in a run."""
        rows = np.searchsorted(run.time_s, (self._bounds_s[:-1] + self._bounds_s[1:]) / 2, "right") - 1
        plan = np.ascontiguousarray(positions_in(run, self.operation.switches)[rows].T, dtype=POSITION).reshape(1, -1)
        self.mend(plan, np.random.default_rng(0))
        return np.asarray(plan[0])

    def allowed_rows(self) -> list[Ints] | None:
        """Return, for each switch, every row that it may have; None if they are too many to list."""
        found, slots = [], self._shape[1]
        for switch, top in enumerate(self._form.top.tolist()):
            if slots * math.log(top + 1) > math.log(_MOST_ROWS):
                return None
            rows = (np.arange((top + 1) ** slots)[:, None] // (top + 1) ** np.arange(slots) % (top + 1)).astype(
                POSITION
            )
            mark_allowed(self._form, rows, switch, is_allowed := np.zeros(len(rows), dtype=bool))
            found.append(rows[is_allowed])
        return found

    def write(self, plan: Ints, network: Network) -> Planned:
        table = plan.reshape(self._shape)
        slots = np.flatnonzero(np.diff(table, prepend=-1).any(axis=0))
        schedule = tuple((int(self._bounds_s[slot]), tuple(table[:, slot].tolist())) for slot in slots)
        return write_schedule(network, self.operation.switches, schedule)
