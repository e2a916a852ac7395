"""The verdict on a file as it is, and its price."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.decisions.menu import NO_PRODUCT
from epanet_opt.decisions.prepare import prepare, working_model
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run, simulate_original
from epanet_opt.errors import listing
from epanet_opt.evaluation.pricing import CLEANING, Priced, price_as_it_is
from epanet_opt.language import say
from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network
from epanet_opt.network.graph import has_design, refuse_placeholders
from epanet_opt.problem.added import added_pump
from epanet_opt.problem.statement import Problem
from epanet_opt.verification.cautions import cautions
from epanet_opt.verification.classes import highest_pressures_m
from epanet_opt.verification.design_rules import broken_rules
from epanet_opt.verification.verdict import Verdict, verify
from epanet_opt.verification.writing import as_written


@dataclass(frozen=True, eq=False)
class Checked:
    study: Study
    verdict: Verdict
    priced: Priced
    #: The head that the file adds at the source, if the problem prices that and it can be known.
    lift_m: float | None
    warnings: tuple[str, ...]
    #: The simulation of the original, if one is given and has a design.
    before: Run | None
    has_original: bool


def check_as_it_is(network: Network, problem: Problem, original: Network | None) -> Checked:
    refuse_placeholders(network)
    study = prepare(network, problem, original, add_twins=False)
    whole = any(condition.scenario is None for condition in study.conditions)
    reference = simulate_original(_runnable(original, problem)) if original and whole and network.tanks else None
    verdict = verify(study, as_written(network), reference)
    if study.depends_on_pressure:
        study = study.rated_for(highest_pressures_m(study, verdict))
    priced, (study, lift_m) = price_as_it_is(study, original), _with_added_head(study, original)
    is_bought = np.isin(np.arange(network.n_pipes), priced.pipe[priced.product != CLEANING])
    others = *_weak_pipes(study, priced), *broken_rules(study, verdict, original, is_bought)
    verdict = replace(verdict, violations=(*verdict.violations, *others))
    warnings = (*study.warnings, *_unpriced(study, priced, lift_m), *cautions(study, verdict, reference))
    before = simulate_original(original) if original and whole and has_design(original) else None
    return Checked(study, verdict, priced, lift_m, warnings, before, original is not None)


def _runnable(original: Network, problem: Problem) -> Network:
    return original if has_design(original) else working_model(prepare(original, problem))


def _with_added_head(study: Study, original: Network | None) -> tuple[Study, float | None]:
    network, lift = study.network, study.lift
    if lift is None:
        return study, None
    if pump := added_pump(network, lift.node):
        return replace(study, lift=replace(lift, as_pump=True, duty_m3_s=pump.curve[0][0])), pump.curve[0][1]
    if lift.as_pump:
        return study, 0.0
    if original is None:
        return study, None
    before_m = original.elevation_m[original.find("source", network.node_ids[lift.node], "pump.source")]
    return study, max(round(float(network.elevation_m[lift.node] - before_m), 6), 0.0)


def _unpriced(study: Study, priced: Priced, lift_m: float | None) -> Iterator[str]:
    if len(unlisted := priced.pipe[priced.product == NO_PRODUCT]):
        names = listing(study.network.link_ids[pipe] for pipe in unlisted)
        yield say(
            "The catalogue lacks the sizes of pipes {names}. They are priced in proportion to the nearest sizes.",
            names=names,
        )
    if study.lift and lift_m is None:
        yield say("The cost leaves out [pump]: a raised level cannot be seen without --original.")


def _weak_pipes(study: Study, priced: Priced) -> Iterator[Violation]:
    for i in np.flatnonzero(~priced.is_rated):
        name, rating_m = study.network.link_ids[priced.pipe[i]], study.catalog.rating_m[priced.product[i]]
        yield Violation("pressure_class", name, "", float(priced.static_m[i]), float(rating_m))
