"""The bill of quantities, and the list of works."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.catalogs.catalog import SAME_SIZE
from epanet_opt.decisions.design import Design
from epanet_opt.decisions.menu import NO_PRODUCT, Action
from epanet_opt.decisions.study import Study
from epanet_opt.evaluation.pricing import CLEANING, Priced
from epanet_opt.language import say
from epanet_opt.results.tables import Column, Table
from epanet_opt.units import PLACEHOLDER_DIAMETER_M

CHAMBER = say("break-pressure chamber")
_BILL = {
    "item": "text",
    "diameter": "diameter",
    "pipes": "number",
    "length": "length",
    "price": "money",
    "cost": "money",
}
_CHANGES = {
    "pipe": "text",
    "before": "diameter",
    "after": "diameter",
    "action": "text",
    "product": "text",
    "length": "length",
    "cost": "money",
}
#: Pipe, diameter before and after, action, product, length, cost.
_Work = tuple[str, float | None, float, str, str, float, float]


def _works(study: Study, design: Design) -> Iterator[_Work]:
    network, menu = study.network, study.menu
    for site, chosen in enumerate(design.choices[menu.gene].tolist()):
        pipe = menu.pipe[site]
        length_m = network.length_m[pipe]
        before_m = network.diameter_m[pipe] if network.diameter_m[pipe] >= PLACEHOLDER_DIAMETER_M else None
        for option, part_m in design.segments.get(site, ((chosen, length_m),)):
            action, product = Action(menu.action[site, option]), menu.product[site, option]
            name = "" if product == NO_PRODUCT else study.catalog.names[product]
            cost, after_m = menu.cost[site, option] * part_m / length_m, menu.diameter_m[site, option]
            if action == Action.PARALLEL:
                twin = menu.twin[site]
                beside = say("lay beside {link}", link=network.link_ids[pipe])
                yield (
                    network.link_ids[twin],
                    None,
                    menu.twin_diameter_m[site, option],
                    beside,
                    name,
                    network.length_m[twin],
                    cost,
                )
            elif action == Action.CLEAN:
                yield (
                    network.link_ids[pipe],
                    before_m,
                    after_m,
                    say("clean and line"),
                    say("cleaning and lining"),
                    part_m,
                    cost,
                )
            elif action == Action.REPLACE:
                same = before_m is not None and abs(after_m / before_m - 1) < 1e-6
                word = (
                    say("leave out")
                    if after_m == 0
                    else say("lay")
                    if before_m is None
                    else say("same size")
                    if same
                    else say("resize")
                )
                yield network.link_ids[pipe], before_m, after_m, word, name, part_m, cost


def _bill(study: Study, works: list[_Work]) -> Table:
    totals: dict[tuple[float, str], list[float]] = {}
    for _, _, after_m, _, item, length_m, cost in works:
        if after_m > 0:
            totals[after_m, item] = [
                sum(pair) for pair in zip(totals.get((after_m, item), (0, 0.0, 0.0)), (1, length_m, cost))
            ]
    unit_m = study.network.units.length_m
    rows = [
        (item, size_m, count, laid_m, cost / laid_m * unit_m, cost)
        for (size_m, item), (count, laid_m, cost) in sorted(totals.items())
    ]
    names = {
        f"price_per_{study.network.units.length}" if name == "price" else name: kind for name, kind in _BILL.items()
    }
    if study.chambers and study.problem.break_pressure:
        count = len(study.chambers)
        rows.append((CHAMBER, np.nan, count, np.nan, np.nan, count * study.chamber_price))
    return Table(
        (*Table.from_rows(names, rows).columns, *_pieces(study, [row[:4] for row in rows])),
        totals=("length", "cost", "pieces", "purchase"),
    )


def _pieces(study: Study, rows: list[tuple[str, float, float, float]]) -> tuple[Column, ...]:
    """Return the columns that count whole pieces, if any price is by the piece."""
    catalog, found = study.catalog, []
    if np.isnan(catalog.piece_m).all():
        return ()
    for item, size_m, _, laid_m in rows:
        same = [
            i
            for i, name in enumerate(catalog.names)
            if name == item and abs(catalog.diameter_m[i] / size_m - 1) <= SAME_SIZE
        ]
        piece_m, price = (catalog.piece_m[same[0]], catalog.piece_price[same[0]]) if same else (np.nan, np.nan)
        count = math.ceil(laid_m * (1 + study.problem.prices.waste) / piece_m - 1e-9) if piece_m > 0 else None
        found.append((piece_m, count, count and count * price))
    *counts, purchase = Table.from_rows(
        {"piece_length": "length", "pieces": "number", "purchase": "money"}, found
    ).columns
    return *counts, replace(purchase, is_list_price=True)


def laid_products(study: Study, design: Design) -> Iterator[tuple[int, int]]:
    """Yield each pipe that is bought with its product, once for each segment."""
    menu = study.menu
    for site, chosen in enumerate(design.choices[menu.gene].tolist()):
        for option, _ in design.segments.get(site, ((chosen, 0.0),)):
            if study.new_bore_m[site, option] > 0:
                yield (
                    (menu.twin if menu.action[site, option] == Action.PARALLEL else menu.pipe)[site],
                    menu.product[site, option],
                )


def works_tables(study: Study, design: Design) -> dict[str, Table]:
    """Return the bill of quantities, and the list of what changes."""
    works = list(_works(study, design))
    in_ground = {study.network.link_ids[pipe] for pipe, spec in study.specs.items() if "keep" in spec.actions}
    named = [
        (*work[:3], say("replace"), *work[4:]) if work[0] in in_ground and work[3] in ("resize", "same size") else work
        for work in works
    ]
    return {"bill": _bill(study, works), "changes": Table.from_rows(_CHANGES, named, totals=("length", "cost"))}


def priced_bill(study: Study, priced: Priced) -> Table:
    network = study.network
    names = {
        NO_PRODUCT: say("not in the catalogue"),
        CLEANING: say("cleaning and lining"),
        **dict(enumerate(study.catalog.names)),
    }
    items = [names[product] for product in priced.product.tolist()]
    works: list[_Work] = [
        ("", None, network.diameter_m[pipe], "", item, network.length_m[pipe], cost)
        for pipe, item, cost in zip(priced.pipe, items, priced.cost)
    ]
    return _bill(study, works)
