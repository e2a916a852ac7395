"""Calling the worker, in a temporary folder and another process."""

import json
import logging
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet.engines import engine_input
from epanet_opt.epanet.libraries import Engine
from epanet_opt.epanet.pool import do_job
from epanet_opt.epanet.worker import SINGULAR
from epanet_opt.errors import EngineError
from epanet_opt.network import Network

_SAFE_ACCURACY = 1e-5


Steps = list[dict[str, Any]]


def perform(job: dict[str, Any], network: Network, engine: Engine) -> tuple[Steps, Floats]:
    """Return what the worker says of each step, and all their values.

    Long runs outlive temporary folders, so if the usual place fails the next is tried.
    """
    for place in (None, os.path.expanduser("~"), "."):  # noqa: PTH111
        try:
            # The worker names its files relative to this folder: EPANET cannot open every path that Python can.
            with tempfile.TemporaryDirectory(prefix="epanet_opt_", dir=place, ignore_cleanup_errors=True) as name:
                folder = Path(name).resolve()
                return _call_with_retries(folder, job, network, engine), np.fromfile(folder / "results.bin")
        except OSError as error:
            failure = error
    raise EngineError(f"EPANET cannot be run: {failure}. Set TMPDIR or TEMP to a folder that can be written in.")


def _call_with_retries(
    folder: Path, job: dict[str, Any], network: Network, engine: Engine, bare: bool = False
) -> Steps:
    (folder / "model.inp").write_bytes(engine_input(network, engine, bare))
    try:
        return _call_worker(folder, job, f"EPANET {engine}", network.name)
    except EngineError as error:
        if is_input_error(error) and not bare:  # The fault may lie in the map or the water quality.
            steps = _call_with_retries(folder, job, network, engine, bare=True)
            _warn_once(f"Warning: {error} Its hydraulic sections are sound, and were run without the rest.")
            return steps
        if SINGULAR in str(error) and (job["accuracy"] or 1) < _SAFE_ACCURACY:
            # Pressed too hard, EPANET can iterate itself into a singular matrix.
            return _call_with_retries(folder, job | {"accuracy": _SAFE_ACCURACY}, network, engine, bare)
        raise


def is_input_error(error: EngineError) -> bool:
    """Whether EPANET objects to the file, rather than failing to solve it."""
    return re.search(r"Error 2\d\d", str(error)) is not None


@cache
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning(text)


def _call_worker(folder: Path, job: dict[str, Any], who: str, name: str) -> Steps:
    (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
    if crash := do_job(folder, job["library"]):
        raise EngineError(f"{who} crashed on {name} {crash}")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if "refusal" in summary:
        report = folder / "report.txt"
        lines = report.read_text(encoding="latin-1").splitlines() if report.exists() else []
        detail = [f"{line} {after}" if line.endswith(":") else line for line, after in zip(lines, [*lines[1:], ""])]
        causes = [" ".join(line.split()) for line in detail if "Error" in line][:3]
        raise EngineError(f"{who} cannot run {name}: {'; '.join(causes) or summary['refusal']}.")
    return [step for task in summary["tasks"] for step in task]
