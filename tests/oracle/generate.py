"""Tiny problems from a seed, with every feature drawn on its own so that pairs of them meet often."""

from itertools import count
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from oracle.designs import build, menus
from oracle.draw_cases import CASES
from oracle.draw_limits import LIMITS, Witness, is_consistent, min_pressure, rate_classes
from oracle.draw_network import NETWORK, tree
from oracle.draw_operation import OPERATION
from oracle.draw_sizing import SIZING, offer, trim
from oracle.features import CHANCES
from oracle.judge import Judge
from oracle.layout import find_layout
from oracle.problem import Problem
from oracle.reading import read_network
from oracle.states import states
from oracle.toolkit import EpanetError

FRICTION = ("H-W", "H-W", "H-W", "D-W", "D-W", "C-M")
RICHNESS = (0.4, 1, 1, 1.7)  # scales every chance; the plain problems are those on which things can be proven
FEATURES = {*CHANCES, *FRICTION}


#: A gravity scheme is a steep tree with chambers, so it has none of the first features, and the others more often.
NOT_IN_SCHEMES = {
    "loop",
    "second_loop",
    "tank",
    "second_reservoir",
    "inflow",
    "PSV",
    "PBV",
    "added_pump",
    "added_level",
}
SCHEME_CHANCES = {"chambers": 1, "classes_of_one_bore": 0.4, "classes_of_other_bores": 0.4, "PRV": 0.2}
SCHEME_CHANCES |= {"telescoping": 0.5, "max_sizes": 0.5, "split": 0.2}


def generate(seed, is_scheme=False, without=frozenset()):
    """Return the problem of a seed, with none of the features in `without`."""
    rng = Random(seed)
    richness, friction, harshness = rng.choice(RICHNESS), rng.choice(FRICTION), rng.choice((0, 0, 0.8))
    # Each has its own stream, so a new feature leaves alone the seeds that do not draw it.
    wanted = {name for name, chance in CHANCES.items() if Random(f"{seed} {name}").random() < chance * richness}
    if is_scheme:
        wanted = {name for name in wanted - NOT_IN_SCHEMES if not name.endswith("_pump")} - SCHEME_CHANCES.keys()
        wanted |= {name for name, chance in SCHEME_CHANCES.items() if Random(f"{seed} {name}").random() < chance}
    wanted -= without
    with TemporaryDirectory() as folder:
        for attempt in count():
            if problem := _draw(rng, wanted, friction, harshness, Path(folder)):
                return problem
            if attempt >= 6:  # these features do not go together
                wanted.discard(rng.choice(sorted(wanted) or [None]))


def _draw(rng, wanted, friction, harshness, folder):
    problem = Problem(tree(rng, friction), features={friction})
    for stage in (NETWORK, OPERATION, CASES):
        stage.apply(wanted, problem, rng)
    offer(problem, rng)
    SIZING.apply(wanted, problem, rng)
    if not trim(problem, rng) or not (witness := _witness(problem, rng, harshness, folder)):
        return None
    LIMITS.apply(wanted, problem, witness)
    if "listed_nodes_only" not in problem.features:
        min_pressure(problem, witness)
    if problem.has_classes:
        rate_classes(problem, witness)
    return problem if is_consistent(problem) else None


def _witness(problem, rng, harshness, folder):
    """Return a random design that EPANET can solve, and that serves every demand."""
    judge = Judge(problem, folder)
    for _ in range(4):
        path = judge.write(random_design(problem, rng))
        network = read_network(path)
        try:
            found = list(states(problem, network, path))
        except EpanetError:  # as when a node is left with no link
            continue
        witness = Witness(find_layout(problem, judge.original, network), found, judge.baseline, rng, harshness)
        pressures = witness.pressures(found, [name for name, node in network.nodes.items() if node.demand > 0])
        if not any(state.doubt or state.cut_off for state in found) and all(5 < each < 200 for each in pressures):
            return witness
    return None


def random_design(problem, rng):
    head = round(rng.uniform(0.5, problem.pump.max_head), 2) if problem.pump and rng.random() < 0.8 else 0.0
    return build(problem, [rng.choice(menu) for menu in menus(problem)], head)
