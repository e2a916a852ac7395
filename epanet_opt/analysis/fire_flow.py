"""Each hydrant's pressure at its required flow, and the most that it can give."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from epanet_opt.analysis.survey import AGREEMENT_M, AGREES, NOT_CHECKED, REPLACED, Survey
from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.language import say
from epanet_opt.limits.slack import CUT_OFF_M, slack_of
from epanet_opt.network import bore_area_m2
from epanet_opt.problem.limits import Check
from epanet_opt.units import HW_FLOW_EXPONENT

#: The first flow tried; and one beyond which a hydrant is taken to have no limit.
_FIRST_M3_S, _MOST_M3_S = 0.03, 10.0
#: The search ends when the flow is known to this share, or to this.
_PRECISION, _PRECISION_M3_S = 1e-3, 1e-6
#: While no flow has failed, the next is at most this many times the last. After so many steps, every other one halves.
_GROWTH, _SECANT_STEPS = 10.0, 8
#: EPANET must find the limits met at this share less, and broken at this share more.
_AGREEMENT = 0.01
_UNSOLVED = say("no solution")
#: From hydrants and their flows: the pressures, and the flows in the links.
_Solve = Callable[[Ints, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Hydrant:
    node: int
    case: str
    #: NaN if none is given; and the pressure is then NaN too, as it is where the flow cannot get there.
    required_m3_s: float
    residual_m: float
    holds: bool | None
    available_m3_s: float
    #: What fails first beyond that, and at which node or pipe.
    limit: str
    limited_by: str
    checked: str = NOT_CHECKED

    @property
    def rank(self) -> tuple[float, float]:
        """The worst is the least."""
        return self.available_m3_s / self.required_m3_s if self.required_m3_s > 0 else np.inf, self.available_m3_s


def survey_hydrants(survey: Survey, required_m3_s: Mapping[int, float]) -> list[Hydrant]:
    fires, nodes, flows = _Fires(survey), np.array([*required_m3_s]), np.array([*required_m3_s.values()])
    found = [
        x
        for part in survey.batches(len(nodes), "Hydrants")
        for x in fires.hydrants(fires.ours, nodes[part], flows[part])
    ]
    sample = survey.to_check(np.array(sorted(range(len(found)), key=lambda i: found[i].rank)), 3)
    sample = np.union1d(sample, np.flatnonzero([x.limit == _UNSOLVED for x in found])[: len(sample)])
    agrees = fires.agrees_with_epanet([found[i] for i in sample])
    for i in sample[agrees]:
        found[i] = replace(found[i], checked=AGREES)
    if (others := sample[~agrees]).size:
        for i, each in zip(others, fires.hydrants(fires.epanets, nodes[others], flows[others])):
            found[i] = replace(each, checked=REPLACED)
    return found


class _Fires:
    """Slacks are hydrants x limits: one for each junction, and then one for each pipe with a maximum velocity."""

    def __init__(self, survey: Survey) -> None:
        self._survey, network, limits = survey, survey.network, survey.basis.limits
        self._pipes = np.flatnonzero(np.isfinite(limits.max_velocity_m_s))
        self._area_m2, self._most_m_s = (
            bore_area_m2(network.diameter_m[self._pipes]),
            limits.max_velocity_m_s[self._pipes],
        )
        self._own_head_m = survey.basis.hydrant_head_m

    def ours(self, nodes: Ints, flow_m3_s: Floats) -> tuple[Floats, Floats]:
        rows = len(nodes) if flow_m3_s.any() else 1
        fire_m3_s = np.zeros((rows, self._survey.network.n_junctions))
        fire_m3_s[np.arange(rows), nodes[:rows]] = flow_m3_s[:rows]
        solved = self._survey.solve(self._survey.demand_m3_s + fire_m3_s, fire_m3_s=fire_m3_s)
        pressure_m, link_m3_s = (np.broadcast_to(x, (len(nodes), x.shape[1])) for x in solved)
        return pressure_m, link_m3_s

    def epanets(self, nodes: Ints, flow_m3_s: Floats) -> tuple[Floats, Floats]:
        fires = zip(nodes.tolist(), flow_m3_s.tolist())
        run = self._survey.in_epanet([replace(self._survey.scenario, extra_m3_s=(fire,)) for fire in fires])
        return self._survey.pressures_in(run), run.flow_m3_s

    def _slacks_m(self, solve: _Solve, nodes: Ints, flow_m3_s: Floats) -> tuple[Floats, Floats]:
        """Also return the hydrants' own pressures."""
        survey, own, (pressure_m, link_m3_s) = self._survey, (np.arange(len(nodes)), nodes), solve(nodes, flow_m3_s)
        slack_m, is_dry = survey.spare_m(pressure_m), np.isinf(pressure_m)
        slack_m[own] = slack_of(Check.MIN_PRESSURE, pressure_m[own] + survey.ground_m[nodes], self._own_head_m[nodes])
        is_lost = is_dry & (survey.demand_m3_s != 0)
        is_lost[own] = is_dry[own]
        slack_m[is_lost] = -CUT_OFF_M
        if len(self._pipes):
            speed_m_s = abs(link_m3_s[:, self._pipes]) / self._area_m2
            slack_m = np.hstack([slack_m, slack_of(Check.MAX_VELOCITY, speed_m_s, self._most_m_s)])
        return slack_m, np.where(is_dry[own], np.nan, pressure_m[own])

    def _at(self, solve: _Solve, nodes: Ints, flow_m3_s: Floats) -> tuple[Bools, Floats]:
        """Return whether the limits hold, and the hydrants' pressures. A flow of NaN is not solved."""
        holds, residual_m = np.zeros(len(nodes), dtype=bool), np.full(len(nodes), np.nan)
        if (given := ~np.isnan(flow_m3_s)).any():
            slack_m, residual_m[given] = self._slacks_m(solve, nodes[given], flow_m3_s[given])
            holds[given] = slack_m.min(axis=1) >= 0
        return holds, residual_m

    def hydrants(self, solve: _Solve, nodes: Ints, required_m3_s: Floats) -> list[Hydrant]:
        (holds, residual_m), (available_m3_s, causes) = (
            self._at(solve, nodes, required_m3_s),
            self._available(solve, nodes),
        )
        available_m3_s = np.where(
            holds & (required_m3_s < available_m3_s * (1 + _AGREEMENT)),
            np.fmax(available_m3_s, required_m3_s),
            available_m3_s,
        )
        return [
            Hydrant(node, self._survey.basis.name, required, residual, None if np.isnan(required) else ok, most, *cause)
            for node, required, residual, ok, most, cause in zip(
                *(x.tolist() for x in (nodes, required_m3_s, residual_m, holds, available_m3_s)), causes
            )
        ]

    def _available(self, solve: _Solve, nodes: Ints) -> tuple[Floats, list[tuple[str, str]]]:
        """Narrow the gap between a flow that holds and one that fails, for all hydrants at once."""
        low, high, causes = np.zeros(len(nodes)), np.full(len(nodes), np.inf), [("", "")] * len(nodes)
        rows, flow, last = np.arange(len(nodes)), np.zeros(len(nodes)), None
        for step in count():
            slack_m = self._slacks_m(solve, nodes[rows], flow)[0]
            holds = slack_m.min(axis=1) >= 0
            low[rows[holds]], high[rows[~holds]] = flow[holds], flow[~holds]
            for i in np.flatnonzero(~holds):
                causes[rows[i]] = self._cause(slack_m[i])
            is_open = (high[rows] > low[rows] * (1 + _PRECISION) + _PRECISION_M3_S) & (low[rows] < _MOST_M3_S)
            if not is_open.any():
                break
            guess = np.full(len(rows), _FIRST_M3_S) if last is None else _secant(*last, flow, slack_m)
            rows, last = rows[is_open], (flow[is_open], slack_m[is_open])
            # Aim just past the limit, so that the gap closes from both sides.
            guess = (guess * (1 + np.where(holds, 0.4, -0.4) * _PRECISION))[is_open]
            is_sound = (low[rows] < guess) & (guess < high[rows]) & (step < _SECANT_STEPS or step % 2 == 1)
            most = np.minimum(_GROWTH * np.maximum(low[rows], _FIRST_M3_S), _MOST_M3_S)
            flow = np.minimum(np.where(is_sound, guess, (low[rows] + high[rows]) / 2), most)
        return low, causes

    def _cause(self, slack_m: Floats) -> tuple[str, str]:
        network, worst = self._survey.network, int(slack_m.argmin())
        if np.isnan(slack_m[worst]):
            return _UNSOLVED, ""
        if worst >= network.n_junctions:
            return say("velocity"), network.link_ids[self._pipes[worst - network.n_junctions]]
        return say("cut off") if slack_m[worst] == -CUT_OFF_M else say("pressure"), network.node_ids[worst]

    def agrees_with_epanet(self, found: list[Hydrant]) -> Bools:
        nodes, required, ours_m, available = (
            np.array([getattr(x, name) for x in found])
            for name in ("node", "required_m3_s", "residual_m", "available_m3_s")
        )
        less = np.where(available > 0, available * (1 - _AGREEMENT), np.nan)
        more = np.where(available < _MOST_M3_S, available * (1 + _AGREEMENT) + 2 * _PRECISION_M3_S, np.nan)
        holds, residual_m = (
            x.reshape(3, -1) for x in self._at(self.epanets, np.tile(nodes, 3), np.hstack([less, more, required]))
        )
        is_same = np.isclose(residual_m[2], ours_m, 1e-3, AGREEMENT_M, equal_nan=True) & (
            holds[2] == [bool(x.holds) for x in found]
        )
        return np.asarray((holds[0] | np.isnan(less)) & ~holds[1] & is_same)


def _secant(last_m3_s: Floats, last_m: Floats, flow_m3_s: Floats, slack_m: Floats) -> Floats:
    """Return the least flow at which some falling slack reaches zero, if losses go as a power of the flow."""
    before, now = last_m3_s**HW_FLOW_EXPONENT, flow_m3_s**HW_FLOW_EXPONENT
    with np.errstate(all="ignore"):
        fall = (last_m - slack_m) * np.sign(now - before)[:, None]
        steps = np.divide(slack_m, fall, out=np.full(fall.shape, np.inf), where=(fall > 0) & (fall < np.inf)).min(
            axis=1
        )
        return np.asarray((now + steps * abs(now - before)) ** (1 / HW_FLOW_EXPONENT))
