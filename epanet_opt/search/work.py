"""Work is counted in links times time steps, so that no choice of a search depends on the machine."""

from epanet_opt.network import Network

#: About what one core does.
WORK_PER_SECOND = 30_000_000
#: Handling a candidate costs about as much as this much simulation.
_WORK_PER_CANDIDATE = 200


def simulation_work(network: Network, more_steps: int) -> int:
    steps = network.times.duration_s // network.times.longest_step_s + more_steps
    return network.n_links * steps + _WORK_PER_CANDIDATE
