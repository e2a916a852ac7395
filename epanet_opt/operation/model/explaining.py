"""The linear programme about a finished plan: what more water would cost, or what is lacking."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.language import say
from epanet_opt.operation.figures import Figures, in_periods
from epanet_opt.operation.model.duties import DutySolver, difference
from epanet_opt.operation.model.incumbent import Trial
from epanet_opt.operation.model.proposal import Proposal
from epanet_opt.operation.model.proposing import coarse, first_margins, improve, seconds_per_round
from epanet_opt.operation.model.schedule import schedule_of, time_in_modes
from epanet_opt.operation.model.setup import Operation
from epanet_opt.search.allowance import Allowance

#: The marginal cost at junctions takes a solve for each and each period; beyond this many, only tanks get one.
_MOST_MARGINAL_SOLVES, _S_PER_SOLVE = 5000, 3e-4
#: The price on departing from the plan: next to none, or it would be part of the marginal costs.
_CAUTION = 1e-3
#: A pump or a supply is at its limit from this share of it.
_AT_LIMIT = 0.97


def explained(operation: Operation, trial: Trial, allowance: Allowance) -> tuple[Figures, float | None]:
    """Return a plan's figures, with marginal costs or else with what lacks and binds; and the programme's own cost."""
    operation = replace(coarse(operation), problem=operation.problem.replace(max_starts=None))
    figures, duties, proposal = trial.nominal.figures, DutySolver(operation), None
    if allowance.seconds_left > seconds_per_round(operation):
        proposal = improve(operation, duties, trial.stressed, first_margins(operation), _CAUTION, allowance)
    if trial.failures:
        figures = replace(
            figures, binding=tuple(_binding(operation, trial)), shortfall_m3=_lacking(operation, proposal)
        )
    elif proposal:
        at_tanks = dict(zip(operation.network.tank_ids, proposal.tank_value))
        figures = replace(
            figures, marginal_cost=at_tanks | _junction_values(operation, trial, proposal, duties, allowance)
        )
    return figures, proposal.cost if proposal else None


def _lacking(operation: Operation, proposal: Proposal | None) -> dict[str, Floats]:
    names = *operation.network.tank_ids, *(supply.name for supply in operation.supplies)
    short_m3 = [*proposal.tank_short_m3, *proposal.supply_short_m3] if proposal else []
    return {name: short for name, short in zip(names, short_m3) if short.max() > 0.1}


def _binding(operation: Operation, trial: Trial) -> Iterator[str]:
    for name, run_s in trial.nominal.figures.run_time_s.items():
        if run_s.sum() > _AT_LIMIT * operation.horizon_s:
            yield say("pump {name} runs all the time", name=name)
    for supply, volume_m3 in zip(operation.supplies, trial.stressed.supplied_m3):
        if (full := volume_m3 > _AT_LIMIT * supply.most_m3).any():
            yield say("{kind} {name} is at its limit {when}", kind=supply.kind, name=supply.name, when=in_periods(full))


def _junction_values(
    operation: Operation, trial: Trial, proposal: Proposal, duties: DutySolver, allowance: Allowance
) -> dict[str, Floats]:
    """Price one more cubic metre at each demand node by what it takes from the tanks, the supplies and the pumps."""
    network, schedule = operation.stressed, schedule_of(trial.stressed.run, operation.switches, operation.horizon_s)
    nodes, spent = np.flatnonzero(network.has_demand), time_in_modes(schedule, operation.bounds_s)
    if len(nodes) * len(spent) > min(_MOST_MARGINAL_SOLVES, allowance.seconds_left / _S_PER_SOLVE):
        return {}
    values = np.zeros((len(nodes), len(spent)))
    for k, seconds in enumerate(spent):
        loading = duties.loading(trial.stressed, k, max(seconds, key=seconds.__getitem__))
        before, more_m3_s = duties.duty(loading, k), 1e-3 * float(abs(loading.demand_m3_s).sum()) + 1e-6
        for i, node in enumerate(nodes.tolist()):
            change = difference(duties.with_more_demand(loading, node, k, more_m3_s), before, more_m3_s)
            values[i, k] = (
                change.cost_per_s
                + change.supply_m3_s @ proposal.supply_value[:, k]
                - change.tank_inflow_m3_s @ proposal.tank_value[:, k]
            )
    return {network.node_ids[node]: row for node, row in zip(nodes, values)}
