"""A departure from the model at one instant: other demands, a fire, a pipe out of service."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.network.loading import Loading
from epanet_opt.network.model import Network, Order, Status

_ByJunction = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class Scenario:
    time_s: int = 0
    multiplier: float = 1.0
    #: Demands that replace the model's, and fires, which are drawn on top and in full.
    demand_m3_s: _ByJunction = ()
    extra_m3_s: _ByJunction = ()
    closed: tuple[int, ...] = ()
    #: Other statuses and settings. These and the closures hold whatever patterns and controls do.
    orders: tuple[Order, ...] = ()

    @property
    def every_order(self) -> tuple[Order, ...]:
        return (*self.orders, *(Order(link, Status.CLOSED) for link in self.closed))

    def without_demand(self, nodes: Iterable[int]) -> "Scenario":
        return replace(self, demand_m3_s=tuple((dict(self.demand_m3_s) | dict.fromkeys(nodes, 0.0)).items()))

    def with_outage(self, link: int) -> "Scenario":
        return replace(self, closed=(*self.closed, link))

    def demands(self, usual_m3_s: Floats) -> Floats:
        demand_m3_s = usual_m3_s * self.multiplier
        for node, flow in self.demand_m3_s:
            demand_m3_s[node] = flow
        for node, flow in self.extra_m3_s:
            demand_m3_s[node] += flow
        return demand_m3_s

    def fires_m3_s(self, n_junctions: int) -> Floats:
        fire_m3_s = np.zeros(n_junctions)
        for node, flow in self.extra_m3_s:
            fire_m3_s[node] += flow
        return fire_m3_s

    def apply(self, loading: Loading) -> Loading:
        """Return the model's loading at this instant with the changes made."""
        status, setting = loading.status.copy(), loading.setting.copy()
        for order in self.every_order:
            status[order.link] = order.status
            if not math.isnan(order.setting):
                setting[order.link] = order.setting
        held = {order.link for order in self.every_order}
        controls = tuple(control for control in loading.pressure_controls if control.link not in held)
        demand_m3_s = self.demands(loading.demand_m3_s)
        if self.extra_m3_s:
            loading = replace(loading, fire_m3_s=self.fires_m3_s(len(demand_m3_s)))
        return replace(loading, demand_m3_s=demand_m3_s, status=status, setting=setting, pressure_controls=controls)

    def moved(self, source: Network, target: Network) -> "Scenario":
        """Return the scenario for another version of the network, in which indices differ but IDs do not."""

        def nodes(flows: _ByJunction) -> _ByJunction:
            return tuple((target.find("junction", source.node_ids[i], "A loading case"), flow) for i, flow in flows)

        named = (order.link for order in self.every_order)
        link = {i: target.link_index[source.link_ids[i]] for i in named if source.link_ids[i] in target.link_index}
        return replace(
            self,
            demand_m3_s=nodes(self.demand_m3_s),
            extra_m3_s=nodes(self.extra_m3_s),
            closed=tuple(link[i] for i in self.closed if i in link),
            orders=tuple(replace(order, link=link[order.link]) for order in self.orders if order.link in link),
        )
