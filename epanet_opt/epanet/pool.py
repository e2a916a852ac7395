"""Workers that wait between jobs, since starting one takes far longer than solving a small model."""

import atexit
import contextlib
import json
import os
import subprocess
import threading
from collections import defaultdict
from collections.abc import Generator
from pathlib import Path
from queue import Empty, SimpleQueue

from epanet_opt.clock import give_up_if_overdue
from epanet_opt.epanet.interpreter import find_interpreter
from epanet_opt.epanet.worker import DONE, PAUSED

_SCRIPT = Path(__file__).with_name("worker.py")

#: While it waits for a worker, a thread looks at the clock this often.
_SLICE_S = 0.05


class CrashError(Exception):
    """A worker died. The message has its status and its last words."""


class _Worker:
    def __init__(self) -> None:
        # In a session of its own, because Ctrl-C is ours alone to act on.
        self.process = subprocess.Popen(
            [find_interpreter(), "-I", "-S", str(_SCRIPT)],
            bufsize=0,
            cwd=_SCRIPT.parent,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
        # No platform can wait on a pipe for a limited time in the same way, so a thread passes the lines on.
        self._lines: SimpleQueue[str | None] = SimpleQueue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.process.stdout
        for line in self.process.stdout:
            self._lines.put(line.decode(errors="replace").strip())
        self._lines.put(None)

    def ask(self, folder: Path) -> str:
        """Name a job's folder, and return the last line that the worker prints before it pauses, ends or dies."""
        assert self.process.stdin
        self.process.stdin.write(json.dumps(str(folder)).encode() + b"\n")
        said = ""
        while not said.endswith((DONE, PAUSED)):
            give_up_if_overdue()
            with contextlib.suppress(Empty):
                if (line := self._lines.get(timeout=_SLICE_S)) is None:
                    break
                said = line
        return said

    def end(self) -> None:
        with contextlib.suppress(OSError), self.process:
            self.process.kill()
            self._reader.join(timeout=1)


#: By our process, as a forked one must not use its parent's; and by library, as the engines' symbols are alike.
_idle: defaultdict[tuple[int, str], list[_Worker]] = defaultdict(list)


def do_job(folder: Path, library: str) -> Generator[None, None, None]:
    """Have a worker do the job in a folder, and yield each time that it pauses. Closing this ends the job."""
    give_up_if_overdue()
    idle = _idle[os.getpid(), library]
    worker = _take(idle)
    try:
        while (said := worker.ask(folder)).endswith(PAUSED):
            yield
    except BaseException:
        worker.end()
        raise
    if said.endswith(DONE):
        idle.append(worker)
        return
    status = worker.process.wait()
    worker.end()
    raise CrashError(f"(status {status}). {said}".strip())


def _take(idle: list[_Worker]) -> _Worker:
    with contextlib.suppress(IndexError):
        while (worker := idle.pop()).process.poll() is not None:
            worker.end()
        return worker
    return _Worker()


@atexit.register
def _end_all() -> None:
    for (process, _), workers in _idle.items():
        for worker in workers if process == os.getpid() else ():
            worker.end()
