"""Judge `pareto`, through the members that `pick` writes."""

from math import inf
from random import Random

import epanet_opt as eo
from oracle.files import write_problem
from oracle.fronts import dominated, knee_scores, losses
from oracle.generate import generate
from oracle.inp import inp_text
from oracle.judge import Judge
from oracle.optimum import cheapest
from oracle.refused import REFUSED_WITH
from oracle.trial import EFFORT, PROOF_GAP

#: Besides cost.
OBJECTIVES = (["resilience"], ["resilience"], ["todini"], ["surplus"], ["shortfall"], ["resilience", "velocity"])
ALGORITHMS = (*["auto"] * 9, "nsga2", "nsga3", "magmo")


def compare_front(trial, folder, is_scheme):
    # `pareto` has no way to ask for split pipes.
    problem = generate(trial.seed, is_scheme, without=REFUSED_WITH["front"] | {"split"})
    rng = Random(f"{trial.seed} front")
    objectives = ["cost", *rng.choice(OBJECTIVES)]
    algorithm = rng.choice(ALGORITHMS)
    trial.features = [*sorted(problem.features), f"objectives={','.join(objectives)}", f"algorithm={algorithm}"]
    files = write_problem(problem, folder)
    front = trial.ask(
        "pareto", eo.pareto, *files, folder / "front", objectives=objectives, algorithm=algorithm, **EFFORT
    )
    if front:
        _Comparison(Judge(problem, folder), folder, trial, front, objectives).run(rng)


class _Comparison:
    def __init__(self, judge, folder, trial, front, objectives):
        self.judge, self.folder, self.trial, self.objectives = judge, folder, trial, objectives
        self.members = list(front.tables["front"].records())
        self.judged = set()

    def run(self, rng):
        trial = self.trial
        trial.counts["members"] += len(self.members)
        for member, rival in list(dominated(self.members, self.objectives))[:1]:
            trial.disagree("dominated", f"{member} by {rival}")
        feasible = [member for member in self.members if _is_feasible(member)]
        least = min(feasible, key=lambda member: member["cost"], default=None)
        if self.members:
            self.compare_knee()
            self.compare_budget(rng.choice(self.members)["cost"])
            self.compare_number(self.members[-1])
        if least:
            self.compare_number(least)
        cost = least["cost"] if least else inf
        best = cheapest(self.judge, cost * (1 - PROOF_GAP))
        trial.counts["feasible"] += bool(least or best.network)
        if best.network:
            (self.folder / "cheapest.inp").write_text(inp_text(best.network))
            trial.miss("pareto", cost, best.cost)

    def compare_knee(self):
        if member := self.pick():
            scores = knee_scores(self.members, self.objectives)
            if scores[self.members.index(member)] > min(scores) + 1e-6:
                self.trial.disagree("pick", f"the knee is {self.members[scores.index(min(scores))]}, not {member}")

    def compare_budget(self, cost):
        money = cost + 0.01
        if member := self.pick(budget=money):
            loss = lambda each: losses(each, self.objectives)[1]
            best = min((each for each in self.members if each["cost"] <= money), key=loss)
            if member["cost"] > money or loss(member) > loss(best):
                self.trial.disagree("pick", f"{money:.2f} buys {best}, not {member}")

    def compare_number(self, wanted):
        number = int(wanted["design"])
        if number not in self.judged and (member := self.pick(member=number)) and member is not wanted:
            self.trial.disagree("pick", f"{member} is given for member {number}")

    def pick(self, **rule):
        """Return the member that a rule picks. The first time, judge its file against the table and against `pick`."""
        trial, written = self.trial, self.folder / "picked.inp"
        if not (picked := trial.ask(f"pick {rule}", eo.pick, self.folder / "front", written, **rule)):
            return None
        member = self.members[picked.member - 1]
        if picked.member in self.judged:
            written.unlink(missing_ok=True)
            return member
        self.judged.add(picked.member)
        if not written.exists():
            return trial.disagree("pick", f"{member} is not written: {picked.violations[:1]}")
        path = written.rename(self.folder / f"member_{picked.member}.inp")
        if verdict := trial.verdict(self.judge, path):
            objection = picked.violations[:1]
            trial.compare_claim("pareto", path, verdict, _is_feasible(member), member["cost"], objection)
            trial.compare_claim("pick", path, verdict, picked.feasible, picked.cost, objection)
            if "shortfall" in self.objectives:
                trial.compare_shortfall("pareto", path, verdict, member["shortfall"], picked.violations)
            trial.compare_lasting(self.judge, path, {"pick": picked})
        return member


def _is_feasible(member):
    """Return whether the table says that a member holds. It has a column for that only if some need not."""
    return bool(member.get("feasible", True))
