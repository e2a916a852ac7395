"""Least-cost design, cost-resilience fronts and dispatch for EPANET water networks."""

import importlib
from typing import TYPE_CHECKING, Any

from epanet_opt.errors import EngineError, EpanetOptError, InputError, NoDesignError

if TYPE_CHECKING:
    from epanet_opt.api.design import apply, apply_design, check, size
    from epanet_opt.api.fronts import front_problem, pareto, pick
    from epanet_opt.api.hydraulics import solve, validate
    from epanet_opt.api.operation import dispatch
    from epanet_opt.api.planning import fireflow, outages
    from epanet_opt.api.starting import example, init
    from epanet_opt.api.sweeps import sweep
    from epanet_opt.evolution.objectives import Objective
    from epanet_opt.hydraulics import Solver
    from epanet_opt.inp import read_inp, write_inp
    from epanet_opt.network import Network
    from epanet_opt.operation.statement import DispatchProblem
    from epanet_opt.problem.statement import Problem
    from epanet_opt.report.files import write_tables
    from epanet_opt.report.page import write_report
    from epanet_opt.simulation import Simulator

#: Each name is imported when first used, so that reading a file does not wait for a compiler or a plotter.
_HOMES = {
    "operation.statement": ("DispatchProblem",),
    "evolution.objectives": ("Objective",),
    "hydraulics": ("Solver",),
    "inp": ("read_inp", "write_inp"),
    "network": ("Network",),
    "problem.statement": ("Problem",),
    "report.files": ("write_tables",),
    "report.page": ("write_report",),
    "simulation": ("Simulator",),
    "api.design": ("apply", "apply_design", "check", "size"),
    "api.fronts": ("front_problem", "pareto", "pick"),
    "api.hydraulics": ("solve", "validate"),
    "api.operation": ("dispatch",),
    "api.planning": ("fireflow", "outages"),
    "api.starting": ("example", "init"),
    "api.sweeps": ("sweep",),
}

__all__ = [
    "DispatchProblem", "EngineError", "EpanetOptError", "InputError", "Network", "NoDesignError",
    "Objective", "Problem", "Simulator", "Solver",
    "apply", "apply_design", "check", "dispatch", "example", "fireflow", "front_problem", "init", "outages", "pareto",
    "pick", "read_inp", "size", "solve", "sweep", "validate", "write_inp", "write_report", "write_tables",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"epanet_opt.{home}"), name)
    raise AttributeError(f"module 'epanet_opt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
