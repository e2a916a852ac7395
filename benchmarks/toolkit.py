"""EPANET's own toolkit, through its fastest binding: the baseline, and an independent judge."""

import csv
import ctypes
import os
import time
import warnings
from pathlib import Path

import numpy as np
from epanet import toolkit as en

from benchmarks.problems import Benchmark
from epanet_opt.arrays import Floats
from epanet_opt.units import FOOT_M, INCH_M, MM_M

_US_UNITS = (en.CFS, en.GPM, en.MGD, en.IMGD, en.AFD)


class Toolkit:
    """A project kept open. Results come back in whole arrays, with no copying."""

    def __init__(self, network: Path, accuracy: float | None) -> None:
        warnings.filterwarnings("ignore", message="WARNING")
        self.project = project = en.createproject()
        en.open(project, str(network), os.devnull, "")
        en.setstatusreport(project, en.NO_REPORT)
        en.setreport(project, "MESSAGES NO")
        if accuracy:
            en.setoption(project, en.ACCURACY, accuracy)
            en.setoption(project, en.TRIALS, 200)
        en.openH(project)
        self.n_nodes, self.n_links = en.getcount(project, en.NODECOUNT), en.getcount(project, en.LINKCOUNT)
        self.n_junctions = self.n_nodes - en.getcount(project, en.TANKCOUNT)
        self.pipes = [i for i in range(1, self.n_links + 1) if en.getlinktype(project, i) <= en.PIPE]
        self.pumps = [i for i in range(1, self.n_links + 1) if en.getlinktype(project, i) == en.PUMP]
        self.length_m, self.diameter_m = (FOOT_M, INCH_M) if en.getflowunits(project) in _US_UNITS else (1.0, MM_M)
        self._buffers = en.doubleArray(self.n_nodes), en.doubleArray(self.n_links)
        self._views = [
            np.ctypeslib.as_array((ctypes.c_double * size).from_address(int(buffer.this)))
            for buffer, size in zip(self._buffers, (self.n_nodes, self.n_links))
        ]
        #: The time spent inside EPANET's solve alone.
        self.solving_s = 0.0

    def nodes(self, code: int) -> Floats:
        en.getnodevalues(self.project, code, self._buffers[0])
        return self._views[0]

    def links(self, code: int) -> Floats:
        en.getlinkvalues(self.project, code, self._buffers[1])
        return self._views[1]

    def resize(self, diameters: list[float]) -> None:
        """Set every pipe's diameter, in the file's unit."""
        project, put, code = self.project, en.setlinkvalue, en.DIAMETER
        for pipe, diameter in zip(self.pipes, diameters):
            put(project, pipe, code, diameter)

    def solve(self, diameters: list[float] | None = None) -> None:
        """Solve from cold."""
        self.resize(diameters or [])
        began = time.perf_counter()
        en.initH(self.project, en.INITFLOW)
        en.runH(self.project)
        self.solving_s += time.perf_counter() - began


def read_columns(path: Path) -> dict[str, list[str]]:
    with path.open(newline="", encoding="utf-8-sig") as stream:
        header, *rows = csv.reader(stream)
    return dict(zip(header, map(list, zip(*rows))))


class Judge:
    """Cost, violation and resilience on the toolkit, for problems of pipes and reservoirs in which all are sized."""

    def __init__(self, benchmark: Benchmark, accuracy: float | None, network: Path | None = None) -> None:
        self.toolkit = kit = Toolkit(network or benchmark.network, accuracy)
        catalog = read_columns(benchmark.catalog)
        self.sizes_m = np.array(catalog["diameter_mm"], dtype=float) * MM_M
        self._prices = np.array(catalog["cost_per_m"], dtype=float)
        for pipe in kit.pipes if "roughness" in catalog and network is None else ():
            en.setlinkvalue(kit.project, pipe, en.ROUGHNESS, float(catalog["roughness"][0]))
        self._length_m = kit.links(en.LENGTH) * kit.length_m
        pressure_m, velocity_m_s, _ = benchmark.published
        elevation_m = kit.nodes(en.ELEVATION)[: kit.n_junctions] * kit.length_m
        self._low_m, self._high_m, self._fastest = (
            elevation_m + pressure_m,
            elevation_m + np.inf,
            velocity_m_s or np.inf,
        )
        limits = read_columns(path) if (path := benchmark.file("limits.csv")) else {}
        for node, most_m in zip(limits.get("node", ()), limits.get("max_pressure_m", ())):
            index = en.getnodeindex(kit.project, node) - 1
            self._high_m[index] = elevation_m[index] + float(most_m)
        self._ends = np.array([en.getlinknodes(kit.project, pipe) for pipe in kit.pipes]).T.ravel() - 1

    def choices(self, diameter_m: Floats) -> np.ndarray:
        return abs(diameter_m[:, None] - self.sizes_m).argmin(axis=1)

    def cost_and_violation(self, choices: np.ndarray | None = None) -> tuple[float, float]:
        """Judge some choices from the catalogue, or else the file as it is. There is no tolerance."""
        kit = self.toolkit
        kit.solve(None if choices is None else (self.sizes_m[choices] / kit.diameter_m).tolist())
        choices = self.choices(kit.links(en.DIAMETER) * kit.diameter_m) if choices is None else choices
        head_m = kit.nodes(en.HEAD)[: kit.n_junctions] * kit.length_m
        violation = np.maximum(self._low_m - head_m, head_m - self._high_m).clip(min=0).sum()
        if self._fastest < np.inf:
            violation += 10 * (kit.links(en.VELOCITY) * kit.length_m - self._fastest).clip(min=0).sum()
        return float(self._prices[choices] @ self._length_m), float(violation)

    def resilience(self, choices: np.ndarray) -> float:
        """Return Prasad and Park's index of the design just judged."""
        kit, bores_m = self.toolkit, np.tile(self.sizes_m[choices], 2)
        widest_m = np.zeros(kit.n_nodes)
        np.maximum.at(widest_m, self._ends, bores_m)
        uniformity = (np.bincount(self._ends, bores_m) / np.bincount(self._ends) / widest_m)[: kit.n_junctions]
        head_m = kit.nodes(en.HEAD) * kit.length_m
        demand, supply = np.split(kit.nodes(en.DEMAND), [kit.n_junctions])
        surplus = uniformity * demand @ (head_m[: kit.n_junctions] - self._low_m)
        return float(surplus / (-supply @ head_m[kit.n_junctions :] - demand @ self._low_m))
