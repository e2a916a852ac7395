"""What a reviewer asks first. The page and the workbook both open with it."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from epanet_opt.language import joined, say
from epanet_opt.results import kinds, wording
from epanet_opt.results.failure import NOT_FEASIBLE
from epanet_opt.results.tables import Table
from epanet_opt.results.terms import term
from epanet_opt.version import VERSION

#: What the rows of `changes` amount to, by the first word of their action. A main beside a pipe is "lay beside".
_WORKS = {
    "lay": say("new pipes"),
    "lay beside": say("parallel mains"),
    "resize": say("pipes resized"),
    "same": say("pipes of the same size"),
    "replace": say("pipes replaced"),
    "clean": say("pipes cleaned and lined"),
    "leave": say("pipes left out"),
}
_PARTS = {"part": "text", "number": "number", "length": "length", "cost": "money"}


@dataclass(frozen=True, eq=False)
class Summary:
    kind: str
    name: str
    verdict: str
    tone: wording.Tone
    subtitle: str = ""
    #: The limits that are broken; and other remarks, which must not pass for a part of the verdict.
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    facts: wording.Facts = field(default_factory=list)
    #: The cost by part, with what changes.
    parts: Table | None = None
    criteria: tuple[str, ...] = ()
    inputs: wording.Facts = field(default_factory=list)
    #: Whether there is no design or plan that holds.
    has_failed: bool = False

    @property
    def mark(self) -> str:
        return (" — " + NOT_FEASIBLE) * self.has_failed

    @property
    def title(self) -> str:
        return self.kind + f": {self.name}" * bool(self.name) + self.mark


def summarise(result: kinds.Result) -> Summary | None:
    """Return None for a result that has no verdict."""
    if (summary := _by_kind(result)) is None:
        return None
    network, engine = getattr(result, "network", None), getattr(result, "verified_by", None)
    inputs = [(say("Files"), joined("; ", (f"{name} (SHA-256 {digest})" for name, digest in result.inputs)))]
    inputs += [(say("Verified in"), engine or "")]
    inputs += [(say("Made with"), f"epanet_opt {VERSION}, {date.today().isoformat()}")]
    return replace(
        summary,
        name=Path(summary.name).name,
        subtitle=network.title if network else "",
        criteria=getattr(result, "limits", ()),
        inputs=[(label, text) for label, text in inputs if text],
    )


def _by_kind(result: kinds.Result) -> Summary | None:
    match result:
        case kinds.DesignResult():
            return _design(result)
        case kinds.FrontResult():
            return _front(result)
        case kinds.DispatchResult():
            return _dispatch(result)
        case kinds.SurveyResult():
            kind = say("Fire flow") if "hydrants" in result.tables else say("Outages")
            verdict, facts = wording.survey_verdict(result), wording.survey_facts(result)
            return Summary(kind, result.network.name, verdict, "bad" if result.failing else "good", facts=facts)
        case kinds.SweepResult():
            return _sweep(result)
        case kinds.SolveResult():
            verdict = wording.solve_verdict(result)
            return Summary(say("Hydraulics"), result.network.name, verdict, "good" if result.converged else "bad")
        case kinds.ApplyResult():
            return Summary(say("Changes"), result.network.name, wording.apply_verdict(result), "doubtful")
        case kinds.ValidationResult():
            return Summary(
                say("Validation"), "", wording.validation_verdict(result), "good" if result.agrees else "bad"
            )
    return None


def _design(result: kinds.DesignResult) -> Summary:
    return Summary(
        say("Design") if result.method else say("Check"),
        result.network.name,
        wording.design_verdict(result),
        wording.tone_of(result),
        problems=tuple(wording.problems_in_words(result)),
        facts=[fact for fact in wording.design_facts(result) if fact[0] != wording.MADE_UP_OF],
        parts=_cost_by_part(result),
        has_failed=not result.feasible,
    )


def _cost_by_part(result: kinds.DesignResult) -> Table:
    rows: list[tuple[object, ...]] = [(say("pipes"), None, None, result.cost_parts.get("pipes", result.cost))]
    if changes := result.tables.get("changes"):
        works = defaultdict(list)
        for action, *work in zip(*(changes[key] for key in ("action", "pipe", "length_m", "cost"))):
            works[_WORKS["lay beside" if action.startswith("lay beside") else action.split()[0]]].append(work)
        rows = [
            (words, len({pipe for pipe, _, _ in each}), *(sum(work[i] for work in each) for i in (1, 2)))
            for words, each in works.items()
        ]
    elif result.method:
        rows = [(say("no pipe is changed"), None, None, 0.0)]
    for part, cost in result.cost_parts.items():
        rows += [(term(part), len(result.chambers) if part == "chambers" else None, None, cost)] * (part != "pipes")
    return Table.from_rows(
        _PARTS, rows, ("length", "cost"), say("Costs for a year") if result.is_annual else say("Capital costs")
    )


def _front(result: kinds.FrontResult) -> Summary:
    return Summary(
        say("Front"),
        result.network.name,
        wording.front_verdict(result),
        "bad" if not result.feasible else "doubtful" if result.accepts_shortfall else "good",
        problems=tuple(wording.violations_in_words(result.violations, result.units)),
        facts=wording.front_facts(result),
        has_failed=not result.feasible,
    )


def _sweep(result: kinds.SweepResult) -> Summary:
    holds = result.tables["points"]["feasible"]
    return Summary(
        say("Sweep"),
        result.name,
        wording.sweep_verdict(result),
        "good" if all(holds) else "doubtful" if any(holds) else "bad",
        facts=[
            (say("Varied"), result.tables["points"].columns[0].title(result.units)),
            (say("Seed"), str(result.seed)),
        ],
        has_failed=not any(holds),
    )


def _dispatch(result: kinds.DispatchResult) -> Summary:
    return Summary(
        say("Dispatch"),
        result.name,
        wording.dispatch_verdict(result),
        wording.tone_of(result),
        problems=tuple(wording.problems_in_words(result)),
        notes=result.findings if result.feasible else (),
        facts=wording.dispatch_facts(result),
        parts=result.tables["costs"] if result.cost is not None else None,
        has_failed=not result.feasible,
    )
