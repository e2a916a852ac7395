"""Our solver beside both EPANET engines."""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epanet_opt.analysis.steady_state import time_of
from epanet_opt.analysis.whole_run import WholeRun
from epanet_opt.epanet import Engine, Run, solve_scenarios, sound_engines
from epanet_opt.epanet.engines import misreading
from epanet_opt.epanet.results import false_storage
from epanet_opt.errors import EngineError, InputError, listing
from epanet_opt.hydraulics import Solver
from epanet_opt.hydraulics.solver import TIGHT_ACCURACY
from epanet_opt.language import joined, say
from epanet_opt.network import Network, Status, is_passing
from epanet_opt.network.isolation import shut_off
from epanet_opt.network.scenario import Scenario
from epanet_opt.units import MM_M, show_clock

_log = logging.getLogger(__name__)
#: As a time: the whole simulation.
WHOLE = "all"
TOLERANCE_M = MM_M
#: Looser than this, EPANET's own heads can be a millimetre from where they would settle.
_TIGHT_ERROR = 1e-6


@dataclass(frozen=True)
class Compared:
    #: One for each file and engine.
    rows: tuple[tuple[Any, ...], ...]
    agrees: bool
    refused: tuple[str, ...]
    warnings: tuple[str, ...]
    #: For whole simulations: a row for each tank and report step, and one for each pump.
    levels: tuple[tuple[Any, ...], ...] | None
    energies: tuple[tuple[Any, ...], ...]


def compare_all(readers: Iterable[Callable[[], Network]], at: str | None) -> Compared:
    """Compare each network that can be read. One that cannot does not stop the others."""
    rows, levels, energies = (list[tuple[Any, ...]]() for _ in range(3))
    refused, warnings, agrees = [], list[str](), True
    for read in readers:
        try:
            network = read()
            _log.info("Comparing %s", network.name, extra={"passing": True})
            whole = WholeRun(network) if at == WHOLE else None
            found = list(whole.comparisons() if whole else _compare(network, time_of(network, at)))
        except (InputError, EngineError) as error:
            refused.append(str(error))
            continue
        rows += found
        if whole:
            levels += whole.levels()
            energies += whole.energies()
        warnings += network.warnings
        verdicts = [row[3] for row in found]
        agrees &= "differs" not in verdicts and "agrees" in verdicts
    return Compared(
        tuple(rows),
        agrees and not refused,
        tuple(refused),
        tuple(warnings),
        tuple(levels) if at == WHOLE else None,
        tuple(energies),
    )


def _compare(network: Network, time_s: int) -> Iterator[tuple[Any, ...]]:
    runs: dict[Engine, Run | str] = {}
    for engine in Engine:
        try:
            runs[engine] = solve_scenarios(network, [Scenario(time_s)], engine)
        except EngineError as error:
            runs[engine] = str(error)
    solver, sound = Solver(network, TIGHT_ACCURACY), sound_engines(network)
    for engine, run in runs.items():
        start = network.name, show_clock(time_s), f"EPANET {engine}"
        if isinstance(run, str):
            yield *start, say("no reference"), None, "", None, "", run
            continue
        # Each engine is given its own tank levels, since the two clocks can drift apart.
        ours = solver.solve(loading=run.loading(0))
        loose = shut_off(network, ours.status, ours.head_m)[: network.n_junctions]
        nodes = np.flatnonzero((network.has_demand if network.has_demand.any() else True) & ~loose)
        gap_m = abs(ours.head_m - run.head_m[0])[nodes]
        is_shut = ~is_passing(ours.status)
        flow_gap = abs(np.where(is_shut, 0, ours.flow_m3_s) - run.flow_m3_s[0])
        notes = misreading(network, engine)
        if run.relative_error[0] > _TIGHT_ERROR:
            notes.append(
                say(
                    "EPANET has not converged (relative flow change {relative_error:.0e})",
                    relative_error=run.relative_error[0],
                )
            )
        notes += [say("EPANET {text}", text=text) for text in false_storage(run)]
        if forced := [network.link_ids[link] for link in np.flatnonzero(ours.status == Status.FORCED_OPEN)]:
            notes.append(
                say("PSV {names} cannot hold its setting; we open it and EPANET does not", names=listing(forced))
            )
        other = runs[next(each for each in Engine if each != engine)]
        if time_s == 0 and len(sound) > 1 and not isinstance(other, str):
            apart_m = abs(other.head_m[0] - run.head_m[0])[nodes].max(initial=0)
            if apart_m > TOLERANCE_M:
                notes.append(say("the two engines disagree by {apart_m:.3g} m", apart_m=apart_m))
        if (loose & network.has_demand).any() and not len(nodes):
            notes.append(say("no head could be compared"))
        close = ours.converged and gap_m.max(initial=0) <= TOLERANCE_M and bool(len(nodes) or not network.n_junctions)
        verdict = say("agrees") if close else say("no reference") if notes and ours.converged else say("differs")
        if not ours.converged:
            notes.append(say("our solver has not converged"))
        if (loose & network.has_demand).any():
            notes.append(
                say("{total} nodes with demand are cut off, and left out", total=(loose & network.has_demand).sum())
            )
        where = network.node_ids[nodes[gap_m.argmax()]] if len(nodes) else ""
        yield (
            *start,
            verdict,
            gap_m.max(initial=0) / MM_M,
            where,
            flow_gap.max(),
            network.link_ids[flow_gap.argmax()],
            joined("; ", notes),
        )
