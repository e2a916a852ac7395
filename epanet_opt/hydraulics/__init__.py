"""Head-loss laws, devices, sparse ordering, the gradient kernel and `Solver`."""

from epanet_opt.hydraulics.laws import head_losses
from epanet_opt.hydraulics.solver import Batch, Solver, State

__all__ = ["Batch", "Solver", "State", "head_losses"]
