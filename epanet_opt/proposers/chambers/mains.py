"""Planning for mains to tanks, whose flow depends on the sizes.

A plan is made for a range of flows. If the least arrives with head to spare, and the greatest with too little, the true
flow lies between them; so whatever holds at both ends of the range holds at that flow.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.decisions.chambers import End, flow_valves_before
from epanet_opt.decisions.selection import NO_TWIN
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import Instant, Subproblem
from epanet_opt.hydraulics import State
from epanet_opt.network import Loading, Status
from epanet_opt.network.graph import cut_off
from epanet_opt.network.scenario import Scenario
from epanet_opt.proposers.chambers.inlets import Inlet
from epanet_opt.proposers.chambers.planning import best_plan
from epanet_opt.proposers.trees.forest import Forest, Places, Plan
from epanet_opt.proposers.trees.planning import Planned, plan_forest
from epanet_opt.search.allowance import Allowance

#: The greatest flows that are tried first, as multiples of the least. They end once so many in a row do no better.
_WIDE_RANGES, _PATIENCE = (1.1, 1.25, 1.5, 2, 3, 5, 10, 30), 2
#: Each has this share of the time left, and reaches down by at most this factor.
_WIDE_SHARE, _WIDEST_RANGE = 0.3, 2
#: Narrow ranges then go up to this multiple of the best flow. They are so many, or on a large forest so many over its
#: links; and each has this share of the time left.
_NARROW_REACH, _MOST_NARROW, _NARROW_LINKS, _NARROW_SHARE = 1.5, 40, 3000, 0.15
#: A flow control valve is planned to pass this share of its setting, at which it stands open.
_OF_SETTING = 1 - 1e-4


@dataclass(frozen=True, eq=False)
class _Flows:
    """By inlet."""

    lower_m3_s: Floats
    upper_m3_s: Floats
    #: Where this is false, the true flow may be above the range: the plan is then only a bound.
    is_closed: Bools

    def with_range(self, inlet: int, lower_m3_s: float, upper_m3_s: float | None) -> "_Flows":
        lower, upper, is_closed = (table.copy() for table in vars(self).values())
        lower[inlet], upper[inlet], is_closed[inlet] = lower_m3_s, upper_m3_s or lower_m3_s, upper_m3_s is not None
        return _Flows(lower, upper, is_closed)


@dataclass(frozen=True, eq=False)
class _Found:
    flows: _Flows
    forest: Forest
    planned: Planned


def plan_with_mains(
    subproblem: Subproblem, places: Places, inlets: Sequence[Inlet], earlier: Plan | None, allowance: Allowance
) -> tuple[Forest, Planned]:
    """If no range gives a plan, it is made for the least flow alone: the sizing may yet find sizes for its chambers."""
    mains = _Mains(subproblem, places)
    needed_m3_s, least_m3_s = np.transpose([(inlet.needed_m3_s, inlet.least_m3_s) for inlet in inlets])
    best = _over_wide_ranges(mains, needed_m3_s, least_m3_s, earlier, allowance)
    if not best.planned.plan:
        forest = mains.forest(_Flows(least_m3_s, least_m3_s, np.zeros(len(inlets), dtype=bool)))
        return forest, replace(best_plan(forest, False, earlier, allowance), fails=True)
    for inlet, first_m3_s in enumerate(np.maximum(needed_m3_s, least_m3_s / _WIDEST_RANGE)):
        best = _over_narrow_ranges(mains, best, inlet, first_m3_s, allowance.share(1 / (len(inlets) - inlet)))
    return best.forest, best.planned


def _over_wide_ranges(
    mains: "_Mains", needed_m3_s: Floats, least_m3_s: Floats, earlier: Plan | None, allowance: Allowance
) -> _Found:
    """The range is the same multiple for every inlet, so it must be wide."""
    found = list[_Found]()
    for upper_m3_s in (least_m3_s * factor for factor in _WIDE_RANGES):
        flows = _Flows(np.maximum(needed_m3_s, upper_m3_s / _WIDEST_RANGE), upper_m3_s, upper_m3_s > 0)
        planned = best_plan(forest := mains.forest(flows), False, earlier, allowance.share(_WIDE_SHARE))
        found.append(_Found(flows, forest, planned))
        best = min(found, key=lambda each: each.planned.cost)
        earlier, has_stalled = best.planned.plan or earlier, best.planned.plan and best not in found[-_PATIENCE:]
        if has_stalled or allowance.seconds_left <= 0:
            break
    return best


def _over_narrow_ranges(mains: "_Mains", best: _Found, inlet: int, first_m3_s: float, allowance: Allowance) -> _Found:
    """A narrow range asks less of the pipes. Go up through them, until more flow could only cost more."""
    count = min(_MOST_NARROW, _NARROW_LINKS // len(best.forest.branches))
    limits_m3_s = np.geomspace(first_m3_s, best.flows.upper_m3_s[inlet] * _NARROW_REACH, count + 1)
    for lower_m3_s, upper_m3_s in pairwise(limits_m3_s):
        for flows in (best.flows.with_range(inlet, lower_m3_s, limit) for limit in (None, upper_m3_s)):
            if allowance.seconds_left <= 0:
                return best
            forest = mains.forest(flows)
            planned = plan_forest(forest, allowance.share(_NARROW_SHARE), best.planned.plan, best.planned.cost)
            if planned.plan and flows.is_closed.all():
                best = _Found(flows, forest, planned)
            elif not (planned.plan or flows.is_closed.all()):
                return best
    return best


class _Mains:
    def __init__(self, subproblem: Subproblem, places: Places) -> None:
        self._places, self._network = places, subproblem.network
        menu, links = subproblem.menu, [end.link for end in places.ends]
        self._shut = Scenario(closed=(*links, *menu.twin[np.isin(menu.pipe, links) & (menu.twin != NO_TWIN)].tolist()))
        first, *others = subproblem.instants
        self._subproblem = replace(subproblem, instants=(first, *filter(self._is_in_service, others)))
        self._evaluator = Evaluator(self._subproblem)
        self._sizes = subproblem.study.sizes(menu.count - 1)

    def _is_in_service(self, instant: Instant) -> bool:
        """With a main closed, a tank may feed part of it backwards. Such an instant is left to the sizing."""
        is_dry = cut_off(self._network, self._shut.apply(instant.loading).may_pass)
        return not any(is_dry[x.parent] or instant.loading.status[x.link] == Status.CLOSED for x in self._places.ends)

    def forest(self, flows: _Flows) -> Forest:
        """Each instant is held twice, at either end of the ranges."""
        states, low_m, high_m = [], [], []
        for number, loading in enumerate(self._evaluator.loadings):
            level_m = loading.source_head_m[[end.tank - self._network.n_junctions for end in self._places.ends]]
            most_m3_s, free_m = self._allowed_m3_s(loading), np.full(len(level_m), np.inf)
            may_be_full = number > 0 and self._subproblem.study.has_duration
            for flow_m3_s in (flows.lower_m3_s * (not may_be_full), flows.upper_m3_s):
                states.append(self._state(loading, np.minimum(flow_m3_s, most_m3_s)))
            low_m += [level_m if number == 0 else -free_m, -free_m]
            high_m += [free_m, np.where(flows.is_closed & (flows.upper_m3_s < most_m3_s), level_m, free_m)]
        twice = replace(self._subproblem, instants=tuple(x for x in self._subproblem.instants for _ in range(2)))
        return Forest.at(twice, states, self._places, (np.array(low_m), np.array(high_m)))

    def _allowed_m3_s(self, loading: Loading) -> Floats:
        """By inlet: the most that the flow control valves on its way let through."""

        def least_setting(end: End) -> float:
            valves = flow_valves_before(self._network, self._places.tree, end)
            return min((loading.setting[x] for x in valves if loading.status[x] == Status.ACTIVE), default=math.inf)

        return np.array([_OF_SETTING * least_setting(end) for end in self._places.ends])

    def _state(self, loading: Loading, inflow_m3_s: Floats) -> State:
        """Solve the largest sizes with each inlet shut and its flow drawn just before it. Then give it that flow."""
        network, ends = self._network, self._places.ends
        drawn = tuple((x.parent, flow) for x, flow in zip(ends, inflow_m3_s) if x.parent < network.n_junctions)
        shut = replace(self._shut, extra_m3_s=drawn).apply(loading)
        state = self._evaluator.solver.solve(self._sizes[0], roughness=self._sizes[1], loading=shut)
        flow_m3_s, status, links = state.flow_m3_s.copy(), state.status.copy(), [end.link for end in ends]
        flow_m3_s[links], status[links] = inflow_m3_s * [end.sign(network) for end in ends], Status.OPEN
        return replace(state, flow_m3_s=flow_m3_s, status=status)
