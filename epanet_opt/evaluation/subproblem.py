"""The steady problem that a method solves: some instants of a study, with the limits that a search has learnt."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial

import numpy as np

from epanet_opt.arrays import Floats, ReadOnlyArrays
from epanet_opt.decisions.menu import Menu
from epanet_opt.decisions.prepare import working_model
from epanet_opt.decisions.study import Study
from epanet_opt.epanet import loading_at, original_loading_at
from epanet_opt.limits.slack import limits_in_force
from epanet_opt.network import Loading, Network, Status, peak_time_s
from epanet_opt.network.scenario import Scenario
from epanet_opt.problem.limits import Check, Limits, instant_name

#: A source short of its inflow by the whole network's demand counts as this many metres.
METRES_PER_FLOW_SCALE = 100.0
#: With more conditions than this, a search starts with the first, and takes on the others as they bind.
_MOST_FIRST_CONDITIONS = 5


@dataclass(frozen=True, eq=False)
class Instant:
    """One steady state that the search holds designs to."""

    #: The index of its condition.
    condition: int
    name: str
    loading: Loading
    limits: Limits
    #: Whether resilience and the other indices are measured here.
    scored: bool = False
    #: The share of the simulation that it stands for, in estimating what the tanks take in.
    weight: float = 0.0
    #: The stated limits, where `limits` asks for less.
    wanted: Limits | None = None


def make_instant(
    study: Study, condition: int, loading: Loading, *, scored: bool = False, weight: float = 0.0
) -> Instant:
    """Make an instant from the model's loading at some time, as it is with any design."""
    given = study.conditions[condition]
    loading = (given.scenario or Scenario()).apply(as_laid_out(study, loading))

    def in_force(limits: Limits) -> Limits:
        limits = limits if scored else limits.without_min_velocity()
        return limits_in_force(study.network, limits, loading.may_pass, loading.demand_m3_s)

    name = instant_name(study.network, given.name, loading.time_s)
    wanted = in_force(given.stated) if given.wanted else None
    return Instant(condition, name, loading, in_force(given.limits), scored, weight, wanted)


def as_laid_out(study: Study, loading: Loading) -> Loading:
    """Return a loading in which a diameter alone decides whether a pipe is laid."""
    status = loading.status.copy()
    status[np.union1d(study.waiting_pipes, np.setdiff1d(study.optional_pipes, study.switched_links))] = Status.OPEN
    return replace(loading, status=status)


@dataclass(frozen=True, eq=False)
class Subproblem(ReadOnlyArrays):
    study: Study
    instants: tuple[Instant, ...]
    #: By reservoir and tank: the least mean inflow over the instants, by their weights; minus infinity for any.
    least_inflow_m3_s: Floats = field(default_factory=lambda: np.zeros(0))
    #: The head added at the source, for methods that take it as given.
    lift_m: float = 0.0
    #: By time: the model's own loading, from which those of the cases are made.
    model_loadings: Mapping[int, Loading] = field(default_factory=dict)

    @classmethod
    def first(cls, study: Study) -> "Subproblem":
        """Take one instant for each condition, unless they are many: for the whole simulation, its peak of demand."""
        model = working_model(study)
        times = [x.scenario.time_s if x.scenario else peak_time_s(model) for x in study.conditions]
        is_simulated_anyway = study.has_duration and (study.problem.demand_nodes_only or model.tanks)
        loadings = {
            time_s: (original_loading_at if is_simulated_anyway else loading_at)(model, time_s) for time_s in set(times)
        }
        held = times if len(times) <= _MOST_FIRST_CONDITIONS else times[:1]
        instants = [make_instant(study, i, loadings[time_s], scored=True) for i, time_s in enumerate(held)]
        if study.has_duration or not study.has_deliveries:
            return cls(study, tuple(instants), model_loadings=loadings)
        instants[0] = replace(instants[0], weight=1.0)
        return cls(study, tuple(instants), study.least_delivery_m3_s, model_loadings=loadings)

    @property
    def has_many_cases(self) -> bool:
        """Whether the instants may lack some loading cases, against which designs must then be screened."""
        return len(self.study.conditions) > _MOST_FIRST_CONDITIONS

    def case_instant(self, condition: int) -> Instant:
        scenario = self.study.conditions[condition].scenario
        assert scenario is not None
        return make_instant(self.study, condition, self.model_loadings[scenario.time_s], scored=True)

    def with_cases(self, conditions: Iterable[int]) -> "Subproblem":
        held = {instant.condition for instant in self.instants}
        new = [self.case_instant(condition) for condition in dict.fromkeys(conditions) if condition not in held]
        return replace(self, instants=(*self.instants, *new)) if new else self

    def with_instants(self, wanted: Iterable[tuple[int, int]]) -> "Subproblem":
        """Take on some conditions, each at a time. A simulation has the loading that the original has by then."""
        study, held = self.study, {(instant.condition, instant.loading.time_s) for instant in self.instants}
        model = cache(partial(working_model, study))
        new = [
            self.case_instant(condition)
            if study.conditions[condition].scenario
            else make_instant(study, condition, original_loading_at(model(), time_s))
            for condition, time_s in dict.fromkeys(wanted)
            if (condition, time_s) not in held
        ]
        return replace(self, instants=(*self.instants, *new)) if new else self

    @property
    def network(self) -> Network:
        return self.study.network

    @property
    def menu(self) -> Menu:
        return self.study.menu

    @cached_property
    def flow_scale_m3_s(self) -> float:
        """A flow typical of the whole network."""
        drawn_m3_s = (float(abs(instant.loading.demand_m3_s).sum()) for instant in self.instants)
        return max(*drawn_m3_s, float(self.study.least_delivery_m3_s.clip(min=0).sum()), 1e-4)

    def inflow_slack_m(self, spare_m3_s: Floats) -> Floats:
        return spare_m3_s * (METRES_PER_FLOW_SCALE / self.flow_scale_m3_s)

    @cached_property
    def held_inflows(self) -> tuple[Floats, Floats]:
        """For the sources that have a least inflow: links x those, by which flows give their inflows; and the least."""
        held = np.flatnonzero(np.isfinite(self.least_inflow_m3_s))
        return self.network.incidence((held + self.network.n_junctions).tolist()), self.least_inflow_m3_s[held]

    def loadings(self, lift_m: float | None = None) -> list[Loading]:
        """Return the instants' loadings, with head added at the source."""
        lift, lift_m = self.study.lift, self.lift_m if lift_m is None else lift_m
        if lift is None or lift_m == 0:
            return [instant.loading for instant in self.instants]
        added_m = lift_m * (np.arange(self.network.n_junctions, self.network.n_nodes) == lift.node)
        return [
            replace(x.loading, source_head_m=x.loading.source_head_m + added_m * self.head_factor(x))
            for x in self.instants
        ]

    def head_factor(self, instant: Instant) -> float:
        """Return the head at the source, at an instant, for each metre added."""
        return self.study.lift.head_factor(float(instant.loading.demand_m3_s.sum())) if self.study.lift else 0.0

    def tightened(self, margins_m: Mapping[Check, Floats | float], instant: int | None = None) -> "Subproblem":
        """Return the subproblem with some kinds of limit made stricter, at one instant or at all."""
        instants = list(self.instants)
        for i in range(len(instants)) if instant is None else (instant,):
            for check, margin_m in margins_m.items():
                instants[i] = replace(instants[i], limits=instants[i].limits.tightened(check, margin_m))
        return replace(self, instants=tuple(instants))
