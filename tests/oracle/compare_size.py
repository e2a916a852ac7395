"""Judge `size`, with and without a budget, and `check`."""

from math import inf
from random import Random

import epanet_opt as eo
from oracle.files import write_problem
from oracle.generate import generate, random_design
from oracle.inp import inp_text
from oracle.judge import HOLDS, UNDECIDED, Judge
from oracle.optimum import cheapest, shortfalls
from oracle.trial import EFFORT, PRICE_NOISE, PROOF_GAP, within


def compare_size(trial, folder, is_scheme):
    problem = generate(trial.seed, is_scheme)
    trial.features = sorted(problem.features)
    _Comparison(problem, folder, trial).run()


class _Comparison:
    def __init__(self, problem, folder, trial):
        self.problem, self.folder, self.trial = problem, folder, trial
        self.model, self.toml = write_problem(problem, folder)
        self.judge = Judge(problem, folder)

    def run(self):
        path, holds = self.folder / "sized.inp", False
        sized = self.trial.ask("size", eo.size, self.model, self.toml, path, split=self.problem.split, **EFFORT)
        if sized:
            if not sized.feasible:
                path.unlink(missing_ok=True)
                eo.write_inp(sized.network, path)
            holds = self.compare_file(path, sized)
        # Only a design that undercuts the answer, or its bound, can tell anything.
        claimed = max(sized.cost, sized.lower_bound or 0) if sized and sized.feasible else inf
        best = cheapest(self.judge, claimed * (1 - PROOF_GAP))
        self.trial.counts["feasible"] += holds or best.network is not None
        if sized:
            self.compare_proof(sized, best)
        designs = {"random.inp": random_design(self.problem, Random(self.trial.seed)), "cheapest.inp": best.network}
        for name, network in designs.items():
            if network:
                (self.folder / name).write_text(inp_text(network))
                self.compare_file(self.folder / name)
        if "budget" in self.problem.features and (known := shortfalls(self.judge)):
            self.compare_budget(known)

    def compare_budget(self, known):
        trial, path = self.trial, self.folder / "budget.inp"
        money = Random(trial.seed).choice(known)[0] * (1 + PRICE_NOISE) + 0.01
        if not (sized := trial.ask("size for a budget", eo.size, self.model, self.toml, path, budget=money, jobs=1)):
            return
        self.compare_file(path, sized)
        trial.counts["budgets"] += 1
        least = min(shortfall for cost, shortfall in known if cost <= money)
        is_worse = sized.shortfall_m > least * 1.001 + 0.01
        if sized.cost > money:
            trial.disagree("over budget", f"{sized.cost:.2f} for {money:.2f}")
        elif is_worse and sized.proven:
            trial.disagree("false least shortfall", f"{sized.shortfall_m:.4f} for {money:.2f}, not {least:.4f}")
        elif is_worse:
            trial.counts["budget misses"] += 1
            trial.misses.append(f"a budget of {money:.2f} leaves {sized.shortfall_m:.4f} m, the oracle {least:.4f} m")

    def compare_file(self, path, sized=None):
        """Return whether the file holds."""
        trial = self.trial
        if not (verdict := trial.verdict(self.judge, path)):
            return False
        # A file whose demand only placeholders could reach is no design, and check may refuse it as such.
        refusal = "has placeholder diameters" if verdict.outcome != HOLDS else None
        checked = trial.ask(f"check of {path.name}", eo.check, path, self.toml, original=self.model, refusal=refusal)
        results = {"size": sized, "check": checked}
        for who, result in results.items():
            if result:
                trial.compare_claim(who, path, verdict, result.feasible, result.cost, result.violations[:1])
                trial.compare_shortfall(who, path, verdict, result.shortfall_m, result.violations)
        if sized or verdict.outcome == HOLDS:
            trial.compare_lasting(self.judge, path, results)
        # Whatever the oracle cannot tell, the two commands must agree with each other.
        if sized and checked and verdict.outcome == UNDECIDED and sized.feasible != checked.feasible:
            trial.disagree("size against check", f"feasible is {sized.feasible}, then {checked.feasible}")
        exact = verdict.cost and verdict.cost[0] == verdict.cost[1]
        if sized and checked and sized.feasible and not exact and not within(checked.cost, sized.cost, sized.cost):
            trial.disagree("size against check", f"the cost is {sized.cost:.2f}, then {checked.cost:.2f}")
        return verdict.outcome == HOLDS

    def compare_proof(self, sized, best):
        counts = self.trial.counts
        counts["proven optimal"] += sized.proven == "optimal"
        counts["proven infeasible"] += sized.proven == "infeasible"
        counts["proven with chambers"] += sized.proven == "optimal" and bool(sized.chambers)
        counts["bounds"] += sized.lower_bound is not None
        if best.network:
            cost = sized.cost if sized.feasible else inf
            self.trial.compare_optimum("size", cost, best.cost, sized.proven, sized.lower_bound)
