"""Whether heads have settled where EPANET's own test, which is on the flows, cannot say."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Bools
from epanet_opt.epanet.results import LinkState, Run
from epanet_opt.hydraulics.devices import shut_off_head_m
from epanet_opt.network.graph import cut_off
from epanet_opt.network.isolation import passes_water, shut_off
from epanet_opt.network.model import Pump
from epanet_opt.units import ADRIFT_M, IDLE_PUMP_M3_S

#: Very wide dummy links make EPANET's rounding move heads for ever. Up to this, in a step that meets its usual
#: accuracy, that is no failure to converge; the limits must then hold with that much to spare.
_MOST_WAVERING_M, _USUAL_ACCURACY = 0.25, 1e-3


def settled(run: Run, moving: Sequence[list[tuple[int, float]]]) -> Run:
    """`moving` has, by row, the nodes whose heads further iterations still move, and by how much in the file's unit.

    The head of a node that is shut off is arbitrary, and need not settle. Nor need that of a dead end behind a running
    pump: if its curve starts above zero flow, EPANET switches it on and off for ever, or leaves any head
    trapped there. That head is the shut-off head.
    """
    network, head_m, converged = run.network, run.head_m.copy(), run.converged.copy()
    wavering_m = np.zeros(network.n_nodes)
    is_stalled = (run.state[:, [pump.link for pump in network.pumps]] == LinkState.TOO_HIGH).any(axis=1)
    for row in np.flatnonzero(is_stalled | [bool(nodes) for nodes in moving]).tolist():
        is_free = shut_off(network, run.status[row], head_m[row])
        for pump, beyond in _dead_ends(run, row):
            is_free |= beyond
            lift_m = head_m[row, network.end_node[pump.link]] - head_m[row, network.start_node[pump.link]]
            head_m[row, beyond] += shut_off_head_m(pump) * run.setting[row, pump.link - network.n_pipes] ** 2 - lift_m
        move_m = np.zeros(network.n_nodes)
        move_m[[node for node, _ in moving[row]]] = [move * network.units.length_m for _, move in moving[row]]
        move_m[is_free] = 0
        converged[row] &= move_m.max() <= _MOST_WAVERING_M * (run.relative_error[row] <= _USUAL_ACCURACY)
        wavering_m = np.maximum(wavering_m, move_m) if converged[row] else wavering_m
    return replace(run, head_m=head_m, converged=converged, wavering_m=wavering_m)


def _dead_ends(run: Run, row: int) -> Iterator[tuple[Pump, Bools]]:
    """Yield each pump with a curve that runs and passes nothing, and the nodes that only such pumps feed."""
    network, head_m = run.network, run.head_m[row]
    pumps = [
        pump
        for pump in network.pumps
        if pump.curve
        and run.state[row, pump.link] in (LinkState.TOO_HIGH, LinkState.OPEN)
        and abs(run.flow_m3_s[row, pump.link]) < IDLE_PUMP_M3_S
        and abs(head_m[network.end_node[pump.link]] - head_m[network.start_node[pump.link]]) < ADRIFT_M
    ]
    passing = passes_water(network, run.status[row], head_m)
    passing[[pump.link for pump in pumps]] = False
    for pump in pumps:
        is_off = cut_off(network, passing)
        if is_off[network.end_node[pump.link]] and not is_off[network.start_node[pump.link]]:
            passing[pump.link] = True
            yield pump, is_off & ~cut_off(network, passing)
