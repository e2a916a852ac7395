"""Results in words, for the terminal and the page alike."""

from dataclasses import replace

from epanet_opt.analysis.whole_run import ENERGY_TOLERANCE, LEVEL_TOLERANCE_M
from epanet_opt.errors import listing
from epanet_opt.evaluation.violation import Violation
from epanet_opt.files import quoted
from epanet_opt.problem.tariff import energy_period
from epanet_opt.report.results import (
    DesignResult,
    DispatchResult,
    FrontResult,
    SurveyResult,
    SweepResult,
    ValidationResult,
)
from epanet_opt.units import Units

Facts = list[tuple[str, str]]
_MOST_VIOLATIONS, _MOST_GOVERNING = 10, 8
#: The share by which the linear programme's cost of a plan may differ from EPANET's without remark.
_FAR_ESTIMATE = 0.1
_INTERRUPTED = "Stopped early: this is the best found so far."


def _against(cost: float, other: float) -> str:
    saving = other - cost
    share = f" ({abs(saving) / other:.1%})" if other else ""
    return f"{other:,.2f}; " + (
        "the same"
        if abs(saving) < 0.005
        else f"ours {'saves' if saving > 0 else 'is dearer by'} {abs(saving):,.2f}{share}"
    )


def violations_in_words(violations: tuple[Violation, ...], units: Units) -> list[str]:
    """Describe the worst, giving each kind of limit its turn."""
    kinds = dict.fromkeys(each.limit for each in violations)
    shown = [
        x
        for kind in kinds
        for x in [each for each in violations if each.limit == kind][: max(_MOST_VIOLATIONS // len(kinds), 2)]
    ]
    rest = len(violations) - len(shown)
    first = {each.cause: each for each in reversed(shown)}  # Where a limit comes from is said once.
    shown = [x if x.limit in ("cut_off", "telescoping") or first[x.cause] is x else replace(x, cause="") for x in shown]
    return [each.describe(units) for each in shown] + [f"and {rest} more"] * bool(rest)


def design_verdict(result: DesignResult) -> str:
    steps = f" in all {result.verified_steps} steady states" if result.verified_steps > 1 else ""
    if result.feasible and result.shortfall_m:
        return (
            f"Feasible under no_worse: {result.verified_by} confirms every limit{steps}, "
            "but some junctions stay below the stated minimum."
        )
    if result.feasible:
        return f"Feasible: {result.verified_by} confirms every limit{steps}."
    if result.budget is not None:
        return (
            "Not feasible: this is the least shortfall found for the budget. "
            f"In {result.verified_by} it breaks these limits."
        )
    if result.method is None or result.member:
        return f"Not feasible: in {result.verified_by} the design breaks these limits."
    proof = "This is proven: none exists with this catalogue" if result.proven else "This is not proven: one may exist"
    return f"No feasible design was found. {proof}. In {result.verified_by} the nearest breaks these limits."


def design_facts(result: DesignResult) -> Facts:
    units = result.units
    name = "Cost" if result.feasible or result.method is None or result.accepts_shortfall else "Cost of the nearest"
    a_year = " a year" * result.is_annual
    facts = [
        (
            name,
            f"{result.cost:,.2f}{a_year}"
            + (f", of a budget of {result.budget:,.2f}" if result.budget is not None else ""),
        )
    ]
    if result.shortfall_m or result.existing_shortfall_m or result.accepts_shortfall:
        was = result.existing_shortfall_m
        before = "" if was is None else f"; without the works, {units.show(was, 'length')}"
        facts.append(("Shortfall", f"{units.show(result.shortfall_m, 'length')} over all junctions{before}"))
    if result.added_head_m is not None:
        facts.append(("Head added", units.show(result.added_head_m, "length")))
    if result.cost_parts:
        facts.append(("Made up of", ", ".join(f"{x} {cost:,.2f}{a_year}" for x, cost in result.cost_parts.items())))
    if result.chambers:
        facts.append(("Chambers", f"{len(result.chambers)}, at {listing(result.chambers, 12)}"))
    for rule, adds in result.rule_costs.items():
        share = adds["cost"] / max(result.cost - adds["cost"], 1e-9)
        doubt = "" if adds["proven"] else ", against the cheapest design found without it"
        facts.append((f"Cost of {rule}", f"{adds['cost']:,.2f} ({share:.1%}){doubt}"))
    if result.energy_kwh is not None:
        before = "" if result.existing_energy_kwh is None else f"; it was {result.existing_energy_kwh:,.0f}"
        facts.append(("Pumping", f"{result.energy_kwh:,.0f} kWh {energy_period(result.network)}{before}"))
    if result.feasible:
        others = ("Existing design", result.existing_cost), ("Conventional design", result.conventional_cost)
        facts += [(name, _against(result.cost, cost)) for name, cost in others if cost is not None]
        if result.existing_cost is not None and result.existing_cost < result.cost - 0.005:
            facts.append(("Note", "The existing design is only priced here. `check` shows whether it holds."))
    if result.proven == "optimal":
        is_short = result.accepts_shortfall and result.shortfall_m
        facts.append(("Optimality", "proven the least shortfall" if is_short else "proven optimal"))
    elif result.lower_bound:
        facts.append(
            (
                "Optimality",
                f"within {1 - result.lower_bound / result.cost:.3%} of the lower bound, {result.lower_bound:,.2f}",
            )
        )
    if critical := result.critical:
        when = f" ({critical.when})" if critical.when else ""
        pressure, least = (units.show(value, "pressure") for value in (critical.value, critical.bound))
        facts.append(("Critical node", f"{critical.element}{when}: {pressure}, against a minimum of {least}"))
    if result.governing:
        rest = len(result.governing) - _MOST_GOVERNING
        facts.append(("Governed by", "; ".join(result.governing[:_MOST_GOVERNING]) + f"; and {rest} more" * (rest > 0)))
    if cases := result.tables.get("cases"):
        isolating = sum(map(bool, cases["isolated"]))
        words = f"{sum(cases['holds']):,} of {len(cases):,} hold" + f"; {isolating:,} isolate demand" * bool(isolating)
        facts.append(("Cases", words))
    index = result.indices
    facts.append(("Resilience", f"{index['resilience']:.4f} (Prasad and Park), {index['todini']:.4f} (Todini)"))
    facts += [
        ("Velocity penalty", f"{index['velocity']:.4f}"),
        ("Least surplus head", units.show(index["surplus"], "length")),
    ]
    if result.method:
        effort = f", {result.evaluations:,} evaluations in {result.seconds:.1f} s" if result.evaluations > 1 else ""
        facts.append(("Method", f"{result.method}, seed {result.seed}{effort}"))
    return facts + [("Note", _INTERRUPTED)] * result.interrupted


def front_verdict(result: FrontResult) -> str:
    if result.feasible and result.accepts_shortfall:
        front = result.tables["front"]
        return (
            f"{len(front):,} designs on the front, each with its shortfall in {result.verified_by}. "
            f"{sum(front['feasible'])} of them meet every limit; the others are not feasible."
        )
    if result.feasible:
        return f"{len(result.tables['front']):,} designs on the front, each confirmed feasible by {result.verified_by}."
    return (
        "No feasible design was found. This is not proven: one may exist."
        + " The nearest breaks these limits." * bool(result.violations)
    )


def pick_command(result: FrontResult, member: int | str) -> str:
    return f"epanet-opt pick {quoted(result.output or 'FOLDER')} --member {member} -o picked.inp"


def front_facts(result: FrontResult) -> Facts:
    after = {"cost": " a year" * result.is_annual, "energy": " kWh", "shortfall": " m" * result.accepts_shortfall}

    def in_words(values: dict[str, float]) -> str:
        return ", ".join(
            f"{name} {values[name]:,.{2 if name in ('cost', 'energy') else 4}f}" + after.get(name, "")
            for name in ("cost", *result.objectives[result.objectives[0] == "cost" :])
            if name in values
        )

    facts, front = [], result.tables["front"]
    if result.knee:
        cost = front["cost"]
        for name, row in (
            ("Cheapest", cost.index(min(cost))),
            ("Suggested (the knee)", result.knee - 1),
            ("Most expensive", cost.index(max(cost))),
        ):
            facts.append(
                (
                    name,
                    f"member {row + 1}: " + in_words({each.name: front[each.key][row] for each in front.columns}),
                )
            )
    if result.existing:
        facts.append(
            (
                "Existing design",
                in_words(dict(result.existing)) + " (not feasible)" * (not result.existing["feasible"]),
            )
        )
    facts.append(
        (
            "Method",
            f"{result.algorithm}, seed {result.seed}, {result.evaluations:,} evaluations in {result.seconds:.1f} s",
        )
    )
    return facts + [("Note", f"{_INTERRUPTED} The same command goes on from here.")] * result.interrupted


def sweep_verdict(result: SweepResult) -> str:
    feasible = result.tables["points"]["feasible"]
    return (
        f"{sum(feasible)} of {len(feasible)} points have a feasible design, each confirmed by EPANET."
        + " The costs are for a year." * result.is_annual
        + " Stopped early." * result.interrupted
    )


def dispatch_verdict(result: DispatchResult) -> str:
    if result.network is None:
        return (
            "All demand is met. With no model, pressures are not checked."
            if result.feasible
            else "Demand cannot be met."
        )
    return (
        f"The plan holds in {result.verified_by}."
        if result.feasible
        else f"No plan was found that holds in {result.verified_by}."
    )


def dispatch_facts(result: DispatchResult) -> Facts:
    if result.cost is None:
        return []
    facts = [("Cost" if result.network is None else "Cost in the replay", f"{result.cost:,.2f}")]
    if result.existing_cost is not None:
        fault = (
            "break the limits"
            if not result.existing_feasible
            else "move water that does not exist" * result.existing_loses_water
        )
        own = f"{result.existing_cost:,.2f}" + f"; they {fault}, so the costs cannot be compared" * bool(fault)
        if result.feasible and result.estimated_cost is not None:
            is_far = abs(result.estimated_cost - result.cost) > _FAR_ESTIMATE * abs(result.cost)
            doubt = "; that is far off, so its marginal costs are rough" * is_far
            facts.append(("Estimate of the LP", f"{result.estimated_cost:,.2f}{doubt}"))
        facts.append(
            (
                "The model's own controls",
                own if fault or not result.feasible else _against(result.cost, result.existing_cost),
            )
        )
        facts.append(("Search", f"seed {result.seed}, {result.evaluations:,} plans in {result.seconds:.1f} s"))
    return facts + [("Note", _INTERRUPTED)] * result.interrupted


def survey_verdict(result: SurveyResult) -> str:
    if outages := result.tables.get("outages"):
        return f"{result.failing:,} of {len(outages):,} outages cut off demand or leave it short of pressure."
    hydrants = result.tables["hydrants"]
    if judged := sum(holds is not None for holds in hydrants["holds"]):
        return f"{result.failing:,} of {judged:,} hydrants cannot give their required flow within the limits."
    least, most = (result.units.show(each(hydrants["available_m3_s"]), "flow") for each in (min, max))
    return f"The {len(hydrants):,} hydrants can give from {least} to {most}."


def survey_facts(result: SurveyResult) -> Facts:
    (table,) = result.tables.values()
    which = (
        "every row"
        if result.checked == len(table)
        else f"{result.checked} of {len(table):,} rows, among them the worst"
    )
    outcome = f"{result.replaced} differed, and show its figures" if result.replaced else "it agrees"
    return [("Limits", "; ".join(result.limits)), ("Checked", f"{result.verified_by} solved {which}; {outcome}")]


def validation_verdict(result: ValidationResult) -> str:
    within = (
        f"{100 * LEVEL_TOLERANCE_M:g} cm in level and {100 * ENERGY_TOLERANCE:g} % in energy"
        if "levels" in result.tables
        else "1 mm"
    )
    return f"{'Every model agrees' if result.agrees else 'Not every model is shown to agree'} within {within}."
