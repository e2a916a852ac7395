"""Where independent tasks run: on this machine's cores, or on a Dask cluster."""

import contextlib
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures import TimeoutError as FutureTimeout
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

from epanet_opt.errors import InputError
from epanet_opt.hydraulics.batches import available_cores
from epanet_opt.search.allowance import stop_on

_Result = TypeVar("_Result", covariant=True)
_Value = TypeVar("_Value")
_CONNECT_S, _HANDING_IN_S = 10, 2.0
_local = threading.local()


class Pending(Protocol[_Result]):
    def result(self, timeout: float | None = None) -> _Result: ...

    def done(self) -> bool: ...


@dataclass(frozen=True)
class Executor:
    """Tasks are pure functions of their arguments, so it does not matter where, or how often, one runs."""

    submit: Callable[..., Pending[Any]]
    workers: int
    #: Makes every budget in the workers run out; None where they cannot be reached.
    stop: Callable[[], None] | None = None

    def cut_short(self, running: Iterable[Pending[_Value]]) -> list[_Value]:
        """After Ctrl-C: end the tasks, and return the results of those that hand in their best within a moment."""
        if self.stop is None:
            return []
        self.stop()
        deadline, results = time.time() + _HANDING_IN_S, []
        for pending in running:
            with contextlib.suppress(FutureTimeout):
                results.append(pending.result(timeout=max(deadline - time.time(), 0)))
        return results


def wait_for(pending: Pending[_Value]) -> _Value:
    """Return a task's result. Waiting in slices lets Ctrl-C through on Windows."""
    while True:
        try:
            return pending.result(timeout=0.25)
        except FutureTimeout:
            if pending.done():
                return pending.result()


def bring_forward_first_done(running: deque[tuple[Any, Pending[_Value]]]) -> None:
    """Wait until any of some tasks, each with its pending result, is done; and make that one the first."""
    while len(running) > 1 and not running[0][1].done():
        running.rotate()
        time.sleep(0.002)


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"jobs is {jobs}. Give a number from 1 to 1024.")
    if scheduler is not None:
        with _connect(scheduler) as client:
            workers = max(sum(client.nthreads().values()), 1)
            yield Executor(lambda function, *given: client.submit(function, *given, pure=False), workers)
        return
    # Threads suffice: the kernel, the annealing and HiGHS all run without the GIL.
    stop = threading.Event()
    pool = ThreadPoolExecutor(jobs or available_cores(), initializer=stop_on, initargs=(stop,))
    try:
        yield Executor(pool.submit, jobs or available_cores(), stop.set)
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'dask[distributed]'") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    try:
        client.wait_for_workers(1, timeout=6 * _CONNECT_S)
    except TimeoutError:
        client.close()
        raise InputError(
            f"The Dask scheduler at {address} has no workers. Start one with: dask worker {address}"
        ) from None
    return client


@dataclass(frozen=True)
class PerWorker(Generic[_Value]):
    """Something costly that tasks need, such as a solver. Each worker thread builds it once, from `source`."""

    build: Callable[[Any], _Value]
    source: Any
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def get(self) -> _Value:
        if getattr(_local, "key", None) != self.key:
            _local.value, _local.key = self.build(self.source), self.key
        value: _Value = _local.value
        return value


class _Deferred(Generic[_Value]):
    def __init__(self, function: Callable[..., _Value], *given: Any) -> None:
        self._call = partial(function, *given)

    def result(self, timeout: float | None = None) -> _Value:
        return self._call()

    def done(self) -> bool:
        return False


#: Runs each task in the calling thread when its result is wanted: for work that is itself a task.
INLINE = Executor(_Deferred, 1)
