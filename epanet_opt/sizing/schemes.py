"""Least cost with the choices that surround sizing: the chambers before it, and what each design rule costs after."""

import time
from dataclasses import replace

from epanet_opt.decisions.study import Study
from epanet_opt.language import say
from epanet_opt.search.allowance import Allowance
from epanet_opt.sizing.chambers.placing import place_chambers
from epanet_opt.sizing.instants import begin
from epanet_opt.sizing.least_cost import Prior, Sized, find_least_cost
from epanet_opt.sizing.methods import Request
from epanet_opt.sizing.stopwatch import Stopwatch

#: The share of the time for sizing again without each rule.
_RULE_SHARE = 0.17
_PRICED_RULES = ("telescoping", "max_sizes")


def size_scheme(study: Study, request: Request, watch: Stopwatch, prices_rules: bool = True) -> Sized:
    rules = [name for name in _PRICED_RULES if name in study.problem.design_rules and prices_rules]
    if not rules and not study.problem.break_pressure:
        return find_least_cost(study, request, watch)
    began, allowance = watch.without_compiling(begin(study)[0])
    sized = _with_chambers(study, request, watch, allowance.share(1 - _RULE_SHARE * len(rules)))
    if sized.attempt.verdict.feasible and not sized.attempt.outcome.interrupted:
        sized = _with_rule_costs(sized, rules, study, request, watch, allowance)
    return replace(sized, began=began, seconds=time.time() - began)


def _with_rule_costs(
    sized: Sized, rules: list[str], study: Study, request: Request, watch: Stopwatch, allowance: Allowance
) -> Sized:
    """Size again without each rule. Ctrl-C keeps the design, and the costs known so far."""
    spent = sized.attempt.outcome.evaluations
    try:
        for number, name in enumerate(rules):
            if allowance.seconds_left <= 0:
                break
            share = allowance.share(1 / (len(rules) - number), spent)
            without = _with_chambers(study.without_rules(name), request, watch, share)
            if without.attempt.outcome.interrupted:
                return _as_interrupted(sized)
            spent += without.attempt.outcome.evaluations
            if without.attempt.verdict.feasible:
                adds = max(sized.attempt.cost - without.attempt.cost, 0.0), without.proven == sized.proven == "optimal"
                sized = replace(sized, rule_costs={**sized.rule_costs, name: adds})
    except KeyboardInterrupt:
        return _as_interrupted(sized)
    return sized


def _as_interrupted(sized: Sized) -> Sized:
    return replace(sized, attempt=replace(sized.attempt, outcome=replace(sized.attempt.outcome, interrupted=True)))


def _with_chambers(study: Study, request: Request, watch: Stopwatch, allowance: Allowance) -> Sized:
    if (keys := study.problem.break_pressure) is None:
        return find_least_cost(study, request, watch.for_part(allowance))
    placed = place_chambers(study, keys, request.split, allowance)
    left = Allowance(time.time(), 1).with_grace() if placed.planned.interrupted else allowance
    prior = Prior(placed.choices, placed.bound, placed.is_final and not request.split) if placed.forest else None
    sized = find_least_cost(placed.study, request, watch.for_part(left), prior)
    sized = _as_interrupted(sized) if placed.planned.interrupted else sized
    warnings = (*placed.warnings, *placed.causes * (not sized.attempt.verdict.feasible), *sized.warnings)
    if placed.may_gain_from_time and not sized.proven and not sized.attempt.outcome.interrupted:
        warnings += (say("The time ran out while choosing the chambers. More time may find a better choice."),)
    return replace(sized, warnings=warnings)
