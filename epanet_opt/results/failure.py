"""Tables that say that a result fails, for those who see only its CSV folder or its workbook."""

from epanet_opt.language import say
from epanet_opt.results import wording
from epanet_opt.results.kinds import DesignResult, DispatchResult, FrontResult, Result, SolveResult
from epanet_opt.results.tables import Table
from epanet_opt.units import show_clock
from epanet_opt.verification.long_run import LongRun

NOT_FEASIBLE = say("NOT FEASIBLE")
_VIOLATIONS = dict.fromkeys(("limit", "element", "when", "finding"), "text")


def failure_tables(result: Result) -> dict[str, Table]:
    """Return `verdict` and `violations`, or nothing for a result that holds and lasts."""
    if isinstance(result, DesignResult) and not result.feasible:
        return _verdict(NOT_FEASIBLE, wording.design_verdict(result)) | _broken_limits(result)
    if isinstance(result, FrontResult) and not result.feasible:
        return _verdict(NOT_FEASIBLE, wording.front_verdict(result)) | _broken_limits(result)
    if isinstance(result, DispatchResult) and not result.feasible:
        findings = Table.from_rows({"finding": "text"}, ([text] for text in result.findings))
        return _verdict(NOT_FEASIBLE, wording.dispatch_verdict(result)) | {"violations": findings}
    if isinstance(result, DesignResult) and result.long_run and not result.lasts:
        return _not_lasting(result.long_run, wording.design_verdict(result))
    if isinstance(result, DispatchResult) and result.long_run and not result.lasts:
        return _not_lasting(result.long_run, wording.dispatch_verdict(result))
    if isinstance(result, SolveResult) and not result.converged:
        return _verdict(say("NOT CONVERGED"), wording.solve_verdict(result))
    return {}


def _verdict(verdict: str, reason: str) -> dict[str, Table]:
    return {"verdict": Table.from_rows({"verdict": "text", "reason": "text"}, [(verdict, reason)])}


def _not_lasting(long_run: LongRun, reason: str) -> dict[str, Table]:
    if not long_run.lapses:
        return _verdict(say("NOT SHOWN TO LAST"), reason)
    rows = ((each.limit, each.element, show_clock(each.time_s), each.finding) for each in long_run.lapses)
    if long_run.cause:
        reason += " " + long_run.cause
    return _verdict(say("DOES NOT LAST"), reason) | {"violations": Table.from_rows(_VIOLATIONS, rows)}


def _broken_limits(result: DesignResult | FrontResult) -> dict[str, Table]:
    rows = ((each.limit, each.element, each.when, each.describe(result.units)) for each in result.violations)
    return {"violations": Table.from_rows(_VIOLATIONS, rows)}
