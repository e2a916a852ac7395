"""The folder of a front, which holds all that `pick` needs, and the checkpoint of a run."""

import hashlib
import io
import json
import logging
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from deap import tools

from epanet_opt.arrays import Bools, Ints
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import Action
from epanet_opt.decisions.prepare import prepare
from epanet_opt.decisions.study import Study
from epanet_opt.errors import InputError
from epanet_opt.evolution.archive import Members
from epanet_opt.evolution.driver import FrontJob, Progress
from epanet_opt.evolution.island import IslandState
from epanet_opt.evolution.objectives import check_objectives
from epanet_opt.evolution.operators import GENOME
from epanet_opt.files import Folder, opening_bytes, write_atomic
from epanet_opt.inp import parse_inp
from epanet_opt.language import say
from epanet_opt.problem.statement import Problem

_log = logging.getLogger(__name__)
FOLDER_VERSION = CHECKPOINT_VERSION = 1
MANIFEST, CHECKPOINT, INPUTS = "front.json", "checkpoint.npz", "inputs"
_MEMBERS, _MODEL = "members.npz", f"{INPUTS}/network.inp"
_RESULTS = (MANIFEST, _MEMBERS, "front.csv", "designs.csv", "history.csv", "front.png")
#: A checkpoint is a zip file, which names its first array at this offset. That holds even if it is cut short.
_FIRST_NAME_AT, _FIRST_NAME = 30, b"header.npy"


@dataclass(eq=False)
class FrontFolder:
    """The folder of a run that is under way."""

    files: Folder
    #: The problem with its tables renamed into the folder, and the copies to put there. They are taken
    #: before the search, during which the user may edit, move or lock the originals.
    problem: dict[str, Any]
    copies: dict[str, bytes]
    has_missed_checkpoint: bool = False

    @property
    def checkpoint(self) -> Path:
        return self.files.path / CHECKPOINT


def open_folder(path: Path, study: Study, inputs: list[Path]) -> FrontFolder:
    """Refuse, before the search, a folder that cannot take the front."""
    problem, copies = _portable(study)
    names = (*_RESULTS, *copies)
    folder = FrontFolder(Folder(path, names, partial(_earlier_front, path, names), inputs), problem, copies)
    folder.files.check()
    start = opening_bytes(folder.checkpoint, _FIRST_NAME_AT + len(_FIRST_NAME))
    if folder.checkpoint.exists() and not start.endswith(_FIRST_NAME):
        raise InputError(f"{folder.checkpoint} is not a checkpoint of pareto. Move it, or choose another folder.")
    return folder


def _earlier_front(folder: Path, names: tuple[str, ...]) -> list[str]:
    """Our manifest shows that the files of our names beside it are ours."""
    manifest = _our_manifest(folder)
    return [name for name in (*names, *_copies_in(folder, manifest)) if (folder / name).exists()] if manifest else []


def _our_manifest(folder: Path) -> dict[str, Any]:
    """Return the manifest, or nothing if it is missing, damaged or someone else's."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) and {"version", "problem", "members"} <= manifest.keys() else {}


def _copies_in(folder: Path, manifest: dict[str, Any]) -> list[str]:
    """Only files that really lie in inputs/ count, whatever a manifest names."""
    text = json.dumps(manifest.get("problem"))
    present = (f"{INPUTS}/{path.name}" for path in (folder / INPUTS).glob("*"))
    return [name for name in present if name == _MODEL or json.dumps(name) in text]


def files_of(folder: Path) -> list[Path]:
    """Return the files of the front in a folder, and the model that it was made from."""
    manifest = _our_manifest(folder)
    original = [Path(manifest["original"])] if manifest.get("original") else []
    return [*(folder / name for name in (*_RESULTS, CHECKPOINT, *_copies_in(folder, manifest))), *original]


def files_for(folder: Path, problem: Problem) -> list[Path]:
    """Return the files that a run will write in a folder."""
    return [folder / name for name in (*_RESULTS, CHECKPOINT, _MODEL, *_copy_names(problem).values())]


#: A stored code is the action times this, plus the number of the product from 1.
_PER_ACTION = 1000


def _encode(study: Study, genomes: Ints) -> Ints:
    """Say what each design does to each site, in a way that does not depend on how options are numbered."""
    sites = np.arange(len(study.menu.pipe))
    codes: Ints = _codes(study)[sites, genomes[:, study.menu.gene]]
    return codes


def _codes(study: Study) -> Ints:
    return (_PER_ACTION * study.menu.action + study.menu.product + 1).astype(np.int16)


def _decode(study: Study, codes: Ints, name: Path) -> tuple[Ints, Bools]:
    """Return the genomes, and which of them can be had.

    A release that corrects a class or a price may offer another product of the same hydraulics, or none.
    """
    menu, catalog, sites = study.menu, study.catalog, study.menu.first_site
    if codes.shape[1:] != menu.pipe.shape or (codes % _PER_ACTION > len(catalog.names)).any():
        raise InputError(f"{name} does not fit the network and catalogue. If they were edited, run pareto again.")
    matches = codes[:, sites, None] == _codes(study)[sites]
    for design, gene in np.argwhere(~matches.any(axis=2)):
        site, (action, number) = sites[gene], divmod(codes[design, sites[gene]], _PER_ACTION)
        is_beside = action == Action.PARALLEL
        bore_m, wall = (menu.twin_diameter_m, menu.twin_roughness) if is_beside else (menu.diameter_m, menu.roughness)
        is_alike = np.isclose(bore_m[site], catalog.diameter_m[number - 1]) & (number > 0)
        is_alike &= np.isnan(catalog.roughness[number - 1]) | (wall[site] == catalog.roughness[number - 1])
        matches[design, gene] = is_alike & ((menu.action[site] == Action.PARALLEL) == is_beside)
    return matches.argmax(axis=2).astype(GENOME), np.asarray(matches.any(axis=2).all(axis=1))


def member_design(study: Study, codes: Ints, folder: Path) -> tuple[Study, Design]:
    """Return a stored member. One whose classes do not hold is rated for no pressure, so that its verdict says so."""
    for rated in (study, study.unrated()):
        genomes, can_be_had = _decode(rated, codes[None], folder / _MEMBERS)
        if can_be_had[0]:
            return rated, Design(genomes[0])
    raise InputError(f"{folder / _MEMBERS} does not fit the catalogue. If that was edited, run pareto again.")


def _packed(**arrays: Any) -> bytes:
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays)
    return stream.getvalue()


def _load_arrays(path: Path, remedy: str) -> dict[str, Any]:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is missing or damaged. {remedy}") from None


def _copy_names(problem: Problem) -> dict[Path, str]:
    return {path: f"{INPUTS}/{number}_{path.name}" for number, path in enumerate(dict.fromkeys(problem.files()), 1)}


def _portable(study: Study) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the problem with its tables renamed into the folder, and the files to put there."""
    names = _copy_names(study.problem)
    text = json.dumps(study.problem.model_dump(exclude_unset=True), default=lambda path: names[path])
    return json.loads(text), {_MODEL: study.original.source, **{x: path.read_bytes() for path, x in names.items()}}


def stored_front(folder: FrontFolder, study: Study, genomes: Ints, summary: dict[str, Any]) -> dict[str, bytes]:
    """Return the files that `load_front` reads. The manifest is first, as it marks the others as ours."""
    manifest = {
        "version": FOLDER_VERSION,
        "network": study.original.name,
        "original": str(study.original.path or ""),
        "problem": folder.problem,
        **summary,
    }
    members = _packed(works=_encode(study, genomes))
    return {MANIFEST: json.dumps(manifest, indent=1).encode(), _MEMBERS: members, **folder.copies}


def load_front(folder: Path) -> tuple[Study, Ints, dict[str, Any]]:
    """Return a front's study, without instants; its members' codes; and its manifest."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        if manifest["version"] > FOLDER_VERSION:
            raise InputError(
                f"{folder} was made by a later release (version {manifest['version']}). Upgrade epanet_opt."
            )
        problem = Problem.model_validate(manifest["problem"], context={"folder": folder})
        path = folder / _MODEL
        study = prepare(parse_inp(path.read_bytes(), manifest["network"], path), problem)
        works = _load_arrays(folder / _MEMBERS, "Run pareto again.")["works"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is not a whole result folder of pareto: it needs {MANIFEST} and {INPUTS}/."
        ) from None
    return study, works, manifest


def _fingerprint(folder: FrontFolder, job: FrontJob) -> str:
    settings = json.dumps([folder.problem, check_objectives(job.objectives), job.algorithm, job.seed], sort_keys=True)
    return hashlib.sha256(b"\0".join([settings.encode(), *folder.copies.values()])).hexdigest()


def save_checkpoint(folder: FrontFolder, job: FrontJob, progress: Progress) -> None:
    """A checkpoint is only a safeguard, so the run goes on without one."""
    try:
        write_atomic(folder.checkpoint, _checkpoint(folder, job, progress))
    except InputError as refusal:
        if not folder.has_missed_checkpoint:
            _log.warning("%s The run goes on without this checkpoint.", refusal)
        folder.has_missed_checkpoint = True


def remove_checkpoint(folder: FrontFolder) -> tuple[str, ...]:
    """Return a warning if it stays."""
    try:
        if folder.checkpoint.exists():
            folder.checkpoint.unlink()
    except OSError as error:
        return (
            say(
                "Cannot remove {checkpoint}: {strerror}. Delete it, or the next run goes on from it.",
                checkpoint=folder.checkpoint,
                strerror=error.strerror,
            ),
        )
    return ()


def _checkpoint(folder: FrontFolder, job: FrontJob, progress: Progress) -> bytes:
    header = {
        "version": CHECKPOINT_VERSION,
        "fingerprint": _fingerprint(folder, job),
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
    return _packed(**arrays)


def load_checkpoint(folder: FrontFolder, job: FrontJob) -> Progress | None:
    path, remedy = folder.checkpoint, "Start again with --no-resume, or choose another folder."
    if not path.exists():
        return None
    arrays = _load_arrays(path, remedy)
    header = json.loads(str(arrays.get("header", "{}")))
    if header.get("version") != CHECKPOINT_VERSION or header["fingerprint"] != _fingerprint(folder, job):
        raise InputError(f"{path} belongs to an unfinished run with other inputs, settings or release. {remedy}")
    archive, population = (_stored_members(job.subproblem.study, arrays, x, path) for x in ("archive", "population"))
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


def _stored_members(study: Study, arrays: dict[str, Any], part: str, path: Path) -> Members:
    genomes, can_be_had = _decode(study, arrays[f"{part}_genomes"], path)
    if len(genomes) and not can_be_had.any():
        raise InputError(f"No design in {path} meets the pipes' classes. Delete it, to start afresh.")
    return Members(genomes, *(arrays[f"{part}_{x}"] for x in ("points", "violation", "explored")))[can_be_had]
