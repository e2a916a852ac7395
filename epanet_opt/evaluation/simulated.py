"""Cost and violations of a batch of designs over the whole simulation, on our own simulator."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.epanet import Run
from epanet_opt.evaluation.evaluator import UNSOLVED, Evaluator, Extra, Scores
from epanet_opt.evaluation.indices import INDICES, make_scoring, measure_indices, worst_indices
from epanet_opt.evaluation.own_states import OwnStates
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import Batch
from epanet_opt.limits.shortfall import Shortfalls
from epanet_opt.limits.slack import ROUNDING_M, slack_of
from epanet_opt.limits.timeline import tank_floors_m
from epanet_opt.network import LinkKind, Loading, Network, Status, bore_area_m2, peak_time_s
from epanet_opt.problem.limits import Check, Limits, with_full_demand
from epanet_opt.simulation import Runs, Simulator
from epanet_opt.simulation.simulator import SEARCH_ACCURACY, SEARCH_ITERATIONS
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: Enough designs at a time to keep the lanes full while some end early.
_CHUNK = 256
#: A search can tell a demand that is cut off from a worse fault only if it counts as a finite shortfall.
_CUT_OFF_M = 1e4
#: The slack of a limit that is not in force.
_IDLE_M = 1.0
#: A shut link passes less than this.
_LEAK_M3_S = 1e-6


@dataclass(frozen=True, eq=False)
class RunLimits(ReadOnlyArrays):
    """What the designs of a study with a simulation are held to."""

    #: Its instants of loading cases count; those that stood for the simulation do not.
    subproblem: Subproblem
    #: By tank: the least level at the end, and at any time.
    least_end_m: Floats
    least_level_m: Floats
    #: Every limit is made stricter by this, for the difference between our simulator and EPANET.
    margin_m: float = 0.0
    #: A design that EPANET has confirmed. No limit is made so strict that it fails.
    confirmed: Ints | None = None

    @classmethod
    def of(cls, subproblem: Subproblem, reference: Run | None) -> "RunLimits":
        """`reference` is the simulation that the tanks are held to."""
        study = subproblem.study
        if reference is None:
            return cls(subproblem, *np.full((2, len(study.network.tanks)), -np.inf))
        return cls(subproblem, *tank_floors_m(reference, study.tank_tolerance_m))


def as_simulated(subproblem: Subproblem) -> Network:
    """Return the network in which a diameter alone decides whether a pipe is laid, with any source raised."""
    study = subproblem.study
    status, elevation_m = study.network.status.copy(), study.network.elevation_m.copy()
    status[study.waiting_pipes] = Status.OPEN
    if study.lift:
        elevation_m[study.lift.node] += subproblem.lift_m
    network = replace(study.network, status=status, elevation_m=elevation_m)
    return study.tariff.put_into(network) if study.tariff else network


def _slack_m(kind: Check, values: Floats, limit: Floats) -> Floats:
    held = np.isfinite(limit)
    return np.asarray(slack_of(kind, values[:, held], limit[held]))


class SimulatedEvaluator(Evaluator):
    _starts_at_peak = False

    def __init__(self, whole: RunLimits) -> None:
        study = whole.subproblem.study
        cases = tuple(x for x in whole.subproblem.instants if study.conditions[x.condition].scenario)
        super().__init__(replace(whole.subproblem, instants=cases, least_inflow_m3_s=np.zeros(0)))
        self._whole, self._chunk, network = whole, _CHUNK, study.network
        self._simulator = Simulator(
            as_simulated(whole.subproblem), SEARCH_ACCURACY, 1, max_iterations=SEARCH_ITERATIONS
        )
        own = study.conditions[0]
        self._limits, self._stated = (
            with_full_demand(network, x, 1.0 * network.has_demand) for x in (own.limits, own.stated)
        )
        limits = self._stated
        self._extremes = any(
            np.isfinite(x).any() for x in (limits.max_head_m, limits.max_velocity_m_s, limits.max_loss_m)
        )
        self._peak_s, peak = peak_time_s(network), whole.subproblem.instants[0]
        begins = {x.scenario.time_s for x in study.conditions if x.scenario and (network.tanks or network.rules)}
        #: The times at which a case begins from a state that depends on the design.
        self._own_s = {time_s for time_s in begins if 0 < time_s <= network.times.duration_s}
        self._own_loadings: dict[tuple[Loading, bytes], Loading] = {}
        self._needs_peak = bool(
            self.rules or limits.min_velocity_m_s.any() or (study.has_deliveries and not study.has_duration)
        )
        self._scoring = make_scoring(network, peak.loading, peak.wanted or peak.limits, study.problem.objectives)
        self.margin_m = whole.margin_m
        self._margin_m: Floats | float = whole.margin_m
        if whole.confirmed is not None and (seen := self.evaluate(whole.confirmed, slack=True)).violation[0] < UNSOLVED:
            self._margin_m = whole.margin_m + (seen.slack_m[0] - ROUNDING_M).clip(max=0)

    def at_instants(self, subproblem: Subproblem) -> Evaluator:
        """Return one that leaves the simulation out."""
        return Evaluator(subproblem)

    def flows(self, choices: Ints) -> list[Floats]:
        return super().flows(choices) if self.loadings else []

    def largest_flows_m3_s(self, choices: Ints) -> Floats:
        """By pipe: the most that it carries in one design's simulation and loading cases."""
        diameter_m, roughness, _ = self.expand(choices[None])
        speed_m_s = self._simulator.simulate_batch(diameter_m, roughness=roughness, extremes=True).max_velocity_m_s
        assert speed_m_s is not None
        in_cases = (abs(flow[:, : diameter_m.shape[1]]) for flow in self.flows(choices))
        return np.asarray(np.max([speed_m_s * bore_area_m2(diameter_m), *in_cases], axis=0)[0])

    def score(
        self,
        diameter_m: Floats,
        roughness: Floats,
        cost: Floats,
        *,
        near: list[Floats] | None = None,
        slack: bool = False,
        indices: tuple[str, ...] = (),
        extra: Extra | None = None,
    ) -> Scores:
        times_s = sorted(self._own_s | ({self._peak_s} if self._needs_peak or indices else set()))
        every = self._simulator.simulate_batch(
            diameter_m, roughness=roughness, extremes=self._extremes, series=times_s or False
        )
        runs = self._at_peak(every, self._needs_peak or bool(indices))
        slacks_m, solved = [np.hstack(list(self._slacks_m(runs, diameter_m)))], runs.converged
        measured = [self._indices(runs, diameter_m, "velocity" in indices)] if indices else []
        if runs.flow_m3_s is not None:
            # Counts and bores are exact, so a design may meet these rules with no margin.
            of_rules_m = self.rules.slacks_m(diameter_m, roughness, np.nan_to_num(runs.flow_m3_s[:, 0]))
            slacks_m += (each_m + self.margin_m for each_m in of_rules_m)
        missed = self._shortfalls(runs, diameter_m)
        if self.loadings:
            cases = self._judge(
                self._cases(every, diameter_m, roughness, near), diameter_m, roughness, cost, True, indices, None
            )
            measured += [cases.indices] * bool(cases.indices.size)
            slacks_m, solved = [*slacks_m, cases.slack_m], solved & (cases.violation < UNSOLVED)
            missed = missed.joined(cases.shortfalls)
        else:
            self.evaluations += len(cost)
        slack_m = np.nan_to_num(np.hstack(slacks_m), nan=_IDLE_M, posinf=_IDLE_M).clip(min=-_CUT_OFF_M) - self._margin_m
        violation = np.where(solved, -slack_m.clip(max=0).sum(axis=1), UNSOLVED)
        slack_m[~solved] = -UNSOLVED
        if tariff := self.subproblem.study.tariff:
            cost = cost + tariff.runs_a_year * runs.energy_cost.sum(axis=1) + tariff.yearly_charge * runs.peak_kw
        columns: list[Floats] = [worst_indices(measured)] if measured else [np.empty((len(cost), 0))]
        if extra and runs.head_m is not None and runs.flow_m3_s is not None:
            columns.append(extra(diameter_m, cost, runs.head_m[:, 0], runs.flow_m3_s[:, 0]))
        measures = np.hstack(columns), runs.energy_kwh.sum(axis=1), missed.short_m, missed.others_m
        return Scores(cost, violation, slack_m[: len(cost) * slack], *measures)

    def _at_peak(self, runs: Runs, is_wanted: bool) -> Runs:
        """Keep of the series only the peak of demand, if that."""
        if not is_wanted or runs.head_m is None or runs.flow_m3_s is None:
            return replace(runs, head_m=None, flow_m3_s=None)
        is_peak = runs.time_s == self._peak_s
        return replace(runs, head_m=runs.head_m[:, is_peak], flow_m3_s=runs.flow_m3_s[:, is_peak])

    def own_states(self, diameter_m: Floats, roughness: Floats) -> OwnStates | None:
        if not self._own_s:
            return None
        return self._states(self._simulator.simulate_batch(diameter_m, roughness=roughness, series=sorted(self._own_s)))

    def _states(self, runs: Runs) -> OwnStates:
        return OwnStates(self.subproblem.network, runs, self._simulator.device_links, self._own_loadings)

    def _cases(self, runs: Runs, diameter_m: Floats, roughness: Floats, near: list[Floats] | None) -> Iterator[Batch]:
        self.evaluations += len(diameter_m)
        states, conditions = self._states(runs), self.subproblem.study.conditions
        for i, (instant, loading) in enumerate(zip(self.subproblem.instants, self.loadings)):
            if (
                loading.time_s in self._own_s
                and len(diameter_m)
                and (scenario := conditions[instant.condition].scenario)
            ):
                yield states.solve(self.solver, loading, scenario, diameter_m, roughness)
            else:
                yield self.solver.solve_batch(
                    diameter_m, roughness=roughness, loading=loading, start_m3_s=near[i] if near else None
                )

    def _shortfalls(self, runs: Runs, diameter_m: Floats) -> Shortfalls:
        study = self.subproblem.study
        missed = Shortfalls.none(len(diameter_m), study.network.n_junctions * study.accepts_shortfall)
        if study.accepts_shortfall:
            slack_m = np.hstack(list(self._stated_slacks_m(runs, diameter_m, self._stated)))
            missed.add(np.flatnonzero(np.isfinite(self._stated.min_head_m)), slack_m.clip(min=-_CUT_OFF_M))
        return missed

    def _indices(self, runs: Runs, diameter_m: Floats, velocity: bool) -> Floats:
        """At the peak of demand; but the least surplus is that of the whole simulation."""
        assert runs.head_m is not None and runs.flow_m3_s is not None
        network, scoring = self.subproblem.network, self._scoring
        head_m = np.where(np.isnan(runs.head_m[:, 0]), network.elevation_m, runs.head_m[:, 0])
        indices = measure_indices(scoring, head_m, np.nan_to_num(runs.flow_m3_s[:, 0]), diameter_m, velocity)
        counts = scoring.has_minimum & (network.has_demand | (scoring.required_head_m > scoring.ground_m))
        surplus_m = runs.min_pressure_m + network.elevation_m[: network.n_junctions] - scoring.required_head_m
        if counts.any():
            indices[:, list(INDICES).index("surplus")] = np.fmin.reduce(surplus_m[:, counts], axis=1)
        return indices

    def _deliveries_m(self, runs: Runs) -> Floats:
        study, network = self.subproblem.study, self.subproblem.network
        held = np.flatnonzero(np.isfinite(study.least_delivery_m3_s))
        if runs.flow_m3_s is None or study.has_duration:
            inflow_m3_s = runs.inflow_m3[:, held] / max(network.times.duration_s, 1)
        else:
            inflow_m3_s = runs.flow_m3_s[:, 0] @ network.incidence((held + network.n_junctions).tolist())
        return self.subproblem.inflow_slack_m(inflow_m3_s - study.least_delivery_m3_s[held])

    def _slacks_m(self, runs: Runs, diameter_m: Floats) -> Iterator[Floats]:
        """Yield designs x limits, for each kind. A limit that is not in force gives NaN."""
        yield np.where((runs.min_pressure_m == -np.inf).any(axis=1, keepdims=True), -np.inf, np.nan)
        yield from self._stated_slacks_m(runs, diameter_m, self._limits)
        yield _slack_m(Check.MIN_PRESSURE, runs.tank_end_m, self._whole.least_end_m)
        yield _slack_m(Check.MIN_PRESSURE, runs.tank_min_m, self._whole.least_level_m)
        yield self._deliveries_m(runs)

    def _stated_slacks_m(self, runs: Runs, diameter_m: Floats, limits: Limits) -> Iterator[Floats]:
        network = self.subproblem.network
        ground_m = network.elevation_m[: network.n_junctions]
        yield _slack_m(Check.MIN_PRESSURE, runs.min_pressure_m + ground_m, limits.min_head_m)
        if runs.max_pressure_m is not None and runs.max_velocity_m_s is not None and runs.max_loss_m is not None:
            yield _slack_m(Check.MAX_PRESSURE, runs.max_pressure_m + ground_m, limits.max_head_m)
            yield _slack_m(Check.MAX_VELOCITY, runs.max_velocity_m_s, limits.max_velocity_m_s)
            yield _slack_m(Check.MAX_HEAD_LOSS, runs.max_loss_m, limits.max_loss_m)
        if runs.flow_m3_s is not None and limits.min_velocity_m_s.any():
            is_open = (diameter_m >= PLACEHOLDER_DIAMETER_M) & self._may_be_judged(runs.flow_m3_s[:, 0])
            area_m2 = bore_area_m2(np.where(is_open, diameter_m, np.nan))
            least_m_s = np.where(limits.min_velocity_m_s > 0, limits.min_velocity_m_s, -np.inf)
            yield _slack_m(Check.MIN_VELOCITY, abs(runs.flow_m3_s[:, 0, : network.n_pipes]) / area_m2, least_m_s)

    def _may_be_judged(self, flow_m3_s: Floats) -> Bools:
        """By design and pipe. One that can be shut is taken to be so when next to nothing flows in it."""
        network = self._simulator.network
        can_shut = (network.link_kind != LinkKind.PIPE) | (network.status == Status.CLOSED)
        can_shut[self.subproblem.study.switched_links] = True
        can_shut |= network.incidence([tank.node for tank in network.tanks]).any(axis=1)
        is_judged: Bools = (~can_shut | (abs(flow_m3_s) > _LEAK_M3_S))[:, : network.n_pipes]
        return is_judged
