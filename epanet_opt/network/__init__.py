"""The immutable model, its graph and its loadings."""

from epanet_opt.network.loading import Loading, demands_at, initial_loading, peak_time_s
from epanet_opt.network.model import Friction, LinkKind, Network, Status, bore_area_m2, is_passing

__all__ = [
    "Friction",
    "LinkKind",
    "Loading",
    "Network",
    "Status",
    "bore_area_m2",
    "demands_at",
    "initial_loading",
    "is_passing",
    "peak_time_s",
]
