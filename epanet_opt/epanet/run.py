"""Running a file in real EPANET, in a temporary folder and another process."""

import json
import logging
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from epanet_opt.arrays import Bools, Floats, Ints, ReadOnlyArrays
from epanet_opt.epanet.engines import Engine, engine_input, library_path, sound_engines
from epanet_opt.errors import EngineError, InputError
from epanet_opt.inp.links import setting_factor
from epanet_opt.network import LinkKind, Loading, Network, Status, demands_at, initial_loading
from epanet_opt.network.scenario import Scenario
from epanet_opt.units import show_clock

#: EPANET is asked for this, and for ten times less each time that it fails to get there.
_ACCURACY_AT_AN_INSTANT, _ACCURACY_OVER_TIME = 1e-8, 1e-6
_SAFE_ACCURACY = 1e-5
#: A step with a larger relative flow change has not converged.
_CONVERGED_ERROR = 1e-4
#: The most values that a run may return: 800 MB.
_MOST_VALUES = 100_000_000
#: EPANET's link states, as ours.
_STATUS_OF_STATE = np.array(
    [
        Status.SHUT,
        Status.SHUT,
        Status.CLOSED,
        Status.OPEN,
        Status.ACTIVE,
        Status.OPEN,
        Status.OPEN,
        Status.FORCED_OPEN,
    ],
    dtype=np.int8,
)


@dataclass(frozen=True, eq=False)
class Run(ReadOnlyArrays):
    """EPANET's results in SI, one row for each time step or scenario."""

    network: Network
    engine: Engine
    time_s: Ints
    relative_error: Floats
    head_m: Floats
    flow_m3_s: Floats
    status: Ints
    #: For the pumps and valves.
    setting: Floats
    #: For the pumps: the electrical power.
    power_kw: Floats

    @property
    def converged(self) -> Bools:
        return self.relative_error <= _CONVERGED_ERROR

    @property
    def tank_level_m(self) -> Floats:
        """Rows x tanks."""
        nodes = [tank.node for tank in self.network.tanks]
        return self.head_m[:, nodes] - self.network.elevation_m[nodes]

    @property
    def step_s(self) -> Ints:
        """How long each row of a whole simulation lasts."""
        return np.diff(self.time_s, append=self.time_s[-1])

    def loading(self, row: int) -> Loading:
        """Return what EPANET's clock had set at a row, for our solver to solve."""
        network, time_s = self.network, int(self.time_s[row])
        if time_s == 0:
            return initial_loading(network)
        setting = np.concatenate([np.zeros(network.n_pipes), self.setting[row]])
        kind, state = network.link_kind, self.status[row]
        status = np.where((state == Status.CLOSED) & (kind != LinkKind.CHECK_VALVE), Status.CLOSED, Status.OPEN)
        # EPANET reports no setting for a valve that was told to open or close.
        regulating = (kind > LinkKind.PUMP) & (kind != LinkKind.GPV) & ((setting > 0) | (state == Status.ACTIVE))
        status[regulating] = Status.ACTIVE
        status[(kind == LinkKind.PUMP) & (setting == 0)] = Status.CLOSED
        return Loading(
            time_s,
            demands_at(network, time_s),
            self.head_m[row, network.n_junctions :].copy(),
            status,
            setting,
        )


def simulate(network: Network, engine: Engine | None = None, *, tight: bool = True) -> Run:
    """Run a file through its whole duration: converged tightly, or else at its own accuracy."""
    accuracy = _ACCURACY_OVER_TIME if network.times.duration_s else _ACCURACY_AT_AN_INSTANT
    return _run(network, engine, [_task(network, Scenario()) | {"time_s": None}], accuracy if tight else None)


def solve_scenarios(
    network: Network, scenarios: Sequence[Scenario], engine: Engine | None = None, *, tight: bool = True
) -> Run:
    """Run a file's clock up to each scenario's time, and solve that instant with the scenario's changes."""
    latest_s = max(scenario.time_s for scenario in scenarios)
    if latest_s > network.times.duration_s:
        raise InputError(
            f"{network.name} runs for {show_clock(network.times.duration_s)}, so it has no time "
            f"{show_clock(latest_s)}. Times count from the start of the simulation."
        )
    accuracy = _ACCURACY_OVER_TIME if latest_s else _ACCURACY_AT_AN_INSTANT
    return _run(network, engine, [_task(network, x) for x in scenarios], accuracy if tight else None)


def solve_designs(network: Network, scenario: Scenario, diameter_m: Floats, roughness: Floats, optional: Ints) -> Run:
    """Solve one scenario for each row of sizes. The `optional` pipes are open if they have a diameter, else closed."""
    is_optional, units = np.isin(np.arange(network.n_pipes), optional), network.units
    roughness = np.broadcast_to(roughness, diameter_m.shape)
    before = np.where(is_optional, np.nan, network.diameter_m), network.roughness
    designs = []
    for sizes in zip(diameter_m, roughness):
        pipes = np.flatnonzero((sizes[0] != before[0]) | (sizes[1] != before[1]))
        diameters = np.where(sizes[0] > 0, sizes[0], network.diameter_m)[pipes] / units.diameter_m
        is_open = [bool(sizes[0][pipe] > 0) if is_optional[pipe] else None for pipe in pipes.tolist()]
        walls = sizes[1][pipes] / network.roughness_factor
        designs.append(list(zip(pipes.tolist(), diameters.tolist(), walls.tolist(), is_open)))
        before = sizes
    return _run(network, None, [_task(network, scenario)], _ACCURACY_OVER_TIME, designs)


def loading_at(network: Network, time_s: int) -> Loading:
    """Return the loading at any time, from EPANET's own run up to it."""
    return solve_scenarios(network, [Scenario(time_s)]).loading(0) if time_s else initial_loading(network)


def _task(network: Network, scenario: Scenario) -> dict[str, Any]:
    unit_m3_s = network.units.flow_m3_s
    return {
        "time_s": int(scenario.time_s),
        "multiplier": float(scenario.multiplier),
        "demands": [(int(node), flow / unit_m3_s) for node, flow in scenario.demand_m3_s],
        "extra": [(int(node), flow / unit_m3_s) for node, flow in scenario.extra_m3_s],
        "closed": [int(link) for link in scenario.closed],
    }


def _run(
    network: Network,
    engine: Engine | None,
    tasks: list[dict[str, Any]],
    accuracy: float | None,
    designs: list[Any] | None = None,
) -> Run:
    engine = engine or sound_engines(network)[0]
    widths = [
        network.n_nodes,
        network.n_links,
        network.n_links,
        network.n_links - network.n_pipes,
        len(network.pumps),
    ]
    job = {
        "library": str(library_path(engine)),
        "counts": [network.n_nodes, network.n_links],
        "junctions": network.n_junctions,
        "accuracy": accuracy,
        "most_steps": _MOST_VALUES // sum(widths),
        "tasks": tasks,
        "designs": designs or [[]],
    }
    # The worker names its files relative to this folder: EPANET cannot open every path that Python can.
    with tempfile.TemporaryDirectory(prefix="epanet_opt_") as name:
        folder = Path(name)
        steps = _call_with_retries(folder, job, network, engine)
        values = np.fromfile(folder / "results.bin").reshape(len(steps), sum(widths))
    head, flow, state, setting, power_kw = np.split(values, np.cumsum(widths)[:-1], axis=1)
    units = network.units
    factors = [setting_factor(kind, units) for kind in network.link_kind[network.n_pipes :]]
    finite = np.isfinite(head).all(axis=1)
    return Run(
        network,
        engine,
        time_s=steps[:, 0].astype(int),
        relative_error=np.where(finite, steps[:, 1], 1.0),
        head_m=head * units.length_m,
        flow_m3_s=flow * units.flow_m3_s,
        status=_STATUS_OF_STATE[state.astype(np.int8)],
        setting=setting.clip(min=0) * factors,
        power_kw=power_kw.copy(),
    )


def _call_with_retries(
    folder: Path, job: dict[str, Any], network: Network, engine: Engine, bare: bool = False
) -> Floats:
    (folder / "model.inp").write_bytes(engine_input(network, engine, bare))
    try:
        return _call_worker(folder, job, f"EPANET {engine}", network.name)
    except EngineError as error:
        if is_input_error(error) and not bare:  # The fault may lie in the map or the water quality.
            steps = _call_with_retries(folder, job, network, engine, bare=True)
            _warn_once(f"Warning: {error} Its hydraulic sections are sound, and were run without the rest.")
            return steps
        if "Error 110" in str(error) and (job["accuracy"] or 1) < _SAFE_ACCURACY:
            # Pressed too hard, EPANET can iterate itself into a singular matrix.
            return _call_with_retries(folder, job | {"accuracy": _SAFE_ACCURACY}, network, engine, bare)
        raise


def is_input_error(error: EngineError) -> bool:
    """Whether EPANET objects to the file, rather than failing to solve it."""
    return re.search(r"Error 2\d\d", str(error)) is not None


@cache
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning(text)


def check_readable(network: Network) -> None:
    """Refuse now a file that EPANET would refuse after the search."""
    try:
        solve_scenarios(network, [Scenario()], tight=False)
    except EngineError as error:
        if is_input_error(error):
            raise


def _call_worker(folder: Path, job: dict[str, Any], who: str, name: str) -> Floats:
    (folder / "job.json").write_text(json.dumps(job), encoding="utf-8")
    command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("worker.py"))]
    # In a session of its own the worker outlives a Ctrl-C, after which the best design is still verified.
    ended = subprocess.run(command, cwd=folder, capture_output=True, check=False, start_new_session=True)
    if ended.returncode != 0:
        said = ended.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise EngineError(f"{who} crashed on {name} (status {ended.returncode}). {' '.join(said)}".strip())
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    if "refusal" in summary:
        report = folder / "report.txt"
        lines = report.read_text(encoding="latin-1").splitlines() if report.exists() else []
        detail = [f"{line} {after}" if line.endswith(":") else line for line, after in zip(lines, [*lines[1:], ""])]
        causes = [" ".join(line.split()) for line in detail if "Error" in line][:3]
        raise EngineError(f"{who} cannot run {name}: {'; '.join(causes) or summary['refusal']}.")
    return np.array([step for task in summary["tasks"] for step in task], dtype=float)
