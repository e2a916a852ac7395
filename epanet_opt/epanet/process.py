"""Calling the worker, in a temporary folder and another process."""

import contextlib
import json
import logging
import os
import re
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet.engines import engine_input
from epanet_opt.epanet.libraries import Engine
from epanet_opt.epanet.pool import CrashError, do_job
from epanet_opt.epanet.worker import SINGULAR
from epanet_opt.errors import EngineError
from epanet_opt.network import Network

_SAFE_ACCURACY = 1e-5


@dataclass(frozen=True, eq=False)
class Answer:
    """What the worker says of each step, all their values, and how long it took over them."""

    steps: list[dict[str, Any]]
    values: Floats
    seconds: float


def perform(job: dict[str, Any], network: Network, engine: Engine) -> Answer:
    """Have a job done, and return its answer."""
    with _folder_with(engine_input(network, engine)) as folder:
        return _call_with_retries(folder, job, network, engine)


def perform_in_stretches(job: dict[str, Any], network: Network, engine: Engine) -> Generator[Answer, None, None]:
    """Yield the answer for each stretch of a long run. Closing this ends the run."""
    with _folder_with(engine_input(network, engine, bare=True)) as folder:
        yield from _answers(folder, job, engine, network.name)


@contextlib.contextmanager
def _folder_with(model: bytes) -> Iterator[Path]:
    """Yield a temporary folder that holds the model.

    The worker names its files relative to this folder, because EPANET cannot open every path that Python can.
    Long runs outlive temporary folders, so if the usual place fails the next is tried.
    """
    try:
        with contextlib.ExitStack() as stack:
            *others, last = None, os.path.expanduser("~"), "."  # noqa: PTH111
            for place in others:
                with contextlib.suppress(OSError):
                    folder = _new_folder(stack, place, model)
                    break
            else:
                folder = _new_folder(stack, last, model)
            yield folder
    except OSError as error:
        raise EngineError(
            f"EPANET cannot be run: {error}. Set TMPDIR or TEMP to a folder that can be written in."
        ) from error


def _new_folder(stack: contextlib.ExitStack, place: str | None, model: bytes) -> Path:
    temporary = tempfile.TemporaryDirectory(prefix="epanet_opt_", dir=place, ignore_cleanup_errors=True)
    folder = Path(stack.enter_context(temporary)).resolve()
    (folder / "model.inp").write_bytes(model)
    return folder


def _call_with_retries(
    folder: Path, job: dict[str, Any], network: Network, engine: Engine, bare: bool = False
) -> Answer:
    try:
        (answer,) = _answers(folder, job, engine, network.name)
    except EngineError as error:
        if is_input_error(error) and not bare:  # The fault may lie in the map or the water quality.
            (folder / "model.inp").write_bytes(engine_input(network, engine, bare=True))
            answer = _call_with_retries(folder, job, network, engine, bare=True)
            _warn_once(f"Warning: {error} Its hydraulic sections are sound, and were run without the rest.")
            return answer
        if SINGULAR in str(error) and (job["accuracy"] or 1) < _SAFE_ACCURACY:
            # Pressed too hard, EPANET can iterate itself into a singular matrix.
            return _call_with_retries(folder, job | {"accuracy": _SAFE_ACCURACY}, network, engine, bare)
        raise
    return answer


def is_input_error(error: EngineError) -> bool:
    """Whether EPANET objects to the file, rather than failing to solve it."""
    return re.search(r"Error 2\d\d", str(error)) is not None


@cache
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning(text)


def _answers(folder: Path, job: dict[str, Any], engine: Engine, name: str) -> Iterator[Answer]:
    """Yield the worker's answer at each pause, and at the end."""
    (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
    try:
        with contextlib.closing(do_job(folder, job["library"])) as pauses:
            for _ in pauses:
                yield _read_answer(folder, engine, name)
    except CrashError as crash:
        raise EngineError(f"EPANET {engine} crashed on {name} {crash}") from None
    yield _read_answer(folder, engine, name)


def _read_answer(folder: Path, engine: Engine, name: str) -> Answer:
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if "refusal" in summary:
        report = folder / "report.txt"
        lines = report.read_text(encoding="latin-1").splitlines() if report.exists() else []
        detail = [f"{line} {after}" if line.endswith(":") else line for line, after in zip(lines, [*lines[1:], ""])]
        causes = [" ".join(line.split()) for line in detail if "Error" in line][:3]
        raise EngineError(f"EPANET {engine} cannot run {name}: {'; '.join(causes) or summary['refusal']}.")
    steps = [step for task in summary["tasks"] for step in task]
    return Answer(steps, np.fromfile(folder / "results.bin"), summary.get("seconds", 0.0))
