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
from epanet_opt.evaluation.evaluator import Evaluator
from epanet_opt.evaluation.subproblem import METRES_PER_FLOW_SCALE
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.device_laws import device_losses
from epanet_opt.network import LinkKind, Status
from epanet_opt.problem.limits import METRES_PER_M_S
from epanet_opt.proposers.linear.design_rules import RuleRows
from epanet_opt.proposers.linear.operating_point import Chains, OperatingPoint
from epanet_opt.proposers.linear.options import LEAST_SHARE, PipeOptions, SplitSizes
from epanet_opt.search.programme import Programme, Solution

#: An option that would lose more than this is ruled out: its coefficient would only spoil the arithmetic.
_ABSURD_LOSS_M = 3000.0
#: A middling design costs this in the programme, and so does a metre by which a limit is broken.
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
    #: Whether limits on velocity and gradient hold in every segment, rather than for the pipe as a whole.
    by_segment: bool = False
    #: Whether limits may be broken at a high price, which keeps the programme solvable.
    elastic: bool = True
    #: Whether the head added at the source is a variable.
    free_lift: bool = False
    #: Whether the design rules are rows. Where `allowed` keeps them, they need not be.
    with_rules: bool = True
    #: Whether the flows are given, so that the rules and the working of PRVs can be stated exactly, with integers.
    is_tree: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    sizes: SplitSizes
    cost: float
    #: The cost with the price of the broken limits.
    objective: float
    bound: float
    basis: Any
    #: By instant and junction, what one more metre of head would save. Not known for a MILP.
    head_value: list[Floats] = field(default_factory=list)


class LinearModel:
    def __init__(self, evaluator: Evaluator) -> None:
        self._subproblem = subproblem = evaluator.subproblem
        self.options, self._topology = PipeOptions(subproblem), evaluator.solver.topology
        self._chains = Chains(self.options, self._topology)
        self._row_of = np.zeros(subproblem.network.n_links, dtype=int)
        self._row_of[self._chains.links] = np.arange(len(self._chains.links))
        middling = np.take_along_axis(subproblem.menu.gene_cost, subproblem.menu.count[:, None] // 2, axis=1).sum()
        self._lift_cost = subproblem.study.lift.cost_per_m if subproblem.study.lift else 0.0
        self._money = max(float(middling) + 10 * self._lift_cost, 1e-9) / _COST_UNITS
        self._unit_m3_s = subproblem.flow_scale_m3_s / 1000
        #: Whether the last step was proven to have no solution, and whether Ctrl-C has cut one short.
        self.proven_infeasible = False

    def step(self, sizes: SplitSizes, states: list[State], settings: Settings, **solving: Any) -> Step | None:
        """Solve the programme about some sizes and their hydraulics. `solving` goes to `Programme.solve`."""
        subproblem, menu, options, programme = self._subproblem, self._subproblem.menu, self.options, Programme()
        weights = options.weights(sizes)
        points = [
            OperatingPoint.about(options, self._chains, x, state, weights, settings.trust)
            for x, state in zip(subproblem.instants, states)
        ]
        shares = self._share_columns(programme, settings, points)
        column = np.full(len(weights), programme.columns(0.0, 1.0, 1.0))  # For the pipes that are not sized.
        column[: options.n_sized] = shares[menu.gene[options.site], options.option]
        bounds_m = (
            (subproblem.study.lift.least_m, subproblem.study.lift.most_m)
            if subproblem.study.lift and settings.free_lift
            else (sizes.lift_m, sizes.lift_m)
        )
        lifted = programme.columns(self._lift_cost / self._money, *bounds_m)
        heads, changes = [], []
        for point in points:
            changes.append(self._change_columns(programme, settings, point))
            energy = self._energy_rows(programme, settings, point, column, changes[-1])
            heads.append(self._head_columns(programme, settings, point, energy, lifted))
            if not settings.by_segment:
                self._window_rows(programme, settings, point, column, changes[-1])
        if len(subproblem.held_inflows[1]):
            self._inflow_rows(programme, points, changes)

        if settings.with_rules:
            penalty = _COST_UNITS if settings.elastic else None
            RuleRows(programme, subproblem.study, shares, settings.is_tree, penalty).put(points[0].flow_m3_s)
        if sizes.shares.max(axis=1).min() == 1:
            solving["start"] = shares[menu.is_option], sizes.shares[menu.is_option]
        solution = programme.solve(**solving)
        self.proven_infeasible = programme.proven_infeasible
        return None if solution is None else self._read(solution, settings, shares, lifted, heads)

    def _read(self, solution: Solution, settings: Settings, shares: Ints, lifted: Ints, heads: list[Ints]) -> Step:
        menu, money = self._subproblem.menu, self._money
        found = np.where(menu.is_option, solution.values[shares], 0)
        found = np.where(np.reshape(settings.whole, (-1, 1)), found.round(), found * (found > LEAST_SHARE))
        sizes = SplitSizes(found / found.sum(axis=1, keepdims=True), max(float(solution.values[lifted]), 0.0))
        cost = float((sizes.shares * menu.gene_cost).sum()) + self._lift_cost * sizes.lift_m
        wants_duals = not settings.elastic and not np.any(settings.whole)
        value = [solution.column_duals[head] * money for head in heads] if wants_duals else []
        return Step(sizes, cost, solution.objective * money, solution.bound * money, solution.basis, value)

    def _share_columns(self, programme: Programme, settings: Settings, points: list[OperatingPoint]) -> Ints:
        menu, options = self._subproblem.menu, self.options
        place, sized = (menu.gene[options.site], options.option), slice(options.n_sized)
        allowed = menu.is_option if settings.allowed is None else settings.allowed & menu.is_option
        outside_m, absurd = np.zeros(allowed.shape), np.zeros(allowed.shape, dtype=bool)
        for point in points:
            np.logical_or.at(
                absurd, place, ((point.losses.loss_m > _ABSURD_LOSS_M) & point.passing[options.pipe])[sized]
            )
            if settings.by_segment:
                np.add.at(outside_m, place, point.outside_m()[sized])
        # Even at a price, a sliver of a size that is far too fast is never offered while a better one exists.
        least_m = outside_m.min(axis=1, keepdims=True, initial=math.inf, where=allowed) if settings.elastic else 0
        sensible = allowed & ~absurd & (outside_m <= least_m)
        if settings.elastic:
            stuck = np.flatnonzero(~sensible.any(axis=1))
            sensible[stuck, allowed.shape[1] - 1 - allowed[stuck, ::-1].argmax(axis=1)] = True
        cost = menu.gene_cost / self._money + _COST_UNITS * outside_m.clip(max=1000)
        tables = (
            cost,
            0.0 if settings.least_share is None else settings.least_share,
            sensible,
            np.reshape(settings.whole, (-1, 1)),
        )
        shares = np.zeros(cost.shape, dtype=int)
        shares[menu.is_option] = programme.columns(*(np.broadcast_to(x, cost.shape)[menu.is_option] for x in tables))
        total = programme.rows(np.ones(menu.n_genes), 1.0)
        programme.put(total[np.nonzero(menu.is_option)[0]], shares[menu.is_option], 1.0)
        return shares

    def _change_columns(self, programme: Programme, settings: Settings, point: OperatingPoint) -> Ints:
        """Add each edge's change of flow, and continuity where edges meet."""
        low, high = self._chains.tightest(*point.change_bounds(settings.by_segment))
        change = programme.columns(0.0, low / self._unit_m3_s, high / self._unit_m3_s)
        edges, size = self._topology.edges, len(self._topology.pattern.column_start) - 1
        balance = programme.rows(np.zeros(size), 0.0)
        for end, sign in (("a", -1.0), ("b", 1.0)):
            inside = edges[end] < size
            programme.put(balance[edges[end][inside]], change[inside], sign)
        return change

    def _put_change(self, programme: Programme, rows: Ints, links: Ints, change: Ints, per_m3_s: Floats) -> None:
        """Add a multiple of each link's change of flow to a row."""
        sign = self._chains.sign[links]
        moves = sign != 0
        programme.put(rows[moves], change[self._chains.edge[links[moves]]], (sign * per_m3_s * self._unit_m3_s)[moves])

    def _energy_rows(
        self, programme: Programme, settings: Settings, point: OperatingPoint, column: Ints, change: Ints
    ) -> Ints:
        """Add a row for each link, still without its heads: drop - loss = 0."""
        network, options, links, flow = self._subproblem.network, self.options, self._chains.links, point.flow_m3_s
        low = np.zeros(network.n_links)
        gradient = np.pad(
            options.by_pipe(point.weights * point.losses.gradient), (0, network.n_links - network.n_pipes)
        )
        devices = slice(network.n_pipes, None)
        low[devices], gradient[devices] = np.where(
            point.passing[devices], device_losses(network, point.instant.loading, flow), 0
        )
        throttles = np.isin(network.link_kind, (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV))
        is_free = self._free_valves(settings, point)
        high = np.where((throttles & (point.state.status == Status.ACTIVE)) | is_free, math.inf, low)
        low[~point.passing], high[~point.passing] = -math.inf, math.inf
        rows = programme.rows(low[links], high[links])
        loss_m = point.losses.loss_m.clip(max=_ABSURD_LOSS_M) * (flow / options.floored(flow))[options.pipe]
        programme.put(rows[self._row_of[options.pipe]], column, -loss_m)
        self._put_change(programme, rows, links, change, -gradient[links].clip(max=_ABSURD_LOSS_M / self._unit_m3_s))
        return rows

    def _free_valves(self, settings: Settings, point: OperatingPoint) -> Bools:
        """By link: the PRVs that may throttle or stand open, as the sizes have it."""
        is_set = (self._subproblem.network.link_kind == LinkKind.PRV) & (point.instant.loading.status == Status.ACTIVE)
        return np.asarray(is_set & point.passing & (settings.is_tree and not settings.elastic))

    def _valve_rows(self, programme: Programme, settings: Settings, point: OperatingPoint, head: Ints) -> None:
        network, loading, limits = self._subproblem.network, point.instant.loading, point.instant.limits
        valves = np.flatnonzero(self._free_valves(settings, point))
        inlet, outlet = network.start_node[valves], network.end_node[valves]
        set_m = network.elevation_m[outlet] + loading.setting[valves]
        programme.require(-math.inf, set_m, (head[outlet], 1.0))
        if np.isfinite(limits.max_head_m).any():  # Only a maximum can gain from more throttling than a PRV does.
            loss_m = device_losses(network, loading, point.flow_m3_s)[0][valves - network.n_pipes]
            throttles = programme.columns(np.zeros(len(valves)), 0, 1, True)
            programme.require(set_m - _ABSURD_LOSS_M, math.inf, (head[outlet], 1.0), (throttles, -_ABSURD_LOSS_M))
            programme.require(-math.inf, loss_m, (head[inlet], 1.0), (head[outlet], -1.0), (throttles, -_ABSURD_LOSS_M))

    def _head_columns(
        self, programme: Programme, settings: Settings, point: OperatingPoint, energy: Ints, lifted: Ints
    ) -> Ints:
        network, chains, limits = self._subproblem.network, self._chains, point.instant.limits
        low_m, high_m = (
            np.append(x, point.instant.loading.source_head_m) for x in (limits.min_head_m, limits.max_head_m)
        )
        is_held = np.arange(network.n_nodes) >= network.n_junctions
        for kind, ends in ((LinkKind.PRV, network.end_node), (LinkKind.PSV, network.start_node)):
            is_set = (network.link_kind == kind) & (point.state.status == Status.ACTIVE)
            nodes = ends[is_set & ~self._free_valves(settings, point)]
            low_m[nodes] = high_m[nodes] = point.state.head_m[nodes]
            is_held[nodes] = True
        head = programme.columns(0.0, low_m, high_m)
        self._valve_rows(programme, settings, point, head)
        # Each of these stands in the energy rows just as the head does, so that limits need no rows of their own.
        parts: list[tuple[Ints, Ints, float]] = [(np.arange(network.n_nodes), head, 1.0)]
        if self._subproblem.study.lift:
            parts.append(
                (
                    np.array([self._subproblem.study.lift.node]),
                    lifted[None],
                    self._subproblem.head_factor(point.instant),
                )
            )
        if settings.elastic:
            for bound_m, sign in ((limits.min_head_m, -1.0), (limits.max_head_m, 1.0)):
                nodes = np.flatnonzero(np.isfinite(bound_m))
                parts.append((nodes, programme.columns(_COST_UNITS, 0.0, np.where(is_held[nodes], 0, math.inf)), sign))
            one_of_each = chains.looped[np.unique(chains.edge[chains.looped], return_index=True)[1]]
            for sign in (1.0, -1.0):
                programme.elastic(energy[self._row_of[one_of_each]], sign, 10 * _COST_UNITS)
        for nodes, columns, sign in parts:
            column_of = np.full(network.n_nodes, -1)
            column_of[nodes] = columns
            for ends, side in ((network.start_node, sign), (network.end_node, -sign)):
                at_end = column_of[ends[chains.links]]
                programme.put(energy[at_end >= 0], at_end[at_end >= 0], side)
        return head[: network.n_junctions]

    def _window_rows(
        self, programme: Programme, settings: Settings, point: OperatingPoint, column: Ints, change: Ints
    ) -> None:
        """Keep each flow within the weighted mean of its options' windows: exact when one option is taken whole."""
        options, size, reach = self.options, abs(point.flow_m3_s), point.reach_m3_s
        area_m2 = options.by_pipe(point.weights * point.losses.fast_area_m2).clip(min=1e-4)
        # Without the clipping, a sliver of the largest size would excuse any flow.
        sides = (
            (point.least_m3_s > 0, np.maximum(point.least_m3_s, (size - reach)[options.pipe]), 1.0),
            (np.isfinite(point.most_m3_s), np.minimum(point.most_m3_s, (size + reach)[options.pipe]), -1.0),
        )
        for limited, bound, side in sides:
            pipes = np.unique(options.pipe[limited])
            per_m3_s, rows = np.zeros(len(area_m2)), np.zeros(len(area_m2), dtype=int)
            per_m3_s[pipes] = side * METRES_PER_M_S / area_m2[pipes]
            rows[pipes] = programme.rows(-per_m3_s[pipes] * size[pipes], math.inf)
            of_pipes = per_m3_s[options.pipe] != 0
            programme.put(rows[options.pipe[of_pipes]], column[of_pipes], -(per_m3_s[options.pipe] * bound)[of_pipes])
            self._put_change(programme, rows[pipes], pipes, change, per_m3_s[pipes] * np.sign(point.flow_m3_s[pipes]))
            if settings.elastic:
                programme.elastic(rows[pipes], 1.0, _COST_UNITS)

    def _inflow_rows(self, programme: Programme, points: list[OperatingPoint], changes: list[Ints]) -> None:
        subproblem, (incidence, least_m3_s) = self._subproblem, self._subproblem.held_inflows
        per_m3_s = METRES_PER_FLOW_SCALE / subproblem.flow_scale_m3_s
        inflow_m3_s = sum(point.instant.weight * point.flow_m3_s @ incidence for point in points)
        rows = programme.rows(per_m3_s * (least_m3_s - inflow_m3_s), math.inf)
        programme.elastic(rows, 1.0, _COST_UNITS)
        links, sources = np.nonzero(incidence)
        for point, change in zip(points, changes):
            self._put_change(
                programme, rows[sources], links, change, per_m3_s * point.instant.weight * incidence[links, sources]
            )
