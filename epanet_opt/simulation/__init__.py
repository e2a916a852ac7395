"""A batch of designs through time: tanks, controls, rules and energy."""

from epanet_opt.simulation.simulator import Runs, Simulator

__all__ = ["Runs", "Simulator"]
