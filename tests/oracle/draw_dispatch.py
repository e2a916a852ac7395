"""Tiny dispatch problems from a seed: one or two pumps lift water to a tank and a few junctions, under a tariff."""

from math import pi, sqrt
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from oracle.features import Stage, between
from oracle.lasting import DAY
from oracle.network import HOUR, Link, Network, Node, Switch
from oracle.operation import SOURCE, TARIFF, Operation
from oracle.plans import PlanJudge, with_timetable
from oracle.reading import read_network
from oracle.states import simulation
from oracle.units import SI, US

DISPATCH = Stage(chances={})
FORMS = ("whole_periods", "whole_periods", "times", "levels")
TANK = "T1"
PATTERN_STEP = 2 * HOUR


def generate_dispatch(seed):
    rng = Random(f"{seed} dispatch")
    form = rng.choice(FORMS)
    problem = Operation(_town(rng), period=0, min_pressure=0.0, price=between(rng, 0.15, 0.3), features={form})
    problem.whole_periods = form == "whole_periods"
    problem.write_as = "levels" if form == "levels" else "times"
    night = rng.choice((20, 22, 0)) * HOUR
    problem.bands = [(night, rng.choice((4, 6, 8)) * HOUR, between(rng, 0.05, 0.12))]
    # Each has its own stream, so a new feature leaves alone the seeds that do not draw it.
    wanted = {name for name, chance in DISPATCH.chances.items() if Random(f"{seed} {name}").random() < chance}
    DISPATCH.apply(wanted, problem, rng)
    # At most 256 timetables, so that all can be tried.
    periods = 4 if len(problem.scheduled) == 2 else rng.choice((6, 6, 8))
    problem.period = problem.network.duration // periods
    _hydraulic_limits(problem, rng)
    return problem


def _town(rng):
    """Return a pump that meets the day's demand in about half of the day, and a tank that holds about as much."""
    network = Network(duration=DAY, pattern_step=PATTERN_STEP)
    network.patterns["day"] = tuple(between(rng, 0.4, 1.6) for _ in range(DAY // PATTERN_STEP))
    nodes, links = network.nodes, network.links
    nodes[SOURCE] = Node("reservoir", 10.0)
    nodes["J0"] = Node("junction", 5.0)
    for name in ("J1", "J2"):
        nodes[name] = Node("junction", between(rng, 10, 25), between(rng, 0.004, 0.012, 4), "day")
    demand = nodes["J1"].demand + nodes["J2"].demand
    area = demand * DAY * rng.uniform(0.4, 1.0) / 4.5
    levels = between(rng, 2.2, 3.8), 0.5, 5.0
    nodes[TANK] = Node("tank", between(rng, 45, 55), levels=levels, diameter=round(sqrt(4 * area / pi), 1))
    for name, start, end in (("P1", "J0", "J1"), ("P2", "J1", TANK), ("P3", "J1", "J2")):
        links[name] = Link("PIPE", start, end, between(rng, 200, 900, 0), rng.choice((0.2, 0.25)), 120.0)
    duty = round(demand * rng.uniform(1.5, 2.5), 4), round(nodes[TANK].elevation - rng.uniform(0, 5), 1)
    links["U1"] = Link("PUMP", SOURCE, "J0", setting=1, curve=(duty,))
    return network


def _hydraulic_limits(problem, rng):
    """Set the limits on pressure and flow near what the town has at first, with its pumps off and on."""
    network, pressures, flows = problem.network, [], []
    with TemporaryDirectory() as folder:
        judge = PlanJudge(problem, Path(folder))
        for is_on in (False, True):
            path = judge.write(with_timetable(problem, [[is_on]] * len(problem.scheduled)))
            run = simulation(read_network(path), path)
            first = next(run)
            run.close()
            pressures += [first.heads[name] - network.nodes[name].elevation for name in ("J1", "J2")]
            flows.append(first.flows.get("U1", 0))
    problem.min_pressure = round(min(pressures) - rng.uniform(1, 5), 2)
    if "max_pump_flow" in problem.features:
        problem.max_pump_flow = {"U1": round(max(flows) * rng.uniform(1.01, 1.08), 5)}


@DISPATCH.feature(0.35)
def other_units(problem, rng):
    problem.network.units = rng.choice(US + SI[1:])


@DISPATCH.feature(0.3)
def demand_beyond_tank(problem, rng):
    """Let the pumps feed the tank alone, so that they can pass no water when it is full."""
    links = problem.network.links
    links["P1"].end = TANK


@DISPATCH.feature(0.3)
def second_pump(problem, rng):
    links = problem.network.links
    ((flow, head),) = links["U1"].curve
    links["U1"].curve = ((round(0.6 * flow, 4), head),)
    share = rng.choice((0.6, 0.4))  # a like pump, or a smaller one
    links["U2"] = Link("PUMP", SOURCE, "J0", setting=1, curve=((round(share * flow, 4), head),))


@DISPATCH.feature(0.6)
def own_controls(problem, rng):
    for pump in problem.network.links_of("PUMP"):
        problem.network.switches += [
            Switch("below", between(rng, 1.8, 3.2), TANK, {pump: "open"}),
            Switch("above", between(rng, 4.0, 4.8), TANK, {pump: "closed"}),
        ]


@DISPATCH.feature(0.5)
def one_pump_of_two(problem, rng):
    if not {"second_pump", "own_controls"} <= problem.features:
        return False
    problem.pumps = ["U1"]


@DISPATCH.feature(0.15)
def half_a_day(problem, rng):
    problem.network.duration = DAY // 2


@DISPATCH.feature(0.3)
def start_clock(problem, rng):
    problem.network.start_clock = rng.choice((6, 14, 22)) * HOUR


@DISPATCH.feature(0.4)
def peak_band(problem, rng):
    problem.bands.append((rng.choice((12, 16)) * HOUR, 18 * HOUR, between(rng, 0.35, 0.6)))


@DISPATCH.feature(0.3)
def own_prices(problem, rng):
    problem.network.patterns[TARIFF] = tuple(problem.price_at(time) for time in range(0, DAY, PATTERN_STEP))


@DISPATCH.feature(0.3)
def band_within_a_step(problem, rng):
    if "own_prices" in problem.features:
        return False
    start, end, price = problem.bands[0]
    problem.bands[0] = start, end + HOUR // 2, price


@DISPATCH.feature(0.2)
def demand_charge(problem, rng):
    problem.demand_charge = between(rng, 0.2, 2)


@DISPATCH.feature(0.2)
def fee(problem, rng):
    problem.fee = between(rng, 0.01, 0.05, 3)


@DISPATCH.feature(0.2)
def demand_margin(problem, rng):
    problem.demand_margin = rng.choice((0.03, 0.05, 0.1))


@DISPATCH.feature(0.15)
def free_end(problem, rng):
    problem.tanks_end = "free"


@DISPATCH.feature(0.15)
def cyclic_end(problem, rng):
    problem.tanks_end = "cyclic"
    problem.tank_tolerance = between(rng, 0.3, 0.6)
    problem.features.discard("free_end")


@DISPATCH.feature(0.3)
def tank_reserve(problem, rng):
    problem.tank_reserve = between(rng, 0.1, 0.35)  # the tank starts above this


@DISPATCH.feature(0.3)
def tanks_may_not_fill(problem, rng):
    problem.tanks_may_fill = False


@DISPATCH.feature(0.4)
def max_starts(problem, rng):
    problem.max_starts = rng.choice((1, 1, 2))


@DISPATCH.feature(0.3)
def min_run(problem, rng):
    problem.min_run = rng.choice((1, 3, 5)) * HOUR


@DISPATCH.feature(0.3)
def min_stop(problem, rng):
    problem.min_stop = rng.choice((1, 3, 5)) * HOUR


@DISPATCH.feature(0.4)
def starts_wrap(problem, rng):
    if not problem.features & {"max_starts", "min_run", "min_stop"}:
        return False
    problem.starts_wrap = True


@DISPATCH.feature(0.2)
def max_pump_flow(problem, rng):
    """Only mark the problem: the limit is set with that on pressure, once the town can be run."""
