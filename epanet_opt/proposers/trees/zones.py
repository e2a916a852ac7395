"""The zones that each link can be in, and its prices there."""

from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.decisions.menu import NO_PRODUCT, SAME_PRESSURE_M, Action
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.subproblem import Subproblem
from epanet_opt.network import Network
from epanet_opt.network.graph import Tree, link_lengths_m, tree_flows_m3_s
from epanet_opt.proposers.trees.branch import ROOT, Branch


def with_given_prices(subproblem: Subproblem, found: dict[int, Branch]) -> tuple[Branch, ...]:
    menu = subproblem.menu
    cost = dict(zip(menu.pipe.tolist(), menu.cost))
    prices = (cost.get(x.link, np.zeros(len(x.fits)))[None, : len(x.fits)] for x in found.values())
    return tuple(replace(each, zones=(ROOT,), price=price) for each, price in zip(found.values(), prices))


def with_prices(subproblem: Subproblem, tree: Tree, found: dict[int, Branch]) -> tuple[Branch, ...]:
    """Keep for each link the zones in which its junction's static pressure is allowed, and some class covers it."""
    study, ground_m = subproblem.study, subproblem.network.ground_m
    is_dry = _may_be_dry(subproblem, tree, found)
    most_m = np.full(len(ground_m), np.inf)
    most_m[: len(is_dry)] = np.where(is_dry, np.inf, study.most_static_head_m)
    static_m, priced, prices = study.static_head_m(subproblem.lift_m), dict[int, Branch](), _Prices(study)
    runs = _Runs(subproblem.network, {each.parent for each in found.values() if each.is_tied})
    for node, branch in found.items():
        each = _without_limits(branch) if branch.end < len(is_dry) and is_dry[node] else branch
        above = priced.get(each.parent)
        zones = np.array((ROOT,) if above is None else above.zones + (above.node,) * above.is_candidate, dtype=int)
        top_m = np.where(zones == ROOT, np.inf, ground_m[zones])
        at_rest_m = np.minimum(top_m, max(static_m[each.end], static_m[each.parent]))
        price = prices.at(
            each.link,
            study.to_cover_m((at_rest_m - min(each.ground_m, ground_m[each.parent])).clip(min=0)),
            len(each.fits),
        )
        price = runs.added(each, zones, price)
        is_allowed = np.minimum(top_m, static_m[each.end]) <= most_m[each.end] + SAME_PRESSURE_M
        is_allowed &= np.isfinite(price).any(axis=1) & (top_m >= each.low_m.max())
        priced[node] = replace(each, zones=tuple(zones[is_allowed].tolist()), price=price[is_allowed])
    return tuple(priced.values())


def _without_limits(each: Branch) -> Branch:
    """A junction that is shut off is not judged, and is no place for a chamber."""
    unlimited_m = np.full(len(each.low_m), np.inf)
    return replace(each, low_m=-unlimited_m, high_m=unlimited_m, is_candidate=False)


def _may_be_dry(subproblem: Subproblem, tree: Tree, found: dict[int, Branch]) -> Bools:
    """By junction: whether it is beyond a pipe that may be left out, as nothing is ever drawn through that."""
    network, drawn_m3_s = subproblem.network, np.sum([abs(x.loading.demand_m3_s) for x in subproblem.instants], axis=0)
    carries = tree_flows_m3_s(network, tree, drawn_m3_s) != 0
    for each in (each for each in found.values() if each.node != each.end):
        carries[[each.link, *tree.link[tree.route(each.parent)[:-1]]]] = True
    idle, is_dry = set(subproblem.menu.idle_pipes(carries)), np.zeros(network.n_nodes, dtype=bool)
    for each in found.values():
        is_dry[each.end] = each.node == each.end and (is_dry[each.parent] or each.link in idle)
    return is_dry[: network.n_junctions]


class _Runs:
    """Reaches with no chamber between them are laid as one pipe, in the class that the lowest needs."""

    def __init__(self, network: Network, points: set[int]) -> None:
        self._length_m, self._points = link_lengths_m(network), points
        #: By point and zone: the length of the run up to there, and its price by option.
        self._so_far: dict[tuple[int, int], tuple[float, Floats]] = {}

    def added(self, each: Branch, zones: Ints, alone: Floats) -> Floats:
        """Return zones x options: what a reach adds to the price of its run, given its price if it were alone."""
        if not (each.is_tied or each.node in self._points):
            return alone
        added, own_m = alone.copy(), self._length_m[each.link]
        for row, zone in enumerate(zones.tolist()):
            before_m, before = self._so_far.pop((each.parent, zone), (0.0, np.zeros(len(each.fits))))
            whole = np.maximum(alone[row] / own_m, before / (before_m or 1)) * (before_m + own_m)
            added[row] = whole - np.nan_to_num(before, posinf=0)
            if each.node in self._points:
                self._so_far[each.node, zone] = before_m + own_m, whole
        return added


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
