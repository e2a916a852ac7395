"""The split-pipe linear programme, with the flows free to change a little.

For fixed flows, cost and head loss are both linear in the length of each size. On loops each chain
of pipes also gets a change of flow dq, bound by continuity and a trust region:

    H_a - H_b = sum_k x_k h_k(q) + h'(q) dq
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.devices import describe, device_loss
from epanet_opt.network import LinkKind, Loading, Status, is_passing
from epanet_opt.problem.evaluator import METRES_PER_FLOW_SCALE, Evaluator
from epanet_opt.problem.limits import METRES_PER_M_S, Limits
from epanet_opt.programme import Programme, Solution
from epanet_opt.sizing.blend import LEAST_SHARE, Blend, Losses, Offers

#: An option that would lose more than this is ruled out: its coefficient would only spoil the arithmetic.
_ABSURD_LOSS_M = 3000.0
#: Small flows may change by this share of the mean flow, so that they can grow or turn round.
_MEAN_FLOW_SHARE = 0.3
_COST_UNITS = 1000.0


@dataclass(frozen=True, eq=False)
class Settings:
    #: Each flow may change by about this share of itself.
    trust: float = 0.0
    #: Genes x options: bounds on the shares.
    allowed: Bools | None = None
    least_share: Floats | None = None
    #: By gene, or for all: whether it must take one option whole.
    whole: Bools | bool = False
    #: Whether limits on velocity and gradient hold in every segment, rather than for the blend as a whole.
    by_segment: bool = False
    #: Whether limits may be broken at a high price, which keeps the programme solvable.
    elastic: bool = True
    #: Whether the head added at the source is a variable.
    free_lift: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    blend: Blend
    cost: float
    #: The cost with the price of the broken limits.
    objective: float
    bound: float
    is_optimal: bool
    basis: Any
    #: By instant and junction, what one more metre of head would save. Not known for a MILP.
    head_value: list[Floats] = field(default_factory=list)


class LinearModel:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._study = evaluator, evaluator.study
        network, menu, topology = self._study.network, self._study.menu, evaluator.solver.topology
        self.offers = offers = Offers(self._study)
        self._topology = topology
        self._links = np.concatenate([offers.mains, np.arange(network.n_pipes, network.n_links)])
        self._row_of = np.zeros(network.n_links, dtype=int)
        self._row_of[self._links] = np.arange(len(self._links))
        # The edge whose change of flow each link shares, and in which direction. A branch's cannot change.
        self._edge, self._sign = np.zeros(network.n_links, dtype=int), np.zeros(network.n_links)
        edges, slots = topology.edges, topology.slots[: topology.n_edge_slots]
        self._edge[slots["link"]] = np.repeat(np.arange(len(edges)), edges["last"] - edges["first"])
        self._sign[slots["link"]] = slots["sign"]
        self._edge[topology.device_link], self._sign[topology.device_link] = (
            np.arange(len(topology.device_link)),
            1,
        )
        self._looped = self._links[self._sign[self._links] != 0]
        middling = np.take_along_axis(menu.gene_cost, menu.count[:, None] // 2, axis=1).sum()
        lifting = self._study.lift.cost_per_m if self._study.lift else 0.0
        self._money = max(float(middling) + 10 * lifting, 1e-9) / _COST_UNITS
        #: Whether the last step was proven to have no solution.
        self.proven_infeasible = False
        self.interrupted = False

    def step(self, blend: Blend, states: list[State], settings: Settings, **solving: Any) -> Step | None:
        """Solve the programme about a blend and its hydraulics. `solving` goes to `Programme.solve`."""
        study, menu, offers = self._study, self._study.menu, self.offers
        weights = offers.weights(blend)
        flows = [offers.main_flows(state.flow_m3_s) for state in states]
        losses = [offers.losses(offers.floored(flow)) for flow in flows]
        reaches = [self._reach(flow, settings.trust) for flow in flows]
        passing = [is_passing(state.status) for state in states]
        for passes, instant in zip(passing, study.instants):  # A pipe that is not laid now might be.
            passes[study.optional_pipes] = instant.loading.status[study.optional_pipes] != Status.CLOSED
        windows = [flow_windows(offers, x.limits, *rest) for x, *rest in zip(study.instants, losses, flows)]

        programme = Programme()
        shares = self._share_columns(programme, settings, weights, flows, losses, reaches, windows, passing)
        column = np.append(
            shares[menu.gene[offers.site], offers.option],
            [programme.columns(0.0, 1.0, 1.0)] * (len(weights) - offers.n_sized),
        ).astype(int)
        lift = study.lift
        bounds_m = (0.0, lift.most_m) if lift and settings.free_lift else (blend.lift_m, blend.lift_m)
        lifted = programme.columns(lift.cost_per_m / self._money if lift else 0.0, *bounds_m)
        heads, changes = [], []
        for i, instant in enumerate(study.instants):
            change = self._change_columns(
                programme, settings, weights, flows[i], reaches[i], windows[i], passing[i], states[i]
            )
            energy = self._energy_rows(
                programme,
                instant.loading,
                states[i],
                passing[i],
                flows[i],
                losses[i],
                weights,
                column,
                change,
            )
            heads.append(
                self._head_columns(programme, settings, instant.loading, instant.limits, states[i], energy, lifted)
            )
            if not settings.by_segment:
                self._window_rows(
                    programme, settings, flows[i], reaches[i], windows[i], losses[i], weights, column, change
                )
            changes.append(change)
        self._tank_rows(programme, flows, changes)

        if np.any(settings.whole):
            solving["start"] = (
                (shares[menu.is_option], blend.shares[menu.is_option]) if blend.shares.max(axis=1).min() == 1 else None
            )
        solution = programme.solve(**solving)
        self.proven_infeasible = programme.proven_infeasible
        self.interrupted |= programme.interrupted
        return None if solution is None else self._read(solution, settings, shares, lifted, heads)

    def _read(self, solution: Solution, settings: Settings, shares: Ints, lifted: Ints, heads: list[Ints]) -> Step:
        study, money = self._study, self._money
        found = np.where(study.menu.is_option, solution.values[shares], 0)
        found = np.where(np.reshape(settings.whole, (-1, 1)), found.round(), found * (found > LEAST_SHARE))
        blend = Blend(found / found.sum(axis=1, keepdims=True), max(float(solution.values[lifted]), 0.0))
        cost = float((blend.shares * study.menu.gene_cost).sum()) + (
            study.lift.cost_per_m * blend.lift_m if study.lift else 0
        )
        wants_duals = not settings.elastic and not np.any(settings.whole)
        value = [solution.column_duals[head] * money for head in heads] if wants_duals else []
        return Step(
            blend,
            cost,
            solution.objective * money,
            solution.bound * money,
            solution.is_optimal,
            solution.basis,
            value,
        )

    def _reach(self, flow_m3_s: Floats, trust: float) -> Floats:
        """Return by how much each link's flow may change: a chain as much as its mean flow allows."""
        looped, reach = self._looped, np.zeros(len(flow_m3_s))
        if len(looped) and trust:
            size, edge = abs(flow_m3_s[looped]), self._edge[looped]
            mean = np.bincount(edge, size)[edge] / np.bincount(edge)[edge]
            reach[looped] = trust * (mean + _MEAN_FLOW_SHARE * size.mean())
        return reach

    def _share_columns(
        self,
        programme: Programme,
        settings: Settings,
        weights: Floats,
        flows: list[Floats],
        losses: list[Losses],
        reaches: list[Floats],
        windows: list[tuple[Floats, Floats]],
        passing: list[Bools],
    ) -> Ints:
        menu, offers = self._study.menu, self.offers
        absurd, outside_m = np.zeros(len(weights), dtype=bool), np.zeros(len(weights))
        for flow, loss, reach, (least, most), passes in zip(flows, losses, reaches, windows, passing):
            absurd |= (loss.loss_m > _ABSURD_LOSS_M) & passes[offers.pipe]
            if settings.by_segment:
                # A size in use bounds its pipe's flow. Any other must suit every flow that is then possible.
                size = abs(flow[offers.pipe])
                low, high = self._flow_range(weights, flow, reach, (least, most))
                low, high = (np.where(weights > 0, size, bound[offers.pipe]) for bound in (low, high))
                beyond = np.maximum(high - most * (1 + 1e-9), least * (1 - 1e-9) - low).clip(min=0)
                outside_m += METRES_PER_M_S * beyond / loss.fast_area_m2.clip(min=1e-9) + 0.1 * (beyond > 0)
        place = menu.gene[offers.site], offers.option
        allowed = menu.is_option.copy() if settings.allowed is None else settings.allowed & menu.is_option
        cost = menu.gene_cost / self._money
        np.add.at(cost, place, _COST_UNITS * outside_m[: offers.n_sized].clip(max=1000))
        # Even at a price, a sliver of a size that is far too fast is never offered while a better one exists.
        worst_m = np.where(allowed, 0.0, math.inf)
        np.add.at(worst_m, place, outside_m[: offers.n_sized])
        sensible = worst_m <= (worst_m.min(axis=1, keepdims=True) if settings.elastic else 0)
        np.logical_and.at(sensible, place, ~absurd[: offers.n_sized])
        if settings.elastic:
            stuck = np.flatnonzero(~sensible.any(axis=1))
            sensible[stuck, allowed.shape[1] - 1 - allowed[stuck, ::-1].argmax(axis=1)] = True
        low = 0.0 if settings.least_share is None else settings.least_share[menu.is_option]
        whole = np.broadcast_to(np.reshape(settings.whole, (-1, 1)), cost.shape)
        shares = np.zeros(cost.shape, dtype=int)
        shares[menu.is_option] = programme.columns(
            cost[menu.is_option], low, sensible[menu.is_option], whole[menu.is_option]
        )
        total = programme.rows(np.ones(menu.n_genes), 1.0)
        programme.put(total[np.nonzero(menu.is_option)[0]], shares[menu.is_option], 1.0)
        return shares

    def _flow_range(
        self, weights: Floats, flow: Floats, reach: Floats, window: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """Return the least and most size of each link's flow, within the trust region and the sizes in use."""
        size, used = abs(flow), weights > 0
        low, high = np.full(len(flow), -math.inf), np.full(len(flow), math.inf)
        np.maximum.at(low, self.offers.pipe[used], np.where(window[0] > 0, window[0], -window[1])[used])
        np.minimum.at(high, self.offers.pipe[used], window[1][used])
        low, high = np.clip(low, size - reach, size), np.clip(high, size, size + reach)
        return low, high

    def _change_columns(
        self,
        programme: Programme,
        settings: Settings,
        weights: Floats,
        flow: Floats,
        reach: Floats,
        window: tuple[Floats, Floats],
        passing: Bools,
        state: State,
    ) -> Ints:
        """Add each edge's change of flow, in thousandths of the network's demand, and continuity at the rows."""
        network, edges, looped = self._study.network, self._topology.edges, self._looped
        down, up = -reach, reach.copy()
        if settings.by_segment:
            low, high = (bound - abs(flow) for bound in self._flow_range(weights, flow, reach, window))
            down, up = np.where(flow < 0, -high, low), np.where(flow < 0, -low, high)
        down = np.where(network.is_one_way, np.maximum(down, -abs(flow)), down)
        held = ~passing | ((network.link_kind == LinkKind.FCV) & (state.status == Status.ACTIVE))
        down[held] = up[held] = 0
        forward = self._sign[looped] > 0
        is_used = np.bincount(self._edge[looped], minlength=len(edges)) > 0  # A twin's edge is not.
        low, high = np.where(is_used, -math.inf, 0), np.where(is_used, math.inf, 0)
        np.maximum.at(low, self._edge[looped], np.where(forward, down[looped], -up[looped]))
        np.minimum.at(high, self._edge[looped], np.where(forward, up[looped], -down[looped]))
        change = programme.columns(0.0, low / self._unit_m3_s, high / self._unit_m3_s)
        size = len(self._topology.pattern.column_start) - 1
        balance = programme.rows(np.zeros(size), 0.0)
        for end, sign in (("a", -1.0), ("b", 1.0)):
            inside = edges[end] < size
            programme.put(balance[edges[end][inside]], change[inside], sign)
        return change

    @property
    def _unit_m3_s(self) -> float:
        return self._study.flow_scale_m3_s / 1000

    def _put_change(
        self, programme: Programme, rows: Ints, links: Ints, change: Ints, per_m3_s: Floats | float
    ) -> None:
        """Add a multiple of each link's change of flow to a row."""
        moves = self._sign[links] != 0
        values = self._sign[links] * per_m3_s * self._unit_m3_s
        programme.put(rows[moves], change[self._edge[links[moves]]], values[moves])

    def _energy_rows(
        self,
        programme: Programme,
        loading: Loading,
        state: State,
        passing: Bools,
        flow: Floats,
        losses: Losses,
        weights: Floats,
        column: Ints,
        change: Ints,
    ) -> Ints:
        """Add a row for each link, still without its heads: drop - loss = 0."""
        network, offers, links = self._study.network, self.offers, self._links
        low, high = np.zeros((2, network.n_links))
        gradient = np.pad(offers.by_pipe(weights * losses.gradient), (0, network.n_links - network.n_pipes))
        devices, points = describe(network, np.arange(network.n_pipes, network.n_links), loading)
        for link, device in enumerate(devices, network.n_pipes):
            if passing[link]:
                low[link], gradient[link] = device_loss(device, points, device["status"], device["setting"], flow[link])
                throttles = state.status[link] == Status.ACTIVE and device["kind"] in (
                    LinkKind.PRV,
                    LinkKind.PSV,
                    LinkKind.FCV,
                )
                high[link] = math.inf if throttles else low[link]
        low[~passing], high[~passing] = -math.inf, math.inf
        rows = programme.rows(low[links], high[links])
        loss_m = losses.loss_m.clip(max=_ABSURD_LOSS_M) * (flow / offers.floored(flow))[offers.pipe]
        programme.put(rows[self._row_of[offers.pipe]], column, -loss_m)
        self._put_change(programme, rows, links, change, -gradient[links].clip(max=_ABSURD_LOSS_M / self._unit_m3_s))
        return rows

    def _head_columns(
        self,
        programme: Programme,
        settings: Settings,
        loading: Loading,
        limits: Limits,
        state: State,
        energy: Ints,
        lifted: Ints,
    ) -> Ints:
        network, lift, junctions = self._study.network, self._study.lift, self._study.network.n_junctions
        low_m = np.concatenate([limits.min_head_m, loading.source_head_m])
        high_m = np.concatenate([limits.max_head_m, loading.source_head_m])
        is_held = np.arange(network.n_nodes) >= junctions
        for kind, ends in ((LinkKind.PRV, network.end_node), (LinkKind.PSV, network.start_node)):
            nodes = ends[(network.link_kind == kind) & (state.status == Status.ACTIVE)]
            low_m[nodes] = high_m[nodes] = state.head_m[nodes]
            is_held[nodes] = True
        head = programme.columns(0.0, low_m, high_m)
        # Each of these stands in the energy rows just as the head does, so that limits need no rows of their own.
        parts = [(np.arange(network.n_nodes), head, 1.0)]
        if lift:
            parts.append((np.array([lift.node]), lifted[None], 1.0))
        if settings.elastic:
            for bound_m, sign in ((limits.min_head_m, -1.0), (limits.max_head_m, 1.0)):
                nodes = np.flatnonzero(np.isfinite(bound_m))
                parts.append((nodes, programme.columns(_COST_UNITS, 0.0, np.where(is_held[nodes], 0, math.inf)), sign))
            closing = energy[self._row_of[self._looped[np.unique(self._edge[self._looped], return_index=True)[1]]]]
            programme.elastic(closing, 1.0, 10 * _COST_UNITS)
            programme.elastic(closing, -1.0, 10 * _COST_UNITS)
        for nodes, columns, sign in parts:
            column_of = np.full(network.n_nodes, -1)
            column_of[nodes] = columns
            for ends, side in ((network.start_node, sign), (network.end_node, -sign)):
                at_end = column_of[ends[self._links]]
                programme.put(energy[at_end >= 0], at_end[at_end >= 0], side)
        return head[:junctions]

    def _window_rows(
        self,
        programme: Programme,
        settings: Settings,
        flow: Floats,
        reach: Floats,
        window: tuple[Floats, Floats],
        losses: Losses,
        weights: Floats,
        column: Ints,
        change: Ints,
    ) -> None:
        """Keep each flow within the blend of its options' windows: exact when one option is taken whole."""
        offers, size = self.offers, abs(flow)
        area_m2 = offers.by_pipe(weights * losses.fast_area_m2).clip(min=1e-4)
        # Without the clipping, a sliver of the largest size would excuse any flow.
        sides = (
            (window[0] > 0, np.maximum(window[0], (size - reach)[offers.pipe]), 1.0),
            (np.isfinite(window[1]), np.minimum(window[1], (size + reach)[offers.pipe]), -1.0),
        )
        for limited, bound, side in sides:
            pipes = np.flatnonzero(offers.by_pipe(limited))
            if pipes.size:
                per_m3_s = np.zeros(len(area_m2))
                per_m3_s[pipes] = side * METRES_PER_M_S / area_m2[pipes]
                rows = np.zeros(len(area_m2), dtype=int)
                rows[pipes] = programme.rows(-per_m3_s[pipes] * size[pipes], math.inf)
                of_pipes = per_m3_s[offers.pipe] != 0
                programme.put(rows[offers.pipe[of_pipes]], column[of_pipes], -(per_m3_s[offers.pipe] * bound)[of_pipes])
                self._put_change(programme, rows[pipes], pipes, change, (per_m3_s * np.sign(flow[: len(rows)]))[pipes])
                if settings.elastic:
                    programme.elastic(rows[pipes], 1.0, _COST_UNITS)

    def _tank_rows(self, programme: Programme, flows: list[Floats], changes: list[Ints]) -> None:
        study = self._study
        if not len(study.least_inflow_m3_s):
            return
        per_m3_s = METRES_PER_FLOW_SCALE / study.flow_scale_m3_s
        inflow = sum(instant.weight * flow @ study.tank_incidence for instant, flow in zip(study.instants, flows))
        rows = programme.rows(per_m3_s * (study.least_inflow_m3_s - inflow), math.inf)
        programme.elastic(rows, 1.0, _COST_UNITS)
        links, tanks = np.nonzero(study.tank_incidence)
        for instant, change in zip(study.instants, changes):
            self._put_change(
                programme,
                rows[tanks],
                links,
                change,
                per_m3_s * instant.weight * study.tank_incidence[links, tanks],
            )


def flow_windows(offers: Offers, limits: Limits, losses: Losses, flow: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most flow at which each offer keeps the limits on velocity and gradient."""
    size = offers.floored(flow)[offers.pipe]
    exponent = losses.gradient * size / losses.loss_m
    by_gradient = size * (limits.max_loss_m[offers.pipe] / losses.loss_m) ** (1 / exponent)
    most = np.minimum(limits.max_velocity_m_s[offers.pipe] * losses.fast_area_m2.clip(min=1e-30), by_gradient)
    return limits.min_velocity_m_s[offers.pipe] * losses.slow_area_m2, np.where(offers.diameter_m > 0, most, math.inf)
