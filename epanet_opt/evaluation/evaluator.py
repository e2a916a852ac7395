"""Cost, violations and indices of a batch of designs, on our own solver."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epanet_opt.arrays import Floats, Ints, ReadOnlyArrays, Records, read_only
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.indices import counts_in_indices, make_scoring, measure_indices, worst_indices
from epanet_opt.evaluation.own_states import OwnStates
from epanet_opt.evaluation.subproblem import Instant, Subproblem
from epanet_opt.hydraulics import Batch, Solver, State
from epanet_opt.hydraulics.jit import compiled
from epanet_opt.hydraulics.lanes import WIDTH
from epanet_opt.limits.design_rules import DesignRules
from epanet_opt.limits.shortfall import Shortfalls
from epanet_opt.limits.slack import Checks, list_checks, measure, slacks_m
from epanet_opt.problem.limits import Check, Limits
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: The violation of a design that does not converge.
UNSOLVED = 1e12
#: Heads at this accuracy are good to about a hundredth of a millimetre.
SEARCH_ACCURACY = 1e-5
#: Designs are taken in chunks of about this many values, so that heads never leave the cache.
_CHUNK_VALUES = 40_000
_MAX_ITERATIONS = 50

#: Further measures of designs, from their diameters, their costs, and their heads and flows at the first instant.
Extra = Callable[[Floats, Floats, Floats, Floats], Floats]


class _Genome(NamedTuple):
    """For each pipe: its gene (any, if it is fixed), and its size and cost under each option."""

    gene: Ints
    diameter_m: Floats
    roughness: Floats
    cost: Floats


@dataclass(frozen=True, eq=False)
class Scores(ReadOnlyArrays):
    cost: Floats
    #: The sum of all shortfalls, in metres of head or their equivalent. Zero is feasible.
    violation: Floats
    #: Designs x checks, if asked for.
    slack_m: Floats
    #: Designs x `INDICES`, if asked for; then whatever `extra` gave.
    indices: Floats
    #: What the pumps use. Only a simulation can tell; otherwise it is zero.
    energy_kwh: Floats
    #: The fields of `Shortfalls`. They have no columns, and are zero, unless the study accepts a shortfall.
    short_m: Floats
    others_m: Floats

    @property
    def shortfalls(self) -> Shortfalls:
        return Shortfalls(self.short_m, self.others_m)


@compiled
def _expand(genome: _Genome, choices: Ints, diameter_m: Floats, roughness: Floats, cost: Floats) -> None:
    for design in range(len(choices)):
        total = 0.0
        for pipe in range(len(genome.gene)):
            option = choices[design, genome.gene[pipe]]
            diameter_m[design, pipe] = genome.diameter_m[pipe, option]
            total += genome.cost[pipe, option]
            if design < len(roughness):
                roughness[design, pipe] = genome.roughness[pipe, option]
        cost[design] = total


def _in_indices(subproblem: Subproblem) -> list[bool]:
    counts = iter(counts_in_indices([x.loading.demand_m3_s for x in subproblem.instants if x.scored]))
    return [instant.scored and next(counts) for instant in subproblem.instants]


class Evaluator:
    """Evaluates designs given as rows of option numbers, one for each gene, and counts them."""

    #: Whether the first instant is the one at which the design rules are judged.
    _starts_at_peak = True

    def __init__(self, subproblem: Subproblem, accuracy: float = SEARCH_ACCURACY, threads: int = 1) -> None:
        network, menu = subproblem.network, subproblem.menu
        self.evaluations = 0
        self.solver = Solver(network, accuracy, threads=threads, max_iterations=_MAX_ITERATIONS)
        self.rules = DesignRules(subproblem.study)
        self._chunk = WIDTH * max(1, _CHUNK_VALUES // (WIDTH * network.n_links)) * (1 if threads == 1 else 8 * threads)
        self._fixed_cost = subproblem.study.fixed_cost(subproblem.lift_m)

        options = menu.cost.shape[1]
        tables = [np.tile(x[:, None], options) for x in (network.diameter_m, network.roughness, 0 * network.length_m)]
        self._genome = genome = _Genome(np.zeros(network.n_pipes, dtype=np.uint32), *tables)
        paired = menu.twin != NO_TWIN
        genome.gene[menu.pipe], genome.gene[menu.twin[paired]] = menu.gene, menu.gene[paired]
        genome.diameter_m[menu.pipe], genome.diameter_m[menu.twin[paired]] = (
            menu.diameter_m,
            menu.twin_diameter_m[paired],
        )
        genome.roughness[menu.pipe], genome.roughness[menu.twin[paired]] = (
            menu.roughness,
            menu.twin_roughness[paired],
        )
        genome.cost[menu.pipe] = menu.cost
        self._roughness_varies = bool(np.ptp(genome.roughness, axis=1).any())
        smallest_m = np.minimum(genome.diameter_m.min(axis=1), network.diameter_m)
        #: By link: whether some design or state can stop it.
        self.may_stop = np.isin(np.arange(network.n_links), self.solver.topology.device_link)
        self.may_stop[: network.n_pipes] |= smallest_m < PLACEHOLDER_DIAMETER_M
        self._hold(subproblem)

    def _hold(self, subproblem: Subproblem) -> None:
        network, keys = subproblem.network, subproblem.study.problem.objectives
        self.subproblem, self.loadings = subproblem, subproblem.loadings()
        self._scorings = [
            make_scoring(network, x.loading, x.wanted or x.limits, keys) if counts else None
            for x, counts in zip(subproblem.instants, _in_indices(subproblem))
        ]
        self.checks = [self._list_checks(x, x.limits) for x in subproblem.instants]
        measured = subproblem.instants if subproblem.study.accepts_shortfall else ()
        self._wanted = [self._list_checks(x, x.wanted or x.limits) for x in measured]

    def at_instants(self, subproblem: Subproblem) -> "Evaluator":
        """Return an evaluator for other instants of the same study and head, which shares this one's solver."""
        other = copy.copy(self)
        other.evaluations = 0
        other._hold(subproblem)  # noqa: SLF001
        return other

    def _list_checks(self, instant: Instant, limits: Limits) -> Checks:
        loading, devices = instant.loading, self.solver.topology.device_link
        return list_checks(
            self.subproblem.network, limits, loading.demand_m3_s, loading.may_pass, self.may_stop, devices
        )

    def broken(self, instant: int, state: State, diameter_m: Floats) -> Records:
        """Return the checks that one design fails at an instant."""
        checks, states = self.checks[instant], state.status[self.solver.topology.device_link]
        failed: Records = checks.items[slacks_m(checks, state.head_m, state.flow_m3_s, diameter_m, states)[0] < 0]
        return failed

    def expand(self, choices: Ints) -> tuple[Floats, Floats, Floats]:
        """Return the diameters, the roughness (one row if it never varies) and the cost of some designs."""
        count, pipes = len(choices), self.subproblem.network.n_pipes
        diameter_m, cost = np.empty((count, pipes)), np.empty(count)
        roughness = np.empty((count if self._roughness_varies else min(count, 1), pipes))
        _expand(
            self._genome,
            read_only(np.ascontiguousarray(choices, dtype=np.uint16)),
            diameter_m,
            roughness,
            cost,
        )
        return read_only(diameter_m), roughness, cost + self._fixed_cost

    def solve(self, diameter_m: Floats, roughness: Floats, near: list[Floats] | None = None) -> Iterator[Batch]:
        """Solve designs at each instant in turn. `near` gives the flows of a similar design, to start from."""
        self.evaluations += len(diameter_m)
        for i, loading in enumerate(self.loadings):
            start = near[i] if near else None
            yield self.solver.solve_batch(diameter_m, roughness=roughness, loading=loading, start_m3_s=start)

    def flows(self, choices: Ints) -> list[Floats]:
        """Return one design's flows at each instant, as `near` takes them."""
        batches = self.solve(*self.expand(choices[None])[:2])
        return [np.nan_to_num(batch.flow_m3_s, posinf=0, neginf=0) for batch in batches]

    def evaluate(
        self,
        choices: Ints,
        *,
        near: list[Floats] | None = None,
        slack: bool = False,
        indices: tuple[str, ...] = (),
        extra: Extra | None = None,
    ) -> Scores:
        choices = np.atleast_2d(choices)
        parts = [
            self.score(
                *self.expand(choices[first : first + self._chunk]),
                near=near,
                slack=slack,
                indices=indices,
                extra=extra,
            )
            for first in range(0, max(len(choices), 1), self._chunk)
        ]
        return parts[0] if len(parts) == 1 else Scores(*map(np.concatenate, zip(*(vars(x).values() for x in parts))))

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
        """Judge designs given by their sizes, which need not be in the catalogue."""
        return self._judge(self.solve(diameter_m, roughness, near), diameter_m, roughness, cost, slack, indices, extra)

    def own_states(self, diameter_m: Floats, roughness: Floats) -> OwnStates | None:
        """Return how the loading cases begin for some designs, if that is known to depend on them."""
        return None

    def _judge(
        self,
        batches: Iterator[Batch],
        diameter_m: Floats,
        roughness: Floats,
        cost: Floats,
        slack: bool,
        indices: tuple[str, ...],
        extra: Extra | None,
    ) -> Scores:
        subproblem, count = self.subproblem, len(diameter_m)
        violation, solved = np.zeros(count), np.ones(count, dtype=bool)
        incidence, least_m3_s = subproblem.held_inflows
        inflow_m3_s = np.zeros((count, len(least_m3_s)))
        slacks, overall, measured = list[Floats](), list[Floats](), []
        own: Floats = np.empty((count, 0))
        missed = Shortfalls.none(count, subproblem.network.n_junctions * subproblem.study.accepts_shortfall)
        for i, batch in enumerate(batches):
            solved &= batch.is_sound
            slacks.append(np.empty((count * slack, len(self.checks[i].items))))
            measure(
                self.checks[i], batch.head_m, batch.flow_m3_s, diameter_m, batch.device_state, violation, slacks[-1]
            )
            for wanted in self._wanted[i : i + 1]:
                junctions = wanted.items["element"][wanted.items["kind"] == Check.MIN_PRESSURE]
                missed.add(junctions, slacks_m(wanted, batch.head_m, batch.flow_m3_s, diameter_m, batch.device_state))
            if indices and (scoring := self._scorings[i]) is not None:
                measured.append(
                    measure_indices(scoring, batch.head_m, batch.flow_m3_s, diameter_m, "velocity" in indices)
                )
            if i == 0 and self._starts_at_peak:
                overall += self.rules.slacks_m(diameter_m, roughness, batch.flow_m3_s)
            if extra and i == 0:
                own = extra(diameter_m, cost, batch.head_m, batch.flow_m3_s)
            if inflow_m3_s.size and subproblem.instants[i].weight:
                inflow_m3_s += subproblem.instants[i].weight * batch.flow_m3_s @ incidence
        overall += [subproblem.inflow_slack_m(inflow_m3_s - least_m3_s)] if inflow_m3_s.size else []
        for spare_m in overall:
            violation -= spare_m.clip(max=0).sum(axis=1)
            slacks.append(spare_m[: count * slack])
        slack_m = slacks[0] if len(slacks) == 1 else np.hstack(slacks)
        if slack:
            slack_m[~solved] = -UNSOLVED
        violation = np.where(solved, np.minimum(violation, UNSOLVED), UNSOLVED)
        columns = np.hstack([worst_indices(measured), own]) if measured else own
        return Scores(cost, violation, slack_m, columns, np.zeros(count), missed.short_m, missed.others_m)


@dataclass(frozen=True, eq=False)
class Candidate:
    choices: Ints
    cost: float
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better: first by violation, then by cost."""
        return self.violation, self.cost


def best_of(evaluator: Evaluator, choices: Ints) -> Candidate:
    return best_scored(np.atleast_2d(choices), evaluator.evaluate(choices))


def best_scored(choices: Ints, scores: Scores) -> Candidate:
    i = np.lexsort((scores.cost, scores.violation))[0]
    return Candidate(choices[i].astype(int), float(scores.cost[i]), float(scores.violation[i]))
