"""What the public functions accept as a network and as a problem."""

import os
from pathlib import Path
from typing import Any

from epanet_opt.epanet.interop import export_model
from epanet_opt.files import PathLike
from epanet_opt.inp import read_inp
from epanet_opt.network import Network
from epanet_opt.problem.statement import Problem
from epanet_opt.problem.study import Study

#: A path, a `Network`, a WNTR `WaterNetworkModel` or an EPyT `epanet` object.
Model = PathLike | Network | Any


def as_network(model: Model) -> Network:
    if isinstance(model, Network):
        return model
    if isinstance(model, str | os.PathLike):
        return read_inp(model)
    return export_model(model)


def input_files(*given: object) -> list[Path]:
    """Return the files that no output may replace: those among the arguments, and those that models came from."""
    paths = (each.path if isinstance(each, Network) else each for each in given)
    return [Path(path) for path in paths if isinstance(path, str | os.PathLike)]


def protected_files(study: Study, problem: Problem | PathLike) -> list[Path]:
    return input_files(study.original, problem, *study.problem.files())
