"""Where independent tasks run: on this machine's cores, or on a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeVar

from epanet_opt.clock import current_clock
from epanet_opt.errors import InputError
from epanet_opt.hydraulics.batches import available_cores

_Result = TypeVar("_Result", covariant=True)
_Value = TypeVar("_Value")
_CONNECT_S = 10
_local = threading.local()


class Pending(Protocol[_Result]):
    def result(self, timeout: float | None = None) -> _Result: ...

    def done(self) -> bool: ...


@dataclass(frozen=True)
class Executor:
    """Tasks are pure functions of their arguments, so it does not matter where, or how often, one runs."""

    submit: Callable[..., Pending[Any]]
    workers: int
    #: Whether the workers are threads of this process, and so share its clock.
    is_local: bool = True


@contextmanager
def open_executor(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"jobs is {jobs}. Give a number from 1 to 1024.")
    if scheduler is not None:
        with _connect(scheduler) as client:
            workers = max(sum(client.nthreads().values()), 1)
            yield Executor(lambda function, *given: client.submit(function, *given, pure=False), workers, False)
        return
    # Threads suffice: the kernel, the annealing and HiGHS all run without the GIL.
    pool = ThreadPoolExecutor(jobs or available_cores(), initializer=current_clock().join)
    try:
        yield Executor(pool.submit, jobs or available_cores())
    finally:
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
        self._call = cache(partial(function, *given))

    def result(self, timeout: float | None = None) -> _Value:
        return self._call()

    def done(self) -> bool:
        return False


#: Runs each task in the calling thread when its result is wanted: for work that is itself a task.
INLINE = Executor(_Deferred, 1)
