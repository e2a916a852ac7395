"""One design under every loading case, each in a lane of its own: which fail, and which a search must take on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import UNSOLVED, Evaluator, Extra, Scores
from epanet_opt.evaluation.indices import INDICES, make_scoring, measure_indices, worst_indices
from epanet_opt.evaluation.own_states import OwnStates
from epanet_opt.evaluation.subproblem import Subproblem, as_laid_out
from epanet_opt.hydraulics import Batch
from epanet_opt.limits.shortfall import Shortfalls
from epanet_opt.limits.slack import CUT_OFF_M, ROUNDING_M, list_checks, slack_of, slacks_m
from epanet_opt.network import Loading, Status
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import Check, Limits, with_full_demand

#: Cases are solved in batches of about this many flows.
_VALUES_A_BATCH = 300_000
#: A case is covered by another that misses its worst limit by at least this share as much.
_COVERED = 0.5


@dataclass(frozen=True, eq=False)
class Screened:
    """The rows are the cases that were screened."""

    conditions: Ints
    violation: Floats
    #: By how much each case misses each limit; a limit has the same column in all.
    missed_m: Floats
    #: With a row for each case.
    shortfalls: Shortfalls
    #: Cases x `INDICES`, if asked for; NaN for a case that does not count.
    indices: Floats

    def failing(self, most: int) -> list[int]:
        """Return the worst cases, passing over those that fail much as a worse one does."""
        taken, covered_m = list[int](), np.zeros(self.missed_m.shape[1])
        for case in np.argsort(-self.violation, kind="stable")[: np.count_nonzero(self.violation)].tolist():
            worst = self.missed_m[case].argmax()
            if len(taken) < most and covered_m[worst] <= _COVERED * self.missed_m[case, worst]:
                taken.append(int(self.conditions[case]))
                covered_m = np.maximum(covered_m, self.missed_m[case])
        return taken

    def deciding(self, indices: Sequence[str] = ()) -> list[int]:
        """Return the cases that give some junction its shortfall, or an index its value; the weightiest first."""
        short_m, others_m = self.shortfalls.short_m, self.shortfalls.others_m
        weight = (
            np.bincount(short_m.argmax(axis=0), short_m.max(axis=0), len(short_m)) if short_m.size else 0 * others_m
        )
        weight[others_m.argmax()] += others_m.max()
        for name, values in zip(INDICES, self.indices.T):
            if name in indices and np.isfinite(values).any():
                weight[np.nanargmax(INDICES[name] * values)] = np.inf
        return list(self.conditions[np.argsort(-weight, kind="stable")[: np.count_nonzero(weight)]].tolist())


class CaseScreen:
    """Covers the loading cases that are not among the evaluator's instants."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, subproblem = evaluator, evaluator.subproblem
        held, alike = {x.condition for x in subproblem.instants}, dict[Scenario, list[int]]()
        for i, condition in enumerate(subproblem.study.conditions):
            if condition.scenario and i not in held:
                alike.setdefault(Scenario(condition.scenario.time_s, orders=condition.scenario.orders), []).append(i)
        size = max(_VALUES_A_BATCH // subproblem.network.n_links, 16)
        anywhere = _limits_anywhere(subproblem)
        self._batches = [
            _Cases(evaluator, anywhere, common, every[first : first + size])
            for common, every in alike.items()
            for first in range(0, len(every), size)
        ]

    def __bool__(self) -> bool:
        return bool(self._batches)

    def of(self, choices: Ints, indices: bool = False) -> Screened:
        diameter_m, roughness, _ = self.evaluator.expand(choices[None])
        return self.of_sizes(diameter_m[0], roughness[0], indices)

    def of_sizes(self, diameter_m: Floats, roughness: Floats, indices: bool = False) -> Screened:
        states = self.evaluator.own_states(diameter_m[None], roughness[None])
        parts = [cases.screen(diameter_m, roughness, states, indices) for cases in self._batches]
        conditions, violation, missed_m, short_m, others_m, measured = map(np.concatenate, zip(*parts))
        return Screened(conditions, violation, missed_m, Shortfalls(short_m, others_m), measured)

    def failing(self, choices: Ints, most: int) -> list[int]:
        return self.of(choices).failing(most) if self else []

    def evaluate(self, choices: Ints, indices: tuple[str, ...] = (), extra: Extra | None = None) -> Scores:
        return self.score(*self.evaluator.expand(np.atleast_2d(choices)), indices=indices, extra=extra)

    def score(
        self,
        diameter_m: Floats,
        roughness: Floats,
        cost: Floats,
        indices: tuple[str, ...] = (),
        extra: Extra | None = None,
    ) -> Scores:
        """As the evaluator's, but over every case."""
        scores = self.evaluator.score(diameter_m, roughness, cost, indices=indices, extra=extra)
        if not self:
            return scores
        violation, columns, short_m, others_m = (
            x.copy() for x in (scores.violation, scores.indices, scores.short_m, scores.others_m)
        )
        for i, sizes in enumerate(zip(diameter_m, np.broadcast_to(roughness, diameter_m.shape))):
            seen = self.of_sizes(*sizes, indices=not INDICES.keys().isdisjoint(indices))
            violation[i] = min(violation[i] + seen.violation.sum(), UNSOLVED)
            short_m[i] = np.maximum(short_m[i], seen.shortfalls.short_m.max(axis=0))
            others_m[i] += seen.shortfalls.others_m.sum()
            counted = seen.indices[~np.isnan(seen.indices).any(axis=1)]
            if len(counted):
                columns[i, : len(INDICES)] = worst_indices([columns[i, : len(INDICES)], *counted])
        return replace(scores, violation=violation, indices=columns, short_m=short_m, others_m=others_m)


def with_deciding_cases(
    screen: CaseScreen, subproblem: Subproblem, designs: Ints, most: int, indices: Sequence[str] = ()
) -> Subproblem:
    """Take on, for each design, some more of the cases that it fails or that decide its objectives."""
    for seen in (screen.of(choices, bool(indices)) for choices in (designs if screen else ())):
        held = {instant.condition for instant in subproblem.instants}
        subproblem = subproblem.with_cases(
            [x for x in (*seen.failing(most), *seen.deciding(indices)) if x not in held][:most]
        )
    return subproblem


class _Cases:
    """Cases at one time, which differ only in their demands, their outages and their limits."""

    def __init__(self, evaluator: Evaluator, anywhere: Limits, common: Scenario, conditions: Sequence[int]) -> None:
        subproblem, study, network = evaluator.subproblem, evaluator.subproblem.study, evaluator.subproblem.network
        self._evaluator, self._common, self._conditions = evaluator, common, np.array(conditions)
        self._loading = loading = common.apply(as_laid_out(study, subproblem.model_loadings[common.time_s]))
        given = [study.conditions[i] for i in conditions]
        scenarios = [x.scenario for x in given if x.scenario]
        self._demand_m3_s = np.array([scenario.demands(loading.demand_m3_s) for scenario in scenarios])
        self._fire_m3_s = None
        if network.options.pressure_driven:
            self._fire_m3_s = np.array([scenario.fires_m3_s(network.n_junctions) for scenario in scenarios])
        self._closed = np.zeros((len(given), network.n_links), dtype=bool)
        for row, scenario in zip(self._closed, scenarios):
            row[list(scenario.closed)] = True
        # All cases are measured from one set of limits; the slack in their own differs from that by a constant.
        may_stop, devices = evaluator.may_stop | self._closed.any(axis=0), evaluator.solver.topology.device_link
        every = np.ones(network.n_links, dtype=bool)
        self._checks = list_checks(
            network, anywhere, 0 * loading.demand_m3_s, every, may_stop | ~loading.may_pass, devices
        )
        self._offset_m = self._offsets_m(
            [with_full_demand(network, x.limits, flow) for x, flow in zip(given, self._demand_m3_s)]
        )
        self._stated = [with_full_demand(network, x.stated, flow) for x, flow in zip(given, self._demand_m3_s)]
        self._stated_offset_m = self._offsets_m(self._stated) if study.accepts_shortfall else None

    def _offsets_m(self, limits: list[Limits]) -> Floats:
        items = self._checks.items

        def columns(each: Limits) -> Iterator[Floats]:
            for kind, limit in each.by_check.items():
                own = items[items["kind"] == kind]
                yield slack_of(kind, own["limit"], limit[own["element"]]) - ROUNDING_M

        distinct = limits[:1] if all(each is limits[0] for each in limits) else limits
        return np.array([np.concatenate(list(columns(each))) for each in distinct])

    def screen(
        self, diameter_m: Floats, roughness: Floats, states: OwnStates | None, indices: bool
    ) -> tuple[Floats, ...]:
        """Return the arrays of `Screened`."""
        evaluator, network, count = self._evaluator, self._evaluator.subproblem.network, len(self._conditions)
        loading = states.loading(0, self._loading, self._common) if states else self._loading
        batch, is_shut = self._solve(diameter_m, roughness, loading), self._closed | ~loading.may_pass
        laid_m = np.where(is_shut[:, : network.n_pipes], 0.0, diameter_m)
        state = np.where(is_shut[:, evaluator.solver.topology.device_link], int(Status.CLOSED), batch.device_state)
        slack_m = slacks_m(self._checks, batch.head_m, batch.flow_m3_s, laid_m, state)
        is_fed = np.isfinite(slack_m[:, : network.n_junctions])
        with np.errstate(invalid="ignore"):
            missed_m = np.fmax(-(slack_m + self._offset_m), 0)
            missed_m[:, : network.n_junctions][~is_fed & (self._demand_m3_s != 0)] = CUT_OFF_M
            shortfalls = Shortfalls.none(count, network.n_junctions * (self._stated_offset_m is not None))
            if self._stated_offset_m is not None:
                shortfalls.add(np.arange(network.n_junctions), slack_m + self._stated_offset_m)
        violation = np.where(batch.is_sound, np.minimum(missed_m.sum(axis=1), UNSOLVED), UNSOLVED)
        measured = self._indices(batch, laid_m, is_fed) if indices else np.full((count, len(INDICES)), np.nan)
        missed_m = missed_m.clip(max=UNSOLVED).astype(np.float32)
        return self._conditions, violation, missed_m, shortfalls.short_m, shortfalls.others_m, measured

    def _solve(self, diameter_m: Floats, roughness: Floats, loading: Loading) -> Batch:
        subproblem, solver = self._evaluator.subproblem, self._evaluator.solver
        if subproblem.lift_m:  # The head of a pump depends on the flow, so each case has a loading of its own.
            one = (replace(subproblem, instants=(subproblem.case_instant(i),)) for i in self._conditions.tolist())
            parts = (solver.solve_batch(diameter_m, roughness=roughness, loading=x.loadings()[0]) for x in one)
            return Batch(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))
        closed = self._closed if self._closed.any() else None
        return solver.solve_batch(
            diameter_m,
            roughness=roughness,
            loading=loading,
            demand_m3_s=self._demand_m3_s,
            closed=closed,
            fire_m3_s=self._fire_m3_s,
        )

    def _indices(self, batch: Batch, laid_m: Floats, is_fed: np.ndarray) -> Floats:
        study, found = self._evaluator.subproblem.study, np.full((len(laid_m), len(INDICES)), np.nan)
        common = make_scoring(study.network, self._loading, Limits.none(study.network), study.problem.objectives)
        for i in np.flatnonzero((self._demand_m3_s > 0).any(axis=1)):
            least_m = self._stated[i].min_head_m
            has_minimum = np.isfinite(least_m) & is_fed[i]
            is_own = has_minimum & (study.problem.objectives.required_pressure is None)
            scoring = common._replace(
                demand_m3_s=self._demand_m3_s[i].copy(),
                required_head_m=np.where(is_own, least_m, common.required_head_m),
                has_minimum=has_minimum | (not has_minimum.any()),
            )
            found[i] = measure_indices(scoring, batch.head_m[i], batch.flow_m3_s[i], laid_m[i])[0]
        return found


def _limits_anywhere(subproblem: Subproblem) -> Limits:
    """Return a minimum head at every junction, and some limit wherever a case has one of another kind."""
    network = subproblem.network
    has = {kind: np.zeros(len(x), dtype=bool) for kind, x in Limits.none(network).by_check.items()}
    for limits in dict.fromkeys(x.stated for x in subproblem.study.conditions if x.scenario):
        for kind, limit in limits.by_check.items():
            has[kind] |= limit > 0 if kind == Check.MIN_VELOCITY else np.isfinite(limit)
    has[Check.MIN_PRESSURE][:] = True
    low, high, slow, fast, loss = (np.where(has[kind], 1.0, x) for kind, x in Limits.none(network).by_check.items())
    return Limits(low, high, slow, fast, loss, needs_full_demand=False)
