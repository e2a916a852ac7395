"""What the public functions accept as a network and as a problem."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from epanet_opt.api.bare_numbers import bare_number_warnings
from epanet_opt.decisions.study import Study
from epanet_opt.epanet.interop import export_model, is_wntr_model
from epanet_opt.files import PathLike
from epanet_opt.inp import read_inp
from epanet_opt.inp.in_memory import with_edits_written
from epanet_opt.network import Network
from epanet_opt.problem.statement import Problem
from epanet_opt.schema import Section

#: A path, a `Network`, a WNTR `WaterNetworkModel` or an EPyT `epanet` object.
Model = PathLike | Network | Any


def as_network(model: Model) -> Network:
    """Return any kind of model as a `Network` whose text, which EPANET gets, is the model as it stands."""
    if isinstance(model, Network):
        return with_edits_written(model)
    if isinstance(model, str | os.PathLike):
        return read_inp(model)
    return export_model(model)


def network_for(model: Model, problem: Section, /, **quantities: Any) -> Network:
    """Return a model as a `Network`, which warns if the problem or the other quantities leave a unit in doubt."""
    network = as_network(model)
    if not is_wntr_model(model):
        return network
    return replace(network, warnings=(*network.warnings, *bare_number_warnings(network, problem, quantities)))


def input_files(*given: object) -> list[Path]:
    """Return the files that no output may replace: those among the arguments, and those that models came from."""
    paths = (each.path if isinstance(each, Network) else each for each in given)
    return [Path(path) for path in paths if isinstance(path, str | os.PathLike)]


def protected_files(study: Study, problem: Problem | PathLike) -> list[Path]:
    return input_files(study.original, problem, *study.problem.files())
