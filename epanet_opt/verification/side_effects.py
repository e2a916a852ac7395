"""What a design changes for the worse that no limit forbids."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import Run
from epanet_opt.errors import listing
from epanet_opt.language import say
from epanet_opt.problem.deliveries import LEAST_DELIVERY_M3_S, run_of, taken_in_m3_s
from epanet_opt.problem.tariff import energy_kwh, energy_period
from epanet_opt.verification.verdict import Verdict

#: A rise in energy, or a fall in what is delivered, of more than this share draws a warning.
_NOTABLE_SHARE = 0.05
#: So does an emitter that loses this share of its flow, which is about a third of its pressure.
_NOTABLE_EMITTER_SHARE = 0.2
#: An inflow below this share of all that the sources give is no delivery.
_LEAST_DELIVERY = 0.01
#: No ordinary main is built for more.
_ABSURD_VELOCITY_M_S, _ABSURD_PRESSURE_M = 5.0, 250.0


def original_run(study: Study, verdict: Verdict, reference: Run | None) -> Run | None:
    """Return the original's run under its own loading, if it has pumps, emitters or several sources to compare."""
    network, own = study.network, study.conditions[0]
    can_differ = network.pumps or network.n_nodes > network.n_junctions + 1 or network.emitter_m3_s.any()
    if reference or own.name or not can_differ:
        return reference
    return run_of(network, own)


def side_effects(study: Study, verdict: Verdict, before: Run | None) -> Iterator[str]:
    yield from _extremes(study, verdict)
    if before:
        yield from _starved_emitters(before, verdict.scored[0].run)
        yield from _deliveries(before, verdict.scored[0].run)
    if before and study.problem.break_pressure:
        yield from _draws(before, verdict.scored[0].run)
    if before and verdict.simulation and not study.tariff:
        own = before.network.pump_ids  # One that the design adds is in the cost.
        was_kwh, is_kwh = (
            energy_kwh(x)[:, np.isin(x.network.pump_ids, own)].sum() for x in (before, verdict.simulation)
        )
        if is_kwh > was_kwh * (1 + _NOTABLE_SHARE):
            yield (
                say(
                    "The model's pumps use {is_kwh:,.0f} kWh {period}, in place of {was_kwh:,.0f}. That is not "
                    "in the cost: to count it, add [energy] to the problem file.",
                    is_kwh=is_kwh,
                    period=energy_period(study.network),
                    was_kwh=was_kwh,
                )
            )


def _extremes(study: Study, verdict: Verdict) -> Iterator[str]:
    run, limits = verdict.scored[0].run, study.conditions[0].limits
    network, rows = run.network, slice(None if run.is_simulation else 1)
    speed_m_s = run.velocity_m_s[rows].max(axis=0)
    if speed_m_s.max(initial=0) > _ABSURD_VELOCITY_M_S and np.isinf(limits.max_velocity_m_s).all():
        speed = network.units.show(speed_m_s.max(), "velocity")
        yield say(
            "Pipe {link} runs at {speed}. To forbid that, give max_velocity.",
            link=network.link_ids[speed_m_s.argmax()],
            speed=speed,
        )
    pressure_m = np.fmax.reduce(run.fed_head_m[rows] - network.ground_m, axis=0, initial=0)
    if pressure_m.max() > _ABSURD_PRESSURE_M and np.isinf(limits.max_head_m).all():
        pressure = network.units.show(pressure_m.max(), "pressure")
        yield say(
            "Node {node} reaches {pressure}. To forbid that, give max_pressure.",
            node=network.node_ids[pressure_m.argmax()],
            pressure=pressure,
        )


def _starved_emitters(before: Run, after: Run) -> Iterator[str]:
    """An emitter gives less at a lower pressure, so a design can meet its limits by serving it less."""
    network = before.network
    # Where the emitters stand for leakage, a junction without demand may yet be a consumer.
    nodes = np.flatnonzero(network.has_consumer_emitter | ((network.emitter_m3_s > 0) & ~network.has_demand))
    names = [network.node_ids[node] for node in nodes]
    was_m3_s = _mean_emitted_m3_s(before)[nodes]
    is_m3_s = _mean_emitted_m3_s(after)[[after.network.node_index[name] for name in names]]
    is_starved = is_m3_s < was_m3_s * (1 - _NOTABLE_EMITTER_SHARE) - LEAST_DELIVERY_M3_S
    if is_starved.any():
        yield say(
            "The emitters at {names} gave {was}, and with this design give {now}. If they need more, give them a "
            "higher minimum pressure.",
            names=listing(compress(names, is_starved)),
            was=network.units.show(was_m3_s[is_starved].sum(), "flow"),
            now=network.units.show(is_m3_s[is_starved].sum(), "flow"),
        )


def _mean_emitted_m3_s(run: Run) -> Floats:
    """By junction, under the model's own loading."""
    emitted_m3_s = run.emitted_m3_s
    if run.is_simulation and run.step_s.any():
        return np.asarray(np.average(emitted_m3_s, axis=0, weights=run.step_s))
    return np.asarray(emitted_m3_s[0])


def _deliveries(before: Run, after: Run) -> Iterator[str]:
    """For one that gives more than it takes in, the latter counts. Over a simulation, tanks have their own limits."""
    network, gains = before.network, before.source_inflow_m3_s > LEAST_DELIVERY_M3_S
    was_m3_s, is_m3_s = (np.where(gains, run.source_inflow_m3_s, taken_in_m3_s(run)) for run in (before, after))
    tanks = [tank.node for tank in network.tanks] if network.times.duration_s else []
    received = was_m3_s > _LEAST_DELIVERY * -before.source_inflow_m3_s.clip(max=0).sum()
    for i in np.flatnonzero(received & (is_m3_s < was_m3_s * (1 - _NOTABLE_SHARE))):
        if (node := network.n_junctions + i) not in tanks:
            was, now = (network.units.show(flow[i], "flow") for flow in (was_m3_s, is_m3_s))
            yield say(
                "{node} received {was}, and with this design gets {now}.", node=network.node_ids[node], was=was, now=now
            )


def _draws(before: Run, after: Run) -> Iterator[str]:
    """A spring yields only so much, though EPANET's reservoir gives whatever the main takes."""
    network = before.network
    was_m3_s, is_m3_s = _most_given_m3_s(before), _most_given_m3_s(after)
    for i, name in ((node - network.n_junctions, network.node_ids[node]) for node in network.reservoirs):
        if is_m3_s[i] > was_m3_s[i] * (1 + _NOTABLE_SHARE) + LEAST_DELIVERY_M3_S:
            was, now = (network.units.show(flow[i], "flow") for flow in (was_m3_s, is_m3_s))
            yield say(
                "{node} gave at most {was}, and with this design gives {now}. If it cannot, put a flow control valve "
                "at the end of its main.",
                node=name,
                was=was,
                now=now,
            )


def _most_given_m3_s(run: Run) -> Floats:
    """By reservoir and tank, under the model's own loading."""
    network, flows_m3_s = run.network, run.flow_m3_s[: None if run.is_simulation else 1]
    given_m3_s = [-network.outflow_m3_s(flow)[network.n_junctions :] for flow in flows_m3_s]
    return np.asarray(np.max(given_m3_s, axis=0, initial=0))
