"""python -m oracle FIRST LAST [--command NAME] [--schemes] [--jobs N] [--keep FOLDER]"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from oracle.compare import COMMANDS, run_trial

COUNTS = {
    "size": "problems, feasible, proven optimal, proven infeasible, proven with chambers, bounds, files, undecided, "
    "misses, budgets, budget misses, long runs, lasting, disagreements",
    "pareto": "problems, feasible, members, files, undecided, misses, long runs, lasting, disagreements",
    "sweep": "problems, points, feasible, proven optimal, proven infeasible, files, undecided, misses, disagreements",
    "dispatch": "problems, feasible, enumerated, proven infeasible, files, undecided, misses, long runs, lasting, "
    "disagreements",
}


def _options():
    parser = argparse.ArgumentParser(prog="python -m oracle", description="Compare epanet_opt with the oracle.")
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed, which is run too")
    parser.add_argument("--command", choices=COMMANDS, default="size", help="the command to judge (default: size)")
    parser.add_argument("--schemes", action="store_true", help="only steep trees with break-pressure chambers")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", metavar="FOLDER", help="where to keep the files of seeds that disagree or miss")
    options = parser.parse_args()
    if options.schemes and options.command == "dispatch":
        parser.error("--schemes draws no pumps, so it cannot go with --command dispatch")
    return options


def main():
    options = _options()
    counts, kinds, missed = Counter(), Counter(), []
    # Not a multiprocessing.Pool: its workers may not start processes, and verification does.
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        run = partial(run_trial, is_scheme=options.schemes, keep=options.keep, command=options.command)
        for trial in pool.map(run, range(options.first, options.last + 1)):
            counts.update(trial.counts)
            kinds.update({each.split(":")[0] for each in trial.disagreements})
            if trial.misses:
                missed.append(trial.seed)
            if findings := [*trial.disagreements, *(f"miss: {each}" for each in trial.misses)]:
                print(f"seed {trial.seed}: {' '.join(trial.features)}", *findings, sep="\n    ", flush=True)
    for kind, seeds in kinds.most_common():
        print(f"seeds with {kind}: {seeds}")
    if missed:
        print("seeds that missed:", *missed)
    print(", ".join(f"{name} {counts[name]}" for name in COUNTS[options.command].split(", ")))
    return 1 if counts["disagreements"] else 0


if __name__ == "__main__":
    sys.exit(main())
