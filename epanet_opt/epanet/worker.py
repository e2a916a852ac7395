"""Runs EPANET's library in a process of its own, so that a crash in it cannot reach the caller.

This script imports only the standard library, to start at once. Each line of its input names a folder:
there it reads `job.json` and `model.inp`, and writes `results.bin` and `summary.json`. All values are in
the file's units. Node and link numbers count from zero, links in the order pipes, pumps, valves.

A long run is written one stretch at a time. The worker pauses after each, until the folder is named again.
"""

import contextlib
import ctypes
import json
import math
import operator
import os
import signal
import threading
import time
from array import array
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO

# Codes of EPANET's programming interface.
_NODE_COUNT, _LINK_COUNT, _CONTROL_COUNT = 0, 2, 5
_PUMP = 2
_HEAD = 10
_DIAMETER, _ROUGHNESS, _INITIAL_STATUS = 0, 2, 4
_FRESH_FLOWS = 10
_FLOW, _STATUS, _SETTING, _ENERGY, _SPEED_PATTERN, _STATE = 8, 11, 12, 13, 15, 16
_DURATION, _HYDRAULIC_STEP, _RULE_STEP = 0, 1, 7
_TRIALS, _ACCURACY, _DEMAND_MULTIPLIER, _UNBALANCED = 0, 1, 4, 14
_ITERATIONS, _RELATIVE_ERROR = 0, 1
_FIRST_ERROR = 100
_CLOSED = 2
_STEADY_PATTERN = b"~steady~"
SINGULAR = "Error 110"
TOO_MANY_STEPS = "time steps. Shorten the duration"
#: The value of the option Unbalanced that stands for STOP.
_STOP = -1
#: The lines that say that a job is finished, and that it has more stretches to give.
DONE, PAUSED = "epanet_opt: done", "epanet_opt: paused"

_MOST_TRIALS = 200
#: An accuracy that EPANET misses is not tried again in the same run, down to the first of these.
_ROUTINE_ACCURACY, _LOOSEST_ACCURACY = 1e-5, 1e-3
#: If this many steps in a row miss that too, rounding stands in the way, as with open valves that lose no head. Later
#: steps are then asked only for what those reached, and must show instead that their heads have stopped moving.
_MOST_MISSES = 2

#: With a larger relative flow change than this, only heads that have stopped moving show convergence.
_CONVERGED_ERROR = 1e-4
#: Further iterations that test the heads, in numbers that no short cycle divides.
_FURTHER_TRIALS = (2, 3, 5)


class RefusalError(Exception):
    pass


class Project:
    def __init__(self, library: Any) -> None:
        self._library = library
        self._handle = ctypes.c_void_p()
        library.EN_createproject(ctypes.byref(self._handle))

    def call(self, name: str, *given: Any) -> None:
        values = (ctypes.c_double(value) if isinstance(value, float) else value for value in given)
        code = getattr(self._library, f"EN_{name}")(self._handle, *values)
        if code >= _FIRST_ERROR:
            text = ctypes.create_string_buffer(256)
            self._library.EN_geterror(code, text, 255)
            raise RefusalError(text.value.decode("latin-1") or f"Error {code}")

    def get(self, name: str, kind: Any, *given: Any) -> Any:
        value = kind()
        self.call(name, *given, ctypes.byref(value))
        return value.value

    def values(self, what: str, code: int, count: int, indices: Sequence[int]) -> "array[float]":
        """Read a property of the nodes or links at some of EPANET's indices."""
        if 2 * len(indices) > count and hasattr(self._library, f"EN_get{what}values"):
            every = (ctypes.c_double * count)()
            self.call(f"get{what}values", code, every)
            found = array("d", bytes(every))
            return found if indices == range(1, count + 1) else array("d", [found[i - 1] for i in indices])
        read, value = getattr(self._library, f"EN_get{what}value"), ctypes.c_double()
        place, found = ctypes.byref(value), array("d")
        for index in indices:
            read(self._handle, index, code, place)
            found.append(value.value)
        return found

    def close(self) -> None:
        self._library.EN_close(self._handle)
        self._library.EN_deleteproject(self._handle)


class Simulation:
    def __init__(self, project: Project, job: dict[str, Any], results: BinaryIO) -> None:
        self._project, self._job, self._results = project, job, results
        project.call("open", b"model.inp", b"report.txt", b"")
        project.call("setstatusreport", 0)
        self._n_nodes = project.get("getcount", ctypes.c_int, _NODE_COUNT)
        self._n_links = project.get("getcount", ctypes.c_int, _LINK_COUNT)
        if [self._n_nodes, self._n_links] != job["counts"]:
            raise RefusalError(f"it finds {self._n_nodes} nodes and {self._n_links} links, which is not what we read")
        every = range(1, self._n_links + 1)
        kinds = {i: project.get("getlinktype", ctypes.c_int, i) for i in every}
        ordered = sorted(every, key=lambda i: (kinds[i] >= _PUMP) + (kinds[i] > _PUMP))
        self._links: Sequence[int] = every if ordered == list(every) else ordered
        self._devices = [i for i in ordered if kinds[i] >= _PUMP]
        self._pumps = [i for i in ordered if kinds[i] == _PUMP]
        self._accuracy, self._misses, self._has_pattern = job["accuracy"], 0, False
        if self._accuracy:
            project.call("setoption", _TRIALS, float(_MOST_TRIALS))
        project.call("setoption", _UNBALANCED, 0.0)
        self._trials = project.get("getoption", ctypes.c_double, _TRIALS)
        project.call("openH")

    def resize(self, sizes: list[tuple[int, float, float, bool | None]]) -> None:
        """Set pipes' diameters and roughness, and open or close those that the design lays or leaves out."""
        for pipe, diameter, roughness, is_open in sizes:
            self._project.call("setlinkvalue", self._links[pipe], _DIAMETER, diameter)
            self._project.call("setlinkvalue", self._links[pipe], _ROUGHNESS, roughness)
            if is_open is not None:
                self._project.call("setlinkvalue", self._links[pipe], _INITIAL_STATUS, float(is_open))

    def run(self, task: dict[str, Any]) -> list[dict[str, Any]]:
        """Run the clock. Return what is known of each step that was written, besides its values."""
        steps: list[dict[str, Any]] = []
        for now_s, is_wanted in self._clock(task["time_s"]):
            if now_s == task["time_s"]:
                self._set_up(task)
                self._change(task)
            if step := self._step(now_s, is_wanted):
                steps.append(step)
                if step["unsolved"]:
                    break
            if len(steps) > self._job["most_steps"]:
                raise RefusalError(f"it takes over {self._job['most_steps']} {TOO_MANY_STEPS}")
            if now_s == task["time_s"] and task["try_rules"]:
                steps[-1]["ruled"] = self._switched_by_rules(now_s)
                break
        return steps

    def run_in_stretches(self) -> Iterator[list[dict[str, Any]]]:
        """Run the whole clock, and yield the steps of each stretch. It ends early if they are too many."""
        stretch_s = self._job["stretch_s"]
        steps: list[dict[str, Any]] = []
        until_s = stretch_s
        for now_s, _ in self._clock(None):
            step = self._step(now_s, True)
            assert step is not None
            steps.append(step)
            if step["unsolved"] or len(steps) > self._job["most_steps"]:
                break
            if now_s >= until_s:
                yield steps
                steps = []
                until_s = (now_s // stretch_s + 1) * stretch_s
        if steps:
            yield steps

    def run_in_turn(self, tasks: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
        """Run the clock once, and solve cases that differ only in `_change`, for as long as they converge."""
        time_s, steps = tasks[0]["time_s"], []
        for now_s, is_wanted in self._clock(time_s):
            if is_wanted:
                break
            if unsolved := self._step(now_s, is_wanted):
                return [unsolved]
        self._set_up(tasks[0])
        as_reached = self._accuracy, self._misses
        for task in tasks:
            if time_s == 0:  # From fresh flows, the result is that of a file of its own.
                self._project.call("initH", _FRESH_FLOWS)
            self._accuracy, self._misses = as_reached
            undoing, step = self._change(task), self._step(time_s, True)
            assert step is not None
            steps.append(step)
            if step["error"] > _LOOSEST_ACCURACY and time_s:
                break
            for call in reversed(undoing):
                self._project.call(*call)
        return steps

    def _clock(self, stop_s: int | None) -> Iterator[tuple[int, bool]]:
        """Yield each time that is to be solved, and whether its results are wanted."""
        project, now_s = self._project, 0
        step_s = project.get("gettimeparam", ctypes.c_long, _HYDRAULIC_STEP)
        if stop_s is not None:
            project.call("settimeparam", _DURATION, ctypes.c_long(stop_s))
        project.call("initH", _FRESH_FLOWS)
        while True:
            yield now_s, stop_s in (None, now_s)
            if stop_s is not None and 0 < stop_s - now_s < step_s:
                project.call("settimeparam", _HYDRAULIC_STEP, ctypes.c_long(stop_s - now_s))
            if (advance_s := project.get("nextH", ctypes.c_long)) == 0:
                return
            now_s += advance_s

    def _step(self, now_s: int, is_wanted: bool) -> dict[str, Any] | None:
        """Solve the present instant. Write it if it is wanted, or if it cannot be solved."""
        step: dict[str, Any] = {"time_s": now_s, "ruled": [], "unsolved": False}
        try:
            error = self._solve()
        except RefusalError as refusal:
            if not (self._job["keep_unsolved"] and SINGULAR in str(refusal)):
                raise
            self._write()
            return step | {
                "error": 1.0,
                "moving": [(node, math.inf) for node in range(self._n_nodes)],
                "unsolved": True,
            }
        if not is_wanted:
            return None
        is_doubtful = error > (_ROUTINE_ACCURACY if self._misses >= _MOST_MISSES else _CONVERGED_ERROR)
        moving = self._moving_heads(error) if self._accuracy and is_doubtful else []
        self._write()
        return step | {"error": error, "moving": moving}

    def _heads(self) -> "array[float]":
        return self._project.values("node", _HEAD, self._n_nodes, range(1, self._n_nodes + 1))

    def _moving_heads(self, error: float) -> list[tuple[int, float]]:
        """Return the nodes whose heads further iterations still move, and by how much.

        Where nothing flows, or open valves lose no head, rounding alone keeps the relative flow change high.
        """
        first, moving, settled = self._heads(), dict[int, float](), self._job["settled_head"]
        for trials in _FURTHER_TRIALS[: 1 if self._misses > _MOST_MISSES and error <= _LOOSEST_ACCURACY else None]:
            self._project.call("setoption", _TRIALS, float(trials))
            self._project.get("runH", ctypes.c_long)
            moves = list(map(abs, map(operator.sub, first, self._heads())))
            if not max(moves) <= settled or math.isnan(sum(moves)):
                found = ((i, math.inf if math.isnan(x) else x) for i, x in enumerate(moves) if not x <= settled)
                moving |= {i: max(moving.get(i, 0.0), move) for i, move in found}
        self._project.call("setoption", _TRIALS, self._trials)
        return sorted(moving.items())

    def _switched_by_rules(self, now_s: int) -> list[int]:
        """Let one rule step pass, and return the links whose status or setting that changes."""
        project = self._project

        def switches() -> list[tuple[float, float]]:
            return list(zip(*(project.values("link", x, self._n_links, self._links) for x in (_STATUS, _SETTING))))

        before, step_s = switches(), project.get("gettimeparam", ctypes.c_long, _RULE_STEP)
        project.call("settimeparam", _DURATION, ctypes.c_long(now_s + step_s))
        project.call("settimeparam", _HYDRAULIC_STEP, ctypes.c_long(step_s))
        project.get("nextH", ctypes.c_long)
        return [link for link, (a, b) in enumerate(zip(before, switches())) if a != b]

    def _solve(self) -> float:
        """Solve the present instant as tightly as EPANET can. A status that never settles counts as an error of 1."""
        project, accuracy = self._project, self._accuracy
        while True:
            if accuracy:
                project.call("setoption", _ACCURACY, float(accuracy))
            project.get("runH", ctypes.c_long)
            error: float = project.get("getstatistic", ctypes.c_double, _RELATIVE_ERROR)
            if project.get("getstatistic", ctypes.c_double, _ITERATIONS) <= self._trials:
                self._note_accuracy(accuracy)
                return error
            if not accuracy or accuracy > _LOOSEST_ACCURACY / 2:
                return 1.0
            accuracy *= 10
            self._accuracy = max(self._accuracy, min(accuracy, _ROUTINE_ACCURACY))

    def _note_accuracy(self, reached: float | None) -> None:
        if reached:
            self._misses = self._misses + 1 if reached > 2 * _ROUTINE_ACCURACY else 0
            self._accuracy = reached if self._misses >= _MOST_MISSES else self._accuracy

    def _set_up(self, task: dict[str, Any]) -> None:
        """Apply the part of a loading case that cannot be undone to the instant about to be solved."""
        for node in range(self._job["junctions"] * (task["multiplier"] != 1)):
            self._scale_demands(node, task["multiplier"])
        for link, is_setting, value in task["orders"]:
            self._take_over(self._links[link])
            self._project.call("setlinkvalue", self._links[link], _SETTING if is_setting else _STATUS, float(value))

    def _change(self, task: dict[str, Any]) -> list[tuple[Any, ...]]:
        """Apply the rest: demands, and outages of pipes that nothing switches. Return the calls that undo it."""
        project = self._project
        multiplier = project.get("getoption", ctypes.c_double, _DEMAND_MULTIPLIER)
        undoing = [call for node, _ in task["demands"] for call in self._scale_demands(node, 0.0)]
        for node, flow in [*task["demands"], *task["extra"]]:
            if not self._has_pattern:
                project.call("addpattern", _STEADY_PATTERN)
                self._has_pattern = True
            project.call("adddemand", node + 1, flow / multiplier, _STEADY_PATTERN, b"")
            undoing.append(("setbasedemand", node + 1, project.get("getnumdemands", ctypes.c_int, node + 1), 0.0))
        for link in (self._links[pipe] for pipe in task["closed"]):
            if project.get("getlinkvalue", ctypes.c_double, link, _STATE) != _CLOSED:
                project.call("setlinkvalue", link, _STATUS, 0.0)
                undoing.append(("setlinkvalue", link, _STATUS, 1.0))
        return undoing

    def _scale_demands(self, node: int, factor: float) -> list[tuple[Any, ...]]:
        project, undoing = self._project, []
        for category in range(1, project.get("getnumdemands", ctypes.c_int, node + 1) + 1):
            base = project.get("getbasedemand", ctypes.c_double, node + 1, category)
            project.call("setbasedemand", node + 1, category, base * factor)
            undoing.append(("setbasedemand", node + 1, category, base))
        return undoing

    def _take_over(self, link: int) -> None:
        """Each solve applies speed patterns and controls afresh, which would undo what a case orders."""
        if link in self._pumps:
            self._project.call("setlinkvalue", link, _SPEED_PATTERN, 0.0)
        for control in range(self._project.get("getcount", ctypes.c_int, _CONTROL_COUNT), 0, -1):
            parts: tuple[Any, ...] = (
                ctypes.c_int(),
                ctypes.c_int(),
                ctypes.c_double(),
                ctypes.c_int(),
                ctypes.c_double(),
            )
            self._project.call("getcontrol", control, *(ctypes.byref(part) for part in parts))
            if parts[1].value == link:
                self._project.call("deletecontrol", control)

    def _write(self) -> None:
        project = self._project
        self._heads().tofile(self._results)
        for code, links in (
            (_FLOW, self._links),
            (_STATE, self._links),
            (_SETTING, self._devices),
            (_ENERGY, self._pumps),
        ):
            project.values("link", code, self._n_links, links).tofile(self._results)


def _perform(library: Any, job: dict[str, Any], task: dict[str, Any], results: BinaryIO) -> list[list[dict[str, Any]]]:
    """Run a task for each design, which is given as its differences from the one before."""
    leaves_traces = task["multiplier"] != 1 or any(
        task[key] for key in ("time_s", "demands", "extra", "closed", "orders", "try_rules")
    )
    sizes: dict[int, Any] = {}
    project, simulation, steps = None, None, []
    try:
        for changes in job["designs"]:
            sizes.update((change[0], change) for change in changes)
            if simulation is None or leaves_traces:
                if project:
                    project.close()
                project = Project(library)
                simulation, changes = Simulation(project, job, results), list(sizes.values())
            simulation.resize(changes)
            steps.append(simulation.run(task))
    finally:
        if project:
            project.close()
    return steps


def _perform_all(library: Any, job: dict[str, Any], results: BinaryIO) -> Iterator[list[dict[str, Any]]]:
    """Opening a file takes several times as long as solving it, so tasks in turn share one opening."""

    def shared(task: dict[str, Any]) -> Any:
        return task["in_turn"] and (task["time_s"], task["multiplier"], task["orders"])

    for in_turn, tasks in ((key, list(group)) for key, group in groupby(job["tasks"], shared)):
        while tasks and in_turn:
            with contextlib.closing(Project(library)) as project:
                steps = Simulation(project, job, results).run_in_turn(tasks)
            del tasks[: len(steps)]
            yield steps
        for task in tasks:
            yield from _perform(library, job, task, results)


def _only_read(library: Any) -> None:
    """On a large network this takes a small part of the time of a solve, most of which goes on ordering the matrix."""
    with contextlib.closing(Project(library)) as project:
        project.call("open", b"model.inp", b"report.txt", b"")


def _find_halt(library: Any) -> list[dict[str, Any]]:
    """Run the file with its own options. Return the step at which EPANET halts, if there is one."""
    with contextlib.closing(Project(library)) as project:
        project.call("open", b"model.inp", b"report.txt", b"")
        if project.get("getoption", ctypes.c_double, _UNBALANCED) != _STOP:
            return []
        accuracy = project.get("getoption", ctypes.c_double, _ACCURACY)
        trials = project.get("getoption", ctypes.c_double, _TRIALS)
        project.call("setstatusreport", 0)
        project.call("openH")
        project.call("initH", _FRESH_FLOWS)
        while True:
            now_s = project.get("runH", ctypes.c_long)
            if project.get("getstatistic", ctypes.c_double, _RELATIVE_ERROR) > accuracy:
                return [{"time_s": now_s, "trials": int(trials)}]
            if project.get("nextH", ctypes.c_long) == 0:
                return []


def _listen(jobs: BinaryIO, folders: "SimpleQueue[Path]") -> None:
    """Pass on each job's folder. Only the parent holds our input open, so its end is the parent's."""
    folder = None
    for line in jobs:
        folders.put(folder := Path(json.loads(line)))
    with contextlib.suppress(OSError):
        for path in folder.iterdir() if folder else ():
            path.unlink()
    os._exit(1)


def _do_job() -> Iterator[None]:
    """Do the job in the present folder. It yields at each pause."""
    job = json.loads(Path("job.json").read_text(encoding="utf-8"))
    library = getattr(ctypes, "WinDLL", ctypes.CDLL)(job["library"])
    summary: dict[str, Any] = {"tasks": []}
    began = time.perf_counter()
    with Path("results.bin").open("wb") as results:
        try:
            if "stretch_s" in job:
                yield from _run_on(library, job, results)
            elif "find_halt" in job:
                summary["tasks"] = [_find_halt(library)]
            elif job["tasks"]:
                summary["tasks"] = list(_perform_all(library, job, results))
            else:
                _only_read(library)
        except RefusalError as refusal:
            summary["refusal"] = str(refusal)
    _write_summary(summary | {"seconds": time.perf_counter() - began})


def _run_on(library: Any, job: dict[str, Any], results: BinaryIO) -> Iterator[None]:
    """Write each stretch of a long run over the one before, and yield while the caller reads it."""
    with contextlib.closing(Project(library)) as project:
        for steps in Simulation(project, job, results).run_in_stretches():
            results.flush()
            _write_summary({"tasks": [steps]})
            yield
            results.seek(0)
            results.truncate()


def _write_summary(summary: dict[str, Any]) -> None:
    Path("summary.json").write_text(json.dumps(summary), encoding="utf-8")


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The caller decides what Ctrl-C means.
    folders: SimpleQueue[Path] = SimpleQueue()
    # On Windows, loading a library can hang while another thread waits on the standard input.
    jobs = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_listen, args=[jobs, folders], daemon=True).start()
    while True:
        with contextlib.chdir(folders.get()):
            for _ in _do_job():
                print(PAUSED, flush=True)
                folders.get()
        print(DONE, flush=True)


if __name__ == "__main__":
    main()
