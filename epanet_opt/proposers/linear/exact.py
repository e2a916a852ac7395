"""The linear programme where the flows are known: on a tree it gives the proven optimum."""

from dataclasses import replace

import numpy as np

from epanet_opt.decisions.design import Design
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.errors import InputError, listing
from epanet_opt.evaluation.evaluator import Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.language import say
from epanet_opt.limits.slack import limits_in_force
from epanet_opt.network import LinkKind, Status
from epanet_opt.network.graph import chords, cut_off, feed_tree, has_design, tree_flows_m3_s
from epanet_opt.network.scenario import Scenario
from epanet_opt.proposers.feed_routes import mains_in_service
from epanet_opt.proposers.hand.routes import size_by_routes
from epanet_opt.proposers.linear.model import LinearModel, Settings, Step
from epanet_opt.proposers.linear.options import PipeOptions, SplitSizes
from epanet_opt.proposers.linear.splitting import lengthen_segments, to_design, unsplittable
from epanet_opt.proposers.outcome import PROVEN_GAP, Outcome
from epanet_opt.proposers.trees.forest import Forest, branches_in_service
from epanet_opt.proposers.trees.instants import with_governing_instants
from epanet_opt.proposers.trees.planning import plan_forest
from epanet_opt.proposers.trees.programme import is_small
from epanet_opt.search.allowance import Allowance

BY_ROUTES = say("routes, bounded by lp")
#: With no time limit the MILP stops after this many nodes and reports its gap; with no limit at all, also
#: after this long.
_MOST_NODES, _MOST_SECONDS = 2000, 20.0
#: Above this many genes the MILP is content with this gap, and `auto` with the dynamic programme.
_LARGE_GENES, _LARGE_GAP = 300, 5e-4
#: The share of the time for the dynamic programme, where PRVs or design rules call for the one on a grid of heads.
_PLAN_SHARE = 0.8
#: The gap that will do for the design that is nearest to feasible.
_NEAREST_GAP = 0.01


def has_fixed_flows(subproblem: Subproblem) -> bool:
    """Whether the demands alone decide every flow, whatever the sizes, and only PRVs can change their status."""
    network = subproblem.network
    regulated = np.isin(network.link_kind, (LinkKind.PSV, LinkKind.FCV)).any()
    switched = any(instant.loading.pressure_controls for instant in subproblem.instants)
    paired = subproblem.menu.pipe[subproblem.menu.twin != NO_TWIN]
    twin_alone = any((instant.loading.status[paired] == Status.CLOSED).any() for instant in subproblem.instants)
    if regulated or switched or twin_alone or may_have_outlet(network).any():
        return False
    valves = np.flatnonzero(network.link_kind == LinkKind.PRV)
    for i, instant in enumerate(subproblem.instants):
        tree = feed_tree(network, usable := mains_in_service(subproblem, i))
        if len(chords(tree, usable)):
            return False
        is_reversed = np.isin(valves, tree.link[network.start_node[valves]])
        if (
            len(valves)
            and (is_reversed | (tree_flows_m3_s(network, tree, instant.loading.demand_m3_s)[valves] < 0)).any()
        ):
            return False
    return True


def without_idle_branches(subproblem: Subproblem) -> Subproblem:
    """Close the pipes of a tree that may be left out and never carry water. That costs nothing, and drops limits."""
    network, menu, carries = subproblem.network, subproblem.menu, np.zeros(subproblem.network.n_links, dtype=bool)
    if not len(subproblem.study.removable_pipes):
        return subproblem
    for i, instant in enumerate(subproblem.instants):
        tree = feed_tree(network, mains_in_service(subproblem, i))
        carries |= tree_flows_m3_s(network, tree, abs(instant.loading.demand_m3_s)) != 0
    idle = Scenario(closed=tuple(menu.idle_pipes(carries)))
    instants = []
    for instant in subproblem.instants:
        loading = idle.apply(instant.loading)
        # A link that is left open beyond them would pass for a loop.
        beyond = np.flatnonzero(cut_off(network, loading.may_pass)[network.start_node] & loading.may_pass)
        loading = Scenario(closed=tuple(beyond.tolist())).apply(loading)
        limits = limits_in_force(network, instant.limits, loading.may_pass, loading.demand_m3_s)
        instants.append(replace(instant, loading=loading, limits=limits))
    return replace(subproblem, instants=tuple(instants))


def size_for_flows(evaluator: Evaluator, allowance: Allowance, split: bool, insist_on_milp: bool) -> Outcome:
    """Size a tree; or a looped network for the flows that the problem fixes."""
    sizing = _KnownFlows(evaluator, allowance, split)
    relaxed = sizing.relax()
    step, method = sizing.make_whole(relaxed, insist_on_milp) if relaxed else (None, "lp")
    impossible = sizing.model.proven_infeasible
    bound = max((each.bound for each in (step, relaxed) if each and sizing.is_tree and not impossible), default=None)
    if step and split:
        step = sizing.lengthened(step)
    if step is None:
        step = sizing.rounded_up(relaxed) if relaxed and not impossible else sizing.nearest()
    design = sizing.design(step)
    if bound is not None:
        study = evaluator.subproblem.study
        bound = max(bound + study.fixed_cost(0) + (study.lift.base_cost if study.lift else 0), sizing.whole_bound)
    return Outcome(
        design,
        method,
        evaluator.evaluations,
        bound,
        impossible and sizing.is_tree,
        tuple(relaxed.head_value) if relaxed else (),
    )


class _KnownFlows:
    """The programmes about one set of flows."""

    def __init__(self, evaluator: Evaluator, allowance: Allowance, split: bool) -> None:
        self._subproblem = subproblem = evaluator.subproblem
        self._allowance, self._split, self._seconds = allowance, split, max(allowance.seconds_left, 1)
        self.model, self.is_tree = LinearModel(evaluator), has_fixed_flows(subproblem)
        self._largest = SplitSizes.pure(subproblem, subproblem.menu.count - 1)
        self._states = self.model.options.solve(evaluator, self._largest) if self.is_tree else _given_flows(evaluator)
        self._settings = Settings(by_segment=True, elastic=False, free_lift=True, is_tree=self.is_tree)
        #: What the dynamic programme shows that no design can cost less than.
        self.whole_bound = -np.inf
        #: Whether that has planned for more cases than a MILP could take on.
        self._has_more_cases = False
        self._rules = evaluator.rules
        self._whole = unsplittable(subproblem) | (not split)

    def relax(self) -> Step | None:
        """Solve the programme in which every pipe may be split."""
        settings = replace(self._settings, with_rules=not (self._rules and self.is_tree))
        return self.model.step(self._largest, self._states, settings, seconds=self._seconds)

    def make_whole(self, relaxed: Step, insist_on_milp: bool) -> tuple[Step | None, str]:
        """Give one size to each pipe that may not be split. Also return the name of the method."""
        allowance, is_large = self._allowance, self._subproblem.menu.n_genes > _LARGE_GENES
        has_rules = bool(self._rules) and self.is_tree
        wants_start = self.is_tree and (has_rules or not self._split)
        start = self._by_dynamic_programme(relaxed.sizes.lift_m) if wants_start else None
        is_proven = start and self._cost(start) * (1 - PROVEN_GAP) <= self.whole_bound
        if start and (is_proven or ((is_large or self._has_more_cases) and (self._split or not insist_on_milp))):
            return replace(relaxed, sizes=start), "lp" if is_proven else BY_ROUTES
        if not (self._whole.any() or has_rules):
            return relaxed, "lp"
        self._settings = replace(self._settings, whole=self._whole)
        solving = {
            "seconds": _MOST_SECONDS if allowance.is_open else allowance.seconds_left,
            "gap": _LARGE_GAP if is_large else 0.0,
            "nodes": _MOST_NODES if allowance.deadline == np.inf else None,
        }
        step = self.model.step(start or relaxed.sizes, self._states, self._settings, **solving)
        if start and (step is None or self._cost(step.sizes) > self._cost(start)):
            self.model.proven_infeasible = False
            return replace(step or relaxed, sizes=start), "lp"
        return step, "lp"

    def _cost(self, sizes: SplitSizes) -> float:
        return float((sizes.shares * self._subproblem.menu.gene_cost).sum()) + self._subproblem.study.fixed_cost(
            sizes.lift_m
        )

    def _by_dynamic_programme(self, lift_m: float) -> SplitSizes | None:
        """It is all but exact on a tree, and takes seconds where the MILP would take an hour."""
        lifted = replace(self._subproblem, lift_m=self._subproblem.study.rounded_lift_m(lift_m))
        evaluator = Evaluator(lifted)
        if self._rules or (lifted.network.link_kind == LinkKind.PRV).any():
            forest = Forest.of(Evaluator(with_governing_instants(lifted, branches_in_service(lifted))))
            planned = plan_forest(forest, self._allowance.share(_PLAN_SHARE))
            self._has_more_cases = len(forest.head_m) > len(lifted.instants) and not is_small(forest)
            if not (self._split or lifted.study.lift) and planned.bound < np.inf:
                self.whole_bound = planned.bound + lifted.study.fixed_cost(0)
            found = planned.plan and best_of(evaluator, planned.plan.choices)
        else:
            found = size_by_routes(evaluator, PipeOptions(lifted), self._allowance)
        return SplitSizes.pure(lifted, found.choices) if found and found.violation == 0 else None

    def lengthened(self, step: Step) -> Step:
        about, settings = (self._largest, self._states), self._settings
        if self._rules:  # With the sizes at the junctions settled, the rules take no more integers.
            allowed = self._rules.may_split_into(step.sizes.shares, self._states[0].flow_m3_s)
            allowed = np.where(self._whole[:, None], step.sizes.shares > 0, allowed)
            settings = replace(settings, allowed=allowed, with_rules=False, whole=False)
            step = self.model.step(*about, settings, seconds=self._seconds) or step
        return lengthen_segments(self._subproblem, self.model, *about, step, settings, self._allowance)

    def rounded_up(self, relaxed: Step) -> Step:
        """For when the time has run out: the larger of each pair of sizes loses less head."""
        shares = relaxed.sizes.shares
        upper = np.where(shares > 0, np.arange(shares.shape[1]), 0).max(axis=1)
        return replace(relaxed, sizes=replace(SplitSizes.pure(self._subproblem, upper), lift_m=relaxed.sizes.lift_m))

    def nearest(self) -> Step | None:
        """Find what is nearest to feasible."""
        settings = replace(self._settings, elastic=True, whole=self._whole)
        solving = {"gap": _NEAREST_GAP, "nodes": _MOST_NODES}
        return self.model.step(self._largest, self._states, settings, seconds=self._seconds, **solving)

    def design(self, step: Step | None) -> Design:
        flow_m3_s = self.model.options.main_flows(self._states[0].flow_m3_s)
        return to_design(self._subproblem, step.sizes if step else self._largest, flow_m3_s)


def _given_flows(evaluator: Evaluator) -> list[State]:
    subproblem, given = evaluator.subproblem, evaluator.subproblem.study.problem.sizing.fixed_flows
    network = subproblem.network
    if given == "existing":
        if not has_design(network):
            raise InputError(f"fixed_flows: {network.name} has placeholder diameters, so it has no flows. List them.")
        return [evaluator.solver.solve(loading=loading) for loading in evaluator.loadings]
    if len(subproblem.instants) > 1 or network.n_links > network.n_pipes or not isinstance(given, dict):
        raise InputError("sizing.fixed_flows: a list of flows needs a network of pipes alone, and one loading.")
    flow_m3_s, loading = np.zeros(network.n_links), evaluator.loadings[0]
    for name, flow in given.items():
        flow_m3_s[network.find("pipe", name, "sizing.fixed_flows")] = network.units.to_si(flow, "flow", name)
    error_m3_s = abs(network.outflow_m3_s(flow_m3_s)[: network.n_junctions] - loading.demand_m3_s)
    if len(unbalanced := np.flatnonzero(error_m3_s > 1e-4 * subproblem.flow_scale_m3_s)):
        names = listing(network.node_ids[node] for node in unbalanced)
        raise InputError(f"sizing.fixed_flows: the flows do not meet the demand at {names}. Correct them.")
    return [State(network.elevation_m, flow_m3_s, loading.status, True, 0)]
