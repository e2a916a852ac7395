"""A problem applied to a network: all that a method needs in order to size it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.network import Loading, Network, Status
from epanet_opt.network.graph import cut_off
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.catalog import SAME_SIZE, Catalog
from epanet_opt.problem.design import Design, Lift
from epanet_opt.problem.limits import Check, Condition, Limits
from epanet_opt.problem.menu import Action, Menu, build_menu
from epanet_opt.problem.selection import NO_TWIN, Rule
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.static import static_pressure_m
from epanet_opt.units import show_clock


@dataclass(frozen=True, eq=False)
class Instant:
    """One steady state that the search holds designs to."""

    #: The index of its condition.
    condition: int
    name: str
    loading: Loading
    limits: Limits
    #: Whether resilience and the other indices are measured here.
    scored: bool = False
    #: The share of the simulation that it stands for, in estimating what the tanks take in.
    weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Study(ReadOnlyArrays):
    problem: Problem
    original: Network
    #: The original, with a closed placeholder added for each parallel main that it lacked.
    network: Network
    catalog: Catalog
    rules: Mapping[int, Rule]
    menu: Menu
    lift: Lift | None
    conditions: tuple[Condition, ...]
    warnings: tuple[str, ...]
    instants: tuple[Instant, ...] = ()
    #: By tank: the least mean inflow over the instants, by their weights.
    least_inflow_m3_s: Floats = field(default_factory=lambda: np.zeros(0))
    #: The head added at the source, for methods that take it as given.
    lift_m: float = 0.0

    @cached_property
    def optional_pipes(self) -> Ints:
        return self.menu.optional_pipes(self.network)

    @cached_property
    def tank_incidence(self) -> Floats:
        """Links x tanks: multiply flows by this for each tank's inflow."""
        return self.network.incidence([tank.node for tank in self.network.tanks])

    @property
    def tank_tolerance_m(self) -> float:
        return self.network.units.to_si(self.problem.tank_tolerance, "length", "tank_tolerance")

    @cached_property
    def flow_scale_m3_s(self) -> float:
        """A flow typical of the whole network."""
        return max(*(float(abs(instant.loading.demand_m3_s).sum()) for instant in self.instants), 1e-4)

    def make_instant(self, condition: int, loading: Loading, *, scored: bool = False, weight: float = 0.0) -> Instant:
        """Make an instant from the model's loading at some time, as it is with any design."""
        given = self.conditions[condition]
        status = loading.status.copy()
        status[self.optional_pipes] = Status.OPEN
        loading = (given.scenario or Scenario()).apply(replace(loading, status=status))
        limits = given.limits if scored else given.limits.without_min_velocity()
        limits = limits_in_force(self.network, limits, loading.status != Status.CLOSED, loading.demand_m3_s)
        name = instant_name(self.network, given.name, loading.time_s)
        return Instant(condition, name, loading, limits, scored, weight)

    def loadings(self, lift_m: float | None = None) -> list[Loading]:
        """Return the instants' loadings, with head added at the source."""
        lift_m = self.lift_m if lift_m is None else lift_m
        if self.lift is None or lift_m == 0:
            return [instant.loading for instant in self.instants]
        added_m = lift_m * (np.arange(self.network.n_junctions, self.network.n_nodes) == self.lift.node)
        return [replace(x.loading, source_head_m=x.loading.source_head_m + added_m) for x in self.instants]

    def tightened(self, margins_m: Mapping[Check, Floats | float], instant: int | None = None) -> "Study":
        """Return the study with some kinds of limit made stricter, at one instant or at all."""
        instants = list(self.instants)
        for i in range(len(instants)) if instant is None else (instant,):
            for check, margin_m in margins_m.items():
                instants[i] = replace(instants[i], limits=instants[i].limits.tightened(check, margin_m))
        return replace(self, instants=tuple(instants))

    def rated_for(self, lift_m: float) -> "Study":
        """Return the study with the options and prices that hold when this much head is added."""
        assert self.lift is not None
        static_m = static_pressure_m(self.network, (self.lift.node, lift_m))
        return replace(self, menu=build_menu(self.network, self.catalog, dict(self.rules), static_m))

    def sizes(self, choices: Ints) -> tuple[Floats, Floats]:
        """Return the diameter and roughness of every pipe in a design."""
        menu = self.menu
        diameter_m, roughness = self.network.diameter_m.copy(), self.network.roughness.copy()
        diameter_m[menu.pipe], roughness[menu.pipe] = (
            menu.chosen(x, choices) for x in (menu.diameter_m, menu.roughness)
        )
        paired = menu.twin != NO_TWIN
        diameter_m[menu.twin[paired]] = menu.chosen(menu.twin_diameter_m, choices)[paired]
        roughness[menu.twin[paired]] = menu.chosen(menu.twin_roughness, choices)[paired]
        return diameter_m, roughness

    def pipe_cost(self, design: Design) -> float:
        cost = self.menu.chosen(self.menu.cost, design.choices)
        for site, segments in design.segments.items():
            length_m = self.network.length_m[self.menu.pipe[site]]
            cost[site] = sum(self.menu.cost[site, option] * part_m / length_m for option, part_m in segments)
        return float(cost.sum())

    def cost(self, design: Design) -> float:
        return self.pipe_cost(design) + (self.lift.cost(design.lift_m) if self.lift else 0.0)

    def nearest_to_existing(self) -> Ints:
        """Return the design that keeps each pipe, or else replaces it by the next size at least as large."""
        menu, network = self.menu, self.network
        own_m = network.diameter_m[menu.pipe, None]
        enough = menu.diameter_m >= own_m * (1 - SAME_SIZE)
        smallest = np.where(enough.any(axis=1), enough.argmax(axis=1), menu.count[menu.gene] - 1)
        kept = menu.action == Action.KEEP
        choices = np.zeros(menu.n_genes, dtype=int)
        np.maximum.at(choices, menu.gene, np.where(kept.any(axis=1), kept.argmax(axis=1), smallest))
        return choices


def instant_name(network: Network, condition: str, time_s: int) -> str:
    clock = show_clock(time_s) if network.times.duration_s else ""
    return ", ".join(filter(None, (condition, clock)))


def limits_in_force(network: Network, limits: Limits, is_open: Bools, demand_m3_s: Floats) -> Limits:
    """Return the limits for one state of the links and demands.

    A junction that is shut off and draws nothing has no meaningful head. Pressure-driven demand
    must be met in full, so it raises the minimum to its required pressure.
    """
    low_m, high_m = limits.min_head_m, limits.max_head_m
    if driven := network.options.pressure_driven:
        required_m = network.elevation_m[: network.n_junctions] + driven.required_m
        low_m = np.where(demand_m3_s > 0, np.maximum(low_m, required_m), low_m)
    if not is_open.all():
        isolated = cut_off(network, is_open)[: network.n_junctions]
        starved_m = np.maximum(low_m, network.elevation_m[: network.n_junctions])
        low_m = np.where(isolated, np.where(demand_m3_s > 0, starved_m, -np.inf), low_m)
        high_m = np.where(isolated, np.inf, high_m)
    open_pipe = is_open[: network.n_pipes]
    return Limits(
        low_m,
        high_m,
        np.where(open_pipe, limits.min_velocity_m_s, 0.0),
        np.where(open_pipe, limits.max_velocity_m_s, np.inf),
        np.where(open_pipe, limits.max_loss_m, np.inf),
    )
