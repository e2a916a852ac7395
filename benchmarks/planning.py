"""Fire flows and outages, beside bisection on the toolkit."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from epanet import toolkit as en

import epanet_opt
from benchmarks.harness import Setting, command, heading, row
from benchmarks.toolkit import Toolkit
from epanet_opt.epanet.engines import installed_network

#: The peer doubles from this flow until a limit fails, and then halves the gap down to this share.
_FIRST_M3_S, _PRECISION, _MOST_M3_S = 0.03, 1e-3, 10.0
_PRESSURE_M = 14.0


def _pressures_m(kit: Toolkit, flag: int = en.NOSAVE) -> np.ndarray:
    en.initH(kit.project, flag)
    en.runH(kit.project)
    head = kit.nodes(en.HEAD)[: kit.n_junctions].copy()
    return (head - kit.nodes(en.ELEVATION)[: kit.n_junctions]) * kit.length_m


def _bisect(path: Path, unit_m3_s: float) -> np.ndarray:
    """Return each junction's available flow at time zero. Each solve starts from the last."""
    kit, found = Toolkit(path, 1e-4), []
    has_demand = kit.nodes(en.BASEDEMAND)[: kit.n_junctions] > 0
    en.addpattern(kit.project, "constant_fire")
    for node in range(1, kit.n_junctions + 1):
        en.adddemand(kit.project, node, 0.0, "constant_fire", "")
        low, high, last = 0.0, np.inf, en.getnumdemands(kit.project, node)
        while high > low * (1 + _PRECISION) + 1e-6 and low < _MOST_M3_S:
            flow = min(max(2 * low, _FIRST_M3_S), _MOST_M3_S) if high == np.inf else (low + high) / 2
            en.setbasedemand(kit.project, node, last, flow / unit_m3_s)
            pressure_m = _pressures_m(kit)
            holds = min(pressure_m[has_demand].min(), pressure_m[node - 1]) >= _PRESSURE_M
            low, high = (flow, high) if holds else (low, flow)
        en.setbasedemand(kit.project, node, last, 0.0)
        found.append(low)
    return np.array(found)


def _fire_flows() -> None:
    columns = "Junctions", "Ours, s", "As a process, s", "Bisection, s", "Ratio", "Largest difference"
    heading("Fire flow at every junction", "Network", *columns)
    model = epanet_opt.read_inp(path := installed_network("ky4.inp"))
    done = command("fireflow", path, "--min-pressure", f"{_PRESSURE_M}m", "--at", "0:00")
    for _ in range(2):  # The first loads the compiled code.
        began = time.perf_counter()
        found = epanet_opt.fireflow(path, min_pressure=f"{_PRESSURE_M}m", at="0:00").to_dict()["hydrants"]
    middle, theirs, ended = time.perf_counter(), _bisect(path, model.units.flow_m3_s), time.perf_counter()
    ours = np.array([found[name]["available_m3_s"] for name in model.node_ids[: model.n_junctions]])
    times = (f"{x:.2f}" for x in (middle - began, done.seconds, ended - middle, (ended - middle) / (middle - began)))
    row(["ky4", len(ours), *times, f"{(abs(ours - theirs) / theirs.clip(min=1e-4)).max():.2%}"])


def _outages(setting: Setting) -> None:
    heading("Every outage", "Network", "Pipes", "As a process, s", "Largest difference, mm")
    for each in setting.chosen("modena"):
        done, kit, worst_m = command("outages", each.network, "--min-pressure", "20m"), Toolkit(each.network, 1e-8), 0.0
        has_demand = kit.nodes(en.BASEDEMAND)[: kit.n_junctions] > 0
        for pipe in kit.pipes:
            en.setlinkvalue(kit.project, pipe, en.INITSTATUS, 0)
            ours_m = done.result["outages"][en.getlinkid(kit.project, pipe)]["min_pressure_m"]
            worst_m = max(worst_m, abs(_pressures_m(kit, en.INITFLOW)[has_demand].min() - ours_m))
            en.setlinkvalue(kit.project, pipe, en.INITSTATUS, 1)
        row([each.name, len(kit.pipes), f"{done.seconds:.1f}", f"{1000 * worst_m:.2f}"])


def run(setting: Setting) -> None:
    _fire_flows()
    _outages(setting)


def run_large(setting: Setting) -> None:
    heading("BWSN_Network_2 at time zero", "Command", "Rows", "Checked", "Differed", "Seconds", "Memory, MB")
    for name, table in (("fireflow", "hydrants"), ("outages", "outages")):
        done = command(
            name, installed_network("BWSN_Network_2.inp"), "--min-pressure", f"{_PRESSURE_M}m", "--at", "0:00"
        )
        row(
            [
                name,
                len(done.result[table]),
                done.result["checked"],
                done.result["replaced"],
                done.seconds,
                max(done.memory_mb),
            ]
        )


def run_sizing(setting: Setting) -> None:
    heading("Sizing for many cases", "Network", "Cases", "Limit, s", "Seconds", "Cost", "Holds", "Memory, MB")
    estate = Path(__file__).parents[1] / "inp_examples/estate"
    jobs = [("estate", estate / "network.inp", ["--problem", estate / "problem.toml"], x) for x in (2, 10)]
    with TemporaryDirectory() as folder:
        fires = Path(folder, "fires.toml")
        fires.write_text('[[cases]]\nname = "fire"\nfire_flow = "95 l/s"\nfire_nodes = "all"\nmin_pressure = "20m"\n')
        for each in setting.chosen("kl"):
            words = ["--problem", fires, "--catalog", each.network.with_name("catalog.csv"), "--min-pressure", "45m"]
            jobs.append((each.name, each.network, words, setting.seconds))
        for name, network, words, seconds in jobs:
            done = command("size", network, *words, "--time-limit", seconds)
            found = done.result
            row(
                [
                    name,
                    len(found["cases"]),
                    seconds,
                    done.seconds,
                    found["cost"],
                    found["feasible"],
                    max(done.memory_mb),
                ]
            )
