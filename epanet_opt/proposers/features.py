"""The features of a task. They decide which proposers serve it, and which of those may prove something."""

from enum import Enum, auto

import numpy as np

from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.decisions.study import Study
from epanet_opt.network import LinkKind
from epanet_opt.problem.statement import Problem

#: With these, the heads at an instant have one solution, and our solver and EPANET both find it.
_SAFE_LINKS = (
    LinkKind.PIPE,
    LinkKind.CHECK_VALVE,
    LinkKind.PUMP,
    LinkKind.PRV,
    LinkKind.FCV,
    LinkKind.TCV,
    LinkKind.PCV,
)
#: The keys of a problem that every proof allows for. Any other key, and so any new one, is a feature.
_PLAIN_KEYS = {
    *("version", "catalog", "currency", "prices", "pipes", "pipe_sets", "sizing", "objectives"),
    *("min_pressure", "max_pressure", "min_velocity", "max_velocity", "max_head_loss", "limits", "cases", "at"),
    *("demand_nodes_only", "tank_tolerance", "min_delivery", "no_worse", "excuse_slow_pipes", "telescoping"),
    *("max_static_pressure", "class_factor", "surge_allowance"),
}


class Feature(Enum):
    # What the user asks.
    SEARCH = auto()
    SPLIT = auto()
    ADDED_HEAD = auto()
    CHAMBERS = auto()
    MAX_SIZES = auto()
    MAX_WORKS = auto()
    ENERGY = auto()
    #: A key of the problem for which no proposer has been shown to prove anything.
    OTHER_KEY = auto()

    # How the task is to be searched.
    #: Only a whole simulation can tell what a design costs, or whether it holds.
    SIMULATED = auto()
    #: The demands alone decide the flows, and the method asked for can use that.
    KNOWN_FLOWS = auto()
    #: Some designs have been ruled out on a guess.
    NARROWED = auto()

    # What stands in the way of a proof.
    #: The levels, statuses or settings that some instant starts from depend on the design.
    STATE_DEPENDS_ON_DESIGN = auto()
    DELIVERY_OVER_TIME = auto()
    #: A device with which the heads may have several solutions.
    UNSAFE_DEVICE = auto()
    SWITCHED_OPTIONAL_PIPE = auto()
    #: Leaving a pipe out can lower the static pressure of another.
    STATIC_DEPENDS_ON_LAYOUT = auto()


_KEY_FEATURES = {
    "pump": Feature.ADDED_HEAD,
    "break_pressure": Feature.CHAMBERS,
    "max_sizes": Feature.MAX_SIZES,
    "max_works": Feature.MAX_WORKS,
    "energy": Feature.ENERGY,
}
#: The features of a study with which every design that holds in EPANET also meets the search's limits, at no more
#: than its cost.
PROVABLE = frozenset({Feature.ADDED_HEAD, Feature.CHAMBERS, Feature.MAX_SIZES, Feature.MAX_WORKS})


def features_of(study: Study) -> set[Feature]:
    """Return the features of a study, whatever method is asked for."""
    network = study.network
    stated = (key for key, field in Problem.model_fields.items() if getattr(study.problem, key) != field.default)
    features = {_KEY_FEATURES.get(key, Feature.OTHER_KEY) for key in stated if key not in _PLAIN_KEYS}
    if not has_given_instants(study):
        features.add(Feature.STATE_DEPENDS_ON_DESIGN)
    if study.has_deliveries and study.has_duration:
        features.add(Feature.DELIVERY_OVER_TIME)
    has_unsafe_link = not np.isin(network.link_kind, _SAFE_LINKS).all()
    if has_unsafe_link or network.pressure_controls or any(pump.power_kw for pump in network.pumps):
        features.add(Feature.UNSAFE_DEVICE)
    if np.isin([*study.waiting_pipes, *study.removable_pipes], study.switched_links).any():
        features.add(Feature.SWITCHED_OPTIONAL_PIPE)
    if not has_given_classes(study) or (len(study.removable_pipes) and len(study.over_static())):
        features.add(Feature.STATIC_DEPENDS_ON_LAYOUT)
    return features


def is_provable(study: Study) -> bool:
    return features_of(study) <= PROVABLE


def has_given_instants(study: Study) -> bool:
    """Return whether the levels, statuses and settings that each instant starts from are the same for any design."""
    network = study.network
    at_start = all(x.scenario and x.scenario.time_s == 0 for x in study.conditions)
    return at_start or not (network.tanks or network.has_rules or network.pressure_controls)


def has_only_instants(study: Study) -> bool:
    """Return whether every condition is one instant, and none a whole simulation."""
    return all(condition.scenario for condition in study.conditions)


def knows_every_instant(study: Study) -> bool:
    """Return whether a search on instants sees all that EPANET will."""
    return has_only_instants(study) and has_given_instants(study)


def needs_simulator(study: Study) -> bool:
    """Return whether only a whole simulation can tell what a design costs, or whether it holds."""
    has_totals = study.tariff is not None or (study.has_deliveries and study.has_duration)
    return study.conditions[0].scenario is None and (has_totals or not has_given_instants(study))


def has_given_classes(study: Study) -> bool:
    """Return whether no pipe could have a lower static pressure for another's being left out."""
    network, menu = study.network, study.menu
    if not study.depends_on_pressure:
        return True
    has_one_head = network.n_nodes - network.n_junctions == 1 and (network.link_kind == LinkKind.PIPE).all()
    if has_one_head and len(study.removable_pipes) == len(menu.pipe) == menu.n_genes:
        return True  # A pipe has the source's head, or serves nothing and is better left out.
    left_out = np.concatenate([study.removable_pipes, menu.twin[menu.twin != NO_TWIN]])
    if not len(left_out):
        return True
    lifts_m = (0.0, study.lift.most_m) if study.lift else (0.0,)
    return all((study.static_m(x) == study.static_m(x, left_out))[menu.pipe].all() for x in lifts_m)
