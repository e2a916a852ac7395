"""What is left to gain from a design of whole sizes that holds over the simulation: split pipes, and less head."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.clock import is_stopped
from epanet_opt.evaluation.simulated import SimulatedEvaluator
from epanet_opt.hydraulics.lanes import WIDTH
from epanet_opt.hydraulics.laws import head_losses
from epanet_opt.language import say
from epanet_opt.limits.design_rules import DesignRules
from epanet_opt.network.model import bore_area_m2
from epanet_opt.proposers.attempt import Proposal
from epanet_opt.proposers.linear.options import SplitSizes
from epanet_opt.proposers.linear.splitting import to_design, unsplittable
from epanet_opt.proposers.simulated.moves import narrowing_merit, next_cheaper
from epanet_opt.proposers.task import Sizer
from epanet_opt.search.allowance import Allowance
from epanet_opt.units import HW_DIAMETER_EXPONENT, PLACEHOLDER_DIAMETER_M

#: The room left in every limit, for the difference between our simulator and EPANET.
_MARGIN_M = 0.002
#: If EPANET rejects the split design, each narrower part is shortened to these shares in turn.
_RETREATS = (1.0, 0.9, 0.5)
#: A narrower part is kept this far inside the limits on velocity and head loss, as the flows still change a little.
_FLOW_ROOM = 1.01
_HEAD_STEP_M = 0.005


class SplitPipes(Sizer):
    """Lays as much of each pipe in turn in the next cheaper size as the limits allow."""

    verdicts_in_reserve = 2

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, whole = self.task, self.task.best
        if whole is None or not whole.holds or is_stopped():
            return
        subproblem = replace(task.subproblem, lift_m=whole.design.lift_m)
        choices = whole.design.choices
        unruled = replace(subproblem, study=subproblem.study.without_rules())
        limits = replace(task.run_limits, subproblem=unruled, margin_m=_MARGIN_M, confirmed=choices)
        peak = whole.verdict.scored[0]
        flow_m3_s = np.append(peak.run.flow_m3_s[peak.row], 0)[whole.verdict.written.link]
        genes = np.arange(len(choices))
        lower = next_cheaper(subproblem.menu.gene_cost, choices)
        allowed = DesignRules(subproblem.study).may_split_into(SplitSizes.pure(subproblem, choices).shares, flow_m3_s)
        lower = np.where(allowed[genes, lower] & ~unsplittable(subproblem), lower, choices)
        narrow_share = _narrow_shares(SimulatedEvaluator(limits), choices, lower, allowance)
        if not narrow_share.any():
            return
        for retreat in _RETREATS:
            shares = np.zeros(subproblem.menu.gene_cost.shape)
            shares[genes, lower] = retreat * narrow_share
            shares[genes, choices] += 1 - retreat * narrow_share
            design = to_design(subproblem, SplitSizes(shares, subproblem.lift_m), flow_m3_s)
            yield Proposal(subproblem, design, say("{method}, then split", method=whole.proposal.method))


def _narrow_shares(evaluator: SimulatedEvaluator, choices: Ints, lower: Ints, allowance: Allowance) -> Floats:
    """By gene: the share of its length for the `lower` option. A split pipe is simulated as one of the same loss."""
    menu, shares = evaluator.subproblem.menu, np.zeros(len(choices))
    flow_m3_s = evaluator.largest_flows_m3_s(choices) + 1e-7
    (diameter_m, roughness, cost), genes = evaluator.expand(choices[None]), np.arange(len(choices))
    loss_ratio, is_allowed = _narrower_part(evaluator, choices, lower, flow_m3_s)
    saving, bores_m = menu.gene_cost[genes, choices] - menu.gene_cost[genes, lower], diameter_m[0].copy()
    free = np.flatnonzero((lower != choices) & is_allowed)
    best = evaluator.score(diameter_m, roughness, cost).cost[0]
    for gene in free[np.argsort(-narrowing_merit(evaluator, choices, lower, flow_m3_s, free))]:
        pipe, low, span = menu.pipe[menu.first_site[gene]], 0.0, 1.0
        for _ in range(2 if allowance.seconds_left > 0 else 0):
            tried, trials = np.minimum(low + span * np.arange(1, WIDTH + 1) / WIDTH, 1), np.tile(bores_m, (WIDTH, 1))
            trials[:, pipe] = diameter_m[0, pipe] * (1 + tried * (loss_ratio[gene] - 1)) ** (-1 / HW_DIAMETER_EXPONENT)
            scores = evaluator.score(trials, roughness, cost - tried * saving[gene])
            if (total := np.where(scores.violation == 0, scores.cost, np.inf)).min() < best:
                low, best, bores_m = tried[total.argmin()], total.min(), trials[total.argmin()]
            span /= WIDTH
        shares[gene], cost = low, cost - low * saving[gene]
    return shares


def _narrower_part(
    evaluator: SimulatedEvaluator, choices: Ints, lower: Ints, flow_m3_s: Floats
) -> tuple[Floats, Bools]:
    """By gene: how many times more head the lower option loses, and whether it keeps the limits on pipes."""
    study, menu = evaluator.subproblem.study, evaluator.subproblem.menu
    pipes, sites = menu.pipe[menu.first_site], menu.first_site
    wide_m, narrow_m = (
        head_losses(study.network, pipes, menu.diameter_m[sites, x], menu.roughness[sites, x], flow_m3_s[pipes])[0]
        for x in (choices, lower)
    )
    speed_m_s = flow_m3_s[pipes] / bore_area_m2(menu.diameter_m[sites, lower].clip(min=PLACEHOLDER_DIAMETER_M))
    is_allowed = np.ones(len(pipes), dtype=bool)
    for limits in (condition.limits for condition in study.conditions):
        is_allowed &= speed_m_s * _FLOW_ROOM <= limits.max_velocity_m_s[pipes]
        is_allowed &= narrow_m * _FLOW_ROOM <= limits.max_loss_m[pipes]
    return narrow_m / wide_m, is_allowed


class LowerHead(Sizer):
    """Raises the source no more than the best design needs, found by bisection."""

    verdicts_in_reserve = 1

    def propose(self, allowance: Allowance) -> Iterator[Proposal]:
        task, best = self.task, self.task.best
        if best is None or not best.holds or not task.subproblem.lift_m:
            return
        low_m, high_m = 0.0, task.subproblem.lift_m
        while high_m - low_m > _HEAD_STEP_M and allowance.with_grace().seconds_left > 0:
            middle = replace(task.subproblem, lift_m=(low_m + high_m) / 2)
            limits = replace(task.run_limits, subproblem=middle, margin_m=_MARGIN_M, confirmed=None)
            if SimulatedEvaluator(limits).evaluate(best.design.choices).violation[0] == 0:
                high_m = middle.lift_m
            else:
                low_m = middle.lift_m
        lowered = replace(best.proposal, design=replace(best.design, lift_m=task.study.rounded_lift_m(high_m)))
        if task.may_win(lowered):
            yield lowered
