"""Judge `dispatch` on a model."""

from math import inf

import epanet_opt as eo
from oracle.draw_dispatch import generate_dispatch
from oracle.judge import HOLDS
from oracle.operation import model_text, write_operation
from oracle.plans import PlanJudge, cheapest_timetable
from oracle.trial import EFFORT, PROOF_GAP, within

NONE_HOLDS = "every plan by whole periods was tried"  # the finding that claims a proof


def compare_dispatch(trial, folder, is_scheme):
    assert not is_scheme, "a gravity scheme has no pumps to dispatch"
    problem = generate_dispatch(trial.seed)
    trial.features = sorted(problem.features)
    model, toml = write_operation(problem, folder)
    judge, path = PlanJudge(problem, folder), folder / "planned.inp"
    if not (plan := trial.ask("dispatch", eo.dispatch, model, toml, path, **EFFORT)):
        return
    if path.exists() != plan.feasible:
        trial.disagree("file", f"feasible is {plan.feasible}, but the file's presence says otherwise")
    if not path.exists():
        eo.write_inp(plan.network, path)
    if verdict := trial.verdict(judge, path):
        trial.compare_claim("dispatch", path, verdict, plan.feasible, plan.cost, plan.findings[:1])
        if verdict.outcome == HOLDS:
            trial.compare_lasting(judge, path, {"dispatch": plan})
    cost = plan.cost if plan.feasible else inf
    if own := trial.verdict(judge, model):
        trial.compare_claim("dispatch", model, own, plan.existing_feasible, plan.existing_cost)
        if own.outcome == HOLDS and not within(cost, 0, own.cost[1]):
            trial.disagree("dearer than the model's own controls", f"{cost:.2f} against {own.cost[1]:.2f}")
    has_timetable = problem.write_as == "times" and _compare_optimum(trial, judge, plan, cost, folder)
    trial.counts["feasible"] += plan.feasible or has_timetable


def _compare_optimum(trial, judge, plan, cost, folder):
    """Return whether any timetable by whole periods holds. The cheapest also bounds a plan that is free in time."""
    best = cheapest_timetable(judge)
    is_proven = any(NONE_HOLDS in finding for finding in plan.findings)
    trial.counts["enumerated"] += 1
    trial.counts["proven infeasible"] += is_proven
    if best.cost < cost * (1 - PROOF_GAP):
        (folder / "cheapest.inp").write_text(model_text(judge.problem, best.network))
        trial.compare_optimum("dispatch", cost, best.cost, "infeasible" if is_proven else None)
    return best.network is not None
