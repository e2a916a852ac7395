"""One instant of a given design, solved under many small changes: what fire flows and outages share."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.epanet import Run, solve_scenarios
from epanet_opt.errors import EngineError, listing
from epanet_opt.evaluation.plausibility import run_warnings
from epanet_opt.hydraulics import Solver
from epanet_opt.language import say
from epanet_opt.limits.slack import ROUNDING_M, list_checks, slack_of, slacks_m
from epanet_opt.network import Network, Status
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.conditions import CaseBasis
from epanet_opt.problem.limits import Check, Limits, with_full_demand

_log = logging.getLogger(__name__)
#: Heads are then right to about a millimetre.
_ACCURACY = 1e-5
#: A batch holds about this many flows, and between these numbers of cases.
_VALUES_A_BATCH, _BATCH = 2_000_000, (64, 1024)
#: EPANET checks every case if that is no more work than this, in links times time steps. Otherwise it checks as many as
#: a quarter of that allows, within these bounds.
_CHECKING_WORK, _SAMPLE = 400_000, (6, 20)
#: Two pressures this near agree.
AGREEMENT_M = 0.01
#: The words of the column `checked`.
AGREES, REPLACED, NOT_CHECKED = say("EPANET agrees"), say("EPANET's own"), ""


class Survey:
    """Pressures come as cases x junctions: infinite where a junction is cut off, and NaN if there is no solution."""

    def __init__(self, network: Network, basis: CaseBasis) -> None:
        self.network, self.basis, self.warnings = network, basis, list[str]()
        self.ground_m, self._solver = network.elevation_m[: network.n_junctions], Solver(network, _ACCURACY)
        before = solve_scenarios(network, [Scenario(basis.scenario.time_s)])
        self.engine, self._loading = before.engine, basis.scenario.apply(before.loading(0))
        self._devices, every = self._solver.topology.device_link, np.ones(network.n_links, dtype=bool)
        at_zero = replace(Limits.none(network), min_head_m=self.ground_m)
        self._checks = list_checks(network, at_zero, 0 * self.ground_m, self._loading.may_pass, every, self._devices)
        self._start_m3_s: Floats | None = None
        self.scenario, self.demand_m3_s = basis.scenario, self._loading.demand_m3_s
        self._settle()

    def _settle(self) -> None:
        """Solve the instant as it is, less any demand that is cut off already."""
        network, where = (
            self.network,
            say("In {name}, ", name=self.basis.name) if self.basis.name else say("As it is, "),
        )
        run = self.in_epanet([self.scenario])
        if (dry := np.flatnonzero(np.isnan(run.fed_head_m[0, : network.n_junctions]) & (self.demand_m3_s != 0))).size:
            self.warnings.append(
                say("{where}{names} is cut off already. That demand is left out.", where=where, names=self._names(dry))
            )
            self.scenario, self.demand_m3_s = (
                self.scenario.without_demand(dry.tolist()),
                np.where(np.isin(np.arange(network.n_junctions), dry), 0, self.demand_m3_s),
            )
            run = self.in_epanet([self.scenario])
        if not run.converged.all():
            raise EngineError(
                f"{where}EPANET does not converge on {network.name}. Mend the model, or give another time."
            )
        self.warnings += run_warnings(run)
        self.least_head_m = with_full_demand(network, self.basis.limits, self.demand_m3_s).min_head_m
        if (self.least_head_m > self.basis.limits.min_head_m).any():
            self.warnings.append(
                say(
                    "Demand is pressure-driven, so a junction counts as short below the model's Required Pressure, "
                    "which is above the minimum given; see [OPTIONS]."
                )
            )
        #: By junction: what consumers draw as it is, by their demands and their emitters.
        self.drawn_m3_s = self.demand_m3_s + run.emitted_m3_s[0] * network.has_consumer_emitter
        self._start_m3_s, self.usual_m = run.flow_m3_s[0], self.pressures_in(run)[0]
        if (short := np.flatnonzero(self.spare_m(self.usual_m) < 0)).size:
            self.warnings.append(
                say(
                    "{where}pressure is short already at {names}, and so in every row. To look past that, give it a "
                    "lower minimum in a `limits` table.",
                    where=where,
                    names=self._names(short),
                )
            )

    def _names(self, nodes: Ints) -> str:
        return listing(self.network.node_ids[node] for node in nodes)

    def spare_m(self, pressure_m: Floats) -> Floats:
        return np.asarray(slack_of(Check.MIN_PRESSURE, pressure_m + self.ground_m, self.least_head_m))

    def solve(
        self, demand_m3_s: Floats, closed: Bools | None = None, fire_m3_s: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the pressures and the flows. The fires are a part of the demands."""
        batch = self._solver.solve_batch(
            self.network.diameter_m,
            loading=self._loading,
            start_m3_s=self._start_m3_s,
            demand_m3_s=demand_m3_s,
            closed=closed,
            fire_m3_s=fire_m3_s,
        )
        pressure_m = self._pressures_m(batch.head_m, batch.device_state, closed)
        pressure_m[~batch.converged] = np.nan
        return pressure_m, batch.flow_m3_s

    def is_isolated(self, closed: Bools) -> Bools:
        """Whether no link at all joins a junction to a source, whichever way it lets water through."""
        state = np.full((len(closed), len(self._devices)), int(Status.OPEN))
        return np.isinf(self._pressures_m(np.zeros((len(closed), self.network.n_nodes)), state, closed))

    def _pressures_m(self, head_m: Floats, state: Ints, closed: Bools | None) -> Floats:
        diameter_m = self.network.diameter_m
        if closed is not None:
            diameter_m = np.where(closed[:, : len(diameter_m)], 0.0, diameter_m)
            state = np.where(closed[:, self._devices], int(Status.CLOSED), state)
        return slacks_m(self._checks, head_m, head_m[:, :1], diameter_m, state) - ROUNDING_M

    def in_epanet(self, scenarios: Sequence[Scenario]) -> Run:
        run = solve_scenarios(self.network, scenarios)
        ruled = {link for scenario, links in zip(scenarios, run.ruled) for link in links if link not in scenario.closed}
        if names := listing(self.network.link_ids[link] for link in sorted(ruled)):
            self.warnings.append(
                say(
                    "In some cases a rule would switch {names} one rule step later, which is not allowed for.",
                    names=names,
                )
            )
        return run

    def pressures_in(self, run: Run) -> Floats:
        pressure_m = np.nan_to_num(run.fed_head_m[:, : len(self.ground_m)], nan=np.inf) - self.ground_m
        return np.where(run.converged[:, None], pressure_m, np.nan)

    def batches(self, count: int, what: str) -> Iterator[slice]:
        size = int(np.clip(_VALUES_A_BATCH // self.network.n_links, *_BATCH))
        for first in range(0, count, size):
            if first:
                _log.info("%s: %d of %d", what, first, count, extra={"passing": True})
            yield slice(first, first + size)

    def to_check(self, ranked: Ints, solves: int) -> Ints:
        """Choose among cases, given worst first: all if that is quick; else the worst, and as many from the rest."""
        work = solves * self.network.n_links * (1 + self.scenario.time_s // self.network.times.longest_step_s)
        half = int(np.clip(_CHECKING_WORK // 4 // work, *_SAMPLE)) // 2
        if len(ranked) * work <= _CHECKING_WORK or len(ranked) <= 2 * half:
            return ranked
        return ranked[np.append(np.arange(half), np.linspace(half, len(ranked) - 1, half).round().astype(int))]
