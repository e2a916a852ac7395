"""What the user should know beside a verdict: EPANET's warnings, rules that would act, and the other engine's view."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

from epanet_opt.clock import unless_overdue
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Engine, Run, simulate, sound_engines
from epanet_opt.epanet.results import doubts, false_storage
from epanet_opt.errors import EngineError, listing
from epanet_opt.evaluation.plausibility import halting_warning, run_warnings
from epanet_opt.language import say
from epanet_opt.limits.violation import Violation
from epanet_opt.verification.verdict import Verdict, describe, verify

#: Over a simulation the two engines drift apart by less than this without either being wrong.
_ENGINES_DIFFER_M = 0.01


def cautions(study: Study, verdict: Verdict, reference: Run | None) -> tuple[str, ...]:
    found = [text for run in verdict.runs for text in run_warnings(run)]
    found += _rules_that_would_act(study, verdict)
    if reference and reference.network is not verdict.written.network:
        found += [
            say("In the original model, EPANET {engine} {text}.", engine=reference.engine, text=text)
            for text in false_storage(reference)
        ]
    with unless_overdue():
        if halting := halting_warning(verdict.written.network):
            found.append(halting)
    if verdict.feasible:
        found += _second_opinion_in_time(study, verdict, reference)
    return tuple(dict.fromkeys(found))


def _second_opinion_in_time(study: Study, verdict: Verdict, reference: Run | None) -> list[str]:
    with unless_overdue():
        return list(_second_opinion(study, verdict, reference))
    return [
        say(
            "The verdict is that of {engine} alone: no time was left for the other engine. `check` runs both.",
            engine=verdict.verified_by,
        )
    ]


def _rules_that_would_act(study: Study, verdict: Verdict) -> Iterator[str]:
    network, cases = verdict.written.network, defaultdict(list)
    for moment, condition in zip(verdict.scored, study.conditions):
        held = {study.network.link_ids[x.link] for x in condition.scenario.every_order} if condition.scenario else set()
        for name in {network.link_ids[link] for link in moment.run.ruled[moment.row]} - held:
            cases[name].append(condition.name)
    for name, where in sorted(cases.items()):
        yield (
            say(
                "In {names}, a rule would switch link {name} one rule step later. A case is one instant, so the "
                'verdict does not allow for that. To count on it, give the case status = {{ "{name}" = "open" }}, '
                "or whatever the rule orders.",
                names=listing(where),
                name=name,
            )
        )


@lru_cache(maxsize=3)
def as_the_gui_runs_it(study: Study, verdict: Verdict) -> Verdict | None:
    """Return the verdict of EPANET 2.2 at the file's own accuracy, for a design that is judged at instants."""
    if verdict.simulation is None and Engine.V2_2 in sound_engines(verdict.written.network):
        with contextlib.suppress(EngineError):  # The verdict stands without it.
            return verify(study, verdict.written, None, Engine.V2_2, tight=False)
    return None


def _second_opinion(study: Study, verdict: Verdict, reference: Run | None) -> Iterator[str]:
    """Say what the other engine, or the GUI at the file's own accuracy, finds wrong with a design that holds."""
    network, trusted = verdict.written.network, verdict.runs[0].engine
    in_gui = as_the_gui_runs_it(study, verdict)
    others = [engine for engine in sound_engines(network) if engine != trusted]
    if (in_gui and not in_gui.shortfalls) or any(run.note for run in verdict.runs) or not others:
        return
    try:
        other = verify(study, verdict.written, reference and simulate(reference.network, others[0]), others[0])
    except EngineError as error:
        yield say("The verdict is that of {engine} alone. {error}", engine=verdict.verified_by, error=error)
        return
    if (violation := _notable(study, other)) is not None:
        faults = [text for run in other.runs for text in doubts(run)]
        why = (
            say("because {engine} {fault}", engine=other.verified_by, fault=faults[0])
            if faults
            else say("as the later version; the model is sensitive to the engine")
        )
        yield (
            say(
                "{engine} does not agree: {finding}. {trusted} is trusted, {why}.",
                engine=other.verified_by,
                finding=violation.describe(network.units),
                trusted=verdict.verified_by,
                why=why,
            )
        )
    elif in_gui:
        found = describe(study, in_gui.shortfalls[0]).describe(network.units)
        remedy = say(" Set Accuracy to 0.00001 in [OPTIONS].") * other.feasible
        yield say("At the file's own accuracy, EPANET 2.2 shows the {found}.{remedy}", found=found, remedy=remedy)


def _notable(study: Study, verdict: Verdict) -> Violation | None:
    if verdict.shortfalls and verdict.shortfalls[0].slack_m < -_ENGINES_DIFFER_M:
        return describe(study, verdict.shortfalls[0])
    return verdict.violations[-1] if (verdict.tank_shortfall_m > _ENGINES_DIFFER_M).any() else None
