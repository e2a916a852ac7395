"""What the pipes in a file would cost at a catalogue's prices."""

from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.network import Status
from epanet_opt.problem.catalog import SAME_SIZE
from epanet_opt.problem.menu import NO_PRODUCT
from epanet_opt.problem.selection import NO_TWIN
from epanet_opt.problem.study import Study
from epanet_opt.units import PLACEHOLDER_DIAMETER_M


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


def price_as_it_is(study: Study) -> Priced:
    """Price the pipes to size, and any parallel mains, as the file has them. A pipe that may be kept is free.

    Of several products of one size, the cheapest that is strong enough is assumed, preferring one of
    the pipe's own roughness. A size between those listed, or beyond them, is priced in proportion.
    """
    network, catalog, menu = study.network, study.catalog, study.menu
    optional, real = set(study.optional_pipes.tolist()), catalog.diameter_m > 0
    entries = []
    for site, spec in enumerate(study.specs.values()):
        owned = [] if spec.actions & {"keep", "clean", "parallel"} else [int(menu.pipe[site])]
        for pipe in owned + [spec.twin] * (spec.twin != NO_TWIN):
            size_m, static_m = network.diameter_m[pipe], menu.static_m[site]
            if size_m < PLACEHOLDER_DIAMETER_M or (pipe in optional and network.status[pipe] == Status.CLOSED):
                continue
            price = catalog.prices(spec.price_class, menu.static_m[site : site + 1])[0] * spec.price_factor
            same = np.flatnonzero(abs(catalog.diameter_m / size_m - 1) <= SAME_SIZE)
            if len(same):
                distance = abs(catalog.diameter_m[same] / size_m - 1).round(7)
                other_wall = abs(catalog.roughness[same] / network.roughness[pipe] - 1) > 1e-6
                outside = [spec.products is not None and each not in spec.products for each in same]
                weak = catalog.rating_m[same] < static_m - 1e-9
                best = np.lexsort((price[same], other_wall, outside, weak, distance))[0]
                entries.append((pipe, same[best], price[same[best]] * network.length_m[pipe], static_m, not weak[best]))
            else:
                per_m = _in_proportion(size_m, catalog.diameter_m[real], price[real])
                entries.append((pipe, NO_PRODUCT, per_m * network.length_m[pipe], static_m, True))
    pipe, product, cost, static, rated = np.array(entries, dtype=float).reshape(-1, 5).T
    return Priced(pipe.astype(int), product.astype(int), cost, static, rated > 0)


def _in_proportion(size_m: float, sizes_m: Floats, prices: Floats) -> float:
    order = np.lexsort((prices, sizes_m))
    distinct_m, first = np.unique(sizes_m[order], return_index=True)
    inside_m = float(np.clip(size_m, distinct_m[0], distinct_m[-1]))
    return float(np.interp(inside_m, distinct_m, prices[order][first])) * size_m / inside_m
