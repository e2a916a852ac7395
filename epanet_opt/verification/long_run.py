"""The long run: EPANET runs a written file on for a month, to see whether it lasts."""

import contextlib
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Ints
from epanet_opt.clock import give_up_if_overdue, is_stopped, unless_overdue
from epanet_opt.epanet import Engine, Run, simulate_in_stretches, sound_engines, usual_steps
from epanet_opt.epanet.results import doubts
from epanet_opt.errors import EngineError
from epanet_opt.evaluation.plausibility import halting_warning
from epanet_opt.inp.running_on import count_repeated_controls, running_on
from epanet_opt.language import say
from epanet_opt.limits.failures import Failure, empty_tanks, unconverged
from epanet_opt.network import Network
from epanet_opt.units import DAY_S
from epanet_opt.verification.drift import FirstRepeat, LevelRanges

_log = logging.getLogger(__name__)

#: The run takes this many days, or this many times the model's duration if that is longer.
_LEAST_DAYS, _LEAST_REPEATS = 30, 4
#: A tank or a control that chatters can make EPANET take a step every second. The run is given up past this many
#: steps more than [TIMES] asks for, which take a minute or so on a small model.
_MOST_EXTRA_STEPS = 200_000
#: EPANET looks at every control in every step.
_MOST_CONTROLS = 50_000
#: Judging a run takes about half as long again as solving it, and this long for each repeat however small.
_JUDGING_FACTOR, _REPEAT_S = 1.5, 0.005
#: The whole long run is allowed for if it takes no more than the first share of a time limit. If it takes more, it
#: gets the second share, in which it may still find a failure in the first days.
_MOST_SHARE, _TOKEN_SHARE = 0.3, 0.05

#: What fails in a stretch of the run, by the limits of a design or a plan.
Judge = Callable[[Run], Iterable[Failure]]


@dataclass(frozen=True)
class Lapse:
    """A limit that fails in the long run, where it is worst on that day."""

    #: The first day is 1. The time counts from the start of the simulation.
    day: int
    time_s: int
    #: As in a `Violation`, or the key of a dispatch file; or tank_empty, tank_full, tank_falling or idle_pump.
    limit: str
    element: str
    finding: str


@dataclass(frozen=True)
class LongRun:
    """What became of a file that was run on. It ends on the first day on which something fails."""

    #: How long it was to be.
    days: float
    #: One for each kind of limit that fails on that day, the earliest first.
    lapses: tuple[Lapse, ...] = ()
    #: How the system then differs from the same time in the model's own duration.
    cause: str = ""
    #: Why the run was cut short before anything failed, if it was.
    not_checked: str = ""
    warnings: tuple[str, ...] = ()

    @property
    def lasts(self) -> bool | None:
        if self.not_checked:
            return None
        return not self.lapses


def has_long_run(network: Network) -> bool:
    """Return whether one day can differ from the next: whether the model has tanks and a duration."""
    return bool(network.tanks) and network.times.duration_s > 0


def long_duration_s(network: Network) -> int:
    return max(_LEAST_DAYS * DAY_S, _LEAST_REPEATS * network.times.duration_s)


def without_long_run(network: Network) -> Iterator[str]:
    """Yield the warning for designs that are given without a long run, if the model has one."""
    if has_long_run(network):
        yield say("These designs were checked for the model's own duration only. `pick` and `check` say if one lasts.")


def seconds_to_set_aside(simulation: Run, seconds_left: float) -> float:
    """Return how much of a time limit to keep for the long run, given a simulation of the model's own duration."""
    network = simulation.network
    if not has_long_run(network):
        return 0.0
    repeats = long_duration_s(network) / network.times.duration_s
    needed_s = repeats * (_JUDGING_FACTOR * simulation.solving_s + _REPEAT_S)
    if needed_s <= _MOST_SHARE * seconds_left:
        return needed_s
    return _TOKEN_SHARE * max(seconds_left, 0.0)


def rows_by_day(stretch: Run) -> list[Ints]:
    """Return the rows of each day in a stretch. Its last row is left to the next stretch, which begins with it."""
    time_s = stretch.time_s
    if time_s[-1] < stretch.network.times.duration_s and len(time_s) > 1:
        time_s = time_s[:-1]
    return np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s // DAY_S)) + 1)


def run_on(network: Network, engine: Engine, judge: Judge) -> LongRun | None:
    """Run a file on in EPANET until something fails. Return None for a model that has no long run.

    The time limit and Ctrl-C cut it short.
    """
    if not has_long_run(network):
        return None
    duration_s = long_duration_s(network)
    days = duration_s / DAY_S
    if count_repeated_controls(network, duration_s) > _MOST_CONTROLS:
        why = say("That would take over {count:,} timed controls.", count=_MOST_CONTROLS)
        return LongRun(days, not_checked=why)
    found = None
    with unless_overdue():
        give_up_if_overdue()
        walk = _Walk(running_on(network, duration_s), network.times.duration_s, judge)
        others = [other for other in sound_engines(network) if other != engine]
        found, is_doubtful = walk.in_engine(engine, is_last=not others)
        if is_doubtful and others:
            second, is_second_doubtful = walk.in_engine(others[0], is_last=True)
            if not is_second_doubtful or (found.not_checked and not second.not_checked):
                found = second
        found = replace(found, warnings=tuple(_warnings(network, walk.network, found)))
    if found is not None:
        return found
    if is_stopped():
        return LongRun(days, not_checked=say("The long run was stopped. `check` makes it."))
    return LongRun(days, not_checked=say("The time limit left no room for the long run. `check` makes it."))


def _warnings(network: Network, longer: Network, found: LongRun) -> Iterator[str]:
    if found.lasts and (halting := halting_warning(longer)) and not halting_warning(network):
        yield say("With a longer duration: {text}", text=halting)
    period_s = network.times.duration_s
    if found.lapses and any(control.trigger == "time" and control.level > period_s for control in network.controls):
        yield say(
            "The model has controls AT TIME beyond its duration. The long run repeats only those within it, so its "
            "timetable may not be the one that you mean. If so, lengthen the duration to the whole cycle."
        )


@dataclass(frozen=True, eq=False)
class _Walk:
    #: The model with its longer duration, and the duration that it had.
    network: Network
    period_s: int
    judge: Judge

    @property
    def days(self) -> float:
        return self.network.times.duration_s / DAY_S

    @property
    def most_steps(self) -> int:
        times = self.network.times
        return times.duration_s // times.longest_step_s + _MOST_EXTRA_STEPS

    def in_engine(self, engine: Engine, is_last: bool) -> tuple[LongRun, bool]:
        """Return what one engine finds, and whether its run gives cause for doubt."""
        stretch_s = self.period_s * math.ceil(DAY_S / self.period_s)  # Whole repeats, and at least a day.
        most_steps = self.most_steps if is_last else usual_steps(self.network, stretch_s)
        stretches = simulate_in_stretches(self.network, engine, stretch_s, most_steps)
        try:
            with contextlib.closing(stretches):
                return self._follow(stretches)
        except EngineError as error:
            return LongRun(self.days, not_checked=str(error)), True

    def _follow(self, stretches: Iterator[Run]) -> tuple[LongRun, bool]:
        ranges = LevelRanges(self.network)
        first = None
        is_doubtful = False
        steps = reached_s = 0
        for stretch in stretches:
            first = first or FirstRepeat(stretch, self.period_s)
            is_doubtful = is_doubtful or bool(doubts(stretch))
            if failures := [*unconverged(stretch), *empty_tanks(stretch), *self.judge(stretch)]:
                lapses = self._on_first_day(failures)
                return LongRun(self.days, lapses, first.difference(stretch, _to_explain(lapses))), is_doubtful
            ranges.add(stretch)
            reached_s = int(stretch.time_s[-1])
            steps += len(stretch.time_s)
            _log.info("Running on: day %d of %d", self._day(reached_s), math.ceil(self.days), extra={"passing": True})
            if steps > self.most_steps:
                break
        if reached_s >= self.network.times.duration_s:
            return LongRun(self.days, self._on_first_day(list(ranges.still_falling()))), is_doubtful
        day = self._day(reached_s)
        why = say("By day {day} EPANET takes too many time steps: some tank or control switches too often.", day=day)
        return LongRun(self.days, not_checked=why), True

    def _day(self, time_s: int) -> int:
        return min(time_s // DAY_S + 1, math.ceil(self.days))

    def _on_first_day(self, failures: list[Failure]) -> tuple[Lapse, ...]:
        """Return the worst failure of each kind, on the first day that has any."""
        day = min((self._day(each.time_s) for each in failures), default=0)
        worst: dict[str, Failure] = {}
        for each in sorted(failures, key=lambda each: (-each.size, each.time_s)):
            if self._day(each.time_s) == day:
                worst.setdefault(each.limit, each)
        in_order = sorted(worst.values(), key=lambda each: each.time_s)
        return tuple(Lapse(day, each.time_s, each.limit, each.element, each.finding) for each in in_order)


def _to_explain(lapses: tuple[Lapse, ...]) -> int:
    """Return the time whose state best explains the lapses: that of an empty tank, or else the first."""
    return next((each.time_s for each in lapses if each.limit == "tank_empty"), lapses[0].time_s)
