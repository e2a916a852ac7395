"""Reading a written file back: it must be the network, and have the cost, that is reported."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import NO_PRODUCT, Action, cleaning_products
from epanet_opt.decisions.study import Study
from epanet_opt.errors import EpanetOptError, listing
from epanet_opt.network import Network, demands_at
from epanet_opt.network.isolation import possible_directions
from epanet_opt.verification.writing import Written

#: Files hold ten digits.
_SAME = 1e-7


def audit(study: Study, design: Design, written: Written) -> None:
    """Raise an error if the file is not the design. That is a fault of ours, and no verdict may rest on it."""
    faults = [*_changed_nodes(study, design, written), *_misplaced_links(study, design, written)]
    if not faults and not math.isclose(_cost(study, design, written), study.cost(design), rel_tol=_SAME, abs_tol=_SAME):
        faults = ["the cost"]
    if faults:
        raise EpanetOptError(
            f"The file written for {study.network.name} differs from the design, in {listing(faults)}. "
            "Nothing was saved. Please report this, with the input files."
        )


def _added_head_m(study: Study, written: Written) -> float:
    if study.lift is None:
        return 0.0
    network, node = written.network, written.node[study.lift.node]
    added = [pump for pump in network.pumps if pump.link not in written.link]
    return (
        added[0].curve[0][1] if added else float(network.elevation_m[node] - study.network.elevation_m[study.lift.node])
    )


def _changed_nodes(study: Study, design: Design, written: Written) -> Iterator[str]:
    before, after = study.network, written.network
    rise_m = after.elevation_m[written.node] - before.elevation_m
    if study.lift:
        rise_m[study.lift.node] = _added_head_m(study, written) - design.lift_m
    demand_m3_s = np.zeros(after.n_junctions)
    demand_m3_s[written.node[: before.n_junctions]] = demands_at(before, 0)
    yield from (f"node {before.node_ids[node]}" for node in np.flatnonzero(abs(rise_m) > 1e-5))
    yield from (f"node {after.node_ids[node]}" for node in np.flatnonzero(demands_at(after, 0) != demand_m3_s))


def _segments(written: Written) -> dict[int, list[int]]:
    """For each of the study's pipes that the file has: its segments there, in file order."""
    found = defaultdict(list)
    for pipe, parent in enumerate(written.parent_pipe.tolist()):
        found[parent].append(pipe)
    return found


def _misplaced_links(study: Study, design: Design, written: Written) -> Iterator[str]:
    """Each link must run, in series, between its own two nodes; each pipe with the sizes of the design."""
    before, after, node = study.network, written.network, written.node.copy()
    for pump in (pump for pump in after.pumps if pump.link not in written.link):
        node[node == after.start_node[pump.link]] = after.end_node[pump.link]
    segments, sizes = _segments(written), _sizes(study, design)
    can_pass = possible_directions(after)[0]
    for link, name in enumerate(before.link_ids):
        parts = segments[link] if link < before.n_pipes else [written.link[link]]
        if link < before.n_pipes and sizes[link][0][0] == 0:
            is_right = not can_pass[parts].any()
        else:
            ends = (
                [node[before.start_node[link]], *after.end_node[parts]],
                [*after.start_node[parts], node[before.end_node[link]]],
            )
            is_right = ends[0] == ends[1] and (link >= before.n_pipes or _has_sizes(after, parts, sizes[link]))
        if not is_right:
            yield f"link {name}"


def _sizes(study: Study, design: Design) -> list[list[tuple[float, float, float]]]:
    """By pipe: the diameter, roughness and length of each of its segments."""
    menu, columns = study.menu, (*study.sizes(design.choices), study.network.length_m)
    sizes = [[each] for each in zip(*(column.tolist() for column in columns))]
    for site, parts in design.segments.items():
        sizes[menu.pipe[site]] = [
            (menu.diameter_m[site, x], menu.roughness[site, x], length_m) for x, length_m in parts
        ]
    return sizes


def _has_sizes(network: Network, pipes: list[int], sizes: list[tuple[float, float, float]]) -> bool:
    found = [x[pipe] for pipe in pipes for x in (network.diameter_m, network.roughness, network.length_m)]
    wanted = [value for size in sizes for value in size]
    return len(found) == len(wanted) and all(math.isclose(a, b, rel_tol=_SAME) for a, b in zip(found, wanted))


def _cost(study: Study, design: Design, written: Written) -> float:
    """Price the lengths and the head that the file has, from the catalogue."""
    menu, catalog, segments, total = study.menu, study.catalog, _segments(written), 0.0
    for site, (spec, chosen) in enumerate(zip(study.specs.values(), design.choices[menu.gene].tolist())):
        is_beside = menu.action[site, chosen] == Action.PARALLEL
        options = [option for option, _ in design.segments.get(site, ((chosen, 0.0),))]
        for pipe, option in zip(segments[(menu.twin if is_beside else menu.pipe)[site]], options):
            if menu.action[site, option] == Action.CLEAN:
                price = catalog.cleaning_per_m[
                    cleaning_products(catalog, written.network.diameter_m[pipe, None, None])[0][0]
                ]
            elif (product := menu.product[site, option]) != NO_PRODUCT:
                price = catalog.prices(spec.price_class, menu.static_m[site : site + 1])[0, product]
            else:
                continue
            total += price * spec.price_factor * written.network.length_m[pipe]
    return total + study.fixed_cost(round(_added_head_m(study, written), 6))
