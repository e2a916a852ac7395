"""The only door to real EPANET: the engines that WNTR (2.2), and EPyT or owa-epanet (2.3), install."""

from epanet_opt.epanet.engines import sound_engines, version_warnings
from epanet_opt.epanet.libraries import Engine
from epanet_opt.epanet.results import Run
from epanet_opt.epanet.run import (
    MOST_VALUES,
    check_readable,
    find_halt,
    loading_at,
    original_loading_at,
    refuse_long_simulation,
    simulate,
    simulate_in_stretches,
    simulate_original,
    solve_designs,
    solve_scenarios,
    usual_steps,
)

__all__ = [
    "MOST_VALUES",
    "Engine",
    "Run",
    "check_readable",
    "find_halt",
    "loading_at",
    "original_loading_at",
    "refuse_long_simulation",
    "simulate",
    "simulate_in_stretches",
    "simulate_original",
    "solve_designs",
    "solve_scenarios",
    "sound_engines",
    "usual_steps",
    "version_warnings",
]
