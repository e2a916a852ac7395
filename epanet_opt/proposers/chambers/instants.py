"""The instants that chambers are chosen for: a first few, and then those at which a plan fails."""

from collections.abc import Iterator
from dataclasses import replace

from epanet_opt.arrays import Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.cases import CaseScreen
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network.graph import Tree
from epanet_opt.proposers.linear.exact import has_fixed_flows, without_idle_branches
from epanet_opt.proposers.methods import choose_lift
from epanet_opt.proposers.trees.instants import with_governing_instants
from epanet_opt.search.allowance import Allowance
from epanet_opt.verification.verdict import Finding, verify
from epanet_opt.verification.writing import write_design

#: Each instant slows the planning. So many cases are taken on for the loops, and so many instants after a plan.
_MOST_FIRST_CASES, _MOST_NEW_INSTANTS = 40, 12


def first_instants(study: Study, tree: Tree, allowance: Allowance) -> Subproblem:
    subproblem = Subproblem.first(study.unrated())
    subproblem = with_governing_instants(subproblem, tree)
    if subproblem.has_many_cases and (tree.link[: study.network.n_junctions] < 0).any():  # Loops set the heads too.
        smallest = subproblem.menu.count * 0
        subproblem = subproblem.with_cases(CaseScreen(Evaluator(subproblem)).failing(smallest, _MOST_FIRST_CASES))
    subproblem = _without_idle(subproblem)
    return replace(subproblem, lift_m=choose_lift(subproblem, allowance))


def lacks_instants(subproblem: Subproblem) -> bool:
    held = {instant.condition for instant in subproblem.instants}
    return subproblem.study.has_duration or len(held) < len(subproblem.study.conditions)


def with_failed_instants(subproblem: Subproblem, chambered: Study, choices: Ints) -> Subproblem:
    """Take on the worst instants at which a plan fails. `chambered` is the study with the plan's chambers."""
    chambered = chambered.unrated()
    if (own := chambered.menu.same_option(subproblem.menu, choices)).min() < 0:
        return subproblem
    design, number = (
        Design(own, lift_m=subproblem.lift_m),
        {x.name: i for i, x in enumerate(subproblem.study.conditions)},
    )
    failed = dict.fromkeys((*_failed_times(chambered, design), *_failed_cases(chambered, design)))
    held = {(instant.condition, instant.loading.time_s) for instant in subproblem.instants}
    new = [(number[name], time_s) for name, time_s in failed if name in number and (number[name], time_s) not in held]
    return _without_idle(subproblem.with_instants(new[:_MOST_NEW_INSTANTS])) if new else subproblem


def _failed_times(study: Study, design: Design) -> Iterator[tuple[str, int]]:
    """Yield the worst time of each limit that is broken in EPANET's simulation."""
    if study.has_duration:
        alone, worst = replace(study, conditions=study.conditions[:1]), dict[tuple[int, int], Finding]()
        for finding in verify(alone, write_design(alone, design), None).shortfalls:
            worst.setdefault((finding.check, finding.element), finding)
        yield from ((study.conditions[0].name, finding.moment.time_s) for finding in worst.values())


def _failed_cases(study: Study, design: Design) -> Iterator[tuple[str, int]]:
    """EPANET is slow on many cases with many chambers, so these are screened on our solver."""
    first = replace(Subproblem.first(study), lift_m=design.lift_m)
    screen = CaseScreen(Evaluator(replace(first, instants=first.instants[:1])))
    for case in (study.conditions[i] for i in screen.failing(design.choices, _MOST_FIRST_CASES)):
        yield case.name, case.scenario.time_s if case.scenario else 0


def _without_idle(subproblem: Subproblem) -> Subproblem:
    return without_idle_branches(subproblem) if has_fixed_flows(subproblem) else subproblem
