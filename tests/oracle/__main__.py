"""python -m oracle FIRST LAST [--schemes] [--jobs N] [--keep FOLDER]"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from oracle.compare import run_trial

COUNTS = (
    "problems, feasible, proven optimal, proven infeasible, proven with chambers, bounds, files, undecided, misses, "
    "budgets, budget misses, long runs, lasting, disagreements"
)


def main():
    parser = argparse.ArgumentParser(prog="python -m oracle", description="Compare epanet_opt with the oracle.")
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed, which is run too")
    parser.add_argument("--schemes", action="store_true", help="only steep trees with break-pressure chambers")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--keep", metavar="FOLDER", help="where to keep the files of each seed that disagrees")
    options = parser.parse_args()
    counts, kinds = Counter(), Counter()
    # Not a multiprocessing.Pool: its workers may not start processes, and verification does.
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        run = partial(run_trial, is_scheme=options.schemes, keep=options.keep)
        for trial in pool.map(run, range(options.first, options.last + 1)):
            counts.update(trial.counts)
            kinds.update({each.split(":")[0] for each in trial.disagreements})
            if trial.disagreements:
                print(f"seed {trial.seed}: {' '.join(trial.features)}", *trial.disagreements, sep="\n    ", flush=True)
    for kind, seeds in kinds.most_common():
        print(f"seeds with {kind}: {seeds}")
    print(", ".join(f"{name} {counts[name]}" for name in COUNTS.split(", ")))
    return 1 if counts["disagreements"] else 0


if __name__ == "__main__":
    sys.exit(main())
