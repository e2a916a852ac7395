"""Running a file in real EPANET, in the engine that can be trusted with it."""

import contextlib
import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from epanet_opt.arrays import Floats, Ints
from epanet_opt.epanet.engines import sound_engines
from epanet_opt.epanet.libraries import Engine, library_path
from epanet_opt.epanet.process import Answer, is_input_error, perform, perform_in_stretches
from epanet_opt.epanet.results import Run, doubts
from epanet_opt.epanet.settling import settled
from epanet_opt.epanet.standpipes import Standpipes
from epanet_opt.epanet.worker import SINGULAR, TOO_MANY_STEPS
from epanet_opt.errors import EngineError, InputError
from epanet_opt.inp.links import setting_factor
from epanet_opt.language import say
from epanet_opt.network import Loading, Network, Status, initial_loading
from epanet_opt.network.model import Order, Variable
from epanet_opt.network.scenario import Scenario
from epanet_opt.units import DAY_S, show_clock

#: EPANET is asked for this, and for ten times less each time that it fails to get there.
_ACCURACY_AT_AN_INSTANT, _ACCURACY_OVER_TIME = 1e-8, 1e-6
#: Open valves make EPANET's own rounding move the heads of real models by some millimetres.
_SETTLED_M = 0.01
#: The most values that a run may return: 800 MB.
MOST_VALUES = 100_000_000
#: The steps that a simulation may take beyond its regular ones before it counts as chattering: a fixed number, and
#: so many a day for each tank and for each order of a control or rule.
_SPARE_STEPS, _STEPS_A_DAY_PER_SWITCH = 2000, 20
#: The other engine gets this many times as many, since the first would then have to be run in full.
_LAST_CHANCE = 20
#: From this many cases, they share one run of the clock where they can.
_LEAST_IN_TURN = 12


def simulate(network: Network, engine: Engine | None = None, *, tight: bool = True) -> Run:
    """Run a file through its whole duration: converged tightly, or else at its own accuracy.

    With no engine named, it is the first whose run gives no cause for doubt.
    """
    refuse_long_simulation(network)
    accuracy = _ACCURACY_OVER_TIME if network.times.duration_s else _ACCURACY_AT_AN_INSTANT
    tasks = [_task(network, Scenario()) | {"time_s": None}]
    return _run_trusted(network, engine, tasks, accuracy if tight else None)


def refuse_long_simulation(network: Network) -> None:
    """Refuse, from [TIMES] alone, a simulation with more results than a run may return."""
    duration_s = network.times.duration_s
    steps = duration_s // network.times.longest_step_s + 1
    most_steps = MOST_VALUES // sum(_widths(network))
    if steps > most_steps:
        raise InputError(
            f"{network.name}: a simulation of {show_clock(duration_s)} takes at least {steps:,} time steps, and the "
            f"limit for a network of this size is {most_steps:,}. In [TIMES], shorten the Duration, or lengthen the "
            "hydraulic, pattern and report steps."
        )


def simulate_in_stretches(
    network: Network, engine: Engine, stretch_s: int, most_steps: int
) -> Generator[Run, None, None]:
    """Run a file through its whole duration, and yield it a stretch at a time, so that memory stays flat.

    Each stretch begins with the last row of the one before. The run ends early at a step that cannot be solved, and
    in a stretch of over `most_steps`.
    """
    job = _job(network, engine, [], _ACCURACY_OVER_TIME)
    job |= {"stretch_s": stretch_s, "keep_unsolved": True}
    job["most_steps"] = min(job["most_steps"], most_steps)
    width = sum(_widths(network))
    carried = Answer([], np.zeros(0), 0.0)
    with contextlib.closing(perform_in_stretches(job, network, engine)) as answers:
        for answer in answers:
            if not answer.steps:
                continue
            whole = Answer(carried.steps + answer.steps, np.concatenate([carried.values, answer.values]), 0.0)
            carried = Answer(answer.steps[-1:], answer.values[-width:].copy(), 0.0)
            yield _as_run(network, engine, whole, is_simulation=True)


def find_halt(network: Network, engine: Engine) -> tuple[int, int] | None:
    """Return the time at which EPANET halts on the file as it is written, and the file's Trials; or None."""
    job = {"library": str(library_path(engine)), "find_halt": True, "accuracy": None}
    for step in perform(job, network, engine).steps:
        return step["time_s"], step["trials"]
    return None


@lru_cache(maxsize=2)
def simulate_original(network: Network) -> Run:
    """As `simulate`, but remembered: the floors, the tanks, the deliveries and the energy all refer to this run."""
    return simulate(network)


def solve_scenarios(
    network: Network, scenarios: Sequence[Scenario], engine: Engine | None = None, *, tight: bool = True
) -> Run:
    """Run a file's clock up to each scenario's time, and solve that instant with the scenario's changes."""
    latest_s = max(scenario.time_s for scenario in scenarios)
    if latest_s > network.times.duration_s:
        raise InputError(
            f"{network.name} runs for {show_clock(network.times.duration_s)}, so it has no time "
            f"{show_clock(latest_s)}. Times count from the start of the simulation."
        )
    accuracy = _ACCURACY_OVER_TIME if latest_s or len(scenarios) >= _LEAST_IN_TURN else _ACCURACY_AT_AN_INSTANT
    tasks = [_task(network, x) | {"try_rules": network.has_rules and x != Scenario(x.time_s)} for x in scenarios]
    if len(tasks) >= _LEAST_IN_TURN and not _has_rules_on_flow(network):
        for task in tasks[1:]:  # The first shows what the rules would do in all.
            if _may_follow_another(network, task):
                task |= {"in_turn": True, "try_rules": False}
    return _run_trusted(network, engine, tasks, accuracy if tight else None)


def _has_rules_on_flow(network: Network) -> bool:
    """Whether some rule tests more than the time and the levels of tanks, and so may act in one case only."""
    return any(
        x.variable not in (Variable.TIME, Variable.CLOCK_TIME)
        and (x.variable != Variable.HEAD or x.element < network.n_junctions)
        for rule in network.rules
        for x in rule.premises
    )


def _may_follow_another(network: Network, task: dict[str, Any]) -> bool:
    """At time zero each case starts afresh, which undoes orders. Later, a control on pressure leaves its mark."""
    return not (network.pressure_controls if task["time_s"] else task["orders"])


def solve_designs(network: Network, scenario: Scenario, diameter_m: Floats, roughness: Floats, optional: Ints) -> Run:
    """Solve one scenario for each row of sizes. The `optional` pipes are open if they have a diameter, else closed."""
    is_optional, units = np.isin(np.arange(network.n_pipes), optional), network.units
    roughness = np.broadcast_to(roughness, diameter_m.shape)
    before = np.where(is_optional, np.nan, network.diameter_m), network.roughness
    designs = []
    for sizes in zip(diameter_m, roughness):
        pipes = np.flatnonzero((sizes[0] != before[0]) | (sizes[1] != before[1]))
        diameters = np.where(sizes[0] > 0, sizes[0], network.diameter_m)[pipes] / units.diameter_m
        is_open = [bool(sizes[0][pipe] > 0) if is_optional[pipe] else None for pipe in pipes.tolist()]
        walls = sizes[1][pipes] / network.roughness_factor
        designs.append(list(zip(pipes.tolist(), diameters.tolist(), walls.tolist(), is_open)))
        before = sizes
    return _run(network, sound_engines(network)[0], [_task(network, scenario)], _ACCURACY_OVER_TIME, designs)


def loading_at(network: Network, time_s: int) -> Loading:
    """Return the loading at any time, from EPANET's own run up to it."""
    return solve_scenarios(network, [Scenario(time_s)]).loading(0) if time_s else initial_loading(network)


def original_loading_at(network: Network, time_s: int) -> Loading:
    """As `loading_at`, from the remembered simulation if that has a step then."""
    run = simulate_original(network)
    rows = np.flatnonzero(run.time_s == time_s)
    return run.loading(int(rows[0])) if len(rows) else loading_at(network, time_s)


def _task(network: Network, scenario: Scenario) -> dict[str, Any]:
    unit_m3_s, switched = network.units.flow_m3_s, {order.link for order in network.orders}
    plain = [int(link) for link in scenario.closed if link < network.n_pipes and link not in switched]
    return {
        "time_s": int(scenario.time_s),
        "multiplier": float(scenario.multiplier),
        "demands": [(int(node), flow / unit_m3_s) for node, flow in scenario.demand_m3_s],
        "extra": [(int(node), flow / unit_m3_s) for node, flow in scenario.extra_m3_s],
        "orders": [_order(network, order) for order in scenario.every_order if order.link not in plain],
        "closed": plain,
        "try_rules": False,
        "in_turn": False,
    }


def _order(network: Network, order: Order) -> tuple[int, bool, float]:
    """Return the link, whether it is given a setting rather than a status, and the value."""
    if math.isnan(order.setting):
        return int(order.link), False, float(order.status != Status.CLOSED)
    return int(order.link), True, order.setting / setting_factor(network.link_kind[order.link], network.units)


def _run_trusted(network: Network, engine: Engine | None, tasks: list[dict[str, Any]], accuracy: float | None) -> Run:
    """Run the first engine, and the other if that gives cause for doubt."""
    first, *others = [engine] if engine else sound_engines(network)
    run, failure = None, None
    try:
        run = _run_unless_it_chatters(network, first, others, tasks, accuracy)
    except EngineError as error:
        if is_input_error(error):
            raise
        failure = error
    reasons = doubts(run) if run else [say("cannot solve it")]
    for other in others if reasons else ():
        with contextlib.suppress(EngineError):
            second = _run(network, other, tasks, accuracy)
            if run is None or not doubts(second) or (second.converged.all() and not run.converged.all()):
                return _in_place_of(first, second, reasons[0])
    if run is None and failure and SINGULAR in str(failure) and not engine:
        # One design that no engine can solve must not end a search. It counts as not converged.
        return _run(network, first, tasks, accuracy, keep_unsolved=True)
    if run is None:
        raise failure or EngineError
    return run


def _run_unless_it_chatters(
    network: Network, first: Engine, others: list[Engine], tasks: list[dict[str, Any]], accuracy: float | None
) -> Run:
    """Run the first engine; but if it takes far more steps than usual, return a sound run of the other instead.

    Where twin tanks fill, an engine may take a step every second for hours.
    """
    if not others or tasks[0]["time_s"] is not None:
        return _run(network, first, tasks, accuracy)
    most_steps = usual_steps(network, network.times.duration_s)
    try:
        return _run(network, first, tasks, accuracy, most_steps=most_steps)
    except EngineError as error:
        if TOO_MANY_STEPS not in str(error):
            raise
    with contextlib.suppress(EngineError):
        second = _run(network, others[0], tasks, accuracy, most_steps=_LAST_CHANCE * most_steps)
        if not doubts(second):
            return _in_place_of(first, second, say("takes over {count:,} time steps", count=most_steps))
    return _run(network, first, tasks, accuracy)


def usual_steps(network: Network, duration_s: int) -> int:
    """Return a number of time steps that a model exceeds only if something switches to and fro."""
    days = math.ceil(duration_s / DAY_S)
    switchings = days * _STEPS_A_DAY_PER_SWITCH * (len(network.tanks) + len(network.orders))
    return duration_s // network.times.longest_step_s + switchings + _SPARE_STEPS


def _in_place_of(first: Engine, run: Run, reason: str) -> Run:
    note = say(
        "EPANET {other} is trusted here, because EPANET {first} {reason}.", other=run.engine, first=first, reason=reason
    )
    return replace(run, note=note)


def _run(
    network: Network,
    engine: Engine,
    tasks: list[dict[str, Any]],
    accuracy: float | None,
    designs: list[Any] | None = None,
    keep_unsolved: bool = False,
    most_steps: float = math.inf,
) -> Run:
    hydrants = sorted({node for task in tasks for node, _ in task["extra"]})
    standpipes = Standpipes(network, hydrants) if hydrants and network.options.pressure_driven else None
    if standpipes:
        network, tasks = standpipes.network, [standpipes.moved(task) for task in tasks]
    job = _job(network, engine, tasks, accuracy)
    job |= {"designs": designs or [[]], "keep_unsolved": keep_unsolved}
    job["most_steps"] = min(job["most_steps"], most_steps)
    run = _as_run(network, engine, perform(job, network, engine), is_simulation=tasks[0]["time_s"] is None)
    return standpipes.removed_from(run) if standpipes else run


def _widths(network: Network) -> list[int]:
    """Return how many heads, flows, states, settings and powers the worker writes for each step."""
    return [network.n_nodes, network.n_links, network.n_links, network.n_links - network.n_pipes, len(network.pumps)]


def _job(network: Network, engine: Engine, tasks: list[dict[str, Any]], accuracy: float | None) -> dict[str, Any]:
    return {
        "library": str(library_path(engine)),
        "counts": [network.n_nodes, network.n_links],
        "junctions": network.n_junctions,
        "accuracy": accuracy,
        "settled_head": _SETTLED_M / network.units.length_m,
        "most_steps": MOST_VALUES // sum(_widths(network)),
        "tasks": tasks,
    }


def _as_run(network: Network, engine: Engine, answer: Answer, is_simulation: bool) -> Run:
    steps, values = answer.steps, answer.values
    starts = np.cumsum(_widths(network))[:-1]
    head, flow, state, setting, power_kw = np.split(values.reshape(len(steps), -1), starts, axis=1)
    units, finite = network.units, np.asarray(np.isfinite(head).all(axis=1))
    factors = [setting_factor(kind, units) for kind in network.link_kind[network.n_pipes :]]
    run = Run(
        network,
        engine,
        time_s=np.array([step["time_s"] for step in steps]),
        relative_error=np.where(finite, [step["error"] for step in steps], 1.0),
        converged=finite,
        head_m=head * units.length_m,
        flow_m3_s=flow * units.flow_m3_s,
        state=state.astype(np.int8),
        setting=setting.clip(min=0) * factors,
        power_kw=power_kw.copy(),
        is_simulation=is_simulation,
        ruled=tuple(tuple(step["ruled"]) for step in steps),
        solving_s=answer.seconds,
    )
    return settled(run, [step["moving"] for step in steps])


def check_readable(network: Network) -> None:
    """Refuse now a file that EPANET would refuse after the search, or that no engine here can verify."""
    engine = sound_engines(network)[0]
    try:
        perform({"library": str(library_path(engine)), "tasks": [], "accuracy": None}, network, engine)
    except EngineError as error:
        if is_input_error(error):
            raise
