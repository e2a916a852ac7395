"""What the user asked, applied to a network. No search changes it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Floats, Ints, ReadOnlyArrays
from epanet_opt.network import Network
from epanet_opt.problem.catalog import SAME_SIZE, Catalog
from epanet_opt.problem.design import Design, Lift
from epanet_opt.problem.limits import Condition
from epanet_opt.problem.menu import Action, Menu, build_menu
from epanet_opt.problem.selection import NO_TWIN, PipeSpec
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.static import static_pressure_m


@dataclass(frozen=True, eq=False)
class Study(ReadOnlyArrays):
    problem: Problem
    original: Network
    #: The original, with a closed placeholder added for each parallel main that it lacked.
    network: Network
    catalog: Catalog
    specs: Mapping[int, PipeSpec]
    menu: Menu
    lift: Lift | None
    conditions: tuple[Condition, ...]
    warnings: tuple[str, ...]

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

    def with_most_lift(self, most_m: float) -> "Study":
        """Return the narrower study in which no more head may be added, with the options and prices at that head."""
        assert self.lift is not None
        static_m = static_pressure_m(self.network, (self.lift.node, most_m))
        menu = build_menu(self.network, self.catalog, dict(self.specs), static_m)
        return replace(self, menu=menu, lift=replace(self.lift, most_m=most_m))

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
