"""Whether a design lasts: its limits, over the long run."""

from collections.abc import Iterator
from functools import partial

from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.limits.failures import Failure
from epanet_opt.limits.timeline import despite_wavering, worst_margins
from epanet_opt.problem.limits import Check, Limits
from epanet_opt.verification.long_run import LongRun, rows_by_day, run_on
from epanet_opt.verification.verdict import Finding, Moment, Verdict, describe, moved_limits


def run_design_on(study: Study, verdict: Verdict) -> LongRun | None:
    """Run a design's file on, in the engine that gave its verdict, under the limits of the model's own loading."""
    network, own = verdict.written.network, study.conditions[0]
    # A problem with limits only in its loading cases has no condition for the model's own loading.
    limits = Limits.free(network) if own.name else moved_limits(study, own.limits, verdict.written)
    return run_on(network, verdict.runs[0].engine, partial(_failures, study, limits))


def _failures(study: Study, limits: Limits, stretch: Run) -> Iterator[Failure]:
    """Yield the worst breach of each kind of limit, on the first day of a stretch that has any."""
    for rows in rows_by_day(stretch):
        worst: dict[Check, Finding] = {}
        for margin in sorted(worst_margins(stretch, rows, despite_wavering(limits, stretch)), key=lambda x: x.slack_m):
            if margin.slack_m < 0 and margin.check not in worst:
                moment = Moment(0, stretch, margin.row)
                worst[margin.check] = Finding(margin.check, margin.element, margin.slack_m, margin.limit, moment)
        for finding in worst.values():
            violation = describe(study, finding)
            words = violation.describe(stretch.network.units)
            yield Failure(-finding.slack_m, words, violation.limit, violation.element, finding.moment.time_s)
        if worst:
            return
