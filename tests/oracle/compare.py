"""Put epanet_opt's answers to one generated problem beside the oracle's."""

import shutil
import traceback
from pathlib import Path
from tempfile import TemporaryDirectory

from oracle.compare_dispatch import compare_dispatch
from oracle.compare_front import compare_front
from oracle.compare_size import compare_size
from oracle.compare_sweep import compare_sweep
from oracle.trial import Trial

COMMANDS = {"size": compare_size, "pareto": compare_front, "sweep": compare_sweep, "dispatch": compare_dispatch}


def compare(seed, is_scheme=False, command="size"):
    """Return the disagreements."""
    return run_trial(seed, is_scheme, command=command).disagreements


def run_trial(seed, is_scheme=False, keep=None, command="size"):
    """Judge one command on one seed. If it disagrees or misses, the files are copied to a folder under `keep`."""
    trial = Trial(seed)
    with TemporaryDirectory() as folder:
        try:
            COMMANDS[command](trial, Path(folder), is_scheme)
        except Exception:  # one seed must not end a long run
            trial.disagree("the oracle breaks", traceback.format_exc())
        trial.counts.update(problems=1, disagreements=len(trial.disagreements))
        if keep and (trial.disagreements or trial.misses):
            notes = [command, " ".join(trial.features), *trial.disagreements, *trial.misses]
            Path(folder, "findings.txt").write_text("\n".join(notes) + "\n", encoding="utf-8")
            ignore = shutil.ignore_patterns("scratch.inp")
            shutil.copytree(folder, Path(keep, str(seed)), ignore=ignore, dirs_exist_ok=True)
    return trial
