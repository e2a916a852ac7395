"""What the user asked, applied to a network. No search changes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.catalogs.catalog import SAME_SIZE, Catalog
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.head import Lift
from epanet_opt.decisions.menu import SAME_PRESSURE_M, Action, Menu, build_menu
from epanet_opt.decisions.selection import NO_TWIN, PipeSpec
from epanet_opt.network import Network, Status
from epanet_opt.problem.added import added_junctions, points_along_pipes
from epanet_opt.problem.limits import Condition, Limits, case_orders
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.static import most_static_m, static_heads_m, static_pressure_m, with_allowances_m
from epanet_opt.problem.tariff import Tariff
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: Values this near differ only by the rounding of a file's numbers.
_SAME_ROUGHNESS = 1e-6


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
    #: By reservoir and tank: the least that it must receive under the first condition; or minus infinity.
    least_delivery_m3_s: Floats
    #: With one, a design's cost includes a year of pumping, which only a simulation can tell.
    tariff: Tariff | None = None
    #: Whether the stated limits may be missed, and the shortfall in pressure is to be measured instead.
    accepts_shortfall: bool = False
    #: The junctions at which the network has a chamber that is to be paid for.
    chambers: tuple[str, ...] = ()
    #: By branch pipe that misses its minimum velocity in any size, and is not freed of it: the most that it can have.
    slow_m_s: Mapping[int, float] = field(default_factory=dict)
    #: The question before sizing put chambers or points along pipes into its model, if it has.
    unchambered: "Study | None" = None

    @property
    def as_given(self) -> "Study":
        """The question on the user's own model, which is what a design is compared with."""
        return self.unchambered or self

    @cached_property
    def waiting_pipes(self) -> Ints:
        """The twins and closed placeholders, which are opened if they are laid."""
        network, menu = self.network, self.menu
        is_waiting = (network.status[menu.pipe] == Status.CLOSED) & (
            network.diameter_m[menu.pipe] < PLACEHOLDER_DIAMETER_M
        )
        return np.concatenate([menu.pipe[is_waiting], menu.twin[menu.twin != NO_TWIN]])

    @cached_property
    def removable_pipes(self) -> Ints:
        """The pipes that may be left out."""
        return np.asarray(self.menu.pipe[self.menu.diameter_m[:, 0] == 0])

    @cached_property
    def optional_pipes(self) -> Ints:
        """The pipes that are open if laid, unless something closes them, and closed if not."""
        is_open = self.network.status[self.removable_pipes] != Status.CLOSED
        return np.union1d(self.waiting_pipes, self.removable_pipes[is_open])

    @cached_property
    def switched_links(self) -> Ints:
        """The links that a control or a rule acts on."""
        return np.unique(np.array([order.link for order in self.network.orders], dtype=int))

    @cached_property
    def depends_on_pressure(self) -> bool:
        """Whether the pressure in a pipe decides what may be laid there, or its price."""
        return bool(self.catalog.steel or np.isfinite(self.catalog.rating_m).any())

    @property
    def doing_nothing(self) -> Ints | None:
        """The design that leaves every pipe as it is, if there is one."""
        return None if self.works_by_gene[np.arange(self.menu.n_genes), self.least_works].any() else self.least_works

    @property
    def is_annual(self) -> bool:
        """A pump's energy is a year's, so beside it the prices of pipes must be too."""
        pump = self.problem.pump
        return self.problem.prices.interest is not None or bool(pump and (pump.energy_price or pump.life_years))

    @property
    def has_deliveries(self) -> bool:
        return bool(np.isfinite(self.least_delivery_m3_s).any())

    @property
    def has_duration(self) -> bool:
        """Whether the first condition is a simulation of more than one instant."""
        return self.conditions[0].scenario is None and self.network.times.duration_s > 0

    @property
    def tank_tolerance_m(self) -> float:
        return self.network.units.to_si(self.problem.tank_tolerance, "length", "tank_tolerance")

    def static_head_m(self, lift_m: float = 0.0, left_out: Ints | None = None) -> Floats:
        """Return each node's head at rest with some head added, and all that can be laid but those `left_out`."""
        network = with_every_pipe(self.network, self.specs, left_out)
        if self.lift and not self.lift.as_pump:
            raised_m = network.elevation_m + lift_m * (np.arange(network.n_nodes) == self.lift.node)
            network = replace(network, elevation_m=raised_m)
        boost = (self.lift.node, lift_m * self.lift.head_factor(0)) if self.lift and self.lift.as_pump else None
        return static_heads_m(network, case_orders(self.conditions), boost)

    def static_m(self, lift_m: float = 0.0, left_out: Ints | None = None) -> Floats:
        """Return what each pipe's class must cover then."""
        return self.to_cover_m(static_pressure_m(self.network, self.static_head_m(lift_m, left_out)))

    def to_cover_m(self, static_m: Floats) -> Floats:
        return with_allowances_m(static_m, self.problem, self.network.units)

    @property
    def strongest_m(self) -> float:
        """The static pressure that the strongest class covers, with the allowances."""
        return float((self.catalog.rating_m.max() - self.to_cover_m(np.zeros(1))[0]) / self.problem.class_factor)

    @property
    def most_fall_m(self) -> float:
        """How far new pipes may lead down from a free surface."""
        return min(self.strongest_m, most_static_m(self.problem, self.network.units))

    @cached_property
    def most_static_head_m(self) -> Floats:
        """By junction. The joint of a split pipe and the outlet of an added pump have no limit."""
        network = self.network
        is_free = added_junctions(network)
        is_free[points_along_pipes(network)] = False
        return np.where(
            is_free, np.inf, network.elevation_m[: network.n_junctions] + most_static_m(self.problem, network.units)
        )

    def over_static(self, lift_m: float = 0.0) -> Ints:
        """Return the junctions whose static pressure is too high, with all that can be laid."""
        if self.problem.max_static_pressure is None:
            return np.zeros(0, dtype=int)
        return np.flatnonzero(
            self.static_head_m(lift_m)[: self.network.n_junctions] > self.most_static_head_m + SAME_PRESSURE_M
        )

    @property
    def chamber_price(self) -> float:
        return self.problem.break_pressure.cost * self.catalog.annuity if self.problem.break_pressure else 0.0

    def fixed_cost(self, lift_m: float) -> float:
        """Return the cost of all but the pipes."""
        return len(self.chambers) * self.chamber_price + (self.lift.cost(lift_m) if self.lift else 0.0)

    def without_rules(self, *names: str) -> "Study":
        """With no names, without any of the rules on a design as a whole."""
        return replace(self, problem=self.problem.without_rules(*names))

    def with_bores(self, bores_m: Floats) -> "Study":
        """Return the question in which only some bores may be laid."""
        offered = frozenset(np.flatnonzero(np.isin(self.catalog.diameter_m, [0, *bores_m])).tolist())
        specs = {
            pipe: replace(x, products=offered & (offered if x.products is None else x.products))
            for pipe, x in self.specs.items()
        }
        return replace(self, specs=specs, problem=self.problem.without_rules("max_sizes")).rated_for(self.rated_m)

    def rated_for(self, pressure_m: Floats) -> "Study":
        """Return the same question with the options and prices that hold at other pressures, given by pipe."""
        return replace(self, menu=build_menu(self.network, self.catalog, dict(self.specs), pressure_m))

    def unrated(self) -> "Study":
        """Return the same question with every product on offer, whatever its class."""
        return self.rated_for(np.zeros(self.network.n_pipes))

    @property
    def rated_m(self) -> Floats:
        """By pipe: the pressure that its options are listed for."""
        return np.asarray(np.bincount(self.menu.pipe, self.menu.static_m, self.network.n_pipes))

    def as_stated(self) -> "Study":
        """Return the question of meeting every limit, whatever the original does."""
        conditions = tuple(replace(x, limits=x.stated, wanted=None) for x in self.conditions)
        return replace(self, conditions=conditions, accepts_shortfall=False)

    def accepting_shortfall(self) -> "Study":
        """Return the question in which the stated limits bind only as far as `no_worse` holds them."""
        free = Limits.free(self.network)
        conditions = tuple(x if x.wanted else replace(x, limits=free, wanted=x.limits) for x in self.conditions)
        return replace(self, conditions=conditions, accepts_shortfall=True)

    @cached_property
    def laid_m(self) -> Floats:
        """By pipe: its diameter in the model, or zero if it is yet to be laid."""
        network = self.network
        is_laid = network.diameter_m >= PLACEHOLDER_DIAMETER_M
        is_laid[self.waiting_pipes] &= network.status[self.waiting_pipes] != Status.CLOSED
        return network.diameter_m * is_laid

    @cached_property
    def is_work(self) -> Bools:
        """Sites x options: whether it leaves the pipe, or the main beside it, other than the model has them."""
        menu, roughness = self.menu, self.network.roughness[:, None]
        laid_m = np.append(self.laid_m, 0.0)[:, None]  # `NO_TWIN` finds the last.
        own = is_changed(laid_m[menu.pipe], roughness[menu.pipe], menu.diameter_m, menu.roughness)
        return own | is_changed(laid_m[menu.twin], roughness[menu.twin], menu.twin_diameter_m, menu.twin_roughness)

    @cached_property
    def new_bore_m(self) -> Floats:
        """Sites x options: the bore of the pipe that it buys, or zero."""
        menu = self.menu
        return np.where(menu.action == Action.REPLACE, menu.diameter_m, menu.twin_diameter_m)

    @cached_property
    def works_by_gene(self) -> Floats:
        """Genes x options: how many pipes it changes."""
        works = np.zeros(self.menu.gene_cost.shape)
        np.add.at(works, self.menu.gene, self.is_work)
        return works

    @cached_property
    def is_counted(self) -> Bools:
        """By site: whether it counts for `max_works`. A pipe that sizing cuts is one work, that of its first reach."""
        given = self.as_given.network.link_index
        return np.array([self.network.link_ids[pipe] in given for pipe in self.menu.pipe], dtype=bool)

    @cached_property
    def counted_works(self) -> Floats:
        """Genes x options: what it counts for `max_works`."""
        return np.asarray(self.works_by_gene * self.is_counted[self.menu.first_site, None])

    @cached_property
    def least_works(self) -> Ints:
        """The design that changes the fewest pipes, and of those the cheapest."""
        return np.asarray(np.lexsort((self.menu.gene_cost, self.works_by_gene))[:, 0])

    def with_lift(self, lift: Lift, rated_lift_m: float) -> "Study":
        """Return the question for a narrower range of heads, with the options that hold at one of them."""
        study = replace(self, lift=lift)
        if not self.depends_on_pressure or rated_lift_m == 0:
            return study
        return study.rated_for(np.maximum(self.rated_m, self.static_m(rated_lift_m)))

    def rounded_lift_m(self, lift_m: float) -> float:
        return self.lift.rounded(lift_m) if self.lift else 0.0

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
        return self.pipe_cost(design) + self.fixed_cost(design.lift_m)

    def nearest_to_existing(self) -> Ints:
        """Return the design that keeps each pipe, or else replaces it by the next size at least as large.

        A parallel main that the model already has is laid likewise.
        """
        menu, network = self.menu, self.network
        beside_m = np.where(
            (menu.twin == NO_TWIN) | (network.status[menu.twin] == Status.CLOSED), 0, network.diameter_m[menu.twin]
        )
        has_twin = beside_m >= PLACEHOLDER_DIAMETER_M
        doubles = menu.twin_diameter_m >= beside_m[:, None] * (1 - SAME_SIZE)
        enough = np.where(
            has_twin[:, None], doubles, menu.diameter_m >= network.diameter_m[menu.pipe, None] * (1 - SAME_SIZE)
        )
        smallest = np.where(enough.any(axis=1), enough.argmax(axis=1), menu.count[menu.gene] - 1)
        kept = (menu.action == Action.KEEP) & ~has_twin[:, None]
        choices = np.zeros(menu.n_genes, dtype=int)
        np.maximum.at(choices, menu.gene, np.where(kept.any(axis=1), kept.argmax(axis=1), smallest))
        return choices


def with_every_pipe(network: Network, specs: Mapping[int, PipeSpec], left_out: Ints | None = None) -> Network:
    """Return the network with each placeholder to size, and each twin, laid and open. Its text is not changed."""
    new = [pipe for pipe in specs if network.diameter_m[pipe] < PLACEHOLDER_DIAMETER_M]
    new += [spec.twin for spec in specs.values() if spec.twin != NO_TWIN]
    status, diameter_m = network.status.copy(), network.diameter_m.copy()
    status[new], diameter_m[new] = Status.OPEN, 1.0
    diameter_m[[] if left_out is None else left_out] = 0
    return replace(network, status=status, diameter_m=diameter_m)


def is_changed(was_m: Floats, was_roughness: Floats, diameter_m: Floats, roughness: Floats) -> Bools:
    """Compare pipes before and after. A diameter of zero is one that is not laid."""
    other_wall = (abs(roughness - was_roughness) > _SAME_ROUGHNESS * was_roughness) & (diameter_m > 0)
    return np.asarray((abs(diameter_m - was_m) > SAME_SIZE * was_m) | other_wall)
