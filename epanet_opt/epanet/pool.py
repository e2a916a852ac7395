"""Workers that wait between jobs, since starting one takes far longer than solving a small model."""

import atexit
import contextlib
import json
import os
import subprocess
from collections import defaultdict
from collections.abc import Generator
from pathlib import Path

from epanet_opt.epanet.interpreter import find_interpreter
from epanet_opt.epanet.worker import DONE, PAUSED

_SCRIPT = Path(__file__).with_name("worker.py")

#: By our process, as a forked one must not use its parent's; and by library, as the engines' symbols are alike.
_idle: defaultdict[tuple[int, str], list[subprocess.Popen[bytes]]] = defaultdict(list)


class CrashError(Exception):
    """A worker died. The message has its status and its last words."""


def do_job(folder: Path, library: str) -> Generator[None, None, None]:
    """Have a worker do the job in a folder, and yield each time that it pauses. Closing this ends the job."""
    idle = _idle[os.getpid(), library]
    worker = _take(idle)
    try:
        while (said := _ask(worker, folder)).endswith(PAUSED):
            yield
    except BaseException:
        _end(worker)
        raise
    if said.endswith(DONE):
        idle.append(worker)
        return
    status = worker.wait()
    _end(worker)
    raise CrashError(f"(status {status}). {said}".strip())


def _take(idle: list[subprocess.Popen[bytes]]) -> subprocess.Popen[bytes]:
    with contextlib.suppress(IndexError):
        while (worker := idle.pop()).poll() is not None:
            _end(worker)
        return worker
    # In a session of its own, because Ctrl-C is ours alone to act on.
    return subprocess.Popen(
        [find_interpreter(), "-I", "-S", str(_SCRIPT)],
        cwd=_SCRIPT.parent,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
    )


def _ask(worker: subprocess.Popen[bytes], folder: Path) -> str:
    """Return the last line that the worker prints for a job."""
    assert worker.stdin
    assert worker.stdout
    worker.stdin.write(json.dumps(str(folder)).encode() + b"\n")
    worker.stdin.flush()
    said = ""
    while not said.endswith((DONE, PAUSED)) and (line := worker.stdout.readline()):
        said = line.decode(errors="replace").strip()
    return said


def _end(worker: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), worker:
        worker.kill()


@atexit.register
def _end_all() -> None:
    for (process, _), workers in _idle.items():
        for worker in workers if process == os.getpid() else ():
            _end(worker)
