"""The branches of a network as plain tables: the losses and prices of each link's options, zone by zone.

A *zone* is named by the chamber that last broke the pressure, or is `ROOT` if none has.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.evaluation.telescoping import STILL_M3_S
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.device_laws import device_losses
from epanet_opt.network import LinkKind, Status, is_passing
from epanet_opt.network.branches import branches
from epanet_opt.network.graph import Tree, tree_flows_m3_s
from epanet_opt.problem.limits import Check
from epanet_opt.problem.menu import NO_PRODUCT, SAME_PRESSURE_M, Action
from epanet_opt.problem.study import Study
from epanet_opt.sizing.feed_routes import mains_in_service
from epanet_opt.sizing.linear.operating_point import flow_windows
from epanet_opt.sizing.linear.options import PipeOptions, SplitSizes

ROOT, NO_GENE = -1, -1
#: An option that would lose more than this is ruled out.
_ABSURD_LOSS_M = 3000.0


@dataclass(frozen=True, eq=False)
class Branch:
    """A junction and the link that feeds it."""

    node: int
    parent: int
    gene: int
    ground_m: float
    #: Instants x options, and whether each option keeps the limits on the pipe.
    loss_m: Floats
    fits: Bools
    #: By option: the widest pipe that then brings water here, and the bore that is bought. Only under telescoping.
    width_m: Floats
    new_m: Floats
    #: By instant: the head that a PRV holds, or infinity; and the limits on the head.
    cap_m: Floats
    low_m: Floats
    high_m: Floats
    is_device: bool
    is_candidate: bool
    #: Whether it is a later reach of the pipe above, and so has the same size unless a chamber stands between.
    is_tied: bool
    #: The zones that the link can be in, and zones x options, the price there: infinite if no class covers it.
    zones: tuple[int, ...] = ()
    price: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def at(self, is_kept: Bools) -> "Branch":
        """Keep only some instants."""
        if is_kept.all():
            return self
        cap_m, low_m, high_m = (table[is_kept] for table in (self.cap_m, self.low_m, self.high_m))
        return replace(self, loss_m=self.loss_m[is_kept], cap_m=cap_m, low_m=low_m, high_m=high_m)


@dataclass(frozen=True, eq=False)
class Plan:
    #: By gene. One that is on no branch has its largest option.
    choices: Ints
    chambers: tuple[int, ...]
    cost: float


@dataclass(frozen=True, eq=False)
class Forest:
    subproblem: Subproblem
    #: Each after the one that feeds it.
    branches: tuple[Branch, ...]
    #: Instants x nodes: the heads with the largest sizes, which hold where the branches begin; and the first's flows.
    head_m: Floats
    largest_m3_s: Floats
    #: Whether some pipe had to be let break a limit on its velocity or loss, as none of its options keeps it.
    is_strained: bool

    @classmethod
    def of(
        cls,
        evaluator: Evaluator,
        tree: Tree | None = None,
        candidates: Collection[int] = (),
        points: Collection[int] = (),
    ) -> "Forest":
        """With `candidates`, the study's options must be those for no pressure. `points` are junctions along pipes."""
        subproblem, options = evaluator.subproblem, PipeOptions(evaluator.subproblem)
        states = options.solve(evaluator, SplitSizes.pure(subproblem, subproblem.menu.count - 1))
        tree = tree or branches(
            subproblem.network, np.any([mains_in_service(subproblem, i) for i in range(len(states))], axis=0)
        )
        links, found = _Links(options, states), dict[int, Branch]()
        for node in (node for node in tree.order.tolist() if tree.link[node] >= 0):
            parent = int(tree.parent[node])
            found[node] = links.branch(
                node, parent, int(tree.link[node]), found.get(parent), node in candidates, parent in points
            )
        priced = _with_prices(subproblem, tree, found) if candidates else _with_given_prices(subproblem, tree, found)
        head_m = np.array([state.head_m for state in states])
        return cls(subproblem, priced, head_m, states[0].flow_m3_s, links.is_strained)

    @property
    def study(self) -> Study:
        return self.subproblem.study

    @property
    def has_zones(self) -> bool:
        """Whether every link has a zone that it can be in."""
        return all(each.zones for each in self.branches)

    def plan(self, option_of: dict[int, int], chambers: Collection[int]) -> Plan | None:
        """Return the plan with these options, by node, if it keeps the limits on heads and groups."""
        choices, chosen, cost = self.study.menu.count - 1, dict[int, int](), len(chambers) * self.study.chamber_price
        head_m, zone = self.head_m.copy(), dict[int, int]()
        for each in self.branches:
            option, own = option_of[each.node], zone.get(each.parent, ROOT)
            arriving_m = np.minimum(head_m[:, each.parent] - each.loss_m[:, option], each.cap_m)
            ground_m = each.ground_m if each.node in chambers else -np.inf
            if (arriving_m < np.maximum(each.low_m, ground_m)).any() or (arriving_m > each.high_m).any():
                return None
            if each.gene != NO_GENE and chosen.setdefault(each.gene, option) != option:
                return None
            cost += float(each.price[each.zones.index(own), option])
            head_m[:, each.node], zone[each.node] = (
                (ground_m, each.node) if each.node in chambers else (arriving_m, own)
            )
        choices[list(chosen)] = list(chosen.values())
        return Plan(choices, tuple(sorted(chambers)), cost)


class _Links:
    def __init__(self, options: PipeOptions, states: list[State]) -> None:
        subproblem, network = options.subproblem, options.subproblem.network
        self._options, self._subproblem, self.is_strained = options, subproblem, False
        self._flow_m3_s = np.array([np.nan_to_num(options.main_flows(state.flow_m3_s)) for state in states])
        self._flow_m3_s[abs(self._flow_m3_s) < options.floored(self._flow_m3_s)] = 0  # The solver's rounding.
        self._passing = np.array([is_passing(state.status) for state in states])
        self._device_loss_m = np.array(
            [device_losses(network, x.loading, flow)[0] for x, flow in zip(subproblem.instants, self._flow_m3_s)]
        )
        losses, self._outside = [], np.zeros(len(options.pipe))
        for instant, flow_m3_s, passing in zip(subproblem.instants, self._flow_m3_s, self._passing):
            found, size = options.losses(options.floored(flow_m3_s)), abs(flow_m3_s[options.pipe])
            least, most = flow_windows(options, instant.limits, found, flow_m3_s)
            self._outside += np.maximum(
                size - most * (1 + 1e-9), least * (1 - 1e-9) * passing[options.pipe] - size
            ).clip(min=0)
            losses.append(found.loss_m * (flow_m3_s / options.floored(flow_m3_s))[options.pipe])
        self._loss_m, order = np.array(losses), np.argsort(options.pipe, kind="stable")
        self._entries = dict(
            zip(options.mains.tolist(), np.split(order, np.searchsorted(options.pipe[order], options.mains[1:])))
        )
        self._site = dict(zip(subproblem.menu.pipe.tolist(), range(len(subproblem.menu.pipe))))
        self._low_m, self._high_m = (
            np.array([x.limits.by_check[kind] for x in subproblem.instants])
            for kind in (Check.MIN_PRESSURE, Check.MAX_PRESSURE)
        )

    def branch(
        self, node: int, parent: int, link: int, above: Branch | None, is_candidate: bool, is_tied: bool
    ) -> Branch:
        study, network, menu = self._subproblem.study, self._subproblem.network, self._subproblem.menu
        sign, site, is_device = (
            1 if network.end_node[link] == node else -1,
            self._site.get(link),
            link >= network.n_pipes,
        )
        cap_m = np.full(len(self._flow_m3_s), np.inf)
        if is_device:
            passes_width = above is not None and network.link_kind[link] != LinkKind.PUMP
            width_m = new_m = np.unique(above.width_m) if above and passes_width else np.full(1, np.inf)
            loss_m = np.repeat(sign * self._device_loss_m[:, link - network.n_pipes, None], len(width_m), axis=1)
            fits, new_m = np.ones(len(width_m), dtype=bool), new_m if passes_width else np.zeros(1)
            for i, loading in enumerate(x.loading for x in self._subproblem.instants):
                if network.link_kind[link] == LinkKind.PRV and loading.status[link] == Status.ACTIVE:
                    cap_m[i] = network.elevation_m[node] + loading.setting[link]
        else:
            own = self._entries[link]
            loss_m, outside = sign * self._loss_m[:, own], self._outside[own]
            is_sane = abs(loss_m).max(axis=0) <= _ABSURD_LOSS_M
            self.is_strained |= bool(outside.min() > 0)
            fits, loss_m = (outside == outside.min()) & is_sane, loss_m.clip(-_ABSURD_LOSS_M, _ABSURD_LOSS_M)
            width_m, new_m = self._options.diameter_m[own], np.zeros(len(own))
            if site is not None:
                width_m, new_m = (
                    np.maximum(width_m, menu.twin_diameter_m[site, : len(own)]),
                    study.new_bore_m[site, : len(own)],
                )
        if not study.problem.telescoping or sign * self._flow_m3_s[0, link] <= STILL_M3_S:
            width_m, new_m = np.full(len(fits), np.inf), np.zeros(len(fits))
        gene = NO_GENE if site is None else int(menu.gene[site])
        heads_m = cap_m, self._low_m[:, node], self._high_m[:, node]
        place = node, parent, gene, float(network.elevation_m[node])
        return Branch(*place, loss_m, fits, width_m, new_m, *heads_m, is_device, is_candidate, is_tied)


def _with_given_prices(subproblem: Subproblem, tree: Tree, found: dict[int, Branch]) -> tuple[Branch, ...]:
    menu = subproblem.menu
    cost = dict(zip(menu.pipe.tolist(), menu.cost))
    prices = (cost.get(int(tree.link[x.node]), np.zeros(len(x.fits)))[None, : len(x.fits)] for x in found.values())
    return tuple(replace(each, zones=(ROOT,), price=price) for each, price in zip(found.values(), prices))


def _with_prices(subproblem: Subproblem, tree: Tree, found: dict[int, Branch]) -> tuple[Branch, ...]:
    """Keep for each link the zones in which its junction's static pressure is allowed, and some class covers it."""
    study, ground_m = subproblem.study, subproblem.network.elevation_m
    is_dry = _may_be_dry(subproblem, tree, found)
    most_m = np.where(is_dry, np.inf, study.most_static_head_m)
    static_m, priced, prices = study.static_head_m(subproblem.lift_m), dict[int, Branch](), _Prices(study)
    for node, branch in found.items():
        each = _without_limits(branch) if is_dry[node] else branch
        above = priced.get(each.parent)
        zones = np.array((ROOT,) if above is None else above.zones + (above.node,) * above.is_candidate, dtype=int)
        top_m = np.where(zones == ROOT, np.inf, ground_m[zones])
        at_rest_m = np.minimum(top_m, max(static_m[node], static_m[each.parent]))
        price = prices.at(
            int(tree.link[node]),
            study.to_cover_m((at_rest_m - min(ground_m[node], ground_m[each.parent])).clip(min=0)),
            len(each.fits),
        )
        is_allowed = np.minimum(top_m, static_m[node]) <= most_m[node] + SAME_PRESSURE_M
        is_allowed &= np.isfinite(price).any(axis=1) & (top_m >= each.low_m.max())
        priced[node] = replace(each, zones=tuple(zones[is_allowed].tolist()), price=price[is_allowed])
    return tuple(priced.values())


def _without_limits(each: Branch) -> Branch:
    """A junction that is shut off is not judged, and is no place for a chamber."""
    unlimited_m = np.full(len(each.low_m), np.inf)
    return replace(each, low_m=-unlimited_m, high_m=unlimited_m, is_candidate=False)


def _may_be_dry(subproblem: Subproblem, tree: Tree, found: dict[int, Branch]) -> Bools:
    """By junction: whether it is beyond a pipe that may be left out, as nothing is ever drawn through that."""
    drawn_m3_s = np.sum([abs(x.loading.demand_m3_s) for x in subproblem.instants], axis=0)
    idle = set(subproblem.menu.idle_pipes(tree_flows_m3_s(subproblem.network, tree, drawn_m3_s) != 0))
    is_dry = np.zeros(subproblem.network.n_nodes, dtype=bool)
    for node, each in found.items():
        is_dry[node] = is_dry[each.parent] or tree.link[node] in idle
    return is_dry[: subproblem.network.n_junctions]


class _Prices:
    def __init__(self, study: Study) -> None:
        self._study, self._site = study, dict(zip(study.menu.pipe.tolist(), range(len(study.menu.pipe))))

    def at(self, link: int, pressure_m: Floats, count: int) -> Floats:
        """Return pressures x options: the cheapest product that is strong enough and has that option's hydraulics."""
        if (site := self._site.get(link)) is None:
            return np.zeros((len(pressure_m), count))
        menu, catalog, spec = self._study.menu, self._study.catalog, self._study.specs[link]
        own, product = menu.cost[site, :count], menu.product[site, :count]
        per_m = catalog.prices(spec.price_class, pressure_m)
        is_alike = catalog.diameter_m == catalog.diameter_m[product, None]
        is_alike &= np.nan_to_num(catalog.roughness) == np.nan_to_num(catalog.roughness)[product, None]
        is_alike &= np.isin(np.arange(len(catalog.names)), list(spec.products)) if spec.products is not None else True
        is_strong = (catalog.rating_m >= pressure_m[:, None] - SAME_PRESSURE_M) | (catalog.diameter_m == 0)
        least = np.where(is_alike & is_strong[:, None], per_m[:, None], np.inf).min(axis=2)
        length_m = self._study.network.length_m[
            np.where(menu.action[site, :count] == Action.PARALLEL, menu.twin[site], link)
        ]
        return np.where(
            product == NO_PRODUCT,
            own,
            np.where(np.isinf(least), np.inf, np.nan_to_num(least, posinf=0) * spec.price_factor * length_m),
        )
