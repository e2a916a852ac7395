"""What the page needs to draw the profile to any node, beside the heads."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from epanet_opt.arrays import Floats
from epanet_opt.catalogs.catalog import SAME_SIZE
from epanet_opt.decisions.study import Study
from epanet_opt.verification.classes import heads_at_rest_m
from epanet_opt.verification.verdict import Verdict, moved_limits


@dataclass(frozen=True, eq=False)
class Profile:
    """Of the written file."""

    static_head_m: Floats
    #: By junction, in the case that is shown.
    least_head_m: Floats
    #: By pipe that is bought: its product's name and class.
    products: dict[int, tuple[str, float]]


def profile_of(study: Study, verdict: Verdict, condition: int, laid: Iterable[tuple[int, int]]) -> Profile:
    """`laid` has each of the study's pipes that is bought, with its product: once for each segment."""
    written, catalog, by_pipe, products = verdict.written, study.catalog, defaultdict(list), {}
    for pipe, product in laid:
        by_pipe[pipe].append(product)
    for pipe, (parent, bore_m) in enumerate(zip(written.parent_pipe.tolist(), written.network.diameter_m.tolist())):
        for product in by_pipe.get(parent, ()):
            if abs(catalog.diameter_m[product] / bore_m - 1) <= SAME_SIZE:
                products[pipe] = catalog.names[product], float(catalog.rating_m[product])
    least_m = moved_limits(study, study.conditions[condition].stated, written).min_head_m
    return Profile(heads_at_rest_m(study, written.network), least_m, products)
