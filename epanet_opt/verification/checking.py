"""The verdict on a file as it is, and its price."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.epanet import simulate
from epanet_opt.evaluation.pricing import Priced, price_as_it_is
from epanet_opt.evaluation.violation import Violation
from epanet_opt.network import Network
from epanet_opt.network.graph import refuse_placeholders
from epanet_opt.problem.prepare import prepare
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study
from epanet_opt.verification.verdict import Verdict, verify
from epanet_opt.verification.writing import as_written


@dataclass(frozen=True, eq=False)
class Checked:
    study: Study
    verdict: Verdict
    priced: Priced


def check_as_it_is(network: Network, problem: Problem, original: Network | None) -> Checked:
    refuse_placeholders(network)
    study = prepare(network, problem.replace(pump=None), original, add_twins=False)
    whole = any(condition.scenario is None for condition in study.conditions)
    verdict = verify(study, as_written(network), simulate(original) if original and whole else None)
    priced = price_as_it_is(study)
    return Checked(study, replace(verdict, violations=(*verdict.violations, *_weak_pipes(study, priced))), priced)


def _weak_pipes(study: Study, priced: Priced) -> Iterator[Violation]:
    for i in np.flatnonzero(~priced.is_rated):
        name, rating_m = study.network.link_ids[priced.pipe[i]], study.catalog.rating_m[priced.product[i]]
        yield Violation("pressure_class", name, "", float(priced.static_m[i]), float(rating_m))
