"""What governs a design: the cases, times and limits in which it has next to nothing to spare."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from epanet_opt.errors import listing
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.language import say
from epanet_opt.limits.timeline import tank_floors_m
from epanet_opt.problem.deliveries import taken_in_m3_s
from epanet_opt.proposers.attempt import Attempt
from epanet_opt.verification.judging import Judged
from epanet_opt.verification.verdict import describe

#: An instant governs if some limit is within this of being broken in it.
_BINDING_M = 0.25
#: A delivery governs if it is within this share of its least.
_BINDING_SHARE = 0.05


def governing(attempt: Attempt) -> tuple[str, ...]:
    """Name what governs a design. A model with one loading and nothing else to say gives nothing."""
    study, verdict = attempt.subproblem.study, attempt.verdict
    names = _tightest_instants(attempt)
    is_eased = verdict.feasible and verdict.shortfall_m
    if verdict.critical and not is_eased:
        names.insert(0, describe(study, verdict.critical).when)
    held = list(_held_to_the_original(attempt.judged))
    if not any(names) and not held and len(study.conditions) == 1:
        return ()
    return (*dict.fromkeys(name or say("normal demand") for name in names), *held)


def _tightest_instants(attempt: Attempt) -> list[str]:
    instants = attempt.subproblem.instants
    evaluator = Evaluator(replace(attempt.subproblem, lift_m=attempt.design.lift_m))
    slack_m = evaluator.evaluate(attempt.design.choices, slack=True).slack_m[0]
    by_instant = np.split(slack_m, np.cumsum([len(checks.items) for checks in evaluator.checks]))
    least_m = [part.min(initial=np.inf) for part in by_instant[: len(instants)]]
    tight_m = max(min(least_m), 0) + _BINDING_M
    return [instant.name for instant, each_m in zip(instants, least_m) if each_m <= tight_m]


def _held_to_the_original(judged: Judged) -> Iterator[str]:
    study, run = judged.study, judged.verdict.scored[0].run
    if judged.reference and judged.verdict.simulation:
        spare_m = run.tank_level_m[-1] - tank_floors_m(judged.reference, study.tank_tolerance_m)[0]
        if names := listing(compress(study.network.tank_ids, spare_m < study.tank_tolerance_m / 2)):
            yield say("the last level of tank {names}", names=names)
    least_m3_s = study.least_delivery_m3_s
    scale_m3_s = np.where(least_m3_s > 0, least_m3_s, taken_in_m3_s(run))
    is_binding = run.source_inflow_m3_s - least_m3_s < _BINDING_SHARE * scale_m3_s
    if names := listing(compress(study.network.node_ids[study.network.n_junctions :], is_binding)):
        yield say("the delivery to {names}", names=names)
