"""One instant of a design, as the linear programme needs it: flows, the losses of every option, and room to move."""

import math
from dataclasses import dataclass

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints
from epanet_opt.evaluation.subproblem import Instant
from epanet_opt.hydraulics import State
from epanet_opt.hydraulics.topology import Topology
from epanet_opt.network import LinkKind, Status, is_passing
from epanet_opt.problem.limits import METRES_PER_M_S, Limits
from epanet_opt.proposers.linear.options import Losses, PipeOptions

#: Small flows may change by this share of the mean flow, so that they can grow or turn round.
_MEAN_FLOW_SHARE = 0.3


class Chains:
    """Links in series share one change of flow: that of their edge. A branch's flow cannot change."""

    def __init__(self, options: PipeOptions, topology: Topology) -> None:
        network, edges, slots = options.subproblem.network, topology.edges, topology.slots[: topology.n_edge_slots]
        #: The mains, pumps and valves.
        self.links = np.concatenate([options.mains, np.arange(network.n_pipes, network.n_links)])
        self.edge, self.sign = np.zeros(network.n_links, dtype=int), np.zeros(network.n_links)
        self.edge[slots["link"]] = np.repeat(np.arange(len(edges)), edges["last"] - edges["first"])
        self.sign[slots["link"]] = slots["sign"]
        self.edge[topology.device_link], self.sign[topology.device_link] = np.arange(len(topology.device_link)), 1
        self.looped: Ints = self.links[self.sign[self.links] != 0]
        self.n_edges = len(edges)

    def reach_m3_s(self, flow_m3_s: Floats, trust: float) -> Floats:
        """Return by how much each link's flow may change: a chain as much as its mean flow allows."""
        reach = np.zeros(len(flow_m3_s))
        if len(self.looped) and trust:
            size, edge = abs(flow_m3_s[self.looped]), self.edge[self.looped]
            mean = np.bincount(edge, size)[edge] / np.bincount(edge)[edge]
            reach[self.looped] = trust * (mean + _MEAN_FLOW_SHARE * size.mean())
        return reach

    def tightest(self, down: Floats, up: Floats) -> tuple[Floats, Floats]:
        """Turn bounds on each link's change of flow into bounds on each edge's."""
        looped, forward = self.looped, self.sign[self.looped] > 0
        is_used = np.bincount(self.edge[looped], minlength=self.n_edges) > 0  # A twin's edge is not.
        low, high = np.where(is_used, -math.inf, 0), np.where(is_used, math.inf, 0)
        np.maximum.at(low, self.edge[looped], np.where(forward, down[looped], -up[looped]))
        np.minimum.at(high, self.edge[looped], np.where(forward, up[looped], -down[looped]))
        return low, high


def flow_windows(options: PipeOptions, limits: Limits, losses: Losses, flow_m3_s: Floats) -> tuple[Floats, Floats]:
    """Return the least and the most flow at which each option keeps the limits on velocity and gradient."""
    size = options.floored(flow_m3_s)[options.pipe]
    exponent = losses.gradient * size / losses.loss_m
    allowed_m = limits.max_loss_m[options.pipe].clip(min=0)  # A margin may have pushed a tight limit below zero.
    by_gradient = size * (allowed_m / losses.loss_m) ** (1 / exponent)
    most = np.minimum(limits.max_velocity_m_s[options.pipe] * losses.fast_area_m2.clip(min=1e-30), by_gradient)
    return limits.min_velocity_m_s[options.pipe] * losses.slow_area_m2, np.where(options.diameter_m > 0, most, math.inf)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    options: PipeOptions
    instant: Instant
    state: State
    #: By option: its share of its pipe, its losses, and its window of flows.
    weights: Floats
    losses: Losses
    least_m3_s: Floats
    most_m3_s: Floats
    #: By link, with each twin's flow in its main's.
    flow_m3_s: Floats
    reach_m3_s: Floats
    passing: Bools

    @classmethod
    def about(
        cls, options: PipeOptions, chains: Chains, instant: Instant, state: State, weights: Floats, trust: float
    ) -> "OperatingPoint":
        flow_m3_s, passing, optional = (
            options.main_flows(state.flow_m3_s),
            is_passing(state.status),
            options.subproblem.study.optional_pipes,
        )
        passing[optional] = is_passing(instant.loading.status[optional])  # A pipe that is not laid now might be.
        losses = options.losses(options.floored(flow_m3_s))
        least, most = flow_windows(options, instant.limits, losses, flow_m3_s)
        least = least * passing[options.pipe]  # A check valve that is shut need not run fast.
        return cls(
            options,
            instant,
            state,
            weights,
            losses,
            least,
            most,
            flow_m3_s,
            chains.reach_m3_s(flow_m3_s, trust),
            passing,
        )

    def _flow_range(self) -> tuple[Floats, Floats]:
        """Return the least and most size of each link's flow, within its reach and the windows of the sizes in use."""
        size, used = abs(self.flow_m3_s), self.weights > 0
        low, high = np.full(len(size), -math.inf), np.full(len(size), math.inf)
        np.maximum.at(
            low, self.options.pipe[used], np.where(self.least_m3_s > 0, self.least_m3_s, -self.most_m3_s)[used]
        )
        np.minimum.at(high, self.options.pipe[used], self.most_m3_s[used])
        return np.clip(low, size - self.reach_m3_s, size), np.clip(high, size, size + self.reach_m3_s)

    def outside_m(self) -> Floats:
        """By option: how far a segment of it could break its window. One not in use must suit every possible flow."""
        size = abs(self.flow_m3_s[self.options.pipe])
        low, high = (np.where(self.weights > 0, size, bound[self.options.pipe]) for bound in self._flow_range())
        beyond = np.maximum(high - self.most_m3_s * (1 + 1e-9), self.least_m3_s * (1 - 1e-9) - low).clip(min=0)
        return np.asarray(METRES_PER_M_S * beyond / self.losses.fast_area_m2.clip(min=1e-9) + 0.1 * (beyond > 0))

    def change_bounds(self, by_segment: bool) -> tuple[Floats, Floats]:
        """By link: the least and most change of flow."""
        network, flow = self.options.subproblem.network, self.flow_m3_s
        down, up = -self.reach_m3_s, self.reach_m3_s
        if by_segment:
            low, high = (bound - abs(flow) for bound in self._flow_range())
            down, up = np.where(flow < 0, -high, low), np.where(flow < 0, -low, high)
        down = np.where(network.is_one_way, np.maximum(down, -abs(flow)), down)
        held = ~self.passing | ((network.link_kind == LinkKind.FCV) & (self.state.status == Status.ACTIVE))
        return np.where(held, 0, down), np.where(held, 0, up)
