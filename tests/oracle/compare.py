"""Put epanet_opt's answers to one generated problem beside the oracle's."""

import shutil
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import epanet_opt as eo
from oracle.files import write_problem
from oracle.generate import generate, random_design
from oracle.inp import inp_text
from oracle.judge import HOLDS, UNDECIDED, Judge
from oracle.lasting import Lasting
from oracle.optimum import cheapest, shortfalls
from oracle.toolkit import EpanetError

PRICE_NOISE = 5e-5  # relative; lengths and heads are rounded when written
PROOF_GAP = 2e-4  # relative; a MILP calls a design optimal within half of this


@dataclass
class Trial:
    seed: int
    features: list
    disagreements: list = field(default_factory=list)  # each "kind: detail"
    counts: Counter = field(default_factory=Counter)


def compare(seed, is_scheme=False):
    """Return the disagreements."""
    return run_trial(seed, is_scheme).disagreements


def run_trial(seed, is_scheme=False, keep=None):
    """If there is a disagreement, the files are copied to a folder under `keep`."""
    problem = generate(seed, is_scheme)
    trial = Trial(seed, sorted(problem.features))
    with TemporaryDirectory() as folder:
        try:
            _Comparison(problem, Path(folder), trial).run()
        except Exception:  # one seed must not end a long run
            trial.disagreements.append(f"the oracle breaks: {traceback.format_exc()}")
        trial.counts.update(problems=1, disagreements=len(trial.disagreements))
        if keep and trial.disagreements:
            notes = [f"split = {problem.split}", " ".join(trial.features), *trial.disagreements]
            Path(folder, "disagreements.txt").write_text("\n".join(notes) + "\n", encoding="utf-8")
            ignore = shutil.ignore_patterns("scratch.inp")
            shutil.copytree(folder, Path(keep, str(seed)), ignore=ignore, dirs_exist_ok=True)
    return trial


class _Comparison:
    def __init__(self, problem, folder, trial):
        self.problem, self.folder, self.trial = problem, folder, trial
        self.model, self.toml = write_problem(problem, folder)
        self.judge = Judge(problem, folder)

    def disagree(self, kind, detail):
        self.trial.disagreements.append(f"{kind}: {detail}")

    def run(self):
        path, options = self.folder / "sized.inp", {"split": self.problem.split, "max_evaluations": 3000, "jobs": 1}
        sized, holds = self.ask("size", eo.size, self.model, self.toml, path, **options), False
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
        money, path = Random(self.trial.seed).choice(known)[0] * (1 + PRICE_NOISE) + 0.01, self.folder / "budget.inp"
        if not (sized := self.ask("size for a budget", eo.size, self.model, self.toml, path, budget=money, jobs=1)):
            return
        self.compare_file(path, sized)
        self.trial.counts["budgets"] += 1
        least = min(shortfall for cost, shortfall in known if cost <= money)
        if sized.cost > money:
            self.disagree("over budget", f"{sized.cost:.2f} for {money:.2f}")
        elif sized.shortfall_m > least * 1.001 + 0.01 and sized.proven:
            self.disagree("false least shortfall", f"{sized.shortfall_m:.4f} for {money:.2f}, not {least:.4f}")
        else:
            self.trial.counts["budget misses"] += sized.shortfall_m > least * 1.001 + 0.01

    def ask(self, who, function, *arguments, refusal=None, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            try:
                result = function(*arguments, **options)
            except Exception as error:
                if refusal and isinstance(error, eo.InputError) and refusal in str(error):
                    return None
                frame = traceback.extract_tb(error.__traceback__)[-1]
                return self.disagree("raises", f"{who}: {error!r} at {Path(frame.filename).name}:{frame.lineno}")
        for each in [each for each in caught if issubclass(each.category, RuntimeWarning)][:1]:
            self.disagree("warns", f"{who}: {each.message} at {Path(each.filename).name}:{each.lineno}")
        pressures = [row["pressure_m"] for row in result.tables["nodes"].records()] if "nodes" in result.tables else []
        pressures += [each.value for each in (*result.violations, result.critical) if each and "pressure" in each.limit]
        if absurd := [each for each in pressures if each is not None and each < -10_000]:
            self.disagree("absurd pressure", f"{who} reports {min(absurd):.0f} m")
        return result

    def compare_file(self, path, sized=None):
        """Return whether the file holds."""
        try:
            verdict = self.judge.verdict(path)
        except EpanetError as error:
            return bool(self.disagree("unreadable", f"{path.name}: {error}"))
        if verdict.faults:
            return bool(self.disagree("another network", f"{path.name}: {'; '.join(verdict.faults)}"))
        self.trial.counts.update(files=1, undecided=int(verdict.outcome == UNDECIDED))
        # A file whose demand only placeholders could reach is no design, and check may refuse it as such.
        refusal = "has placeholder diameters" if verdict.outcome != HOLDS else None
        checked = self.ask(f"check of {path.name}", eo.check, path, self.toml, original=self.model, refusal=refusal)
        for who, result in (("size", sized), ("check", checked)):
            if result and verdict.outcome != UNDECIDED and result.feasible != (verdict.outcome == HOLDS):
                kind = "falsely feasible" if result.feasible else "falsely infeasible"
                self.disagree(kind, f"{who} on {path.name}: {verdict.reason or result.violations[:1]}")
            short = sum(verdict.short.values())
            if (
                result
                and verdict.is_plain
                and "cut_off" not in {*verdict.broken, *(each.limit for each in result.violations)}
                and abs(result.shortfall_m - short) > 0.01 + 1e-4 * short
            ):
                self.disagree("shortfall", f"{who} finds {result.shortfall_m:.4f} in {path.name}, not {short:.4f}")
            if result and verdict.cost and not _within(result.cost, *verdict.cost):
                self.disagree("cost", f"{who} prices {path.name} at {result.cost:.2f}, not {verdict.cost[0]:.2f}")
        if sized or verdict.outcome == HOLDS:
            self.compare_lasting(path, {"size": sized, "check": checked})
        # Whatever the oracle cannot tell, the two commands must agree with each other.
        if sized and checked and verdict.outcome == UNDECIDED and sized.feasible != checked.feasible:
            self.disagree("size against check", f"feasible is {sized.feasible}, then {checked.feasible}")
        exact = verdict.cost and verdict.cost[0] == verdict.cost[1]
        if sized and checked and sized.feasible and not exact and not _within(checked.cost, sized.cost, sized.cost):
            self.disagree("size against check", f"the cost is {sized.cost:.2f}, then {checked.cost:.2f}")
        return verdict.outcome == HOLDS

    def compare_lasting(self, path, results):
        network = self.problem.network
        has_long_run = network.duration and network.nodes_of("tank")
        expected = self.judge.lasting(path) if has_long_run else Lasting(None)
        self.trial.counts["long runs"] += expected.lasts is not None
        self.trial.counts["lasting"] += expected.lasts is True
        for who, result in results.items():
            if not result or (has_long_run and expected.lasts is None):
                continue
            lapses = result.long_run.lapses if result.long_run else ()
            if result.lasts != expected.lasts:
                found = expected.reason or result.long_run
                self.disagree("lasts", f"{who} says {result.lasts} of {path.name}, not {expected.lasts}: {found}")
            elif lapses and not expected.days[0] <= lapses[0].day <= expected.days[1]:
                self.disagree("day", f"{who} finds {lapses[0]} in {path.name}, not {expected}")

    def compare_proof(self, sized, best):
        counts, found = self.trial.counts, f"cheapest.inp holds at {best.cost:.2f}"
        counts["proven optimal"] += sized.proven == "optimal"
        counts["proven infeasible"] += sized.proven == "infeasible"
        counts["proven with chambers"] += sized.proven == "optimal" and bool(sized.chambers)
        counts["bounds"] += sized.lower_bound is not None
        if best.network is None:
            return
        if sized.proven == "infeasible":
            self.disagree("false proof of infeasibility", found)
        elif sized.proven == "optimal" and best.cost < sized.cost * (1 - PROOF_GAP):
            self.disagree("false optimum", f"{sized.cost:.2f}, but {found}")
        elif best.cost < (sized.lower_bound or 0) * (1 - PROOF_GAP):
            self.disagree("false bound", f"{sized.lower_bound:.2f}, but {found}")
        else:
            counts["misses"] += 1


def _within(cost, least, most):
    return least * (1 - PRICE_NOISE) - 0.01 <= cost <= most * (1 + PRICE_NOISE) + 0.01
