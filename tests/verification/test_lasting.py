"""The long run. Expected times and levels are by hand, or from the EPANET toolkit run on the same file."""

import tracemalloc

import openpyxl
import pytest
from helpers import CATALOG, TWO_LOOP, network

import epanet_opt as eo
from epanet_opt.clock import Clock
from epanet_opt.epanet import Engine, simulate, simulate_in_stretches
from epanet_opt.inp.running_on import running_on
from epanet_opt.units import DAY_S, HOUR_S
from epanet_opt.verification import long_run

#: A tank of 100 m2 that starts 5 m deep takes 10 l/s through a flow control valve. Each l/s more that J draws lowers
#: it by 0.864 m a day.
TANK = """[JUNCTIONS]
A 0 0
B 0 0
J {ground} {demand} {pattern}
[RESERVOIRS]
R 80
[TANKS]
T 40 5 0 10 11.2837917 0
[PIPES]
P1 R A 10 300 130
P2 B T 10 300 130
P3 T J 10 300 130
[VALVES]
V A B 300 FCV 10
[TIMES]
Duration {duration}
[OPTIONS]
Units LPS
{more}
[END]
"""


def tank(demand=10, ground=0, duration="24:00", pattern="", more=""):
    return network(TANK.format(demand=demand, ground=ground, duration=duration, pattern=pattern, more=more))


@pytest.fixture
def problem(write):
    return eo.Problem(catalog=write("catalog.csv", CATALOG), min_pressure=20)


def first_lapse(result):
    lapse = result.long_run.lapses[0]
    return lapse.day, lapse.limit, lapse.element


def test_a_tank_in_balance_lasts(problem):
    result = eo.check(tank(), problem)
    assert (result.feasible, result.lasts, result.long_run.days) == (True, True, 30)


def test_a_model_without_tanks_or_a_duration_has_no_long_run(problem):
    for result in (eo.check(tank(duration=0), problem), eo.size(*TWO_LOOP, jobs=1, max_evaluations=200)):
        assert (result.to_dict()["lasts"], result.long_run) == (None, None)


@pytest.mark.parametrize("duration", ["24:00", "7:00", "36:00", "0:50"])
def test_the_day_on_which_a_tank_runs_empty(problem, duration):
    result = eo.check(tank(11, duration=duration), problem)
    (empty,) = (lapse for lapse in result.long_run.lapses if lapse.limit == "tank_empty")
    assert (result.feasible, result.lasts, empty.day, empty.element) == (True, False, 6, "T")
    assert empty.time_s == pytest.approx(5 / 0.864 * DAY_S, abs=HOUR_S / 4)


def test_the_day_on_which_a_falling_tank_leaves_a_junction_short(problem):
    """J needs a level of 3 m, which is passed after 2.3 days."""
    result = eo.check(tank(11, ground=23), problem)
    assert first_lapse(result) == (3, "min_pressure", "J")
    assert result.long_run.cause == "At 71:00, unlike at 23:00: tank T is 1.73 m lower."


def test_a_tank_that_is_still_falling_after_a_month_does_not_last(problem):
    result = eo.check(tank(10.1), problem)
    assert first_lapse(result) == (30, "tank_falling", "T")
    assert "0.60 m a week" in result.long_run.lapses[0].finding


def test_a_long_model_runs_four_times_its_duration(problem):
    """It empties after 5 / 0.0864 = 57.9 days."""
    result = eo.check(tank(10.1, duration="480:00"), problem)
    assert (result.long_run.days, result.long_run.lapses[0].day) == (80, 58)


def test_a_pattern_that_is_longer_than_the_duration_is_followed(problem):
    week = "[TIMES]\nPattern Timestep 24:00\n[PATTERNS]\nweek 1 1 1 1 1 1.4 0.6"
    result = eo.check(tank(ground=23, pattern="week", more=week), problem)
    assert first_lapse(result) == (6, "min_pressure", "J")
    assert "the demand 14.00 LPS in place of 10.00 LPS" in result.long_run.cause


def test_timed_controls_are_repeated(problem):
    """The valve gives 20 l/s for half of each day. Left as the first day ends, it would stay shut."""
    half_days = "[CONTROLS]\nLINK V 20 AT TIME 0\nLINK V CLOSED AT TIME 12\nLINK V CLOSED AT TIME 24"
    model = tank(more=half_days)
    assert eo.check(model, problem).lasts
    level_m = simulate(running_on(model, 3 * DAY_S)).tank_level_m[::12, 0]
    assert level_m == pytest.approx([5, 9.32] * 3 + [5], abs=0.01)


def test_the_stretches_are_the_whole_run():
    model = running_on(tank(10.5), 4 * DAY_S)
    whole = simulate(model, Engine.V2_3)
    stretches = list(simulate_in_stretches(model, Engine.V2_3, DAY_S, 1000))
    assert len(stretches) == 4
    for day, stretch in enumerate(stretches):
        assert (stretch.head_m == whole.head_m[24 * day : 24 * day + 25]).all()


def test_memory_does_not_grow_with_the_length_of_the_run(monkeypatch):
    def peak_bytes(days):
        monkeypatch.setattr(long_run, "_LEAST_DAYS", days)
        tracemalloc.start()
        assert long_run.run_on(model, Engine.V2_3, lambda stretch: ()).lasts
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    model = tank(more="[TIMES]\nHydraulic Timestep 0:05")
    peak_bytes(4)
    assert peak_bytes(24) < 1.5 * peak_bytes(4)


def test_without_time_it_is_not_checked():
    with Clock(limit_s=1) as clock:
        clock.began -= 10
        clock.has_answer = True
        found = long_run.run_on(tank(), Engine.V2_3, lambda stretch: ())
    assert found.lasts is None
    assert "The time limit left no room" in found.not_checked


def test_ctrl_c_in_the_long_run_keeps_the_design(problem, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(long_run, "empty_tanks", interrupt)
    result = eo.size(tank(), problem, tmp_path / "sized.inp", jobs=1, max_evaluations=200)
    assert (result.feasible, result.lasts, result.output.exists()) == (True, None, True)
    eo.write_report(result, tmp_path / "page.html")
    assert "Not shown to last" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_verdict_is_amber_everywhere(write, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    model, catalog = write("tank.inp", tank(11).source), write("catalog.csv", CATALOG)
    words = "check", model, "--catalog", catalog, "--min-pressure", 20
    status, out, _ = cli(*words, "--report", tmp_path / "page.html", "--tables", tmp_path / "book.xlsx")
    assert status == 0
    assert "\x1b[1;33mDoes not last" in out
    assert "day 6: tank T runs empty" in out
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert 'class="verdict doubtful"' in page
    assert "day 6: tank T runs empty" in page
    verdict = openpyxl.load_workbook(tmp_path / "book.xlsx")["summary"]["B2"]
    assert ("fails on day 6" in verdict.value, verdict.fill.fgColor.rgb[2:]) == (True, "FEF5E7")
    data = cli(*words, "--json", "--tables", tmp_path / "tables")[1]
    assert (data["feasible"], data["lasts"], data["long_run"]["lapses"][0]["day"]) == (True, False, 6)
    assert "DOES NOT LAST" in (tmp_path / "tables/verdict.csv").read_text(encoding="utf-8")


def test_a_member_of_a_front_is_run_on_when_it_is_picked(problem, tmp_path):
    front = eo.pareto(tank(11), problem, tmp_path / "front", jobs=1, max_evaluations=300)
    assert any("own duration only" in warning for warning in front.warnings)
    assert eo.pick(tmp_path / "front").long_run.lapses[0].day == 6


@pytest.mark.slow
def test_a_design_that_fails_on_day_two(sample):
    sample("day_two_fails")
    result = eo.check("sized.inp", eo.Problem(catalog="cat.csv", min_pressure=20), original="model.inp")
    (lapse,) = result.long_run.lapses
    assert (result.feasible, result.lasts) == (True, False)
    assert (lapse.day, lapse.time_s, lapse.element) == (2, 31 * HOUR_S, "J11")
    assert "-173.8" in lapse.finding
    assert "pump U0, U1 is off" in result.long_run.cause


def test_a_design_whose_tank_drains(sample):
    sample("tank_drains_feasible")
    result = eo.size("model.inp", "problem.toml", jobs=1, max_evaluations=200)
    assert (result.cost, result.feasible, result.lasts) == (0, True, False)
    assert [(x.day, x.limit, x.element) for x in result.long_run.lapses] == [
        (2, "min_pressure", "J1"),
        (2, "tank_empty", "T"),
    ]
    assert "-7.80 m" in result.long_run.lapses[0].finding


PUMPED = """[JUNCTIONS]
A 0 0
J 0 10
[RESERVOIRS]
R 0
[TANKS]
T 40 5 0 10 11.2837917 0
[PIPES]
P1 A T 10 300 130
P2 T J 10 300 130
[PUMPS]
U R A HEAD C
[CURVES]
C 30 45
[CONTROLS]
LINK U OPEN IF NODE T BELOW 4
LINK U CLOSED IF NODE T ABOVE 6
[ENERGY]
Global Price 0.1
[TIMES]
Duration 24:00
[OPTIONS]
Units LPS
[END]
"""


def test_a_plan_that_spends_its_tank_fails_on_the_second_day():
    """With nothing asked of the last level, the cheapest day ends with the tank almost empty."""
    problem = eo.DispatchProblem(min_pressure=20, tanks_end="free")
    result = eo.dispatch(network(PUMPED), problem, jobs=1, max_evaluations=2000)
    assert (result.feasible, result.lasts) == (True, False)
    assert (2, "tank_empty", "T") in [(x.day, x.limit, x.element) for x in result.long_run.lapses]


def test_a_plan_by_levels_lasts():
    problem = eo.DispatchProblem(min_pressure=20, write_as="levels", tank_reserve="20%")
    result = eo.dispatch(network(PUMPED), problem, jobs=1, max_evaluations=2000)
    level_m = simulate(running_on(result.network, 60 * DAY_S)).tank_level_m
    assert result.lasts
    assert level_m.min() >= 2


def test_a_reservoir_that_falls_on_a_later_day_is_named_as_the_cause(problem):
    text = tank(more="[TIMES]\nPattern Timestep 48:00\n[PATTERNS]\ndry 1 0.5 0.5").source.decode()
    result = eo.check(network(text.replace("R 80", "R 80 dry")), problem)
    assert "its pattern makes reservoir R 40.00 m lower" in result.long_run.cause


def test_timed_controls_beyond_the_duration_are_named_when_it_fails(problem):
    result = eo.check(tank(more="[CONTROLS]\nLINK V CLOSED AT TIME 23\nLINK V 10 AT TIME 26"), problem)
    assert result.lasts is False
    assert any("controls AT TIME beyond its duration" in warning for warning in result.warnings)


def test_a_halt_on_a_later_day_is_named(sample, problem):
    """EPANET 2.2 reports "System unbalanced at 41:58:51 hrs. EXECUTION HALTED" if only the duration is lengthened."""
    sample("halt_on_day_two")
    result = eo.check("network.inp", problem)
    assert result.lasts
    assert any("With a longer duration" in text and "halts at 41:58:51" in text for text in result.warnings)
