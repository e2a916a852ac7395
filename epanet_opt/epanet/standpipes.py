"""Drawing fires in full under pressure-driven demand.

EPANET would throttle a fire like any other demand. So each is drawn at a junction of its own, joined to its hydrant
and so far below it that it always has the required pressure.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epanet_opt.epanet.results import Run
from epanet_opt.inp import Editor
from epanet_opt.network import Friction, Network

#: The fire is drawn in full until its hydrant is this far below zero. EPANET lets demand grow a trace with the
#: pressure beyond the required, so more depth would show in the flow.
_SPARE_M = 100.0
_LENGTH_M, _DIAMETER_M = 1.0, 0.3
#: As a file writes it, by friction law.
_ROUGHNESS = {Friction.HAZEN_WILLIAMS: 130.0, Friction.DARCY_WEISBACH: 0.1, Friction.CHEZY_MANNING: 0.01}


class Standpipes:
    """A pressure-driven model with a standpipe at some junctions. Its junctions and pipes keep their numbers."""

    def __init__(self, model: Network, hydrants: Sequence[int]) -> None:
        assert model.options.pressure_driven is not None
        editor, units = Editor(model), model.units
        depth_m = model.options.pressure_driven.required_m + _SPARE_M
        size = _LENGTH_M / units.length_m, _DIAMETER_M / units.diameter_m, _ROUGHNESS[model.options.friction]
        outlets = {}
        for node in hydrants:
            hydrant = model.node_ids[node]
            outlets[node] = name = editor.new_id(hydrant, "_fire")
            editor.add("JUNCTIONS", [name, (model.elevation_m[node] - depth_m) / units.length_m, 0])
            editor.add("PIPES", [name, hydrant, name, *size])
        self._model = model
        self.network = editor.to_network()
        self._outlet = {node: self.network.node_index[name] for node, name in outlets.items()}
        self._node = np.array([self.network.node_index[name] for name in model.node_ids])
        self._link = np.array([self.network.link_index[name] for name in model.link_ids])

    def moved(self, task: dict[str, Any]) -> dict[str, Any]:
        """Return a task of the worker, with its fires at the standpipes."""
        return task | {
            "extra": [(self._outlet[node], flow) for node, flow in task["extra"]],
            "orders": [(int(self._link[link]), *order) for link, *order in task["orders"]],
        }

    def removed_from(self, run: Run) -> Run:
        """Return a run as one of the model itself."""
        in_model = {int(there): link for link, there in enumerate(self._link)}
        return replace(
            run,
            network=self._model,
            head_m=run.head_m[:, self._node],
            wavering_m=run.wavering_m[self._node],
            flow_m3_s=run.flow_m3_s[:, self._link],
            state=run.state[:, self._link],
            ruled=tuple(tuple(in_model[link] for link in links if link in in_model) for links in run.ruled),
        )
