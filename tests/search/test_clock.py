"""The one clock of a command, its handler of Ctrl-C, and the scheduler that obeys both."""

import pickle
import signal
import threading
import time

import pytest
from helpers import CLEAN

import epanet_opt as eo
from epanet_opt import clock as clocks
from epanet_opt.clock import Clock, to_the_end, unless_overdue
from epanet_opt.epanet import simulate
from epanet_opt.inp.variations import with_duration
from epanet_opt.search.allowance import Allowance
from epanet_opt.search.executor import open_executor
from epanet_opt.search.scheduler import run_schedule, run_together


@pytest.fixture
def usual_handler():
    """A test runner in the background may have been told to ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def overdue(clock):
    clock.began -= 100
    clock.has_answer = True


def test_ctrl_c_before_there_is_anything_to_lose_is_raised(usual_handler):
    with pytest.raises(KeyboardInterrupt), Clock():
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_first_ctrl_c_ends_every_allowance_and_the_second_the_step(usual_handler):
    reached = []
    with Clock() as clock, unless_overdue():
        signal.raise_signal(signal.SIGINT)
        reached.append(Allowance().seconds_left)
        signal.raise_signal(signal.SIGINT)
        reached.append("too far")
    assert (reached, clock.is_interrupted) == ([0], True)


def test_a_program_keeps_its_own_handler(usual_handler):
    seen = []
    signal.signal(signal.SIGINT, lambda *_: seen.append("own"))
    with Clock() as clock, unless_overdue():
        signal.raise_signal(signal.SIGINT)
    assert (seen, clock.is_interrupted) == (["own"], False)


def test_a_run_of_epanet_is_given_up_only_if_it_is_overdue_and_not_needed():
    model, runs = eo.read_inp(CLEAN), []
    with Clock(limit_s=1) as clock:
        clock.began -= 100
        with unless_overdue():
            runs.append(("no answer yet", simulate(model)))
        clock.has_answer = True
        with unless_overdue():
            with to_the_end():
                runs.append(("needed", simulate(model)))
            runs.append(("overdue", simulate(model)))
    assert [why for why, _ in runs] == ["no answer yet", "needed"]


def test_epanet_is_stopped_in_the_middle_of_a_run():
    model, runs = with_duration(eo.read_inp(CLEAN), 1_000_000 * 3600), []
    with Clock(limit_s=60) as clock, unless_overdue():
        threading.Timer(0.2, overdue, [clock]).start()
        runs.append(simulate(model))
    assert runs == []


def test_compiling_does_not_count_and_a_deadline_travels_by_the_wall_clock(monkeypatch):
    monkeypatch.setattr(clocks, "seconds_compiling", lambda: 0.0)
    allowance = Allowance.of(Clock(limit_s=1000), None)
    monkeypatch.setattr(clocks, "seconds_compiling", lambda: 500.0)
    assert allowance.seconds_left == pytest.approx(1500, abs=100)
    sent = pickle.dumps(allowance)
    monkeypatch.setattr(clocks, "seconds_compiling", lambda: 0.0)
    assert pickle.loads(sent).seconds_left == pytest.approx(1500, abs=100)


def test_ctrl_c_keeps_what_the_running_tasks_have_found():
    def task():
        clock.interrupt()
        while Allowance().seconds_left > 0:
            time.sleep(0.001)
        return "best so far"

    with Clock() as clock, open_executor(1) as executor:
        assert run_together(task, [()], executor) == ["best so far"]


class Sums:
    """Each task is the sum of the results that were known when it was chosen."""

    def __init__(self):
        self.results = [1]

    def next_task(self, running):
        return sum(self.results) if len(self.results) + len(running) < 7 else None

    def absorb(self, task, result):
        self.results.append(result)


@pytest.mark.parametrize("jobs", [1, 4])
def test_without_a_deadline_each_task_sees_the_same_results_on_any_number_of_workers(jobs):
    sums = Sums()
    with open_executor(jobs) as executor:
        run_schedule(sums, lambda task: time.sleep(0.01 * (task % 2)) or task, executor, Allowance(), lag=2)
    assert sums.results == [1, 1, 1, 2, 3, 5, 8]
