"""`dispatch`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epanet_opt.arrays import Floats
from epanet_opt.epanet import version_warnings
from epanet_opt.epanet.engines import installed_network
from epanet_opt.errors import InputError
from epanet_opt.files import PathLike, check_output
from epanet_opt.inp import write_inp
from epanet_opt.operation.figures import Figures, in_periods
from epanet_opt.operation.model.iteration import explained, find_schedule
from epanet_opt.operation.model.replay import replay
from epanet_opt.operation.model.setup import set_up
from epanet_opt.operation.statement import DispatchProblem
from epanet_opt.operation.tables.flows import dispatch_flows
from epanet_opt.operation.tables.system import UNITS, read_system
from epanet_opt.report.results import DispatchResult
from epanet_opt.report.tables import Table, column
from epanet_opt.search.budget import Budget
from epanet_opt.units import DAY_S, HOUR_S, show_clock
from epanet_opt.workflow.inputs import Model, as_network, input_files
from epanet_opt.workflow.solving import refuse_placeholders

_FOR_MODELS = ("min_pressure", "demand_nodes_only", "tank_tolerance", "max_starts", "pumps")
_FOR_TABLES = ("nodes", "arcs", "demands", "start_clock")
_INSTALLED = "epyt:"


def dispatch(
    network: Model | None,
    problem: DispatchProblem | PathLike,
    output: PathLike | None = None,
    *,
    time_limit: float | None = None,
    overwrite_input: bool = False,
) -> DispatchResult:
    """Find the cheapest way to run a system.

    With a model, the plan is replayed in EPANET and, if it holds, written to `output` as timed
    controls. `network` is None if the problem names the model, or gives the system as tables.
    """
    budget = Budget.starting_now(time_limit, None)
    stated = DispatchProblem.of(problem)
    if network is None and stated.network is not None:
        name = stated.network.name
        network = installed_network(name.removeprefix(_INSTALLED)) if name.startswith(_INSTALLED) else stated.network
    if misplaced := [
        key for key in (_FOR_MODELS if network is None else _FOR_TABLES) if key in stated.model_fields_set
    ]:
        wanted = "an .inp, and none is given" if network is None else "a system given as tables, not for an .inp"
        raise InputError(f"`{misplaced[0]}` is for {wanted}. Remove the key.")
    if network is None:
        if stated.arcs is None or output is not None:
            raise InputError("Give an .inp; or, with no .inp to write, a table of `arcs` in the problem file.")
        return _from_tables(stated, stated.arcs, budget)

    model = as_network(network)
    refuse_placeholders(model)
    check_output(output, input_files(model, problem), overwrite_input)
    operation = set_up(model, stated)
    own = replay(operation, operation.network)
    best, interrupted = find_schedule(operation, budget)
    if best is None:
        raise InputError("No plan was found in the time allowed. Give a longer time limit.")
    figures, holds = explained(operation, best), not best.failures
    findings = [*best.failures, *_shortfalls_in_words(figures), *figures.binding]
    if holds and figures.cost >= own.figures.cost:
        findings.append("no plan was found that is cheaper than the model's own controls")
    findings += [f"with the model's own controls, {text}" for text in own.failures[:3]]
    listed = {supply.name for supply in operation.supplies}
    demand_m3 = sum(max(volume_m3.sum(), 0) for volume_m3 in own.figures.releases_m3.values())
    free = [
        f"the plan takes {more_m3:,.0f} m3 more from reservoir {name}, which is taken as free and unlimited; "
        "list it under [[sources]] if not"
        for name, volume_m3 in figures.releases_m3.items()
        if name not in listed and (more_m3 := volume_m3.sum() - own.figures.releases_m3[name].sum()) > 0.2 * demand_m3
    ]
    findings += free * holds
    result = DispatchResult(
        name=model.name,
        network=best.network,
        units=model.units,
        tables=_tables(figures),
        warnings=(*model.warnings, *version_warnings(model)),
        feasible=holds,
        cost=figures.cost,
        estimated_cost=best.proposal.cost,
        existing_cost=own.figures.cost,
        existing_feasible=not own.failures,
        verified_by=f"EPANET {best.nominal.run.engine}",
        findings=tuple(findings),
        superseded=best.superseded,
        interrupted=interrupted,
    )
    if holds and output is not None:
        write_inp(best.network, output)
        return replace(result, output=Path(output))
    return result


def _from_tables(problem: DispatchProblem, arcs: Path, budget: Budget) -> DispatchResult:
    system = read_system(problem, arcs)
    figures, is_optimal = dispatch_flows(system, problem.tanks_end, budget.seconds_left)
    unproven = () if is_optimal else ("The search was cut short: a cheaper plan may exist.",)
    return DispatchResult(
        name=str(arcs),
        network=None,
        units=UNITS,
        tables=_tables(figures),
        warnings=(*system.warnings, *unproven),
        feasible=not figures.shortfall_m3,
        cost=None if figures.shortfall_m3 else figures.cost,
        estimated_cost=None if figures.shortfall_m3 else figures.cost,
        findings=(*_shortfalls_in_words(figures), *figures.binding),
    )


def _shortfalls_in_words(figures: Figures, most: int = 5) -> list[str]:
    ranked = sorted(figures.shortfall_m3.items(), key=lambda each: -each[1].sum())
    words = [
        f"node {name} is short of {short.sum():,.0f} m3 {in_periods(short > 1e-4)}" for name, short in ranked[:most]
    ]
    total_m3 = sum(short.sum() for _, short in ranked)
    return [f"{total_m3:,.0f} m3 cannot be supplied, at {len(ranked)} nodes", *words] if len(ranked) > 1 else words


def _tables(figures: Figures) -> dict[str, Table]:
    clocks = [show_clock((figures.clock_start_s + time_s) % DAY_S) for time_s in figures.bounds_s.tolist()]
    periods = range(1, len(clocks))

    def long(name: str, value: str, series: Mapping[str, Floats], keep_zeros: bool = True) -> Table:
        rows: list[tuple[Any, ...]] = [
            (key, k, clocks[k - 1], values[k - 1] + 0.0) for key, values in series.items() for k in periods
        ]
        kinds = {name: "text", "period": "number", "start": "text", value: "number"}
        return Table.from_rows(kinds, (row for row in rows if keep_zeros or row[-1] > 1e-4))

    schedule = [
        column("period", "number", periods),
        column("start", "text", clocks[:-1]),
        column("price of a kWh", "number", figures.energy_price),
    ]
    schedule += [column(f"source {name} (m3)", "number", values + 0.0) for name, values in figures.releases_m3.items()]
    schedule += [
        column(f"plant {name} (m3)", "number", values + 0.0) for name, values in figures.plant_output_m3.items()
    ]
    schedule += [
        column(f"pump {name} (h)", "number", values / HOUR_S + 0.0) for name, values in figures.run_time_s.items()
    ]
    tanks = [column("hours", "number", figures.bounds_s / HOUR_S), column("time", "text", clocks)]
    tanks += [
        column(f"tank {name} (m3)", "number", np.asarray(values) + 0.0) for name, values in figures.tank_m3.items()
    ]
    tanks += [column(f"level of {name}", "length", values) for name, values in figures.tank_level_m.items()]
    tables = {
        "costs": Table.from_rows({"kind": "text", "cost": "money"}, figures.costs.items()),
        "schedule": Table(tuple(schedule)),
        "tanks": Table(tuple(tanks)),
        "marginal_costs": long("node", "cost_per_m3", figures.marginal_cost),
        "flows": long("link", "volume_m3", figures.flow_m3),
    }
    return tables | (
        {"shortfalls": long("node", "short_m3", figures.shortfall_m3, False)} if figures.shortfall_m3 else {}
    )
