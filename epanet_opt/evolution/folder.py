"""The folder of a front, which holds all that `pick` needs, and the checkpoint of a run."""

import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from deap import tools

from epanet_opt.arrays import Ints
from epanet_opt.errors import InputError
from epanet_opt.evolution.archive import Members
from epanet_opt.evolution.driver import FrontJob, Progress
from epanet_opt.evolution.island import IslandState
from epanet_opt.evolution.objectives import check_objectives
from epanet_opt.evolution.operators import GENOME
from epanet_opt.files import check_output, write_atomic
from epanet_opt.inp import parse_inp
from epanet_opt.problem.prepare import prepare
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study

FOLDER_VERSION = CHECKPOINT_VERSION = 1
MANIFEST, CHECKPOINT, INPUTS = "front.json", "checkpoint.npz", "inputs"
_MEMBERS = "members.npz"
OWN_FILES = (MANIFEST, CHECKPOINT, _MEMBERS, "front.csv", "designs.csv", "history.csv", "front.png")


def check_folder(folder: Path | None, inputs: list[Path]) -> None:
    """Refuse, before the search, a folder in which the front cannot be written."""
    if folder:
        for name in OWN_FILES:
            check_output(folder / name, inputs)


def files_of(folder: Path, manifest: dict[str, Any]) -> list[Path]:
    """Return a front's own files, and the model that it was made from."""
    return [*(folder / name for name in OWN_FILES), *([Path(manifest["original"])] if manifest["original"] else [])]


def _encode(study: Study, genomes: Ints) -> Ints:
    """Say what each design does to each site, in a way that does not depend on how options are numbered."""
    sites = np.arange(len(study.menu.pipe))
    codes: Ints = _codes(study)[sites, genomes[:, study.menu.gene]]
    return codes


def _codes(study: Study) -> Ints:
    return (1000 * study.menu.action + study.menu.product + 1).astype(np.int16)


def _decode(study: Study, codes: Ints, name: Path) -> Ints:
    sites = study.menu.first_site
    if codes.shape[1:] == study.menu.pipe.shape:
        matches = codes[:, sites, None] == _codes(study)[sites]
        if matches.any(axis=2).all():
            genomes: Ints = matches.argmax(axis=2).astype(GENOME)
            return genomes
    raise InputError(f"{name} does not fit the network and catalogue. If they were edited, run pareto again.")


def _save_arrays(path: Path, **arrays: Any) -> None:
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    write_atomic(path, stream.getvalue())


def _load_arrays(path: Path, remedy: str) -> dict[str, Any]:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged. {remedy}") from None


def _portable(study: Study) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the problem with its tables renamed into the folder, and the files to put there."""
    names = {path: f"{number}_{path.name}" for number, path in enumerate(dict.fromkeys(study.problem.files()), 1)}
    text = json.dumps(study.problem.model_dump(exclude_unset=True), default=lambda path: f"{INPUTS}/{names[path]}")
    return json.loads(text), {
        "network.inp": study.original.source,
        **{name: path.read_bytes() for path, name in names.items()},
    }


def save_front(folder: Path, study: Study, genomes: Ints, summary: dict[str, Any]) -> None:
    problem, files = _portable(study)
    for name, data in files.items():
        write_atomic(folder / INPUTS / name, data)
    _save_arrays(folder / _MEMBERS, works=_encode(study, genomes))
    manifest = {
        "version": FOLDER_VERSION,
        "network": study.original.name,
        "original": str(study.original.path or ""),
        "problem": problem,
        **summary,
    }
    write_atomic(folder / MANIFEST, json.dumps(manifest, indent=1).encode())


def load_front(folder: Path) -> tuple[Study, Ints, dict[str, Any]]:
    """Return a front's study, without instants; its members' genomes; and its manifest."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["version"] > FOLDER_VERSION:
            raise InputError(
                f"{folder} was made by a later release (version {manifest['version']}). Upgrade epanet_opt."
            )
        problem = Problem.model_validate(manifest["problem"], context={"folder": folder})
        path = folder / INPUTS / "network.inp"
        study = prepare(parse_inp(path.read_bytes(), manifest["network"], path), problem)
        works = _load_arrays(folder / _MEMBERS, "Run pareto again.")["works"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is not a whole result folder of pareto: it needs {MANIFEST} and {INPUTS}/."
        ) from None
    return study, _decode(study, works, folder / _MEMBERS), manifest


def _fingerprint(job: FrontJob) -> str:
    problem, files = _portable(job.subproblem.study)
    settings = json.dumps([problem, check_objectives(job.objectives), job.algorithm, job.seed], sort_keys=True)
    return hashlib.sha256(b"\0".join([settings.encode(), *files.values()])).hexdigest()


def save_checkpoint(folder: Path, job: FrontJob, progress: Progress) -> None:
    header = {
        "version": CHECKPOINT_VERSION,
        "fingerprint": _fingerprint(job),
        "log": list(progress.logbook),
    }
    header |= {name: getattr(progress, name) for name in ("epoch", "evaluations", "seconds", "is_exact")}
    arrays = {
        "header": np.array(json.dumps(header)),
        "merit": progress.state.merit,
        "bounds": progress.bounds,
    }
    for part, members in (("archive", progress.state.archive), ("population", progress.state.population)):
        stored = vars(members) | {"genomes": _encode(job.subproblem.study, members.genomes)}
        arrays |= {f"{part}_{name}": array for name, array in stored.items()}
    _save_arrays(folder / CHECKPOINT, **arrays)


def load_checkpoint(folder: Path, job: FrontJob) -> Progress | None:
    path, remedy = folder / CHECKPOINT, "Start again with --no-resume, or choose another folder."
    if not path.exists():
        return None
    arrays = _load_arrays(path, remedy)
    header = json.loads(str(arrays.get("header", "{}")))
    if header.get("version") != CHECKPOINT_VERSION or header["fingerprint"] != _fingerprint(job):
        raise InputError(f"{path} belongs to an unfinished run with other inputs, settings or release. {remedy}")
    archive, population = (
        Members(
            _decode(job.subproblem.study, arrays[f"{part}_genomes"], path),
            *(arrays[f"{part}_{x}"] for x in ("points", "violation", "explored")),
        )
        for part in ("archive", "population")
    )
    logbook = tools.Logbook()
    logbook.extend(header["log"])
    state = IslandState(archive, population, arrays["merit"])
    return Progress(
        state,
        header["epoch"],
        header["evaluations"],
        header["seconds"],
        arrays["bounds"],
        logbook,
        header["is_exact"],
    )
