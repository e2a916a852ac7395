"""A whole simulation from our simulator, beside those of both EPANET engines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epanet_opt.analysis.water_balance import water_balance
from epanet_opt.arrays import Floats, Ints
from epanet_opt.epanet import Engine, Run, simulate
from epanet_opt.epanet.engines import misreading
from epanet_opt.epanet.results import doubts
from epanet_opt.errors import EngineError
from epanet_opt.language import joined, say
from epanet_opt.network import Network
from epanet_opt.problem.tariff import energy_kwh
from epanet_opt.simulation import Simulator
from epanet_opt.simulation.layout import Outcome
from epanet_opt.units import MM_M, show_clock

#: Agreement: tank levels at every report step, and the energy of all pumps. Without tanks, the heads take their place.
LEVEL_TOLERANCE_M, ENERGY_TOLERANCE = 0.02, 0.005
#: A valve near its limit can take hundreds of iterations to settle, in EPANET too.
_ACCURACY, _MAX_ITERATIONS = 1e-6, 3000
#: Less energy than this is no energy.
_LEAST_KWH = 1e-3
_STOPPED = {
    Outcome.NOT_CONVERGED: say("does not converge"),
    Outcome.TOO_MANY_STEPS: say("stops, as a link keeps switching,"),
}


@dataclass(frozen=True, eq=False)
class _Course:
    """One engine's simulation at the report steps."""

    head_m: Floats
    flow_m3_s: Floats
    level_m: Floats
    energy_kwh: Floats

    @classmethod
    def of(cls, run: Run, time_s: Ints) -> "_Course":
        rows = np.searchsorted(run.time_s, time_s, "right") - 1
        return cls(run.fed_head_m[rows], run.flow_m3_s[rows], run.tank_level_m[rows], energy_kwh(run).sum(axis=0))

    def level_gap_m(self, other: "_Course") -> Floats:
        """By tank."""
        return np.asarray(np.fmax.reduce(abs(self.level_m - other.level_m), axis=0, initial=0))

    def head_gap_m(self, other: "_Course", nodes: Ints) -> Floats:
        return np.asarray(np.fmax.reduce(abs(self.head_m - other.head_m)[:, nodes], axis=0, initial=0))

    def energy_gap(self, other: "_Course") -> float:
        return float(abs(self.energy_kwh.sum() - other.energy_kwh.sum()) / max(other.energy_kwh.sum(), _LEAST_KWH))

    def agrees_with(self, other: "_Course", nodes: Ints) -> bool:
        gap_m = self.level_gap_m(other) if self.level_m.size else self.head_gap_m(other, nodes)
        return bool(gap_m.max(initial=0) <= LEVEL_TOLERANCE_M and self.energy_gap(other) <= ENERGY_TOLERANCE)


class WholeRun:
    def __init__(self, network: Network) -> None:
        self._network = network
        simulator = Simulator(network, _ACCURACY, max_iterations=_MAX_ITERATIONS)
        self._runs = runs = simulator.simulate_batch(extremes=True, series=True)
        self._balance = water_balance(network, runs)
        assert runs.head_m is not None and runs.flow_m3_s is not None and runs.tank_level_m is not None
        self._ours = _Course(runs.head_m[0], runs.flow_m3_s[0], runs.tank_level_m[0], runs.energy_kwh[0])
        self._nodes = np.flatnonzero(network.has_demand | (not network.has_demand.any()))
        self._theirs: dict[Engine, _Course] = {}
        self._doubts: dict[Engine, list[str]] = {}
        for engine in Engine:
            try:
                run = simulate(network, engine)
            except EngineError as error:
                self._doubts[engine] = [str(error)]
                continue
            self._theirs[engine] = _Course.of(run, runs.time_s)
            self._doubts[engine] = [
                *misreading(network, engine),
                *(say("EPANET {text}", text=text) for text in doubts(run)),
            ]

    def comparisons(self) -> Iterator[tuple[Any, ...]]:
        network, ours = self._network, self._ours
        for engine in Engine:
            start, notes = (network.name, "all", f"EPANET {engine}"), self._notes(engine)
            if (theirs := self._theirs.get(engine)) is None:
                yield *start, say("no reference"), None, "", None, "", None, "", None, joined("; ", notes)
                continue
            agrees = self._runs.converged[0] and ours.agrees_with(theirs, self._nodes)
            verdict = say("agrees") if agrees else say("no reference") if notes else say("differs")
            if not self._balance.holds:
                # This is our fault, even if the engine has the same one or is no reference.
                verdict = say("differs")
                notes.append(say("our own water balance is out by {volume:,.1f} m3", volume=self._balance.error_m3))
            if not self._runs.converged[0]:
                notes.append(
                    say(
                        "our simulation {stopped} at {time}",
                        stopped=_STOPPED[self._runs.outcome[0]],
                        time=show_clock(self._runs.ended_s[0]),
                    )
                )
            flow_gap = np.fmax.reduce(abs(ours.flow_m3_s - theirs.flow_m3_s), axis=0, initial=0)
            yield (
                *start,
                verdict,
                *_largest(ours.head_gap_m(theirs, self._nodes) / MM_M, [network.node_ids[i] for i in self._nodes]),
                *_largest(flow_gap, network.link_ids),
                *_largest(ours.level_gap_m(theirs) / MM_M, network.tank_ids),
                100 * ours.energy_gap(theirs) if network.pumps and self._runs.converged[0] else None,
                joined("; ", notes),
            )

    def _notes(self, engine: Engine) -> list[str]:
        """Return the reasons for which an engine may be no reference."""
        notes, courses = list(self._doubts[engine]), list(self._theirs.values())
        if len(courses) > 1 and not courses[0].agrees_with(courses[1], self._nodes):
            gap_m = courses[0].level_gap_m(courses[1]).max(initial=0)
            notes.append(
                say("the two engines disagree")
                + say(" by {gap_m:.3g} m in a tank", gap_m=gap_m) * bool(gap_m > LEVEL_TOLERANCE_M)
            )
        return notes

    def levels(self) -> Iterator[tuple[Any, ...]]:
        for i, name in enumerate(self._network.tank_ids):
            for row, time_s in enumerate(self._runs.time_s.tolist()):
                yield self._network.name, name, show_clock(time_s), *(x and x.level_m[row, i] for x in self._all())

    def energies(self) -> Iterator[tuple[Any, ...]]:
        for i, name in enumerate(self._network.pump_ids):
            yield self._network.name, name, *(course and course.energy_kwh[i] for course in self._all())

    def _all(self) -> list[_Course | None]:
        return [self._ours, *(self._theirs.get(engine) for engine in Engine)]


def _largest(gaps: Floats, names: Sequence[str]) -> tuple[float | None, str]:
    return (float(gaps.max()), names[int(gaps.argmax())]) if len(gaps) else (None, "")
