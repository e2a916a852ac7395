"""The clock of a command: its time limit, and Ctrl-C.

To a search, Ctrl-C looks like the end of its time: every allowance runs out, and it hands in its best. A step that
cannot hand anything in, such as a run of EPANET, is given up when it is overdue. Only `unless_overdue` catches that.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType, TracebackType

from epanet_opt.errors import InputError
from epanet_opt.hydraulics.jit import is_compiling, seconds_compiling

#: A last step that is quick may overrun a time limit by this.
GRACE_S = 0.7
#: Any step is given up once the time limit is overrun by that and this share of itself, if there is an answer.
_OVERRUN_SHARE = 0.05
#: After Ctrl-C, the searches and the last checks have this long.
_AFTER_INTERRUPT_S = 3.0
#: If nothing holds yet, they have this share of the time that has passed, so that a long search is not lost for want
#: of one verdict.
_PATIENCE_SHARE = 0.25


class Overdue(BaseException):
    """A step is given up. Like KeyboardInterrupt this is no error, and passes the handlers of errors."""


class NothingJudged(Overdue, KeyboardInterrupt):
    """A search was given up before its first verdict. If it was the command's only one, that was by Ctrl-C."""


class _Thread(threading.local):
    clock: "Clock | None" = None
    #: Whether the command can do without the step that the thread is in.
    may_give_up = False


_thread = _Thread()


def now() -> float:
    """Return the time in seconds. It stands still while Numba compiles, which happens once on a computer."""
    return time.time() - seconds_compiling()


def on_the_wall(moment: float) -> float:
    """Return a moment by the wall clock, which means the same in every process."""
    return moment + seconds_compiling()


class Clock:
    """Use it in a `with` around a whole command."""

    def __init__(self, limit_s: float | None = None) -> None:
        if limit_s is not None and not 0 < limit_s < math.inf:
            raise InputError(f"The time limit is {limit_s}. It must be above zero.")
        self.began = now()
        self.limit_s = limit_s or math.inf
        #: Whether the command would have something to return if it stopped now.
        self.has_answer = False
        self._interrupted_at: float | None = None
        self._has_ended = False
        self._handles_signal = False

    def __enter__(self) -> "Clock":
        self._outer = _thread.clock, _thread.may_give_up
        _thread.clock = self
        _thread.may_give_up = False
        is_main_thread = threading.current_thread() is threading.main_thread()
        # A program that has a handler of its own keeps it.
        if is_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._on_signal)
            self._handles_signal = True
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._has_ended = True
        _thread.clock, _thread.may_give_up = self._outer
        if self._handles_signal:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def join(self) -> None:
        """Make the calling thread one of this command's workers."""
        _thread.clock = self
        _thread.may_give_up = True

    @property
    def deadline(self) -> float:
        return self.began + self.limit_s

    @property
    def seconds(self) -> float:
        """How long the command has run."""
        return now() - self.began

    @property
    def is_interrupted(self) -> bool:
        return self._interrupted_at is not None

    @property
    def is_stopped(self) -> bool:
        """Whether every search must end now."""
        return self.is_interrupted or self._has_ended

    @property
    def is_overdue(self) -> bool:
        if self._has_ended:
            return True
        if self.has_answer and now() > self.deadline + GRACE_S + _OVERRUN_SHARE * self.limit_s:
            return True
        if self._interrupted_at is None:
            return False
        patience_s = _AFTER_INTERRUPT_S
        if not self.has_answer:
            patience_s = max(patience_s, _PATIENCE_SHARE * (self._interrupted_at - self.began))
        return now() > self._interrupted_at + patience_s

    def interrupt(self, at_once: bool = False) -> None:
        """Do what Ctrl-C does; or, `at_once`, give up every step that the command can do without."""
        if at_once:
            self._interrupted_at = -math.inf
        elif self._interrupted_at is None:
            self._interrupted_at = now()

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        has_something_to_lose = _thread.may_give_up or self.has_answer
        if self.is_interrupted or is_compiling() or not has_something_to_lose:
            raise KeyboardInterrupt
        self.interrupt()


def current_clock() -> Clock:
    """Return the clock of the command that this thread works for. Outside any command, it is one without a limit."""
    return _thread.clock or Clock()


def is_stopped() -> bool:
    """Return whether Ctrl-C, or the end of the command, has stopped the searches of this thread."""
    return _thread.clock is not None and _thread.clock.is_stopped


def give_up_if_overdue() -> None:
    """Call this now and then in a long step."""
    if _thread.may_give_up and _thread.clock is not None and _thread.clock.is_overdue:
        raise Overdue


@contextmanager
def to_the_end() -> Iterator[None]:
    """Run a step that the command cannot do without, however late it is."""
    was_optional = _thread.may_give_up
    _thread.may_give_up = False
    try:
        yield
    finally:
        _thread.may_give_up = was_optional


@contextmanager
def unless_overdue() -> Iterator[None]:
    """Run a step that the command can do without. If it is overdue, or Ctrl-C is pressed again, go on after it."""
    was_optional = _thread.may_give_up
    _thread.may_give_up = True
    try:
        yield
    except Overdue:
        pass
    except KeyboardInterrupt:
        if _thread.clock is None:
            raise
        _thread.clock.interrupt(at_once=_thread.clock.is_interrupted)
    finally:
        _thread.may_give_up = was_optional
