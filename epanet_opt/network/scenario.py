"""A departure from the model at one instant: other demands, a fire, a pipe out of service."""

from dataclasses import dataclass, replace

from epanet_opt.arrays import Floats
from epanet_opt.network.loading import Loading
from epanet_opt.network.model import Network, Status

_ByJunction = tuple[tuple[int, float], ...]


@dataclass(frozen=True)
class Scenario:
    time_s: int = 0
    multiplier: float = 1.0
    #: Demands that replace the model's, and flows that are drawn on top.
    demand_m3_s: _ByJunction = ()
    extra_m3_s: _ByJunction = ()
    closed: tuple[int, ...] = ()

    def demands(self, usual_m3_s: Floats) -> Floats:
        demand_m3_s = usual_m3_s * self.multiplier
        for node, flow in self.demand_m3_s:
            demand_m3_s[node] = flow
        for node, flow in self.extra_m3_s:
            demand_m3_s[node] += flow
        return demand_m3_s

    def apply(self, loading: Loading) -> Loading:
        """Return the model's loading at this instant with the changes made."""
        demand_m3_s, status = self.demands(loading.demand_m3_s), loading.status.copy()
        status[list(self.closed)] = Status.CLOSED
        controls = tuple(control for control in loading.pressure_controls if control.link not in self.closed)
        return replace(loading, demand_m3_s=demand_m3_s, status=status, pressure_controls=controls)

    def moved(self, source: Network, target: Network) -> "Scenario":
        """Return the scenario for another version of the network, in which indices differ but IDs do not."""

        def nodes(flows: _ByJunction) -> _ByJunction:
            return tuple((target.find("junction", source.node_ids[i], "A loading case"), flow) for i, flow in flows)

        names = (source.link_ids[link] for link in self.closed)
        closed = tuple(target.link_index[name] for name in names if name in target.link_index)
        return replace(self, demand_m3_s=nodes(self.demand_m3_s), extra_m3_s=nodes(self.extra_m3_s), closed=closed)
