"""Draw limits close to what one design, the witness, achieves, so that they bind and can usually be met."""

from dataclasses import dataclass
from functools import partial
from random import Random

from oracle.baseline import Baseline
from oracle.classes import highest_pressures, static_heads
from oracle.draw_sizing import UNRATED, has_static_pressure
from oracle.features import Stage, some
from oracle.layout import Layout, count_works
from oracle.limits import is_demand_node, pipe_states
from oracle.network import PIPES, PLACEHOLDER
from oracle.refused import REFUSED_WITH

LIMITS = Stage()


@dataclass
class Witness:
    layout: Layout
    states: list
    baseline: Baseline
    rng: Random
    harshness: float  # the chance that a limit is set beyond it

    def slack(self, scale):
        return self.rng.uniform(0.02, 1) * scale * (-3 if self.rng.random() < self.harshness else 1)

    def pressures(self, states, nodes):
        elevation = lambda node: self.layout.network.nodes[node].elevation
        return [state.heads[node] - elevation(node) for state in states for node in nodes if node in state.joined]


def bound(problem, witness, limit, states, nodes=None):
    """Return a value for a limit over these states, or None if there is none that makes sense."""
    sign = 1 if limit.startswith("max") else -1
    if limit.endswith("pressure"):
        exempt = limit == "min_pressure" and problem.demand_nodes_only and not nodes
        values = []
        for state in states:
            among = nodes or problem.network.nodes_of("junction")
            values += witness.pressures([state], [n for n in among if not exempt or is_demand_node(problem, state, n)])
    else:
        pipes = [each for state in states for each in pipe_states(witness.layout, state)]
        values = [speed if limit.endswith("velocity") else loss / link.length for _, link, speed, loss in pipes]
    if not values:
        return None
    worst = max(values) if sign > 0 else min(values)
    if limit.endswith("pressure"):
        value = round(worst + sign * witness.slack(3), 3)
        return value if value > 0 else None
    return round(worst * (1 + sign * witness.slack(0.2)), 6) if worst > 1e-4 else None


def _give(limits, limit, value):
    if value is None:
        return False
    limits[limit] = value


def _inheriting(witness, limit):
    return [state for state in witness.states if not state.case or limit not in state.case.limits]


def _in(witness, case):
    return [state for state in witness.states if state.case is case]


@LIMITS.feature(0.25)
def demand_nodes_only(problem, witness):
    problem.demand_nodes_only = True


@LIMITS.feature(0.6)
def case_limits(problem, witness):
    for case in problem.cases:
        limits = ["max_pressure"]
        if case.multiplier:
            limits = some(witness.rng, ["min_pressure", "min_pressure", "max_velocity", "max_head_loss", *limits])
        for limit in limits:
            _give(case.limits, limit, bound(problem, witness, limit, _in(witness, case)))
    return any(case.limits for case in problem.cases)


def min_pressure(problem, witness):
    value = bound(problem, witness, "min_pressure", _inheriting(witness, "min_pressure"))
    problem.limits["min_pressure"] = value or 1.0


def _limit(limit, problem, witness):
    return _give(problem.limits, limit, bound(problem, witness, limit, _inheriting(witness, limit)))


for _name in ("max_pressure", "max_velocity", "max_head_loss"):
    LIMITS.feature(0.15, _name)(partial(_limit, _name))


@LIMITS.feature(0.12)
def min_velocity(problem, witness):
    # The manual does not say whether it holds at an instant off the peak.
    peak = [state for state in _in(witness, None) if state.time == problem.network.peak()]
    return _give(problem.limits, "min_velocity", bound(problem, witness, "min_velocity", peak))


def _rows(problem, witness, rows, states, as_head=False):
    for node in some(witness.rng, problem.network.nodes_of("junction")):
        limit = witness.rng.choice(("min_pressure", "min_pressure", "max_pressure"))
        if (value := bound(problem, witness, limit, states, [node])) is not None:
            if as_head:
                limit, value = limit.replace("pressure", "head"), value + problem.network.nodes[node].elevation
            rows.setdefault(node, {})[limit] = round(value, 3)
    return bool(rows)


@LIMITS.feature(0.2)
def node_limits(problem, witness):
    as_head = witness.rng.random() < 0.25
    return _rows(problem, witness, problem.rows, _inheriting(witness, "min_pressure"), as_head)


def _case_rows(table, problem, witness):
    if not problem.cases:
        return False
    case = witness.rng.choice(problem.cases)
    return _rows(problem, witness, getattr(case, table), _in(witness, case))


LIMITS.feature(0.2, "case_rows_in_shared_table")(partial(_case_rows, "shared_rows"))
LIMITS.feature(0.2, "case_rows_in_own_table")(partial(_case_rows, "rows"))


@LIMITS.feature(0.2)
def listed_nodes_only(problem, witness):
    if problem.demand_nodes_only or not any(key.startswith("min") for row in problem.rows.values() for key in row):
        return False


@LIMITS.feature(0.7)
def tank_tolerance(problem, witness):
    if not (finals := witness.baseline.final_levels):
        return False
    last = _in(witness, None)[-1:]
    short = max(min(final.strict, 8) - witness.pressures(last, [tank])[0] for tank, final in finals.items())
    problem.tank_tolerance = round(max(0.01, short + witness.slack(0.05)), 3)


@LIMITS.feature(0.15)
def no_worse(problem, witness):
    has_placeholders = any(link.diameter < PLACEHOLDER for link in problem.network.links.values() if link.kind in PIPES)
    if problem.split or problem.pump or has_placeholders or problem.chamber_sites:
        return False
    problem.no_worse, witness.harshness = True, 0.8


@LIMITS.feature(0.15)
def max_works(problem, witness):
    problem.max_works = max(count_works(problem, witness.layout) - witness.rng.choice((0, 0, 1)), 0)


@LIMITS.feature(0.2)
def budget(problem, witness):
    if problem.split or problem.energy_price or problem.features & REFUSED_WITH["budget"]:
        return False
    # With added head or chambers the limits stay as they are, so that REFUSED_WITH changes no seed's problem.
    if not problem.pump and not problem.chamber_sites:
        witness.harshness = 0.8


@LIMITS.feature(0.3)
def telescoping(problem, witness):
    problem.telescoping = True


@LIMITS.feature(0.25)
def max_sizes(problem, witness):
    problem.max_sizes = witness.rng.choice((1, 2, 2))


def _max_static(problem, witness):
    network = witness.layout.network
    if not has_static_pressure(problem.network):
        return False
    heads = static_heads(problem, network)
    highest = max(heads[name] - network.nodes[name].elevation for name in problem.network.nodes_of("junction"))
    problem.max_static = round(max(highest + witness.slack(8), 1), 2)


LIMITS.feature(0.08, "max_static")(_max_static)
LIMITS.feature(0.6, "max_static_for_chambers")(
    lambda problem, witness: bool(problem.chamber_sites) and _max_static(problem, witness)
)


def rate_classes(problem, witness):
    """Put the lower class among the pressures on the sized pipes, and the higher one about the highest."""
    pressures = highest_pressures(problem, witness.layout, witness.states)
    pressures = [max(10, pressures[pipe]) for pipe in problem.sized]
    lower = round(witness.rng.uniform(min(pressures) - 3, max(pressures) + 3), 3)
    higher = round(max(lower + 1, max(pressures) + witness.slack(10)), 3)
    for product in problem.catalog:
        product.pressure_class = lower if product.pressure_class == UNRATED else higher


def is_consistent(problem):
    """Return whether every minimum is below every maximum that might meet it; otherwise the problem is refused."""
    for name in problem.network.nodes_of("junction"):
        layers = [problem.limits, problem.rows.get(name, {}), {"min_pressure": problem.network.required_pressure or 0}]
        for case in problem.cases:
            layers += [case.limits, case.shared_rows.get(name, {}), case.rows.get(name, {})]
        datum = {"pressure": 0, "head": problem.network.nodes[name].elevation}
        low, high = (
            [layer[f"{side}_{what}"] - datum[what] for layer in layers for what in datum if f"{side}_{what}" in layer]
            for side in ("min", "max")
        )
        if high and max(low) >= min(high):
            return False
    slowest = problem.limits.get("min_velocity", 0)
    return slowest < problem.limits.get("max_velocity", float("inf"))
