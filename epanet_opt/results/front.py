"""From a front to its result."""

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.study import Study, is_changed
from epanet_opt.epanet import sound_engines
from epanet_opt.evaluation.pricing import price_as_it_is
from epanet_opt.evolution.archive import knee
from epanet_opt.evolution.front import Front
from epanet_opt.evolution.objectives import Scorer
from epanet_opt.language import say
from epanet_opt.network import Status
from epanet_opt.network.graph import has_design
from epanet_opt.results.criteria import limits_in_words
from epanet_opt.results.kinds import FrontResult
from epanet_opt.results.tables import Table, column
from epanet_opt.verification.long_run import without_long_run

_HISTORY = {"evaluations": "number", "seconds": "number", "members": "number", "hypervolume": "number"}


def front_result(front: Front) -> FrontResult:
    job, members, progress = front.job, front.members, front.progress
    study, scorer = job.subproblem.study, job.scorer()
    values = members.points * -np.array(scorer.weights) + 0.0
    diameter_m, roughness, cost = scorer.evaluator.expand(members.genomes)
    if study.tariff and len(members):  # A year of pumping is part of it.
        cost = scorer.evaluator.evaluate(members.genomes).cost
    if study.accepts_shortfall:
        values[:, scorer.names.index("shortfall")] = front.shortfall_m
    in_metres = {x for x in job.objectives if x in ("surplus", "shortfall")}
    columns = [column("design", "number", range(1, len(members) + 1)), column("cost", "money", cost)]
    columns += [
        column(name, "metres" if name in in_metres else "number", each)
        for name, each in zip(scorer.names, values.T)
        if name != "cost"
    ]
    columns += [column("feasible", "text", front.meets_all)] * study.accepts_shortfall
    history = Table.from_rows(_HISTORY, ([record[name] for name in _HISTORY] for record in progress.logbook))
    return FrontResult(
        network=study.network,
        units=study.network.units,
        tables={"front": Table(tuple(columns)), "history": history},
        warnings=(*study.warnings, *_left_out(front), *without_long_run(study.network)),
        diameters_m=diameter_m,
        works=(diameter_m > 0) & is_changed(_as_laid_m(study), study.network.roughness, diameter_m, roughness),
        currency=study.problem.currency,
        feasible=bool(len(members)),
        objectives=scorer.names,
        algorithm=job.algorithm,
        seed=job.seed,
        evaluations=progress.evaluations,
        seconds=front.seconds,
        interrupted=front.interrupted,
        verified_by="EPANET " + say(" and ").join(front.engines or sound_engines(study.network)[:1]),
        knee=knee(members.points) + 1 if len(members) else None,
        existing=_existing(study, scorer),
        violations=front.violations,
        limits=limits_in_words(study),
        output=None,
        accepts_shortfall=study.accepts_shortfall,
        is_annual=study.is_annual,
    )


def _left_out(front: Front) -> list[str]:
    text = say(
        "{unchecked:,} more designs are left off the front, as no time was left to check them in EPANET.",
        unchecked=front.unchecked,
    )
    return [text] * bool(front.unchecked)


def _as_laid_m(study: Study) -> Floats:
    diameter_m = study.network.diameter_m.copy()
    diameter_m[study.optional_pipes] *= study.network.status[study.optional_pipes] != Status.CLOSED
    return diameter_m


def _existing(study: Study, scorer: Scorer) -> dict[str, float] | None:
    if not has_design(study.network):
        return None
    network, cost = study.network, price_as_it_is(study).cost.sum()
    values, violation = scorer.evaluate_sizes(_as_laid_m(study)[None], network.roughness[None], np.array([cost]))
    found = dict(zip(scorer.names, values[0].tolist()))
    return found | {"feasible": bool(violation[0] == 0) and not (study.accepts_shortfall and found["shortfall"])}
