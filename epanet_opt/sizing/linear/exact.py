"""The linear programme where the flows are known: on a tree it gives the proven optimum."""

from dataclasses import replace

import numpy as np

from epanet_opt.errors import InputError, listing
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.outlets import may_have_outlet
from epanet_opt.network import LinkKind
from epanet_opt.network.graph import chords, feed_tree, has_design
from epanet_opt.search.budget import Budget
from epanet_opt.sizing.feed_routes import mains_in_service
from epanet_opt.sizing.hand.routes import size_by_routes
from epanet_opt.sizing.linear.model import LinearModel, Settings
from epanet_opt.sizing.linear.options import PipeOptions, SplitSizes
from epanet_opt.sizing.linear.splitting import lengthen_segments, round_lift, to_design, unsplittable
from epanet_opt.sizing.outcome import Outcome

BY_ROUTES = "routes, bounded by lp"
#: With no time limit the MILP stops after this many nodes and reports its gap; with no budget, also after this long.
_MOST_NODES, _MOST_SECONDS = 2000, 20.0
_LARGE_GENES, _LARGE_GAP = 300, 5e-4


def has_fixed_flows(subproblem: Subproblem) -> bool:
    """Whether the demands alone decide every flow and every status, whatever the sizes."""
    network = subproblem.network
    regulated = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)).any()
    switched = any(instant.loading.pressure_controls for instant in subproblem.instants)
    if regulated or switched or may_have_outlet(network).any():
        return False
    in_service = (mains_in_service(subproblem, i) for i in range(len(subproblem.instants)))
    return not any(len(chords(feed_tree(network, usable), usable)) for usable in in_service)


def size_for_flows(evaluator: Evaluator, budget: Budget, split: bool, insist_on_milp: bool) -> Outcome:
    """Size a tree; or a looped network for the flows that the problem fixes."""
    subproblem, model = evaluator.subproblem, LinearModel(evaluator)
    largest = SplitSizes.pure(subproblem, subproblem.menu.count - 1)
    is_tree = has_fixed_flows(subproblem)
    states = model.options.solve(evaluator, largest) if is_tree else _given_flows(evaluator)
    settings = Settings(by_segment=True, elastic=False, free_lift=True)
    seconds = max(budget.seconds_left, 1)
    step = relaxed = model.step(largest, states, settings, seconds=seconds)
    impossible, whole = model.proven_infeasible, unsplittable(subproblem) | (not split)
    method, start = "lp", relaxed.sizes if relaxed else largest
    if relaxed and is_tree and not split:
        # The dynamic programme is all but exact on a tree, and takes seconds where the MILP would take an hour.
        lifted = Evaluator(replace(subproblem, lift_m=round_lift(start.lift_m)))
        if (known := size_by_routes(lifted, PipeOptions(lifted.subproblem), budget)).violation == 0:
            start = SplitSizes.pure(lifted.subproblem, known.choices)
            if subproblem.menu.n_genes > _LARGE_GENES and not insist_on_milp:
                step, method = replace(relaxed, sizes=start), BY_ROUTES
    if relaxed and whole.any() and method == "lp":
        settings = replace(settings, whole=whole)
        gap = _LARGE_GAP if subproblem.menu.n_genes > _LARGE_GENES else 0.0
        nodes = _MOST_NODES if budget.deadline == np.inf else None
        allowed_s = _MOST_SECONDS if budget.is_open else budget.seconds_left
        step = model.step(start, states, settings, seconds=allowed_s, gap=gap, nodes=nodes)
        impossible = model.proven_infeasible
    bound = max((each.bound for each in (step, relaxed) if each and is_tree and not impossible), default=None)
    if step and split:
        step = lengthen_segments(subproblem, model, largest, states, step, settings, budget)
    if step is None and relaxed and not impossible:  # Out of time: the larger of each pair of sizes loses less head.
        upper = np.where(relaxed.sizes.shares > 0, np.arange(subproblem.menu.cost.shape[1]), 0).max(axis=1)
        step = replace(relaxed, sizes=replace(SplitSizes.pure(subproblem, upper), lift_m=relaxed.sizes.lift_m))
    if step is None:  # Show what is nearest to feasible.
        step = model.step(
            largest, states, replace(settings, elastic=True), seconds=seconds, gap=0.01, nodes=_MOST_NODES
        )
    design = to_design(subproblem, step.sizes if step else largest, model.options.main_flows(states[0].flow_m3_s))
    if bound is not None and subproblem.study.lift and design.lift_m:
        bound += subproblem.study.lift.fixed_cost * (
            model.step(largest, states, Settings(by_segment=True, elastic=False)) is None
        )
    head_value = tuple(relaxed.head_value) if relaxed else ()
    return Outcome(
        design,
        method,
        evaluator.evaluations,
        bound,
        impossible and is_tree,
        head_value,
        interrupted=model.interrupted,
    )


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
