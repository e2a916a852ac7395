"""The record of one seed, and what the comparisons of all commands share."""

import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from math import inf
from pathlib import Path

import epanet_opt as eo
from oracle.judge import HOLDS, UNDECIDED
from oracle.toolkit import EpanetError

PRICE_NOISE = 5e-5  # relative; lengths and heads are rounded when written
PROOF_GAP = 2e-4  # relative; a MILP calls a design optimal within half of this
#: Every search gets the same effort, so that counts of misses can be compared between versions.
EFFORT = {"max_evaluations": 3000, "jobs": 1}


@dataclass
class Trial:
    seed: int
    features: list = field(default_factory=list)
    disagreements: list = field(default_factory=list)  # each "kind: detail"
    misses: list = field(default_factory=list)  # answers that are true, but worse than the oracle's
    counts: Counter = field(default_factory=Counter)

    def disagree(self, kind, detail):
        self.disagreements.append(f"{kind}: {detail}")

    def miss(self, who, cost, optimum):
        """Count an answer that is dearer than the oracle's. Its cost is infinite if nothing was found."""
        found = "nothing" if cost == inf else f"{cost:.2f}"
        self.counts["misses"] += 1
        self.misses.append(f"{who} finds {found}, the oracle {optimum:.2f}")

    def ask(self, who, function, *arguments, refusal=None, **options):
        """Return what a function of the library returns; or None if it raises, which only `refusal` excuses."""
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
        if absurd := [each for each in _pressures(result) if each is not None and each < -10_000]:
            self.disagree("absurd pressure", f"{who} reports {min(absurd):.0f} m")
        return result

    def verdict(self, judge, path):
        """Return the oracle's verdict on a file; or None if the file is no answer to the problem at all."""
        try:
            verdict = judge.verdict(path)
        except EpanetError as error:
            return self.disagree("unreadable", f"{path.name}: {error}")
        if verdict.faults:
            return self.disagree("another network", f"{path.name}: {'; '.join(verdict.faults)}")
        self.counts.update(files=1, undecided=int(verdict.outcome == UNDECIDED))
        return verdict

    def compare_claim(self, who, path, verdict, feasible, cost, objection=""):
        """Compare the verdict and the cost that are claimed for a file. `objection` is why it is said to fail."""
        if verdict.outcome != UNDECIDED and feasible != (verdict.outcome == HOLDS):
            kind = "falsely feasible" if feasible else "falsely infeasible"
            self.disagree(kind, f"{who} on {path.name}: {verdict.reason or objection}")
        if verdict.cost and not within(cost, *verdict.cost):
            self.disagree("cost", f"{who} prices {path.name} at {cost:.2f}, not {verdict.cost[0]:.2f}")

    def compare_shortfall(self, who, path, verdict, shortfall_m, violations):
        short = sum(verdict.short.values())
        is_cut_off = "cut_off" in {*verdict.broken, *(each.limit for each in violations)}
        if verdict.is_plain and not is_cut_off and abs(shortfall_m - short) > 0.01 + 1e-4 * short:
            self.disagree("shortfall", f"{who} finds {shortfall_m:.4f} in {path.name}, not {short:.4f}")

    def compare_lasting(self, judge, path, results):
        """Compare `lasts`, and the day of the first lapse, of each result. `results` is by who gave them."""
        network = judge.problem.network
        if not (network.duration and network.nodes_of("tank")):
            for who, result in results.items():
                if result and result.lasts is not None:
                    self.disagree("lasts", f"{who} says {result.lasts} of {path.name}, which has no long run")
            return
        expected = judge.lasting(path)
        if expected.lasts is None:
            return
        self.counts["long runs"] += 1
        self.counts["lasting"] += expected.lasts
        for who, result in results.items():
            if not result:
                continue
            lapses = result.long_run.lapses if result.long_run else ()
            if result.lasts != expected.lasts:
                found = expected.reason or result.long_run
                self.disagree("lasts", f"{who} says {result.lasts} of {path.name}, not {expected.lasts}: {found}")
            elif lapses and not expected.days[0] <= lapses[0].day <= expected.days[1]:
                self.disagree("day", f"{who} finds {lapses[0]} in {path.name}, not {expected}")

    def compare_optimum(self, who, cost, optimum, proven=None, lower_bound=None):
        """Record that the oracle has undercut an answer: as a false proof if one is claimed, and else as a miss."""
        found = f"the oracle's holds at {optimum:.2f}"
        if proven == "infeasible":
            self.disagree("false proof of infeasibility", f"{who}: {found}")
        elif proven == "optimal" and optimum < cost * (1 - PROOF_GAP):
            self.disagree("false optimum", f"{who}: {cost:.2f}, but {found}")
        elif optimum < (lower_bound or 0) * (1 - PROOF_GAP):
            self.disagree("false bound", f"{who}: {lower_bound:.2f}, but {found}")
        else:
            self.miss(who, cost, optimum)


def within(cost, least, most):
    return least * (1 - PRICE_NOISE) - 0.01 <= cost <= most * (1 + PRICE_NOISE) + 0.01


def _pressures(result):
    """Return the pressures that a result reports."""
    pressures = [row["pressure_m"] for row in result.tables["nodes"].records()] if "nodes" in result.tables else []
    violations = [*getattr(result, "violations", ()), getattr(result, "critical", None)]
    return pressures + [each.value for each in violations if each and "pressure" in each.limit]
