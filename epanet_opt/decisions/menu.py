"""The options open to each pipe, as arrays.

A *site* is a pipe to size, with its twin if a parallel main may be laid. A *gene* is one choice:
of one site, or of a group of sites that share a size. A design is one option for each gene.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.catalogs.catalog import SAME_SIZE, Catalog
from epanet_opt.decisions.selection import NO_TWIN, PipeSpec
from epanet_opt.errors import InputError, listing
from epanet_opt.hydraulics import head_losses
from epanet_opt.network import Network, bore_area_m2
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

NO_PRODUCT = -1
#: A class covers a pressure that exceeds it only by the rounding of a file's numbers.
SAME_PRESSURE_M = 1e-6
#: An old pipe is cleaned at the price of a size that is within this share of its own.
_CLEANING_MISMATCH = 0.05
#: Options whose capacities differ by less than this share differ only by the conversion of units.
_SAME_CAPACITY = 1e-9


class Action(IntEnum):
    KEEP = 0
    CLEAN = 1
    REPLACE = 2
    PARALLEL = 3


@dataclass(frozen=True, eq=False)
class Menu(ReadOnlyArrays):
    """The tables are sites x options, from the least to the most capacity, padded with the last option."""

    pipe: Ints
    twin: Ints
    gene: Ints
    #: By gene: how many options it has.
    count: Ints
    action: Ints
    product: Ints
    cost: Floats
    diameter_m: Floats
    roughness: Floats
    twin_diameter_m: Floats
    twin_roughness: Floats
    #: The static pressure of each site, and whether no allowed product is rated for it.
    static_m: Floats
    under_rated: Bools

    @property
    def n_genes(self) -> int:
        return len(self.count)

    @cached_property
    def first_site(self) -> Ints:
        """By gene, one of its sites."""
        return np.unique(self.gene, return_index=True)[1]

    @cached_property
    def gene_cost(self) -> Floats:
        total = np.zeros((self.n_genes, self.cost.shape[1]))
        np.add.at(total, self.gene, self.cost)
        return total

    @cached_property
    def is_option(self) -> Bools:
        """Genes x options: false for the padding."""
        return np.arange(self.cost.shape[1]) < self.count[:, None]

    @cached_property
    def cheapest(self) -> Ints:
        cheapest: Ints = self.gene_cost.argmin(axis=1)
        return cheapest

    @property
    def narrowest_m(self) -> Floats:
        """By site: the least bore that it can be laid in; infinite if it can only be left out."""
        return np.asarray(self.diameter_m.min(axis=1, where=self.diameter_m > 0, initial=np.inf))

    def chosen(self, table: np.ndarray, choices: Ints) -> np.ndarray:
        """Return each site's entry of a table, for one design."""
        return table[np.arange(len(self.pipe)), choices[self.gene]]

    def same_option(self, other: "Menu", choices: Ints, sites: Ints | slice = slice(None)) -> Ints:
        """By gene: the option here that has the hydraulics of one chosen in another menu; -1 if there is none.

        If the two differ in their pipes, `sites` has for each site here the one there.
        """
        matches = self.is_option.copy()
        for name in ("diameter_m", "roughness", "twin_diameter_m", "twin_roughness"):
            table, wanted = getattr(self, name), other.chosen(getattr(other, name), choices)[sites, None]
            is_laid = (self.twin_diameter_m if name == "twin_roughness" else self.diameter_m) > 0
            np.logical_and.at(matches, self.gene, (table == wanted) | (name.endswith("roughness") & ~is_laid))
        return np.where(matches.any(axis=1), matches.argmax(axis=1), -1)

    def idle_pipes(self, carries: Bools) -> list[int]:
        """Return the pipes that may be left out at no loss, given by link whether it ever carries water."""
        is_needed = np.bincount(self.gene, carries[self.pipe])[self.gene] > 0
        return list(self.pipe[(self.diameter_m[:, 0] == 0) & ~is_needed].tolist())

    def offers_the_same(self, other: "Menu") -> bool:
        return np.array_equal(self.product, other.product) and np.array_equal(self.cost, other.cost)


def build_menu(network: Network, catalog: Catalog, specs: dict[int, PipeSpec], static_m: Floats) -> Menu:
    """List the options of every site. `static_m` is the static pressure of each pipe."""
    pipe, twin = np.array(list(specs)), np.array([spec.twin for spec in specs.values()])
    groups: dict[str | int, int] = {}
    gene = np.array([groups.setdefault(spec.group or link, len(groups)) for link, spec in specs.items()])
    highest_m = np.zeros(len(groups))  # A group shares one product, and so one pressure.
    np.maximum.at(highest_m, gene, static_m[pipe])
    n_products, static_m = len(catalog.names), highest_m[gene]
    _check_static(network, catalog, pipe[np.isinf(static_m)])
    # The candidates are the same for all sites: keep, clean, each product instead, each product beside.
    action = np.repeat(list(Action), [1, 1, n_products, n_products])
    product = np.concatenate([[NO_PRODUCT] * 2, np.arange(n_products), np.arange(n_products)])
    own_m, own_roughness = network.diameter_m[pipe, None], network.roughness[pipe, None]
    size_m, new_roughness = catalog.diameter_m[product], catalog.roughness[product]
    beside = np.where(twin == NO_TWIN, pipe, twin)

    diameter_m = np.where(action == Action.REPLACE, size_m, own_m)
    roughness = np.where((action == Action.REPLACE) & ~np.isnan(new_roughness), new_roughness, own_roughness)
    twin_diameter_m = np.where(action == Action.PARALLEL, size_m, 0 * own_m)
    twin_roughness = np.where(np.isnan(new_roughness), network.roughness[beside, None], new_roughness)
    allowed, price, under_rated = _allowed_options(catalog, list(specs.values()), static_m, action, product)
    allowed[:, :2] &= own_m >= PLACEHOLDER_DIAMETER_M

    nearest, can_clean = cleaning_products(catalog, own_m)
    if allowed[:, Action.CLEAN].any() and np.isnan(catalog.cleaning_per_m + catalog.roughness).all():
        raise InputError("To clean pipes, give the catalogue the columns cleaning_cost_per_m and roughness.")
    allowed[:, Action.CLEAN] &= can_clean
    price[:, Action.CLEAN] = np.where(can_clean, catalog.cleaning_per_m[nearest], 0)
    roughness[can_clean, Action.CLEAN] = catalog.roughness[nearest[can_clean]]
    factor = np.array([spec.price_factor for spec in specs.values()])[:, None]
    cost = price * factor * network.length_m[np.where(action == Action.PARALLEL, beside[:, None], pipe[:, None])]

    capacity = _capacity(network, pipe, diameter_m, roughness) + _capacity(
        network, beside, twin_diameter_m, twin_roughness
    )
    order, count = _order_options(gene, allowed, capacity, cost)
    if not count.all():
        names = listing(network.link_ids[link] for link in pipe[count[gene] == 0])
        raise InputError(
            f"No option is left for pipes {names}. Allow them more products, sizes or actions; "
            "the pipes of a group need one in common."
        )

    def pick(table: np.ndarray) -> np.ndarray:
        return np.take_along_axis(np.broadcast_to(table, cost.shape), order[gene], axis=1)

    tables = map(pick, (action, product, cost, diameter_m, roughness, twin_diameter_m, twin_roughness))
    return Menu(pipe, twin, gene, count, *tables, static_m, under_rated)  # type: ignore[call-arg]


def cleaning_products(catalog: Catalog, own_m: Floats) -> tuple[Ints, Bools]:
    """For a column of diameters: the product that prices the cleaning of each, and whether it is near enough."""
    cleanable = ~np.isnan(catalog.cleaning_per_m + catalog.roughness)
    mismatch = np.where(cleanable, abs(catalog.diameter_m / own_m - 1), np.inf)
    return mismatch.argmin(axis=1), mismatch.min(axis=1) < _CLEANING_MISMATCH


def _check_static(network: Network, catalog: Catalog, unbounded: Ints) -> None:
    if unbounded.size and (catalog.steel or np.isfinite(catalog.rating_m).any()):
        raise InputError(
            f"The static pressure in pipes {listing(network.link_ids[i] for i in unbounded)} is not known, since a "
            "pump of constant power feeds them. Give the pump a curve, or leave the classes out of the catalogue."
        )


def _allowed_options(
    catalog: Catalog, specs: list[PipeSpec], static_m: Floats, action: Ints, product: Ints
) -> tuple[Bools, Floats, Bools]:
    """Return which candidates each site may take, their prices a metre, and the sites that no class covers."""
    allowed = np.zeros((len(specs), len(action)), dtype=bool)
    price = np.zeros(allowed.shape)
    alike: dict[PipeSpec, list[int]] = {}
    for site, spec in enumerate(specs):
        alike.setdefault(spec if spec.twin == NO_TWIN else replace(spec, twin=0), []).append(site)
    size_m, lays = catalog.diameter_m[product], product != NO_PRODUCT
    for spec, sites in alike.items():
        actions = spec.actions | ({"keep"} if spec.actions & {"parallel", "clean"} else set())
        fits = (size_m >= spec.min_diameter_m * (1 - SAME_SIZE)) & (size_m <= spec.max_diameter_m * (1 + SAME_SIZE))
        if spec.products is not None:
            fits &= np.isin(product, list(spec.products))
        # Laying nothing beside a pipe is keeping it; and a pipe that may be kept is never taken out.
        fits &= (size_m > 0) | ((action == Action.REPLACE) & ("keep" not in actions))
        allowed[sites] = np.isin(action, [Action[name.upper()] for name in actions]) & (fits | ~lays)
        price[sites] = catalog.prices(spec.price_class, static_m[sites])[:, product] * lays
    rating_m = np.where(lays & (size_m > 0), catalog.rating_m[product], np.inf)
    rated = allowed & (rating_m >= static_m[:, None] - SAME_PRESSURE_M)
    under_rated = np.asarray(allowed.any(axis=1) & ~rated.any(axis=1))
    return np.where(under_rated[:, None], allowed, rated), price, under_rated


def _capacity(network: Network, pipe: Ints, diameter_m: Floats, roughness: Floats) -> Floats:
    """Return about the flow that a metre of head drives through each option."""
    flow_m3_s = bore_area_m2(diameter_m)
    loss_m = head_losses(network, pipe[:, None], diameter_m, roughness, flow_m3_s)[0]
    return np.asarray(flow_m3_s / np.sqrt(loss_m.clip(min=1e-30)))


def _order_options(gene: Ints, allowed: Bools, capacity: Floats, cost: Floats) -> tuple[Ints, Ints]:
    """Return each gene's candidates by rising capacity, keeping the cheapest of any that are alike."""
    shape = (gene.max() + 1, allowed.shape[1])
    shared, total_capacity, total_cost = np.ones(shape, dtype=bool), np.zeros(shape), np.zeros(shape)
    np.logical_and.at(shared, gene, allowed)
    np.add.at(total_capacity, gene, capacity)
    np.add.at(total_cost, gene, cost)
    total_capacity[~shared] = np.inf
    order = np.argsort(total_capacity, axis=1, kind="stable")
    ranked = np.take_along_axis(total_capacity, order, axis=1)
    distinct = np.isfinite(ranked)
    distinct[:, 1:] &= ranked[:, 1:] > ranked[:, :-1] * (1 + _SAME_CAPACITY)
    # Rounding decides the order of those that are alike, so sort each run of them by cost.
    run = np.where(np.isfinite(ranked), distinct.cumsum(axis=1), np.inf)
    order = np.take_along_axis(order, np.lexsort((order, np.take_along_axis(total_cost, order, axis=1), run)), axis=1)
    count = distinct.sum(axis=1)
    order = np.take_along_axis(order, np.argsort(~distinct, axis=1, kind="stable"), axis=1)
    return np.take_along_axis(order, np.minimum(np.arange(count.max()), count[:, None] - 1), axis=1), count
