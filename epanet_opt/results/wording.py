"""Results in words, for the terminal and the page alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal

from epanet_opt.analysis.whole_run import ENERGY_TOLERANCE, LEVEL_TOLERANCE_M
from epanet_opt.errors import listing
from epanet_opt.files import quoted
from epanet_opt.language import figure, joined, say
from epanet_opt.limits.violation import Violation
from epanet_opt.network import Network
from epanet_opt.problem.tariff import energy_period
from epanet_opt.results.kinds import (
    ApplyResult,
    DesignResult,
    DispatchResult,
    FrontResult,
    Result,
    SolveResult,
    SurveyResult,
    SweepResult,
    ValidationResult,
)
from epanet_opt.results.terms import term
from epanet_opt.units import Units
from epanet_opt.verification.long_run import LongRun

Facts = list[tuple[str, str]]
#: "doubtful" is for a result that holds only in part, under eased limits, or not for long.
Tone = Literal["good", "doubtful", "bad"]
_MOST_VIOLATIONS, _MOST_GOVERNING, _MOST_TANKS = 10, 8, 4
_NOTE, _EXISTING, MADE_UP_OF = say("Note"), say("Existing design"), say("Made up of")
_NOT_PROVEN = say("This is not proven: one may exist")
#: The share by which the linear programme's cost of a plan may differ from EPANET's without remark.
_FAR_ESTIMATE = 0.1
_RULE_COSTS = {"telescoping": say("Cost of telescoping"), "max_sizes": say("Cost of max_sizes")}
_INTERRUPTED = say("Stopped early: this is the best found so far.")


def money(result: Result, cost: float) -> str:
    """Return a cost with its currency, and say if it is a year's."""
    amount = f"{result.currency} " * bool(result.currency) + figure(cost)
    return say("{cost} a year", cost=amount) if getattr(result, "is_annual", False) else amount


def _against(cost: float, other: float) -> str:
    saving = other - cost
    amount = figure(abs(saving)) + (" (" + figure(abs(saving) / other, ".1%") + ")" if other else "")
    if abs(saving) < 0.005:
        return figure(other) + "; " + say("the same")
    ours = say("ours saves {amount}", amount=amount) if saving > 0 else say("ours is dearer by {amount}", amount=amount)
    return figure(other) + "; " + ours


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
    return [each.describe(units) for each in shown] + [say("and {count} more", count=rest)] * bool(rest)


def design_verdict(result: DesignResult) -> str:
    engine, count = result.verified_by, result.verified_steps
    steps = say(" in all {count} steady states", count=count) if count > 1 else ""
    if result.feasible and result.long_run and not result.lasts:
        holds = say("{engine} confirms every limit{steps}", engine=engine, steps=steps)
        if result.shortfall_m:
            holds += say(" under no_worse")
        return _not_shown_to_last(result.long_run, holds)
    if result.feasible and result.shortfall_m:
        return say(
            "Feasible under no_worse: {engine} confirms every limit{steps}, but some junctions stay below the stated "
            "minimum.",
            engine=engine,
            steps=steps,
        )
    if result.feasible:
        return say("Feasible: {engine} confirms every limit{steps}.", engine=engine, steps=steps)
    if result.budget is not None:
        return say(
            "Not feasible: this is the least shortfall found for the budget. In {engine} it breaks these limits.",
            engine=engine,
        )
    if result.method is None or result.member:
        return say("Not feasible: in {engine} the design breaks these limits.", engine=engine)
    proof = say("This is proven: none exists with this catalogue") if result.proven else _NOT_PROVEN
    return say(
        "No feasible design was found. {proof}. In {engine} the nearest breaks these limits.",
        proof=proof,
        engine=engine,
    )


def _not_shown_to_last(long_run: LongRun, holds: str) -> str:
    """Return the verdict on a result that `holds` as it was asked to, but fails in its long run or lacks one."""
    if long_run.lapses and long_run.lapses[0].limit == "tank_falling":
        return say(
            "Does not last: {holds}, but when the file is run on a tank is still falling after {days} days.",
            holds=holds,
            days=long_run.lapses[0].day,
        )
    if long_run.lapses:
        day = long_run.lapses[0].day
        return say("Does not last: {holds}, but when the file is run on it fails on day {day}.", holds=holds, day=day)
    return say(
        "Not shown to last: {holds}, but the days that follow were not checked. {why}",
        holds=holds,
        why=long_run.not_checked,
    )


def tone_of(result: DesignResult | DispatchResult) -> Tone:
    """Return the colour of a verdict: green, amber or red."""
    if not result.feasible:
        return "bad"
    if result.long_run and not result.lasts:
        return "doubtful"
    if isinstance(result, DesignResult) and result.shortfall_m:
        return "doubtful"
    return "good"


def problems_in_words(result: DesignResult | DispatchResult) -> list[str]:
    """Return what is listed below a verdict: the limits that are broken, or else what fails in the long run."""
    if result.feasible:
        return lapses_in_words(result.long_run)
    if isinstance(result, DispatchResult):
        return list(result.findings)
    return violations_in_words(result.violations, result.units)


def lapses_in_words(long_run: LongRun | None) -> list[str]:
    if long_run is None:
        return []
    lines = [say("day {day}: {finding}", day=each.day, finding=each.finding) for each in long_run.lapses]
    if long_run.cause:
        lines.append(long_run.cause)
    return lines


def _long_run_facts(result: DesignResult | DispatchResult) -> Facts:
    if not (result.feasible and result.lasts and result.long_run):
        return []
    text = say(
        "it lasts: run on for {days:g} days, it keeps every limit, and no tank runs empty or is still falling",
        days=round(result.long_run.days, 1),
    )
    return [(say("Long run"), text)]


def design_facts(result: DesignResult) -> Facts:
    facts = [*_cost_facts(result), *_comparisons(result), *_hydraulic_facts(result), *_long_run_facts(result)]
    if result.method:
        facts.append((say("Method"), _effort(result.method, result)))
    return facts + [(_NOTE, _INTERRUPTED)] * result.interrupted


def _effort(method: str, result: DesignResult | FrontResult) -> str:
    spent = say(", {count:,} evaluations in {seconds:.1f} s", count=result.evaluations, seconds=result.seconds)
    return say("{method}, seed {seed}", method=method, seed=result.seed) + spent * (result.evaluations > 1)


def _cost_facts(result: DesignResult) -> Iterator[tuple[str, str]]:
    units, is_answer = result.units, result.feasible or result.method is None or result.accepts_shortfall
    budget = "" if result.budget is None else say(", of a budget of {budget:,.2f}", budget=result.budget)
    yield say("Cost") if is_answer else say("Cost of the nearest"), money(result, result.cost) + budget
    if result.shortfall_m or result.existing_shortfall_m or result.accepts_shortfall:
        was_m = result.existing_shortfall_m
        before = "" if was_m is None else say("; without the works, {length}", length=units.show(was_m, "length"))
        yield (
            say("Shortfall"),
            say("{length} over all junctions", length=units.show(result.shortfall_m, "length")) + before,
        )
    if result.added_head_m is not None:
        yield say("Head added"), units.show(result.added_head_m, "length")
    if result.cost_parts:
        yield MADE_UP_OF, joined("; ", (term(x) + " " + money(result, cost) for x, cost in result.cost_parts.items()))
    if result.chambers:
        yield (
            say("Chambers"),
            say("{count}, at {names}", count=len(result.chambers), names=listing(result.chambers, 12)),
        )
    for rule, adds in result.rule_costs.items():
        share = figure(adds["cost"] / max(result.cost - adds["cost"], 1e-9), ".1%")
        doubt = "" if adds["proven"] else say(", against the cheapest design found without it")
        yield _RULE_COSTS[rule], figure(adds["cost"]) + " (" + share + ")" + doubt
    if result.energy_kwh is not None:
        yield say("Pumping"), _pumping(result.energy_kwh, result.existing_energy_kwh, result.network)


def _pumping(kwh: float, was_kwh: float | None, network: Network) -> str:
    before = "" if was_kwh is None else say("; it was {kwh:,.0f}", kwh=was_kwh)
    return figure(kwh, ",.0f") + " kWh " + energy_period(network) + before


def _comparisons(result: DesignResult) -> Iterator[tuple[str, str]]:
    if result.feasible:
        if result.existing_cost is not None:
            doubt = (
                say(". The catalogue lacks some of its sizes, so that is an estimate") * result.existing_is_estimated
            )
            yield _EXISTING, _against(result.cost, result.existing_cost) + doubt
        if result.conventional_cost is not None:
            yield say("Conventional design"), _against(result.cost, result.conventional_cost)
        if result.existing_cost is not None and result.existing_cost < result.cost - 0.005:
            yield _NOTE, say("The existing design is only priced here. `check` shows whether it holds.")
    if result.proven == "optimal":
        is_short = result.accepts_shortfall and result.shortfall_m
        yield say("Optimality"), say("proven the least shortfall") if is_short else say("proven optimal")
    elif bound := result.lower_bound:
        yield (
            say("Optimality"),
            say("within {gap:.3%} of the lower bound, {bound:,.2f}", gap=1 - bound / result.cost, bound=bound),
        )


def _hydraulic_facts(result: DesignResult) -> Iterator[tuple[str, str]]:
    units, index = result.units, result.indices
    if critical := result.critical:
        node = critical.element + (" (" + critical.when + ")" if critical.when else "")
        pressure, least = (units.show(value, "pressure") for value in (critical.value, critical.bound))
        yield (
            say("Critical node"),
            say("{node}: {pressure}, against a minimum of {least}", node=node, pressure=pressure, least=least),
        )
    if tanks := result.tables.get("tank_levels"):
        courses = (
            say(
                "{tank}: from {start} to {end}, lowest {lowest}",
                tank=name,
                start=units.show(start_m, "length"),
                end=units.show(end_m, "length"),
                lowest=units.show(lowest_m, "length"),
            )
            for name, start_m, end_m, lowest_m in zip(*(tanks[key] for key in ("tank", "start_m", "end_m", "lowest_m")))
        )
        yield say("Tank levels"), first_few([*courses], _MOST_TANKS)
    if result.governing:
        yield say("Governed by"), first_few(result.governing, _MOST_GOVERNING)
    if cases := result.tables.get("cases"):
        isolating, holding = sum(map(bool, cases["isolated"])), sum(cases["holds"])
        words = say("{holding:,} of {count:,} hold", holding=holding, count=len(cases))
        eased = sum(holds and short > 0 for holds, short in zip(cases["holds"], cases["nodes_short"]))
        words += say(", {count:,} of them below the stated minimum", count=eased) * bool(eased)
        yield say("Cases"), words + say("; {count:,} isolate demand", count=isolating) * bool(isolating)
    yield (
        say("Resilience"),
        say("{own:.4f} (Prasad and Park), {todini:.4f} (Todini)", own=index["resilience"], todini=index["todini"]),
    )
    yield say("Velocity penalty"), figure(index["velocity"], ".4f")
    yield say("Least surplus head"), units.show(round(index["surplus"], 3), "length")


def first_few(parts: Sequence[str], most: int) -> str:
    return joined("; ", [*parts[:most], *[say("and {count} more", count=len(parts) - most)] * (len(parts) > most)])


def front_verdict(result: FrontResult) -> str:
    front, engine = result.tables["front"], result.verified_by
    if result.feasible and result.accepts_shortfall:
        return say(
            "{count:,} designs on the front, each with its shortfall in {engine}. Those that meet every limit: "
            "{holding}. The others are not feasible.",
            count=len(front),
            engine=engine,
            holding=sum(front["feasible"]),
        )
    if result.feasible:
        return say(
            "{count:,} designs on the front, each confirmed feasible by {engine}.", count=len(front), engine=engine
        )
    nearest = say(" The nearest breaks these limits.") * bool(result.violations)
    return say("No feasible design was found. {proof}.", proof=_NOT_PROVEN) + nearest


def pick_command(result: FrontResult, member: int | str) -> str:
    return f"epanet-opt pick {quoted(result.output or 'FOLDER')} --member {member} -o picked.inp"


def front_facts(result: FrontResult) -> Facts:
    facts, front = [], result.tables["front"]
    kinds = {each.name: each.kind for each in front.columns}

    def in_words(name: str, value: float) -> str:
        if kinds[name] == "metres":
            return result.units.show(value, "length")
        return (
            money(result, value)
            if name == "cost"
            else figure(value) + " kWh"
            if name == "energy"
            else figure(value, ",.4f")
        )

    def objectives(values: Mapping[str, float]) -> str:
        names = dict.fromkeys(("cost", *result.objectives))
        return joined("; ", (term(name) + " " + in_words(name, values[name]) for name in names if name in values))

    if result.knee:
        cost = front["cost"]
        for label, row in (
            (say("Cheapest"), cost.index(min(cost))),
            (say("Suggested (the knee)"), result.knee - 1),
            (say("Most expensive"), cost.index(max(cost))),
        ):
            values = {each.name: front[each.key][row] for each in front.columns}
            facts.append((label, say("member {number}: ", number=row + 1) + objectives(values)))
    if result.existing:
        facts.append(
            (_EXISTING, objectives(result.existing) + say(" (not feasible)") * (not result.existing["feasible"]))
        )
    facts.append((say("Method"), _effort(result.algorithm, result)))
    return facts + [(_NOTE, _INTERRUPTED + say(" The same command goes on from here."))] * result.interrupted


def sweep_verdict(result: SweepResult) -> str:
    feasible = result.tables["points"]["feasible"]
    return (
        say(
            "{holding} of {count} points have a feasible design, each confirmed by EPANET.",
            holding=sum(feasible),
            count=len(feasible),
        )
        + say(" The costs are for a year.") * result.is_annual
        + say(" Stopped early.") * result.interrupted
    )


def dispatch_verdict(result: DispatchResult) -> str:
    if result.network is None:
        is_met = say("All demand is met. With no model, pressures are not checked.")
        return is_met if result.feasible else say("Demand cannot be met.")
    if result.feasible and result.long_run and not result.lasts:
        hours = result.tables["tanks"]["hours"][-1]
        holds = say("the plan holds in {engine} for its {hours:g} h", engine=result.verified_by, hours=hours)
        return _not_shown_to_last(result.long_run, holds)
    if result.feasible:
        return say("The plan holds in {engine}.", engine=result.verified_by)
    return say("No plan was found that holds in {engine}.", engine=result.verified_by)


def dispatch_facts(result: DispatchResult) -> Facts:
    if result.cost is None:
        return []
    over = say(" over {hours:g} h", hours=result.tables["tanks"]["hours"][-1])
    facts = [(say("Cost") if result.network is None else say("Cost in the replay"), money(result, result.cost) + over)]
    if result.existing_cost is not None and result.network:
        if result.feasible and result.estimated_cost is not None:
            is_far = abs(result.estimated_cost - result.cost) > _FAR_ESTIMATE * abs(result.cost)
            doubt = say("; that is far off, so its marginal costs are rough") * is_far
            facts.append((say("Estimate of the LP"), figure(result.estimated_cost) + doubt))
        facts.append((say("The model's own controls"), _own_controls(result, result.cost, result.existing_cost)))
        if pumps := result.tables["pumps"]:
            facts.append((say("Pumping"), _pumping(sum(pumps["kwh"]), sum(pumps["kwh_before"]), result.network)))
        effort = say(
            "seed {seed}, {count:,} plans in {seconds:.1f} s",
            seed=result.seed,
            count=result.evaluations,
            seconds=result.seconds,
        )
        facts += _long_run_facts(result)
        facts.append((say("Search"), effort))
    return facts + [(_NOTE, _INTERRUPTED)] * result.interrupted


def _own_controls(result: DispatchResult, cost: float, own: float) -> str:
    if not result.existing_feasible:
        return figure(own) + say("; they break the limits, so the costs cannot be compared")
    if result.existing_loses_water:
        return figure(own) + say("; they move water that does not exist, so the costs cannot be compared")
    return _against(cost, own) if result.feasible else figure(own)


def survey_verdict(result: SurveyResult) -> str:
    if outages := result.tables.get("outages"):
        if not result.failing:
            return say("No outage, of {count:,}, cuts off demand or leaves it short of pressure.", count=len(outages))
        return say(
            "{failing:,} of {count:,} outages cut off demand or leave it short of pressure.",
            failing=result.failing,
            count=len(outages),
        )
    hydrants = result.tables["hydrants"]
    if judged := sum(holds is not None for holds in hydrants["holds"]):
        if not result.failing:
            return say("Every hydrant, of {count:,}, can give its required flow within the limits.", count=judged)
        return say(
            "{failing:,} of {count:,} hydrants cannot give their required flow within the limits.",
            failing=result.failing,
            count=judged,
        )
    least, most = (result.units.show(each(hydrants["available_m3_s"]), "flow") for each in (min, max))
    return say("The {count:,} hydrants can give from {least} to {most}.", count=len(hydrants), least=least, most=most)


def survey_facts(result: SurveyResult) -> Facts:
    (table,) = result.tables.values()
    sample = say("{checked} of {count:,} rows, among them the worst", checked=result.checked, count=len(table))
    which = say("every row") if result.checked == len(table) else sample
    outcome = (
        say("{count} differed, and show its figures", count=result.replaced) if result.replaced else say("it agrees")
    )
    return [
        (
            say("Checked"),
            say("{engine} solved {which}; {outcome}", engine=result.verified_by, which=which, outcome=outcome),
        )
    ]


def validation_verdict(result: ValidationResult) -> str:
    over_time = say(
        "{level:g} cm in level and {energy:g} % in energy", level=100 * LEVEL_TOLERANCE_M, energy=100 * ENERGY_TOLERANCE
    )
    within = over_time if "levels" in result.tables else "1 mm"
    if result.agrees:
        return say("Every model agrees within {within}.", within=within)
    return say("Not every model is shown to agree within {within}.", within=within)


def solve_verdict(result: SolveResult) -> str:
    if result.converged:
        return say("Solved by our own solver. No limit is judged.")
    return say("The heads and flows in these tables do not balance.")


def apply_verdict(result: ApplyResult) -> str:
    return say("Pipes changed: {count}. Nothing is judged: `check` does that.", count=len(result.tables["changes"]))
