"""The steps of the search, each a pure function of its arguments so that it can run anywhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.evaluation.evaluator import Candidate, Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import link_lengths_m, tree_flows_m3_s
from epanet_opt.proposers.feed_routes import feeding_directions, routes
from epanet_opt.proposers.hand.routes import size_by_routes
from epanet_opt.proposers.hand.rules import for_velocity
from epanet_opt.proposers.linear.descent import descend
from epanet_opt.proposers.linear.model import LinearModel, Settings
from epanet_opt.proposers.linear.options import SplitSizes
from epanet_opt.proposers.local.annealing import MOST_GENES, Annealer
from epanet_opt.proposers.local.neighbourhoods import Neighbourhoods
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import PerWorker

#: A task makes about this many genes' worth of descents.
_GENES_PER_TASK, _MOST_KICKS = 1200, 6
_REROUTE_SHARE = 0.6
#: A patch has at most this many genes times links of the network, so that one round stays within a second or so.
_PROBE_WORK, _LEAST_PATCH = 500_000, 16
#: On loops the flows are only about right, so the dynamic programme need not keep more states than this.
_ROUTE_STATES = 200
_ROUNDING_NODES, _ROUNDING_PASSES, _ROUNDING_GAP = 50, 3, 1e-3
#: A local optimum this near the best is worth making discrete.
_PROMISING = 0.003


class TaskContext:
    """The solver and the models that the tasks of one subproblem share."""

    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem = subproblem
        self.evaluator = Evaluator(subproblem)
        self.model = LinearModel(self.evaluator)
        self.neighbourhoods = Neighbourhoods(subproblem)
        self.directions = feeding_directions(subproblem)

    def whole_sizes(self, relaxed: "LocalOptimum") -> Ints:
        return self.evaluator.rules.telescoped(relaxed.sizes.shares.argmax(axis=1), relaxed.flow_m3_s)

    def tree_design(self, rng: np.random.Generator | None = None) -> Ints:
        """Size the shortest feed routes, or a random variation of them, at an ordinary velocity."""
        subproblem, weight, head_weight, velocity_m_s = (
            self.subproblem,
            link_lengths_m(self.subproblem.network),
            1.0,
            1.0,
        )
        if rng is not None:
            weight = weight * rng.lognormal(0, rng.uniform(0.05, 0.8), len(weight))
            head_weight, velocity_m_s = rng.uniform(0, 1.5), rng.uniform(0.7, 1.5)
        tree = routes(subproblem, self.directions, weight, head_weight)
        flows = [abs(tree_flows_m3_s(subproblem.network, tree, x.loading.demand_m3_s)) for x in subproblem.instants]
        return for_velocity(subproblem, np.max(flows, axis=0), velocity_m_s)


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """A local optimum of the linear programme."""

    sizes: SplitSizes
    objective: float
    flow_m3_s: Floats


@dataclass(frozen=True, eq=False)
class Task:
    #: "start" descends from a design, or from new feed routes; "kick" from changes to a local optimum.
    #: "round" makes a local optimum discrete by MILP. "anneal" cools a whole design, "patch" a part of one.
    #: "routes" sizes feed routes by dynamic programming, which on a large network gets near far sooner than a descent.
    kind: Literal["start", "kick", "round", "anneal", "patch", "routes"]
    seed: tuple[int, ...]
    allowance: Allowance
    choices: Ints | None = None
    relaxed: LocalOptimum | None = None
    best_objective: float = math.inf
    temperature: float = 0.2
    sweeps: int = 20


@dataclass(frozen=True, eq=False)
class TaskResult:
    relaxed: LocalOptimum | None
    candidate: Candidate | None
    evaluations: int


def run_task(per_worker: PerWorker[TaskContext], task: Task) -> TaskResult:
    context, rng = per_worker.get(), np.random.default_rng(task.seed)
    before = context.evaluator.evaluations

    def seconds_left() -> float:
        return (
            task.allowance.seconds_left if context.evaluator.evaluations - before < task.allowance.evaluations else 0.0
        )

    relaxed, choices, genes = None, task.choices, None
    if seconds_left() <= 0:
        return TaskResult(None, None, 0)
    if task.kind == "routes":
        allowance = replace(task.allowance, evaluations=before + task.allowance.evaluations)
        routed = size_by_routes(context.evaluator, context.model.options, allowance, _ROUTE_STATES)
        return TaskResult(None, routed, context.evaluator.evaluations - before)
    if task.kind in ("start", "kick"):
        relaxed = _explore(context, task, rng, seconds_left)
        promising = relaxed and relaxed.objective < task.best_objective * (1 + _PROMISING)
        choices = context.whole_sizes(relaxed) if relaxed and promising else None
    elif task.kind == "round" and task.relaxed:
        choices = round_by_milp(context, task.relaxed.sizes, seconds_left)
    elif task.kind == "patch":
        most = np.clip(_PROBE_WORK // context.subproblem.network.n_links, _LEAST_PATCH, MOST_GENES)
        genes = context.neighbourhoods.region(rng, int(np.exp(rng.uniform(np.log(most / 4), np.log(most)))))
    candidate = None
    if choices is not None:
        annealer = Annealer(context.evaluator, context.neighbourhoods, rng, choices)
        candidate = annealer.run(task.temperature, task.sweeps, lambda: seconds_left() <= 0, genes)
    return TaskResult(relaxed, candidate, context.evaluator.evaluations - before)


def _explore(
    context: TaskContext, task: Task, rng: np.random.Generator, seconds_left: Callable[[], float]
) -> LocalOptimum | None:
    """Descend several times, each from a change to the best so far. Return the best if it is new."""
    subproblem, best, basis = context.subproblem, task.relaxed, None
    for _ in range(
        int(np.clip(_GENES_PER_TASK // (subproblem.menu.n_genes * len(subproblem.instants)), 1, _MOST_KICKS))
    ):
        if best is None:
            sizes = SplitSizes.pure(subproblem, context.tree_design(rng) if task.choices is None else task.choices)
        else:
            choices = best.sizes.shares.argmax(axis=1)
            rerouting = rng.random() < _REROUTE_SHARE
            kicked = (
                context.neighbourhoods.reroute(rng, choices, best.flow_m3_s)
                if rerouting
                else context.neighbourhoods.scramble(rng, choices)
            )
            shares = np.where(
                (kicked != choices)[:, None], SplitSizes.pure(subproblem, kicked).shares, best.sizes.shares
            )
            sizes = SplitSizes(shares, subproblem.lift_m)
        hopeless = best.objective * (1 + _PROMISING) if best else math.inf
        found = descend(
            context.model, context.evaluator, sizes, Settings(), seconds_left, basis=basis, give_up_above=hopeless
        )
        if found and (best is None or found.step.objective < best.objective * (1 - 1e-5)):
            best = LocalOptimum(
                found.step.sizes,
                found.step.objective,
                context.model.options.main_flows(found.states[0].flow_m3_s),
            )
        basis = found.step.basis if found else None
        if seconds_left() <= 0 or task.choices is not None:
            break
    return None if best is task.relaxed else best


def round_by_milp(context: TaskContext, sizes: SplitSizes, seconds_left: Callable[[], float]) -> Ints:
    """Choose whole sizes among the split sizes and their neighbours; solve the hydraulics; and again."""
    options, used = context.model.options, sizes.shares > 0
    allowed = used.copy()
    is_mixed = used.sum(axis=1) > 1
    allowed[:, 1:] |= used[:, :-1]
    allowed[is_mixed, :-1] |= used[is_mixed, 1:]
    tried = [sizes.shares.argmax(axis=1)]
    for number in range(_ROUNDING_PASSES):
        settings = Settings(trust=0.3 / (1 + number), allowed=allowed, whole=True)
        solving = {"nodes": _ROUNDING_NODES, "gap": _ROUNDING_GAP, "seconds": seconds_left()}
        step = context.model.step(sizes, options.solve(context.evaluator, sizes), settings, **solving)
        if step is None:
            break
        sizes = step.sizes
        tried.append(sizes.shares.argmax(axis=1))
        if seconds_left() <= 0 or best_of(context.evaluator, tried[-1]).violation == 0:
            break
    return best_of(context.evaluator, np.array(tried)).choices
