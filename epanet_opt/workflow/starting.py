"""`init` and `example`: files to start from."""

import json
from pathlib import Path

import numpy as np

from epanet_opt.epanet import simulate
from epanet_opt.errors import InputError, suggestion
from epanet_opt.files import PathLike, quoted, write_atomic
from epanet_opt.network import LinkKind, Network, bore_area_m2, demands_at, peak_time_s
from epanet_opt.network.graph import has_design
from epanet_opt.report.files import csv_bytes
from epanet_opt.report.results import StartResult
from epanet_opt.report.tables import Table
from epanet_opt.units import ADRIFT_M, MM_M, PLACEHOLDER_DIAMETER_M, Units, show_clock
from epanet_opt.workflow.inputs import Model, as_network

_PACKAGE = Path(__file__).parents[1]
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


def _create(files: dict[Path, bytes]) -> tuple[Path, ...]:
    for path, data in files.items():
        if path.exists() and (not path.is_file() or path.read_bytes() != data):
            raise InputError(f"{path} already exists. Move it, or choose another folder with -o.")
    for path, data in files.items():
        write_atomic(path, data)
    return tuple(files)


def init(network: Model, folder: PathLike = ".") -> StartResult:
    """Summarise a model, and write a problem file and a sample catalogue for it that run as they are."""
    model = as_network(network)
    units, problem = model.units, Path(folder, "problem.toml")
    lowest_m = _lowest_pressure_m(model)
    pressure_m = float(np.nan_to_num(np.clip(lowest_m - 1, 0, _USUAL_PRESSURE_M), nan=_USUAL_PRESSURE_M))
    command = f"epanet-opt size {quoted(model.name)} --problem {quoted(problem)} -o sized.inp"
    text = _TEMPLATE.format(
        name=Path(model.name).name,
        command=command,
        flow=units.flow,
        length=units.length,
        pressure=units.pressure,
        min_pressure=f'"{pressure_m:.0f}m"'
        if units.pressure == "m"
        else f'"{units.from_si(pressure_m, "pressure"):.0f}{units.pressure}"',
        remark="" if pressure_m == _USUAL_PRESSURE_M else "  # about the least that the model has now",
        pipe=json.dumps(model.link_ids[0], ensure_ascii=False),
        node=json.dumps(model.node_ids[int(model.has_demand.argmax()) if model.n_junctions else 0], ensure_ascii=False),
    )
    files = _create({problem: text.encode(), Path(folder, "catalog.csv"): _sample_catalog(model)})
    return StartResult(
        tables={"summary": _summary(model, lowest_m)},
        units=units,
        warnings=model.warnings,
        files=files,
        commands=(command,),
    )


def _lowest_pressure_m(network: Network) -> float:
    if not has_design(network) or not network.has_demand.any():
        return np.nan
    pressure_m = (simulate(network, tight=False).head_m - network.elevation_m)[:, : network.n_junctions][
        :, network.has_demand
    ]
    return float(pressure_m.min(initial=np.inf, where=pressure_m > -ADRIFT_M))


def _sample_catalog(network: Network) -> bytes:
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


def _summary(network: Network, lowest_m: float) -> Table:
    units, peak_s = network.units, peak_time_s(network)
    real_m = network.diameter_m[network.diameter_m >= PLACEHOLDER_DIAMETER_M]
    rows = {
        "title": network.title,
        "units and friction": f"{units.flow}, {network.options.friction.name.replace('_', '-').title()}",
        "junctions": f"{network.n_junctions:,} ({network.has_demand.sum():,} with demand)",
        "reservoirs and tanks": f"{len(network.reservoirs)} and {len(network.tanks)}",
        "pipes": f"{network.n_pipes:,}, {units.show(network.length_m.sum(), 'length')} in all",
        "diameters": " to ".join(units.show(x, "diameter") for x in (real_m.min(), real_m.max()))
        if len(real_m)
        else "placeholders",
        "pumps and valves": f"{len(network.pumps)} and {(network.link_kind > LinkKind.PUMP).sum()}",
        "loops and paths between sources": f"{network.n_links - network.n_junctions:,}",
        "duration": show_clock(network.times.duration_s),
        "peak demand": f"{units.show(demands_at(network, peak_s).clip(min=0).sum(), 'flow')} at {show_clock(peak_s)}",
        "lowest pressure at a demand": units.show(lowest_m, "pressure") if np.isfinite(lowest_m) else "not known",
    }
    return Table.from_rows({"item": "text", "value": "text"}, rows.items())


def example(name: str = "two_loop", folder: PathLike | None = None) -> StartResult:
    """Copy one of the examples that come with the package into a folder, by default of its own name."""
    # A wheel holds the examples inside the package; a checkout, beside it.
    home = next(place for place in (_PACKAGE / "inp_examples", _PACKAGE.parent / "inp_examples") if place.is_dir())
    names = sorted(path.name for path in home.iterdir() if path.is_dir())
    if name not in names:
        raise InputError(f"There is no example '{name}'.{suggestion(name, names)} There are: {', '.join(names)}.")
    target = Path(name if folder is None else folder)
    sources = sorted(path for path in (home / name).iterdir() if path.is_file())
    lines = [
        line for path in sources if path.suffix == ".toml" for line in path.read_text(encoding="utf-8").splitlines()
    ]
    commands = (
        f"cd {quoted(target)}",
        *(line.lstrip("# ") for line in lines if line.startswith("#   epanet-opt")),
    )
    files = _create({target / path.name: path.read_bytes() for path in sources})
    return StartResult(tables={}, units=Units(), files=files, commands=commands)
