"""Judge `sweep`: each point as a problem of its own, and the points against each other."""

from dataclasses import dataclass
from itertools import permutations
from math import inf, isclose
from pathlib import Path
from random import Random

import epanet_opt as eo
from oracle.files import write_problem
from oracle.generate import generate
from oracle.inp import inp_text
from oracle.judge import HOLDS, Judge
from oracle.optimum import cheapest
from oracle.reading import read_network
from oracle.sweeps import SOURCE, UNITS, draw_sweep
from oracle.trial import EFFORT, PROOF_GAP


@dataclass
class Point:
    value: float
    judge: Judge
    cost: float  # as the sweep reports it; infinite if it found nothing
    path: Path


def compare_sweep(trial, folder, is_scheme):
    problem = generate(trial.seed, is_scheme)
    sweep = draw_sweep(problem, Random(f"{trial.seed} sweep"))
    values = [f"{value}{UNITS[sweep.vary]}" for value in sweep.values]
    trial.features = [*sorted(problem.features), f"{sweep.vary}={','.join(values)}"]
    source = SOURCE if sweep.vary == "source-head" else None
    options = {"vary": sweep.vary, "values": values, "source": source, "split": problem.split, **EFFORT}
    if not (result := trial.ask("sweep", eo.sweep, *write_problem(problem, folder), folder / "sweep", **options)):
        return
    points = []
    for number, (value, row) in enumerate(zip(sweep.values, result.tables["points"].records(), strict=True), 1):
        reported = next(iter(row.values()))
        if not isclose(reported, value, rel_tol=1e-6):
            trial.disagree("value", f"point {number} is at {reported}, not {value}")
        cost = row["cost"] if row["feasible"] else inf
        point = Point(value, Judge(sweep.point(problem, value), folder), cost, folder / "sweep" / f"point_{number}.inp")
        _compare_point(trial, point, row["note"] or "", folder)
        points.append(point)
    for looser, stricter in permutations(points, 2):
        if sweep.is_looser(looser.value, stricter.value):
            compare_order(trial, sweep, looser, stricter)


def _compare_point(trial, point, note, folder):
    who, is_feasible = f"sweep at {point.value}", point.cost < inf
    if point.path.exists() != is_feasible:
        trial.disagree("file", f"{who}: feasible is {is_feasible}, but the file's presence says otherwise")
    elif is_feasible and (verdict := trial.verdict(point.judge, point.path)):
        trial.compare_claim(who, point.path, verdict, True, point.cost)
    proven = next((word for word in ("optimal", "infeasible") if note.startswith(f"proven {word}")), None)
    best = cheapest(point.judge, point.cost * (1 - PROOF_GAP))
    trial.counts["points"] += 1
    trial.counts["feasible"] += is_feasible or best.network is not None
    if proven:
        trial.counts[f"proven {proven}"] += 1
    if best.network:
        (folder / f"cheapest_{point.path.name}").write_text(inp_text(best.network))
        trial.compare_optimum(who, point.cost, best.cost, proven)


def compare_order(trial, sweep, looser, stricter):
    """Object if a looser point is dearer than the design of a stricter one.

    More head or less demand can break a limit too, such as a maximum pressure. So the design must hold at both.
    """
    if stricter.cost >= looser.cost * (1 - PROOF_GAP) or not stricter.path.exists():
        return
    design = sweep.moved(read_network(stricter.path), stricter.value, looser.value)
    verdict = looser.judge.verdict(looser.judge.write(design))
    if verdict.outcome == HOLDS and verdict.cost[1] < looser.cost * (1 - PROOF_GAP):
        found = f"the design for {stricter.value} holds there at {verdict.cost[1]:.2f}"
        trial.disagree("looser is dearer", f"{looser.cost:.2f} at {looser.value}, but {found}")
