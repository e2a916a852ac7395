"""A problem file and a catalogue for a model, to start from."""

import json
from pathlib import Path

import numpy as np

from epanet_opt.epanet import simulate
from epanet_opt.network import Network, bore_area_m2, demands_at, peak_time_s
from epanet_opt.network.graph import has_design
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import ADRIFT_M, MM_M

_SIZES = {
    "mm": (25, 32, 40, 50, 63, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450,
           500, 600, 700, 800, 900, 1000, 1200, 1500, 2000, 2500, 3000, 4000, 5000),
    "in": (1, 1.5, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48, 60, 72, 96, 120, 144, 180, 204),
}  # fmt: skip
_USUAL_PRESSURE_M, _SIZES_OFFERED = 20.0, 16

_TEMPLATE = """\
# What to design {name} for. Run it with:
#   {command}
# A bare number is in the model's units ({flow}, {length}, {pressure}); "30m", "40psi" or "3bar" always work.
version = 1

# The prices in this catalogue are PLACEHOLDERS. Put in your supplier's sizes and prices.
catalog = "catalog.csv"

min_pressure = {min_pressure}{remark}
# Hold junctions without demand only to zero pressure, or to what they have now if that is lower.
demand_nodes_only = true
# max_pressure = "70m"
# min_velocity = "0.3m/s"
# max_velocity = "2.5m/s"
# max_head_loss = "10m/km"
# limits = "limits.csv"  # by node: node, min_pressure_m, max_pressure_m
# at = "peak"            # one instant, or "07:00", instead of the whole simulation

# All pipes are sized unless you choose some. Existing pipes can be kept for nothing.
# [[pipe_sets]]
# ids = [{pipe}]
# actions = ["keep", "replace", "parallel"]

# The design must also hold in each loading case.
# [[cases]]
# name = "fire"
# fire_flow = "15 l/s"
# fire_nodes = [{node}]
# min_pressure = "10m"
"""


def problem_text(model: Network, command: str, lowest_m: float) -> str:
    """`lowest_m` is the least pressure at a demand in the model as it is."""
    units = model.units
    pressure_m = float(np.nan_to_num(np.clip(lowest_m - 1, 0, _USUAL_PRESSURE_M), nan=_USUAL_PRESSURE_M))
    return _TEMPLATE.format(
        name=Path(model.name).name,
        command=command,
        flow=units.flow,
        length=units.length,
        pressure=units.pressure,
        min_pressure=f'"{units.from_si(pressure_m, "pressure"):.0f}{units.pressure}"',
        remark="" if pressure_m == _USUAL_PRESSURE_M else "  # about the least that the model has now",
        pipe=json.dumps(model.link_ids[0], ensure_ascii=False),
        node=json.dumps(model.node_ids[int(model.has_demand.argmax()) if model.n_junctions else 0], ensure_ascii=False),
    )


def lowest_pressure_m(network: Network) -> float:
    if not has_design(network) or not network.has_demand.any():
        return np.nan
    pressure_m = (simulate(network, tight=False).head_m - network.elevation_m)[:, : network.n_junctions][
        :, network.has_demand
    ]
    return float(pressure_m.min(initial=np.inf, where=pressure_m > -ADRIFT_M))


def sample_catalog(network: Network) -> bytes:
    """Offer common sizes, up to one that covers the largest pipe and carries the whole demand."""
    units = network.units
    sizes = np.array(_SIZES[units.diameter], dtype=float)
    sizes_m, flow_m3_s = sizes * units.diameter_m, demands_at(network, peak_time_s(network)).clip(min=0).sum()
    large = (sizes_m >= network.diameter_m.max(initial=0) * 0.999) & (bore_area_m2(sizes_m) * 1.5 >= flow_m3_s)
    top = max(int(large.argmax()) + 2 if large.any() else len(sizes), 8)
    smallest = min(int(np.searchsorted(sizes_m, 0.1 * 0.99)), max(top - _SIZES_OFFERED, 0))
    rows = [
        (
            float(size),
            round(0.02 * (size * units.diameter_m / MM_M) ** 1.5 * units.length_m, 2),
            "placeholder price",
        )
        for size in sizes[smallest:top]
    ]
    return csv_bytes([f"diameter_{units.diameter}", f"cost_per_{units.length}", "note"], rows)
