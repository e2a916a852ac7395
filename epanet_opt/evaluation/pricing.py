"""What the pipes in a file would cost at a catalogue's prices."""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.catalogs.catalog import SAME_SIZE, Catalog
from epanet_opt.decisions.menu import NO_PRODUCT, SAME_PRESSURE_M, cleaning_products
from epanet_opt.decisions.selection import NO_TWIN, PipeSpec
from epanet_opt.decisions.study import Study
from epanet_opt.network import Network
from epanet_opt.network.isolation import possible_directions
from epanet_opt.problem.limits import case_orders
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

#: In place of a product, for a pipe that was cleaned.
CLEANING = -2
#: Values this near differ only by the rounding of a file's numbers.
_UNCHANGED = 1e-6
#: The fields of `Priced`, for one pipe.
_Entry = tuple[int, int, float, float, bool]


@dataclass(frozen=True, eq=False)
class Priced:
    """One entry for each pipe that counts as laid."""

    pipe: Ints
    #: `NO_PRODUCT` for a size that the catalogue lacks.
    product: Ints
    cost: Floats
    static_m: Floats
    #: False where no product of the pipe's size covers its static pressure.
    is_rated: Bools


def price_as_it_is(study: Study, original: Network | None = None) -> Priced:
    """Price the pipes to size, and any parallel mains, as the file has them.

    A pipe that may be kept is free, unless it differs from what it is in the `original`.
    """
    entries, network = [], study.network
    is_absent, laid = _absent(study), _Laid(study)
    for site, (pipe, spec) in enumerate(study.specs.items()):
        before = _before(study, original, pipe) if spec.actions & {"keep", "clean", "parallel"} else (0.0, 0.0)
        now = network.diameter_m[pipe], network.roughness[pipe]
        if not is_absent[pipe] and not all(math.isclose(a, b, rel_tol=_UNCHANGED) for a, b in zip(before, now)):
            ways = [laid.entry(site, pipe)]
            if "clean" in spec.actions and math.isclose(before[0], now[0], rel_tol=_UNCHANGED):
                ways = _cleaned(study, site, pipe) + [x for x in ways if _is_replacement(study, spec, x)] or ways
            entries.append(min(ways, key=lambda entry: entry[2]))
        if spec.twin != NO_TWIN and not is_absent[spec.twin]:
            entries.append(laid.entry(site, spec.twin))
    pipes, product, cost, static, rated = np.array(entries, dtype=float).reshape(-1, 5).T
    return Priced(pipes.astype(int), product.astype(int), cost, static, rated > 0)


def _absent(study: Study) -> Bools:
    """By pipe: a placeholder, or one that could be left out and is closed for good."""
    network = study.network
    never_open = ~possible_directions(network, case_orders(study.conditions))[0][: network.n_pipes]
    may_go = np.isin(np.arange(network.n_pipes), [*study.waiting_pipes, *study.removable_pipes])
    return (network.diameter_m < PLACEHOLDER_DIAMETER_M) | (may_go & never_open)


def _before(study: Study, original: Network | None, pipe: int) -> tuple[float, float]:
    """Return a pipe's diameter and roughness in the original; with none to compare, as they are."""
    name = study.specs[pipe].segment_of or study.network.link_ids[pipe]
    network = original if original and original.link_index.get(name, math.inf) < original.n_pipes else study.network
    there = network.link_index[name] if network is original else pipe
    return float(network.diameter_m[there]), float(network.roughness[there])


class _Laid:
    """Prices pipes as new. Thousands of them may be alike but for their length."""

    def __init__(self, study: Study) -> None:
        self._study, self._per_metre = study, cache(partial(_per_metre, study.catalog))

    def entry(self, site: int, pipe: int) -> _Entry:
        study, network = self._study, self._study.network
        spec, static_m = study.specs[int(study.menu.pipe[site])], study.menu.static_m[site]
        size = network.diameter_m[pipe], network.roughness[pipe], static_m if study.depends_on_pressure else 0.0
        product, price, is_rated = self._per_metre(spec.price_class, spec.products, *size)
        return pipe, product, price * spec.price_factor * network.length_m[pipe], static_m, is_rated


def _per_metre(
    catalog: Catalog,
    price_class: str,
    products: frozenset[int] | None,
    size_m: float,
    roughness: float,
    static_m: float,
) -> tuple[int, float, bool]:
    """Return the cheapest product of a size that is strong enough, and of this roughness if there is one; its price;
    and whether it is strong enough. A size between those listed, or beyond them, is priced in proportion.
    """
    cost = catalog.prices(price_class, np.array([static_m]))[0]
    same, real = np.flatnonzero(abs(catalog.diameter_m / size_m - 1) <= SAME_SIZE), catalog.diameter_m > 0
    if not len(same):
        return NO_PRODUCT, _in_proportion(size_m, catalog.diameter_m[real], cost[real]), True
    distance = abs(catalog.diameter_m[same] / size_m - 1).round(7)
    other_wall = abs(catalog.roughness[same] / roughness - 1) > _UNCHANGED
    outside = np.array([products is not None and each not in products for each in same])
    weak = catalog.rating_m[same] < static_m - SAME_PRESSURE_M
    best = np.lexsort((cost[same], weak, other_wall, outside, distance))[0]
    return same[best], cost[same[best]], not weak[best]


def _is_replacement(study: Study, spec: PipeSpec, entry: _Entry) -> bool:
    pipe, product, _, _, is_rated = entry
    if "replace" not in spec.actions or product == NO_PRODUCT or not is_rated:
        return False
    return math.isclose(study.catalog.roughness[product], study.network.roughness[pipe], rel_tol=_UNCHANGED)


def _cleaned(study: Study, site: int, pipe: int) -> list[_Entry]:
    """Return the cleaning that gives a pipe the roughness that it has, if there is one."""
    network, catalog = study.network, study.catalog
    (nearest,), (can_clean,) = cleaning_products(catalog, network.diameter_m[pipe, None, None])
    if not can_clean or not math.isclose(catalog.roughness[nearest], network.roughness[pipe], rel_tol=_UNCHANGED):
        return []
    cost = catalog.cleaning_per_m[nearest] * study.specs[pipe].price_factor * network.length_m[pipe]
    return [(pipe, CLEANING, cost, study.menu.static_m[site], True)]


def _in_proportion(size_m: float, sizes_m: Floats, prices: Floats) -> float:
    order = np.lexsort((prices, sizes_m))
    distinct_m, first = np.unique(sizes_m[order], return_index=True)
    inside_m = float(np.clip(size_m, distinct_m[0], distinct_m[-1]))
    return float(np.interp(inside_m, distinct_m, prices[order][first])) * size_m / inside_m
