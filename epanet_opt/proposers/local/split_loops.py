"""Split pipes on looped networks."""

import math
from dataclasses import replace

import numpy as np

from epanet_opt.evaluation.evaluator import Evaluator, best_of
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.language import say
from epanet_opt.problem.limits import STATED_CHECKS
from epanet_opt.proposers.linear.descent import descend
from epanet_opt.proposers.linear.model import Settings
from epanet_opt.proposers.linear.options import SplitSizes, assess
from epanet_opt.proposers.linear.splitting import lengthen_segments, to_design, unsplittable
from epanet_opt.proposers.local.tasks import TaskContext
from epanet_opt.proposers.outcome import Outcome
from epanet_opt.search.allowance import Allowance

BY_SPLITTING = say("search, then split")
#: Ever smaller last steps, until the programme's heads are those of the network.
_LAST_TRUSTS = (1e-2, 1e-3)
#: On loops, rounding a length moves every flow a little.
_SPLIT_MARGIN_M = 1e-3


def split_loops(subproblem: Subproblem, whole: Outcome, optima: list[SplitSizes], allowance: Allowance) -> Outcome:
    """Descend to split pipes from the best designs of the search, keeping the limits in every segment."""
    context = TaskContext(subproblem.tightened(dict.fromkeys(STATED_CHECKS, _SPLIT_MARGIN_M)))
    evaluator, model, own = context.evaluator, context.model, SplitSizes.pure(subproblem, whole.design.choices)
    fixed = unsplittable(subproblem)[:, None]
    allowed = np.where(
        fixed, own.shares > 0, evaluator.rules.may_split_into(own.shares, evaluator.flows(whole.design.choices)[0][0])
    )
    settings = Settings(by_segment=True, free_lift=True, allowed=allowed, with_rules=False)
    best, best_cost = (
        whole.design,
        subproblem.study.cost(whole.design)
        if best_of(Evaluator(subproblem), own.shares.argmax(axis=1)).violation == 0
        else math.inf,
    )
    for sizes in [own] if evaluator.rules else [own, *optima]:
        if allowance.seconds_left <= 0 and sizes is not own:
            break
        start = SplitSizes(np.where(fixed, own.shares, sizes.shares), sizes.lift_m)
        local = descend(model, evaluator, start, settings, lambda: max(allowance.seconds_left, 1))
        if local is None:
            continue
        step, states = local.step, local.states
        for trust in _LAST_TRUSTS:
            about, near = step.sizes, replace(settings, trust=trust)
            step = model.step(about, states, near, basis=step.basis) or step
            step = lengthen_segments(context.subproblem, model, about, states, step, near, allowance)
            states = model.options.solve(evaluator, step.sizes, states)
        design = to_design(subproblem, step.sizes, model.options.main_flows(states[0].flow_m3_s))
        if step.objective < step.cost * (1 + 1e-3) and assess(subproblem, design) < (0, best_cost):
            best, best_cost = design, subproblem.study.cost(design)
    return Outcome(best, BY_SPLITTING, whole.evaluations + evaluator.evaluations, history=whole.history)
