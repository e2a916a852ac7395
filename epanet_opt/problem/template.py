"""A problem file and a catalogue for a model, to start from."""

import json
import math
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from epanet_opt.arrays import Bools, Floats
from epanet_opt.catalogs.catalog import PLACEHOLDER_NOTE
from epanet_opt.epanet import simulate
from epanet_opt.network import Friction, Network, bore_area_m2, demands_at, peak_time_s
from epanet_opt.network.graph import has_design
from epanet_opt.spreadsheet.writing import csv_bytes
from epanet_opt.units import ADRIFT_M, MM_M, PLACEHOLDER_DIAMETER_M

_SIZES = {
    "mm": (25, 32, 40, 50, 63, 80, 100, 125, 150, 200, 250, 300, 350, 400, 450,
           500, 600, 700, 800, 900, 1000, 1200, 1500, 2000, 2500, 3000, 4000, 5000),
    "in": (1, 1.5, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48, 60, 72, 96, 120, 144, 180, 204),
}  # fmt: skip
_USUAL_PRESSURE_M, _USUAL_VELOCITY_M_S, _SIZES_OFFERED = 20.0, 2.5, 16
#: A model with more sizes than this is not of one supplier, and keeps only those that make up most of its length.
_MOST_OWN_SIZES = 30

_TEMPLATE = """\
# What to design {name} for. Run it with:
#   {command}
# A bare number is in the model's units ({flow}, {length}, {pressure}); "30m", "40psi" or "3bar" always work.
version = 1

# The prices in this catalogue are PLACEHOLDERS. Put in your supplier's sizes and prices.
catalog = "catalog.csv"

min_pressure = {min_pressure}{remark}
# Hold junctions without demand only to zero pressure, or to a metre below what they have now if that is lower.
demand_nodes_only = true
max_velocity = {max_velocity}{velocity_remark}
# max_pressure = "70m"
# min_velocity = "0.3m/s"
# max_head_loss = "10m/km"
# limits = "limits.csv"  # by node: node, min_pressure_m, max_pressure_m
# tank_tolerance = "0.05m"  # how much lower than now a tank may end
# min_delivery = "100%"  # of what a reservoir receives now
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
{dummies}{energy}"""
_DUMMIES = """
# All pipes are sized but these, which look like dummy links: stubs, or too smooth to be real.
[[pipe_sets]]

[[pipe_sets]]
ids = {ids}
actions = ["keep"]
"""
_ENERGY = """
# Narrow pipes make the pumps work harder, so the cost is a year of pipes and of energy. These are PLACEHOLDERS too.
# To price the pipes alone, or to use `at`, delete from here on.
[prices]
interest = 0.06
life_years = 20

[energy]
{price}
"""
_IDS_A_LINE = 8
_PLACEHOLDER_PRICE = "price = 0.12  # of a kWh"
#: A dummy link is shorter than this many bores, or has a Hazen-Williams C above this.
_STUB_BORES, _SMOOTHEST_C = 2.0, 160.0


def dummy_links(network: Network, lowest_m: float) -> Bools:
    """By pipe: whether it only joins things up in the model. A draft that is below zero may need every pipe sized."""
    is_dummy = network.length_m < _STUB_BORES * network.diameter_m
    if network.options.friction == Friction.HAZEN_WILLIAMS:
        is_dummy |= (network.roughness > _SMOOTHEST_C) & (network.diameter_m >= PLACEHOLDER_DIAMETER_M)
    return np.asarray(is_dummy & (lowest_m >= 0) & (not is_dummy.all()))


def _toml_list(names: list[str]) -> str:
    quoted = [json.dumps(name, ensure_ascii=False) for name in names]
    return (
        "["
        + ",\n       ".join(", ".join(quoted[i : i + _IDS_A_LINE]) for i in range(0, len(quoted), _IDS_A_LINE))
        + "]"
    )


def _energy_text(model: Network) -> str:
    has_prices = all(pump.energy_price > 0 for pump in model.pumps)
    price = "# The prices are those of the model's own [ENERGY]. To replace them: price = 0.12"
    return _ENERGY.format(price=price if has_prices else _PLACEHOLDER_PRICE) if model.pumps else ""


def problem_text(model: Network, command: str, lowest_m: float, fastest_m_s: float) -> str:
    """The limits are the usual ones, or what the model has now. A draft that is below zero sets no standard."""
    units, is_sound = model.units, lowest_m >= 0
    pressure_m = float(np.clip(lowest_m - 1, 0, _USUAL_PRESSURE_M)) if is_sound else _USUAL_PRESSURE_M
    velocity_m_s = max(_USUAL_VELOCITY_M_S, math.floor(10 * fastest_m_s + 1) / 10) if is_sound else _USUAL_VELOCITY_M_S
    dummies = list(compress(model.pipe_ids, dummy_links(model, lowest_m)))
    first_consumer = int(model.has_consumer.argmax()) if model.n_junctions else 0
    return _TEMPLATE.format(
        dummies=_DUMMIES.format(ids=_toml_list(dummies)) if dummies else "",
        energy=_energy_text(model),
        name=Path(model.name).name,
        command=command,
        flow=units.flow,
        length=units.length,
        pressure=units.pressure,
        min_pressure=f'"{math.floor(units.from_si(pressure_m, "pressure") + 1e-9)}{units.pressure}"',
        remark="" if pressure_m == _USUAL_PRESSURE_M else "  # about the least that the model has now",
        max_velocity=f'"{velocity_m_s / units.length_m:.3g}{units.length}/s"',
        velocity_remark="" if velocity_m_s == _USUAL_VELOCITY_M_S else "  # about the most that the model has now",
        pipe=json.dumps(model.link_ids[0], ensure_ascii=False),
        node=json.dumps(model.node_ids[first_consumer], ensure_ascii=False),
    )


def present_extremes(network: Network) -> tuple[float, float]:
    """Return the least pressure at a demand, in m, and the highest velocity, in m/s; NaN for a model without sizes."""
    if not has_design(network) or not network.has_consumer.any():
        return np.nan, np.nan
    run = simulate(network, tight=False)
    pressure_m = (run.head_m - network.elevation_m)[:, : network.n_junctions][:, network.has_consumer]
    return float(pressure_m.min(initial=np.inf, where=pressure_m > -ADRIFT_M)), float(run.velocity_m_s.max(initial=0))


def _own_sizes(network: Network, least: float) -> Floats:
    """Return the model's commonest sizes in its own unit, so that it can stay as it is."""
    sizes, which = np.unique((network.diameter_m / network.units.diameter_m).round(4), return_inverse=True)
    common = sizes[np.argsort(-np.bincount(which, network.length_m))]
    return np.asarray(common[(common >= least) & (common <= _SIZES[network.units.diameter][-1])][:_MOST_OWN_SIZES])


def sample_catalog(network: Network, is_dummy: Bools) -> bytes:
    """Offer the model's own sizes, and common ones up to one that covers its largest and carries all demand."""
    units, network = network.units, replace(network, diameter_m=np.where(is_dummy, 0.0, network.diameter_m))
    sizes = np.array(_SIZES[units.diameter], dtype=float)
    sizes_m, flow_m3_s = sizes * units.diameter_m, demands_at(network, peak_time_s(network)).clip(min=0).sum()
    large = (sizes_m >= network.diameter_m.max(initial=0) * 0.999) & (bore_area_m2(sizes_m) * 1.5 >= flow_m3_s)
    top = max(int(large.argmax()) + 2 if large.any() else len(sizes), 8)
    smallest = min(int(np.searchsorted(sizes_m, 0.1 * 0.99)), max(top - _SIZES_OFFERED, 0))
    rows = [
        (
            float(size),
            round(0.02 * (size * units.diameter_m / MM_M) ** 1.5 * units.length_m, 2),
            PLACEHOLDER_NOTE,
        )
        for size in np.union1d(sizes[smallest:top], _own_sizes(network, sizes[0] / 2))
    ]
    return csv_bytes([f"diameter_{units.diameter}", f"cost_per_{units.length}", "note"], rows)
